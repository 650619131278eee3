"""Local improvement of a cycle by its switching times."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from certify.bounds.lower.cycle import Cycle, Score, Scored, best_first
from certify.bounds.lower.floquet import growth_rate
from certify.problem.system import Array, System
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
