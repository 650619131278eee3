"""What a result says to do next from a state.

A policy is a maximum of `matrices` in balanced coordinates, with the legs that earn it. A leg ``(times, target)``
spends ``times[m]`` in each mode m, switching fast, for the most payoff plus ``½ x'·target·x`` at its end.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from certify.errors import FiniteEscapeError
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, Indices, Mask
from certify.runs.certificate import Payoffs
from certify.simulation.steps import Stepper

# A greedy policy looks twice as far ahead after this many decisions, so a tiny τ cannot stall it.
DECISIONS_PER_DOUBLING = 2_000


def values(P: Array, x: Array) -> Any:
    """``½ x'Px`` for a matrix, or for each of a stack."""
    return P.reshape(*P.shape[:-2], -1) @ (x[:, None] * x).ravel() / 2


class StrategyPolicy:
    """An enclosure's lower matrices. Each is earned by one leg and then by its parent's strategy.

    Following the best matrix's ancestors earns the lower bound. Changing to another matrix wherever that one
    promises more, and the edges or the dwell time allow it, can only add to it.
    """

    def __init__(self, stepper: Stepper, payoffs: Payoffs) -> None:
        self._system = system = stepper.system
        self.matrices = system.coordinates.from_user(payoffs.matrices)
        self._parents, self._unit = payoffs.parents, 1 / stepper.coordinates.rate
        if (self._parents + (payoffs.lyapunov is None) > np.arange(len(payoffs))).any():
            raise ValueError("a parent must come before its child")
        # The mode and the edge −1 are for no step. A signal that is written by its modes keeps to the one node 0.
        self._modes = payoffs.first_modes(stepper.problem)
        graph = system.switching.arbitrary().graph(system.mode_count) if system.graph.by_modes else system.graph
        self._edges = np.column_stack([graph.starts, graph.ends, graph.modes])
        self._nodes = self._edges[self._modes if graph.by_modes else payoffs.steps, :2]
        self._times = np.eye(system.mode_count)[self._modes] if payoffs.times is None else payoffs.times[payoffs.steps]
        self._starts, self._runs = self._first_runs()
        self._plan, self._node, self._mode, self._run = -1, -1, -1, math.inf

    def next_leg(self, x: Array, slack: float) -> tuple[Array, Array]:
        """The leg to play from `x`. A change of plan that gains under `slack` is not worth making."""
        promised, k = values(self.matrices, x), self._plan
        others = np.where(self._allowed(), promised, -np.inf)
        if others.max() > (promised[k] + slack if k >= 0 else -np.inf):
            k = int(others.argmax())
        k = self._starts[k]
        if k >= 0:
            self._plan, times, mode, self._node = self._parents[k], self._times[k], self._modes[k], self._nodes[k, 1]
        else:
            # No strategy is left. Go on in the same mode, where that is possible.
            graph, self._plan = self._edges, -1
            _, self._node, mode = graph[np.lexsort((graph[:, 2] != self._mode, graph[:, 0] != self._node))[0]]
            times = self._unit * np.eye(self._system.mode_count)[mode]
        self._mode, self._run = mode, times.sum() + (self._run if self._mode in (-1, mode) else 0.0)
        return times, self.matrices[self._plan] * (self._plan >= 0)

    def _first_runs(self) -> tuple[Indices, Array]:
        """Each strategy's first ancestor that takes a step, and its time until a switch. The entry −1 is for none."""
        starts, runs = np.full(len(self.matrices) + 1, -1), np.full(len(self.matrices) + 1, math.inf)
        for k, (parent, mode) in enumerate(zip(self._parents.tolist(), self._modes.tolist(), strict=True)):
            after = starts[parent]
            if mode < 0:
                starts[k], runs[k] = after, runs[parent]
            else:
                starts[k] = k
                runs[k] = self._times[k].sum() + (runs[parent] if after < 0 or self._modes[after] == mode else 0.0)
        return starts, runs

    def _allowed(self) -> Mask:
        """Which strategies may follow what has been played."""
        starts, runs, dwell = self._starts[:-1], self._runs[:-1], self._system.switching.least_run
        lasts = np.where(self._modes[starts] == self._mode, self._run + runs, np.minimum(self._run, runs)) >= dwell
        return (self._mode < 0) | (starts < 0) | (lasts & (self._nodes[starts, 0] == self._node))


class Greedy:
    """A solution's policy: the mode and the matrix that would win one more step of the iteration."""

    def __init__(self, stepper: Stepper, matrices: Array, tau: float) -> None:
        self.matrices = stepper.coordinates.from_user(matrices)
        self._system = stepper.restated(stepper.problem.system())
        self._outlooks = self._looking_ahead(tau)

    def next_leg(self, x: Array, slack: float) -> tuple[Array, Array]:
        duration, images, modes, targets = next(self._outlooks)
        best = values(images, x).argmax()
        return duration * np.eye(self._system.mode_count)[modes[best]], self.matrices[targets[best]]

    def _looking_ahead(self, duration: float) -> Iterator[tuple[float, Array, Indices, Indices]]:
        while True:
            images, exists = flow_of(self._system, duration).try_apply(self.matrices[:, None])
            if not exists.any():
                raise FiniteEscapeError(
                    "Every flow escapes to infinity within one more step, so there is no worst case to play. "
                    "Raise gamma, or run `certify enclose` for a proof that V is unbounded."
                )
            targets, modes = np.nonzero(exists)
            yield from [(duration, images[exists], modes, targets)] * DECISIONS_PER_DOUBLING
            duration *= self._system.time.unit(2.0)
