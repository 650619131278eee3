"""Plots in the plane of the first two states: level sets of a bound on V, and of a Lyapunov function."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from certify.bounds.stability.result import Stability
from certify.errors import InputError
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.quadratics.value import ValueFunction
from certify.reporting.canvas import COLOURS, INK, draw_modes, finish, mode_shades, name_label, new_axes, state_label
from certify.runs.labels import mode_names
from certify.simulation.saved import load_result
from certify.simulation.simulate import play

# States are shown in units of one if V is within this factor of one there, for every state.
ORDINARY = 12.0
# Rays are spread by the shape of V, as if it were at most this much flatter in one direction than another.
FLATTEST = 1e-9
# The level sets that are drawn, with the style of each line.
LEVELS = {0.1: ":", 0.4: "--", 1.0: "-"}
# The view is this much wider than the outer level set.
MARGIN = 1.15
# A level set that is this many times longer than wide counts as open.
OPEN = 1e3
# An open one is cut off at this multiple of its width.
CUT_OFF = 4.0
# The rays along which a level set is found.
RAYS = 361
# A function that depends on a parameter is drawn at this many of its values.
SHOWN_VALUES = 3
# The points along each side of a grid.
GRID_SIDE = 141
# The most points of the worst motion that are drawn.
MOST_POINTS = 600


@dataclass(frozen=True, eq=False)
class Plane:
    """What the plots show of V's states. `units` holds a round size for each, at which V is of order one."""

    function: ValueFunction

    @property
    def units(self) -> Array:
        sizes = np.abs(self.function.matrices.diagonal(axis1=1, axis2=2)).max(axis=0)[: self.function.problem.n] / 2
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        ordinary = np.abs(np.log(sizes)).max() < math.log(ORDINARY)
        return np.array([1.0 if ordinary else float(f"{size**-0.5:.0e}") for size in sizes])

    def points(self, *coordinates: Array) -> Array:
        """The states with these first coordinates, in `units`, on the last axis."""
        return np.asarray(np.stack(coordinates, axis=-1) @ np.diag(self.units)[: len(coordinates)])

    def arc(self, end: float) -> tuple[Array, Array]:
        """Angles from 0 to π or 2π and their states: some evenly spread, and some that resolve a thin level set."""
        even, units = np.linspace(0, end, RAYS), self.units[:2]
        values, vectors = np.linalg.eigh(self.function.matrices[:, :2, :2].mean(axis=0) * np.outer(units, units))
        values = np.abs(values) / (np.abs(values).max() or 1.0)
        x, y = vectors / np.sqrt(values.clip(min=FLATTEST)) @ [np.cos(even), np.sin(even)]
        angles = np.union1d(even, np.arctan2(y, x) % end)
        return angles, self.points(np.cos(angles), np.sin(angles))


def level_sets(function: ValueFunction, ax: Axes | None = None) -> Axes:
    """Level sets and mode regions in the plane of x₁ and x₂, other states at 0. For one state, the graph.

    `function` is the `lower` or `upper` of a result.
    """
    if not isinstance(function, ValueFunction):
        raise InputError("level_sets needs a value function: the lower or the upper of a result.")
    ax, problem, plane, side = ax or new_axes(), function.problem, Plane(function), np.linspace(-2, 2, GRID_SIDE)
    ax.grid(visible=False)
    if problem.n == 1:
        x = plane.points(side).ravel()
        draw_modes(ax, problem, x, function.mode(x))
        ax.plot(x, function(x), color=INK)
        ax.margins(x=0)
        return finish(ax, state_label(problem, 0), "V(x)")
    if problem.has_linear_terms:
        _draw_grid(ax, function, plane.points(*np.meshgrid(side, side)))
    else:
        _draw_cones(ax, function, plane)
    return _in_plane(ax, problem)


