"""Straight lines through measurements, and the time at which a curve levels off."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from certify.problem.system import Array

# A curve's level is its median over this last fraction of the time.
TAIL = 0.4
# The curve has reached its level once it is within this factor of it.
NEAR_LEVEL = 1.1
# It counts as having levelled off only if that happened within this first fraction of the time.
EARLY = 0.5
# It must also have started from at least this multiple of its level.
LEAST_FALL = 1.5


@dataclass(frozen=True)
class Line:
    """``y = slope · x + intercept`` by least squares over `count` points, from ``x = first`` to ``last``."""

    slope: float
    intercept: float
    r_squared: float
    count: int
    first: float
    last: float

    def __call__(self, x: Array) -> Array:
        return self.slope * x + self.intercept


def fit_line(x: ArrayLike, y: ArrayLike) -> Line | None:
    """The line through the finite points, or None if they have fewer than two different x."""
    points = np.array([x, y], dtype=float)
    across, up = points[:, np.isfinite(points).all(axis=0)]
    if len(np.unique(across)) < 2:
        return None
    slope, intercept = np.polyfit(across, up, 1).tolist()
    explained = float(np.corrcoef(across, up)[0, 1] ** 2) if np.ptp(up) else 1.0
    return Line(slope, intercept, explained, len(across), across.min(), across.max())


class Plateau(NamedTuple):
    """The `level` at which a curve stays, and the `time` at which it gets there."""

    level: float
    time: float


def plateau(times: Array, curve: Array, floor: float) -> Plateau | None:
    """Where a positive, falling curve levels off, or None if it has not yet. No level is under `floor`."""
    level = max(float(np.median(curve[times >= (1 - TAIL) * times[-1]])), floor)
    if not 0 < LEAST_FALL * level < curve[0]:
        return None
    near = NEAR_LEVEL * level
    k = np.argmax(curve <= near)
    crossing = float(np.interp(np.log(near), np.log([max(curve[k], floor), curve[k - 1]]), times[[k, k - 1]]))
    return Plateau(level, crossing) if crossing <= EARLY * times[-1] else None
