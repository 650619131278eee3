"""The search for an upper end P̄, in place of λI, that makes the rate α large.

With ``Y = P̄⁻¹``, ``p = 1/(2κ − α)`` and ``q = κ²p``, the conditions on each mode are

    AY + YA' + Σ + YDY ≤ 0,    pΣ + qD⁻¹ ≤ Y,    1 + αp ≤ 2√(pq)

They are convex for fixed α, so Dinkelbach's iteration finds the greatest α in a few SDPs. They have a matrix as
their unknown, so our own interior-point method solves them, in balanced coordinates. The answer is checked in the
user's. docs/theorems.md derives the conditions.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from itertools import repeat

import numpy as np
from flint import fmpq

from certify.maxplus.check.coordinates import Modes, cost_inverses, top, whitened
from certify.maxplus.check.interval import constant_set, fastest_lines, rate_lines
from certify.maxplus.check.paper import Clause, gamma_clause, is_too_disturbed
from certify.maxplus.check.safe_side import Safe, safe_side
from certify.numerics.lmi.interior import STEP_SECONDS, Constraints, iterates
from certify.numerics.lmi.pencils import NoAnswer
from certify.numerics.riccati.scaling import balanced
from certify.problem.model import Problem
from certify.problem.system import Array, Indices, System, square_root, symmetric
from certify.proof.arithmetic.signs import symmetric_matrix
from certify.proof.deadline import OutOfTime
from certify.proof.rules.lemmas import RiccatiForm, is_upper_end, rate_at
from certify.runs.maxplus_certificates import ConstantSet

# The search has n²/2 unknowns, and is made up to this many states.
MOST_STATES = 60
# It is made up to this many states times modes.
MOST_ROWS = 600
# Where it finds nothing, a second search looks for a γ that would do, up to this many states.
MOST_REMEDY_STATES = 30

# In the numbers below, P̄ and the rate without a disturbance are of size one.
# The iteration stops after this many SDPs.
MOST_ROUNDS = 6
# It also stops when α gains less than this fraction.
LEAST_GAIN = 1e-3
# The reward for a small P̄. Among matrices of nearly the same α it picks the narrowest interval.
NARROWNESS = 3e-3
# The weight in the cost of the slack variable in Φ(P̄) ≤ 0. That slack keeps each SDP feasible.
PENALTY = 1e3
# A slack under this fraction of the squared rate is removed afterwards, by enlarging P̄.
VIOLATION = 1e-3
# P̄ is enlarged by at most this factor.
MOST_STRETCH = 2.0
# A bound on p, which is otherwise free in a mode with no disturbance.
LARGEST_P = 1e4
# An SDP runs to this duality gap, or until it stalls.
GAP_WANTED = 1e-7
# It has failed if it stalls short of this gap.
GAP_NEEDED = 1e-3
# The search can miss a P̄ at the edge of existence. It does not once every mode decays faster by this rate.
EASING = 1e-3

# The columns of `_places`.
GAIN, SLACK, P_OF, Q_OF = range(4)

CLAUSE = "Weighted set", "Φ(P̄) ≤ 0 at a P̄ with α > 0"
NO_SHAPE = (
    "No P̄ was found. A larger γ, which asks about another V, gives one if the modes have a common quadratic "
    "Lyapunov function."
)
NO_LYAPUNOV = "No P̄ was found, nor any common quadratic Lyapunov function, without which no γ gives one."


def weighted_set(
    problem: Problem, modes: Modes, clauses: list[Clause], sharp: ConstantSet | None, deadline: float
) -> ConstantSet | None:
    """The set on [εP̄, P̄] for stable modes with ``D > 0``, if one is found. Its clause is added to `clauses`.

    The interval of `sharp` stands in, unless the new one contracts faster or loses much less in a step.
    """
    if problem.n > MOST_STATES or problem.n * problem.mode_count > MOST_ROWS:
        most = f"{MOST_STATES} states and {MOST_ROWS} states times modes"
        raise NoAnswer(f"it is searched only up to {most}")
    found = None
    if (P := _fastest_shape(problem, modes, deadline)) is not None:
        stretch = safe_side(1.0, lambda t: t > MOST_STRETCH or is_upper_end(modes, symmetric_matrix(t * P)), Safe.UP)
        found = constant_set("weighted", modes, stretch * P, 1.0)
    if sharp and not (found and (found.alpha >= sharp.alpha or 2 * _loss(found) < _loss(sharp))):
        found = constant_set("weighted", modes, sharp.lam * sharp.shape, 1.0)
    if not (found or is_too_disturbed(modes) or _fastest_shape(problem, modes, deadline, EASING) is None):
        raise NoAnswer("no P̄ was found, but slightly more damping gives one")
    clauses.append(Clause(*CLAUSE, True, found.alpha) if found else _failed_clause(problem, modes, deadline))
    return found


def _failed_clause(problem: Problem, modes: Modes, deadline: float) -> Clause:
    """The clause of a problem with no P̄, and a γ at which one is proved to exist. A smaller γ may do too.

    With no disturbance, a P̄ is a common Lyapunov function. Twice that matrix leaves room for a weak disturbance.
    """
    failed = Clause(*CLAUSE, False, remedy=NO_SHAPE)
    if problem.n > MOST_REMEDY_STATES or "feedthrough" in problem.features:
        return failed
    calm = [replace(mode, Sigma=mode.Sigma * 0) for mode in modes]
    with suppress(NoAnswer, np.linalg.LinAlgError):
        if (P := _fastest_shape(problem, calm, deadline)) is None:
            return replace(failed, remedy=NO_LYAPUNOV)
        # Each k is raised until a tenth of the rate 2κ − k is left.
        lines = [(kappa, k + 0.9 * (2 * kappa - k)) for kappa, k in rate_lines(calm, 2 * P, 1.0)]
        W = symmetric_matrix(2 * P)

        def passes(g: fmpq) -> bool:
            weaker = [replace(mode, Sigma=mode.Sigma / (g * g)) for mode in modes]
            return is_upper_end(weaker, W) and all(map(RiccatiForm.contracts, weaker, repeat(W), lines))

        if rate_at(lines, 1.0) > 0 and (mended := gamma_clause(problem, failed, 1.0, passes)).least_gamma:
            return replace(mended, remedy=f"{mended.remedy} A smaller γ may do.")
    return failed


def _loss(found: ConstantSet) -> float:
    """The time-step term of the error bound is about τ times this."""
    return found.a * found.F / found.epsilon / found.alpha


def _fastest_shape(problem: Problem, modes: Modes, deadline: float, easing: float = 0.0) -> Array | None:
    """The best P̄, in the user's coordinates, once every mode decays faster by `easing`."""
    unit = np.eye(problem.n)
    given = whitened(modes, balanced(problem.system()).coordinates.to_user(unit))
    D_inverse = cost_inverses(modes, given)
    tick = top(D_inverse).max()  # The unit of time.
    system, D_inverse = System(given.A * tick - easing * unit, given.D * tick, given.Sigma * tick), D_inverse / tick
    best, fastest, level, p = None, 0.0, 0.5, np.ones(system.mode_count)
    for _ in range(MOST_ROUNDS):
        Y, violation = _dinkelbach_step(system, D_inverse, level, p, deadline)
        needed = max(fastest, math.sqrt(abs(violation) / VIOLATION))
        if np.linalg.eigvals(system.D @ Y).real.min() > needed:  # The rate with no disturbance.
            P = symmetric(np.linalg.inv(Y).astype(float))
            root = square_root(P)
            kappas, k = fastest_lines(root @ system.Sigma @ root, root @ D_inverse @ root, 1.0)
            if (rate := (2 * kappas - k).min()) > needed:
                best, fastest, p = given.coordinates.to_user(P), rate, 1 / k
        if fastest * (1 - LEAST_GAIN) <= level <= fastest:
            break
        level = fastest
    return best


