"""The task of the searches that bracket a rate of growth, or a least dwell time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from certify.bounds.search.task import MANY_STATES, SearchFor
from certify.problem.switching import Switching
from certify.problem.system import Array, Coordinates, System
from certify.runs.certificate import Signal
from certify.runs.growth_certificates import Function

# Ends that are nearer than this, against the size of the data, are not told apart.
RESOLUTION = 1e-11
# The searches try for this fraction of the width that is wanted.
SAFETY = 0.95
# A dwell time is proved with this fraction of the slowest mode's rate of decay.
LEAST_DECAY = 1e-9
# Sampling is fast if the joint spectral radius is between this and 1: the state takes over 50 steps to decay by e.
FAST_RADIUS = 0.98
# A narrow bracket on such a radius says little of the rate of decay. That must be known to this fraction too.
RATE_GAP = 0.1


class Decay(NamedTuple):
    """A finding: a Lyapunov function for ``task.trial(level)``, in these coordinates."""

    level: float
    function: Function
    coordinates: Coordinates


# What the searches on a rate of growth may find: a Lyapunov function, or a cycle in the time of the task's system.
GrowthFinding = Decay | Signal
GrowthSearch = SearchFor[GrowthFinding]


@dataclass(eq=False)
class GrowthTask:
    """Bracket the joint spectral radius, the Lyapunov exponent or, with `least_dwell`, the least dwell time.

    A *level* is a value of that quantity in the user's time, or in steps if time is discrete. The searches may
    restate `system` in better coordinates, but keep its unit of time. `gap` is the driver's aim, which falls during
    a run.
    """

    system: System
    least_dwell: bool
    gap: float
    seed: int
    # These are proved, and only the question changes them.
    lower: float
    upper: float = math.inf
    cycle: Signal | None = None  # the one behind `lower`, in the time of `system`
    # This is left by a search: P and Q of the best common quadratic, in the user's coordinates.
    riccati_pair: tuple[Array, Array] | None = None
    # The level of a requirement, if there is one.
    at_most: float | None = None

    @property
    def is_large(self) -> bool:
        """Whether only the searches whose steps cost n³ can finish."""
        return self.system.n > MANY_STATES

    @property
    def pace(self) -> float:
        """The system's units of time in one of the user's."""
        return self.system.coordinates.rate

    @property
    def unit(self) -> float:
        """A typical size of a level."""
        return 1 / self.pace if self.least_dwell else (self.lower or 1.0) if self.system.time.discrete else self.pace

    @property
    def border(self) -> float:
        """The rate that parts stability from instability."""
        return self.system.time.rest

    @property
    def is_marginal(self) -> bool:
        """Whether the worst cycle so far neither grows nor decays, as far as rounding shows."""
        return not self.least_dwell and -RESOLUTION * self.unit <= self.lower - self.border <= 0

    @property
    def scale(self) -> float:
        """The size against which a gap is measured: the lower end, unless that is an exponent of zero."""
        if not self.is_marginal:
            return abs(self.lower)
        poles = np.abs(self.system.poles)
        return self.unit * (1.0 if self.system.time.discrete else float(poles[poles > RESOLUTION**0.25].min(initial=1)))

    def width_for(self, gap: float) -> float:
        """The widest bracket that meets a gap, gives a verdict if one is possible, and shows the rate of decay."""
        width = gap * self.scale
        if self.least_dwell or self.is_marginal or self.lower > self.border:
            return width
        if self.system.time.discrete:
            width = min(width, SAFETY * rate_width(self.lower, gap))
        return min(width, SAFETY * (self.border - self.lower))

    @property
    def width(self) -> float:
        """The bracket that the searches should try for. It need be no narrower than a requirement needs."""
        enough = 0.0 if self.at_most is None or self.lower == -math.inf else self.at_most - self.lower
        return max(self.width_for(self.gap), min(enough, max(self.scale, self.unit)))

    @property
    def least_excess(self) -> float:
        """How far above the lower end the searches should try at the least."""
        return max(SAFETY * self.width, RESOLUTION * abs(self.lower), RESOLUTION**1.5 * self.unit)

    @property
    def decay(self) -> float:
        """The exponent, in the user's time, that is proved along with a dwell time."""
        return LEAST_DECAY * float(self.system.exponents.real.max()) * self.pace

    @property
    def grain(self) -> float:
        """The distance between two levels that can be proved: one step for a dwell time in steps, and else 0."""
        return self.system.time.least_duration * self.least_dwell

    def provable(self, level: float) -> float:
        """The highest level up to this one that can be proved."""
        return float(math.floor(level)) if self.grain else level

    def exponent(self, rate: float) -> float:
        """A rate in the user's time as an exponent in the system's."""
        return self.system.time.exponent(rate) / self.pace

    def trial(self, level: float) -> System:
        """The system whose stability proves that the quantity is at most `level`."""
        if self.least_dwell:
            return slowed(self.system.with_dwell(level * self.pace), self.decay / self.pace)
        return slowed(self.system, self.exponent(level))


def rate_width(radius: float, gap: float) -> float:
    """The widest bracket from this joint spectral radius that shows the rate of decay ``−log radius`` well enough."""
    if not FAST_RADIUS <= radius < 1:
        return math.inf
    return radius * math.expm1(-min(max(gap, RATE_GAP), 1.0) * math.log(radius))


def slowed(system: System, exponent: float) -> System:
    """The system whose motions are those of `system` times ``exp(−exponent · t)``."""
    return replace(system, A=system.time.slowed(system.A, exponent))


def free_system(A: Array, switching: Switching) -> System:
    """The free system, with its states and its time scaled by powers of two, which round nothing."""
    system = System(A, np.zeros_like(A), np.zeros_like(A), switching=switching)
    couplings = np.abs(A).max(axis=0) * (1 - np.eye(system.n))
    _, (scales, _) = matrix_balance(couplings, permute=False, separate=True)
    T, T_inverse = np.diag(scales), np.diag(1 / scales)
    size = float(np.abs(T_inverse @ A @ T).max())
    return system.restated(T, T_inverse, system.time.unit(size and math.ldexp(0.5, math.frexp(size)[1])))
