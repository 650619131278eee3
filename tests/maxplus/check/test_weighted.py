import numpy as np
import pytest
from maxplus.check.instances import checked, loaded, restated, skewing
from scipy.linalg import solve_continuous_are

import certify
from certify import Problem
from certify.maxplus.check import weighted
from certify.maxplus.check.budget import best_budget, starts_of
from certify.runs.results import Status


@pytest.mark.parametrize("T", [skewing(2, 1e4), skewing(2, 1e6, seed=1), np.diag([1e-6, 1e6])])
@pytest.mark.slow
def test_bad_coordinates_fail_assumption_1_and_keep_the_rate(T):
    before, after = checked("planar"), certify.check(restated(loaded("planar"), T))
    assert (after.assumption1, after.sharp, after.status) == (False, None, Status.DONE)
    assert after.weighted.alpha == pytest.approx(before.weighted.alpha, rel=1e-3)
    assert after.weighted.alpha == pytest.approx(before.sharp.alpha, rel=0.05)
    assert best_budget(starts_of(after), 0.01, 600, 1.0, 2.0).total < 0.036
    assert certify.verify(after).valid


@pytest.mark.parametrize("name", ["planar", "four_state", "wide_weights"])
def test_the_weighted_rate_beats_the_sharp_one(name):
    assert checked(name).weighted.alpha > 1.02 * checked(name).sharp.alpha


def test_for_one_lightly_damped_mode_the_interval_closes_on_the_riccati_solution():
    A, B, gamma = np.array([[0.0, 1.0], [-1.0, -0.02]]), np.array([[0.0], [1.0]]), 200.0
    found = certify.check(Problem(A=A, D=np.eye(2), sigma=B, gamma=gamma)).weighted
    assert found.shape == pytest.approx(solve_continuous_are(A, B, np.eye(2), -(gamma**2)), abs=0.05)
    assert found.epsilon > 0.99


def test_a_stiff_problem_gets_a_narrow_interval_at_the_same_rate():
    constants = certify.check(Problem(A=np.diag([-1.0, -1e4]), D=np.eye(2), sigma=np.eye(2), gamma=3.0))
    assert constants.weighted.alpha == pytest.approx(constants.sharp.alpha, rel=1e-4)
    assert constants.weighted.epsilon > 1000 * constants.sharp.epsilon / constants.sharp.lam


def test_the_sharp_interval_stands_in_when_the_search_does_no_better(monkeypatch):
    monkeypatch.setattr(weighted, "_fastest_shape", lambda *_: None)
    constants = certify.check(loaded("planar"))
    assert constants.weighted.alpha == pytest.approx(constants.sharp.alpha, rel=1e-6)


def test_a_search_that_fails_or_is_not_made_is_undecided(monkeypatch):
    monkeypatch.setattr(weighted, "iterates", lambda *arguments: iter(()))
    assert certify.check(loaded("dayawansa_martin")).status is Status.UNDECIDED
    monkeypatch.setattr("certify.maxplus.check.weighted.MOST_STATES", 1)
    assert "searched only up to 1 states" in certify.check(loaded("dayawansa_martin")).reason


@pytest.mark.parametrize(("factor", "exists"), [(1 + 1e-6, True), (1 - 1e-6, False)])
def test_no_is_said_only_below_the_least_gamma(factor, exists):
    """In its own coordinates the problem is scalar, and has a set exactly when γ > 1."""
    problem = Problem(A=-np.eye(2), D=np.eye(2), sigma=np.eye(2), gamma=factor)
    assert (certify.check(restated(problem, skewing(2, 30))).status is not Status.NO) == exists


@pytest.mark.parametrize(("factor", "exists"), [(1 - 1e-6, True), (1.05, False)])
def test_no_is_said_only_without_a_common_lyapunov_function(factor, exists):
    """The two shears have a common quadratic Lyapunov function exactly when their size is under 2."""
    shear = np.array([[-1, 2 * factor], [0, -1]])
    problem = Problem(A=[shear, shear.T], D=np.eye(2), sigma=np.zeros((2, 1)), gamma=1.0)
    assert (certify.check(restated(problem, skewing(2, 30))).status is not Status.NO) == exists


def test_a_problem_with_no_set_is_told_a_gamma_that_gives_one():
    """One mode has a set only if γ exceeds its H∞ norm, which is about 70.7 here."""
    problem = Problem(A=[[0.0, 1.0], [-1.0, -0.02]], D=np.eye(2), sigma=[[0.0], [1.0]], gamma=10.0)
    clause = certify.check(problem).clauses[-1]
    assert (clause.group, clause.holds) == ("Weighted set", False)
    assert 70.7 < clause.least_gamma < 300
    assert certify.check(problem, gamma=clause.least_gamma).weighted is not None


def test_no_gamma_is_offered_without_a_common_lyapunov_function():
    clause = checked("dayawansa_martin").clauses[-1]
    assert clause.least_gamma is None
    assert "nor any common quadratic Lyapunov function" in clause.remedy
