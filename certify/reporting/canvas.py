"""Axes in the reports' style. Nothing here uses pyplot or a display, or leaves matplotlib's settings changed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from typing import Any

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.reporting.document import Figure, one_line
from certify.runs.labels import mode_names

INK, MUTED, RULE = "#1f2933", "#6b7683", "#e3e7ec"
# Told apart in grey and with the common colour blindnesses.
BLUE, ORANGE, GREEN, PURPLE, RED = "#1f64ad", "#d9731a", "#1a9170", "#8557ab", "#bf3b45"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, "#a58a12", "#3fa7c9", "#7a5c48")

# A legend names at most this many lines, or modes.
MOST_LABELS = 8
# A longer name than this is cut short in a legend.
LONGEST_LABEL = 18
# The width and height of a figure, in inches.
PLAIN = (4.7, 3.7)
# The same for a figure that spans the page.
WIDE = (8.0, 3.5)
# The inches that each panel after the second adds to the height.
PANEL = 0.6
# The width of a letter in a legend, in inches.
LETTER = 0.06
# The width of the sample line beside it, in inches.
HANDLE = 0.45
# The height of a panel with no scale, as a fraction of another's.
STRIP = 0.25
# The switching is drawn as this many cells side by side.
CELLS = 400
# A bracket is drawn down to this factor under the least value of its upper end.
BRACKET_DEPTH = 30
# A logarithmic axis spans at least this factor, so that it has round ticks and magnifies no noise.
LEAST_SPAN = 15
# One that spans less than this factor is labelled at 1, 2 and 5, and not only at powers of ten.
SHORT_SPAN = 50

# A path needs no more than a hundredth of a point, and only the ends of a horizontal stretch.
_PATH = re.compile(r' d="[^"]*"')
_SPARE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
_STRETCH = re.compile(r"(L \S+ (\S+) )(?:L \S+ \2 )+(L \S+ \2 )")


def inches(figure: Figure) -> tuple[float, float]:
    width, height = WIDE if figure.wide else PLAIN
    return width, height + PANEL * len(figure.below[1:])


def new_axes() -> Axes:
    """Axes on a figure of their own, which ``axes.figure.savefig`` writes."""
    return _styled(matplotlib.figure.Figure(PLAIN, layout="constrained").subplots())


def draw_on(area: matplotlib.figure.FigureBase, figure: Figure) -> None:
    """Draw the panels of `figure`, one above the other."""
    draws = [figure.draw, *figure.below]
    panels = area.subplots(len(draws), sharex=True, squeeze=False)[:, 0]
    for draw, ax in zip(draws, panels, strict=True):
        draw(_styled(ax))
        ax.label_outer()
    panels[0].get_gridspec().set_height_ratios([1.0 if len(ax.get_yticks()) else STRIP for ax in panels])
    area.align_ylabels()


@contextmanager
def default_style() -> Iterator[None]:
    """Set aside the user's matplotlib settings while a file is drawn. Some, like ``text.usetex``, would break it."""
    with matplotlib.style.context("default"):
        yield


@default_style()
def svg(figure: Figure) -> str:
    """The figure as an SVG file that needs no font."""
    area, stream = matplotlib.figure.Figure(inches(figure)), StringIO()
    draw_on(area, figure)
    area.tight_layout(pad=0.5, h_pad=0.3)
    area.set_layout_engine(None)  # With any engine, saving draws everything twice.
    area.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    text = "<svg " + " ".join(stream.getvalue().partition("<svg")[2].split())
    return _PATH.sub(lambda path: _STRETCH.sub(r"\1\3", _SPARE_DIGITS.sub("", path[0])), text) + "\n"


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    ax.grid(color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def finish(ax: Axes, xlabel: str, ylabel: str, log: str = "") -> Axes:
    """Add the labels and the legend, once all is drawn. Each axis in `log` is logarithmic, if anything is positive."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for name in log:
        axis = getattr(ax, f"{name}axis")
        least, most = axis.get_minpos(), axis.get_data_interval()[1]
        if least <= most:
            getattr(ax, f"set_{name}scale")("log", nonpositive="mask")
            if most < SHORT_SPAN * least:
                axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
            if (margin := (LEAST_SPAN * least / most) ** 0.5) > 1:
                ax.set(**{f"{name}lim": (least / margin, most * margin)})
    legend_above(ax)
    return ax


def legend_above(ax: Axes) -> None:
    """A legend that cannot hide any data, in as many columns as fit."""
    if labels := ax.get_legend_handles_labels()[1]:
        entry = HANDLE + LETTER * len("".join(labels)) / len(labels)
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=max(int(ax.bbox.width / ax.figure.dpi / entry), 1),
            frameon=False,
            fontsize=9,
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.7,
        )


def draw_bracket(ax: Axes, x: ArrayLike, low: Array, high: Array, label: str) -> None:
    """A quantity known to lie from `low` to `high`, for a logarithmic axis. Either end may say nothing."""
    high = np.where((high > 0) & np.isfinite(high), high, np.nan)
    # The band's lower edge must not drag the axis down where the lower end passes through zero.
    floor = np.fmin.reduce(high) / BRACKET_DEPTH
    ax.fill_between(x, np.fmax(low, floor), high, color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(x, high, color=BLUE, linewidth=0.7)
    ax.plot(x, np.where(low < floor, np.nan, low), color=BLUE, label=label)


def draw_modes(ax: Axes, problem: Problem, x: Array, modes: Indices, height: float = 1.0) -> None:
    """Shade this share of the height by the mode from each x to the next. Fast switching shows as its duty."""
    edges, floor = np.linspace(x[0], x[-1], CELLS + 1), np.zeros(CELLS + 1)
    for mode, shade in mode_shades(problem, modes).items():
        spent = np.append(0, np.cumsum(np.diff(x) * (modes[:-1] == mode)))
        shares = np.diff(np.interp(edges, x, spent)) / np.diff(edges)
        top = floor + height * np.append(shares, shares[-1])
        ax.fill_between(edges, floor, top, step="post", transform=ax.get_xaxis_transform(), **shade)
        floor = top


def mode_shades(problem: Problem, modes: Indices) -> dict[int, dict[str, Any]]:
    """How to fill the region of each of `modes`."""
    palette, used = colormaps["Pastel1"], np.unique(modes).tolist()
    labels = name_labels([mode_names(problem)[m] for m in used])
    return {m: {"color": palette(m % palette.N), "linewidth": 0, "label": labels[k]} for k, m in enumerate(used)}


def literal(text: str) -> str:
    """A user's text as a label. Unescaped, ``$`` would open a formula, and a leading ``_`` hide a legend's entry."""
    return " " * text.startswith("_") + one_line(text).replace("$", r"\$")


def name_label(name: str) -> str:
    return literal(name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…")


def name_labels(names: list[str]) -> list[str]:
    """A legend's entries, which are empty if there are too many."""
    return [name_label(name) if len(names) <= MOST_LABELS else "" for name in names]


def state_label(problem: Problem, k: int) -> str:
    """The label of state `k`, counted from 0."""
    return name_label(problem.state_names[k]) if problem.state_names else f"$x_{{{k + 1}}}$"
