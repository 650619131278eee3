"""Points of the state space, from an argument, the command line, or a CSV file as a spreadsheet saves it."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.files import csv_text
from certify.problem.limits import MAX_MAGNITUDE, MAX_POINTS, MAX_POINTS_BYTES, require_within
from certify.problem.matrices import finite_array, parse_number, shape_in_words
from certify.problem.system import Array
from certify.problem.text import decode, read_bytes

# Each named state has searches of its own. For more, bound V everywhere and evaluate the result.
MAX_NAMED_STATES = 1000

Row = tuple[int, list[str]]  # a line number and its cells

_SEPARATORS = ";\t|,"  # in order of precedence, since a comma may also be a decimal mark
_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)"?[^\n]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*+#(?![A-Z/0]++[!?]|N/A|NV|#++(?! ))")  # but not a spreadsheet's error, as #DIV/0!
_MAYBE_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"[+\-−]?[0-9]{1,3}(?:[,.'\s][0-9]{3})+(?:[.,][0-9]*)?")
_STARTS_AS_NUMBER = re.compile(r"[+\-−]?[.,]?[0-9]")


def parse_point(text: str, n: int) -> Array:
    """One point, written as ``1,2``, ``1 2``, ``[1; 2]``, or with decimal commas as ``1,5; 2``."""
    body = text.strip().strip("[]()")
    cells = body.split(";") if ";" in body else re.split(r"\s*,\s*|\s+", body.strip())
    with inside(f"the point {shown(text)}"):
        return np.array(_coordinates([cell.strip() for cell in cells], n))


def read_points(path: str | PathLike[str], n: int, names: Sequence[str] = ()) -> Array:
    """The points of a CSV file, one a row, as an array of shape (points, n).

    Titles, a header, comments and empty rows are passed over. If the header names the columns ``x1`` to
    ``xn``, or has the states' `names`, those are read and any others ignored.
    """
    data = read_bytes(path, MAX_POINTS_BYTES)
    with inside(path):
        text = decode(data)
        require_within(text.count("\n"), 2 * MAX_POINTS, "lines")
        if (first := _first_state_column(text, n, names)) is not None:
            separator = ","
            rows = [(line, cells[first : first + n]) for line, cells in _rows(text, separator) if line > 1]
        else:
            separator = _separator(text)
            rows = list(_data_rows(_rows(text, separator), n, names))
        if not rows:
            raise InputError(f"there are no points. Give {n} numbers a row; beside other columns, head them x1, x2, …")
        require_within(len(rows), MAX_POINTS, "points")
        points = np.empty((len(rows), n))
        for index, (line, cells) in enumerate(rows):
            try:
                points[index] = _coordinates(cells, n)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        _require_clear_decimal_mark(rows, separator)
        return points


def _first_state_column(text: str, n: int, names: Sequence[str]) -> int | None:
    """Where the states begin, if `simulate` or `eval` wrote this file. Then nothing is guessed, whatever the names."""
    states = [*map(csv_text, names or (f"x{i}" for i in range(1, n + 1)))]
    try:
        header = next(csv.reader([text.partition("\n")[0]]), [])
    except csv.Error:
        return None
    if header[: n + 2] == ["time", *states, "mode"]:
        return 1
    return 0 if header[: n + 2] == [*states, "lower", "upper"] else None


def _separator(text: str) -> str:
    """The separator that Excel's ``sep=`` line declares, or else the one in the last row of numbers."""
    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]
    lines = (line.strip() for line in reversed(text.split("\n")))
    last = next((line for line in lines if re.search("[0-9]", line) and not _COMMENT.match(line)), "")
    unquoted = re.sub(r'"[^"]*"', "", last)
    return next((separator for separator in _SEPARATORS if separator in unquoted), " ")


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Each row that is neither empty nor a comment, with its line number."""
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            continue
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except (csv.Error, ValueError) as error:
            raise InputError(f"line {number} is not a row of a CSV file ({error}).") from error
        if any(cells):
            yield number, cells


def _data_rows(rows: Iterator[Row], n: int, names: Sequence[str]) -> Iterator[Row]:
    """The rows below the titles and the header, cut down to the columns that hold coordinates."""
    named = None
    for first in rows:
        cells = first[1]
        if not _is_heading(cells, n) or (named and any(_number(cell) is not None for cell in cells)):
            break
        # A spreadsheet may keep the apostrophe that we wrote before a name, or drop it.
        spelled = [name if name in cells else csv_text(name) for name in names]
        own = [cells.index(name) for name in spelled if cells.count(name) == 1]
        named = own if len(own) == n else _named_columns(cells, n) or named
    else:
        return
    columns = named or [index for index, cell in enumerate(cells) if cell]
    for line, cells in chain([first], rows):
        chosen = [cells[column] if column < len(cells) else "" for column in columns]
        filled = [cell for cell in cells if cell]
        yield line, chosen if named or len(filled) <= len(columns) else filled


def _is_heading(cells: list[str], n: int) -> bool:
    """Whether a row above the data is words. A first point with a slip in it is not."""
    filled = [cell for cell in cells if cell]
    numeric = [_number(cell) is not None for cell in filled]
    if len(filled) != n:
        return not numeric[0] and any(map(str.isalpha, filled[0]))
    return not any(numeric) and not any(_STARTS_AS_NUMBER.match(cell) or cell[0] == "#" for cell in filled)


def _named_columns(cells: list[str], n: int) -> list[int] | None:
    names = [re.sub(r"[\s_()]", "", cell).lower() for cell in cells]
    wanted = [f"x{i}" for i in range(1, n + 1)]
    if all(names.count(name) == 1 for name in wanted) and not {"x0", f"x{n + 1}"} & set(names):
        return [names.index(name) for name in wanted]
    return None


def _number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _coordinates(cells: list[str], n: int) -> list[float]:
    if len(cells) != n:
        hint = " With decimal commas, separate by semicolons or use quotes." if len(cells) > n else ""
        raise InputError(f"expected {n} coordinates, one a state, but found {len(cells)}.{hint}")
    coordinates = []
    for position, cell in enumerate(cells, 1):
        number = _number(cell)
        if number is None:
            fault = f"{shown(cell)}, which is not a plain number" if cell else "empty"
            hint = " Write it with no thousands separators." if _GROUPED.fullmatch(cell) else ""
            raise InputError(f"coordinate {position} is {fault}.{hint}")
        if not abs(number) <= MAX_MAGNITUDE:
            raise InputError(f"coordinate {position} is {cell}. It must be finite, and within {MAX_MAGNITUDE:g}.")
        coordinates.append(number)
    return coordinates


def _require_clear_decimal_mark(rows: list[Row], separator: str) -> None:
    """Refuse a file in which a comma or a point might be grouping thousands."""
    with_comma = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if not with_comma:
        return
    line, cell = with_comma[0]
    if any("." in other for _, cells in rows for other in cells):
        raise InputError(
            f"line {line}: {shown(cell)} has a comma, and other numbers have a point. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    if separator != ";" and all(_MAYBE_THOUSANDS.fullmatch(other) for _, other in with_comma):
        raise InputError(
            f"line {line}: the comma in {shown(cell)} may mark decimals or thousands. "
            "Write decimal points, and no thousands separators."
        )


def named_states(at: Any, n: int) -> Array:
    """One state, as a list or a column, or several as rows: an array of shape (states, n)."""
    states = finite_array("at", at)
    if states.shape in ((n,), (n, 1)) or (n == 1 and states.ndim < 2):
        states = states.reshape(-1, n)
    if states.ndim != 2 or states.shape[1] != n or not len(states):
        raise InputError(
            f"at must be a state of {n} numbers, or several as rows, but it is {shape_in_words(states.shape)}."
        )
    require_within(len(states), MAX_NAMED_STATES, "states in at")
    states.flags.writeable = False
    return states
