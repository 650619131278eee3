"""A piecewise quadratic Lyapunov function in the plane, on a *fan* of equal sectors. Its error is of second order.

Write a state in a sector as s times one edge plus t times the other. The function there is a constant times
``s² + 2c st + r t²``, so r is the ratio of its values on the two edges. That it decreases in each mode is a set of
inequalities that are linear in c and r. Fourier–Motzkin elimination of c leaves an interval for r in each sector. The
function is continuous if the product of all the r is 1, which is one equation in one unknown.
"""

import numpy as np
import scipy

from certify.problem.system import Array, System
from certify.runs.certificate import Fan

# Over one sector the function changes by at most this factor.
LARGEST_RATIO = 4.0
# The inequalities hold with this fraction of their largest coefficient to spare.
RELATIVE_MARGIN = 1e-13


def falling_fan(system: System, count: int) -> Fan | None:
    """A function on `count` equal sectors that falls in every mode, if these inequalities allow one."""
    angles = np.pi * np.arange(count + 1) / count
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.stack([rays[:-1], rays[1:]], axis=-1)[:, None]
    (a, b), (e, d) = np.moveaxis(np.linalg.solve(edges, system.A @ edges), (2, 3), (0, 1))
    # Each column is on_c · c + on_r · r + constant ≤ 0: the derivative's three coefficients, then the range of c.
    ones = np.ones((count, 1))
    on_c = np.hstack([e, a + d, b, -ones, ones])
    on_r = np.hstack([0 * a, e, d, 0 * ones, 0 * ones])
    constant = np.hstack([a, b, 0 * a, 0 * ones, -LARGEST_RATIO * ones]) + RELATIVE_MARGIN * np.abs(on_c).max()
    low, high = np.full(count, 1 / LARGEST_RATIO), np.full(count, LARGEST_RATIO)
    for k in range(on_c.shape[1]):
        slope, offset = (each * on_c[:, k, None] - each[:, k, None] * on_c for each in (on_r, constant))
        opposed = (on_c[:, k, None] >= 0) & (on_c < 0)
        least, most = _interval(slope * opposed, offset * opposed)
        low, high = np.maximum(low, least), np.minimum(high, most)
    if not (low <= high).all() or not np.log(low).sum() < 0 < np.log(high).sum():
        return None
    even = scipy.optimize.brentq(
        lambda r: np.log(np.clip(r, low, high)).sum(), 1 / LARGEST_RATIO, LARGEST_RATIO, xtol=1e-16
    )
    ratios = np.clip(even, low, high)
    steps = np.log(ratios) - np.log(ratios).mean()
    values = np.exp(np.cumsum(steps) - steps)
    least, most = _interval(on_c, on_r * ratios[:, None] + constant)
    crosses = np.clip(np.sqrt(ratios) * np.cos(angles[1]), least, most) * values
    return Fan(rays[:-1], values, crosses) if np.isfinite(crosses).all() else None


def _interval(slopes: Array, offsets: Array) -> tuple[Array, Array]:
    """For each row, the ends of the interval of x with ``slopes · x + offsets ≤ 0``."""
    roots = -offsets / np.where(slopes == 0, 1.0, slopes)
    unmet = np.where((slopes == 0) & (offsets > 0), np.inf, -np.inf)
    return np.where(slopes < 0, roots, unmet).max(axis=1), np.where(slopes > 0, roots, np.inf).min(axis=1)
