"""One common quadratic: the usual LMI.

A proof needs a margin in ``Φ(Q) < 0`` that outlasts rounding, and a margin costs gain. So there is a sequence of
candidates, the tightest first, and the checker picks the first that holds.
"""

import math
from collections.abc import Iterator

import numpy as np

from certify.bounds.search.probes import leaders
from certify.bounds.search.task import Search, Task
from certify.numerics.lmi.quadratic import CommonQuadratic, least_quadratic, quadratic_path
from certify.numerics.riccati.scaling import balanced, is_well_definite
from certify.problem.system import Array, System, symmetric
from certify.runs.certificate import StorageFunction

# A candidate exceeds the least gain that a quadratic proves by about one of these fractions.
EXCESSES = 10.0 ** np.arange(-7, 1)
# The solution at this excess shows the sizes of the entries of all the others.
ROUGH_EXCESS = 1e-2
# A mode has dual weight if that is at least this part of the largest.
LEAST_WEIGHT = 1e-2
# The part of the time left that the LMI may take.
TIME_SHARE = 0.5


def quadratic(task: Task) -> Search:
    """The quadratic with the least gain, or at a given γ the one that is nearest to the lower bound."""
    system, best = task.system, task.best
    if best.frozen_gain is None if task.gamma is None else best.strategies is None or best.gap < math.inf:
        return None
    yield "one common quadratic"
    for gain, Q in _least_gains(task) if task.gamma is None else _least_values(task):
        if (yield StorageFunction.quadratic(Q, system.mode_count, gain)):
            break
    return None


def _least_values(task: Task) -> Iterator[tuple[None, Array]]:
    system, strategies = task.system, task.best.strategies
    assert strategies is not None
    lower = strategies.matrices(strategies.moves.flows(system))
    lower = lower[np.unique(leaders(lower, task.probes())[0])] + task.offset
    deadline = task.clock.share(TIME_SHARE).deadline
    # The tighter answer may leave too little margin for the user's coordinates.
    for tolerance in min(task.gap / 10, 1e-5), 1e-3:
        if (found := least_quadratic(system, lower, deadline, tolerance)) is None:
            return
        yield None, system.coordinates.to_user(found[0])


def _least_gains(task: Task) -> Iterator[tuple[float, Array]]:
    """Pairs (gain, Q) from the path of the usual LMI. Its dual solution tells the other searches which modes count.

    A rough solution comes first, and the LMI is solved again in the coordinates that make it the identity.
    """
    system, lower, deadline = task.system, task.best.lower_gain, task.clock.share(TIME_SHARE).deadline

    def solved(unit: float, shape: Array, tolerance: float) -> list[CommonQuadratic]:
        ours = balanced(system.at(unit), shape)
        found = quadratic_path(ours, tolerance, deadline)
        return [CommonQuadratic(gain * unit, ours.coordinates.to_user(Q), weights) for gain, Q, weights in found]

    unit = max(lower, 2 * system.direct_gain) or float(np.abs(system.inputs).max()) or 1.0
    path = solved(unit, np.eye(system.n), ROUGH_EXCESS) or solved(unit, halfway(system.at(unit)), ROUGH_EXCESS)
    if path and is_well_definite(shape := system.coordinates.from_user(path[-1].Q)):
        path += solved(max(path[-1].gain, 2 * system.direct_gain), shape, EXCESSES[0])
    if path:
        task.best.modes = np.flatnonzero(path[-1].weights >= LEAST_WEIGHT * path[-1].weights.max())
    path = sorted((each for each in path if each.gain > lower), key=lambda each: each.gain)
    chosen = np.unique(np.searchsorted([each.gain / path[0].gain for each in path], np.append(0.0, EXCESSES) + 1))
    yield from ((path[k].gain, path[k].Q) for k in chosen if k < len(path))


def halfway(system: System) -> Array:
    """A second guess at Q, for fast states that need far more storage than they give to the output.

    Q lies between the observability Gramian, which is about I, and the inverse of the reachability Gramian
    of ``B/γ``. This is their geometric mean.
    """
    axes, roots, _ = np.linalg.svd(
        balanced(System(system.A.mT, system.Sigma, 0 * system.D, switching=system.switching.arbitrary())).coordinates.T
    )
    return symmetric(axes * np.maximum(roots, 1.0) @ axes.T)
