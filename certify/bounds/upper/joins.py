"""Many states in discrete time: one matrix for each word of modes, by joins in place of an LMI.

The join ``P ⊔ Q = Q + (P − Q)₊`` lies above both matrices, and takes one eigendecomposition. With R_m the Riccati step
of mode m, the matrices at a fixed point of

    Q[m, u] = ⊔ over k of R_m(Q[u, k])        for each word u of d − 1 modes

cover each other's images, so their maximum is a storage function. On a graph the words are its paths. The method is
that of Gaubert and Stott (Tropical Kraus maps for optimal control of switched systems, arXiv:1706.04471).

A join depends on the coordinates. Here it minimises ``trace(XQ)``, where X is the covariance of the states at which
that word is the worst. These covariances are carried forward along the same edges, so the excess of a join goes into
directions that the worst motions avoid. On random pairs that takes a third off the gap.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh, solve_triangular

from certify.bounds.lower.held_modes import Signals, floor_for, long_signals
from certify.bounds.search.combinations import fitted_gap, whitened
from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Enclosed, Obstacle, Search, Task
from certify.numerics.clock import Clock
from certify.numerics.riccati.flow import riccati_step
from certify.numerics.riccati.scaling import equilibrated
from certify.numerics.riccati.stationary import is_definite
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices, System, symmetric
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Payoffs, Proofs, StorageFunction, storage_on

# The most words of any stage.
MOST_WORDS = 1024
# The most numbers in the matrices of all the words. This bounds the memory and the certificate.
MOST_NUMBERS = 3e6
# A stage is not started unless it is expected to take less than this fraction of the time that is left.
TIME_SHARE = 0.9
# Each sweep moves the matrices this fraction of the way to their joins.
DAMPING = 0.8
# It moves the covariances this fraction of the way at first, and less later.
COVARIANCE_DAMPING = 0.5
# After this many sweeps the covariances move half as far.
SETTLING_SWEEPS = 12
# The progress of a stage is judged after each run of this many sweeps.
ROUND = 4
# The most sweeps of one stage.
MOST_SWEEPS = 200
# A stage for a rate ends when a round gains less than this fraction of the gap that is left.
STALLED = 0.03
# The multiple of the identity that is added to each join may cost about this fraction of the present gap.
SLACK_SHARE = 0.1
# The present gap counts as at most this.
WIDE_GAP = 0.2
# Matrices that have grown by this factor in one stage are taken to diverge.
DIVERGED = 1e6
# The margin of each inequality, where the matrices are about the identity. It lets the checker decide in doubles.
MARGIN = 1e-7
# This fraction of the mean eigenvalue is added to a form before it is made the identity.
SHAPE_FLOOR = 1e-2
# The first γ that is tried is this many times the lower end, and after a failure it is raised by the same factor.
GAIN_STRIDE = 3.0
# The most values of γ that are tried with one length of words.
GAIN_TRIALS = 4
# The covariance from which a reduced model is made is summed over this many steps.
REACH_STEPS = 40
# Longer words are given up after this many lengths in a row that brought nothing.
PATIENCE = 2


@dataclass(frozen=True, eq=False)
class _Words:
    """For each word, a matrix Q and a covariance X. A word is a node followed by the edges of a path from there."""

    graph: Graph
    words: list[tuple[int, ...]]
    Q: Array
    X: Array

    @classmethod
    def shortest(cls, system: System, Q: Array) -> "_Words":
        """One word for each node, all with the matrix `Q`."""
        count = system.graph.node_count
        words: list[tuple[int, ...]] = [(node,) for node in range(count)]
        return cls(system.graph, words, np.tile(Q, (count, 1, 1)), np.tile(np.eye(system.n), (count, 1, 1)))

    @cached_property
    def nodes(self) -> Indices:
        return np.array([word[0] for word in self.words])

    @cached_property
    def extensions(self) -> list[tuple[int, tuple[int, ...]]]:
        """The words that are one edge longer, each with the place of the word that it extends."""
        graph, found = self.graph, []
        for i, word in enumerate(self.words):
            onward = np.flatnonzero(graph.starts == (graph.ends[word[-1]] if len(word) > 1 else word[0])).tolist()
            found += [(i, (*word, edge)) for edge in onward]
        return found

    @cached_property
    def images(self) -> tuple[Indices, Indices, Indices]:
        """For each proof of a certificate: a word, the mode of an edge into it, and the word that covers that."""
        places, length = {word: i for i, word in enumerate(self.words)}, len(self.words[0])
        sources, edges = self.graph.entering(self.nodes)
        pairs = zip(sources.tolist(), edges.tolist(), strict=True)
        targets = [places[(int(self.graph.starts[e]), e, *self.words[i][1:])[:length]] for i, e in pairs]
        return sources, self.graph.modes[edges], np.array(targets)

    def longer(self) -> "_Words":
        places = [i for i, _ in self.extensions]
        return _Words(self.graph, [word for _, word in self.extensions], self.Q[places], self.X[places])

    def restated(self, system: System, shape: Array) -> tuple["_Words", System]:
        """These words and their system, in coordinates in which the form `shape` is the identity."""
        new = whitened(replace(system, origin=None), shape).coordinates
        X = new.T_inverse @ self.X @ new.T_inverse.T
        return replace(self, Q=new.from_user(self.Q), X=_normalised(X)), system.restated(new.T, new.T_inverse)

    def swept(self, system: System, age: int) -> Generator[None, None, tuple[Array, Array]]:
        """The joins of the images, and the next covariances. Raises `LinAlgError` if a Riccati step does not exist."""
        sources, modes, targets = self.images
        joins, carried, identity = np.zeros_like(self.Q), np.zeros_like(self.X), np.eye(system.n)
        for target in np.unique(targets):
            group = np.flatnonzero(targets == target)
            images, loops = zip(*(riccati_step(system, modes[k], self.Q[sources[k]]) for k in group), strict=True)
            # The identity, which is the mean size of X, keeps the join from ignoring any direction.
            root = np.linalg.cholesky(self.X[target] + identity)
            above, *others = root.T @ np.array(images) @ root
            winners = []
            for other in others:
                values, axes = np.linalg.eigh(other - above)
                winners.append(axes[:, values > 0])
                above += winners[-1] * values[values > 0] @ winners[-1].T
            inverse = solve_triangular(root, identity, lower=True, check_finite=False)
            joins[target] = symmetric(inverse.T @ above @ inverse)
            # Each image gets the part of the covariance on which it is the largest.
            for k, loop, axes in zip(group[::-1], loops[::-1], [*winners[::-1], identity], strict=True):
                part = root @ axes
                root, part = root - part @ axes.T, loop @ part
                carried[sources[k]] += part @ part.T
            yield None
        share = COVARIANCE_DAMPING / (1 + age / SETTLING_SWEEPS)
        return joins, (1 - share) * self.X + share * _normalised(carried)

    def factor(self, system: System, least: float) -> float:
        """The least t, from `least` up, for which each image lies under t times the matrix of its word."""
        for source, mode, target in zip(*self.images, strict=True):
            image = riccati_step(system, mode, self.Q[source])[0] + MARGIN * np.eye(system.n)
            if not is_definite(least * self.Q[target] - image):
                least = max(least, float(eigh(image, self.Q[target], eigvals_only=True)[-1]))
        return least

    def storage(self, system: System) -> StorageFunction:
        targets = self.images[2][:, None]
        return storage_on(system, self.Q, self.nodes, Proofs.from_rows(targets, np.ones(targets.shape)))


def joined_growth(task: GrowthTask, clock: Clock) -> GrowthSearch:
    """Upper ends of the joint spectral radius. The matrices are scaled back after each sweep, as in a power method."""
    system = task.system
    if task.least_dwell or not (system.graph.single_steps and _fits(len(system.graph), system.n)):
        return None
    timetable, words, idle = _Timetable(clock), _Words.shortest(system, np.eye(system.n)), 0
    while idle < PATIENCE:
        yield f"joins of {len(words.words):,} matrices"
        best, rate = words, math.inf
        scaled = replace(system, A=system.A / (unit := task.lower or float(np.abs(system.A).max())))
        for age in range(1, MOST_SWEEPS + 1):
            joins, X = yield from words.swept(scaled, age)
            gap = min(min(rate, task.upper) / task.lower - 1, WIDE_GAP) if task.lower else WIDE_GAP
            slack = 2 * SLACK_SHARE * max(gap, MARGIN) * np.eye(system.n)
            words = replace(words, Q=(1 - DAMPING) * words.Q + DAMPING * (_normalised(joins) + slack), X=X)
            if age % ROUND == 0:
                before, found = rate, unit * math.sqrt(words.factor(scaled, 0.0))
                best, rate = (words, found) if found < rate else (best, rate)
                is_stalled = before - rate < STALLED * (rate - task.lower) and (rate < task.upper or age > 4 * ROUND)
                if is_stalled or rate < task.lower + task.least_excess or timetable.is_late:
                    break
        accepted = rate < task.upper and (yield Decay(rate, best.storage(system), system.coordinates))
        idle = 0 if accepted or timetable.is_first else idle + 1
        if timetable.is_first:
            words, system = words.restated(system, _shape(words.Q.mean(axis=0)))
        if (obstacle := timetable.obstacle(words)) or len(words.extensions) == len(words.words):
            return obstacle
        words = words.longer()
    return None


def joined_value(task: Task) -> Search:
    """Both bounds on V. The lower one plays the same words, and then a long signal that is best on average."""
    given = task.given
    if given.lifted or given.mode_count == 1 or not (given.graph.single_steps and _fits(len(given.graph), given.n)):
        return None
    yield "joins of matrices"
    system = equilibrated(given)
    try:
        shape = system.coordinates.to_user(_typical(*long_signals(system, 0.0, task.gap)))
        if task.best.lower is None:
            task.floor = floor_for(shape)
        system = whitened(given, shape + task.floor * np.eye(given.n))
        trunks, heads = long_signals(system, MARGIN, task.gap)
    except np.linalg.LinAlgError:
        return None
    timetable, words, idle = _Timetable(task.clock), _Words.shortest(system, _typical(trunks, heads)), 0
    while idle < PATIENCE:
        idle += 1
        if fixed := (yield from _fixed_point(system, words, min(task.best.gap, WIDE_GAP), timetable)):
            words, lower = fixed, _played(trunks, heads, fixed)
            storage = words.storage(system).to_user(system.coordinates)
            gap = fitted_gap(storage.matrices, lower.matrices, task.floor)
            if gap and (gap.relative < task.best.gap or task.points is not None):
                idle *= not (yield Enclosed(lower, storage, gap))
        if (obstacle := timetable.obstacle(words, sides=3)) or len(words.extensions) == len(words.words):
            return obstacle
        words = words.longer()
    return None


def joined_gain(task: Task) -> Search:
    """Upper ends of the gain: the values of γ at which the joins have a fixed point."""
    given, best = task.given, task.best
    if given.mode_count == 1 or not (given.graph.single_steps and _fits(len(given.graph), given.n)):
        return None
    yield "joins of matrices"
    system = equilibrated(given)
    try:
        system = whitened(system, _shape(_typical(*long_signals(system, 0.0, WIDE_GAP))))
    except np.linalg.LinAlgError:
        return None
    unit = max(2 * given.direct_gain, float(np.linalg.norm(system.inputs, axis=(1, 2)).max()))
    timetable, words, idle = _Timetable(task.clock), _Words.shortest(system, np.eye(system.n)), 0
    while idle < PATIENCE:
        low, idle = best.lower_gain, idle + 1
        for _ in range(GAIN_TRIALS):
            high, goal = best.upper_gain, best.lower_gain * (1 + (1 - SLACK_SHARE) * task.gap)
            gain = max((low + high) / 2, goal) if high < math.inf else GAIN_STRIDE * (low or unit)
            slack = min(gain / (best.lower_gain or gain / 2) - 1, WIDE_GAP)
            if fixed := (yield from _fixed_point(system.at(gain), words, slack, timetable)):
                words, storage = fixed, replace(fixed.storage(system), gain=gain)
                idle *= not (yield storage.to_user(system.coordinates))
                best.riccati_pair = best.riccati_pair or (
                    _reach(given),
                    system.coordinates.to_user(words.Q.mean(axis=0)),
                )
            else:
                low = gain
        if (obstacle := timetable.obstacle(words)) or len(words.extensions) == len(words.words):
            return obstacle
        words = words.longer()
    return None


class _Timetable:
    """The times of the stages, from which it follows whether the next one can finish."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.began, self.is_first = clock, clock.elapsed, True

    @property
    def is_late(self) -> bool:
        """Whether the stage in hand must end now, to leave a fair part of its time for the checker."""
        return self.clock.left < (self.clock.elapsed - self.began) / 2

    def obstacle(self, words: _Words, sides: int = 1) -> Obstacle | None:
        """End a stage, and say what stands in the way of longer words, of which a certificate holds `sides` sets."""
        count, seconds = len(words.extensions), self.clock.elapsed - self.began
        self.began, self.is_first = self.clock.elapsed, False
        if not _fits(count, words.Q.shape[-1], sides):
            return Obstacle.SIZE
        return Obstacle.TIME if seconds * count / len(words.words) > TIME_SHARE * self.clock.left else None


