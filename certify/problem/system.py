"""The one type that every numerical method works on: a switched system in floating point."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from certify.problem.switching import Graph, Switching
from certify.problem.time_base import TimeBase
from certify.proof.deadline import require_seconds

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]

# The poles are computed for modes with about this many entries at a time, with a look at the clock in between.
POLE_BATCH = 200_000


def symmetric(P: Array) -> Array:
    """The exactly symmetric part of a matrix, or of each matrix of a stack."""
    return (P + P.mT) / 2


def square_root(stack: Array) -> Array:
    """The symmetric square roots of matrices that are positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh(stack)
    return (vectors * np.sqrt(values.clip(min=0))[..., None, :]) @ vectors.mT


def thin_factor(stack: Array, tolerance: float) -> Array:
    """B with ``BB'`` the positive part of each matrix, but for eigenvalues under `tolerance` times its largest."""
    values, vectors = np.linalg.eigh(stack)
    rank = max(int((values > tolerance * values[:, -1:]).sum(axis=1).max()), 1)
    return np.asarray((vectors * np.sqrt(values.clip(min=0))[:, None, :])[:, :, -rank:])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The way back from a restated system: the user's state is ``T`` times its state, and time its time over `rate`.

    The user's input is ``√rate`` times its input, so that payoffs and gains are the same in both.
    """

    T: Array
    T_inverse: Array
    rate: float = 1.0

    def to_user(self, P: Array) -> Array:
        """Quadratic forms in the user's coordinates."""
        return symmetric(self.T_inverse.T @ P @ self.T_inverse)

    def from_user(self, P: Array) -> Array:
        """The user's quadratic forms in these coordinates."""
        return symmetric(self.T.T @ P @ self.T)

    @property
    def rounding(self) -> float:
        """About how far a form of size one moves when it is stored in the user's coordinates."""
        spread = np.abs(self.T_inverse) @ np.abs(self.T)
        return float(np.finfo(float).eps * np.linalg.norm(spread, 2) ** 2)


