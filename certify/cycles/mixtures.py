"""Frozen modes and infinitely fast switching, which acts as a convex mixture of the modes' (A, D, BB')."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from certify.cycles.cycle import Cycle, fast_switching
from certify.cycles.plant import Complex, Plant
from certify.problem.system import Array

# The peak over frequency is taken as found when a level this much higher is not reached.
PEAK_TOLERANCE = 1e-10
MOST_LEVELS = 30
# A mixture is played with this period, against the geometric mean of its fastest rate and the width of its
# peak. About its square is lost from the gain.
FAST_PERIOD = 1e-4
# A pole that decays slower than this may be on the imaginary axis, where the response is infinite. The
# response is then taken at this distance in frequency from the poles, and no peak is sought.
LEAST_DECAY = 1e-15
DETUNING = 1e-5
RANDOM_MIXTURES = 24
CLIMBED_MIXTURES = 3
MOST_EVALUATIONS = 40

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

    def cycle(self, plant: Plant) -> Cycle:
        """A forced cycle whose gain is nearly this one. Each mode has its own input ``B_m'p``."""
        poles = np.linalg.eigvals(np.tensordot(self.weights, plant.A, 1))
        distance = float(np.abs(poles - 1j * self.frequency).min())
        if np.count_nonzero(self.weights) > 1:
            period = FAST_PERIOD * min(distance, 1.0) ** 0.5
        else:
            period = FAST_PERIOD / max(self.frequency, distance)
        cycle = fast_switching(self.weights, period)
        return replace(cycle, phase=self.frequency * period, inputs=self.p @ plant.B[cycle.modes])


def resonance(plant: Plant, weights: Array) -> Resonance:
    """The peak of ``λ_max(G*DG)``, ``G = (iω − A)⁻¹B``, over ω for one mixture.

    A level is crossed at the imaginary eigenvalues of a Hamiltonian matrix, and the middles of the intervals
    between crossings give a higher one. Every eigenvalue is tried, since rounding moves them off the axis.
    """
    A, D = np.tensordot(weights, plant.A, 1), np.tensordot(weights, plant.D, 1)
    channels = (np.sqrt(weights)[:, None, None] * plant.B.mT)[weights > 0].reshape(-1, plant.n)
    B = np.linalg.qr(channels).R.T
    poles, identity = np.linalg.eigvals(A), np.eye(plant.n)
    marginal = poles.real.max() > -LEAST_DECAY

    def response(frequencies: Array) -> tuple[Complex, Complex]:
        G: Complex = np.linalg.solve(1j * frequencies[:, None, None] * identity - A, B)
        return G, np.asarray(G.conj().mT @ D @ G)

    square, frequency = -np.inf, 0.0
    trials = np.unique(np.concatenate([[0.0], np.abs(poles.imag), np.abs(poles)])) + marginal * DETUNING
    for _ in range(MOST_LEVELS):
        levels = np.linalg.eigvalsh(response(trials)[1])[:, -1]
        if levels.max() <= square * (1 + PEAK_TOLERANCE):
            break
        square, frequency = float(levels.max()), float(trials[levels.argmax()])
        if square <= 0 or marginal:
            break
        root = (square * (1 + PEAK_TOLERANCE)) ** 0.5
        hamiltonian = np.block([[A, B @ B.T / root], [-D / root, -A.T]])
        crossings = np.unique(np.append(np.abs(np.linalg.eigvals(hamiltonian).imag), frequency))
        trials = np.append((crossings[1:] + crossings[:-1]) / 2, frequency)
    G, form = response(np.array([frequency]))
    x = G[0] @ np.linalg.eigh(form[0]).eigenvectors[:, -1]
    p = np.linalg.solve(-1j * frequency * identity - A.T, D @ x)
    return Resonance(weights, max(square, 0.0), frequency, x, p)


def strongest_mixture(plant: Plant, starts: Sequence[Array], deadline: float) -> Resonance:
    """A mixture whose peak gain is locally largest."""

    def score(weights: Array) -> tuple[float, Array]:
        peak = resonance(plant, weights)
        if peak.square == 0:
            return 0.0, np.zeros_like(weights)
        return peak.square, plant.hamiltonians(peak.x[None], peak.p[None], peak.square)[0]

    return resonance(plant, _climb(score, starts, deadline))


def least_stable_mixture(plant: Plant, starts: Sequence[Array], deadline: float) -> tuple[float, Array]:
    """The growth rate and the weights of a mixture whose rightmost pole is locally furthest right."""

    def score(weights: Array) -> tuple[float, Array]:
        poles, vectors = np.linalg.eig(np.tensordot(weights, plant.A, 1))
        k = poles.real.argmax()
        return float(poles[k].real), (np.linalg.pinv(vectors)[k] @ plant.A @ vectors[:, k]).real

    weights = _climb(score, starts, deadline)
    return score(weights)[0], weights


def mixture_starts(mode_count: int, rng: np.random.Generator) -> list[Array]:
    """The centre of the simplex, its corners, and random points that favour its edges."""
    if mode_count == 1:
        return [np.ones(1)]
    scattered = rng.dirichlet(np.full(mode_count, 1 / mode_count), RANDOM_MIXTURES)
    return [np.full(mode_count, 1 / mode_count), *np.eye(mode_count), *scattered]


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

    options = {"maxfun": MOST_EVALUATIONS, "ftol": PEAK_TOLERANCE, "gtol": PEAK_TOLERANCE**0.5}
    for _, start in met[:CLIMBED_MIXTURES]:
        if len(start) > 1:
            minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options)
    return max(met, key=lambda pair: pair[0])[1]
