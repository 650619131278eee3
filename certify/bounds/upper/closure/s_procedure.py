"""Closing a set of quadratics in any dimension, by the S-procedure with column generation.

Each member Q_i of the set needs, for each mode m, multipliers μ ≥ 0 with ``Φ_m(Q_i) ≤ Σ μ_j (Q_j − Q_i)``. The finder
of `numerics.cone` looks for them in a small *pool* of members, mostly the nearest. If there are none it returns a dual
matrix X ≥ 0 at which the inequality fails. Then all known matrices are scanned for one that beats Q_i at X, or else a
step of dynamic programming at X makes one. That matrix becomes a member, and needs its own proof.

Two workers each prove a batch of members in a round. A worker sees the matrices of earlier rounds and its own new ones,
so the result does not depend on how the threads are scheduled.
"""

import math
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from certify.bounds.lower.backup import UNBOUNDED_PAYOFF, PayoffTable, back_up, best_at, inner, new_table, record
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.upper.closure.slack import Closed, Slack, Stalled
from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.finder import FOUND, Search, find, new_search
from certify.numerics.cone.packing import measure_nearness, unpack
from certify.problem.system import Array, Indices, Mask
from certify.proof.deadline import OutOfTime
from certify.runs.certificate import Proofs, StorageFunction

# The most members that one worker proves in a round.
LONGEST_BATCH = 48
# A batch is also at most this fraction of all members, so that the workers rarely add the same matrix.
BATCH_FRACTION = 1 / 64
# The margin must be this multiple of the rounding error in one term of a proof.
ROUNDING_SAFETY = 8.0
# A round counts as slow if less than this fraction of the members await their proofs, and yet the set is not closed.
SLOW_FRACTION = 0.25

# The number of threads. It is fixed, so that the result does not depend on the machine.
WORKERS = 2

# A pool starts with at most this number of the members nearest to the matrix to be proved.
NEAR_MEMBERS = 96
# It also starts with this number of members that are spread over the whole set.
FAR_MEMBERS = 32
# The most matrices that column generation may add to one pool, and to the set in one batch.
MOST_ADDED = 400
# Fraction of the margin that the multipliers may consume. The rest absorbs rounding.
MARGIN_FOR_MULTIPLIERS = 0.75
# A member joins the pool if its lead at X, per unit of distance from Q_i, exceeds this fraction of the lead that a
# short flow of Q_i would have.
LEAST_LEAD = 1e-5
# With linear terms, this weight on x = 0 in X ensures that only a homogeneous matrix can lead there.
ORIGIN_WEIGHT = 1e30

# How the work on a batch ends: all proved, out of room, an unbounded payoff, or no matrix that helps.
PROVED, FULL, UNBOUNDED, STUCK = 0, 1, 2, 3


class Workspace(NamedTuple):
    """What one core reads and writes. A *member* is a known matrix that belongs to the storage function."""

    known: PayoffTable
    search: Search
    quadratic: Mask  # the modes in which a homogeneous matrix is proved by homogeneous ones only
    member: Array  # 1 or 0 for each row
    far: Indices  # the first members, which are spread over the whole set
    nearest: float  # a matrix nearer than this is a near copy: rounding would undo a proof that used it
    reach: Array  # one number: the nearness above which the last pool took its members
    nearness: Array  # 1 / distance from each member to the matrix to be proved; zero once it is in the pool
    pool: Array  # the packed matrices of the pool, one in each column
    pool_rows: Indices
    pool_nearness: Array
    base: Array  # the packed matrix to be proved
    X: Array  # where its inequality fails
    joined: Indices  # the rows that became members in this batch
    lengths: Indices  # for each matrix of the batch and each mode, the number of terms of the proof
    indices: Indices  # the rows of those terms
    multipliers: Array  # their multipliers


