"""The searches that `enclose` runs, in order, and the fraction of the time limit that one turn of each may take."""

import math
from collections.abc import Callable
from dataclasses import replace

from certify.bounds.lower.frozen_modes import frozen_peaks, poles
from certify.bounds.lower.held_modes import held_modes
from certify.bounds.lower.mean_payoff import mean_payoff
from certify.bounds.lower.mixtures import mixtures
from certify.bounds.lower.policy_iteration import policy_iteration
from certify.bounds.lower.rollouts import rollouts
from certify.bounds.lower.value_iteration import value_iteration
from certify.bounds.lower.worst_cycle import cycles
from certify.bounds.search.task import FEW_STATES, SEVERAL_STATES, Attained, Method, Search, Shares, Task
from certify.bounds.upper.closure.discrete_time import step_closure
from certify.bounds.upper.closure.stages import closure
from certify.bounds.upper.common_quadratic import common_value
from certify.bounds.upper.curve.storage_curves import curve
from certify.bounds.upper.horizons import horizons
from certify.bounds.upper.joins import joined_value
from certify.bounds.upper.node_splitting import split_nodes
from certify.bounds.upper.path_complete import path_complete
from certify.bounds.upper.polytope import polytope
from certify.bounds.upper.quadratic import quadratic
from certify.bounds.upper.relaxations import relaxed
from certify.bounds.upper.riccati import costless, riccati_value
from certify.bounds.upper.time_varying import time_varying
from certify.runs.certificate import GainCertificate, Payoffs

# At named states of a resonant system, no closure is tried above this many states: one round can take many seconds.
MOST_STATES = 8
# Up to this many states a quadratic that varies with time takes seconds, and comes before the closed curve.
ARCS_FIRST = 12
# With linear terms each search keeps the flows over dozens of durations, which fit in memory up to this many states.
MOST_WITH_LINEAR_TERMS = 200

# Whether V is finite is a question about the gain. These searches work on that, until there is an upper bound.
ON_THE_GAIN: list[Method] = [frozen_peaks, poles, mixtures, cycles]

ONE_MODE: Shares = {riccati_value: 1.0, frozen_peaks: 1.0, poles: 1.0}
DAMPED: Shares = {quadratic: 0.5, policy_iteration: 0.3, closure: 0.5, mixtures: 0.2, cycles: 0.1, curve: 0.2}
RESONANT: Shares = {quadratic: 0.5, mixtures: 0.2, cycles: 0.05, policy_iteration: 0.3, curve: 0.5, closure: 0.1}
ON_A_GRAPH: Shares = {
    cycles: 0.02,
    rollouts: 0.1,
    quadratic: 0.5,
    split_nodes: 0.1,
    path_complete: 0.1,
    step_closure: 0.03,
    relaxed(curve): 0.3,
}
# These cost n³ for each matrix. Each ends at once on a system that it does not suit.
CUBIC: Shares = {polytope: 0.3, joined_value: 0.3, common_value: 0.3}
LARGE: Shares = dict.fromkeys([held_modes, *CUBIC, frozen_peaks, poles], 1.0)
# These do not apply in discrete time.
CONTINUOUS_TIME_ONLY = (polytope,)
LINEAR_TERMS: Shares = {frozen_peaks: 1.0, poles: 1.0, mean_payoff: 0.1}


def value_searches(
    task: Task, gain_task: Callable[[], Task], zero: Payoffs, known: GainCertificate
) -> list[tuple[Search, float]]:
    """The searches for bounds on V that suit this system. `gain_task` is called only if it is needed.

    What is `known` of the gain comes first, but its storage function once there is a lower bound to compare it with.
    """
    searches, storage = [(costless(task, zero), 1.0), (_witness(known), 1.0)], _storage(task, known)
    unsuited = CONTINUOUS_TIME_ONLY if task.instance.discrete else ()
    for method, share in _without(_table(task), *unsuited).items():
        searches += [(_until_bounded(method, task, gain_task) if method in ON_THE_GAIN else method(task), share)]
        searches += [(storage, 1.0)] * (method in (quadratic, rollouts) or (method is held_modes and task.is_large))
    return searches


def _table(task: Task) -> Shares:
    named, is_one_mode = task.points is not None, task.instance.mode_count == 1
    if task.instance.has_linear_terms and task.instance.n > MOST_WITH_LINEAR_TERMS:
        return {frozen_peaks: 1.0, poles: 1.0}
    if task.instance.has_linear_terms and task.on_graph:
        return LINEAR_TERMS | {step_closure: 0.3, cycles: 0.05}
    if task.instance.has_linear_terms:
        table = LINEAR_TERMS | {value_iteration: 0.2, horizons: 1.0} | DAMPED
        return _without(table, quadratic, curve, None if named else policy_iteration)
    if task.is_one_large_mode:
        return ONE_MODE
    if task.is_large:
        return LARGE
    cubic = CUBIC if task.instance.n >= SEVERAL_STATES else {}
    start = {held_modes: 0.3} | CUBIC if task.instance.n > FEW_STATES and not is_one_mode else {}
    if task.on_graph:
        # At named states the usual LMI needs no lower bound, and it guides the search for one.
        early: Shares = {step_closure: 0.03} if is_one_mode else {quadratic: 0.5} if named else {}
        return start | ONE_MODE | early | _after(quadratic, cubic, ON_A_GRAPH)
    first = ONE_MODE | {value_iteration: 0.2, horizons: 1.0} if is_one_mode else {poles: 1.0, value_iteration: 0.2}
    n = task.instance.n if start else task.system.n  # Balancing many states can wait for a search that needs it.
    if task.resonates and n > 2:
        rest, leader = _without(RESONANT, closure if named and n > MOST_STATES else None), quadratic
    else:
        # The closure's own strategies are as good as policy iteration's, and it narrows a gap faster than a polytope.
        rest, leader = _without(DAMPED, None if named else policy_iteration), closure
    table = _after(leader, cubic, rest)
    if named:  # Of a damped system, the closure is quick and bounds V at every state.
        before = closure if leader is closure else policy_iteration if n <= ARCS_FIRST else curve
        table = _after(before, {time_varying: 0.4}, table)
    return start | first | table


def _after(method: Method, more: Shares, table: Shares) -> Shares:
    """The table with `more` methods after one of its own."""
    return dict(list(table.items())[: list(table).index(method) + 1]) | more | table


def _without(table: Shares, *methods: Method | None) -> Shares:
    return {method: share for method, share in table.items() if method not in methods}


def _witness(known: GainCertificate) -> Search:
    yield Attained(known.lower, known.witness) if known.witness else None
    return None


def _storage(task: Task, known: GainCertificate) -> Search:
    """A storage function at a lower γ is one at ours."""
    if known.storage and known.upper <= (task.gamma or 0.0) and not known.minimal and known.storage.basis is None:
        yield replace(known.storage, gain=None)
    return None


def _until_bounded(method: Method, task: Task, gain_task: Callable[[], Task]) -> Search:
    if task.best.gap < math.inf or gain_task().instance.n == 0:
        return None
    search = method(gain_task())
    reply: bool | None = None
    while task.best.gap == math.inf:
        try:
            item = next(search) if reply is None else search.send(reply)
        except StopIteration:
            break
        reply = yield item
    return None
