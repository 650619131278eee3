import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import certify
from certify import InputError, Problem

EXPECTED = json.loads((Path(__file__).parents[3] / "problems" / "expected.json").read_text())
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def maximum(matrices, x):
    values = np.einsum("pa,kab,pb->pk", x, matrices, x) / 2
    return values.max(axis=1), np.einsum("pab,pb->pa", matrices[values.argmax(axis=1)], x)


def assert_encloses(result, gap, units=None):
    """Test the claim at samples, with none of the package's own arithmetic."""
    problem = result.problem
    assert (result.verdict, result.status) == ("certified", 0), result.headline
    assert result.gap <= gap
    x = np.random.default_rng(0).normal(size=(400, problem.n))
    x = x if units is None else x @ units.T
    (low, _), (high, p) = maximum(result.lower.matrices, x), maximum(result.upper.matrices, x)
    assert (low <= high).all()
    assert (high <= (1 + result.gap) * low + result.absolute_gap * (x**2).sum(axis=1) / 2).all()
    for A, D, Sigma in zip(problem.A, problem.D, problem.Sigma, strict=True):
        assert (((x @ A.T) * p + (x @ D) * x / 2 + (p @ Sigma) * p / 2).sum(axis=1) <= 0).all()


def restated(problem, T, speed=1.0, cost=1.0):
    """The problem in the state z with x = Tz, a faster time and a scaled cost. Its value is cost · V(Tz)."""
    inverse = np.linalg.inv(T)
    modes = [
        {
            "A": speed * inverse @ mode.A @ T,
            "C": np.sqrt(speed * cost) * np.linalg.cholesky(mode.D).T @ T,
            "sigma": np.sqrt(speed / cost) * inverse @ mode.sigma,
        }
        for mode in problem.modes
    ]
    return Problem(modes, problem.gamma)


def assert_overlaps_reference(result, name, T=None, cost=1.0):
    for row in EXPECTED[name]["values"]:
        z = row["x"] if T is None else np.linalg.solve(T, row["x"])
        assert result.lower(z) <= cost * row["upper"] * (1 + 1e-7)
        assert result.upper(z) >= cost * row["lower"] * (1 - 1e-7)


@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("scalar", 1e-6),
        ("planar", 1e-4),
        ("wide_weights", 5e-3),
        ("four_state", 5e-3),
        ("six_state", 0.03),
        ("ten_state", 0.03),
        ("dayawansa_martin", 0.1),
        ("zelentsovsky_4", 0.02),
    ],
)
def test_the_bundled_problems_agree_with_their_reference_values(name, gap):
    result = certify.enclose(name, gap=gap)
    assert_encloses(result, gap)
    assert_overlaps_reference(result, name)
    assert result.absolute_gap == 0
    assert (result.quadratic is None) == (name in ("dayawansa_martin", "zelentsovsky_4"))
    assert result.quadratic is None or result.gap <= result.quadratic_gap


@pytest.mark.parametrize("name", ["boost_converter", "peni_seiler"])
@pytest.mark.slow
def test_a_singular_cost_that_sees_every_state_gets_a_relative_gap(name):
    result = certify.enclose(name, gap=0.05)
    assert_encloses(result, 0.05)
    assert result.absolute_gap == 0


def test_one_mode_is_enclosed_around_the_riccati_solution():
    mode = certify.load("four_state").modes[0]
    result = certify.enclose(Problem(A=mode.A, D=mode.D, sigma=mode.sigma, gamma=2), gap=1e-8)
    assert_encloses(result, 1e-8)
    P = solve_continuous_are(mode.A, mode.sigma, mode.D, -4 * np.eye(4))
    np.testing.assert_allclose(result.upper.matrices[0], P, atol=1e-8)


def test_a_scalar_problem_is_enclosed_around_its_closed_form():
    # The larger of the two modes' least roots of −2p + Σp² + D is the other mode's bound too.
    exact = max((1 - np.sqrt(1 - D * S)) / S for D, S in [(1.0, 1 / 2.25), (0.25, 4 / 2.25)])
    result = certify.enclose("scalar", gap=1e-7)
    assert result.lower([1.0]) <= exact / 2 <= result.upper([1.0])


@pytest.mark.parametrize(
    ("name", "T", "speed", "cost", "gap"),
    [
        ("four_state", np.diag([1e-6, 1.0, 1e5, 1e2]), 1e5, 1e-7, 1e-2),
        ("planar", np.diag([1e4, -1e-4]), 1e-6, 1e9, 1e-3),
        ("planar", TURN @ np.diag([1.0, 1e4]) @ TURN.T, 1.0, 1.0, 2e-3),
    ],
)
@pytest.mark.slow
def test_units_and_coordinates_change_nothing(name, T, speed, cost, gap):
    result = certify.enclose(restated(certify.load(name), T, speed, cost), gap=gap)
    assert_encloses(result, gap, np.linalg.inv(T))
    assert_overlaps_reference(result, name, T, cost)


