"""The largest value of a form of the shape of Φ over an interval of matrices (Lemma 1 of docs/theorems.md).

The lemma's LMI has a single multiplier, so a Schur complement and a line search solve it.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from certify.bounds.frames import top
from certify.problem.system import Array, symmetric

# The multiplier is sought from its natural size down to this fraction of it.
MULTIPLIER_RANGE = 1e-9
# It stays above its pole by this fraction, so that rounding cannot put it on the wrong side.
POLE_MARGIN = 1e-7
# An interval counts as no narrower than this fraction of its centre.
NARROWEST = 1e-12


def ceiling(A: Array, D: Array, Sigma: Array, low: float, high: float) -> tuple[float, float]:
    """A t with ``A'P + PA + PΣP + D ≤ tI`` on [low I, high I], in floating point, and its multiplier."""
    centre = (low + high) / 2
    radius = max((high - low) / 2, NARROWEST * abs(centre))
    value = symmetric(centre * (2 * A + centre * Sigma) + D)
    if radius == 0:
        return float(top(value)), 0.0
    poles, basis = np.linalg.eigh(Sigma * radius * radius)
    value, slope = basis.T @ value @ basis, basis.T @ (A + centre * Sigma) @ basis * radius
    size = np.abs(poles).max()
    floor = max(poles[-1], 0.0) + POLE_MARGIN * size
    natural = np.linalg.norm(slope, 2) + size + MULTIPLIER_RANGE * np.linalg.norm(value, 2)
    if natural == 0:
        return 0.0, 0.0

    def level(logarithm: float) -> float:
        k = floor + natural * np.exp(logarithm)
        return float(top(value + slope.T @ (slope / (k - poles)[:, None])) + k)

    best = minimize_scalar(level, bounds=(np.log(MULTIPLIER_RANGE), 0.0), method="bounded")
    return float(best.fun), float((floor + natural * np.exp(best.x)) / radius / radius)


def loop_ceiling(A: Array, Sigma: Array, low: float, high: float) -> tuple[float, float]:
    """A bound on ``‖A + ΣP‖`` over the interval, and the multiplier for its square."""
    square, multiplier = ceiling(Sigma @ A, A.T @ A, Sigma @ Sigma, low, high)
    return float(np.sqrt(max(square, 0.0))), multiplier
