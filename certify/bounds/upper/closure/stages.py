"""The closure in continuous time: upper bounds on V with ever smaller gaps, in stages.

A stage chooses the slack for a target gap, runs value iteration with it, and closes the set, as the package describes.
The number of matrices grows as a power of 1/gap. The stages measure that power, and plan each next target so that it
fits in the time and the memory that are left.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Obstacle, Paired, Search, Stage, Task, Turn
from certify.bounds.upper.closure.s_procedure import close_by_multipliers
from certify.bounds.upper.closure.sectors import close_by_sectors
from certify.bounds.upper.closure.slack import Occupation, Slack, Stalled, size_for, slack_shape
from certify.numerics.clock import Clock
from certify.problem.system import Array
from certify.proof.deadline import OutOfTime

# While an easier target remains, a stage that is far behind is given up after this fraction of its time.
PATIENCE_FRACTION = 0.3
# The search ends after this number of stages whose slack made the problem unbounded.
MOST_BLOW_UPS = 24
# It also ends after this number of stages in a row that rounding stopped.
MOST_STALLS = 3
# After an unbounded stage, the target and with it the slack shrink by this factor.
BLOW_UP_SHRINK = 1.6
# After this number of unbounded stages the other searches get a turn, since V itself may be infinite.
BLOW_UPS_PER_TURN = 6

# The inequalities hold with this fraction of the slack to spare.
MARGIN_FRACTION = 0.01
# Value iteration before a closure ends when no sample point gains this fraction of the gap.
ITERATION_TOLERANCE = 3e-3
# The size of the slack is checked after this number of sweeps.
SWEEPS_PER_SIZING = 24
# A finer stage needs better strategies to start from. It has one sample point for this number of known strategies.
STRATEGIES_PER_POINT = 16
# The most sample points of a stage.
MOST_SAMPLE_POINTS = 1500
# The slack is sized again if better strategies have widened the gap by more than this factor.
RESIZE_FACTOR = 1.01
# The memory for the matrices of one stage and their certificate.
MOST_BYTES = 1.2e9
# An estimate of the memory that each number takes, over all its copies.
BYTES_PER_NUMBER = 75

# The first stage aims at this fraction of the gap that is already proved.
FIRST_GAP_FRACTION = 0.4
# If none is proved yet, it aims at this gap.
FIRST_GAP = 2.0
# If a stage does not fit in the time or the memory, larger gaps are tried, up to this one.
LARGEST_GAP = 1e3
# The last stage aims at this fraction of the gap asked.
GOAL_FRACTION = 0.975
# A stage's gap exceeds its target by a factor that is learnt from earlier stages, and taken as at most this.
MOST_OVERSHOOT = 3.0
# Each stage is planned to have about this multiple of the matrices of the last.
USUAL_GROWTH = 5.0
# While the matrices are few, the multiple may be as large as this.
FASTEST_GROWTH = 25.0
# The logarithm of that multiple may be larger by this fraction, if that saves a stage.
GROWTH_STRETCH = 0.3
# The measured exponent p in ``matrices ∝ gap⁻ᵖ`` is raised by this factor, since it grows as the gap falls.
EXPONENT_DRIFT = 1.1
# Time grows as this power of the number of matrices.
TIME_EXPONENT = 1.25
# A stage is planned to use at most this fraction of the matrices that fit in memory.
MEMORY_FRACTION = 0.8
# A stage that would not narrow the gap by this factor is not run.
LEAST_NARROWING = 1.08
# A coarse clock can show no time at all for a stage. It is taken to have lasted at least this long.
LEAST_SECONDS = 0.02


def closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from, by stages."""
    best, clock, blow_ups, stalls = task.best, task.clock, 0, 0
    if best.strategies is None:
        return None
    yield "a closure"
    pace, occupation = PLANE_PACE if is_planar(task) else PACE, Occupation(task)
    # Only the slack of `slack_shape` leaves a quadratic mode free to rest at x = 0, as it must with linear terms.
    fixed_shape = (
        slack_shape(task, best.strategies) if task.points is None or task.system.quadratic_modes.any() else None
    )
    plan = Plan(task.gap, most_matrices(task), pace)
    target = plan.next_target(best.stages, best.gap, clock.left)
    while target is not None:
        before, patience = best.gap, 1.0 if blow_ups or plan.abandoned else PATIENCE_FRACTION
        try:
            shape = occupation.shape(best.strategies, target) if fixed_shape is None else fixed_shape
            found = yield from stage(
                task, best.strategies, shape, target / plan.overshoot, clock.share(pace.time_share), patience
            )
            yield f"checking {len(found.storage):,} matrices"
            accepted = yield found
        except BlowUp:
            blow_ups, target = blow_ups + 1, target / BLOW_UP_SHRINK
            if blow_ups == MOST_BLOW_UPS:
                return Obstacle.CRITICAL
            if blow_ups % BLOW_UPS_PER_TURN == 0:
                yield Turn.PASS
            continue
        except (OutOfTime, MemoryError) as error:
            clock.require_time()
            target = plan.after_abandoning(target, best.gap, memory=isinstance(error, MemoryError))
            yield Turn.PASS
            continue
        except Stalled:
            accepted = False
        if accepted:
            stalls = 0
            plan.learn(target, best.gap)
            plan.wanted = task.gap  # The driver may have changed its aim.
        elif best.gap == before:  # Otherwise another search has overtaken this stage.
            stalls, target = stalls + 1, target * GOAL_FRACTION
            if stalls == MOST_STALLS:
                return Obstacle.ROUNDING
            yield Turn.PASS
            continue
        target = plan.next_target(best.stages, best.gap, clock.left)
    return Obstacle.MEMORY if plan.short_of_memory else Obstacle.TIME


