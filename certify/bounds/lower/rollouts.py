"""V from below in discrete time and with a dwell time: policy iteration along whole trajectories on the graph.

This is Howard's method on sampled trajectories, or *rollouts*. A *guide* is a set of matrices whose maximum stands for
the payoff to come. Forward, each trajectory takes the edge that pays most according to the guide. Backward, the Riccati
flows along those edges give the true payoff matrices, and they are the next guide. A few long trajectories run until
the state has died out. Many short ones end on the best matrices of the long ones. A loop is held for many steps at a
time, so the work does not grow with the rate of sampling.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from certify.bounds.lower.held_modes import held_modes
from certify.bounds.lower.value_iteration import refit
from certify.bounds.search.moves import Moves
from certify.bounds.search.sample_points import leaders, samples_at
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.problem.system import Array, Indices
from certify.proof.deadline import require_seconds

# A loop is first held for at most this many radians of the fastest oscillation.
STEP_ANGLE = 0.8
# It is also held for at most this fraction of the slowest time constant.
STEP_DECAY = 0.2
# That time is halved at most this often.
MOST_HALVINGS = 5
# For named states it is halved this often before any other search has a turn.
FIRST_HALVINGS = 2
# A trajectory starts with holds that suit the fastest pole, and doubles them after each run of this many moves.
RAMP = 4
# The most passes with one length of hold.
MOST_PASSES = 12
# The most before any other search has a turn.
FIRST_PASSES = 3
# The number of long trajectories from random states.
LONG = 2
# The most moves of one.
MOST_MOVES = 3000
# The number of short trajectories, with named states and without.
SHORT = (16, 192)
# The moves of a short trajectory.
SHORT_MOVES = 40
# The trajectories together try about this many edges for their first move, which may start at any node.
FIRST_EDGES = 4000
# At a node with more edges than this, only that many are tried.
MOST_CHOICES = 1000
# The guide keeps the best matrices at about this many of the states that were visited.
GUIDE = 600
# A state this many times as large as at its start has blown up.
HUGE = 1e30
# The scores of this many pairs of a state and a matrix are held at a time.
BLOCK = 4_000_000
# The node of a matrix that may follow at any node.
ANYWHERE = -1


def rollouts(task: Task) -> Search:
    """The first strategies of a run, and better ones whenever the storage function has become a better guide."""
    if not Moves.have_room(task.system):
        yield from held_modes(task)
        return Obstacle.SIZE
    yield "looking for good strategies"
    if task.best.strategies is None:
        yield from _Passes(task).run(0 if task.points is None else FIRST_HALVINGS, FIRST_PASSES)
    if task.best.strategies is not None:
        refit(task, task.best.strategies)
    yield Turn.PASS
    while True:
        yield "improving the strategies"
        yield from _Passes(task).run(MOST_HALVINGS, MOST_PASSES)
        gap = task.best.gap
        while not task.best.gap < gap / 2:
            yield Turn.IDLE


@dataclass(frozen=True, eq=False)
class _Guide:
    """Matrices, the first of them zero, each with the node at which it may follow."""

    matrices: Array
    nodes: Indices

    @classmethod
    def of(cls, matrices: Array, nodes: Indices) -> "_Guide":
        return cls(np.insert(matrices, 0, 0.0, axis=0), np.insert(nodes, 0, ANYWHERE))

    def best(self, states: Array, nodes: Indices) -> Indices:
        """For each state, the best matrix that may follow at its node."""
        squares = (states[..., :, None] * states[..., None, :]).reshape(nodes.size, -1)
        flat, length, best = self.matrices.reshape(len(self.matrices), -1), BLOCK // len(self.nodes) + 1, []
        for first in range(0, nodes.size, length):
            require_seconds()
            scores = squares[first : first + length] @ flat.T
            scores[(self.nodes != nodes.reshape(-1, 1)[first : first + length]) & (self.nodes != ANYWHERE)] = -np.inf
            best.append(scores.argmax(axis=1))
        return np.concatenate(best).reshape(nodes.shape)


class _Passes:
    """Move ``k · levels + r`` of `moves` is edge k, or with a dwell time mode k, for the r-th of its durations."""

    def __init__(self, task: Task) -> None:
        self.task, system, rng = task, task.system, np.random.default_rng(task.seed)
        self.graph = graph = system.graph
        dwell = task.given.switching.least_run
        self.moves = task.best.strategies.moves if task.best.strategies else Moves.suited_to(system, dwell)
        self.flows, self.tolerance = self.moves.flows(system), task.tolerance
        self.first_moves = self.flows.levels * graph.labels
        self.jump = int(np.searchsorted(self.moves.durations, dwell))
        self.rng, self.edges = rng, np.argsort(graph.starts, kind="stable")
        self.degrees = np.bincount(graph.starts, minlength=graph.node_count)
        self.firsts = np.cumsum(self.degrees) - self.degrees
        self.stop = _Guide(np.zeros((1, system.n, system.n)), np.array([ANYWHERE]))

        named = task.states[task.states.any(axis=1)] if task.points is not None else np.empty((0, system.n))
        self.long = np.concatenate([named, rng.normal(size=(LONG, system.n))])
        self.short = rng.normal(size=(SHORT[task.points is None], system.n))
        self.judged = named if len(named) else np.concatenate([self.long, self.short])

        times, exponents = self.moves.durations * system.coordinates.rate, system.exponents
        decay = max(-float(exponents.real.max()), 1 / times[-1])
        step = min(STEP_ANGLE / max(np.abs(exponents.imag).max(), decay), STEP_DECAY / decay)
        self.shortest, self.level, self.fastest = (
            int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
            for time in (
                -math.log(self.tolerance) / decay / MOST_MOVES,
                step / 2,
                STEP_DECAY / np.abs(exponents).max(),
            )
        )
        self.level = max(self.level, self.shortest)

    def run(self, halvings: int, passes: int) -> Generator[Strategies | None, bool, None]:
        """Pass until the payoffs settle, with ever shorter holds. Yields the best strategies after each length."""
        system, known, storage = self.task.system, self.task.best.strategies, self.task.best.storage
        guide, score, best = self.stop, -math.inf, None
        if known is not None:
            score = self._score(known.matrices(self.flows))
            tree = known.opened()
            guide = self._thinned(tree, tree.matrices(self.flows), self.short)
        if storage is not None:
            nodes = np.full(len(storage), ANYWHERE) if storage.nodes is None else storage.nodes
            guide = _Guide.of(system.coordinates.from_user(storage.matrices), nodes)
        for level in range(self.level, max(self.level - halvings, self.shortest) - 1, -1):
            last = -math.inf
            for _ in range(passes):
                tree, guide, value = yield from self._pass(guide, level)
                best, score = (tree, value) if value > score + self.tolerance else (best, score)
                if value < last + self.tolerance:
                    break
                last = value
            if best is not None:
                yield best
                best = None

    def _score(self, matrices: Array) -> float:
        values = np.einsum("pa,kab,pb->pk", self.judged, matrices, self.judged).max(axis=1)
        return float(np.log(values.clip(min=np.finfo(float).tiny)).mean())

    def _pass(self, guide: _Guide, level: int) -> Generator[None, None, tuple[Strategies, _Guide, float]]:
        tree, ending, visited = Strategies(self.moves), self.stop, []
        for states, most in (self.long, MOST_MOVES), (self.short, SHORT_MOVES):
            steps, path, nodes = yield from self._forward(guide, states, level, most)
            # Each trajectory is a chain of the tree, from its last move to its first.
            chains = len(tree.parents) + np.arange(steps.size).reshape(steps.shape)
            parents = np.concatenate([ending.best(path[-1], nodes)[None] - 1, chains[:-1]])
            tree = Strategies(
                self.moves,
                np.append(tree.parents, parents),
                np.append(tree.steps, steps[::-1]),
                np.append(tree.heads, chains[-1]),
            )
            matrices = tree.opened().matrices(self.flows)
            ending = _Guide.of(matrices, self._nodes(tree))
            visited.append(path[: len(path) // 2 + 1].reshape(-1, states.shape[1]))
        sample = np.concatenate([each[:: 1 + 2 * len(each) // GUIDE] for each in visited])
        return tree, self._thinned(tree, matrices, sample), self._score(matrices[tree.heads])

    def _forward(
        self, guide: _Guide, x: Array, level: int, most: int
    ) -> Generator[None, None, tuple[Indices, Array, Indices]]:
        """The moves of the greedy trajectories from the states `x`, their states, and the nodes where they end."""
        graph, rows, (F, R, W, _) = self.graph, np.arange(len(x)), self.flows.moves
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        width = min(len(self.edges), max(FIRST_EDGES // len(x), self.degrees.max().clip(max=MOST_CHOICES)))
        order, steps, path = self.edges if width == len(self.edges) else self.rng.permutation(self.edges), [], [x]
        edges = order[(width * rows[:, None] + np.arange(width)) % len(order)]
        if most == SHORT_MOVES:  # So that the guide has matrices at many nodes.
            edges[::2] = self._leaving(np.resize(np.flatnonzero(self.degrees), len(rows[::2])), width)
        for done in range(most):
            held = min(level, self.fastest + done // RAMP)
            moves = self.first_moves[edges] + np.where(graph.loops[edges], held, self.jump)
            here = x[:, None, :, None]
            free = F[moves] @ here
            P, reach = guide.matrices[guide.best(free[..., 0], graph.ends[edges])], R[moves]
            after = free + reach @ np.linalg.solve(np.eye(x.shape[1]) - reach.mT @ P @ reach, reach.mT @ P @ free)
            chosen = (here.mT @ W[moves] @ here + free.mT @ P @ after)[:, :, 0, 0].argmax(axis=1)
            x, nodes = after[rows, chosen, :, 0], graph.ends[edges[rows, chosen]]
            edges = self._leaving(nodes, min(self.degrees[nodes].max(), MOST_CHOICES))
            steps.append(moves[rows, chosen])
            path.append(x)
            if not self.tolerance < (x**2).sum(axis=1).max() < HUGE:
                break
            if done % GUIDE == 0:
                yield None
        return np.array(steps), np.array(path), nodes

    def _leaving(self, nodes: Indices, width: int) -> Indices:
        """A row of edges from each node, repeated to fill the `width`."""
        return self.edges[self.firsts[nodes, None] + np.arange(width) % self.degrees[nodes, None].clip(min=1)]

    def _nodes(self, tree: Strategies) -> Indices:
        """The node at which each strategy may follow. One that starts with a whole dwell time may follow anywhere."""
        which, levels = np.divmod(tree.steps, self.flows.levels)
        if self.graph.single_steps:
            return np.where(levels == 0, ANYWHERE, self.graph.starts[which])
        return np.where((levels == 0) | (levels >= self.jump), ANYWHERE, which)

    def _thinned(self, tree: Strategies, matrices: Array, states: Array) -> _Guide:
        """A guide with those of the tree's `matrices` that are best at some of the `states`, among those of a node."""
        nodes, samples = self._nodes(tree), samples_at(states)
        order = np.argsort(nodes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1)
        kept = np.concatenate([g if len(g) <= 2 else g[np.unique(leaders(matrices[g], samples)[0])] for g in groups])
        return _Guide.of(matrices[kept], nodes[kept])
