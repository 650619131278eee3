"""What ``plot()`` shows, on a new pyplot figure: a result's figures, or a summary if a report has none of it."""

import math
import textwrap
from collections.abc import Callable
from functools import partial

import matplotlib.figure
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from certify.errors import InputError
from certify.maxplus.check.constants import Constants
from certify.problem.arguments import one_of
from certify.problem.model import Problem
from certify.quadratics.prune import Pruning
from certify.reporting.canvas import PLAIN, WIDE, draw_on, finish, inches, literal, name_labels
from certify.reporting.document import Figure
from certify.reporting.figures import figures_of
from certify.reporting.plots import kept_and_dropped
from certify.reporting.signals import VIEWS, draw_signal
from certify.runs.labels import mode_names
from certify.runs.verify import Verification
from certify.simulation.evaluation import Evaluation
from certify.simulation.trajectory import Trajectory

# The headline above a picture is cut off after this many lines.
TITLE_LINES = 4
# The characters of the headline that fit an inch.
TITLE_DENSITY = 13
# The height of a line of the headline, in inches.
LINE_INCHES = 0.2
# The fraction of the height that the modes take under a signal.
STRIP = 0.07
# The horizon's error is drawn until the best set has contracted by e to this power.
CONTRACTIONS = 10


def picture(result: object) -> matplotlib.figure.Figure:
    """The figures of `result`, two in a row, under its headline. If it has none, the poles of its modes are drawn."""
    summary = _SUMMARIES.get(type(result))
    figures = [Figure("summary", "", partial(summary, result))] if summary else figures_of(result)
    if not figures and (problem := getattr(result, "problem", None)):
        figures = [Figure("poles", "", partial(_poles, problem))]
    columns = 2 if len(figures) > 1 else 1
    width = columns * PLAIN[0]
    heights = [max(inches(each)[1] for each in figures[k : k + columns]) for k in range(0, len(figures), columns)]
    headline = getattr(result, "headline", "" if figures else repr(result))
    lines = textwrap.wrap(headline, int(TITLE_DENSITY * width), max_lines=TITLE_LINES)
    whole = pyplot.figure(figsize=(width, sum(heights) + LINE_INCHES * (len(lines) + 1)), layout="constrained")
    whole.suptitle("\n".join(map(literal, lines)), fontsize=9.5)
    if figures:
        grid = whole.add_gridspec(len(heights), columns, height_ratios=heights)
        for k, figure in enumerate(figures):
            draw_on(whole.add_subfigure(grid[k]), figure)
    return whole


def signal_picture(run: Trajectory, ax: Axes | None, show: str) -> Axes:
    """One signal of a trajectory, with the modes below."""
    if getattr(run, one_of("show", show, VIEWS)) is None:
        raise InputError("this problem has no output z, since its cost is missing or indefinite.")
    return draw_signal(run, show, ax or pyplot.subplots(figsize=WIDE, layout="constrained")[1], STRIP)


def _verification(result: Verification, ax: Axes) -> Axes:
    """How the inequalities were decided."""
    exact = result.in_exact_arithmetic
    ax.bar_label(ax.barh(["in exact arithmetic", "in bounded doubles"], [exact, result.inequalities - exact]))
    ax.set_xlim(0, 1.15 * max(result.inequalities, 1))
    return finish(ax, "inequalities checked", "")


def _constants(result: Constants, ax: Axes) -> Axes:
    """Each set's bound on the horizon's error, or if there is no set, the poles of the modes."""
    if sets := result.sets():
        T = np.linspace(0, CONTRACTIONS / max(each.alpha for each in sets))
        for each in sets:
            ax.plot(T, each.K * np.exp(-each.alpha * T), label=f"{each.name} set")
        return finish(ax, "horizon T", r"bound $K e^{-\alpha T}$ on the horizon's error", log="y")
    return _poles(result.problem, ax)


def _poles(problem: Problem, ax: Axes) -> Axes:
    for poles, label in zip(problem.system(math.inf).poles, name_labels(mode_names(problem)), strict=True):
        ax.plot(poles.real, poles.imag, "x", label=label)
    return finish(ax, "real part of each pole", "imaginary part")


def _evaluation(result: Evaluation, ax: Axes) -> Axes:
    """The bounds at each point."""
    for name, bounds, marker in (("lower bound", result.lower, "^"), ("upper bound", result.upper, "v")):
        if bounds is not None:
            ax.plot(np.arange(len(bounds)) + 1, bounds, marker, markersize=4, label=name)
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "point", "V(x)")


_SUMMARIES: dict[type, Callable[..., Axes]] = {
    Verification: _verification,
    Constants: _constants,
    Evaluation: _evaluation,
    Pruning: kept_and_dropped,
}
