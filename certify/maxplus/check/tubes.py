"""The search for a tube that holds every Riccati flow over a finite horizon, under any switching."""

import numpy as np
from flint import arb

from certify.maxplus.check.ceilings import ceiling, ratio, speeds
from certify.maxplus.check.coordinates import Modes, top, whitened
from certify.maxplus.check.safe_side import above, below
from certify.numerics.riccati.flow import hamiltonian_size
from certify.problem.system import Array, System
from certify.proof.arithmetic.exact import fraction, identity, rational
from certify.proof.rules.tubes import Tube, crossing_time, exponential_integral

# A speed is raised by this fraction of the terms in its matrix, so that it passes the exact check.
ROUNDING = 1e-12
# The levels that a flow crosses are this fraction apart. The last is beyond its reach by this share of a spacing.
SPACING = 0.05
OVERSHOOT = 1e-6
# A flow that may cross this many levels, a factor of 1e12 or more, counts as escaping.
MOST_LEVELS = 600


def tube_of(modes: Modes, shape: Array, initial: Array, horizon: arb) -> Tube | None:
    """A tube in the norm of `shape` for all flows from the lifted stack `initial`, or None if one may escape.

    ``−P`` grows no faster than the flow of the system with ``−D`` and no disturbance. Raises `NoAnswer`.
    """
    W, system, starts = rational(shape), whitened(modes, shape), [rational(P[:-1, :-1]) for P in initial]
    rising = _levels(system, ratio(starts, shape), horizon)
    falling = _levels(System(system.A, -system.D, 0 * system.Sigma), ratio((-P for P in starts), shape), horizon)
    if rising is None or falling is None:
        return None
    bounds, multipliers, interval = [], [], (shape, -falling[-1, 0], rising[-1, 0])
    for mode in modes:
        (a, F, k), (growth, k_growth) = speeds(mode, *interval), ceiling([mode.loop_growth(W)], *interval)
        bounds.append([a, F, above(arb(growth) / 2), ratio([W * mode.Sigma * W], shape)])
        multipliers.append(k + k_growth)
    spectrum = below(1 / fraction(ratio([identity(system.n)], shape))), ratio([W * W], shape)
    return Tube(shape, np.array(spectrum), rising, falling, np.array(bounds), np.array(multipliers))


def _levels(system: System, start: float, time: arb) -> Array | None:
    """Rows (h, s) with ``Φ(hI) ≤ sI``, from `start` up to a level that the flow does not pass within `time`."""
    sizes = [np.linalg.norm(stack, axis=(1, 2)).max() for stack in (system.Sigma, 2 * system.A, system.D)]

    def row(h: float) -> tuple[float, float]:
        return h, float(top(system.phi(h * np.eye(system.n))).max() + ROUNDING * np.polyval(sizes, abs(h)))

    rows = [row(start)]
    first_rise = rows[0][1] * float(time / (time * float(hamiltonian_size(system).max())).max(1))
    while len(rows) < MOST_LEVELS:
        level, speed = rows[-1]
        if speed <= 0 or time <= 0:
            return np.array(rows)
        step = SPACING * max(abs(level), first_rise)
        reach = speed * exponential_integral((arb(row(level + step)[1]) - speed) / step, time) + OVERSHOOT * step
        rows.append(row(level + (float(reach) if reach < step else step)))
        if rows[-1][1] > 0:
            time -= crossing_time(*rows[-2:])
    return None
