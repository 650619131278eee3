"""Where a page and the files beside it go."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from certify.errors import InputError
from certify.problem.model import Problem
from certify.reporting.formats import checked_path, safe_stem
from certify.results import Table

FOLDER = Path("reports")


def page_path(problem: Problem, out: str | PathLike[str] | None, ending: str = ".html") -> Path:
    """`out`, or else a file in ``reports/`` that is named after the problem."""
    path = FOLDER / (safe_stem(problem.name) + ending) if out is None else checked_path(out)
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if problem.source and os.path.realpath(path) == os.path.realpath(problem.source):
        raise InputError(f"{path}: this is the problem's own file. Name another one.")
    return path


def beside(page: Path, ending: str) -> Path:
    """The file that has the page's name with another ending."""
    return page.with_suffix(f".{ending}")


def files_table(files: Mapping[str, Path]) -> Table:
    return Table("Written", ["what", "file"], [[role, str(path)] for role, path in files.items()])