@dataclass(frozen=True, eq=False)
class System:
    """``x' = A_m x + B_m w``, or ``x⁺`` in discrete time, with the payoff ``½ x'D_m x − ½ γ²|w|²``.

    Each stack has the modes along its first axis, and ``Sigma = BB'/γ²``. All are rounded: a proof starts from
    the problem as given instead.

    A feedthrough adds ``x'N_m w + ½ w'M_m w`` to the payoff. With ``R = γ²I − M``, the stacks then hold the
    equivalent system without one: ``A + BR⁻¹N'``, ``D + NR⁻¹N'`` and ``BR⁻¹B'``. So a method that reads only
    `A`, `D` and `Sigma` covers a feedthrough, and ``at(math.inf)`` has the plain ``A`` and ``D``.

    `switching` says which signals are allowed. In a `lifted` system the last state is constant, and carries
    the linear terms.
    """

    A: Array
    D: Array
    Sigma: Array
    B: Array | None = None
    gamma: float = 1.0
    N: Array | None = None
    M: Array | None = None
    switching: Switching = field(default_factory=Switching)
    origin: Coordinates | None = None
    lifted: bool = False

    @property
    def n(self) -> int:
        return self.A.shape[-1]

    @property
    def mode_count(self) -> int:
        return len(self.A)

    @cached_property
    def coordinates(self) -> Coordinates:
        """The way back to the user's states and time."""
        return self.origin or Coordinates(np.eye(self.n), np.eye(self.n))

    @cached_property
    def graph(self) -> Graph:
        return self.switching.graph(self.mode_count)

    @property
    def time(self) -> TimeBase:
        return self.switching.time

    @property
    def dt(self) -> float | None:
        """The sample time. This, `dwell` and `edges` are for the callers of `Problem.system`."""
        return self.time.least_time or None

    @property
    def dwell(self) -> float:
        return self.switching.least_run * self.time.tick * (self.switching.least_run > self.time.least_duration)

    @property
    def edges(self) -> Indices | None:
        graph = self.graph
        return None if graph.by_modes else np.column_stack([graph.starts, graph.ends, graph.modes])

    @cached_property
    def inputs(self) -> Array:
        """`B`, or a factor of ``γ²Σ`` if there is none."""
        return self.gamma * square_root(self.Sigma) if self.B is None else self.B

    @cached_property
    def poles(self) -> Complex:
        """The eigenvalues of each mode, without that of a constant state."""
        A, poles = self.A[:, :-1, :-1] if self.lifted else self.A, []
        for part in np.array_split(A, min(1 + A.size // POLE_BATCH, len(A))):
            require_seconds()
            poles.append(np.linalg.eigvals(part))
        return np.concatenate(poles).astype(complex)

    @cached_property
    def quadratic_modes(self) -> Mask:
        """The modes of a lifted system that have no linear terms. They can rest at x = 0 for nothing."""
        return np.asarray(self.lifted & ~(self.A[:, :-1, -1].any(axis=1) | self.D[:, -1].any(axis=1)))

    @property
    def growth_rates(self) -> Array:
        """How far each mode's poles reach beyond the axis, or the unit circle. A stable mode's rate is negative."""
        return np.asarray(self.time.growth(self.poles).max(axis=1))

    @cached_property
    def exponents(self) -> Complex:
        """The rates at which the free motions grow and turn: the poles, or in discrete time their logarithms."""
        return self.time.exponents(self.poles)

    @cached_property
    def direct_gain(self) -> float:
        """The largest norm of a feedthrough. The L2 gain is at least this, and γ must exceed it."""
        return 0.0 if self.M is None else math.sqrt(max(np.linalg.eigvalsh(self.M[self.graph.used_modes]).max(), 0.0))

    def phi(self, P: Array) -> Array:
        """``Φ_m(P) = A'P + PA + PΣP + D`` for every mode: shape (..., n, n) becomes (..., modes, n, n)."""
        P = P[..., None, :, :]
        return symmetric(P @ (2 * self.A + self.Sigma @ P) + self.D)

    def at(self, gamma: float) -> "System":
        """The same system at another γ, which may be infinite."""
        B = self.inputs
        if gamma == self.gamma == math.inf and self.B is not None:
            return self
        if self.N is None or self.M is None:
            return replace(self, Sigma=symmetric((B / gamma) @ (B / gamma).mT), B=B, gamma=gamma)
        old, new = (_price_inverse(self.M, each) for each in (self.gamma, gamma))
        change = (new - old) @ self.N.mT
        A, D, Sigma = self.A + B @ change, symmetric(self.D + self.N @ change), symmetric(B @ new @ B.mT)
        return replace(self, A=A, D=D, Sigma=Sigma, gamma=gamma)

    def restated(self, T: Array, T_inverse: Array, rate: float = 1.0) -> "System":
        """The same system for the state ``T⁻¹x`` and the time ``rate · t``. Discrete time has the rate 1."""
        before, root = self.coordinates, math.sqrt(rate)
        return replace(
            self,
            A=T_inverse @ self.A @ T / rate,
            D=symmetric(T.T @ self.D @ T) / rate,
            Sigma=symmetric(T_inverse @ self.Sigma @ T_inverse.T) / rate,
            B=None if self.B is None else T_inverse @ self.B / root,
            N=None if self.N is None else T.T @ self.N / root,
            switching=self.switching.rescaled(rate),
            origin=Coordinates(before.T @ T, T_inverse @ before.T_inverse, before.rate * rate),
        )

    def only(self, modes: Indices) -> "System":
        """The system with these modes alone, under arbitrary switching."""
        stacks = {name: getattr(self, name) for name in ("A", "D", "Sigma", "B", "N", "M")}
        chosen = {name: S[modes] for name, S in stacks.items() if S is not None}
        part = replace(self, switching=self.switching.arbitrary(), **chosen)
        if "poles" in vars(self):  # They are dear for a large system.
            vars(part)["poles"] = self.poles[modes]
        return part

    def with_dwell(self, run: float) -> "System":
        """The system with a least `run` in each mode, in place of its own switching."""
        return replace(self, switching=self.switching.with_dwell(run))

    def mixed(self, weights: Array) -> "System":
        """The system whose k-th mode is the combination of ours with ``weights[k]``: ever faster switching."""
        A, D, Sigma = (np.tensordot(weights, stack, 1) for stack in (self.A, self.D, self.Sigma))
        return System(A, D, Sigma, gamma=self.gamma, origin=self.origin, lifted=self.lifted)


def _price_inverse(M: Array, gamma: float) -> Array:
    """``(γ²I − M)⁻¹``."""
    if gamma == math.inf:
        return np.zeros_like(M)
    return np.asarray(np.linalg.inv(np.eye(M.shape[-1]) - M / gamma / gamma) / gamma / gamma, dtype=float)
