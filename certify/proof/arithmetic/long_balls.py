"""Balls with about 75 bits, from doubles alone: for what plain balls leave open in skewed coordinates or large sizes.

A number is an exact double, its head, plus a small ball. Heads are added and multiplied without error, so only
the small parts are rounded. Wherever a head is not zero the ball has a radius, which swallows every underflow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.proof.arithmetic.balls import FLOOR, Ball, diagonal
from certify.proof.array_types import Array, Indices, Mask

CONGRUENCES = 2  # How often a matrix is transformed towards I before its sign is left open.
FLATTEST = 2.0**-48  # One congruence takes no eigenvalue as smaller than this, at a unit diagonal.
ZERO_EXPONENT = -10_000  # Far under that of any double.
NEGATIVE, OPEN, SEMIDEFINITE, DEFINITE = range(4)


@dataclass(frozen=True, eq=False)
class LongBall:
    """All real arrays in ``head + rest``."""

    head: Array
    rest: Ball

    @classmethod
    def of(cls, values: ArrayLike) -> "LongBall":
        head = np.asarray(values, dtype=np.float64)
        return cls(head, Ball(np.zeros_like(head), (head != 0) * FLOOR))

    @classmethod
    def sum(cls, a: Array, b: Array, rest: Ball) -> "LongBall":
        """``a + b + rest``. The rounding error of a sum of doubles is a double, and these lines find it (Knuth)."""
        head = a + b
        b_share = head - a
        return cls(head, rest + Ball.of((a - (head - b_share)) + (b - b_share)))

    @classmethod
    def joined(cls, join: Callable[[list[Array]], Array], parts: Sequence["LongBall"]) -> "LongBall":
        return cls(join([part.head for part in parts]), Ball.joined(join, [part.rest for part in parts]))

    @property
    def magnitude(self) -> Array:
        return self.ball.magnitude

    @property
    def ball(self) -> Ball:
        return Ball.of(self.head) + self.rest

    def __getitem__(self, where: Any) -> "LongBall":
        return LongBall(self.head[where], self.rest[where])

    def reshape(self, *shape: int) -> "LongBall":
        return LongBall(self.head.reshape(shape), self.rest.reshape(*shape))

    @property
    def mT(self) -> "LongBall":
        return LongBall(self.head.mT, self.rest.mT)

    def __neg__(self) -> "LongBall":
        return LongBall(-self.head, -self.rest)

    def __add__(self, other: "LongBall") -> "LongBall":
        return LongBall.sum(self.head, other.head, self.rest + other.rest)

    def __sub__(self, other: "LongBall") -> "LongBall":
        return self + -other

    def _split(self, grid: Any) -> tuple[Array, Ball, Ball]:
        """The head in whole units of ``2^grid``, that part as a ball, and all that is left. Both steps are exact."""
        wholes = np.rint(np.ldexp(self.head, -grid))
        leading = np.ldexp(wholes, grid)
        return wholes, Ball.of(leading), Ball.of(self.head - leading) + self.rest

    @classmethod
    def _product(cls, head: Array, rest: Ball) -> "LongBall":
        """``head + rest``, with the middle of `rest` moved into the head so that the next product is as sharp."""
        return cls.sum(head, rest.middle, Ball(np.zeros_like(head), rest.radius))

    def __mul__(self, other: "LongBall") -> "LongBall":
        (_, a, a_rest), (_, b, b_rest) = (each._split(np.frexp(each.head)[1] - 26) for each in (self, other))
        return LongBall._product(a.middle * b.middle, a * b_rest + a_rest * other.ball)

    def __matmul__(self, other: "LongBall") -> "LongBall":
        """The leading parts are whole numbers on grids, so few that every partial sum of their product is a double.

        Entry (i, k) of the left has the grid ``rows_i + inner_k``, and entry (k, j) of the right ``columns_j −
        inner_k``. The inner exponents take out the physical units (after Ozaki, Ogita, Oishi and Rump).
        """
        bits = (53 - self.head.shape[-1].bit_length()) // 2
        inner = _exponents(self.head).max(axis=-2, keepdims=True, initial=ZERO_EXPONENT // 2)
        rows = (_exponents(self.head) - inner).max(axis=-1, keepdims=True) - bits
        columns = (_exponents(other.head) + inner.mT).max(axis=-2, keepdims=True) - bits
        (left, a, a_rest), (right, _, b_rest) = self._split(rows + inner), other._split(columns - inner.mT)
        return LongBall._product(np.ldexp(left @ right, rows + columns), a @ b_rest + a_rest @ other.ball)

    def nonnegative(self) -> Mask:
        return self.ball.nonnegative()

    def positive(self) -> Mask:
        return self.ball.positive()

    def centre(self) -> "LongBall":
        return LongBall.of(self.ball.middle)

    def solve(self, right: "LongBall") -> "LongBall":
        """Encloses ``self⁻¹ right``: a guess, and the solution for its residual."""
        matrix = self.ball
        guess = LongBall.of(matrix.solve(right.ball).middle)
        return LongBall(guess.head, matrix.solve((right - self @ guess).ball))

    def signs(self) -> Indices:
        """For each matrix: `DEFINITE` or `SEMIDEFINITE` if that is proved, `NEGATIVE` if disproved, or else `OPEN`.

        Rows that are exactly zero get a 1 on the diagonal. Then, whatever X is, M is definite if ``X'MX`` is, and
        is not semidefinite if that has a negative diagonal entry. An untrusted X brings M near to a diagonal of ±1.
        """
        zero_rows = self.rest.radius.sum(axis=-1) == 0
        M = self + LongBall.of(zero_rows[..., None] * np.eye(self.head.shape[-1]))
        items, signs = np.arange(len(self.head)), np.full(len(self.head), OPEN)
        for done in range(CONGRUENCES + 1):
            ball = M.ball
            signs[items[ball.definite()]] = DEFINITE
            signs[items[(diagonal(ball.middle) + diagonal(ball.radius) < 0).any(axis=-1)]] = NEGATIVE
            left_open = (signs[items] == OPEN) & (diagonal(ball.middle) > diagonal(ball.radius)).all(axis=-1)
            if done == CONGRUENCES or not left_open.any():
                break
            items, X = items[left_open], LongBall.of(_whitening(ball.middle[left_open]))
            M = X.mT @ M[left_open] @ X
        return np.where((signs == DEFINITE) & zero_rows.any(axis=-1), SEMIDEFINITE, signs)


def _exponents(values: Array) -> Any:
    """Each value is under two to this power."""
    return np.where(values == 0, ZERO_EXPONENT, np.frexp(values)[1])


def _whitening(M: Array) -> Array:
    """A hint, for matrices with a positive diagonal: X with ``X'MX`` near a diagonal of ±1."""
    scales = diagonal(M)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(np.nan_to_num(scales * M * scales.mT).clip(-2, 2))
    return scales * vectors / np.sqrt(abs(values) + FLATTEST)[..., None, :]
