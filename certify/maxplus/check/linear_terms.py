"""The finite-horizon bound for Hamiltonians with linear terms (Theorem 8 of docs/theorems.md).

    0 ≤ S_T V⁰ − V_N ≤ L (1 + |x|²) T τ

The bound needs a tube lW ≤ P ≤ hW that holds every Riccati flow over the horizon, under any switching. It is found by
comparison with a scalar equation, level by level. Several norms W are tried, and the least bound whose tube the
checker accepts is kept. It is about exact flows.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from flint import arb

from certify.maxplus.check.coordinates import Modes, top, whitened
from certify.maxplus.check.interval import ceiling, ratio, speeds
from certify.maxplus.check.paper import figures
from certify.maxplus.check.safe_side import BITS, above, below
from certify.numerics.lmi.pencils import NoAnswer
from certify.numerics.lmi.usual_lmi import least_quadratic
from certify.numerics.riccati.flow import hamiltonian_size
from certify.numerics.riccati.scaling import balanced
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.proof.arithmetic.exact import fraction, precision
from certify.proof.arithmetic.signs import CUBE_SECONDS, identity, symmetric_matrix
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Field, Invalid
from certify.proof.rules.lemmas import exact_modes
from certify.proof.rules.tubes import Tube, check_tube, crossing_time, exponential_integral
from certify.runs.results import Table, up

# Common storage functions are tried as the norm up to this many states.
MOST_STATES = 30
# They are found to this relative tolerance.
STORAGE_TOLERANCE = 1e-2
# One of them is asked to decay at this fraction of the slowest mode's rate.
DECAY_KEPT = 0.25
# A speed is raised by this fraction of the terms in its matrix, so that it passes the exact check.
ROUNDING = 1e-12
# The levels that a flow crosses are this fraction apart.
SPACING = 0.05
# The last level lies beyond the flow's reach by this fraction of a spacing.
OVERSHOOT = 1e-6
# A flow that may cross this many levels, a factor of 1e12 or more, counts as escaping.
MOST_LEVELS = 600


@dataclass(frozen=True)
class FiniteHorizonBound:
    """``0 ≤ S_T V⁰ − V_N ≤ total (1 + |x|²)``, where ``total = L T τ`` and T is `horizon`."""

    L: float
    horizon: float
    tau: float
    time_step: float
    pruning: float
    total: float
    tube: Tube = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return figures(self, "L", "horizon", "tau", "time_step", "pruning", "total")

    def table(self) -> Table:
        rows = [
            ["Time step", up(self.time_step, 4), f"τ = {self.tau:.6g}"],
            ["Pruning", up(self.pruning, 4), "additive, a multiple of 1 + |x|²"],
            ["Total, L T τ", up(self.total, 4), f"L = {up(self.L, 4)}, T = {self.horizon:.6g}"],
        ]
        note = (
            "0 ≤ S_T V⁰ − V_N ≤ total · (1 + |x|²) at every x, for exact flows. It compares with the value "
            "over the horizon T, and says nothing about an infinite one."
        )
        return Table("Error budget", ["Source", "Multiple of 1 + |x|², at most", "Setting"], rows, note)


@precision(BITS)
def finite_horizon_bound(
    problem: Problem, tau: float, steps: int, tolerance: float, initial: Array
) -> FiniteHorizonBound | None:
    """The bound for `steps` steps from the lifted stack `initial`, or None where the flow may escape.

    Each pruning may lose ``½ tolerance (1 + |x|²)``.
    """
    instance, horizon, drafts = problem.exact, arb(tau) * steps, []
    with np.errstate(all="ignore"):
        for shape in _shapes(problem):
            require_seconds(CUBE_SECONDS * problem.mode_count * problem.n**3)  # `Tube.error` solves in rationals.
            with suppress(NoAnswer, np.linalg.LinAlgError):
                if tube := tube_of(exact_modes(instance), shape, initial, horizon):
                    total, time_step = (above(tube.error(instance, initial, tau, steps, t)) for t in (tolerance, 0))
                    L, pruning = above(total / horizon / tau) if steps else 0.0, above(arb(total) - time_step)
                    if math.isfinite(L + total + tau * steps):
                        drafts.append(FiniteHorizonBound(L, tau * steps, tau, time_step, pruning, total, tube))
    for draft in sorted(drafts, key=lambda draft: draft.total):
        with suppress(Invalid):
            check_tube(instance, Field(draft.tube.to_dict()), initial, horizon)
            return draft
    return None


def _shapes(problem: Problem) -> Iterator[Array]:
    """The norms to try: the user's, a guess at the value function, and common storage functions."""
    lifted, unit = problem.system(), np.eye(problem.n)
    yield unit
    system = balanced(System(lifted.A[:, :-1, :-1], lifted.D[:, :-1, :-1], lifted.Sigma[:, :-1, :-1]))
    yield system.coordinates.to_user(unit)
    if problem.n > MOST_STATES:
        return
    shift = DECAY_KEPT * max(-system.poles.real.max(), 0.0)
    # In the norm of a storage function for a less stable A and a doubled Σ, the closed loop still decays.
    for design in system, System(system.A + shift * unit, system.D, 2 * system.Sigma):
        if storage := least_quadratic(design, [unit], math.inf, STORAGE_TOLERANCE):
            yield system.coordinates.to_user(storage[0])


def tube_of(modes: Modes, shape: Array, initial: Array, horizon: arb) -> Tube | None:
    """A tube in the norm of `shape` for all flows from the lifted stack `initial`, or None if one may escape.

    ``−P`` grows no faster than the flow of the system with ``−D`` and no disturbance. Raises `NoAnswer`.
    """
    W, system, starts = (
        symmetric_matrix(shape),
        whitened(modes, shape),
        [symmetric_matrix(P[:-1, :-1]) for P in initial],
    )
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
