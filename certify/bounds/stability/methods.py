"""The searches that `stability` runs, in order, and the part of the time limit that one turn of each may take."""

from collections.abc import Callable

from certify.bounds.lower.durations import worst_cycles
from certify.bounds.lower.products import products
from certify.bounds.search.growth import GrowthTask
from certify.bounds.search.task import Search
from certify.bounds.upper.invariant_set import invariant_set
from certify.bounds.upper.levels import fans, polynomials, quadratics


def growth_searches(task: GrowthTask) -> list[tuple[Search, float]]:
    """The searches for the two ends of a rate of growth that suit this system."""
    return [(method(task), share) for method, share in _table(task).items()]


def _table(task: GrowthTask) -> dict[Callable[[GrowthTask], Search], float]:
    system = task.system
    table = {products if system.dt else worst_cycles: 0.03, quadratics: 0.25}
    if system.n == 2 and not system.dt:
        table[fans] = 0.25
    if system.dt or system.dwell or task.least_dwell:
        table[invariant_set] = 0.05
    return table | {polynomials: 0.05}
