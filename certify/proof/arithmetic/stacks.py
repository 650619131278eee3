"""Stacks of exact matrices, each converted once for any arithmetic that asks for it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat
from numpy.typing import NDArray

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.lazy import FEW_ROWS, BallType, Lazy, enclosed
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.array_types import Indices

Objects = NDArray[np.object_]


def objects(M: fmpq_mat | arb_mat) -> Objects:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


def block(*rows: Sequence[fmpq_mat]) -> fmpq_mat:
    """The matrix with these rows of blocks."""
    return fmpq_mat(np.block([list(map(objects, row)) for row in rows]).tolist())


class Stack:
    """Matrices that are no doubles, such as ``C'C`` or a flow, ready for any arithmetic.

    `ball` and `long` enclose them as quickly as can be, and `sharp` as narrowly, by way of python-flint.
    """

    def __init__(self, matrices: Sequence[fmpq_mat | arb_mat | Lazy]) -> None:
        self.matrices = matrices

    def take(self, form: str, which: Indices) -> Any:
        """Some of the matrices, in the `form` of one of the attributes."""
        return getattr(self, form)[which]

    @property
    def _in_flint(self) -> list[fmpq_mat | arb_mat]:
        return [M.exact if isinstance(M, Lazy) else M for M in self.matrices]

    @property
    def _has_formulas(self) -> bool:
        return any(isinstance(M, Lazy) and max(M.shape) > FEW_ROWS for M in self.matrices)

    def _by_formulas(self, kind: BallType) -> Any:
        return kind.joined(np.stack, [Lazy.of(M).enclosure(kind) for M in self.matrices])

    @cached_property
    def exact(self) -> Objects:
        return np.array([objects(M) for M in self._in_flint])

    @cached_property
    def ball(self) -> Ball:
        return self._by_formulas(Ball) if self._has_formulas else enclosed(self._in_flint, Ball)

    @cached_property
    def long(self) -> LongBall:
        return self._by_formulas(LongBall) if self._has_formulas else self.sharp

    @cached_property
    def sharp(self) -> LongBall:
        return enclosed(self._in_flint, LongBall)


class Quotients(Stack):
    """``E⁻¹M``, or with `both_sides` ``E⁻¹ME⁻ᵀ`` for a symmetric M. Doubles never form the exact quotient."""

    def __init__(self, E: Sequence[fmpq_mat], M: Sequence[fmpq_mat | Lazy], *, both_sides: bool = False) -> None:
        self.E, self.M, self.both_sides = Stack(E), Stack(M), both_sides

    def _divided(self, solve: Callable[[Any, Any], Any], E: Any, M: Any) -> Any:
        return solve(E, solve(E, M).mT) if self.both_sides else solve(E, M)

    @cached_property
    def exact(self) -> Objects:
        return self._divided(solve_objects, self.E.exact, self.M.exact)

    @cached_property
    def ball(self) -> Ball:
        return self._divided(Ball.solve, self.E.ball, self.M.ball)

    @cached_property
    def long(self) -> LongBall:
        return self._divided(LongBall.solve, self.E.long, self.M.long)

    @cached_property
    def sharp(self) -> LongBall:
        return self._divided(LongBall.solve, self.E.sharp, self.M.sharp)


def has_balls(M: Objects) -> bool:
    return any(isinstance(entry, arb) for entry in M.flat)


def solve_objects(left: Objects, right: Objects) -> Objects:
    """Exact for invertible rationals. Otherwise balls, which are NaN unless the matrix is proved invertible."""

    def solution(X: Objects, B: Objects) -> fmpq_mat | arb_mat:
        if not (has_balls(X) or has_balls(B)):
            with suppress(ZeroDivisionError):
                return fmpq_mat(X.tolist()).solve(fmpq_mat(B.tolist()))
        return arb_mat(X.tolist()).solve(arb_mat(B.tolist()), nonstop=True, algorithm="lu")

    return np.array([objects(solution(X, B)) for X, B in zip(left, right, strict=True)])
