"""The extra cost that the upper matrices are made with. It pays for their number, and the gap pays for it."""

import math

import numpy as np

from certify.enclosure.clock import Clock
from certify.enclosure.setting import Setting
from certify.enclosure.strategies import BlowUp, Strategies
from certify.problem.system import Array

# A slack is sized until its gap is within this fraction of the aim, in at most this many trials.
PRECISION = 0.005
TRIALS = 24
# The parts of the slack are weighed against each other at this gap, where the response is still linear,
# and to this precision.
SMALL_GAP, ROUGH = 1e-3, 0.3
# A balanced problem is well damped if its least cost is above this times its fastest rate.
WELL_DAMPED = 0.3


def slack_shape(setting: Setting, strategies: Strategies, clock: Clock) -> Array:
    """A positive definite matrix for each mode, scaled so that g times it opens a gap of about g.

    In a well damped problem that is the cost itself, which widens every strategy's payoff about equally.
    Otherwise half of it is ``|A_m|``, which gives fast states the large slack that they need and can afford,
    and half is the identity, which suits oscillation.
    """
    system = setting.system
    _, speeds, axes = np.linalg.svd(system.A)
    parts = [(axes.mT * speeds[:, None, :]) @ axes, np.eye(system.n)[None]]
    if np.linalg.eigvalsh(system.D).min() > WELL_DAMPED * speeds.max():
        parts = [system.D]
    sized = [size_for(setting, strategies, part, SMALL_GAP, clock, ROUGH) * part for part in parts if part.any()]
    return np.asarray(sum(sized) / (len(sized) * SMALL_GAP))


def size_for(
    setting: Setting, strategies: Strategies, shape: Array, aim: float, clock: Clock, precision: float = PRECISION
) -> float:
    """The multiple of `shape` at which these strategies show the gap `aim`, by secants in logarithms."""
    lower, size, low, high = setting.payoffs(strategies), aim, 0.0, math.inf
    for _ in range(TRIALS):
        clock.require_time()
        try:
            gap = setting.sampled_gap(setting.payoffs(strategies, setting.flows_with(size * shape)), lower)
        except BlowUp:
            gap = math.inf
        if abs(gap - aim) <= precision * aim or high < low * (1 + precision):
            break
        low, high = (size, high) if gap < aim else (low, size)
        size *= min(max(aim / gap, 1e-3), 1e3) if gap > 0 else 1e3
        if low > 0 and high < math.inf and not 0.1 < math.log(size / low) / math.log(high / low) < 0.9:
            size = math.sqrt(low * high)
    return size if gap <= aim * (1 + precision) else low or size