def _fits(count: int, n: int, sides: int = 1) -> bool:
    return count <= MOST_WORDS and count * n * n * (1 + sides) / 2 <= MOST_NUMBERS


def _fixed_point(
    system: System, words: _Words, gap: float, timetable: _Timetable
) -> Generator[Any, Any, _Words | None]:
    """Matrices that cover their images, with a slack that suits this `gap`. ``None`` if the sweeps find none."""
    yield f"joins of {len(words.words):,} matrices"
    cost = np.abs(np.linalg.eigvalsh(system.D.mean(axis=0))).mean()
    slack, start = max(SLACK_SHARE * gap * cost, 4 * MARGIN) * np.eye(system.n), np.abs(words.Q).max()
    try:
        for age in range(1, MOST_SWEEPS + 1):
            joins, X = yield from words.swept(system, age)
            change = joins + slack - words.Q
            words = replace(words, Q=words.Q + DAMPING * change, X=X)
            # While the matrices still fall by more than the slack, they are a proof but a poor one.
            is_settled = np.linalg.norm(change, axis=(1, 2)).max() < np.linalg.norm(slack)
            if (is_settled or timetable.is_late) and words.factor(system, 1.0) == 1:
                return words
            if timetable.is_late or not np.abs(words.Q).max() < DIVERGED * start:
                break
    except np.linalg.LinAlgError:
        pass
    return None


