"""Playing a policy with real signals: one mode at a time, and a disturbance that is constant on each step.

A leg is halved until each piece, played that way, earns nearly what the Riccati flow promises for it. So the
steps are short in a fast transient and long after it, and a mixture of modes becomes switching that is just
fast enough. Every step is solved exactly: the tolerances decide how near the payoff comes to the worst
case, never whether it is the true payoff of the signals returned. In discrete time nothing is halved or lost.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array
from certify.simulation.cycles import TIME_ROUNDING
from certify.simulation.policies import Greedy, StrategyPolicy, values
from certify.simulation.steps import Step, Stepper

# A piece of a policy's leg may lose this part of the payoff at stake, or as rounding this of |x|'|P||x|.
PIECE_LOSS = 2e-9
ROUNDING = 1e-13
# The trapezoid rule on its samples may err by this many times as much.
SAMPLING = 20
# A change of strategy must gain this many times as much, or ever shorter legs could follow one another.
WORTH_CHANGING = 20
# The allowance grows with the cube of (1 + pieces so far / this), which bounds the work on stiff sliding.
PATIENCE = 3_000
# A piece is at least this part of its leg, and a given horizon has at least so many.
SHORTEST_PIECE = 2.0**-80
FEWEST_PIECES = 200
# The payoff has settled when this part of it is left to earn, and never will once the state has grown so much.
SETTLED = 1e-7


class Player:
    """One run of `policy` from the user's state `x0`, to `horizon` or, without one, until the payoff has settled."""

    def __init__(self, stepper: Stepper, policy: StrategyPolicy | Greedy, x0: Array, horizon: float | None) -> None:
        system = stepper.restated(stepper.problem.system())
        self._stepper, self._policy, self._x, self._horizon = stepper, policy, stepper.from_user(x0), horizon or np.inf
        self._flow = cache(lambda *times: flow_of(system.mixed(np.array([times])), 1.0)[0])
        self._stake, self._output, self._pieces = abs(self._promise()), 0.0, 0

    def play(self) -> Iterator[Step]:
        left, settles = self._horizon, self._horizon == np.inf
        if settles and self._promise() <= 0:
            return  # Nothing is to be earned, and the best is to stop at once.
        while settles or left > TIME_ROUNDING * self._horizon:
            times, target = self._policy.next_leg(self._x, WORTH_CHANGING * self._allowance())
            duration = times.sum()
            legs = [self._first_part(times, target, left / duration) if duration > left else (times, target)]
            shortest, left = SHORTEST_PIECE * min(duration, left), left - duration
            while legs:  # The pieces still to play, the next one last.
                times, target = legs.pop()
                steps = self._attempt(times, target)
                if times.sum() > shortest and not self._is_good(times, target, steps):
                    legs += (times / 2, target), self._first_part(times, target, 0.5)
                    continue
                yield from steps
                self._x = steps[-1].end
                self._pieces += 1
                self._output += sum(abs(step.output) for step in steps)
                small = SETTLED * max(self._stake, self._output)
                if settles and values(target, self._x) <= small and self._promise() <= small:
                    return

    def _promise(self) -> float:
        return float(values(self._policy.matrices, self._x).max())

    def _first_part(self, times: Array, target: Array, fraction: float) -> tuple[Array, Array]:
        return times * fraction, self._flow(*times * (1 - fraction)).apply(target)

    def _attempt(self, times: Array, P: Array) -> list[Step]:
        """The best that constant disturbances can do on a pass through the modes and back.

        That symmetric order follows their mixture to second order.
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

    def _is_good(self, times: Array, target: Array, steps: list[Step]) -> bool:
        if self._stepper.system.time.discrete:
            return True
        if times.sum() > self._horizon / FEWEST_PIECES:
            return False
        x, P, sampling_error = self._x, self._flow(*times).apply(target), 0.0
        promised, rounding = values(P, x), ROUNDING * values(np.abs(P), np.abs(x))
        for step in steps:
            rates = (values(self._stepper.joined.D[step.mode], np.append(each, step.u)) for each in (x, step.end))
            sampling_error += step.duration * sum(rates) / 2 - step.output
            x = step.end
        loss = promised - values(target, x) - sum(step.output - step.cost for step in steps)
        return bool(max(loss, abs(sampling_error) / SAMPLING) <= max(self._allowance(abs(promised)), rounding))

    def _allowance(self, promised: float = 0.0) -> float:
        patience = (1 + self._pieces / PATIENCE) ** 3
        return PIECE_LOSS * max(self._stake, self._output, promised) * patience
