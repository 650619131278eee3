"""The bounds at the states that the user names."""

import math
from dataclasses import replace

import numpy as np

from certify.problem.system import Array
from certify.quadratics.value import ValueFunction
from certify.runs.certificate import EnclosureCertificate
from certify.runs.results import relative_gap

# The bounds are widened by this fraction, so that they also follow from the matrices summed in another order.
SUMMATION_ROOM = 1e-12


def at_points(claim: EnclosureCertificate, points: Array | None) -> EnclosureCertificate:
    """The claim with its bounds at `points`, and with only the upper bounds that are least at one of them.

    A quadratic that varies with time is loose away from its own state, so the best storage functions stay beside it.
    """
    if points is None:
        return claim
    lower = np.maximum(
        ValueFunction(claim.problem, claim.lower.matrices, "lower")(points) * (1 - SUMMATION_ROOM), 0.0
    ).tolist()
    if not claim.upper:
        return replace(claim, points=[(x, low, None) for x, low in zip(points, lower, strict=True)])
    uppers = np.array([ValueFunction(claim.problem, storage.matrices, "upper")(points) for storage in claim.upper])
    is_local = np.array([[storage.tail is not None] for storage in claim.upper])
    least = np.union1d(uppers.argmin(axis=0), np.lexsort((uppers, np.broadcast_to(is_local, uppers.shape)), axis=0)[0])
    upper = [high if high < math.inf else None for high in (uppers.min(axis=0) * (1 + SUMMATION_ROOM)).tolist()]
    rows = list(zip(points, lower, upper, strict=True))
    return replace(claim, upper=tuple(claim.upper[k] for k in least), gap=None, points=rows)


def gap_at(claim: EnclosureCertificate) -> float:
    """The largest gap at the claim's points, or else its gap at every state."""
    if claim.points:
        return max(relative_gap(lower, upper) for _, lower, upper in claim.points)
    return claim.gap.relative if claim.gap else math.inf
