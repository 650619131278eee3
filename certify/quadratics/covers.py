"""Covers, the proofs that a matrix T lies under the maximum of the ``U_j = (1 + η) P_j + δI``, and their check.

A cover by weights shows ``Σ w_j (U_j − T) ≥ 0``, which is the S-procedure. In the plane, a cover by sectors shows
``x'(U_j − T)x ≥ 0`` on each sector for one j.

The check passes a cover only if it holds in exact arithmetic. Floating point with a bound on its rounding settles
nearly all, and rational arithmetic the others. The bounds hold in any order of summation, with or without fused
operations; ``docs/pruning.md`` derives them. `certify.verify` decides the same inequalities with code of its own.
This check is compiled because it runs in every step of the iteration: ``benchmarks/pruning.py`` times both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from certify.numerics.compiled import kernel
from certify.numerics.cone.dense import ROUNDING, cholesky
from certify.problem.system import Array, Indices, Mask
from certify.proof.arithmetic.exact import fraction, is_semidefinite, rational
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Proofs

# Underflow changes any sum in the check by less than (1 + η) times this.
UNDERFLOW = 1e-300
# A cover with a smaller weight goes to rational arithmetic, since a product with that weight might underflow.
LEAST_WEIGHT = 1e-30
# So does a cover with a larger weight, which would magnify an underflow. The finders' weights sum to 1.
LARGEST_WEIGHT = 2.0


@dataclass(frozen=True)
class Tolerance:
    """A matrix may be dropped if it lies under ``(1 + relative) · max(kept) + absolute · I``."""

    relative: float
    absolute: float = 0.0


@dataclass(frozen=True, eq=False)
class Covers(Proofs):
    """Proof k shows that matrix ``dropped[k]`` lies under a convex combination, or on each sector under one matrix."""

    dropped: Indices

    @classmethod
    def of(cls, candidates: Indices, indices: Indices, weights: Array) -> "Covers":
        """Covers from one padded row for each candidate, scaled to sum to one. A row of zeros is no cover."""
        totals = weights.sum(axis=1, keepdims=True)
        found = ((totals > 0) & np.isfinite(totals))[:, 0]
        return cls(**vars(Proofs.from_rows(indices[found], weights[found] / totals[found])), dropped=candidates[found])

    @classmethod
    def joined(cls, parts: Sequence["Covers"]) -> "Covers":
        """One or more lists of covers of the same kind, end to end."""
        if len(parts) == 1:
            return parts[0]
        lengths = np.concatenate([np.diff(part.starts) for part in parts])
        columns = zip(*((part.indices, part.numbers, part.dropped) for part in parts), strict=True)
        return cls(np.append(0, np.cumsum(lengths)), *map(np.concatenate, columns))

    def use_only(self, allowed: Mask) -> Mask:
        """Which proofs refer to no matrix but the `allowed`."""
        fine = np.ones(len(self), dtype=bool)
        fine[np.searchsorted(self.starts, np.flatnonzero(~allowed[self.indices]), side="right") - 1] = False
        return fine

    def where(self, chosen: Mask) -> "Covers":
        """The proofs at which `chosen` is true."""
        if chosen.all():
            return self
        lengths = np.diff(self.starts)
        terms = np.repeat(chosen, lengths)
        starts = np.append(0, np.cumsum(lengths[chosen]))
        return Covers(starts, self.indices[terms], self.numbers[terms], self.dropped[chosen])


@dataclass(frozen=True, eq=False)
class CoverCheck:
    """The check of covers among these `matrices`."""

    matrices: Array
    tolerance: Tolerance

    def holds(self, covers: Covers) -> Mask:
        """Which of the `covers` prove their claim."""
        passed = np.zeros(len(covers), dtype=bool)
        proofs = (covers.dropped, covers.starts, covers.indices, covers.numbers)
        limits = (1.0 + self.tolerance.relative, float(self.tolerance.absolute))
        if covers.by_sectors:
            _check_sectors(self._writable, *proofs, *limits, passed)
        elif len(covers):
            matrices = self._without_zero_rows
            work = np.empty((2, *matrices.shape[1:]))
            _check_weights(matrices, *proofs, *limits, work[0], work[1], passed)
            for k in np.flatnonzero(~passed).tolist():
                span = slice(*covers.starts[k : k + 2])
                terms = covers.indices[span], covers.numbers[span]
                passed[k] = _holds_exactly(matrices, covers.dropped[k], *terms, self.tolerance)
        return passed

    @cached_property
    def _writable(self) -> Array:
        """A copy, since numba would compile the kernel a second time for a read-only array."""
        return self.matrices.copy()

    @cached_property
    def _without_zero_rows(self) -> Array:
        """A row that is zero in every matrix would only make the test singular."""
        used = self.matrices.any(axis=(0, 1))
        return np.ascontiguousarray(self.matrices[:, used][:, :, used])


def _holds_exactly(matrices: Array, dropped: int, indices: Indices, weights: Array, limit: Tolerance) -> bool:
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        return False
    n = matrices.shape[-1]
    total, above = fmpq(), fmpq_mat(n, n)
    for j, weight in zip(indices, map(fraction, weights), strict=True):
        require_seconds()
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
