"""Replaying a periodic motion of a parameter: the witness of a scheduled system's gain, or its worst cycle.

Each segment of the signal is cut into samples. Over one the input is constant, and the ramp is a fine staircase.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

import numpy as np

from certify.numerics.interpolation import Interpolated, split_segments
from certify.problem.system import Array, Complex, Coordinates
from certify.runs.certificate import ForcedWitness, GrowthWitness, Signal
from certify.simulation.replay import FEWEST_PERIODS, GROWTH_FACTOR, SAMPLE_ANGLE, TIME_CONSTANTS, real_direction
from certify.simulation.saved import SavedResult
from certify.simulation.steps import TIME_ROUNDING, Step, Stepper
from certify.simulation.trajectory import Trajectory

# The number of stairs in one sample.
STAIRS = 2


@dataclass(frozen=True, eq=False)
class _Segments:
    """Sample j takes the parameter from ``values[j]`` to ``values[j + 1]``, with the input ``u = γw`` of `inputs`."""

    values: Array
    durations: Array
    inputs: Array | Complex
    maps: Array
    energies: Array


def play_motion(
    saved: SavedResult,
    worst: ForcedWitness | GrowthWitness | Signal,
    x0: Array | None,
    horizon: float | None,
    steps: int,
) -> Trajectory:
    """Play in about `steps` steps. Without `x0` a witness starts from rest, and a cycle where it stretches most."""
    problem, is_cycle = saved.problem, isinstance(worst, Signal)
    stepper = Stepper(problem if is_cycle else problem.with_gamma(saved._witnessed_gain or problem.gamma or 1.0))
    T, T_inverse, n = stepper.coordinates.T, stepper.coordinates.T_inverse, problem.n
    system = Interpolated.of(problem.exact).restated(Coordinates(T, T_inverse), stepper.gamma)
    signal, phase = worst if isinstance(worst, Signal) else worst.cycle, 0.0
    if isinstance(worst, ForcedWitness):
        phase = math.remainder(worst.phase, math.tau)
        if len(signal) == 1:  # A sinusoid at a fixed p. It is held only as briefly as a plot needs.
            slowest = float(np.abs(stepper.system.poles).min()) * signal.lengths[0]
            factor = max(SAMPLE_ANGLE / (max(abs(phase), slowest) or 1.0), 1.0)
            signal, phase = replace(signal, durations=factor * signal.lengths), factor * phase

    def sampled(signal: Signal, given: Sequence[Array | Complex], longest: float) -> _Segments:
        assert signal.values is not None
        counts = np.ceil(signal.lengths / longest).clip(min=1).astype(np.int64)
        values, durations = split_segments(signal.values, signal.lengths, counts)
        inputs = stepper.gamma * np.array(given, complex) if len(given) else np.zeros((len(signal), stepper.width))
        return _Segments(values, durations, inputs.repeat(counts, axis=0), *system.along(values, durations, STAIRS))

    period, given = float(signal.lengths.sum()), getattr(worst, "disturbances", ())
    finest = SAMPLE_ANGLE / stepper.speeds.max()
    F = np.eye(system.n)
    for step in sampled(signal, given, max(finest, period / steps)).maps:
        F = step[:, : system.n] @ F
    multipliers, vectors = np.linalg.eig(T[:n] @ F @ T_inverse[:, :n])
    lead = worst.lead if isinstance(worst, GrowthWitness) and x0 is None else None
    if horizon is None:
        growth = math.log(max(np.abs(multipliers).max(), np.finfo(float).tiny))
        wanted = (TIME_CONSTANTS if growth < 0 and len(given) else math.log(GROWTH_FACTOR)) / (abs(growth) or 1e-300)
        turn = math.tau / abs(phase) if phase and len(signal) == 1 else 1.0
        rounds = min(max(wanted, FEWEST_PERIODS * turn), max(steps / len(signal), FEWEST_PERIODS))
        horizon = math.ceil(rounds) * period + (float(lead.lengths.sum()) if lead else 0.0)
    longest = max(finest, horizon / steps)
    cycle = sampled(signal, given, longest)
    first = [sampled(lead, getattr(worst, "lead_disturbances", ()), longest)] if lead else []
    if x0 is None:
        x0 = real_direction(vectors[:, np.abs(multipliers).argmax()]) if is_cycle else np.zeros(n)

    def run(factor: complex) -> Trajectory:
        values = [(first or [cycle])[0].values[0]]
        rounds = (replace(cycle, inputs=cycle.inputs * factor * np.exp(1j * k * phase)) for k in count())
        played = _played(system, chain(first, rounds), stepper.from_user(x0), horizon, values)
        found = stepper.record(x0, played, saved.basis)
        return replace(found, parameter=np.array(values[: len(found.time)]))

    # The real and imaginary parts of a complex disturbance are both real ones, and one may be useless.
    runs = map(run, (1, -1j) if cycle.inputs.imag.any() else (1,))
    best = max(runs, key=lambda each: (each.energy_ratio or 0, each.total))
    before, after = np.linalg.norm(best.states[[0, -1]], axis=1)
    return replace(best, growth=float(after / before) if is_cycle and before else None)


def _played(
    system: Interpolated, rounds: Iterator[_Segments], x: Array, horizon: float, values: list[float]
) -> Iterator[Step]:
    """The steps up to the `horizon`, each with the row that is nearest to it. Each appends its last p to `values`."""
    left, halfway = horizon, (system.values[1:] + system.values[:-1]) / 2
    for each in rounds:
        rows = np.searchsorted(halfway, (each.values[1:] + each.values[:-1]) / 2).tolist()
        for j, (duration, u) in enumerate(zip(each.durations.tolist(), each.inputs.real, strict=True)):
            if left <= TIME_ROUNDING * horizon:
                return
            E, W, end = each.maps[j], each.energies[j], each.values[j + 1]
            if duration > left:
                duration, end = left, values[-1] + (end - values[-1]) * left / duration
                (E,), (W,) = system.along(np.array([values[-1], end]), np.array([duration]), STAIRS)
            v, left = np.concatenate([x, u]), left - duration
            x = E @ v
            values.append(end)
            yield Step(rows[j], duration, u, x, float(v @ W @ v) / 2)
