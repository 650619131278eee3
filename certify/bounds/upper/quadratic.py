"""The usual LMI: one quadratic at each node of the switching graph, with the least gain or the least bound on V.

`numerics/lmi/usual_lmi.py` states the inequalities and solves them by an interior-point method. This search chooses the
coordinates and the objective. A proof needs a margin that outlasts rounding, and a margin costs gain. So the solver's
path gives a sequence of candidates, the tightest first, and the checker picks the first that holds.

Where the graph's LMI is too large or fails, one common quadratic for arbitrary switching is tried in its place.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from certify.bounds.search.sample_points import leaders, samples_at
from certify.bounds.search.task import Finding, Obstacle, Search, Task, Turn
from certify.numerics.lmi.block_cholesky import TooDense
from certify.numerics.lmi.usual_lmi import NodeMatrices, gain_path, plan_of, value_path
from certify.numerics.riccati.scaling import balanced, is_well_definite
from certify.problem.system import Array, System, symmetric
from certify.runs.certificate import Proofs, StorageFunction, storage_on

# A candidate exceeds the optimum by about one of these fractions.
EXCESSES = 10.0 ** np.arange(-7, 1)
# The solution at this excess shows the sizes of the entries of all the others.
ROUGH_EXCESS = 1e-2
# With a dwell time, the LMI is solved again at a γ that is this fraction above the last estimate of the gain.
DWELL_EXCESS = 1e-5
# It is solved again at most this often.
MOST_SOLUTIONS = 8
# A mode has dual weight if that is at least this fraction of the largest.
LEAST_WEIGHT = 1e-2
# The fraction of the time left that one LMI may take.
TIME_SHARE = 0.7
# A solution takes about this many steps of the interior-point method.
STEPS = 25
# A graph's LMI is slow if those steps take this fraction of the time limit. A common quadratic then comes first.
SLOW_SHARE = 0.1
# Up to this many named states also get an LMI each.
MOST_OWN_STATES = 8
# The LMI for all named states together looks at no more than this many of them.
MOST_STATES = 64
# The inequalities that state the objective hold at most this many numbers, over all the nodes.
OBJECTIVE_NUMBERS = 1e6


def quadratic(task: Task) -> Search:
    """The quadratics with the least gain, or at a given γ those that are nearest to the lower bound."""
    while task.gamma is not None and task.points is None and task.on_graph and _lower(task) is None:
        yield Turn.IDLE
    system, best = task.system, task.best
    if task.gamma is None:
        if best.frozen_gain is None and system.graph.lasting_modes:
            return None
    elif task.points is None and (_lower(task) is None or (best.gap < math.inf and not task.on_graph)):
        return None
    seconds = solution_seconds(system)
    if system.switching.is_arbitrary:
        yield from _offers(task, system, "one common quadratic")
        return Obstacle.SIZE if seconds > TIME_SHARE * task.clock.limit else None
    common, is_slow = replace(system, switching=system.switching.arbitrary()), seconds > SLOW_SHARE * task.clock.limit
    may_be_common = system.growth_rates.max() < 0
    if is_slow and may_be_common:
        yield from _offers(task, common, "one common quadratic")
    if seconds > TIME_SHARE * task.clock.left:
        return Obstacle.SIZE
    if not (yield from _offers(task, system, "the usual LMI")) and may_be_common and not is_slow:
        yield from _offers(task, common, "one common quadratic")
    return None


def solution_seconds(system: System) -> float:
    """About how long one solution of the usual LMI takes. It is infinite if that would not fit in memory."""
    try:
        return STEPS * plan_of(system).seconds
    except TooDense:
        return math.inf


def node_storage(system: System, Q: Array) -> StorageFunction:
    """One matrix at each node. Each step is covered by the matrix at its start, and no drift has a multiplier."""
    graph, nodes = system.graph, np.arange(len(Q))
    edges = graph.entering(nodes)[1][:, None]
    return storage_on(system, Q, nodes, Proofs.from_rows(graph.starts[edges], (~graph.drifts[edges]).astype(float)))


def _offers(task: Task, system: System, name: str) -> Generator[Finding | str, bool, bool]:
    """Offer the candidates of each objective until the checker takes one. Says whether it took any."""
    taken = False
    yield name
    for path in [_least_gains(task, system)] if task.gamma is None else _least_values(task, system):
        for each in thinned(path):
            if task.gamma is None and each.level >= task.best.upper_gain:
                break
            if (yield replace(node_storage(system, each.Q), gain=each.level if task.gamma is None else None)):
                taken = True
                break
    return taken


def thinned(path: Sequence[NodeMatrices]) -> list[NodeMatrices]:
    """The best solution, and one at about each of the `EXCESSES` above it."""
    path = sorted(path, key=lambda each: each.level)
    levels = [each.level for each in path]
    chosen = np.unique(np.searchsorted(levels, (np.append(0.0, EXCESSES) + 1) * min(levels, default=0.0)))
    return [path[k] for k in chosen if k < len(path)]


def _least_gains(task: Task, system: System) -> list[NodeMatrices]:
    """The path of the LMI. A rough solution comes first, and is made the identity for an accurate one."""
    deadline, has_holds = task.clock.share(TIME_SHARE).deadline, system.graph.holds.any()
    estimates = rough_gains(task, system, deadline)
    path = [] if has_holds else list(estimates)
    for _ in range(MOST_SOLUTIONS if has_holds else 1):
        if not estimates or not is_well_definite(shape := shape_of(system, estimates[-1].Q)):
            break
        least = (1 if has_holds else 2) * system.direct_gain
        unit = max(estimates[-1].level, least) * (1 + DWELL_EXCESS)
        found = gains(task, system, unit, shape, DWELL_EXCESS / 4 if has_holds else EXCESSES[0], deadline)
        # The inequalities of a dwell time are exact at `unit`. Above it they may err, and the checker has to tell.
        path += [each._replace(scalars=each.scalars.clip(min=unit)) for each in found] if has_holds else found
        if not has_holds or not found:
            break
        if unit * (1 - 4 * DWELL_EXCESS) < (estimates := found)[-1].level <= unit:
            path = [each for each in path if each.level >= unit]
            break
    return [each for each in path or estimates if each.level > task.best.lower_gain]


def rough_gains(task: Task, system: System, deadline: float) -> list[NodeMatrices]:
    """The path of the LMI as far as `ROUGH_EXCESS`, from two guesses at its coordinates."""
    least = max(task.best.lower_gain * (1 + ROUGH_EXCESS * system.graph.holds.any()), 2 * system.direct_gain)
    unit = least or float(np.abs(system.inputs).max()) or 1.0
    return gains(task, system, unit, np.eye(system.n), ROUGH_EXCESS, deadline) or gains(
        task, system, unit, halfway(system.at(unit)), ROUGH_EXCESS, deadline
    )


def gains(
    task: Task, system: System, unit: float, shape: Array, tolerance: float, deadline: float
) -> list[NodeMatrices]:
    """The path for a gain of about `unit` and matrices like `shape`, in the user's coordinates.

    Its dual solution tells the other searches which modes count.
    """
    ours = balanced(system.at(unit), shape)
    path = _for_user(ours, gain_path(ours, tolerance, deadline), unit)
    if path:
        weights = np.bincount(system.graph.modes, path[-1].traffic)
        task.best.modes = np.flatnonzero(weights >= LEAST_WEIGHT * weights.max())
    return path


def _for_user(system: System, path: Iterator[NodeMatrices], unit: float = 1.0) -> list[NodeMatrices]:
    return [NodeMatrices(unit * scalars, system.coordinates.to_user(Q), traffic) for scalars, Q, traffic in path]


def shape_of(system: System, Q: Array) -> Array:
    """The harmonic mean of the user's matrices, for `system`. At one node Q may be huge where no input reaches."""
    Q = system.coordinates.from_user(Q)
    return Q[0] if len(Q) == 1 else symmetric(np.linalg.inv(np.linalg.inv(Q).mean(axis=0)))


