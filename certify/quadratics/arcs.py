"""The finder for the plane, which works arc by arc along the upper envelope.

It keeps about ``η^(−1/2)`` matrices, where one convex combination for the whole circle needs about ``1/η``.
Directions are named by their slopes, as in `certify.numerics.cone.envelope`.
"""

import math

import numpy as np

from certify.numerics.compiled import kernel
from certify.numerics.cone.dense import ROUNDING
from certify.numerics.cone.envelope import arc_at, envelope, sign_run
from certify.problem.system import Array, Coordinates, Indices, Mask
from certify.quadratics.covers import Covers

# Sectors end while the cover is still above by this relative error in each entry, which the check needs.
MARGIN = 64 * ROUNDING
# A walk halves its distance to the candidate's closest approach with each sector, so it needs far fewer.
MOST_SECTORS = 64


def cover_by_sectors(coordinates: Coordinates, targets: Array, ceilings: Array, chosen: Mask) -> tuple[Mask, Covers]:
    """The `chosen` forms, or if there are none a few whose ceilings lie above all, and covers of the others by them."""
    scaled = np.abs(coordinates.T_inverse).max(axis=0)[:, None] * coordinates.T
    margin = 2 * MARGIN * scaled.T @ scaled
    if not chosen.any():
        ends, owners = envelope(targets)
        # The form of largest trace is the likeliest to do alone. Beginning on the first arc may waste less.
        firsts = int((targets[:, 0, 0] + targets[:, 1, 1]).argmax()), int(owners[0])
        choices, lowered = np.zeros((len(firsts), len(targets)), dtype=bool), ceilings - 2 * margin
        for first, choice in zip(firsts, choices, strict=True):
            _choose(first, targets, lowered, ends, owners, choice)
        chosen = min(choices, key=np.count_nonzero)

    kept, others = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    ceilings, starts = ceilings[kept] - margin, np.zeros(len(others) + 1, dtype=np.int64)
    slopes, owners = np.empty(MOST_SECTORS * len(others)), np.empty(MOST_SECTORS * len(others), dtype=np.int64)
    _walk_all(targets[others], ceilings, *envelope(ceilings), starts, slopes, owners)
    directions = np.empty((starts[-1], 2))
    _point(slopes, np.ascontiguousarray(coordinates.T), directions)
    return chosen, Covers(starts, kept[owners[: starts[-1]]], directions, others).where(np.diff(starts) > 0)


@kernel
def _point(slopes: Array, basis: Array, directions: Array) -> None:
    """Each slope's direction in the caller's coordinates, on the edge of the unit square."""
    for k in range(len(directions)):
        run, rise = (0.0, -1.0) if slopes[k] == -math.inf else (1.0, slopes[k])
        x, y = basis[0, 0] * run + basis[0, 1] * rise, basis[1, 0] * run + basis[1, 1] * rise
        length = max(abs(x), abs(y))
        directions[k, 0], directions[k, 1] = x / length, y / length


@kernel
def _above(ceiling: Array, target: Array, t: float) -> tuple[bool, float]:
    """Whether `ceiling` is above `target` just after the slope `t`, and until where that stays as it is."""
    return sign_run(ceiling[0, 0] - target[0, 0], ceiling[0, 1] - target[0, 1], ceiling[1, 1] - target[1, 1], t)


@kernel
def _choose(first: int, targets: Array, ceilings: Array, ends: Array, owners: Indices, chosen: Mask) -> None:
    """Cover what `first` leaves, from left to right, each time with the farthest owner that reaches back."""
    chosen[first] = True
    t = -math.inf
    while True:
        t = _reach(ceilings[first], targets, ends, owners, arc_at(ends, t), t)
        if t == math.inf:
            return
        arc = ahead = arc_at(ends, t)
        while ahead + 1 < len(ends) and _above(ceilings[owners[ahead + 1]], targets[owners[arc]], t)[0]:
            ahead += 1
        near = max(ends[arc], _reach(ceilings[owners[arc]], targets, ends, owners, arc, t))
        far = _reach(ceilings[owners[ahead]], targets, ends, owners, arc, t)
        chosen[owners[ahead if far > near else arc]] = True
        t = max(near, far)


@kernel
def _reach(ceiling: Array, targets: Array, ends: Array, owners: Indices, arc: int, t: float) -> float:
    """How far beyond the slope `t`, which lies on `arc`, the ceiling stays above the envelope."""
    while t < math.inf:
        above, until = _above(ceiling, targets[owners[arc]], t)
        if not above or until < ends[arc]:
            return until if above else t
        t, arc = ends[arc], arc + 1
    return t


@kernel
def _walk_all(
    targets: Array,
    ceilings: Array,
    ends: Array,
    winners: Indices,
    starts: Indices,
    slopes: Array,
    owners: Indices,
) -> None:
    """Cover each target by following the highest ceiling until they meet. A failure writes nothing."""
    for k in range(len(targets)):
        written, t, above = starts[k], -math.inf, True
        while above and t < math.inf and written < starts[k] + MOST_SECTORS:
            slopes[written], owners[written] = t, winners[arc_at(ends, t)]
            above, until = _above(ceilings[owners[written]], targets[k], t)
            # A sector must stay well under a half turn, so none reaches from below −1 to above 1.
            t = 0.0 if t < -1.0 and until > 1.0 else until
            written += 1
        starts[k + 1] = written if above and t == math.inf else starts[k]
