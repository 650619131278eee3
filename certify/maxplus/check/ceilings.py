"""The largest value of a Riccati form over an interval of matrices (Lemma 1 of docs/theorems.md).

The lemma's LMI has a single multiplier, so a Schur complement and a line search solve it.
"""

from collections.abc import Iterable

import numpy as np
from flint import arb, fmpq_mat
from scipy.optimize import minimize_scalar

from certify.maxplus.check.coordinates import Modes, top, whitened
from certify.maxplus.check.safe_side import Safe, above, safe_side
from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.system import Array, symmetric
from certify.proof.arithmetic.exact import fraction, rational
from certify.proof.rules.lemmas import RiccatiForm

# The multiplier is sought from its natural size down to this fraction of it.
LEAST_MULTIPLIER = 1e-9
# It stays above its pole by this fraction, so that rounding cannot put it on the wrong side.
POLE_MARGIN = 1e-7
# An interval counts as no narrower than this fraction of its centre.
NARROWEST = 1e-12


def speeds(mode: RiccatiForm, shape: Array, low: float, high: float) -> tuple[float, float, list[float]]:
    """Bounds a and F for one mode on [low W, high W], and the three multipliers that prove them."""
    square, k_loop = ceiling([mode.loop_square(rational(shape))], shape, low, high)
    F, k_phi = ceiling([mode, mode * -1], shape, low, high)
    return above(arb(square).sqrt()), F, k_loop + k_phi


def ceiling(forms: Modes, shape: Array, low: float, high: float) -> tuple[float, list[float]]:
    """A t with each form at most tW on [low W, high W], where W is `shape`, and the multipliers that prove it."""
    system, W = whitened(forms, shape), rational(shape)
    found = np.array([_line_search(*form, low, high) for form in zip(system.A, system.D, system.Sigma, strict=True)])
    if not np.isfinite(found).all():
        raise NoAnswer("a multiplier is beyond the range of floating point")
    guesses, multipliers = found.T.tolist()

    def holds(t: float) -> bool:
        return all(form.is_below(fraction(t), W, low, high, k) for form, k in zip(forms, multipliers, strict=True))

    return safe_side(max(guesses), holds, Safe.UP), multipliers


def ratio(matrices: Iterable[fmpq_mat], shape: Array) -> float:
    """A t with ``M ≤ tW`` for each of the matrices: the ceiling of constant forms."""
    return ceiling([RiccatiForm(M * 0, M, M * 0) for M in matrices], shape, 0.0, 0.0)[0]


def _line_search(A: Array, D: Array, Sigma: Array, low: float, high: float) -> tuple[float, float]:
    """A t with ``A'P + PA + PΣP + D ≤ tI`` on [low I, high I], in floating point, and its multiplier."""
    centre = (low + high) / 2
    radius = max((high - low) / 2, NARROWEST * abs(centre))
    value = symmetric(centre * (2 * A + centre * Sigma) + D)
    poles, basis = np.linalg.eigh(Sigma * radius * radius)
    value, slope = basis.T @ value @ basis, basis.T @ (A + centre * Sigma) @ basis * radius
    size = np.abs(poles).max()
    floor = max(poles[-1], 0.0) + POLE_MARGIN * size
    natural = np.linalg.norm(slope, 2) + size + LEAST_MULTIPLIER * np.linalg.norm(value, 2)
    if radius == 0 or natural == 0:
        return float(top(value)), 0.0

    def level(logarithm: float) -> float:
        k = floor + natural * np.exp(logarithm)
        return top(value + slope.T @ (slope / (k - poles)[:, None])) + k

    best = minimize_scalar(level, bounds=(np.log(LEAST_MULTIPLIER), 0.0), method="bounded")
    return best.fun, (floor + natural * np.exp(best.x)) / radius / radius
