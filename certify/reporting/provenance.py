"""What a page is about, and what it takes to make it again."""

import platform
import shlex
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import certify
from certify.files import write_json
from certify.problem import bundled
from certify.problem.model import Problem
from certify.reporting.destination import beside
from certify.reporting.document import Block
from certify.results import Cell, Table

LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "numba", "python-flint", "matplotlib")
# A problem's matrices are printed if it has no more states and modes than this.
MOST_STATES, MOST_MODES = 4, 8

PAPER = (
    "The paper is Zheng Qu, “Contraction of Riccati flows applied to the convergence analysis of a max-plus "
    "curse of dimensionality free method”. Its Assumptions 2.1 and 3.2 are called 1 and 2 here."
)

Options = Iterable[tuple[str, object]]


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def subtitle(problem: Problem) -> str:
    parts = [counted(problem.n, "state"), counted(problem.mode_count, "mode")]
    parts += ["linear terms"] * problem.has_linear_terms
    parts += [] if problem.gamma is None else [f"γ = {problem.gamma:g}"]
    return f"{', '.join(parts)}. {problem.description}".strip()


def problem_blocks(problem: Problem) -> list[Block]:
    """The definition of V, and the data of a small problem."""
    definition = (
        "The system is dx/dt = A x + sigma w, with the matrices of whichever mode is active. Its value "
        "function V(x) is the supremum of ∫ ½ x'Dx − ½ γ²|w|² dt from x, over all switching signals, "
        "disturbances w and horizons. A matrix P stands for ½ x'Px."
    )
    if problem.has_linear_terms:
        definition += " The linear terms add l2 to dx/dt and l1'x + c to the integrand."
    if problem.n > MOST_STATES or problem.mode_count > MOST_MODES:
        return [definition, PAPER]
    modes = [mode.given() for mode in problem.modes]
    keys = list(dict.fromkeys(key for mode in modes for key in mode))
    rows: list[list[Cell]] = [
        [number, *(_matrix_text(mode[key]) if key in mode else None for key in keys)]
        for number, mode in enumerate(modes, 1)
    ]
    return [definition, Table("The modes", ["Mode", *keys], rows, "Entries are shown to six digits."), PAPER]


def _matrix_text(matrix: ArrayLike) -> str:
    rows = [" ".join(f"{entry:.6g}" for entry in row) for row in np.atleast_2d(matrix)]
    return rows[0] if np.size(matrix) == 1 else f"[{'; '.join(rows)}]"


def versions() -> dict[str, str]:
    found = {"certify": certify.__version__, "Python": platform.python_version()}
    return found | {name: version(name) for name in LIBRARIES}


def versions_paragraph() -> str:
    listed = ", ".join(f"{name} {number}" for name, number in versions().items())
    return f"Made with {listed}, on {platform.system()} {platform.machine()}."


def problem_argument(problem: Problem, page: Path) -> str:
    """How a command names the problem. One that came from no file is saved beside the page for that."""
    if problem.source is None:
        return path_argument(write_json(beside(page, "problem.json"), problem.to_dict()))
    return problem.source.stem if problem.source.parent == bundled.folder() else path_argument(problem.source)


def path_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def command(verb: str, argument: str, options: Options = ()) -> str:
    """A line for a POSIX shell. An option that is None or False is left out, and True makes a flag."""
    words = ["certify", verb, argument]
    for name, value in options:
        if value is not None and value is not False:
            words += [f"--{name}"] if value is True else [f"--{name}", str(value).removesuffix(".0")]
    return shlex.join(words)
