"""The search for a Lyapunov function that is a closed curve of quadratics.

Problem. Bound the Lyapunov exponent of a system that oscillates, or its joint spectral radius if it is sampled fast.

Method. The curve of the gain's search, for ``A − σI`` with no input and no cost, where σ is the proved lower end.
A curve with the discount s proves the exponent ``σ + s/2``, so the objective is s itself. Every iterate is a proof:
there is no bisection, and no level to aim at. The curve allows any switching, so it also serves a short dwell time.

A sampled system is the flow of ``log A`` over one step. The curve's multipliers are the generator Λ of a Markov chain,
and by the comparison principle ``A'Q_i A ≤ exp(2σ + s) Σ_j exp(Λ)_ij Q_j``. Non-negative least squares then
finds nearly the same combination among fewer samples, with few terms.

Source. See `exchange`, which has the inequalities.
"""

import math

import numpy as np
import scipy

from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask, slowed
from certify.bounds.search.task import Turn
from certify.bounds.upper.curve.descent import FIRST_MODES, Rotation, constant_curve, descent, fits, rotations, starts
from certify.bounds.upper.curve.exchange import CurvePath
from certify.numerics.clock import Clock
from certify.numerics.lmi.barrier import IDLE_SIZE, Objective
from certify.numerics.lmi.bilinear import Unknowns
from certify.problem.system import Array, System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Proofs, StorageFunction

# The most radians that the resonance may turn in the shortest run of a mode. Beyond, free switching is much worse.
LONGEST_RUN = math.pi
# The same for one step of a sampled system.
LONGEST_STEP = 0.5
# A sampled mode with a pole smaller than this has no usable logarithm.
SMALLEST_POLE = 1e-8
# The first discount, as a multiple of the least that the identity allows.
FIRST_DISCOUNT = 1.5
# The samples are doubled while their spacing costs more than this fraction of the distance from the lower end.
SAMPLING_SHARE = 0.05
# A curve is worth a check once it leaves at most this fraction of the bracket.
USEFUL = 0.7
# The same for the last curve of a descent, or of the time.
USEFUL_AT_LAST = 0.99
# A curve is the last once the time left is that of this many checks and steps.
CHECKS_LEFT = 3.0
# For a sampled system, the numbers of samples that are tried in turn.
STEP_SAMPLES = (64, 128, 256, 512, 1024, 2048)
# Each number is first tried on this many samples.
TRIAL_SAMPLES = 16
# The fewer samples may widen the bracket by this fraction.
THINNING_LOSS = 0.15
# A sampled system's exponent is claimed higher by this fraction of the bracket, which absorbs rounding.
STEP_MARGIN = 0.01


def lyapunov_curve(task: GrowthTask, clock: Clock) -> GrowthSearch:
    """Curves with ever lower exponents. For a least dwell time, one that proves that none is needed."""
    if task.system.mode_count == 1 or not fits(task.system):
        return None
    while task.upper == math.inf or (task.cycle is None and not task.least_dwell):
        yield Turn.IDLE
    if (flows := _in_continuous_time(task.system)) is None:
        return None
    # Bang-bang switching at the best phases pumps a resonance at 2/π of the peak rate.
    ranked = sorted(rotations(flows), key=lambda each: -each.pole.real - 2 / math.pi * each.pumping(flows))
    longest, run = LONGEST_STEP if task.system.time.discrete else LONGEST_RUN, task.system.switching.least_run
    for resonance, windings in starts(ranked):
        if resonance.pole.imag * run < longest and not _needs_a_dwell_time(task):
            yield "a closed curve of quadratics"
            yield from _descend(task, clock, flows, resonance, windings)
            yield Turn.PASS
    return None


def _needs_a_dwell_time(task: GrowthTask) -> bool:
    return task.least_dwell and task.lower > task.grain


def _descend(task: GrowthTask, clock: Clock, flows: System, resonance: Rotation, windings: int) -> GrowthSearch:
    """Lower the discount of one curve, and offer the curve whenever that is worth a check."""
    frequency, identity = resonance.pole.imag, np.eye(flows.n)
    shift = float(flows.poles.real.max()) if task.least_dwell else task.exponent(task.lower)
    system = slowed(flows, shift).restated(identity, identity, frequency)
    rises = np.linalg.eigvalsh(system.A + system.A.mT)[:, -1]
    if not 0 < rises.max() < math.inf:
        return None
    start = Unknowns(IDLE_SIZE * identity[None], 1.0, FIRST_DISCOUNT * rises.max(), np.zeros(0))
    modes = np.sort(np.argsort(-rises)[:FIRST_MODES])
    path = constant_curve(system, resonance, windings, modes, start, Objective(is_discount=True))

    def discount_at(level: float) -> float:
        return 2 * (task.exponent(level) - shift) / frequency

    def least_discount() -> float:
        return 0.0 if task.least_dwell else discount_at(task.lower)

    offered, seconds, before = math.inf, 0.0, clock.elapsed
    steps = descent(path, least_discount, SAMPLING_SHARE)
    while not _needs_a_dwell_time(task):
        is_central = next(steps, None)
        exponent, least = shift + frequency * path.value / 2, least_discount()
        if task.least_dwell:
            is_due = exponent < task.decay / task.pace and offered == math.inf
        else:
            is_last = is_central is None or clock.left < CHECKS_LEFT * (seconds + clock.elapsed - before)
            known = min(offered, discount_at(task.upper))
            share = USEFUL_AT_LAST if is_last else USEFUL if is_central else 0.0
            is_due = path.value - least < share * (known - least)
            is_due |= path.value <= discount_at(task.lower + task.least_excess) < known
        if is_due:
            offered, began = path.value, clock.elapsed
            yield _finding(task, path, flows, exponent, frequency * (path.value - least) / 2)
            seconds = clock.elapsed - began
        if is_central is None:
            break
        yield f"a curve of {path.curve.samples} quadratics with {path.curve.harmonics} harmonics"
        before = clock.elapsed
    return None


