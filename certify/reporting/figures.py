"""The figures of each kind of result, with their captions. A report shows them, and so does ``plot()``."""

from collections.abc import Iterator, Mapping
from functools import partial, singledispatch

import numpy as np

import certify.reporting.plots as plots
from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.stability.result import Stability
from certify.maxplus.solve.result import Solution
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.quadratics.value import ValueFunction
from certify.reporting.document import Figure
from certify.reporting.levels import Plane
from certify.reporting.parameter_plots import frozen_figures
from certify.reporting.signals import worst_case
from certify.runs.certificate import ForcedWitness
from certify.runs.labels import state_names, vector_text
from certify.simulation.replay import SLOWED_ANGLE
from certify.simulation.saved import SavedResult


@singledispatch
def figures_of(result: object) -> list[Figure]:
    """What there is to draw. A result that is made above this layer registers its own figures."""
    return []


@figures_of.register
def _gain(gain: Gain) -> list[Figure]:
    problem, witness = gain.problem, gain._proof.witness
    caption = "The response of each mode on its own to a sinusoid (its largest singular value)."
    if problem.switching.parameter:
        caption = caption.replace("each mode on its own", "each row of the table")
    elif problem.mode_count > 1:
        caption += " A lower end above the peaks is the work of switching."
    if (problem.system(np.inf).growth_rates >= 0).any() or len(problem.graph.lasting_modes) < problem.mode_count:
        caption += " A dashed mode is unstable or cannot last, and bounds nothing."
    played, speed = "The worst case, which proves the lower end.", np.abs(problem.system(np.inf).poles).max()
    durations = witness.cycle.durations if isinstance(witness, ForcedWitness) else None
    if (
        durations is not None
        and not problem.parameter
        and len(durations) > 1
        and durations.sum() * speed < SLOWED_ANGLE
    ):
        played += " Its switching is very fast, and may be slowed down here."
    responses = Figure("responses", caption, partial(plots.frequency_responses, gain))
    return [*_frozen(gain), responses, *worst_case(gain, "worst", played, "disturbances", "outputs")]


def _frozen(result: Gain | Stability) -> list[Figure]:
    if not result.problem.switching.parameter:
        return []
    caption = (
        f"The {'gain' if isinstance(result, Gain) else 'exponent'} of the interpolated system with the parameter "
        "frozen at each p, in floating point. A lower end above this curve is the work of the parameter's motion."
    )
    caption += " The curve has a break wherever the frozen system is not stable." * (result.lower == np.inf)
    return [Figure("frozen", caption, partial(frozen_figures, result))]


@figures_of.register
def _stability(stability: Stability) -> list[Figure]:
    figures, problem = [*_frozen(stability), *worst_case(stability, "cycle", "The worst cycle.")], stability.problem
    if stability.count and problem.n > 1:
        caption = f"The level set of the Lyapunov function{_slice(problem)}."
        if problem.switching.parameter:
            caption += " It may change with the parameter."
        elif stability.least_dwell or not problem.switching.is_arbitrary:
            caption += " There may be one for each node or mode, and the proof passes from one to the next."
        else:
            caption += " No motion that is discounted at the proved rate leaves it."
        figures.append(Figure("invariant", caption, partial(plots.invariant_set, stability)))
    return figures


@figures_of.register
def enclosure_figures(enclosure: Enclosure, solution: Solution | None = None) -> list[Figure]:
    """The bounds on V, beside those of `solution`, and what they imply."""
    problem = enclosure.problem
    if enclosure.lower is None:
        return _unbounded(enclosure)
    circle = "a circle" if problem.has_linear_terms else "half a circle"
    where = "against the state" if problem.n == 1 else f"around {circle} of states{_slice(problem)}"
    caption = f"The bounds on V {where}. A tight enclosure is thinner than its line."
    figures = [Figure("band", caption, partial(plots.band, enclosure, solution=solution))]
    if enclosure.gap:
        caption = "How far each upper bound lies above the proved lower bound, at the same states."
        figures.append(Figure("excess", caption, partial(plots.excess, enclosure, solution=solution)))
    x0 = np.array(enclosure.points[0].x) if enclosure.points else Plane(enclosure.lower).units
    return figures + _function(enclosure.lower) + _from_state(enclosure, x0)


@figures_of.register
def _solution(solution: Solution) -> list[Figure]:
    return [*solution_figures(solution, {}, None)]


def solution_figures(
    solution: Solution, iterates: Mapping[int, Array], enclosure: Enclosure | None
) -> Iterator[Figure]:
    """The error and the number of matrices against the iteration. With no enclosure, also what V_N implies."""
    caption = "The theorems' bound on the relative error after each step." if solution.budget and solution.steps else ""
    if iterates and plots.has_relative_gap(enclosure):
        caption += " The measured error, the largest seen, is bracketed by the enclosure."
    elif iterates:
        caption += " The residual is the largest Hamiltonian seen, in size, with each state between −2 and 2."
    if caption:
        draw = partial(plots.error_history, solution, iterates=iterates, enclosure=enclosure)
        yield Figure("error", caption.strip(), draw)
    if len(solution.history):
        yield Figure("count", "The number of matrices at each step.", partial(plots.matrix_count, solution))
    if enclosure is None:
        yield from _level_sets(solution.lower, "iterate")  # It need not be a proved bound.
        yield from _unbounded(solution) if solution.unbounded else _from_state(solution, Plane(solution.lower).units)


@figures_of.register
def _function(function: ValueFunction) -> list[Figure]:
    return _level_sets(function, f"{function.side or 'given'} bound")


def _level_sets(function: ValueFunction, name: str) -> list[Figure]:
    problem = function.problem
    caption = f"{'The graph' if problem.n == 1 else 'Level sets'} of the {name}{_slice(problem)}."
    if problem.mode_count > 1:
        caption += " The colour gives the worst mode there."
    return [Figure("levels", caption, partial(plots.level_sets, function))]


@figures_of.register
def _saved(saved: SavedResult) -> list[Figure]:
    return figures_of(saved.lower or saved.upper)


def _unbounded(result: Enclosure | Solution) -> list[Figure]:
    return worst_case(result, "witness", "The run whose payoff has no limit.", "disturbances", "states", "payoff")


def _from_state(result: Enclosure | Solution, x0: Array) -> list[Figure]:
    caption = f"How the worst case begins from the state ({vector_text(x0)})."
    return worst_case(result, "states", caption, "disturbances", "states", x0=x0)


def _slice(problem: Problem) -> str:
    return (
        ", in the plane of {} and {} with the other states at 0".format(*state_names(problem)) if problem.n > 2 else ""
    )
