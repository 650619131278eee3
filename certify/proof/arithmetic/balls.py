"""Ball arithmetic on stacks of doubles: each operation encloses its exact result.

It assumes IEEE doubles, and that a matrix product sums its terms in some order, fused or not. Two facts hold
for every entry and make that enough:

- It is exactly zero, or its radius is at least `FLOOR`. So a product's radius is zero only if the product
  is, and `FLOOR` swallows every underflow.
- Overflow leaves an infinite or NaN radius, and such a ball proves nothing.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.proof.array_types import Array, Mask

ULP = 2.0**-52  # Bounds the relative error of one operation, and k·ULP that of a sum of k products.
FLOOR = 2.0**-400  # The least radius of a non-zero entry. Its square does not underflow.
SLACK = 1 + 2.0**-20  # Covers the rounding of the radii themselves, in sums of up to 2³⁰ terms.


@dataclass(frozen=True, eq=False)
class Ball:
    """All real arrays within `radius` of `middle`, entry by entry."""

    middle: Array
    radius: Array

    @classmethod
    def of(cls, values: ArrayLike) -> "Ball":
        middle = np.asarray(values, dtype=np.float64)
        return cls(middle, (middle != 0) * FLOOR)

    @classmethod
    def rounded(cls, middle: Array, radius: Array) -> "Ball":
        """A ball whose middle was rounded once, and whose radius was computed in floating point."""
        wider = abs(middle)
        wider *= ULP
        wider += radius
        wider *= SLACK
        wider += (radius > 0) * FLOOR
        return cls(middle, wider)

    @classmethod
    def joined(cls, join: Callable[[list[Array]], Array], parts: Sequence["Ball"]) -> "Ball":
        """The `parts` put together by a function such as ``np.stack``."""
        return cls(join([part.middle for part in parts]), join([part.radius for part in parts]))

    def __getitem__(self, where: Any) -> "Ball":
        return Ball(self.middle[where], self.radius[where])

    def reshape(self, *shape: int) -> "Ball":
        return Ball(self.middle.reshape(shape), self.radius.reshape(shape))

    @property
    def mT(self) -> "Ball":
        return Ball(self.middle.mT, self.radius.mT)

    @property
    def magnitude(self) -> Array:
        return abs(self.middle) + self.radius

    def __neg__(self) -> "Ball":
        return Ball(-self.middle, self.radius)

    def __add__(self, other: "Ball") -> "Ball":
        return Ball.rounded(self.middle + other.middle, self.radius + other.radius)

    def __sub__(self, other: "Ball") -> "Ball":
        return Ball.rounded(self.middle - other.middle, self.radius + other.radius)

    def __mul__(self, other: "Ball") -> "Ball":
        radius = self.magnitude * other.radius + self.radius * abs(other.middle)
        return Ball.rounded(self.middle * other.middle, radius)

    def __matmul__(self, other: "Ball") -> "Ball":
        size, terms = abs(other.middle), self.middle.shape[-1]
        radius = self.magnitude @ (other.radius + terms * ULP * size) + self.radius @ size
        return Ball.rounded(self.middle @ other.middle, radius)

    def nonnegative(self) -> Mask:
        return self.middle - self.radius >= 0

    def positive(self) -> Mask:
        return self.middle - self.radius > 0

    def centre(self) -> "Ball":
        """The middle alone, for a hint that needs no trust."""
        return Ball.of(self.middle)

    def semidefinite(self) -> Mask:
        """For each matrix: is every symmetric member proved to be positive semidefinite?"""
        return np.all(self._dominance() >= 0, axis=-1)

    def definite(self) -> Mask:
        return np.all(self._dominance() > 0, axis=-1)

    def _dominance(self) -> Array:
        """For each row of ``R = M − LL'``, at most its diagonal entry less the sizes of the others.

        Whatever L is, M is semidefinite if R is diagonally dominant. Rows and columns are first scaled by powers
        of two to a diagonal near 1, which changes no sign and takes out the physical units.
        """
        n = self.middle.shape[-1]
        scales = np.ldexp(1.0, -(np.frexp(diagonal(self.middle))[1] // 2))
        scales, ones, unit = scales[..., :, None] * scales[..., None, :], np.ones(n), np.eye(n)
        M, live = self.middle * scales, self.radius @ ones != 0
        spread = (self.radius * scales) @ ones + live * FLOOR
        room = 1.25 * spread + 4 * n * (n + 2) * ULP * diagonal(M)
        L = _cholesky(M + (~live - room)[..., None] * unit) * live[..., None]
        R, size = M - L @ L.mT.copy(), abs(L)
        rounding = ULP * (n * (size @ (ones @ size)[..., None])[..., 0] + abs(R) @ ones)
        return diagonal(R) - ((abs(R) * (1 - unit)) @ ones + rounding + spread) * SLACK

    def solve(self, right: "Ball") -> "Ball":
        """Encloses ``self⁻¹ right``. The radius is not finite where `self` is not proved invertible.

        For any Y and Z, the error ``e = self⁻¹ right − Z`` obeys ``e = r + Ee``, with ``E = I − Y self`` and
        ``r = Y (right − self Z)``. If ``|E| v < v/2`` for a positive vector v, then in each column
        ``max |e|/v ≤ 2 max |r|/v``. Taking the row sums of ``|E|`` as v makes that independent of units.
        """
        try:
            Y = Ball.of(np.linalg.inv(self.middle))
        except np.linalg.LinAlgError:
            Y = Ball.of(np.full_like(self.middle, np.nan))
        Z = Ball.of(Y.middle @ right.middle)
        r = (Y @ (right - self @ Z)).magnitude
        E = (Ball.of(np.eye(self.middle.shape[-1])) - Y @ self).magnitude
        v = E.sum(axis=-1, keepdims=True)
        image = E @ v * SLACK
        error = r + 2 * image * ((r / v).max(axis=-2, keepdims=True) + FLOOR) + FLOOR
        return Ball.rounded(Z.middle, np.where(np.all(2 * image < v, axis=-2, keepdims=True), error, np.inf))


def diagonal(M: Array) -> Array:
    return M.diagonal(axis1=-2, axis2=-1)


def _cholesky(M: Array) -> Array:
    """A hint: the Cholesky factors of a stack of matrices, and zero for those that have none."""
    with suppress(np.linalg.LinAlgError):  # It refuses the whole stack if one matrix has no factor.
        return np.asarray(np.linalg.cholesky(M), dtype=np.float64)
    L = np.zeros_like(M)
    for j in range(M.shape[-1]):
        column = M[..., j:, j] - (L[..., j:, :j] @ L[..., j, :j, None])[..., 0]
        L[..., j:, j] = column / np.sqrt(column[..., :1])
    return np.where(np.isfinite(L).all(axis=(-2, -1), keepdims=True), L, 0.0)
