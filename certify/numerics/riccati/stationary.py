"""The stabilising solution of the algebraic Riccati equation ``Φ(Q) + S = 0`` of one mode, and the margin S.

The method is Newton's: each step solves a Lyapunov equation in the closed loop of the worst input. With S > 0 the
solution satisfies ``Φ(Q) < 0`` strictly, so that it is still a storage function after rounding.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certify.numerics.riccati.long_products import long_product
from certify.numerics.riccati.lyapunov import Lyapunov
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import Array, System, symmetric

# Close to the gain a Newton step only halves the error. This number of steps reaches any γ that doubles can tell from
# the gain.
MOST_NEWTON_STEPS = 40
# The iteration stops when a step moves the closed-loop poles by less than this fraction of their distance from
# instability.
POLE_TOLERANCE = 0.05
# The most Newton steps that are taken after the margin is added.
MOST_MARGIN_STEPS = 5
# They stop once the residual is under this fraction of the margin.
RESIDUAL_FRACTION = 0.6
# A state that the cost hardly sees gets a margin as if its diagonal entry of Q were this fraction of the others.
LEAST_DIAGONAL = 1e-4
# Diagonal entries of a Gramian under this fraction of the largest do not affect the scaling of the states.
NEGLIGIBLE_GRAMIAN = 1e-8
# The usual margin S, as a fraction of the terms of Φ. It is large enough for the checker to decide in doubles.
USUAL_MARGIN = 1e-8
# A margin raises the gain. These fractions of the room between the gain and γ are allowed to it, in turn.
ROOM_FRACTIONS = (1.0, 0.1, 0.004)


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
        floor = LEAST_DIAGONAL / np.maximum(np.diag(self.reach), 1 / (seen.max() or 1.0))
        Q, A, K = np.abs(self.Q) + np.diag(floor), np.abs(self.system.A[0]), np.abs(self._feedback[1])
        terms = (A.T @ Q @ A + Q if self.system.time.discrete else Q @ A + A.T @ Q) + np.abs(self.system.D[0]) + K.T @ K
        units = np.sqrt(np.diag(Q))
        return np.asarray(units * (terms @ (1 / units)))

    def affordable(self, margin: Array, share: float) -> Array:
        """The diagonal `margin`, reduced where it would use more than about `share` of the room between the gain and γ.

        A margin is an extra cost. It is too large if with it some sinusoidal input earns more than it costs. Solving
        twice for the Gramian gives a matrix X about as large as ``xx*`` for the response x to each such input, so
        ``(margin⁻¹ + X/share)⁻¹`` is small enough.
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
    ratios = (reach / (reach.max() or 1.0) + NEGLIGIBLE_GRAMIAN) / (sight / (sight.max() or 1.0) + NEGLIGIBLE_GRAMIAN)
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
        for _ in range(MOST_NEWTON_STEPS):
            before, iterate = iterate, iterate.step(0.0)
            yield None
            if abs(np.vdot(before.spread, iterate.Q - before.Q)) < POLE_TOLERANCE * iterate.loop.decay:
                return iterate
    except np.linalg.LinAlgError:
        pass
    return None


def with_margin(iterate: RiccatiIterate, margin: Array, sign: int = 1) -> Generator[None, None, RiccatiIterate | None]:
    """From a rough solution, one with ``sign · Φ(Q)`` under a negative multiple of `margin` > 0, if there is one."""
    for _ in range(MOST_MARGIN_STEPS):
        try:
            iterate = iterate.step(sign * margin)
            room = -sign * iterate.phi - (1 - RESIDUAL_FRACTION) * margin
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
