"""Discrete time, where stopping may be best: close the zero matrix under the steps of a system with slack.

With linear terms, or one mode and an indefinite cost, V is a maximum over horizons of indefinite matrices.
"""

import math
from dataclasses import replace

import numpy as np

from certify.lower.value_iteration import refit
from certify.search.linear_terms import lifted_slack
from certify.search.moves import Moves
from certify.search.strategies import Strategies
from certify.search.task import Obstacle, Paired, Search, Task, Turn
from certify.settings import STEP_CLOSURE
from certify.upper.closure.stage import most_matrices
from certify.upper.images import ImageClosure


def step_closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from, with less slack each time."""
    best, retreats = task.best, 0
    if task.given.edges is not None or not task.given.dt:
        return None
    size = STEP_CLOSURE.first_slack * min(-float(task.given.growth_rates.max()), 1.0)
    while size > task.guard and retreats < STEP_CLOSURE.retreats:
        yield "a closure under single steps"
        system, began, before = task.system, task.clock.elapsed, best.gap
        slack = lifted_slack(system, np.eye(system.n - 1)[None]) if system.lifted else np.eye(system.n)
        zero, root = np.zeros((1, system.n, system.n)), np.zeros(1, dtype=np.int64)
        closure = ImageClosure(system, replace(system, D=system.D + size * slack), zero, root)
        if not (
            yield from closure.run(
                STEP_CLOSURE.first_matrices << retreats if best.storage is None else most_matrices(task)
            )
        ):
            if best.storage is not None and closure.escape is None:
                return Obstacle.MEMORY
            size, retreats = size / STEP_CLOSURE.retreat, retreats + 1
            yield Turn.PASS
            continue
        strategies = _strategies(Moves.suited_to(system), closure)
        if best.storage is None:
            refit(task, strategies)
        found = Paired(strategies, closure.storage().to_user(system.coordinates), task.clock.elapsed - began)
        retreats += not (yield found) and before == math.inf
        wanted = STEP_CLOSURE.safety * task.gap / best.gap if best.gap < math.inf else STEP_CLOSURE.falls[0]
        size *= min(max(wanted, STEP_CLOSURE.falls[0] if system.mode_count > 1 else 0.0), STEP_CLOSURE.falls[1])
    return Obstacle.CRITICAL if best.storage is None else Obstacle.ROUNDING


def _strategies(moves: Moves, closure: ImageClosure) -> Strategies:
    """Each member is one step from its parent. The first is zero."""
    later = closure.members[1:]
    parents = np.array([-1, *(member.parent.slot for member in later if member.parent)])
    steps = np.array([0, *(member.edge * len(moves.durations) + 1 for member in later)])
    return Strategies(moves, parents, steps, np.append(0, np.arange(len(steps))))
