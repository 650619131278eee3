"""Find S-procedure multipliers ``μ ≥ 0`` with ``Σ μ_j (P_j − base) ≥ G``, or an ``X ≥ 0`` that shows there are none.

The method is a damped semismooth Newton method for ``min ½ ‖R₊‖²`` over ``μ ≥ 0``. Here ``R₊`` is the positive
semidefinite part of the residual ``R = G − Σ μ_j (P_j − base)``. If the minimum is zero, μ is the answer. If it is
positive, ``X = R₊`` separates: ``⟨P_j − base, X⟩ ≤ 0 < ⟨G, X⟩`` for every j.

In the eigenvectors of R, the Newton model is a weighted sum of the squared entries in the rows that have a positive
eigenvalue. The weights come from Löwner's formula for the derivative of a function of a matrix. Minimising the model
is non-negative least squares, for which we use the active-set method of Lawson and Hanson. It takes in one column
``P_j − base`` at a time, so only a few *terms* of the sum are ever stored, and a step costs O(n³) for each.
"""

import math
from typing import NamedTuple

import numpy as np

from certify.numerics.compiled import inlined, kernel
from certify.numerics.cone.dense import eigen
from certify.numerics.cone.packing import ROOT_TWO, pack, score_all
from certify.problem.system import Array, Indices

FOUND, SEPARATED, STALLED = 0, 1, 2

# The largest number of terms in a sum.
MAX_TERMS = 240
# The search has stalled after this number of Newton steps.
MAX_STEPS = 60
# The largest number of step lengths, 1, ½, ¼, …, that the line search tries.
MAX_HALVINGS = 12
# X counts as separating once ⟨column, X⟩ ≤ SEPARATION · ‖X‖²/‖G‖ for every column of length one. A solution that
# is missed for this reason has multipliers of those columns that sum to more than ‖G‖/SEPARATION.
SEPARATION = 1e-5
# The least Levenberg–Marquardt damping. It keeps the model's minimiser unique.
LEAST_DAMPING = 1e-13
# After a step that had to be shortened, the damping is at least RESTART_DAMPING · ‖R₊‖²/‖G‖².
RESTART_DAMPING = 1e-3
# The active-set method stops early once the model has fallen to this fraction of its first value.
MODEL_DECREASE = 1e-3


class Search(NamedTuple):
    """The answer of `find`, in the first three fields, and its scratch space. Each thread needs its own."""

    support: Indices  # for each term, its column j of the library
    multipliers: Array  # for each term, μ_j
    X: Array  # the separating matrix, packed
    scores: Array  # ⟨P_j, X⟩ for each column of the library
    columns: Array  # for each term, P_j − base scaled to length one and flattened
    current: Array  # the multipliers of those scaled columns
    proposed: Array  # their values at the minimum of the Newton model
    values: Array  # the eigenvalues of R, largest first
    vectors: Array  # the eigenvectors of R, as rows
    stretch: Array  # the square roots of the model's weights
    features: Array  # for each term, its column in the eigenvectors, times `stretch`
    misfit: Array  # the residual of the least-squares problem
    free: Indices  # the terms whose multipliers are not held at zero
    gram: Array  # the inner products of the features
    factor: Array  # the Cholesky factor of the free part of `gram`, with reciprocals on its diagonal
    step: Array  # the change of the free multipliers
    packed: Array  # room for a packed matrix
    square: Array  # room for an n × n matrix
    product: Array  # room for another


def new_search(n: int, capacity: int) -> Search:
    """Space for matrices of size `n` and libraries of up to `capacity` columns."""
    size = n * (n + 1) // 2
    width = min(size + 6, MAX_TERMS)  # By Carathéodory's theorem `size` terms suffice. The rest is room to exchange.
    return Search(
        support=np.zeros(width, dtype=np.int64),
        multipliers=np.zeros(width),
        X=np.zeros(size),
        scores=np.zeros(capacity),
        columns=np.zeros((width, n * n)),
        current=np.zeros(width),
        proposed=np.zeros(width),
        values=np.zeros(n),
        vectors=np.zeros((n, n)),
        stretch=np.zeros(n * n),
        features=np.zeros((width, n * n)),
        misfit=np.zeros(n * n),
        free=np.zeros(width, dtype=np.int64),
        gram=np.zeros((width, width)),
        factor=np.zeros((width, width)),
        step=np.zeros(width),
        packed=np.zeros(size),
        square=np.zeros((n, n)),
        product=np.zeros((n, n)),
    )