def close_by_multipliers(strategies: Strategies, matrices: Array, slack: Slack) -> Closed:
    """Grow a set from one of the `matrices` until each of its members has multipliers for every mode.

    The strategies returned are the one that stops at once, then one for each matrix of the storage function.
    """
    closure = _Closure(slack, matrices)
    roots = {int(np.trace(matrices, axis1=1, axis2=2).argmax()), *([0] if slack.may_stop else [])}
    closure.add_members(np.array(sorted(roots)))
    allowed = slack.clock.left
    with ThreadPoolExecutor(WORKERS - 1) as threads:
        while closure.waiting:
            slack.require_room(closure.count)
            # Each waiting member brings in others, so the work done is at best the square of the fraction proved.
            if 1 - slack.clock.left / allowed > max(slack.patience, (1 - len(closure.waiting) / closure.members) ** 2):
                raise OutOfTime
            closure.run_round(threads)
            yield closure.members
    known, made = closure.workers[0].known, slice(len(matrices), closure.count)
    strategies = strategies.grown(known.origins[made], known.moves[made])
    rows, upper = _closed_part(known.matrices[: closure.count], closure.proofs, slack.may_stop)
    return strategies.only(np.append(0, rows)), upper


@dataclass(frozen=True, eq=False)
class _Batch:
    """The proofs of some rows, a row of `lengths` for each, with their terms end to end."""

    rows: Indices
    lengths: Indices
    indices: Indices
    multipliers: Array


@dataclass(eq=False)
class _Closure:
    """A set on its way to being closed. `count` matrices are known, and `members` of them belong to the set."""

    slack: Slack
    start: Array
    workers: list[Workspace] = field(default_factory=list)
    waiting: deque[int] = field(default_factory=deque)
    proofs: list[_Batch] = field(default_factory=list)
    count: int = 0
    members: int = 0
    slow_rounds: int = 0

    def __post_init__(self) -> None:
        self.count, modes = len(self.start), self.slack.system.quadratic_modes
        nearest = self.slack.margin / (ROUNDING_SAFETY * self.slack.rounding)
        room = self.slack.most_matrices + WORKERS * MOST_ADDED
        self.workers = [
            new_workspace(new_table(self.start, room), modes, LONGEST_BATCH, MOST_ADDED, nearest)
            for _ in range(WORKERS)
        ]

    def add_members(self, rows: Indices) -> None:
        """Make members of these rows, in every worker."""
        for worker in self.workers:
            worker.member[rows] = 1.0
            worker.far[self.members : self.members + len(rows)] = rows[: max(FAR_MEMBERS - self.members, 0)]
        self.members += len(rows)
        self.waiting.extend(rows.tolist())

    def run_round(self, threads: ThreadPoolExecutor) -> None:
        """Prove a batch in each worker, then give every worker what the others made."""
        size = int(np.clip(min(self.members * BATCH_FRACTION, len(self.waiting) / WORKERS), 1, LONGEST_BATCH))
        batches = [
            np.array([self.waiting.popleft() for _ in range(min(size, len(self.waiting)))], dtype=np.int64)
            for _ in self.workers
        ]
        self.slow_rounds += self.members * SLOW_FRACTION > len(self.waiting) + WORKERS * size
        flows = self.slack.flows(self.slow_rounds)
        work = [(worker, batch) for worker, batch in zip(self.workers, batches, strict=True) if len(batch)]
        others = [threads.submit(self._prove, *job, flows) for job in work[1:]]
        ends = [self._prove(*work[0], flows), *(other.result() for other in others)]

        shared, joined, made = self.count, [], []
        for (worker, batch), (status, done, count, admitted) in zip(work, ends, strict=True):
            if status == UNBOUNDED:
                raise BlowUp
            if status == STUCK or not (done or admitted):
                raise Stalled
            shift = self.count - shared
            self.count += count - shared
            self.proofs.append(_collect(worker, batch[:done], shared, shift))
            self.waiting.extendleft(reversed(batch[done:].tolist()))
            joined.append(_shifted(worker.joined[:admitted], shared, shift))
            known, new = worker.known, slice(shared, count)
            origins = _shifted(known.origins[new], shared, shift)
            made.append((known.matrices[new], known.library[:, new].T, origins, known.moves[new]))
        self._share(slice(shared, self.count), *(np.concatenate(part) for part in zip(*made, strict=True)))
        self.add_members(np.unique(np.concatenate(joined)))

    def _prove(self, worker: Workspace, batch: Indices, flows: MoveFlows) -> tuple[int, int, int, int]:
        drifts = self.slack.drifts(worker.known.matrices[batch])
        return prove_batch(batch, drifts, self.slack.margin, flows, self.count, worker)

    def _share(self, new: slice, matrices: Array, packed: Array, origins: Indices, moves: Indices) -> None:
        for worker in self.workers:
            known = worker.known
            known.matrices[new], known.library[:, new] = matrices, packed.T
            known.origins[new], known.moves[new] = origins, moves


