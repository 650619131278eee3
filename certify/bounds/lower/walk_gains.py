"""The gains of many closed walks at once.

A walk's gain is under γ exactly when its Riccati flow at γ can be repeated for ever without escape, and repeated
doubling decides that. So the strongest walks are found by bisection on γ, keeping those that escape.
"""

import math
from collections.abc import Generator
from itertools import compress

import numpy as np

from certify.bounds.lower.walks import Walk
from certify.numerics.riccati.flow import Flow, flow_of
from certify.numerics.riccati.graph import FlowGraph
from certify.problem.system import Array, Mask, System
from certify.settings import TASK, WALKS

STACKS = ("A", "D", "Sigma")


def flow_along(systems: list[System], graph: FlowGraph, walks: list[Walk]) -> Flow:
    """The flow over one period of each walk in the first of the `systems`, then in the second, and so on."""
    runs, places = np.unique([run for walk in walks for run in walk], axis=0, return_inverse=True)
    edges, counts = runs.T
    A, D, Sigma = (np.concatenate([getattr(each, name)[graph.modes[edges]] for each in systems]) for name in STACKS)
    parts = flow_of(System(A, D, Sigma, dt=systems[0].dt), np.tile(graph.times[edges] * counts, len(systems)))
    places = np.add.outer(len(runs) * np.arange(len(systems)), places).ravel()
    lengths = np.tile([len(walk) for walk in walks], len(systems))
    firsts = np.cumsum(lengths) - lengths
    flow = parts[places[firsts]]
    for done in range(1, lengths.max()):
        going = lengths > done
        longer = flow[going].after(parts[places[firsts[going] + done]])
        flow.F[going], flow.G[going], flow.W[going], flow.exists[going] = longer.F, longer.G, longer.W, longer.exists
    return flow


def exceed(system: System, graph: FlowGraph, walks: list[Walk], gammas: Array) -> Mask:
    """For each of the `gammas`, which walks have a gain above it, or grow."""
    escapes = np.ones(len(gammas) * len(walks), dtype=bool)
    flow, undecided = flow_along([system.at(gamma) for gamma in gammas], graph, walks), np.arange(len(escapes))
    for _ in range(WALKS.most_doublings):
        settled = flow.exists & (np.abs(flow.F).max(axis=(1, 2)) < WALKS.settled)
        escapes[undecided[settled]] = False
        flow, undecided = flow[flow.exists & ~settled], undecided[flow.exists & ~settled]
        if not len(undecided):
            break
        flow = flow.after(flow)
    return escapes.reshape(len(gammas), -1)


def least_gain(system: System) -> float:
    """A gain that every walk is taken to exceed."""
    return max(system.gamma / WALKS.gain_range, TASK.above_direct * system.direct_gain)


def strongest(
    system: System, graph: FlowGraph, walks: list[Walk], count: int, least: float, guess: float, tolerance: float
) -> Generator[None, None, tuple[list[Walk], float]]:
    """About `count` walks with the largest gains, and a gain above `least` that they exceed, which may be infinite.

    The search starts at `guess`. With a `count` of 0 it goes on to the relative `tolerance`.
    """
    most, guess = math.inf, max(guess, least * (1 + tolerance))
    reach = math.log(min(guess / least, 2.0))  # It looks this far, in logarithms, beyond the end that it knows.
    while most > least * (1 + tolerance) and (count == 0 or len(walks) > count):
        trials = int(np.clip(WALKS.batch // (len(walks) * system.n**2), 1, WALKS.most_trials))
        spans = np.minimum(reach * WALKS.growth ** np.arange(trials + 1), math.log(WALKS.gain_range))
        if most == math.inf:
            gammas = max(guess, least * math.exp(reach)) * np.exp(spans[:-1] - reach)
        else:
            gammas = np.geomspace(max(least, most / math.exp(spans[-1])), most, trials + 2)[1:-1]
        above, reach = exceed(system, graph, walks, gammas), spans[-1]
        yield None
        passed = int(np.cumprod(above.sum(axis=1) >= max(count // 2, 1)).sum())
        most = gammas[passed] if passed < trials else most
        if passed:
            walks, least = list(compress(walks, above[passed - 1])), gammas[passed - 1]
        if least > WALKS.gain_range * system.gamma:
            return walks, math.inf
    return walks, float(least)
