"""A lower bound on V by point-based value iteration.

Every strategy's payoff is a quadratic under V, so their maximum is a lower bound. A sweep applies the Bellman backup at
each of a fixed set of sample points, and keeps only the strategies that are best at one of them. This is the max-plus
method (McEneaney 2007), pruned by sampling.
"""

import numpy as np

from certify.bounds.lower.backup import back_up_all, new_table
from certify.bounds.search.lifted_state import constant_of_gap, far_samples
from certify.bounds.search.moves import MoveFlows, Moves
from certify.bounds.search.sample_points import leaders
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Search, Task, Turn, seen_states
from certify.numerics.clock import Clock
from certify.numerics.riccati.scaling import is_well_definite
from certify.problem.system import Array
from certify.proof.deadline import require_seconds

# The iteration ends when no sample point gains this fraction of the gap.
TOLERANCE_FRACTION = 1e-2
# The coordinates are balanced again after this number of sweeps.
SWEEPS_PER_BALANCING = 50
# The iteration is run for a smaller gap than this only if a single quadratic comes that close.
USUAL_GAP = 1e-3
# The first strategies are found in at most this fraction of the time.
TIME_FRACTION = 0.15
# The clock is read after this much work, counted as sample points × modes × n³.
WORK_BETWEEN_CLOCK_READINGS = 1_000_000


def value_iteration(task: Task) -> Search:
    """The first strategies of a run. They also show in which coordinates V is about the identity."""
    if task.best.strategies is not None:
        refit(task, task.best.strategies)
        return None
    yield "looking for good strategies"
    yield _first_strategies(task, Strategies(Moves.suited_to(task.system)), max(task.gap, USUAL_GAP))
    yield Turn.PASS
    if task.best.strategies is not None and task.best.gap < USUAL_GAP:
        yield _first_strategies(task, task.best.strategies, task.gap)
    return None


def _first_strategies(task: Task, strategies: Strategies, gap: float) -> Strategies:
    clock = task.clock.share(TIME_FRACTION)
    tolerance = TOLERANCE_FRACTION * min(gap, TOLERANCE_FRACTION)
    for _ in range(2):
        flows = strategies.moves.flows(task.system)
        strategies, settled = iterated(strategies, flows, task.sample_points(), tolerance, SWEEPS_PER_BALANCING, clock)
        refit(task, strategies)
        if settled:
            break
    return strategies


def refit(task: Task, strategies: Strategies) -> None:
    """Restate the task's system so that the mean payoff of the best strategies is the identity, or set its floor."""
    payoffs = strategies.matrices(strategies.moves.flows(task.system))
    best = payoffs[leaders(payoffs, far_samples(task.system, task.sample_points()))[0]]
    shape = task.system.coordinates.to_user(best.mean(axis=0))
    seen = seen_states(task.given)
    if is_well_definite(shape[seen][:, seen]):
        task.system, task.floor = task.balanced_by(shape), 0.0
    else:
        task.floor = max(float(np.linalg.eigvalsh(shape[seen][:, seen])[-1]), 0.0) or 1.0
    if task.system.lifted:
        task.constant = constant_of_gap(task.system, strategies.matrices(strategies.moves.flows(task.system)))


def iterated(
    strategies: Strategies, flows: MoveFlows, samples: Array, tolerance: float, sweeps: int, clock: Clock
) -> tuple[Strategies, bool]:
    """Sweep until no sample point gains the relative `tolerance`, at most `sweeps` times. Says whether that happened.

    The first head and the leaders are kept. Raises `BlowUp`.
    """
    modes, matrices, settled = strategies.moves.mixtures.shape[1], strategies.matrices(flows), False
    length = max(WORK_BETWEEN_CLOCK_READINGS // (modes * samples.shape[-1] ** 3), 1)
    for _ in range(sweeps):
        known, old, count = new_table(matrices, len(samples)), len(matrices), len(matrices)
        for first in range(0, len(samples), length):
            require_seconds()
            part = np.ascontiguousarray(samples[first : first + length])
            count, finite = back_up_all(part, modes, tolerance, flows, count, known)
            if not finite:
                raise BlowUp
            if clock.left <= 0:
                break
        strategies = strategies.grown(known.origins[old:count], known.moves[old:count])
        kept = np.union1d(0, leaders(known.matrices[:count], samples)[0])
        strategies, matrices, settled = strategies.only(kept), known.matrices[kept], count == old and clock.left > 0
        if settled or clock.left <= 0:
            break
    return strategies, settled
