"""The matrix exponential on balls of doubles: a Taylor polynomial with a bound on its remainder, then squaring."""

import math
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from certify.proof.arithmetic.balls import FLOOR, SLACK, Ball
from certify.proof.arithmetic.lazy import enclosed
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds

# The polynomial has 16 terms, which are summed in four blocks of four (Paterson and Stockmeyer).
COEFFICIENTS = fmpq_mat(4, 4, [fmpq(1, math.factorial(k)) for k in range(16)])
# Sweeps of Osborne's balancing, which takes the physical units out of the norm. Any weights give a true bound.
BALANCING_SWEEPS = 12


def balanced_norm(X: Ball | LongBall) -> tuple[float, Array]:
    """A number θ and weights v > 0 with ``|X| v ≤ θ v``. So no entry (i, j) of ``X^k`` exceeds ``θ^k v_i / v_j``."""
    size = X.magnitude
    v = np.ones(len(size))
    for _ in range(BALANCING_SWEEPS):
        v = (v * ((size @ v / v + 1) / (size.T @ (1 / v) * v + 1)) ** 0.25).clip(2.0**-200, 2.0**200)
    return float((size @ v / v).max() * SLACK), v


def exponential(X: Any) -> Any:
    """Encloses ``exp(X)`` for one matrix of moderate norm, given as a `Ball` or a `LongBall`."""
    kind, (norm, v) = type(X), balanced_norm(X)
    squarings, n = max(0, math.frexp(norm)[1] + 2), len(v)
    Y, theta = X * kind.of(2.0**-squarings), norm * 2.0**-squarings  # θ ≤ 1/4
    square = Y @ Y
    powers, fourth = kind.joined(np.stack, [kind.of(np.eye(n)), Y, square, square @ Y]), square @ square
    blocks = (enclosed([COEFFICIENTS], kind)[0] @ powers.reshape(4, n * n)).reshape(4, n, n)
    E = blocks[3]
    for k in 2, 1, 0:
        require_seconds()
        E = blocks[k] + fourth @ E
    # The terms left out add up to less than twice the first of them, rounding included.
    remainder = Ball(np.zeros((n, n)), 2 * theta**16 / math.factorial(16) * (v[:, None] / v) + FLOOR)
    E = E + (remainder if kind is Ball else LongBall(remainder.middle, remainder))
    for _ in range(squarings):
        require_seconds()
        E = E @ E
    return E
