"""Continuous and discrete time: each formula that differs between ``x' = Ax`` and ``x⁺ = Ax``, stated once."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]


@dataclass(frozen=True)
class TimeBase:
    """Continuous time. A *rate* of growth is a Lyapunov exponent."""

    discrete: ClassVar[bool] = False
    rest: ClassVar[float] = 0.0  # the pole of a constant state, and so the rate that parts decay from growth
    least_duration: ClassVar[float] = 0.0
    rate_name: ClassVar[str] = "Lyapunov exponent"
    # The words of reports and messages.
    growth_name: ClassVar[str] = "rate of growth"
    qualifier: ClassVar[str] = ""  # what follows "a system"
    instant_name: ClassVar[str] = "time"  # as in "at any time"
    step_name: ClassVar[str] = "time step"  # one step of the max-plus iteration
    step_symbol: ClassVar[str] = "τ"

    tick: float = 1.0  # the user's time in one unit of a duration

    @property
    def least_time(self) -> float:
        """The user's time in the shortest duration: the sample time, or 0."""
        return self.least_duration * self.tick

    def exponents(self, poles: Numbers) -> Numbers:
        """The s with which the motions of these poles go as ``exp(st)``."""
        return poles

    def poles(self, exponents: Numbers) -> Numbers:
        """The inverse of `exponents`."""
        return exponents

    def growth(self, poles: Numbers) -> Numbers:
        """How far each pole lies beyond the boundary of stability. It is negative for a stable one."""
        return poles.real

    def rate(self, exponent: float) -> float:
        """The rate of a motion that grows as ``exp(exponent · t)``."""
        return exponent

    def exponent(self, rate: float) -> float:
        """The inverse of `rate`."""
        return rate

    def slowed(self, A: Numbers, exponent: Numbers | float) -> Numbers:
        """The matrices whose motions are those of A times ``exp(−exponent · t)``."""
        return np.asarray(A - exponent * np.eye(A.shape[-1]))

    def transitions(self, A: Numbers, durations: Numbers) -> Numbers:
        """The map of the state over ``durations[k]`` under ``A[k]``."""
        from scipy.linalg import expm  # slow to import, and reading a problem must not need it

        return np.asarray(expm(A * durations[:, None, None]))

    def whole(self, durations: Numbers) -> Numbers:
        """The nearest durations that this time has."""
        return durations

    def unit(self, speed: float) -> float:
        """The factor on time that brings `speed` to one, if time can be rescaled."""
        return speed or 1.0

    def steps_in(self, duration: float) -> float:
        """The number of samples in a duration. Continuous time has none."""
        return 0.0

    def half(self, duration: float) -> float:
        """The longest duration that is at most half of this one."""
        return duration / 2

    def step_duration(self, tau: float) -> float:
        """The duration of one step of an iteration whose step is `tau` of the user's time."""
        return tau

    def top_frequency(self, wanted: float) -> float:
        """The end of a range of frequencies: the one `wanted`, or with samples the Nyquist frequency."""
        return wanted


@dataclass(frozen=True)
class Steps(TimeBase):
    """Discrete time with the sample time `tick`. Durations count steps, and a rate of growth is a spectral radius."""

    discrete: ClassVar[bool] = True
    rest: ClassVar[float] = 1.0
    least_duration: ClassVar[float] = 1.0
    rate_name: ClassVar[str] = "joint spectral radius"
    growth_name: ClassVar[str] = "growth a step"
    qualifier: ClassVar[str] = " in discrete time"
    instant_name: ClassVar[str] = "step"
    step_name: ClassVar[str] = "sample time"
    step_symbol: ClassVar[str] = "dt"

    def exponents(self, poles: Numbers) -> Numbers:
        return np.asarray(np.log(np.where(poles == 0, np.finfo(float).eps, poles)))

    def poles(self, exponents: Numbers) -> Numbers:
        return np.asarray(np.exp(exponents))

    def growth(self, poles: Numbers) -> Numbers:
        return np.asarray(np.abs(poles) - 1)

    def rate(self, exponent: float) -> float:
        return math.exp(exponent)

    def exponent(self, rate: float) -> float:
        return math.log(rate) if rate > 0 else -math.inf

    def slowed(self, A: Numbers, exponent: Numbers | float) -> Numbers:
        return np.asarray(A / np.exp(exponent))

    def transitions(self, A: Numbers, durations: Numbers) -> Numbers:
        counts, power, maps = durations.astype(np.int64), A, np.tile(np.eye(A.shape[-1]), (len(A), 1, 1))
        for bit in range(int(counts.max(initial=0)).bit_length()):
            power, taken = power @ power if bit else power, (counts >> bit) % 2 == 1
            maps[taken] = power[taken] @ maps[taken]
        return maps

    def whole(self, durations: Numbers) -> Numbers:
        return np.asarray(np.rint(durations))

    def unit(self, speed: float) -> float:
        return 1.0

    def steps_in(self, duration: float) -> float:
        return duration

    def half(self, duration: float) -> float:
        return duration // 2

    def step_duration(self, tau: float) -> float:
        return 1.0

    def top_frequency(self, wanted: float) -> float:
        return math.pi
