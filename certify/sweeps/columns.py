"""The verbs that a sweep can run, and the figures that each puts in the table."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from certify.runs.results import Cell, down, format_cell, up


class SweepColumn(NamedTuple):
    """A figure of a result, by the path of its attribute. `rounded` prints it, to the safe side if it is a bound."""

    path: str
    rounded: Callable[[float], str] = format_cell
    plotted: bool = False

    @property
    def name(self) -> str:
        return self.path.replace(".", "_")

    def value(self, result: Any) -> Cell:
        """The figure as plain data. What does not exist, or is infinite, is ``None``."""
        for name in self.path.split("."):
            if result is not None:
                result = _DERIVED[name](result) if name in _DERIVED else getattr(result, name)
        value = np.asarray(result).item()
        return None if isinstance(value, float) and not math.isfinite(value) else value


def _peak(result: Any) -> float | None:
    """The largest value of the lower function on the unit sphere, as a measure of the size of V."""
    if result.lower is None or result.problem.has_linear_terms or getattr(result, "witness", None):
        return None
    return np.linalg.eigvalsh(result.lower.matrices).max() / 2


_DERIVED = {"peak_value": _peak, "point": lambda result: next(iter(result.points), None)}
_PEAK = SweepColumn("peak_value", plotted=True)
_BRACKET = SweepColumn("lower", down, plotted=True), SweepColumn("upper", up, plotted=True)

COLUMNS: dict[str, tuple[SweepColumn, ...]] = {
    "check": (
        SweepColumn("assumption1"),
        SweepColumn("assumption2"),
        SweepColumn("sharp.alpha", down, plotted=True),
        SweepColumn("sharp.K", up),
        SweepColumn("weighted.alpha", down, plotted=True),
    ),
    "solve": (
        SweepColumn("count"),
        SweepColumn("relative_error_bound", up, plotted=True),
        _PEAK,
        SweepColumn("proved_error_bound", up, plotted=True),
    ),
    "enclose": (
        SweepColumn("gap", up, plotted=True),
        SweepColumn("absolute_gap", up),
        SweepColumn("constant_gap", up),
        _PEAK,
        SweepColumn("point.lower", down, plotted=True),
        SweepColumn("point.upper", up, plotted=True),
    ),
    "gain": (*_BRACKET, SweepColumn("quadratic_bound", up)),
    "stability": (*_BRACKET, SweepColumn("gap", up)),
    "verify": (SweepColumn("valid"),),
    "report": (
        SweepColumn("enclosure.gap", up, plotted=True),
        SweepColumn("solution.relative_error_bound", up),
        SweepColumn("gain.lower", down),
        SweepColumn("gain.upper", up, plotted=True),
    ),
    "study": (),
}