def _draw_cones(ax: Axes, function: ValueFunction, plane: Plane) -> None:
    """V is homogeneous, so one value on each ray gives every level set, and a mode's region is a cone."""
    points, units = plane.arc(math.tau)[1], plane.units[:2]
    rays, values, modes = points[:, :2], function(points), function.mode(points)
    top = values.max() if values.max() > 0 else 1.0
    edge = rays / np.sqrt(values.clip(min=top / OPEN**2))[:, None]
    reach = MARGIN * (np.abs(edge / units).max() if values.min() > top / OPEN**2 else CUT_OFF / np.sqrt(top))
    for level, dashes in LEVELS.items():
        ax.plot(*np.sqrt(level) * edge.T, dashes, color=INK, linewidth=1.1, label=f"V = {level:g}")
    for mode, shade in mode_shades(function.problem, modes).items():
        # Each ray is given twice, to end one sector and to begin the next.
        ax.fill(*4 * reach * np.repeat(rays, 2, axis=0).T * np.roll(np.repeat(modes == mode, 2), 1), **shade)
    width, height = reach * units
    ax.set(xlim=(-width, width), ylim=(-height, height))


def _draw_grid(ax: Axes, function: ValueFunction, points: Array) -> None:
    x, y, values, modes = points[..., 0], points[..., 1], function(points), function.mode(points)
    for mode, shade in mode_shades(function.problem, modes).items():
        ax.contourf(x, y, modes == mode, levels=[0.3, 1.5], colors=[shade["color"]])
        ax.fill([], [], **shade)  # Contours have no entry in a legend.
    if np.ptp(values) > 0:
        ax.contour(x, y, values, levels=6, colors=INK, linewidths=1.1).clabel(fontsize=8)


def invariant_set(stability: Stability, ax: Axes | None = None) -> Axes:
    """The unit ball of the Lyapunov function in the plane of the first two states, one for each node of a graph.

    With two states and one ball, the worst motion is drawn too, discounted at the proved rate.
    """
    if not isinstance(stability, Stability) or stability.problem.n < 2:
        raise InputError("invariant_set needs a result of stability with at least two states.")
    ax, problem = ax or new_axes(), stability.problem
    angles, plane = np.linspace(0, math.tau, 2 * RAYS), np.eye(problem.n)[:2]
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) / stability.norm(plane)
    edges, nodes = [], list(range(len(COLOURS)))
    if (knots := getattr(stability._function, "knots", None)) is not None:
        nodes = np.unique(np.searchsorted(knots, np.linspace(knots[0], knots[-1], SHOWN_VALUES))).tolist()
    with suppress(InputError):  # There are no more nodes.
        for node in nodes:
            edges.append(rays / stability.norm(rays @ plane, node)[:, None])
    scale = 1 / np.linalg.norm(edges, axis=-1).min(axis=0).max()
    for node, edge in enumerate(edges):
        label = name_label(mode_names(problem)[node]) if problem.graph.nodes_are_modes else f"node {node + 1}"
        label = label if knots is None else f"$p = {knots[nodes[node]]:.3g}$"
        ax.fill(*scale * edge.T, color=COLOURS[node], alpha=0.1, linewidth=0)
        ax.plot(*scale * edge.T, color=COLOURS[node], label=label if len(edges) > 1 else "invariant set")
    if problem.n == 2 and len(edges) == 1 and stability.cycle and stability.upper and not stability.least_dwell:
        run = play(load_result(stability), None, None, MOST_POINTS)
        time, states = run.time[:MOST_POINTS], run.states[:MOST_POINTS]
        base = problem.switching.time
        discounts = np.exp(-base.exponent(stability.upper) * time / base.tick)
        path = scale * states.T * discounts / stability.norm(states[0])
        ax.plot(*path, "." if base.discrete else "-", color=INK, linewidth=0.7, label="worst motion")
    return _in_plane(ax, problem)


def _in_plane(ax: Axes, problem: Problem) -> Axes:
    ax.locator_params(nbins=5)
    return finish(ax, state_label(problem, 0), state_label(problem, 1))
