"""Closures for ever smaller gaps: add the flows of a system with slack until the set is a storage function."""

from certify.bounds.search.strategies import BlowUp
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.closure.occupation import Occupation
from certify.bounds.upper.closure.schedule import PACE, PLANE_PACE, SAFETY, Plan
from certify.bounds.upper.closure.slack import Stalled, slack_shape
from certify.bounds.upper.closure.stage import is_planar, most_matrices, stage
from certify.proof.deadline import OutOfTime

# While an easier target remains, a stage that is far behind is given up after this part of its time.
PATIENCE = 0.3
# The search ends after this many blow-ups, or this many stalls in a row. After each blow-up the target shrinks by
# this factor, and after every so many the other searches get a turn.
MOST_BLOW_UPS = 24
MOST_STALLS = 3
RETREAT = 1.6
SUSPICIOUS = 6


def closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from, by stages."""
    best, clock, blow_ups, stalls = task.best, task.clock, 0, 0
    if best.strategies is None:
        return None
    yield "a closure"
    pace, occupation = PLANE_PACE if is_planar(task) else PACE, Occupation(task)
    # Only the even slack leaves a quadratic mode free to rest at x = 0, as it must with linear terms.
    even = slack_shape(task, best.strategies) if task.points is None or task.system.quadratic_modes.any() else None
    plan = Plan(task.gap, most_matrices(task), pace)
    target = plan.next_target(best.stages, best.gap, clock.left)
    while target is not None:
        before, patience = best.gap, 1.0 if blow_ups or plan.too_much else PATIENCE
        try:
            shape = occupation.shape(best.strategies, target) if even is None else even
            found = yield from stage(
                task, best.strategies, shape, target / plan.overshoot, clock.share(pace.time_share), patience
            )
            yield f"checking {len(found.storage):,} matrices"
            accepted = yield found
        except BlowUp:
            blow_ups, target = blow_ups + 1, target / RETREAT
            if blow_ups == MOST_BLOW_UPS:
                return Obstacle.CRITICAL
            if blow_ups % SUSPICIOUS == 0:
                yield Turn.PASS
            continue
        except (OutOfTime, MemoryError) as error:
            clock.require_time()
            target = plan.after_too_much(target, best.gap, memory=isinstance(error, MemoryError))
            yield Turn.PASS
            continue
        except Stalled:
            accepted = False
        if accepted:
            stalls = 0
            plan.learn(target, best.gap)
            plan.wanted = task.gap  # A question may learn that it needs less.
        elif best.gap == before:  # Otherwise another search has overtaken this stage.
            stalls, target = stalls + 1, target * SAFETY
            if stalls == MOST_STALLS:
                return Obstacle.ROUNDING
            yield Turn.PASS
            continue
        target = plan.next_target(best.stages, best.gap, clock.left)
    return Obstacle.MEMORY if plan.short_of_memory else Obstacle.TIME