def _shifted(rows: Indices, shared: int, shift: int) -> Indices:
    """A worker's rows in the common numbering, where its new ones come after those of earlier workers."""
    return rows + shift * (rows >= shared)


def _collect(worker: Workspace, rows: Indices, shared: int, shift: int) -> _Batch:
    lengths = worker.lengths[: len(rows)].copy()
    terms = np.arange(worker.indices.shape[-1]) < lengths[..., None]
    indices = _shifted(worker.indices[: len(rows)][terms], shared, shift)
    return _Batch(rows, lengths, indices, worker.multipliers[: len(rows)][terms])


def _closed_part(matrices: Array, parts: list[_Batch], with_zero: bool) -> tuple[Indices, StorageFunction]:
    """Members whose proofs refer only to each other. They are a storage function, and the rest can go."""
    rows, lengths, indices, multipliers = (
        np.concatenate(column) for column in zip(*(vars(part).values() for part in parts), strict=True)
    )
    position = np.zeros(len(matrices), dtype=np.int64)
    position[rows] = np.arange(len(rows))
    sources, targets = np.repeat(np.arange(len(rows)), lengths.sum(axis=1)), position[indices]
    references = csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(rows),) * 2)
    groups, group = connected_components(references, connection="strong")
    leaking = group[sources[group[sources] != group[targets]]]
    kept = group == np.setdiff1d(np.arange(groups), leaking)[0]
    if with_zero:
        kept[breadth_first_order(references, position[0], return_predecessors=False)] = True
    starts, terms = np.append(0, np.cumsum(lengths[kept])), kept[sources]
    renumbered = np.cumsum(kept) - 1
    return rows[kept], StorageFunction(
        matrices[rows[kept]], Proofs(starts, renumbered[targets[terms]], multipliers[terms])
    )


def new_workspace(known: PayoffTable, quadratic: Mask, batch: int, room: int, nearest: float) -> Workspace:
    """A worker for batches of up to `batch` matrices, each of which may bring in `room` members in all."""
    (size, rows), n, width = known.library.shape, known.matrices.shape[-1], NEAR_MEMBERS + FAR_MEMBERS + MOST_ADDED
    search = new_search(n, width)
    terms = (batch, len(quadratic), len(search.support))
    return Workspace(
        known=known,
        search=search,
        quadratic=quadratic,
        member=np.zeros(rows),
        far=np.full(FAR_MEMBERS, -1),
        nearest=nearest,
        reach=np.ones(1),
        nearness=np.zeros(rows),
        pool=np.zeros((size, width)),
        pool_rows=np.zeros(width, dtype=np.int64),
        pool_nearness=np.zeros(width),
        base=np.zeros(size),
        X=np.zeros((n, n)),
        joined=np.zeros(room, dtype=np.int64),
        lengths=np.zeros(terms[:2], dtype=np.int64),
        indices=np.zeros(terms, dtype=np.int64),
        multipliers=np.zeros(terms),
    )


@kernel
def prove_batch(
    batch: Indices, drifts: Array, margin: float, flows: MoveFlows, count: int, worker: Workspace
) -> tuple[int, int, int, int]:
    """Find μ ≥ 0 with ``drifts[k, m] ≤ Σ μ_j (Q_j − Q_i)``, up to most of `margin`, for each row ``i = batch[k]``.

    Returns how it ended, how many of the batch are done, the new number of rows, and the number of new members.
    """
    search, joined = worker.search, 0
    for k in range(len(batch)):
        pooled, homogeneous = 0, False
        for mode in range(drifts.shape[1]):
            used, before = 0, homogeneous
            homogeneous = worker.quadratic[mode] and worker.known.matrices[batch[k], -1, -1] == 0.0
            if mode == 0 or homogeneous != before:
                pooled = _fill_pool(batch[k], count, homogeneous, worker)
            while True:
                outcome, used = find(
                    drifts[k, mode],
                    MARGIN_FOR_MULTIPLIERS * margin,
                    worker.base,
                    worker.pool,
                    worker.pool_nearness,
                    pooled,
                    used,
                    search,
                )
                if outcome == FOUND:
                    break
                if joined == len(worker.joined) or pooled == len(worker.pool_rows):
                    return FULL, k, count, joined
                status, row = _next_column(batch[k], mode, drifts[k, mode], flows, count, homogeneous, worker)
                count += row == count
                if status != PROVED:
                    return status, k, count, joined
                if worker.member[row] == 0.0:
                    worker.member[row], worker.joined[joined] = 1.0, row
                    joined += 1
                pooled = _add_to_pool(row, pooled, worker)
            worker.lengths[k, mode] = used
            for term in range(used):
                worker.indices[k, mode, term] = worker.pool_rows[search.support[term]]
                worker.multipliers[k, mode, term] = search.multipliers[term]
    return PROVED, len(batch), count, joined


