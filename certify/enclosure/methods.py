"""The searches that `enclose` runs, in order, and the part of the time limit that one turn of each may take."""

import math
from collections.abc import Callable

from certify.lower.cycles import cycles
from certify.lower.mean_payoff import mean_payoff
from certify.lower.mixtures import mixtures
from certify.lower.peaks import frozen_peaks
from certify.lower.poles import poles
from certify.lower.policy_iteration import policy_iteration
from certify.lower.rollouts import rollouts
from certify.lower.value_iteration import value_iteration
from certify.lower.walks import walks
from certify.search.task import Method, Search, Task
from certify.settings import OCCUPATION
from certify.upper.closure.value import closure
from certify.upper.curve.search import curve
from certify.upper.graphs.closure import graph_closure
from certify.upper.graphs.storage import node_copies, node_curves
from certify.upper.horizons import horizons
from certify.upper.quadratic import quadratic
from certify.upper.relaxations import relaxed
from certify.upper.riccati import riccati_value
from certify.upper.step_closure import step_closure

# Whether V is finite is a question about the gain. These searches work on that, until there is an upper bound.
ON_THE_GAIN: list[Method] = [frozen_peaks, poles, mixtures, cycles, walks]

ONE_MODE: list[tuple[Method, float]] = [(riccati_value, 1.0), (frozen_peaks, 1.0), (poles, 1.0)]
RESONANT: list[tuple[Method, float]] = [
    *((value_iteration, 0.2), (quadratic, 0.5), (mixtures, 0.2), (cycles, 0.05)),
    *((policy_iteration, 0.3), (curve, 0.5), (closure, 0.1)),
]
DAMPED: list[tuple[Method, float]] = [
    *((value_iteration, 0.2), (quadratic, 0.5), (policy_iteration, 0.3), (closure, 0.5)),
    *((mixtures, 0.2), (cycles, 0.1), (curve, 0.2)),
]
ON_A_GRAPH: list[tuple[Method, float]] = [
    *((walks, 0.02), (rollouts, 0.1), (node_copies, 0.1), (graph_closure, 0.03)),
    *((relaxed(quadratic), 0.2), (relaxed(curve), 0.3), (node_curves, 0.3)),
]
LINEAR_TERMS: list[tuple[Method, float]] = [
    *((frozen_peaks, 1.0), (poles, 1.0), (mean_payoff, 0.1), (value_iteration, 0.2), (horizons, 1.0)),
    *((policy_iteration, 0.2), (closure, 0.5), (mixtures, 0.2), (cycles, 0.1)),
]


def value_searches(task: Task, gain_task: Callable[[], Task], known: Search) -> list[tuple[Search, float]]:
    """The searches for bounds on V that suit this system. `gain_task` is called only if it is needed.

    `known` offers a storage function from an earlier run. It comes when there is a lower bound to compare it with.
    """
    table = _table(task)
    searches = [
        (_until_bounded(method, task, gain_task) if method in ON_THE_GAIN else method(task), share)
        for method, share in table
    ]
    place = next((k for k, (method, _) in enumerate(table) if method in (quadratic, rollouts)), len(table))
    searches.insert(place + 1, (known, 1.0))
    return searches


def _table(task: Task) -> list[tuple[Method, float]]:
    if task.instance.has_linear_terms and task.on_graph:
        return [*LINEAR_TERMS[:3], (step_closure, 0.3), (walks, 0.05)]
    if task.instance.has_linear_terms:
        return [row for row in LINEAR_TERMS if row[0] is not policy_iteration or task.points is not None]
    if task.is_one_large_mode:
        return ONE_MODE
    if task.on_graph:
        return [*ONE_MODE, *[(step_closure, 0.3)] * (task.instance.mode_count == 1), *ON_A_GRAPH]
    resonant = task.resonates and task.system.n > 2
    first, *rest = RESONANT if resonant else DAMPED
    if not resonant and task.points is None:  # The closure's own strategies are as good.
        rest = [row for row in rest if row[0] is not policy_iteration]
    if resonant and task.points is not None and task.system.n > OCCUPATION.most_states:
        rest = [row for row in rest if row[0] is not closure]
    return [*ONE_MODE, first, (horizons, 1.0), *rest] if task.instance.mode_count == 1 else [(poles, 1.0), first, *rest]


def _until_bounded(method: Method, task: Task, gain_task: Callable[[], Task]) -> Search:
    if task.best.gap < math.inf or gain_task().instance.n == 0:
        return None
    search = method(gain_task())
    reply: bool = None  # type: ignore[assignment]
    while task.best.gap == math.inf:
        try:
            item = search.send(reply)
        except StopIteration:
            break
        reply = yield item
    return None
