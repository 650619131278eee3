"""Lower bounds from policy iteration along trajectories, with the search running alone."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are
from searching import findings, task_of

from certify import Problem
from certify.bounds.lower.rollouts import rollouts

A = np.array([[[0.1, 0.5], [0, 0.1]], [[0.1, 0], [0.5, 0.1]]])
B, C, GAMMA = np.array([[1.0], [0.5]]), np.array([[1.0, 0.2]]), 4.0
STATES = np.array([[1.0, 0], [0, 1], [1, -2]])


def values(matrices):
    return np.einsum("pa,kab,pb->pk", STATES, np.asarray(matrices), STATES).max(axis=1)


def lower_bounds(**problem):
    task = task_of(Problem(B=B, C=C, gamma=GAMMA, **problem), GAMMA, gap=1e-4, points=STATES)
    best = findings(rollouts(task))[-1]
    return values(task.system.coordinates.to_user(best.matrices(best.moves.flows(task.system))))


def payoff_of(modes):
    P = np.zeros((2, 2))
    for F in A[list(modes[::-1])]:
        P = C.T @ C + F.T @ (P + P @ B @ B.T @ P / (GAMMA**2 - B.T @ P @ B)) @ F
    return P


def test_one_mode_reaches_its_riccati_solution_from_below():
    exact = values([solve_discrete_are(A[0], B, C.T @ C, -(GAMMA**2))])
    found = lower_bounds(A=A[0], dt=1)
    assert found == pytest.approx(exact, rel=1e-5)
    assert (found <= exact * (1 + 1e-12)).all()


def test_switching_earns_what_the_best_of_all_sequences_does():
    best = values([payoff_of(modes) for modes in product(range(2), repeat=9)])
    assert (best > 1.02 * values([payoff_of([mode] * 9) for mode in range(2)])).any()
    assert lower_bounds(A=A, dt=1) == pytest.approx(best, rel=1e-3)


def test_only_the_graphs_edges_are_taken():
    alternating = values([payoff_of([0, 1] * 10), payoff_of([1, 0] * 10)])
    assert lower_bounds(A=A, dt=1, edges=[[1, 2, 1], [2, 1, 2]]) == pytest.approx(alternating, rel=1e-5)


def test_a_dwell_time_longer_than_the_transient_leaves_one_switch():
    """The first mode may be left at any time. The second then lasts until the state has died out."""
    modes, earned = 4 * A - 3 * np.eye(2), []
    for first, second in modes, modes[::-1]:
        P = solve_continuous_are(second, B, C.T @ C, -(GAMMA**2))
        hamiltonian = np.block([[-first, -B @ B.T / GAMMA**2], [C.T @ C, first.T]])
        for time in np.linspace(0, 3, 300):
            X, Y = np.split(expm(time * hamiltonian) @ np.vstack([np.eye(2), P]), 2)
            earned.append(Y @ np.linalg.inv(X))
    best = values(earned)
    assert (best > 1.02 * values(earned[::300])).any()
    assert lower_bounds(A=modes, dwell=20) == pytest.approx(best, rel=1e-3)
