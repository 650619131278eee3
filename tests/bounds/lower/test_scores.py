import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize
from searching import task_of

import certify
from certify.bounds.lower.ascent import fastest_growing, growth_rate, screen
from certify.bounds.lower.cycle import Cycle
from certify.bounds.lower.cycle_witnesses import forced_witness
from certify.bounds.lower.forced import best_input, forced_gain
from certify.bounds.lower.mixtures import mixture_starts, resonance, strongest_mixture
from certify.bounds.lower.walks import Breeder

CYCLE = Cycle(np.array([0, 0, 1, 0, 1]), np.array([0.4, 0.9, 1.3, 0.2, 0.7]), phase=0.8)


def system_of(problem):
    return task_of(problem).system


def test_a_forced_witness_attains_its_gain_under_an_ode_solver(random_problem):
    problem = random_problem(0, channels=4)
    system = system_of(problem)
    scored = forced_gain(system, CYCLE)
    witness = forced_witness(task_of(problem), scored.cycle).to_dict()
    x = np.zeros(problem.n, dtype=complex)
    for repetition in range(30):
        output = spent = 0.0
        for m, duration, given in zip(*map(witness.get, ("modes", "durations", "disturbances")), strict=True):
            mode = problem.modes[m]
            w = (np.array(given["real"]) + 1j * np.array(given["imag"])) * np.exp(1j * repetition * 0.8)

            def motion(_, y, mode=mode, w=w):
                return np.append(mode.A @ y[:-1] + mode.sigma @ w, np.linalg.norm(mode.C @ y[:-1]) ** 2)

            end = solve_ivp(motion, (0, duration), np.append(x, 0), rtol=1e-9, atol=1e-11).y[:, -1]
            x, output, spent = end[:-1], output + end[-1].real, spent + duration * np.linalg.norm(w) ** 2
    assert (output / spent) ** 0.5 == pytest.approx(math.exp(scored.value), rel=1e-6)


@pytest.mark.parametrize("score", [forced_gain, growth_rate])
def test_slopes_agree_with_differences(score, random_problem):
    system, step = system_of(random_problem(1)), 1e-3
    scored = score(system, CYCLE)
    for j, change in enumerate(step * np.eye(len(CYCLE))):
        ahead, behind = (score(system, replace(CYCLE, durations=CYCLE.durations + d)) for d in (change, -change))
        assert scored.slopes[j] == pytest.approx((ahead.value - behind.value) / (2 * step), abs=2e-4)
    ahead, behind = (score(system, replace(CYCLE, phase=CYCLE.phase + d)) for d in (step, -step))
    assert scored.phase_slope == pytest.approx((ahead.value - behind.value) / (2 * step), abs=2e-4)


def test_a_rival_is_the_slope_of_an_inserted_segment(random_problem):
    system, step, score = system_of(random_problem(2)), 1e-3, forced_gain
    inserted = Cycle(np.insert(CYCLE.modes, 1, 1), np.insert(CYCLE.durations, 1, step), CYCLE.phase)
    scored = score(system, CYCLE)
    assert scored.rivals[0, 1] == pytest.approx((score(system, inserted).value - scored.value) / step, abs=1e-3)


def test_growth_is_the_floquet_exponent(random_problem):
    problem = random_problem(3)
    system, F = system_of(problem), np.eye(problem.n)
    for m, duration in zip(CYCLE.modes, CYCLE.durations / system.coordinates.rate, strict=True):
        F = expm(problem.A[m] * duration) @ F
    exponent = np.log(np.abs(np.linalg.eigvals(F)).max()) / CYCLE.period
    assert growth_rate(system, CYCLE).value == pytest.approx(exponent)
    assert screen(system, CYCLE.modes[None], CYCLE.durations[None]) == pytest.approx([exponent])


def test_a_score_that_floats_cannot_give_is_none():
    system = system_of(certify.Problem(A=[[[1.0]], [[0.0]]], B=1, C=1))
    assert forced_gain(system, Cycle(np.array([0]), np.array([1e4]))) is None  # overflow
    assert forced_gain(system, Cycle(np.array([1]), np.array([1.0]))) is None  # no periodic orbit
    assert forced_gain(system, Cycle(np.array([0]), np.array([1e-14]))) is None  # lost against the identity


def test_a_climb_finds_the_fastest_pumping_of_two_oscillators():
    problem = certify.Problem(A=[[[0, 1], [-1, 0]], [[0, 1], [-4, 0]]], B=[0, 1], C=[1, 0])
    system = system_of(problem)
    rate = system.coordinates.rate

    def exponent(times):
        (c, s), (C, S) = ((math.cos(angle), math.sin(angle)) for angle in (times[0], 2 * times[1]))
        return math.acosh(max(abs(c * C - 1.25 * s * S), 1.0)) / sum(times)

    expected = minimize(lambda times: -exponent(times), [1.5, 0.8], method="Nelder-Mead", tol=1e-12)
    best = fastest_growing(system, Cycle(np.array([1, 0, 1]), np.array([0.5, 1.2, 0.5]) * rate))
    assert best.value * rate == pytest.approx(-expected.fun, rel=1e-9)
    assert best.cycle.durations / rate == pytest.approx(expected.x, rel=1e-4)


def test_an_arc_gets_the_mode_that_suits_it_best():
    def gain(stiffnesses):
        task = task_of(certify.Problem(A=[[[0, 1], [-k, -0.4]] for k in stiffnesses], B=[0, 1], C=[1, 0]))
        breeder = Breeder(task.system, np.random.default_rng(0))
        quarter = round(1.3 * task.system.coordinates.rate / breeder.graph.times[0])
        return best_input(task, breeder.cycle(((0, quarter), (1, quarter))), 0.0, 5.0).value

    assert gain([1.3, 1.7]) + 0.1 < gain([1.3, 1.7, 1.0, 2.0]) == pytest.approx(gain([1.0, 2.0]), abs=1e-3)


@pytest.mark.parametrize("damping", [0.5, 1e-3, 1e-7])
def test_the_peak_of_an_oscillator_has_its_closed_form(damping):
    system = system_of(certify.Problem(A=[[0, 1], [-9, -6 * damping]], B=[0, 9], C=[1, 0]))
    peak = resonance(system, np.ones(1))
    assert peak.gain == pytest.approx(1 / (2 * damping * (1 - damping**2) ** 0.5), rel=1e-8)
    assert peak.frequency * system.coordinates.rate == pytest.approx(3 * (1 - 2 * damping**2) ** 0.5, rel=1e-4)


def test_the_worst_duty_cycle_of_the_converter_matches_its_resistances():
    system = system_of(certify.load("boost_converter"))
    peak = strongest_mixture(system, mixture_starts(np.arange(2), system, np.random.default_rng(0)), math.inf)
    assert peak.gain == pytest.approx(5 / 7, rel=1e-8)
    assert peak.weights[1] == pytest.approx((0.49 / 96.8) ** 0.5, rel=1e-3)
