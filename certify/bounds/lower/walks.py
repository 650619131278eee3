"""Random closed walks on the switching graph, and random changes to them: the population of `worst_cycle`.

A walk is written as *runs*, each a route and how often it is taken in a row. A *route* is an edge, or a chain of edges
with no branch. A short closed path may be made a route too. So a walk that goes 40 times round one circuit and 24 times
round another has two runs, however many steps it has, and one change stretches either.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from certify.bounds.lower.cycle import SLOWEST_RATE, Cycle, irregular
from certify.numerics.riccati.flow import hamiltonian_size
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices, System
from certify.proof.deadline import require_seconds
from certify.proof.reader.admissible import MOST_STEPS

# A walk has at most this many runs.
MOST_RUNS = 128
# Written out edge by edge, with a loop as one, it has at most this many segments beyond one for each of its edges.
MOST_SEGMENTS = 8192
# A cycle of up to this many steps gets a segment for each step.
FEW_STEPS = 1000
# A detour has up to this many random routes.
DETOUR = 4
# A change multiplies lengths by a factor whose logarithm has a spread in this range.
SPREADS = (2e-3, 1.0)
# A random walk misses its resonance by about this fraction.
DETUNING = 0.05
# The chance that a period is taken once rather than several times.
ONCE = 0.7
# Durations are whole multiples of this fraction of the dwell time or of the fastest time constant.
RESOLUTION = 1e-3
# Runs are longer than the dwell time by this factor, so that rounding leaves them allowed.
DWELL_MARGIN = 1 + 1e-10
# The most circuits that are made routes.
MOST_CIRCUITS = 200
# The most edges of such a circuit.
LONGEST_CIRCUIT = 200
# The shortest ways to this many goals are remembered.
REMEMBERED = 128

# A route, and how often it is taken in a row. Only a closed route is taken more than once.
Run = tuple[int, int]
Walk = tuple[Run, ...]

# The kinds of change, each as often as it is listed.
MUTATIONS = ("period", "shares", "lengths", "join", "detour", "detour")


class Breeder:
    """Random closed walks on the time scales of a system, and random changes to them.

    The edges of `graph` are the routes, and route r is the path ``routes[r]`` in the graph `given`. Under arbitrary
    switching the walks can be kept to some `modes`. With `circuits`, some shortest closed paths are routes.
    """

    def __init__(
        self, system: System, rng: np.random.Generator, modes: Indices | None = None, *, circuits: bool = False
    ) -> None:
        self.system, self.rng, poles = system, rng, system.exponents.ravel()
        instant = RESOLUTION * min(system.switching.least_run or math.inf, 1 / (hamiltonian_size(system).max() or 1.0))
        self.given = system.switching.rescaled(DWELL_MARGIN).graph(system.mode_count).with_instant(instant)
        self._take([(edge,) for edge in range(len(self.given))] if self.given.by_modes else _chains(self.given), modes)
        if circuits and not self.given.by_modes:
            self._take(self.routes + self._circuits(), modes)
        self.half_periods = np.pi / poles.imag[poles.imag > 0]
        slowest = 1 / MOST_STEPS if system.time.discrete else SLOWEST_RATE
        self.time_scales = np.append(1 / np.abs(poles[np.abs(poles) > slowest]), self.given.times.max())

    def _take(self, routes: list[tuple[int, ...]], usable: Indices | None) -> None:
        given, self.routes = self.given, routes
        firsts, lasts = (np.array([route[k] for route in routes], np.int64) for k in (0, -1))
        self.sizes = np.array([len(route) for route in routes], np.int64)
        starts, ends, times = given.starts[firsts], given.ends[lasts], given.times[firsts] * self.sizes
        self.graph = Graph(starts, ends, given.modes[firsts], times, given.drifts[firsts], given.by_modes)
        self.usable = np.arange(len(routes)) if usable is None else usable
        self._starts, self._ends, self._times = starts.tolist(), ends.tolist(), times.tolist()
        self._closed = (starts == ends).tolist()
        self._leaving: dict[int, list[int]] = {}
        for route in self.usable.tolist():
            self._leaving.setdefault(self._starts[route], []).append(route)
        backward = csr_array((np.ones(len(routes)), (ends, starts)), shape=(given.node_count,) * 2)
        # For each node, the next one on a shortest way to a goal.
        self._toward = lru_cache(REMEMBERED)(lambda goal: breadth_first_order(backward, goal)[1])

    def _circuits(self) -> list[tuple[int, ...]]:
        """Some routes that are not closed, each with a shortest way back."""
        found = []
        for first in self.rng.permutation(np.flatnonzero(~self.graph.loops))[:MOST_CIRCUITS].tolist():
            path, goal = [first], self._starts[first]
            while self._ends[path[-1]] != goal and len(path) < LONGEST_CIRCUIT:
                path.append(self._next(self._ends[path[-1]], goal))
            if self._ends[path[-1]] == goal and self.sizes[path].sum() <= LONGEST_CIRCUIT:
                found.append(tuple(chain.from_iterable(self.routes[route] for route in path)))
        return found

    def loops(self) -> list[Walk]:
        """The walks of one closed route."""
        return [((route, 1),) for route in self.usable.tolist() if self._closed[route]]

    def cycle(self, walk: Walk) -> Cycle:
        """The signal of a walk."""
        if not self.system.graph.single_steps:
            edges, counts = np.array(walk).T
            return Cycle(self.given.modes[edges], self.given.times[edges] * counts).merged()
        return self._steps(walk)

    def _steps(self, runs: Iterable[Run]) -> Cycle:
        pairs: list[Run] = []
        for route, count in runs:
            path = self.routes[route]
            pairs += [(path[0], count)] if len(path) == 1 else [(edge, 1) for edge in path] * count
        edges, counts = np.array(pairs).T
        cycle = Cycle(self.given.modes[edges], counts.astype(float), edges=edges)
        return cycle.split(counts) if cycle.period <= FEW_STEPS else cycle

    def toured(self, cycle: Cycle, share: float, rounds: int) -> Cycle:
        """Some `rounds` through the other modes, for about this `share` of the cycle's period, and then the cycle.

        A round on a graph is a random closed walk. It cannot be made short, so there a large share stands for none.
        """
        if self.given.can_mix:
            modes = np.tile(np.arange(self.system.mode_count), rounds)
            durations = share * cycle.period * (1.5 + irregular(len(modes))) / len(modes)
            return Cycle(np.append(modes, cycle.modes), np.append(durations, cycle.durations))
        if share > 1 / 8:
            return cycle
        node = int(cycle.modes[-1] if cycle.edges is None else self.given.ends[cycle.edges[-1]])
        runs = [run for _ in range(rounds) for run in self.detour(node, node, share * cycle.period)]
        if cycle.edges is not None:
            tour = self._steps(runs)
            edges = np.append(np.asarray(tour.edges), cycle.edges)
            return Cycle(self.given.modes[edges], np.append(tour.durations, cycle.durations), edges=edges)
        edges, counts = np.array(runs).T
        durations = np.append(self.given.times[edges] * counts, cycle.durations)
        return Cycle(np.append(self.given.modes[edges], cycle.modes), durations)

    def random(self) -> Walk:
        """A closed walk. Half of them last whole half periods of some pole, as a parametric resonance does."""
        node = self._starts[self.pick(self.usable)]
        runs = self.detour(node, node, self.pick(self.time_scales))
        if len(self.half_periods) and self.rng.integers(2):
            half, fixed = self.pick(self.half_periods), self._time(runs, closed=False)
            halves = fixed // half + self.rng.geometric(ONCE)
            period = half * halves * math.exp(DETUNING * self.rng.normal())
            runs = self._stretched(runs, (period - fixed) / (self._time(runs, closed=True) or 1.0))
        return self._tidied(runs)

    def varied(self, walk: Walk, other: Walk) -> Walk:
        """The walk with other lengths, with a part replaced, or followed by the `other`."""
        rng, starts, cut = self.rng, self._starts, int(self.rng.integers(len(walk)))
        runs, kind = list(walk[cut:] + walk[:cut]), self.pick(MUTATIONS)
        node, spread = starts[runs[0][0]], SPREADS[0] * (SPREADS[1] / SPREADS[0]) ** rng.random()
        if kind in ("period", "shares", "lengths") and (held := self._time(runs, closed=True)):
            factors = np.exp(spread * rng.normal(size=1 if kind == "period" else len(runs)))
            if kind == "shares":
                factors *= held / (self._time(self._stretched(runs, factors), closed=True) or held)
            return self._tidied(self._stretched(runs, factors))
        if kind == "join" and (shared := [k for k, (route, _) in enumerate(other) if starts[route] == node]):
            cut = self.pick(shared)
            return self._tidied([*runs, *other[cut:], *other[:cut]])
        runs *= int(rng.geometric(ONCE))
        route, count = runs[-1]
        if count > 1 and rng.integers(2):
            part = int(rng.integers(1, count))
            runs = [(route, part), *runs[:-1], (route, count - part)]
        kept = runs[int(rng.integers(min(DETOUR - 1, len(runs)))) :]
        time = spread * max(self._time(walk, closed=True) / len(walk), self.pick(self.time_scales))
        return self._tidied(self.detour(node, starts[kept[0][0]], time) + kept)

    def pick(self, items: Sequence[Any] | NDArray[Any]) -> Any:
        return items[int(self.rng.integers(len(items)))]

    def detour(self, node: int, goal: int, time: float) -> list[Run]:
        """A few random routes, and then a shortest way to the `goal`. A closed route is taken for about this `time`."""
        require_seconds()
        runs, left = list[Run](), self.rng.integers(1, DETOUR + 1)
        while left > 0 or node != goal:
            route = self.pick(self._leaving[node]) if left > 0 else self._next(node, goal)
            node, left = self._ends[route], left - 1
            if not self._closed[route]:
                runs.append((route, 1))
                # The new node's loop follows. Circuits are too many for that, and are only met at random.
                route = self.pick([r for r in self._leaving[node] if self._closed[r] and self.sizes[r] == 1] or [route])
            if self._closed[route]:
                runs.append((route, math.ceil(time * self.rng.exponential() / self._times[route])))
        return runs

    def _next(self, node: int, goal: int) -> int:
        nearer = self._toward(goal)[node]
        return int(self.pick([route for route in self._leaving[node] if self._ends[route] == nearer]))

    def _time(self, runs: Iterable[Run], closed: bool) -> float:
        return sum(count * self._times[route] for route, count in runs if self._closed[route] == closed)

    def _stretched(self, runs: list[Run], factors: Array | float) -> list[Run]:
        """The runs with their closed routes taken `factors` times as often, rounded at random."""
        counts = (np.array([count for _, count in runs], float) * factors + self.rng.random(len(runs))).tolist()
        return [(r, int(count) if self._closed[r] else 1) for (r, _), count in zip(runs, counts, strict=True)]

    def _tidied(self, runs: list[Run]) -> Walk:
        """One form for all the ways to write a periodic walk. It is empty if the walk is, or is too long."""
        groups = groupby((run for run in runs if run[1] > 0), key=lambda run: run[0])
        runs = [(route, sum(count for _, count in group)) for route, group in groups]
        if len(runs) > 1 and runs[0][0] == runs[-1][0]:
            runs = [(runs[0][0], runs[0][1] + runs[-1][1]), *runs[1:-1]]
        if len(runs) == 1:
            return ((runs[0][0], 1),)
        most = MOST_STEPS if self.system.time.discrete else 2**62  # The counts must fit in an array.
        if not 0 < len(runs) <= MOST_RUNS or sum(count for _, count in runs) > most:
            return ()
        sizes = [len(self.routes[route]) for route, _ in runs]
        segments = sum(size * count if size > 1 else 1 for size, (_, count) in zip(sizes, runs, strict=True))
        if segments > MOST_SEGMENTS + sum(len(self.routes[route]) for route in dict(runs)):
            return ()
        least = min(runs)
        turns = [tuple(runs[k:] + runs[:k]) for k, run in enumerate(runs) if run == least]
        return min(turns)[: len(runs) // turns.count(turns[0])]


def _chains(graph: Graph) -> list[tuple[int, ...]]:
    """The edges that lie on closed walks, joined wherever a node has one such edge in and one out."""
    count = graph.node_count
    linked = csr_array((np.ones(len(graph)), (graph.starts, graph.ends)), shape=(count, count))
    parts = connected_components(linked, connection="strong")[1]
    cyclic = np.flatnonzero(parts[graph.starts] == parts[graph.ends])
    starts, onward = graph.starts[cyclic], np.full(count, -1)
    onward[starts] = cyclic
    onward[(np.bincount(starts, minlength=count) != 1) | (np.bincount(graph.ends[cyclic], minlength=count) != 1)] = -1
    firsts = np.unique(parts, return_index=True)[1]
    onward[firsts[np.bincount(parts, onward < 0) == 0]] = -1  # A ring starts at its first node.
    following, chains = onward[graph.ends].tolist(), []
    for edge in cyclic[onward[starts] < 0].tolist():
        path = [edge]
        while following[path[-1]] >= 0:
            path.append(following[path[-1]])
        chains.append(tuple(path))
    return chains
