"""TOML and JSON as editors save them, the bundled problems and the starter file."""

import codecs
import json
import os
import re
import threading
import tomllib

import pytest

from certify import InputError, Problem, load
from certify.problem import bundled, limits, text
from certify.problem.bundled import STARTER

TOML = """\
name = "plant"
description = "WORDS"
gamma = 2  # [[ unbalanced, in a comment

[[modes]]
A = [[-1, 0.5], [0, -2]]
B = [1, 2]
C = "[3 4]"
"""
JSON = json.dumps(tomllib.loads(TOML), indent=1)
MODES = [{"A": [[-1, 0.5], [0, -2]], "C": [[3, 4]], "sigma": [[1], [2]]}]


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "UTF-8")

    def write_and_load(content, name="p.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name)

    return write_and_load


@pytest.mark.parametrize(("name", "content"), [("p.toml", TOML), ("P.JSON", JSON), ("p.txt", JSON)])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(loaded, name, content, line_end):
    content = content.replace("WORDS", "Größe in µF – 5 €").replace("\n", line_end)
    forms = [content.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")]
    for data in [*forms, codecs.BOM_UTF16_BE + content.encode("utf-16-be"), content.encode() + b"\x1a"]:
        expected = {"name": "plant", "description": "Größe in µF – 5 €", "gamma": 2, "modes": MODES}
        assert loaded(data, name).to_dict() == expected


@pytest.mark.parametrize(("words", "encoding"), [("Система", "cp1251"), ("制御の表", "cp932"), ("切换系统", "gbk")])
def test_an_unknown_code_page_is_not_guessed_and_the_systems_own_is_used(loaded, monkeypatch, words, encoding):
    data = TOML.replace("WORDS", words).encode(encoding)
    assert loaded(data).to_dict()["modes"] == MODES
    assert set(loaded(data).description) == {"\ufffd"}
    monkeypatch.setattr("locale.getencoding", lambda: encoding)
    assert loaded(data).description == words


def test_a_stray_byte_does_not_garble_the_rest(loaded):
    assert loaded(TOML.encode().replace(b"WORDS", "γ caf".encode() + b"\xe9")).description == "γ café"


def test_pasted_typography_is_read(loaded):
    pasted = TOML.replace("-", "−").replace("= ", "=\u00a0").replace('"plant"', "“plant”")
    assert loaded(pasted).to_dict() == loaded(TOML).to_dict()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.toml", " \n", "empty"),
        ("p.toml", b"\x89PNG\0\0\0\1" * 9, "binary data"),
        ("p.toml", TOML.encode("utf-16")[:-1], "damaged UTF-16"),
        ("p.toml", TOML.replace("[1, 2]", "[1; 2]"), "line 7.*MATLAB notation in quotes"),
        ("p.toml", TOML + "E = [", "not valid TOML.*end of document"),
        ("p.toml", TOML + "gamma = 3", "mode 1: gamma belongs to the problem"),
        ("p.toml", TOML.replace("0.5", "nan"), "mode 1: A has NaN"),
        ("p.toml", TOML.replace("0.5", "2020-01-01"), "A holds .* not a number"),
        ("p.toml", "gamma = " + "9" * 5000, "too many digits"),
        ("p.toml", "A = " + "[" * 10**5, "nested too deeply"),
        ("p.toml", "a." * 10**5 + "a = 1", "nested too deeply"),
        ("p.toml", '"a".' * 10**5 + "a = 1", "nested too deeply"),
        ("p.toml", "A = [" + "0," * (2 * limits.MAX_ENTRIES) + "]", "too many values"),
        ("p.json", '{"gamma": 1, "gamma": 2}', "'gamma' appears twice"),
        ("p.json", '{"gamma": 1,\n}', "not valid JSON.*line"),
        ("p.json", '{"a":' * 10**5, "nested too deeply"),
        ("p.json", '"\\' * 10**5, "not valid JSON"),
        ("p.json", "9" * 5000, "too many digits"),
        ("p.json", "[1]", "a problem is a table"),
        ("p.m", "A = [1 2; 3 4];", "scripts are never run"),
        ("p.pkl", "cos\nsystem", "pickles are never read"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_faulty_file_is_refused_by_name(loaded, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        loaded(content, name)


def test_brackets_in_text_are_not_nesting(loaded):
    words = "[{." * 100
    for content in (TOML, TOML.replace('"WORDS"', "'''\nWORDS'''"), JSON):
        assert loaded(content.replace("WORDS", words)).description == words


def test_a_markdown_fence_is_passed_over(loaded):
    assert loaded(f"```toml\n{TOML}```\n").to_dict()["modes"] == MODES


def test_words_that_are_lost_to_a_code_page_are_announced(loaded):
    with pytest.warns(UserWarning, match="unknown code page"):
        assert loaded(TOML.replace("WORDS", "модель").encode("cp1251")).description == "�"


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "p.toml", "wb") as stream:
        stream.truncate(limits.MAX_PROBLEM_BYTES + 1)
    with pytest.raises(InputError, match=r"too large.*64 MiB"):
        load(tmp_path / "p.toml")


def test_a_pipe_is_read_up_to_the_limit(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=("[1, 2]",)).start()
    with pytest.raises(InputError, match="too large"):
        text.read_json(pipe, 5)


def test_what_is_no_file_is_refused(tmp_path):
    for path, message in [
        (tmp_path, "cannot be read"),
        ("planer", "bundled problem 'planar'"),
        (3, "expected"),
    ]:
        with pytest.raises(InputError, match=message):
            load(path)


def test_bundled_problems_load_by_name_unless_a_file_has_it(tmp_path, monkeypatch, loaded):
    monkeypatch.chdir(tmp_path)
    assert {"planar", "boost_converter"} < set(bundled.names())
    assert [load(name).name for name in bundled.names()] == bundled.names()
    loaded(TOML, "planar")
    assert load("planar").name == "plant"


def test_a_file_without_a_name_is_named_after_itself(loaded):
    assert loaded(TOML.replace('name = "plant"', ""), "boiler.toml").name == "boiler"


def test_the_starter_loads_also_with_its_optional_lines(loaded):
    assert (loaded(STARTER).mode_count, loaded(STARTER).has_linear_terms) == (2, False)
    uncommented = STARTER.replace("# l1 =", "l1 =").replace("# l2 =", "l2 =").replace("# c =", "c =")
    assert loaded(uncommented).modes[1].c == -0.1
    for keys, features in [("dwell|E|state_names", ("dwell", "E")), ("dt|edges|mode_names", ("dt", "edges"))]:
        assert loaded(re.sub(f"# ({keys}) =", r"\1 =", STARTER)).features == features


@pytest.mark.parametrize(
    "text", ["[[-1, 0.5], [0, -2]]", "[[-1.   0.5]\n [ 0.  -2. ]]", "[[-1 .5]; [0 -2]]", "[[[-1,.5],[0,-2]]]"]
)
def test_a_list_of_rows_may_stand_in_quotes(text):
    assert Problem(A=text).A.tolist() == [[[-1, 0.5], [0, -2]]]


@pytest.mark.parametrize(
    "text", ["[[1, 2], [3, 4]", "[[1, 2], [3]]", "[[1, 2], 3]", "[[1]] [[2]]", "[[1,,2]]", "[[[[1]]]]"]
)
def test_a_faulty_list_of_rows_in_quotes_is_refused(text):
    with pytest.raises(InputError, match=r"A is the text|unequal length|two commas"):
        Problem(A=text)
