"""A cycle of modes and disturbances, repeated until its effect shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, count

import numpy as np

from certify.problem.system import Array, Complex, Indices
from certify.simulation.steps import Step, Stepper

# What is left of a horizon, as a fraction of it, may be the rounding in a sum of durations.
TIME_ROUNDING = 1e-10
# A forced cycle runs for so many time constants of its transient, and a free one until it has grown or shrunk by
# this factor. Either runs for at least so many periods.
TIME_CONSTANTS = 30
GROWTH = 30.0
PERIODS = 4
# A motion that may neither grow nor die out is shown for at most so many periods, or turns of the fastest mode.
TURNS = 20
# The fastest motion turns by the first angle between two samples. A fast cycle is slowed to turn by the second.
SAMPLE_ANGLE = 0.05
SLOWED_ANGLE = 0.1


@dataclass(frozen=True, eq=False)
class Repetition:
    """Round k applies ``u = Re(exp(ik·phase) inputs[j])`` in ``modes[j]`` for ``durations[j]``, j by j."""

    stepper: Stepper
    modes: Indices
    durations: Array
    inputs: Complex
    phase: float = 0.0

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    def round_trip(self) -> tuple[Array, Array]:
        """The first round takes the user's state x to ``Fx + g``."""
        stepper, n = self.stepper, self.stepper.problem.n
        T, F, g = stepper.coordinates.T[:n], stepper.coordinates.T_inverse[:, :n], stepper.from_user(np.zeros(n))
        for mode, duration, u in self._round(0):
            E = stepper.hold(mode, duration)[0]
            F, g = E[:, : len(F)] @ F, E @ np.append(g, u)
        return T @ F, T @ g

    def natural_horizon(self, steps: int, few_turns: bool = False) -> float:
        """A time in which the transient dies out or the growth shows, if about so many `steps` can play it."""
        growth = math.log(max(np.abs(np.linalg.eigvals(self.round_trip()[0])).max(), np.finfo(float).tiny))
        wanted = TIME_CONSTANTS if growth < 0 and self.inputs.any() else math.log(GROWTH)
        turn = math.tau / abs(self.phase) if self.phase else 1.0
        rounds = max(wanted / abs(growth) if growth else math.inf, PERIODS * turn)
        if few_turns:
            turn = turn if self.phase else max(math.tau / self.stepper.speeds.max() / self.period, 1.0)
            rounds = min(rounds, TURNS * turn)
        return math.ceil(min(rounds, max(steps / len(self.modes), 1) * self._most_slowing())) * self.period

    def play(self, x: Array, horizon: float, steps: int, lead: "Repetition | None" = None) -> Iterator[Step]:
        """About so many `steps` from the user's state `x`, with one round of `lead` first."""
        stepper, left, x = self.stepper, horizon, self.stepper.from_user(x)
        longest = np.maximum(SAMPLE_ANGLE / stepper.speeds, stepper.system.time.least_duration or horizon / steps)
        # A witness may switch a billion times in a time constant. Slow it just enough to be played.
        factor = min(max(horizon / self.period * len(self.modes) / steps, 1.0), self._most_slowing())
        slowed = replace(self, durations=factor * self.durations, phase=factor * self.phase)
        signal = chain(lead._round(0) if lead else (), chain.from_iterable(map(slowed._round, count())))
        while left > TIME_ROUNDING * horizon:
            mode, duration, u = next(signal)
            duration = min(duration, left)
            left -= duration
            samples = math.ceil(duration / longest[mode])
            for _ in range(samples):
                yield (step := stepper.step(mode, duration / samples, x, u))
                x = step.end

    def _round(self, k: int) -> Iterator[tuple[int, float, Array]]:
        inputs = (np.exp(1j * k * self.phase) * self.inputs).real
        return zip(self.modes.tolist(), self.durations.tolist(), inputs, strict=True)

    def _most_slowing(self) -> float:
        """By what factor the cycle can be slowed and still act as the average of its modes."""
        angle = float(self.stepper.speeds[self.modes] @ self.durations)
        if len(self.modes) == 1 and self.phase:
            angle = 0.0  # without switching, only the disturbance has to be resolved
        return self.stepper.system.time.unit(max(SLOWED_ANGLE / max(angle, abs(self.phase)), 1.0))
