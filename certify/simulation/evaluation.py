"""A result's bounds, gradient and worst mode at given points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.problem.arguments import counted
from certify.problem.limits import MAX_MAGNITUDE
from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.quadratics.arrays import real_array
from certify.runs.labels import mode_cell, state_names, vector_text
from certify.runs.results import Column, SampledResult, Status, Table, down, up

# The largest number of points in the table on the screen. Files hold them all.
SHOWN_POINTS = 50
# Significant digits of the values in that table.
DIGITS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(SampledResult):
    """``lower ≤ V ≤ upper`` at each row of `points`, with the rounding of the evaluation allowed for.

    Attributes
    ----------
    points : ndarray
    lower, upper : ndarray or None
        A bound that the result lacks is ``None``.
    gradient, mode : ndarray
        Those of the lower function, or else of the upper one, with modes counted from 0. They are estimates.
    proved : bool
        Whether the checker has confirmed the bounds. `basis` says so in words.
    problem : Problem

    Examples
    --------
    >>> import certify
    >>> values = certify.load_result(certify.enclose("scalar")).evaluate([[1], [2]])
    >>> values.gradient.shape, values.proved
    ((2, 1), True)
    """

    points: Array
    lower: Array | None
    upper: Array | None
    gradient: Array
    mode: Indices
    proved: bool
    basis: str
    problem: Problem

    def __post_init__(self) -> None:
        for array in (self.points, self.lower, self.upper, self.gradient, self.mode):
            if array is not None:
                if not np.isfinite(array).all():
                    raise InputError("points: the value overflows at one of them. Change the units.")
                array.flags.writeable = False

    @property
    def status(self) -> Status:
        return Status.DONE

    @property
    def headline(self) -> str:
        return f"Evaluated at {counted(len(self.points), 'point')}. {self.basis}"

    def to_dict(self) -> dict[str, Any]:
        return self._attributes("proved basis points lower upper gradient", mode=self.mode + 1)

    def tables(self) -> list[Table]:
        rows = [
            [
                vector_text(x),
                None if self.lower is None else down(self.lower[k], DIGITS),
                None if self.upper is None else up(self.upper[k], DIGITS),
                vector_text(self.gradient[k]),
                mode_cell(self.problem, self.mode[k].item()),
            ]
            for k, x in enumerate(self.points[:SHOWN_POINTS])
        ]
        guide = "upper" if self.lower is None else "lower"
        note = f"The gradient and the mode are estimates, from the {guide} function."
        if len(self.points) > SHOWN_POINTS:
            note += f" These are the first {SHOWN_POINTS} points; a saved file and the JSON hold them all."
        state = ", ".join(self.problem.state_names or "x")
        return [Table("Values", [state, "lower", "upper", "gradient", "mode"], rows, note)]

    def columns(self) -> list[Column]:
        missing = [None] * len(self.points)
        return [
            *zip(state_names(self.problem), self.points.T.tolist(), strict=True),
            ("lower", missing if self.lower is None else self.lower.tolist()),
            ("upper", missing if self.upper is None else self.upper.tolist()),
            *numbered("gradient", self.gradient),
            ("mode", (self.mode + 1).tolist()),
            ("proved", [self.proved] * len(self.points)),
            *named_modes(self.problem, self.mode),
        ]


def numbered(name: str, vectors: Array) -> list[Column]:
    """A column for each entry of `vectors`, which has one a row."""
    return [(f"{name}{k}", entries) for k, entries in enumerate(vectors.T.tolist(), 1)]


def named_modes(problem: Problem, modes: Indices) -> list[Column]:
    """A column with the names of `modes`, if they have any."""
    return [("mode_name", [problem.mode_names[m] for m in modes])] if problem.mode_names else []


def state_rows(name: str, points: ArrayLike, n: int) -> Array:
    """`points` as an array with one state a row."""
    x = real_array(name, points)
    if x.ndim <= 1:
        x = x.reshape((-1, 1) if n == 1 else (1, -1))
    if x.shape[1:] != (n,) or not len(x):
        raise InputError(f"{name}: a state has {n} numbers, but the shape given is {np.shape(points)}.")
    if np.abs(x).max() > MAX_MAGNITUDE:
        raise InputError(f"{name}: an entry is over the limit of {MAX_MAGNITUDE:g}. Change the units.")
    return x
