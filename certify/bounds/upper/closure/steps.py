"""Closures in discrete time: the zero matrix is closed under the steps of a system with ever less slack."""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.lower.value_iteration import refit
from certify.bounds.search.linear_terms import lifted_slack
from certify.bounds.search.moves import Moves
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Obstacle, Paired, Search, Task, Turn
from certify.bounds.upper.closure.stage import most_matrices
from certify.bounds.upper.images import ImageClosure

# A stage is sized for this part of the gap proved, or of a gap of 1, and no less than this part of that asked.
KEPT = 0.3
SAFETY = 0.8
# After a stage that failed the slack shrinks by this factor, at most this often in a row.
RETREAT = 3.0
MOST_FAILURES = 6
# While no set has closed, one may have so many matrices, and twice as many after each failure.
FIRST_MATRICES = 3000


def step_closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from. Each matrix is a payoff at a raised cost."""
    best, failures = task.best, 0
    if task.given.graph.drifts.any():
        return None
    # V is about the identity. A slack in every step adds up, over as many steps as the state takes to decay.
    radius, nodes = float(np.abs(task.given.poles).max()), np.arange(task.given.graph.node_count)
    slack_per_gap = 1 - radius**2 if radius < 1 else min(task.gap, 1.0)
    while failures < MOST_FAILURES:
        yield "a closure under single steps"
        system, began = task.system, task.clock.elapsed
        # With one mode the matrices grow only as the logarithm of the gap, so one stage after the first is enough.
        kept = KEPT if system.mode_count > 1 or best.gap == math.inf else 0.0
        target = max(kept * min(best.gap, 1.0), SAFETY * task.gap)
        slack = lifted_slack(system, np.eye(system.n - 1)[None]) if system.lifted else np.eye(system.n)
        generous = replace(system, D=system.D + target * slack_per_gap * slack)
        closure = ImageClosure(system, generous, np.zeros((len(nodes), system.n, system.n)), nodes)
        is_first = best.storage is None
        if (yield from closure.run(FIRST_MATRICES << failures if is_first else most_matrices(task))):
            strategies = _strategies(best.strategies.moves if best.strategies else Moves.suited_to(system), closure)
            if best.strategies is None:
                refit(task, strategies)
            storage = closure.storage().to_user(system.coordinates)
            if (yield Paired(strategies, storage, task.clock.elapsed - began)) and best.gap < math.inf:
                slack_per_gap, failures = slack_per_gap * min(target / best.gap, RETREAT), 0
                continue
        elif closure.escape is None and not is_first:
            return Obstacle.MEMORY
        if best.gap > target:  # Otherwise another search has overtaken this stage.
            slack_per_gap, failures = slack_per_gap / RETREAT, failures + 1
            yield Turn.PASS
    return Obstacle.CRITICAL if best.storage is None else Obstacle.ROUNDING


def _strategies(moves: Moves, closure: ImageClosure) -> Strategies:
    """Each member is one edge from its parent, or is zero."""
    graph = closure.system.graph
    edge_moves = graph.labels * len(moves.durations) + np.searchsorted(moves.durations, graph.times)
    parents = [member.parent.slot + 1 if member.parent else -1 for member in closure.members]
    steps = [edge_moves[member.edge] if member.parent else 0 for member in closure.members]
    return Strategies(moves, np.array([-1, *parents]), np.array([0, *steps])).opened()
