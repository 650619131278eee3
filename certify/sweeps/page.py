"""A sweep as a report: the verdicts, plots of its figures, the table and the settings."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import certify
from certify.problem.system import Array
from certify.reporting.canvas import COLOURS, legend_above, literal
from certify.reporting.document import Block, Document, Figure, Section
from certify.reporting.figures import figures_of
from certify.runs.results import Cell, Table
from certify.sweeps.jobs import COLUMNS
from certify.sweeps.result import Sweep

Row = dict[str, Cell]

# A plot with more rows than this numbers them, and does not name them.
_MOST_NAMED_ROWS = 16
# Characters in a problem's label. A longer path keeps its end.
_LONGEST_LABEL = 28
# An axis is logarithmic if its values are positive and largest/least exceeds this.
_LOGARITHMIC_RATIO = 50
# For each verb that takes a range of rates: what it brackets, and the columns of the two ends.
_BRACKETS = {
    "gain": ("L2 gain", "lower", "upper"),
    "stability": ("Lyapunov exponent", "lower", "upper"),
    "report": ("L2 gain", "gain_lower", "gain_upper"),
}


def sweep_document(sweep: Sweep) -> Document:
    """The report on `sweep`. Its figures are plotted against the rate or γ if a problem has several, or by problem."""
    rows = sweep.rows
    over_gamma = len({(run.problem, run.gamma) for run in sweep.runs}) > len({run.problem for run in sweep.runs})
    draw = _against_gamma if over_gamma else _by_problem
    plotted = [column.name for column in COLUMNS[sweep.verb] if column.plotted]
    figures: list[Block] = [
        Figure(name, _caption(name, rows, over_gamma), partial(draw, rows, name))
        for name in [*(name for name in plotted if np.isfinite(_values(rows, name)).any()), "seconds"]
    ]
    if curves := _curves_over_rates(sweep):
        figures = [*_bracket_figure(sweep.verb, curves), *figures[-1:]]
    settings: list[list[Cell]] = [["certify", certify.__version__], ["verb", sweep.verb]]
    settings += [[name, str(value)] for name, value in sweep.options.items()]
    closing: list[Block] = [
        Table("Settings", ["setting", "value"], settings, "Other options have their defaults."),
        f"{sweep.table.name} has every digit, and names the folder with each run's files. Bounds here are "
        "rounded to their safe side. Times and peak values are measured, not proved.",
    ]
    return Document(
        title=f"Sweep of {sweep.verb}",
        verdict=sweep.headline,
        status=sweep.status,
        sections=[
            Section("Results", [*sweep.tables(), *sweep.notices]),
            Section("Plots", figures),
            Section("Reproducing", closing),
        ],
        data=sweep.to_dict(),
    )


@figures_of.register
def _figures(sweep: Sweep) -> list[Figure]:
    return sweep_document(sweep).figures()


def _caption(name: str, rows: Sequence[Row], over_gamma: bool) -> str:
    what = {
        "peak_value": "The lower function's largest value on the unit sphere",
        "seconds": "The time of each run",
    }.get(name, f"The column “{name.replace('_', ' ')}”")
    missing = int(np.isnan(_values(rows, name)).sum())
    left_out = f" Runs that have none are left out ({missing} of {len(rows)})." if missing else ""
    return f"{what}, {'against γ' if over_gamma else 'by problem'}.{left_out}"


def _values(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)


def _scale(values: Array) -> str:
    values = values[np.isfinite(values)]
    return "log" if values.size and 0 < _LOGARITHMIC_RATIO * values.min() < values.max() else "linear"


def _label(row: Row) -> str:
    text = str(row["problem"])
    return literal(text if len(text) <= _LONGEST_LABEL else f"…{text[1 - _LONGEST_LABEL :]}")


def _curves_over_rates(sweep: Sweep) -> list[list[Row]]:
    """The rows of each scheduled system by rising rate, if some system was run at more than one."""
    curves = defaultdict(list)
    for run, row in sorted(zip(sweep.runs, sweep.rows, strict=True), key=lambda pair: pair[0].rate or 0.0):
        if run.table:
            curves[run.table].append(row)
    return list(curves.values()) if any(rows[0]["rate"] != rows[-1]["rate"] for rows in curves.values()) else []


def _bracket_figure(verb: str, curves: list[list[Row]]) -> list[Figure]:
    if verb not in _BRACKETS:
        return []
    quantity, *ends = _BRACKETS[verb]
    caption = (
        f"The {quantity} against the bound on the parameter's rate. At each mark it is proved to lie between the two "
        "ends, and it never falls as the rate rises. An end that is missing or infinite is left out."
    )
    return [Figure("rate", caption, partial(_against_rate, curves, quantity, ends))]


def _against_rate(curves: list[list[Row]], quantity: str, ends: Sequence[str], axes: Axes) -> None:
    for rows, colour in zip(curves, cycle(COLOURS)):
        rates, lower, upper = (_values(rows, name) for name in ("rate", *ends))
        alone = len(curves) == 1
        axes.fill_between(rates, lower, upper, color=colour, alpha=0.15, linewidth=0)
        axes.plot(rates, upper, "v-", color=colour, markersize=4, label="upper end" if alone else f" {_label(rows[0])}")
        axes.plot(rates, lower, "^--", color=colour, markersize=4, label="lower end" if alone else None)
    every = [row for rows in curves for row in rows]
    rates = _values(every, "rate")
    axes.set_xscale(_scale(rates))
    if not rates.all() and _scale(rates[rates > 0]) == "log":  # The rate 0 gets a linear stretch of its own.
        axes.set_xscale("symlog", linthresh=rates[rates > 0].min(), linscale=0.5)
    axes.set(xlabel="rate", ylabel=quantity, yscale=_scale(np.concatenate([_values(every, end) for end in ends])))
    if len(curves) <= len(COLOURS):
        legend_above(axes)


def _against_gamma(rows: Sequence[Row], name: str, axes: Axes) -> None:
    curves = defaultdict(list)
    for row in rows:
        curves[row["problem"]].append(row)
    for curve in curves.values():
        gammas, values = _values(curve, "gamma"), _values(curve, name)
        order = np.argsort(gammas)
        if np.isfinite(values).any():
            # The space keeps matplotlib from hiding a label that begins with an underscore.
            axes.plot(gammas[order], values[order], "o-", markersize=4, label=f" {_label(curve[0])}")
    axes.set(xscale=_scale(_values(rows, "gamma")), yscale=_scale(_values(rows, name)))
    axes.set(xlabel="γ", ylabel=name.replace("_", " "))
    if len(curves) <= len(COLOURS):
        legend_above(axes)


def _by_problem(rows: Sequence[Row], name: str, axes: Axes) -> None:
    values, numbers = _values(rows, name), np.arange(1, len(rows) + 1)
    axes.plot(values, numbers, "o", markersize=5)
    axes.set(xscale=_scale(values), xlabel=name.replace("_", " "), ylim=(len(rows) + 0.6, 0.4))
    if len(rows) <= _MOST_NAMED_ROWS:
        axes.set_yticks(numbers, [_label(row) for row in rows])
    else:
        axes.set_ylabel("run")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
