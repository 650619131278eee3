"""Which gap a closure should try next. Its matrices grow as a power of one over the gap, and time with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from certify.bounds.search.task import Stage
from certify.settings import STAGES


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
        goal = max(STAGES.safety * self.wanted, self.too_much)
        if not stages or stages[-1].gap > STAGES.least_gain * gap:  # Another search has done better than any stage.
            return max(STAGES.first_share * gap if math.isfinite(gap) else STAGES.first_gap, goal)
        last, exponent = stages[-1], _exponent(stages, self.pace)
        needed = exponent * math.log(last.gap / goal)
        by_time = (
            math.log(max(self.pace.time_share * seconds_left / max(last.seconds, STAGES.tick), 1e-9))
            / STAGES.time_exponent
        )
        by_memory = math.log(STAGES.caution * self.most_matrices / last.matrices)
        affordable = min(by_time, by_memory, needed / 2 if self.too_much else math.inf)
        if self.too_much > 0 or needed > affordable:
            self.short_of_memory |= by_memory < min(by_time, math.log(2))
            if affordable < exponent * math.log(STAGES.least_gain):
                return None
        usual = math.log(min(max(self.pace.few / last.matrices, STAGES.growth), STAGES.fastest_growth))
        growth = needed / max(math.ceil(needed / usual - STAGES.stretch), 1)
        if affordable < min(needed, (1 + STAGES.stretch) * usual):
            growth = affordable
        return last.gap * math.exp(-growth / exponent)

    def after_too_much(self, target: float, gap: float, *, memory: bool) -> float | None:
        """An easier target, after one that would not fit in the time or the `memory`."""
        self.too_much, self.short_of_memory = target, memory
        easier = min(math.sqrt(target * gap), STAGES.growth * target)
        return easier if STAGES.least_gain * easier < gap and target < STAGES.last_gap else None

    def learn(self, target: float, gap: float) -> None:
        """Note the gap that came of a target."""
        if math.isfinite(gap):
            self.overshoot = min(max(self.overshoot * gap / target, 1.0), STAGES.most_overshoot)


def _exponent(stages: Sequence[Stage], pace: Pace) -> float:
    earlier = [stage for stage in stages[:-1] if stage.gap > 1.2 * stages[-1].gap]
    if not earlier:
        return pace.least_exponent
    measured = math.log(stages[-1].matrices / earlier[-1].matrices) / math.log(earlier[-1].gap / stages[-1].gap)
    return min(max(STAGES.exponent_drift * measured, pace.least_exponent), pace.most_exponent)
