"""Strategies in discrete time and with a dwell time: policy iteration along whole trajectories on the graph.

Forward, each trajectory takes the edge that pays most, with the best matrix of a guide as what follows. Backward, its
matrices are the flows along those edges, and they are the next guide. A few long trajectories run until the state has
died out. Many short ones end on the best of their matrices.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from certify.bounds.lower.value_iteration import refit
from certify.bounds.search.moves import Moves
from certify.bounds.search.probes import leaders, probes_at
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Search, Task, Turn
from certify.problem.system import Array, Indices, Mask

# A loop is first held for this many radians of the fastest oscillation, or this part of the slowest time constant.
STEP_ANGLE = 0.8
STEP_DECAY = 0.2
# That time is halved at most this often, and for named states this often before any other search. On the way to it,
# it doubles after this many moves.
MOST_HALVINGS = 5
FIRST_HALVINGS = 2
RAMP = 4
# Limits on the passes with one length of hold, the moves of a long trajectory, and the steps of all in discrete
# time.
MOST_PASSES = 12
MOST_MOVES = 3000
MOST_STEPS = 40_000
# The number of long trajectories from random states, and of short ones with and without named states, and their
# moves.
LONG = 2
SHORT = (16, 192)
SHORT_MOVES = 40
# The guide keeps the best matrices at about this many of the states that were visited.
GUIDE = 600
# A state this many times as large as at its start has blown up.
HUGE = 1e30


def rollouts(task: Task) -> Search:
    """The first strategies of a run, and better ones whenever the storage function has become a better guide."""
    yield "looking for good strategies"
    if task.best.strategies is None:
        yield from _Passes(task).run(0 if task.points is None else FIRST_HALVINGS)
    if task.best.strategies is not None:
        refit(task, task.best.strategies)
    yield Turn.PASS
    while True:
        yield "improving the strategies"
        yield from _Passes(task).run(MOST_HALVINGS)
        gap = task.best.gap
        while not task.best.gap < gap / 2:
            yield Turn.IDLE


@dataclass(frozen=True, eq=False)
class _Guide:
    """Matrices, the first of them zero, and for each node 0 where a matrix may follow there, and otherwise −∞."""

    matrices: Array
    barred: Array

    @classmethod
    def of(cls, matrices: Array, allowed: Mask) -> "_Guide":
        return cls(np.insert(matrices, 0, 0.0, axis=0), np.insert(np.where(allowed, 0.0, -np.inf), 0, 0.0, axis=1))

    def best(self, states: Array, nodes: Indices) -> Indices:
        squares = (states[..., :, None] * states[..., None, :]).reshape(*nodes.shape, -1)
        return np.asarray((squares @ self.matrices.reshape(len(self.matrices), -1).T + self.barred[nodes]).argmax(-1))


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
        self.leaving = graph.by_node(graph.starts)
        self.stop = _Guide(np.zeros((1, system.n, system.n)), np.zeros((graph.node_count, 1)))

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

    def run(self, halvings: int) -> Generator[Strategies | None, bool, None]:
        """Pass until the payoffs settle, with ever shorter holds. Yields the best strategies after each length."""
        system, known, storage = self.task.system, self.task.best.strategies, self.task.best.storage
        guide, score, best = self.stop, -math.inf, None
        if known is not None:
            score = self._score(known.matrices(self.flows))
            tree = known.opened()
            guide = self._thinned(tree, tree.matrices(self.flows), self.short)
        if storage is not None:
            nodes = np.zeros(len(storage)) if storage.nodes is None else storage.nodes
            allowed = np.arange(self.graph.node_count)[:, None] == nodes
            guide = _Guide.of(system.coordinates.from_user(storage.matrices), allowed | (storage.nodes is None))
        for level in range(self.level, max(self.level - halvings, self.shortest) - 1, -1):
            last = -math.inf
            for _ in range(MOST_PASSES):
                tree, guide, value = yield from self._pass(guide, level)
                best, score = (tree, value) if value > score + self.tolerance else (best, score)
                if value < last + self.tolerance:
                    break
                last = value
            if best is not None:
                yield _in_single_steps(best) if self.graph.single_steps else best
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
            ending = _Guide.of(matrices, self._allowed(tree))
            visited.append(path[: len(path) // 2 + 1].reshape(-1, states.shape[1]))
        sample = np.concatenate([each[:: 1 + 2 * len(each) // GUIDE] for each in visited])
        return tree, self._thinned(tree, matrices, sample), self._score(matrices[tree.heads])

    def _forward(
        self, guide: _Guide, x: Array, level: int, most: int
    ) -> Generator[None, None, tuple[Indices, Array, Indices]]:
        """The moves of the greedy trajectories from the states `x`, their states, and the nodes where they end."""
        graph, rows, (F, R, W, _) = self.graph, np.arange(len(x)), self.flows.moves
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        edges, steps, path = np.tile(np.arange(len(graph)), (len(x), 1)), [], [x]
        if most == SHORT_MOVES:  # So that the guide has matrices at every node.
            edges[::2] = np.stack([np.resize(self.leaving[k % graph.node_count], len(graph)) for k in rows[::2] // 2])
        for done in range(min(most, 1 + (MOST_STEPS // len(x) >> level - 1)) if graph.single_steps else most):
            held = min(level, self.fastest + done // RAMP)
            moves = self.first_moves[edges] + np.where(graph.loops[edges], held, self.jump)
            here = x[:, None, :, None]
            free = F[moves] @ here
            P, reach = guide.matrices[guide.best(free[..., 0], graph.ends[edges])], R[moves]
            after = free + reach @ np.linalg.solve(np.eye(x.shape[1]) - reach.mT @ P @ reach, reach.mT @ P @ free)
            chosen = (here.mT @ W[moves] @ here + free.mT @ P @ after)[:, :, 0, 0].argmax(axis=1)
            x, nodes = after[rows, chosen, :, 0], graph.ends[edges[rows, chosen]]
            edges = self.leaving[nodes]
            steps.append(moves[rows, chosen])
            path.append(x)
            if not self.tolerance < (x**2).sum(axis=1).max() < HUGE:
                break
            if done % GUIDE == 0:
                yield None
        return np.array(steps), np.array(path), nodes

    def _allowed(self, tree: Strategies) -> Mask:
        """For each node of the graph, the strategies that may follow there."""
        which, levels = np.divmod(tree.steps, self.flows.levels)
        nodes = np.arange(self.graph.node_count)[:, None]
        if self.graph.single_steps:
            return np.asarray((nodes == self.graph.starts[which]) | (levels == 0))
        return np.asarray((nodes == which) | (levels == 0) | (levels >= self.jump))

    def _thinned(self, tree: Strategies, matrices: Array, states: Array) -> _Guide:
        """A guide with those of the tree's `matrices` that are best at some of the `states`, at some node."""
        allowed, probes = self._allowed(tree), probes_at(states)
        kept = np.unique(np.concatenate([np.flatnonzero(row)[leaders(matrices[row], probes)[0]] for row in allowed]))
        return _Guide.of(matrices[kept], allowed[:, kept])


def _in_single_steps(tree: Strategies) -> Strategies:
    """The same strategies in discrete time, with a node for each step as a certificate has them."""
    edges, levels = np.divmod(tree.steps, len(tree.moves.durations))
    counts = tree.moves.durations[levels].astype(np.int64).clip(min=1)
    lasts = np.append(np.cumsum(counts) - 1, -1)
    parents = np.arange(counts.sum()) - 1
    parents[lasts[:-1] - counts + 1] = lasts[tree.parents]
    steps = edges * len(tree.moves.durations) + levels.clip(max=1)
    return Strategies(tree.moves, parents, steps.repeat(counts), lasts[tree.heads])
