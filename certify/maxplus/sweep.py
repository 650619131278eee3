"""The compiled finder: one pass over the candidates, in which the kept set only grows.

Each candidate is tested against the matrices kept so far. A failed test yields a matrix ``X ≥ 0`` at which
the candidate wins. The undecided candidate that scores highest at X is extreme, so it is kept, and the test
is repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.compiled import in_place
from certify.cone.dense import cholesky
from certify.cone.finder import FOUND, SEPARATED, STALLED, find
from certify.cone.model import steepest_column
from certify.cone.packing import library_of, measure_nearness, pack, score_all
from certify.cone.search import Search, new_search
from certify.maxplus.covers import Covers
from certify.maxplus.frame import Frame
from certify.problem.system import Array, Indices
from certify.riccati.flow import Mask

# Candidates between two returns to Python, where a time limit or Ctrl-C is noticed.
BATCH = 256
# One matrix is proposed as a cover if it falls short by less than this: it may touch the candidate exactly.
TOUCHING = 2e-15
# The finder aims at Σ μ_j (P_j − T) ≥ I, and may miss by this much. Anything under 1 is a proof.
ALLOWANCE = 0.95
# A tolerance under this fraction of the distance between two forms is too narrow for that aim.
NARROW = 1e-4

# Told the number kept so far. It may raise, to abandon the pruning.
Watch = Callable[[int], None]


class _Pool(NamedTuple):
    targets: Array
    ceilings: Array
    all_targets: Array  # a library
    kept_ceilings: Array  # a library, filled from the left
    kept: Indices  # the candidate in each of its columns
    undecided: Mask
    nearness: Array
    base: Array
    identity: Array
    goal: Array


def sweep(frame: Frame, seeds: Indices, undecided: Mask, watch: Watch) -> Covers:
    """Propose covers for `undecided` candidates, from the `seeds` and from those that get no cover."""
    total, n = frame.targets.shape[:2]
    library = library_of(frame.targets)
    pool = _Pool(
        targets=frame.targets,
        ceilings=frame.ceilings,
        all_targets=library,
        kept_ceilings=np.empty_like(library),
        kept=np.empty(total, dtype=np.int64),
        undecided=undecided.copy(),
        nearness=np.empty(total),
        base=np.empty(len(library)),
        identity=np.eye(n),
        goal=np.empty((n, n)),
    )
    if len(seeds):
        pool.kept_ceilings[:, : len(seeds)], pool.kept[: len(seeds)] = (
            library_of(frame.ceilings[seeds]),
            seeds,
        )
    search, count, found = new_search(n, total), len(seeds), []
    order = frame.largest_first()
    order = order[undecided[order]]
    for start in range(0, len(order), BATCH):
        batch = order[start : start + BATCH]
        weights = np.zeros((len(batch), len(search.support)))
        indices = np.zeros(weights.shape, dtype=np.int64)
        count = _decide(batch, count, pool, search, indices, weights)
        found.append(Covers.from_rows(batch, indices, weights))
        watch(count)
    return Covers.joined(found)


@in_place
def _decide(batch: Indices, count: int, pool: _Pool, s: Search, indices: Indices, weights: Array) -> int:
    """Keep each candidate of the batch, or write its cover in its row. Returns the number now kept."""
    for row in range(len(batch)):
        candidate = batch[row]
        pack(pool.targets[candidate], pool.base)
        while pool.undecided[candidate]:
            outcome, used = _test(candidate, count, pool, s)
            chosen = _best_undecided(candidate, pool, s) if outcome == SEPARATED else candidate
            pool.undecided[chosen] = False
            if outcome == FOUND:
                for slot in range(used):
                    indices[row, slot], weights[row, slot] = pool.kept[s.support[slot]], s.multipliers[slot]
            else:
                pack(pool.ceilings[chosen], s.packed)
                for entry in range(len(s.packed)):
                    pool.kept_ceilings[entry, count] = s.packed[entry]
                pool.kept[count] = chosen
                count += 1
    return count


@in_place
def _test(candidate: int, count: int, pool: _Pool, s: Search) -> tuple[int, int]:
    """Try a copy of the candidate, then the kept matrix that lies most squarely above it, then the finder."""
    library = pool.kept_ceilings
    measure_nearness(library, count, pool.base, pool.nearness)
    pack(pool.identity, s.packed)
    likeliest = steepest_column(s.packed, pool.base, library, pool.nearness, count, s.scores)[0]
    for j in range(count):
        if pool.nearness[j] == 0.0:
            likeliest = j
    if likeliest >= 0 and _lies_under(pool.targets[candidate], pool.ceilings[pool.kept[likeliest]], s.square):
        s.support[0], s.multipliers[0] = likeliest, 1.0
        return FOUND, 1
    outcome, used = find(pool.identity, ALLOWANCE, pool.base, library, pool.nearness, count, 0, s)
    heaviest = 0.0
    for slot in range(used):
        if s.multipliers[slot] > heaviest:
            likeliest, heaviest = s.support[slot], s.multipliers[slot]
    if outcome != FOUND and likeliest >= 0:
        room = pool.ceilings[candidate, 0, 0] - pool.targets[candidate, 0, 0]
        if room * pool.nearness[likeliest] < NARROW:
            return _test_closely(candidate, likeliest, max(room / 10, TOUCHING), count, pool, s)
    return outcome, used


@in_place
def _test_closely(
    candidate: int, anchor: int, margin: float, count: int, pool: _Pool, s: Search
) -> tuple[int, int]:
    """Look for ``Σ μ_j (P_j − T) ≥ margin · I`` with ``μ = 1`` at the column `anchor`.

    A cover with very little room needs huge multipliers to reach I, but ordinary ones in this form.
    """
    T, P, G = pool.targets[candidate], pool.ceilings[pool.kept[anchor]], pool.goal
    for a in range(len(G)):
        for b in range(a + 1):
            G[a, b] = G[b, a] = T[a, b] - P[a, b]
        G[a, a] += margin
    pool.nearness[anchor] = 0.0
    outcome, used = find(G, ALLOWANCE * margin, pool.base, pool.kept_ceilings, pool.nearness, count, 0, s)
    if used == len(s.support):
        return STALLED, used
    s.support[used], s.multipliers[used] = anchor, 1.0
    return outcome, used + 1


@in_place
def _lies_under(T: Array, P: Array, work: Array) -> bool:
    for a in range(len(T)):
        for b in range(a + 1):
            work[a, b] = P[a, b] - T[a, b]
        work[a, a] += TOUCHING
    return cholesky(work)


@in_place
def _best_undecided(candidate: int, pool: _Pool, s: Search) -> int:
    """The undecided candidate that scores highest at the separating matrix."""
    score_all(pool.all_targets, len(pool.undecided), s.X, s.scores)
    best = candidate
    for j in range(len(pool.undecided)):
        if pool.undecided[j] and s.scores[j] > s.scores[best]:
            best = j
    return best
