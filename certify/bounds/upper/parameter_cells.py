"""A quadratic ``x'P(p)x`` that depends on a parameter with the bounded rate ``|dp/dt| ≤ ν``.

For the gain γ it must satisfy, at every p and for both signs,

    [[A'P + PA ± ν dP/dp, PB], [B'P, −γ²I]] + [C D]'[C D] ≤ 0

The usual gridded LMI asks for this at some values of p. Here P is a cubic on each cell of the range, so the left side
is a polynomial in p, and the inequality is asked of its Bernstein coefficients. That proves it on the whole cell. The
cells in which the coefficients lose most are split, and the banded SDP is solved again. For a Lyapunov exponent s the
inequality is that of A − sI, with no input and no output.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.quadratic import halfway
from certify.numerics.interpolation import Interpolated
from certify.numerics.lmi.banded import Band, ChainPoint, chain_iterates, most_cells, refined, tightest_first
from certify.numerics.riccati.scaling import balanced, is_well_definite
from certify.problem.system import Array, Coordinates, symmetric
from certify.proof.rules.cells import bernstein_weights
from certify.runs.certificate import StorageFunction

# The degree of P on a cell, if that fits in memory.
DEGREE = 3
# A table with more rows than this has short cells already, and gets one degree less.
MANY_ROWS = 24
# The first SDP has at least this many cells.
FIRST_CELLS = 4
# Cells are split while there are fewer than this many.
MOST_CELLS = 400
# While no P has been found, they are split only up to this many.
MOST_BLIND_CELLS = 64
# A refinement is in vain if it gains less than this fraction of the gap that is left.
LEAST_GAIN = 0.01
# The search ends after this many in a row.
PATIENCE = 2
# The SDP for γ² is solved to this relative accuracy, or to a hundredth of the gap asked if that is finer.
ACCURACY = 1e-5
# The price of the mean trace of P beside γ² or the margin. It keeps P finite where nothing else bounds it.
TRACE_PRICE = 1e-9
# On one set of cells, the exponent's excess over the lower end is bisected until it is known within this factor.
BISECTION_RATIO = 1.3
# An exponent is claimed this fraction of that excess above what P attains in floating point.
EXPONENT_MARGIN = 1e-3


def gain_on_cells(task: Task) -> Search:
    """The least gain that a P(p) proves, on ever finer cells."""
    best, given = task.best, Interpolated.of(task.instance)
    if best.frozen_gain is None:
        return None
    (knots, degree), shape, idle, before = _first_cells(given), None, 0, math.inf
    while len(knots) - 1 <= most_cells(given.n, degree):
        yield f"a quadratic that depends on the parameter, on {len(knots) - 1} cells"
        unit = before if before < math.inf else best.lower_gain or best.upper_gain
        rows = task.given.at(unit := max(unit if unit < math.inf else 1.0, 2 * task.given.direct_gain))
        for attempt in range(2 if shape is None else 1):
            ours = balanced(rows, shape)
            change = (balanced(ours, halfway(ours)) if attempt else ours).coordinates
            band = _dissipation(given.restated(change, unit), knots, degree)
            if path := (yield from _least_gain(band, min(ACCURACY, task.gap / 100))):
                break
        if not path:
            if len(knots) > MOST_BLIND_CELLS:
                return None
            knots = refined(knots, np.ones(len(knots) - 1), 1.0)
            yield Turn.PASS
            continue
        for point in tightest_first(path):
            gain = math.sqrt(point.y[0]) * unit
            if gain >= best.upper_gain or (yield StorageFunction.on_cells(change.to_user(point.P), knots, gain)):
                break
        gain, mean = math.sqrt(path[-1].y[0]) * unit, change.to_user(path[-1].P.mean(axis=0))
        idle = idle + 1 if before - gain < LEAST_GAIN * (gain - best.lower_gain) else 0
        if idle == PATIENCE or len(knots) > MOST_CELLS:
            return None
        if gain > best.upper_gain * (1 + task.gap):
            yield Turn.PASS
        before, shape = min(gain, before), mean if is_well_definite(mean) else shape
        knots = refined(knots, band.losses(path[-1], degree + 1))
    return Obstacle.SIZE


def _least_gain(band: Band, accuracy: float) -> Generator[None, bool, list[ChainPoint]]:
    """The feasible points on the way to the least γ²."""
    n, degree, path = band.L.shape[1], band.R.shape[1] - 1, []
    positive = Band.above(np.zeros((n, n)), np.arange(band.length), degree, band.length)
    for point in chain_iterates([band, positive], _trace_cost(band), np.ones(1)):
        yield None
        if point.feasible and point.y[0] > 0:
            path.append(point)
            if point.excess <= accuracy * point.y[0]:
                break
    return path


def growth_on_cells(task: GrowthTask) -> GrowthSearch:
    """The least exponent that a P(p) proves, on ever finer cells. The first level tried on each is the goal."""
    system, idle, reached = Interpolated.free(task.system), 0, math.inf
    knots, degree = _first_cells(system)
    while len(knots) - 1 <= most_cells(system.n, degree):
        while task.lower == -math.inf:
            yield Turn.IDLE
        yield f"a quadratic that depends on the parameter, on {len(knots) - 1} cells"
        lower, before, losses = task.lower, reached, np.ones(len(knots) - 1)
        excess = failed = task.least_excess
        while True:
            band, point = yield from _largest_margin(system, knots, degree, (lower + excess) / task.pace)
            level = lower + excess + _shortfall(band, point.P) * task.pace if point else math.inf
            if level > lower + excess:
                failed, losses = excess, band.losses(point, degree + 1) if point else losses
            if point and level < reached:
                reached, claimed = level, level + EXPONENT_MARGIN * max(level - lower, task.least_excess)
                if claimed < task.upper:
                    yield Decay(claimed, StorageFunction.on_cells(point.P, knots), system.coordinates)
                root = np.linalg.cholesky(point.P.mean(axis=0)).T
                system = system.restated(Coordinates(np.linalg.inv(root), root))
            if not BISECTION_RATIO * failed < (high := min(reached, task.upper) - lower) < math.inf:
                break
            excess = math.sqrt(failed * high)
        idle = idle + 1 if not before - reached > LEAST_GAIN * (reached - lower) else 0
        if idle > PATIENCE or len(knots) > MOST_CELLS:
            return None
        knots = refined(knots, losses)
        yield Turn.PASS
    return Obstacle.SIZE


def _largest_margin(
    system: Interpolated, knots: Array, degree: int, exponent: float
) -> Generator[None, bool, tuple[Band, ChainPoint | None]]:
    """A P ≥ I with ``A'P + PA − 2sP ± ν dP/dp ≤ y I``, and the least y, as far as it takes to know its sign."""
    n, found = system.n, None
    band = _dissipation(replace(system, drift=system.drift - exponent * np.eye(n)), knots, degree)
    # y is measured against the slowest pole, and stops at −1.
    slowest = float(np.abs(np.linalg.eigvals(system.drift)).min(axis=1).max()) or 1.0
    band = replace(band, terms=band.terms + slowest * np.eye(n))
    one, absent = np.ones((1, 1, 1)), np.zeros((1, degree + 1, n, 1))
    bounded = Band(one, absent[:, 0], absent, one[None], cells=band.cells[:1], length=band.length)
    positive = Band.above(np.eye(n), np.arange(band.length), degree, band.length)
    for point in chain_iterates([band, positive, bounded], _trace_cost(band), np.ones(1)):
        yield None
        found = point if point.feasible else found
        if point.feasible and (point.y[0] < 0 or point.excess < point.y[0] / 10):
            break
    return band, found


