"""The gain and the growth under one periodic motion of a parameter, and their ascent to a local maximum.

A motion rests at each of its levels and then moves to the next at the full rate, as Pontryagin's principle says the
worst one does but for singular arcs. It is scored on a staircase, with a constant input on each stair. The squared
gain is the largest eigenvalue of the output energy as a form in those inputs, and the exponent of growth comes from
the largest Floquet multiplier. The adjoint gives the gradient of either in the levels and the rests, for L-BFGS-B.

New levels appear only when the stairs are moved one by one. That is done by sequential linear programming.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.sparse import eye_array, vstack

from certify.bounds.lower.forced import ForcedOrbit, largest_eigenpair
from certify.numerics.interpolation import Interpolated
from certify.problem.system import Array, Complex, Indices
from certify.proof.deadline import require_seconds

# A ramp over the whole range of a motion has at least this many stairs.
LEAST_STAIRS = 6
# The derivative of a stair's map in p is a difference over this fraction of the parameter's range.
DIFFERENCE = 1e-6
# A stair lasts at least this fraction of the period, so that its input has some energy.
SHORTEST_STAIR = 1e-9
# The first step of an ascent changes a rest or a ramp by about this fraction of the period.
FIRST_STEP = 0.03
# The trust region of the linear programs grows by this factor after a step that gains.
WIDENING = 1.3
# It shrinks by this factor after one that does not.
NARROWING = 2.5
# Two slopes count as the same if they differ by less than this fraction of the rate.
SAME_SLOPE = 0.01


@dataclass(frozen=True, eq=False)
class Trapezoids:
    """The parameter stays at ``levels[i]`` for ``rests[i]``, and then moves to the next level, round and round.

    `frequency` is the fastest oscillation that matters. With an input, each period is ``exp(i phase)`` times the one
    before, and `inputs` holds it at the fractions `times` of the period. `value` is the score.
    """

    levels: Array
    rests: Array
    frequency: float
    phase: float = 0.0
    times: Array | None = None
    inputs: Complex | None = None
    value: float = -math.inf

    def corners(self, rate: float) -> tuple[Array, Array]:
        """The parameter between the legs, which are a rest, a ramp, a rest and so on, and how long each leg lasts."""
        values = np.append(self.levels.repeat(2), self.levels[0])
        durations = np.abs(np.diff(values)) / (rate or 1.0)
        durations[::2] = self.rests
        return values, durations

    def period(self, rate: float) -> float:
        return float(self.corners(rate)[1].sum())

    def stairs(self, rate: float, angle: float) -> Indices:
        """For each leg, the number of stairs that each last about this `angle` of the oscillation."""
        values, durations = self.corners(rate)
        least = LEAST_STAIRS * np.abs(np.diff(values)) / (np.ptp(values) or 1.0)
        return np.asarray(np.ceil(np.maximum(durations * self.frequency / angle, least)).clip(min=1), np.int64)

    def inputs_on(self, durations: Array) -> Complex:
        """The input on other stairs."""
        assert self.times is not None
        assert self.inputs is not None
        return np.array([np.interp(middles(durations), self.times, each) for each in self.inputs.T]).T


class Slopes(NamedTuple):
    """A score, its derivatives in each stair's p and duration and in the phase, and the input that attains it."""

    value: float
    in_values: Array
    in_durations: Array
    in_phase: float = 0.0
    inputs: Complex | None = None


Score = Callable[[Interpolated, Trapezoids, Array, Array], Slopes]


class Grows(Exception):
    """Under this motion the state grows with no input, so it has no gain."""

    def __init__(self, motion: Trapezoids) -> None:
        self.motion = motion


def middles(durations: Array) -> Array:
    """The middle of each stair, as a fraction of the period."""
    return np.asarray((np.cumsum(durations) - durations / 2) / durations.sum())


