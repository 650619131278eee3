"""The paper's Assumptions 1 and 2 clause by clause, what would mend a clause that fails, and the paper's own constants.

The assumptions (2.1 and 3.2 in Qu's paper) use four bounds on all modes, each an SDP in one scalar:

    x'Ax ≤ −c_A |x|²,    |σ| ≤ c_σ,    m_D I ≤ D ≤ c_D I

With ``s = c_σ²/γ²``, the first asks for ``c_A² > c_D s``, and the second for ``λ_1 < λ_2``, where

    λ_1 = c_D / (c_A + √(c_A² − c_D s)),    λ_2 = √(m_D / s)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpq_poly

import certify.proof.arithmetic.exact as exact
from certify.maxplus.check.coordinates import Modes, floats, top
from certify.maxplus.check.interval import constant_set, is_large, named_or_least
from certify.maxplus.check.safe_side import Safe, above, below, edge, neighbour, safe_side
from certify.numerics.lmi.pencils import NoAnswer, minimise
from certify.problem.model import Problem
from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.signs import identity, is_definite, is_semidefinite
from certify.proof.deadline import require_seconds
from certify.runs.maxplus_certificates import ConstantSet, ModeBounds
from certify.runs.results import down, strict, up

# An optimum under this fraction of the data's size is within the solver's noise, and is first tried as zero.
NOISE = 1e-8
# A least γ is an infimum, found to about 1e-8. It is raised by this factor, so that `check` passes at the value shown.
GAMMA_MARGIN = 1 + 1e-6
# Exact elimination is slow above this size. Stability is then read from eigenvalues in floating point.
MOST_EXACT_STATES = 30

FIRST, SECOND = "Assumption 1", "Assumption 2"
# The statement of each clause. A report has its own typeset form of each.
DAMPING = "x'Ax ≤ −c_A |x|², c_A > 0"
BOUNDED_INPUT = "|σ| ≤ c_σ"
DEFINITE_COST = "D is positive definite"
WEAK_DISTURBANCE = "c_A² > c_D c_σ²/γ²"
LEAST_COST = "x'Dx ≥ m_D |x|², m_D > 0"
ORDERED_ENDS = "λ_1 < λ_2"
ADMISSIBLE_END = "λ_1 ≤ λ < λ_2"
OF_MODES = "c_A", "c_sigma", "c_D", "m_D", "lambda1", "lambda2"
OF_SET = "lam", "epsilon", "alpha", "K", "L", "tau0", "a", "F", "step_loss"


@dataclass(frozen=True)
class Clause:
    """One condition of a theorem. `holds` is None where it was not decided.

    `margin` is rounded down, and positive if the clause holds. `modes` are those that set it, counted from 1.
    `remedy` says what would mend a clause that fails. If a larger γ would, the clause is proved to hold at
    `least_gamma` and above.
    """

    group: str
    statement: str
    holds: bool | None
    margin: float | None = None
    modes: tuple[int, ...] = ()
    remedy: str = ""
    least_gamma: float | None = None


def _of(part: str, name: str) -> Any:
    return property(lambda self: getattr(getattr(self, part), name, None))


@dataclass(frozen=True, eq=False)
class PaperConstants:
    """Each is None where it does not exist. `lambda2` is infinite if there is no disturbance.

    `lambda1` and `lambda2` need Assumption 1. `constants`, and with it `lam` to `F`, needs both.
    """

    bounds: ModeBounds | None
    constants: ConstantSet | None

    c_A, c_sigma, c_D, m_D, lambda1, lambda2 = (_of("bounds", name) for name in OF_MODES)
    lam, epsilon, alpha, K, L, tau0, a, F, step_loss = (_of("constants", name) for name in OF_SET)

    def to_dict(self) -> dict[str, Any]:
        return figures(self, *OF_MODES, *OF_SET)


def figures(owner: object, *names: str) -> dict[str, Any]:
    """These attributes as JSON data."""
    return strict({"lambda" if name == "lam" else name: getattr(owner, name) for name in names})


def assumptions(problem: Problem, modes: Modes, clauses: list[Clause]) -> ModeBounds:
    """Find c_A, c_σ, c_D and m_D, each on its safe side, and add the assumptions to `clauses`.

    Each also has a hopeful value, on the other side of the best bound. A clause on γ holds if it does with the safe
    values, fails if it does with the hopeful ones, and is otherwise undecided.
    """
    gamma = fraction(problem.gamma or 1.0)
    growth, hoped_growth, slowest = _least_bound([(m.A + m.A.transpose()) / 2 for m in modes])
    c_sigma, hoped_sigma, strongest = _least_bound([m.Sigma * gamma**2 for m in modes], squared=True)
    c_D, hoped_c_D, dearest = _least_bound([m.D for m in modes])
    drop, hoped_drop, cheapest = _least_bound([-m.D for m in modes])
    c_A, m_D, s, hoped_s = 0.0 - growth, 0.0 - drop, (fraction(c_sigma) / gamma) ** 2, (hoped_sigma / gamma) ** 2
    discriminant, lambda1, lambda2 = fraction(c_A) ** 2 - fraction(c_D) * s, None, None
    if c_A > 0 and m_D > 0 and discriminant > 0:
        lambda1 = above(c_D / (c_A + arb(discriminant).sqrt()))
        lambda2 = below(arb(fraction(m_D) / s).sqrt()) if s else math.inf
    if lambda1 == math.inf:
        raise NoAnswer("λ_1 is beyond the range of floating point")

    def with_remedy(clause: Clause, square: fmpq) -> Clause:
        """The clause holds once γ is multiplied by a g with ``g² > square``."""
        guess = above(arb(abs(square)).sqrt())
        return gamma_clause(problem, clause, guess, lambda g: g * g > square)

    first, second = Clause(FIRST, WEAK_DISTURBANCE, None), Clause(SECOND, ORDERED_ENDS, None)
    if c_A > 0:
        holds = True if discriminant > 0 else False if hoped_growth**2 <= hoped_c_D * hoped_s else None
        first = Clause(FIRST, first.statement, holds, below(discriminant), _sorted(slowest, strongest, dearest))
        first = with_remedy(first, s * fraction(c_D) / fraction(c_A) ** 2)
    if c_A > 0 and m_D > 0:
        margin = below(arb(lambda2) - lambda1) if lambda1 and s else None
        refuted = -4 * hoped_growth**2 * hoped_drop <= hoped_s * (hoped_c_D + fraction(m_D)) ** 2
        holds = True if lambda1 and lambda2 and lambda1 < lambda2 else False if refuted else None
        second = Clause(SECOND, second.statement, holds, margin, _sorted(*first.modes, cheapest))
        second = with_remedy(second, s / fraction(m_D) * ((fraction(c_D) + fraction(m_D)) / 2 / fraction(c_A)) ** 2)
    clauses += [
        _damping_clause(problem, modes, c_A, slowest),
        Clause(FIRST, BOUNDED_INPUT, True, None, (strongest,)),
        Clause(FIRST, DEFINITE_COST, m_D > 0, m_D, (cheapest,), _cost_remedy(m_D, cheapest) * (m_D <= 0)),
        first,
        Clause(SECOND, LEAST_COST, m_D > 0, m_D, (cheapest,)),
        second,
    ]
    return ModeBounds(c_A, c_sigma, c_D, m_D, lambda1, lambda2)


def paper_set(
    problem: Problem, modes: Modes, clauses: list[Clause], bounds: ModeBounds, lam: float | None
) -> ConstantSet | None:
    """The set with the paper's rate ``m_D/λ − sλ``, if both assumptions hold and admit `lam`."""
    least, limit = bounds.lambda1 or 0.0, bounds.lambda2 or 0.0
    if least >= limit:
        return None
    if not least <= (lam := named_or_least(lam, least)) < limit:
        remedy = f"Name a λ from {up(least)} to {down(limit)} to get the paper's constants."
        clauses.append(Clause("Paper's set", ADMISSIBLE_END, False, remedy=remedy))
        return None
    kappa, s = bounds.m_D / lam, (fraction(bounds.c_sigma) / fraction(problem.gamma or 1.0)) ** 2
    tangent = kappa, above(s + fraction(kappa) ** 2 / fraction(bounds.m_D))
    return constant_set("paper", modes, np.eye(problem.n), lam, lines=[tangent] * len(modes))