def _least_values(task: Task, system: System) -> Iterator[list[NodeMatrices]]:
    """A path for every state or all the named ones, and then one for each named state on its own."""
    tolerance, count = min(task.gap / 10, 1e-6), 0 if task.points is None else len(task.points)
    yield values(task, system, tolerance)
    for k in range(count if 1 < count <= MOST_OWN_STATES else 0):
        if task.states[k].any():
            yield values(task, system, tolerance, task.states[k, None])


def values(task: Task, system: System, tolerance: float, states: Array | None = None) -> list[NodeMatrices]:
    """The path to the least ratio to the lower bound: at `states`, or else at the named ones, or else everywhere."""
    lower, room = _lower(task), OBJECTIVE_NUMBERS / system.graph.node_count
    lower = np.eye(system.n)[None] if lower is None else lower  # Named states need no lower bound. V is about I.
    deadline = task.clock.share(TIME_SHARE).deadline
    if states is None and task.points is not None:
        states = task.states[task.states.any(axis=1)]
    if states is not None and 0 < len(states) <= min(MOST_STATES, max(room / system.n**2, 1)):
        payoffs = leaders(lower, samples_at(states))[1].clip(min=task.guard)
        states = states / np.abs(states).max(axis=1, keepdims=True)
        states /= np.linalg.norm(states, axis=1, keepdims=True) * np.sqrt(payoffs)[:, None]
        path = value_path(system, tolerance, deadline, states=states)
    else:
        lower = lower[np.unique(leaders(lower, task.sample_points())[0])] + task.offset
        lower = lower if len(lower) * system.n**2 <= room else lower.mean(axis=0, keepdims=True)
        path = value_path(system, tolerance, deadline, lower=lower / np.linalg.norm(lower, 2, axis=(1, 2)).max())
    return _for_user(system, path)


def _lower(task: Task) -> Array | None:
    """The matrices of the lower bound on V, for the task's system."""
    if strategies := task.best.strategies:
        return strategies.matrices(strategies.moves.flows(task.system))
    return None if task.best.lower is None else task.system.coordinates.from_user(task.best.lower)


def halfway(system: System) -> Array:
    """A second guess at Q, for fast states that need far more storage than they give to the output.

    Q lies between the observability Gramian, which is about I, and the inverse of the reachability Gramian
    of ``B/γ``. This is their geometric mean.
    """
    axes, roots, _ = np.linalg.svd(
        balanced(System(system.A.mT, system.Sigma, 0 * system.D, switching=system.switching.arbitrary())).coordinates.T
    )
    return symmetric(axes * np.maximum(roots, 1.0) @ axes.T)
