"""Each command as a user runs it: its keys, its files and its exit status."""

import csv
import inspect
import json
from pathlib import Path

import matplotlib.image
import pytest
import typer

import certify
from certify.cli import commands
from certify.problem import bundled

EXPECTED = json.loads((bundled.folder() / "expected.json").read_text())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return certify.enclose("planar").save(tmp_path_factory.mktemp("saved") / "planar.json")


def test_check_gives_the_reference_constants_and_a_certificate(command):
    outcome = command("check", "planar", "--json", "--out", "constants.json")
    assert outcome.status == 0
    assert outcome.json["assumption1"] is outcome.json["assumption2"] is True
    assert outcome.json["weighted"]["alpha"] > 0
    for name in "paper", "sharp":
        for key, value in EXPECTED["planar"][name].items():
            assert outcome.json[name][key] == pytest.approx(value, rel=1e-4)
    assert command("verify", "constants.json", "--exact", "--json").json["valid"]


def test_check_takes_a_lambda_and_a_gamma(command):
    paper = command("check", "planar", "--lambda", 1, "--gamma", 4, "--no-weighted", "--json").json["paper"]
    assert paper["alpha"] == pytest.approx(paper["m_D"] - paper["c_sigma"] ** 2 / 16, rel=1e-4)


def test_check_says_no_where_no_theorem_applies(command):
    outcome = command("check", "zelentsovsky_8", "--json")
    assert outcome.status == 1
    assert outcome.json["assumption1"] is False


@pytest.mark.parametrize("pruner", ["fast", "cvxpy"])
@pytest.mark.slow
def test_solve_saves_its_matrices_and_proofs(command, pruner):
    settings = "--tau", 0.1, "--steps", 3, "--prune-L", 0.5, "--prune-r", 3, "--pruner", pruner
    summary = command("solve", "planar", *settings, "--keep-proofs", "--out", "v.json", "--json").json
    stored = json.loads(Path("v.json").read_text())
    assert len(stored["lower"]["matrices"]) == summary["count"]
    assert stored["tolerance"] == pytest.approx(0.5 * 0.1**3)
    assert stored["relative_error_bound"] == summary["relative_error_bound"] > 0
    assert "3 prunings" in command("verify", "v.json", "--json").json["claim"]


def test_solve_plans_for_an_accuracy(command):
    assert command("solve", "scalar", "--accuracy", 0.3, "--json").json["proved_error_bound"] <= 0.3


@pytest.mark.slow
def test_a_capped_solve_is_kept_and_resumes(command):
    settings = "solve", "planar", "--tau", 0.05, "--steps", 20, "--json"
    capped = command(*settings, "--max-matrices", 4, "--checkpoint", "run.npz")
    assert capped.status == 3
    assert json.loads(Path(capped.json["files"]["result"]).read_text())["steps"] < 20
    assert Path("run.npz").exists()
    assert command(*settings, "--resume", "run.npz").json["count"] == command(*settings).json["count"]


def test_enclose_saves_what_verify_accepts(command):
    outcome = command("enclose", "planar", "--gap", 0.005, "--seed", 3, "--out", "new/e.json", "--json")
    assert (outcome.status, outcome.json["verdict"]) == (0, "certified")
    stored = json.loads(Path("new/e.json").read_text())
    assert stored["gap"] == outcome.json["gap"] <= 0.005
    assert len(stored["lower"]["matrices"][0]) == len(stored["upper"]["matrices"][0]) == 2
    assert command("verify", "new/e.json").status == 0
    stored["gap"] /= 100
    Path("false.json").write_text(json.dumps(stored))
    refusal = command("verify", "false.json", "--json")
    assert (refusal.status, refusal.json["valid"]) == (1, False)


def test_enclose_answers_unbounded_with_status_one(command):
    outcome = command("enclose", "zelentsovsky_8", "--json")
    assert (outcome.status, outcome.json["verdict"], outcome.json["gap"]) == (1, "unbounded", None)


def test_at_its_time_limit_enclose_saves_the_gap_that_it_has(command):
    outcome = command("enclose", "six_state", "--gap", 1e-7, "--time-limit", 1, "--json")
    assert outcome.status == 3
    assert outcome.json["gap"] is None or outcome.json["gap"] > 1e-7
    assert certify.verify(outcome.json["files"]["result"]).valid


def test_gain_brackets_the_known_gain(command):
    outcome = command("gain", "scalar", "--json")
    assert (outcome.status, outcome.json["verdict"]) == (0, "certified")
    assert outcome.json["lower"] <= 1.25 <= outcome.json["upper"] <= outcome.json["quadratic_bound"]


