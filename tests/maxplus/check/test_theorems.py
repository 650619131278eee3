"""What the constants promise, sampled with a flow that shares no code with the package."""

import numpy as np
import pytest
from maxplus.check.instances import (
    EXPECTED,
    checked,
    flowed,
    inside,
    loaded,
    relative_eigenvalues,
    switched,
    thompson,
    values,
)

SETS = [("planar", "paper"), ("planar", "sharp"), ("wide_weights", "sharp"), ("wide_weights", "weighted")]
pytestmark = pytest.mark.parametrize(("name", "kind"), SETS)


@pytest.fixture
def found(name, kind):
    return next(each for each in checked(name).sets() if each.name == kind)


@pytest.fixture
def system(name):
    return loaded(name).system()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_random_pairs_contract_at_the_rate_alpha(found, system, rng):
    for _ in range(150):
        P, Q, m = inside(rng, found), inside(rng, found), rng.integers(system.mode_count)
        t = 10 ** rng.uniform(-3, 0.3)
        after = thompson(flowed(system, m, t, P), flowed(system, m, t, Q))
        assert after <= np.exp(-found.alpha * t) * thompson(P, Q) + 1e-12


def test_the_interval_is_invariant(found, system, rng):
    for _ in range(60):
        P = switched(rng, system, 10 ** rng.uniform(-3, 0.5), inside(rng, found), pieces=3)
        spectrum = relative_eigenvalues(P, found.shape)
        assert found.epsilon - 1e-12 <= spectrum[0] <= spectrum[-1] <= found.lam + 1e-12


def test_a_and_F_bound_the_interval_and_are_nearly_reached(found, system, rng):
    root = np.linalg.cholesky(found.shape)
    inverse = np.linalg.inv(root)
    P = np.array([inside(rng, found) for _ in range(500)])
    a = np.linalg.norm(root.T @ (system.A + system.Sigma @ P[:, None]) @ inverse.T, 2, axis=(2, 3)).max()
    F = np.linalg.norm(inverse @ system.phi(P) @ inverse.T, 2, axis=(2, 3)).max()
    assert 0.9 * found.a < a <= found.a
    assert 0.8 * found.F < F <= found.F


@pytest.mark.parametrize("tau", [0.02, 0.3])
def test_fast_switching_gains_at_most_the_one_step_bound(found, system, rng, tau):
    points = rng.normal(size=(200, system.n))
    allowed = found.a * found.F * tau**2 * 2 * values([found.shape], points)
    gains = []
    for _ in range(30):
        P = inside(rng, found)
        fixed = values([flowed(system, m, tau, P) for m in range(system.mode_count)], points)
        gains.append((values([switched(rng, system, tau, P, rng.integers(2, 20))], points) - fixed) / allowed)
    assert np.max(gains) <= 1


@pytest.mark.parametrize("tau", [0.01, 0.3, 3.0])
@pytest.mark.slow
def test_a_signal_exceeds_the_mixture_of_its_modes_by_at_most_the_step_loss(found, system, rng, tau):
    excesses = []
    for _ in range(100):
        P = Q = inside(rng, found)
        modes = rng.permutation(3) if rng.random() < 0.5 else rng.integers(3, size=6)
        for m in modes:
            Q = flowed(system, m, tau / len(modes), Q)
        mixture = np.mean([flowed(system, m, tau, P) for m in modes], axis=0)
        excesses.append(relative_eigenvalues(Q - mixture, found.shape)[-1] / tau**2)
    loss = float(found.curvature) * found.epsilon
    assert max(excesses) <= loss
    assert tau > 0.01 or found.step_loss is None or max(excesses) > 0.3 * loss


def test_a_switched_flow_stays_near_its_first_order_expansion(found, system, rng):
    tau, distances = 0.02, []
    for _ in range(100):
        P = Q = inside(rng, found)
        modes = rng.integers(system.mode_count, size=rng.integers(1, 6))
        for m in modes:
            Q = flowed(system, m, tau / len(modes), Q)
        remainder = Q - P - tau * system.phi(P)[modes].mean(axis=0)
        distances.append(np.abs(relative_eigenvalues(remainder, found.shape)).max())
    assert 0.5 < max(distances) / (found.a * found.F * tau**2) <= 1


def test_a_lost_factor_fades_at_the_rate_of_the_inflated_interval(found, system, rng):
    tau = found.tau0
    factor, rate = float(1 + found.curvature * tau**2) * (1 + tau**2), float(found.step_rate(tau, tau**2))
    assert rate == pytest.approx(found.alpha / 2)
    for _ in range(60):
        P, m, t = inside(rng, found), rng.integers(system.mode_count), 10 ** rng.uniform(-3, 0.3)
        distance = thompson(flowed(system, m, t, factor * P), flowed(system, m, t, P))
        assert distance <= np.exp(-rate * t) * np.log(factor)


def test_K_bounds_the_error_of_the_first_instant(name, found):
    for value in EXPECTED[name]["values"]:
        x = np.array([value["x"]])
        assert 0 < value["upper"] - values([found.start], x)[0] <= found.K * np.sum(x**2)
