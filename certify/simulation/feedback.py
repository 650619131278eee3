"""The worst case from a given state: the policy that a result implies, and the signals that carry it out.

A *policy* holds a maximum of quadratics ``max_k ½ x'P_k x``, in balanced coordinates, and chooses one *leg* after
another. A leg ``(times, target)`` spends ``times[m]`` in each mode m, switching infinitely fast if there are several.
Its disturbance maximises the payoff plus ``½ x'·target·x`` at its end, so its value is a Riccati flow of `target`.

Real signals have one mode at a time, and ours hold the disturbance constant over each step. The `Player` therefore
halves a leg until each *piece*, played that way, earns nearly its Riccati value. This is adaptive step-size control:
the steps are short in a fast transient and long after it, and a mixture of modes becomes switching that is just fast
enough. Every step is solved exactly. So the tolerances decide how near the payoff comes to the worst case, and never
whether it is the true payoff of the signals returned. In discrete time a leg is halved down to single
steps, and nothing is lost.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from certify.errors import FiniteEscapeError
from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.system import Array, Indices, Mask
from certify.runs.certificate import Payoffs
from certify.simulation.steps import TIME_ROUNDING, Step, Stepper

# A greedy policy doubles its step after this number of decisions, so that a tiny τ cannot stall it.
DECISIONS_PER_DOUBLING = 2_000
# The payoff that one piece may lose against its Riccati value, as a fraction of the whole run's payoff.
PIECE_LOSS = 2e-9
# A loss under this fraction of ½ |x|'|P||x| is rounding, which halving would not remove.
ROUNDING = 1e-13
# The error of the trapezoid rule on a piece's samples may be this multiple of the loss allowed. So a user who
# integrates the returned samples gets about the same payoff.
QUADRATURE_FACTOR = 20
# A change of strategy must gain this multiple of the loss allowed, or ever shorter legs could follow one another.
CHANGE_FACTOR = 20
# After k pieces the loss allowed is (1 + k/STRICT_PIECES)³ times larger, which bounds the work in a sliding mode.
STRICT_PIECES = 3_000
# The shortest piece, as a fraction of its leg.
SHORTEST_PIECE = 2.0**-80
# The least number of pieces in a horizon that the user gives.
FEWEST_PIECES = 200
# A run has settled once the payoff still to come is under this fraction of the whole.
SETTLED = 1e-7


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
        if payoffs.counts is not None:
            self._times = self._times * payoffs.counts[:, None]
        self._starts, self._runs = self._first_runs()
        self._plan, self._node, self._mode, self._run = -1, -1, -1, math.inf

    def next_leg(self, x: Array, slack: float) -> tuple[Array, Array]:
        """The leg to play from `x`. It keeps to its strategy unless another gains more than `slack`."""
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
        self._candidates = self._one_step_flows(tau)

    def next_leg(self, x: Array, slack: float) -> tuple[Array, Array]:
        duration, images, modes, targets = next(self._candidates)
        best = values(images, x).argmax()
        return duration * np.eye(self._system.mode_count)[modes[best]], self.matrices[targets[best]]

    def _one_step_flows(self, duration: float) -> Iterator[tuple[float, Array, Indices, Indices]]:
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


class Player:
    """One run of `policy` from the user's state `x0`, to `horizon` or, without one, until the payoff has settled."""

    def __init__(self, stepper: Stepper, policy: StrategyPolicy | Greedy, x0: Array, horizon: float | None) -> None:
        system = stepper.restated(stepper.problem.system())
        self._stepper, self._policy, self._x, self._horizon = stepper, policy, stepper.from_user(x0), horizon or np.inf
        self._system, self._flow = system, cache(self._flow_over)
        self._first_value, self._output, self._pieces = abs(self._value()), 0.0, 0

    def play(self) -> Iterator[Step]:
        left, settles = self._horizon, self._horizon == np.inf
        if settles and self._value() <= 0:
            return  # Nothing is to be earned, and the best is to stop at once.
        while settles or left > TIME_ROUNDING * self._horizon:
            times, target = self._policy.next_leg(self._x, CHANGE_FACTOR * self._loss_allowed())
            duration = times.sum()
            legs = [self._first_part(times, target, left / duration) if duration > left else (times, target)]
            shortest, left = SHORTEST_PIECE * min(duration, left), left - duration
            while legs:  # The pieces still to play, the next one last.
                times, target = legs.pop()
                steps = self._best_steps(times, target)
                if times.sum() > shortest and not self._is_accurate(times, target, steps):
                    first = self._first_part(times, target, 0.5)
                    legs += (times - first[0], target), first
                    continue
                yield from steps
                self._x = steps[-1].end
                self._pieces += 1
                self._output += sum(abs(step.output) for step in steps)
                small = SETTLED * max(self._first_value, self._output)
                if settles and values(target, self._x) <= small and self._value() <= small:
                    return

    def _value(self) -> float:
        """The payoff that the policy expects from the present state on."""
        return float(values(self._policy.matrices, self._x).max())

    def _flow_over(self, *times: float) -> Flow:
        if self._system.time.discrete:
            return flow_of(self._system.only(np.argmax(times, keepdims=True)), sum(times))[0]
        return flow_of(self._system.mixed(np.array([times])), 1.0)[0]

    def _first_part(self, times: Array, target: Array, fraction: float) -> tuple[Array, Array]:
        """The first `fraction` of a leg. Its target is the value of the rest."""
        first = self._system.time.whole(times * fraction)
        return first, self._flow(*times - first).apply(target)

    def _best_steps(self, times: Array, P: Array) -> list[Step]:
        """The steps of one piece, through its modes and back, each with its best constant disturbance.

        This is Strang's splitting, which follows the mixture of the modes to second order.
        """
        *outer, middle = np.flatnonzero(times).tolist()
        there = [(mode, times[mode] / 2) for mode in outer]
        holds, feedbacks, steps, x = [*there, (middle, times[middle]), *reversed(there)], [], [], self._x
        for mode, time in reversed(holds):
            K, P = self._stepper.best_feedback(mode, time, P)
            feedbacks.append(K)
        for mode, time in holds:
            steps.append(self._stepper.step(mode, time, x, feedbacks.pop() @ x))
            x = steps[-1].end
        return steps

    def _is_accurate(self, times: Array, target: Array, steps: list[Step]) -> bool:
        """Whether the `steps` earn nearly the piece's Riccati value, and sample its output finely enough."""
        if self._stepper.system.time.discrete:
            return bool(times.sum() <= 1)
        if times.sum() > self._horizon / FEWEST_PIECES:
            return False
        x, P, sampling_error = self._x, self._flow(*times).apply(target), 0.0
        value, rounding = values(P, x), ROUNDING * values(np.abs(P), np.abs(x))
        for step in steps:
            rates = (values(self._stepper.joined.D[step.mode], np.append(each, step.u)) for each in (x, step.end))
            sampling_error += step.duration * sum(rates) / 2 - step.output
            x = step.end
        loss = value - values(target, x) - sum(step.output - step.cost for step in steps)
        return bool(max(loss, abs(sampling_error) / QUADRATURE_FACTOR) <= max(self._loss_allowed(abs(value)), rounding))

    def _loss_allowed(self, value: float = 0.0) -> float:
        loosening = (1 + self._pieces / STRICT_PIECES) ** 3
        return PIECE_LOSS * max(self._first_value, self._output, value) * loosening
