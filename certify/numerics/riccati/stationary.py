"""The stabilising solution of ``Φ(Q) + S = 0`` for one mode, by Newton's method, and the choice of the margin S."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certify.numerics.riccati.lyapunov import Lyapunov
from certify.numerics.riccati.products import long_product
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import Array, System, symmetric

# Close to the gain a step only halves the error, so this many reach any γ that doubles can tell from it.
STEPS = 40
# The closed loop has settled when a step moves its poles by less than this part of their distance from instability.
SETTLED = 0.05
# From then on so many more steps are tried, until the residual is under this part of the margin.
CORRECTIONS = 5
RESIDUAL = 0.6
# A state that the cost hardly sees counts as if Q had this size there, relative to the others.
UNSEEN = 1e-4
# Diagonal entries of a Gramian under this part of the largest play no part in the choice of units.
HIDDEN = 1e-8


@dataclass(frozen=True, eq=False)
class RiccatiIterate:
    """A matrix Q for the one mode of `system`, which is given with an infinite γ, at the price `gamma`.

    In discrete time ``Φ(Q)`` stands for ``R[Q] − Q``. Raises `LinAlgError` where that step does not exist.
    """

    system: System
    gamma: float
    Q: Array

    @cached_property
    def _feedback(self) -> tuple[Array, Array, Array]:
        """``Φ(Q)`` without its term K'K, and K and B for the input of unit price."""
        system, Q = self.system, self.Q
        A, B = system.A[0], system.inputs[0] / self.gamma
        price = np.eye(B.shape[1]) - (0 if system.M is None else system.M[0] / self.gamma / self.gamma)
        QA, rest = long_product(Q, A)
        coupling = np.add(*long_product(Q, B))
        if system.time.discrete:
            leading, more = long_product(A.T, QA)
            free = (leading - Q) + (more + A.T @ rest)
            price, coupling = price - B.T @ coupling, A.T @ coupling
        else:
            free = (QA + QA.T) + (rest + rest.T)
        root = np.linalg.inv(np.linalg.cholesky(price))
        coupling = coupling if system.N is None else coupling + system.N[0] / self.gamma
        return free + system.D[0], root @ coupling.T, B @ root.T

    @cached_property
    def phi(self) -> Array:
        """``Φ(Q)``, accurate although the terms of a stiff system cancel."""
        free, K, _ = self._feedback
        return symmetric(free + K.T @ K)

    @cached_property
    def loop(self) -> Lyapunov:
        """The motion under the worst input for Q."""
        _, K, B = self._feedback
        return Lyapunov(self.system.A[0] + B @ K, discrete=self.system.time.discrete)

    @cached_property
    def spread(self) -> Array:
        """Σ, and in discrete time its counterpart in the closed loop."""
        B = self._feedback[2]
        return B @ B.T

    @cached_property
    def reach(self) -> Array:
        """The reachability Gramian of the closed loop."""
        return self.loop.dual(self.spread)

    @cached_property
    def term_sizes(self) -> Array:
        """The diagonal of a matrix above any error in ``Φ(Q)`` of one unit of each term, whatever the states' units."""
        seen = np.abs(self.Q).max(axis=1).clip(max=np.abs(np.diag(self.Q)).max())
        floor = UNSEEN / np.maximum(np.diag(self.reach), 1 / (seen.max() or 1.0))
        Q, A, K = np.abs(self.Q) + np.diag(floor), np.abs(self.system.A[0]), np.abs(self._feedback[1])
        terms = (A.T @ Q @ A + Q if self.system.time.discrete else Q @ A + A.T @ Q) + np.abs(self.system.D[0]) + K.T @ K
        units = np.sqrt(np.diag(Q))
        return np.asarray(units * (terms @ (1 / units)))

    def affordable(self, margin: Array, share: float) -> Array:
        """The diagonal `margin`, cut back in the directions where it would use up more than about `share` of γ's room.

        A margin is too large if some harmonic input earns its price from it. Solving for the Gramian twice gives
        a matrix X about as large as ``xx*`` for each such response x, so ``(margin⁻¹ + X/share)⁻¹`` is affordable.
        """
        roots = np.sqrt(margin)
        costs, axes = np.linalg.eigh(roots[:, None] * self._responses * roots)
        axes = roots[:, None] * axes
        return symmetric(axes / (1 + np.abs(costs) / share) @ axes.T)

    @cached_property
    def _responses(self) -> Array:
        return 4 * self.loop.dual(self.reach)

    def step(self, margin: Array | float) -> "RiccatiIterate":
        """One Newton step for ``Φ(Q) + margin = 0``."""
        if not self.loop.decay > 0:
            raise np.linalg.LinAlgError("The closed loop is not stable.")
        return RiccatiIterate(self.system, self.gamma, self.Q + self.loop.solve(self.phi + margin))


def graded(system: System) -> System:
    """One mode with an infinite γ, its states scaled by powers of two so that both Gramians have one diagonal.

    Lyapunov solvers are accurate only relative to the largest entry of the solution, and this evens those out.
    Raises `LinAlgError` if the mode is not stable.
    """
    system = equilibrated(system.at(math.inf))
    loop, B = Lyapunov(system.A[0], discrete=system.time.discrete), system.inputs[0]
    if not loop.decay > 0:
        raise np.linalg.LinAlgError("The mode is not stable.")
    reach, sight = (np.abs(np.diag(each)) for each in (loop.dual(B @ B.T), loop.solve(system.D[0])))
    ratios = (reach / (reach.max() or 1.0) + HIDDEN) / (sight / (sight.max() or 1.0) + HIDDEN)
    units = np.exp2(np.rint(np.log2(ratios) / 4))
    return system.restated(np.diag(units), np.diag(1 / units))


def stabilising(
    system: System, gamma: float, start: Array | None = None
) -> Generator[None, None, RiccatiIterate | None]:
    """The solution of ``Φ(Q) = 0`` with a stable closed loop, roughly. There is none if γ is under the gain.

    The steps rise to it from any `start` whose closed loop is stable, by default zero. Yields after each.
    """
    iterate = RiccatiIterate(system, gamma, np.zeros_like(system.A[0]) if start is None else start)
    try:
        for _ in range(STEPS):
            before, iterate = iterate, iterate.step(0.0)
            yield None
            if abs(np.vdot(before.spread, iterate.Q - before.Q)) < SETTLED * iterate.loop.decay:
                return iterate
    except np.linalg.LinAlgError:
        pass
    return None


def with_margin(iterate: RiccatiIterate, margin: Array, sign: int = 1) -> Generator[None, None, RiccatiIterate | None]:
    """From a rough solution, one with ``sign · Φ(Q)`` under a negative multiple of `margin` > 0, if there is one."""
    for _ in range(CORRECTIONS):
        try:
            iterate = iterate.step(sign * margin)
            room = -sign * iterate.phi - (1 - RESIDUAL) * margin
        except np.linalg.LinAlgError:
            break
        if is_definite(room):
            return iterate
        yield None
    return None


def is_definite(P: Array) -> bool:
    """Whether Cholesky's method succeeds."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(P)).all())
    except np.linalg.LinAlgError:
        return False
