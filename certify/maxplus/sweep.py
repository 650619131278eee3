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
from certify.cone.finder import FOUND, SEPARATED, find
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
    packed_identity: Array


def sweep(frame: Frame, seeds: Indices, undecided: Mask, watch: Watch) -> Covers:
    """Propose covers for `undecided` candidates, from the `seeds` and from those that get no cover."""
    total, n = frame.targets.shape[:2]
    library, kept, identity = library_of(frame.ceilings), np.zeros(total, dtype=np.int64), np.eye(n)
    library[:, : len(seeds)], kept[: len(seeds)] = library[:, seeds], seeds
    pool = _Pool(
        *(frame.targets, frame.ceilings, library_of(frame.targets), library, kept, undecided.copy()),
        *(np.zeros(total), np.zeros(len(library)), identity, library_of(identity[None])[:, 0]),
    )
    search, count, found = new_search(n, total), len(seeds), []
    order = np.argsort(-np.trace(frame.targets, axis1=1, axis2=2), kind="stable")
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
    likeliest = steepest_column(pool.packed_identity, pool.base, library, pool.nearness, count, s.scores)[0]
    for j in range(count):
        if pool.nearness[j] == 0.0:
            likeliest = j
    if likeliest >= 0 and _lies_under(pool.targets[candidate], pool.ceilings[pool.kept[likeliest]], s.square):
        s.support[0], s.multipliers[0] = likeliest, 1.0
        return FOUND, 1
    return find(pool.identity, ALLOWANCE, pool.base, library, pool.nearness, count, 0, s)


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
