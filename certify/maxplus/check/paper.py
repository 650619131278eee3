"""The paper's own constants, and its Assumptions 1 and 2 clause by clause."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from flint import arb, fmpq, fmpq_mat

from certify.maxplus.check.clauses import Clause, gamma_clause
from certify.maxplus.check.coordinates import Modes, floats, top
from certify.maxplus.check.obstacles import unstable_mode
from certify.maxplus.check.safe_side import Safe, above, below, edge, neighbour
from certify.maxplus.check.sets import constant_set, named_or_least
from certify.numerics.lmi.pencils import NoAnswer, minimise
from certify.problem.model import Problem
from certify.proof.arithmetic.exact import fraction, identity, is_definite, is_semidefinite
from certify.runs.maxplus_certificates import ConstantSet, ModeBounds
from certify.runs.results import down, strict, up

# An optimum under this fraction of the data's size is within the solver's noise, and is first tried as zero.
NOISE = 1e-8

FIRST, SECOND = "Assumption 1", "Assumption 2"
OF_MODES = "c_A", "c_sigma", "c_D", "m_D", "lambda1", "lambda2"
OF_SET = "lam", "epsilon", "alpha", "K", "L", "tau0", "a", "F", "step_loss"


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
    """Find c_A, c_sigma, c_D and m_D, each on its safe side, and add the assumptions to `clauses`.

    The best bounds lie between these and the hopeful ones. A clause on γ fails only if it fails with those.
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
        raise NoAnswer("λ1 is beyond the range of floating point")

    first, second = Clause(FIRST, "c_A² > c_D c_sigma²/γ²", None), Clause(SECOND, "λ1 < λ2", None)
    if c_A > 0:
        holds = True if discriminant > 0 else False if hoped_growth**2 <= hoped_c_D * hoped_s else None
        first = Clause(FIRST, first.statement, holds, below(discriminant), _sorted(slowest, strongest, dearest))
        first = gamma_clause(problem, first, above(arb(s * fraction(c_D)).sqrt() / c_A))
    if c_A > 0 and m_D > 0:
        margin = below(arb(lambda2) - lambda1) if lambda1 and s else None
        refuted = -4 * hoped_growth**2 * hoped_drop <= hoped_s * (hoped_c_D + fraction(m_D)) ** 2
        holds = True if lambda1 and lambda2 and lambda1 < lambda2 else False if refuted else None
        second = Clause(SECOND, second.statement, holds, margin, _sorted(*first.modes, cheapest))
        second = gamma_clause(problem, second, above((arb(s) / m_D).sqrt() * (c_D + arb(m_D)) / 2 / c_A))
    clauses += [
        _damping_clause(problem, modes, c_A, slowest),
        Clause(FIRST, "|sigma| ≤ c_sigma", True, None, (strongest,)),
        Clause(FIRST, "D is positive definite", m_D > 0, m_D, (cheapest,), _cost_remedy(m_D, cheapest) * (m_D <= 0)),
        first,
        Clause(SECOND, "x'Dx ≥ m_D |x|², m_D > 0", m_D > 0, m_D, (cheapest,)),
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
        clauses.append(Clause("Paper's set", "λ1 ≤ λ < λ2", False, remedy=remedy))
        return None
    kappa, s = bounds.m_D / lam, (fraction(bounds.c_sigma) / fraction(problem.gamma or 1.0)) ** 2
    tangent = kappa, above(s + fraction(kappa) ** 2 / fraction(bounds.m_D))
    return constant_set("paper", modes, np.eye(problem.n), lam, lines=[tangent] * len(modes))


def _damping_clause(problem: Problem, modes: Modes, c_A: float, number: int) -> Clause:
    remedy = ""
    if c_A <= 0:
        unstable = unstable_mode(modes)
        fault = "is not stable" if unstable else "is stable, but does not shrink |x| in these coordinates"
        end = "with the feedthrough folded in at this γ" if "feedthrough" in problem.features else "and no γ mends that"
        number = unstable or number
        remedy = f"A of mode {number} {fault}, {end}."
    return Clause(FIRST, "x'Ax ≤ −c_A |x|², c_A > 0", c_A > 0, c_A, (number,), remedy)


def _cost_remedy(m_D: float, number: int) -> str:
    least = "any positive multiple of I" if m_D == 0 else f"more than {up(-m_D)} I"
    return (
        f"D of mode {number} is not positive definite, which every set needs. Adding {least} to it would pass, "
        "but that changes the cost, and so the question: V and the gain would be those of another problem."
    )


def _least_bound(matrices: list[fmpq_mat], squared: bool = False) -> tuple[float, fmpq, int]:
    """The largest eigenvalue of the matrices, or its root, from above and from below; and the matrix that has it."""
    stack, unit, t = floats(matrices), identity(matrices[0].nrows()), cp.Variable()

    def rooms(bound: float) -> list[fmpq_mat]:
        return [unit * (fraction(bound) * fraction(abs(bound) if squared else 1)) - M for M in matrices]

    scale = np.linalg.norm(stack, 2, axis=(1, 2)).max() or 1.0
    minimise(t, [[(t, np.eye(len(M))), (-1.0, M / scale)] for M in stack])
    guess = t.value * scale if abs(t.value) > NOISE else 0.0
    bound = edge(abs(guess) ** 0.5 if squared else guess, lambda c: all(map(is_semidefinite, rooms(c))), Safe.UP)
    hopeful = neighbour(bound, Safe.DOWN) if all(map(is_definite, rooms(bound))) else bound
    return bound, fraction(hopeful), int(top(stack).argmax()) + 1


def _sorted(*modes: int) -> tuple[int, ...]:
    return tuple(sorted(set(modes)))
