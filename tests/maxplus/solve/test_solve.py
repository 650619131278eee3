"""The iteration against closed forms and reference values, and the ways of choosing its settings."""

import json
from pathlib import Path

import numpy as np
import pytest
from maxplus.check.instances import restated
from scipy.linalg import solve_continuous_are

import certify
from certify.maxplus.solve.course import COARSEST
from certify.runs.results import Status

pytestmark = pytest.mark.usefixtures("no_storage_search")
EXPECTED = json.loads((Path(__file__).parents[3] / "problems" / "expected.json").read_text())
POINTS = np.random.default_rng(0).standard_normal((50, 2))


def assert_holds_the_reference(solution, name):
    for point in EXPECTED[name]["values"]:
        value = solution.lower(point["x"])
        assert value <= point["upper"]
        assert point["lower"] <= (1 + solution.relative_error_bound) * value


def assert_verifies(solution):
    verification = certify.verify(solution)
    assert verification.valid, verification.reason


def planar_in(T):
    modes = [
        {"A": np.linalg.solve(T, mode.A @ T), "D": T.T @ mode.D @ T, "sigma": np.linalg.solve(T, mode.sigma)}
        for mode in certify.load("planar").modes
    ]
    return certify.Problem(modes=modes, gamma=2.0)


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr("certify.maxplus.solve.course.WORK", 0.15)


def test_one_mode_converges_to_the_algebraic_riccati_solution():
    mode = certify.load("four_state").modes[0]
    P = solve_continuous_are(mode.A, mode.sigma, mode.D, -4 * np.eye(4))
    solution = certify.solve(certify.Problem(A=mode.A, D=mode.D, sigma=mode.sigma, gamma=2), tau=0.1, steps=200)
    assert solution.lower.matrices == pytest.approx(P[None], abs=1e-12)


def test_planar_holds_the_reference_values_inside_its_bound():
    solution = certify.solve("planar", tau=0.01, steps=600, prune_L=1, prune_r=2)
    assert solution.relative_error_bound < 0.008
    assert_holds_the_reference(solution, "planar")
    assert_verifies(solution)
    assert np.abs(solution.lower.residual(POINTS) / (POINTS**2).sum(axis=1)).max() < 0.01
    assert solution.history.candidates.tolist() == [3, *(3 * solution.history.kept[:-1])]
    assert all(hasattr(solution, key) for key in json.loads(json.dumps(solution.to_dict(), allow_nan=False)))


def test_tau_alone_or_steps_alone_is_completed_sensibly():
    endless = certify.solve("planar", tau=0.05, steps=300).relative_error_bound
    by_tau = certify.solve("planar", tau=0.05)
    assert by_tau.steps < 100
    assert by_tau.relative_error_bound < 1.03 * endless
    assert certify.solve("planar", steps=by_tau.steps).relative_error_bound <= by_tau.relative_error_bound


@pytest.mark.parametrize("name", ["planar", "four_state"])
@pytest.mark.slow
def test_no_settings_give_the_same_run_each_time(name, little_work):
    seen = []
    first, second = certify.solve(name, observe=lambda *step: seen.append(step)), certify.solve(name)
    assert first.status is Status.DONE
    assert first.relative_error_bound < 0.8 * COARSEST
    assert_holds_the_reference(first, name)
    assert np.array_equal(first.lower.matrices, second.lower.matrices)
    assert [(step, len(kept)) for step, kept in seen] == list(enumerate(first.history.kept, 1))


def test_no_settings_stay_under_the_cap(little_work):
    solution = certify.solve("planar", max_matrices=5)
    assert solution.status is Status.DONE
    assert 1 < solution.history.kept.max() <= 5


def test_any_start_in_the_interval_leads_to_the_same_function():
    default = certify.solve("planar", tau=0.05, steps=150)
    for initial in (0.65, [np.diag([0.45, 0.65]), np.diag([0.65, 0.45])]):
        solution = certify.solve("planar", tau=0.05, steps=150, initial=initial)
        assert solution.lower(POINTS) == pytest.approx(default.lower(POINTS), rel=0.01)
        assert 0 < solution.budget.excess < 1e-3
        assert_verifies(solution)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("planar", {"tau": 9.0}, "too coarse"),
        ("planar", {"tau": 0.01, "prune_L": 1e5}, "too coarse"),
        ("planar", {"tau": 0.01, "initial": 3}, "initial matrices"),
        ("planar", {"tau": 0.01, "initial": 0}, "initial matrices"),
        ("scalar", {"tau": 0.01}, "do not apply"),
    ],
)
def test_settings_outside_the_theorems_give_no_bound(name, options, reason):
    solution = certify.solve(name, steps=5, **options)
    assert (solution.status, solution.relative_error_bound) == (Status.DONE, None)
    assert reason in solution.reason