@kernel
def find(
    G: Array, allowance: float, base: Array, library: Array, nearness: Array, count: int, used: int, s: Search
) -> tuple[int, int]:
    """Look among the first `count` columns of the library for multipliers that leave ``R ≤ allowance · I``.

    The search aims at ``R ≤ 0``, so `allowance` must be positive: add the margin that you need to `G`.
    `base` is packed. `nearness` comes from `measure_nearness`, and a zero in it rules a column out. The first
    `used` entries of ``s.support`` and ``s.multipliers`` are the starting point.

    Returns FOUND, SEPARATED or STALLED, and how many of those entries now hold the answer. Unless it is FOUND,
    ``s.X`` is the separating matrix, or the last guess at one.
    """
    for term in range(used):
        _load_column(term, base, library, nearness, s)
        s.current[term] = s.proposed[term] = s.multipliers[term] / nearness[s.support[term]]
    size = 0.0
    for a in range(len(G)):
        for b in range(len(G)):
            size += G[a, b] ** 2
    flat = SEPARATION / math.sqrt(size)
    excess, damping, outcome = _excess(G, 0.0, used, s), LEAST_DAMPING, STALLED
    for _ in range(MAX_STEPS):
        if s.values[0] <= allowance:
            outcome = FOUND
            break
        stationary = _is_stationary(excess, flat, used, s)
        if stationary and steepest_column(s.X, base, library, nearness, count, s.scores)[1] <= flat * excess:
            outcome = SEPARATED
            break
        used = _minimise_model(damping, flat / 4.0, base, library, nearness, count, used, s)
        fraction, before = 2.0, excess
        for _ in range(MAX_HALVINGS):
            fraction /= 2.0
            excess = _excess(G, fraction, used, s)
            if excess < before:
                break
        if fraction < 1.0:
            damping = max(10.0 * damping, RESTART_DAMPING * excess / size)
        else:
            damping = max(damping / 10.0, LEAST_DAMPING)
        used = _advance(fraction, used, s)
    for term in range(used):
        s.multipliers[term] = s.current[term] * nearness[s.support[term]]
    return outcome, used


@inlined
def _excess(G: Array, fraction: float, used: int, s: Search) -> float:
    """Decompose R at this fraction of the way from ``s.current`` to ``s.proposed``, and return ``‖R₊‖²``."""
    _write_residual(G, fraction, used, s)
    eigen(s.square, s.values, s.vectors)
    return _positive_square(s.values)


@kernel
def _write_residual(G: Array, fraction: float, used: int, s: Search) -> None:
    """Set ``s.square`` to R."""
    n = len(G)
    for a in range(n):
        for b in range(n):
            s.misfit[a * n + b] = G[a, b]
    for term in range(used):
        weight = s.current[term] + fraction * (s.proposed[term] - s.current[term])
        for k in range(n * n):
            s.misfit[k] -= weight * s.columns[term, k]
    for a in range(n):
        for b in range(n):
            s.square[a, b] = s.misfit[a * n + b]


@kernel
def _positive_square(values: Array) -> float:
    total = 0.0
    for a in range(len(values)):
        total += max(values[a], 0.0) ** 2
    return total


@kernel
def _advance(fraction: float, used: int, s: Search) -> int:
    """Take this fraction of the step, and drop the terms whose multiplier is zero. Returns how many remain."""
    kept = 0
    for term in range(used):
        weight = s.current[term] + fraction * (s.proposed[term] - s.current[term])
        if weight > 0.0:
            s.support[kept], s.current[kept], s.proposed[kept] = s.support[term], weight, weight
            for k in range(s.columns.shape[1] if kept < term else 0):
                s.columns[kept, k] = s.columns[term, k]
            kept += 1
    return kept


