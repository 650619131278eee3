"""A change of coordinates in twice the precision, for problems whose axes are nearly parallel.

In doubles, one with the condition number κ moves a form by κ² roundings in every direction.
"""

import numpy as np

from certify.problem.system import Array

# Multiplying by this splits a double into two halves whose products are exact (Veltkamp).
SPLITTER = 2.0**27 + 1


def congruent_accurately(matrices: Array, T: Array) -> Array:
    """``T'PT`` for each symmetric P of a stack, as if computed in twice the precision."""
    half, half_error = _product(matrices, T)
    whole, error = _product(half.mT, T)
    return np.ascontiguousarray(whole + (error + half_error.mT @ T))


def _product(stack: Array, T: Array) -> tuple[Array, Array]:
    """``stack @ T`` and its rounding error, by Dekker's exact product and Knuth's exact sum."""
    total, error = np.zeros(stack.shape), np.zeros(stack.shape)
    for k, row in enumerate(T):
        column = stack[:, :, k, None]
        (a, a_rest), (b, b_rest), term = _halves(column), _halves(row), column * row
        error += a * b - term + a * b_rest + a_rest * b + a_rest * b_rest
        before, total = total, total + term
        added = total - before
        error += (before - (total - added)) + (term - added)
    return total, error


def _halves(values: Array) -> tuple[Array, Array]:
    spread = SPLITTER * values
    leading = spread - (spread - values)
    return leading, values - leading
