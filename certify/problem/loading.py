"""Reading a problem from a file of any supported format, or by the name of a bundled example."""

import os
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.problem import bundled
from certify.problem.arguments import shown
from certify.problem.keys import nearest_word
from certify.problem.limits import MAX_ENTRIES, MAX_PROBLEM_BYTES
from certify.problem.model import Problem
from certify.problem.places import inside
from certify.problem.text import decode, parse_json, parse_toml, read_bytes


def load(path: str | PathLike[str]) -> Problem:
    """Read a TOML, JSON, MATLAB ``.mat`` or numpy ``.npz`` file. No format can make it run code.

    Where no such file exists, `path` may be the name of a bundled problem, such as ``"planar"``.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected a Problem, a file's path or a bundled problem's name, not {shown(path)}.")
    source = _located(Path(path))
    data = read_bytes(source, MAX_PROBLEM_BYTES)
    with inside(source):
        return Problem.from_dict(_parsed(data, source.suffix.lower()), source)


def as_problem(problem: Problem | str | PathLike[str]) -> Problem:
    """`problem` itself, or the problem that `load` finds under that path or name."""
    return problem if isinstance(problem, Problem) else load(problem)


def _located(path: Path) -> Path:
    if str(path) in bundled.names() and not os.path.isfile(path):
        return bundled.folder() / f"{path}.toml"
    path = Path(os.path.expanduser(path)) if "\0" not in str(path) else path
    if not os.path.lexists(path):
        nearest = nearest_word(path.stem, bundled.names())
        hint = f" Did you mean the bundled problem {nearest!r}?" if nearest else ""
        raise InputError(f"{path}: no such file, and no bundled problem has that name.{hint}")
    return path


def _parsed(data: bytes, ending: str) -> Any:
    text = decode(data)
    if ending == ".json" or text.lstrip().startswith("{"):
        return parse_json(text, 2 * MAX_ENTRIES)
    return parse_toml(text)
