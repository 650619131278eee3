"""The constants of Theorems 4.1 and 5.1 on one interval [εW, λW], given its upper end λW.

With ``Φ(P) = A'P + PA + PΣP + D``, and in every mode:

    α   the greatest rate with D − PΣP ≥ αP on (0, λW]         Lemma 2, an SDP in two scalars κ and k
    ε   the greatest lower end with Φ(εW) ≥ 0                  an SDP in one scalar
    a   a bound on ‖A + ΣP‖, F on ‖Φ(P)‖, ℓ on a step's loss   Lemma 1, the S-procedure with one multiplier

K, L and τ_0 are formulas in these. The lemmas are those of docs/theorems.md, which makes the constants of Qu's paper
explicit. Each program is stated where W = I, and scaled so that its optimum is about one. At ordinary sizes cvxpy
solves it. At large sizes the same optimum is found from eigenvalues, by a search in one scalar. Either way the number
is only a proposal, which moves to its safe side until it passes the checker's exact test.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import permutations

import cvxpy as cp
import numpy as np
from flint import arb
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

from certify.maxplus.check.coordinates import Modes, cost_inverses, top, whitened
from certify.maxplus.check.safe_side import BITS, Safe, above, below, edge, safe_side
from certify.numerics.lmi.pencils import NoAnswer, minimise
from certify.problem.system import Array, square_root, symmetric
from certify.proof.arithmetic.exact import fraction, precision
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.signs import symmetric_matrix
from certify.proof.deadline import require_seconds
from certify.proof.rules.lemmas import (
    RateLine,
    RiccatiForm,
    is_lower_end,
    is_upper_end,
    is_within,
    rate_at,
    switching_form,
)
from certify.proof.rules.theorem_constants import Contraction, pair_ceiling
from certify.runs.maxplus_certificates import ConstantSet

# Above this many states, eigenvalues propose the constants in place of cvxpy.
MOST_SDP_STATES = 30
# So they do above this many modes, where cvxpy would take seconds to state one program.
MOST_SDP_MODES = 50
# A search in one scalar of size one stops at this accuracy.
SCALAR_ACCURACY = 1e-10
# The Rayleigh iteration converges quadratically. This many steps are a safeguard.
MOST_RAYLEIGH_STEPS = 30

# A named λ this close below the least admissible one, relatively, is taken to mean that one.
NEARLY = 1e-6
# τ_0 is the step at which the rate α' has fallen to this fraction of α. At zero, L would be infinite.
RATE_LEFT = 0.5
# Lemma 4b takes an inequality for each ordered pair of modes. It is used while pairs · (n + 4)² is at most this.
MOST_PAIR_WORK = 40_000
# With up to three modes it is used up to this many states, where it adds about a third to the time.
MOST_PAIR_STATES = 200
# Fractions by which ε may be lowered, to leave room for a starting matrix of doubles inside the interval.
START_ROOM = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1)

# The multiplier of Lemma 1 is sought from its natural size down to this fraction of it.
LEAST_MULTIPLIER = 1e-9
# The multiplier stays above its pole by this fraction, so that rounding cannot put it on the wrong side.
POLE_MARGIN = 1e-7
# An interval counts as no narrower than this fraction of its centre.
NARROWEST = 1e-12


@precision(BITS)
def constant_set(
    name: str, modes: Modes, shape: Array, lam: float, epsilon: float | None = None, lines: Sequence[RateLine] = ()
) -> ConstantSet:
    """The set with this upper end, by default with the best lower end and rate. Raises `NoAnswer` if there is none."""
    W, count, lines = symmetric_matrix(shape), len(modes), lines or rate_lines(modes, shape, lam)
    alpha, epsilon = below(rate_at(lines, lam)), epsilon or _greatest_lower_end(modes, shape, lam)
    if not (alpha > 0 and epsilon > 0 and is_upper_end(modes, W * fraction(lam))):
        raise NoAnswer("the interval does not pass the exact check")
    epsilon, start = _with_start(modes, shape, epsilon, lam)
    a, F, multipliers = zip(*(speeds(mode, shape, epsilon, lam) for mode in modes), strict=True)
    loss = pairs = None
    if name != "paper" and _has_few_pairs(count, len(shape)):
        with suppress(NoAnswer):  # The forms of Lemma 4b hold products of the data, which may overflow.
            forms = [switching_form(k, m, W * fraction(epsilon)) for k, m in permutations(modes, 2)]
            highest, pairs = ceiling(forms, shape, epsilon, lam) if forms else (0.0, [])
            loss = above(fraction(max(highest, 0.0)) / pair_ceiling(1.0, count))
    numbers = epsilon, lam, alpha, max(a), max(F), lines, loss
    found = Contraction(*numbers)

    def contracts(tau: float) -> bool:
        return tau <= 0 or bool(found.step_rate(tau, tau * tau) >= RATE_LEFT * alpha)

    size, tau0 = ratio([W * fraction(lam)], np.eye(len(shape))), edge(min(1.0, 1 / alpha), contracts, Safe.DOWN)
    K, L = above(found.least_K(size)), above(found.least_L(size, tau0))
    if not np.isfinite([K, L]).all():
        raise NoAnswer("a constant is beyond the range of floating point")
    shape.flags.writeable = start.flags.writeable = False
    return ConstantSet(*numbers, shape, size, K, L, tau0, multipliers, pairs, name, start)


def _has_few_pairs(modes: int, n: int) -> bool:
    return modes * (modes - 1) * (n + 4) ** 2 <= MOST_PAIR_WORK or (modes <= 3 and n <= MOST_PAIR_STATES)


def holding(found: ConstantSet, modes: Modes, initial: Array) -> ConstantSet | None:
    """The set, widened if need be to hold the stack `initial`. None if that is not admissible."""
    exact, shape = list(map(symmetric_matrix, initial)), found.shape
    if all(is_within(P, symmetric_matrix(shape), found.epsilon, found.lam) for P in exact):
        return found
    with suppress(NoAnswer, np.linalg.LinAlgError), np.errstate(all="ignore"):
        low, high = -ratio((-P for P in exact), shape), ratio(exact, shape)
        if low > 0:
            name = "sharp" if found.name == "paper" else found.name
            return constant_set(name, modes, shape, max(high, found.lam), min(low, found.epsilon))
    return None


def named_or_least(lam: float | None, least: float) -> float:
    """The user's λ, or `least` if none was named or it falls short of `least` only by rounding."""
    return least if lam is None or least * (1 - NEARLY) <= lam <= least else lam


