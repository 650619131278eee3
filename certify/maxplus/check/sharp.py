"""The sharp set: all λ for which [εI, λI] is invariant and contracting, from the three facts that the proofs use."""

import math
from dataclasses import replace

import numpy as np

from certify.errors import InputError
from certify.maxplus.check.clauses import GAMMA_MARGIN, Clause, gamma_clause
from certify.maxplus.check.coordinates import Modes, congruent, cost_inverses, top, whitened
from certify.maxplus.check.interval import contraction_limit, least_upper_end, rate_lines
from certify.maxplus.check.obstacles import is_too_disturbed
from certify.maxplus.check.safe_side import Safe, below, safe_side
from certify.maxplus.check.sets import constant_set, named_or_least
from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.model import Problem
from certify.problem.system import square_root
from certify.proof.arithmetic.exact import fraction, is_definite, rational
from certify.proof.rules.lemmas import is_upper_end, rate_at
from certify.runs.maxplus_certificates import AdmissibleRange, ConstantSet
from certify.runs.results import down, up

SHARP = "Sharp set"
STATEMENT = "Φ(λI) ≤ 0 at a λ with α > 0"


def admissible_range(problem: Problem, modes: Modes, clauses: list[Clause]) -> AdmissibleRange | None:
    """The range for modes with ``D > 0``, if there is one. Its clause is added to `clauses`.

    ``Φ(λI)/λ`` falls as long as the rate is positive, so the range ends where the rate does, and is empty
    unless ``Φ ≤ 0`` there.
    """
    dampings, unit = [-mode.A - mode.A.transpose() for mode in modes], np.eye(problem.n)
    if not all(map(is_definite, dampings)):
        clauses.append(Clause(SHARP, STATEMENT, False))
        return None
    system, root = whitened(modes, unit), square_root(congruent(dampings, unit, inverted=True))
    Sigma, D, disturbed = root @ system.Sigma @ root, root @ system.D @ root, top(system.Sigma) > 0
    if not disturbed.any():
        if any(any(mode.Sigma.entries()) for mode in modes):
            raise NoAnswer("the disturbance is below the range of floating point")
        least = least_upper_end(modes, Sigma, D, math.inf)
        clauses.append(Clause(SHARP, STATEMENT, True))
        return AdmissibleRange(least, math.inf, rate_lines(modes, unit, least))
    limit = contraction_limit(system.Sigma[disturbed], cost_inverses(modes, system)[disturbed])
    lines = rate_lines(modes, unit, limit)
    greatest = safe_side(limit, lambda lam: rate_at(lines, lam) > 0, Safe.DOWN)
    # Multiplying γ by g multiplies the limit by g, and divides λΣ + D/λ there by g.
    factors = top(greatest * Sigma + D / greatest)
    setters = tuple(sorted({int(np.argmin([kappa / k for kappa, k in lines])) + 1, int(factors.argmax()) + 1}))
    if not is_upper_end(modes, rational(greatest * unit)):
        if factors.max() < GAMMA_MARGIN and not is_too_disturbed(modes):
            raise NoAnswer("γ is within the solver's accuracy of the least that passes")
        clauses.append(gamma_clause(problem, Clause(SHARP, STATEMENT, False, None, setters), float(factors.max())))
        return None
    least = least_upper_end(modes, Sigma, D, greatest)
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
