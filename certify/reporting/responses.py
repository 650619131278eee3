"""Each mode's frequency response, under the proved bracket on the gain."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from certify.bounds.gain.result import Gain
from certify.errors import InputError
from certify.numerics.riccati.response import Response
from certify.problem.system import Array, Complex
from certify.reporting.canvas import BLUE, INK, MUTED, finish, name_label, new_axes
from certify.runs.labels import mode_names

FREQUENCIES = 240
# The frequencies reach this factor beyond the poles, and span at most the second.
BEYOND, WIDEST = 10.0, 1e8
# So many of the least damped poles get frequencies of their own, at these multiples of their half-widths.
RESONANCES, AROUND = 30, (-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2)
# The view reaches at most this factor under the highest response, and this one over all.
DEPTH, HEADROOM = 1e3, 1.6
MOST_NAMED_MODES, MOST_MODES = 5, 40


def frequency_responses(gain: Gain, ax: Axes | None = None) -> Axes:
    """The largest singular value of each mode's response. A mode that is unstable or cannot last is dashed."""
    if not isinstance(gain, Gain):
        raise InputError("frequency_responses needs a result of gain.")
    ax, problem = ax or new_axes(), gain.problem
    system, step = problem.system(math.inf), problem.switching.time.tick
    modes = np.unique(np.linspace(0, problem.mode_count - 1, MOST_MODES).round().astype(int))
    responses = {m: Response(system.only(m[None])) for m in modes}
    grid = _grid(np.concatenate([response.poles for response in responses.values()]), system.time.discrete)
    for m, response in responses.items():
        frequencies = np.union1d(grid, _resonances(response.poles).clip(grid[0], grid[-1]))
        dashes = "-" if system.growth_rates[m] < 0 and m in system.graph.lasting_modes else "--"
        (line,) = ax.plot(frequencies / step, response.gains(frequencies), dashes)
        if len(modes) <= MOST_NAMED_MODES:
            line.set(color=colormaps["Set1"](m), label=name_label(mode_names(problem)[m]))
        else:
            line.set(color=BLUE, linewidth=0.5, label="" if m else "the modes")
    highest, span = ax.dataLim.y1, grid[[0, -1]] / step
    if 0 < gain.lower < math.inf:
        ax.plot(span, [gain.lower] * 2, color=INK, linewidth=1, label="proved bracket" if gain.upper else "lower end")
    if gain.upper:
        ax.plot(span, [gain.upper] * 2, color=INK, linewidth=1)
        ax.fill_between(span, gain.lower or gain.upper, gain.upper, color=MUTED, alpha=0.3, linewidth=0)
    ax.set(xscale="log", xlim=span)
    finish(ax, "angular frequency", "amplification", log="y")
    if highest > 0:
        ax.set_ylim(max(ax.get_ylim()[0], highest / DEPTH), HEADROOM * ax.dataLim.y1)
    return ax


def _grid(poles: Complex, discrete: bool) -> Array:
    sizes = np.abs(poles)
    sizes = sizes[sizes > sizes.max() / WIDEST] if sizes.any() else np.ones(1)
    top = math.pi if discrete else BEYOND * sizes.max()
    return np.geomspace(min(sizes.min(), top) / BEYOND, top, FREQUENCIES)


def _resonances(poles: Complex) -> Array:
    poles = poles[poles.imag > 0]
    poles = poles[np.argsort(np.abs(poles.real / poles))[:RESONANCES]]
    return poles.imag + np.outer(AROUND, np.where(poles.real == 0, 1e-3 * poles.imag, poles.real))
