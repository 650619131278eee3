"""The runs that one call of `solve` makes: their progress, observer and checkpoint, and their choice by default."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from certify.bounds.search.checks import SAVING
from certify.bounds.search.driver import Run
from certify.maxplus.iteration import Halt, Limits, MaxPlusRun, Stop, iterate, step_work
from certify.maxplus.solve.checkpoint import state_of
from certify.maxplus.solve.planner import Planner
from certify.numerics.clock import Clock
from certify.problem.system import Array
from certify.runs.checkpoints import State
from certify.runs.results import Progress

Observer = Callable[[int, Array], None]

# With no settings given, all runs together get this much work, in seconds of an ordinary core.
WORK = 5.0
# The same when the pruning proofs are kept, since they are bulky.
WORK_WITH_PROOFS = 0.6
# The error bound in advance that the first of those runs is planned for, or with no theorem its coarseness.
COARSEST = 2.0
# The most runs that are made.
MOST_RUNS = 16
# The last run is planned to take this fraction of the work left.
LAST_SHARE = 0.75
# Each earlier run is planned to take this multiple of the work of the one before.
GROWTH = 4.0
# Work grows as coarseness^(−p). The next p is taken as this multiple of the last, since p rises as runs get finer.
STEEPENING = 1.2
# A further run is made only if it may take this multiple of the work of the last.
WORTHWHILE = 1.3


@dataclass(eq=False)
class Course:
    """`run` is the latest run. While finer ones are tried, `best` is the one to return if they fail.

    Steps stop `reserve` seconds before the time limit, to leave time for the proof. The observer sees the steps of a
    run only once that is known to be the result.
    """

    planner: Planner
    driver: Run
    run: MaxPlusRun
    observe: Observer | None
    pruner: str
    max_matrices: int
    keep_proofs: bool
    reserve: float
    best: MaxPlusRun | None = None

    @property
    def clock(self) -> Clock:
        return self.driver.clock

    def steps(self, run: MaxPlusRun, saved: bool = True) -> Iterator[None]:
        """Advance `run`, and yield after each step. It goes into the checkpoint if it is `saved`. Raises `Halt`."""
        self.run, driver = run, self.driver
        limits = Limits(self.pruner, self.max_matrices, self._seconds_left, self.keep_proofs)
        for _ in iterate(run, self.planner.system, limits):
            run.unseen += [(run.done, run.matrices)] if self.observe else []
            yield
            if saved and driver.checkpoint and driver.checkpoint.due:
                driver.keep(self._state)
            if driver.progress:
                tau, total = run.settings.tau, run.settings.steps
                message = f"τ = {tau:.3g}: step {run.done:,} of {total:,}, {run.counts[-1]:,} kept"
                driver.progress(Progress(message, run.done / total))

    def finish(self, run: MaxPlusRun) -> None:
        """Take `run` to its end, as the result. Raises `Halt`."""
        for _ in self.steps(run):
            self._show()

    def conclude(self, is_latest: bool) -> MaxPlusRun:
        """The result, saved and shown to the observer: the best run if there is one, unless it `is_latest`."""
        if not is_latest:
            self.run = self.best or self.run
        self.driver.keep(self._state)
        self._show()
        return self.run

    def _seconds_left(self, numbers: int) -> float:
        return self.clock.left - self.reserve - SAVING * numbers

    def _show(self) -> None:
        """Tell the observer the steps of the latest run that it has not seen."""
        unseen, self.run.unseen = self.run.unseen, []
        for step, matrices in unseen:
            self.observe(step, matrices)  # type: ignore[misc]

    def _state(self) -> State:
        return state_of(self.run, self.planner.system)


def run_within_work(course: Course) -> None:
    """Make ever finer runs until a fixed amount of work is spent. The finest that finishes is the best of `course`.

    How many matrices a run keeps cannot be told in advance, so each run predicts the next. Work is counted, not
    timed, so the same problem always gets the same settings. Raises `Halt` if no run finishes.
    """
    planner, system = course.planner, course.planner.system
    left = WORK_WITH_PROOFS if course.keep_proofs else WORK
    coarseness, failed_at = COARSEST, 0.0
    first = planner.for_accuracy(coarseness)
    by_theorem = first is not None and first.steps * step_work(system, 1, course.pruner) < left / 2
    finished: list[tuple[float, float]] = []  # the coarseness and the work of each
    for runs_left in reversed(range(MOST_RUNS)):
        settings = (by_theorem and planner.for_accuracy(coarseness)) or planner.by_time_scales(coarseness)
        run, before = MaxPlusRun.start(settings), left
        try:
            for _ in course.steps(run, saved=False):
                work = step_work(system, run.counts[-1], course.pruner)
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
        elif finer := _next_coarseness(finished, left):
            coarseness = max(finer, math.sqrt(finished[-1][0] * failed_at))
        else:
            break
    if not finished:
        raise Halt(Stop.TIME_LIMIT)


def _next_coarseness(finished: list[tuple[float, float]], left: float) -> float | None:
    """The coarseness of the next run, if work goes as a power of it. None if no finer run is affordable."""
    (coarseness, work), power = finished[-1], 1.0
    room = LAST_SHARE * left / work
    if room < WORTHWHILE:
        return None
    for coarser, less in finished[-2:-1]:
        power = max(power, math.log(work / less) / math.log(coarser / coarseness))
    growth = room if room < GROWTH**2 else GROWTH
    return coarseness * growth ** (-1 / (STEEPENING * power))
