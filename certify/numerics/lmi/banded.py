"""LMIs in a chain of symmetric matrices P_0, P_1, …: the control points of a matrix that is a polynomial on each cell.

Cell c owns P_cd, …, P_cd+d, and shares its two ends with its neighbours. Each inequality involves one cell, so the
Newton matrix of the interior-point method in ``interior.py`` is banded. A step costs n⁶ for each cell, where a dense
one would cost the cube of their number.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from certify.numerics.lmi.gram import gram_matrix
from certify.numerics.lmi.interior import INFEASIBLE_COST, MOST_STEPS, SPENT_GAP, CentralPath, Constraints
from certify.problem.system import Array, Indices
from certify.proof.deadline import require_seconds

# The Newton matrix's diagonal grows by the first of these fractions that leaves it definite in floating point.
REGULARISATIONS = (1e-14, 1e-11, 1e-8)
# The band may hold at most this many numbers, which is 200 MB.
MOST_ENTRIES = 2.5e7
# A refinement splits the cells that make up this fraction of the loss.
SPLIT_LOSS = 0.9
# It splits at least this fraction of all cells, so that the work grows geometrically.
SPLIT_SHARE = 0.4
# If the checker refuses the last iterate, those that came this many steps before it are tried.
STEPS_BACK = (0, 1, 2, 4, 7)


@dataclass(frozen=True, eq=False)
class Band(Constraints):
    """Inequalities ``constant + Σ_i (L'P_{cd+i} R_i + its transpose) + Σ_j y_j terms[j] ≥ 0``, each in its cell c.

    `R` has the shape (count, d + 1, n, k), and the rest is as in `Constraints`. `cells` is in increasing order, and
    the chain has `length` matrices.
    """

    cells: Indices = field(kw_only=True)
    length: int = field(kw_only=True)

    @classmethod
    def above(cls, floor: Array, points: Indices, degree: int, length: int) -> "Band":
        """``P_i ≥ floor`` for these `points` of the chain. `floor` is one matrix, or one for each of them."""
        n, cells = floor.shape[-1], np.minimum(points // degree, (length - 2) // degree)
        L = np.tile(np.eye(n), (len(points), 1, 1))
        R = np.eye(degree + 1)[points - degree * cells, :, None, None] * L[:, None] / 2
        return cls(L * 0 - floor, L, R, np.zeros((0, *L.shape)), cells=cells, length=length)

    @property
    def points(self) -> Indices:
        """For each inequality, the positions of its cell's matrices."""
        width = self.R.shape[1]
        return (width - 1) * self.cells[:, None] + np.arange(width)

    def linear(self, Q: Array, y: Array) -> Array:
        half = self.L.mT @ (Q[self.points] @ self.R).sum(axis=1)
        return np.asarray(half + half.mT + np.tensordot(y[: len(self.terms)], self.terms, 1))

    def adjoint(self, Z: Array, size: int) -> tuple[Array, Array]:
        n, firsts = self.L.shape[1], np.unique(self.cells, return_index=True)[1]
        half, by_cell = np.zeros((self.length, n, n)), np.add.reduceat((self.L @ Z)[:, None] @ self.R.mT, firsts)
        for i, points in enumerate(self.points[firsts].T):
            half[points] += by_cell[:, i]
        return half + half.mT, np.pad(np.tensordot(self.terms, Z, 3), (0, size - len(self.terms)))

    def congruent(self, G: Array) -> "Band":
        constant, terms = G.mT @ self.constant @ G, G.mT @ self.terms @ G
        return replace(self, constant=constant, L=self.L @ G, R=self.R @ G[:, None], terms=terms)

    def losses(self, point: "ChainPoint", degree: int) -> Array:
        """For each cell, about how much of the cost is owed to asking the inequalities of Bernstein coefficients.

        This must be the first band, and list the coefficients of each polynomial of that `degree` in a row. A
        coefficient's multiplier is charged with the slack of the polynomial itself, at the point nearest to it.
        """
        k = np.arange(degree + 1)
        u = k[:, None] / degree
        basis = np.array([math.comb(degree, i) for i in k]) * u**k * (1 - u) ** (degree - k)
        slacks = (self.constant + self.linear(point.P, point.y)).reshape(-1, degree + 1, self.constant[0].size)
        charges = ((basis @ slacks) * point.multipliers[0].reshape(slacks.shape)).sum(axis=-1)
        return np.asarray(np.bincount(self.cells, charges.ravel()), float)


class ChainPoint(NamedTuple):
    """An iterate. If it is `feasible`, it lies inside the constraints up to rounding."""

    P: Array
    y: Array
    feasible: bool
    excess: float  # about how far its cost is from least, or how far rounding lets the method go on
    multipliers: list[Array]  # for each `Band`


def most_cells(n: int, degree: int) -> int:
    """How many cells fit in memory."""
    return int(MOST_ENTRIES / (degree * (degree + 1) * (n * (n + 1) // 2) ** 2))


def refined(knots: Array, losses: Array, least_share: float = SPLIT_SHARE) -> Array:
    """The knots, with a new one in the middle of each of the cells that lose most: at least `least_share` of them."""
    order = np.argsort(-losses, kind="stable")
    count = np.searchsorted(np.cumsum(losses[order].clip(min=0)), SPLIT_LOSS * losses.clip(min=0).sum()) + 1
    chosen = order[: max(count, math.ceil(least_share * len(order)))]
    return np.union1d(knots, (knots[chosen] + knots[chosen + 1]) / 2)


def tightest_first(path: Sequence[ChainPoint]) -> list[ChainPoint]:
    """The last point, and earlier ones with ever wider margins, for a caller whose exact check may refuse it."""
    last = len(path) - 1
    return [path[last - back] for back in STEPS_BACK if back <= last]


def chain_iterates(bands: Sequence[Band], matrix_cost: Array, cost: Array) -> Iterator[ChainPoint]:
    """Each step on the way to the least ``Σ_i trace(matrix_cost[i] P_i) + cost'y``.

    The caller stops when a point is good enough, and checks it: nothing here is a proof. The sequence ends when the
    problem looks infeasible, or when rounding stops progress.
    """
    path = _BandedPath(bands, matrix_cost, cost)
    for _ in range(MOST_STEPS):
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                path.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        excess = min(path.excess(), SPENT_GAP * path.gap())
        yield ChainPoint(*path.unpack(path.point), path.feasible, excess, path.multipliers())
        if not path.feasible and path.dual_bound() > INFEASIBLE_COST:
            return


class _BandedPath(CentralPath):
    def newton_solver(self) -> Callable[[Array], Array]:
        """Factor the band, and eliminate the scalars by its Schur complement."""
        factor, entries, count = _factored(self._band()), self.entries, self.scalar_count
        border = np.zeros((count, len(self.cost)))
        for stack in self.scaled:
            for j, term in enumerate(stack.terms):
                border[j] += self.pack(*stack.adjoint(term, count))

        def within_band(right: Array) -> Array:
            return np.asarray(cho_solve_banded((factor, True), right, check_finite=False))

        coupling = np.array([within_band(row) for row in border[:, :entries]]).reshape(count, entries)
        corner = border[:, entries:] * (1 + REGULARISATIONS[0]) - coupling @ border[:, :entries].T

        def solve(right: Array) -> Array:
            y = np.linalg.solve(corner, right[entries:] - coupling @ right[:entries])
            return np.concatenate([within_band(right[:entries]) - y @ coupling, y])

        return solve

    def _band(self) -> Array:
        """Row j holds column j of the Newton matrix, from the diagonal down."""
        bands, (length, size) = cast(list[Band], self.scaled), self.packed_shape
        degree = bands[0].R.shape[1] - 1
        cells, width = (length - 1) // degree, (degree + 1) * size
        limits = [np.searchsorted(stack.cells, np.arange(cells + 1)) for stack in bands]
        band, gram = np.zeros((self.entries, width)), np.zeros((2 * width, width))
        # With the zeros below a cell's matrix, this view shifts each column up to its diagonal.
        shifted = np.lib.stride_tricks.as_strided(gram, (width, width), (sum(gram.strides), gram.strides[0]))
        for c in range(cells):
            require_seconds()
            parts = [(stack, slice(*ends[c : c + 2])) for stack, ends in zip(bands, limits, strict=True)]
            gram_matrix([(stack.L[part], stack.R[part]) for stack, part in parts if part.stop > part.start], gram)
            band[c * degree * size :][:width] += shifted
        return band


def _factored(band: Array) -> Array:
    diagonal = band[:, 0].copy()
    for raised in REGULARISATIONS:
        band[:, 0] = diagonal * (1 + raised)
        try:
            return np.asarray(cholesky_banded(band.T, lower=True, check_finite=False))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the Newton matrix is not definite")
