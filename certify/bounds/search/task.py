"""The interface of a search: the task that it is given, and what it may yield.

A search is a generator function of one `Task`. It works in floating point and proves nothing. It yields

- a *finding*, and is sent back whether the checker accepted that as an improvement;
- ``None``, or a few words on what it is doing, about every third of a second;
- a `Turn`, to let the other searches go first.

It returns when it can do no more, with the `Obstacle` in its way if it knows one. The driver ends a search
that raises `BlowUp`, `OutOfTime`, `MemoryError` or a numerical error, and goes on with the others.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from certify.bounds.search.lifted_state import with_constant_state
from certify.bounds.search.sample_points import random_samples, sampled_gaps, samples_at
from certify.bounds.search.strategies import Strategies
from certify.numerics.clock import Clock
from certify.numerics.riccati.scaling import balanced, equilibrated
from certify.problem.rounding import channels_of, system_of
from certify.problem.system import Array, Coordinates, Indices, Mask, System
from certify.proof.reader.instance import Instance
from certify.runs.certificate import Gap, Payoffs, Signal, StorageFunction, Witness

# A lower bound is sought to this fraction of the aim.
ACCURACY = 0.01
# The least and the most that this relative accuracy may be.
ACCURACIES = (1e-7, 1e-4)
# The least relative margin of a proof. With it the checker decides in doubles, ten times faster than exactly.
LEAST_GUARD = 1e-12
# The margin is also this many times the error of rounding to the user's coordinates.
GUARD_ROUNDINGS = 2.0
# A pole resonates if its damping ratio is under this.
RESONANT = 0.35
# Up to this many states the checker's flows are quick. Larger systems get proofs that need none.
FEW_STATES = 32
# From this many states on, the searches whose steps cost n³ are run.
SEVERAL_STATES = 12
# Above this many states only those are run. A step of an LMI costs n⁶, and would take seconds.
MANY_STATES = 64


class Turn(Enum):
    PASS = auto()  # There is more to try, but the last try gained little.
    IDLE = auto()  # There is nothing to try until another search has found something.


class Obstacle(StrEnum):
    TIME = "Raise the time limit."
    MEMORY = "A smaller gap needs more matrices than fit in memory."
    SIZE = (
        "The size of the model is the limit: the searches that could narrow the gap would need too many unknowns. "
        "A model with fewer states or modes may get a smaller gap."
    )
    ROUNDING = "Rounding errors stop the search on this problem."
    CRITICAL = "The problem is at the edge of boundedness or beyond: γ is near the gain, or some motion does not decay."


class Attained(NamedTuple):
    """A finding: a witness, and the gain that it is thought to prove, which may be infinite."""

    gain: float
    witness: Witness


class Paired(NamedTuple):
    """A finding: a storage function whose matrix i plays the strategy of head i + 1, with some slack."""

    strategies: Strategies
    storage: StorageFunction
    seconds: float  # that the closure took


class Enclosed(NamedTuple):
    """A finding: both bounds on V, with the proof of their gap."""

    lower: Payoffs
    storage: StorageFunction
    gap: Gap


class Stage(NamedTuple):
    """A finished closure: the gap that it proved, its matrices, and the seconds that grow with their number."""

    gap: float
    matrices: int
    seconds: float


# What the searches on a gain or on V may find, in the user's coordinates.
Finding = Attained | Enclosed | Paired | Payoffs | Strategies | StorageFunction
Found = TypeVar("Found")
SearchFor = Generator[Found | str | Turn | None, bool, Obstacle | None]
Search = SearchFor[Finding]
Method = Callable[["Task"], Search]
# Methods in the order of their turns, each with the part of the time limit that a turn may take.
Shares = dict[Method, float]


@dataclass(eq=False)
class Findings:
    """What the searches have found for each other, in the user's coordinates and time."""

    # These are proved, and only a `Question` changes them.
    gap: float = math.inf
    lower_gain: float = 0.0
    upper_gain: float = math.inf
    storage: StorageFunction | None = None  # the latest
    lower: Array | None = None  # the matrices of the lower bound on V
    strategies: Strategies | None = None
    cycle: Signal | None = None  # the switching behind `lower_gain`
    # These are left by the searches.
    modes: Indices | None = None  # the modes with dual weight in the common-quadratic LMI
    frozen_gain: float | None = None
    riccati_pair: tuple[Array, Array] | None = None  # P and Q of the best common quadratic for the gain
    stages: list[Stage] = field(default_factory=list)


