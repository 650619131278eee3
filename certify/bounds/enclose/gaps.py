"""The proof of a gap: each upper matrix lies under ``(1 + gap)`` times the maximum of the lower ones.

That is the question of pruning, and has the same proofs: *covers*, by a convex combination of lower matrices or in the
plane by sectors. Sampling gives a first trial gap, and bisection about the least gap at which all covers exist.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from certify.bounds.search.combinations import fitted_gap
from certify.bounds.search.lifted_state import is_homogeneous
from certify.bounds.search.task import Task
from certify.numerics.clock import Clock
from certify.problem.system import Array, Indices
from certify.proof.deadline import require_seconds
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import covers_under
from certify.runs.certificate import Gap, Proofs

# The gap proved is within this factor of the least that the matrices allow.
TIGHTNESS = 1.015
# No smaller gap is searched for.
LEAST_GAP = 1e-13
# No larger gap is searched for.
LARGEST_GAP = 1e15
# The worst directions of this number of pairs, of an upper matrix and its partner, join the first estimate of the gap.
WORST_PAIRS = 32
# Covers are first sought among about this number of the lower matrices.
THINNED_COUNT = 1500
# The gap is first found for about this number of the upper matrices.
PILOT_COUNT = 150
# Once the time is up, the trial gaps rise by at least this factor, and the first that is proved is taken.
LATE_STEP_FACTOR = 1.12
# Covers that are found in other coordinates than the user's keep this multiple of the task's margin for rounding.
ROUNDING_GUARDS = 4.0

# Covers, each part with the upper matrices that it is about.
Parts = list[tuple[Indices, Proofs]]


def prove_gap(
    task: Task, upper: Array, lower: Array, partners: Indices | None = None, ceiling: float = LARGEST_GAP
) -> Gap | None:
    """The gap between the user's upper and lower matrices with its covers, or ``None`` if it exceeds `ceiling`.

    ``lower[partners[i]]`` plays the same strategy as ``upper[i]`` and is usually enough to cover it. The others
    are covered as in pruning, at a gap found by bisection. With many states the covers come from least squares.
    """
    if task.is_large and not task.system.lifted:
        fitted = fitted_gap(upper, lower, task.floor)
        return fitted if fitted and fitted.relative <= ceiling else None
    Q, P = (task.system.coordinates.from_user(matrices) for matrices in (upper, lower))
    paired, samples, everyone = np.full(len(Q), math.inf), task.sample_points(), np.arange(len(Q))
    parts: Parts = []
    if partners is not None and not task.system.lifted:
        paired, worst = _pair_gaps(task, Q, P[partners])
        samples = np.concatenate([samples, worst])
        parts = [(everyone, Proofs.from_rows(partners[:, None], np.ones((len(Q), 1))))]

    def covers_at(gap: float, asked: Indices) -> Parts:
        if task.system.lifted:
            return _lifted_covers(task, Q, P, asked, gap)
        return _covers(upper, lower, asked, Tolerance(gap, gap * task.floor))

    gap, ceiling = max(task.sampled_gap(Q, P, samples), LEAST_GAP) * TIGHTNESS, min(ceiling, LARGEST_GAP)
    if len(Q) > 2 * PILOT_COUNT:
        # A few of the matrices find the gap cheaply, and most of the others are then covered at the first trial.
        gap, _ = _least_gap(covers_at, paired, everyone[:: len(Q) // PILOT_COUNT], gap, ceiling, task.clock)
    gap, found = _least_gap(covers_at, paired, everyone, gap, ceiling, task.clock)
    return Gap(gap, gap * task.floor, parts + found, gap * task.constant) if gap <= ceiling else None


def _least_gap(
    covers_at: Callable[[float, Indices], Parts],
    paired: Array,
    pending: Indices,
    trial: float,
    ceiling: float,
    clock: Clock,
) -> tuple[float, Parts]:
    """About the least gap from `trial` up that covers the `pending` matrices, and the covers that no partner gives."""
    low, high, step = trial / TIGHTNESS, max(float(paired.max()), LEAST_GAP), TIGHTNESS
    lasting: Parts = []
    at_high: Parts = []
    while trial < min(high, ceiling):
        asked = pending[paired[pending] > trial]
        found = covers_at(trial, asked)
        if not len(left := _uncovered(asked, found)):
            high, at_high = trial, found
        else:
            # Later trials are larger. A cover stays valid in them if its matrix is positive, as a paired one is.
            lasting += found
            low, pending = trial, np.union1d(left, asked[paired[asked] == math.inf])
        if min(high, ceiling) <= low * TIGHTNESS**1.5 or (clock.left <= 0 and at_high):
            break
        # The first trial is nearly right, so the next ones rise slowly from it before they bisect.
        step = min(max(step**2, LATE_STEP_FACTOR if clock.left <= 0 else 1.0), LARGEST_GAP)
        trial = min(low * step, math.sqrt(low * min(high, ceiling)))
    return high, lasting + at_high


def _uncovered(asked: Indices, parts: Parts) -> Indices:
    return np.setdiff1d(asked, np.concatenate([asked[:0], *(about for about, _ in parts)]))


def _pair_gaps(task: Task, Q: Array, P: Array) -> tuple[Array, Array]:
    """The least g with ``Q_i ≤ (1 + g) P_i``, offset and margin included, and the ``xx'`` where the largest are met."""
    sizes = np.maximum(np.abs(Q).max(axis=(1, 2), keepdims=True), 1.0)
    margins = task.guard * sizes * np.eye(Q.shape[-1])
    values, axes = np.linalg.eigh(Q + task.offset + margins)
    whiten = axes / np.sqrt(np.maximum(values, np.finfo(float).tiny ** 0.5))[:, None, :]
    ratios = whiten.mT @ (P + task.offset) @ whiten
    least = np.where(values[:, 0] > 0, np.linalg.eigvalsh(ratios)[:, 0], 0.0)
    worst = np.argsort(least)[:WORST_PAIRS]
    x = whiten[worst] @ np.linalg.eigh(ratios[worst]).eigenvectors[:, :, :1]
    return np.divide(1.0, least, out=np.full(len(Q), math.inf), where=least > 1 / LARGEST_GAP) - 1, x @ x.mT


