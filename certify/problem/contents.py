"""From the entries that a user gave, in any format, to the checked fields of a problem."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.keys import MODE_KEYS, problem_fields
from certify.problem.layouts import Table, checked_modes, mode_tables
from certify.problem.limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH, require_within
from certify.problem.matrices import positive_number
from certify.problem.signals import checked_edges, checked_time, common_sample_time, require_supported
from certify.problem.stacks import require_moderate
from certify.problem.state_space import holds_models, model_tables

# Colour codes, control characters other than tab and newline, and halves of surrogate pairs.
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*+m|[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def checked_contents(data: Mapping[Any, Any], source: Path | None, notices: list[str]) -> dict[str, Any]:
    """The fields of a `Problem` by name. Whatever is mended or assumed on the way is added to `notices`."""
    given, numbered = problem_fields(data)
    listed, labels = given.get("modes"), None
    if holds_models(listed):
        listed, labels = model_tables(listed, notices)
    tables = mode_tables(listed, numbered)
    dt = common_sample_time(given.get("dt"), [table.pop("dt", None) for table in tables], notices)
    mode_names = given.get("mode_names", _own_names(tables, given))
    modes = checked_modes(tables, {key: given[key] for key in MODE_KEYS if key in given}, notices)
    gamma = positive_number("gamma", given["gamma"]) if "gamma" in given else None
    dwell, edges = checked_time("dwell", given.get("dwell")), checked_edges(given.get("edges"), len(modes))
    require_supported(modes, dt, dwell, edges)
    for number, mode in enumerate(modes, 1):
        with inside(f"mode {number}"):
            require_moderate(mode, gamma or 1.0)
    name = checked_text("name", given.get("name", "")) or checked_text("name", source.stem if source else "")
    return {
        "modes": modes,
        "gamma": gamma,
        "name": name or "problem",
        "description": checked_text("description", given.get("description", "")),
        "source": source,
        "dt": dt,
        "dwell": dwell,
        "edges": edges,
        "state_names": _checked_names("state", given.get("state_names", labels), len(modes[0].A)),
        "mode_names": _checked_names("mode", mode_names, len(modes)),
        "notices": tuple(dict.fromkeys(notices)),
    }


def _own_names(tables: list[Table], given: Table) -> list[Any] | None:
    """Take out the names that stand inside the modes."""
    names = [table.pop("name", "") for table in tables]
    if not any(not isinstance(name, str) or name for name in names):
        return None
    if "mode_names" in given and not holds_models(given["modes"]):
        raise InputError("the modes are named twice: by mode_names, and by a name in a mode. Remove one.")
    return names


def checked_text(key: str, text: Any, limit: int = MAX_TEXT_LENGTH) -> str:
    """`text` without what would steer a terminal."""
    if not isinstance(text, str):
        raise InputError(f"{key} must be text in quotes, not {shown(text)}.")
    require_within(len(text), limit, f"characters in {key}")
    return _UNPRINTABLE.sub("", text).strip()


def _checked_names(what: str, names: Any, count: int) -> tuple[str, ...] | None:
    """One name for each state or mode, from a list or from the lines of a text. An empty one gets its number."""
    key = f"{what}_names"
    if names is None:
        return None
    if isinstance(names, str | np.ndarray):
        names = names.split("\n") if isinstance(names, str) else names.ravel().tolist()
    if not isinstance(names, list | tuple) or len(names) != count:
        raise InputError(f"{key} must be a list of {count}, one name a {what}, not {shown(names)}.")
    lines = [" ".join(checked_text(key, "" if name is None else name, MAX_NAME_LENGTH).split()) for name in names]
    return tuple(line or f"{what} {number}" for number, line in enumerate(lines, 1)) if any(lines) else None