@pytest.mark.slow
def test_the_weighted_set_gives_a_bound_in_skewed_coordinates():
    T = np.array([[1.0, 0.5], [-0.3, 1.0]]) @ np.diag([1000, 1 / 1000]) @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    solution = certify.solve(planar_in(T), tau=0.02, steps=150)
    assert (solution.budget.constants.name, solution.relative_error_bound < 0.1) == ("weighted", True)
    for point in EXPECTED["planar"]["values"]:
        assert 0.99 * point["lower"] < solution.lower(np.linalg.solve(T, point["x"])) <= point["upper"]
    assert_verifies(solution)
    assert "all 12 prunings" in certify.verify(certify.solve(planar_in(T), tau=0.02, steps=12, keep_proofs=True)).claim


def test_rounding_that_defeats_the_proof_is_reported():
    for skew, blamed in [(1e-2, False), (1e-5, True)]:
        solution = certify.solve(planar_in(np.array([[1, 1], [1, 1 + skew]])), tau=0.1, steps=30)
        assert ("skewed" in solution.headline) == blamed


def test_an_escape_that_rounding_may_have_caused_is_not_a_definite_no():
    """V is finite: this is a stable mode with a small gain, in axes at an angle of 10⁻⁹."""
    T = np.array([[1, 1], [1, 1 + 2.0**-30]])
    A = np.linalg.solve(T, np.array([[-1, 2], [-2, -1]]) @ T)
    solution = certify.solve(certify.Problem(A=A, C=T, sigma=np.linalg.inv(T), gamma=5), tau=0.1, steps=50)
    assert solution.status is not Status.NO
    assert "skewed" in solution.headline


@pytest.mark.parametrize("cost", [1e-9, 1e9])
@pytest.mark.slow
def test_a_system_that_is_only_scaled_gives_the_same_iterate(cost, monkeypatch):
    units = np.diag([1e3, 1e-2])
    problem = restated(certify.load("planar"), T=units, cost=cost)
    balanced = certify.solve(problem, tau=0.1, steps=20)
    monkeypatch.setattr("certify.maxplus.solve.planner.MOST_BALANCED_STATES", 1)
    points = POINTS @ np.linalg.inv(units)
    assert certify.solve(problem, tau=0.1, steps=20).lower(points) == pytest.approx(balanced.lower(points), rel=1e-6)


def test_a_step_that_would_not_fit_in_the_time_is_not_begun(monkeypatch):
    monkeypatch.setattr("certify.maxplus.iteration.STEP_OVERHEAD", 1e6)
    solution = certify.solve("planar", tau=0.1, steps=5, time_limit=1e5)
    assert (solution.stop, solution.steps) == ("time_limit", 0)


@pytest.mark.slow
def test_repeated_modes_change_nothing_even_at_no_tolerance():
    data = certify.load("planar").to_dict()
    once = certify.solve("planar", tau=0.1, steps=12, prune_L=0)
    twice = certify.solve(certify.Problem(modes=2 * data["modes"], gamma=2), tau=0.1, steps=12, prune_L=0)
    assert twice.count == once.count
    assert twice.lower(POINTS) == pytest.approx(once.lower(POINTS), rel=1e-6)


@pytest.mark.parametrize("name", ["scalar", "zelentsovsky_4"])
@pytest.mark.slow
def test_with_no_theorem_it_still_solves(name, little_work):
    solution = certify.solve(name)
    assert (solution.status, solution.to_dict()["relative_error_bound"]) == (Status.DONE, None)
    assert "no error bound" in solution.headline
    for point in EXPECTED[name]["values"]:
        assert 0.8 * point["lower"] <= solution.lower(point["x"]) <= point["upper"]


def test_with_no_theorem_tau_alone_lasts_six_time_constants():
    assert certify.solve(certify.Problem(A=-2, D=0, sigma=1, gamma=1), tau=0.4).steps == 8