def is_large(stack: Array) -> bool:
    """Whether the programs for these matrices, one for each mode, are solved by eigenvalues and not by cvxpy."""
    return stack.shape[-1] > MOST_SDP_STATES or len(stack) > MOST_SDP_MODES


def least_largest_eigenvalue(matrix: Callable[[float], Array], low: float, high: float) -> tuple[float, float]:
    """The x in [low, high] at which the top eigenvalue of `matrix`, convex in x, is least; and that eigenvalue."""
    options = {"xatol": SCALAR_ACCURACY}
    best = minimize_scalar(lambda x: top(matrix(x)), bounds=(low, high), method="bounded", options=options)
    return float(best.x), float(best.fun)


def first_root(C: Array, N: Array, Sigma: Array, t: float, index: int) -> float:
    """The least root of the eigenvalue number `index` of ``C − tN + t²Σ``, by Rayleigh's iteration from `t`.

    Each step takes that eigenvalue's vector v, and moves to the smaller root of ``v'(C − tN + t²Σ)v``.
    """
    for _ in range(MOST_RAYLEIGH_STEPS):
        require_seconds()
        v = eigh(C - t * N + t * t * Sigma, subset_by_index=(index, index), check_finite=False)[1][:, 0]
        c, slope, s = (v @ M @ v for M in (C, N, Sigma))
        before, t = t, float(2 * c / (slope + np.sqrt(max(slope * slope - 4 * c * s, 0.0))))
        if not abs(t - before) > SCALAR_ACCURACY * t:
            break
    return t


def rate_lines(modes: Modes, shape: Array, lam: float) -> list[RateLine]:
    """Each mode's checked pair (κ, k) of Lemma 2, chosen so that the rate ``2κ − kλ`` is greatest at `lam`."""
    system, W = whitened(modes, shape), symmetric_matrix(shape)

    def checked(mode: RiccatiForm, kappa: float, guess: float) -> RateLine:
        return float(kappa), safe_side(guess, lambda k: mode.contracts(W, (kappa, k)), Safe.UP)

    return list(map(checked, modes, *fastest_lines(system.Sigma, cost_inverses(modes, system), lam)))


def fastest_lines(Sigma: Array, D_inverse: Array, lam: float) -> tuple[Array, Array]:
    """Each mode's κ and k that make ``2κ − kλ`` largest, with ``Σ + κ²D⁻¹ ≤ kI``."""
    e, unit = top(D_inverse)[:, None, None], np.eye(Sigma.shape[-1])
    scaled = list(zip(Sigma * lam * (lam * e), D_inverse / e, strict=True))  # The unknown is x = κλ‖D⁻¹‖.

    def searched(S: Array, E: Array) -> float:
        """The objective is at least x² − 2x, and at x = 1 at most ‖S‖ − 1. That brackets its minimum."""
        return least_largest_eigenvalue(lambda x: S + x * x * E - 2 * x * unit, 1.0, 1 + float(abs(top(S))) ** 0.5)[0]

    if is_large(Sigma):
        if not all(np.isfinite(S).all() for S, _ in scaled):
            raise NoAnswer("a matrix is beyond the range of floating point")
        best = np.array([searched(S, E) for S, E in scaled])
    else:
        x, square, k = (cp.Variable(len(e)) for _ in range(3))
        pencils = [[(k[m], unit), (-1.0, S), (-square[m], E)] for m, (S, E) in enumerate(scaled)]
        minimise(cp.sum(k - 2 * x), pencils, [square >= cp.square(x)])
        best = np.abs(x.value)
    kappa = best[:, None, None] / (lam * e)
    return kappa.ravel(), top(Sigma + kappa * (kappa * D_inverse))


