"""The sharp set: every λ for which [εI, λI] is invariant and contracting, whether or not the paper's assumptions hold.

The paper's proofs use only ``Φ(λI) ≤ 0`` and a positive rate α at λ. With ``N = −(A + A')``, the matrix
``Φ(λI)/λ = λΣ + D/λ − N`` falls with λ as long as the rate is positive. So the admissible λ form a range:

    lambda_max   where the rate reaches zero: the largest λ with Σ/κ + κD⁻¹ ≤ (2/λ) I for some κ, in each mode
    lambda_min   the least λ with λΣ + D/λ ≤ N in every mode

The range is empty unless Φ ≤ 0 at `lambda_max`. Both ends are SDPs, which eigenvalues solve at large sizes.
docs/theorems.md has the proofs.
"""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
from flint import fmpq

from certify.errors import InputError
from certify.maxplus.check.coordinates import Modes, congruent, cost_inverses, top, whitened
from certify.maxplus.check.interval import (
    constant_set,
    first_root,
    is_large,
    least_largest_eigenvalue,
    named_or_least,
    rate_lines,
)
from certify.maxplus.check.paper import GAMMA_MARGIN, Clause, gamma_clause, is_too_disturbed
from certify.maxplus.check.safe_side import Safe, below, edge, safe_side
from certify.numerics.lmi.pencils import NoAnswer, minimise
from certify.problem.model import Problem
from certify.problem.system import Array, square_root
from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.signs import identity, is_definite, is_zero
from certify.proof.rules.lemmas import is_upper_end, rate_at
from certify.runs.maxplus_certificates import AdmissibleRange, ConstantSet
from certify.runs.results import down, up

SHARP = "Sharp set"
STATEMENT = "Φ(λI) ≤ 0 at a λ with α > 0"


def admissible_range(problem: Problem, modes: Modes, clauses: list[Clause]) -> AdmissibleRange | None:
    """The range for modes with ``D > 0``, if there is one. Its clause is added to `clauses`."""
    dampings, unit = [-mode.A - mode.A.transpose() for mode in modes], np.eye(problem.n)
    if not all(map(is_definite, dampings)):
        clauses.append(Clause(SHARP, STATEMENT, False))
        return None
    system, root = whitened(modes, unit), square_root(congruent(dampings, unit, inverted=True))
    Sigma, D, disturbed = root @ system.Sigma @ root, root @ system.D @ root, top(system.Sigma) > 0
    if not disturbed.any():
        if not all(is_zero(mode.Sigma) for mode in modes):
            raise NoAnswer("the disturbance is below the range of floating point")
        least = _least_upper_end(modes, Sigma, D, math.inf)
        found = AdmissibleRange(least, math.inf, rate_lines(modes, unit, least))
        clauses.append(Clause(SHARP, STATEMENT, True))
        return found
    limit = _contraction_limit(system.Sigma[disturbed], cost_inverses(modes, system)[disturbed])
    lines = rate_lines(modes, unit, limit)
    greatest = safe_side(limit, lambda lam: rate_at(lines, lam) > 0, Safe.DOWN)
    factors = top(greatest * Sigma + D / greatest)
    setters = tuple(sorted({int(np.argmin([kappa / k for kappa, k in lines])) + 1, int(factors.argmax()) + 1}))

    def passes(g: fmpq) -> bool:
        """With γ multiplied by g, the pairs (κ/g, k/g²) prove a positive rate at g times the greatest λ."""
        weaker = [replace(mode, Sigma=mode.Sigma / (g * g)) for mode in modes]
        return is_upper_end(weaker, identity(problem.n) * (g * fraction(greatest)))

    if not passes(fmpq(1)):
        if factors.max() < GAMMA_MARGIN and not is_too_disturbed(modes):
            raise NoAnswer("γ is within the solver's accuracy of the least that passes")
        failed = Clause(SHARP, STATEMENT, False, None, setters)
        clauses.append(gamma_clause(problem, failed, float(factors.max()), passes))
        return None
    least = _least_upper_end(modes, Sigma, D, greatest)
    clauses.append(Clause(SHARP, STATEMENT, True, below(fraction(greatest) - fraction(least)), setters))
    return AdmissibleRange(least, greatest, lines)


def sharp_set(problem: Problem, modes: Modes, admissible: AdmissibleRange, lam: float | None) -> ConstantSet:
    """The set at `lam`, or else at the least λ of the range."""
    least, greatest, unit = admissible.lambda_min, admissible.lambda_max, np.eye(problem.n)
    chosen = named_or_least(lam, least)
    if not least <= chosen <= greatest:
        raise InputError(
            f"{problem.label}: λ = {chosen:g} is not admissible. Name one from {up(least)} to {down(greatest)}, "
            "or leave it out to get the least."
        )
    lines = max(rate_lines(modes, unit, chosen), admissible.lines, key=lambda lines: rate_at(lines, chosen))
    return replace(constant_set("sharp", modes, unit, chosen, lines=lines), lambda_min=least, lambda_max=greatest)


def _contraction_limit(Sigma: Array, D_inverse: Array) -> float:
    """About the λ at which the rate reaches zero. Σ and D⁻¹ are scaled to norm one, so the best κ is in [½, 2]."""
    s, e, unit = top(Sigma), top(D_inverse), np.eye(Sigma.shape[-1])
    scaled = list(zip(Sigma / s[:, None, None], D_inverse / e[:, None, None], strict=True))

    def searched(S: Array, E: Array) -> float:
        return least_largest_eigenvalue(lambda kappa: (S / kappa + kappa * E) / 2, 0.5, 2.0)[1]

    if is_large(Sigma):
        levels = np.array([searched(S, E) for S, E in scaled])
    else:
        kappa, reciprocal, level = (cp.Variable(len(s)) for _ in range(3))
        pencils = [[(2 * level[m], unit), (-reciprocal[m], S), (-kappa[m], E)] for m, (S, E) in enumerate(scaled)]
        minimise(cp.sum(level), pencils, [reciprocal >= cp.inv_pos(kappa)])
        levels = np.asarray(level.value)
    return float(1 / (levels * np.sqrt(s) * np.sqrt(e)).max())


def _least_upper_end(modes: Modes, Sigma: Array, D: Array, known: float) -> float:
    """The least λ with ``Φ(λI) ≤ 0``, given Σ and D where N = I. `known` is admissible, and may be infinite."""
    scale, n = top(D).max(), D.shape[-1]
    scaled, unit = list(zip(Sigma * scale, D / scale, strict=True)), np.eye(n)
    if is_large(D):
        best = max(first_root(C, unit, S, 0.0, n - 1) for S, C in scaled)
    else:
        lam, reciprocal = cp.Variable(), cp.Variable()
        minimise(lam, [[(1.0, unit), (-lam, S), (-reciprocal, C)] for S, C in scaled], [reciprocal >= cp.inv_pos(lam)])
        best = lam.value

    def holds(t: float) -> bool:
        return t >= known or is_upper_end(modes, identity(n) * fraction(t))

    return min(known, edge(best * scale, holds, Safe.UP))
