"""Solving to an accuracy: ever finer runs against one storage function, until the error is proved to be that small."""

import math
from dataclasses import replace
from itertools import chain

from certify.maxplus.iteration import MaxPlusRun
from certify.maxplus.solve.course import Course
from certify.maxplus.solve.error_bound import ErrorBound, StorageSearch, bounds_afterwards
from certify.maxplus.solve.refinement import refine
from certify.settings import ACCURACY


def run_to_accuracy(course: Course, search: StorageSearch, accuracy: float) -> ErrorBound | None:
    """The proof that a run is accurate, which then is the best of `course`. Raises `Halt`.

    Without a storage function that is tight enough, the theorems' plan is followed, if there is one.
    """
    planner, resumed = course.planner, [course.run]
    plan = planner.for_accuracy(accuracy)
    for share, seconds in ACCURACY.searches:
        search.narrow(share * accuracy, min(seconds, ACCURACY.search_share * course.driver.clock.left))
    gap, ends, first = search.certificate.gap, [math.inf, math.inf], course.run.settings
    is_tight = not search.unbounded and gap and gap.relative < accuracy and not gap.absolute
    for halvings in range(ACCURACY.halvings if is_tight else 0):
        settings = planner.by_time_scales(0.5**halvings)
        if resumed and (settings.tau > first.tau or settings.prune_L > first.prune_L * 2):
            continue
        run = resumed.pop() if resumed else MaxPlusRun.start(settings)
        proof, error = _until_level(run, course, search, accuracy)
        course.best = run
        if proof:
            return proof
        if error > (1 - ACCURACY.progress) * ends[-2] or (plan and run.settings.tau < plan.tau):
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
        due = ACCURACY.look * run.done
        if run.done and error <= accuracy:
            *_, bound = bounds_afterwards(run, course.planner.system, search, course.driver.clock)
            if (proved := bound.claim.proved_error_bound) is not None and proved <= accuracy:
                run.settings = replace(run.settings, steps=run.done)
                return bound, error
            due = ACCURACY.retry * run.done
        earlier = min((each for step, each in errors.items() if 3 * step <= 2 * run.done), default=math.inf)
        if run.done == run.settings.steps and error < (1 - ACCURACY.progress) * earlier:
            run.settings = replace(run.settings, steps=math.ceil(1.5 * run.done))
    return None, error
