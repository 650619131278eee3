"""The compiled finder: one pass over the candidates, in which the kept set only grows.

Each candidate is tested against the matrices kept so far. A failed test yields a matrix ``X ≥ 0`` at which
the candidate wins. The undecided candidate that scores highest at X is extreme, so it is kept, and the test
is repeated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.dense import cholesky, dot
from certify.numerics.cone.finder import FOUND, SEPARATED, Search, find, new_search, steepest_column
from certify.numerics.cone.packing import library_of, measure_nearness, pack, score_all
from certify.problem.system import Array, Indices, Mask
from certify.quadratics.covers import Covers

# Candidates between two returns to Python, where a time limit or Ctrl-C is noticed.
BATCH = 256
# One matrix is proposed as a cover if it falls short by less than this: it may touch the candidate exactly.
TOUCHING = 2e-15
# The finder looks for Σ μ_j (P_j − T) ≥ I, and may miss by this much. Anything under 1 is a proof.
ALLOWANCE = 0.95
# A tolerance under this fraction of the distance between two forms is too narrow for that goal.
NARROW = 1e-4
# Scores at a separating matrix of length one count as equal if they are this close.
TIE = 1e-13

# Told the number kept so far. It may raise, to abandon the pruning.
Watch = Callable[[int], None]


class _Pool(NamedTuple):
    targets: Array
    ceilings: Array
    all_targets: Array  # a library
    kept_ceilings: Array  # a library, filled from the left
    kept: Indices  # the candidate in each of its columns
    undecided: Mask
    order: Indices
    nearness: Array
    base: Array
    identity: Array
    goal: Array


def largest_first(targets: Array) -> Indices:
    """The whitened forms by a size that grows with them and is strictly convex, so the first is extreme."""
    n = targets.shape[-1]
    return np.argsort(-np.einsum("kij,kij->k", targets, targets + 2 * n * np.eye(n)), kind="stable")


def sweep(targets: Array, ceilings: Array, chosen: Mask, undecided: Mask, watch: Watch) -> Covers:
    """Propose covers for `undecided` candidates, from the `chosen` ones and from those that get no cover."""
    (total, n, _), library, seeds = targets.shape, library_of(targets), np.flatnonzero(chosen)
    pool = _Pool(
        targets=targets,
        ceilings=ceilings,
        all_targets=library,
        kept_ceilings=np.empty_like(library),
        kept=np.empty(total, dtype=np.int64),
        undecided=undecided.copy(),
        order=largest_first(targets),
        nearness=np.empty(total),
        base=np.empty(len(library)),
        identity=np.eye(n),
        goal=np.empty((n, n)),
    )
    search, count, order = new_search(n, total), len(seeds), pool.order[undecided[pool.order]]
    pool.kept_ceilings[:, :count], pool.kept[:count] = library_of(ceilings[seeds]), seeds
    weights = np.zeros((len(order), len(search.support) + 1))
    indices = np.zeros(weights.shape, dtype=np.int64)
    for start in range(0, len(order), BATCH):
        batch = slice(start, start + BATCH)
        count = _decide(order[batch], count, pool, search, indices[batch], weights[batch])
        watch(count)
    return Covers.of(order, indices, weights)


@kernel
def _decide(batch: Indices, count: int, pool: _Pool, s: Search, indices: Indices, weights: Array) -> int:
    """Keep each candidate of the batch, or write its cover in its row. Returns the number now kept."""
    library, base, nearness = pool.kept_ceilings, pool.base, pool.nearness
    for row in range(len(batch)):
        candidate = batch[row]
        pack(pool.targets[candidate], base)
        while pool.undecided[candidate]:
            anchor, outcome, used = _likeliest(count, pool, s), FOUND, 0
            if anchor < 0 or not _lies_under(candidate, anchor, pool, s.square):
                outcome, used = find(pool.identity, ALLOWANCE, base, library, nearness, count, 0, s)
                anchor = -1 if outcome == FOUND else _heaviest(anchor, used, s)
                allowance = _narrow_goal(candidate, anchor, pool) if anchor >= 0 else 0.0
                if allowance > 0.0:
                    outcome, used = find(pool.goal, allowance, base, library, nearness, count, 0, s)
            if outcome == FOUND:
                _write_cover(anchor, used, pool, s, indices[row], weights[row])
                pool.undecided[candidate] = False
            else:
                _keep(_best_undecided(candidate, pool, s) if outcome == SEPARATED else candidate, count, pool, s)
                count += 1
    return count


@inlined
def _likeliest(count: int, pool: _Pool, s: Search) -> int:
    """The column that equals the candidate, or else lies most squarely above it, or else −1."""
    measure_nearness(pool.kept_ceilings, count, pool.base, pool.nearness)
    for j in range(count):
        if pool.nearness[j] == 0.0:
            return j
    pack(pool.identity, s.packed)
    return steepest_column(s.packed, pool.base, pool.kept_ceilings, pool.nearness, count, s.scores)[0]


@kernel
def _heaviest(otherwise: int, used: int, s: Search) -> int:
    """The column with the largest multiplier, if any has one."""
    column, largest = otherwise, 0.0
    for slot in range(used):
        if s.multipliers[slot] > largest:
            column, largest = s.support[slot], s.multipliers[slot]
    return column


@kernel
def _narrow_goal(candidate: int, anchor: int, pool: _Pool) -> float:
    """Set the goal for ``Σ μ_j (P_j − T) ≥ margin · I`` with μ = 1 at `anchor`, and return its allowance.

    A cover with very little room needs huge multipliers to reach I, but ordinary ones in this form. If the
    tolerance is not that narrow, a second search would find nothing new, and the result is 0.
    """
    T, P = pool.targets[candidate], pool.ceilings[pool.kept[anchor]]
    room = pool.ceilings[candidate, 0, 0] - T[0, 0]
    if room * pool.nearness[anchor] > NARROW:
        return 0.0
    margin = max(room / 10, TOUCHING)
    for a in range(len(T)):
        for b in range(a + 1):
            pool.goal[a, b] = pool.goal[b, a] = T[a, b] - P[a, b]
        pool.goal[a, a] += margin
    pool.nearness[anchor] = 0.0
    return ALLOWANCE * margin


@kernel
def _write_cover(anchor: int, used: int, pool: _Pool, s: Search, indices: Indices, weights: Array) -> None:
    for slot in range(used):
        indices[slot], weights[slot] = pool.kept[s.support[slot]], s.multipliers[slot]
    if anchor >= 0:
        indices[used], weights[used] = pool.kept[anchor], 1.0


@kernel
def _keep(chosen: int, column: int, pool: _Pool, s: Search) -> None:
    pack(pool.ceilings[chosen], s.packed)
    for entry in range(len(s.packed)):
        pool.kept_ceilings[entry, column] = s.packed[entry]
    pool.kept[column], pool.undecided[chosen] = chosen, False


@kernel
def _lies_under(candidate: int, column: int, pool: _Pool, work: Array) -> bool:
    T, P = pool.targets[candidate], pool.ceilings[pool.kept[column]]
    for a in range(len(T)):
        for b in range(a + 1):
            work[a, b] = P[a, b] - T[a, b]
        work[a, a] += TOUCHING
    return cholesky(work)


@kernel
def _best_undecided(candidate: int, pool: _Pool, s: Search) -> int:
    """The undecided candidate that scores highest at the separating matrix. A tie goes to the largest."""
    score_all(pool.all_targets, len(pool.undecided), s.X, s.scores)
    best, tie = candidate, TIE * math.sqrt(dot(s.X, s.X))
    for j in pool.order:
        if pool.undecided[j] and s.scores[j] > s.scores[best] + tie:
            best = j
    return best
