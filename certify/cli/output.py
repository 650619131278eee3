"""A result on standard output: tables for people, or one JSON object."""

import json
import sys
from collections.abc import Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from certify.cli.streams import complain, print_text, printable
from certify.runs.results import Result, Status, Table, format_cell

PIPED_WIDTH = 120
UNBROKEN = 24  # a cell up to this wide is never wrapped, so no number is split or cut
COLUMN_GAP = 3
COLOURS = {Status.DONE: "green", Status.UNDECIDED: "yellow"}


def show(
    result: Result,
    as_json: bool,
    files: Mapping[str, Path | None] | None = None,
    error: str | None = None,
    notices: Sequence[str] = (),
) -> Status:
    """Print `result` and the `files` written for it, by their role, and return the exit status.

    `error` says why a file that was asked for could not be written. `notices` join the result's own.
    """
    written = {role: str(path) for role, path in (files or {}).items() if path is not None}
    notices = [*result.notices, *notices]
    if as_json:
        more = {"notices": notices, "files": written, "error": error, "status": error and Status.BAD_INPUT}
        print_json(result.to_dict() | {key: value for key, value in more.items() if value})
    else:
        print_page(result.headline, result.tables(), result.status)
        lines = [f"Note: {notice}\n" for notice in notices]
        lines += [f"Wrote the {role}: {path}\n" for role, path in written.items()]
        if lines:
            print_text(printable("\n" + "".join(lines), sys.stdout))
    if error:
        complain(f"error: {error}")
    return Status.BAD_INPUT if error else result.status


def print_json(data: dict[str, Any]) -> None:
    """Write one strict JSON object, in ASCII."""
    print_text(json.dumps(data, allow_nan=False, indent=2) + "\n")


def print_page(headline: str, tables: Sequence[Table] = (), status: Status = Status.DONE) -> None:
    """Write a headline and its tables, in colour on a terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    def literal(words: str, style: str = "") -> Text:
        """Rich reads markup only in a plain string."""
        return Text(printable(words, sys.stdout), style=style)

    screen, page = Console(), StringIO()
    width = screen.width if sys.stdout and sys.stdout.isatty() else PIPED_WIDTH
    console = Console(file=page, width=width, force_terminal=screen.is_terminal, highlight=False)
    console.print(literal(headline, f"bold {COLOURS.get(status, 'red')}"), soft_wrap=True)
    rules = box.SIMPLE_HEAD.substitute(screen.options)
    for table in tables:
        rows = [[literal(format_cell(cell)) for cell in row] for row in table.rows]
        grid, needed = Grid(box=rules, show_edge=False, pad_edge=False, show_header=any(table.columns)), 0
        for column in zip(map(literal, table.columns), *rows, strict=True):
            least = min(UNBROKEN, max(cell.cell_len for cell in column))
            grid.add_column(column[0], overflow="fold", min_width=least)
            needed += least + COLUMN_GAP
        for row in rows:
            grid.add_row(*row)
        console.print(literal(f"\n{table.title}", "bold"))
        console.width = max(width, needed)
        console.print(grid, crop=False)
        console.width = width
        if table.note:
            console.print(literal(table.note, "dim"))
    print_text("".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines()))
