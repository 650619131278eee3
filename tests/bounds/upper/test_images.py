"""Closing a set of matrices under the Riccati steps of a system in discrete time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from certify import Problem
from certify.bounds.upper.images import Hull, ImageClosure, Member

A = np.array([[[0.5, 0.6], [0, 0.3]], [[0.3, 0], [-0.6, 0.5]]])
B, C, GAMMA = np.array([[1.0], [0.5]]), np.array([[1.0, 1.0]]), 12.0


def closure_of(A, slack=0.01, gamma=GAMMA, **switching):
    system = Problem(A=A, B=B, C=C, gamma=gamma, dt=1, **switching).system()
    nodes = np.arange(system.graph.node_count)
    return ImageClosure(system, replace(system, D=system.D + slack * np.eye(2)), np.zeros((len(nodes), 2, 2)), nodes)


def closes(closure, most=500):
    run = closure.run(most)
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def step_back(A, P):
    """The matrix of ``max_w |Cx|² − γ²w² + (Ax + Bw)'P(Ax + Bw)``."""
    return C.T @ C + A.T @ (P + P @ B @ B.T @ P / (GAMMA**2 - B.T @ P @ B)) @ A


def test_a_cover_exists_only_under_the_convex_hull():
    hull = Hull(2)
    for diagonal in [2.0, 0.0], [0.0, 2.0]:
        hull.add(Member(np.diag(diagonal), 0))
    cover = hull.cover(0.9 * np.eye(2), 0.05)
    assert np.linalg.eigvalsh(sum(w * member.Q for member, w in cover.items()) / sum(cover.values()))[0] > 0.95
    assert hull.cover(0.9 * np.eye(2), 0.11) is None


def test_one_mode_closes_just_above_its_riccati_solution():
    closure = closure_of(A[0], slack=1e-4)
    assert closes(closure)
    largest = max((member.Q for member in closure.members), key=np.trace)
    excess = np.linalg.eigvalsh(largest - solve_discrete_are(A[0], B, C.T @ C, -(GAMMA**2)))
    assert 0 < excess[0] < excess[1] < 1e-3


@pytest.mark.parametrize("switching", [{}, {"edges": [[1, 1, 1], [1, 2, 2], [2, 1, 1]]}])
def test_each_image_lies_under_its_cover_at_the_right_node(switching):
    closure = closure_of(A, **switching)
    assert closes(closure)
    graph = closure.system.graph
    assert len(closure.storage()) == len(closure.members) > 2
    for member in closure.members:
        assert sorted(member.covers) == np.flatnonzero(graph.ends == member.node).tolist()
        for edge, cover in member.covers.items():
            assert all(w > 0 and used.node == graph.starts[edge] and used.position >= 0 for used, w in cover.items())
            mean = sum(w * used.Q for used, w in cover.items()) / sum(cover.values())
            assert np.linalg.eigvalsh(mean - step_back(A[graph.modes[edge]], member.Q))[0] > 0


def test_a_closure_that_was_stopped_goes_on_to_the_same_set():
    whole, stopped = closure_of(A), closure_of(A)
    assert (closes(whole), closes(stopped, most=2), stopped.escape, closes(stopped)) == (True, False, None, True)
    np.testing.assert_array_equal(stopped.storage().matrices, whole.storage().matrices)


def test_an_escape_names_the_switching_that_led_to_it():
    closure = closure_of([0.1 * np.eye(2), 1.5 * np.eye(2)])
    assert not closes(closure)
    assert closure.escape is not None
    *growing, _ = closure.walk().modes.tolist()  # In the last step, to the zero matrix, both modes pay the same.
    assert set(growing) == {1}
