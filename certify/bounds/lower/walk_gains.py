"""The gains of many closed walks at once.

A walk's gain is under γ exactly when its Riccati flow at γ can be repeated for ever without escape, and repeated
doubling decides that. So the strongest walks are found by bisection on γ, keeping those that escape.
"""

import math
from collections.abc import Generator
from itertools import compress

import numpy as np

from certify.bounds.lower.cycle import ABOVE_DIRECT
from certify.bounds.lower.walks import Walk
from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.switching import Graph
from certify.problem.system import Array, Mask, System

# A flow has settled once its transition is this small. One that does not within so many doublings counts as
# escaping.
SETTLED = 1e-6
MOST_DOUBLINGS = 70
# Gains this many times the system's γ count as infinite, and those this many times under it as zero.
GAIN_RANGE = 1e12
# Few walks are tried at several γ at once: up to this many, so that all their flows have about this many entries.
MOST_TRIALS = 15
BATCH = 1000
# The distance from the guess grows by this factor until the gain is between two trials.
GROWTH = 4.0

STACKS = ("A", "D", "Sigma")


def flow_along(systems: list[System], graph: Graph, walks: list[Walk]) -> Flow:
    """The flow over one period of each walk in the first of the `systems`, then in the second, and so on."""
    runs, places = np.unique([run for walk in walks for run in walk], axis=0, return_inverse=True)
    edges, counts = runs.T
    A, D, Sigma = (np.concatenate([getattr(each, name)[graph.modes[edges]] for each in systems]) for name in STACKS)
    held = System(A, D, Sigma, switching=systems[0].switching.arbitrary())
    parts = flow_of(held, np.tile(graph.times[edges] * counts, len(systems)))
    places = np.add.outer(len(runs) * np.arange(len(systems)), places).ravel()
    lengths = np.tile([len(walk) for walk in walks], len(systems))
    firsts = np.cumsum(lengths) - lengths
    flow = parts[places[firsts]]
    for done in range(1, lengths.max()):
        going = lengths > done
        longer = flow[going].after(parts[places[firsts[going] + done]])
        flow.F[going], flow.G[going], flow.W[going], flow.exists[going] = longer.F, longer.G, longer.W, longer.exists
    return flow


def exceed(system: System, graph: Graph, walks: list[Walk], gammas: Array) -> Mask:
    """For each of the `gammas`, which walks have a gain above it, or grow."""
    escapes = np.ones(len(gammas) * len(walks), dtype=bool)
    flow, undecided = flow_along([system.at(gamma) for gamma in gammas], graph, walks), np.arange(len(escapes))
    for _ in range(MOST_DOUBLINGS):
        settled = flow.exists & (np.abs(flow.F).max(axis=(1, 2)) < SETTLED)
        escapes[undecided[settled]] = False
        flow, undecided = flow[flow.exists & ~settled], undecided[flow.exists & ~settled]
        if not len(undecided):
            break
        flow = flow.after(flow)
    return escapes.reshape(len(gammas), -1)


def least_gain(system: System) -> float:
    """A gain that every walk is taken to exceed."""
    return max(system.gamma / GAIN_RANGE, ABOVE_DIRECT * system.direct_gain)


def strongest(
    system: System, graph: Graph, walks: list[Walk], count: int, least: float, guess: float, tolerance: float
) -> Generator[None, None, tuple[list[Walk], float]]:
    """About `count` walks with the largest gains, and a gain above `least` that they exceed, which may be infinite.

    The search starts at `guess`. With a `count` of 0 it goes on to the relative `tolerance`.
    """
    most, guess = math.inf, max(guess, least * (1 + tolerance))
    reach = math.log(min(guess / least, 2.0))  # It looks this far, in logarithms, beyond the end that it knows.
    while most > least * (1 + tolerance) and (count == 0 or len(walks) > count):
        trials = int(np.clip(BATCH // (len(walks) * system.n**2), 1, MOST_TRIALS))
        spans = np.minimum(reach * GROWTH ** np.arange(trials + 1), math.log(GAIN_RANGE))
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
        if least > GAIN_RANGE * system.gamma:
            return walks, math.inf
    return walks, float(least)
