"""The Bellman backup: one step of dynamic programming at a sample point X ≥ 0.

Given payoff matrices P_j, it seeks the move (a mode and a duration) and the *parent* P_j that maximise
``trace(X · flow(P_j))``, where the flow is the Riccati flow of that move. For ``X = xx'`` that is twice the payoff from
x of playing the move and then the parent's strategy. Value iteration and the closures are built from it.
"""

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

# A payoff this large, in coordinates where V is about the identity, is taken to grow without bound.
UNBOUNDED_PAYOFF = 1e12
# The search among longer moves ends after this number of durations in a row that score no better.
MOST_IDLE_DURATIONS = 2


class PayoffTable(NamedTuple):
    """Payoff matrices in numbered rows, with free rows for more, and the scratch space to make them."""

    matrices: Array
    library: Array  # the same matrices, packed, one in each column
    origins: Indices  # for a new matrix, its parent's row
    moves: Indices  # for a new matrix, the move that made it
    ends: Array  # in the plane, the arcs of the matrices' envelope, which replace a scan; otherwise empty
    owners: Indices  # the row that is largest on each arc
    scores: Array
    packed: Array
    work: Array


def new_table(matrices: Array, room: int) -> PayoffTable:
    """A table with the `matrices` in its first rows, and `room` free rows."""
    count, n = len(matrices), matrices.shape[-1]
    rows, size = count + room, n * (n + 1) // 2
    known = PayoffTable(
        matrices=np.zeros((rows, n, n)),
        library=np.zeros((size, rows)),
        origins=np.zeros(rows, dtype=np.int64),
        moves=np.zeros(rows, dtype=np.int64),
        ends=np.empty(0),
        owners=np.empty(0, dtype=np.int64),
        scores=np.zeros(rows),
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
def best_at(X: Array, count: int, known: PayoffTable) -> int:
    """The row that scores highest at `X`. With arcs, `X` must have rank one."""
    if len(known.ends):
        return known.owners[arc_at(known.ends, X[0, 1] / X[0, 0] if X[0, 0] > 0.0 else -math.inf)]
    pack(X, known.packed)
    score_all(known.library, count, known.packed, known.scores)
    best, highest = 0, -math.inf
    for row in range(count):
        if known.scores[row] > highest:
            best, highest = row, known.scores[row]
    return best


@kernel
def back_up(
    X: Array, own: int, mixture: int, flows: MoveFlows, count: int, known: PayoffTable
) -> tuple[float, int, int]:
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
    while first <= trial <= last and idle < MOST_IDLE_DURATIONS and best < math.inf:
        origin, score = own, _score(X, own, trial, flows, known)
        if score < math.inf:
            _propagate(X, known.work[0], known.work[1], known.work[5])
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
    samples: Array, mixtures: int, tolerance: float, flows: MoveFlows, count: int, known: PayoffTable
) -> tuple[int, bool]:
    """Back up at each sample point in turn. Returns the new count of rows, and False if a payoff is unbounded."""
    for k in range(len(samples)):
        X = samples[k]
        own = best_at(X, count, known)
        level = inner(known.matrices[own], X)
        best, parent, move = level + tolerance * abs(level), -1, -1
        for mixture in range(mixtures):
            score, origin, chosen = back_up(X, own, mixture, flows, count, known)
            if score > best:
                best, parent, move = score, origin, chosen
        if parent >= 0:
            count += 1
            if not record(parent, move, count - 1, flows, known) or math.fabs(best) > UNBOUNDED_PAYOFF:
                return count, False
    return count, True


@kernel
def record(parent: int, move: int, row: int, flows: MoveFlows, known: PayoffTable) -> bool:
    """Write the move's flow of `parent` in a free row. False if it escapes to infinity, and no matrix is written."""
    known.origins[row], known.moves[row] = parent, move
    if not apply_move(flows.moves, move, known.matrices[parent], known.matrices[row], known.work):
        return False
    pack(known.matrices[row], known.packed)
    for entry in range(len(known.packed)):
        known.library[entry, row] = known.packed[entry]
    return True


@inlined
def _score(X: Array, parent: int, move: int, flows: MoveFlows, known: PayoffTable) -> float:
    image = known.work[4]
    return inner(image, X) if apply_move(flows.moves, move, known.matrices[parent], image, known.work) else math.inf


@kernel
def _propagate(X: Array, transition: Array, half: Array, carried: Array) -> None:
    """``carried = transition X transition'``."""
    multiply(transition, X, half)
    for a in range(len(X)):
        for b in range(len(X)):
            total = 0.0
            for k in range(len(X)):
                total += half[a, k] * transition[b, k]
            carried[a, b] = total
