"""Replaying a cycle of modes and disturbances until its effect shows.

The cycle is a witness, which proves a lower bound on the gain or that V is infinite, or the worst cycle of
`stability`. Each kind is turned into a `Repetition`, and played for a horizon that the spectral radius of its
monodromy matrix suggests.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

import numpy as np

from certify.problem.system import Array, Complex, Indices, square_root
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
from certify.simulation.saved import SavedResult
from certify.simulation.steps import TIME_ROUNDING, Step, Stepper
from certify.simulation.trajectory import Trajectory

# A cycle with a disturbance runs for this number of time constants of its transient.
TIME_CONSTANTS = 30
# A cycle with no disturbance runs until the state has grown or shrunk by this factor.
GROWTH_FACTOR = 30.0
# The least number of periods that either runs for.
FEWEST_PERIODS = 4
# A motion that may neither grow nor decay is shown for at most this number of periods, or of its fastest oscillation.
MOST_TURNS = 20
# The angle, in radians, by which the fastest motion turns between two samples.
SAMPLE_ANGLE = 0.05
# A very fast cycle may be slowed until the state turns by this angle in a period. So it still acts as an average.
SLOWED_ANGLE = 0.1
# The length of a pulse that shows the feedthrough, in units of the mode's shortest time constant.
PULSE_LENGTH = 1e-4
# A pole counts as not stable within this distance of the imaginary axis or unit circle, relative to the mode's speed.
NEARLY_UNSTABLE = 1e-4
# With linear terms only a large witness has a positive payoff. These multiples of it are tried in turn.
SCALES = (1.0, 1e2, 1e4, 1e6)


@dataclass(frozen=True, eq=False)
class Repetition:
    """Part j of round k holds ``modes[j]`` and ``Re(exp(ik·phase) inputs[j])`` for ``durations[j]``."""

    stepper: Stepper
    modes: Indices
    durations: Array
    inputs: Complex
    phase: float = 0.0

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    def round_trip(self) -> tuple[Array, Array]:
        """The first round takes the user's state x to ``Fx + g``."""
        stepper, n = self.stepper, self.stepper.problem.n
        T, F, g = stepper.coordinates.T[:n], stepper.coordinates.T_inverse[:, :n], stepper.from_user(np.zeros(n))
        for mode, duration, u in self._round(0):
            E = stepper.hold(mode, duration)[0]
            F, g = E[:, : len(F)] @ F, E @ np.append(g, u)
        return T @ F, T @ g

    def natural_horizon(self, steps: int, few_turns: bool = False) -> float:
        """A time in which the transient dies out or the growth shows, as far as about `steps` steps reach."""
        growth = math.log(max(np.abs(np.linalg.eigvals(self.round_trip()[0])).max(), np.finfo(float).tiny))
        wanted = TIME_CONSTANTS if growth < 0 and self.inputs.any() else math.log(GROWTH_FACTOR)
        turn = math.tau / abs(self.phase) if self.phase else 1.0
        rounds = max(wanted / abs(growth) if growth else math.inf, FEWEST_PERIODS * turn)
        if few_turns:
            turn = turn if self.phase else max(math.tau / self.stepper.speeds.max() / self.period, 1.0)
            rounds = min(rounds, MOST_TURNS * turn)
        samples = max(len(self.modes), self.stepper.system.time.steps_in(self.period))
        return math.ceil(min(rounds, max(steps / samples, 1) * self._most_slowing())) * self.period

    def play(self, x: Array, horizon: float, steps: int, lead: "Repetition | None" = None) -> Iterator[Step]:
        """Play in about `steps` steps from the user's state `x`, with one round of `lead` first."""
        stepper, left, x = self.stepper, horizon, self.stepper.from_user(x)
        longest = np.maximum(SAMPLE_ANGLE / stepper.speeds, stepper.system.time.least_duration or horizon / steps)
        # A witness may switch a billion times in a time constant. Slow it just enough to be played.
        factor = min(max(horizon / self.period * len(self.modes) / steps, 1.0), self._most_slowing())
        slowed = replace(self, durations=factor * self.durations, phase=factor * self.phase)
        signal = chain(lead._round(0) if lead else (), chain.from_iterable(map(slowed._round, count())))
        while left > TIME_ROUNDING * horizon:
            mode, duration, u = next(signal)
            duration = min(duration, left)
            left -= duration
            samples = math.ceil(duration / longest[mode])
            for _ in range(samples):
                yield (step := stepper.step(mode, duration / samples, x, u))
                x = step.end

    def _round(self, k: int) -> Iterator[tuple[int, float, Array]]:
        inputs = (np.exp(1j * k * self.phase) * self.inputs).real
        return zip(self.modes.tolist(), self.durations.tolist(), inputs, strict=True)

    def _most_slowing(self) -> float:
        """By what factor the cycle can be slowed and still act as the average of its modes."""
        angle = float(self.stepper.speeds[self.modes] @ self.durations)
        if len(self.modes) == 1 and self.phase:
            angle = 0.0  # without switching, only the disturbance has to be resolved
        return self.stepper.system.time.unit(max(SLOWED_ANGLE / max(angle, abs(self.phase)), 1.0))


def play_witness(
    saved: SavedResult, witness: Witness, x0: Array | None, horizon: float | None, steps: int
) -> Trajectory:
    """Play a witness, with the payoff at the γ that it refutes. Without `x0` it starts from rest or its own state."""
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
            pulse = stepper.system.time.least_duration or PULSE_LENGTH / stepper.speeds[mode]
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
        x0 = real_direction(vectors[:, np.abs(values).argmax()])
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
    """Of the poles that are not stable, excite the one with the largest output: from rest, or else by its state."""
    system, n = stepper.plain, stepper.problem.n
    A, B, D = system.A[mode, :n, :n], system.inputs[mode, :n], system.D[mode, :n, :n]
    poles, vectors = np.linalg.eig(A)
    near, growth = NEARLY_UNSTABLE * stepper.speeds[mode], system.time.growth(poles)
    choices = np.flatnonzero(growth >= min(-near, growth.max()))
    if from_rest:
        responses = np.linalg.solve((poles[choices, None, None] + near) * np.eye(n) - A, B)
        energies, inputs = np.linalg.eigh(responses.conj().mT @ D @ responses)
        best = energies[:, -1].argmax()
        start, u = np.zeros(n), stepper.gamma * inputs[best, :, -1].astype(complex)
    else:
        best = np.vecdot(vectors.T, vectors.T @ D).real[choices].argmax()
        start, u = real_direction(vectors[:, choices[best]]), np.zeros(stepper.width, complex)
    pole = poles[choices[best]]
    return start, _sinusoid(stepper, mode, float(system.time.exponents(np.array(pole, complex)).imag), u)


def real_direction(vector: Complex | Array) -> Array:
    """The real part of an eigenvector, scaled so that its largest entry is 1."""
    return np.asarray((vector / vector[np.abs(vector).argmax()]).real)
