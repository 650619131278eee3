"""The runs that one call of `solve` makes, as its caller follows them: progress, observer and checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from certify.bounds.search.driver import Run
from certify.maxplus.iteration import Limits, MaxPlusRun, Stop, iterate
from certify.maxplus.solve.checkpoint import state_of
from certify.maxplus.solve.planner import Planner
from certify.problem.system import Array
from certify.runs.checkpoints import State
from certify.runs.results import Progress

Observer = Callable[[int, Array], None]


@dataclass(eq=False)
class Course:
    """`run` is the latest. While finer ones are tried, `best` is the last that finished.

    The observer sees the steps of a run only once that is known to be the result.
    """

    planner: Planner
    limits: Limits
    driver: Run
    observe: Observer | None
    run: MaxPlusRun
    best: MaxPlusRun | None = None

    def steps(self, run: MaxPlusRun, saved: bool = True) -> Iterator[None]:
        """Advance `run`, and pause after each step. Raises `Halt`."""
        self.run, driver = run, self.driver
        for _ in iterate(run, self.planner.system, self.limits):
            run.unseen += [(run.done, run.matrices)] if self.observe else []
            yield
            if saved and driver.checkpoint and driver.checkpoint.due:
                driver.keep(self.state)
            if driver.progress:
                tau, total = run.settings.tau, run.settings.steps
                message = f"τ = {tau:.3g}: step {run.done:,} of {total:,}, {run.counts[-1]:,} kept"
                driver.progress(Progress(message, run.done / total))

    def finish(self, run: MaxPlusRun) -> None:
        """Take `run` to its end, as the result. Raises `Halt`."""
        self.best = None
        for _ in self.steps(run):
            self._show()

    def conclude(self, stop: Stop) -> MaxPlusRun:
        """The run that is the result, saved and shown to the observer."""
        if stop is not Stop.ESCAPED:
            self.run = self.best or self.run
        self.driver.keep(self.state)
        self._show()
        return self.run

    def _show(self) -> None:
        """Tell the observer the steps of the latest run that it has not seen."""
        unseen, self.run.unseen = self.run.unseen, []
        for step, matrices in unseen:
            self.observe(step, matrices)  # type: ignore[misc]

    def state(self) -> State:
        return state_of(self.run, self.planner.system)
