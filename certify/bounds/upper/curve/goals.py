"""The states at which a closed curve should be low: the named ones, or those where the gap is widest."""

import numpy as np

from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Task
from certify.problem.system import Array, Coordinates

# So many states stand for all. Each is moved so often at random, by steps between these sizes, if that widens its
# gap.
WORST_STATES = 48
MOVES = 40
LONGEST_MOVE = 0.5
SHORTEST_MOVE = 0.01
# Those of so many earlier rounds are kept.
ROUNDS_KEPT = 4
# The gap is measured on about so many matrices of either bound.
UPPER_MATRICES = 64
LOWER_MATRICES = 1500
# A lower bound counts as at least this part of the upper.
LEAST_RATIO = 1e-3


class Goals:
    """States in `coordinates`, scaled so that the task's lower bound is ½ at each.

    `named` are states of the task's system. Without any, all states count.
    """

    def __init__(self, task: Task, coordinates: Coordinates, named: Array | None) -> None:
        self.task, self.coordinates = task, coordinates
        self._named = None if named is None else named @ task.system.coordinates.T.T @ coordinates.T_inverse.T
        self._rng = np.random.default_rng(task.seed)
        self._strategies: Strategies | None = None
        self._lower = np.zeros((1, task.system.n, task.system.n))
        self._worst = np.zeros((0, task.system.n))

    def states(self, upper: Array) -> Array:
        """Those for the maximum of the matrices `upper`, and for the latest lower bound."""
        task = self.task
        if (strategies := task.best.strategies) is not None and strategies is not self._strategies:
            # The floor belongs to a gap at every state. At a named one the gap is purely relative.
            offset = task.offset if self._named is None else 0.0
            lower = strategies.matrices(strategies.moves.flows(task.system)) + offset
            self._strategies = strategies
            self._lower = self.coordinates.from_user(task.system.coordinates.to_user(lower))
        upper = upper[:: max(len(upper) // UPPER_MATRICES, 1)]
        if self._named is None:
            self._worst = np.concatenate([self._widest(upper), self._worst[: ROUNDS_KEPT * WORST_STATES]])
        states = self._worst if self._named is None else self._named
        states = states[_heights(upper, states) > 0]
        heights = np.maximum(_heights(self._lower, states), LEAST_RATIO * _heights(upper, states))
        return np.asarray(states / np.sqrt(heights)[:, None])

    def _widest(self, upper: Array) -> Array:
        """Local maxima of the gap, climbed to from the worst of the earlier states and some new ones."""
        values, axes = np.linalg.eigh(upper.mean(axis=0))
        root = axes / np.sqrt(np.abs(values))
        lower = self._lower[:: len(self._lower) // LOWER_MATRICES + 1]

        def ratios(states: Array) -> Array:
            return _heights(lower, states) / np.abs(_heights(upper, states))

        def directions() -> Array:
            return self._rng.normal(size=(WORST_STATES, len(root))) @ root.T / np.sqrt(len(root))

        states = directions()
        earlier = self._worst[np.argsort(ratios(self._worst))[: WORST_STATES // 2]]
        states[: len(earlier)] = earlier
        least = ratios(states)
        for size in np.geomspace(LONGEST_MOVE, SHORTEST_MOVE, MOVES):
            states /= np.sqrt(np.abs(_heights(upper, states)))[:, None]
            moved = states + size * directions()
            new = ratios(moved)
            states, least = np.where((new < least)[:, None], moved, states), np.minimum(new, least)
        return states


def _heights(matrices: Array, states: Array) -> Array:
    squares = (states[:, :, None] * states[:, None, :]).reshape(-1, matrices[0].size)
    return np.asarray((squares @ matrices.reshape(len(matrices), -1).T).max(axis=1))
