"""The plots of a convergence study. Each draws on the axes given, or on new ones, and returns them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from certify.maxplus.study.fits import Line
from certify.maxplus.study.measurements import EXPONENTS, Measurements
from certify.maxplus.study.traces import Trace
from certify.reporting.canvas import BLUE, COLOURS, INK, MUTED, ORANGE, RED, draw_bracket, finish, new_axes

RESIDUAL, HORIZON, STEP = r"$|H|_\infty$", "horizon T = Nτ", "time step τ"
EXPONENT_COLOURS = sorted(zip(EXPONENTS, COLOURS, strict=False))


def residual_against_iteration(measured: Measurements, ax: Axes | None = None) -> Axes:
    """The paper's Figure 1, for the finest run."""
    ax = ax or new_axes()
    if trace := measured.finest:
        with np.errstate(divide="ignore"):
            ax.plot(trace.steps, np.log(trace.residuals), color=BLUE, label=f"τ = {trace.tau:.3g}")
        if trace.plateau:
            step = trace.plateau.time / trace.tau
            ax.axvline(step, color=MUTED, linestyle=":", label=f"levels off at N = {step:,.0f}")
    return finish(ax, "iteration N", f"log {RESIDUAL}{_sampled(measured)}")


def residual_against_time(measured: Measurements, ax: Axes | None = None) -> Axes:
    """Every run with the paper's exponent, and the point at which it levels off."""
    ax, runs = ax or new_axes(), measured.series()
    for trace, colour in zip(runs, colormaps["viridis_r"](np.linspace(0.15, 1, len(runs))), strict=True):
        ax.plot(trace.times, trace.residuals, color=colour, label=f"τ = {trace.tau:.3g}")
        if trace.plateau:
            ax.plot(trace.plateau.time, trace.plateau.level, "o", color=colour)
    return finish(ax, HORIZON, RESIDUAL + _sampled(measured), log="y")


def levelling_time(measured: Measurements, ax: Axes | None = None) -> Axes:
    """The paper's Figure 2."""
    ax = ax or new_axes()
    times = {trace.tau: trace.plateau.time for trace in measured.series() if trace.plateau}
    ax.plot(-np.log([*times]), [*times.values()], "o", color=BLUE, label="measured")
    if line := measured.levelling:
        _draw_fit(ax, line, INK, f"fitted slope {line.slope:.3g}", log="")
    return finish(ax, "−log τ", f"time at which {RESIDUAL} levels off")


def error_against_horizon(measured: Measurements, ax: Axes | None = None) -> Axes:
    """The finest run's error, under the bound of Theorem 4.1."""
    ax = ax or new_axes()
    if trace := measured.finest:
        errors, times = measured.errors[trace], trace.times
        draw_bracket(ax, times, errors.low, errors.high, f"error at τ = {trace.tau:.3g}")
        if line := measured.rate:
            _draw_fit(ax, line, INK, f"fitted rate {-line.slope:.3g}", log="y")
        if (horizon := measured.horizon_bound(times)) is not None:
            ax.plot(times, horizon, color=ORANGE, label=r"Theorem 4.1: $K e^{-\alpha T}$")
            if (total := measured.total_bound(trace)) is not None:
                ax.plot(times, total, color=RED, label="with Theorem 5.1 added")
    return finish(ax, HORIZON, _error_label(measured), log="y")


def error_against_step(measured: Measurements, ax: Axes | None = None) -> Axes:
    """Each run's last error, under the bound proved after the run and the bound in advance."""
    ax, runs = ax or new_axes(), measured.series()
    _draw_errors(ax, measured, runs, BLUE, "true error" if measured.is_bracketed else "error at the end")
    if line := measured.error_order():
        _draw_fit(ax, line, INK, f"fitted order {line.slope:.2f}")
    _draw_runs(ax, runs, measured.proved_bound, ".-", color=ORANGE, label="proved after the run")
    _draw_runs(ax, runs, measured.step_bounds.get, ".-", color=RED, label="bound in advance")
    return finish(ax, STEP, _error_label(measured), log="xy")


def error_by_exponent(measured: Measurements, ax: Axes | None = None) -> Axes:
    """The last errors for each pruning exponent, and dotted above them the bounds."""
    ax = ax or new_axes()
    for r, colour in EXPONENT_COLOURS:
        runs = measured.series(r)
        _draw_errors(ax, measured, runs, colour, _draw_order(ax, r, measured.error_order(r), colour))
        _draw_runs(ax, runs, measured.step_bounds.get, ".:", color=colour)
    return finish(ax, STEP, _error_label(measured), log="xy")


def residual_by_exponent(measured: Measurements, ax: Axes | None = None) -> Axes:
    """The level of ``|H|∞`` for each pruning exponent."""
    ax = ax or new_axes()
    for r, colour in EXPONENT_COLOURS:
        label = _draw_order(ax, r, measured.residual_order(r), colour)
        _draw_runs(ax, measured.series(r), lambda t: t.plateau and t.plateau.level, "o", color=colour, label=label)
    return finish(ax, STEP, f"level of {RESIDUAL}{_sampled(measured)}", log="xy")


def _draw_runs(ax: Axes, runs: list[Trace], size_of: Callable[[Trace], Any], marks: str, **style: Any) -> None:
    """Some figure of each run that has it, against its time step."""
    if sizes := {trace.tau: size for trace in runs if (size := size_of(trace))}:
        ax.plot([*sizes], [*sizes.values()], marks, markersize=4.5, **style)


def _draw_errors(ax: Axes, measured: Measurements, runs: list[Trace], colour: str, label: str) -> None:
    """A bar for each bracket, with a dot on its middle, or a triangle on top if it is too wide to fit."""
    middles = {}
    for trace in runs:
        low, high = measured.errors[trace].low[-1], measured.errors[trace].high[-1]
        middles[trace] = measured.resolved(trace)[-1] if measured.is_bracketed else low
        ax.plot([trace.tau] * 2, [low, high], color=colour)
        if np.isnan(middles[trace]):
            ax.plot(trace.tau, high, "v", color=colour, fillstyle="none")
    _draw_runs(ax, runs, middles.get, "o", color=colour, label=label)


def _draw_fit(ax: Axes, line: Line, colour: str, label: str = "", log: str = "xy") -> None:
    """`log` names the coordinates whose logarithms were fitted."""
    x = np.array([line.first, line.last])
    ends = (np.exp(each) if name in log else each for name, each in (("x", x), ("y", line(x))))
    ax.plot(*ends, "--", color=colour, linewidth=0.9, label=label)


def _draw_order(ax: Axes, r: float, line: Line | None, colour: str) -> str:
    """Draw any fit for the exponent r, and give the label of its points."""
    if line is None:
        return f"r = {r:g}"
    _draw_fit(ax, line, colour)
    return f"r = {r:g}: order {line.slope:.2f}"


def _sampled(measured: Measurements) -> str:
    return " (sampled)" * measured.experiment.sample.sampled


def _error_label(measured: Measurements) -> str:
    reference = "V" if measured.is_bracketed else r"V_\mathrm{best}"
    weight = "(1 + |x|^2)" if measured.experiment.problem.has_linear_terms else "|x|^2"
    return rf"max $({reference} - V_N)\,/\,{weight}${_sampled(measured)}"
