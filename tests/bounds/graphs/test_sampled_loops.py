"""Singular modes, long cycles, fast sampling and large graphs."""

import numpy as np
import pytest
from scipy.linalg import expm
from searching import findings, task_of

import certify
from certify import Problem
from certify.bounds.lower.rollouts import rollouts
from certify.bounds.lower.worst_cycle import cycles
from certify.bounds.search.checks import refusal
from certify.bounds.search.task import Obstacle
from certify.bounds.upper.node_splitting import split_nodes
from certify.bounds.upper.quadratic import quadratic
from certify.runs.certificate import GainCertificate

SPRINGS = np.array([[[0, 1], [-1, -1.0]], [[0, 1], [-2, -1.0]]])


def lifted_gain(problem, modes):
    """The norm of the system that takes one period of these modes as a step, on a grid of frequencies."""
    system = problem.system(np.inf)
    state, outputs = np.eye(system.n, system.n + len(modes)), []
    for k, mode in enumerate(modes):
        outputs.append(problem.modes[mode].C @ state)
        state = system.A[mode] @ state
        state[:, system.n + k] += system.inputs[mode][:, 0]
    (F, G), (H, J) = (np.hsplit(each, [system.n]) for each in (state, np.vstack(outputs)))
    responses = (H @ np.linalg.solve(z * np.eye(system.n) - F, G) + J for z in np.exp(1j * np.linspace(0, np.pi, 13)))
    return max(np.linalg.norm(response, 2) for response in responses)


def ring(modes):
    return [[k + 1, (k + 1) % len(modes) + 1, mode + 1] for k, mode in enumerate(modes)]


def test_a_cycle_through_a_mode_with_an_integrator_and_a_zero_pole_has_its_gain():
    modes = [1, 1, 0, 0, 0]
    problem = Problem.from_dict(certify.load("pendulum_zeroed").to_dict() | {"edges": ring(modes)})
    result = certify.gain(problem, gap=1e-3, time_limit=1e4)
    assert result.lower == pytest.approx(0.17636, rel=1e-3)
    assert lifted_gain(problem, modes) <= result.upper <= 1.001 * result.lower


def test_a_worst_cycle_of_two_hundred_steps_is_found():
    """The feedback is sampled every 2 or every 5 steps, and each period has its own gain."""
    step = expm(0.01 * np.array([[0, 1, 0, 0], [-1, -0.25, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]]))[:3]
    A = [step[:, :3] @ [[1, 0, 0], [0, 1, 0], [-gain, -0.1, 0]] for gain in (1.0, 1.8)] + [step[:, :3]]
    edges = [[1, 2, 1], [2, 1, 3], [1, 3, 2], [3, 4, 3], [4, 5, 3], [5, 6, 3], [6, 1, 3]]
    problem = Problem(A=A, B=step[:, 3:], C=[1, 0, 0], dt=0.01, edges=edges)
    known, search = lifted_gain(problem, [0, 2] * 52 + [1, 2, 2, 2, 2] * 20), cycles(task_of(problem))
    assert known > 1.4 * max(lifted_gain(problem, [0, 2] * 9), lifted_gain(problem, [1, 2, 2, 2, 2] * 9))
    gain, witness = next(found for _ in range(4) for found in findings(search, 1) if found.gain > 0.98 * known)
    assert refusal(GainCertificate(problem, lower=0.999 * gain, witness=witness)) is None


def test_splitting_nodes_closes_most_of_the_gap_of_the_usual_lmi():
    problem, task = certify.load("furuta"), task_of("furuta")
    task.best.frozen_gain, task.best.lower_gain, task.best.gap = 1.0, 4.89, 0.2
    (storage,) = findings(split_nodes(task), 1)
    assert 4.89 < storage.gain < 5.7  # One matrix at each node gives 9.11.
    assert refusal(GainCertificate(problem, upper=storage.gain, storage=storage)) is None
    assert refusal(GainCertificate(problem, upper=4.8, storage=storage)) is not None


def test_strategies_for_a_million_samples_a_second_are_short():
    (strategies,) = findings(rollouts(task_of("fast_sampled", gamma=3.0)), 1)
    assert len(strategies.parents) < 20_000
    assert strategies.moves.durations[strategies.steps % len(strategies.moves.durations)].max() > 1e4


def test_a_graph_too_large_for_its_lmi_gets_a_common_quadratic_and_says_so(monkeypatch):
    monkeypatch.setattr("certify.numerics.lmi.on_graph.MOST_ENTRIES", 100)
    problem = Problem(A=expm(0.3 * SPRINGS), B=[0, 0.3], C=[1, 0], dt=0.3, edges=ring([0, 1, 1] * 7))
    search = quadratic(task_of(problem))
    (storage,) = findings(search, 1)
    assert len(storage) == 1
    assert refusal(GainCertificate(problem, upper=storage.gain, storage=storage)) is None
    with pytest.raises(StopIteration) as end:
        search.send(True)
    assert end.value.value is Obstacle.SIZE
    assert "size of the model" in certify.gain(problem, time_limit=1e4).headline
