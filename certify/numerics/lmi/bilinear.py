"""Dissipation inequalities whose multipliers are unknown too, which makes them bilinear, and their Newton system.

The unknowns are symmetric matrices Q_k, a price y, a discount s, and for each inequality its own multipliers
λ_j > 0. With ``Q(f) = Σ_k f_k Q_k`` an inequality reads

    constant + [[Q(Σ_j λ_j stencil_j + s·value), 0], [0, yI]] − [I 0]'Q(value)[A B] − [A B]'Q(value)[I 0] > 0

`barrier` solves them. The Newton system is in Nesterov–Todd scaling, with each inequality's multipliers eliminated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

from certify.numerics.lmi.gram import gram_matrix, packed, unpacked
from certify.problem.system import Array, Mask

# Terms of the smoothed maximum whose softmax weight is under this are left out of its Hessian.
NEGLIGIBLE_WEIGHT = 1e-10

# The Newton matrix's diagonal grows by this fraction, so that rounding leaves it definite.
REGULARISATION = 1e-13


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A point, or a step between two. `multipliers` has a row for each inequality."""

    Q: Array
    price: float
    discount: float
    multipliers: Array

    def moved(self, step: "Unknowns", length: float) -> "Unknowns":
        return Unknowns(*(ours + length * vars(step)[name] for name, ours in vars(self).items()))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Shapes: `constant` (count, k, k), `AB` (count, n, k), `value` (count, K), `stencil` (count, J, K)."""

    constant: Array
    AB: Array
    value: Array
    stencil: Array

    def __len__(self) -> int:
        return len(self.constant)

    def combination(self, point: Unknowns) -> Array:
        """``Σ_j λ_j stencil_j + s·value``."""
        return np.asarray((point.multipliers[:, None] @ self.stencil)[:, 0] + point.discount * self.value)

    def slack(self, point: Unknowns) -> Array:
        """The left sides."""
        n, size = self.AB.shape[1:]
        flow = np.tensordot(self.value, point.Q, 1) @ self.AB
        slack = self.constant + np.diag(point.price * (np.arange(size) >= n))
        slack[:, :n] -= flow
        slack[:, :, :n] -= flow.mT
        slack[:, :n, :n] += np.tensordot(self.combination(point), point.Q, 1)
        return np.asarray(slack)


@dataclass(frozen=True, eq=False)
class Epigraph:
    """The largest ``x'Q(f)x`` over the rows x of `states` and f of `values`."""

    states: Array
    values: Array

    def heights(self, Q: Array) -> Array:
        return np.asarray(self.values @ (self.states @ Q * self.states).sum(axis=-1))

    def smoothed(self, Q: Array, softness: float) -> float:
        """The log-sum-exp of the heights: smooth, convex, and above their maximum by a few times `softness`."""
        return softness * float(scipy.special.logsumexp(self.heights(Q) / softness))

    def derivatives(self, Q: Array, softness: float) -> tuple[Array, Array]:
        """The gradient and the Hessian of `smoothed` in the packed Q_k."""
        weights = scipy.special.softmax(self.heights(Q) / softness)
        squares = packed(self.states[:, :, None] * self.states[:, None, :])
        gradient = (self.values.T @ weights @ squares).ravel()
        near = weights.sum(axis=1) > NEGLIGIBLE_WEIGHT
        pairs = self.values[near, :, None] * self.values[near, None, :]
        moments = (squares.T * weights[near, None, :]) @ squares
        hessian = np.tensordot(pairs, moments, (0, 0)).swapaxes(1, 2).reshape(len(gradient), -1)
        return gradient, (hessian - np.outer(gradient, gradient)) / softness


def log_determinants(stack: Array) -> Array:
    """For matrices along the *last* axis; −∞ where one is not positive definite. Destroys the stack."""
    total = np.zeros(stack.shape[-1])
    with np.errstate(all="ignore"):
        for a in range(len(stack)):
            total += np.log(stack[a, a])
            ratios = stack[a, a + 1 :] / stack[a, a]
            for b in range(a + 1, len(stack)):
                stack[b, b:] -= stack[a, b] * ratios[b - a - 1 :]
    return np.where(np.isfinite(total), total, -np.inf)


class Direction(NamedTuple):
    """A step, the change in the scaled slacks to first order, and the decrease that the model predicts."""

    step: Unknowns
    slack: Array
    decrease: float


