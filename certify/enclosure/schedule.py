"""Which gap to aim at next. The number of matrices grows as a power of one over the gap, and time with it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Each stage is to have about this many times the matrices of the last.
GROWTH = 5.0
# While they are few, it may have up to this many times as many.
FASTEST_GROWTH = 25.0
# A step may be this much longer than usual, in logarithms, if that saves a stage.
STRETCH = 0.3
# A measured exponent is raised by this factor, since it drifts upward.
EXPONENT_DRIFT = 1.1
# Time grows as this power of the number of matrices.
TIME_EXPONENT = 1.25
# A stage is planned to use at most this part of the time left, and of the matrices allowed.
CAUTION = 0.75
# A stage that would not narrow the gap by this factor is not run.
LEAST_GAIN = 1.03


class Pace(NamedTuple):
    """Under `few` matrices a stage's fixed cost dominates. The exponent is believed between the two limits."""

    few: int
    least_exponent: float
    most_exponent: float


PACE, PLANE_PACE = Pace(250, 1.5, 4.0), Pace(2500, 1.0, 1.2)


class Stage(NamedTuple):
    """A finished stage: the gap it proved, its upper matrices, and the seconds that grow with their number."""

    gap: float
    matrices: int
    seconds: float


def next_aim(
    stages: Sequence[Stage], wanted: float, seconds_left: float, most_matrices: int, pace: Pace = PACE
) -> float | None:
    """The next gap on an even path to `wanted`, or the best within reach, or None if no stage is worth running.

    The clock changes the answer only when `wanted` looks out of reach.
    """
    last, exponent = stages[-1], _exponent(stages, pace)
    needed = exponent * math.log(last.gap / wanted)
    by_time = math.log(max(CAUTION * seconds_left / last.seconds, 1e-9)) / TIME_EXPONENT
    affordable = min(by_time, math.log(CAUTION * most_matrices / last.matrices))
    if needed > affordable and affordable < exponent * math.log(LEAST_GAIN):
        return None
    usual = math.log(min(max(pace.few / last.matrices, GROWTH), FASTEST_GROWTH))
    growth = needed / max(math.ceil(needed / usual - STRETCH), 1)
    if affordable < min(needed, (1 + STRETCH) * usual):
        growth = affordable
    return last.gap * math.exp(-growth / exponent)


def _exponent(stages: Sequence[Stage], pace: Pace) -> float:
    earlier = [stage for stage in stages[:-1] if stage.gap > 1.2 * stages[-1].gap]
    if not earlier:
        return pace.least_exponent
    measured = math.log(stages[-1].matrices / earlier[-1].matrices) / math.log(
        earlier[-1].gap / stages[-1].gap
    )
    return min(max(EXPONENT_DRIFT * measured, pace.least_exponent), pace.most_exponent)
