"""The closure in discrete time: upper bounds on V with ever smaller gaps.

Each stage starts from the zero matrix and adds its images under the Riccati steps of the system with slack, until the
set is invariant (`upper.images`). Each matrix is then the payoff of a sequence of modes at a raised cost, and the same
sequences at the true cost give the lower bound.
"""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.lower.value_iteration import refit
from certify.bounds.search.lifted_state import lifted_slack
from certify.bounds.search.moves import Moves
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Obstacle, Paired, Search, Task, Turn
from certify.bounds.upper.closure.stages import most_matrices
from certify.bounds.upper.images import ImageClosure

# A stage aims at this fraction of the gap that is proved, or of 1 if that is less.
NEXT_GAP_FRACTION = 0.3
# It never aims below this fraction of the gap asked.
GOAL_FRACTION = 0.8
# After a failed stage the slack shrinks by this factor. After a success it grows by at most this.
SLACK_FACTOR = 3.0
# The search ends after this number of failed stages in a row.
MOST_FAILURES = 6
# The most matrices of a stage while no set has closed. It doubles after each failure.
FIRST_MATRICES = 3000


def step_closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from. Each matrix is a payoff at a raised cost."""
    best, failures = task.best, 0
    if task.given.graph.drifts.any():
        return None
    if task.given.graph.node_count > FIRST_MATRICES:
        return Obstacle.SIZE
    # V is about the identity. A slack in every step adds up, over as many steps as the state takes to decay.
    radius, nodes = float(np.abs(task.given.poles).max()), np.arange(task.given.graph.node_count)
    slack_per_gap = 1 - radius**2 if radius < 1 else min(task.gap, 1.0)
    while failures < MOST_FAILURES:
        yield "a closure under single steps"
        system, began = task.system, task.clock.elapsed
        # With one mode the matrices grow only as the logarithm of the gap, so one stage after the first is enough.
        kept = NEXT_GAP_FRACTION if system.mode_count > 1 or best.gap == math.inf else 0.0
        target = max(kept * min(best.gap, 1.0), GOAL_FRACTION * task.gap)
        slack = lifted_slack(system, np.eye(system.n - 1)[None]) if system.lifted else np.eye(system.n)
        raised = replace(system, D=system.D + target * slack_per_gap * slack)
        closure = ImageClosure(system, raised, np.zeros((len(nodes), system.n, system.n)), nodes)
        is_first = best.storage is None
        if (yield from closure.run(FIRST_MATRICES << failures if is_first else most_matrices(task))):
            strategies = _strategies(best.strategies.moves if best.strategies else Moves.suited_to(system), closure)
            if best.strategies is None:
                refit(task, strategies)
            storage = closure.storage().to_user(system.coordinates)
            if (yield Paired(strategies, storage, task.clock.elapsed - began)) and best.gap < math.inf:
                slack_per_gap, failures = slack_per_gap * min(target / best.gap, SLACK_FACTOR), 0
                continue
        elif closure.escape is None and not is_first:
            return Obstacle.MEMORY
        if best.gap > target:  # Otherwise another search has overtaken this stage.
            slack_per_gap, failures = slack_per_gap / SLACK_FACTOR, failures + 1
            yield Turn.PASS
    return Obstacle.CRITICAL if best.storage is None else Obstacle.ROUNDING


def _strategies(moves: Moves, closure: ImageClosure) -> Strategies:
    """The sequences of modes behind the members. Each is one edge before its parent's, or stops at once."""
    graph = closure.system.graph
    edge_moves = graph.labels * len(moves.durations) + np.searchsorted(moves.durations, graph.times)
    parents = [member.parent.position + 1 if member.parent else -1 for member in closure.members]
    steps = [edge_moves[member.edge] if member.parent else 0 for member in closure.members]
    return Strategies(moves, np.array([-1, *parents]), np.array([0, *steps])).opened()
