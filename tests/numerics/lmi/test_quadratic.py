import math
import time

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from certify.numerics.lmi.interior import LARGEST_SIZE
from certify.numerics.lmi.usual_lmi import is_strict_storage, least_quadratic, quadratic_path
from certify.problem.system import System


def system(A, B, C, gamma=1.0):
    A = np.array(A, dtype=float)
    B, C = (np.broadcast_to(np.array(M, dtype=float), (len(A), *np.shape(M)[-2:])) for M in (B, C))
    return System(A, C.mT @ C, B @ B.mT / gamma**2)


def random_system(seed, n, modes):
    rng = np.random.default_rng(seed)
    A = 0.4 * rng.normal(size=(modes, n, n)) / n**0.5 - 1.5 * np.eye(n)
    return system(A, rng.normal(size=(modes, n, 2)) / n, rng.normal(size=(modes, 2, n)) / n**0.5, 2.0)


def commutator(gamma):
    return system([-np.eye(2)] * 2, [[[1], [1]], [[1], [-1]]], [[[1, -1]], [[-1, -1]]], gamma)


def converter(gamma):
    """A boost converter in energy coordinates. Its gain is 1/2."""
    return system([[[-1, 0], [0, -0.02]], [[-1, -2], [2, -0.02]]], [[1], [0]], [[0, 0.02**0.5]], gamma)


def assert_storage(system, Q):
    assert np.linalg.eigvalsh(Q)[0] > 0
    for A, D, Sigma in zip(system.A, system.D, system.Sigma, strict=True):
        assert np.linalg.eigvalsh(A.T @ Q + Q @ A + Q @ Sigma @ Q + D)[-1] < 0


def test_one_mode_gives_the_riccati_solution():
    A, B = np.array([[-1.0, 2.0], [-0.5, -2.0]]), np.array([[0.3], [0.5]])
    P = solve_continuous_are(A, B, np.eye(2), -np.eye(1))
    Q, weights = least_quadratic(system([A], B, np.eye(2)), [P], math.inf)
    np.testing.assert_allclose(Q, P, atol=1e-4)
    assert weights == [1]


def test_zero_sigma_and_singular_cost_give_the_lyapunov_solution():
    A, C = np.array([[0.0, 1.0], [-2.0, -1.0]]), np.array([[1.0, 0.0]])
    P = solve_continuous_lyapunov(A.T, -C.T @ C)
    Q, _ = least_quadratic(system([A], [[0], [0]], C), [P], math.inf)
    np.testing.assert_allclose(Q, P, atol=1e-4)


def test_zero_cost_gives_a_negligible_matrix():
    free = system([-np.eye(2)], [[1], [0]], [[0, 0]])
    Q, _ = least_quadratic(free, [np.eye(2)], math.inf)
    assert_storage(free, Q)
    assert np.abs(Q).max() < 1e-7


@pytest.mark.parametrize(("seed", "n", "modes"), [(0, 1, 2), (1, 3, 3), (2, 5, 2)])
def test_the_factor_agrees_with_a_general_solver(seed, n, modes):
    given = random_system(seed, n, modes)
    roots = np.random.default_rng(seed).normal(size=(7, n, n))
    lower = roots @ roots.mT
    Q, weights = least_quadratic(given, lower, math.inf)
    assert_storage(given, Q)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)

    P, y = cp.Variable((n, n), PSD=True), cp.Variable(7, nonneg=True)
    constraints = [sum(y[j] * lower[j] for j in range(7)) >> P]
    for A, D, Sigma in zip(given.A, given.D, given.Sigma, strict=True):
        B = np.linalg.cholesky(Sigma + 1e-14 * np.eye(n))
        constraints.append(cp.bmat([[A.T @ P + P @ A + D, P @ B], [B.T @ P, -np.eye(n)]]) << 0)
    least = cp.Problem(cp.Minimize(cp.sum(y)), constraints).solve(solver="CLARABEL", accept_unknown=True)
    factor = np.linalg.eigvals(np.linalg.solve(np.tensordot(weights, lower, 1), Q)).real.max()
    assert factor == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("family", "gain"), [(commutator, 1.0), (converter, 0.5)])
def test_thin_feasible_sets_are_told_from_empty_ones(family, gain):
    Q, _ = least_quadratic(family(gain * 1.0001), [np.eye(2)], math.inf)
    assert_storage(family(gain * 1.0001), Q)
    assert least_quadratic(family(gain * 0.9999), [np.eye(2)], math.inf) is None


@pytest.mark.parametrize(("family", "gain"), [(commutator, 1.0), (converter, 0.5)])
def test_the_quadratic_gain_has_its_closed_form(family, gain):
    *_, (found, Q, _) = quadratic_path(family(1.0), 1e-6, math.inf)
    assert gain < found < gain * (1 + 1e-6)
    assert_storage(family(found), Q)


@pytest.mark.parametrize(("k", "exists"), [(3.8, True), (3.85, False), (8, False)])
def test_the_limit_of_quadratic_stability_is_found(k, exists):
    pair = system([[[0, 1], [-2, -1]], [[0, 1], [-2 - k, -1]]], [[0], [0]], np.eye(2))
    assert (least_quadratic(pair, [np.eye(2)], math.inf) is not None) == exists


def test_an_unstable_mode_has_no_storage_though_phi_can_be_negative():
    unstable = system([[[1.0]]], [[0.1]], [[1.0]])
    assert least_quadratic(unstable, [np.eye(1)], math.inf) is None
    assert not list(quadratic_path(unstable, 1e-6, math.inf))
    assert not is_strict_storage(unstable, np.array([[-1.0]]))


def test_a_margin_at_rounding_level_is_not_strict():
    scalar = system([[[-1.0]]], [[0.0]], [[1.0]])
    assert is_strict_storage(scalar, np.array([[0.5 + 1e-12]]))
    assert not is_strict_storage(scalar, np.array([[0.5 + 2e-16]]))


def test_a_past_deadline_or_a_huge_system_gives_no_answer():
    assert least_quadratic(commutator(2.0), [np.eye(2)], time.monotonic() - 1) is None
    identity = np.eye(LARGEST_SIZE + 1)
    assert least_quadratic(system([-identity], identity, identity, 2.0), [identity], math.inf) is None


def test_only_the_mode_that_sets_the_gain_has_dual_weight():
    *_, found = quadratic_path(system([[[-2.0]], [[-1.0]], [[-3.0]]], [[1.0]], [[1.0]]), 1e-6, math.inf)
    assert found.gain == pytest.approx(1.0, rel=1e-5)
    np.testing.assert_allclose(found.weights, [0, 1, 0], atol=1e-4)


@pytest.mark.parametrize("gamma", [0.6, 10.0])
def test_the_gain_with_a_feedthrough_has_its_closed_form_from_any_gamma(gamma):
    """The peak of 1/(s + 1) + 1/2 is at zero frequency."""
    one = np.ones((1, 1, 1))
    plain = System(-one, one, 0 * one, one, math.inf, one / 2, one / 4)
    *_, found = quadratic_path(plain.at(gamma), 1e-6, math.inf)
    assert found.gain * gamma == pytest.approx(1.5, rel=1e-5)
