"""The worst constant value of a parameter, between the rows of its table too. At the rate 0 that is the answer.

The H∞ norm, or the real part of the rightmost pole, is sampled along the range, and Brent's method closes in on each
of the highest local maxima. A later turn samples more finely, in case a narrow peak was missed.
"""

import math
from collections.abc import Callable, Generator
from functools import cache, partial

import numpy as np
from scipy.optimize import minimize_scalar

from certify.bounds.lower.ramp_cycles import growth_along, ramp_signal
from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.search.task import Attained, Search, Task, Turn
from certify.numerics.interpolation import Interpolated
from certify.numerics.riccati.response import Peak, Response, peak
from certify.problem.system import Array
from certify.proof.deadline import require_seconds
from certify.runs.certificate import FeedthroughWitness, ForcedWitness

# The range is sampled in this many equal steps, beside its rows: at first, and in a later turn.
SAMPLES = (16, 128)
# Above this many states a peak is slow to find, and the steps for the gain are fewer by the square of the ratio.
QUICK_STATES = 20
# This many of the highest local maxima are refined.
REFINED = 3
# A maximum is located to this fraction of a step.
LOCATION = 1e-3
# A response under this fraction of that of a system without cancellation is the rounding of zero.
NOISE = 1e-7
# A sinusoid is held constant over this many radians, which loses a 24th of its square from the gain.
HOLD = 1e-3
# A rest of the parameter lasts at most this many radians of the fastest pole, which keeps its check short.
LONGEST_REST = 1e3


def frozen_gains(task: Task) -> Search:
    """A witness at the highest peak of any frozen system, or of growth where one is unstable."""
    given = Interpolated.of(task.instance)
    system = given.restated(task.system.coordinates)
    peak_at = cache(partial(frozen_peak, system))
    for samples in (math.ceil(each * min(QUICK_STATES / system.n, 1.0) ** 2) for each in SAMPLES):
        yield "the peak at each value of the parameter"
        least_damped = yield from _highest(system, partial(frozen_exponent, system), 4 * samples)
        if (growth := frozen_exponent(system, least_damped)) >= 0:
            task.best.frozen_gain = None
            if growth > 0:
                values, durations = _rest(system, least_damped, 1 / growth, 2 * system.n + 2)
                for witness in growth_along(system, given.rate, values, durations):
                    yield Attained(math.inf, witness)
            return None
        p = yield from _highest(system, lambda p: peak_at(p).gain, samples, least_damped)
        found, rows = peak_at(p), task.given
        task.best.frozen_gain = found.gain
        if found.frequency < math.inf:
            slowest = float(np.abs(system.frozen(np.array([p])).poles).min())
            values, durations = _rest(system, p, HOLD / max(found.frequency, slowest))
            signal = ramp_signal(system, given.rate, values, durations / system.coordinates.rate)
            yield Attained(found.gain, ForcedWitness(signal, found.frequency * durations[0], [found.disturbance]))
        elif rows.M is not None:  # The norm of the feedthrough is convex in p, so it is largest at a row.
            squares, directions = np.linalg.eigh(rows.M)
            m = int(squares[:, -1].argmax())
            yield Attained(rows.direct_gain, FeedthroughWitness(m, directions[m, :, -1]))
        yield Turn.PASS
    return None


def frozen_growth(task: GrowthTask) -> GrowthSearch:
    """A cycle that rests where the rightmost pole is furthest to the right."""
    system = Interpolated.free(task.system)
    for samples in SAMPLES:
        yield "the poles at each value of the parameter"
        p = yield from _highest(system, partial(frozen_exponent, system), 4 * samples)
        yield ramp_signal(system, system.rate, *_rest(system, p, 1 / (abs(frozen_exponent(system, p)) or 1.0)))
        yield Turn.PASS
    return None


def frozen_peak(system: Interpolated, p: float) -> Peak:
    """The highest point of the response of the system that is frozen at p."""
    frozen = system.frozen(np.array([p]))
    speeds = np.abs(frozen.poles[0])
    # A response that vanishes at n + 1 frequencies vanishes at all, and the peak of its rounding is slow to find.
    sampled = Response(frozen).gains(np.append(0.0, speeds * np.linspace(1.0, 1.1, system.n))).max()
    usual = np.abs(frozen.inputs).max() * math.sqrt(np.abs(frozen.D).max()) / speeds.max()
    if frozen.M is None and sampled <= NOISE * usual:
        return Peak(0.0, 0.0, np.eye(system.size - system.n, dtype=complex)[0])
    return peak(frozen)


def frozen_exponent(system: Interpolated, p: float) -> float:
    """The largest real part of a pole of the system that is frozen at p."""
    return float(np.linalg.eigvals(system.between(system.drift, np.array([p]))[0, :, : system.n]).real.max())


def _rest(system: Interpolated, p: float, duration: float, parts: int = 1) -> tuple[Array, Array]:
    """The values and durations of a rest at p."""
    fastest = float(np.abs(system.frozen(np.array([p])).poles).max()) or 1.0
    return np.full(parts + 1, p), np.full(parts, min(duration, LONGEST_REST / fastest) / parts)


def _highest(
    system: Interpolated, height: Callable[[float], float], samples: int, *guesses: float
) -> Generator[None, bool, float]:
    """The value of the parameter at which `height` is about largest."""
    grid, heights = (
        np.union1d(np.linspace(system.values[0], system.values[-1], samples + 1), [*system.values, *guesses]),
        [],
    )
    for p in grid.tolist():
        heights.append(height(p))
        yield None

    def depth(share: float, low: float, high: float) -> float:
        require_seconds()
        tried.append((height(p := min(low + share * (high - low), high)), p))
        return -tried[-1][0]

    padded, tried = np.array([-np.inf, *heights, -np.inf]), list(zip(heights, grid.tolist(), strict=True))
    tops = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
    for k in sorted(tops.tolist(), key=lambda k: -heights[k])[:REFINED]:
        ends = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        inward = LOCATION if k == 0 else 1 - LOCATION
        if 0 < k < len(grid) - 1 or -depth(inward, *ends) > heights[k]:
            minimize_scalar(depth, bounds=(0, 1), args=ends, method="bounded", options={"xatol": LOCATION})
        yield None
    return float(max(tried)[1])
