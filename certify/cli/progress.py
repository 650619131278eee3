"""Progress on standard error: a bar on a terminal, and otherwise a line every few seconds."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from certify.cli.log import logging_to
from certify.cli.output import complain, printable
from certify.runs.results import OnProgress, Progress


@contextmanager
def watching(quiet: bool) -> Iterator[OnProgress | None]:
    """The `progress` argument of a long verb. What a library prints meanwhile goes to standard error."""
    with redirect_stdout(sys.stderr):
        if quiet:
            yield None
            return
        with _display() as display:
            said = set()

            def progress(state: Progress) -> None:
                if not state.lasting:
                    display(state)
                elif state.message not in said:
                    said.add(state.message)
                    complain(state.message)

            yield progress


@contextmanager
def _display() -> Iterator[OnProgress]:
    from rich.console import Console

    stream = sys.stderr
    console = Console(file=stream)
    if not (stream and stream.isatty() and console.is_interactive):
        with logging_to(stream) as tell:
            yield lambda state: tell(printable(state.message, stream))
        return

    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bars

    words = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn("line"), BarColumn(bar_width=16), TimeElapsedColumn(), words
    with Bars(*columns, console=console, transient=True, refresh_per_second=4) as bars:
        task = bars.add_task("Working", total=None)

        def update(state: Progress) -> None:
            total = None if state.fraction is None else 1.0
            description = printable(state.message, stream)
            bars.update(task, description=description, total=total, completed=state.fraction)

        yield update