def monodromy(maps: Array) -> tuple[Array, float]:
    """The map of the state over all stairs, as a matrix and the logarithm of a factor on it."""
    F, logarithm = maps[:, :, : maps.shape[1]], 0.0
    while len(F) > 1:
        F = np.concatenate([F[1::2] @ F[:-1:2], F[len(F) // 2 * 2 :]])
        sizes = np.abs(F).max(axis=(1, 2), keepdims=True)
        F, logarithm = F / sizes, logarithm + float(np.log(sizes).sum())
    return F[0], logarithm


def floquet_exponent(maps: Array) -> float:
    """The logarithm of the spectral radius of that map."""
    F, logarithm = monodromy(maps)
    return float(np.log(np.abs(np.linalg.eigvals(np.nan_to_num(F))).max())) + logarithm


def best_inputs(maps: Array, energies: Array, durations: Array, phase: float, start: Complex) -> tuple[float, Complex]:
    """The squared gain of the orbit with ``x(period) = exp(i phase) x(0)``, and the inputs that attain it."""
    return _best_inputs(ForcedOrbit(maps, energies, phase), durations, start)


def _best_inputs(orbit: ForcedOrbit, durations: Array, start: Complex) -> tuple[float, Complex]:
    roots = np.sqrt(durations)[:, None]
    square, best = largest_eigenpair(lambda u: orbit.respond(u / roots)[2] / roots, start * roots)
    if not square > 0:
        raise np.linalg.LinAlgError("no input reaches the output")
    # One more pass makes the input right on the shortest stairs too, which hardly count in the eigenvector.
    return square, orbit.respond(best / roots)[2] / durations[:, None] / square


def _with_derivatives(system: Interpolated, p: Array, durations: Array) -> list[tuple[Array, Array]]:
    """The stairs' maps and energies, each with its derivative in p."""
    step = DIFFERENCE * np.ptp(system.values) * np.where(p < system.values[[0, -1]].mean(), 1.0, -1.0)
    pairs = (np.split(each, 2) for each in system.held(np.append(p, p + step), np.tile(durations, 2)))
    return [(here, (there - here) / step[:, None, None]) for here, there in pairs]


def gain_score(system: Interpolated, motion: Trapezoids, p: Array, durations: Array) -> Slopes:
    """The logarithm of the gain. Raises `Grows`."""
    (E, dE), (W, dW) = _with_derivatives(system, p, durations)
    if floquet_exponent(E) > 0:
        raise Grows(motion)
    orbit = ForcedOrbit(E, W, motion.phase)
    square, w = _best_inputs(orbit, durations, motion.inputs_on(durations))
    w /= math.sqrt(durations @ (np.abs(w) ** 2).sum(axis=1))
    ends, costates, _ = orbit.respond(w)
    starts = np.concatenate([ends[-1:] * np.exp(-1j * motion.phase), ends[:-1]])

    def hamiltonian(x: Complex, energy: Array, drift: Array) -> Array:
        v = np.concatenate([x, w], axis=1)[:, :, None]
        return np.asarray(
            (np.vecdot(v[..., 0], (energy @ v)[..., 0]) + 2 * np.vecdot(costates, (drift @ v)[..., 0])).real
        )

    in_time = hamiltonian(ends, system.energy(p, p), system.between(system.drift, p)) - square * np.vecdot(w, w).real
    in_phase = float(np.vdot(costates[-1], ends[-1]).imag) / square
    return Slopes(math.log(square) / 2, hamiltonian(starts, dW, dE) / square / 2, in_time / square / 2, in_phase, w)


def growth_score(system: Interpolated, _: Trapezoids, p: Array, durations: Array) -> Slopes:
    """The Floquet exponent. With the right and left solutions x and y, ``d log λ = y'dF x / y'F x`` on each stair."""
    n, period = system.n, float(durations.sum())
    E, dE = (each[:, :, :n] for each in _with_derivatives(system, p, durations)[0])
    F, logarithm = monodromy(E)
    multipliers, vectors = np.linalg.eig(F)
    k = np.abs(multipliers).argmax()
    value = (float(np.log(np.abs(multipliers[k]))) + logarithm) / period
    x, y = [vectors[:, k]], [np.linalg.pinv(vectors)[k]]
    level = E * np.exp(-value * durations)[:, None, None]  # Under these maps x and y neither grow nor decay.
    for forward, backward in zip(level, level[::-1], strict=True):
        x.append(forward @ x[-1])
        y.append(y[-1] @ backward)
    right, left = np.array(x), np.array(y[-2::-1])
    whole, in_values = (np.einsum("ka,kab,kb->k", left, each, right[:-1]) for each in (E, dE))
    in_time = np.einsum("ka,kab,kb->k", left, system.between(system.drift, p)[:, :, :n], right[1:])
    in_time /= (left * right[1:]).sum(axis=1)
    return Slopes(value, (in_values / whole).real / period, (in_time.real - value) / period)


def scored(system: Interpolated, score: Score, motion: Trapezoids, counts: Indices) -> tuple[Trapezoids, Array]:
    """The motion with its score on `counts` stairs for each leg, and the gradient in its levels, rests and phase."""
    require_seconds()
    (values, lengths), legs = motion.corners(system.rate), np.arange(len(counts)).repeat(counts)
    shares = (np.arange(len(legs)) - np.searchsorted(legs, legs) + 0.5) / counts[legs]
    durations = np.maximum(lengths / counts, SHORTEST_STAIR * lengths.sum())[legs]
    found = score(system, motion, values[legs] + shares * np.diff(values)[legs], durations)
    in_lengths = np.bincount(legs, found.in_durations) / counts
    at_end = np.bincount(legs, found.in_values * shares) + in_lengths * np.sign(np.diff(values)) / (system.rate or 1.0)
    at_corners = np.bincount(legs, found.in_values) - at_end + np.roll(at_end, 1)
    gradient = np.concatenate([at_corners.reshape(-1, 2).sum(axis=1), in_lengths[::2], [found.in_phase]])
    if not np.isfinite([found.value, *gradient]).all():
        raise np.linalg.LinAlgError("the score overflows")
    return replace(motion, times=middles(durations), inputs=found.inputs, value=found.value), gradient


def climbed(
    system: Interpolated, score: Score, start: Trapezoids, angle: float, unit: float, tolerance: float, steps: int
) -> Trapezoids:
    """The best motion in `steps` steps of ascent, or until a step gains less than `tolerance` of a `unit`."""
    rate, size, best = system.rate, len(start.levels), replace(start, value=-math.inf)
    period, counts = start.period(rate), start.stairs(rate, angle)
    scales = FIRST_STEP * np.repeat([min(np.ptp(system.values), rate * period), period, 2 * math.pi], [size, size, 1])
    origin = np.concatenate([start.levels, start.rests, [start.phase]])
    low = np.repeat([system.values[0], 0.0, -np.inf], [size, size, 1])
    high = np.concatenate([np.full(size, system.values[-1]), start.rests + period, [np.inf]])
    # The phase follows the period, so that a longer one keeps the frequency of the input.
    spin, first = turning(start, period), []

    def descent(change: Array) -> tuple[float, Array]:
        nonlocal best
        point = (origin + scales * change).clip(low, high)
        motion = replace(best, levels=point[:size], rests=point[size:-1])
        motion = replace(motion, phase=point[-1] + spin * (motion.period(rate) - period))
        found, gradient = scored(system, score, motion, counts)
        ways = np.sign(np.roll(motion.levels, -1) - motion.levels)
        gradient[:-1] += gradient[-1] * spin * np.append((np.roll(ways, 1) - ways) / rate, np.ones(size))
        best = max(best, found, key=lambda each: each.value)
        first.append(found.value)
        return (first[0] - found.value) / unit, -gradient * scales / unit

    options = {"maxfun": steps, "maxiter": steps, "ftol": tolerance, "gtol": tolerance, "maxls": 5}
    limits = list(zip((low - origin) / scales, (high - origin) / scales, strict=True))
    with suppress(np.linalg.LinAlgError, RuntimeError):  # RuntimeError: SuperLU's "singular"
        minimize(descent, 0 * origin, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best


def reshaped(system: Interpolated, score: Score, start: Trapezoids, angle: float, steps: int) -> Trapezoids:
    """The motion after `steps` steps, in which each of its equal stairs moves within the rate and a trust region."""
    (values, lengths), rate = start.corners(system.rate), system.rate
    count = math.ceil(lengths.sum() * start.frequency / angle)
    durations = np.full(count, lengths.sum() / count)
    p = np.interp(middles(durations) * lengths.sum(), np.append(0.0, np.cumsum(lengths)), values)
    rises, most = eye_array(count, k=1) + eye_array(count, k=1 - count) - eye_array(count), rate * durations[0]
    found, radius = score(system, start, p, durations), min(np.ptp(system.values) / 4, rate / start.frequency)
    for _ in range(steps):
        require_seconds()
        start, room = replace(start, times=middles(durations), inputs=found.inputs), (rises @ p) / most
        limits = ((system.values[[0, -1]] - p[:, None]).clip(-radius, radius)) / most
        costs = -found.in_values / (np.abs(found.in_values).max() or 1.0)
        move = linprog(costs, vstack([rises, -rises]), np.append(1 - room, 1 + room).clip(min=0), bounds=limits).x
        if move is None:
            break
        moved = (p + most * move).clip(*system.values[[0, -1]])
        if (trial := score(system, start, moved, durations)).value > found.value:
            p, found, radius = moved, trial, radius * WIDENING
        else:
            radius /= NARROWING
    # Neighbouring stairs at the full rate are one ramp, and those at one value are one rest.
    slopes = rises @ p / most
    is_full, is_flat = np.abs(slopes) > 1 - SAME_SLOPE, np.abs(slopes) < SAME_SLOPE
    firsts = np.flatnonzero(~(np.roll(is_flat, 1) | (is_full & np.isclose(np.roll(slopes, 1), slopes, 0, SAME_SLOPE))))
    if not len(firsts):
        return start
    spans = np.diff(firsts, append=firsts[0] + count) * durations[0]
    rests = (spans - np.abs(np.roll(p[firsts], -1) - p[firsts]) / rate).clip(min=0)
    inputs = found.inputs
    if inputs is not None:
        inputs = np.vstack([inputs[firsts[0] :], inputs[: firsts[0]] * np.exp(1j * start.phase)])
    return replace(start, levels=p[firsts], rests=rests, times=middles(durations), inputs=inputs)


def turning(motion: Trapezoids, period: float) -> float:
    """The mean rate at which the complex input turns."""
    if motion.inputs is None or motion.times is None:
        return 0.0
    products, steps = np.vecdot(motion.inputs[:-1], motion.inputs[1:]), np.diff(motion.times) * period
    return float(products.imag.sum() / (np.abs(products) @ steps or 1.0))
