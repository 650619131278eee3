"""The finite-horizon bound for Hamiltonians with linear terms (Theorem 8 of docs/theorems.md).

    0 ≤ S_T V⁰ − V_N ≤ L (1 + |x|²) T τ

A lifted matrix is ``[[P, p], [p', corner]]``. The flow keeps P and p in a tube, the tube bounds the error of
one step, and the closed loop carries each error to the horizon. No solver's answer enters: the numbers are
eigenvalues in floating point, padded for rounding. The bound is about exact flows.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from flint import fmpq_mat

from certify.bounds.ceilings import ceiling, loop_ceiling
from certify.bounds.frames import Frame, rounded
from certify.bounds.tubes import ROUNDING, exponential_integral, flow_interval, reach
from certify.errors import InputError
from certify.lmi.pencils import NoAnswer
from certify.lmi.quadratic import least_quadratic
from certify.problem.arguments import non_negative, positive, whole
from certify.problem.exact import rational
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.results import Table, up
from certify.riccati.scaling import balance

# The result is raised by this factor, for the rounding in its sums and products of positive numbers.
HEADROOM = 1 + 1e-6
# The steps are summed in at most this many blocks, each at its worst step.
MOST_BLOCKS = 2000
# Common storage functions are tried as the norm up to this many states, and found to this tolerance.
MOST_STATES_FOR_STORAGE = 30
STORAGE_TOLERANCE = 1e-2
# One of them is asked to decay at this fraction of the slowest mode's rate.
DECAY_KEPT = 0.25


@dataclass(frozen=True)
class FiniteHorizonBound:
    """``0 ≤ S_T V⁰ − V_N ≤ total (1 + |x|²)``, where ``total = L T τ`` and T is `horizon`."""

    L: float
    horizon: float
    tau: float
    time_step: float
    pruning: float
    total: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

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


@dataclass(frozen=True, eq=False)
class _Tube:
    """Bounds in one norm u = |x|_W, over the whole horizon.

    The closed loop moves at a speed of at most ``a u + b``, and the gradient changes at most at ``F u + f``.
    Each mode's closed loop has the logarithmic norm in `rates` and the constant drift in `drifts`.
    """

    a: float
    F: float
    f: float
    rates: Array
    drifts: Array
    Sigma: float
    to_user: float  # |x| ≤ to_user · u
    from_user: float  # u ≤ from_user · |x|

    def error(self, tau: float, steps: int, tolerance: float) -> float:
        """The multiple of 1 + |x|² that the errors of all steps add up to at the horizon."""
        rate, b = float(self.rates.max()), float(self.drifts.max())
        switching = tau * tau if len(self.rates) > 1 else 0.0
        q2, q1, q0 = switching * np.array([self.a * self.F, self.a * self.f + b * self.F, b * self.f])
        q2, q0 = q2 + tolerance / 2 * self.to_user * self.to_user, q0 + tolerance / 2
        gramian = self.Sigma * exponential_integral(2 * rate, tau * steps)
        room = 1 - 2 * q2 * gramian - ROUNDING
        if not room > 0:
            return math.inf
        q2, q1, q0 = q2 / room, q1 / room, q0 + q1 * q1 * gramian / (2 * room)

        ends = np.linspace(0, float(steps), min(steps, MOST_BLOCKS) + 1).round()
        counts, first, last = np.diff(ends), tau * ends[:-1], tau * (ends[1:] - 1)
        gain = self.from_user * np.exp(np.maximum(rate * first, rate * last))
        drift = reach(0.0, self.rates, self.drifts, last)
        square, cross = counts @ (q2 * gain * gain), counts @ ((q2 * drift + q1 / 2) * gain)
        constant = counts @ ((q2 * drift + q1) * drift + q0)
        largest = HEADROOM * float((square + constant) / 2 + np.hypot((square - constant) / 2, cross))
        return largest if math.isfinite(largest) else math.inf


def finite_horizon_bound(
    problem: Problem, *, tau: float, steps: int, absolute_tolerance: float, initial: Array | None = None
) -> FiniteHorizonBound | None:
    """The bound for `steps` steps from the lifted stack `initial`, or None where the flow may escape.

    Each pruning may lose ``½ absolute_tolerance (1 + |x|²)``. The default V⁰ is zero.
    """
    tau, steps = positive("tau", tau), whole("steps", steps)
    tolerance, horizon = non_negative("absolute_tolerance", absolute_tolerance), tau * steps
    if not problem.has_linear_terms:
        raise InputError(f"{problem.label}: has no linear terms. Its bounds come from `certify.check`.")
    initial = np.zeros((1, problem.n + 1, problem.n + 1)) if initial is None else initial
    candidates = [(math.inf, math.inf)]
    with np.errstate(all="ignore"):
        for frame in _frames(problem):
            with suppress(NoAnswer, np.linalg.LinAlgError):
                if tube := _tube(frame, problem.system(), initial, horizon):
                    candidates.append((tube.error(tau, steps, tolerance), tube.error(tau, steps, 0.0)))
    total, time_step = min(candidates)
    L = total / horizon / tau if steps else 0.0
    if not math.isfinite(L + total):
        return None
    return FiniteHorizonBound(L, horizon, tau, time_step, total - time_step, total)


def _frames(problem: Problem) -> Iterator[Frame]:
    """The norms to try: the user's, a guess at the value function, and common storage functions."""
    system, unit = System(problem.A, problem.D, problem.Sigma), np.eye(problem.n)
    yield Frame(problem, unit)
    scaling = balance(system)
    yield Frame(problem, scaling.to_user(unit))
    if problem.n > MOST_STATES_FOR_STORAGE:
        return
    A, D, Sigma = scaling.system.A, scaling.system.D, scaling.system.Sigma
    shift = DECAY_KEPT * max(-np.linalg.eigvals(A).real.max(), 0.0)
    # In the norm of a storage function for a less stable A and a doubled Σ, the closed loop still decays.
    for design in scaling.system, System(A + shift * unit, D, 2 * Sigma):
        if storage := least_quadratic(design, [unit], math.inf, STORAGE_TOLERANCE):
            yield Frame(problem, scaling.to_user(storage[0]))


