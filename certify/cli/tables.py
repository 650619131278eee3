"""A result's headline and tables, laid out for standard output."""

import sys
from collections.abc import Iterable
from io import StringIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from certify.cli.streams import printable
from certify.results import Result, Status, Table, format_cell

PIPED_WIDTH = 120
UNBROKEN = 24  # a cell up to this wide is never wrapped, so no number is split or cut
COLUMN_GAP = 3
COLOURS = {Status.DONE: "green", Status.NO: "red", Status.BAD_INPUT: "red", Status.UNDECIDED: "yellow"}


def lay_out(result: Result) -> str:
    """The text to print, in colour on a terminal."""
    screen, page = Console(), StringIO()
    width = screen.width if sys.stdout and sys.stdout.isatty() else PIPED_WIDTH
    console = Console(file=page, width=width, force_terminal=screen.is_terminal, highlight=False)
    console.print(_text(result.headline, f"bold {COLOURS[result.status]}"), soft_wrap=True)
    for table in result.tables():
        _print_table(console, table, box.SIMPLE_HEAD.substitute(screen.options))
    return "".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines())


def _text(words: str, style: str = "") -> Text:
    """Literal text: rich reads markup only in a plain string."""
    return Text(printable(words, sys.stdout), style=style)


def _print_table(console: Console, table: Table, rules: box.Box) -> None:
    rows = [[_text(format_cell(cell)) for cell in row] for row in table.rows]
    grid = Grid(box=rules, show_edge=False, pad_edge=False, show_header=any(table.columns))
    least = 0
    for heading, *cells in zip(map(_text, table.columns), *rows, strict=True):
        width = _least_width([heading, *cells])
        grid.add_column(heading, overflow="fold", min_width=width)
        least += width + COLUMN_GAP
    for row in rows:
        grid.add_row(*row)
    console.print()
    console.print(_text(table.title, "bold"))
    usual, console.width = console.width, max(console.width, least)
    console.print(grid, crop=False)
    console.width = usual
    if table.note:
        console.print(_text(table.note, "dim"))


def _least_width(cells: Iterable[Text]) -> int:
    return min(UNBROKEN, max(cell_len(cell.plain) for cell in cells))
