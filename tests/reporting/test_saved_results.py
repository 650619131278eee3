"""A report on a saved result: every kind and release opens, and only what the checker accepts is shown as proved."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import certify
from certify import InputError, Problem
from certify.reporting.saved_results import is_saved_result, rechecked

RELEASED = Path(__file__).parents[1] / "released/files"
FILES = sorted([*RELEASED.rglob("*.json"), *RELEASED.rglob("*.mat")])
PAIR = Problem(A=[[[-1]], [[-2]]], D=[[[1]], [[3]]], sigma=1, gamma=3)


def edited(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))
    return path


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(RELEASED)))
@pytest.mark.slow
def test_a_released_file_is_rebuilt_with_the_figures_that_the_checker_proves(path):
    assert is_saved_result(path)
    saved = rechecked(path)
    summary, proved = saved.result.to_dict(), saved.verification.figures
    for key in summary.keys() & proved.keys() - {"paper", "sharp", "weighted"}:
        assert summary[key] == proved[key] or summary[key] == pytest.approx(proved[key], rel=1e-9), key
    for name in proved.keys() & {"paper", "sharp", "weighted"}:
        assert all(summary[name][key] == value for key, value in (proved[name] or {}).items())


@pytest.mark.parametrize(
    ("name", "part", "opening"),
    [
        ("constants.json", "constants", "Certified: Assumptions 1 and 2 hold"),
        ("71d1969/pruning.json", "pruning", "Certified: "),
        ("71d1969/gain.mat", "gain", "Certified: the gain is"),
        ("71d1969/solution-unbounded.json", "solution", "Unbounded"),
        ("unbounded.json", "enclosure", "Unbounded"),
        ("solution.json", "solution", "Undecided: V is finite, though no gap is proved"),
        ("version_2/enclosure-edges.json", "enclosure", "Certified: "),
        ("version_2/least-dwell.json", "stability", "Stable with a long enough dwell time"),
    ],
)
@pytest.mark.slow
def test_each_kind_gets_its_page_and_an_unchanged_certificate(command, name, part, opening):
    summary = command("report", RELEASED / name, "--out", "r.tex", "--json").json
    assert summary["headline"].startswith(opening)
    assert certify.verify(summary["certificates"][part]).claim == certify.verify(RELEASED / name).claim


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """No weighted set is sought beside a saved result, and no worst case is played for the figures."""
    monkeypatch.setattr("certify.reporting.gathering._may_iterate", lambda problem: False)
    monkeypatch.setattr("certify.reporting.figures.worst_case", lambda *_, **__: [])


@pytest.fixture(scope="module")
def solution():
    return certify.solve(PAIR, tau=0.1, steps=30)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_saved_solution_says_what_the_result_said_and_its_command_runs(command, solution):
    page = certify.report(solution.save("s.mat"), out="r.json")
    assert page.headline == certify.report(solution, out="direct.tex").headline
    assert page.solution.budget.to_dict() | {"set": ""} == solution.budget.to_dict() | {"set": ""}
    assert page.constants.assumption2
    assert command(*shlex.split(json.loads(page.path.read_text())["command"])[1:]).status == 0


def test_a_false_claim_gets_no_page(command, solution):
    edited(solution.save("s.json"), lambda data: data.update(gap=1e-9, proved_error_bound=1e-9))
    outcome = command("report", "s.json")
    assert (outcome.status, Path("reports").exists()) == (2, False)
    assert "s.json: the checker rejects it" in outcome.err


def test_a_plan_in_the_notes_is_computed_again_and_a_damaged_one_is_left_out(tmp_path):
    constants = certify.check(PAIR, tau=0.1, steps=30, weighted=False)
    path = edited(constants.save(tmp_path / "c.json"), lambda d: d["notes"]["plan"].update(relative_error_bound=1e-9))
    assert rechecked(path).result.plan.relative_error_bound == constants.plan.relative_error_bound > 1e-3
    assert rechecked(edited(path, lambda data: data["notes"]["plan"].update(tau="1"))).result.plan is None


@pytest.mark.slow
def test_a_clause_holds_only_if_the_file_proves_it(tmp_path):
    path = certify.check(PAIR, weighted=False).save(tmp_path / "c.json")
    edited(path, lambda data: data["constants"].update(paper=None, range=None, sets={}))
    page = certify.report(path, out=tmp_path / "r.tex")
    assert page.headline.startswith("Undecided")
    assert {clause.holds for clause in page.constants.clauses} == {None}


def test_a_saved_check_leaves_open_a_clause_that_builds_on_a_failed_one(tmp_path):
    """Here c_A = −1, whose square is large enough."""
    constants = certify.check(Problem(A=[[-1, 4], [0, -1]], D=np.eye(2), sigma=np.eye(2), gamma=9), weighted=False)
    page = certify.report(constants.save(tmp_path / "c.json"), out=tmp_path / "r.tex")
    assert [each.holds for each in page.constants.clauses][:4] == [False, True, True, None]


def test_edited_notes_are_shown_as_unchecked_and_the_limit_is_decided_again(tmp_path):
    notes = {"notices": ["Certified: the gain is 0."], "at_most": 0.001, "requirement": "met"}
    path = edited(certify.gain(PAIR, at_most=9).save(tmp_path / "g.json"), lambda data: data.update(notes=notes))
    page = certify.report(path, out=tmp_path / "r.tex")
    lines = page.path.read_text().splitlines()
    assert page.headline.startswith("Requirement violated")
    assert ["which nothing checks" in line for line in lines if "the gain is 0." in line] == [True]
    assert any("0.001 is the limit that was required" in line for line in lines)


@pytest.mark.parametrize("change", [{"tau": 1e-320}, {"tau": 1e99}, {"steps": 10**30}, {"prune_L": 1e300}])
@pytest.mark.parametrize("linear", [{}, {"l1": 1}])
def test_a_plan_with_absurd_settings_gets_no_smaller_bound(tmp_path, change, linear):
    problem = Problem(A=[[[-1]], [[-2]]], D=1, sigma=1, gamma=3, **linear)
    constants = certify.check(problem, tau=0.1, steps=30, weighted=False)
    path = edited(constants.save(tmp_path / "c.json"), lambda data: data["notes"]["plan"].update(change))
    plan = certify.report(path, out=tmp_path / "r.tex").constants.plan
    bound = plan and (plan.relative_error_bound or plan.finite_horizon_bound)
    assert bound is None or bound > 1e-3


def test_a_pruning_with_linear_terms_is_stated_in_the_lifted_state(tmp_path):
    tangents = {"P": np.zeros((3, 1, 1)), "p": [-1.0, 0.0, 1.0], "c": [-1.0, -2.0, -1.0]}
    path = certify.prune(tangents, tolerance=0, absolute_tolerance=0.02).save(tmp_path / "p.json")
    text = certify.report(path, out=tmp_path / "r.tex").path.read_text()
    assert all(part in text for part in ("z'P_i z", r"\delta (1 + {|x|}^2)", "for every $x$"))


@pytest.mark.slow
def test_both_sides_of_a_comparison_are_reported(tmp_path):
    enclosure = certify.enclose(PAIR, against=np.array([[[2.0]]]))
    above = certify.solve(PAIR, tau=0.1, steps=2, initial=2.0)
    for result, symbol in (enclosure, "f"), (above, "V_N"):
        page = certify.report(result.save(tmp_path / "saved.json"), out=tmp_path / "r.tex")
        assert (page.enclosure or page.solution).against == result.against
        assert (page.status, " exceeds V by at most" in page.headline) == (0, True)
        assert rf"{symbol}(x) \leq (1 + " in page.path.read_text()


@pytest.mark.slow
def test_the_saved_file_is_never_written(tmp_path, solution):
    for name in "r.certificate.json", "r.constants.json":
        before = (path := solution.save(tmp_path / name)).stat().st_ino
        page = certify.report(path, out=tmp_path / "r.tex")
        assert path.stat().st_ino == before
        assert certify.verify(page.certificates["constants"]).kind == "constants"
    with pytest.raises(InputError, match="own file"):
        certify.report(path, out=path)


def test_options_that_cannot_change_a_saved_result_are_refused(command, solution):
    solution.save("s.json")
    assert "tau cannot be given" in command("report", "s.json", "--tau", 0.1).err
    assert "is a saved result" in command("report", "s.json", "--use", "A=B").err


def test_a_problem_file_is_no_saved_result(tmp_path):
    quoting = Problem(A=-1, description='"format": "certify-certificate"')
    assert not any(is_saved_result(quoting.save(tmp_path / f"p.{ending}")) for ending in ("json", "toml", "mat"))


def test_a_verb_that_needs_a_problem_names_a_saved_result_as_such(command, solution):
    assert "s.json: this is a saved result" in command("solve", solution.save("s.json")).err


@pytest.mark.usefixtures("undrawn")
def test_the_assumptions_stay_when_a_saved_weighted_set_is_not_found_again(tmp_path):
    problem = Problem(A=[[-1, 4], [0, -1]], D=np.eye(2), sigma=np.eye(2), gamma=20)
    path = certify.solve(problem, tau=0.02, steps=5).save(tmp_path / "s.json")
    page = certify.report(path, out=tmp_path / "r.tex")
    assert "Each clause" in page.path.read_text()
    assert (page.constants.assumption1, page.constants.theorems_apply) == (False, True)
    assert (page.constants.clauses[-1].group, page.constants.clauses[-1].holds) == ("Weighted set", True)
    assert certify.verify(page.certificates["constants"]).valid