def _finding(task: GrowthTask, path: CurvePath, flows: System, exponent: float, excess: float) -> Decay | None:
    """The curve as a proof of this `exponent`, which lies `excess` above the lower end. Both are in the task's time."""
    time = task.system.time
    if not time.discrete:
        level = 0.0 if task.least_dwell else exponent * task.pace
        return Decay(level, path.storage(), path.curve.system.coordinates)
    maps = time.slowed(flows.time.transitions(flows.A, np.ones(flows.mode_count)), exponent)
    if (found := _one_step(path, maps, THINNING_LOSS * excess)) is None:
        return None
    level = time.rate(exponent + found[1] + STEP_MARGIN * excess)
    return Decay(1.0 if task.least_dwell else level, found[0], flows.coordinates)


def _in_continuous_time(system: System) -> System | None:
    """The modes under arbitrary switching, or for sampled ones their real logarithms if they have any."""
    if not system.time.discrete:
        return system.only(np.arange(system.mode_count))
    poles = system.poles
    if np.abs(poles).min() < SMALLEST_POLE or ((poles.imag == 0) & (poles.real < 0)).any():
        return None
    logarithms = np.stack([scipy.linalg.logm(A).real for A in system.A])
    return System(logarithms, system.D, system.Sigma, origin=system.origin)


def _one_step(path: CurvePath, maps: Array, allowed: float) -> tuple[StorageFunction, float] | None:
    """Some of the samples with covers of their images under `maps`, and the exponent at which those grow.

    They are the fewest with which that exponent is at most `allowed`, or else the most that are tried.
    """
    curve, matrices = path.curve, path.matrices
    step = curve.system.coordinates.rate  # in the curve's time
    # The samples in coordinates of the space that they span, where distance is the Frobenius norm.
    points = curve.basis @ np.transpose(np.linalg.qr(path.point.Q.reshape(len(path.point.Q), -1).T, mode="r"))
    rows = np.repeat(np.arange(curve.samples), curve.neighbours.shape[1])
    means = []
    for rates in step * path.multipliers:
        jumps = scipy.sparse.csr_array((rates.ravel(), (rows, curve.neighbours.ravel())))
        means.append(scipy.sparse.linalg.expm_multiply(jumps - scipy.sparse.diags_array(rates.sum(axis=1)), points))

    def covers(stride: int, chosen: slice) -> tuple[Array, float]:
        """The weights for the `chosen` ones of every `stride`-th sample, and the exponent that they prove."""
        kept, Q = points[::stride], matrices[::stride]
        weights = np.array(
            [[_convex_weights(kept, i, mean[i * stride]) for mean in means] for i in range(len(kept))[chosen]]
        )
        whiten = np.linalg.inv(np.linalg.cholesky(np.tensordot(weights, Q, 1))) @ maps.mT
        return weights, math.log(np.linalg.eigvalsh(whiten @ Q[chosen, None] @ whiten.mT).max()) / 2

    counts = [count for count in STEP_SAMPLES if count <= curve.samples]
    for count in counts:
        stride, is_last = curve.samples // count, count == counts[-1]
        try:
            if is_last or covers(stride, slice(None, None, count // TRIAL_SAMPLES))[1] <= allowed:
                weights, exponent = covers(stride, slice(None))
                if is_last or exponent <= 2 * allowed:
                    proofs = Proofs.from_rows(np.broadcast_to(np.arange(count), weights.shape), weights)
                    return StorageFunction(matrices[::stride], proofs, "covers"), exponent
        except (np.linalg.LinAlgError, RuntimeError):  # A cover is not definite, or the fit did not converge.
            continue
    return None


def _convex_weights(points: Array, near: int, target: Array) -> Array:
    """The weights of the convex combination of `points` that is nearest to `target`, which lies near one of them.

    With D the differences from the target, the least ``|D'w|² + (Σw − 1)²`` over w ≥ 0 is at a multiple of them.
    """
    require_seconds()
    scale = np.linalg.norm(target - points[near]) or 1.0
    matrix = np.vstack([(points - target).T / scale, np.ones(len(points))])
    weights = scipy.optimize.nnls(matrix, np.eye(len(matrix))[-1])[0]
    return np.asarray(weights / weights.sum() * (1 - 2 * np.count_nonzero(weights) * np.finfo(float).eps))