def _least_bound(matrices: list[Lazy], squared: bool = False) -> tuple[float, fmpq, int]:
    """The largest eigenvalue of the matrices, or its root, from above and from below; and the matrix that has it."""
    stack, unit = floats(matrices), identity(matrices[0].nrows())
    tops, scale = top(stack), np.linalg.norm(stack, 2, axis=(1, 2)).max() or 1.0
    worst_first = np.argsort(-tops, kind="stable").tolist()

    def rooms(bound: float) -> list[Lazy]:
        level = unit * (fraction(bound) * fraction(abs(bound) if squared else 1))
        return [level - matrices[m] for m in worst_first]

    def holds(bound: float) -> bool:
        return all(map(is_semidefinite, rooms(bound)))

    def is_strict(bound: float) -> bool:
        return all(map(is_definite, rooms(bound)))

    if is_large(stack):
        guess = tops.max()
    else:
        t = cp.Variable()
        minimise(t, [[(t, np.eye(len(M))), (-1.0, M / scale)] for M in stack])
        guess = t.value * scale
    if abs(guess) <= NOISE * scale:
        if holds(0.0) and not is_strict(0.0):
            return 0.0, fmpq(0), worst_first[0] + 1
        guess = tops.max()
    bound = edge(abs(guess) ** 0.5 if squared else guess, holds, Safe.UP)
    return bound, fraction(neighbour(bound, Safe.DOWN) if is_strict(bound) else bound), worst_first[0] + 1