def _greatest_lower_end(modes: Modes, shape: Array, lam: float) -> float:
    """The greatest ε ≤ λ with ``Φ(εW) ≥ 0``, that is ``I − εN + ε²Σ ≥ 0`` where D = I and ``N = −(A + A')``.

    For the SDP a tangent stands in for ε², which gives an LMI. The exact tests then finish the search.
    """
    system, W = whitened(modes, shape), symmetric_matrix(shape)
    root = square_root(cost_inverses(modes, system))
    N, Sigma = -root @ (system.A + system.A.mT) @ root, root @ system.Sigma @ root
    scale, unit = 1 / top(N).max(), np.eye(system.n)
    scaled, highest = list(zip(N * scale, Sigma * scale * scale, strict=True)), min(2.0, lam / scale)
    if is_large(N):
        crossing = [(N, S) for N, S in scaled if top(highest * N - highest**2 * S) > 1]
        best = min((first_root(unit, N, S, highest, 0) for N, S in crossing), default=highest)
    else:
        t = cp.Variable()
        minimise(-t, [[(1.0, unit), (-t, N), (2 * t - 1, S)] for N, S in scaled], [t <= highest])
        best = t.value
    return edge(best * scale, lambda end: end <= lam and is_lower_end(modes, W * fraction(end)), Safe.DOWN)


def _with_start(modes: Modes, shape: Array, epsilon: float, lam: float) -> tuple[float, Array]:
    """A lower end near `epsilon`, and a matrix of doubles in the interval with ``Φ ≥ 0``, which lies below V."""
    W = symmetric_matrix(shape)
    for room in START_ROOM:
        low, start = epsilon * (1 - 2 * room), epsilon * (1 - room) * shape
        P = symmetric_matrix(start)
        if is_within(P, W, low, lam) and is_lower_end(modes, P) and is_lower_end(modes, W * fraction(low)):
            return low, start
    raise NoAnswer("the interval's lower end does not pass the exact check")


def speeds(mode: RiccatiForm, shape: Array, low: float, high: float) -> tuple[float, float, list[float]]:
    """Bounds a and F for one mode on [low W, high W], and the three multipliers that prove them."""
    square, k_loop = ceiling([mode.loop_square(symmetric_matrix(shape))], shape, low, high)
    F, k_phi = ceiling([mode, mode * -1], shape, low, high)
    return above(arb(square).sqrt()), F, k_loop + k_phi


def ceiling(forms: Modes, shape: Array, low: float, high: float) -> tuple[float, list[float]]:
    """A t with each form at most tW on [low W, high W], where W is `shape`, and the multipliers that prove it."""
    system, W = whitened(forms, shape), symmetric_matrix(shape)
    found = np.array([_s_procedure(*form, low, high) for form in zip(system.A, system.D, system.Sigma, strict=True)])
    if not np.isfinite(found).all():
        raise NoAnswer("a multiplier is beyond the range of floating point")
    guesses, multipliers = found.T.tolist()

    def holds(t: float) -> bool:
        return all(form.is_below(fraction(t), W, low, high, k) for form, k in zip(forms, multipliers, strict=True))

    return safe_side(max(guesses), holds, Safe.UP), multipliers


def ratio(matrices: Iterable[Lazy], shape: Array) -> float:
    """A t with ``M ≤ tW`` for each of the matrices: the ceiling of constant forms."""
    zero = symmetric_matrix(0 * shape)
    return ceiling([RiccatiForm(zero, M, zero) for M in matrices], shape, 0.0, 0.0)[0]


def _s_procedure(A: Array, D: Array, Sigma: Array, low: float, high: float) -> tuple[float, float]:
    """A t with ``A'P + PA + PΣP + D ≤ tI`` on [low I, high I], in floating point, and its multiplier.

    The LMI of Lemma 1 has a single multiplier, so a Schur complement and a line search solve it at every size.
    """
    centre = (low + high) / 2
    radius = max((high - low) / 2, NARROWEST * abs(centre))
    value = symmetric(centre * (2 * A + centre * Sigma) + D)
    if radius == 0:
        return float(top(value)), 0.0
    poles, basis = np.linalg.eigh(Sigma * radius * radius)
    value, slope = basis.T @ value @ basis, basis.T @ (A + centre * Sigma) @ basis * radius
    size = np.abs(poles).max()
    floor = max(poles[-1], 0.0) + POLE_MARGIN * size
    natural = np.linalg.norm(slope, 2) + size + LEAST_MULTIPLIER * np.linalg.norm(value, 2)
    if natural == 0:
        return float(top(value)), 0.0

    def level(logarithm: float) -> float:
        k = floor + natural * np.exp(logarithm)
        return top(value + slope.T @ (slope / (k - poles)[:, None])) + k

    best = minimize_scalar(level, bounds=(np.log(LEAST_MULTIPLIER), 0.0), method="bounded")
    return best.fun, (floor + natural * np.exp(best.x)) / radius / radius
