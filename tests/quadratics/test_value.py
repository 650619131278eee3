"""A maximum of quadratics against formulas written out point by point."""

from fractions import Fraction

import numpy as np
import pytest

import certify
from certify.quadratics import maximum
from certify.quadratics.value import ValueFunction


def random_forms(rng, count, size):
    factors = rng.standard_normal((count, size, size))
    return factors @ factors.mT


def hamiltonian(problem, mode, x, p):
    linear = sum(0 if a is None else np.sum(a * b) for a, b in [(mode.l1, x), (mode.l2, p), (mode.c, 1)])
    push = mode.sigma.T @ p / problem.gamma
    return (mode.A @ x) @ p + x @ mode.D @ x / 2 + push @ push / 2 + linear


@pytest.mark.parametrize("name", ["planar", "four_state", "planar_affine"])
def test_every_quantity_agrees_with_its_definition(name, monkeypatch):
    monkeypatch.setattr(maximum, "BLOCK", 100)
    problem, rng = certify.load(name), np.random.default_rng(0)
    matrices = random_forms(rng, 7, problem.n + problem.has_linear_terms)
    V, points = ValueFunction(problem, matrices), rng.standard_normal((40, problem.n))

    def direct(x):
        z = np.append(x, 1.0) if problem.has_linear_terms else x
        return max(z @ P @ z / 2 for P in matrices)

    results = zip(V(points), V.gradient(points), V.mode(points), V.residual(points), strict=True)
    for x, w, (height, p, mode, residual) in zip(points, V.disturbance(points), results, strict=True):
        slopes = [(direct(x + h) - direct(x - h)) / 2e-6 for h in 1e-6 * np.eye(problem.n)]
        hamiltonians = [hamiltonian(problem, each, x, p) for each in problem.modes]
        assert height == pytest.approx(direct(x))
        assert p == pytest.approx(slopes, abs=1e-6)
        assert (mode, residual) == (np.argmax(hamiltonians), pytest.approx(max(hamiltonians)))
        assert w == pytest.approx(problem.modes[mode].sigma.T @ p / problem.gamma**2)


def test_modes_may_have_different_inputs_or_only_Sigma():
    A, D = -np.eye(2), np.eye(2)
    modes = [{"A": A, "D": D, "sigma": [[3.0], [0.0]]}, {"A": A, "D": D, "Sigma": np.diag([0.0, 4.0])}]
    V = ValueFunction(certify.Problem(modes=modes, gamma=2.0), np.eye(2))
    assert V.mode([[1, 0], [0, 1]]).tolist() == [0, 1]
    assert V.disturbance([[1, 0], [0, 1]]) == pytest.approx(np.array([[0.75, 0], [0, 1]]))


def test_results_take_the_shape_of_the_points():
    V = ValueFunction(certify.load("planar"), np.eye(2))
    assert V([3, 4]) == 12.5
    assert V(np.ones((5, 3, 2))).shape == V.mode(np.ones((5, 3, 2))).shape == (5, 3)
    assert V.gradient(np.empty((0, 2))).shape == (0, 2)
    on_a_line = ValueFunction(certify.load("scalar"), 2.0)
    assert (on_a_line(3), on_a_line([1, 2]).tolist()) == (9, [1, 4])


def test_the_winner_is_found_where_squares_underflow():
    V = ValueFunction(certify.load("planar"), [np.eye(2), 2 * np.eye(2)])
    assert V.gradient([1e-200, 0]).tolist() == [2e-200, 0]


@pytest.mark.parametrize("points", [[1, 2, 3], [np.nan, 0], "here", [1j, 0], [[1, 2], [3]]])
def test_bad_points_are_refused(points):
    with pytest.raises(certify.InputError, match="points"):
        ValueFunction(certify.load("planar"), np.eye(2))(points)


def exact(matrices, x):
    x = [Fraction(entry) for entry in x]
    return max(sum(Fraction(p) * x[j] * x[k] for (j, k), p in np.ndenumerate(P)) for P in matrices) / 2


def bounds(matrices, x):
    problem = certify.load("planar")
    return [ValueFunction(problem, matrices, side)(x) for side in ("lower", "upper")]


def test_a_product_that_underflows_on_the_way_is_not_lost():
    P, x = np.array([[0, 1e-260], [1e-260, 0]]), [1e100, 1e-70]
    lower, upper = bounds(P, x)
    assert 1e-230 * (1 - 1e-13) < float(lower) <= exact([P], x) <= float(upper) < 1e-230 * (1 + 1e-13)


@pytest.mark.parametrize("decades", [0, 3, 110, 320])
def test_values_are_rounded_to_their_side_at_every_scale(decades):
    rng = np.random.default_rng(decades)

    def numbers(*shape):
        scales = 10 ** rng.uniform(-decades, min(decades, 307), shape)
        return rng.standard_normal(shape) * scales * (rng.random(shape) < 0.8)

    for _ in range(60):
        matrices, points = numbers(rng.integers(1, 4), 3)[:, [[0, 1], [1, 2]]], numbers(10, 2)
        for x, lower, upper in zip(points, *bounds(matrices, points), strict=True):
            assert float(lower) <= exact(matrices, x) <= float(upper)


def test_bounds_beyond_the_floats_stay_bounds_and_zero_stays_zero():
    assert bounds(np.eye(2), [1e200, 0]) == [np.finfo(float).max, np.inf]
    assert bounds(np.eye(2), [1e-200, 0]) == [0, 5e-324]
    assert bounds(np.eye(2), [0, 0]) == [0, 0]
    assert bounds([-np.eye(2), np.zeros((2, 2))], [1, 1])[0] == 0


def test_further_stacks_give_the_least_of_the_maxima():
    V = ValueFunction(certify.load("planar"), np.diag([2, 8]), "upper", further=[[np.diag([8, 2]), np.diag([1, 4])]])
    assert V(np.eye(2)) == pytest.approx([1, 2])
    assert V.gradient(np.eye(2)).tolist() == [[2, 0], [0, 4]]


def test_points_in_a_plane_of_many_states_get_the_exact_value_between_the_two_sides():
    rng, z = np.random.default_rng(0), np.zeros((2, 3, 20))
    matrices, z[..., [3, 11]] = random_forms(rng, 4, 20), rng.standard_normal((2, 3, 2))
    function, rational = maximum.Maximum(matrices), np.vectorize(Fraction, otypes=[object])
    forms = np.array([(rational(z) @ P * rational(z)).sum(axis=-1) / 2 for P in rational(matrices)])
    (lower, winners), (upper, _) = function(z, "lower"), function(z, "upper")
    assert ((rational(lower) <= forms.max(axis=0)) & (forms.max(axis=0) <= rational(upper))).all()
    assert lower == pytest.approx(upper, rel=1e-10)
    assert (winners == forms.argmax(axis=0)).all()
    assert function.products(z, winners) == pytest.approx((matrices[winners] @ z[..., None])[..., 0])