def _lifted_covers(task: Task, Q: Array, P: Array, asked: Indices, gap: float) -> Parts:
    """With linear terms covers are sought in the task's coordinates, by weights, which are the same in any.

    In a purely relative gap nothing has room at x = 0. So there homogeneous matrices cover each other.
    """
    tight = is_homogeneous(Q[asked]) & (task.constant == task.floor == 0)
    margins = ROUNDING_GUARDS * task.guard * max(np.abs(Q).max(), np.abs(P).max()) * np.eye(Q.shape[-1])
    found: Parts = []
    for about, usable, room in (asked[tight], is_homogeneous(P), 1.0), (asked[~tight], np.ones(len(P), bool), 0.0):
        above = np.flatnonzero(usable)
        upper, lower = Q + task.offset + margins, P[above] + task.offset
        lower[:, -1, -1] += room
        if Q.shape[-1] == 2:  # With a third state the finder gives weights, and not sectors.
            upper, lower = (np.pad(stack, ((0, 0), (0, 1), (0, 1))) for stack in (upper, lower))
            lower[:, -1, -1] = 1.0
        for covered, proofs in _covers(upper, lower, about, Tolerance(gap)) if len(about) and len(above) else ():
            found.append((covered, replace(proofs, indices=above[proofs.indices])))
    return found


def _covers(upper: Array, lower: Array, asked: Indices, tolerance: Tolerance) -> Parts:
    """Checked covers for as many of the `asked` upper matrices as have one."""
    found: Parts = []
    # A thinned lower bound is nearly as high, and much quicker to search.
    for stride in sorted({math.ceil(len(lower) / THINNED_COUNT), 1}, reverse=True):
        require_seconds()
        left, above = _uncovered(asked, found), lower[::stride]
        for covers in covers_under(above, upper[left], tolerance) if len(left) else []:
            proofs = Proofs(covers.starts, covers.indices * stride, covers.numbers)
            found.append((left[covers.dropped - len(above)], proofs))
    return found