def test_repeating_and_permuting_modes_changes_nothing():
    modes = certify.load("planar").to_dict()["modes"]
    result = certify.enclose(Problem([modes[k] for k in (2, 0, 2, 1, 0)], 2.0), gap=1e-3)
    assert_encloses(result, 1e-3)
    assert_overlaps_reference(result, "planar")


def test_stiff_modes():
    A = [[[-1e6, 1e5], [1.0, -1.0]], [[-2e6, -1e6], [0.5, -1.5]]]
    assert_encloses(certify.enclose(Problem(A=A, D=np.eye(2), sigma=np.eye(2), gamma=3), gap=1e-3), 1e-3)


@pytest.mark.slow
def test_three_states_without_a_common_quadratic():
    A = [[[-1, -1, 0], [1, -1, 0], [0.3, 0, -1]], [[-1, -10, 0], [0.1, -1, 0.05], [0, 0.2, -2]]]
    result = certify.enclose(Problem(A=A, D=np.eye(3), sigma=np.eye(3), gamma=100), gap=0.5)
    assert_encloses(result, 0.5)
    assert result.quadratic is None


def test_an_unstable_state_that_the_cost_never_sees_is_left_out():
    A = [[[-1.0, 0.0], [1.0, 2.0]], [[-2.0, 0.0], [0.0, 0.0]]]
    result = certify.enclose(Problem(A=A, C=[[1.0, 0.0]], sigma=np.eye(2), gamma=2), gap=1e-4)
    assert_encloses(result, 1e-4)
    assert result.absolute_gap == 0
    assert result.lower([1.0, 7.0]) <= 2 - np.sqrt(3) <= result.upper([1.0, 7.0])


def test_a_value_that_vanishes_on_a_line_gets_an_absolute_gap():
    A = [TURN @ np.array(A) @ TURN.T for A in ([[-1, 0], [1, -2]], [[-2, 0], [0, -1]])]
    result = certify.enclose(Problem(A=A, C=TURN[:, :1].T, sigma=np.eye(2), gamma=2), gap=1e-3)
    assert_encloses(result, 1e-3)
    assert 0 < result.absolute_gap <= 1e-3
    assert "½|x|²" in result.headline


@pytest.mark.parametrize(("name", "signs"), [("planar", [1, -1]), ("wide_weights", [1, -1, 1])])
@pytest.mark.slow
def test_an_indefinite_cost_keeps_the_choice_to_stop(name, signs):
    A = list(certify.load(name).A)
    result = certify.enclose(Problem(A=A, D=np.diag(signs), sigma=np.eye(len(signs)), gamma=2), gap=0.03)
    assert_encloses(result, 0.03)
    assert result.upper(np.eye(len(signs))[1]) >= 0


def test_no_cost_means_no_value():
    result = certify.enclose(Problem(A=[[1.0]], D=0.0, sigma=1.0, gamma=1))
    assert (result.verdict, result.gap, result.upper([3.0])) == ("certified", 0, 0)


@pytest.mark.parametrize(
    ("name", "gamma", "kind"),
    [("zelentsovsky_8", 1.0, "growth"), ("scalar", 1.24, "forced"), ("boost_converter", 0.7, "forced")],
)
def test_an_infinite_value_comes_with_a_witness(name, gamma, kind):
    result = certify.enclose(certify.load(name).with_gamma(gamma))
    assert (result.verdict, result.status, result.gap, result.upper) == ("unbounded", 1, None, None)
    assert result.witness["type"] == kind
    assert certify.verify(result).valid
    assert len(result.tables()[0].rows) == len(result.witness["modes"])


def test_a_marginal_problem_is_never_certified():
    result = certify.enclose(Problem(A=[[0, 1], [-1, 0]], D=np.eye(2), sigma=[[0], [0]], gamma=1), time_limit=5)
    assert (result.verdict, result.status, result.upper) == ("unbounded", 1, None)
    assert "never decays" in result.headline


@pytest.mark.slow
def test_a_seed_fixes_the_certificate():
    first, second = (certify.enclose("four_state", gap=4e-3, seed=3, time_limit=1e6).certificate() for _ in range(2))
    assert first == second


def test_a_saved_enclosure_passes_the_exact_checker_and_cannot_be_changed_through_its_certificate(tmp_path):
    result = certify.enclose("wide_weights", gap=0.02)
    result.certificate()["upper"]["matrices"].clear()
    assert certify.verify(result.save(tmp_path / "saved.json"), exact=True).valid
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["gap"] == result.gap


@pytest.mark.parametrize(
    "options",
    [{"gap": 0}, {"gap": np.nan}, {"time_limit": -1}, {"seed": -1}, {"seed": 0.5}, {"checkpoint": 3}],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        certify.enclose("planar", **options)