def _played(trunks: Signals, heads: Indices, words: _Words) -> Payoffs:
    """The payoff of each word, followed by the long signal from the node at which it ends."""
    signals, graph, known = trunks.copy(), words.graph, dict[tuple[int, ...], int]()
    for _, *edges in words.words:
        for k in reversed(range(len(edges))):
            if (ending := tuple(edges[k:])) not in known:
                known[ending] = signals.add(edges[k], known.get(ending[1:], int(heads[graph.ends[edges[k]]])))
    return signals.payoffs([*heads.tolist(), *known.values()])


def _reach(system: System) -> Array:
    """The covariance of the state under white noise, when each edge into a node is as likely as the others."""
    graph, P = system.graph, np.zeros((system.graph.node_count, system.n, system.n))
    A, B, counts = system.A[graph.modes], system.inputs[graph.modes], np.bincount(graph.ends)[graph.ends, None, None]
    for _ in range(REACH_STEPS):
        require_seconds()
        P, arriving = np.zeros_like(P), (A @ P[graph.starts] @ A.mT + B @ B.mT) / counts
        np.add.at(P, graph.ends, arriving)
    return np.asarray(P.mean(axis=0))


def _typical(signals: Signals, heads: Indices) -> Array:
    return np.asarray(np.mean([signals.matrices[k] for k in heads], axis=0))


def _normalised(stack: Array) -> Array:
    """Semidefinite matrices, scaled together so that their mean eigenvalue is one."""
    return np.asarray(stack / (stack.diagonal(axis1=1, axis2=2).mean() or 1.0))


def _shape(Q: Array) -> Array:
    return np.asarray(Q + (SHAPE_FLOOR * Q.diagonal().mean() or 1.0) * np.eye(len(Q)))
