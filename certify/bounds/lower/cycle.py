"""A periodic switching signal, and what a score says about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from certify.problem.system import Array, Complex, Indices, Mask, System
from certify.problem.time_base import TimeBase

# A pole slower than this fraction of the fastest counts as standing still.
SLOWEST_RATE = 1e-14
# A gain is taken to be at least this factor times that of the feedthrough.
ABOVE_DIRECT = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period: segment j is spent in ``modes[j]`` for ``durations[j]``, in the system's time.

    If the cycle is forced, the input on segment j of repetition k is ``exp(i k phase) inputs[j]``; otherwise
    `inputs` is empty. A run of segments in one mode is an *arc*. On a graph of single steps a segment is one
    step, along ``edges[j]``.
    """

    modes: Indices
    durations: Array
    phase: float = 0.0
    inputs: Complex = field(default_factory=lambda: np.empty(0, dtype=complex))
    edges: Indices | None = None

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    @property
    def arcs(self) -> Indices:
        """The number of the arc that each segment is in."""
        return np.concatenate([[0], np.cumsum(self.modes[1:] != self.modes[:-1])])

    def take(self, segments: Indices) -> "Cycle":
        """The cycle made of these segments, in this order."""
        inputs = self.inputs[segments] if self.inputs.size else self.inputs
        edges = None if self.edges is None else self.edges[segments]
        return Cycle(self.modes[segments], self.durations[segments], self.phase, inputs, edges)

    def split(self, pieces: Indices) -> "Cycle":
        """The same signal, with segment j cut into ``pieces[j]`` equal ones."""
        return replace(self, durations=self.durations / pieces).take(np.repeat(np.arange(len(self)), pieces))

    def halved(self, chosen: Mask, time: TimeBase) -> "Cycle":
        """The same signal, with the `chosen` segments cut in two where the `time` allows that."""
        chosen = chosen & (self.durations >= 2 * time.least_duration)
        first = np.where(chosen, time.whole(self.durations / 2), self.durations)
        parts = np.column_stack([first, self.durations - first])[np.column_stack([np.ones_like(chosen), chosen])]
        return replace(self.take(np.repeat(np.arange(len(self)), 1 + chosen)), durations=parts)

    def repeated(self, periods: int) -> "Cycle":
        return self.take(np.tile(np.arange(len(self)), periods))

    def merged(self) -> "Cycle":
        """The same periodic switching with one segment an arc, from a switch on, and no inputs."""
        switches = np.flatnonzero(self.modes != np.roll(self.modes, 1))
        first = switches if len(switches) else np.zeros(1, dtype=np.int64)
        return Cycle(self.modes[first], np.add.reduceat(np.roll(self.durations, -first[0]), first - first[0]))

    def distinct(self) -> tuple[Indices, Indices]:
        """One segment of each pair of mode and duration, and for every segment its place among those."""
        _, first, place = np.unique(self.modes + 1j * self.durations, return_index=True, return_inverse=True)
        return first, place


@dataclass(frozen=True, eq=False)
class Scored:
    """A cycle with a value to be raised, and that value's derivatives.

    ``slopes[j]`` is the derivative in the duration of segment j. ``rivals[j, m]`` is, for a forced cycle, the
    derivative in the duration of a new, short segment in mode m, with its best input, just after segment j.
    """

    cycle: Cycle
    value: float
    slopes: Array
    rivals: Array = field(default_factory=lambda: np.empty((0, 0)))
    phase_slope: float = 0.0


# A score is None where rounding or overflow leaves the value unknown.
Score = Callable[[Cycle], Scored | None]


def fast_switching(weights: Array, period: float) -> Cycle:
    """The cycle that spends these fractions of its period in the modes.

    It goes through them and back, so that it differs from their mixture only to second order in the period.
    """
    there = np.flatnonzero(weights > 0)
    modes = np.concatenate([there, there[-2:0:-1]])
    return Cycle(modes, period * weights[modes] / np.bincount(modes)[modes])


def time_scales(system: System) -> tuple[float, float]:
    """The shortest and the longest of the times ``1/|pole|``."""
    rates = np.abs(system.exponents)
    rates = rates[rates > SLOWEST_RATE]
    return (1 / rates.max(), 1 / rates.min()) if rates.size else (1.0, 1.0)


def hamiltonians(system: System, x: Complex, p: Complex, square: float) -> Array:
    """``x*Dx + 2 Re p*Ax + p*Σp`` at ``γ² = square`` for each row of x and p, in each mode."""
    priced = system.at(max(square**0.5, ABOVE_DIRECT * system.direct_gain))
    terms = (x @ priced.D + 2 * p @ priced.A).conj() * x + (p @ priced.Sigma).conj() * p
    return np.asarray(terms.real.sum(axis=2).T)


def best_first(scored: list[Scored | None]) -> list[Scored]:
    return sorted((each for each in scored if each is not None), key=lambda each: -each.value)


def irregular(count: int) -> Array:
    """Fixed numbers between −1 and 1 with no pattern for a system to share."""
    return np.cos(np.arange(count) ** 2.0)
