"""The frequency response of one mode, and its peak by the level-set method of Boyd, Balakrishnan and Bruinsma."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import rsf2csf, schur

from certify.numerics.riccati.long_products import long_product
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import Array, Complex, System
from certify.proof.deadline import require_seconds

# A peak is final when no frequency exceeds it by this fraction.
PEAK_TOLERANCE = 1e-10
# The most levels of the level-set method.
MOST_LEVELS = 12
# One level takes about this time, in seconds, times n³.
LEVEL_SECONDS = 1e-8
# One sweep over frequencies solves for about this number of pairs of a frequency and an input.
SOLVES_PER_SWEEP = 2000
# A sweep visits at least this number of poles.
LEAST_POLES = 3
# A local peak is located by ever finer grids of this number of frequencies.
ZOOM_GRID = 17
# Those grids use only this number of the strongest input directions.
ZOOM_DIRECTIONS = 3
# Near a peak each solve gets this number of steps of iterative refinement, with an accurate residual.
REFINEMENTS = 2
# A sum is clearly not zero if it exceeds this fraction of its terms.
CLEARLY_NONZERO = 1e-13


@dataclass(frozen=True, eq=False)
class Peak:
    """The input ``disturbance · exp(i frequency t)`` has this `gain`.

    The frequency is in radians for each unit of the system's time, or for each step. It is infinite where the
    feedthrough alone gives the gain. The gain is 0 where the cost of no input is positive.
    """

    gain: float
    frequency: float
    disturbance: Complex


def peak(system: System) -> Peak:
    """The highest point of the response of a system with one mode: its H∞ norm, if it is stable."""
    return deque(peaks(system), maxlen=1)[0]


def peaks(system: System) -> Iterator[Peak]:
    """The best peak so far after each level. The last is the highest.

    The response crosses a level at the imaginary eigenvalues of the Hamiltonian with that γ. No tolerance decides
    which these are: the response is sampled at and between all that come close.
    """
    response = Response(system)
    best = max(response.at_infinity(), response.highest_near(response.poles), key=lambda each: each.gain)
    for _ in range(MOST_LEVELS):
        yield best
        if not 0 < best.gain < math.inf:
            return
        level = best.gain * (1 + PEAK_TOLERANCE)
        require_seconds(LEVEL_SECONDS * system.n**3)
        found = response.highest_near(response.crossings(level))
        if found.gain <= level:
            return
        best = found
    yield best


def is_stable_and_responds(system: System) -> bool:
    """Whether the one mode is stable, and its response not zero, both by far more than rounding."""
    system = equilibrated(system.at(math.inf))
    A, D, decay = system.A[0], system.D[0], -float(system.growth_rates[0])
    if not decay > CLEARLY_NONZERO * np.abs(A).max():
        return False
    x = np.linalg.solve((system.time.rest + decay) * np.eye(len(A)) - A, system.inputs[0])
    return bool(np.vdot(x, D @ x) > CLEARLY_NONZERO * np.abs(D).max() * np.vdot(x, x))


class Response:
    """The output energy of one mode for harmonic inputs, from one Schur form.

    In discrete time `poles` and `crossings` are logarithms, so that frequencies are imaginary parts in both times.
    """

    def __init__(self, system: System) -> None:
        self.system = system = equilibrated(system.at(math.inf))
        self.A, self.B, self.D = system.A[0], system.inputs[0], system.D[0]
        self.N = np.zeros_like(self.B) if system.N is None else system.N[0]
        self.M = np.zeros(2 * self.B.shape[1:]) if system.M is None else system.M[0]
        self.T, self.U = rsf2csf(*schur(self.A))
        self.poles = _logarithm(np.diag(self.T)) if system.time.discrete else np.diag(self.T)

    def at_infinity(self) -> Peak:
        """The feedthrough's own peak. In discrete time some finite frequency is at least as strong."""
        return _strongest(self.M.astype(complex), math.inf)

    def gains(self, frequencies: Array) -> Array:
        """The largest singular value at each frequency, or 0 at a pole."""
        parts = np.array_split(
            frequencies, min(1 + len(frequencies) * len(self.M) // SOLVES_PER_SWEEP, len(frequencies))
        )
        with np.errstate(all="ignore"):
            return np.sqrt(np.concatenate([self._squares(part, np.eye(len(self.M)), 0) for part in parts]).clip(min=0))

    def crossings(self, level: float) -> Complex:
        """The eigenvalues of the Hamiltonian at γ = `level`, or of its symplectic pencil."""
        at_level = self.system.at(level)
        A, D, Sigma = at_level.A[0], at_level.D[0], at_level.Sigma[0]
        sizes = np.abs(D).max(), np.abs(Sigma).max()
        unit = math.sqrt(sizes[0]) / math.sqrt(sizes[1]) if all(sizes) else 1.0
        D, Sigma, identity = D / unit, Sigma * unit, np.eye(len(A))
        if not self.system.time.discrete:
            return np.linalg.eigvals(np.block([[A, Sigma], [-D, -A.T]])).astype(complex)
        left, right = np.block([[A, 0 * A], [-D, identity]]), np.block([[identity, -Sigma], [0 * A, A.T]])
        # The pencil is regular at the frequency of least response, and a plain eigenproblem is ten times quicker.
        ends = np.array([0.0, math.pi])
        shift = math.cos(ends[np.argmin(self._squares(ends, np.eye(len(self.M)), 0))])
        inverses = np.linalg.eigvals(np.linalg.solve(left - shift * right, right)).astype(complex)
        return _logarithm(shift + 1 / inverses[inverses != 0])

    def highest_near(self, poles: Complex) -> Peak:
        """The local peak beside the best frequency at, around and between the least damped of `poles`."""
        inputs = np.eye(len(self.M))
        poles = poles[poles.imag >= 0]
        poles = poles[
            np.argsort(np.abs(poles.real) / np.abs(poles))[: max(SOLVES_PER_SWEEP // 6 // len(inputs), LEAST_POLES)]
        ]
        marks = np.abs(poles.imag + np.abs(poles.real) * np.array([[-1], [0], [1]])).ravel()
        top = self.system.time.top_frequency(4 * marks.max(initial=0.0) or 1.0)
        marks = np.unique(np.append(marks.clip(max=top), [0.0, top]))
        grid = np.unique(np.append(marks, (marks[1:] + marks[:-1]) / 2))
        k = int(self._squares(grid, inputs, 0).argmax())
        frequency, low, high = grid[k], grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        directions = np.linalg.eigh(self._forms(grid[k : k + 1], inputs, 0)[0]).eigenvectors[:, -ZOOM_DIRECTIONS:]
        while high - low > ZOOM_GRID * np.spacing(high):
            grid = np.unique(
                np.append(np.linspace(low, frequency, ZOOM_GRID // 2), np.linspace(frequency, high, ZOOM_GRID // 2))
            )
            squares = self._squares(grid, directions, REFINEMENTS)
            k = int(squares.argmax())
            beside = [max(k - 1, 0), min(k + 1, len(grid) - 1)]
            frequency, (low, high) = grid[k], grid[beside]
            if not squares[k] - squares[beside].min() > PEAK_TOLERANCE * abs(squares[k]):
                break
        return _strongest(self._forms(np.array([frequency]), inputs, REFINEMENTS)[0], float(frequency))

    def _squares(self, frequencies: Array, inputs: Array, refinements: int) -> Array:
        return np.asarray(np.linalg.eigvalsh(self._forms(frequencies, inputs, refinements))[:, -1], dtype=float)

    def _forms(self, frequencies: Array, inputs: Array, refinements: int) -> Complex:
        """The output energy at each frequency, as a form on the columns of `inputs`. It is zero at a pole."""
        count, k = len(frequencies), inputs.shape[1]
        s = np.repeat(self.system.time.poles(1j * frequencies), k)
        forcing = np.tile(self.B @ inputs, count).astype(complex)
        X = self._resolved(s, forcing)
        for _ in range(refinements):
            leading, rest = (part.view(complex) for part in long_product(self.A, X.view(float)))
            X += self._resolved(s, (leading - s * X) + forcing + rest)
        weighed = (self.D @ X.view(float)).view(complex) + 2 * np.tile(self.N @ inputs, count)
        X, weighed = (part.reshape(-1, count, k).transpose(1, 0, 2) for part in (X, weighed))
        forms = X.conj().mT @ weighed + inputs.conj().T @ self.M @ inputs
        return np.where(np.isfinite(forms).all(axis=(1, 2), keepdims=True), (forms + forms.conj().mT) / 2, 0)

    def _resolved(self, s: Complex, forcing: Complex) -> Complex:
        """``(sI − A)⁻¹`` times each column, at that column's own s."""
        X = self.U.conj().T @ forcing
        for i in reversed(range(len(X))):
            X[i] = (X[i] + self.T[i, i + 1 :] @ X[i + 1 :]) / (s - self.T[i, i])
        return np.asarray(self.U @ X)


def _strongest(form: Complex, frequency: float) -> Peak:
    squares, directions = np.linalg.eigh(form)
    w = directions[:, -1]
    return Peak(math.sqrt(max(squares[-1], 0.0)), frequency, w * np.sign(w[np.abs(w).argmax()]).conj())


def _logarithm(poles: Complex) -> Complex:
    logarithms = np.log(poles[poles != 0])
    return np.asarray(logarithms.real + 1j * np.abs(logarithms.imag))
