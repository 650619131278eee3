"""The certificates of `stability`: Lyapunov functions for the upper end of a bracket, and cycles for the lower.

As in `runs.certificate`, all is in the user's time, and claims nothing until `verify` has accepted it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from certify.problem.model import Problem
from certify.problem.system import Array, Coordinates
from certify.runs.certificate import Signal, StorageFunction, null_if_infinite
from certify.runs.format import certificate
from certify.runs.record import INLINE, Data, Record, present


class Polynomials(Record):
    """A polynomial ``z'Qz`` at each node, in the monomials z of this `degree`, and the `squares` by which they fall."""

    degree: int
    matrices: Array
    squares: Array

    def to_user(self, coordinates: Coordinates) -> Self:
        """The same in the user's time, where the squares of a mode's own node are rates. The state stays as it is."""
        nodes = len(self.matrices)
        node, mode = np.divmod(np.arange(len(self.squares)), len(self.squares) // nodes)
        rates = np.where((node == mode) | (nodes == 1), coordinates.rate, 1.0)
        return replace(self, squares=self.squares * rates[:, None, None])


class Samples(Record):
    """A storage function for a dwell time that is checked after `steps`, and has these `curvatures` in between."""

    KEYS: ClassVar = {"storage": INLINE}

    storage: StorageFunction
    steps: Array
    curvatures: Array

    def to_user(self, coordinates: Coordinates) -> "Samples":
        rate = coordinates.rate
        return Samples(self.storage.to_user(coordinates), self.steps / rate, self.curvatures * rate * rate)


class Fan(Record):
    """At ``s · directions[i] + t · directions[i + 1]`` it is ``values[i] s² + 2 crosses[i] st + values[i + 1] t²``."""

    directions: Array
    values: Array
    crosses: Array

    def to_user(self, coordinates: Coordinates) -> Self:
        return replace(self, directions=self.directions @ coordinates.T.T)


Function = StorageFunction | Polynomials | Samples | Fan


class LyapunovFunction(Record):
    """A `function` of ``basis · x`` that proves this `rate`, at this `dwell` or the problem's. Radius 0 needs none."""

    KEYS: ClassVar = {"function": INLINE}

    rate: float
    dwell: float | None = None
    function: Function | None = None
    basis: Array | None = None


class Cone(Record):
    """``x'Zx`` is positive at `start`, and does not fall from one repetition of a cycle to the next."""

    Z: Array
    start: Array


class Attainment(Record):
    """A rate or a dwell time that `cycle` attains, as a cone shows, or the trace of this power of its map."""

    level: float
    cycle: Signal
    proof: int | Cone

    def cycle_with_proof(self) -> Data:
        return self.cycle.to_dict() | (self.proof.to_dict() if isinstance(self.proof, Cone) else {"power": self.proof})


@dataclass(frozen=True, eq=False)
class GrowthCertificate:
    """A bracket from `least` to `most` on the rate of growth, or on the least dwell time."""

    problem: Problem
    least_dwell: bool
    lower: Attainment | None = None
    upper: LyapunovFunction | None = None

    @property
    def least(self) -> float:
        time = self.problem.switching.time
        if self.lower:
            return self.lower.level
        return time.least_duration * time.tick if self.least_dwell else time.rate(-np.inf)

    @property
    def most(self) -> float:
        return np.inf if self.upper is None else self.upper.rate if self.upper.dwell is None else self.upper.dwell

    def to_dict(self, notes: Data | None = None) -> Data:
        kind, key = ("least_dwell", "dwell") if self.least_dwell else ("stability", "rate")
        cycle = self.lower and self.lower.cycle_with_proof()
        lower = cycle and {key: null_if_infinite(self.least), "cycle": cycle}
        upper = self.upper and self.upper.to_dict()
        return certificate(kind, self.problem, lower=lower, upper=upper, **present(notes=notes))
