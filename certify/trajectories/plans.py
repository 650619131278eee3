"""What a result says to do next from a state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from certify.errors import FiniteEscapeError
from certify.problem.system import Array, Indices
from certify.proof.fields import Field
from certify.riccati.flow import flow_of
from certify.trajectories.plant import Plant

# A greedy policy looks twice as far ahead after this many decisions, so a tiny τ cannot stall it.
DECISIONS_PER_DOUBLING = 2_000


@dataclass(frozen=True, eq=False)
class Leg:
    """Spend ``times[m]`` in each mode m, switching fast, for the most payoff plus ``½ x'·target·x``."""

    times: Array
    target: Array


class Policy(Protocol):
    """A maximum of quadratics in the plant's coordinates, with the legs that earn it."""

    matrices: Array

    def next_leg(self, x: Array, slack: float) -> Leg:
        """The leg to play from `x`. A change of plan that gains under `slack` is not worth making."""


def values(matrices: Array, x: Array) -> Array:
    """``½ x'Px`` for each matrix of a stack."""
    return matrices.reshape(len(matrices), -1) @ np.outer(x, x).ravel() / 2


class Strategies:
    """An enclosure's lower matrices. Each is earned by one leg and then by its parent's strategy.

    Following the best matrix's ancestors earns the lower bound. Changing to another matrix wherever that one
    promises more can only add to it.
    """

    def __init__(self, plant: Plant, matrices: Array, lower: Field) -> None:
        count, modes = len(matrices), plant.system.mode_count
        times = lower["times"].array(None, modes, least=0)
        self.matrices = plant.scaling.from_user(matrices)
        self._parents = lower["parents"].indices(count, count, least=-1)
        lower.require((self._parents < np.arange(count)).all(), "a parent must come before its child")
        self._times = times[lower["steps"].indices(len(times), count)]
        self._idle = np.eye(modes)[0] / plant.scaling.rate
        self._current = -1

    def next_leg(self, x: Array, slack: float) -> Leg:
        promised = values(self.matrices, x)
        k = self._current
        if k < 0 or promised.max() > promised[k] + slack:
            k = int(promised.argmax())
        while k >= 0 and not self._times[k].any():
            k = self._parents[k]
        self._current = self._parents[k] if k >= 0 else -1
        target = self.matrices[self._current] if self._current >= 0 else np.zeros_like(self.matrices[0])
        return Leg(self._times[k] if k >= 0 else self._idle, target)


class Greedy:
    """A solution's policy: the mode and the matrix that would win one more step of the iteration."""

    def __init__(self, plant: Plant, matrices: Array, tau: float) -> None:
        self.matrices = plant.scaling.from_user(matrices)
        self._plant = plant
        self._outlooks = self._looking_ahead(tau)

    def next_leg(self, x: Array, slack: float) -> Leg:
        duration, images, modes, targets = next(self._outlooks)
        best = values(images, x).argmax()
        times = duration * np.eye(self._plant.system.mode_count)[modes[best]]
        return Leg(times, self.matrices[targets[best]])

    def _looking_ahead(self, duration: float) -> Iterator[tuple[float, Array, Indices, Indices]]:
        while True:
            images, exists = flow_of(self._plant.system, duration).try_apply(self.matrices[:, None])
            if not exists.any():
                raise FiniteEscapeError(
                    "Every flow escapes to infinity within one more step, so there is no worst case to play. "
                    "Raise gamma, or run `certify enclose` for a proof that V is unbounded."
                )
            targets, modes = np.nonzero(exists)
            yield from [(duration, images[exists], modes, targets)] * DECISIONS_PER_DOUBLING
            duration *= 2
