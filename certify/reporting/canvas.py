"""Axes in the reports' style. Nothing here uses pyplot, a display or matplotlib's global settings."""

from io import StringIO

import matplotlib.figure
from matplotlib.axes import Axes

from certify.reporting.document import Figure, one_line

INK = "#1f2933"
MUTED = "#6b7683"
RULE = "#e3e7ec"

# Told apart in grey and with the common colour blindnesses.
BLUE, ORANGE, GREEN, PURPLE, RED, GOLD = "#1f64ad", "#d9731a", "#1a9170", "#8557ab", "#bf3b45", "#a58a12"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GOLD, "#3fa7c9", "#7a5c48")

_INCHES = (4.7, 3.7)
_WIDE_INCHES = (8.0, 3.5)


def new_axes(*, wide: bool = False) -> Axes:
    """Axes on a figure of their own, which ``axes.figure.savefig`` writes."""
    axes = matplotlib.figure.Figure(
        figsize=_WIDE_INCHES if wide else _INCHES, layout="constrained"
    ).subplots()
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(MUTED)
    axes.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    axes.grid(color=RULE, linewidth=0.7)
    axes.set_axisbelow(True)
    return axes


def legend_above(axes: Axes, columns: int = 2) -> None:
    """A legend that cannot hide any data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=columns,
            frameon=False,
            fontsize=9,
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.7,
        )


def literal(text: str) -> str:
    """A user's text as a label. Unescaped, matplotlib would read what lies between two ``$`` as a formula."""
    return one_line(text).replace("$", r"\$")


def svg(figure: Figure) -> str:
    """The figure as an SVG file that needs no font."""
    axes = new_axes(wide=figure.wide)
    figure.draw(axes)
    stream = StringIO()
    assert isinstance(axes.figure, matplotlib.figure.Figure)
    axes.figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    text = stream.getvalue()
    return " ".join(text[text.index("<svg") :].split()) + "\n"
