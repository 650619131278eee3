"""An interior-point method for LMIs in one symmetric matrix Q and scalars y.

Q enters only as ``L'QR + R'QL``, which makes the Newton matrix cheap. The method is Mehrotra's
predictor-corrector with Nesterov-Todd scaling, from an infeasible start.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from certify.numerics.lmi.gram import gram_matrix, packed, unpacked
from certify.problem.system import Array, Indices, symmetric

# A step takes about this many seconds times the sixth power of the matrix's size.
STEP_SECONDS = 4e-12
# Above this size the Newton system, of n⁴/4 numbers, takes too much memory.
LARGEST_SIZE = 80
# The most steps of one solve.
MOST_STEPS = 80
# Slacks and multipliers start at this multiple of I, which should exceed a solution for data of size 1.
START = 1e3
# A step goes this fraction of the way to the boundary of the cone.
STEP_FRACTION = 0.95
# Until a feasible point is met, a step aims to keep at least this fraction of the duality gap. Bolder steps never have
# the full length that gives feasibility, and reach the optimum from outside.
CENTRING = 0.2
# A dual bound above this is taken to mean that there is no feasible point.
INFEASIBLE_COST = 1e12
# Once the duality gap is under a tolerance by this factor, what remains of the excess is rounding.
SPENT_GAP = 30.0
# The Newton system's diagonal grows by this fraction, so that rounding leaves it definite.
REGULARISATION = 1e-14


@dataclass(frozen=True, eq=False)
class Constraints:
    """A stack of inequalities ``constant + L'QR + R'QL + Σ_j y_j terms[j] ≥ 0`` of one size k.

    Shapes: `constant` (count, k, k), `L` and `R` (count, n, k), `terms` (J, count, k, k). Term j multiplies
    ``y_j``. If each inequality involves only J of many scalars, `sparse` (count, J) names them.
    """

    constant: Array
    L: Array
    R: Array
    terms: Array
    sparse: Indices | None = None

    @cached_property
    def scalars(self) -> Indices:
        every = np.broadcast_to(np.arange(len(self.terms)), (len(self.constant), len(self.terms)))
        return every if self.sparse is None else self.sparse

    @cached_property
    def flat(self) -> Array:
        """The terms of each inequality as the rows of a matrix."""
        return self.terms.reshape(*self.terms.shape[:2], self.constant[0].size).swapaxes(0, 1)

    def linear(self, Q: Array, y: Array) -> Array:
        half = self.L.mT @ Q @ self.R
        return half + half.mT + (y[self.scalars][:, None, :] @ self.flat).reshape(half.shape)

    def adjoint(self, Z: Array, size: int) -> tuple[Array, Array]:
        half = (self.L @ Z @ self.R.mT).sum(axis=0)
        products = self.flat @ Z.reshape(len(Z), -1, 1)
        return half + half.T, np.bincount(self.scalars.ravel(), products.ravel(), size).astype(float)

    def congruent(self, G: Array) -> "Constraints":
        return Constraints(G.mT @ self.constant @ G, self.L @ G, self.R @ G, G.mT @ self.terms @ G, self.sparse)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point inside the constraints, up to rounding, and an estimate of how far its cost is from least."""

    Q: Array
    y: Array
    excess: float
    gap: float  # the duality gap, which equals the excess while the multipliers are feasible
    multipliers: list[Array]  # for each stack of constraints

    def is_within(self, tolerance: float) -> bool:
        """Whether the cost is this near to least, or further steps would only use up the margins."""
        return min(self.excess, SPENT_GAP * self.gap) <= tolerance


def iterates(constraints: Sequence[Constraints], matrix_cost: Array, cost: Array, deadline: float) -> Iterator[Iterate]:
    """The feasible points met on the way to the least ``trace(matrix_cost Q) + cost'y``.

    The caller stops when a point is good enough, and checks it: nothing here is a proof. The sequence ends
    when the problem looks infeasible, when rounding stops progress, or at `deadline`.
    """
    if len(matrix_cost) > LARGEST_SIZE:
        return
    yield from follow(CentralPath(constraints, matrix_cost, cost), STEP_SECONDS * len(matrix_cost) ** 6, deadline)


def follow(path: "CentralPath", step_seconds: float, deadline: float) -> Iterator[Iterate]:
    """The feasible points of `path`, for as long as a step of about `step_seconds` ends before `deadline`."""
    for _ in range(MOST_STEPS):
        if time.monotonic() + step_seconds > deadline:
            return
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                path.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        if path.feasible:
            yield Iterate(*path.unpack(path.point), path.excess(), path.gap(), path.multipliers())
        elif path.dual_bound() > INFEASIBLE_COST:
            return


