"""What the pages of `report` and `study` share: where they go, and what it takes to make them again."""

import os
import platform
import re
import shlex
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

import certify
import certify.problem.bundled as bundled
from certify.errors import InputError
from certify.problem.candidates import READ_WITH
from certify.problem.files import FOLDER, safe_stem, write_json
from certify.problem.model import Problem
from certify.reporting.formats import checked_path
from certify.runs.results import Table

LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "numba", "python-flint", "matplotlib")

PAPER = (
    "The iteration and its theorems are from Zheng Qu, “Contraction of Riccati flows applied to the convergence "
    "analysis of a max-plus curse of dimensionality free method”. Its Assumptions 2.1 and 3.2 are called 1 and 2 here."
)


def page_path(problem: Problem, out: str | os.PathLike[str] | None, ending: str = ".html") -> Path:
    """`out`, or else a file in ``reports/`` with the problem's name."""
    path = FOLDER / (safe_stem(problem.name) + ending) if out is None else checked_path(out)
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if problem.source and os.path.realpath(path) == os.path.realpath(problem.source):
        raise InputError(f"{path}: this is the problem's own file. Name another one.")
    return path


def files_table(files: Mapping[str, Path]) -> Table:
    return Table("Written", ["what", "file"], [[role, str(path)] for role, path in files.items()])


def versions() -> dict[str, str]:
    found = {"certify": certify.__version__, "Python": platform.python_version()}
    return found | {name: version(name) for name in LIBRARIES}


def versions_paragraph() -> str:
    listed = ", ".join(f"{name} {number}" for name, number in versions().items())
    return f"Made with {listed}, on {platform.system()} {platform.machine()}."


def problem_argument(problem: Problem, page: Path) -> str | Path:
    """How a command names the problem. One that no file gives by itself is saved beside the page for that."""
    if problem.source is None or any(notice.startswith(READ_WITH) for notice in problem.notices):
        return write_json(page.with_suffix(".problem.json"), problem.to_dict())
    return problem.source.stem if problem.source.parent == bundled.folder() else problem.source


def command(verb: str, argument: str | Path, options: Iterable[tuple[str, object]] = ()) -> str:
    """A line for a POSIX shell. An option that is None or False is left out, and True makes a flag."""
    words: list[object] = ["certify", verb, argument]
    for name, value in options:
        if value is not None and value is not False:
            words += [f"--{name}"] if value is True else [f"--{name}", value]
    return shlex.join(map(_word, words))


def _word(value: object) -> str:
    if isinstance(value, Path):
        return re.sub("^-", "./-", str(value))
    return str(value).removesuffix(".0")