def _tube(frame: Frame, lifted: System, initial: Array, horizon: float) -> _Tube | None:
    system, T = frame.system, frame.T
    interval = flow_interval(
        system, rounded(T.transpose() * rational(P[:-1, :-1]) * T for P in initial), horizon
    )
    if interval is None:
        return None
    low, high = interval
    l1, l2, p = _borders(lifted.D, T), _borders(lifted.A, frame.T_inverse.transpose()), _borders(initial, T)
    a, F, rates = np.transpose([_mode_bounds(system, m, low, high) for m in range(system.mode_count)])
    Sigma, l2_sizes = np.linalg.norm(system.Sigma, 2, axis=(1, 2)), np.linalg.norm(l2, axis=1)
    drives = np.linalg.norm((low + high) / 2 * l2 + l1, axis=1) + (high - low) / 2 * l2_sizes
    drives += ROUNDING * max(-low, high) * l2_sizes
    radius = float(reach(np.linalg.norm(p, axis=1).max(), rates, drives, horizon))
    to_user, from_user = np.linalg.norm(rounded([T, frame.T_inverse]), 2, axis=(1, 2))
    f = (a * radius + drives).max()
    return _Tube(a.max(), F.max(), f, rates, l2_sizes + Sigma * radius, Sigma.max(), to_user, from_user)


def _borders(lifted: Array, change: fmpq_mat) -> Array:
    """The last column of each lifted matrix without its corner, as a row, times `change`."""
    return rounded([rational(lifted[:, :-1, -1]) * change])[0]


def _mode_bounds(system: System, m: int, low: float, high: float) -> tuple[float, float, float]:
    """Bounds over the interval on ``‖A + ΣP‖``, on ``‖Φ(P)‖``, and on the logarithmic norm of ``A + ΣP``."""
    A, D, Sigma = system.A[m], system.D[m], system.Sigma[m]
    size = max(-low, high)
    loop = np.linalg.norm(A) + np.linalg.norm(Sigma) * size
    a = np.sqrt(loop_ceiling(A, Sigma, low, high)[0] ** 2 + ROUNDING * loop * loop)
    F = max(ceiling(A, D, Sigma, low, high)[0], ceiling(-A, -D, -Sigma, low, high)[0])
    rate = ceiling(Sigma, A + A.T, np.zeros_like(A), low, high)[0] / 2
    return a, F + ROUNDING * (2 * loop * size + np.linalg.norm(D)), rate + ROUNDING * loop
