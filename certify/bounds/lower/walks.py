"""Random closed walks on a graph of flows, and random changes to them."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from certify.bounds.lower.cycle import SLOWEST_RATE, Cycle, irregular
from certify.numerics.riccati.flow import hamiltonian_size
from certify.problem.system import Array, Indices, System

# A walk has at most this many runs, and in discrete time this many steps. A detour has up to this many random
# edges.
MOST_RUNS = 128
MOST_STEPS = 8192
DETOUR = 4
# A change multiplies lengths by a factor whose logarithm has a spread in this range.
SPREADS = (2e-3, 1.0)
# A random walk misses its resonance by about this fraction.
DETUNING = 0.05
# The chance that a period is taken once rather than several times.
ONCE = 0.7
# Durations are whole multiples of this part of the dwell time or of the fastest time constant.
RESOLUTION = 1e-3
# Runs are longer than the dwell time by this factor, so that rounding leaves them allowed.
DWELL_MARGIN = 1 + 1e-10

# An edge, and how often it is taken in a row. Only a loop is taken more than once.
Run = tuple[int, int]
Walk = tuple[Run, ...]

# The kinds of change, each as often as it is listed.
MUTATIONS = ("period", "shares", "lengths", "join", "detour", "detour")


class Breeder:
    """Random closed walks on the time scales of a system, and random changes to them.

    Under arbitrary switching the walks can be kept to some `modes`.
    """

    def __init__(self, system: System, rng: np.random.Generator, modes: Indices | None = None) -> None:
        self.system, self.rng, poles = system, rng, system.exponents.ravel()
        instant = RESOLUTION * min(system.switching.least_run or math.inf, 1 / (hamiltonian_size(system).max() or 1.0))
        self.graph = graph = system.switching.rescaled(DWELL_MARGIN).graph(system.mode_count).with_instant(instant)
        linked = np.zeros((graph.node_count,) * 2)
        linked[graph.starts, graph.ends] = 1
        self.distances = shortest_path(linked, unweighted=True)
        # Only an edge within a strongly connected part lies on a closed walk.
        self.cyclic = np.flatnonzero(np.isfinite(self.distances[graph.ends, graph.starts])) if modes is None else modes
        self.leaving = [self.cyclic[graph.starts[self.cyclic] == node].tolist() for node in range(graph.node_count)]
        self.half_periods = np.pi / poles.imag[poles.imag > 0]
        self.time_scales = np.append(1 / np.abs(poles[np.abs(poles) > SLOWEST_RATE]), graph.times.max())

    def loops(self) -> list[Walk]:
        return [((int(edge), 1),) for edge in self.cyclic if self.graph.loops[edge]]

    def cycle(self, walk: Walk) -> Cycle:
        graph, (edges, counts) = self.graph, np.array(walk).T
        if self.graph.single_steps:
            return Cycle(graph.modes[edges].repeat(counts), np.ones(counts.sum()), edges=edges.repeat(counts))
        return Cycle(graph.modes[edges], graph.times[edges] * counts).merged()

    def toured(self, cycle: Cycle, share: float, rounds: int) -> Cycle:
        """So many rounds through the other modes, for about this `share` of the cycle's period, and then the cycle.

        A round on a graph is a random closed walk. It cannot be made short, so there a large share stands for none.
        """
        if self.graph.can_mix:
            modes = np.tile(np.arange(self.system.mode_count), rounds)
            durations = share * cycle.period * (1.5 + irregular(len(modes))) / len(modes)
            return Cycle(np.append(modes, cycle.modes), np.append(durations, cycle.durations))
        if share > 1 / 8:
            return cycle
        node = cycle.modes[-1] if cycle.edges is None else self.graph.ends[cycle.edges[-1]]
        edges, counts = np.array(
            [run for _ in range(rounds) for run in self.detour(node, node, share * cycle.period)]
        ).T
        if cycle.edges is not None:
            edges = np.append(edges.repeat(counts), cycle.edges)
            return Cycle(self.graph.modes[edges], np.ones(len(edges)), edges=edges)
        durations = np.append(self.graph.times[edges] * counts, cycle.durations)
        return Cycle(np.append(self.graph.modes[edges], cycle.modes), durations)

    def random(self) -> Walk:
        """A closed walk. Half of them last whole half periods of some pole, as a parametric resonance does."""
        node = self.graph.starts[self.pick(self.cyclic)]
        runs = self.detour(node, node, self.pick(self.time_scales))
        if len(self.half_periods) and self.rng.integers(2):
            half, fixed = self.pick(self.half_periods), self._time(runs, loops=False)
            halves = fixed // half + self.rng.geometric(ONCE)
            period = half * halves * math.exp(DETUNING * self.rng.normal())
            runs = self._stretched(runs, (period - fixed) / (self._time(runs, loops=True) or 1.0))
        return self._tidied(runs)

    def varied(self, walk: Walk, other: Walk) -> Walk:
        """The walk with other lengths, with a part replaced, or followed by the `other`."""
        rng, graph, cut = self.rng, self.graph, int(self.rng.integers(len(walk)))
        runs, kind = list(walk[cut:] + walk[:cut]), self.pick(MUTATIONS)
        node, spread = graph.starts[runs[0][0]], math.exp(rng.uniform(*np.log(SPREADS)))
        if kind in ("period", "shares", "lengths") and (held := self._time(runs, loops=True)):
            factors = np.exp(spread * rng.normal(size=1 if kind == "period" else len(runs)))
            if kind == "shares":
                factors *= held / (self._time(self._stretched(runs, factors), loops=True) or held)
            return self._tidied(self._stretched(runs, factors))
        if kind == "join" and (shared := [k for k, (edge, _) in enumerate(other) if graph.starts[edge] == node]):
            cut = self.pick(shared)
            return self._tidied([*runs, *other[cut:], *other[:cut]])
        runs *= int(rng.geometric(ONCE))
        edge, count = runs[-1]
        if count > 1 and rng.integers(2):
            part = int(rng.integers(1, count))
            runs = [(edge, part), *runs[:-1], (edge, count - part)]
        kept = runs[int(rng.integers(min(DETOUR - 1, len(runs)))) :]
        time = spread * max(self._time(walk, loops=True) / len(walk), self.pick(self.time_scales))
        return self._tidied(self.detour(node, graph.starts[kept[0][0]], time) + kept)

    def pick(self, items: Sequence[Any] | NDArray[Any]) -> Any:
        return items[int(self.rng.integers(len(items)))]

    def detour(self, node: int, goal: int, time: float) -> list[Run]:
        """A few random edges, and then the shortest way to the `goal`. A loop is taken for about this `time`."""
        graph, runs, left = self.graph, list[Run](), self.rng.integers(1, DETOUR + 1)
        while left > 0 or node != goal:
            options = self.leaving[node]
            if left <= 0:
                options = [e for e in options if self.distances[graph.ends[e], goal] < self.distances[node, goal]]
            edge = self.pick(options)
            node, left = graph.ends[edge], left - 1
            if not graph.loops[edge]:
                runs.append((edge, 1))
                edge = self.pick([e for e in self.leaving[node] if graph.loops[e]] or [edge])
            if graph.loops[edge]:
                runs.append((edge, math.ceil(time * self.rng.exponential() / graph.times[edge])))
        return runs

    def _time(self, runs: Iterable[Run], loops: bool) -> float:
        return sum(count * self.graph.times[edge] for edge, count in runs if self.graph.loops[edge] == loops)

    def _stretched(self, runs: list[Run], factors: Array | float) -> list[Run]:
        """The runs with their loops taken `factors` times as often, rounded at random."""
        counts = (np.array([count for _, count in runs]) * factors + self.rng.random(len(runs))).tolist()
        return [(e, int(count) if self.graph.loops[e] else 1) for (e, _), count in zip(runs, counts, strict=True)]

    def _tidied(self, runs: list[Run]) -> Walk:
        """One form for all the ways to write a periodic signal. It is empty if the walk is, or is too long."""
        groups = groupby((run for run in runs if run[1] > 0), key=lambda run: run[0])
        runs = [(int(edge), sum(count for _, count in group)) for edge, group in groups]
        if len(runs) > 1 and runs[0][0] == runs[-1][0]:
            runs = [(runs[0][0], runs[0][1] + runs[-1][1]), *runs[1:-1]]
        if len(runs) == 1:
            return ((runs[0][0], 1),)
        most = MOST_STEPS if self.graph.single_steps else 2**62  # The counts must fit in an array.
        if not 0 < len(runs) <= MOST_RUNS or sum(count for _, count in runs) > most:
            return ()
        turns = [tuple(runs[k:] + runs[:k]) for k in range(len(runs))]
        return min(turns)[: len(set(turns))]
