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
from certify.reporting import findings, provenance
from certify.reporting.verdict import percent
from certify.results import Status

EYE = np.eye(2)


def text_of(report):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", report.path.read_text("utf-8"), flags=re.S))


def content_of(report):
    return json.loads(report.path.read_text("utf-8"), parse_constant=pytest.fail)


def figures_in(content):
    return [b["name"] for section in content["sections"] for b in section["blocks"] if b["type"] == "figure"]


def test_the_page_has_every_part_in_order(planar_report):
    text = text_of(planar_report)
    parts = [
        *(
            planar_report.headline,
            "Three ways to bound V",
            "Margin",
            "Sharp",
            "Error budget",
            "What was pruned",
        ),
        *(
            "Level sets",
            "worst-case trajectory",
            "Proved for exact flows",
            "Only measured",
            "certify report planar",
        ),
        f"numpy {np.__version__}",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert planar_report.status is Status.DONE


def test_the_verdict_claims_no_more_than_the_certificates_prove(planar_report):
    saved = {name: json.loads(path.read_text()) for name, path in planar_report.certificates.items()}
    gap, quadratic, theorems = (float(p) / 100 for p in re.findall(r"([\d.]+)%", planar_report.headline))
    assert saved["enclosure"]["gap"] <= gap <= 1e-2
    assert saved["solution"]["relative_error_bound"] == pytest.approx(theorems, rel=1e-2)
    assert saved["solution"]["relative_error_bound"] <= theorems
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


def test_failed_assumptions_leave_an_enclosure_and_a_remedy(quick_report):
    report = quick_report("scalar", out="r.json", gain=True)
    content = content_of(report)
    assert report.status is Status.DONE
    assert "theorems do not apply" in report.headline
    assert content["constants"]["assumption1"] is False
    assert content["constants"]["remedies"]
    assert content["enclosure"] == json.loads(json.dumps(report.enclosure.to_dict()))
    assert content["gain"]["lower"] <= 1.25 <= content["gain"]["upper"]
    assert {"band", "error", "count", "levels", "states"} <= set(figures_in(content))


def test_an_unbounded_problem_shows_its_witness(quick_report):
    report = quick_report("zelentsovsky_8", out="r.json")
    assert report.status is Status.NO
    assert report.headline.startswith("Unbounded")
    assert figures_in(content_of(report)) == ["states", "payoff"]
    assert certify.verify(report.certificates["enclosure"]).kind == "unbounded"


def test_linear_terms_get_the_finite_horizon_bound_and_no_gain(quick_report):
    report = quick_report("planar_affine", gain=True)
    stated = float(re.search(r"at most (\S+) \(1 \+ \|x\|²\)", report.headline)[1])
    assert report.solution.finite_horizon_bound <= stated <= 1.01 * report.solution.finite_horizon_bound
    assert (report.enclosure, report.gain, report.status) == (None, None, Status.DONE)
    assert "The gain is left out" in text_of(report)
    assert report.path == Path("reports/planar_affine.html")


def test_with_no_gamma_the_gain_is_reported(quick_report):
    report = quick_report(Problem(A=-2, B=3, C=1), out="r.tex")
    assert report.gain.lower <= 1.5 <= report.gain.upper
    assert report.enclosure is report.solution is None
    assert "no γ" in report.headline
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
def test_degenerate_problems_are_drawn_without_a_warning(quick_report, problem):
    report = quick_report(problem, out="r.json")
    assert report.headline.startswith("Certified")
    assert {"band", "levels"} <= set(figures_in(content_of(report)))


def test_an_absolute_gap_is_not_hidden(quick_report):
    enclosure = certify.enclose(Problem(A=[-EYE, [[-1, 1], [0, -1]]], D=np.diag([1.0, -1]), sigma=0 * EYE), gap=0.5)
    stated = re.search(r"plus (\S+) \|x\|²", quick_report(enclosure, out="r.tex").headline)
    assert 0 < enclosure.absolute_gap / 2 <= float(stated[1])


def test_a_given_result_is_reported_as_it_is(quick_report, monkeypatch):
    solution, gain = certify.solve("planar", tau=0.1, steps=30), certify.gain("scalar", gap=0.05)
    for verb in ("enclose", "gain", "solve"):
        monkeypatch.setattr(findings, verb, pytest.fail)
    report = quick_report(solution, out="solution.json")
    assert (report.solution, report.headline) == (solution, solution.headline)
    assert "solve planar --gamma 2 --tau 0.1 --steps 30" in content_of(report)["command"]
    report = quick_report(gain, out="gain.md")
    assert (report.gain, report.headline) == (gain, gain.headline)
    assert Path("gain.states.svg").exists()


def test_only_a_gap_that_was_named_must_be_reached(quick_report, monkeypatch):
    coarse = certify.enclose("planar", gap=0.05)
    monkeypatch.setattr(findings, "enclose", lambda _, gap, **__: replace(coarse, requested_gap=gap, obstacle=""))
    assert quick_report("planar", out="r.tex", gap=None).status is Status.DONE
    report = quick_report("planar", out="r.tex", gap=1e-9)
    assert report.status is Status.UNDECIDED
    assert "1e-09 that was asked for was not reached" in report.headline


def test_ctrl_c_writes_what_was_found(quick_report, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(findings, "solve", interrupt)
    report = quick_report("scalar", out="r.tex")
    assert (report.status, report.solution) == (Status.UNDECIDED, None)
    assert "interrupted" in report.path.read_text()
    assert certify.verify(report.certificates["enclosure"]).valid


@pytest.mark.parametrize("verb", ["solve", "simulate"])
def test_a_later_failure_does_not_cost_the_enclosure(quick_report, monkeypatch, verb):
    def refuse(*_, **__):
        raise InputError("a planted refusal")

    monkeypatch.setattr(findings, verb, refuse)
    report = quick_report("scalar", out="r.tex")
    assert report.status is Status.DONE
    assert "a planted refusal" in str(report._document.sections)


def test_a_name_is_text_and_cannot_choose_the_folder(quick_report, tmp_path):
    name = "../<img src=x> $\\nope$ {{7*7}}"
    report = quick_report(Problem(A=-2, B=3, C=1, name=name, description="<script>"))
    assert report.path.resolve().parent == tmp_path.resolve() / "reports"
    assert name in text_of(report)
    assert "<script" not in report.path.read_text("utf-8")


def test_the_command_on_the_page_makes_the_same_certificate(quick_report, command):
    report = quick_report(Problem(A=[[[-1]], [[-2]]], B=[[[1]], [[3]]], C=1), out="it's here/r.json")
    first = report.certificates["gain"].read_text()
    report.certificates["gain"].unlink()
    words = shlex.split(content_of(report)["command"])
    assert command(*words[1:]).status == 0
    assert report.certificates["gain"].read_text() == first


def test_a_command_keeps_a_zero_and_drops_what_was_not_given():
    options = [("seed", 0), ("gap", None), ("gain", False), ("quiet", True), ("out", "a b")]
    assert provenance.command("report", "p", options) == "certify report p --seed 0 --quiet --out 'a b'"


@pytest.mark.parametrize("steps", [1, 79, 80, 1000, 12345])
def test_a_bounded_number_of_iterates_is_kept_evenly(steps):
    kept = {}
    for step in range(1, steps + 1):
        findings._keep_evenly(kept, step, None)
    assert min(steps, findings.MOST_ITERATES // 2 - 1) <= len(kept) <= findings.MOST_ITERATES
    assert len(set(np.diff([0, *kept]))) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": float("nan")}, "gap"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": 0.5}, "seed"),
        ({"gain": "yes"}, "gain"),
        ({"out": "r.pdf"}, "ending"),
        ({"out": "folder.html"}, "folder"),
        ({"out": "problem.json"}, "own file"),
    ],
)
def test_bad_options_are_refused_before_any_work(quick_report, monkeypatch, options, message):
    Path("folder.html").mkdir()
    Path("problem.json").write_text(json.dumps(certify.load("scalar").to_dict()))
    monkeypatch.setattr(findings, "enclose", pytest.fail)
    with pytest.raises(InputError, match=message):
        quick_report("problem.json", **options)


def test_the_example_page_states_what_its_certificate_proves():
    folder = Path(__file__).parents[2] / "reports"
    certificate = json.loads((folder / "example.certificate.json").read_text())
    assert certify.verify(certificate).valid
    assert f"by at most {percent(certificate['gap'])}" in (folder / "example.html").read_text("utf-8")
