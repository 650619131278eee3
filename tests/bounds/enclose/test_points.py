"""Bounds at named states, and what `enclose` and `gain` take from each other."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov
from searching import findings, task_of

import certify
from certify import InputError, Problem
from certify.bounds.enclose import methods, obstacles
from certify.bounds.enclose.bounds import Bounds
from certify.bounds.enclose.enclose import enclosure_of
from certify.bounds.lower.policy_iteration import policy_iteration
from certify.bounds.lower.sequences import occupation
from certify.bounds.lower.value_iteration import value_iteration
from certify.bounds.upper.curve.storage_curves import Goals
from certify.bounds.upper.quadratic import quadratic

EXPECTED = json.loads((Path(__file__).parents[3] / "problems" / "expected.json").read_text())


@pytest.fixture
def only(monkeypatch):
    def use(*chosen):
        monkeypatch.setattr(methods, "_table", lambda _: dict.fromkeys(chosen, 1.0))

    return use


def references(name):
    rows = EXPECTED[name]["at_least"]
    return [row["x"] for row in rows], np.array([row["lower"] for row in rows])


@pytest.mark.parametrize("name", ["two_masses", "quarter_car"])
def test_policy_iteration_reaches_the_payoffs_of_the_reference_strategies(name, only):
    only(value_iteration, policy_iteration)
    states, payoffs = references(name)
    result = certify.enclose(name, at=states, time_limit=600)
    assert [point.lower for point in result.points] == pytest.approx(payoffs, rel=2e-3)


def test_the_saved_file_proves_the_bounds_at_the_named_states(tmp_path):
    states, payoffs = references("lane_keeping")
    result = certify.enclose("lane_keeping", at=states, gap=0.3, time_limit=600)
    assert (result.status, result.gap) == (0, max(point.gap for point in result.points))
    saved = certify.load_result(result.save(tmp_path / "saved.json"))
    for row, state, payoff in zip(result.to_dict()["points"], states, payoffs, strict=True):
        assert row["x"] == state
        assert row["lower"] <= saved.lower(state) <= saved.upper(state) <= row["upper"]
        assert payoff <= row["upper"] <= (1 + row["gap"]) * row["lower"] <= 1.3 * row["lower"]


def test_one_mode_at_a_named_state_is_its_riccati_solution():
    mode, x = certify.load("two_masses").modes[0], np.array([1.0, -2.0, 0.0, 3.0])
    result = certify.enclose(Problem([mode]), gamma=41, at=x[:, None], gap=1e-6)
    value = x @ solve_continuous_are(mode.A, mode.sigma, mode.C.T @ mode.C, -(41.0**2)) @ x / 2
    assert result.points[0].lower <= value <= result.points[0].upper <= value * (1 + 2e-6)


@pytest.mark.parametrize("at", [[0, 0], [[0, 0], [1e-120, 0], [0, 1e90]]])
def test_the_origin_and_states_of_any_size_can_be_named(at):
    result = certify.enclose("planar", at=at)
    assert result.reached
    assert result.points[0][1:] == (0, 0, 0)
    assert certify.verify(result).valid


@pytest.mark.parametrize("at", [[], [1, 2, 3], [[1, 2, 3]], [1, np.nan], "here", np.zeros((1001, 2))])
def test_bad_states_are_refused(at):
    with pytest.raises(InputError, match=r"\bat\b"):
        certify.enclose("planar", at=at)


def test_a_gap_that_faint_directions_set_suggests_named_states(only):
    only(value_iteration, quadratic)
    assert obstacles.NAME_STATES in certify.enclose("lane_keeping").obstacle
    assert certify.enclose("four_state").obstacle == obstacles.STALLED


@pytest.mark.slow
def test_a_proved_gain_bounds_the_value_above_it_and_refutes_it_below(only):
    problem = certify.load("dayawansa_martin")
    gain = certify.gain(problem, gap=1.0, time_limit=600)
    only(value_iteration, quadratic)
    for gamma, verdict in (gain.upper, "certified"), (0.99 * gain.lower, "unbounded"):
        result = enclosure_of(Bounds(problem.with_gamma(gamma), 0.01, 0, np.eye(2), gain._proof), 600)
        assert (result.verdict, certify.verify(result).valid) == (verdict, True)


def test_the_occupation_of_one_free_mode_is_its_gramian():
    A, x = np.array([[0.0, 1.0], [-4.0, -0.6]]), np.array([1.0, 0.5])
    task = task_of(Problem(A=A, D=np.eye(2), B=[0, 0], gamma=1), 1.0)
    strategies = findings(value_iteration(task), 1)[0]
    system, back = task.system, task.system.coordinates
    X = occupation(system, strategies, strategies.moves.flows(system), strategies.heads[-1], back.T_inverse @ x)
    gramian = solve_continuous_lyapunov(A, -np.outer(x, x))
    np.testing.assert_allclose(back.T @ X[0] @ back.T.T / back.rate, gramian / np.trace(gramian), atol=0.04)


def test_the_floor_of_a_singular_value_does_not_flatter_a_curve_at_named_states():
    task = task_of("two_masses", 41.0, points=np.eye(4))
    task.best.strategies = findings(value_iteration(task), 1)[0]
    upper, scaled = 3 * np.eye(4)[None], []
    for floor in 0.0, 100.0:
        task.floor = floor
        scaled.append(Goals(task, task.system.coordinates, task.states).states(upper))
    np.testing.assert_array_equal(*scaled)
