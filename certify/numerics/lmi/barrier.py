"""A primal-dual barrier method for the bilinear inequalities. Every iterate satisfies them.

A step follows a parabola, whose second-order term corrects for the products of unknowns and for those of slacks
and duals. It must lower the barrier function. Where the problem is not convex, the multipliers are damped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from certify.numerics.lmi.bilinear import Epigraph, Inequalities, Unknowns, log_determinants
from certify.numerics.lmi.gram import packed
from certify.numerics.lmi.newton import NewtonSystem
from certify.problem.system import Array, symmetric
from certify.settings import BARRIER


@dataclass(frozen=True, eq=False)
class Objective:
    """The least `peak` at a fixed price, or else the least price. A discount costs `charge` duality gaps a unit."""

    peak: Epigraph | None = None
    charge: float = 0.0

    def value(self, point: Unknowns) -> float:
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
        self.damping, self.distance = BARRIER.first_damping, math.inf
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
        self.damping = max(self.damping, BARRIER.first_damping)

    def accept(self, trial: Trial) -> None:
        self.point, self.duals, self.bound_duals = trial

    def trials(self) -> Iterator[Trial]:
        """Ever shorter steps, of which the caller may `accept` one. Sets `distance`: the predicted gain, in gaps."""
        point, weight, multipliers = self.point, self.weight, self.point.multipliers
        G, values = self._scaling()
        centre = values[:, :, None] * np.eye(values.shape[1])
        z = (self.bound_duals * multipliers).clip(
            BARRIER.least_product * weight, BARRIER.largest_product * weight
        ) / multipliers
        system, gradient = self._factored(G, G @ centre @ G.mT, z)

        target = weight * centre / values[:, None, :] ** 2
        first = system.solve(target, -gradient, weight * (1 / multipliers - 1 / BARRIER.idle_multiplier))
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
        for t in BARRIER.backtrack ** np.arange(BARRIER.most_cuts):
            moved = point.moved(first.step, t).moved(second.step, t * t)
            new_merit, new_volumes = self._merit(moved)
            if (
                new_merit < merit - BARRIER.sufficient * t * first.decrease
                and (volumes - new_volumes).max() < BARRIER.steepest_fall
            ):
                longest = max(longest, t)
                self.damping = min(
                    max(damping * _damping_factor(longest, bend), BARRIER.least_damping), BARRIER.most_damping
                )
                moved = replace(moved, discount=max(moved.discount, 0.0))  # This adds slack.
                yield Trial(moved, symmetric(G @ (centre + t * dZ + t * t * ddZ) @ G.mT), z + t * dz + t * t * ddz)

    def _scaling(self) -> tuple[Array, Array]:
        """G and the diagonal Λ with ``G'SG = Λ``, and ``GΛG'`` as near to the duals as is safe."""
        root = np.linalg.cholesky(self.rows.slack(self.point))
        products, axes = np.linalg.eigh(root.mT @ self.duals @ root)
        values = np.sqrt(products.clip(BARRIER.least_product * self.weight, BARRIER.largest_product * self.weight))
        return np.linalg.solve(root.mT, axes) * np.sqrt(values)[:, None], values

    def _factored(self, G: Array, Z: Array, z: Array) -> tuple[NewtonSystem, Array]:
        """The Newton system with enough damping to be convex, and the objective's gradient."""
        point, peak, n = self.point, self.objective.peak, self.point.Q.shape[-1]
        system = NewtonSystem(self.rows, point, G, Z)
        gradient, free = np.zeros(len(system.shared)), np.ones(len(system.shared), dtype=bool)
        gradient[: n * (n + 1) // 2] = packed(np.eye(n)) * self.gap / BARRIER.idle_size
        gradient[-2:], free[-2:] = (self.objective.charge * self.gap, 1.0), (point.discount > 0, peak is None)
        if peak is not None:
            slope, hessian = peak.derivatives(point.Q, BARRIER.softness * self.gap)
            gradient[:-2] += slope
            system.shared[:-2, :-2] += hessian
        traffic = np.abs((Z[:, :n, :n] * point.Q[0]).sum(axis=(1, 2)))
        metric = (traffic + BARRIER.idle_damping * traffic.mean())[:, None, None] * self.metric
        bounds = (z / point.multipliers)[:, :, None] * np.eye(len(self.metric))
        while not system.factor(bounds + self.damping * metric, self.damping * traffic.sum(), free):
            self.damping *= BARRIER.relaxation
            if self.damping > BARRIER.most_damping:
                raise np.linalg.LinAlgError("no damping makes the Newton system definite")
        return system, gradient

    def _merit(self, point: Unknowns) -> tuple[float, Array]:
        """The barrier function, and the log-determinants of the slacks."""
        multipliers, peak = point.multipliers, self.objective.peak
        if not multipliers.min() > 0:
            return math.inf, np.zeros(0)
        volumes = log_determinants(np.moveaxis(self.rows.slack(point), 0, -1).copy())
        cost = point.price if peak is None else peak.smoothed(point.Q, BARRIER.softness * self.gap)
        cost += self.gap * (self.objective.charge * point.discount + np.trace(point.Q[0]) / BARRIER.idle_size)
        barrier = volumes.sum() + (np.log(multipliers) - multipliers / BARRIER.idle_multiplier).sum()
        return float(cost - self.weight * barrier), volumes


def _damping_factor(length: float, bend: float) -> float:
    """After a step of this length, where the products of unknowns in a whole step move a slack by `bend` of itself."""
    if length == 1 or length * bend < BARRIER.straight:
        return 1 / BARRIER.relaxation
    return max(BARRIER.stiffening, math.sqrt(BARRIER.short_step / length)) if length < BARRIER.short_step else 1.0