@kernel
def _is_stationary(excess: float, flat: float, used: int, s: Search) -> bool:
    """Set ``s.X = R₊``, and say whether it separates G from the columns in use."""
    n, X = len(s.values), s.square
    for a in range(n):
        for b in range(n):
            X[a, b] = 0.0
    for k in range(n):
        for a in range(n if s.values[k] > 0.0 else 0):
            weight = s.values[k] * s.vectors[k, a]
            for b in range(n):
                X[a, b] += weight * s.vectors[k, b]
    pack(X, s.X)
    score = excess
    for term in range(used):
        slope = 0.0
        for a in range(n):
            for b in range(n):
                slope += X[a, b] * s.columns[term, a * n + b]
        if slope > flat * excess:
            return False
        score += s.current[term] * slope
    return score > excess / 2.0


@inlined
def _minimise_model(
    damping: float, flat: float, base: Array, library: Array, nearness: Array, count: int, used: int, s: Search
) -> int:
    """Set ``s.proposed`` to the model's minimiser over μ ≥ 0, and return the number of terms now in use.

    `damping` pulls the multipliers toward ``s.current``. A column is taken in only while its slope is above
    `flat` times the squared misfit.
    """
    rank = _set_weights(s)
    for term in range(used):
        _add_features(term, rank, s)
        s.free[term] = term
    start, free, factored, term = _measure_misfit(rank, used, s), used, 0, -1
    for taken in range(len(s.support) + 1):
        free = _descend(rank, damping, used, free, factored, s)
        if taken == len(s.support) or (taken > 0 and s.proposed[term] == 0.0):
            break
        misfit = _measure_misfit(rank, used, s)
        if misfit <= MODEL_DECREASE * start:
            break
        _write_gradient(rank, s)
        j, slope = steepest_column(s.packed, base, library, nearness, count, s.scores)
        term = 0
        while term < used and s.support[term] != j:
            term += 1
        if slope <= flat * misfit or term == len(s.support) or (term < used and s.proposed[term] > 0.0):
            break
        if term == used:
            s.support[term], s.current[term], s.proposed[term] = j, 0.0, 0.0
            _load_column(term, base, library, nearness, s)
            _add_features(term, rank, s)
            used += 1
        s.free[free] = term
        free, factored = free + 1, free
    return used


@kernel
def steepest_column(
    X: Array, base: Array, library: Array, nearness: Array, count: int, scores: Array
) -> tuple[int, float]:
    """The j that maximises ``⟨P_j − base, X⟩ / ‖P_j − base‖``, and that value. It is (−1, 0) if none is positive."""
    score_all(library, count, X, scores)
    level, best, steepest = 0.0, -1, 0.0
    for entry in range(len(X)):
        level += X[entry] * base[entry]
    for j in range(count):
        slope = (scores[j] - level) * nearness[j]
        if slope > steepest:
            best, steepest = j, slope
    return best, steepest


@kernel
def _load_column(term: int, base: Array, library: Array, nearness: Array, s: Search) -> None:
    """Set the term's column, ``(P_j − base) / ‖P_j − base‖``."""
    n, j, entry = len(s.values), s.support[term], 0
    for a in range(n):
        for b in range(a + 1):
            value = (library[entry, j] - base[entry]) * nearness[j] * (1.0 if a == b else 1.0 / ROOT_TWO)
            s.columns[term, a * n + b] = s.columns[term, b * n + a] = value
            entry += 1


@kernel
def _set_weights(s: Search) -> int:
    """Set ``s.stretch``, and return the rank of ``R₊``.

    The weights are the divided differences of max(λ, 0), doubled where entry (a, b) also stands for (b, a).
    """
    n, rank = len(s.values), 0
    while rank < n and s.values[rank] > 0.0:
        rank += 1
    for a in range(rank):
        for b in range(n):
            s.stretch[a * n + b] = 1.0 if b < rank else math.sqrt(2.0 * s.values[a] / (s.values[a] - s.values[b]))
    return rank


