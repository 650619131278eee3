"""A convergence study in words and figures."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import certify.reporting.study_plots as plots
from certify.maxplus.study.fits import NEAR_LEVEL
from certify.maxplus.study.measurements import FINEST, RESOLVED, Measurements
from certify.problem.arguments import counted
from certify.reporting.document import Block, Document, Fact, Figure, Prose, Section
from certify.reporting.equations import data_blocks, definitions
from certify.reporting.pages import PAPER
from certify.reporting.study_tables import fits_table, runs_table
from certify.runs.results import Status, down, up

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
        Section("The problem", [*definitions(problem, value=True), *data_blocks(problem), PAPER]),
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
