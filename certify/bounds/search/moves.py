"""The moves from which strategies are made: a mode, held for a power of two in time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from certify.numerics.riccati.factored import FactoredFlows, factored
from certify.numerics.riccati.flow import Flow, dyadic_flows, flow_of
from certify.problem.system import Array, Indices, System

# The shortest duration is the fastest time constant times 2 to this power.
SHORTEST_LEVEL = -28
# The longest is this many times the slowest time constant.
SLOW_TIME_CONSTANTS = 64.0
# The slowest decay counts as at least this fraction of the fastest rate.
LEAST_DECAY = 2.0**-34
# In discrete time the flows of all moves, and their mixtures, have at most this many entries each.
MOST_ENTRIES = 1e7


class MoveFlows(NamedTuple):
    """The flow of each move on one system."""

    moves: FactoredFlows
    levels: int
    middle: int  # the level of the fastest time constant, where a search among durations starts


@dataclass(frozen=True, eq=False)
class Moves:
    """Move ``k · levels + r`` holds mixture k for ``durations[r]``, in the user's time.

    Mixture k is mode k, or in discrete time the mode of edge k. Only a checkpoint can bring more. The durations are
    zero and then successive powers of two, which lets the checker get each flow from the one before. With a dwell time
    they are that time times powers of two. In discrete time they count steps, and a dwell time is one more among them.
    """

    mixtures: Array
    durations: Array

    @classmethod
    def suited_to(cls, system: System, dwell: float = 0.0) -> "Moves":
        """Moves that span the time scales of a balanced system. `dwell` is in the user's time."""
        decay, rate = np.abs(system.exponents.real).min(), system.coordinates.rate
        longest = math.log2(SLOW_TIME_CONSTANTS / max(decay, LEAST_DECAY))
        pure = np.eye(system.mode_count)
        if system.time.discrete:
            # A large graph has room only for the shorter runs.
            longest = min(longest, MOST_ENTRIES // (len(system.graph.label_modes) * system.n**2) - 1)
            return cls(
                pure[system.graph.label_modes],
                np.union1d([0.0, system.switching.least_run], 2.0 ** np.arange(max(longest, 1))),
            )
        if dwell:
            level = round(math.log2(system.switching.least_run))
            powers = np.arange(min(SHORTEST_LEVEL, level), max(longest, level) + 1).astype(int) - level
            return cls(pure, np.append(0.0, np.ldexp(dwell, powers)))
        powers = np.arange(SHORTEST_LEVEL, math.ceil(longest) + 1) - round(math.log2(rate))
        return cls(pure, np.append(0.0, np.ldexp(1.0, powers)))

    @staticmethod
    def have_room(system: System) -> bool:
        """Whether at least the moves of one step fit in memory."""
        return len(system.graph.label_modes) * max(2 * system.n**2, system.mode_count) <= MOST_ENTRIES

    def fit(self, pure: Array, steps: float = 0.0) -> bool:
        """Whether these are such moves, whose first mixtures are `pure`, for a dwell time of this number of `steps`."""
        if self.mixtures.shape[1:] != pure.shape[1:] or self.durations.ndim != 1 or len(self.durations) < 2:
            return False
        powers = np.append(0.0, np.ldexp(self.durations[1], np.arange(len(self.durations) - 1)))
        if steps and not np.array_equal(self.durations, powers):
            powers = np.union1d(powers[:-1], steps)
        shares = np.array_equal(self.mixtures[: len(pure)], pure) and (np.abs(self.mixtures - 0.5) <= 0.5).all()
        return bool(shares and np.array_equal(self.durations, powers) and 0 < powers[1] <= powers[-1] < math.inf)

    def __len__(self) -> int:
        return len(self.mixtures) * len(self.durations)

    def times(self, moves: Indices) -> Array:
        """The time that each of these moves spends in each mode."""
        mixture, level = np.divmod(moves, len(self.durations))
        return self.mixtures[mixture] * self.durations[level, None]

    def flows(self, system: System, slack: Array | None = None) -> MoveFlows:
        """The moves' flows on a system whose cost is raised by `slack`. The last without a slack are kept."""
        if slack is not None:
            return self._flows(replace(system, D=system.D + slack))
        if self._plain.get("system") is not system:
            self._plain.update(system=system, flows=self._flows(system))
        return self._plain["flows"]

    @cached_property
    def _plain(self) -> dict[str, Any]:
        return {}

    def _flows(self, system: System) -> MoveFlows:
        levels, rate = len(self.durations), system.coordinates.rate
        if system.time.discrete:
            modes, places = np.unique(self.mixtures.argmax(axis=1), return_inverse=True)
            distinct = factored(flow_of(system.only(modes.repeat(levels)), np.tile(self.durations, len(modes))))
            moves = (levels * places[:, None] + np.arange(levels)).ravel()
            return MoveFlows(FactoredFlows(*(part[moves] for part in distinct)), levels, 1)
        flow = dyadic_flows(system.mixed(self.mixtures), self.durations[1] * rate, levels - 1)

        def after(still: Any, part: NDArray[Any]) -> NDArray[Any]:
            return np.insert(part, 0, still, axis=1).reshape(-1, *part.shape[2:])

        flow = Flow(after(np.eye(system.n), flow.F), after(0, flow.G), after(0, flow.W), after(True, flow.exists))
        middle = int(np.clip(np.searchsorted(self.durations, 1 / rate), 1, levels - 1))
        return MoveFlows(factored(flow), levels, middle)
