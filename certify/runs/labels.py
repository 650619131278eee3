"""What states and modes are called in tables, files and plots: by the user's names, where there are any."""

import numpy as np
from numpy.typing import ArrayLike

from certify.problem.model import Problem
from certify.runs.results import Cell


def state_names(problem: Problem) -> list[str]:
    """The user's names of the states, or else x1, x2 and so on."""
    return list(problem.state_names or (f"x{k + 1}" for k in range(problem.n)))


def mode_names(problem: Problem) -> list[str]:
    """The user's names of the modes, or else mode 1, mode 2 and so on."""
    return list(problem.mode_names or (f"mode {m + 1}" for m in range(problem.mode_count)))


def mode_cell(problem: Problem, mode: int) -> Cell:
    """A mode's number, counted from 1, with its name if it has one."""
    return f"{mode + 1} ({problem.mode_names[mode]})" if problem.mode_names else mode + 1


def vector_text(vector: ArrayLike) -> str:
    """A vector as one cell of a table."""
    return ", ".join(f"{entry:g}" for entry in np.ravel(vector))
