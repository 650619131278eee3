"""A scheduled system between the rows of its table, in floating point: frozen at any p, or moving along a signal."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from certify.problem.system import Array, Coordinates, Indices, System, symmetric
from certify.proof.arithmetic.exact import rounded
from certify.proof.reader.instance import Instance

# A segment is halved until ‖[A B]‖ times its duration is under this, and its map is then doubled back.
SHORT_STEP = 0.25
# The exponential series of such a step reaches rounding level after this many terms.
SERIES_TERMS = 11
# The output energy of the short step is that of its mean state. So that this loses little, it is halved at least
# this often.
LEAST_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class Interpolated:
    """On v = (x, w), ``x' = drift(p) v`` with the output energy ``|outputs(p) v|² + v' costs(p) v``.

    Each stack has one matrix for each of the `values` of p, and is linear in p between them. ``|dp/dt| ≤ rate``, in
    the time of `coordinates`.
    """

    values: Array
    rate: float
    drift: Array
    outputs: Array
    costs: Array
    coordinates: Coordinates

    @classmethod
    def of(cls, instance: Instance) -> "Interpolated":
        """The system in the user's coordinates and time."""
        parameter, modes, n = instance.switching.parameter, [mode.explicit for mode in instance.modes], instance.n
        assert parameter is not None
        drift = np.array([np.hstack([rounded(mode.A), rounded(mode.B)]) for mode in modes])
        rows, size = 1 if modes[0].output is None else modes[0].output.nrows(), drift.shape[-1]
        outputs, costs = np.zeros((len(modes), rows, size)), np.zeros((len(modes), size, size))
        for m, mode in enumerate(modes):
            if mode.output is None:
                costs[m, :n, :n] = rounded(mode.D)
            else:
                outputs[m, :, :n] = rounded(mode.output.exact)
                outputs[m, :, n:] = 0.0 if mode.feedthrough is None else rounded(mode.feedthrough)
        return cls(parameter.values, parameter.rate, drift, outputs, costs, Coordinates(np.eye(n), np.eye(n)))

    @classmethod
    def free(cls, system: System) -> "Interpolated":
        """The motion with no input of a `system` whose switching is a parameter."""
        parameter, A = system.switching.parameter, system.A
        assert parameter is not None
        return cls(parameter.values, parameter.rate, A, A[:, :1] * 0, A * 0, system.coordinates)

    @property
    def n(self) -> int:
        return self.drift.shape[1]

    @property
    def size(self) -> int:
        """The number of states and inputs."""
        return self.drift.shape[2]

    def restated(self, change: Coordinates, unit: float = 1.0) -> "Interpolated":
        """The system for the state ``T⁻¹x`` and the time ``rate · t``, with its gain divided by `unit`."""
        old, pace = self.coordinates, change.rate
        S = block_diag(change.T, np.eye(self.size - self.n) * math.sqrt(pace) / unit)
        return replace(
            self,
            rate=self.rate / pace,
            drift=change.T_inverse @ self.drift @ S / pace,
            outputs=self.outputs @ S / math.sqrt(pace),
            costs=symmetric(S.T @ self.costs @ S) / pace,
            coordinates=Coordinates(old.T @ change.T, change.T_inverse @ old.T_inverse, old.rate * pace),
        )

    def rows(self, p: Array) -> Indices:
        """The row at which the interval of each p starts."""
        return (np.searchsorted(self.values, p, side="right") - 1).clip(0, len(self.values) - 2)

    def between(self, stack: Array, p: Array) -> Array:
        """One of the stacks at each p."""
        m = self.rows(p)
        share = ((p - self.values[m]) / np.diff(self.values)[m])[:, None, None]
        return np.asarray((1 - share) * stack[m] + share * stack[m + 1])

    def energy(self, p: Array, q: Array) -> Array:
        """The form of the output energy at p, if q = p. Otherwise its middle Bernstein coefficient from p to q."""
        left, right = self.between(self.outputs, p), self.between(self.outputs, q)
        return symmetric(left.mT @ right) + self.between(self.costs, (p + q) / 2)

    def frozen(self, p: Array) -> System:
        """The system whose modes are this one at these values of the parameter."""
        n, AB, W = self.n, self.between(self.drift, p), self.energy(p, p)
        A, B = AB[:, :, :n], AB[:, :, n:]
        plain = System(A, W[:, :n, :n], A * 0, B, math.inf, origin=self.coordinates)
        return replace(plain, N=W[:, :n, n:], M=W[:, n:, n:]) if W[:, n:].any() else plain

    def held(self, p: Array, durations: Array) -> tuple[Array, Array]:
        """With p and w constant for each duration: the next state as a map of v, and the output energy as a form."""
        n, unit, X = self.n, np.eye(self.size), np.zeros((len(p), self.size, self.size))
        X[:, :n] = self.between(self.drift, p) * durations[:, None, None]
        length = float(np.abs(X[:, :, :n]).sum(axis=-1).max())
        halvings = max(math.frexp(length / SHORT_STEP)[1], LEAST_HALVINGS)
        X, mean = np.ldexp(X, -halvings), np.broadcast_to(unit, X.shape)
        for order in range(SERIES_TERMS, 1, -1):
            mean = unit + X @ mean / order
        E, W = unit + X @ mean, np.zeros_like(X)
        if has_output := bool(self.outputs.any() or self.costs.any()):
            W = mean.mT @ self.energy(p, p) @ mean * np.ldexp(durations, -halvings)[:, None, None]
        for _ in range(halvings):
            E, W = E @ E, W + E.mT @ W @ E if has_output else W
        return E[:, :n], W

    def along(self, values: Array, durations: Array, parts: int = 1) -> tuple[Array, Array]:
        """The same maps while p goes from ``values[j]`` to ``values[j + 1]``, by a staircase of `parts` steps."""
        n, E, total = self.n, np.tile(np.eye(self.size), (len(durations), 1, 1)), np.zeros(1)
        for part in range(parts):
            step, W = self.held(values[:-1] + np.diff(values) * (part + 0.5) / parts, durations / parts)
            total = total + E.mT @ W @ E
            E[:, :n] = step @ E
        return E[:, :n], total


def split_segments(values: Array, durations: Array, counts: Indices) -> tuple[Array, Array]:
    """The parameter between shorter segments, and their durations: segment j is cut into ``counts[j]`` equal ones."""
    owners = np.arange(len(counts)).repeat(counts)
    shares = (np.arange(len(owners)) - np.searchsorted(owners, owners)) / counts[owners]
    return np.append(values[owners] + shares * np.diff(values)[owners], values[-1]), (durations / counts)[owners]
