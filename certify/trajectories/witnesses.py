"""Replaying a witness: a cycle of modes and disturbances that shows a gain, or that V is unbounded."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from certify.problem.exact import rational
from certify.problem.limits import MAX_MAGNITUDE
from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.proof.fields import Field
from certify.proof.instance import read_instance
from certify.proof.minimal import lifted, observable_part
from certify.trajectories.plant import MOST_STEPS, TIME_ROUNDING, Ending, Plant, Step

# By default a forced cycle runs for this many time constants of its transient, and a free one until it has
# grown by this factor; either for at least this many periods, and in about this many steps at most.
TIME_CONSTANTS = 30
GROWTH = 30.0
PERIODS = 4
USUAL_STEPS = 40_000
# The angle, in radians, through which the fastest motion turns between two samples, where steps allow.
SAMPLE_ANGLE = 0.05
# A very fast cycle is slowed down until it turns the state or the disturbance by this angle.
SLOWED_ANGLE = 0.1


@dataclass(frozen=True, eq=False)
class Cycle:
    """Repetition k applies ``Re(exp(ik·phase) inputs[j])`` in ``modes[j]`` for ``durations[j]``, j by j."""

    modes: Indices
    durations: Array
    inputs: NDArray[np.complex128]
    phase: float = 0.0

    @property
    def period(self) -> float:
        return float(self.durations.sum())


def replay(plant: Plant, witness: Field, x0: Array | None, horizon: float | None) -> tuple[Array, list[Step], Ending]:
    """The start, the steps and the ending. Without `x0`, a witness starts from rest or its own state."""
    cycle = _read_cycle(plant, witness)
    lead = _read_cycle(plant, witness["lead"]) if x0 is None and witness.has("lead") else None
    if x0 is None:
        x0 = _own_start(plant.problem, witness)
    horizon = horizon or _natural_horizon(plant, cycle) + (lead.period if lead else 0.0)
    cycle = _slowed(plant, cycle, horizon)
    # The real and imaginary parts of a complex disturbance are both real ones, and one may be useless.
    parts = [cycle, replace(cycle, inputs=-1j * cycle.inputs)] if cycle.inputs.imag.any() else [cycle]
    runs = [_run(plant, plant.from_user(x0), _signal(lead, part), horizon) for part in parts]
    return x0, *max(runs, key=lambda run: energy_ratio(run[0]) or 0.0)


def energy_ratio(steps: list[Step]) -> float | None:
    """``‖z‖/‖u‖`` over these steps, or ``None`` if they have no input."""
    spent = sum(step.hold.duration * float(step.u @ step.u) for step in steps)
    return math.sqrt(max(2 * sum(step.output for step in steps), 0.0) / spent) if spent > 0 else None


def _own_start(problem: Problem, witness: Field) -> Array:
    if not witness.has("start"):
        return np.zeros(problem.n)
    if not witness.flag("observable"):
        return witness["start"].array(problem.n)
    instance = read_instance(Field(problem.to_dict()))
    seen = rational(witness["start"].array(observable_part(instance).n))
    return np.array([float(entry) for entry in lifted(instance, seen).entries()])


def _read_cycle(plant: Plant, part: Field) -> Cycle:
    modes = part["modes"].indices(plant.problem.mode_count)
    durations = part["durations"].array(len(modes), least=0)
    part.require(durations.sum() > 0, "must last some time")
    inputs = np.zeros((len(modes), plant.B.shape[-1]), complex)
    for j, given in enumerate(part["disturbances"].items(len(modes)) if part.has("disturbances") else []):
        inputs[j] = plant.gamma * _disturbance(plant, modes[j], given)
    phase = math.remainder(part["phase"].number(), math.tau) if part.has("phase") else 0.0
    lasting = durations > 0
    return Cycle(modes[lasting], durations[lasting], inputs[lasting], phase)


def _disturbance(plant: Plant, mode: int, given: Field) -> NDArray[np.complex128]:
    """The disturbance w. For a mode that is given by Sigma, the certificate holds a costate in its place."""
    sigma = plant.problem.modes[mode].sigma
    size = plant.problem.n if sigma is None else sigma.shape[1]
    if isinstance(given.value, dict):
        vector = given["real"].array(size) + 1j * given["imag"].array(size)
    else:
        vector = given.array(size) + 0j
    return vector @ plant.sigma[mode] if sigma is None else np.pad(vector, (0, plant.B.shape[-1] - size))


def _natural_horizon(plant: Plant, cycle: Cycle) -> float:
    n = plant.system.n
    F = np.eye(n)
    for mode, duration in zip(cycle.modes.tolist(), cycle.durations.tolist(), strict=True):
        F = plant.hold(mode, duration).E[:, :n] @ F
    growth = math.log(max(np.abs(np.linalg.eigvals(F)).max(), np.finfo(float).tiny))
    wanted = math.log(GROWTH) if growth > 0 else TIME_CONSTANTS
    cycles = max(wanted / abs(growth) if growth else math.inf, PERIODS)
    if cycle.phase:
        cycles = max(cycles, PERIODS * math.tau / abs(cycle.phase))
    affordable = max(USUAL_STEPS / len(cycle.modes), 1) * _most_slowing(plant, cycle)
    return math.ceil(min(cycles, affordable)) * cycle.period


def _speeds(plant: Plant) -> Array:
    """How fast each mode moves the state."""
    radii = np.abs(np.linalg.eigvals(plant.system.A)).max(axis=-1)
    return np.where(radii > 0, radii, plant.scaling.rate)


def _most_slowing(plant: Plant, cycle: Cycle) -> float:
    """By what factor the cycle can be slowed and still act as the average of its modes."""
    angle = float(_speeds(plant)[cycle.modes] @ cycle.durations)
    if len(cycle.modes) == 1 and cycle.phase:
        angle = 0.0  # without switching, only the disturbance has to be resolved
    return max(SLOWED_ANGLE / max(angle, abs(cycle.phase)), 1.0)


def _slowed(plant: Plant, cycle: Cycle, horizon: float) -> Cycle:
    """A witness may switch a billion times in a time constant. Slow it just enough to be played."""
    excess = horizon / cycle.period * len(cycle.modes) / USUAL_STEPS
    factor = min(max(excess, 1.0), _most_slowing(plant, cycle))
    return replace(cycle, durations=factor * cycle.durations, phase=factor * cycle.phase)


def _signal(lead: Cycle | None, cycle: Cycle) -> Iterator[tuple[int, float, Array]]:
    if lead is not None:
        yield from zip(lead.modes.tolist(), lead.durations.tolist(), lead.inputs.real, strict=True)
    for k in count():
        inputs = (np.exp(1j * k * cycle.phase) * cycle.inputs).real
        yield from zip(cycle.modes.tolist(), cycle.durations.tolist(), inputs, strict=True)


def _run(
    plant: Plant, x: Array, signal: Iterator[tuple[int, float, Array]], horizon: float
) -> tuple[list[Step], Ending]:
    longest = np.maximum(SAMPLE_ANGLE / _speeds(plant), horizon / USUAL_STEPS)
    steps: list[Step] = []
    left = horizon
    while left > TIME_ROUNDING * horizon:
        mode, duration, u = next(signal)
        duration = min(duration, left)
        left -= duration
        samples = math.ceil(duration / longest[mode])
        for _ in range(samples):
            steps.append(Step.taken(plant.hold(mode, duration / samples), x, u))
            x = steps[-1].end
            if np.abs(x).max() > MAX_MAGNITUDE:
                return steps, Ending.GROWTH
        if len(steps) >= MOST_STEPS:
            return steps, Ending.STEP_LIMIT
    return steps, Ending.HORIZON
