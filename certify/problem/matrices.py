"""From whatever a user calls a matrix to a checked array of floats. Text is parsed, and never evaluated."""

import re
from numbers import Complex, Real
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import positive, shown
from certify.problem.limits import MAX_ENTRIES, MAX_MAGNITUDE, require_within
from certify.problem.system import Array

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|nan|inf(?:inity)?)")
_BRACKETED = re.compile(r"\[([^\[\]]*+)\](\.?')?\s*+;?")

_MOST_AXES = 3  # a stack of matrices


def real_array(name: str, value: Any) -> Array:
    """A new array of floats from numbers, nested lists, arrays or MATLAB text. It may hold NaN."""
    return np.array(_converted(name, value, _MOST_AXES), dtype=float, order="C")


def finite_array(name: str, value: Any) -> Array:
    """As `real_array`, with every entry finite and of a magnitude that can be computed with."""
    array = real_array(name, value)
    faults = ~(np.abs(array) <= MAX_MAGNITUDE)
    if faults.any():
        index = np.unravel_index(faults.argmax(), array.shape)
        entry = array[index]
        where = f" at ({', '.join(str(i + 1) for i in index)})" if index else ""
        if np.isfinite(entry):
            raise InputError(f"{name} has {entry:g}{where}, and the limit is {MAX_MAGNITUDE:g}. Change the units.")
        fault = "NaN" if np.isnan(entry) else "an infinite entry"
        raise InputError(f"{name} has {fault}{where}. Every entry must be a finite number.")
    return array


def positive_number(name: str, value: Any) -> float:
    """A single number above zero, in any of the forms of a 1×1 matrix."""
    array = finite_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be a single number, but it is {shape_in_words(array.shape)}.")
    number = positive(name, array.item())
    if number < 1 / MAX_MAGNITUDE:
        raise InputError(f"{name} is {number:g}, and the lower limit is {1 / MAX_MAGNITUDE:g}. Change the units.")
    return number


def _converted(name: str, value: Any, axes: int) -> Any:
    if isinstance(value, str):
        return _from_text(name, value)
    if isinstance(value, list | tuple):
        return _from_list(name, value, axes)
    if hasattr(value, "toarray"):  # a sparse matrix
        require_within(value.shape[0] * value.shape[-1], MAX_ENTRIES, f"entries in {name}")
        value = value.toarray()
    if hasattr(value, "__array__"):
        return _from_array(name, value, axes)
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return np.inf
    if isinstance(value, Complex) and not isinstance(value, bool):
        return _from_array(name, np.array(value), axes)
    raise InputError(f"{name} holds {shown(value)}, which is not a number.")


def _from_list(name: str, items: Any, axes: int) -> Array:
    if axes == 0:
        raise InputError(f"{name} is nested too deeply. A matrix is a list of rows of numbers.")
    if all(type(item) is float for item in items):
        return np.array(items)
    rows = [_converted(name, item, axes - 1) for item in items]
    shapes = [getattr(row, "shape", ()) for row in rows]
    for number, shape in enumerate(shapes, 1):
        if shape != shapes[0]:
            raise InputError(
                f"{name} has rows of unequal length: row 1 is {shape_in_words(shapes[0])}, "
                f"row {number} is {shape_in_words(shape)}."
            )
    return np.array(rows)


def _from_array(name: str, value: Any, axes: int) -> Any:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Give every entry a value.")
    array = np.asarray(value)
    require_within(max(array.size, 0, *array.shape), MAX_ENTRIES, f"entries in {name}")
    if array.dtype.kind in "OU" and axes > 0:
        return _converted(name, array.tolist(), axes - (array.ndim == 0))
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(f"{name} has complex entries. Give the system in real form.")
        array = array.real
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype.name}, not numbers.")
    with np.errstate(over="ignore", invalid="ignore"):
        return array.astype(float)


def shape_in_words(shape: tuple[int, ...]) -> str:
    """A shape as a message gives it."""
    if not shape:
        return "a single number"
    return f"a list of {shape[0]}" if len(shape) == 1 else "×".join(map(str, shape))


def parse_number(word: str) -> float | None:
    """The decimal number that `word` spells, or ``None``. NaN and Inf count, to be refused by name later."""
    word = word.replace("−", "-").lower()
    return float(word.replace("d", "e")) if _NUMBER.fullmatch(word) else None


def _from_text(name: str, text: str) -> Array:
    """The matrix in MATLAB's notation, ``[-1 0.5; 0 -2]``, or as a list of rows. One entry gives a scalar."""
    text = text.strip()
    if re.match(r"\[\s*+\[", text):
        return _from_nested_text(name, text)
    bracketed = _BRACKETED.fullmatch(text)
    body = re.sub(r"%[^\n]*+|\.\.\.[^\n]*+\n", " ", bracketed[1] if bracketed else text)
    require_within(len(body.replace(",", " ").replace(";", " ").split(None, MAX_ENTRIES)), MAX_ENTRIES, "entries")
    _require_single_commas(name, body)
    rows = [_entries(name, line[0]) for line in re.finditer(r"[^;\n\s,][^;\n]*+", body)]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name} has rows of unequal length: row 1 has {len(rows[0])}, row {number} has {len(row)}."
            )
    matrix = np.array(rows, dtype=float)
    if matrix.size == 1:
        return matrix.reshape(())
    if not bracketed:
        raise InputError(f'{name} is the text {shown(text)}. Write a number as 1.5, or a matrix as "[1 2; 3 4]".')
    return matrix.T if bracketed[2] else matrix


def _from_nested_text(name: str, text: str) -> Array:
    """A list of rows, or of such lists, as Python, JSON or numpy prints it."""
    require_within(len(re.sub(r"[\[,;]", " [", text).split(None, 3 * MAX_ENTRIES)), 3 * MAX_ENTRIES, "entries")
    _require_single_commas(name, text)
    lists: list[list[Any]] = [[]]  # those that are still open, from the outermost
    for token in re.finditer(r"\[([^\[\];]*+)\]|[^\s,;]", text):
        if token[1] is not None:
            lists[-1].append(_entries(name, token[1]))
        elif token[0] == "[" and len(lists) < _MOST_AXES:
            lists.append([])
        elif token[0] == "]" and len(lists) > 1:
            closed = lists.pop()
            lists[-1].append(closed)
        else:
            break
    else:
        if len(lists) == len(lists[0]) == 1:
            return _from_list(name, lists[0][0], _MOST_AXES)
    raise InputError(f'{name} is the text {shown(text)}. Write a matrix as "[[1, 2], [3, 4]]" or as "[1 2; 3 4]".')


def _require_single_commas(name: str, text: str) -> None:
    if re.search(r",\s*+,", text):
        raise InputError(f"{name} has two commas with no entry between them.")


def _entries(name: str, row: str) -> list[float]:
    entries = []
    for word in row.replace(",", " ").split():
        number = parse_number(word)
        if number is None:
            kind = "is complex" if re.search(r"[0-9.][ij]$", word) else "is not a number"
            raise InputError(
                f"{name} has the entry {shown(word)}, which {kind}. Only real numbers are read, "
                'as in "[-1 0.5; 0 -2]"; expressions are not evaluated.'
            )
        entries.append(number)
    return entries
