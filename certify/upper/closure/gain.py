"""Closures for ever smaller gains.

Its cost grows like a power of ``1/(target − true gain)``. So the upper end comes down by stages, each costing
several times the last: little time goes on the early ones, and a time limit always leaves the latest.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from certify.deadline import OutOfTime
from certify.lower.value_iteration import iterated, refit
from certify.proof.certificate import StorageFunction
from certify.search.moves import Moves
from certify.search.strategies import BlowUp, Strategies
from certify.search.task import Findings, Search, Task, Turn
from certify.settings import GAIN_CLOSURE, STAGES
from certify.upper.closure.slack import Stalled, slack_shape
from certify.upper.closure.stage import stage


@dataclass(frozen=True)
class Attempt:
    """Prove the gain `target` within `seconds`, from flows at the smaller γ `design`."""

    target: float
    design: float
    seconds: float


@dataclass
class Targets:
    """What the earlier stages have taught. The gain is thought to exceed `floor`, where flows blew up."""

    requested_gap: float
    floor: float = 0.0
    kept: float = GAIN_CLOSURE.kept
    share: float = GAIN_CLOSURE.time_share
    failures: int = 0

    def next(self, lower: float, upper: float, seconds_left: float) -> Attempt | None:
        """The next stage for this bracket, or ``None`` if no other is worth trying."""
        floor = max(self.floor, lower)
        if (
            lower == 0
            or upper < floor * (1 + GAIN_CLOSURE.least_room)
            or self.failures >= GAIN_CLOSURE.most_failures
            or seconds_left <= 0
        ):
            return None
        rise = min(self.kept * (upper - floor), floor * GAIN_CLOSURE.first_gap * 2**self.failures)
        target = max(floor + rise, lower * (1 + self.requested_gap * (1 - GAIN_CLOSURE.least_room)))
        design = floor + min(GAIN_CLOSURE.design_share * 2**self.failures, GAIN_CLOSURE.most_design_share) * (
            target - floor
        )
        return Attempt(target, design, self.share * seconds_left)

    def succeeded(self) -> None:
        self.share, self.failures = GAIN_CLOSURE.trusted_share, 0

    def raised_the_lower_end(self) -> None:
        self.failures = 0

    def blew_up(self, attempt: Attempt) -> None:
        self.floor, self.failures = attempt.design, self.failures + 1

    def stalled(self) -> None:
        self.kept, self.failures = min(math.sqrt(self.kept), GAIN_CLOSURE.most_kept), self.failures + 1


def gain_closure(task: Task) -> Search:
    """Bring the upper end down by stages. Where one fails, the other searches get a turn."""
    best, targets = task.best, Targets(task.gap)
    while best.frozen_gain is not None and task.system.mode_count > 1:
        lower = best.lower_gain
        attempt = targets.next(lower, best.upper_gain, task.clock.left)
        if attempt is None:
            return None
        yield f"a closure for {attempt.target:.6g}"
        try:
            if (yield (yield from _closure(task, attempt))):
                targets.succeeded()
                continue
            targets.stalled()
        except BlowUp as blow_up:
            targets.blew_up(attempt)
            best.hints.append(blow_up.times)
        except (OutOfTime, MemoryError, Stalled, np.linalg.LinAlgError):
            targets.stalled()
        yield Turn.PASS
        if best.lower_gain > max(lower, attempt.design):
            targets.raised_the_lower_end()
    return None


def _closure(whole: Task, attempt: Attempt) -> Generator[str | None, bool, StorageFunction]:
    """How much higher V is at the design than at the target tells how much slack the target can bear."""
    clock = replace(whole.clock, limit=whole.clock.elapsed + attempt.seconds)
    task = Task(whole.instance, attempt.target, whole.gap, whole.seed, clock, Findings())
    strategies, settled = Strategies(Moves.suited_to(task.system)), False
    while not settled:
        clock.require_time()
        flows, plain = (strategies.moves.flows(each) for each in (task.system.at(attempt.design), task.system))
        strategies, settled = iterated(strategies, flows, task.probes(), GAIN_CLOSURE.settled, STAGES.sweeps, clock)
        room = task.sampled_gap(strategies.matrices(flows), strategies.matrices(plain), task.probes())
        refit(task, strategies)
        yield None
    shape, gap = slack_shape(task, strategies), float(np.clip(room, *GAIN_CLOSURE.value_gaps))
    for halvings in range(GAIN_CLOSURE.halvings):
        with suppress(BlowUp, Stalled):
            found = yield from stage(task, strategies, shape, gap / 2**halvings, clock)
            return replace(found.storage, gain=attempt.target)
    raise Stalled
