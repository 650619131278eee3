"""From the entries that a user gave, in any format, to the checked fields of a problem.

The modes may be laid out as a list of tables, as stacks of matrices, or as ``A1``, ``A2``, and so on. A matrix outside
the modes is shared by all. Each layout becomes one table for each mode, which `checked_mode` turns into a `Mode`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.keys import MODE_KEYS, mode_fields, problem_fields
from certify.problem.limits import MAX_ENTRIES, MAX_MODES, require_within
from certify.problem.linear_models import holds_models, model_tables
from certify.problem.matrices import finite_array, positive_number, real_array
from certify.problem.mode import MISSING_COST, MISSING_INPUT, Mode, checked_mode, is_vector
from certify.problem.names import checked_names, checked_text, signal_names
from certify.problem.switching_keys import checked_switching, common_sample_time

Table = dict[str, Any]

CONTINUOUS_BY_DEFAULT = (
    "No sample time was given, so time was taken as continuous. For a sampled model give dt; dt = 0 means continuous."
)


def checked_contents(data: Mapping[Any, Any], source: Path | None, notices: list[str]) -> dict[str, Any]:
    """The fields of a `Problem` by name. Whatever is mended or assumed on the way is added to `notices`."""
    given, numbered = problem_fields(data)
    listed = given.get("modes")
    if holds_models(listed):
        listed, labels = model_tables(listed, notices)
        given = labels | given
    tables = _mode_tables(listed, numbered)
    own_times = [table.pop("dt", None) for table in tables]
    dt = common_sample_time(given.get("dt"), own_times, notices)
    mode_names = given.get("mode_names", _own_names(tables, given))
    modes = _checked_modes(tables, {key: given[key] for key in MODE_KEYS if key in given}, notices)
    gamma = positive_number("gamma", given["gamma"]) if "gamma" in given else None
    switching = checked_switching(given, dt, modes, notices)
    for number, mode in enumerate(modes, 1):
        with inside(f"mode {number}"):
            _require_moderate(mode, gamma or 1.0)
    if "dt" not in given and all(time is None for time in own_times):
        notices.append(CONTINUOUS_BY_DEFAULT)
    name = checked_text("name", given.get("name", "")) or checked_text("name", source.stem if source else "")
    return {
        "modes": modes,
        "gamma": gamma,
        "name": name or "problem",
        "description": checked_text("description", given.get("description", "")),
        "source": source,
        **switching,
        "state_names": checked_names("state", given.get("state_names"), len(modes[0].A)),
        "mode_names": checked_names("mode", mode_names, len(modes)),
        "input_names": signal_names("input", given.get("input_names"), modes),
        "output_names": signal_names("output", given.get("output_names"), modes),
        "notices": tuple(dict.fromkeys(notices)),
    }


@np.errstate(over="ignore", invalid="ignore")
def _require_moderate(mode: Mode, gamma: float) -> None:
    """Refuse a mode whose products are too large to compute with."""

    def divided(M: Any) -> Any:
        if mode.E is None:
            return M
        rows = np.abs(mode.E).max(axis=1)  # Pivots must not depend on an equation's units.
        return np.linalg.solve(mode.E / rows[:, None], (M.T / rows).T)

    finite_array("E⁻¹A", divided(mode.A))
    if mode.C is not None:
        finite_array("C'C", mode.C.T @ mode.C)
    if mode.sigma is not None:
        B = divided(mode.sigma)
        finite_array("sigma sigma'/γ²", B @ B.T / gamma**2)
    if mode.Sigma is not None:
        finite_array("sigma sigma'/γ²", divided(divided(mode.Sigma).T))
    if mode.l2 is not None:
        finite_array("E⁻¹l2", divided(mode.l2))
    if mode.feedthrough is not None:
        finite_array("D'D", mode.feedthrough.T @ mode.feedthrough)


def _own_names(tables: list[Table], given: Table) -> list[Any] | None:
    """Take out the names that stand inside the modes."""
    names = [table.pop("name", "") for table in tables]
    if not any(not isinstance(name, str) or name for name in names):
        return None
    if "mode_names" in given and not holds_models(given["modes"]):
        raise InputError("the modes are named twice: by mode_names, and by a name in a mode. Remove one.")
    return names


def _mode_tables(listed: Any, numbered: Mapping[int, Table]) -> list[Table]:
    """A fresh table in our spelling for each of the `listed` or `numbered` modes."""
    if listed is not None and numbered:
        raise InputError("there are both modes and numbered matrices such as A1. Use one of the two forms.")
    tables = _in_order(numbered) if numbered else _as_list(listed)
    require_within(len(tables), MAX_MODES, "modes")
    for index, table in enumerate(tables):
        with inside(f"mode {index + 1}"):
            tables[index] = mode_fields(table)
    return tables


def _checked_modes(tables: list[Table], outside: Table, notices: list[str]) -> tuple[Mode, ...]:
    """The modes from their tables and from the matrices given `outside` any mode."""
    modes: list[Mode] = []
    mended: dict[str, list[str]] = {}
    entries = 0
    for number, table in enumerate(_with_outside(tables, outside), 1):
        mends: list[str] = []
        with inside(f"mode {number}"):
            modes.append(checked_mode(table, len(modes[0].A) if modes else None, mends))
        for mend in mends:
            mended.setdefault(mend, []).append(str(number))
        entries += sum(np.size(value) for value in modes[-1].given().values())
        require_within(entries, MAX_ENTRIES, "matrix entries")
    for message, lacking in missing_parts(modes).items():
        if len(lacking) < len(modes):
            raise InputError(f"mode {lacking[0]}: {message}")
    for mend, numbers in mended.items():
        where = f"mode{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        notices.append(f"In {'every mode' if len(numbers) == len(modes) > 1 else where}, {mend}")
    return tuple(modes)


def missing_parts(modes: Sequence[Mode]) -> dict[str, list[int]]:
    """The numbers of the modes that have no cost, and of those that have no input, by what to say of them."""
    lacking = {
        MISSING_COST: [number for number, mode in enumerate(modes, 1) if mode.C is None and mode.D is None],
        MISSING_INPUT: [number for number, mode in enumerate(modes, 1) if mode.sigma is None and mode.Sigma is None],
    }
    return {message: numbers for message, numbers in lacking.items() if numbers}


def _as_list(listed: Any) -> list[Any]:
    if listed is None:
        return []
    if isinstance(listed, Mapping | Mode):
        listed = [listed]
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"modes must be a list of at least one mode, not {shown(listed)}.")
    for number, table in enumerate(listed, 1):
        if not isinstance(table, Mapping | Mode):
            raise InputError(f"mode {number} must be a table with A, D and sigma, not {shown(table)}.")
    return [table.given() if isinstance(table, Mode) else table for table in listed]


def _in_order(numbered: Mapping[int, Table]) -> list[Any]:
    first = min(1, *numbered)
    numbers = range(first, first + len(numbered))
    for number in numbers:
        if number not in numbered:
            later = f"{next(iter(numbered[max(numbered)]))}{max(numbered)}"
            raise InputError(f"there is {later}, but no matrix such as A{number}. Number the modes without gaps.")
    return [numbered[number] for number in numbers]


def _with_outside(tables: list[Table], outside: Table) -> list[Table]:
    """Hand each mode its share of the matrices that stand outside the modes."""
    if not tables and not outside:
        raise InputError("there are no modes. Each needs A, D or C, and sigma or Sigma; see `certify init`.")
    shares = {key: _one_a_mode(key, value) for key, value in outside.items()}
    has_cost = any(key in table for table in [outside, *tables] for key in ("C", "D"))
    for key in shares.keys() & ({"l1", "l2", "c"} if has_cost else {"l1", "l2"}):
        shares[key] = _linear_shares(key, shares[key], _state_count(tables, shares))
    count = len(tables) or max(len(values) for values in shares.values())
    require_within(count, MAX_MODES, "modes")
    merged = tables or [{} for _ in range(count)]
    for key, values in shares.items():
        if len(values) not in (1, count):
            raise InputError(f"{key} is given for {len(values)} modes, but there are {count}. Give one, or one a mode.")
        for index, table in enumerate(merged):
            if key in table:
                raise InputError(f"{key} is given for all modes and again in mode {index + 1}. Remove one.")
            if values[index % len(values)] is not None:
                table[key] = values[index % len(values)]
    return merged


def _state_count(tables: list[Table], shares: dict[str, list[Any]]) -> int:
    """The number of rows of the first ``A``, or 0 if there is none."""
    first = shares["A"][0] if "A" in shares else tables[0].get("A") if tables else None
    with inside("mode 1"):
        return 0 if first is None else len(np.atleast_1d(real_array("A", first)))


def _one_a_mode(key: str, value: Any) -> list[Any]:
    """A stack, or a list that holds matrices, as one value a mode. Anything else is a single value."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        value = list(value)
    if isinstance(value, list | tuple) and any(map(_is_whole_value, value)):
        return list(value)
    array = real_array(key, value)
    if array.ndim != 3 or not array.size:
        return [array]
    require_within(len(array), MAX_MODES, "modes")
    return list(array)


def _is_whole_value(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and (isinstance(item[0], list | tuple) or getattr(item[0], "ndim", 0) == 1)
    return (isinstance(item, str) and "[" in item) or getattr(item, "ndim", 0) == 2


def _linear_shares(key: str, values: list[Any], n: int) -> list[Any]:
    """Linear terms stack with fewer axes than matrices: a list of constants, or one row a mode."""
    if len(values) > 1 or not isinstance(array := values[0], np.ndarray) or not array.size:
        return values
    if key == "c":
        return list(array.flat) if is_vector(array.shape, array.size) else values
    return values if is_vector(array.shape, n) or (array.ndim < 2 and n > 1) else list(np.atleast_1d(array))
