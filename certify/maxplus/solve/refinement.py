"""Solving with no settings given: ever finer runs, until a fixed amount of work is spent.

How many matrices a run keeps cannot be told in advance, so each run predicts the next. Work is counted, not
timed, so the same problem always gets the same settings.
"""

import math

from certify.maxplus.iteration import Halt, MaxPlusRun, Stop
from certify.maxplus.solve.course import Course
from certify.settings import REFINEMENT


def refine(course: Course) -> None:
    """Make the finest run that is affordable the best of `course`. Raises `Halt` if none finishes."""
    planner, limits = course.planner, course.limits
    left = REFINEMENT.work_with_proofs if limits.keep_proofs else REFINEMENT.work
    coarseness, failed_at = REFINEMENT.coarsest, 0.0
    first = planner.for_accuracy(coarseness)
    by_theorem = first is not None and first.steps * REFINEMENT.step_work < left / 2
    finished: list[tuple[float, float]] = []  # coarseness and work
    for runs_left in reversed(range(REFINEMENT.most_runs)):
        settings = (by_theorem and planner.for_accuracy(coarseness)) or planner.by_time_scales(coarseness)
        run, before = MaxPlusRun.start(settings), left
        try:
            for _ in course.steps(run, saved=False):
                work = _step_work(planner.system.n, planner.system.mode_count, run.counts[-1], limits.pruner)
                left -= work
                # The count seldom falls, so this is about the least that the remaining steps will cost.
                if (settings.steps - run.done) * work > left and run.done < settings.steps:
                    break
        except Halt as halt:
            if halt.stop not in (Stop.MATRIX_CAP, Stop.PROOF_CAP) or not (finished or runs_left):
                raise
        if run.done < settings.steps:
            failed_at = coarseness
        else:
            course.best = run
            finished.append((coarseness, before - left))
        if not finished:
            coarseness *= REFINEMENT.growth
        elif finer := _next(finished, left):
            coarseness = max(finer, math.sqrt(finished[-1][0] * failed_at))
        else:
            break
    if not finished:
        raise Halt(Stop.TIME_LIMIT)


def _step_work(n: int, modes: int, kept: int, pruner: str) -> float:
    """A fit to measured times: each candidate needs a few eigenvalue problems and scans of the kept set."""
    if pruner == "cvxpy":
        each = 6e-3 + 1e-6 * n * n * (n * n + kept)
    else:
        each = 1.6e-6 if n <= 2 else 1e-6 * n * n * (0.5 + 0.03 * n + 0.004 * kept)
    return REFINEMENT.step_work + modes * kept * each


def _next(finished: list[tuple[float, float]], left: float) -> float | None:
    """The next coarseness, if work goes as a power of it. None if no finer run is affordable."""
    (coarseness, work), power = finished[-1], 1.0
    room = REFINEMENT.last_share * left / work
    if room < REFINEMENT.worthwhile:
        return None
    for coarser, less in finished[-2:-1]:
        power = max(power, math.log(work / less) / math.log(coarser / coarseness))
    growth = room if room < REFINEMENT.growth**2 else REFINEMENT.growth
    return coarseness * growth ** (-1 / (REFINEMENT.steepening * power))
