import math

import numpy as np
import pytest

import certify
from certify.numerics.riccati.long_products import long_product
from certify.numerics.riccati.lyapunov import Lyapunov
from certify.numerics.riccati.response import peak
from certify.numerics.riccati.stationary import graded, stabilising, with_margin
from certify.proof.arithmetic.exact import rational, rounded


def system_of(**model):
    return certify.Problem(**model).system(math.inf)


def stable(rng, n, discrete):
    A = rng.normal(size=(n, n))
    poles = np.linalg.eigvals(A)
    return A / np.abs(poles).max() / 1.02 if discrete else A - (poles.real.max() + 0.05) * np.eye(n)


def result_of(steps):
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def test_a_long_product_survives_cancellation():
    X = np.random.default_rng(0).normal(size=(20, 20))
    Y = np.linalg.inv(X)
    leading, rest = long_product(X, Y)
    exact = rounded(rational(X) * rational(Y) - rational(np.eye(20)))
    assert np.abs((leading - np.eye(20)) + rest - exact).max() < 1e-4 * np.abs(exact).max()


@pytest.mark.parametrize("discrete", [False, True])
def test_both_lyapunov_equations_are_solved_across_blocks(discrete):
    rng = np.random.default_rng(1)
    A, R = stable(rng, 101, discrete), np.diag(rng.random(101))
    solver = Lyapunov(A, discrete=discrete)
    assert solver.decay == pytest.approx(1 - 1 / 1.02 if discrete else 0.05)
    for F, X in (A, solver.solve(R)), (A.T, solver.dual(R)):
        assert np.abs((F.T @ X @ F - X if discrete else F.T @ X + X @ F) + R).max() < 1e-9


@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-7])
def test_the_peak_of_an_oscillator(damping):
    found = peak(system_of(A=[[0, 1], [-9e4, -600 * damping]], B=[[0], [9e4]], C=[[1, 0]]))
    assert found.gain == pytest.approx(1 / (2 * damping * math.sqrt(1 - damping**2)), rel=1e-9)
    assert found.frequency == pytest.approx(300 * math.sqrt(1 - 2 * damping**2), rel=1e-4)


def test_a_high_pass_filter_peaks_at_infinity():
    found = peak(system_of(A=-1, B=1, C=-1, D=2))
    assert (found.gain, found.frequency) == (2, math.inf)


def test_a_discrete_peak_at_half_the_sampling_rate():
    found = peak(system_of(A=-0.9, B=1, C=1, dt=0.1))
    assert (found.gain, found.frequency) == pytest.approx((10, math.pi), rel=1e-6)


def test_a_response_that_vanishes_at_zero_and_at_the_poles_frequency():
    A = np.vstack([[-4, -6, -4, -1], np.eye(3, 4)])  # s(s² + 1)/(s + 1)⁴
    assert peak(system_of(A=A, B=np.eye(4, 1), C=[[1, 0, 1, 0]])).gain == pytest.approx(0.25, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_peak_is_attained_and_a_storage_matrix_lies_just_above_it(seed):
    rng, n, dt = np.random.default_rng(seed), 3 + seed, 0.1 * (seed % 2)
    A, B, C, D = stable(rng, n, dt), rng.normal(size=(n, 5)), rng.normal(size=(2, n)), 3 * rng.normal(size=(2, 5))
    units = 10 ** rng.uniform(-5, 5, n)
    system = system_of(A=A * units / units[:, None], B=B / units[:, None], C=C * units, D=D, dt=dt or None)
    found = peak(system)
    s = np.exp(1j * found.frequency) if dt else 1j * found.frequency
    output = (C @ np.linalg.solve(s * np.eye(n) - A, B) + D) @ found.disturbance
    assert np.linalg.norm(output) == pytest.approx(found.gain, rel=1e-9)

    system, gamma = graded(system), found.gain * (1 + 1e-5)
    assert result_of(stabilising(system, found.gain * (1 - 1e-5))) is None
    rough = result_of(stabilising(system, gamma))
    solved = result_of(with_margin(rough, rough.affordable(1e-8 * rough.term_sizes, 0.03)))
    Q = system.coordinates.to_user(solved.Q) / np.outer(units, units)
    motion, state, output = np.hstack([A, B]), np.eye(n, n + 5), np.hstack([C, D])
    change = motion.T @ Q @ motion - state.T @ Q @ state if dt else state.T @ Q @ motion + motion.T @ Q @ state
    assert np.linalg.eigvalsh(change + output.T @ output - gamma**2 * np.diag([0] * n + [1] * 5))[-1] < 1e-11
    assert np.linalg.eigvalsh(Q)[0] > 0
