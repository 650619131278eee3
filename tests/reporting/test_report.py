import html
import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import certify
from certify import InputError, Problem
from certify.reporting import gathering, pages
from certify.reporting.gathering import MOST_ITERATES
from certify.reporting.verdict import percent
from certify.runs.results import Status

EYE = np.eye(2)


def text_of(report):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", report.path.read_text("utf-8"), flags=re.S))


def content_of(report):
    return json.loads(report.path.read_text("utf-8"), parse_constant=pytest.fail)


def figures_in(content):
    return [b["name"] for section in content["sections"] for b in section["blocks"] if b["type"] == "figure"]


@pytest.mark.slow
def test_the_page_has_every_part_in_order(planar_report):
    text = text_of(planar_report)
    parts = [
        *("has 2 states and switches between 3 modes", "How much output energy", planar_report.headline),
        *("is the largest payoff", "Hamilton-Jacobi-Bellman", "Assumption 1 (the", "Margin", "Theorem 4.1: "),
        *("Theorem 5.1: ", "Proved after the run", "Error budget", "What was pruned"),
        *("V along each coordinate", "Level sets", "How the worst case begins"),
        *("certify verify page.certificate.json", "Not proved", "certify report planar", f"numpy {np.__version__}"),
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert planar_report.status is Status.DONE
    assert "$" not in text
    assert planar_report.path.read_text("utf-8").count("<math") > 20


def test_the_page_claims_no_more_than_the_certificates_prove(planar_report):
    saved = {name: json.loads(path.read_text()) for name, path in planar_report.certificates.items()}
    stated = re.findall(r"([\d.]+)%", text_of(planar_report))
    gap, iterate, again, in_advance, quadratic = (float(each) / 100 for each in stated)
    assert again == iterate
    assert saved["solution"]["relative_error_bound"] <= in_advance <= 1.01 * saved["solution"]["relative_error_bound"]
    assert saved["enclosure"]["gap"] <= gap <= 1e-2
    assert saved["solution"]["proved_error_bound"] <= iterate <= 1.01 * saved["solution"]["proved_error_bound"]
    assert quadratic == pytest.approx(0.11, abs=0.01)
    assert set(saved) == {"enclosure", "solution", "constants"}
    for path in planar_report.certificates.values():
        assert path.parent == planar_report.path.parent
        assert certify.verify(path).valid


def test_each_key_of_the_summary_is_an_attribute(planar_report):
    summary = json.loads(json.dumps(planar_report.to_dict(), allow_nan=False))
    assert all(hasattr(planar_report, key) for key in summary)
    assert summary["enclosure"]["gap"] == planar_report.enclosure.gap


@pytest.mark.parametrize(
    ("bound", "text"),
    [
        (0.011101, "1.12%"),
        (0.07, "7%"),
        (1.7e-7, "0.000017%"),
        (10.0, "1000%"),
        (0.0, "0%"),
        (1e30, "1e+32%"),
    ],
)
def test_a_percentage_is_rounded_up(bound, text):
    assert percent(bound) == text


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_theorems_that_do_not_apply_keep_their_table_and_get_no_iteration(quick_report, monkeypatch):
    monkeypatch.setattr(gathering, "solve", pytest.fail)
    report = quick_report("scalar", out="r.json", gain=True)
    content = content_of(report)
    assert report.status is Status.DONE
    assert len(re.findall(r"[.?](?: |$)", f"{content['subtitle']} {content['headline']}")) == 3
    (assumptions,) = (section for section in content["sections"] if section["title"] == "The assumptions")
    titled = {block.get("title"): block for block in assumptions["blocks"]}
    assert [row[2] for row in titled["Each clause"]["rows"]] == [clause.holds for clause in report.constants.clauses]
    assert len(titled["What would mend it"]["items"]) == len(report.constants.remedies) > 0
    assert content["constants"]["assumption1"] is False
    assert content["enclosure"] == json.loads(json.dumps(report.enclosure.to_dict()))
    lower, upper = map(float, re.search(r"gain is between (\S+) and (\S+)", report.headline).groups())
    assert lower <= report.gain.lower <= 1.25 <= report.gain.upper <= upper
    assert figures_in(content)[:3] == ["responses", "worst", "band"]


def test_a_gamma_under_the_feedthrough_leaves_V_out(quick_report):
    direct = Problem(A=-1, B=1, C=1, D=3, gamma=2)
    report = quick_report(direct, gain=True, out="r.tex")
    assert report.enclosure is None
    assert "V is left out" in str(report._document.sections)
    with pytest.raises(InputError, match="feedthrough"):
        quick_report(direct)


def test_an_unbounded_solution_shows_its_witness(quick_report):
    report = quick_report(certify.solve(Problem(A=-1, B=1, C=1, gamma=0.5), tau=0.5, steps=20), out="r.tex")
    assert report.headline == "Unbounded: V is infinite at some state."
    assert report._document.figures()[-1].name == "witness"


def test_an_unbounded_problem_shows_its_witness(quick_report):
    report = quick_report(Problem(A=-1, B=1, C=1, gamma=2), gamma=0.5, out="r.json")
    assert (report.status, report.headline) == (Status.NO, "Unbounded: V is infinite at some state.")
    assert figures_in(content_of(report)) == ["witness"]
    assert certify.verify(report.certificates["enclosure"]).kind == "unbounded"


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_linear_terms_get_an_enclosure_the_finite_horizon_bound_and_no_gain(quick_report):
    report = quick_report(Problem(A=-1, B=1, C=1, l1=0.1, c=-0.2, gamma=2, name="affine"), gain=True, out="r.md")
    text = report.path.read_text("utf-8")
    assert (report.enclosure.verdict, report.gain) == ("certified", None)
    assert report.solution.finite_horizon_bound > 0
    assert all(part in text for part in ("The gain is left out", r"(l_1^m)'x + c^m", "Error budget"))


def test_a_problem_with_only_A_gets_a_page_on_stability(quick_report):
    report = quick_report(Problem(A=[[[0.5, 0.4], [0, 0.3]], [[0.2, 0], [0.1, 0.4]]], dt=1), out="r.json")
    assert report.stability.lower >= 0.4999
    assert report.headline.startswith("Stable: ")
    assert figures_in(content_of(report)) == ["cycle", "invariant"]
    assert certify.verify(report.certificates["stability"]).kind == "stability"
    with pytest.raises(InputError, match="missing"):
        quick_report(Problem(A=-1, B=1))


@pytest.mark.usefixtures("undrawn")
def test_named_states_are_bounded_and_stand_in_the_command(quick_report, command):
    Problem(A=-EYE, C=[1, 1], B=[1, 0], gamma=2, state_names=["p", "q"]).save("p.toml")
    assert command("report", "p.toml", "--at", "-1,0.5", "--at", "2,0", "--gamma", "3", "-o", "r.json").status == 0
    content = json.loads(Path("r.json").read_text("utf-8"))
    assert [point["x"] for point in content["enclosure"]["points"]] == [[-1, 0.5], [2, 0]]
    assert "--gamma 3 --at -1,0.5 --at 2,0" in content["command"]
    assert "at each named state" in content["headline"]


def test_with_no_gamma_the_gain_is_reported(quick_report):
    report = quick_report(Problem(A=-2, B=3, C=1), out="r.tex")
    assert report.gain.lower <= 1.5 <= report.gain.upper
    assert report.enclosure is report.solution is None
    assert "V" not in report.headline
    with pytest.raises(InputError, match="give the problem a gamma"):
        quick_report(Problem(A=-2, B=3, D=-1))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(A=-EYE, D=0 * EYE, sigma=EYE, gamma=1),
        Problem(A=-EYE, C=[1, 0], B=[1, 0], gamma=2),
        Problem(A=np.diag([-1e5, -1, -2]), D=np.eye(3), sigma=np.eye(3), gamma=2),
    ],
    ids=["no cost", "unseen state", "stiff"],
)
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_degenerate_problems_are_drawn_without_a_warning(quick_report, problem):
    report = quick_report(problem, out="r.json")
    assert report.headline.startswith("Certified")
    assert {"band", "levels"} <= set(figures_in(content_of(report)))


