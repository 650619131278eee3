"""The parts of the searches on graphs, each against a computation of its own."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm
from searching import findings, task_of

from certify import Problem
from certify.bounds.lower.walks import Breeder
from certify.bounds.lower.worst_cycle import exceed
from certify.bounds.search.checks import refusal
from certify.bounds.upper.curve.storage_curves import curve
from certify.bounds.upper.relaxations import interpolated, relaxed
from certify.numerics.riccati.flow import flow_of
from certify.runs.certificate import GainCertificate

SPRING = {"A": np.array([[[0, 1], [-1, -0.4]], [[0, 1], [-2, -0.4]]]), "B": [[0], [1]], "C": [[1, 0]]}


def sampled(dt):
    return Problem(A=expm(dt * SPRING["A"]), B=[[0], [dt]], C=SPRING["C"], dt=dt)


def test_a_walk_exceeds_exactly_the_prices_under_its_gain():
    system = Problem(A=[[[0.5]], [[-0.8]], [[1.5]]], B=1, C=1, dt=1).system(1.0)
    walks = [((0, 1),), ((1, 1),), ((2, 1),)]
    above = exceed(
        system, Breeder(system, np.random.default_rng(0)), walks, np.array([1.999, 2.001, 4.999, 5.001, 1e9])
    )
    assert above.sum(axis=0).tolist() == [1, 3, 5]


def test_every_walk_that_is_bred_is_closed():
    edges = [[1, 1, 1], [1, 2, 2], [2, 3, 2], [3, 3, 2], [3, 1, 1], [4, 1, 2], [2, 5, 1], [5, 5, 1]]
    system = Problem.from_dict(sampled(0.1).to_dict() | {"edges": edges}).system(1.0)
    breeder = Breeder(system, np.random.default_rng(0), circuits=True)
    graph = breeder.graph
    walks = [breeder.random() for _ in range(50)]
    for _ in range(500):
        walks += filter(None, [breeder.varied(breeder.pick(walks), breeder.pick(walks))])
    assert len(set(walks)) > 200
    for walk in walks:
        assert all(graph.ends[a] == graph.starts[b] for (a, _), (b, _) in pairwise(walk + walk[:1]))
        assert all(count == 1 or graph.loops[edge] for edge, count in walk)
    for walk in walks[::10]:
        cycle = breeder.cycle(walk)
        assert (system.graph.ends[cycle.edges] == system.graph.starts[np.roll(cycle.edges, -1)]).all()
        assert system.graph.loops[cycle.edges[cycle.durations > 1]].all()


@pytest.mark.parametrize("dt", [0.01, 0.1])
def test_the_interpolated_flow_lies_just_above_the_step(dt):
    system, P = sampled(dt).system(9.0), np.array([[3.0, 1.0], [1.0, 2.0]]) / dt
    excess = np.linalg.eigvalsh(flow_of(interpolated(system), 1.0).apply(P) - flow_of(system, 1).apply(P))
    assert -1e-10 < excess.min() <= excess.max() < dt**2


def test_a_curve_for_the_interpolated_flow_proves_the_gain_of_a_sampled_system():
    problem, lower = sampled(0.05), 3.0
    task = task_of(problem, gap=10.0)
    task.best.lower_gain = lower
    storage = findings(relaxed(curve)(task), 1)[0]
    assert (storage.rule, len(storage) > 1) == ("covers", True)
    assert refusal(GainCertificate(problem, upper=storage.gain, storage=storage)) is None
    assert refusal(GainCertificate(problem, upper=lower, storage=replace(storage, gain=lower))) is not None


def test_a_walk_too_long_for_an_array_is_not_bred():
    system = Problem(A=[np.diag([-1, -2e-14]), np.diag([-2, -3e-14])], B=[1, 1], C=[1, 1]).system(1.0)
    breeder = Breeder(system, np.random.default_rng(0))
    walks = [walk for _ in range(300) if (walk := breeder.varied(*2 * [((0, 2**60), (1, 2**61))]))]
    assert 0 < len(walks) < 300
    assert all(np.array(walk).dtype == np.int64 for walk in walks)