@dataclass(eq=False)
class Task:
    """Narrow the bounds on V at `gamma` to `gap`, at the `points` or else everywhere; without γ, on the gain.

    `gap` is the driver's aim, and not the gap asked. It falls during a run, so read it afresh in a loop.

    Where the lower bound is not positive definite, no relative gap can hold everywhere. Then `floor` is positive,
    and a gap g means ``upper + floor · I ≤ (1 + g)(lower + floor · I)`` in the user's coordinates.
    With linear terms the matrices and the `points` are of ``(x, 1)``. Where V may then vanish away from x = 0,
    the payoff `constant` is added to both sides too.
    """

    instance: Instance
    gamma: float | None
    gap: float
    seed: int
    clock: Clock
    best: Findings
    points: Array | None = None
    floor: float = 0.0
    constant: float = 0.0
    from_rest: bool = True  # whether a witness must start from x = 0, as for the gain

    @cached_property
    def channels(self) -> list[Array]:
        """For each mode, the map from the system's input to the vector that a witness gives for it."""
        return channels_of(self.instance)

    @cached_property
    def given(self) -> System:
        """The system in the user's coordinates. Without a γ it is at γ = ∞."""
        return system_of(self.instance, self.channels).at(self.gamma or math.inf)

    @cached_property
    def system(self) -> System:
        """The system in coordinates in which V is about the identity, without states that never reach the cost.

        Those of a large system are only scaled.
        """
        return equilibrated(self.given) if self.is_large and not self.given.lifted else self.balanced_by(None)

    def balanced_by(self, shape: Array | None) -> System:
        """The system in coordinates that make the identity of the user's form `shape`, or of a guess at V."""
        coordinates = balanced_coordinates(self.given, shape)
        return system_of(self.instance, self.channels, coordinates).at(self.gamma or math.inf)

    @property
    def on_graph(self) -> bool:
        """Whether some edge of the system's graph takes time, so that the modes cannot be mixed."""
        return not self.given.graph.can_mix

    @property
    def resonates(self) -> bool:
        """Whether some mode has a lightly damped pole."""
        poles = self.given.exponents
        return bool((-poles.real < RESONANT * np.abs(poles))[poles.imag > 0].any())

    @property
    def is_large(self) -> bool:
        """Whether only the searches whose steps cost n³ can finish."""
        return self.instance.n > MANY_STATES

    @property
    def is_one_large_mode(self) -> bool:
        """Whether only the searches that are made for that are of use."""
        return self.instance.mode_count == 1 and self.is_large

    @property
    def tolerance(self) -> float:
        """The relative accuracy to which a lower bound is worth finding."""
        return float(np.clip(ACCURACY * self.gap, *ACCURACIES))

    @property
    def guard(self) -> float:
        """A relative margin that outlasts rounding to the user's coordinates, and if it can the checker's."""
        return max(LEAST_GUARD, GUARD_ROUNDINGS * self.system.coordinates.rounding)

    @property
    def offset(self) -> Array:
        """The `floor` and the `constant` as a form for `system`."""
        return self.system.coordinates.from_user(np.diag(self.floor + 2 * self.constant * np.eye(self.instance.n)[-1]))

    @property
    def states(self) -> Array:
        """The named points, or else the user's coordinate axes, in the coordinates of `system`."""
        points = np.eye(self.instance.n) if self.points is None else self.points
        return points @ self.system.coordinates.T_inverse.T

    def sample_points(self, least: int = 0) -> Array:
        """At least `least` random sample points for `system`, after those at the named states."""
        random = random_samples(self.system.n, self.seed, least)
        return random if self.points is None else np.concatenate([samples_at(self.states), random])

    def sampled_gap(self, upper: Array, lower: Array, samples: Array) -> float:
        """The gap between two maxima for `system`: at the named points, or else at least that at `samples`."""
        if self.points is not None:
            return float(sampled_gaps(upper, lower, samples_at(self.states)).max(initial=0.0))
        return float(sampled_gaps(upper + self.offset, lower + self.offset, samples).max())


def balanced_coordinates(system: System, shape: Array | None = None) -> Coordinates:
    """Coordinates in which the form `shape` is the identity, for the states that `seen_states` keeps."""
    seen = seen_states(system)
    embed = np.eye(system.n)[:, seen]
    part = replace(system.restated(embed, embed.T), origin=None, lifted=False)
    found = balanced(part, None if shape is None else shape[seen][:, seen]).coordinates
    found = Coordinates(embed @ found.T, found.T_inverse @ embed.T, found.rate)
    return with_constant_state(system, found) if system.lifted else found


def seen_states(system: System) -> Mask:
    """The states that enter the cost or drive one that does. One stands in if there are none. A constant is none."""
    seen, drives = np.asarray(system.D.any(axis=(0, 1))), np.asarray(system.A.any(axis=0))
    for _ in range(system.n):
        seen = seen | drives[seen].any(axis=0)
    seen[-1] &= not system.lifted
    return np.asarray(seen if seen.any() else np.arange(system.n) == 0)
