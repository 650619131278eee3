"""Exact rational matrices. Each float is read as the rational number that it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import numpy as np
from flint import arb_mat, ctx, fmpq, fmpq_mat, nmod_mat
from numpy.typing import ArrayLike

from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds

SMALL = 8  # Up to this size the characteristic polynomial is the quicker test.
BITS = 256  # Precision of the balls that settle most larger matrices. It affects only speed.
PRIME = 2**61 - 1  # A rank modulo this is at most the true rank, and nearly always equal to it.
# Turning one double into a rational takes about this many seconds.
ENTRY_SECONDS = 2e-6
# One term of a product of rational matrices takes about this many.
TERM_SECONDS = 3e-8
# Solving with a dense n × n matrix of doubles takes about n⁴ times this many.
SOLVING_SECONDS = 7e-8
# Work that is expected to take less than this many seconds is begun without a look at the deadline.
BRIEF_SECONDS = 0.05

_PRECISION_LOCK = RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with balls of this precision. python-flint has one precision for the process, so threads take turns."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def require_time_for(seconds: float) -> None:
    """python-flint cannot be interrupted, so a long operation is begun only if it should end by the deadline."""
    if seconds > BRIEF_SECONDS:
        require_seconds(seconds)


def fraction(value: float) -> fmpq:
    """The exact value of a finite float."""
    return fmpq(*float(value).as_integer_ratio())


def rational(array: ArrayLike) -> fmpq_mat:
    """The exact value of a matrix of finite floats. A number becomes 1×1, and a vector one row."""
    matrix = np.atleast_2d(np.asarray(array, dtype=np.float64))
    require_time_for(ENTRY_SECONDS * matrix.size)
    return fmpq_mat(*matrix.shape, [fraction(entry) for entry in matrix.ravel().tolist()])


def identity(n: int) -> fmpq_mat:
    M = fmpq_mat(n, n)
    for i in range(n):
        M[i, i] = 1
    return M


def modular(M: fmpq_mat) -> nmod_mat:
    """A whole multiple of `M`, modulo `PRIME`."""
    return nmod_mat(M.numer_denom()[0], PRIME)


def is_invertible(M: fmpq_mat) -> bool:
    return bool(modular(M).rank() == M.nrows() or M.rank() == M.nrows())


def is_semidefinite(M: fmpq_mat) -> bool:
    """Whether `M` is symmetric with no negative eigenvalue."""
    return M.transpose() == M and _least_sign(without_zero_rows(M)) >= 0


def is_definite(M: fmpq_mat) -> bool:
    """Whether `M` is symmetric with only positive eigenvalues."""
    return M.transpose() == M and _least_sign(M) > 0


def without_zero_rows(M: fmpq_mat | arb_mat) -> fmpq_mat | arb_mat:
    """A symmetric matrix without the rows, and their columns, that are exactly zero."""
    rows = M.tolist()
    live = [i for i, row in enumerate(rows) if not all(entry == 0 for entry in row)]
    return type(M)(len(live), len(live), [rows[i][j] for i in live for j in live])


def proved_sign(M: arb_mat) -> int:
    """The sign of the least eigenvalue of a symmetric matrix known as balls, or 0 if they leave it open.

    Once its leading block is definite, a matrix has the sign of that block's Schur complement.
    """
    if M.nrows() <= 1:
        return 1 if M.nrows() == 0 or M[0, 0] > 0 else -1 if M[0, 0] < 0 else 0
    rows, half = M.tolist(), M.nrows() // 2
    corner, side = arb_mat([row[:half] for row in rows[:half]]), arb_mat([row[half:] for row in rows[:half]])
    if (sign := proved_sign(corner)) <= 0:
        return sign
    far = arb_mat([row[half:] for row in rows[half:]])
    return proved_sign(far - side.transpose() * corner.solve(side, nonstop=True))


def _least_sign(M: fmpq_mat) -> int:
    """The sign of the least eigenvalue of a symmetric matrix.

    The coefficients of ``det(tI + M)`` are the sum of the eigenvalues, of their products in pairs, and so on.
    Real numbers are all non-negative, or all positive, exactly when these sums are.

    A singular matrix is congruent to zeros beside its block on a basis of its columns, which balls can settle.
    """
    if M.nrows() > SMALL:
        with precision(BITS):
            if sign := proved_sign(arb_mat(M)):
                return sign
        echelon, rank = M.rref()
        if rank < M.nrows():
            basis = [next(j for j in range(i, M.ncols()) if echelon[i, j]) for i in range(rank)]
            return min(0, _least_sign(fmpq_mat(rank, rank, [M[i, j] for i in basis for j in basis])))
    least = min((-M).charpoly().coeffs())
    return (least > 0) - (least < 0)


def rounded(M: fmpq_mat | arb_mat) -> Array:
    """The nearest floats."""
    return np.array([float(entry) for entry in M.entries()]).reshape(M.nrows(), M.ncols())
