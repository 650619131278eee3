"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

from certify.cli.streams import complain, printable
from certify.results import OnProgress, Progress

# A log gets its first line after this many seconds. The wait then grows with the run, up to the longest.
SHORTEST_WAIT = 2.0
LONGEST_WAIT = 60.0
WAIT_PER_SECOND = 0.2


@contextmanager
def watching(quiet: bool) -> Iterator[OnProgress | None]:
    """The `progress` argument of a long verb. What a library prints meanwhile goes to standard error."""
    from certify.compiled import COMPILING, announcing_compilation

    with redirect_stdout(sys.stderr):
        if quiet:
            yield None
            return
        with _display() as display:
            progress = _with_notice(display, COMPILING)
            with announcing_compilation(progress):
                yield progress


def _with_notice(display: OnProgress, notice: str) -> OnProgress:
    """The message `notice` gets a line of its own, once, however soon other news follows."""
    noted = False

    def progress(state: Progress) -> None:
        nonlocal noted
        if state.message != notice:
            display(state)
        elif not noted:
            noted = True
            complain(notice)

    return progress


@contextmanager
def _display() -> Iterator[OnProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bars

    stream = sys.stderr
    console = Console(file=stream)
    if not (stream and stream.isatty() and console.is_interactive):
        yield log_lines()
        return
    words = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn("line"), BarColumn(bar_width=16), TimeElapsedColumn(), words
    with Bars(*columns, console=console, transient=True, refresh_per_second=4) as bars:
        task = bars.add_task("Starting", total=None)

        def update(state: Progress) -> None:
            total = None if state.fraction is None else 1.0
            description = printable(state.message, stream)
            bars.update(task, description=description, total=total, completed=state.fraction)

        yield update


def log_lines(clock: Callable[[], float] = time.monotonic) -> OnProgress:
    """Progress as plain lines, few enough for the log of a run that takes days."""
    start = clock()
    due = SHORTEST_WAIT

    def log(state: Progress) -> None:
        nonlocal due
        elapsed = clock() - start
        if elapsed >= due:
            due = elapsed + min(max(SHORTEST_WAIT, WAIT_PER_SECOND * elapsed), LONGEST_WAIT)
            complain(f"[{elapsed:4.0f} s] {state.message}")

    return log
