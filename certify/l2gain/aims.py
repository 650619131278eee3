"""Where the next maximum of quadratics should aim, and how long it may take.

Its cost grows like a power of ``1/(aim − true gain)``. So the upper end comes down by stages, each costing
several times the last: little time goes on the early ones, and a time limit always leaves the latest.
"""

import math
from dataclasses import dataclass

# With no upper end, the first aim is this far above the lower end. The distance doubles with each failure.
FIRST_GAP = 0.5
# A stage keeps this fraction of the room between the ends, and more once one has stalled.
KEPT, MOST_KEPT = 0.3, 0.9
# A stage may take this fraction of the time left, or the larger one once a stage has succeeded.
TIME_SHARE, TRUSTED_SHARE = 0.35, 0.7
# The storage function is built from flows at this fraction of the way up to the aim. Lower leaves it more
# slack. The fraction doubles with each failure.
DESIGN_SHARE, MOST_DESIGN_SHARE = 0.1, 0.8
# The stages end after this many in a row have moved neither end, or when this little room is left.
MOST_FAILURES = 10
LEAST_ROOM = 1e-6


@dataclass(frozen=True)
class Stage:
    """Prove the gain `aim` within `seconds`, from flows at the smaller γ `design`."""

    aim: float
    design: float
    seconds: float


@dataclass
class Aims:
    """What the earlier stages have taught. The gain is thought to exceed `floor`, where flows blew up."""

    requested_gap: float
    floor: float = 0.0
    kept: float = KEPT
    share: float = TIME_SHARE
    failures: int = 0

    def next(self, lower: float, upper: float, seconds_left: float) -> Stage | None:
        """The next stage for this bracket, or ``None`` if no other is worth trying."""
        floor = max(self.floor, lower)
        if lower == 0 or upper < floor * (1 + LEAST_ROOM) or self.failures >= MOST_FAILURES or seconds_left <= 0:
            return None
        rise = min(self.kept * (upper - floor), floor * FIRST_GAP * 2**self.failures)
        aim = max(floor + rise, lower * (1 + self.requested_gap * (1 - LEAST_ROOM)))
        design = floor + min(DESIGN_SHARE * 2**self.failures, MOST_DESIGN_SHARE) * (aim - floor)
        return Stage(aim, design, self.share * seconds_left)

    def succeeded(self) -> None:
        self.share, self.failures = TRUSTED_SHARE, 0

    def raised_the_lower_end(self) -> None:
        self.failures = 0

    def blew_up(self, stage: Stage) -> None:
        self.floor, self.failures = stage.design, self.failures + 1

    def stalled(self) -> None:
        self.kept, self.failures = min(math.sqrt(self.kept), MOST_KEPT), self.failures + 1
