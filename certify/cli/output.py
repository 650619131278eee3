"""What a command prints: a result as tables or as one JSON object, in whatever encoding the stream has."""

import json
import os
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from io import StringIO
from pathlib import Path
from typing import Any, TextIO

from certify.errors import OutputError
from certify.runs.results import Result, Status, Table, format_cell

# The width of the output, in characters, when it goes to a file or a pipe.
PIPED_WIDTH = 120
# A cell of up to this many characters is never wrapped, so that no number is split.
UNBROKEN = 24
# The spaces between two columns of a table.
COLUMN_GAP = 3
# The colour of the headline. Any other status is red.
COLOURS = {Status.DONE: "green", Status.UNDECIDED: "yellow"}
# The Unicode categories that are printed as escapes: controls, direction overrides, stray bytes of file names, and
# line and paragraph separators.
UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# How a symbol is spelled on a stream that cannot encode it.
SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "½": "1/2",
    "²": "^2",
    "⁰": "0",
    "∞": "inf",
    "√": "sqrt",
    "∇": "grad ",
    "∫": "integral of ",
    "‖": "|",
    "…": "...",
    "→": "->",
    "\N{COMBINING MACRON}": "bar",
    "λ": "lambda",
}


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


def printable(text: str, stream: TextIO | None) -> str:
    """`text` without anything that a terminal would obey, in characters that `stream` can encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return "".join(_character(character, encoding) for character in text)


def _character(character: str, encoding: str) -> str:
    if character == "\n":
        return character
    if unicodedata.category(character) not in UNPRINTABLE:
        with suppress(UnicodeEncodeError):
            character.encode(encoding)
            return character
    if character in SPELLINGS:
        return SPELLINGS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    return character.encode("unicode_escape").decode("ascii")


def print_text(text: str) -> None:
    """Write to standard output. A reader that has left, as ``head`` does, is no error."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        return
    except OSError as error:
        raise OutputError(f"Standard output cannot be written ({error.strerror}).") from error


def complain(message: str) -> None:
    """Write a line to standard error, if that is possible."""
    with suppress(OSError):
        _write(sys.stderr, printable(message, sys.stderr) + "\n")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes again when it exits, and would report the failure with a status of its own.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
