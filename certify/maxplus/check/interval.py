"""The SDPs for an invariant interval [εW, λW] and its rate, each scaled so that its optimum is about one.

They are stated where W = I, with ``N = −(A + A')``. Where the rate is positive, ``Φ(tI)/t = tΣ + D/t − N``
falls with t. So each end is the edge of a monotone test, and every program here is feasible.
"""

import cvxpy as cp
import numpy as np

from certify.maxplus.check.coordinates import Modes, cost_inverses, top, whitened
from certify.maxplus.check.safe_side import Safe, edge, safe_side
from certify.numerics.lmi.pencils import minimise
from certify.problem.system import Array, square_root
from certify.proof.arithmetic.exact import fraction, rational
from certify.proof.rules.lemmas import RateLine, RiccatiForm, is_lower_end, is_upper_end


def contraction_limit(Sigma: Array, D_inverse: Array) -> float:
    """About the λ at which the rate reaches zero: the largest with ``Σ/κ + κD⁻¹ ≤ (2/λ) I`` for some κ."""
    s, e, unit = top(Sigma), top(D_inverse), np.eye(Sigma.shape[-1])
    kappa, reciprocal, level = (cp.Variable(len(s)) for _ in range(3))
    pencils = [
        [(2 * level[m], unit), (-reciprocal[m], Sigma[m] / s[m]), (-kappa[m], D_inverse[m] / e[m])]
        for m in range(len(s))
    ]
    minimise(cp.sum(level), pencils, [reciprocal >= cp.inv_pos(kappa)])
    return float(1 / (level.value * np.sqrt(s) * np.sqrt(e)).max())


def fastest_lines(Sigma: Array, D_inverse: Array, lam: float) -> tuple[Array, Array]:
    """Each mode's κ and k that make ``2κ − kλ`` largest, with ``Σ + κ²D⁻¹ ≤ kI``."""
    e, unit = top(D_inverse), np.eye(Sigma.shape[-1])
    kappa, square, k = (cp.Variable(len(e)) for _ in range(3))
    pencils = [
        [(k[m], unit), (-1.0, Sigma[m] * lam * (lam * e[m])), (-square[m], D_inverse[m] / e[m])] for m in range(len(e))
    ]
    minimise(cp.sum(k - 2 * kappa), pencils, [square >= cp.square(kappa)])
    best = (np.abs(kappa.value) / (lam * e))[:, None, None]
    return best.ravel(), top(Sigma + best * (best * D_inverse))


def rate_lines(modes: Modes, shape: Array, lam: float) -> list[RateLine]:
    """Each mode's checked line (κ, k), chosen to be highest at `lam`."""
    system, W = whitened(modes, shape), rational(shape)

    def checked(mode: RiccatiForm, kappa: float, guess: float) -> RateLine:
        return float(kappa), safe_side(guess, lambda k: mode.contracts(W, (kappa, k)), Safe.UP)

    return list(map(checked, modes, *fastest_lines(system.Sigma, cost_inverses(modes, system), lam)))


def least_upper_end(modes: Modes, Sigma: Array, D: Array, known: float) -> float:
    """The least λ with ``Φ(λI) ≤ 0``, given Σ and D where N = I. `known` is admissible, and may be infinite."""
    scale, unit = top(D).max(), np.eye(D.shape[-1])
    lam, reciprocal = cp.Variable(), cp.Variable()
    pencils = [[(1.0, unit), (-lam, Sigma[m] * scale), (-reciprocal, D[m] / scale)] for m in range(len(D))]
    minimise(lam, pencils, [reciprocal >= cp.inv_pos(lam)])
    return min(known, edge(lam.value * scale, lambda t: t >= known or is_upper_end(modes, rational(t * unit)), Safe.UP))


def greatest_lower_end(modes: Modes, shape: Array, lam: float) -> float:
    """The greatest ε ≤ λ with ``Φ(εW) ≥ 0``. A tangent in place of t² gives an LMI, and exact tests finish."""
    system, W = whitened(modes, shape), rational(shape)
    root = square_root(cost_inverses(modes, system))
    N, Sigma = -root @ (system.A + system.A.mT) @ root, root @ system.Sigma @ root
    scale, unit, t = 1 / top(N).max(), np.eye(system.n), cp.Variable()
    pencils = [[(1.0, unit), (-t, N[m] * scale), (2 * t - 1, Sigma[m] * scale * scale)] for m in range(len(N))]
    minimise(-t, pencils, [t <= min(2.0, lam / scale)])
    return edge(t.value * scale, lambda end: end <= lam and is_lower_end(modes, W * fraction(end)), Safe.DOWN)
