"""The searches that `stability` runs, in order, and the part of the time limit that one turn of each may take."""

from collections.abc import Callable

from certify.bounds.lower.durations import worst_cycles
from certify.bounds.lower.products import products
from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.upper.invariant_set import invariant_set
from certify.bounds.upper.levels import fans, polynomials, quadratics


def growth_searches(task: GrowthTask) -> list[tuple[GrowthSearch, float]]:
    """The searches for the two ends of a rate of growth that suit this system."""
    return [(method(task), share) for method, share in _table(task).items()]


def _table(task: GrowthTask) -> dict[Callable[[GrowthTask], GrowthSearch], float]:
    graph = task.system.graph
    table = {products if graph.single_steps and not task.least_dwell else worst_cycles: 0.03, quadratics: 0.25}
    if task.system.n == 2 and graph.drifts.any():
        table[fans] = 0.25
    if task.least_dwell or not graph.can_mix:
        table[invariant_set] = 0.05
    return table | {polynomials: 0.05}
