"""A user's own words: a problem's name and description, and the names of its states, modes, inputs and outputs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH, require_within
from certify.problem.mode import Mode

# Colour codes, control characters other than tab and newline, and halves of surrogate pairs.
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*+m|[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def checked_text(key: str, text: Any, limit: int = MAX_TEXT_LENGTH) -> str:
    """`text` without what would steer a terminal."""
    if not isinstance(text, str):
        raise InputError(f"{key} must be text in quotes, not {shown(text)}.")
    require_within(len(text), limit, f"characters in {key}")
    return _UNPRINTABLE.sub("", text).strip()


def checked_names(what: str, names: Any, count: int) -> tuple[str, ...] | None:
    """`count` names, from a list or from the lines of a text. An empty one gets its number."""
    key = f"{what}_names"
    if names is None:
        return None
    if isinstance(names, str | np.ndarray):
        names = names.split("\n") if isinstance(names, str) else names.ravel().tolist()
    if not isinstance(names, list | tuple) or len(names) != count:
        each = f"{'an' if what[0] in 'io' else 'a'} {what}"
        raise InputError(f"{key} must be a list of {count}, one name {each}, not {shown(names)}.")
    lines = [" ".join(checked_text(key, "" if name is None else name, MAX_NAME_LENGTH).split()) for name in names]
    return tuple(line or f"{what} {number}" for number, line in enumerate(lines, 1)) if any(lines) else None


def signal_names(what: str, names: Any, modes: Sequence[Mode]) -> tuple[str, ...] | None:
    """The names of each ``"input"`` or ``"output"``. Where the modes differ in how many they have, of the most."""
    if names is None:
        return None
    matrices = [mode.C if what == "output" else None if mode.sigma is None else mode.sigma.T for mode in modes]
    counts = [len(matrix) for matrix in matrices if matrix is not None]
    if len(counts) < len(modes):
        lines, letter = ("rows", "C") if what == "output" else ("columns", "B")
        raise InputError(f"{what}_names names the {lines} of {letter}. Give every mode a {letter}, or remove it.")
    return checked_names(what, names, max(counts))
