"""Proofs that each upper matrix lies under ``(1 + gap)`` times the lower bound."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from certify.enclosure.clock import Clock
from certify.enclosure.setting import Setting
from certify.enclosure.upper import Stalled
from certify.maxplus.covers import Tolerance
from certify.maxplus.selection import covers_under
from certify.problem.system import Array, Indices

Proofs = dict[int, dict[str, Any]]

# The gap proved is within this factor of the least that the matrices allow.
TIGHTNESS = 1.015
# Gaps outside this range are not searched for.
LEAST_GAP, LARGEST_GAP = 1e-13, 1e15
# So many of the worst pairs lend their worst directions to the estimate of the gap.
WORST_PAIRS = 32
# Covers are first looked for among about this many lower matrices.
THINNED = 1500
# The gap is first found for about this many of the upper matrices.
PILOT = 150
# Once the time is up, the first gap that can be proved is taken, in steps of at least this factor.
HASTE = 1.12


def prove_gap(
    setting: Setting, Q: Array, P: Array, twins: Indices | None, clock: Clock
) -> tuple[float, list[dict[str, Any]]]:
    """The gap between balanced upper and lower matrices, and a cover for each upper one.

    ``P[twins[i]]`` plays the same strategy as ``Q[i]`` and is usually enough to cover it. The others are covered
    as in pruning, at a gap found by bisection.
    """
    paired, probes = np.full(len(Q), math.inf), setting.probes
    proofs: Proofs = {}
    if twins is not None:
        paired, worst = _pair_gaps(setting, Q, P[twins])
        probes = np.concatenate([probes, worst])
        proofs = {i: {"indices": [j], "weights": [1.0]} for i, j in enumerate(twins.tolist())}
    upper, lower = setting.scaling.to_user(Q), setting.scaling.to_user(P)

    def covers_at(gap: float, asked: Indices) -> Proofs:
        return _covers(upper, lower, asked, Tolerance(gap, gap * setting.floor))

    gap = max(setting.sampled_gap(Q, P, probes), LEAST_GAP) * TIGHTNESS
    if len(Q) > 2 * PILOT:
        # A few of the matrices find the gap cheaply, and most of the others are then covered at the first trial.
        gap, _ = _least_gap(covers_at, paired, np.arange(len(Q))[:: len(Q) // PILOT], gap, clock)
    gap, found = _least_gap(covers_at, paired, np.arange(len(Q)), gap, clock)
    proofs |= found
    return gap, [proofs[i] for i in range(len(Q))]


def _least_gap(
    covers_at: Callable[[float, Indices], Proofs], paired: Array, pending: Indices, trial: float, clock: Clock
) -> tuple[float, Proofs]:
    """About the least gap from `trial` up that covers the `pending` matrices, and the covers that no twin gives."""
    low, high, step = trial / TIGHTNESS, max(float(paired.max()), LEAST_GAP), TIGHTNESS
    lasting: Proofs = {}
    at_high: Proofs = {}
    while trial < min(high, LARGEST_GAP):
        asked = pending[paired[pending] > trial]
        found = covers_at(trial, asked)
        if len(found) == len(asked):
            high, at_high = trial, found
        else:
            # Later trials are larger. A cover stays valid in them if its matrix is positive, as a paired one is.
            lasting |= {i: proof for i, proof in found.items() if paired[i] < math.inf}
            low, pending = trial, np.setdiff1d(asked, list(lasting))
        if min(high, LARGEST_GAP) <= low * TIGHTNESS**1.5 or (clock.left <= 0 and at_high):
            break
        # The first trial is nearly right, so the next creep up from it before they bisect.
        step = min(max(step**2, HASTE if clock.left <= 0 else 1.0), LARGEST_GAP)
        trial = min(low * step, math.sqrt(low * min(high, LARGEST_GAP)))
    if not high < math.inf:
        raise Stalled
    return high, lasting | at_high


def _pair_gaps(setting: Setting, Q: Array, P: Array) -> tuple[Array, Array]:
    """The least g with ``Q_i ≤ (1 + g) P_i``, offset and margin included, and probes where the largest are met."""
    sizes = np.maximum(np.abs(Q).max(axis=(1, 2), keepdims=True), 1.0)
    margins = setting.guard * sizes * np.eye(Q.shape[-1])
    values, axes = np.linalg.eigh(Q + setting.offset + margins)
    whiten = axes / np.sqrt(np.maximum(values, np.finfo(float).tiny ** 0.5))[:, None, :]
    ratios = whiten.mT @ (P + setting.offset) @ whiten
    least = np.where(values[:, 0] > 0, np.linalg.eigvalsh(ratios)[:, 0], 0.0)
    worst = np.argsort(least)[:WORST_PAIRS]
    x = whiten[worst] @ np.linalg.eigh(ratios[worst]).eigenvectors[:, :, :1]
    return np.divide(1.0, least, out=np.full(len(Q), math.inf), where=least > 1 / LARGEST_GAP) - 1, x @ x.mT


def _covers(upper: Array, lower: Array, asked: Indices, tolerance: Tolerance) -> Proofs:
    """Checked covers for as many of the `asked` upper matrices as have one."""
    found: Proofs = {}
    # A thinned lower bound is nearly as high, and much quicker to search.
    for stride in sorted({math.ceil(len(lower) / THINNED), 1}, reverse=True):
        left, above = np.setdiff1d(asked, list(found)).astype(np.int64), lower[::stride]
        for covers in covers_under(above, upper[left], tolerance) if len(left) else []:
            for proof in replace(covers, indices=covers.indices * stride).to_list():
                found[int(left[proof.pop("dropped") - len(above)])] = proof
    return found
