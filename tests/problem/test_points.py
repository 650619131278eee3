"""Points as spreadsheets save them, and CSV that is safe to open in one."""

import csv
import io
import re

import numpy as np
import pytest

from certify import Evaluation, InputError, Problem, Trajectory
from certify.problem.files import write_csv
from certify.problem.points import parse_point, read_points
from certify.simulation.trajectory import Ending

POINTS = [[1.5, -2], [0.25, 1000]]


@pytest.fixture
def points(tmp_path):
    def write_and_read(content, n=2, encoding="utf-8"):
        (tmp_path / "x.csv").write_bytes(content.encode(encoding))
        return read_points(tmp_path / "x.csv", n).tolist()

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n0.25,1000",
        "current (A), voltage (V)\r\n1.5, -2\r\n\r\n.25, 1E+03\r\n",
        "Größen vom 3. Mai;\n;\nStrom;Spannung\n1,5;-2\n;\n0,25;1000\n",
        "sep=;\n1,5;-2;\n0,25;1000;\n",
        '"1,5","-2"\r"0,25","1000"\r',
        "1,5\t-2\n0,25\t1000\n",
        "Run 3 of 7\n# saved by numpy\n  1.5e+00  -2.0e+00\n  2.5e-01   1.0e+03\n",
        "2024 test points\n,1.5,,-2\n,0.25,,1000\n",
        "point,x_2,X1,lower\n,V,A,J\nfirst,-2,1.5,9\nsecond,1000,0.25,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_form_gives_the_same_points(points, content, encoding):
    assert points(content, encoding=encoding) == POINTS


def test_one_state(points):
    assert points("x\n1.5\n-2\n", 1) == points('"1,5"\n-2', 1) == points("1,5;\n-2;", 1) == [[1.5], [-2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1,x2\n", "there are no points"),
        ("1,2\n3\n4,5", "line 2: coordinate 2 is empty"),
        ("1,2\n3,4,5", "line 2: expected 2 coordinates, one a state, but found 3"),
        ("1,5,2,5", "line 1: .*decimal commas"),
        ("x1,x2,x3\n1,2,3", "line 2: expected 2"),
        ("1.o,2\n3,4", "line 1: coordinate 1 is '1.o'"),
        ("l.0,2\n3,4", "line 1: coordinate 1 is 'l.0'"),
        ("1 V,2 V\n3,4", "line 1: coordinate 1 is '1 V'"),
        ("1,2\nx,y\n3,4", "line 2: coordinate 1 is 'x'"),
        ("#DIV/0!,#N/A\n3,4", "line 1: coordinate 1 is '#DIV/0!'"),
        ("1,2\n####,4", "line 2: coordinate 1 is '####'"),
        ("nan,nan\n1,2", "line 1: coordinate 1 is nan. It must be finite"),
        ("1," + "2" * 200_000, "line 1 is not a row of a CSV file"),
        ("1.234;2,5", "one decimal mark"),
        ('"1,234",2', "decimals or thousands"),
        ("\n" * 3_000_000 + "1,2", "too many lines"),
    ],
    ids=lambda value: value[:20],
)
def test_no_row_is_dropped_or_guessed_at(points, content, message):
    with pytest.raises(InputError, match=f"x.csv: .*{message}"):
        points(content)


@pytest.mark.parametrize("text", ["1.5,-2", " 1.5  −2 ", "[1.5; -2]", "(1.5, -2)", "1,5; -2"])
def test_a_typed_point(text):
    assert parse_point(text, 2).tolist() == [1.5, -2]


@pytest.mark.parametrize("text", ["", "1", "1,,2", "1,x", "1,inf", "1,5 2,5"])
def test_a_mistyped_point(text):
    with pytest.raises(InputError, match="the point"):
        parse_point(text, 2)


def test_written_numbers_read_back_exactly(tmp_path):
    rows = [[-0.1 - 0.2, 1e-300], [-7, 2 / 3]]
    assert read_points(write_csv(tmp_path / "x.csv", ["x1", "x2"], rows), 2).tolist() == rows


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "a\r=1", "a;=1", 'a;"=1', "＝1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_text_cannot_become_a_formula_under_any_separator(text, delimiter, tmp_path):
    content = write_csv(tmp_path / "t.csv", [text, "b"], [[text, None], [True, text]]).read_bytes().decode()
    cells = [cell for row in csv.reader(io.StringIO(content, newline=None), delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip(' "').startswith(tuple("=+-@＝")) for cell in cells)
    assert next(csv.reader(io.StringIO(content, newline="")))[0].replace("'", "") == re.sub(r"\s", " ", text)


def test_control_characters_do_not_reach_a_csv_file(tmp_path):
    path = write_csv(tmp_path / "t.csv", ["a\x1b[2J\0\x9b\u202e\udcff"], [["b\nc\u2028d\té"]])
    assert path.read_text(encoding="utf-8") == "a\ufffd[2J" + 4 * "\ufffd" + "\nb c d é\n"


@pytest.mark.parametrize(
    "names",
    [["=a", "-v"], ["a;=b", "@"], ["time", "mode"], ["lower", "w1"], ["a", "a"], ["# a", "b"], ["1", "2"], ['"', ","]],
)
def test_our_own_tables_read_back_whatever_the_names(names, tmp_path):
    problem = Problem(A=-np.eye(2), B=[1, 0], C=[1, 1], gamma=2, state_names=names, mode_names=["on; fast | 2"])
    x, modes, zeros = np.array(POINTS), np.zeros(2, int), np.zeros(2)
    run = Trajectory(problem, np.arange(2.0), x, modes, np.zeros((2, 1)), zeros, Ending.HORIZON, "")
    for result in run, Evaluation(x, zeros, zeros, x, modes, False, "", problem):
        assert read_points(result.save(tmp_path / "t.csv"), 2, names).tolist() == POINTS


@pytest.mark.parametrize("header", ["t;'=a;'-v", "t;=a;-v"])
def test_names_are_found_after_a_spreadsheet_has_saved_them_again(header, tmp_path):
    (path := tmp_path / "t.csv").write_text(f"{header}\n0;1,5;-2\n1;0,25;1000\n")
    assert read_points(path, 2, ["=a", "-v"]).tolist() == POINTS


@pytest.mark.parametrize("cell", ["1,000.5", "1.000,5", "1\u00a0000,5"])
def test_a_thousands_separator_is_named(cell):
    with pytest.raises(InputError, match="no thousands separators"):
        parse_point(f"{cell}; 2", 2)
