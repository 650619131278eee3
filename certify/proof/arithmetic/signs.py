"""Whether a `Lazy` matrix is definite or semidefinite: decided exactly, and mostly without rationals.

The matrix is first evaluated in balls of doubles, and then in long balls. Both enclose it, so a sign that they settle
is the exact sign. Only what they leave open, such as an eigenvalue of exactly zero, is computed in rationals.
Each matrix that is asked about must be symmetric by its formula.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from flint import fmpq_mat

import certify.proof.arithmetic.exact as exact
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.long_balls import DEFINITE, NEGATIVE, OPEN, LongBall
from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds

# Up to this size, rationals are quicker than balls.
SMALL = 8
# Rational coefficients are turned into balls at this precision.
BITS = 256
# Forming a matrix in rationals takes about this many seconds for each entry. Only a time limit depends on it.
ENTRY_SECONDS = 1e-5
# Deciding its sign takes about this many seconds times the cube of its size.
CUBE_SECONDS = 2e-7

_USE_DOUBLES = ContextVar("use_doubles", default=True)


@contextmanager
def using_doubles(allowed: bool) -> Iterator[None]:
    """Unless `allowed`, every sign inside the block is decided by python-flint."""
    token = _USE_DOUBLES.set(allowed)
    try:
        yield
    finally:
        _USE_DOUBLES.reset(token)


def symmetric_matrix(M: Array) -> Lazy:
    """The exact value of a symmetric matrix of doubles."""
    if not (np.isfinite(M).all() and np.array_equal(M, M.T)):
        raise ValueError("the matrix must be finite and symmetric")
    return Lazy.of(M)


def identity(n: int) -> Lazy:
    return Lazy.of(np.eye(n))


def is_zero(M: Lazy) -> bool:
    return bool(M.exact == fmpq_mat(*M.shape))


def is_semidefinite(M: Lazy) -> bool:
    """Whether no eigenvalue is negative."""
    if (sign := _sign_from_balls(M)) != OPEN:
        return sign != NEGATIVE
    return exact.is_semidefinite(_nonzero_part(M))


def is_definite(M: Lazy) -> bool:
    """Whether every eigenvalue is positive."""
    if (sign := _sign_from_balls(M)) != OPEN:
        return sign == DEFINITE
    return _nonzero_part(M).nrows() == M.nrows() and exact.is_definite(M.exact)


def _sign_from_balls(M: Lazy) -> int:
    require_seconds()
    if M.nrows() <= SMALL or not _USE_DOUBLES.get():
        return OPEN
    with exact.precision(BITS), np.errstate(all="ignore"):
        ball = M.enclosure(Ball)[None]
        if ball.definite()[0]:
            return DEFINITE
        if _has_negative_direction(ball):
            return NEGATIVE
        require_seconds(ENTRY_SECONDS * M.nrows() ** 2 / 4)
        return int(M.enclosure(LongBall)[None].signs()[0])


def _has_negative_direction(M: Ball) -> bool:
    """Whether ``v'Mv < 0`` is proved, for an untrusted eigenvector v."""
    if not np.isfinite(M.middle).all():
        return False
    v = Ball.of(np.linalg.eigh(M.middle)[1][..., :1])
    return bool((-(v.mT @ M @ v)).positive().all())


def _nonzero_part(M: Lazy) -> fmpq_mat:
    """The exact matrix without its zero rows and columns, if there is time to decide its sign."""
    if M.nrows() <= SMALL:
        return M.exact
    require_seconds(ENTRY_SECONDS * M.nrows() ** 2)
    part = exact.without_zero_rows(M.exact)
    require_seconds(CUBE_SECONDS * part.nrows() ** 3)
    return part
