"""Solving to an accuracy: ever finer runs against one storage function, until the error is proved to be that small."""

import math
from dataclasses import replace
from itertools import chain

from certify.maxplus.iteration import MaxPlusRun
from certify.maxplus.solve.course import Course
from certify.maxplus.solve.error_bound import ErrorBound, StorageSearch, bounds_afterwards
from certify.maxplus.solve.refinement import refine

# The storage function is sought with these shares of the accuracy as its gap, each for at most so many seconds,
# and for at most this share of the time left.
SEARCHES = ((0.25, 10.0), (0.7, 50.0))
SEARCH_SHARE = 0.4
# Each run halves the coarseness of the last, at most so often.
HALVINGS = 40
# The error is looked at whenever a run has grown by the first factor. After a proof has failed, by the second.
LOOK = 1.03
RETRY = 1.25
# A run is extended by half while its last third took this share off the error, and refined while the last two did.
PROGRESS = 0.1


def run_to_accuracy(course: Course, search: StorageSearch, accuracy: float) -> ErrorBound | None:
    """The proof that a run is accurate, which then is the best of `course`. Raises `Halt`.

    Without a storage function that is tight enough, the theorems' plan is followed, if there is one.
    """
    planner, resumed = course.planner, [course.run]
    plan = planner.for_accuracy(accuracy)
    for share, seconds in SEARCHES:
        search.narrow(share * accuracy, min(seconds, SEARCH_SHARE * course.driver.clock.left))
    gap, ends, first = search.certificate.gap, [math.inf, math.inf], course.run.settings
    is_tight = not search.unbounded and gap and gap.relative < accuracy and not gap.absolute
    for halvings in range(HALVINGS if is_tight else 0):
        settings = planner.by_time_scales(0.5**halvings)
        if resumed and (settings.tau > first.tau or settings.prune_L > first.prune_L * 2):
            continue
        run = resumed.pop() if resumed else MaxPlusRun.start(settings)
        proof, error = _until_level(run, course, search, accuracy)
        course.best = run
        if proof:
            return proof
        if error > (1 - PROGRESS) * ends[-2] or (plan and run.settings.tau < plan.tau):
            break
        ends.append(error)
    if plan:
        is_planned = (course.run.settings.tau, course.run.settings.steps) == (plan.tau, plan.steps)
        course.finish(course.run if is_planned else MaxPlusRun.start(plan))
    elif not course.best:
        refine(course)
    return None


def _until_level(
    run: MaxPlusRun, course: Course, search: StorageSearch, accuracy: float
) -> tuple[ErrorBound | None, float]:
    """Go on, past the planned end, while the error falls. Returns the proof if it succeeds, and the last error."""
    errors, due = {}, 0.0
    for _ in chain([None], course.steps(run)):
        if run.done < min(due, run.settings.steps):
            continue
        error = errors[run.done] = search.seen_gap(search.certificate.upper[0].matrices, run.matrices)
        due = LOOK * run.done
        if run.done and error <= accuracy:
            *_, bound = bounds_afterwards(run, course.planner.system, search, course.driver.clock)
            if (proved := bound.claim.proved_error_bound) is not None and proved <= accuracy:
                run.settings = replace(run.settings, steps=run.done)
                return bound, error
            due = RETRY * run.done
        earlier = min((each for step, each in errors.items() if 3 * step <= 2 * run.done), default=math.inf)
        if run.done == run.settings.steps and error < (1 - PROGRESS) * earlier:
            run.settings = replace(run.settings, steps=math.ceil(1.5 * run.done))
    return None, error
