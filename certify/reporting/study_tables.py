"""A convergence study's numbers: fits beside what is certified, the runs, and every sample."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from certify.maxplus.study.fits import Line
from certify.maxplus.study.measurements import EXPONENTS, Measurements, certified_order
from certify.runs.results import Cell, Table, down, strict, up

RUN_COLUMNS = (
    *("r", "tau", "prune_L", "steps", "horizon", "matrices", "levelling_time", "residual_level"),
    *("error_low", "error_high", "step_bound", "stop", "seconds", "proved_error_bound", "proved_bound"),
)
SAMPLE_COLUMNS = (
    *("r", "tau", "step", "time", "matrices", "residual"),
    *("error_low", "error_high", "horizon_bound", "total_bound"),
)


def fit_data(measured: Measurements) -> dict[str, Any]:
    theorems, bounded = measured.experiment.theorems, any(measured.step_bounds.values())
    return {
        "fitted_rate": measured.rate and -measured.rate.slope,
        "certified_rate": theorems and theorems.alpha,
        "levelling_slope": measured.levelling and measured.levelling.slope,
        "orders": [
            {
                "r": r,
                "fitted": (line := measured.error_order(r)) and line.slope,
                "fitted_residual": (line := measured.residual_order(r)) and line.slope,
                "certified": certified_order(r) if bounded else None,
            }
            for r in sorted(EXPONENTS)
        ],
        "closest_to_bound": measured.closest_to_bound,
    }


def fits_table(measured: Measurements) -> Table:
    def row(name: str, line: Line | None, theory: str | None = None, sign: int = 1) -> list[Cell]:
        if line is None:
            return [name, None, theory, None, None]
        return [
            name,
            f"{sign * line.slope:.3g}",
            theory,
            line.count,
            f"{line.r_squared:.3f}" if line.count > 2 else None,
        ]

    fits = fit_data(measured)
    alpha, orders = fits["certified_rate"], {order["r"]: order["certified"] for order in fits["orders"]}
    rows = [
        row("Rate of the error in T", measured.rate, alpha and f"≥ {down(alpha, 4)}", -1),
        row("Slope of the levelling time in −log τ", measured.levelling, alpha and up(1 / alpha, 3)),
        *(
            row(f"Order of the error in τ, r = {r:g}", measured.error_order(r), p and f"≥ {p:g}")
            for r, p in orders.items()
        ),
        *(row(f"Order of |H|∞ in τ, r = {r:g}", measured.residual_order(r)) for r in orders),
    ]
    note = (
        "The theorems give the rate α, the order min(1, r − 1) and, if both are tight, the slope 1/α. They "
        "say nothing about |H|∞. A fit is missing where fewer than two points were resolved."
    )
    return Table("Fitted and certified", ["Quantity", "Fitted", "Theorems", "Points", "R²"], rows, note)


def run_rows(measured: Measurements) -> list[dict[str, Any]]:
    """The `RUN_COLUMNS` of each run."""
    rows = []
    for trace, errors in measured.errors.items():
        run = (
            trace.settings.prune_r,
            trace.tau,
            trace.settings.prune_L,
            trace.steps[-1],
            trace.times[-1],
            trace.counts[-1],
        )
        plateau = (trace.plateau.time, trace.plateau.level) if trace.plateau else (None, None)
        error = errors.low[-1], errors.high[-1], measured.step_bounds[trace]
        end = trace.stop.value, trace.seconds, trace.proved_error_bound, measured.proved_bound(trace)
        rows.append(dict(zip(RUN_COLUMNS, strict(run + plateau + error + end), strict=True)))
    return rows


def sample_rows(measured: Measurements) -> Iterator[list[Cell]]:
    """The `SAMPLE_COLUMNS` of each sample."""
    for trace, errors in measured.errors.items():
        bounds = (
            math.inf if each is None else each
            for each in (measured.horizon_bound(trace.times), measured.total_bound(trace))
        )
        run = trace.settings.prune_r, trace.tau, trace.steps, trace.times, trace.counts, trace.residuals
        yield from strict([*np.broadcast(*run, errors.low, errors.high, *bounds)])


def runs_table(measured: Measurements) -> Table:
    count, brief, small, safe = "{:,}".format, "{:.3g}".format, "{:.2e}".format, partial(up, digits=3)
    columns: dict[str, tuple[str, Callable[[Any], Cell]]] = {
        "r": ("r", float),
        "τ": ("tau", float),
        "Steps": ("steps", count),
        "Matrices": ("matrices", count),
        "Levels off at T": ("levelling_time", brief),
        "Level of |H|∞": ("residual_level", brief),
        "Error, from": ("error_low", small),
        "to": ("error_high", small),
        "Proved": ("proved_bound", safe),
        "In advance": ("step_bound", safe),
        "End": ("stop", lambda stop: stop.replace("_", " ")),
    }
    runs = sorted(run_rows(measured), key=lambda run: run["r"])
    rows = [[None if run[key] is None else text(run[key]) for key, text in columns.values()] for run in runs]
    note = (
        "The error and the proved bound are those of the last iterate. The bound in advance is on the part due to the "
        "time step and the pruning. A run that did not finish enters no fit of a slope or an order."
    )
    return Table("The runs", list(columns), rows, note)
