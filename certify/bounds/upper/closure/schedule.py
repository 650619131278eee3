"""Which gap a closure should try next. Its matrices grow as a power of one over the gap, and time with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from certify.bounds.search.task import Stage

# The first stage tries for this part of the quadratic's gap. With no quadratic it tries the first of these gaps,
# and if that is too much larger ones, up to the second.
FIRST_SHARE = 0.4
FIRST_GAP = 2.0
LAST_GAP = 1e3
# The last stage tries for this part of the gap asked, less the overshoot seen so far, which is believed up to this.
SAFETY = 0.975
MOST_OVERSHOOT = 3.0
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
# A stage is planned to use at most this part of the matrices allowed.
CAUTION = 0.8
# A stage that would not narrow the gap by this factor is not run.
LEAST_GAIN = 1.08
# A coarse clock can show no time at all for a stage. It is taken to have lasted at least this long.
TICK = 0.02


class Pace(NamedTuple):
    """Under `few` matrices a stage's fixed cost dominates. The exponent is believed between the two limits."""

    few: int
    least_exponent: float
    most_exponent: float
    time_share: float  # of the time left, for one stage. In the plane, checking and saving need more of it.


PACE, PLANE_PACE = Pace(250, 1.5, 4.0, 0.8), Pace(2500, 1.0, 1.2, 0.55)


@dataclass(eq=False)
class Plan:
    """The path to the gap `wanted`. The clock changes it only when that gap looks out of reach."""

    wanted: float
    most_matrices: int
    pace: Pace
    overshoot: float = 1.0  # by how much a stage's gap comes out above what it was made for
    too_much: float = 0.0  # a target that had to be given up
    short_of_memory: bool = False

    def next_target(self, stages: Sequence[Stage], gap: float, seconds_left: float) -> float | None:
        """The next gap on an even path, or the best within reach, or None if no stage is worth running."""
        goal = max(SAFETY * self.wanted, self.too_much)
        if not stages or stages[-1].gap > LEAST_GAIN * gap:  # Another search has done better than any stage.
            return max(FIRST_SHARE * gap if math.isfinite(gap) else FIRST_GAP, goal)
        last, exponent = stages[-1], _exponent(stages, self.pace)
        needed = exponent * math.log(last.gap / goal)
        by_time = math.log(max(self.pace.time_share * seconds_left / max(last.seconds, TICK), 1e-9)) / TIME_EXPONENT
        by_memory = math.log(CAUTION * self.most_matrices / last.matrices)
        affordable = min(by_time, by_memory, needed / 2 if self.too_much else math.inf)
        if self.too_much > 0 or needed > affordable:
            self.short_of_memory |= by_memory < min(by_time, math.log(2))
            if affordable < exponent * math.log(LEAST_GAIN):
                return None
        usual = math.log(min(max(self.pace.few / last.matrices, GROWTH), FASTEST_GROWTH))
        growth = needed / max(math.ceil(needed / usual - STRETCH), 1)
        if affordable < min(needed, (1 + STRETCH) * usual):
            growth = affordable
        return last.gap * math.exp(-growth / exponent)

    def after_too_much(self, target: float, gap: float, *, memory: bool) -> float | None:
        """An easier target, after one that would not fit in the time or the `memory`."""
        self.too_much, self.short_of_memory = target, memory
        easier = min(math.sqrt(target * gap), GROWTH * target)
        return easier if LEAST_GAIN * easier < gap and target < LAST_GAP else None

    def learn(self, target: float, gap: float) -> None:
        """Note the gap that came of a target."""
        if math.isfinite(gap):
            self.overshoot = min(max(self.overshoot * gap / target, 1.0), MOST_OVERSHOOT)


def _exponent(stages: Sequence[Stage], pace: Pace) -> float:
    earlier = [stage for stage in stages[:-1] if stage.gap > 1.2 * stages[-1].gap]
    if not earlier:
        return pace.least_exponent
    measured = math.log(stages[-1].matrices / earlier[-1].matrices) / math.log(earlier[-1].gap / stages[-1].gap)
    return min(max(EXPONENT_DRIFT * measured, pace.least_exponent), pace.most_exponent)
