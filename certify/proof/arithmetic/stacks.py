"""Stacks of exact matrices, each converted once for any arithmetic that asks for it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat
from numpy.typing import NDArray

from certify.proof.arithmetic.balls import FLOOR, Ball
from certify.proof.arithmetic.long_balls import LongBall

Objects = NDArray[np.object_]


def objects(M: fmpq_mat | arb_mat) -> Objects:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


def block(*rows: Sequence[fmpq_mat]) -> fmpq_mat:
    """The matrix with these rows of blocks."""
    return fmpq_mat(np.block([list(map(objects, row)) for row in rows]).tolist())


class Stack:
    """Matrices that are no doubles, such as ``C'C`` or a flow, ready for any arithmetic."""

    def __init__(self, matrices: Sequence[fmpq_mat | arb_mat]) -> None:
        self.matrices = matrices

    @cached_property
    def exact(self) -> Objects:
        return np.array([objects(M) for M in self.matrices])

    @cached_property
    def ball(self) -> Ball:
        return _enclosed([arb_mat(M) for M in self.matrices])

    @cached_property
    def long(self) -> LongBall:
        head = LongBall.of(self.ball.middle)
        rest = _enclosed(
            [arb_mat(M) - arb_mat(near.tolist()) for M, near in zip(self.matrices, head.head, strict=True)]
        )
        return LongBall(head.head, head.rest + rest)


def _enclosed(matrices: list[arb_mat]) -> Ball:
    entries = [entry for M in matrices for entry in M.entries()]
    radius = np.array([0.0 if entry.is_zero() else float(entry.rad()) + FLOOR for entry in entries])
    return Ball.rounded(np.array(entries, dtype=float), radius).reshape(-1, matrices[0].nrows(), matrices[0].ncols())


class Quotients(Stack):
    """``E⁻¹M``, or with `both_sides` ``E⁻¹ME⁻ᵀ`` for a symmetric M. Doubles never form the exact quotient."""

    def __init__(self, E: Sequence[fmpq_mat], M: Sequence[fmpq_mat], *, both_sides: bool = False) -> None:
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
