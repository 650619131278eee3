"""LMIs with a symmetric matrix Q_v at each node of a graph, where each inequality involves one node or two.

The method is that of ``interior.py``. Its Newton matrix has a block for each node and each edge, and is factored with
that sparsity, so a step costs about n⁶ for each edge where a dense one would cost the cube of the number of nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import cast

import numpy as np

from certify.numerics.lmi.block_cholesky import ENTRY_SECONDS, BlockCholesky, Sums, TooDense
from certify.numerics.lmi.gram import packed, triangle
from certify.numerics.lmi.interior import CentralPath, Constraints, Iterate, follow, iterates
from certify.problem.system import Array, Indices
from certify.proof.deadline import require_seconds

# The blocks of the Newton matrix are formed in batches of about this many numbers.
BATCH = 1_000_000
# The inequalities have at most this many entries together. The method holds about fifty numbers for each.
MOST_ENTRIES = 2e6
# Apart from the Newton matrix, a step takes about this many seconds for each entry of each inequality.
SLACK_SECONDS = 2e-6


@dataclass(frozen=True, eq=False)
class AtNodes(Constraints):
    """Inequalities ``constant + Σ_p (L_p'Q_v R_p + its transpose) + Σ_j y_j terms[j] ≥ 0``, with ``v = nodes[:, p]``.

    `L` and `R` have the shape (count, parts, n, k), and the rest is as in `Constraints`.
    """

    nodes: Indices = field(kw_only=True)
    node_count: int = field(kw_only=True)

    def linear(self, Q: Array, y: Array) -> Array:
        half = (self.L.mT @ Q[self.nodes] @ self.R).sum(axis=1)
        return np.asarray(half + half.mT + (y[self.scalars][:, None, :] @ self.flat).reshape(half.shape))

    def adjoint(self, Z: Array, size: int) -> tuple[Array, Array]:
        parts, n = self.L @ Z[:, None] @ self.R.mT, self.L.shape[2]
        places = self.nodes[..., None] * n * n + np.arange(n * n)
        half = np.bincount(places.ravel(), parts.ravel(), self.node_count * n * n)
        total: Array = np.asarray(half, dtype=float).reshape(-1, n, n)
        products = self.flat @ Z.reshape(len(Z), -1, 1)
        return total + total.mT, np.bincount(self.scalars.ravel(), products.ravel(), size).astype(float)

    def congruent(self, G: Array) -> "AtNodes":
        constant, terms = G.mT @ self.constant @ G, G.mT @ self.terms @ G
        return replace(self, constant=constant, L=self.L @ G[:, None], R=self.R @ G[:, None], terms=terms)


def plan_for(node_count: int, n: int, starts: Indices, ends: Indices) -> BlockCholesky:
    """The factorisation for inequalities along these edges, with the time of a whole step. Raises `TooDense`."""
    if node_count > 1 and len(starts) * (n + 1) ** 2 > MOST_ENTRIES:
        raise TooDense
    plan = BlockCholesky(node_count, n * (n + 1) // 2, starts, ends)
    blocks = node_count + len(np.unique((starts * node_count + ends)[starts != ends]))
    plan.seconds += 2 * blocks * n**4 * ENTRY_SECONDS + (len(starts) + node_count) * (n + 2) ** 2 * SLACK_SECONDS
    return plan


def node_iterates(
    stacks: Sequence[AtNodes], plan: BlockCholesky, matrix_cost: Array, cost: Array, deadline: float
) -> Iterator[Iterate]:
    """The feasible points met on the way to the least ``Σ_v trace(matrix_cost Q_v) + cost'y``, as by `iterates`."""
    if plan.count == 1:
        plain = [Constraints(s.constant, s.L[:, 0], s.R[:, 0], s.terms, s.sparse) for s in stacks]
        yield from (replace(point, Q=point.Q[None]) for point in iterates(plain, matrix_cost, cost, deadline))
        return
    path = _GraphPath(stacks, plan, np.tile(matrix_cost, (plan.count, 1, 1)), cost)
    yield from follow(path, plan.seconds, deadline)


class _GraphPath(CentralPath):
    """Each pair of parts of an inequality adds two symmetric Kronecker products to the block of their two nodes.

    The pairs of one block are put into groups of equal size, filled up with zeros, and each group is summed by one
    matrix product.
    """

    def __init__(self, stacks: Sequence[AtNodes], plan: BlockCholesky, matrix_cost: Array, cost: Array) -> None:
        super().__init__(stacks, matrix_cost, cost)
        self.plan = plan
        rows, columns = np.concatenate([s.nodes[:, [p, q]] for s in stacks for p, q in _pairs(s)]).T
        self.is_upper = rows < columns  # These are transposed, and so added below the diagonal.
        places = plan.places(np.maximum(rows, columns), np.minimum(rows, columns))
        order = np.argsort(places, kind="stable")
        _, firsts, counts = np.unique(places[order], return_index=True, return_counts=True)
        width = int(np.ceil(2 * counts.mean()))
        ranks = np.arange(len(order)) - firsts.repeat(counts)
        groups = np.cumsum(ranks % width == 0) - 1
        self.groups = np.full((groups[-1] + 1, width), len(order))
        self.groups[groups, ranks % width] = order
        owners, length = places[self.groups[:, 0]], max(BATCH // self.n**4, 1)
        self.batches = [(slice(k, k + length), Sums(owners[k : k + length])) for k in range(0, len(owners), length)]
        below = order[firsts][rows[order[firsts]] != columns[order[firsts]]]
        self.below = places[below]
        self.above = plan.places(np.minimum(rows, columns)[below], np.maximum(rows, columns)[below])

    def newton_solver(self) -> Callable[[Array], Array]:
        require_seconds(self.plan.seconds)
        count, (nodes, size) = self.scalar_count, self.packed_shape
        border, corner = np.zeros((nodes, count, size)), np.zeros((count, count))
        for s in cast(list[AtNodes], self.scaled):
            halves = s.L @ s.terms[:, :, None] @ s.R.mT
            np.add.at(border, (s.nodes, s.scalars.T[:, :, None]), 2 * packed(halves))
            np.add.at(corner, (s.scalars[:, :, None], s.scalars[:, None, :]), s.flat @ s.flat.mT)
        return self.plan.solver(self._blocks(), border.mT, corner)

    def _blocks(self) -> Array:
        """The entry for ``X_ab`` and ``Y_cd`` is ``(L_p L_q')_ac (R_p R_q')_bd + (L_p R_q')_ac (R_p L_q')_bd``."""
        n, blocks, products = self.n, self.plan.zeros(), []
        for s in cast(list[AtNodes], self.scaled):
            for p, q in _pairs(s):
                Lp, Rp, Lq, Rq = s.L[:, p], s.R[:, p], s.L[:, q].mT, s.R[:, q].mT
                products.append(np.stack([Lp @ Lq, Lp @ Rq, Rp @ Rq, Rp @ Lq], axis=1))
        factors = np.concatenate([*products, np.zeros((1, 4, n, n))])
        factors[:-1][self.is_upper] = factors[:-1][self.is_upper].mT[:, [0, 3, 2, 1]]
        rows, columns, scale = triangle(n)
        for batch, sums in self.batches:
            require_seconds()
            chosen = factors[self.groups[batch]]
            left, right = (half.reshape(len(chosen), -1, n * n) for half in np.split(chosen, 2, axis=2))
            outer = (left.mT @ right).reshape(-1, n, n, n, n).swapaxes(2, 3)
            halves = packed(outer[:, rows, columns] + outer[:, columns, rows])
            blocks[sums.places] += sums.of(halves).reshape(-1, len(rows), len(rows)) * (2 * scale[:, None])
        blocks[self.above] = blocks[self.below].mT
        return blocks


def _pairs(stack: AtNodes) -> Iterator[tuple[int, int]]:
    """The parts of one inequality must be at different nodes."""
    return combinations_with_replacement(range(stack.nodes.shape[1]), 2)