class CentralPath:
    """The state of the method.

    Each stack keeps its slack S and multiplier Z as a scaling G and a diagonal: ``G'SG = Λ``, ``Z = GΛG'``.
    """

    def __init__(self, constraints: Sequence[Constraints], matrix_cost: Array, cost: Array) -> None:
        self.n, self.packed_shape = matrix_cost.shape[-1], packed(matrix_cost).shape
        self.entries = math.prod(self.packed_shape)
        self.cost = self.pack(matrix_cost, cost)
        self.point = np.zeros_like(self.cost)
        self.scaled = list(constraints)
        self.diagonals = [np.full(stack.constant.shape[:2], START) for stack in constraints]
        self.scalings = [_diagonal(np.ones_like(values)) for values in self.diagonals]
        self.scalar_count = len(cost)
        self.feasible = False

    def pack(self, Q: Array, y: Array) -> Array:
        """The adjoint of `unpack`."""
        return np.concatenate([packed(Q).ravel(), y])

    def unpack(self, point: Array) -> tuple[Array, Array]:
        return unpacked(point[: self.entries].reshape(self.packed_shape), self.n), point[self.entries :]

    def adjoint(self, multipliers: Sequence[Array]) -> Array:
        pairs = zip(self.scaled, multipliers, strict=True)
        return np.sum([self.pack(*stack.adjoint(Z, self.scalar_count)) for stack, Z in pairs], axis=0)

    def multipliers(self) -> list[Array]:
        return [G * values[:, None, :] @ G.mT for G, values in zip(self.scalings, self.diagonals, strict=True)]

    def dual_bound(self) -> float:
        pairs = zip(self.scaled, self.diagonals, strict=True)
        return -float(sum(np.vdot(stack.constant, _diagonal(values)) for stack, values in pairs))

    def gap(self) -> float:
        return float(sum(np.vdot(values, values) for values in self.diagonals))

    def excess(self) -> float:
        return max(self.gap(), abs(float(self.cost @ self.point) - self.dual_bound()))

    def newton_matrix(self) -> Array:
        """The Gram matrix of the scaled constraints. Only its lower triangle is complete."""
        entries, size = self.entries, len(self.cost)
        matrix = np.zeros((size, size))
        if entries:
            gram_matrix([(stack.L, stack.R[:, None]) for stack in self.scaled], matrix)
        for stack in self.scaled:
            half = stack.L @ stack.terms @ stack.R.mT
            places = entries + stack.scalars
            np.add.at(matrix[:, :entries], places.T, 2 * packed(half))
            pairs = size * places[:, :, None] + places[:, None, :]
            np.add.at(matrix.ravel(), pairs.ravel(), (stack.flat @ stack.flat.mT).ravel())
        return matrix

    def newton_solver(self) -> Callable[[Array], Array]:
        matrix = self.newton_matrix()
        matrix[np.diag_indices_from(matrix)] *= 1 + REGULARISATION
        factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return lambda right: np.asarray(cho_solve(factor, right, check_finite=False))

    def step(self) -> None:
        solve = self.newton_solver()
        centres = [_diagonal(values) for values in self.diagonals]
        Q, y = self.unpack(self.point)
        residuals = [s.constant + s.linear(Q, y) - S for s, S in zip(self.scaled, centres, strict=True)]

        def direction(targets: list[Array]) -> tuple[Array, list[Array], list[Array]]:
            """The changes of the point, the slacks and the multipliers with ``dS + dZ = target − Λ``."""
            right = self.adjoint([T - r for T, r in zip(targets, residuals, strict=True)]) - self.cost
            change = solve(right)
            dQ, dy = self.unpack(change)
            dS = [s.linear(dQ, dy) + r for s, r in zip(self.scaled, residuals, strict=True)]
            return change, dS, [T - S - d for T, S, d in zip(targets, centres, dS, strict=True)]

        _, dS, dZ = direction([0 * S for S in centres])
        primal, dual = self.step_lengths(dS, dZ)
        gap = self.gap()
        predicted = sum(np.vdot(S + primal * s, S + dual * z) for S, s, z in zip(centres, dS, dZ, strict=True))
        kept = max((predicted / gap) ** 2, 0.0 if self.feasible else CENTRING)
        mean = kept * gap / sum(values.size for values in self.diagonals)
        change, dS, dZ = direction([_target(mean, *each) for each in zip(self.diagonals, dS, dZ, strict=True)])
        primal, dual = self.step_lengths(dS, dZ)
        self.point = self.point + primal * change
        self.feasible |= primal == 1
        for k, S in enumerate(centres):
            G, self.diagonals[k] = nesterov_todd(S + primal * dS[k], S + dual * dZ[k])
            self.scaled[k], self.scalings[k] = self.scaled[k].congruent(G), self.scalings[k] @ G

    def step_lengths(self, dS: list[Array], dZ: list[Array]) -> tuple[float, float]:
        fall = np.full(2, STEP_FRACTION)
        for values, s, z in zip(self.diagonals, dS, dZ, strict=True):
            relative = np.stack([s, z]) / np.sqrt(values[:, :, None] * values[:, None, :])
            fall = np.maximum(fall, -np.linalg.eigvalsh(relative).min(axis=(1, 2)))
        return float(STEP_FRACTION / fall[0]), float(STEP_FRACTION / fall[1])


def _diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])


def _target(mean: float, values: Array, dS: Array, dZ: Array) -> Array:
    """The T with ``Λ∘T = mean·I − dS∘dZ``, where ∘ is the symmetrised product."""
    wanted = mean * np.eye(values.shape[1]) - symmetric(dS @ dZ)
    return 2 * wanted / (values[:, :, None] + values[:, None, :])


def nesterov_todd(S: Array, Z: Array) -> tuple[Array, Array]:
    """G and the diagonal Λ with ``G'SG = Λ`` and ``GΛG' = Z``."""
    slack_root, multiplier_root = np.linalg.cholesky(np.stack([S, Z]))
    U, values, _ = np.linalg.svd(multiplier_root.mT @ slack_root)
    return multiplier_root @ U / np.sqrt(values)[:, None, :], values