def _shortfall(band: Band, P: Array) -> float:
    """By how much the exponent must rise for this P to satisfy the inequalities. It may be negative."""
    weights, degree = bernstein_weights(band.R.shape[1] - 1), band.R.shape[1] - 1
    means = (weights.left + weights.right) / _binomials(degree + 1)[:, None]
    coefficients = np.einsum("ki,ciab->ckab", means, P[band.points[:: len(band.cells) // (band.cells[-1] + 1)]])
    whiten = np.linalg.inv(np.linalg.cholesky(coefficients))[:, None]
    slacks = band.linear(P, np.zeros(1)).reshape(len(whiten), -1, *whiten.shape[2:])
    return -float(np.linalg.eigvalsh(symmetric(whiten @ slacks @ whiten.mT)).min()) / 2


def _first_cells(system: Interpolated) -> tuple[Array, int]:
    """The first knots, and the degree."""
    knots, degree = system.values, DEGREE - (len(system.values) > MANY_ROWS)
    while degree > 1 and most_cells(system.n, degree) < 2 * len(knots):
        degree -= 1
    while len(knots) <= min(FIRST_CELLS, most_cells(system.n, degree) // 2):
        knots = refined(knots, np.diff(knots), 0.0)
    return knots, degree


def _dissipation(system: Interpolated, knots: Array, degree: int) -> Band:
    """Minus the Bernstein coefficients of the inequality: by cell, by sign, and then in order. The scalar is γ²."""
    weights, n, size, a, b = bernstein_weights(degree), system.n, system.size, knots[:-1], knots[1:]
    left, right, slope, quadratic = (each / _binomials(degree + 1)[:, None] for each in weights)
    L, slopes = np.eye(n, size), np.unique([-system.rate, system.rate]) / (b - a)[:, None]
    drifts = np.stack([system.between(system.drift, each) for each in (a, b)])
    R = -np.einsum("eki,ecab->ckiab", np.stack([left, right]), drifts)[:, None]
    R = (R + np.einsum("cs,ki,ab->cskiab", slopes, slope / 2, L)).reshape(-1, degree + 1, n, size)
    energies = np.stack([system.energy(a, a), system.energy(a, b), system.energy(b, b)])
    constant = -np.einsum("ki,icab->ckab", quadratic, energies).repeat(slopes.shape[1], axis=0).reshape(-1, size, size)
    price = np.broadcast_to(np.eye(size) - L.T @ L, (1, *constant.shape))
    cells = np.arange(len(a)).repeat(len(R) // len(a))
    return Band(constant, np.broadcast_to(L, R[:, 0].shape), R, price, cells=cells, length=len(a) * degree + 1)


def _binomials(degree: int) -> Array:
    return np.array([math.comb(degree, k) for k in range(degree + 1)], float)


def _trace_cost(band: Band) -> Array:
    return np.tile(np.eye(band.L.shape[1]) * TRACE_PRICE / band.length, (band.length, 1, 1))