@kernel
def _add_features(term: int, rank: int, s: Search) -> None:
    """Compute a term's features, and their inner products with those of the terms before it."""
    n = len(s.values)
    column, features = s.columns[term], s.features[term]
    for a in range(rank):
        for b in range(n):
            row, total = column[b * n :], 0.0
            for k in range(n):
                total += s.vectors[a, k] * row[k]
            s.product[0, b] = total
        for b in range(n):
            total = 0.0
            for k in range(n):
                total += s.product[0, k] * s.vectors[b, k]
            features[a * n + b] = total * s.stretch[a * n + b]
    for other in range(term + 1):
        total = 0.0
        for k in range(rank * n):
            total += features[k] * s.features[other, k]
        s.gram[term, other] = s.gram[other, term] = total


@kernel
def _measure_misfit(rank: int, used: int, s: Search) -> float:
    """Set the model's residual at the proposal, and return its squared length."""
    n = len(s.values)
    for k in range(rank * n):
        s.misfit[k] = 0.0
    for a in range(rank):
        s.misfit[a * n + a] = s.values[a]
    for term in range(used):
        change = s.proposed[term] - s.current[term]
        for k in range(rank * n):
            s.misfit[k] -= change * s.features[term, k]
    total = 0.0
    for k in range(rank * n):
        total += s.misfit[k] ** 2
    return total


@kernel
def _write_gradient(rank: int, s: Search) -> None:
    """Set ``s.packed`` to the model's negative gradient Y, so that ``⟨column, Y⟩ = ⟨features, misfit⟩``."""
    n, entry = len(s.values), 0
    for a in range(rank):
        for k in range(n):
            s.product[a, k] = 0.0
        for b in range(n):
            weight = s.misfit[a * n + b] * s.stretch[a * n + b]
            for k in range(n):
                s.product[a, k] += weight * s.vectors[b, k]
    for row in range(n):
        for column in range(row + 1):
            total = 0.0
            for a in range(rank):
                total += s.vectors[a, row] * s.product[a, column] + s.vectors[a, column] * s.product[a, row]
            s.packed[entry] = total * (0.5 if row == column else 1.0 / ROOT_TWO)
            entry += 1


@inlined
def _descend(rank: int, damping: float, used: int, free: int, factored: int, s: Search) -> int:
    """Minimise over the free terms, fixing at zero those that reach it. Returns how many stay free."""
    while free > 0:
        _measure_misfit(rank, used, s)
        _solve_free(rank, damping, free, factored, s)
        fraction, blocking = 1.0, -1
        for k in range(free):
            if s.proposed[s.free[k]] + fraction * s.step[k] < 0.0:
                fraction, blocking = -s.proposed[s.free[k]] / s.step[k], k
        for k in range(free):
            s.proposed[s.free[k]] = max(s.proposed[s.free[k]] + fraction * s.step[k], 0.0)
        if blocking < 0:
            break
        s.proposed[s.free[blocking]] = 0.0
        free, factored = free - 1, blocking
        for k in range(blocking, free):
            s.free[k] = s.free[k + 1]
    return free


@kernel
def _solve_free(rank: int, damping: float, free: int, factored: int, s: Search) -> None:
    """The step to the minimum over the free terms. The first `factored` rows of the factor still hold."""
    factor, step = s.factor, s.step
    for a in range(factored, free):
        for b in range(a + 1):
            rest = s.gram[s.free[a], s.free[b]]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            factor[a, b] = rest * factor[b, b] if b < a else 1.0 / math.sqrt(max(rest, 0.0) + damping)
    for a in range(free):
        term = s.free[a]
        rest = damping * (s.current[term] - s.proposed[term])
        for k in range(rank * len(s.values)):
            rest += s.features[term, k] * s.misfit[k]
        for k in range(a):
            rest -= factor[a, k] * step[k]
        step[a] = rest * factor[a, a]
    for a in range(free - 1, -1, -1):
        solved = step[a] = step[a] * factor[a, a]
        for k in range(a):
            step[k] -= factor[a, k] * solved