def _sorted(*modes: int) -> tuple[int, ...]:
    return tuple(sorted(set(modes)))


def gamma_clause(problem: Problem, clause: Clause, factor: float, passes: Callable[[fmpq], bool]) -> Clause:
    """`clause`, and unless it holds the remedy that γ be multiplied by a little more than `factor`.

    `passes` is the exact test of the clause with γ multiplied by its argument. It must stay true as that grows.
    """
    if clause.holds:
        return clause
    cause = "γ is too near the edge to decide" if clause.holds is None else "The disturbance is too strong for"
    remedy = f"{cause} {clause.statement}{_set_by(clause.modes)}."
    if "feedthrough" in problem.features:  # A and D then change with γ too.
        return replace(clause, remedy=remedy)
    gamma = problem.gamma or 1.0
    try:
        guess = max(factor, 1.0) * GAMMA_MARGIN * gamma
        least = safe_side(guess, lambda new: new > 0 and passes(fraction(new) / fraction(gamma)), Safe.UP)
    except NoAnswer:
        return replace(clause, remedy=remedy)
    mend = f"γ ≥ {up(least)}"
    if any(mode.Sigma is not None for mode in problem.modes):
        scaled = f"each given Sigma multiplied by {down(below((fraction(gamma) / fraction(least)) ** 2))} or less"
        mend = scaled if problem.gamma is None else f"{mend} and {scaled}"
    remedy += f" It is proved to hold with {mend}, which asks about another V."
    return replace(clause, remedy=remedy, least_gamma=least)


def _set_by(modes: tuple[int, ...]) -> str:
    if len(modes) > 1:
        return f", set by modes {', '.join(map(str, modes[:-1]))} and {modes[-1]}"
    return f", set by mode {modes[0]}" if modes else ""


def _damping_clause(problem: Problem, modes: Modes, c_A: float, number: int) -> Clause:
    remedy = ""
    if c_A <= 0:
        unstable = unstable_mode(modes)
        fault = "is not stable" if unstable else "is stable, but does not shrink |x| in these coordinates"
        end = "with the feedthrough folded in at this γ" if "feedthrough" in problem.features else "and no γ mends that"
        number = unstable or number
        remedy = f"A of mode {number} {fault}, {end}."
        if not unstable:
            remedy += " In other coordinates it holds, if the modes have a common quadratic Lyapunov function."
    return Clause(FIRST, DAMPING, c_A > 0, c_A, (number,), remedy)


def _cost_remedy(m_D: float, number: int) -> str:
    least = "any positive multiple of I" if m_D == 0 else f"more than {up(-m_D)} I"
    return (
        f"D of mode {number} is not positive definite, which every set needs. Adding {least} to each D would pass, "
        "but that changes the cost, and so the question: V and the gain would be those of another problem."
    )


def unstable_mode(modes: Modes) -> int | None:
    """The number, from 1, of a mode that is not stable, so that no set can exist. None if all are stable."""
    growth = np.linalg.eigvals(floats(mode.A for mode in modes)).real.max(axis=-1)
    worst_first, is_small = np.argsort(-growth, kind="stable").tolist(), modes[0].A.nrows() <= MOST_EXACT_STATES
    stable = (_is_stable(modes[m].A.exact) if is_small else growth[m] < 0 for m in worst_first)
    return next((m + 1 for m, holds in zip(worst_first, stable, strict=True) if not holds), None)


def is_too_disturbed(modes: Modes) -> bool:
    """Whether a constant disturbance is shown to have a gain of γ or more, so that no set can exist. Needs D > 0."""
    return modes[0].A.nrows() <= MOST_EXACT_STATES and not all(
        exact.is_definite(mode.A.exact * mode.D.exact.solve(mode.A.exact.transpose()) - mode.Sigma.exact)
        for mode in modes
    )


def _is_stable(A: fmpq_mat) -> bool:
    """Routh's test: Euclid's algorithm on the two halves of the characteristic polynomial stays positive."""
    require_seconds()
    n, coefficients = A.nrows(), A.charpoly().coeffs()
    upper, lower = (fmpq_poly([c if (n - k) % 2 == odd else 0 for k, c in enumerate(coefficients)]) for odd in (0, 1))
    for degree in reversed(range(n)):
        if not lower[degree] > 0:
            return False
        upper, lower = lower, upper % lower
    return True
