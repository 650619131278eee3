"""Lower bounds on the gain from infinitely fast switching.

By averaging, fast switching acts as the convex mixture of the modes' (A, D, BB') with the fractions of time as weights.
The search maximises over those weights by L-BFGS-B: first the real part of the rightmost pole, since an unstable
mixture makes the gain infinite, and then the H∞ norm. The witness plays the best mixture as a very short cycle.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.linalg import block_diag

from certify.bounds.lower.ascent import growth_rate
from certify.bounds.lower.cycle import ABOVE_DIRECT, Cycle, fast_switching, hamiltonians
from certify.bounds.lower.cycle_witnesses import forced_witness, growth_witnesses
from certify.bounds.lower.walks import Breeder
from certify.bounds.search.task import Attained, Search, Task
from certify.problem.system import Array, Complex, Indices, System
from certify.proof.deadline import require_seconds

# The peak over frequency is taken as found when no frequency exceeds it by this fraction.
PEAK_TOLERANCE = 1e-10
# The most levels of the level-set method for one peak.
MOST_LEVELS = 30
# A mixture is played with a period of this over the geometric mean of its fastest rate and the width of its peak. The
# gain loses about the square of this.
FAST_PERIOD = 1e-4
# A pole that decays slower than this may be on the imaginary axis, where the response is infinite.
LEAST_DECAY = 1e-15
# The response is then taken at this distance in frequency from the poles, and no peak is sought.
DETUNING = 1e-5
# The number of random mixtures that are scored.
RANDOM_STARTS = 24
# The number of the best starts whose weights are optimised.
CLIMBED_STARTS = 3
# The most scores in one such optimisation.
MOST_EVALUATIONS = 40
# The periods at which an unstable mixture is played, in units of its time to grow by a factor e.
PERIODS = 0.1 ** np.arange(10)

# From weights to a value, and its derivative in each weight.
MixtureScore = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Resonance:
    """The sinusoid that a mixture amplifies most: its squared gain, frequency, state and costate."""

    weights: Array
    square: float
    frequency: float
    x: Complex
    p: Complex

    @property
    def gain(self) -> float:
        return float(self.square**0.5)

    def cycle(self, system: System) -> Cycle:
        """A forced cycle whose gain is nearly this one. Each mode has its own best input."""
        poles = np.linalg.eigvals(np.tensordot(self.weights, system.A, 1))
        distance = float(np.abs(poles - 1j * self.frequency).min())
        if np.count_nonzero(self.weights) > 1:
            period = FAST_PERIOD * min(distance, 1.0) ** 0.5
        else:
            period = FAST_PERIOD / max(self.frequency, distance)
        cycle = fast_switching(self.weights, period)
        inputs = self.p @ system.inputs
        if system.N is not None and system.M is not None:
            price = max(self.gain, ABOVE_DIRECT * system.direct_gain) ** 2 * np.eye(inputs.shape[1]) - system.M
            inputs = np.linalg.solve(price, (inputs + self.x @ system.N)[:, :, None])[:, :, 0].astype(complex)
        return replace(cycle, phase=self.frequency * period, inputs=inputs[cycle.modes])


def mixtures(task: Task) -> Search:
    """Witnesses from frozen modes and from fast switching: growth if there is any, and else the highest peak."""
    yield "fast switching"
    system, rng = task.system, np.random.default_rng(task.seed)
    for cycle in _growing_mixtures(system, rng, task.clock.deadline):
        for witness in growth_witnesses(task, Breeder(system, rng), cycle):
            yield Attained(math.inf, witness)
    peak = strongest_mixture(system, mixture_starts(np.arange(system.mode_count), system, rng), task.clock.deadline)
    yield Attained(peak.gain, forced_witness(task, peak.cycle(system)))
    return None


def _growing_mixtures(system: System, rng: np.random.Generator, deadline: float) -> Iterator[Cycle]:
    """Cycles that keep half the growth rate of an unstable mode, and then of an unstable mixture."""

    def played_fast(rate: float, weights: Array) -> Iterator[Cycle]:
        for period in PERIODS / rate if rate > LEAST_DECAY else ():
            scored = growth_rate(system, fast_switching(weights, period))
            if scored is not None and scored.value > rate / 2:
                yield scored.cycle

    abscissae, modes = system.poles.real.max(axis=1), np.arange(system.mode_count)
    for mode in np.argsort(-abscissae):
        yield from played_fast(abscissae[mode], 1.0 * (modes == mode))
    if system.mode_count > 1:
        yield from played_fast(*least_stable_mixture(system, mixture_starts(modes, system, rng), deadline))


def resonance(system: System, weights: Array) -> Resonance:
    """The peak over ω of the output energy for one mixture, in which each mode has an input of its own.

    A level is crossed at the imaginary eigenvalues of a Hamiltonian matrix, and the middles of the intervals
    between crossings give a higher one. Every eigenvalue is tried, since rounding moves them off the axis.
    """
    A, D, used = np.tensordot(weights, system.A, 1), np.tensordot(weights, system.D, 1), weights > 0
    roots = np.sqrt(weights[used])[:, None, None]
    B = np.hstack(list(roots * system.inputs[used]))
    if system.N is None or system.M is None:
        B = np.linalg.qr(B.T).R.T
        N, M = np.zeros_like(B), np.zeros(2 * B.shape[1:])
    else:
        N, M = np.hstack(list(roots * system.N[used])), block_diag(*system.M[used])
    poles, identity = np.linalg.eigvals(A), np.eye(system.n)
    marginal = poles.real.max() > -LEAST_DECAY

    def response(frequencies: Array) -> tuple[Complex, Complex]:
        G: Complex = np.linalg.solve(1j * frequencies[:, None, None] * identity - A, B)
        return G, np.asarray(G.conj().mT @ (D @ G + N) + N.T @ G + M)

    square, frequency = -np.inf, 0.0
    trials = np.unique(np.concatenate([[0.0], np.abs(poles.imag), np.abs(poles)])) + marginal * DETUNING
    for _ in range(MOST_LEVELS):
        require_seconds()
        levels = np.linalg.eigvalsh(response(trials)[1])[:, -1]
        if levels.max() <= square * (1 + PEAK_TOLERANCE):
            break
        square, frequency = float(levels.max()), float(trials[levels.argmax()])
        if square <= 0 or marginal:
            break
        root = max(square * (1 + PEAK_TOLERANCE), (ABOVE_DIRECT * system.direct_gain) ** 2) ** 0.5
        at = system.at(root).mixed(weights)
        hamiltonian = np.block([[at.A, at.Sigma * root], [-at.D / root, -at.A.T]])
        crossings = np.unique(np.append(np.abs(np.linalg.eigvals(hamiltonian).imag), frequency))
        trials = np.append((crossings[1:] + crossings[:-1]) / 2, frequency)
    G, form = response(np.array([frequency]))
    w = np.linalg.eigh(form[0]).eigenvectors[:, -1]
    x = G[0] @ w
    p = np.linalg.solve(-1j * frequency * identity - A.T, D @ x + N @ w)
    return Resonance(weights, max(square, 0.0), frequency, x, p)


def strongest_mixture(system: System, starts: Sequence[Array], deadline: float) -> Resonance:
    """A mixture whose peak gain is locally largest."""

    def score(weights: Array) -> tuple[float, Array]:
        peak = resonance(system, weights)
        if peak.square == 0:
            return 0.0, np.zeros_like(weights)
        return peak.square, hamiltonians(system, peak.x[None], peak.p[None], peak.square)[0]

    return resonance(system, _climb(score, starts, deadline))


def least_stable_mixture(system: System, starts: Sequence[Array], deadline: float) -> tuple[float, Array]:
    """The growth rate and the weights of a mixture whose rightmost pole is locally furthest right."""

    def score(weights: Array) -> tuple[float, Array]:
        poles, vectors = np.linalg.eig(np.tensordot(weights, system.A, 1))
        k = poles.real.argmax()
        return float(poles[k].real), (np.linalg.pinv(vectors)[k] @ system.A @ vectors[:, k]).real

    weights = _climb(score, starts, deadline)
    return score(weights)[0], weights


def mixture_starts(modes: Indices, system: System, rng: np.random.Generator) -> list[Array]:
    """The centre of the simplex of `modes`, its corners, and random points that favour its edges."""
    corners = np.eye(system.mode_count)[modes]
    if len(modes) == 1:
        return list(corners)
    scattered = rng.dirichlet(np.full(len(modes), 1 / len(modes)), RANDOM_STARTS)
    return [corners.mean(axis=0), *corners, *scattered @ corners]


def _climb(score: MixtureScore, starts: Sequence[Array], deadline: float) -> Array:
    """The best weights met while climbing from the best of `starts`. The first start is always scored."""
    met = [(score(w)[0], w) for k, w in enumerate(starts) if k == 0 or time.monotonic() < deadline]
    met.sort(key=lambda pair: -pair[0])
    scale = abs(met[0][0]) or 1.0

    def loss(shares: Array) -> tuple[float, Array]:
        if not shares.any() or time.monotonic() > deadline:
            return np.inf, np.zeros_like(shares)
        weights = shares / shares.sum()
        value, slopes = score(weights)
        met.append((value, weights))
        return -value / scale, (slopes @ weights - slopes) / (scale * shares.sum())

    options = {
        "maxfun": MOST_EVALUATIONS,
        "ftol": PEAK_TOLERANCE,
        "gtol": PEAK_TOLERANCE**0.5,
    }
    for _, start in met[:CLIMBED_STARTS]:
        if len(start) > 1:
            scipy.optimize.minimize(
                loss, start, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options
            )
    return max(met, key=lambda pair: pair[0])[1]
