"""A primal-dual barrier method for the bilinear inequalities. Every iterate satisfies them.

A step follows a parabola, whose second-order term corrects for the products of unknowns and for those of slacks
and duals. It must lower the barrier function. Where the problem is not convex, the multipliers are damped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from certify.numerics.lmi.bilinear import Epigraph, Inequalities, NewtonSystem, Unknowns, log_determinants
from certify.numerics.lmi.gram import packed
from certify.problem.system import Array, symmetric

# The products of slacks and duals are kept above this multiple of the barrier's weight.
LEAST_PRODUCT = 0.1
# They are kept under this multiple.
LARGEST_PRODUCT = 1e3
# A small linear cost keeps each multiplier bounded. With no other force on it, it settles at this value.
IDLE_MULTIPLIER = 0.1
# In the same way trace(Q_0) would settle at about n times this.
IDLE_SIZE = 1e3
# The maximum in the objective is smoothed over this fraction of the duality gap.
SOFTNESS = 0.25
# The least damping: the weight of a proximal term on the multipliers' step, as in Levenberg–Marquardt.
LEAST_DAMPING = 1e-5
# The damping at the start.
FIRST_DAMPING = 1e2
# The largest damping.
MOST_DAMPING = 1e8
# After a whole step the damping falls by this factor.
RELAXATION = 3.0
# After a short step it rises by at least this factor.
STIFFENING = 2.0
# A step is short if it is under this fraction of a whole one.
SHORT_STEP = 0.4
# The damping also falls if the second-order term changes no slack by more than this fraction of itself.
STRAIGHT = 0.3
# Each inequality is damped in proportion to its dual weight, plus this fraction of the mean weight.
IDLE_DAMPING = 0.02
# The line search shortens a step by this factor.
BACKTRACK = 0.7
# The most step lengths that it tries.
MOST_CUTS = 30
# A step must achieve this fraction of the predicted decrease (Armijo's rule).
SUFFICIENT = 0.05
# It may lower no slack's log-determinant by more than this.
STEEPEST_FALL = 4.0


@dataclass(frozen=True, eq=False)
class Objective:
    """The least price, or at a fixed price the least `peak` or the least discount.

    Beside the first two, a unit of discount costs `charge` duality gaps.
    """

    peak: Epigraph | None = None
    charge: float = 0.0
    is_discount: bool = False

    def value(self, point: Unknowns) -> float:
        if self.is_discount:
            return point.discount
        return point.price if self.peak is None else float(self.peak.heights(point.Q).max())


class Trial(NamedTuple):
    """A point that lowers the barrier function, with the duals that go with it."""

    point: Unknowns
    duals: Array
    bound_duals: Array


class Barrier:
    """The state of the method, on its way to the centre at which the duality gap is about `gap`.

    `metric` measures a step of one inequality's multipliers. The caller may change all attributes between steps.
    """

    def __init__(self, rows: Inequalities, point: Unknowns, objective: Objective, gap: float, metric: Array) -> None:
        self.rows, self.point, self.objective, self.gap, self.metric = rows, point, objective, gap, metric
        self.damping, self.distance = FIRST_DAMPING, math.inf
        self.restart()

    @property
    def weight(self) -> float:
        """The weight of each logarithm. About one eigenvalue of each slack ends up small."""
        return self.gap / len(self.rows)

    def central_duals(self) -> tuple[Array, Array]:
        """The duals of the inequalities and of ``λ > 0``, were the point on the central path."""
        return self.weight * np.linalg.inv(self.rows.slack(self.point)), self.weight / self.point.multipliers

    def restart(self) -> None:
        """Forget the duals and damp as at first, after a change of the objective or a step that failed."""
        self.duals, self.bound_duals = self.central_duals()
        self.damping = max(self.damping, FIRST_DAMPING)

    def accept(self, trial: Trial) -> None:
        self.point, self.duals, self.bound_duals = trial

    def trials(self) -> Iterator[Trial]:
        """Ever shorter steps, of which the caller may `accept` one. Sets `distance`: the predicted gain, in gaps."""
        point, weight, multipliers = self.point, self.weight, self.point.multipliers
        G, values = self._scaling()
        centre = values[:, :, None] * np.eye(values.shape[1])
        z = (self.bound_duals * multipliers).clip(LEAST_PRODUCT * weight, LARGEST_PRODUCT * weight) / multipliers
        system, gradient = self._factored(G, G @ centre @ G.mT, z)

        target = weight * centre / values[:, None, :] ** 2
        first = system.solve(target, -gradient, weight * (1 / multipliers - 1 / IDLE_MULTIPLIER))
        dZ, dz = target - centre - first.slack, (weight - z * first.step.multipliers) / multipliers - z
        target = -2 * symmetric(first.slack @ dZ) / (values[:, :, None] + values[:, None, :])
        curvature = system.curvature(first.step)
        target -= curvature
        own = -dz * first.step.multipliers / multipliers
        second = system.solve(target, 0.0, own)
        ddZ, ddz = target - second.slack, own - z * second.step.multipliers / multipliers

        self.distance = first.decrease / self.gap
        merit, volumes = self._merit(point)
        bend = math.sqrt((curvature**2 / values[:, :, None] / values[:, None, :]).sum(axis=(1, 2)).max())
        damping, longest = self.damping, 0.0
        for t in BACKTRACK ** np.arange(MOST_CUTS):
            moved = point.moved(first.step, t).moved(second.step, t * t)
            new_merit, new_volumes = self._merit(moved)
            if new_merit < merit - SUFFICIENT * t * first.decrease and (volumes - new_volumes).max() < STEEPEST_FALL:
                longest = max(longest, t)
                self.damping = min(max(damping * _damping_factor(longest, bend), LEAST_DAMPING), MOST_DAMPING)
                moved = replace(moved, discount=max(moved.discount, 0.0))  # This adds slack.
                yield Trial(moved, symmetric(G @ (centre + t * dZ + t * t * ddZ) @ G.mT), z + t * dz + t * t * ddz)

    def _scaling(self) -> tuple[Array, Array]:
        """G and the diagonal Λ with ``G'SG = Λ``, and ``GΛG'`` as near to the duals as is safe."""
        root = np.linalg.cholesky(self.rows.slack(self.point))
        products, axes = np.linalg.eigh(root.mT @ self.duals @ root)
        values = np.sqrt(products.clip(LEAST_PRODUCT * self.weight, LARGEST_PRODUCT * self.weight))
        return np.linalg.solve(root.mT, axes) * np.sqrt(values)[:, None], values

    def _factored(self, G: Array, Z: Array, z: Array) -> tuple[NewtonSystem, Array]:
        """The Newton system with enough damping to be convex, and the objective's gradient."""
        point, peak, n = self.point, self.objective.peak, self.point.Q.shape[-1]
        system = NewtonSystem(self.rows, point, G, Z)
        gradient, free = np.zeros(len(system.shared)), np.ones(len(system.shared), dtype=bool)
        gradient[: n * (n + 1) // 2] = packed(np.eye(n)) * self.gap / IDLE_SIZE
        gradient[-2:] = 1.0 if self.objective.is_discount else self.objective.charge * self.gap, 1.0
        free[-2:] = point.discount > 0, peak is None and not self.objective.is_discount
        if peak is not None:
            slope, hessian = peak.derivatives(point.Q, SOFTNESS * self.gap)
            gradient[:-2] += slope
            system.shared[:-2, :-2] += hessian
        dual_weights = np.abs((Z[:, :n, :n] * point.Q[0]).sum(axis=(1, 2)))
        metric = (dual_weights + IDLE_DAMPING * dual_weights.mean())[:, None, None] * self.metric
        bounds = (z / point.multipliers)[:, :, None] * np.eye(len(self.metric))
        while not system.factor(bounds + self.damping * metric, self.damping * dual_weights.sum(), free):
            self.damping *= RELAXATION
            if self.damping > MOST_DAMPING:
                raise np.linalg.LinAlgError("no damping makes the Newton system definite")
        return system, gradient

    def _merit(self, point: Unknowns) -> tuple[float, Array]:
        """The barrier function, and the log-determinants of the slacks."""
        multipliers, peak = point.multipliers, self.objective.peak
        if not multipliers.min() > 0:
            return math.inf, np.zeros(0)
        volumes = log_determinants(np.moveaxis(self.rows.slack(point), 0, -1).copy())
        cost = self.objective.value(point) if peak is None else peak.smoothed(point.Q, SOFTNESS * self.gap)
        cost += self.gap * (self.objective.charge * point.discount + np.trace(point.Q[0]) / IDLE_SIZE)
        barrier = volumes.sum() + (np.log(multipliers) - multipliers / IDLE_MULTIPLIER).sum()
        return float(cost - self.weight * barrier), volumes


def _damping_factor(length: float, bend: float) -> float:
    """After a step of this length, where the products of unknowns in a whole step move a slack by `bend` of itself."""
    if length == 1 or length * bend < STRAIGHT:
        return 1 / RELAXATION
    return max(STIFFENING, math.sqrt(SHORT_STEP / length)) if length < SHORT_STEP else 1.0
