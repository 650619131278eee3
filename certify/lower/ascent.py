"""Local improvement of a cycle: move its switching times, insert modes, and refine its inputs."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from certify.lower.cycle import Cycle, Score, Scored, best_first
from certify.lower.floquet import growth_rate
from certify.problem.system import Array, Indices, Mask, System
from certify.settings import ASCENT


class _EndOfClimb(Exception):
    """Ends a climb from inside the optimiser."""


def climb(score: Score, start: Scored, tolerance: float, deadline: float, dwell: float = 0.0) -> Scored:
    """Stretch the arcs, down to `dwell`, and turn the phase, until a step gains less than `tolerance`."""
    arcs = start.cycle.arcs
    lengths = np.bincount(arcs, start.cycle.durations)
    # Short arcs need larger relative steps than long ones, and smaller absolute ones.
    steps = ASCENT.first_step * np.sqrt(lengths.mean() / lengths)
    best, least = start, np.maximum(np.nextafter(dwell / lengths, np.inf), ASCENT.stretch_range[0])

    def gradient(scored: Scored) -> Array:
        stretch = steps * np.bincount(arcs, scored.slopes * start.cycle.durations)
        return np.append(stretch, ASCENT.first_step * scored.phase_slope)

    def loss(change: Array) -> tuple[float, Array]:
        nonlocal best
        durations = start.cycle.durations * np.maximum(1 + steps * change[:-1], least)[arcs]
        cycle = replace(best.cycle, durations=durations, phase=start.cycle.phase + ASCENT.first_step * change[-1])
        if time.monotonic() > deadline or (scored := score(cycle) if change.any() else start) is None:
            raise _EndOfClimb
        best = best_first([best, scored])[0]
        return (start.value - scored.value) / unit, -gradient(scored) / unit

    unit = max(float(np.linalg.norm(gradient(start))), tolerance)
    bounds = [*zip(*((limit - 1) / steps for limit in (least, ASCENT.stretch_range[1])), strict=True), (None, None)]
    options = {"maxfun": ASCENT.most_evaluations, "ftol": tolerance / unit, "gtol": tolerance / unit, "maxls": 8}
    with suppress(_EndOfClimb):
        scipy.optimize.minimize(
            loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def fastest_growing(system: System, cycle: Cycle) -> Scored | None:
    """The cycle with the durations, of at least the dwell time, at which its exponent is locally highest."""
    cycle, score = cycle.merged(), partial(growth_rate, system)
    found = score(Cycle(cycle.modes, np.maximum(cycle.durations, system.dwell)))
    for _ in range(ASCENT.climbs):
        found = found and climb(score, found, ASCENT.growth_tolerance, math.inf, system.dwell)
    return found


def polish(score: Score, start: Scored, tolerance: float, most_segments: int, deadline: float) -> Scored:
    """Reshape and climb in turn, until a round gains less than `tolerance`."""
    best = start
    for _ in range(ASCENT.most_rounds):
        if time.monotonic() > deadline or (reshaped := score(_reshaped(best, tolerance, most_segments))) is None:
            break
        previous, best = best, best_first([best, climb(score, reshaped, ASCENT.minor * tolerance, deadline)])[0]
        if best.value - previous.value < tolerance:
            break
    return best


def _reshaped(scored: Scored, tolerance: float, most_segments: int) -> Cycle:
    """The cycle with coarse segments halved, new arcs where another mode does better, and spent arcs gone."""
    cycle = scored.cycle
    pieces = 1 + (coarse(scored, tolerance) & (2 * len(cycle) <= most_segments))
    after, modes = _needles(scored, tolerance)
    places = np.cumsum(pieces)[after]
    grown = cycle.split(pieces).take(np.insert(np.arange(pieces.sum()), places, places - 1))
    new = places + np.arange(len(places))
    grown.modes[new] = modes
    grown.durations[new] *= ASCENT.needle
    return grown.take(np.flatnonzero(np.insert(~_spent(scored, tolerance).repeat(pieces), places, True)))


def coarse(scored: Scored, tolerance: float) -> Mask:
    """The segments that lose most by holding their input constant."""
    shortfall = (scored.own - scored.slopes) * scored.cycle.durations
    return shortfall > max(shortfall.mean() / 2, tolerance / len(shortfall))


def _needles(scored: Scored, tolerance: float) -> tuple[Indices, Indices]:
    """The segments after which to insert an arc, one at most in each old arc, and the modes to insert."""
    cycle, arcs = scored.cycle, scored.cycle.arcs
    advantage = scored.rivals - scored.own[:, None]
    advantage[np.arange(len(cycle)), np.roll(cycle.modes, -1)] = 0  # That would only move a switching time.
    promise = advantage.max(axis=1) * cycle.durations
    after = np.array([np.where(arcs == arc, promise, -np.inf).argmax() for arc in range(arcs[-1] + 1)])
    after = after[promise[after] > max(tolerance, ASCENT.minor * promise.max())]
    room = max(0, (ASCENT.most_arcs - arcs[-1]) // 2)
    after = np.sort(after[np.argsort(-promise[after])][:room])
    return after, advantage[after].argmax(axis=1)


def _spent(scored: Scored, tolerance: float) -> Mask:
    """The segments of arcs that have shrunk to nothing, and would shrink further."""
    arcs, durations = scored.cycle.arcs, scored.cycle.durations
    lengths, worth = np.bincount(arcs, durations), np.bincount(arcs, scored.slopes * durations)
    return ((lengths < ASCENT.needle**2 * lengths.max()) & (-ASCENT.minor * tolerance < worth) & (worth < 0))[arcs]
