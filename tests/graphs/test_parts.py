"""The parts of the searches on graphs, each against a computation of its own."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

from certify import Problem
from certify.lower.walk_gains import exceed
from certify.lower.walks import Breeder
from certify.riccati.flow import flow_of
from certify.riccati.graph import FlowGraph
from certify.upper.relaxations import interpolated

SPRING = {"A": np.array([[[0, 1], [-1, -0.4]], [[0, 1], [-2, -0.4]]]), "B": [[0], [1]], "C": [[1, 0]]}


def sampled(dt):
    return Problem(A=expm(dt * SPRING["A"]), B=[[0], [dt]], C=SPRING["C"], dt=dt)


def test_a_walk_exceeds_exactly_the_prices_under_its_gain():
    system = Problem(A=[[[0.5]], [[-0.8]], [[1.5]]], B=1, C=1, dt=1).system(1.0)
    walks = [((0, 1),), ((1, 1),), ((2, 1),)]
    above = exceed(system, FlowGraph.of(system), walks, np.array([1.999, 2.001, 4.999, 5.001, 1e9]))
    assert above.sum(axis=0).tolist() == [1, 3, 5]


def test_every_walk_that_is_bred_is_closed():
    edges = [[1, 1, 1], [1, 2, 2], [2, 3, 2], [3, 3, 2], [3, 1, 1], [4, 1, 2], [2, 5, 1], [5, 5, 1]]
    system = Problem.from_dict(sampled(0.1).to_dict() | {"edges": edges}).system(1.0)
    graph = FlowGraph.of(system)
    breeder = Breeder(system, np.random.default_rng(0))
    walks = [breeder.random() for _ in range(50)]
    for _ in range(500):
        walks += filter(None, [breeder.varied(breeder.pick(walks), breeder.pick(walks))])
    assert len(set(walks)) > 200
    for walk in walks:
        assert all(graph.ends[a] == graph.starts[b] for (a, _), (b, _) in pairwise(walk + walk[:1]))
        assert all(count == 1 or graph.loops[edge] for edge, count in walk)


@pytest.mark.parametrize("dt", [0.01, 0.1])
def test_the_interpolated_flow_lies_just_above_the_step(dt):
    system, P = sampled(dt).system(9.0), np.array([[3.0, 1.0], [1.0, 2.0]]) / dt
    excess = np.linalg.eigvalsh(flow_of(interpolated(system), 1.0).apply(P) - flow_of(system, 1).apply(P))
    assert -1e-10 < excess.min() <= excess.max() < dt**2