def is_planar(task: Task) -> bool:
    """Whether the set can be closed by sectors."""
    return task.instance.n == task.system.n == 2 and not task.system.lifted


def most_matrices(task: Task) -> int:
    """How many upper matrices fit in the memory that we allow ourselves."""
    n, modes = task.instance.n, task.system.mode_count
    proof = 20 if is_planar(task) else modes * (6 + 2 * min(n * (n + 1) // 2, 10))
    return int(MOST_BYTES / (BYTES_PER_NUMBER * (2 * n * (n + 2) + proof + 10)))


def stage(
    task: Task, strategies: Strategies, shape: Array, target: float, clock: Clock, patience: float
) -> Generator[str | None, bool, Paired]:
    """A storage function whose gap at the sample points is about `target`, and the strategies that it was made from.

    Raises `BlowUp` if the problem with this much slack is unbounded, `Stalled`, `OutOfTime` and `MemoryError`.
    """
    system, moves = task.system, strategies.moves
    samples, plain = (
        task.sample_points(min(len(strategies.heads) // STRATEGIES_PER_POINT, MOST_SAMPLE_POINTS)),
        moves.flows(system),
    )
    best = strategies.leading(plain, samples)
    extra = size_for(task, best, samples, shape, target) * shape
    while True:
        flows = moves.flows(system, extra)
        best, settled = iterated(best, flows, samples, ITERATION_TOLERANCE * min(target, 1.0), SWEEPS_PER_SIZING, clock)
        clock.require_time()
        if task.sampled_gap(best.matrices(flows), best.matrices(plain), samples) > RESIZE_FACTOR * target:
            extra = size_for(task, best, samples, shape, target) * shape
        elif settled:
            break
        yield None
    began = clock.elapsed
    n = system.n - system.lifted
    strategies, margin = strategies.joined(best), MARGIN_FRACTION * float(np.linalg.eigvalsh(extra[:, :n, :n]).min())
    flows_with = cache(lambda share: moves.flows(system, share * extra))
    slack = Slack(system, flows_with, margin, most_matrices(task), clock, patience)
    closure = (close_by_sectors if is_planar(task) else close_by_multipliers)(
        strategies, strategies.matrices(flows), slack
    )
    try:
        while True:
            yield f"a closure of {next(closure):,} matrices"
    except StopIteration as end:
        strategies, storage = end.value
    return Paired(strategies, storage.to_user(system.coordinates), clock.elapsed - began)


class Pace(NamedTuple):
    """How the cost of a stage grows as its gap falls."""

    few: int  # under this number of matrices, a stage's fixed cost dominates
    least_exponent: float  # the range of p in ``matrices ∝ gap⁻ᵖ``
    most_exponent: float
    time_share: float  # the fraction of the time left that one stage may take


# The pace of a closure by the S-procedure.
PACE = Pace(250, 1.5, 4.0, 0.8)
# The pace in the plane, where checking and saving take more of the time.
PLANE_PACE = Pace(2500, 1.0, 1.2, 0.55)


@dataclass(eq=False)
class Plan:
    """The targets of the stages, down to the gap `wanted`. The clock changes them only if that looks out of reach."""

    wanted: float
    most_matrices: int
    pace: Pace
    overshoot: float = 1.0  # by how much a stage's gap comes out above what it was made for
    abandoned: float = 0.0  # a target that had to be given up
    short_of_memory: bool = False

    def next_target(self, stages: Sequence[Stage], gap: float, seconds_left: float) -> float | None:
        """The next gap of a geometric sequence, or the best within reach, or None if no stage is worth running."""
        goal = max(GOAL_FRACTION * self.wanted, self.abandoned)
        if not stages or stages[-1].gap > LEAST_NARROWING * gap:  # Another search has done better than any stage.
            return max(FIRST_GAP_FRACTION * gap if math.isfinite(gap) else FIRST_GAP, goal)
        last, exponent = stages[-1], _exponent(stages, self.pace)
        needed = exponent * math.log(last.gap / goal)
        by_time = (
            math.log(max(self.pace.time_share * seconds_left / max(last.seconds, LEAST_SECONDS), 1e-9)) / TIME_EXPONENT
        )
        by_memory = math.log(MEMORY_FRACTION * self.most_matrices / last.matrices)
        affordable = min(by_time, by_memory, needed / 2 if self.abandoned else math.inf)
        if self.abandoned > 0 or needed > affordable:
            self.short_of_memory |= by_memory < min(by_time, math.log(2))
            if affordable < exponent * math.log(LEAST_NARROWING):
                return None
        usual = math.log(min(max(self.pace.few / last.matrices, USUAL_GROWTH), FASTEST_GROWTH))
        growth = needed / max(math.ceil(needed / usual - GROWTH_STRETCH), 1)
        if affordable < min(needed, (1 + GROWTH_STRETCH) * usual):
            growth = affordable
        return last.gap * math.exp(-growth / exponent)

    def after_abandoning(self, target: float, gap: float, *, memory: bool) -> float | None:
        """An easier target, after one that would not fit in the time or the `memory`."""
        self.abandoned, self.short_of_memory = target, memory
        easier = min(math.sqrt(target * gap), USUAL_GROWTH * target)
        return easier if LEAST_NARROWING * easier < gap and target < LARGEST_GAP else None

    def learn(self, target: float, gap: float) -> None:
        """Update the overshoot from the `gap` that a stage with this `target` proved."""
        if math.isfinite(gap):
            self.overshoot = min(max(self.overshoot * gap / target, 1.0), MOST_OVERSHOOT)


def _exponent(stages: Sequence[Stage], pace: Pace) -> float:
    """The p in ``matrices ∝ gap⁻ᵖ``, measured between the last stage and an earlier one."""
    earlier = [stage for stage in stages[:-1] if stage.gap > 1.2 * stages[-1].gap]
    if not earlier:
        return pace.least_exponent
    measured = math.log(stages[-1].matrices / earlier[-1].matrices) / math.log(earlier[-1].gap / stages[-1].gap)
    return min(max(EXPONENT_DRIFT * measured, pace.least_exponent), pace.most_exponent)
