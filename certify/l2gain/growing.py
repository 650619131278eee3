"""A sequence of growing graphs, each built from the dual solution of the last."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from certify.cycles.exploring import until
from certify.cycles.plant import Plant
from certify.l2gain.graphs import Design, Graph, grown, most_nodes, optimised, retuned
from certify.problem.system import System
from certify.riccati.scaling import balance

# Each graph has this fraction more nodes than the last.
GROWTH = 0.5
# The first graph tries rates between these multiples of the slowest pole and of the fastest. It tries at most
# this many, and fewer where all their matrices together would have more than this many numbers.
RATE_RANGE = (0.125, 4.0)
MOST_RATES = 7
RATE_BUDGET = 1500
# A design with no more than this many numbers in its matrices is cheap, and is retuned this many more times.
CHEAP = 200
RETUNINGS = 3


def growing_designs(plant: Plant, guess: float, deadline: float) -> Iterator[Design]:
    """Designs of growing size, or none if the first graph is infeasible. `guess` is a rough gain."""
    unit = guess or 1.0
    system = plant.system(unit)
    limit = most_nodes(system)
    first = _first(plant, system, deadline) if plant.mode_count <= limit else None
    if first is None:
        return
    # Near the limit of stability the matrices spread over many decades, which the Newton systems square.
    scaling = balance(system, first.matrices.mean(axis=0))
    system = scaling.system
    design = optimised(system, Graph(first.graph.targets, first.graph.rates / scaling.rate), deadline)
    if design is None:
        yield replace(first, gain=first.gain * unit)
    while design is not None:
        design = _settled(system, design, deadline)
        yield replace(design, gain=design.gain * unit).to_user(scaling)
        extra = min(math.ceil(GROWTH * len(design.graph)), limit - len(design.graph))
        if extra == 0:
            return
        design = optimised(system, grown(retuned(system, design, deadline), design.traffic, extra), deadline)


def _first(plant: Plant, system: System, deadline: float) -> Design | None:
    shortest, longest = plant.time_scales
    count = min(max(RATE_BUDGET // plant.A.size, 1), MOST_RATES)
    rates = np.geomspace(RATE_RANGE[0] / longest, RATE_RANGE[1] / shortest, count + 2)[1:-1]
    graphs = (Graph.of_last_mode(plant.mode_count, rate) for rate in until(deadline, rates))
    designs = filter(None, (optimised(system, graph, deadline) for graph in graphs))
    return min(designs, key=lambda design: design.gain, default=None)


def _settled(system: System, design: Design, deadline: float) -> Design:
    """A cheap design after retuning for as long as that helps."""
    for _ in range(RETUNINGS if design.matrices.size <= CHEAP else 0):
        better = optimised(system, retuned(system, design, deadline), deadline)
        if better is None or better.gain >= design.gain:
            break
        design = better
    return design
