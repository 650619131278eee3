"""When a closed curve gets a smaller duality gap, more harmonics or more samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from certify.bounds.upper.curve.path import CurvePath
from certify.problem.system import System

# A point is central once a step is predicted to gain less than this many duality gaps, or after so many steps.
CENTRAL = 0.3
MOST_STEPS = 25
# This many will do while each duality gap leaves under this part of the distance from the lower bound.
ROUGHLY_CENTRAL = 3.0
STEEP = 0.7
# The duality gap falls by this factor at a time ...
GAP_FACTOR = 0.5
# ... to this part of the distance from the lower bound.
GAP_SHARE = 0.04
# The harmonics are doubled once so many more steps gain under this part of that distance ...
PATIENCE = 6
CREEP = 0.03
# ... unless the last doubling left more than this part of that distance.
STALLED = 0.9
# The samples are doubled while they cost more than this part of the distance from the lower bound.
SAMPLING_SHARE = 0.2
# The relative distance from the lower bound counts as at least this.
LEAST_DISTANCE = 1e-4
# The limits on the harmonics, on the unknowns of a Newton system, and on the numbers in a certificate.
MOST_HARMONICS = 32
MOST_UNKNOWNS = 2400
MOST_NUMBERS = 300_000
# While there is a discount, harmonics are added above the first price, and the curve is given up above the second.
HIGH_PRICE = 9.0
HOPELESS_PRICE = 1e5
# The first duality gap, as a part of the price.
FIRST_GAP = 0.1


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
        _resample(path, path.point.price)
        if path.point.price > high and path.point.discount:
            high *= HIGH_PRICE
            _enrich(path)


def descent(path: CurvePath, lower: Callable[[], float]) -> Iterator[bool]:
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
        if _resample(path, distance()):
            continue
        rough = distance() < STEEP * start
        if barrier.gap > GAP_SHARE * distance():
            barrier.gap *= GAP_FACTOR
            continue
        # A point can look central only because the multipliers are damped, or at the start of a curved valley.
        value = path.value
        for _ in range(PATIENCE):
            path.step()
            yield False
        if value - path.value < CREEP * distance():
            if distance() > STALLED * before or not _enrich(path):
                return
            before = distance()


def _resample(path: CurvePath, distance: float) -> bool:
    curve = path.curve
    numbers = curve.samples * (curve.system.n**2 + curve.system.mode_count + 2 * len(path.active) * len(curve.scales))
    return 2 * numbers <= MOST_NUMBERS and path.sampling_loss > SAMPLING_SHARE * distance and path.double_samples()


def _enrich(path: CurvePath) -> bool:
    n = path.curve.system.n
    harmonics = min(2 * path.curve.harmonics, MOST_HARMONICS, MOST_UNKNOWNS // (n * (n + 1)))
    if harmonics <= path.curve.harmonics:
        return False
    path.add_harmonics(harmonics)
    return True
