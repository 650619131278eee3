"""The variables of a ``.mat`` or ``.npz`` file: arrays, texts, lists, dictionaries, models, or `Unreadable`."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.keys import nearest_word
from certify.problem.limits import MAX_ENTRIES, MAX_NESTING, MAX_VARIABLES, require_within
from certify.problem.matrices import real_array, shape_in_words
from certify.problem.names import checked_text
from certify.problem.system import Array

Variables = dict[str, Any]

MOST_NAMED = 20  # variables in a message; the rest are counted


@dataclass(frozen=True)
class Unreadable:
    """A variable that cannot be read, with the error to give if it is needed, and its class if it is an object."""

    reason: str
    kind: str = ""


@dataclass(frozen=True, eq=False)
class LinearModel:
    """An ``ss`` object of MATLAB or a linearisation of Dymola, under the attributes that python-control has."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None = None
    dt: float = 0.0
    name: str = ""
    state_labels: Sequence[str] = ()
    input_labels: Sequence[str] = ()
    output_labels: Sequence[str] = ()
    time_unit: str = "seconds"
    has_offsets: bool = False
    kind: str = "ss object"


def attempted(read: Callable[..., Any], *arguments: Any) -> Any:
    """What `read` returns, or its refusal held back until the variable proves to be needed."""
    try:
        return read(*arguments)
    except InputError as error:
        return Unreadable(str(error))


def first(value: Any) -> Any:
    """A value itself, or the first element of a cell array."""
    return first(value[0]) if isinstance(value, list) and value else value


def structs(value: Any) -> list[Variables]:
    """The structs that a value is or lists."""
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def models_in(value: Any) -> list[Any]:
    """The models that a value is or lists, if it has nothing else. One that cannot be read is among them."""
    if isinstance(value, list):
        parts = [models_in(item) for item in value]
        return [model for part in parts for model in part] if all(parts) else []
    return [value] if getattr(value, "kind", "") in ("ss object", "packed model") else []


def walk(variables: Variables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each variable and each field of a struct, by its dotted path. A struct array has a list for each field."""
    for name, value in variables.items():
        yield prefix + name, value
        if found := structs(value):
            fields = {key: cells([each[key] for each in found if key in each]) for key in found[0]}
            yield from walk(fields, f"{prefix}{name}.")


def looked_up(variables: Variables, path: str) -> Any:
    """The value at a path such as ``plant.Af`` or ``models{2}.A``. Paths joined by commas give a list."""
    if path in variables:
        return variables[path]
    if "," in path:
        return [looked_up(variables, part.strip()) for part in path.split(",")]
    value: Any = variables
    for step in re.split(r"\.|(?=[({])", path):
        if index := re.fullmatch(r"[({]([0-9]{1,9})[)}]", step):
            items = value if isinstance(value, list) or getattr(value, "ndim", 0) == 3 else [value]
            if not 1 <= int(index[1]) <= len(items):
                raise InputError(f"--use: {printable(path)} needs an index from 1 to {len(items)}.")
            value = items[int(index[1]) - 1]
        else:
            value = _field(value, step, path)
    return value


def _field(value: Any, name: str, path: str) -> Any:
    if isinstance(value, Unreadable):
        raise InputError(value.reason)
    if isinstance(value, list):
        return [_field(item, name, path) for item in value]
    if isinstance(value, LinearModel):
        matrices = {letter: getattr(value, letter.upper()) for letter in "ABCDEabcde"}
        value = matrices | {"feedthrough": value.D, "Ts": np.array(value.dt)}
    if not isinstance(value, dict) or name not in value:
        nearest = nearest_word(name, list(value)) if isinstance(value, dict) else None
        hint = f" Did you mean {printable(nearest)} for {printable(name)}?" if nearest else ""
        raise InputError(f"--use: the file has no {printable(path)}.{hint}")
    return value[name]


def leaves(value: Any) -> list[Any]:
    """The arrays and texts of a value that is needed, and so must be readable."""
    if isinstance(value, Unreadable):
        raise InputError(value.reason)
    if isinstance(value, LinearModel):
        raise InputError(f"a key of the problem holds a whole model ({value.kind}), where numbers or text are needed.")
    if isinstance(value, dict | list):
        return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)]
    return [value]


def is_zero(value: Any) -> bool:
    """Whether a value is empty or all zeros."""
    return value is None or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and not value.any())


def is_same(one: Any, other: Any) -> bool:
    """Whether two values are the same numbers or the same text."""
    try:
        return np.array_equal(np.squeeze(real_array("", one)), np.squeeze(real_array("", other)))
    except InputError:
        return isinstance(one, str) and isinstance(other, str) and one == other


def listed(variables: Variables) -> str:
    """The names for a message, with the class of each object."""
    kinds = {name: getattr(value, "kind", "") for name, value in variables.items()}
    names = [printable(f"{name} ({kinds[name]})" if kinds.get(name) else name) for name in variables]
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def printable(name: str) -> str:
    """A name from a file, safe to print on one line."""
    return " ".join(checked_text("a name", name[:100]).split())


@dataclass
class Tally:
    """How much of a variable has been read so far."""

    arrays: int = 0
    entries: int = 0

    def add(self, shape: tuple[int, ...], depth: int) -> None:
        """Count an array that lies `depth` cells or structs deep, before it is read."""
        self.arrays += 1
        self.entries += math.prod(shape)
        require_within(depth, MAX_NESTING, "levels of nested cells and structs")
        require_within(self.arrays, MAX_VARIABLES, "arrays")
        require_within(self.entries, MAX_ENTRIES, "matrix entries")


def numbers(name: str, array: Any) -> Any:
    """A numeric array in floats, with its pages first. MATLAB's ``[]`` means not given."""
    if 0 in array.shape:
        return None
    if array.ndim > 3:
        raise InputError(f"{name} is {shape_in_words(array.shape)}. Give a matrix, or one page a mode.")
    array = real_array(name, array)
    return np.moveaxis(array, -1, 0) if array.ndim == 3 else array


def in_a_row(name: str, array: Any) -> list[Any]:
    """The elements of a cell or struct array, which must be a row or a column."""
    if array.size not in (0, max(array.shape, default=1)):
        raise InputError(f"{name} is a {shape_in_words(array.shape)} array. Give a row, one element a mode.")
    return list(array.flat)


def cells(values: list[Any]) -> Any:
    """The value of a cell or struct array. One that holds a single thing stands for that thing."""
    return values[0] if len(values) == 1 else values or None


def unread_object(name: str, kind: str) -> Unreadable:
    """A function handle or an instance of a class."""
    reason = (
        f"{name} is a MATLAB object that cannot be read. For a linear model, save ss(sys), or the matrices of "
        "[A, B, C, D, Ts] = ssdata(sys)."
    )
    return Unreadable(reason, f"{kind} object".strip())
