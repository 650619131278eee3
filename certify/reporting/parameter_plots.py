"""Plots of a scheduled system against its parameter: what each frozen system would give, beside the proved bracket."""

import math

import numpy as np
from matplotlib.axes import Axes

from certify.bounds.gain.result import Gain
from certify.bounds.lower.frozen_values import frozen_exponent, frozen_peak
from certify.bounds.stability.result import Stability
from certify.numerics.interpolation import Interpolated
from certify.numerics.riccati.scaling import balanced
from certify.reporting.canvas import BLUE, INK, MUTED, finish

# The range is sampled in this many steps, beside the rows of the table.
SAMPLES = 80
# Above this many states the steps are fewer, in proportion to the square of their number.
FEW_STATES = 20


def frozen_figures(result: Gain | Stability, ax: Axes) -> Axes:
    """The H∞ norm, or the largest real part of a pole, of the system that is frozen at each p."""
    problem, is_gain = result.problem, isinstance(result, Gain)
    system = Interpolated.of(problem.exact.quadratic_part())
    rows, steps = system.values, math.ceil(SAMPLES * min(FEW_STATES / problem.n, 1.0) ** 2)
    p = np.union1d(np.linspace(rows[0], rows[-1], steps + 1), rows)
    heights = np.array([frozen_exponent(system, value) for value in p])
    if is_gain:
        system = system.restated(balanced(system.frozen(rows)).coordinates)
        pairs = zip(p, heights, strict=True)
        heights = np.array([frozen_peak(system, value).gain if growth < 0 else np.nan for value, growth in pairs])
    ax.plot(p, heights, color=BLUE, label="frozen at p")
    ax.plot(rows, heights[np.isin(p, rows)], "o", color=BLUE, markersize=4, label="rows of the table")
    ends = [end for end in (result.lower, result.upper) if end is not None and math.isfinite(end)]
    for number, end in enumerate(ends):
        label = "proved bracket" if len(ends) == 2 else "lower end" if end == result.lower else "upper end"
        ax.plot(rows[[0, -1]], [end, end], color=INK, linewidth=1, label=None if number else label)
    if len(ends) == 2:
        ax.fill_between(rows[[0, -1]], ends[0], ends[1], color=MUTED, alpha=0.3, linewidth=0)
    return finish(ax, "parameter $p$", "gain" if is_gain else "exponent")
