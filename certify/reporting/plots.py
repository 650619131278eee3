"""Plots of results. Each draws on the axes given, or on new ones with no window, and returns them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.errors import InputError
from certify.maxplus.solve.result import Solution
from certify.maxplus.study.traces import NEGLIGIBLE, SamplePoints, shortfall
from certify.numerics.riccati.response import Response
from certify.problem.system import Array, Complex
from certify.problem.time_base import TimeBase
from certify.quadratics.prune import Pruning
from certify.quadratics.value import ValueFunction
from certify.reporting.canvas import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    RED,
    draw_bracket,
    finish,
    name_label,
    new_axes,
    state_label,
)
from certify.reporting.levels import Plane, invariant_set, level_sets
from certify.runs.labels import mode_names

__all__ = ["band", "error_history", "excess", "frequency_responses", "invariant_set", "level_sets", "matrix_count"]

# The points along a curve.
SAMPLES = 120
# A band from the theorems with a relative width above this would flatten everything else.
TOO_WIDE = 0.5
QUADRATIC: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "label": "one quadratic"}
THEOREMS: dict[str, Any] = {"color": RED, "label": "theorems' bound"}
# At most this many dropped quadratics are drawn.
MOST_DROPPED = 300

# The evenly spaced frequencies of a frequency response, on a logarithmic axis.
FREQUENCIES = 240
# They reach this factor beyond the slowest and the fastest pole.
BEYOND = 10.0
# A pole that is slower than the fastest by more than this factor does not widen the axis.
WIDEST = 1e8
# This many of the least damped poles get further frequencies, so that no peak is missed.
RESONANCES = 30
# Those lie at these multiples of a resonance's half-width from its centre.
AROUND = (-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2)
# The view reaches at most this factor under the highest response.
DEPTH = 1e3
# It reaches this factor above all that is drawn.
HEADROOM = 1.6
# With more modes than this, the responses have one colour and no names.
MOST_NAMED_MODES = 5
# At most this many modes are drawn.
MOST_MODES = 40


def band(enclosure: Enclosure, ax: Axes | None = None, *, solution: Solution | None = None) -> Axes:
    """The enclosure around a circle in x₁ and x₂, with the single quadratic and a `solution`'s bounds."""
    ax = ax or new_axes()
    along, points, lower = _path(enclosure, ax)
    if solution and solution.budget and solution.budget.total < TOO_WIDE:
        iterate = solution.lower(points)
        ax.fill_between(along, iterate, (1 + solution.budget.total) * iterate, alpha=0.16, linewidth=0, **THEOREMS)
    if enclosure.quadratic is not None:
        ax.plot(along, np.vecdot(points, points @ enclosure.quadratic) / 2, **QUADRATIC)
    if enclosure.upper:
        upper = enclosure.upper(points)
        ax.fill_between(along, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(along, upper, color=BLUE, linewidth=0.9)
    ax.plot(along, lower, color=BLUE, label="enclosure" if enclosure.upper else "lower bound")
    return finish(ax, ax.get_xlabel(), "V(x)")


def excess(enclosure: Enclosure, ax: Axes | None = None, *, solution: Solution | None = None) -> Axes:
    """How far each upper bound lies above the enclosure's lower bound, along the path of `band`."""
    ax = ax or new_axes()
    along, points, lower = _path(enclosure, ax)
    lower = np.where(lower > NEGLIGIBLE * lower.max(), lower, np.nan)
    if enclosure.upper:
        ax.plot(along, enclosure.upper(points) / lower - 1, color=BLUE, label="enclosure")
    if enclosure.quadratic is not None:
        ax.plot(along, np.vecdot(points, points @ enclosure.quadratic) / 2 / lower - 1, **QUADRATIC)
    if solution and solution.budget:
        ax.plot(along, (1 + solution.budget.total) * solution.lower(points) / lower - 1, **THEOREMS)
    if has_relative_gap(enclosure) and not enclosure.points:
        ax.plot(along[[0, -1]], np.full(2, enclosure.gap), ":", color=INK, linewidth=0.9, label="proved gap")
    return finish(ax, ax.get_xlabel(), "upper bound / lower bound − 1", log="y")


def error_history(
    solution: Solution,
    ax: Axes | None = None,
    *,
    iterates: Mapping[int, Array] | None = None,
    enclosure: Enclosure | None = None,
) -> Axes:
    """The theorems' bound against the iteration.

    With `iterates`, the matrices by step that `solve` hands to `observe`, also the error that is measured
    against an `enclosure`, or else the residual ``|H|∞``.
    """
    _require_solution(solution)
    ax, quantity = ax or new_axes(), "relative error"
    if solution.budget:
        steps = np.unique(np.linspace(0, solution.steps, SAMPLES, dtype=int)).tolist()
        budgets = [solution.budget.after(step) for step in steps]
        ax.plot(steps, [budget.total for budget in budgets], **THEOREMS)
        ax.plot(steps, [budget.horizon for budget in budgets], ":", color=RED, linewidth=0.9, label="its horizon part")
    if iterates:
        steps, sample = sorted(iterates), SamplePoints.of(solution.problem, seed=0)
        functions = [ValueFunction(solution.problem, iterates[step]) for step in steps]
        sampled = " (sampled)" * sample.sampled
        if enclosure and enclosure.lower and enclosure.upper and has_relative_gap(enclosure):
            points = sample.points * Plane(enclosure.lower).units
            values = np.array([function(points) for function in functions])
            low, high = (shortfall(values, V, V) for V in (enclosure.lower(points), enclosure.upper(points)))
            draw_bracket(ax, steps, low, high, f"measured{sampled}")
        else:
            ax.plot(steps, [*map(sample.residual, functions)], color=GREEN, label=rf"residual $|H|_\infty${sampled}")
            quantity = "relative error, or residual" if solution.budget else "residual"
    return finish(ax, "iteration N", quantity, log="y")


def matrix_count(solution: Solution, ax: Axes | None = None) -> Axes:
    """The matrices that each step made and kept."""
    _require_solution(solution)
    ax, history = ax or new_axes(), solution.history
    ax.plot(history.step, history.candidates, color=MUTED, linewidth=0.9, label="before pruning")
    ax.plot(history.step, history.kept, color=BLUE, label="kept")
    ax.set_ylim(0, 1.08 * history.candidates.max(initial=1))
    ax.locator_params(integer=True)
    return finish(ax, "iteration N", "matrices")


def has_relative_gap(enclosure: Enclosure | None) -> bool:
    """Whether an error relative to V makes sense, which it does not where only the lower bound vanishes."""
    return bool(enclosure and enclosure.gap and not (enclosure.absolute_gap or enclosure.constant_gap))


def _require_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise InputError("this plot needs a result of solve.")


def _path(enclosure: Enclosure, ax: Axes) -> tuple[Array, Array, Array]:
    """The abscissae, states and lower bounds on a circle, of which an even V needs half, or if n = 1 on an interval."""
    if not isinstance(enclosure, Enclosure) or enclosure.lower is None:
        raise InputError("this plot needs a result of enclose in which V is not unbounded.")
    plane, n = Plane(enclosure.lower), enclosure.problem.n
    if n == 1:
        points = plane.points(np.linspace(-2, 2, SAMPLES))
        along = points.ravel()
        ax.set_xlabel(state_label(enclosure.problem, 0))
    else:
        angles, points = plane.arc(2 * np.pi if enclosure.problem.has_linear_terms else np.pi)
        along = np.degrees(angles)
        x, y = ("" if unit == 1 else f"{unit:g} " for unit in plane.units[:2])
        circle = ", ".join([f"{x}cos θ", f"{y}sin θ", "0", "…"][:n])
        ax.set(xlabel=f"θ in degrees, at x = ({circle})", xticks=np.linspace(0, along[-1], 7))
    ax.set_xlim(along[0], along[-1])
    return along, points, enclosure.lower(points)


def frequency_responses(gain: Gain, ax: Axes | None = None) -> Axes:
    """The largest singular value of each mode's response. A mode that is unstable or cannot last is dashed."""
    if not isinstance(gain, Gain):
        raise InputError("frequency_responses needs a result of gain.")
    ax, problem = ax or new_axes(), gain.problem
    system, step = problem.system(math.inf), problem.switching.time.tick
    modes = np.unique(np.linspace(0, problem.mode_count - 1, MOST_MODES).round().astype(int))
    responses = {m: Response(system.only(m[None])) for m in modes}
    grid = _grid(np.concatenate([response.poles for response in responses.values()]), system.time)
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


def _grid(poles: Complex, time: TimeBase) -> Array:
    sizes = np.abs(poles)
    sizes = sizes[sizes > sizes.max() / WIDEST] if sizes.any() else np.ones(1)
    top = time.top_frequency(BEYOND * sizes.max())
    return np.geomspace(min(sizes.min(), top) / BEYOND, top, FREQUENCIES)


def _resonances(poles: Complex) -> Array:
    poles = poles[poles.imag > 0]
    poles = poles[np.argsort(np.abs(poles.real / poles))[:RESONANCES]]
    return poles.imag + np.outer(AROUND, np.where(poles.real == 0, 1e-3 * poles.imag, poles.real))


def kept_and_dropped(result: Pruning, ax: Axes) -> Axes:
    """The quadratics that were kept and dropped, around half a circle in the first two coordinates."""
    angles, P = np.linspace(0, np.pi, 181), result.matrices[:, :2, :2]
    x = np.array([np.cos(angles), np.sin(angles)])[: P.shape[-1]]
    values = (x * (P @ x)).sum(axis=1).T / 2
    dropped = np.setdiff1d(range(len(P)), result.kept)[:MOST_DROPPED]
    for name, indices, colour, width in (("dropped", dropped, MUTED, 0.4), ("kept", result.kept, BLUE, 1.0)):
        for line in ax.plot(np.degrees(angles), values[:, indices], color=colour, linewidth=width)[:1]:
            line.set_label(name)
    ax.margins(x=0)
    return finish(ax, "θ in degrees, at x = (cos θ, sin θ, 0, …)", "½ x'Px")