class NewtonSystem:
    """The Hessians of the Lagrangian and the barrier, for slacks S and duals Z with ``G'SG = Λ``, ``Z = GΛG'``.

    The shared unknowns are in the order Q_k, discount, price.
    """

    def __init__(self, rows: Inequalities, point: Unknowns, G: Array, Z: Array) -> None:
        self.rows, self.n = rows, rows.AB.shape[1]
        n, (count, J) = self.n, point.multipliers.shape
        self.L, self.R = L, R = G[:, :n], -rows.AB @ G
        self.combination = f = rows.combination(point)
        self.terms = np.stack([L.mT @ np.tensordot(rows.value, point.Q, 1) @ L, G[:, n:].mT @ G[:, n:]])

        entries = len(point.Q) * n * (n + 1) // 2
        self.shared = np.zeros((entries + 2, entries + 2))
        factors = rows.value[:, :, None, None] * R[:, None] + f[:, :, None, None] / 2 * L[:, None]
        gram_matrix([(L, factors)], self.shared)
        self.shared[entries:] = [self.adjoint(term) for term in self.terms]
        duals = packed(Z[:, :n, :n])
        self.shared[entries, :entries] -= (rows.value.T @ duals).ravel()

        effects = L.mT[:, None] @ np.tensordot(rows.stencil, point.Q, 1) @ L[:, None]
        self.effects = effects.reshape(count, J, -1)
        self.own = self.effects @ self.effects.mT
        # A multiplier is coupled to Q_k by three matrices, each times a number that depends on k.
        left = L[:, None] @ effects
        matrices = np.broadcast_arrays(2 * packed(left @ R.mT[:, None]), packed(left @ L.mT[:, None]), -duals[:, None])
        numbers = np.broadcast_arrays(rows.value[:, None], f[:, None], rows.stencil)
        coupling = np.stack(numbers, axis=-1) @ np.stack(matrices, axis=-2)
        scalars = self.effects @ self.terms.reshape(2, count, -1).transpose(1, 2, 0)
        self.coupling = np.concatenate([coupling.reshape(count, J, -1), scalars], axis=2)

    def adjoint(self, Z: Array) -> Array:
        """The derivative of ``Σ trace(Z G'SG)`` in the shared unknowns."""
        right = Z @ self.L.mT
        matrices = 2 * self.rows.value.T @ packed(self.R @ right) + self.combination.T @ packed(self.L @ right)
        return np.append(matrices, self.terms.reshape(2, -1) @ Z.ravel())

    def factor(self, own: Array, discount: float, free: Mask) -> bool:
        """Factor with more curvature for the multipliers and the discount, and only `free` unknowns. Is it convex?"""
        self.free, self.roots = free, np.linalg.inv(np.linalg.cholesky(self.own + own))
        self.eliminated = (self.roots @ self.coupling).reshape(-1, len(free))
        reduced = dsyrk(-1.0, self.eliminated.T, 1.0, self.shared.T)
        reduced[-2, -2] += discount
        reduced[~free], reduced[:, ~free] = 0.0, 0.0
        np.fill_diagonal(reduced, np.where(free, reduced.diagonal() * (1 + REGULARISATION), 1.0))
        try:
            self.cholesky = cho_factor(reduced, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, target: Array, shared: Array | float, own: Array) -> Direction:
        """The step for the right side ``adjoint(target)``, plus `shared`, plus `own` for the multipliers."""
        local = (self.roots @ (self.effects @ target.reshape(len(target), -1, 1) + own[..., None])).ravel()
        right = (self.adjoint(target) + shared - local @ self.eliminated) * self.free
        change = cho_solve(self.cholesky, right, check_finite=False)
        multipliers = (local - self.eliminated @ change).reshape(len(own), 1, -1) @ self.roots
        Q = unpacked(change[:-2].reshape(self.combination.shape[1], -1), self.n)
        half = np.tensordot(self.rows.value, Q, 1) @ self.R + np.tensordot(self.combination / 2, Q, 1) @ self.L
        half = self.L.mT @ half
        slack = (
            half + half.mT + np.tensordot(change[-2:], self.terms, 1) + (multipliers @ self.effects).reshape(half.shape)
        )
        return Direction(Unknowns(Q, change[-1], change[-2], multipliers[:, 0]), slack, right @ change + local @ local)

    def curvature(self, step: Unknowns) -> Array:
        """The part of the change in the scaled slacks that is of second order in the step."""
        return np.asarray(self.L.mT @ np.tensordot(self.rows.combination(step), step.Q, 1) @ self.L)
