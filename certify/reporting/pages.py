"""What the pages of `report` and `study` share: where they go, and what it takes to make them again."""

import os
import platform
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import certify
import certify.problem.bundled as bundled
from certify.errors import InputError
from certify.problem.candidates import READ_WITH
from certify.problem.files import FOLDER, safe_stem, write_json
from certify.problem.model import Problem
from certify.reporting.document import Block, Bullets, Code, Section
from certify.reporting.formats import checked_path
from certify.runs.results import Table

# A page names the versions of these.
LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "numba", "python-flint", "matplotlib")

PAPER = (
    "The iteration and its theorems are from Zheng Qu, “Contraction of Riccati flows applied to the convergence "
    "analysis of a max-plus curse of dimensionality free method”. Its Assumptions 2.1 and 3.2 are called 1 and 2 here."
)
CHECKER = (
    "Nothing here asks you to trust a solver. Each certificate lies beside this page and holds the data, the claim "
    "and its proof. The checker reads only that file, decides each inequality with all rounding bounded, and prints "
    "the claim or the first step that fails. With the package maxplus-certify installed, run:"
)
FROM_A_FILE = (
    "This report was made from a saved result, which the checker had accepted first. The file does not record how "
    "long its run took, or what it was asked for. This command makes the report again."
)


def page_path(problem: Problem, out: str | os.PathLike[str] | None, ending: str = ".html") -> Path:
    """`out`, or else a file in ``reports/`` with the problem's name."""
    return path_for(problem.name, problem.source, out, ending)


def path_for(name: str, source: Path | None, out: str | os.PathLike[str] | None, ending: str = ".html") -> Path:
    """`out`, or else a file in ``reports/`` with this `name`. It is never the `source` that the page is about."""
    path = FOLDER / (safe_stem(name) + ending) if out is None else checked_path(out)
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if is_same_file(path, source):
        raise InputError(f"{path}: this is the input's own file. Name another one.")
    return path


def is_same_file(path: Path, other: Path | None) -> bool:
    return other is not None and os.path.realpath(path) == os.path.realpath(other)


def rechecking(
    certificates: Mapping[str, Path], proved: Sequence[str], unproved: Sequence[str], left_out: Sequence[str] = ()
) -> Section:
    lines = "\n".join(command("verify", Path(path.name)) for path in certificates.values())
    lists = {"Proved": proved, "Not proved": unproved, "Left out": left_out}
    boxes = [Bullets(title, items) for title, items in lists.items() if items]
    return Section("Rechecking the proof", [CHECKER, Code(lines), *boxes])


def reproducing(line: str, origin: str | None, data: Iterable[Block] = ()) -> Section:
    """`origin` introduces the command, unless the report is on a saved result."""
    return Section("Reproducing this report", [*data, origin or FROM_A_FILE, Code(line), versions_paragraph()])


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