def test_discrete_time_needs_no_settings(little_work):
    """V = ½ Σ 4⁻ᵏ x² = ⅔ x²."""
    assert certify.solve(certify.Problem(A=0.5, D=1, sigma=0, gamma=1, dt=1)).lower(1.0) == pytest.approx(2 / 3, 1e-4)


def test_with_linear_terms_a_start_may_be_a_form_in_x_alone():
    solution = certify.solve("planar_affine", tau=0.1, steps=1, initial=2)
    assert solution.initial.tolist() == [np.diag([2.0, 2.0, 0.0]).tolist()]
    assert "over the horizon T = 0.1" in solution.headline


def test_states_that_the_cost_never_sees_do_not_stop_the_pruning():
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 3))).Q[:2]
    modes = [
        {"A": turn.T @ (mode.A + np.eye(2)) @ turn - np.eye(3), "C": turn, "sigma": turn.T @ mode.sigma}
        for mode in certify.load("planar").modes
    ]
    solution = certify.solve(certify.Problem(modes=modes, gamma=2), tau=0.1, steps=30, keep_proofs=True)
    assert (solution.steps, solution.count < 30) == (30, True)
    assert_verifies(solution)


def test_a_negative_cost_is_pruned_additively():
    modes = [{"A": mode.A, "D": -mode.D, "sigma": mode.sigma} for mode in certify.load("planar").modes]
    solution = certify.solve(certify.Problem(modes=modes, gamma=2), tau=0.05, steps=20, keep_proofs=True)
    assert (solution.tolerance, solution.steps, solution.count < 20) == (0, 20, True)
    assert_verifies(solution)


def test_linear_terms_in_one_mode_match_the_closed_form():
    """For x' = −x + 1 and the cost ½x² + 2x + 3, x(t) = 1 + (x − 1) e^(−t)."""
    problem = certify.Problem(A=-1, D=1, sigma=0, l1=2, l2=1, c=3, gamma=1)
    solution, x = certify.solve(problem, tau=0.1, steps=20), np.linspace(-3, 3, 7)
    exact = 5.5 * 2 + 3 * (x - 1) * (1 - np.exp(-2)) + (x - 1) ** 2 * (1 - np.exp(-4)) / 4
    assert solution.lower(x) == pytest.approx(exact, rel=1e-12)
    assert solution.finite_horizon.time_step == 0 < solution.finite_horizon.total < 0.2


def test_linear_terms_stay_within_their_bound_of_a_finer_run():
    coarse, fine = (certify.solve("planar_affine", tau=1 / steps, steps=steps) for steps in (5, 30))
    gaps = (fine.lower(POINTS) - coarse.lower(POINTS)) / (1 + (POINTS**2).sum(axis=1))
    assert (coarse.relative_error_bound, coarse.tolerance, coarse.absolute_tolerance) == (None, 0, 0.2**2)
    assert -fine.finite_horizon_bound <= gaps.min()
    assert 0 < gaps.max() <= coarse.finite_horizon_bound - fine.finite_horizon_bound < 1


@pytest.mark.parametrize(
    ("name", "pruner", "steps"),
    [
        ("planar", "fast", 30),
        ("planar", "cvxpy", 3),
        ("four_state", "fast", 15),
        ("planar_affine", "fast", 10),
    ],
)
@pytest.mark.slow
def test_kept_proofs_are_accepted_by_the_checker(name, pruner, steps):
    solution = certify.solve(name, tau=0.05, steps=steps, pruner=pruner, keep_proofs=True)
    assert f"all {steps} prunings" in certify.verify(solution).claim


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 0},
        {"tau": np.nan},
        {"tau": 1e200, "steps": 1},
        {"steps": 2.5},
        {"accuracy": 0.1, "tau": 0.1},
        {"accuracy": np.nan},
        {"accuracy": 1e-13},
        {"absolute_accuracy": 0.1},
        {"absolute_accuracy": -1, "accuracy": 0.1},
        {"solver": "none"},
        {"prune_L": -1},
        {"prune_r": "two"},
        {"prune_r": 5000},
        {"pruner": "slow"},
        {"initial": np.eye(3)},
        {"max_matrices": 0},
        {"time_limit": -1},
        {"checkpoint": 7},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(certify.InputError, match=next(iter(options))):
        certify.solve("planar", **options)