@kernel
def _fill_pool(own: int, count: int, homogeneous: bool, worker: Workspace) -> int:
    """Start the pool for the matrix in row `own` with near and far members. Returns its size."""
    nearness, members, pooled = worker.nearness, 0.0, 0
    for entry in range(len(worker.base)):
        worker.base[entry] = worker.known.library[entry, own]
    measure_nearness(worker.known.library, count, worker.base, nearness)
    for row in range(count if homogeneous else 0):
        nearness[row] *= worker.known.matrices[row, -1, -1] == 0.0
    for row in range(count):
        nearness[row] *= worker.member[row] * (nearness[row] < worker.nearest)
        members += nearness[row] > 0.0
    for row in worker.far:
        if row >= 0 and nearness[row] > 0.0:
            pooled = _add_to_pool(row, pooled, worker)
    reach = 0.0
    if members > NEAR_MEMBERS:
        reach = worker.reach[0] = _threshold(nearness[:count], worker.reach[0])
    for row in range(count):
        if nearness[row] > reach and pooled < NEAR_MEMBERS + FAR_MEMBERS:
            pooled = _add_to_pool(row, pooled, worker)
    return pooled


@kernel
def _threshold(nearness: Array, guess: float) -> float:
    """A level that between half of NEAR_MEMBERS and NEAR_MEMBERS entries exceed, unless ties prevent it."""
    factor, raised = 2.0, False
    for attempt in range(NEAR_MEMBERS):
        above = 0
        for row in range(len(nearness)):
            above += nearness[row] > guess
        if NEAR_MEMBERS // 2 <= above <= NEAR_MEMBERS:
            break
        if attempt > 0 and raised != (above > NEAR_MEMBERS):
            factor = math.sqrt(factor)
        raised = above > NEAR_MEMBERS
        guess = guess * factor if raised else guess / factor
    return guess


@kernel
def _add_to_pool(row: int, pooled: int, worker: Workspace) -> int:
    square = 0.0
    for entry in range(len(worker.base)):
        worker.pool[entry, pooled] = worker.known.library[entry, row]
        square += (worker.pool[entry, pooled] - worker.base[entry]) ** 2
    worker.pool_rows[pooled], worker.nearness[row] = row, 0.0
    worker.pool_nearness[pooled] = 1.0 / math.sqrt(square) if square * worker.nearest**2 > 1.0 else 0.0
    return pooled + 1


@inlined
def _next_column(
    own: int, mode: int, drift: Array, flows: MoveFlows, count: int, homogeneous: bool, worker: Workspace
) -> tuple[int, int]:
    """A matrix that beats `own` at the X where the pool failed: a member, another known matrix, or a new flow."""
    known, X, trace = worker.known, worker.X, 0.0
    unpack(worker.search.X, X)
    for a in range(len(X)):
        trace += X[a, a]
    for a in range(len(X)):
        for b in range(len(X)):
            X[a, b] /= trace
    steepest, member = LEAST_LEAD * abs(inner(drift, X)) / math.sqrt(inner(drift, drift)), -1
    if homogeneous:
        X[-1, -1] = ORIGIN_WEIGHT
    leader = best_at(X, count, known)
    level, lead = known.scores[own], known.scores[leader]
    for row in range(count):
        slope = (known.scores[row] - level) * worker.nearness[row]
        if slope > steepest:
            steepest, member = slope, row
    if member >= 0:
        return PROVED, member
    score, parent, move = back_up(X, own, mode, flows, count, known)
    if lead >= score and worker.member[leader] == 0.0:
        return PROVED, leader
    if not score > level:
        return STUCK, -1
    return (PROVED if record(parent, move, count, flows, known) and score <= UNBOUNDED_PAYOFF else UNBOUNDED), count
