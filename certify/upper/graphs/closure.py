"""Closures in discrete time, with ever less slack. Each matrix is the payoff of a strategy at a raised cost."""

from dataclasses import replace

import numpy as np

from certify.search.strategies import Strategies
from certify.search.task import Obstacle, Paired, Search, Task, Turn
from certify.settings import GRAPH_CLOSURE
from certify.upper.images import ImageClosure


def graph_closure(task: Task) -> Search:
    """Storage functions with the strategies that they are made from, by stages."""
    best, failures = task.best, 0
    if not task.given.dt:
        return None
    while best.strategies is None:
        yield Turn.IDLE
    system, nodes = task.system, np.arange(task.system.graph[:, :2].max() + 1)
    # V is about the identity. A slack in every step adds up, over as many steps as the state takes to decay.
    slack_per_gap = 1 - min(float(np.abs(system.poles).max()), 1 - task.gap) ** 2
    while failures < GRAPH_CLOSURE.most_failures:
        yield "a closure"
        target, began = (
            max(GRAPH_CLOSURE.kept * min(best.gap, 1.0), GRAPH_CLOSURE.safety * task.gap),
            task.clock.elapsed,
        )
        generous = replace(system, D=system.D + target * slack_per_gap * np.eye(system.n))
        closure = ImageClosure(system, generous, np.zeros((len(nodes), system.n, system.n)), nodes)
        closed = yield from closure.run(GRAPH_CLOSURE.most_entries // system.n**2)
        if not closed and closure.escape is None:
            return Obstacle.MEMORY
        if closed and (yield _paired(task, closure, task.clock.elapsed - began)):
            slack_per_gap, failures = slack_per_gap * min(target / best.gap, GRAPH_CLOSURE.retreat), 0
        elif best.gap > target:  # Otherwise another search has overtaken this stage.
            slack_per_gap, failures = slack_per_gap / GRAPH_CLOSURE.retreat, failures + 1
    return Obstacle.CRITICAL


def _paired(task: Task, closure: ImageClosure, seconds: float) -> Paired:
    assert task.best.strategies is not None
    moves, members = task.best.strategies.moves, closure.members
    parents = [member.parent.slot + 1 if member.parent else -1 for member in members]
    steps = [member.edge * len(moves.durations) + 1 if member.parent else 0 for member in members]
    strategies = Strategies(moves, np.array([-1, *parents]), np.array([0, *steps])).opened()
    return Paired(strategies, closure.storage().to_user(closure.system.coordinates), seconds)
