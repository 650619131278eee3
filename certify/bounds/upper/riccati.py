"""The gain and V of one stable mode, at any size, from its algebraic Riccati equation.

By the bounded real lemma, ``Φ(Q) = 0`` has a stabilising solution if γ exceeds the gain. Solving ``Φ(Q) + S = 0`` with
a small margin S > 0 gives a storage function that survives rounding, and ``Φ(Q) − S = 0`` a lower bound on V.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from certify.bounds.search.task import FEW_STATES, Enclosed, Obstacle, Search, Task, seen_states
from certify.numerics.riccati.scaling import is_well_definite
from certify.numerics.riccati.stationary import (
    ROOM_FRACTIONS,
    USUAL_MARGIN,
    RiccatiIterate,
    graded,
    is_definite,
    stabilising,
    with_margin,
)
from certify.problem.system import Array, System
from certify.runs.certificate import Gap, Payoffs, Proofs, StorageFunction

# The least margin, as a fraction of the terms of Φ. It is used only if the gap asked needs it.
LEAST_MARGIN = 1e-15
# With few states, the first upper end that is tried exceeds the gain by at most this fraction.
FIRST_EXCESS = 1e-7
# No upper end is tried that exceeds the gain by less than this fraction.
LEAST_EXCESS = 1e-10
# With many states the upper end uses this fraction of the gap asked, which leaves most room for the margin.
GAP_FRACTION = 0.8
# With many states each solution is slow. So once a gap under this is aimed at, a much finer one is tried first.
COARSE_GAP = 1e-2
# That finer gap for the gain.
FINE_GAIN_GAP = 1e-4
# That finer gap for V.
FINE_VALUE_GAP = 1e-6
# After a failure the distance from the gain, or the margin, grows by this factor.
RETRY_FACTOR = 8.0
# The gap that is claimed exceeds the one that is computed by this factor.
GAP_SAFETY = 1.05
# The flow from zero is taken to have reached its limit after this number of time constants.
HORIZON = 256.0


def riccati_gain(task: Task) -> Search:
    """Storage matrices at gains just above the mode's peak, until the checker accepts one."""
    peak = task.best.frozen_gain
    if task.given.mode_count > 1 or not peak:
        return None
    yield "a Riccati equation"
    system = graded(task.given)
    excess = max(
        min(task.gap / 2, FIRST_EXCESS) if system.n <= FEW_STATES else GAP_FRACTION * task.gap,
        LEAST_EXCESS,
    )
    aim, excesses = task.gap, [GAP_FRACTION * FINE_GAIN_GAP] if _skips_to(task, FINE_GAIN_GAP) else []
    while excess < RETRY_FACTOR:
        excesses.append(excess)
        excess *= RETRY_FACTOR
    for excess in excesses:
        gain = peak * (1 + excess)
        # A feedthrough close to the gain magnifies the rounding of γ², so that too gets a margin.
        rough = yield from stabilising(system, peak * (1 + 0.99 * excess))
        solved = rough and (yield from above(rough, USUAL_MARGIN))
        if solved and (yield one_quadratic(system, solved[0].Q, gain)):
            return None if excess <= aim else Obstacle.ROUNDING
    return Obstacle.ROUNDING


def riccati_value(task: Task) -> Search:
    """Both bounds on V, from the solutions with a margin added to the cost and taken from it.

    If the solution is not semidefinite, V is larger: a supremum over horizons. The upper bound then comes from
    the positive part of the cost.
    """
    given = task.given
    if given.mode_count > 1 or task.instance.has_linear_terms or given.graph.node_count > 1:
        return None
    yield "a Riccati equation"
    embed = np.eye(given.n)[:, seen_states(given)]
    part = given.restated(embed, embed.T)
    if not (part.at(math.inf).growth_rates < 0).all():
        return None
    rough = yield from stabilising(graded(part), given.gamma)
    if rough is None:
        return None
    rough = rough.step(0.0).step(0.0)
    P = rough.system.coordinates.to_user(rough.Q)
    values = np.linalg.eigvalsh(P)
    floors = [0.0] * is_well_definite(embed.T @ P @ embed) + [max(values[-1], -2 * values[0]) or 1.0]
    for floor in floors if task.points is None else floors[-1:]:
        width = _gap(task, rough, rough.Q + 2 * rough.loop.solve(np.diag(rough.term_sizes)), floor)
        size = min(max(task.gap / 2 / width, LEAST_MARGIN), USUAL_MARGIN)
        fine = max(FINE_VALUE_GAP / 2 / width, LEAST_MARGIN)
        sizes = [fine] if fine < size and _skips_to(task, FINE_VALUE_GAP) else []
        while size <= USUAL_MARGIN:
            sizes.append(size)
            size *= RETRY_FACTOR
        for size in sizes:
            found = yield from _enclosed(task, rough, size, floor)
            if found and ((task.points is None and found.gap.relative >= task.best.gap) or (yield found)):
                break
    return Obstacle.ROUNDING if task.is_one_large_mode else None


