"""The one check behind every finder. It passes a proof only if that holds in exact arithmetic.

Floating point with a bound on its rounding settles nearly all proofs, and rational arithmetic the others. The
bounds hold in any order of summation, with or without fused operations. ``docs/pruning.md`` derives them.
"""

import math

import numpy as np
from flint import fmpq, fmpq_mat

from certify.numerics.compiled import kernel
from certify.numerics.cone.dense import ROUNDING, cholesky
from certify.problem.system import Array, Indices, Mask
from certify.proof.arithmetic.exact import fraction, is_semidefinite, rational
from certify.quadratics.covers import Covers, Tolerance

# More than underflow can take from any sum below, for each unit of 1 + η.
UNDERFLOW = 1e-300
# Weights outside this range go to rational arithmetic, because a product with them might underflow early.
LEAST_WEIGHT, LARGEST_WEIGHT = 1e-30, 2.0


def holds(matrices: Array, covers: Covers, tolerance: Tolerance) -> Mask:
    """Which of the `covers` prove their claim."""
    passed = np.zeros(len(covers), dtype=bool)
    proofs = (covers.dropped, covers.starts, covers.indices, covers.numbers)
    limits = (1.0 + tolerance.relative, float(tolerance.absolute))
    if covers.by_sectors:
        # A copy is writable whatever the original is, which spares compiling the kernel twice.
        _check_sectors(matrices.copy(), *proofs, *limits, passed)
    elif len(covers):
        used = matrices.any(axis=(0, 1))  # A row that is zero throughout would only make the test singular.
        matrices = np.ascontiguousarray(matrices[:, used][:, :, used])
        work = np.empty((2, *matrices.shape[1:]))
        _check_weights(matrices, *proofs, *limits, work[0], work[1], passed)
        for k in np.flatnonzero(~passed).tolist():
            span = slice(*covers.starts[k : k + 2])
            passed[k] = _holds_exactly(
                matrices, covers.dropped[k], covers.indices[span], covers.numbers[span], tolerance
            )
    return passed


def _holds_exactly(matrices: Array, dropped: int, indices: Indices, weights: Array, limit: Tolerance) -> bool:
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        return False
    n = matrices.shape[-1]
    total, above = fmpq(), fmpq_mat(n, n)
    for j, weight in zip(indices, map(fraction, weights), strict=True):
        total += weight
        above += weight * rational(matrices[j])
    below = rational(matrices[dropped]) - rational(limit.absolute * np.eye(n))
    return is_semidefinite((1 + fraction(limit.relative)) * above - total * below)


@kernel
def _check_weights(
    matrices: Array,
    dropped: Indices,
    starts: Indices,
    indices: Indices,
    weights: Array,
    factor: float,
    offset: float,
    R: Array,
    size: Array,
    passed: Mask,
) -> None:
    """Test ``R = Σ w_j (factor · P_j + offset · I − T) ≥ 0``. `size` is that sum of absolute values."""
    n = len(R)
    for k in range(len(dropped)):
        T, terms = matrices[dropped[k]], starts[k + 1] - starts[k]
        for a in range(n):
            for b in range(n):
                R[a, b] = size[a, b] = 0.0
        ordinary = terms > 0
        for term in range(starts[k], starts[k + 1]):
            P, weight = matrices[indices[term]], weights[term]
            ordinary = ordinary and LEAST_WEIGHT <= weight <= LARGEST_WEIGHT
            for a in range(n):
                for b in range(n):
                    R[a, b] += weight * (factor * P[a, b] - T[a, b])
                    size[a, b] += weight * (factor * abs(P[a, b]) + abs(T[a, b]))
                R[a, a] += weight * offset
                size[a, a] += weight * offset
        passed[k] = ordinary and _is_surely_definite(R, size, (terms + 8) * ROUNDING, factor * UNDERFLOW)


@kernel
def _is_surely_definite(R: Array, size: Array, error: float, floor: float) -> bool:
    """Whether each matrix with entries within ``error · size + floor`` of R's is definite. Destroys both."""
    n = len(R)
    for a in range(n):
        if not floor < size[a, a] < math.inf:
            return False
        size[a, a] = 1.0 / math.sqrt(size[a, a])
    for a in range(n):
        shift = error + n * (n + 2) * ROUNDING
        for b in range(n):
            scale = size[a, a] * size[b, b]
            R[a, b] *= scale
            shift += (floor if a == b else error * size[a, b] + floor) * scale
        R[a, a] -= shift
    return cholesky(R)


@kernel
def _check_sectors(
    matrices: Array,
    dropped: Indices,
    starts: Indices,
    indices: Indices,
    directions: Array,
    factor: float,
    offset: float,
    passed: Mask,
) -> None:
    """On the sector from u to v, R ≥ 0 if ``u'Ru ≥ 0``, ``v'Rv ≥ 0`` and ``u'Rv ≥ −√(u'Ru · v'Rv)``."""
    for k in range(len(dropped)):
        T, first, end = matrices[dropped[k]], starts[k], starts[k + 1]
        good = end - first >= 2
        for term in range(first, end):
            P, u = matrices[indices[term]], (directions[term, 0], directions[term, 1])
            if term + 1 < end:
                v = (directions[term + 1, 0], directions[term + 1, 1])
            else:
                v = (-directions[first, 0], -directions[first, 1])
            left, right = u[0] * v[1], u[1] * v[0]
            turns = left - right > 4 * ROUNDING * (abs(left) + abs(right)) + UNDERFLOW
            at_u, at_v = _least(P, T, u, u, factor, offset), _least(P, T, v, v, factor, offset)
            room = (1 - 8 * ROUNDING) * math.sqrt(at_u) * math.sqrt(at_v)  # NaN if either is negative
            good = good and turns and -room < _least(P, T, u, v, factor, offset)
        passed[k] = good


@kernel
def _least(P: Array, T: Array, u: tuple[float, float], v: tuple[float, float], factor: float, offset: float) -> float:
    """A lower bound on ``u'(factor · P + offset · I − T) v``. NaN unless u and v are in the unit square."""
    total = size = largest = 0.0
    for a in range(2):
        for b in range(2):
            shift = offset if a == b else 0.0
            entry = factor * abs(P[a, b]) + abs(T[a, b]) + shift
            total += u[a] * v[b] * (factor * P[a, b] - T[a, b] + shift)
            size += abs(u[a] * v[b]) * entry
            largest += entry
    if not (abs(u[0]) <= 1.0 and abs(u[1]) <= 1.0 and abs(v[0]) <= 1.0 and abs(v[1]) <= 1.0):
        return math.nan
    return total - 12 * ROUNDING * size - UNDERFLOW * (factor + largest)
