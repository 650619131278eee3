"""Pruning 2×2 forms, arc by arc along their upper envelope, in O(N log N).

On the unit circle a form is ``a + b cos φ + c sin φ``, so two forms cross at most twice, and merging gives the upper
envelope of all. The forms to keep are chosen by the greedy rule for covering a circle with arcs: each time, the
farthest form whose ceiling ``(1 + η) P + δI`` still reaches back to the covered part. Every other form then gets a
cover by sectors. That keeps about ``η^(−1/2)`` forms, where the S-procedure needs about ``1/η``.

Directions are named by their slopes, as in `certify.numerics.cone.envelope`. A *target* is a form to be covered.
"""

import math
from collections.abc import Iterator

import numpy as np

from certify.numerics.compiled import kernel
from certify.numerics.cone.dense import ROUNDING
from certify.numerics.cone.envelope import arc_at, envelope, sign_run
from certify.problem.system import Array, Coordinates, Indices, Mask
from certify.proof.deadline import require_seconds
from certify.quadratics.covers import Covers

# A sector ends while the ceiling is still above the target by this relative amount, so that the check can pass it.
MARGIN = 64 * ROUNDING
# The most sectors in one cover. Each halves the distance to where target and ceilings are closest, so few are needed.
MOST_SECTORS = 64
# Forms that are covered between two looks at the clock.
BATCH = 16_384


def choose_by_arcs(coordinates: Coordinates, targets: Array, ceilings: Array) -> Mask:
    """A few forms whose ceilings together lie above all the targets."""
    ends, owners = envelope(targets)
    # Two first choices are tried: the largest trace, which may do alone, and the form on top of the first arc.
    firsts = int((targets[:, 0, 0] + targets[:, 1, 1]).argmax()), int(owners[0])
    choices, lowered = np.zeros((len(firsts), len(targets)), dtype=bool), ceilings - 2 * _margin(coordinates)
    for first, choice in zip(firsts, choices, strict=True):
        _choose(first, targets, lowered, ends, owners, choice)
    return np.asarray(min(choices, key=np.count_nonzero))


def cover_by_sectors(coordinates: Coordinates, targets: Array, ceilings: Array, chosen: Mask) -> Iterator[Covers]:
    """Propose covers of the other forms by the `chosen` ones, a batch at a time."""
    kept, others = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    ceilings = ceilings[kept] - _margin(coordinates)
    ends, winners = envelope(ceilings)
    for first in range(0, len(others), BATCH):
        require_seconds()
        batch = others[first : first + BATCH]
        starts = np.zeros(len(batch) + 1, dtype=np.int64)
        slopes, owners = np.empty(MOST_SECTORS * len(batch)), np.empty(MOST_SECTORS * len(batch), dtype=np.int64)
        _walk_all(targets[batch], ceilings, ends, winners, starts, slopes, owners)
        directions = np.empty((starts[-1], 2))
        _point(slopes, np.ascontiguousarray(coordinates.T), directions)
        yield Covers(starts, kept[owners[: starts[-1]]], directions, batch).where(np.diff(starts) > 0)


def _margin(coordinates: Coordinates) -> Array:
    """A form above any that has a relative error of `MARGIN` in each entry of the caller's coordinates."""
    scaled = np.abs(coordinates.T_inverse).max(axis=0)[:, None] * coordinates.T
    return np.asarray(2 * MARGIN * scaled.T @ scaled)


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
