"""Where a closed curve starts, and when it is refined.

The first curve is constant, and its angle turns as the phase of one resonance does. The descent then follows the
central path of the barrier method. At each central point it takes the first of these that is due: twice the samples,
half the duality gap, or twice the harmonics. Each is judged against the *distance* from the objective to its lower
bound, so the course of a descent does not depend on the gap that was asked.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certify.bounds.upper.curve.exchange import CurvePath, SampledCurve
from certify.numerics.lmi.barrier import Objective
from certify.numerics.lmi.bilinear import Unknowns
from certify.problem.system import Complex, Indices, System

# The number of resonances that are tried, one after the other.
MOST_RESONANCES = 3
# Pairs (harmonics, states): a curve starts with those harmonics if the system has at most those states.
FIRST_HARMONICS = (4, 8), (2, 12)
# The samples of the first curve, for each winding.
FIRST_SAMPLES = 256
# The first knots of a mode, for each winding.
FIRST_KNOTS = 16
# At most this many modes start with knots.
FIRST_MODES = 4
# The first rates of diffusion and of jumps, in the time in which the resonance has the frequency one.
FIRST_RATE = 0.01
# The first duality gap, as a fraction of the objective.
FIRST_GAP = 0.1

# A point is central once a step is predicted to gain less than this many duality gaps.
CENTRAL = 0.3
# The same, while the descent is steep.
ROUGHLY_CENTRAL = 3.0
# The descent is steep while each central point leaves less than this fraction of the distance.
STEEP = 0.7
# The most steps from one central point to the next.
MOST_STEPS = 25
# The factor by which the duality gap falls at a central point.
GAP_FACTOR = 0.5
# The duality gap stops falling at this fraction of the distance.
GAP_SHARE = 0.04
# The extra steps that are taken before the harmonics are doubled.
EXTRA_STEPS = 6
# The harmonics are doubled if those steps gain less than this fraction of the distance.
CREEP = 0.03
# The descent ends if a doubling of the harmonics left more than this fraction of the distance.
STALLED = 0.9
# By default the samples are doubled while their spacing costs more than this fraction of the distance.
SAMPLING_SHARE = 0.2
# The distance counts as at least this fraction of the lower bound.
LEAST_DISTANCE = 1e-4

# The most harmonics of a curve.
MOST_HARMONICS = 32
# The most unknowns of a Newton system.
MOST_UNKNOWNS = 2400
# The most numbers in a certificate.
MOST_NUMBERS = 300_000
# While there is a discount, the harmonics are doubled whenever the price has grown by this factor.
HIGH_PRICE = 9.0
# A curve that still has a discount at this price is given up.
HOPELESS_PRICE = 1e5


class Rotation(NamedTuple):
    """A pole of the mean mode, with eigenvectors such that ``left · right = 1``."""

    pole: complex
    left: Complex
    right: Complex

    def pumping(self, system: System) -> float:
        """The most that a mode adds to the growth of this motion, at the best phase."""
        return float(np.abs(self.left @ system.A @ self.right.conj()).max())


def rotations(system: System) -> list[Rotation]:
    """The complex poles of the mean mode.

    If there are none, each two neighbouring real poles stand for one: switching can turn the state in their plane.
    """
    poles, right = np.linalg.eig(system.A.mean(axis=0))
    left = np.linalg.pinv(right)
    if not poles.imag.any():
        order = np.argsort(-poles.real)
        slow, fast = order[:-1], order[1:]
        left, right = left[slow] - 1j * left[fast], (right[:, slow] + 1j * right[:, fast]) / 2
        poles = poles[slow] + 1j * np.sqrt(np.abs(poles[slow] * poles[fast]))
    return [Rotation(poles[k], left[k], right[:, k]) for k in np.flatnonzero(poles.imag > 0)]


def starts(ranked: list[Rotation]) -> list[tuple[Rotation, int]]:
    """The first resonances, each with its numbers of windings in the order in which to try them.

    A quadratic repeats after half a period of the resonance, and `windings` half periods close the curve. With two
    it can follow a switching whose half periods differ, as they do beside a slower resonance.
    """
    slowest = min((each.pole.imag for each in ranked), default=0.0)
    return [
        (each, windings)
        for each in ranked[:MOST_RESONANCES]
        for windings in ((1, 2) if each.pole.imag == slowest else (2, 1))
    ]


def constant_curve(
    system: System, resonance: Rotation, windings: int, modes: Indices, start: Unknowns, objective: Objective
) -> CurvePath:
    """The curve whose samples are all the one matrix of `start`, with knots in these sorted `modes`.

    The system's time is that in which the resonance has the frequency one. `start` satisfies all the inequalities.
    """
    harmonics = max([windings, *(count for count, states in FIRST_HARMONICS if system.n <= states)])
    curve = SampledCurve(system, harmonics, FIRST_SAMPLES * windings, 2 * windings - 1)
    samples = np.arange(0, curve.samples, FIRST_SAMPLES // FIRST_KNOTS)

    # windings · θ is minus twice the phase of left · x, and the rule moves θ backward in time.
    pulled, right = resonance.left @ system.A[modes], resonance.right
    turns = np.exp(1j * windings * curve.spacing * samples)
    speeds = 2 / windings * ((pulled @ right)[:, None] + np.outer(pulled @ right.conj(), turns)).imag
    multipliers = np.full((speeds.size + 1, len(curve.scales)), FIRST_RATE)
    multipliers[:-1, :2] += np.outer(speeds, [curve.spacing, -curve.spacing]).clip(min=0)
    point = replace(start, Q=np.pad(start.Q, ((0, 2 * harmonics), (0, 0), (0, 0))), multipliers=multipliers)
    size = point.discount if objective.is_discount else max(point.price, 1.0)
    return CurvePath(curve, (modes[:, None] * curve.samples + samples).ravel(), point, objective, FIRST_GAP * size)


def fits(system: System) -> bool:
    """Whether the first curve keeps to the limits."""
    return system.n * (system.n + 1) <= MOST_UNKNOWNS


def undiscounted(path: CurvePath) -> Iterator[None]:
    """Raise the charge for the discount until none is left, or there is no hope. Yields after each step."""
    barrier, high = path.barrier, HIGH_PRICE
    while path.point.discount > 0 and path.point.price < HOPELESS_PRICE:
        for _ in range(MOST_STEPS):
            if not path.step():
                return
            yield None
            if barrier.distance < CENTRAL or not path.point.discount:
                break
        barrier.objective = replace(barrier.objective, charge=barrier.objective.charge / GAP_FACTOR)
        barrier.gap = FIRST_GAP * max(path.point.price, 1.0)
        _resample(path, SAMPLING_SHARE * path.point.price)
        if path.point.price > high and path.point.discount:
            high *= HIGH_PRICE
            _enrich(path)


def descent(path: CurvePath, lower: Callable[[], float], sampling_share: float = SAMPLING_SHARE) -> Iterator[bool]:
    """Bring the objective down toward `lower`. Yields after each step, and true at central points."""
    barrier, before = path.barrier, math.inf

    def distance() -> float:
        return max(path.value - lower(), LEAST_DISTANCE * lower())

    rough = True
    while True:
        start = distance()
        for _ in range(MOST_STEPS):
            if not path.step() or barrier.distance < (ROUGHLY_CENTRAL if rough else CENTRAL):
                break
            yield False
        yield True
        if _resample(path, sampling_share * distance()):
            continue
        rough = distance() < STEEP * start
        if barrier.gap > GAP_SHARE * distance():
            barrier.gap *= GAP_FACTOR
            continue
        # A point can look central only because the multipliers are damped, or at the start of a curved valley.
        value = path.value
        for _ in range(EXTRA_STEPS):
            path.step()
            yield False
        if value - path.value < CREEP * distance():
            if distance() > STALLED * before or not _enrich(path):
                return
            before = distance()


def _resample(path: CurvePath, allowed_loss: float) -> bool:
    """Double the samples, if their spacing costs the objective more than is allowed and the certificate has room."""
    curve = path.curve
    numbers = curve.samples * (curve.system.n**2 + curve.system.mode_count + 2 * len(path.active) * len(curve.scales))
    return 2 * numbers <= MOST_NUMBERS and path.sampling_loss > allowed_loss and path.double_samples()


def _enrich(path: CurvePath) -> bool:
    """Double the harmonics, as far as the limits allow."""
    n = path.curve.system.n
    harmonics = min(2 * path.curve.harmonics, MOST_HARMONICS, MOST_UNKNOWNS // (n * (n + 1)))
    if harmonics <= path.curve.harmonics:
        return False
    path.add_harmonics(harmonics)
    return True