@pytest.mark.slow
def test_the_format_of_a_report_follows_its_ending(command):
    outcome = command("report", "scalar", "--gap", 0.05, "--time-limit", 2, "--out", "page.md", "--json")
    assert outcome.status == 0
    assert Path(outcome.json["path"]).read_text().startswith("# ")
    assert command("report", "planar", "--out", "page.doc").status == 2


def test_study_writes_its_page_and_data(command):
    outcome = command("study", "scalar", "--tau", 0.5, "--tau", 0.25, "--time-limit", 1, "--json")
    assert Path(outcome.json["path"]).parent == Path("reports")
    assert list(Path("reports").glob("*.csv"))


@pytest.mark.parametrize("typed", [["-1.74,-1.34"], ["-1.74", "-1.34"], ["--", "-174e-2, -1.34"]])
def test_eval_takes_negative_numbers(command, saved, typed):
    found = command("eval", saved, "--json", *typed).json
    reference = EXPECTED["planar"]["values"][0]
    assert found["points"] == [reference["x"]]
    assert found["lower"][0] <= reference["upper"]
    assert found["upper"][0] >= reference["lower"]
    assert found["proved"]


def test_eval_reads_and_writes_csv(command, saved):
    Path("points.csv").write_text("x1;x2\n" + "0,5;-1\n" * 60)
    outcome = command("eval", saved, "1,0", "--points", "points.csv", "--out", "values.csv", "--no-verify")
    assert "Not proved" in outcome.out
    assert "first 50 points" in outcome.out
    rows = list(csv.DictReader(Path("values.csv").read_text().splitlines()))
    assert [row["x1"] for row in rows] == ["1.0"] + ["0.5"] * 60
    assert float(rows[1]["lower"]) == pytest.approx(certify.load_result(saved).lower([0.5, -1]))


@pytest.mark.slow
def test_simulate_writes_a_table_and_a_plot(command, saved):
    with matplotlib.rc_context({"text.usetex": True}):  # The user's settings play no part.
        found = command("simulate", saved, "--from", "-1,2", "-o", "run.csv", "--plot", "run.png", "--json").json
    assert found["states"][0] == [-1, 2]
    assert 0.9999 * found["lower"] <= found["total"] <= found["upper"]
    assert len(Path("run.csv").read_text().splitlines()) == len(found["time"]) + 1
    red, _, blue, _ = matplotlib.image.imread("run.png").T
    assert (blue > red + 0.4).sum() > 1000  # the pixels of the blue curves
    assert "by t = 0.5" in command("simulate", saved, "--from", "1,0", "--horizon", 0.5).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["eval"], "there are no points"),
        (["eval", "1,2,3"], "expected 2 coordinates"),
        (["eval", "1,2", "--jsno"], "no option --jsno"),
        (["simulate"], "--from 1,0"),
        (["simulate", "--from", "1,0", "--plot", "run.bmp"], ".png"),
    ],
)
def test_mistakes_with_a_saved_result_are_explained(command, saved, arguments, message):
    outcome = command(arguments[0], saved, *arguments[1:])
    assert outcome.status == 2
    assert message in outcome.err


def test_init_writes_a_problem_and_never_overwrites(command):
    assert command("init").status == 0
    assert certify.load("problem.toml").mode_count == 2
    Path("problem.toml").write_text("mine")
    Path("link.toml").symlink_to("nowhere")
    assert [command("init", name).status for name in ("problem.toml", "link.toml", "new.mat")] == [2, 2, 2]
    assert Path("problem.toml").read_text() == "mine"
    assert command("init", "copy.toml", "--like", "scalar", "--json").json["path"] == "copy.toml"
    assert certify.load("copy.toml").to_dict() == certify.load("scalar").to_dict()
    assert command("init", "other.toml", "--like", "../pyproject").status == 2


def test_the_bundled_problems_are_listed(command):
    listed = {entry["name"]: entry for entry in command("problems", "--json").json["problems"]}
    assert listed.keys() == EXPECTED.keys()
    assert (listed["ten_state"]["states"], listed["planar"]["modes"]) == (10, 3)
    assert "dayawansa_martin" in command("problems").out


def test_version_and_help(command):
    assert command("--version").out == f"certify {certify.__version__}\n"
    assert command().out == command("--help").out
    for name in typer.main.get_group(commands.app).commands:
        assert name in command("--help").out
        outcome = command(name, "--help")
        assert outcome.status == 0
        assert "--json" in outcome.out
        assert outcome.out.isascii()


@pytest.mark.parametrize("function", [commands.enclose, commands.gain, commands.report, commands.study])
def test_the_defaults_in_the_help_are_those_of_the_library(function):
    ours, theirs = (inspect.signature(f).parameters for f in (function, getattr(certify, function.__name__)))
    shared = ours.keys() & theirs.keys()
    assert {key: ours[key].default for key in shared} == {key: theirs[key].default for key in shared}
