"""`certify.flow` against closed forms, a general ODE solver, and the recursion of discrete time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import certify
from certify.errors import FiniteEscapeError


def integrated(A, Sigma, D, P, time):
    def slope(_, flat):
        X = flat.reshape(A.shape)
        return (A.T @ X + X @ A + X @ Sigma @ X + D).ravel()

    return solve_ivp(slope, (0, time), P.ravel(), method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1].reshape(A.shape)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e7]])
def test_a_stack_follows_the_equation_in_any_units(units):
    rng, T, S = np.random.default_rng(0), np.diag(units), np.diag(1 / np.array(units, float))
    A, B, C = rng.standard_normal((2, 3, 3)) - np.eye(3), rng.standard_normal((3, 1)), rng.standard_normal((1, 3))
    problem = certify.Problem(A=S @ A @ T, B=S @ B, C=C @ T, gamma=9)
    stack = np.array([np.zeros((3, 3)), np.eye(3), np.diag([1.0, -2, 0])])
    images = certify.flow(problem, T @ stack @ T, 0.7, 1)
    for P, image in zip(stack, images, strict=True):
        assert np.allclose(S @ image @ S, integrated(A[1], B @ B.T / 81, C.T @ C, P, 0.7), rtol=1e-9, atol=1e-11)
    assert np.allclose(certify.flow(problem, T @ stack[1] @ T, 0.7, 1), images[1], rtol=1e-12, atol=0)
    assert np.array_equal(certify.flow(problem, stack, 0, 0), stack)


def test_an_escape_raises_when_it_happens_and_no_sooner():
    """P' = P² + 1 has the solution tan(t + arctan P₀), so a negative start outlives the flow from zero."""
    problem = certify.Problem(A=0, B=1, C=1, gamma=1)
    assert certify.flow(problem, 0, 1.5, 0) == pytest.approx(np.tan(1.5))
    assert certify.flow(problem, -10, 3, 0) == pytest.approx(np.tan(3 - np.arctan(10)))
    with pytest.raises(FiniteEscapeError, match=r"P\[1\] in mode 0"):
        certify.flow(problem, [[[-10]], [[0]]], 1.6, 0)
    with pytest.raises(certify.CertifyError, match="escapes"):
        certify.flow(problem, 0, np.pi + 0.1, 0)  # tan is finite again there


def test_a_flow_in_too_many_pieces_is_refused(monkeypatch):
    monkeypatch.setattr("certify.maxplus.riccati_flow.MOST_PIECES", 5)
    with pytest.raises(certify.InputError, match="too long"):
        certify.flow(certify.Problem(A=2, B=1, C=1, gamma=1), -2, 1e3, 0)


def test_discrete_time_takes_whole_steps():
    problem, P = certify.Problem(A=0.5, B=1, C=1, gamma=3, dt=0.1), 0.2
    for _ in range(3):
        P = 1 + 0.25 * P / (1 - P / 9)
    assert certify.flow(problem, 0.2, 0.3, 0) == pytest.approx(P, rel=1e-14)
    with pytest.raises(certify.InputError, match=r"whole multiple of dt = 0\.1"):
        certify.flow(problem, 0.2, 0.25, 0)


def test_linear_terms_add_a_row_and_a_column():
    problem = certify.Problem(A=-1, B=1, C=1, gamma=2, l1=0.3, l2=0.5, c=0.1)
    A, D = np.array([[-1, 0.5], [0, 0]]), np.array([[1, 0.3], [0.3, 0.2]])
    expected = integrated(A, np.diag([0.25, 0]), D, np.diag([0.4, 0]), 1.0)
    for P in 0.4, [[0.4]], np.diag([0.4, 0]):
        assert np.allclose(certify.flow(problem, P, 1, 0), expected)


@pytest.mark.parametrize(
    ("P", "time", "mode", "message"),
    [
        (np.eye(2), 1, 3, "counts from 0"),
        (np.eye(3), 1, 0, "shape"),
        (np.eye(2), -1, 0, "time"),
        ([[1, 1], [0, 1]], 1, 0, "symm"),
    ],
)
def test_bad_input_is_refused(P, time, mode, message):
    with pytest.raises(certify.InputError, match=message):
        certify.flow("planar", P, time, mode)
