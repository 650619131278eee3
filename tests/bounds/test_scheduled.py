"""`gain` and `stability` of a scheduled system, and the verbs that follow them."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import certify
from certify.errors import InputError
from certify.sweeps.jobs import perform


def commutator(rate, values=(-1.0, 1.0), **keys):
    B, C = [[[1], [p]] for p in values], [[[p, -1]] for p in values]
    return certify.Problem(A=-np.eye(2), B=B, C=C, parameter=values, rate=rate, **keys)


def swing(rate):
    """A damped Mathieu equation. Each frozen system is stable."""
    return certify.Problem(
        A=[[[0, 1], [-k, -0.1]] for k in (0.5, 1.5)], B=[0, 1], C=[1, 0], parameter=[0, 1], rate=rate
    )


@cache
def gain_at(rate):
    return certify.gain(commutator(rate), gap=0.05)


@pytest.mark.slow
def test_the_gain_rises_with_the_rate_up_to_that_of_arbitrary_switching():
    slow, fast = gain_at(0.4), gain_at(50.0)
    assert 0.3306 / 1.05 <= slow.lower <= 0.3324
    assert 0.3306 <= slow.upper <= 1.05 * slow.lower
    assert slow.upper < fast.lower <= fast.upper <= certify.gain("peni_seiler").upper * (1 + 1e-6)


@pytest.mark.slow
def test_a_row_on_the_interpolation_changes_nothing():
    plain, finer = gain_at(0.4), certify.gain(commutator(0.4, (-1.0, 0.25, 1.0)), gap=0.05)
    assert finer.lower <= plain.upper
    assert plain.lower <= finer.upper
    assert finer.lower == pytest.approx(plain.lower, rel=0.01)


def test_at_the_rate_zero_the_gain_is_the_largest_frozen_one_between_the_rows():
    """With a feedthrough, the frozen gain is (1/2 + 3p/2)(2 − 3p/2) + 1/2, which is 3/2 at both rows."""
    problem = certify.Problem(A=-1, B=[[[0.5]], [[2]]], C=[[[2]], [[0.5]]], D=0.5, parameter=[0, 1], rate=0)
    result = certify.gain(problem, gap=1e-3)
    assert result.lower <= 1.25**2 + 0.5 <= result.upper <= 1.001 * result.lower
    assert result.frozen_gain == pytest.approx(1.25**2 + 0.5)


def test_an_unstable_value_between_stable_rows_is_found():
    problem = certify.Problem(A=[[[-1, 8], [0, -1]], [[-1, 0], [8, -1]]], B=[1, 0], C=[0, 1], parameter=[0, 1], rate=0)
    assert certify.gain(problem).verdict == "unbounded"
    result = certify.stability(problem)
    assert result.lower <= 3 <= result.upper <= 3.03


@pytest.mark.slow
def test_parametric_resonance_needs_a_high_enough_rate():
    assert certify.stability(swing(0.05), gap=0.5).verdict == "stable"
    assert certify.gain(swing(1.0)).verdict == "unbounded"
    result = certify.stability(swing(1.0), gap=0.9)
    times = np.append(0, np.cumsum(result.cycle.durations))

    def motion(t, x):
        k = 0.5 + np.interp(t, times, result.cycle.parameter)
        return (np.array([[0, 1], [-k, -0.1]]) @ x.reshape(2, 2)).ravel()

    F = solve_ivp(motion, times[[0, -1]], np.eye(2).ravel(), rtol=1e-9, atol=1e-12).y[:, -1].reshape(2, 2)
    assert result.verdict == "unstable"
    assert result.lower == pytest.approx(np.log(np.abs(np.linalg.eigvals(F)).max()) / times[-1], rel=1e-4)


def test_the_simulated_worst_case_keeps_to_the_rate_and_attains_the_lower_end():
    result = gain_at(0.4)
    run = certify.simulate(result.save("gain.json"))
    assert np.abs(np.diff(run.parameter) / np.diff(run.time)).max() == pytest.approx(0.4, rel=1e-6)
    assert run.energy_ratio == pytest.approx(result.lower, rel=0.01)
    assert run.outputs[:, 0] == pytest.approx(run.parameter * run.states[:, 0] - run.states[:, 1])
    assert certify.simulate(result, horizon=1.234).horizon == pytest.approx(1.234)


def test_the_report_says_what_the_claim_is_about_and_draws_the_parameter():
    report = certify.report(gain_at(0.4), out="report.md")
    assert "about this interpolated system" in report.path.read_text(encoding="utf-8")
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in gain_at(0.4).plot().axes]
    assert ("parameter $p$", "gain") in labels
    assert "parameter $p$" in [label for _, label in labels]


def test_a_sweep_gives_the_gain_against_the_rate(monkeypatch):
    monkeypatch.setattr("certify.sweeps.sweep.run_locally", lambda jobs, _: ((job, perform(job)) for job in jobs))
    problem = certify.Problem(A=-1, B=[[[0.5]], [[2]]], C=[[[2]], [[0.5]]], parameter=[0, 1], rate=1)
    sweep = certify.sweep("gain", [problem, "scalar"], rate="0,100", gap=0.1, out="rates.html")
    assert [(row["rate"], row["verdict"]) for row in sweep.rows[:3]] == [
        (0, "certified"),
        (100, "certified"),
        (0, "bad input"),
    ]
    assert sweep.rows[0]["upper"] < sweep.rows[1]["lower"]
    assert "The L2 gain against the bound on the parameter" in sweep.report.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="does not take a range of rates"):
        certify.sweep("enclose", [problem], rate=[1])


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        *((verb, {}) for verb in ("enclose", "solve", "check", "study")),
        ("stability", {"least_dwell": True}),
        ("report", {"at": [1, 0]}),
    ],
)
def test_a_verb_that_does_not_cover_a_parameter_says_so(verb, options):
    with pytest.raises(InputError, match="does not cover a problem with a scheduling parameter"):
        getattr(certify, verb)(commutator(1.0, gamma=2), **options)
