"""The largest of many quadratic forms at many points, rounded to a chosen side.

Each term ``P_jk z_j z_k`` is split into a factor from the matrix and one from the point. Powers of two bring both
to at most 1, and the largest factor of each point to at least 1/4. So nothing overflows, and what underflows is far
below the rounding of the sum. That sum of N terms errs by at most ``(N + 1) ε/2`` times the sum of the point's
factors, in any order. We allow ``(N + 4) ε``, which also covers matrices whose entries were rounded twice.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from certify.problem.system import Array, Indices

Side = Literal["lower", "upper"] | None

BLOCK = 1 << 20  # numbers in the largest intermediate array, however many points and matrices there are
FLOAT = np.finfo(float)
NO_TERM = -(1 << 14)  # an exponent below that of any product of three floats
# Coordinates that are zero at every point are left out if at most this fraction remains, as in a plot of a plane.
SPARSE = 1 / 8


class Maximum:
    """``max_i ½ z'P_i z`` for a stack of matrices."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices
        largest = np.abs(matrices).max(axis=0)
        self._used = largest > 0
        self._exponents = np.frexp(np.maximum(largest, FLOAT.smallest_normal))[1]
        with np.errstate(under="ignore"):
            self._factors = np.ldexp(matrices, -self._exponents).reshape(len(matrices), -1)
        self._least = -np.inf if matrices.any(axis=(1, 2)).all() else 0.0
        self._terms = largest.size  # N

    def __call__(self, z: Array, side: Side = None) -> tuple[Array, Indices]:
        """The maximum at each point of shape (..., size), and which matrix has it."""
        rows = z.reshape(-1, z.shape[-1])
        if (live := _few_coordinates(rows)) is not None:
            part = Maximum(self.matrices[:, live[:, None], live])
            part._terms = self._terms  # A point gets the same allowance for rounding whatever the other points are.
            return part(z[..., live], side)
        values, winners = np.empty(len(rows)), np.empty(len(rows), np.int64)
        with np.errstate(over="ignore", under="ignore"):
            for block in self._blocks(len(rows)):
                values[block], winners[block] = self._at(rows[block], side)
        return values.reshape(z.shape[:-1]), winners.reshape(z.shape[:-1])

    def products(self, z: Array, chosen: Indices) -> Array:
        """``P z`` at each point, for the matrix that is `chosen` there."""
        rows, chosen = z.reshape(-1, z.shape[-1]), chosen.ravel()
        products = np.empty_like(rows)
        live = _few_coordinates(rows)
        matrices, rows = (self.matrices, rows) if live is None else (self.matrices[:, :, live], rows[:, live])
        for block in self._blocks(len(rows)):
            products[block] = np.einsum("kij,kj->ki", matrices[chosen[block]], rows[block])
        return products.reshape(z.shape)

    def _blocks(self, count: int) -> Iterator[slice]:
        length = max(1, BLOCK // max(self._factors.shape))
        return (slice(start, start + length) for start in range(0, count, length))

    def _at(self, z: Array, side: Side) -> tuple[Array, Indices]:
        mantissas, exponents = np.frexp(z)
        squares = mantissas[:, :, None] * mantissas[:, None, :] * self._used
        powers = np.where(squares != 0, exponents[:, :, None] + exponents[:, None, :] + self._exponents, NO_TERM)
        top = powers.max(axis=(1, 2))
        factors = np.ldexp(squares, powers - top[:, None, None]).reshape(len(z), -1)
        sums = factors @ self._factors.T
        winners = sums.argmax(axis=1)
        best = sums[np.arange(len(z)), winners]
        if side is None:
            return np.ldexp(best, top - 1), winners
        sign = 1 if side == "upper" else -1
        errors = (self._terms + 4) * FLOAT.eps * np.abs(factors).sum(axis=1)
        if len(zero := np.flatnonzero(best == 0)):  # That is exact if each matrix has no term there, or is negative.
            terms = np.tensordot(np.abs(squares[zero]), self.matrices != 0, ((1, 2), (1, 2)))
            errors[zero] *= ((terms > 0) & (sums[zero] >= -errors[zero, None])).any(axis=1)
        best = best + sign * errors
        values = np.ldexp(best, top - 1)
        # Scaling back rounds only if it underflows or overflows. Undoing it shows in which direction.
        inside = sign * np.ldexp(values, 1 - top) < sign * best
        return np.maximum(np.where(inside, np.nextafter(values, sign * np.inf), values), self._least), winners


def _few_coordinates(rows: Array) -> Indices | None:
    """The coordinates that are not zero at every point, if they are few."""
    live = np.flatnonzero(rows.any(axis=0))
    return live if 0 < len(live) <= SPARSE * rows.shape[1] else None
