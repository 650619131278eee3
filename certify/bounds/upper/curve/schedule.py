"""When a closed curve gets a smaller duality gap, more harmonics or more samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from certify.bounds.upper.curve.path import CurvePath
from certify.problem.system import System
from certify.settings import CURVE


def fits(system: System) -> bool:
    """Whether the first curve keeps to the limits."""
    return system.n * (system.n + 1) <= CURVE.most_unknowns


def undiscounted(path: CurvePath) -> Iterator[None]:
    """Raise the charge for the discount until none is left, or there is no hope. Yields after each step."""
    barrier, high = path.barrier, CURVE.high_price
    while path.point.discount > 0 and path.point.price < CURVE.hopeless_price:
        for _ in range(CURVE.most_steps):
            if not path.step():
                return
            yield None
            if barrier.distance < CURVE.central or not path.point.discount:
                break
        barrier.objective = replace(barrier.objective, charge=barrier.objective.charge / CURVE.gap_factor)
        barrier.gap = CURVE.first_gap * max(path.point.price, 1.0)
        _resample(path, path.point.price)
        if path.point.price > high and path.point.discount:
            high *= CURVE.high_price
            _enrich(path)


def descent(path: CurvePath, lower: Callable[[], float]) -> Iterator[bool]:
    """Bring the objective down toward `lower`. Yields after each step, and true at central points."""
    barrier, before = path.barrier, math.inf

    def distance() -> float:
        return max(path.value - lower(), CURVE.least_distance * lower())

    rough = True
    while True:
        start = distance()
        for _ in range(CURVE.most_steps):
            if not path.step() or barrier.distance < (CURVE.roughly_central if rough else CURVE.central):
                break
            yield False
        yield True
        if _resample(path, distance()):
            continue
        rough = distance() < CURVE.steep * start
        if barrier.gap > CURVE.gap_share * distance():
            barrier.gap *= CURVE.gap_factor
            continue
        # A point can look central only because the multipliers are damped, or at the start of a curved valley.
        value = path.value
        for _ in range(CURVE.patience):
            path.step()
            yield False
        if value - path.value < CURVE.creep * distance():
            if distance() > CURVE.stalled * before or not _enrich(path):
                return
            before = distance()


def _resample(path: CurvePath, distance: float) -> bool:
    curve = path.curve
    numbers = curve.samples * (curve.system.n**2 + curve.system.mode_count + 2 * len(path.active) * len(curve.scales))
    return (
        2 * numbers <= CURVE.most_numbers
        and path.sampling_loss > CURVE.sampling_share * distance
        and path.double_samples()
    )


def _enrich(path: CurvePath) -> bool:
    n = path.curve.system.n
    harmonics = min(2 * path.curve.harmonics, CURVE.most_harmonics, CURVE.most_unknowns // (n * (n + 1)))
    if harmonics <= path.curve.harmonics:
        return False
    path.add_harmonics(harmonics)
    return True