def _skips_to(task: Task, fine_gap: float) -> bool:
    return task.given.n > FEW_STATES and fine_gap < task.gap < COARSE_GAP


def above(rough: RiccatiIterate, size: float) -> Generator[None, None, tuple[RiccatiIterate, Array] | None]:
    """A solution with ``Φ(Q) < 0``, and its margin."""
    for share in ROOM_FRACTIONS:
        margin = rough.affordable(size * rough.term_sizes, share)
        if solved := (yield from with_margin(rough, margin)):
            return solved, margin
    return None


def _enclosed(task: Task, rough: RiccatiIterate, size: float, floor: float) -> Generator[None, None, Enclosed | None]:
    system = rough.system
    upper = yield from above(rough, size)
    lower = upper and (yield from with_margin(rough, upper[1], -1))
    if upper and not is_definite(upper[0].Q):
        values, axes = np.linalg.eigh(system.D)
        positive = yield from stabilising(replace(system, D=axes * values.clip(min=0) @ axes.mT), rough.gamma)
        upper = (yield from above(positive, size)) if positive else None
    if not (upper and lower):
        return None
    Q = upper[0].Q
    gap = GAP_SAFETY * _gap(task, lower, Q, floor, everywhere=True)
    cover = Gap(gap, gap * floor, [(np.arange(1), _by_itself(1))])
    return Enclosed(_payoffs(lower), one_quadratic(system, Q, None), cover)


def _gap(task: Task, lower: RiccatiIterate, Q: Array, floor: float, *, everywhere: bool = False) -> float:
    """The least g with ``Q + floor · I ≤ (1 + g)(lower + floor · I)`` in the user's coordinates, or at the points."""
    coordinates = lower.system.coordinates
    if task.points is None or everywhere:
        offset = floor * coordinates.from_user(np.eye(task.given.n))
        raised = lower.Q + offset
        return float(eigh(Q - lower.Q, raised, eigvals_only=True)[-1]) if is_definite(raised) else math.inf
    states = task.points @ coordinates.T_inverse.T
    excess, values = (np.einsum("ka,ab,kb->k", states, M, states) for M in (Q - lower.Q, lower.Q))
    return float((excess[values > 0] / values[values > 0]).max(initial=1.0))


def _payoffs(lower: RiccatiIterate) -> Payoffs:
    """With few states a long flow from zero proves the bound. Otherwise the matrix is its own parent."""
    system, first = lower.system, np.zeros(1, dtype=np.int64)
    P = system.coordinates.to_user(lower.Q)[None]
    if system.n <= FEW_STATES and not system.time.discrete:
        return Payoffs(P, first - 1, first, np.exp2(np.ceil(np.log2([[HORIZON / lower.loop.decay]]))))
    Z = system.coordinates.to_user(lower.loop.solve(np.diag(lower.term_sizes)))[None]
    return Payoffs(P, first, first, None if system.time.discrete else np.array([[1 / lower.loop.decay]]), Z)


def one_quadratic(system: System, Q: Array, gain: float | None) -> StorageFunction:
    """In discrete time the matrix covers its own image. It holds under any switching, so it needs no nodes."""
    Q, count = system.coordinates.to_user(Q), system.mode_count
    return (
        StorageFunction(Q[None], _by_itself(count), "covers", gain)
        if system.time.discrete
        else StorageFunction.quadratic(Q, count, gain)
    )


def _by_itself(count: int) -> Proofs:
    """`count` covers, each by the first matrix alone."""
    return Proofs.from_rows(np.zeros((count, 1), dtype=np.int64), np.ones((count, 1)))


def costless(task: Task, zero: Payoffs) -> Search:
    """Without a cost V is zero, for any number of modes."""
    if not task.given.D.any():
        yield Enclosed(
            zero, one_quadratic(task.given, zero.matrices[0], None), Gap(0.0, 0.0, [(np.arange(1), _by_itself(1))])
        )
    return None