def _dinkelbach_step(
    system: System, D_inverse: Array, level: float, weights: Array, deadline: float
) -> tuple[Array, float]:
    """The Y that makes t largest in ``1 + level p + t weights ≤ 2√(pq)``, and its violation of Φ ≤ 0.

    The scalar unknowns are t, that violation as a slack, each mode's p, and each mode's q.
    """
    n, count = system.n, system.mode_count
    cost = np.concatenate([[-1.0, PENALTY], np.zeros(2 * count)])
    constraints = [_invariance(system), _dominance(system.Sigma, D_inverse), *_scalars(n, level, weights)]
    best, least_gap = None, GAP_NEEDED
    for point in iterates(constraints, -NARROWNESS / n * np.eye(n), cost, deadline):
        gap = point.excess / max(1.0, PENALTY * point.y[1])
        if gap < least_gap:
            best, least_gap = point, gap
        if best and (gap <= GAP_WANTED or best is not point):
            break
    if time.monotonic() + STEP_SECONDS * n**6 > deadline:
        raise OutOfTime
    if best is None:
        raise NoAnswer("the SDP solver failed")
    return best.Q, float(best.y[1])


def _invariance(system: System) -> Constraints:
    """The Schur form of ``Φ(Y⁻¹) ≤ 0``, relaxed, and scaled in each direction by the mode's speed there."""
    n, count = system.n, system.mode_count
    values, vectors = np.linalg.eigh(system.A + system.A.mT)
    speed = system.D + (vectors * np.abs(values)[:, None, :]) @ vectors.mT
    scale, zero = np.linalg.inv(square_root(speed)), np.zeros((count, n, n))
    Sigma = scale @ system.Sigma @ scale
    constant = np.block([[-Sigma, zero], [zero, zero + np.eye(n)]])
    by_slack = np.block([[np.eye(n) + Sigma, zero], [zero, zero]])
    L, R = np.block([scale, zero]), np.block([-system.A.mT @ scale, square_root(system.D)])
    return Constraints(constant, L, R, by_slack[None], _places(count)[:, [SLACK]])


