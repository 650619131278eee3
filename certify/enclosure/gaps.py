"""Proofs that each upper matrix lies under ``(1 + gap)`` times the lower bound."""

import math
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
TIGHTNESS = 1.01
# Gaps outside this range are not searched for.
LEAST_GAP, LARGEST_GAP = 1e-13, 1e15
# So many of the worst pairs lend their worst directions to the estimate of the gap.
WORST_PAIRS = 32
# Covers are first looked for among about this many lower matrices.
THINNED = 1500
# A cover costs more than making the matrix did. To need no more than this many, the gap may be wider by this
# factor, but not wider than the gap wanted.
CHEAP_COVERS, HASTE = 200, 1.12


def prove_gap(
    setting: Setting, Q: Array, P: Array, twins: Indices | None, wanted: float, clock: Clock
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
    low, high = max(setting.sampled_gap(Q, P, probes), LEAST_GAP), max(float(paired.max()), LEAST_GAP)
    if len(Q) > CHEAP_COVERS:
        low = max(low, min(float(np.sort(paired)[-CHEAP_COVERS]), HASTE * low, wanted / TIGHTNESS**1.5))
    pending, step = np.arange(len(Q)), TIGHTNESS
    at_high: Proofs = {}
    while min(high, LARGEST_GAP) > low * TIGHTNESS**1.5 and (clock.left > 0 or not at_high):
        step = step if clock.left > 0 else max(step, HASTE)
        # The sampled gap is nearly right, so the trials creep up from it before they bisect.
        trial = min(low * step, math.sqrt(low * min(high, LARGEST_GAP)))
        asked, step = pending[paired[pending] > trial], min(step**2, LARGEST_GAP)
        found = _covers(upper, lower, asked, Tolerance(trial, trial * setting.floor))
        if len(found) == len(asked):
            high, at_high = trial, found
        else:
            # Later trials are larger. A cover stays valid in them if its matrix is positive, as a paired one is.
            lasting = {i: proof for i, proof in found.items() if paired[i] < math.inf}
            proofs |= lasting
            low, pending = trial, np.setdiff1d(asked, list(lasting))
    if not high < math.inf:
        raise Stalled
    proofs |= at_high
    return high, [proofs[i] for i in range(len(Q))]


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
