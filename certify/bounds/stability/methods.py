"""The searches that `stability` runs, in order, and the fraction of the time limit that one turn of each may take."""

from collections.abc import Callable
from functools import partial

from certify.bounds.lower.durations import worst_cycles
from certify.bounds.lower.frozen_values import frozen_growth
from certify.bounds.lower.products import products
from certify.bounds.lower.ramp_cycles import ramp_growth
from certify.bounds.lower.reduced_model import reduced_growth
from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.search.task import FEW_STATES, SEVERAL_STATES
from certify.bounds.upper.arbitrary_switching import arbitrary_growth_task, growth_as_if_arbitrary
from certify.bounds.upper.bisection import fans, own_quadratics, polynomials
from certify.bounds.upper.common_quadratic import common_growth
from certify.bounds.upper.curve.lyapunov_curves import lyapunov_curve
from certify.bounds.upper.invariant_set import invariant_set
from certify.bounds.upper.joins import joined_growth
from certify.bounds.upper.parameter_cells import growth_on_cells
from certify.bounds.upper.quadratic_growth import quadratic_growth
from certify.numerics.clock import Clock

# A motion that covers fewer radians than this in a step needs long runs, which a search among products misses.
SLOW_MOTION = 0.1


def growth_searches(task: GrowthTask, clock: Clock) -> list[tuple[GrowthSearch, float]]:
    """The searches for the two ends of a rate of growth that suit this system."""
    if not task.system.switching.parameter:
        return [(method(task), share) for method, share in _table(task, clock).items()]
    free = arbitrary_growth_task(task)
    theirs = [(growth_as_if_arbitrary(search, task, free), share) for search, share in growth_searches(free, clock)]
    return [(frozen_growth(task), 1.0), (ramp_growth(task), 0.1), (growth_on_cells(task), 0.3), *theirs]


def _table(task: GrowthTask, clock: Clock) -> dict[Callable[[GrowthTask], GrowthSearch], float]:
    graph = task.system.graph
    lower = products if graph.single_steps and not task.least_dwell else worst_cycles
    common, joined = partial(common_growth, clock=clock), partial(joined_growth, clock=clock)
    if task.is_large:
        return {lower: 0.05, common: 0.25, joined: 1.0, own_quadratics: 0.25, reduced_growth: 0.1}
    table: dict[Callable[[GrowthTask], GrowthSearch], float] = {lower: 0.03}
    # A slow motion matters only if no mode outgrows it within a few steps.
    exponents = task.system.exponents
    if task.system.switching.is_arbitrary and max(abs(exponents).min(), exponents.real.max()) < SLOW_MOTION:
        table[worst_cycles] = 0.03
    table |= {common: 0.25, own_quadratics: 0.1} if task.system.n > FEW_STATES else {}
    table |= {partial(quadratic_growth, clock=clock): 0.25, own_quadratics: 0.1}
    table |= {joined: 0.15} if task.system.n >= SEVERAL_STATES else {}
    if task.system.n == 2 and graph.drifts.any():
        table[fans] = 0.25
    elif task.system.n > 1:
        table[partial(lyapunov_curve, clock=clock)] = 0.3
    if task.least_dwell or not graph.can_mix:
        table[invariant_set] = 0.05
    return table | {polynomials: 0.05}
