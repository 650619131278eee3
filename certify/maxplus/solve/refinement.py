"""Solving with no settings given: ever finer runs, until a fixed amount of work is spent.

How many matrices a run keeps cannot be told in advance, so each run predicts the next. Work is counted, not
timed, so the same problem always gets the same settings.
"""

import math

from certify.maxplus.iteration import Halt, MaxPlusRun, Stop
from certify.maxplus.solve.course import Course

# Work is in seconds of an ordinary core, roughly. Proofs are bulky, so a run that keeps them gets less.
WORK = 5.0
WORK_WITH_PROOFS = 0.6
STEP_WORK = 3e-4
# The bound of the first run, or with no theorem its coarseness, and the number of runs.
COARSEST = 2.0
MOST_RUNS = 16
# A run is planned for this share of the work left, or, if a later one will follow, at this multiple of the last.
LAST_SHARE = 0.75
GROWTH = 4.0
# Work goes as a power of the coarseness, and that power grows by this factor from run to run.
STEEPENING = 1.2
# A run is worth making if it may cost this multiple of the best so far.
WORTHWHILE = 1.3


def refine(course: Course) -> None:
    """Make the finest run that is affordable the best of `course`. Raises `Halt` if none finishes."""
    planner, limits = course.planner, course.limits
    left = WORK_WITH_PROOFS if limits.keep_proofs else WORK
    coarseness, failed_at = COARSEST, 0.0
    first = planner.for_accuracy(coarseness)
    by_theorem = first is not None and first.steps * STEP_WORK < left / 2
    finished: list[tuple[float, float]] = []  # coarseness and work
    for runs_left in reversed(range(MOST_RUNS)):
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
            coarseness *= GROWTH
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
    return STEP_WORK + modes * kept * each


def _next(finished: list[tuple[float, float]], left: float) -> float | None:
    """The next coarseness, if work goes as a power of it. None if no finer run is affordable."""
    (coarseness, work), power = finished[-1], 1.0
    room = LAST_SHARE * left / work
    if room < WORTHWHILE:
        return None
    for coarser, less in finished[-2:-1]:
        power = max(power, math.log(work / less) / math.log(coarser / coarseness))
    growth = room if room < GROWTH**2 else GROWTH
    return coarseness * growth ** (-1 / (STEEPENING * power))
