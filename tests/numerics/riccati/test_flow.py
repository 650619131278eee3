import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

from certify.errors import FiniteEscapeError, InputError
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import System


def one_mode(A, D, Sigma):
    return System(*(np.atleast_2d(np.array(matrix, dtype=float))[None] for matrix in (A, D, Sigma)))


def random_system(rng, n, modes):
    C, B = rng.normal(size=(2, modes, n, n)) / np.sqrt(n)
    return System(rng.normal(size=(modes, n, n)) / np.sqrt(n) - 2 * np.eye(n), C.mT @ C, B @ B.mT / 10)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_flow_agrees_with_an_ode_solver(n):
    system = random_system(np.random.default_rng(n), n, 3)
    times, start = [0.01, 0.7, 4.0], 0.3 * np.eye(n)
    images = flow_of(system, times).apply(start)
    for A, D, Sigma, t, image in zip(system.A, system.D, system.Sigma, times, images, strict=True):

        def field(_, flat, A=A, D=D, Sigma=Sigma):
            P = flat.reshape(n, n)
            return (A.T @ P + P @ A + P @ Sigma @ P + D).ravel()

        expected = solve_ivp(field, (0, t), start.ravel(), method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        np.testing.assert_allclose(image.ravel(), expected, atol=1e-10)


def test_a_very_long_flow_reaches_the_algebraic_solution():
    system = random_system(np.random.default_rng(0), 4, 1)
    expected = solve_continuous_are(system.A[0], np.linalg.cholesky(system.Sigma[0]), system.D[0], -np.eye(4))
    np.testing.assert_allclose(flow_of(system, 1e9).apply(np.zeros((4, 4)))[0], expected, atol=1e-12)


def test_a_slow_state_keeps_its_digits_beside_a_fast_one():
    image = flow_of(one_mode(np.diag([-1e10, -1.0]), np.eye(2), np.zeros((2, 2))), 1.0).apply(np.eye(2))[0]
    np.testing.assert_allclose(np.diag(image), [0.5e-10, 0.5 + 0.5 * np.exp(-2)], rtol=1e-12)


def test_a_stiff_coupled_flow_agrees_with_high_precision():
    A, D, Sigma = np.array([[-500.0, 300.0], [1.0, -1.0]]), np.diag([2.0, 0.1]), np.diag([100.0, 0.05])
    with mpmath.workdps(600):
        E = mpmath.expm(mpmath.matrix(np.block([[-A, -Sigma], [D, A.T]]).tolist()))
        expected = np.array((E[2:, :2] * E[:2, :2] ** -1).tolist(), dtype=float)
    np.testing.assert_allclose(flow_of(one_mode(A, D, Sigma), 1.0).W[0], expected, rtol=1e-11)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(("start", "t"), [(0.0, 1.58), (0.0, np.pi + 0.1), (1.0, 0.79), (100.0, 0.02)])
def test_escape_inside_the_step_is_detected(n, start, t):
    # P' = 1 + P² has the solution tan(t + arctan P), which is finite again after its pole.
    flow = flow_of(one_mode(np.zeros((n, n)), np.eye(n), np.eye(n)), t)
    with pytest.raises(FiniteEscapeError, match="Raise gamma"):
        flow.apply(start * np.eye(n))


def test_only_the_escaping_members_of_a_batch_are_marked():
    images, exists = flow_of(one_mode(0, 1, 1), 0.78).try_apply(np.array([[[1.0]], [[1.1]]]))
    assert exists.tolist() == [True, False]
    assert images[0, 0, 0] == pytest.approx(np.tan(0.78 + np.pi / 4), rel=1e-11)


def test_composition_is_one_flow_after_the_other():
    flows, P = flow_of(random_system(np.random.default_rng(1), 3, 2), [0.3, 0.8]), np.diag([0.1, 0.2, 0.3])
    np.testing.assert_allclose(flows[0].after(flows[1]).apply(P), flows[0].apply(flows[1].apply(P)), atol=1e-14)


@pytest.mark.parametrize("t", [-1.0, np.nan, np.inf])
def test_a_bad_time_is_refused(t):
    with pytest.raises(InputError, match="finite time"):
        flow_of(one_mode(-1, 1, 0), t)
