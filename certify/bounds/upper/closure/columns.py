"""One core's share of a closure: find multipliers for a batch of matrices, and add matrices where there are none.

The finder works on a small pool: the nearest members and a few far ones. Only when the pool fails are all
matrices scanned, to bring in a member that it lacked or else to make a new one.
"""

import math
from typing import NamedTuple

import numpy as np

from certify.bounds.lower.backup import BACKUP_HUGE, Slots, back_up, best_at, inner, record
from certify.bounds.search.moves import MoveFlows
from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.finder import FOUND, Search, find, new_search
from certify.numerics.cone.packing import measure_nearness, unpack
from certify.problem.system import Array, Indices, Mask

# The pool starts with at most this many near members and this many far ones, and may grow by this many.
NEAR = 96
FAR = 32
EXTRA = 400
# The finder may use up this part of the margin.
ALLOWANCE = 0.75
# A member outside the pool is brought in if its lead at X is this part of what the shortest useful move gains.
USEFUL_SLOPE = 1e-5
# With this weight on x = 0, only a homogeneous matrix can lead.
AT_ORIGIN = 1e30

PROVED, FULL, BLOWN, STUCK = 0, 1, 2, 3


class Workspace(NamedTuple):
    """What one core reads and writes. A *member* is a known matrix that belongs to the storage function."""

    known: Slots
    search: Search
    quadratic: Mask  # the modes in which a homogeneous matrix may lean only on its like
    member: Array  # 1 or 0 for each slot
    far: Indices  # the first members, which are spread over the whole set
    nearest: float  # a matrix nearer than this is a near copy: rounding would undo a proof that leant on it
    reach: Array  # one number: the nearness above which the last pool took its members
    nearness: Array  # of each member to the matrix in hand; zero once it is in the pool
    pool: Array  # a library
    pool_slots: Indices
    pool_nearness: Array
    base: Array
    X: Array
    joined: Indices  # the slots that became members in this batch
    lengths: Indices  # for each matrix of the batch and each mode, the proof's number of terms,
    indices: Indices  # its slots
    multipliers: Array  # and its multipliers


def new_workspace(known: Slots, quadratic: Mask, batch: int, room: int, nearest: float) -> Workspace:
    """A worker for batches of up to `batch` matrices, each of which may bring in `room` members in all."""
    (size, slots), n, width = known.library.shape, known.matrices.shape[-1], NEAR + FAR + EXTRA
    search = new_search(n, width)
    terms = (batch, len(quadratic), len(search.support))
    return Workspace(
        known=known,
        search=search,
        quadratic=quadratic,
        member=np.zeros(slots),
        far=np.full(FAR, -1),
        nearest=nearest,
        reach=np.ones(1),
        nearness=np.zeros(slots),
        pool=np.zeros((size, width)),
        pool_slots=np.zeros(width, dtype=np.int64),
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
    """Prove ``drifts[k, m] ≤ Σ μ_j (Q_j − Q_i)``, give or take most of `margin`, for each slot ``i = batch[k]``.

    Returns why it ended, how many of the batch are done, the new count of slots, and how many joined.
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
                    ALLOWANCE * margin,
                    worker.base,
                    worker.pool,
                    worker.pool_nearness,
                    pooled,
                    used,
                    search,
                )
                if outcome == FOUND:
                    break
                if joined == len(worker.joined) or pooled == len(worker.pool_slots):
                    return FULL, k, count, joined
                status, slot = _next_column(batch[k], mode, drifts[k, mode], flows, count, homogeneous, worker)
                count += slot == count
                if status != PROVED:
                    return status, k, count, joined
                if worker.member[slot] == 0.0:
                    worker.member[slot], worker.joined[joined] = 1.0, slot
                    joined += 1
                pooled = _add_to_pool(slot, pooled, worker)
            worker.lengths[k, mode] = used
            for term in range(used):
                worker.indices[k, mode, term] = worker.pool_slots[search.support[term]]
                worker.multipliers[k, mode, term] = search.multipliers[term]
    return PROVED, len(batch), count, joined


@kernel
def _fill_pool(own: int, count: int, homogeneous: bool, worker: Workspace) -> int:
    nearness, members, pooled = worker.nearness, 0.0, 0
    for entry in range(len(worker.base)):
        worker.base[entry] = worker.known.library[entry, own]
    measure_nearness(worker.known.library, count, worker.base, nearness)
    for slot in range(count if homogeneous else 0):
        nearness[slot] *= worker.known.matrices[slot, -1, -1] == 0.0
    for slot in range(count):
        nearness[slot] *= worker.member[slot] * (nearness[slot] < worker.nearest)
        members += nearness[slot] > 0.0
    for slot in worker.far:
        if slot >= 0 and nearness[slot] > 0.0:
            pooled = _add_to_pool(slot, pooled, worker)
    reach = 0.0
    if members > NEAR:
        reach = worker.reach[0] = _threshold(nearness[:count], worker.reach[0])
    for slot in range(count):
        if nearness[slot] > reach and pooled < NEAR + FAR:
            pooled = _add_to_pool(slot, pooled, worker)
    return pooled


@kernel
def _threshold(nearness: Array, guess: float) -> float:
    """A level that between half and all of NEAR entries exceed, unless ties prevent it."""
    factor, raised = 2.0, False
    for attempt in range(NEAR):
        above = 0
        for slot in range(len(nearness)):
            above += nearness[slot] > guess
        if NEAR // 2 <= above <= NEAR:
            break
        if attempt > 0 and raised != (above > NEAR):
            factor = math.sqrt(factor)
        raised = above > NEAR
        guess = guess * factor if raised else guess / factor
    return guess


@kernel
def _add_to_pool(slot: int, pooled: int, worker: Workspace) -> int:
    square = 0.0
    for entry in range(len(worker.base)):
        worker.pool[entry, pooled] = worker.known.library[entry, slot]
        square += (worker.pool[entry, pooled] - worker.base[entry]) ** 2
    worker.pool_slots[pooled], worker.nearness[slot] = slot, 0.0
    worker.pool_nearness[pooled] = 1.0 / math.sqrt(square) if square * worker.nearest**2 > 1.0 else 0.0
    return pooled + 1


@inlined
def _next_column(
    own: int, mode: int, drift: Array, flows: MoveFlows, count: int, homogeneous: bool, worker: Workspace
) -> tuple[int, int]:
    """A slot that beats `own` at the X which the pool left unanswered: a member, a known one, or a new one."""
    known, X, trace = worker.known, worker.X, 0.0
    unpack(worker.search.X, X)
    for a in range(len(X)):
        trace += X[a, a]
    for a in range(len(X)):
        for b in range(len(X)):
            X[a, b] /= trace
    steepest, member = USEFUL_SLOPE * abs(inner(drift, X)) / math.sqrt(inner(drift, drift)), -1
    if homogeneous:
        X[-1, -1] = AT_ORIGIN
    leader = best_at(X, count, known)
    level, lead = known.scores[own], known.scores[leader]
    for slot in range(count):
        slope = (known.scores[slot] - level) * worker.nearness[slot]
        if slope > steepest:
            steepest, member = slope, slot
    if member >= 0:
        return PROVED, member
    score, parent, move = back_up(X, own, mode, flows, count, known)
    if lead >= score and worker.member[leader] == 0.0:
        return PROVED, leader
    if not score > level:
        return STUCK, -1
    return (PROVED if record(parent, move, count, flows, known) and score <= BACKUP_HUGE else BLOWN), count
