"""Playing a witness, which shows a gain or that V is unbounded, and the worst cycle of `stability`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certify.problem.system import Array, Complex, square_root
from certify.proof.arithmetic.exact import rational
from certify.proof.rules.minimal import lifted
from certify.runs.certificate import (
    FeedthroughWitness,
    ForcedWitness,
    FrequencyWitness,
    GrowthWitness,
    PeriodicWitness,
    PoleWitness,
    Signal,
    Witness,
)
from certify.simulation.cycles import SAMPLE_ANGLE, Repetition
from certify.simulation.saved import SavedResult
from certify.simulation.steps import Stepper
from certify.simulation.trajectory import Trajectory

# A pulse through the feedthrough lasts this many of the shortest time constant.
PULSE = 1e-4
# A pole counts as not stable this near the axis or the circle, relative to the mode's speed.
NEAR = 1e-4
# With linear terms a witness wins only if it is large. These multiples of it are tried.
SCALES = (1.0, 1e2, 1e4, 1e6)


def play_witness(
    saved: SavedResult, witness: Witness, x0: Array | None, horizon: float | None, steps: int
) -> Trajectory:
    """The payoff is at the γ that the witness is about. Without `x0`, it starts from rest or its own state."""
    problem, from_rest, lead = saved.problem, saved.kind == "gain", None
    stepper = Stepper(problem.with_gamma(saved._witnessed_gain or problem.gamma or 1.0))
    start: Array = np.zeros(problem.n)
    match witness:
        case ForcedWitness(signal, phase, disturbances):
            cycle = _repeated(stepper, signal, disturbances, phase)
        case PeriodicWitness(signal, disturbances):
            cycle = _repeated(stepper, signal, disturbances)
            F, g = cycle.round_trip()
            start = start if from_rest else np.linalg.lstsq(np.eye(len(F)) - F, g)[0].astype(float)
        case FrequencyWitness(mode, frequency, disturbance):
            cycle = _sinusoid(stepper, mode, frequency, _input(stepper, mode, disturbance))
        case FeedthroughWitness(mode, disturbance):
            pulse = stepper.system.time.least_duration or PULSE / stepper.speeds[mode]
            cycle = Repetition(stepper, np.array([mode]), np.array([pulse]), _input(stepper, mode, disturbance)[None])
            horizon = min(horizon or math.inf, pulse)
        case PoleWitness(mode):
            start, cycle = _resonance(stepper, mode, from_rest)
        case GrowthWitness():
            cycle, start = _repeated(stepper, witness.cycle), start if witness.start is None else witness.start
            if witness.observable:
                start = np.array(lifted(problem.exact.quadratic_part(), rational(start)).entries(), float)
            if witness.lead and x0 is None:
                lead = _repeated(stepper, witness.lead, witness.lead_disturbances)
    horizon = horizon or cycle.natural_horizon(steps, isinstance(witness, PoleWitness)) + (lead.period if lead else 0)
    for scale in SCALES if problem.has_linear_terms and not isinstance(witness, PeriodicWitness) else [1]:
        x = scale * start if x0 is None else x0
        first = lead and replace(lead, inputs=scale * lead.inputs)
        # The real and imaginary parts of a complex disturbance are both real ones, and one may be useless.
        parts = (scale, -1j * scale) if cycle.inputs.imag.any() else (scale,)
        runs = (replace(cycle, inputs=part * cycle.inputs).play(x, horizon, steps, first) for part in parts)
        best = max(
            (stepper.record(x, run, saved.basis) for run in runs), key=lambda run: (run.energy_ratio or 0, run.total)
        )
        if best.total > 0:
            break
    return best


def play_cycle(saved: SavedResult, signal: Signal, x0: Array | None, horizon: float | None, steps: int) -> Trajectory:
    """A cycle with no input, by default from the direction that it stretches most in the long run."""
    cycle = _repeated(Stepper(saved.problem), signal)
    if x0 is None:
        values, vectors = np.linalg.eig(cycle.round_trip()[0])
        x0 = _real(vectors[:, np.abs(values).argmax()])
    horizon = horizon or cycle.natural_horizon(steps, few_turns=True)
    run = cycle.stepper.record(x0, cycle.play(x0, horizon, steps), saved.basis)
    first, last = np.linalg.norm(run.states[[0, -1]], axis=1)
    return replace(run, growth=float(last / first) if first else None)


def _repeated(
    stepper: Stepper, signal: Signal, given: Sequence[Array | Complex] = (), phase: float = 0.0
) -> Repetition:
    modes = stepper.system.graph.label_modes[signal.modes]
    durations = signal.lengths
    inputs, lasting = np.zeros((len(modes), stepper.width), complex), durations > 0
    for j, disturbance in enumerate(given):
        inputs[j] = _input(stepper, modes[j], disturbance)
    return Repetition(stepper, modes[lasting], durations[lasting], inputs[lasting], math.remainder(phase, math.tau))


def _input(stepper: Stepper, mode: int, given: Array | Complex) -> Complex:
    """``u = γw``. For a mode that is given by Sigma, the certificate holds a costate in place of w."""
    if (Sigma := stepper.problem.modes[mode].Sigma) is not None:
        given = stepper.gamma * square_root(Sigma) @ given
    return stepper.gamma * np.pad(given, (0, stepper.width - len(given))).astype(complex)


def _sinusoid(stepper: Stepper, mode: int, frequency: float, u: Complex) -> Repetition:
    slowest = np.abs(stepper.system.poles[mode]).min() or stepper.coordinates.rate
    duration = stepper.system.time.least_duration or SAMPLE_ANGLE / max(abs(frequency), slowest)
    phase = math.remainder(frequency * duration, math.tau)
    return Repetition(stepper, np.array([mode]), np.array([duration]), u[None], phase)


def _resonance(stepper: Stepper, mode: int, from_rest: bool) -> tuple[Array, Repetition]:
    """Among the poles that are not stable, the one that shows most: driven from rest, or else left to itself."""
    system, n = stepper.plain, stepper.problem.n
    A, B, D = system.A[mode, :n, :n], system.inputs[mode, :n], system.D[mode, :n, :n]
    poles, vectors = np.linalg.eig(A)
    near, growth = NEAR * stepper.speeds[mode], system.time.growth(poles)
    choices = np.flatnonzero(growth >= min(-near, growth.max()))
    if from_rest:
        responses = np.linalg.solve((poles[choices, None, None] + near) * np.eye(n) - A, B)
        energies, inputs = np.linalg.eigh(responses.conj().mT @ D @ responses)
        best = energies[:, -1].argmax()
        start, u = np.zeros(n), stepper.gamma * inputs[best, :, -1].astype(complex)
    else:
        best = np.vecdot(vectors.T, vectors.T @ D).real[choices].argmax()
        start, u = _real(vectors[:, choices[best]]), np.zeros(stepper.width, complex)
    pole = poles[choices[best]]
    return start, _sinusoid(stepper, mode, float(system.time.exponents(np.array(pole, complex)).imag), u)


def _real(vector: Complex | Array) -> Array:
    """The real part of an eigenvector, scaled so that its largest entry is 1."""
    return np.asarray((vector / vector[np.abs(vector).argmax()]).real)