def test_an_absolute_gap_is_not_hidden(quick_report):
    enclosure = certify.enclose(Problem(A=[-EYE, [[-1, 1], [0, -1]]], D=np.diag([1.0, -1]), sigma=0 * EYE), gap=0.5)
    stated = re.search(r"plus (\S+) \|x\|²", quick_report(enclosure, out="r.tex").headline)
    assert 0 < enclosure.absolute_gap / 2 <= float(stated[1])


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_given_result_is_reported_as_it_is(quick_report, monkeypatch):
    solution, gain = certify.solve("planar", tau=0.1, steps=30), certify.gain("scalar", gap=0.05)
    for verb in ("enclosure_of", "gain", "solve"):
        monkeypatch.setattr(gathering, verb, pytest.fail)
    report = quick_report(solution, out="solution.json")
    assert report.solution is solution
    assert percent(solution.proved_error_bound) in report.headline
    assert "solve planar --gamma 2 --tau 0.1 --steps 30" in content_of(report)["command"]
    report = quick_report(gain, out="gain.md")
    assert report.gain is gain
    assert Path("gain.worst.svg").exists()


@pytest.mark.slow
def test_only_a_gap_that_was_named_must_be_reached(quick_report, monkeypatch):
    coarse = certify.enclose("scalar", gap=0.05)
    monkeypatch.setattr(
        gathering, "enclosure_of", lambda bounds, *_: replace(coarse, requested_gap=bounds.requested_gap, _advice="")
    )
    assert quick_report("scalar", out="r.tex", gap=None).status is Status.DONE
    report = quick_report("scalar", out="r.tex", gap=1e-15)
    assert report.status is Status.UNDECIDED
    assert "1e-15 that was asked for was not reached" in report.headline


