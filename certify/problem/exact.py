"""Exact rational matrices. Each float is read as the rational number that it is."""

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike


def fraction(value: float) -> fmpq:
    """The exact value of a finite float."""
    return fmpq(*float(value).as_integer_ratio())


def rational(array: ArrayLike) -> fmpq_mat:
    """The exact value of a matrix of finite floats. A number becomes 1×1, and a vector one row."""
    matrix = np.atleast_2d(np.asarray(array, dtype=np.float64))
    return fmpq_mat(*matrix.shape, [fraction(entry) for entry in matrix.ravel().tolist()])


def _symmetric_functions(M: fmpq_mat) -> list[fmpq]:
    """The coefficients of ``det(tI + M)``: the sum of the eigenvalues, of their products in pairs, and so on.

    Real eigenvalues are all non-negative, or all positive, exactly when these are.
    """
    return (-M).charpoly().coeffs()


def is_semidefinite(M: fmpq_mat) -> bool:
    """Whether `M` is symmetric with no negative eigenvalue."""
    return M.transpose() == M and all(value >= 0 for value in _symmetric_functions(M))


def is_definite(M: fmpq_mat) -> bool:
    """Whether `M` is symmetric with only positive eigenvalues."""
    return M.transpose() == M and all(value > 0 for value in _symmetric_functions(M))
