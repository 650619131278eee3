"""One set of constants for Theorems 4.1 and 5.1: an invariant interval and all that follows from it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from certify.maxplus.check.ceilings import ceiling, ratio, speeds
from certify.maxplus.check.coordinates import Modes
from certify.maxplus.check.interval import greatest_lower_end, rate_lines
from certify.maxplus.check.safe_side import BITS, Safe, above, below, edge
from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.system import Array
from certify.proof.arithmetic.exact import fraction, precision, rational
from certify.proof.rules.constants import Contraction, pair_ceiling
from certify.proof.rules.lemmas import RateLine, is_lower_end, is_upper_end, is_within, rate_at, switching_form
from certify.runs.maxplus_certificates import ConstantSet

# A named λ this close below the least admissible one, relatively, is taken to mean that one.
NEARLY = 1e-6
# τ_0 is the step at which the rate α' has fallen to this fraction of α. At zero, L would be infinite.
RATE_LEFT = 0.5
# Lemma 4b is used while the number of ordered pairs of modes, times (n + 4)², is at most this.
MOST_PAIR_WORK = 40_000
# Fractions by which ε may be lowered, to leave room for a starting matrix of doubles inside the interval.
START_ROOM = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1)


@precision(BITS)
def constant_set(
    name: str, modes: Modes, shape: Array, lam: float, epsilon: float | None = None, lines: Sequence[RateLine] = ()
) -> ConstantSet:
    """The set with this upper end, by default with the best lower end and rate. Raises `NoAnswer` if there is none."""
    W, count, lines = rational(shape), len(modes), lines or rate_lines(modes, shape, lam)
    alpha, epsilon = below(rate_at(lines, lam)), epsilon or greatest_lower_end(modes, shape, lam)
    if not (alpha > 0 and epsilon > 0 and is_upper_end(modes, W * fraction(lam))):
        raise NoAnswer("the interval does not pass the exact check")
    epsilon, start = _with_start(modes, shape, epsilon, lam)
    a, F, multipliers = zip(*(speeds(mode, shape, epsilon, lam) for mode in modes), strict=True)
    loss = pairs = None
    if name != "paper" and count * (count - 1) * (len(shape) + 4) ** 2 <= MOST_PAIR_WORK:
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


def holding(found: ConstantSet, modes: Modes, initial: Array) -> ConstantSet | None:
    """The set, widened if need be to hold the stack `initial`. None if that is not admissible."""
    exact, shape = list(map(rational, initial)), found.shape
    if all(is_within(P, rational(shape), found.epsilon, found.lam) for P in exact):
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


def _with_start(modes: Modes, shape: Array, epsilon: float, lam: float) -> tuple[float, Array]:
    W = rational(shape)
    for room in START_ROOM:
        low, start = epsilon * (1 - 2 * room), epsilon * (1 - room) * shape
        P = rational(start)
        if is_within(P, W, low, lam) and is_lower_end(modes, P) and is_lower_end(modes, W * fraction(low)):
            return low, start
    raise NoAnswer("the interval's lower end does not pass the exact check")
