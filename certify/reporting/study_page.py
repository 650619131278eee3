"""A convergence study in words, figures and tables."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import certify.reporting.study_plots as plots
from certify.maxplus.study.fits import NEAR_LEVEL, Line
from certify.maxplus.study.measurements import EXPONENTS, FINEST, RESOLVED, Measurements, certified_order
from certify.problem.arguments import counted
from certify.reporting.document import Block, Document, Fact, Figure, Prose, Section
from certify.reporting.pages import PAPER
from certify.reporting.problem_statement import data_blocks, paper_definitions
from certify.runs.results import Cell, Status, Table, down, strict, up

# The headings of the CSV files: one row a run, and one row a sample.
RUN_COLUMNS = (
    *("r", "tau", "prune_L", "steps", "horizon", "matrices", "levelling_time", "residual_level"),
    *("error_low", "error_high", "step_bound", "stop", "seconds", "proved_error_bound", "proved_bound"),
)
SAMPLE_COLUMNS = (
    *("r", "tau", "step", "time", "matrices", "residual"),
    *("error_low", "error_high", "horizon_bound", "total_bound"),
)

EXPONENT = (
    "Each step may lose the pruning tolerance, and a unit of time has 1/τ steps. Where Theorem 5.1 "
    "applies, it therefore gives the order min(1, r − 1): ½ for r = 1.5, and 1 for r = 2 and r = 3."
)


def study_status(measured: Measurements) -> Status:
    if measured.enclosure and measured.enclosure.status is Status.NO:
        return Status.NO
    refuted = (measured.closest_to_bound or 0) > 1
    unbracketed = measured.enclosure and not measured.is_bracketed
    incomplete = measured.missing_taus or len(measured.series()) < 2
    return Status.UNDECIDED if refuted or unbracketed or incomplete else Status.DONE


def study_verdict(measured: Measurements) -> str:
    if study_status(measured) is Status.NO:
        return "V is proved to be unbounded, so the iteration has nothing to converge to. Try a larger γ."
    return " ".join(_findings(measured))


def _findings(measured: Measurements) -> Iterator[str]:
    theorems, runs, fits = measured.experiment.theorems, measured.series(), []
    if rate := measured.rate:
        certified = f" (certified: {down(theorems.alpha, 3)})" if theorems else ""
        fits.append(f"at the rate {-rate.slope:.3g} in the horizon T{certified}")
    if order := measured.error_order():
        caution = ", which rests on two runs only" * (order.count == 2)
        fits.append(
            f"with the order {order.slope:.2f} in the time step τ{' (certified: 1)' if theorems else ''}{caution}"
        )
    if fits:
        subject = "error" if measured.is_bracketed else "distance to the best lower bound"
        yield f"The measured {subject} falls {', and '.join(fits)}."
    else:
        yield "The error was not resolved well enough to fit a rate or an order."
    if (closest := measured.closest_to_bound) is None:
        yield measured.experiment.constants.reason or "The time steps are too coarse for Theorem 5.1."
    elif closest > 1:
        yield f"An error is {closest:.3g} times its bound. That must not happen: do not rely on the bound."
    else:
        yield f"No measured error exceeds {up(100 * closest, 2)}% of its bound."
    if (line := measured.levelling) and line.count > 2:
        yield f"The time at which |H|∞ levels off has the slope {line.slope:.3g} against −log τ."
    if runs and all(trace.is_exact for trace in runs):
        yield "At every time step |H|∞ falls to rounding, so it has no level and no order in τ."
    if measured.enclosure and not measured.is_bracketed:
        yield "No upper bound on V was proved, so the true error is unknown."
    if listed := ", ".join(f"{tau:g}" for tau in measured.missing_taus):
        yield f"No run finished for τ = {listed}: see how the runs ended, or raise the time limit."
    elif len(runs) < 2:
        yield "Fewer than two runs finished. Name more time steps, or raise the time limit."


def study_document(measured: Measurements, reproduction: list[Block], data: dict[str, Any]) -> Document:
    problem = measured.experiment.problem
    sections = [
        *(_sections(measured) if measured.traces else ()),
        Section("The problem", [*paper_definitions(problem), *data_blocks(problem, paper_letters=True), PAPER]),
        Section("Reproducing this study", reproduction),
    ]
    sizes = f"{counted(problem.n, 'state')}, {counted(problem.mode_count, 'mode')}"
    sizes += ", linear terms" * problem.has_linear_terms
    subtitle = f"{sizes}{f', γ = {problem.gamma:.15g}' if problem.gamma else ''}. {problem.description}".strip()
    title, verdict = f"Convergence study: {problem.name}", study_verdict(measured)
    return Document(title, verdict, study_status(measured), sections, subtitle, [*_facts(measured)], data)


def _facts(measured: Measurements) -> Iterator[Fact]:
    theorems = measured.experiment.theorems
    if line := measured.rate:
        yield Fact("Rate in T", f"{-line.slope:.3g}", f"certified: {down(theorems.alpha, 3)}" if theorems else "fitted")
    if line := measured.error_order():
        yield Fact("Order in τ", f"{line.slope:.3g}", "certified: 1" if theorems else "fitted")
    if line := measured.levelling:
        yield Fact("Levelling slope", f"{line.slope:.3g}", "T against −log τ")
    if run := measured.finest:
        size = f"{counted(run.steps[-1], 'step')}, {counted(run.counts[-1], 'matrix', 'matrices')}"
        yield Fact("Finest τ", f"{run.tau:.3g}", size)


def _sections(measured: Measurements) -> Iterator[Section]:
    def figure(name: str, draw: Callable[..., Any], caption: str) -> Figure:
        return Figure(name, caption, partial(draw, measured), wide=name == "residuals")

    experiment, problem = measured.experiment, measured.experiment.problem
    yield Section("Summary", [_method(measured), fits_table(measured)])
    residual: list[Block] = [
        Prose(
            f"|H|∞ is the largest $|H(x, ∇V_N(x))|$ on $[-2, 2]^{{{problem.n}}}$, {experiment.sample.description}. "
            f"It is zero for the true V. A run levels off when |H|∞ first comes within {NEAR_LEVEL - 1:.0%} "
            "of the level at which it stays."
        ),
        figure(
            "residual", plots.residual_against_iteration, "log |H|∞ against the iteration, as in the paper's Figure 1."
        ),
        figure("levelling", plots.levelling_time, "When |H|∞ levels off, against −log τ, as in the paper's Figure 2."),
        figure("residuals", plots.residual_against_time, "|H|∞ for each time step. A dot marks where it levels off."),
    ]
    yield Section("The residual", residual)
    error: list[Block] = [_reference(measured)]
    if not problem.has_linear_terms:
        part = " Theorem 4.1 bounds the horizon's part only." if experiment.theorems else ""
        error.append(
            figure("horizon", plots.error_against_horizon, f"The finest run's error against the horizon.{part}")
        )
    step = figure(
        "step", plots.error_against_step, "The error at the end of each run, and its bounds, against the time step."
    )
    yield Section("The error", [*error, step])
    dotted = " Dotted lines are the bounds in advance." * any(measured.step_bounds.values())
    errors = figure("exponents", plots.error_by_exponent, f"The error for each pruning exponent.{dotted}")
    levels = figure("levels", plots.residual_by_exponent, "The level of |H|∞ for each pruning exponent.")
    yield Section("The pruning exponent", [EXPONENT, errors, levels, runs_table(measured)])


def _method(measured: Measurements) -> str:
    experiment = measured.experiment
    start = f"the lower end of the {experiment.theorems.name} set's interval" if experiment.theorems else "zero"
    ratio = "τ" if experiment.time_unit == 1 else f"(τ/{experiment.time_unit:g})"
    end = "until its residual has levelled off"
    if experiment.problem.has_linear_terms:
        end = f"to the horizon T = {experiment.shortest_horizon:g}"
    return (
        f"Each run is the paper's iteration from V⁰ at {start}, pruned at the tolerance {ratio}^r, and goes "
        f"on {end}. The exponent r is 2 unless it is named. Everything on this page is measured in floating "
        "point, except the bounds and the enclosure, which are proved."
    )


def _reference(measured: Measurements) -> str:
    if measured.enclosure and measured.enclosure.gap is not None:
        return (
            f"V lies in an enclosure with the proved gap {up(measured.enclosure.gap, 2)}, and above every iterate. "
            "That brackets each error, at the same points. A fit uses the errors whose bracket spans a "
            f"factor of at most {RESOLVED:g}, and an order the {FINEST} finest of those. A hollow triangle "
            "marks the top of a wider bracket."
        )
    finite = measured.experiment.problem.has_linear_terms
    return (
        f"{'These runs end at a finite horizon' if finite else 'No upper bound was proved in time'}, so the true error "
        "is unknown. Shown instead is the distance to the best lower bound found, which is less."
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
