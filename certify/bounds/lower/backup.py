"""One step of dynamic programming at a probe ``X ≥ 0``: the move and the known matrix that score best there."""

import math
from typing import NamedTuple

import numpy as np

from certify.bounds.search.moves import MoveFlows
from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.dense import multiply
from certify.numerics.cone.envelope import arc_at
from certify.numerics.cone.packing import library_of, pack, score_all
from certify.numerics.riccati.factored import apply_move
from certify.problem.system import Array, Indices

# A payoff this large, in coordinates where it should be about one, is taken to grow without bound.
BACKUP_HUGE = 1e12
# The search for a better parent ends after this many durations that bring nothing.
BACKUP_PATIENCE = 2


class Slots(NamedTuple):
    """Payoff matrices in numbered slots, with room for more, and the scratch space to make them."""

    matrices: Array
    library: Array
    origins: Indices  # for a new matrix, its parent's slot
    moves: Indices  # and the move that made it
    ends: Array  # in the plane, the arcs of the matrices' envelope, which replace a scan; otherwise empty
    owners: Indices
    scores: Array
    packed: Array
    work: Array


def slots_from(matrices: Array, room: int) -> Slots:
    """The `matrices` in the first slots, and `room` more slots."""
    count, n = len(matrices), matrices.shape[-1]
    slots, size = count + room, n * (n + 1) // 2
    known = Slots(
        matrices=np.zeros((slots, n, n)),
        library=np.zeros((size, slots)),
        origins=np.zeros(slots, dtype=np.int64),
        moves=np.zeros(slots, dtype=np.int64),
        ends=np.empty(0),
        owners=np.empty(0, dtype=np.int64),
        scores=np.zeros(slots),
        packed=np.zeros(size),
        work=np.zeros((6, n, n)),
    )
    known.matrices[:count], known.library[:, :count] = matrices, library_of(matrices)
    return known


@kernel
def inner(P: Array, X: Array) -> float:
    """``trace(PX)`` for symmetric matrices."""
    total = 0.0
    for a in range(len(P)):
        for b in range(len(P)):
            total += P[a, b] * X[a, b]
    return total


@kernel
def best_at(X: Array, count: int, known: Slots) -> int:
    """The slot that scores highest at `X`. With arcs, `X` must have rank one."""
    if len(known.ends):
        return known.owners[arc_at(known.ends, X[0, 1] / X[0, 0] if X[0, 0] > 0.0 else -math.inf)]
    pack(X, known.packed)
    score_all(known.library, count, known.packed, known.scores)
    best, highest = 0, -math.inf
    for slot in range(count):
        if known.scores[slot] > highest:
            best, highest = slot, known.scores[slot]
    return best


@kernel
def back_up(X: Array, own: int, mixture: int, flows: MoveFlows, count: int, known: Slots) -> tuple[float, int, int]:
    """The best score at `X` among one mixture's moves, with its parent and move. An escape scores +∞.

    First find how long the flow of `own` keeps gaining. From there on, follow `X` along that flow and go on
    with the matrix that is best where it lands.
    """
    first, last = mixture * flows.levels + 1, (mixture + 1) * flows.levels - 1
    present, move = inner(known.matrices[own], X), first + flows.middle - 1
    best = _score(X, own, move, flows, known)
    while move > first and best < math.inf:
        shorter = _score(X, own, move - 1, flows, known)
        if shorter <= best and best > present:
            break
        move, best = move - 1, shorter
    parent, idle, trial = own, 0, move if best > present else first + flows.middle - 3
    while first <= trial <= last and idle < BACKUP_PATIENCE and best < math.inf:
        origin, score = own, _score(X, own, trial, flows, known)
        if score < math.inf:
            _carry(X, known.work[0], known.work[1], known.work[5])
            rival = best_at(known.work[5], count, known)
            theirs = _score(X, rival, trial, flows, known)
            origin, score = (rival, theirs) if theirs > score else (own, score)
        idle += 1
        if score > best:
            best, parent, move, idle = score, origin, trial, 0
        trial += 1
    return best, parent, move


@kernel
def back_up_all(
    probes: Array, mixtures: int, tolerance: float, flows: MoveFlows, count: int, known: Slots
) -> tuple[int, bool]:
    """Back up at each probe in turn. Returns the new count, and False if the last slot blew up."""
    for k in range(len(probes)):
        X = probes[k]
        own = best_at(X, count, known)
        level = inner(known.matrices[own], X)
        best, parent, move = level + tolerance * abs(level), -1, -1
        for mixture in range(mixtures):
            score, origin, chosen = back_up(X, own, mixture, flows, count, known)
            if score > best:
                best, parent, move = score, origin, chosen
        if parent >= 0:
            count += 1
            if not record(parent, move, count - 1, flows, known) or math.fabs(best) > BACKUP_HUGE:
                return count, False
    return count, True


@kernel
def record(parent: int, move: int, slot: int, flows: MoveFlows, known: Slots) -> bool:
    """Put the move's flow of `parent` in a free slot. False if it escapes, and then only its origin is there."""
    known.origins[slot], known.moves[slot] = parent, move
    if not apply_move(flows.moves, move, known.matrices[parent], known.matrices[slot], known.work):
        return False
    pack(known.matrices[slot], known.packed)
    for entry in range(len(known.packed)):
        known.library[entry, slot] = known.packed[entry]
    return True


@inlined
def _score(X: Array, parent: int, move: int, flows: MoveFlows, known: Slots) -> float:
    image = known.work[4]
    return inner(image, X) if apply_move(flows.moves, move, known.matrices[parent], image, known.work) else math.inf


@kernel
def _carry(X: Array, transition: Array, half: Array, carried: Array) -> None:
    """``carried = transition X transition'``."""
    multiply(transition, X, half)
    for a in range(len(X)):
        for b in range(len(X)):
            total = 0.0
            for k in range(len(X)):
                total += half[a, k] * transition[b, k]
            carried[a, b] = total