@pytest.mark.slow
def test_ctrl_c_writes_what_was_found(quick_report, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    earlier = quick_report("scalar", out="r.tex").path.read_text()
    monkeypatch.setattr(gathering, "constants_of", interrupt)
    report = quick_report("scalar", out="r.tex")
    assert (Path("r.tex").read_text(), report.path) == (earlier, Path("r-partial-1.tex"))
    assert (report.status, report.solution) == (Status.UNDECIDED, None)
    assert "interrupted" in report.path.read_text()
    assert certify.verify(report.certificates["enclosure"]).valid


def test_a_later_failure_does_not_cost_the_enclosure(quick_report, monkeypatch):
    def refuse(*_, **__):
        raise InputError("a planted refusal")

    monkeypatch.setattr(gathering, "solve", refuse)
    monkeypatch.setattr("certify.reporting.signals.play", refuse)
    report = quick_report(Problem(A=-1, B=1, C=1, gamma=2), out="r.tex")
    assert report.status is Status.DONE
    assert "a planted refusal" in str(report._document.sections)


def test_a_name_is_text_and_cannot_choose_the_folder(quick_report, tmp_path):
    name = "../<img src=x> $\\nope$ {{7*7}}"
    words = {"description": "<script>", "state_names": [r"$\a$ <i>"], "mode_names": [r"$\b$ <u>", "_c"]}
    report = quick_report(Problem(A=-2, B=[[[3]], [[1]]], C=1, name=name, **words))
    assert all(each in text_of(report) for each in (*words["state_names"], *words["mode_names"]))
    assert report.path.resolve().parent == tmp_path.resolve() / "reports"
    assert name in text_of(report)
    assert not re.search("<(script|i|u)>", report.path.read_text("utf-8"))


@pytest.mark.usefixtures("undrawn")
def test_the_command_on_the_page_makes_the_same_certificate(quick_report, command):
    report = quick_report(Problem(A=[[[-1]], [[-2]]], B=[[[1]], [[3]]], C=1), out="it's here/r.json")
    first = report.certificates["gain"].read_text()
    report.certificates["gain"].unlink()
    words = shlex.split(content_of(report)["command"])
    assert command(*words[1:]).status == 0
    assert report.certificates["gain"].read_text() == first


def test_a_command_keeps_a_zero_and_drops_what_was_not_given():
    options = [("seed", 0), ("gap", None), ("gain", False), ("quiet", True), ("out", "a b")]
    assert pages.command("report", "p", options) == "certify report p --seed 0 --quiet --out 'a b'"


@pytest.mark.parametrize("steps", [1, 79, 80, 1000, 12345])
def test_a_bounded_number_of_iterates_is_kept_evenly(steps):
    kept = {}
    for step in range(1, steps + 1):
        gathering._keep_evenly(kept, step, None)
    assert min(steps, MOST_ITERATES // 2 - 1) <= len(kept) <= MOST_ITERATES
    assert len(set(np.diff([0, *kept]))) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": float("nan")}, "gap"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": 0.5}, "seed"),
        ({"gain": "yes"}, "gain"),
        ({"at": [[1, 2]]}, "at must"),
        ({"gamma": -1}, "gamma"),
        ({"out": "r.pdf"}, "ending"),
        ({"out": "folder.html"}, "folder"),
        ({"out": "problem.json"}, "own file"),
    ],
)
def test_bad_options_are_refused_before_any_work(quick_report, monkeypatch, options, message):
    Path("folder.html").mkdir()
    Path("problem.json").write_text(json.dumps(certify.load("scalar").to_dict()))
    monkeypatch.setattr(gathering, "enclosure_of", pytest.fail)
    with pytest.raises(InputError, match=message):
        quick_report("problem.json", **options)


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (lambda: certify.gain("scalar"), {"gamma": 2}, "reported as it is"),
        (lambda: Problem(A=-2, B=3, C=1), {"at": [1]}, "Give a gamma"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(quick_report, subject, options, message):
    with pytest.raises(InputError, match=message):
        quick_report(subject(), **options)


def test_the_example_page_states_what_its_certificate_proves():
    folder = Path(__file__).parents[2] / "reports"
    certificate = json.loads((folder / "example.certificate.json").read_text())
    assert certify.verify(certificate).valid
    page = (folder / "example.html").read_text("utf-8")
    gap = max(point["upper"] / point["lower"] - 1 for point in certificate["points"])
    assert f"by at most {percent(gap)} along each coordinate" in page
    gain = json.loads((folder / "example.gain.json").read_text())
    lower, upper = map(float, re.search(r"gain is between (\S+) and (\S+)", page).groups())
    assert certify.verify(gain).valid
    assert lower <= gain["lower"]["gain"] <= gain["upper"]["gain"] <= upper


def test_the_example_of_the_theorems_states_what_its_certificates_prove():
    folder = Path(__file__).parents[2] / "reports"
    solution, constants = (
        certify.verify(folder / f"example-theorems.{part}.json") for part in ("solution", "constants")
    )
    page = (folder / "example-theorems.html").read_text("utf-8")
    assert "Assumptions 1 and 2 hold" in constants.claim
    assert f"iterate by at most {percent(solution.figures['proved_error_bound'])}" in page
