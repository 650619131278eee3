"""One mode, where V is the best payoff over all horizons, and linear terms."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_discrete_are

import certify
from certify import Problem

STATES = np.random.default_rng(0).normal(size=(40, 2)) * np.geomspace(0.01, 10, 40)[:, None]


def assert_encloses(result, x, values, slack=1e-12):
    lower, upper = result.lower(x), result.upper(x)
    size = ((np.reshape(x, (len(x), -1)) ** 2).sum(axis=1) + result.problem.has_linear_terms) / 2
    assert result.reached
    assert (lower <= values + slack).all()
    assert (values - slack <= upper).all()
    assert (upper <= (1 + result.gap) * lower + result.absolute_gap * size + result.constant_gap + 1e-13).all()


def with_terms(mode, **terms):
    data = certify.load("planar_affine").to_dict()
    data["modes"][mode] |= terms
    return Problem.from_dict(data)


@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_large_mode_is_enclosed_around_its_riccati_solution(dt):
    n, rng = 66, np.random.default_rng(1)
    A = (np.eye(n, k=1) + np.eye(n, k=-1)) / 4 - (0 if dt else np.eye(n))
    B, C, x = rng.normal(size=(n, 1)), rng.normal(size=(1, n)), rng.normal(size=(5, n))
    P = (solve_discrete_are if dt else solve_continuous_are)(A, B, C.T @ C, [[-1e4]])
    result = certify.enclose(Problem(A=A, B=B, C=C, gamma=100, dt=dt), gap=1e-7)
    assert_encloses(result, x, np.einsum("ka,ab,kb->k", x, P, x) / 2)


def test_an_indefinite_cost_stops_at_the_best_horizon():
    """The running payoff x² e^(−4t) − y² e^(−2t) changes sign once."""
    result = certify.enclose(Problem(A=np.diag([-2.0, -1.0]), D=np.diag([2.0, -2.0]), sigma=[[0], [0]]), gap=1e-5)
    a, b = STATES.T**2
    decay = np.minimum(b / a, 1.0)
    assert_encloses(result, STATES, a * (1 - decay**2) / 4 - b * (1 - decay) / 2)
    assert result.upper_count < 3000


def test_a_flow_that_rises_for_ever_is_followed_to_its_limit():
    """The two states are apart, and from the first the best horizon is infinite."""
    problem = Problem(A=-np.eye(2), D=np.diag([1.0, -1.0]), sigma=[[0.6], [0]], gamma=1)
    point = certify.enclose(problem, at=[1.0, 0.1], gap=1e-6).points[0]
    assert point.lower <= (1 / 1.8 - 0.01 / 2) / 2 <= point.upper <= (1 + 1e-6) * point.lower


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_a_first_curve_that_improves_nothing_is_followed_by_a_finer_one(gap):
    assert certify.enclose("distillation", gap=gap).reached


def test_an_indefinite_cost_in_discrete_time():
    A, D = np.array([[0.8, 0.3], [-0.3, 0.8]]), np.diag([1.0, -1.0])
    path = np.array([STATES @ np.linalg.matrix_power(A, k).T for k in range(300)])
    values = np.cumsum((path**2 @ np.diag(D)) / 2, axis=0).max(axis=0).clip(min=0)
    assert_encloses(certify.enclose(Problem(A=A, D=D, sigma=[[0], [0]], dt=1), gap=1e-6), STATES, values)


@pytest.mark.parametrize(("unit", "origin"), [(1.0, 0.0), (1e-3, 50.0)])
def test_an_allowance_makes_the_value_vanish_around_the_equilibrium(unit, origin):
    """With y' = −y and the payoff y² − 1, it is best to stop at |y| = 1. The state is x = unit · (y + origin)."""
    terms = {"D": 2 / unit**2, "l1": -2 * origin / unit, "l2": unit * origin, "c": origin**2 - 1}
    result, y = certify.enclose(Problem(A=-1, sigma=0, **terms), gap=1e-3), np.linspace(-4, 4, 33)
    far = np.maximum(y**2, 1)
    assert_encloses(result, unit * (y + origin), (far - 1 - np.log(far)) / 2, 1e-9)
    assert result.constant_gap == pytest.approx(result.gap / 2, rel=1e-3)
    assert result.absolute_gap == 0


@pytest.mark.parametrize("dt", [None, 1.0])
def test_beside_a_quadratic_mode_the_gap_is_purely_relative(dt):
    """Value iteration on a grid is the reference."""
    h, A = (1.0, 0.5) if dt else (0.002, -1.0)
    modes = [{"A": A, "D": 1, "sigma": 0}, {"A": A, "D": 1, "sigma": 0, "l2": 0.5, "c": -0.75}]
    result = certify.enclose(Problem(modes, dt=dt), gap=0.02)
    x = np.linspace(-6, 6, 1201)
    V, drift = np.zeros_like(x), A * x if dt else x + h * A * x
    for _ in range(60 if dt else 4000):
        V = h * x**2 / 2 + np.maximum(np.interp(drift, x, V), np.interp(drift + h / 2, x, V) - 0.75 * h)
    assert (result.reached, result.absolute_gap, result.constant_gap, result.upper(0.0)) == (True, 0, 0, 0)
    assert (result.lower(x) <= V + 1e-9).all()
    assert (result.upper(x) >= 0.99 * V - 0.01).all()
    assert V[-1] > 1.02 * V[0]


@pytest.mark.parametrize("c", [0.0, -0.1])
@pytest.mark.slow
def test_named_states_get_a_relative_gap_even_where_the_value_is_zero(c):
    result = certify.enclose(with_terms(0, c=c), gap=0.1, at=[[0, 0], [2, 1]])
    assert result.reached
    assert result.points[0][1:] == (0, 0, 0)
    assert 0 < result.points[1].upper <= 1.1 * result.points[1].lower


def forced_at_resonance(allowance):
    """A force of ±1 holds the mass at ±1, but switched at the resonance it gives a mean square of about 81."""
    A, D = [[0, 1], [-1, -0.1]], np.diag([2.0, 0.0])
    return Problem([{"A": A, "D": D, "sigma": [[0], [0]], "l2": [0, sign], "c": -allowance} for sign in (1, -1)])


@pytest.mark.parametrize(
    "problem",
    [
        with_terms(2, c=0.05),
        with_terms(2, c=0.0),
        Problem(A=-1, D=0, sigma=1, l1=1e-3, gamma=1),
        Problem([{"A": -1, "D": -1, "sigma": 0}, {"A": -1, "D": -1, "sigma": 0, "l2": 10, "c": 1e-3}]),
        Problem([{"A": -1, "D": -2, "sigma": 0, "l2": sign, "c": 0.01} for sign in (3, -1)]),
        Problem([{"A": 0, "D": 2, "sigma": 0, "l2": sign, "l1": -2 * sign, "c": -2.9} for sign in (1, -1)], dt=1),
        forced_at_resonance(80.0),
    ],
)
def test_a_positive_mean_payoff_is_proved(problem):
    result = certify.enclose(problem)
    assert (result.verdict, result.witness["type"]) == ("unbounded", "periodic")


def test_a_gamma_under_the_gain_is_refuted_with_linear_terms_too():
    result = certify.enclose("planar_affine", gamma=0.5)
    assert (result.verdict, result.witness["type"]) == ("unbounded", "forced")


def test_the_buck_converter_exceeds_a_smaller_allowance():
    data = certify.load("buck_converter").to_dict()
    problem = Problem.from_dict(data | {"modes": [mode | {"c": 72 - 0.4**2 / 2} for mode in data["modes"]]})
    assert certify.enclose(problem).witness["type"] == "periodic"
