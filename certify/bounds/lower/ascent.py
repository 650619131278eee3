"""Local improvement of a switching cycle by its switching times, and the Floquet exponent as a score for that.

A *climb* maximises a score, such as the cycle's gain or its rate of growth, over the durations of its arcs. An *arc* is
a stay in one mode. In continuous time the method is L-BFGS-B, with the derivatives that the score supplies. In whole
steps it is a compass search.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from certify.bounds.lower.cycle import Cycle, Score, Scored, best_first
from certify.problem.system import Array, Indices, System
from certify.proof.reader.admissible import MOST_STEPS

# The number of climbs in a row that raise a Floquet exponent.
CLIMBS = 2
# Each goes on until a step raises the exponent by less than this.
GROWTH_TOLERANCE = 1e-15
# One climb changes an arc's duration by a factor in this range.
STRETCH_RANGE = (1e-6, 8.0)
# The first step of a climb changes the durations and the phase by about this much.
FIRST_STEP = 0.1
# The most evaluations of the score in one climb.
MOST_EVALUATIONS = 30
# In discrete time a climb moves one or two switches at a time, and at most this often.
MOST_MOVES = 200


class _EndOfClimb(Exception):
    """Ends a climb from inside the optimiser."""


def climb(score: Score, start: Scored, tolerance: float, deadline: float, dwell: float = 0.0) -> Scored:
    """Stretch the arcs, down to `dwell`, and turn the phase, until a step gains less than `tolerance`."""
    arcs = start.cycle.arcs
    lengths = np.bincount(arcs, start.cycle.durations)
    # Short arcs need larger relative steps than long ones, and smaller absolute ones.
    steps = FIRST_STEP * np.sqrt(lengths.mean() / lengths)
    best, least = start, np.maximum(np.nextafter(dwell / lengths, np.inf), STRETCH_RANGE[0])

    def gradient(scored: Scored) -> Array:
        stretch = steps * np.bincount(arcs, scored.slopes * start.cycle.durations)
        return np.append(stretch, FIRST_STEP * scored.phase_slope)

    def loss(change: Array) -> tuple[float, Array]:
        nonlocal best
        durations = start.cycle.durations * np.maximum(1 + steps * change[:-1], least)[arcs]
        cycle = replace(best.cycle, durations=durations, phase=start.cycle.phase + FIRST_STEP * change[-1])
        if time.monotonic() > deadline or (scored := score(cycle) if change.any() else start) is None:
            raise _EndOfClimb
        best = best_first([best, scored])[0]
        return (start.value - scored.value) / unit, -gradient(scored) / unit

    unit = max(float(np.linalg.norm(gradient(start))), tolerance)
    bounds = [*zip(*((limit - 1) / steps for limit in (least, STRETCH_RANGE[1])), strict=True), (None, None)]
    options = {"maxfun": MOST_EVALUATIONS, "ftol": tolerance / unit, "gtol": tolerance / unit, "maxls": 8}
    with suppress(_EndOfClimb):
        scipy.optimize.minimize(
            loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def fastest_growing(system: System, cycle: Cycle) -> Scored | None:
    """The cycle with the durations, of at least the dwell time, at which its exponent is locally highest."""
    cycle, score = cycle.merged(), partial(growth_rate, system)
    found = score(Cycle(cycle.modes, np.maximum(cycle.durations, system.switching.least_run)))
    if found and system.time.discrete:
        return score(_in_whole_steps(system, found))
    for _ in range(CLIMBS):
        found = found and climb(score, found, GROWTH_TOLERANCE, math.inf, system.switching.least_run)
    return found


def _in_whole_steps(system: System, start: Scored) -> Cycle:
    """Compass search: make one run longer or shorter, or move one switch, by a stride that doubles or halves."""
    modes, lengths, value, unit = start.cycle.modes, start.cycle.durations, start.value, np.eye(len(start.cycle))
    moves = np.concatenate([unit, unit - np.roll(unit, 1, axis=0)])
    moves, stride = np.concatenate([moves, -moves]), max(FIRST_STEP**2 * lengths.min() // 1, 1.0)
    for _ in range(MOST_MOVES if len(modes) > 1 else 0):
        trials = (lengths + stride * moves).clip(system.switching.least_run, MOST_STEPS)
        values = np.nan_to_num(screen(system, np.tile(modes, (len(trials), 1)), trials), nan=-np.inf)
        # Where one mode alone is worst, its run would grow without end.
        if values.max() > value + GROWTH_TOLERANCE and trials.max() < STRETCH_RANGE[1] ** 2 * start.cycle.period:
            lengths, value, stride = trials[values.argmax()], values.max(), 2 * stride
        elif not (stride := stride // 2):
            break
    return Cycle(modes, lengths)


def growth_rate(system: System, cycle: Cycle) -> Scored | None:
    """Score a cycle by its Floquet exponent ``log ρ(F) / period``, where F is the map over one period.

    With x and p the right and left solutions of the largest multiplier λ, time added in mode m changes ``log |λ|`` at
    the rate ``Re(p'A_m x / p'x)``. In discrete time only the value has a meaning.
    """
    with np.errstate(all="ignore"):
        maps, shifts = _shifted_maps(system, cycle)
        before, after = [maps[0]], [np.eye(system.n)]
        for forward, backward in zip(maps[1:], maps[:0:-1], strict=True):
            before.append(forward @ before[-1])
            after.append(after[-1] @ backward)
        if not np.isfinite(before[-1]).all():
            return None
        multipliers, vectors = np.linalg.eig(before[-1])
        k = np.abs(multipliers).argmax()
        x, p = np.array(before) @ vectors[:, k], np.linalg.pinv(vectors)[k] @ np.array(after[::-1])
        value = (np.log(np.abs(multipliers[k])) + shifts.sum()) / cycle.period
        rates = np.einsum("ka,kab,kb->k", p, system.A[cycle.modes], x) / (p * x).sum(axis=-1)
        slopes = (rates.real - value) / cycle.period
    return Scored(cycle, float(value), slopes) if np.isfinite(slopes).all() else None


def screen(system: System, modes: Indices, durations: Array) -> Array:
    """The exponents of many cycles of one length, a row each. Overflow scores −∞."""
    with np.errstate(all="ignore"):
        maps, shifts = _shifted_maps(system, Cycle(modes.ravel(), durations.ravel()))
        product = np.eye(system.n)
        for step in maps.reshape(*modes.shape, system.n, system.n).swapaxes(0, 1):
            product = step @ product
        product[~np.isfinite(product).all(axis=(1, 2))] = 0
        logarithms = np.log(np.abs(np.linalg.eigvals(product)).max(axis=1)) + shifts.reshape(modes.shape).sum(axis=1)
    return np.asarray(logarithms / durations.sum(axis=1))


def _shifted_maps(system: System, cycle: Cycle) -> tuple[Array, Array]:
    """Each segment's transition matrix over its spectral radius, and the logarithms of those radii."""
    first, place = cycle.distinct()
    abscissae = system.exponents.real.max(axis=1)
    shifted = system.time.slowed(system.A, abscissae[:, None, None])
    maps = system.time.transitions(shifted[cycle.modes[first]], cycle.durations[first])
    return maps[place], abscissae[cycle.modes] * cycle.durations
