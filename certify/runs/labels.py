"""What states, modes, inputs and outputs are called in tables, files and plots: by the user's names, if any."""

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


def input_names(problem: Problem, count: int) -> list[str]:
    """The user's names of the first `count` inputs, or else w1, w2 and so on."""
    return list(problem.input_names or (f"w{k + 1}" for k in range(count)))[:count]


def output_names(problem: Problem, count: int) -> list[str]:
    """The user's names of the first `count` outputs, or else z1, z2 and so on."""
    return list(problem.output_names or (f"z{k + 1}" for k in range(count)))[:count]


def mode_cell(problem: Problem, mode: int) -> Cell:
    """A mode's number, counted from 1, with its name if it has one."""
    return f"{mode + 1} ({problem.mode_names[mode]})" if problem.mode_names else mode + 1


def vector_text(vector: ArrayLike) -> str:
    """A vector as one cell of a table."""
    return ", ".join(f"{entry:g}" for entry in np.ravel(vector))
