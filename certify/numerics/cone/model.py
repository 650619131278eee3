"""The Newton model of ``½ ‖R₊‖²``, and its minimum over non-negative multipliers.

In the eigenvectors of ``R``, the model is a weighted sum of the squared entries in the `rank` rows that have a
positive eigenvalue. That is non-negative least squares, solved by an active set that takes in one library
column at a time.
"""

import math

from certify.numerics.compiled import Matrix, kernel, shared_kernel
from certify.numerics.cone.packing import ROOT_TWO, score_all
from certify.numerics.cone.search import Search
from certify.problem.system import Array

# The model is not minimised further once its value has fallen to this fraction.
ENOUGH = 1e-3


@shared_kernel
def minimise_model(
    damping: float,
    flat: float,
    base: Array,
    library: Matrix,
    nearness: Array,
    count: int,
    used: int,
    s: Search,
) -> int:
    """Set ``s.proposed``, and return the number of slots now in use.

    `damping` pulls the multipliers toward ``s.current``. A column is taken in only while its slope is above
    `flat` times the squared misfit.
    """
    rank = _weigh(s)
    for slot in range(used):
        _describe(slot, rank, s)
        s.free[slot] = slot
    start = _measure_misfit(rank, used, s)
    free = _descend(rank, damping, used, used, 0, s)
    for _ in range(len(s.support)):
        misfit = _measure_misfit(rank, used, s)
        if misfit <= ENOUGH * start:
            break
        _write_slope(rank, s)
        j, slope = steepest_column(s.packed, base, library, nearness, count, s.scores)
        slot = 0
        while slot < used and s.support[slot] != j:
            slot += 1
        if slope <= flat * misfit or slot == len(s.support) or (slot < used and s.proposed[slot] > 0.0):
            break
        if slot == used:
            s.support[slot], s.current[slot], s.proposed[slot] = j, 0.0, 0.0
            load_column(slot, base, library, nearness, s)
            _describe(slot, rank, s)
            used += 1
        s.free[free] = slot
        free = _descend(rank, damping, used, free + 1, free, s)
        if s.proposed[slot] == 0.0:
            break
    return used


@kernel
def steepest_column(
    X: Array, base: Array, library: Array, nearness: Array, count: int, scores: Array
) -> tuple[int, float]:
    """The column whose unit direction from `base` scores highest at the packed `X`, and its score if positive."""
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
def load_column(slot: int, base: Array, library: Array, nearness: Array, s: Search) -> None:
    """Unpack the unit direction from `base` to the slot's library column."""
    n, j, entry = len(s.values), s.support[slot], 0
    for a in range(n):
        for b in range(a + 1):
            value = (library[entry, j] - base[entry]) * nearness[j] * (1.0 if a == b else 1.0 / ROOT_TWO)
            s.columns[slot, a * n + b] = s.columns[slot, b * n + a] = value
            entry += 1


@kernel
def _weigh(s: Search) -> int:
    """The weights are the divided differences of max(λ, 0), doubled where only one of two mirror entries counts."""
    n, rank = len(s.values), 0
    while rank < n and s.values[rank] > 0.0:
        rank += 1
    for a in range(rank):
        for b in range(n):
            s.stretch[a * n + b] = 1.0 if b < rank else math.sqrt(2.0 * s.values[a] / (s.values[a] - s.values[b]))
    return rank


@kernel
def _describe(slot: int, rank: int, s: Search) -> None:
    """Compute a slot's features, and their inner products with those of the slots before it."""
    n = len(s.values)
    column, features = s.columns[slot], s.features[slot]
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
    for other in range(slot + 1):
        total = 0.0
        for k in range(rank * n):
            total += features[k] * s.features[other, k]
        s.gram[slot, other] = s.gram[other, slot] = total


@kernel
def _measure_misfit(rank: int, used: int, s: Search) -> float:
    """Set the model's residual at the proposal, and return its squared length."""
    n = len(s.values)
    for k in range(rank * n):
        s.misfit[k] = 0.0
    for a in range(rank):
        s.misfit[a * n + a] = s.values[a]
    for slot in range(used):
        change = s.proposed[slot] - s.current[slot]
        for k in range(rank * n):
            s.misfit[k] -= change * s.features[slot, k]
    total = 0.0
    for k in range(rank * n):
        total += s.misfit[k] ** 2
    return total


@kernel
def _write_slope(rank: int, s: Search) -> None:
    """Pack the matrix whose inner product with a column is that of the misfit with the column's features."""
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


@kernel
def _descend(rank: int, damping: float, used: int, free: int, factored: int, s: Search) -> int:
    """Minimise over the free slots, fixing at zero those that reach it. Returns how many stay free."""
    while free > 0:
        _solve_free(rank, damping, used, free, factored, s)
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
def _solve_free(rank: int, damping: float, used: int, free: int, factored: int, s: Search) -> None:
    """The step to the minimum over the free slots. The first `factored` rows of the factor still hold."""
    _measure_misfit(rank, used, s)
    factor, step = s.factor, s.step
    for a in range(factored, free):
        for b in range(a + 1):
            rest = s.gram[s.free[a], s.free[b]]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            # The diagonal holds reciprocals.
            factor[a, b] = rest * factor[b, b] if b < a else 1.0 / math.sqrt(max(rest, 0.0) + damping)
    for a in range(free):
        slot = s.free[a]
        rest = damping * (s.current[slot] - s.proposed[slot])
        for k in range(rank * len(s.values)):
            rest += s.features[slot, k] * s.misfit[k]
        for k in range(a):
            rest -= factor[a, k] * step[k]
        step[a] = rest * factor[a, a]
    for a in range(free - 1, -1, -1):
        solved = step[a] = step[a] * factor[a, a]
        for k in range(a):
            step[k] -= factor[a, k] * solved
