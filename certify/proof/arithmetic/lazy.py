"""Exact matrices that are given by a formula in doubles, such as ``σσ'/γ²``.

At hundreds of states, forming such a matrix in rationals takes longer than the rest of a check. So the formula is
evaluated on balls of doubles, which enclose the exact matrix, and in rationals only when a rule asks for those.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import FLOOR, Ball
from certify.proof.arithmetic.exact import TERM_SECONDS, rational, require_time_for
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds

# Up to this many rows and columns python-flint is as quick as doubles, and sharper. It affects only speed.
FEW_ROWS = 16

BallType = type[Any]  # The class `Ball` or the class `LongBall`.


class Lazy:
    """A rational matrix with the operators of ``fmpq_mat``, which only record the formula."""

    def __init__(
        self, shape: tuple[int, ...], exact: Callable[[], fmpq_mat], enclose: Callable[[BallType], Any] | None = None
    ) -> None:
        self.shape, self._exact, self._enclose = shape, exact, enclose
        self._enclosures: dict[BallType, Any] = {}

    @classmethod
    def of(cls, M: "Lazy | fmpq_mat | Array") -> "Lazy":
        if isinstance(M, Lazy):
            return M
        if isinstance(M, np.ndarray):
            return cls(M.shape, lambda: rational(M) if M.any() else fmpq_mat(*M.shape), lambda kind: kind.of(M))
        return cls((M.nrows(), M.ncols()), lambda: M)

    @cached_property
    def exact(self) -> fmpq_mat:
        if max(self.shape) > FEW_ROWS:
            require_seconds()
        return self._exact()

    def enclosure(self, kind: BallType) -> Any:
        """A `Ball` or a `LongBall` that holds the matrix."""
        if kind not in self._enclosures:
            self._enclosures[kind] = self._enclose(kind) if self._enclose else enclosed([self.exact], kind)[0]
        return self._enclosures[kind]

    def nrows(self) -> int:
        return self.shape[0]

    def ncols(self) -> int:
        return self.shape[1]

    def transpose(self) -> "Lazy":
        return Lazy(self.shape[::-1], lambda: self.exact.transpose(), lambda kind: self.enclosure(kind).mT)

    def corner(self, rows: int, columns: int) -> "Lazy":
        """The block of the first `rows` and `columns`."""
        return Lazy(
            (rows, columns),
            lambda: fmpq_mat([row[:columns] for row in self.exact.tolist()[:rows]]),
            lambda kind: self.enclosure(kind)[:rows, :columns],
        )

    def __neg__(self) -> "Lazy":
        return Lazy(self.shape, lambda: -self.exact, lambda kind: -self.enclosure(kind))

    def __add__(self, other: "Lazy") -> "Lazy":
        return Lazy(
            self.shape, lambda: self.exact + other.exact, lambda kind: self.enclosure(kind) + other.enclosure(kind)
        )

    def __sub__(self, other: "Lazy") -> "Lazy":
        return self + -other

    def __mul__(self, other: "Lazy | fmpq | int") -> "Lazy":
        """The product with a matrix or a number."""
        if isinstance(other, Lazy):
            return Lazy(
                (self.nrows(), other.ncols()),
                lambda: _product(self.exact, other.exact),
                lambda kind: self.enclosure(kind) @ other.enclosure(kind),
            )
        if other == 0:
            return Lazy.of(np.zeros(self.shape))
        factor = Lazy.of(fmpq_mat([[other]]))
        return Lazy(self.shape, lambda: self.exact * other, lambda kind: self.enclosure(kind) * factor.enclosure(kind))

    def __truediv__(self, number: fmpq | int) -> "Lazy":
        return self * (1 / fmpq(number))

    @staticmethod
    def block(*rows: Sequence["Lazy"]) -> "Lazy":
        """The matrix with these rows of blocks."""

        def exact() -> fmpq_mat:
            lines = (zip(*(M.exact.tolist() for M in row), strict=True) for row in rows)
            return fmpq_mat([[entry for part in line for entry in part] for row in lines for line in row])

        def enclose(kind: BallType) -> Any:
            return kind.joined(np.vstack, [kind.joined(np.hstack, [M.enclosure(kind) for M in row]) for row in rows])

        return Lazy((sum(row[0].nrows() for row in rows), sum(M.ncols() for M in rows[0])), exact, enclose)


def _product(left: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    require_time_for(TERM_SECONDS * left.nrows() * left.ncols() * right.ncols())
    return left * right


def enclosed(matrices: Sequence[fmpq_mat | arb_mat], kind: BallType) -> Any:
    """A stack of balls of this `kind` around python-flint's matrices."""
    balls = list(map(arb_mat, matrices))
    entries = [entry for M in balls for entry in M.entries()]
    radius = np.array([0.0 if entry.is_zero() else float(entry.rad()) + FLOOR for entry in entries])
    ball = Ball.rounded(np.array(entries, dtype=float), radius).reshape(len(balls), balls[0].nrows(), balls[0].ncols())
    if kind is Ball:
        return ball
    rest = enclosed([M - arb_mat(near.tolist()) for M, near in zip(balls, ball.middle, strict=True)], Ball)
    return LongBall(ball.middle, LongBall.of(ball.middle).rest + rest)
