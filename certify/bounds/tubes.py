"""Bounds on every Riccati flow over a finite horizon, under any switching and with no assumption."""

import math

import numpy as np

from certify.bounds.frames import top
from certify.problem.system import Array, System
from certify.riccati.flow import hamiltonian_size

# A computed eigenvalue is raised by this fraction of the terms in its matrix, far more than LAPACK's error.
ROUNDING = 1e-12
# The levels that a flow crosses are this fraction apart.
SPACING = 0.01
# A flow that may cross this many levels, a factor of 1e12 or more, counts as escaping.
MOST_LEVELS = 3000


def flow_interval(system: System, initial: Array, horizon: float) -> tuple[float, float] | None:
    """Ends with ``low I ≤ P(t) ≤ high I`` for all flows from the stack `initial`. None if one may escape.

    ``−P`` grows no faster than the flow of the system with ``−D`` and no disturbance.
    """
    slack = ROUNDING * float(np.linalg.norm(initial, axis=(1, 2)).max())
    mirrored = System(system.A, -system.D, np.zeros_like(system.Sigma))
    high = _highest_level(system, float(top(initial).max()) + slack, horizon)
    low = None if high is None else _highest_level(mirrored, float(top(-initial).max()) + slack, horizon)
    return None if high is None or low is None else (-low, high)


def _highest_level(system: System, level: float, horizon: float) -> float | None:
    """A level h such that no flow from below `level` I passes hI within the horizon.

    The speed ``max_m λmax Φ_m(hI)`` is convex in h, so between two levels it is greatest at one of them.
    """
    sizes = [np.linalg.norm(stack, axis=(1, 2)).max() for stack in (system.Sigma, 2 * system.A, system.D)]

    def speed(h: float) -> float:
        rounding = ROUNDING * np.polyval(sizes, abs(h))
        return float(top(system.phi(h * np.eye(system.n))).max() + rounding)

    time, now = 0.0, speed(level)
    first_rise = now * horizon / max(1.0, horizon * hamiltonian_size(system).max())
    for _ in range(MOST_LEVELS):
        if now <= 0 or time >= horizon:
            return level
        step = SPACING * max(abs(level), first_rise)
        level, before, now = level + step, now, speed(level + step)
        time += step / max(before, now) * (1 - ROUNDING)
    return None


def reach(start: float, rates: Array, drives: Array, time: Array | float) -> Array:
    """A bound up to `time` on r ≥ 0, where ``r(0) ≤ start`` and ``r' ≤ max_m (rates_m r + drives_m)``."""
    rate = float(rates.max())
    growing = start * np.exp(max(rate, 0.0) * time) + drives.max() * exponential_integral(rate, time)
    return np.minimum(growing, max(start, (drives / -rates).max()) if rate < 0 else math.inf)


def exponential_integral(rate: float, time: Array | float) -> Array:
    """The integral of ``e^(rate t)`` from 0 to `time`."""
    return np.asarray(np.expm1(rate * np.asarray(time)) / rate if rate else time)
