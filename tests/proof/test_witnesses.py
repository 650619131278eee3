"""The gain that a witness proves, against transfer functions and an ODE solver."""

import numpy as np
import pytest
from proof.handmade import PLANAR, SIGMA, A, D, changed, forced, growth_unbounded, header, infinite_gain
from scipy.integrate import solve_ivp

from certify import verify


def proves(problem, witness, gain):
    return verify(header("gain", problem, lower={"gain": gain, "witness": witness}, upper=None)).valid


def assert_proves_just(problem, witness, gain, precision):
    assert proves(problem, witness, gain * (1 - precision))
    assert not proves(problem, witness, gain * (1 + precision))


@pytest.mark.parametrize("damping", [0.5, 1e-4])
def test_one_short_segment_proves_the_frequency_response(damping):
    problem = {"modes": [{"A": [[0, 1], [-4, -2 * damping]], "sigma": [[0], [1]], "C": [[1, 0]]}]}
    assert_proves_just(problem, forced([0], [2.0**-20], 2.0**-19, [[1.0]]), 1 / (4 * damping), 1e-9)


def test_a_switched_complex_cycle_proves_the_gain_that_a_simulation_shows():
    modes, durations, phase, inputs = [0, 1, 0], [0.5, 1.25, 0.25], 0.7, [[1 + 1j], [2 - 0.5j], [-1j]]

    def field(_, state, m, w):
        x = state[:2]
        return [*(A[m] @ x + SIGMA[m] @ w), x.conj() @ D[m] @ x]

    x = np.zeros(2, dtype=complex)
    for k in range(15):
        state = np.append(x, 0)
        for m, duration, w in zip(modes, durations, np.exp(1j * k * phase) * np.array(inputs), strict=True):
            state = solve_ivp(field, (0, duration), state, "DOP853", args=(m, w), rtol=1e-12, atol=1e-14).y[:, -1]
        x = state[:2]
    gain = np.sqrt(state[2].real / (np.abs(inputs)[:, 0] ** 2 @ durations))
    assert_proves_just(PLANAR, forced(modes, durations, phase, inputs), gain, 1e-9)


@pytest.mark.parametrize(("gamma", "gain"), [({}, 0.75), ({"gamma": 2.0}, 1.5)])
def test_a_mode_given_by_sigma_sigma_is_scaled_by_the_problems_gamma(gamma, gain):
    problem = {**gamma, "modes": [{"A": [[-4.0]], "Sigma": [[9.0]], "C": [[1.0]]}]}
    assert_proves_just(problem, forced([0], [1.0], 0.0, [[0.3]]), gain, 1e-14)


@pytest.mark.parametrize("gamma", [{}, {"gamma": 7.0}])
@pytest.mark.parametrize(("Sigma", "valid"), [(1.001, True), (1.0, False), (0.999, False)])
def test_unboundedness_with_sigma_sigma_does_not_depend_on_gamma(gamma, Sigma, valid):
    problem = {**gamma, "modes": [{"A": [[-1.0]], "Sigma": [[Sigma]], "D": [[1.0]]}]}
    assert verify(header("unbounded", problem, witness=forced([0], [1.0], 0.0, [[1.0]]))).valid == valid


def test_modes_may_have_different_inputs():
    modes = [{"A": [[-1.0]], "sigma": sigma, "C": [[1.0]]} for sigma in ([[5.0]], [[3.0, 4.0]])]
    witness = changed(
        forced([0, 1], [1.0, 2.0], 0.0, [[1.0]] * 2), "disturbances.1", {"real": [0.6, 0.8], "imag": [0, 0]}
    )
    assert_proves_just({"modes": modes}, witness, 5.0, 1e-14)


def test_a_long_cycle_in_skewed_coordinates_keeps_its_accuracy():
    T, count = np.array([[1.0, 1024.0], [0.0, 1.0]]), 1000
    inverse = np.linalg.inv(T)
    mode = {"A": T @ [[0, 1], [-4, -(2.0**-10)]] @ inverse, "sigma": T @ [[0], [1]], "C": [[1, 0]] @ inverse}
    assert_proves_just({"modes": [mode]}, forced([0] * count, [0.5] * count, 0.0, [[1.0]] * count), 0.25, 1e-14)


def test_an_orbit_that_cannot_be_solved_for_proves_nothing():
    problem = {"gamma": 1.0, "modes": [{"A": [[0.0]], "sigma": [[0.0]], "C": [[1.0]]}]}
    result = verify(header("unbounded", problem, witness=forced([0], [1.0], 0.0, [[1.0]])))
    assert result.reason == "witness: cannot be enclosed with 4096 bits"


def test_a_state_that_only_persists_makes_the_value_infinite():
    problem = {"modes": [{"A": [[0.0]], "sigma": [[0.0]], "C": [[1.0]]}]}
    witness = {"type": "growth", "modes": [0], "durations": [1.0], "Z": [[0.5]], "rate": 1, "start": [1.0]}
    certificate = header("unbounded", problem, witness=witness)
    assert verify(certificate).valid
    assert not verify(changed(certificate, "problem.modes.0.A", [[-1e-30]])).valid


def test_growth_that_no_input_reaches_leaves_the_gain_finite():
    def without_input(certificate):
        return changed(certificate, "problem.modes.1.sigma", [[0.0], [0.0]])

    assert verify(without_input(growth_unbounded())).valid
    assert not verify(without_input(infinite_gain())).valid


def test_a_witness_beside_a_gain_of_zero_is_checked_too():
    assert proves(PLANAR, None, 0)
    assert not proves(PLANAR, forced([0], [1.0], 0.0, [[0.0]]), 0)
