"""Thompson's metric: ``d(f, g)`` is the least d with ``e^(−d) g ≤ f ≤ e^d g``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.problem.system import Array
from certify.quadratics.arrays import real_array, symmetric_stack
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import is_never_negative, uncovered
from certify.quadratics.whitening import LARGEST_TOLERANCE

# The bisection for Thompson's metric starts no lower than this tolerance.
LEAST_TOLERANCE = 1e-15
# It ends at this relative width.
WIDTH = 1e-7


def distance(P: ArrayLike, Q: ArrayLike) -> Array:
    """``max |log λ(Q⁻¹P)|`` for positive definite matrices, or for stacks of them that broadcast."""
    left, right = _cholesky("P", P), _cholesky("Q", Q)
    try:
        ratios = np.linalg.solve(right, left), np.linalg.solve(left, right)
    except ValueError:
        raise InputError(f"P and Q have the shapes {left.shape} and {right.shape}, which differ.") from None
    # A largest singular value is accurate, and a least one is not. So each end has its own ratio.
    return np.asarray(2 * np.log(np.maximum(*(np.linalg.norm(R, 2, axis=(-2, -1)) for R in ratios)).clip(min=1)))


def distance_bound(f: ArrayLike, g: ArrayLike) -> float:
    """A proved upper bound on the distance between two maxima of quadratics, each given by its matrices.

    It is tight for n ≤ 2 and for single matrices. Otherwise it is as tight as the S-procedure. It is infinite
    unless each maximum is proved to lie under a multiple of the other. Neither may be negative anywhere.
    """
    first = symmetric_stack("f", f)
    second = symmetric_stack("g", g, first.shape[-1])
    for name, stack in (("f", first), ("g", second)):
        if not is_never_negative(stack):
            raise InputError(f"{name}: Thompson's metric needs a maximum that is never negative.")
    excess = max(_least_excess(first, second), _least_excess(second, first))
    return math.log1p(excess) * (1 + 4 * math.ulp(1.0))


def _cholesky(name: str, values: ArrayLike) -> Array:
    array = np.atleast_2d(real_array(name, values))
    stack = symmetric_stack(name, array.reshape(math.prod(array.shape[:-2]), *array.shape[-2:]))
    try:
        return np.asarray(np.linalg.cholesky(stack)).reshape(array.shape)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not positive definite, as Thompson's metric needs.") from None


def _least_excess(below: Array, above: Array) -> float:
    """About the least η at which ``below ≤ (1 + η) above`` is proved."""
    below = uncovered(below, above, Tolerance(0.0))
    if not len(below):
        return 0.0
    low, high = LEAST_TOLERANCE, math.inf
    while low * (1 + WIDTH) < min(high, LARGEST_TOLERANCE):
        middle = math.sqrt(low * min(high, LARGEST_TOLERANCE))
        left = uncovered(below, above, Tolerance(middle))
        # What is proved at a failed η holds at every later one, since those are larger.
        below, low, high = (left, middle, high) if len(left) else (below, low, middle)
    return high