def _dominance(Sigma: Array, D_inverse: Array) -> Constraints:
    """``pΣ + qD⁻¹ ≤ Y``."""
    unit = np.zeros_like(Sigma) + np.eye(Sigma.shape[-1])
    return Constraints(0 * unit, unit, unit / 2, -np.stack([Sigma, D_inverse]), _places(len(Sigma))[:, [P_OF, Q_OF]])


def _scalars(n: int, level: float, weights: Array) -> tuple[Constraints, Constraints]:
    """``1 + level p + t weights ≤ 2√(pq)`` as a 2×2 LMI; then ``slack ≥ 0`` and ``p ≤ LARGEST_P``."""
    count, places = len(weights), _places(len(weights))
    cross, zero = np.tile([[0.0, 1.0], [1.0, 0.0]], (count, 1, 1)), np.zeros((count, 2, 2))
    terms = np.stack([weights[:, None, None] * cross, np.diag([2.0, 0.0]) + level * cross, np.diag([0.0, 2.0]) + zero])
    without_Y = np.zeros((count, n, 2))
    mean = Constraints(cross, without_Y, without_Y, terms, places[:, [GAIN, P_OF, Q_OF]])
    slopes = np.append(1.0, np.full(count, -1 / LARGEST_P))[:, None, None]
    without_Y, bounded = np.zeros((1 + count, n, 1)), np.append(SLACK, places[:, P_OF])[:, None]
    return mean, Constraints(np.where(slopes < 0, 1.0, 0.0), without_Y, without_Y, slopes[None], bounded)


def _places(count: int) -> Indices:
    """For each mode, where t, the slack, its p and its q stand among the scalar unknowns."""
    modes = np.arange(count)
    return np.stack([0 * modes + GAIN, 0 * modes + SLACK, 2 + modes, 2 + count + modes], axis=1)
