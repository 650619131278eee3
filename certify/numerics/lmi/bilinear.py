"""Dissipation inequalities whose multipliers are unknown too, which makes them bilinear.

The unknowns are symmetric matrices Q_k, a price y, a discount s, and for each inequality its own multipliers
λ_j > 0. With ``Q(f) = Σ_k f_k Q_k`` an inequality reads

    constant + [[Q(Σ_j λ_j stencil_j + s·value), 0], [0, yI]] − [I 0]'Q(value)[A B] − [A B]'Q(value)[I 0] > 0
"""

from dataclasses import dataclass

import numpy as np
import scipy

from certify.numerics.lmi.gram import packed
from certify.problem.system import Array

# Terms of the smoothed maximum whose softmax weight is under this are left out of its Hessian.
NEGLIGIBLE_WEIGHT = 1e-10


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
