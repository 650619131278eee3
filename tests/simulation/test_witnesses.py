"""Playing the witness of a gain, or of an unbounded value function."""

import numpy as np
import pytest
from simulation.replaying import Handmade, integrate

import certify
from certify.errors import InputError


def forced(problem, gain, modes, durations, phase, inputs):
    disturbances = [{"real": np.real(w).tolist(), "imag": np.imag(w).tolist()} for w in inputs]
    witness = {"modes": modes, "durations": durations, "phase": phase, "disturbances": disturbances}
    return Handmade("gain", problem, lower={"gain": gain, "witness": {"type": "forced", **witness}}, upper=None)


def measured_ratio(trajectory):
    """‖z‖/‖w‖, from the independent integration."""
    spent = np.diff(trajectory.time) @ np.sum(trajectory.disturbances[:-1] ** 2, axis=1)
    return np.sqrt(2 * integrate(trajectory)[1] / spent + trajectory.problem.gamma**2)


@pytest.fixture(autouse=True)
def _fewer_steps(monkeypatch):
    monkeypatch.setattr("certify.simulation.simulate.USUAL_STEPS", 4_000)


def test_a_very_fast_sinusoid_is_resampled_and_shows_the_resonance():
    damping = 0.2
    problem = certify.Problem(A=[[0, 1], [-1, -2 * damping]], B=[0, 1], C=[1, 0])
    peak, frequency = 1 / (2 * damping * np.sqrt(1 - damping**2)), np.sqrt(1 - 2 * damping**2)
    trajectory = certify.simulate(forced(problem, peak, [0], [1e-9], 1e-9 * frequency, [[1 + 1j]]))
    assert trajectory.energy_ratio == pytest.approx(measured_ratio(trajectory), rel=1e-7)
    assert 0.96 * peak < trajectory.energy_ratio < peak
    assert not trajectory.states[0].any()


def test_the_useful_part_of_a_complex_disturbance_is_played():
    problem = certify.Problem(A=-1, B=[[1, 0]], C=1)
    trajectory = certify.simulate(forced(problem, 0.99, [0], [1.0], 0.0, [[1j, 0.01]]))
    assert 0.96 < measured_ratio(trajectory) < 1


def test_a_costate_stands_for_the_disturbance_of_a_mode_given_by_sigma_squared():
    problem = certify.Problem(A=-1, Sigma=1.0, C=1, gamma=3)
    trajectory = certify.simulate(forced(problem, 2.9, [0], [1.0], 0.0, [[1.0]]))
    assert trajectory.states[-1, 0] == pytest.approx(9)
    assert 0.96 * 3 < measured_ratio(trajectory) < 3


def test_the_witness_of_a_switched_gain_beats_every_mode():
    result = certify.gain("scalar")
    trajectory = certify.simulate(result)
    assert 0.96 * result.lower < measured_ratio(trajectory) < result.upper
    assert trajectory.switches > 10


def test_from_another_state_there_is_no_energy_ratio():
    problem = certify.Problem(A=-1, B=1, C=1)
    trajectory = certify.simulate(forced(problem, 0.9, [0], [1.0], 0.0, [[1.0]]), 5, horizon=2.5)
    assert trajectory.energy_ratio is None
    assert trajectory.states[-1, 0] == pytest.approx(1 + 4 * np.exp(-2.5))


def test_an_unbounded_value_shows_as_growth():
    trajectory = certify.simulate(certify.enclose("zelentsovsky_8"))
    states, payoff = integrate(trajectory)
    assert np.linalg.norm(states[-1]) > 10 * np.linalg.norm(states[0]) > 0
    assert trajectory.total == pytest.approx(payoff, rel=1e-6)


def test_growth_is_played_on_the_whole_state_where_some_of_it_is_unseen():
    problem = certify.Problem(A=[[2, 0], [0, 1]], B=[0, 0], C=[0, 1], gamma=1)
    trajectory = certify.simulate(certify.enclose(problem), horizon=3)
    assert trajectory.total == pytest.approx(trajectory.states[0, 1] ** 2 * (np.exp(6) - 1) / 4)
    assert trajectory.total > 0


def test_an_infinite_gain_is_led_away_from_rest_and_stops_before_it_overflows():
    result = certify.gain(certify.Problem(A=1, B=1, C=1))
    trajectory = certify.simulate(result, horizon=1e3)
    assert trajectory.states[0, 0] == 0
    assert trajectory.ending == "growth"
    assert 1e50 < trajectory.total < np.inf


def test_a_gain_of_zero_has_nothing_to_play():
    problem = certify.Problem(A=-1, B=0, C=1)
    with pytest.raises(InputError, match="no worst case"):
        certify.simulate(Handmade("gain", problem, lower={"gain": 0, "witness": None}, upper=None))
