"""Pruning by the S-procedure: one pass over the candidates, largest first, in which the kept set only grows.

A candidate T may go if ``Σ μ_j (U_j − T) ≥ 0`` for some ``μ ≥ 0``, where the *ceilings* ``U_j = (1 + η) P_j + δI`` are
those of the matrices kept so far. One ceiling alone is tried first, and then the Newton method of
`certify.numerics.cone.finder`. Where no μ exists, that returns an ``X ≥ 0`` with ``⟨X, T⟩ ≥ ⟨X, U_j⟩`` for all j. The
undecided candidate with the largest ``⟨X, ·⟩`` is an extreme point, which covers more than T would. So that one is
kept, and T is tested again.

The largest candidates are the hardest to drop. So when time runs short, the pass goes on from the smallest.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.dense import cholesky, dot
from certify.numerics.cone.finder import FOUND, SEPARATED, Search, find, new_search, steepest_column
from certify.numerics.cone.packing import library_of, measure_nearness, pack, score_all
from certify.problem.system import Array, Indices, Mask
from certify.proof.deadline import require_seconds
from certify.quadratics.covers import Covers

# A time limit or Ctrl-C is noticed only between batches. Their length is adapted to take about this long.
BATCH_SECONDS = 0.1
# The most Newton searches in one batch.
MOST_SEARCHES = 256
# The first batch has as many searches as fit in this number of arithmetic operations.
FIRST_BATCH_WORK = 20_000_000
# Candidates in a batch for each of its searches. One that lies under a single ceiling needs no search.
CANDIDATES_PER_SEARCH = 8
# A single ceiling is proposed as a cover if it falls short by less than this: it may touch the candidate exactly.
TOUCHING = 2e-15
# The search aims at Σ μ_j (U_j − T) ≥ I, and may stop this far short of it. Any shortfall under 1 is a proof.
ALLOWANCE = 0.95
# If U − P is under this fraction of the distance from T to the nearest ceiling, a failed search is tried rescaled.
NARROW = 1e-4
# Two values of ⟨X, ·⟩ count as equal if they differ by less than this times the norm of X.
TIE = 1e-13

# Told the number kept so far. It may raise, to abandon the pruning.
Watch = Callable[[int], None]


class _Pool(NamedTuple):
    """The state of the pass. A library has one packed matrix in each column."""

    targets: Array  # the candidates
    ceilings: Array  # the same, raised by the tolerance
    all_targets: Array  # the library of the candidates
    kept_ceilings: Array  # the library of the ceilings of those kept, filled from the left
    kept: Indices  # the candidate in each of its columns
    undecided: Mask
    order: Indices  # the candidates, largest first
    nearness: Array  # one over the distance from the present candidate to each kept ceiling
    base: Array  # the present candidate, packed
    identity: Array
    goal: Array  # the right-hand side of a rescaled search


def largest_first(targets: Array) -> Indices:
    """The whitened forms by a size that grows with them and is strictly convex, so the first is extreme."""
    n = targets.shape[-1]
    return np.argsort(-np.einsum("kij,kij->k", targets, targets + 2 * n * np.eye(n)), kind="stable")


def sweep(
    targets: Array, ceilings: Array, chosen: Mask, undecided: Mask, watch: Watch, hurry: Callable[[], bool]
) -> Iterator[Covers]:
    """Propose covers for `undecided` candidates, in batches, by the `chosen` ones and by those that get no cover."""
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
    searches = min(max(1, FIRST_BATCH_WORK // (10 * n**4 + total * n**2)), MOST_SEARCHES)
    turned = False
    while len(order):
        require_seconds()
        if not turned and hurry():
            order, turned = order[::-1].copy(), True
        began, batch = time.monotonic(), order[: CANDIDATES_PER_SEARCH * searches]
        weights = np.zeros((len(batch), len(search.support) + 1))
        indices = np.zeros(weights.shape, dtype=np.int64)
        decided, count = _decide(batch, searches, count, pool, search, indices, weights)
        yield Covers.of(batch, indices, weights)
        watch(count)
        order, seconds = order[decided:], time.monotonic() - began
        if seconds > BATCH_SECONDS:
            searches = max(1, int(searches * BATCH_SECONDS / seconds))
        elif decided < len(batch):
            searches = min(2 * searches, MOST_SEARCHES)


@kernel
def _decide(
    batch: Indices, searches: int, count: int, pool: _Pool, s: Search, indices: Indices, weights: Array
) -> tuple[int, int]:
    """Keep each candidate of the batch, or write its cover in its row, until the `searches` are used up.

    Returns how many of the batch are decided, and how many are now kept in all.
    """
    library, base, nearness = pool.kept_ceilings, pool.base, pool.nearness
    for row in range(len(batch)):
        candidate = batch[row]
        pack(pool.targets[candidate], base)
        while pool.undecided[candidate]:
            anchor, outcome, used = _likeliest(count, pool, s), FOUND, 0
            if anchor < 0 or not _lies_under(candidate, anchor, pool, s.square):
                if searches == 0:
                    return row, count
                searches -= 1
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
    return len(batch), count


@inlined
def _likeliest(count: int, pool: _Pool, s: Search) -> int:
    """The column that equals the candidate, or else whose difference from it points most nearly along I, or −1."""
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
    for term in range(used):
        if s.multipliers[term] > largest:
            column, largest = s.support[term], s.multipliers[term]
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
    for term in range(used):
        indices[term], weights[term] = pool.kept[s.support[term]], s.multipliers[term]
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
