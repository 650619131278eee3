"""Lower bounds on V for many states, which are cheap to find and to check: one Riccati equation for each mode that is
held for ever, and in discrete time one long signal from each node.
"""

from typing import NamedTuple

import numpy as np

from certify.bounds.search.task import Search, Task
from certify.numerics.riccati.dominating import cayley_shift, forms_of, riccati_pair
from certify.numerics.riccati.flow import riccati_step
from certify.numerics.riccati.stationary import ROOM_FRACTIONS, USUAL_MARGIN, graded, stabilising, with_margin
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import Payoffs

# With its diagonal scaled to one, a lower bound whose least eigenvalue is under this gets a floor. Margins would
# otherwise set the gap.
FAINT = 1e-5
# After this fraction of the time limit, the modes that are left are passed over.
TIME_SHARE = 0.3
# A long signal ends when a step adds less than this fraction of the gap asked to the trace of its payoff.
SETTLED = 0.01
# It has at most this many steps.
MOST_STEPS = 200
# The most numbers in the matrices of all its steps, at all the nodes.
MOST_NUMBERS = 2e7


def held_modes(task: Task) -> Search:
    """The payoffs of the modes that can go on for ever, if each of them has a finite one."""
    given, graph = task.given, task.given.graph
    if task.best.lower is not None and task.best.strategies is None:  # The run goes on from an earlier one.
        task.floor = floor_for(task.best.lower.mean(axis=0))
    if given.lifted or not graph.lasting_modes or task.best.lower is not None:
        return None
    yield "a Riccati equation for each mode"
    matrices: list[Array] = []
    lyapunov, times = [], np.zeros((len(graph.lasting_modes), given.mode_count))
    for k, mode in enumerate(graph.lasting_modes):
        if matrices and task.clock.elapsed > TIME_SHARE * task.clock.limit:
            break
        try:
            system = graded(given.only(np.array([mode])))
        except np.linalg.LinAlgError:  # The mode is not stable.
            return None
        shift = cayley_shift(given.poles[mode], given.time)
        start = riccati_pair(forms_of(system.at(given.gamma))[0], shift)
        rough = yield from stabilising(system, given.gamma, start and start[0])
        if rough is None:
            return None
        for share in ROOM_FRACTIONS:
            if lower := (yield from with_margin(rough, rough.affordable(USUAL_MARGIN * rough.term_sizes, share), -1)):
                break
        else:
            return None
        matrices.append(system.coordinates.to_user(lower.Q))
        lyapunov.append(system.coordinates.to_user(lower.loop.solve(np.diag(lower.term_sizes))))
        times[k, mode] = 1 / lower.loop.decay
    task.floor, own = floor_for(np.mean(matrices, axis=0)), np.arange(len(matrices))
    loops = [graph.labels[graph.loops & (graph.modes == mode)][0] for mode in graph.lasting_modes]
    steps, durations = (np.array(loops)[own], None) if given.time.discrete else (own, times[own])
    yield Payoffs(np.array(matrices), own, steps, durations, np.array(lyapunov))
    return None


def floor_for(shape: Array) -> float:
    """The task's floor for a lower bound like `shape`: none if that is clearly definite, and otherwise its size."""
    units = np.sqrt(np.abs(shape.diagonal()))
    if units.min() > 0 and np.linalg.eigvalsh(shape / np.outer(units, units))[0] > FAINT:
        return 0.0
    values = np.linalg.eigvalsh(shape)
    return float(max(values[-1], -2 * values[0])) or 1.0


class Signals(NamedTuple):
    """A tree of signals in discrete time. Signal k takes ``edges[k]``, then is ``parents[k]``, or stops at −1."""

    system: System
    margin: float  # which each step gives up, times the identity
    matrices: list[Array]
    parents: list[int]
    edges: list[int]

    def payoff(self, edge: int, parent: int) -> Array:
        """The payoff of the signal that takes `edge` first. Raises `LinAlgError` if it is infinite."""
        after = self.matrices[parent] if parent >= 0 else np.zeros_like(self.system.A[0])
        return riccati_step(self.system, self.system.graph.modes[edge], after)[0] - self.margin * np.eye(len(after))

    def add(self, edge: int, parent: int, payoff: Array | None = None) -> int:
        """Append that signal, and give its number."""
        self.matrices.append(self.payoff(edge, parent) if payoff is None else payoff)
        self.parents.append(parent)
        self.edges.append(edge)
        return len(self.edges) - 1

    def copy(self) -> "Signals":
        return self._replace(matrices=[*self.matrices], parents=[*self.parents], edges=[*self.edges])

    def payoffs(self, heads: list[int]) -> Payoffs:
        """These signals and those that they go on as, in the user's coordinates."""
        needed = np.isin(np.arange(len(self.edges)), heads)
        for k in reversed(range(len(needed))):
            if needed[k] and self.parents[k] >= 0:
                needed[self.parents[k]] = True
        kept, renumbered = np.flatnonzero(needed), np.append(np.cumsum(needed) - 1, -1)
        matrices = self.system.coordinates.to_user(np.array([self.matrices[k] for k in kept]))
        return Payoffs(matrices, renumbered[np.array(self.parents)[kept]], np.array(self.edges)[kept])


def long_signals(system: System, margin: float, gap: float) -> tuple[Signals, Indices]:
    """From each node, a signal whose payoff has about the largest trace: dynamic programming with one matrix a node.

    Raises `LinAlgError` if the payoffs do not settle in the steps that are allowed.
    """
    graph, signals, before = system.graph, Signals(system, margin, [], [], []), -np.inf
    heads = np.full(graph.node_count, -1)
    for _ in range(min(MOST_STEPS, int(MOST_NUMBERS / graph.node_count / system.n**2))):
        parents, total = heads[graph.ends].tolist(), 0.0
        for node in np.unique(graph.starts):
            edges = np.flatnonzero(graph.starts == node).tolist()
            payoffs = [signals.payoff(edge, parents[edge]) for edge in edges]
            k = int(np.argmax([each.trace() for each in payoffs]))
            heads[node] = signals.add(edges[k], parents[edges[k]], payoffs[k])
            total += payoffs[k].trace()
        if total - before <= SETTLED * min(gap, 1.0) * abs(total):
            return signals, heads
        before = total
    raise np.linalg.LinAlgError("The payoffs do not settle.")
