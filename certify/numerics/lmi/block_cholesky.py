"""Cholesky's method for a matrix of dense blocks that has the sparsity of a graph, with a few dense rows as a border.

Each round eliminates a set of nodes of low degree, no two of them neighbours, in one batch of matrix products. This is
the multiple minimum degree ordering of Liu, and on a chain it is cyclic reduction. What is left once the fill has made
the graph dense goes to LAPACK. The order is planned once, from the graph alone, so the cost of a factorisation is known
before the first one is begun.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from certify.problem.system import Array, Indices, Mask
from certify.proof.deadline import require_seconds

# A matrix with at most this many rows is factored as a dense one.
SMALL = 200
# A round takes nodes whose degree is at most this multiple of the least, plus two.
DEGREE_RATIO = 1.3
# About the seconds for one floating-point operation in LAPACK.
FLOP_SECONDS = 5e-11
# About the seconds for each entry that a round updates, which is bound by memory.
ENTRY_SECONDS = 6e-9
# The blocks with their fill, and the dense rest, hold at most this many numbers, which is 320 MB.
MOST_NUMBERS = 4e7
# The diagonal grows by the first of these fractions that leaves the matrix definite in floating point.
REGULARISATIONS = (1e-14, 1e-12, 1e-10, 1e-7, 1e-4)


class TooDense(MemoryError):
    """The factor would not fit in the memory that is allowed."""


class _Round(NamedTuple):
    """Nodes that are eliminated together. Short rows of `neighbours` are filled up with a node that does not exist."""

    nodes: Indices
    neighbours: Indices
    pivots: Indices  # the places of their diagonal blocks
    panels: Indices  # the places of the blocks between them and their neighbours
    update: "Sums"  # into the blocks between two neighbours
    spread: "Sums"  # into the neighbours


class Sums:
    """Adds up the rows of an array that have the same one of `places`."""

    def __init__(self, places: Indices) -> None:
        self.places, rows = np.unique(places.ravel(), return_inverse=True)
        self._matrix = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))

    def of(self, terms: Array) -> Array:
        return np.asarray(self._matrix @ terms.reshape(self._matrix.shape[1], -1))

    def subtract(self, terms: Array, total: Array) -> None:
        total[self.places] -= self.of(terms).reshape(len(self.places), *total.shape[1:])


class BlockCholesky:
    """The plan for symmetric matrices of `count` × `count` blocks, each `size` × `size`. Raises `TooDense`.

    Only the diagonal blocks, those at ``(rows[k], columns[k])``, and their transposes may be other than zero.
    `seconds` is about the time of one factorisation.
    """

    def __init__(self, count: int, size: int, rows: Indices, columns: Indices) -> None:
        self.count, self.size, self.seconds = count, size, 0.0
        apart = rows != columns
        linked = _pattern(rows[apart], columns[apart], count)
        linked, self._rest = (linked + linked.T).tocsr(), np.arange(count)
        keys = [self._keys_of(*linked.nonzero()), self._keys_of(self._rest, self._rest)]
        batches, numbers = [], linked.nnz * size**2
        while len(self._rest) * size > SMALL and (chosen := self._independent(linked)) is not None:
            require_seconds()
            panel = linked[np.flatnonzero(chosen)]
            degrees = np.diff(panel.indptr)
            neighbours = np.full((len(degrees), max(degrees.max(), 1)), count)
            neighbours[np.arange(neighbours.shape[1]) < degrees[:, None]] = self._rest[panel.indices]
            batches.append((self._rest[chosen], neighbours))
            entries = neighbours.size * neighbours.shape[1] * size**2
            self.seconds += entries * (ENTRY_SECONDS + 2 * size * FLOP_SECONDS)
            # The plan has about ten indices for each block that is updated, and these count as numbers too.
            numbers += 10 * entries // size**2 + 2 * neighbours.size * size**2
            self._require_room(numbers + entries)
            keys.append(self._keys_of(neighbours[:, :, None], neighbours[:, None, :]).ravel())
            (rows, columns), renumbered = (linked + panel.T.tocsr() @ panel).nonzero(), np.cumsum(~chosen) - 1
            kept, self._rest = (rows != columns) & ~chosen[rows] & ~chosen[columns], self._rest[~chosen]
            linked = _pattern(renumbered[rows[kept]], renumbered[columns[kept]], len(self._rest))
        keys += [self._keys_of(nodes[:, None], neighbours).ravel() for nodes, neighbours in batches]
        self._keys = np.unique(np.concatenate(keys))
        self._require_room(numbers + len(self._keys) * size**2 + (len(self._rest) * size) ** 2)
        self.seconds += (len(self._rest) * size) ** 2 * (ENTRY_SECONDS + len(self._rest) * size / 3 * FLOP_SECONDS)
        self._rounds = [
            _Round(
                nodes,
                neighbours,
                self.places(nodes, nodes),
                self.places(nodes[:, None], neighbours),
                Sums(self.places(neighbours[:, :, None], neighbours[:, None, :])),
                Sums(neighbours),
            )
            for nodes, neighbours in batches
        ]

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where these blocks are in the array of `zeros`."""
        return np.searchsorted(self._keys, self._keys_of(rows, columns))

    def zeros(self) -> Array:
        """The blocks of the zero matrix."""
        return np.zeros((len(self._keys), self.size, self.size))

    def solver(self, blocks: Array, border: Array, corner: Array) -> Callable[[Array], Array]:
        """The inverse of ``[[H, border], [border', corner]]`` as a function. It is semidefinite but for rounding.

        H has these `blocks`, on both sides of its diagonal, and `border` has the shape (count, size, scalars).
        """
        for raised in REGULARISATIONS:
            try:
                return self._factored(blocks.copy(), np.pad(border, ((0, 1), (0, 0), (0, 0))), corner, raised)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("rounding has spoilt the Newton system")

    def _factored(self, blocks: Array, border: Array, corner: Array, raised: float) -> Callable[[Array], Array]:
        size, scalars, every, within = self.size, len(corner), np.arange(self.count), np.arange(self.size)
        blocks[self.places(every, every)[:, None], within, within] *= 1 + raised
        corner = corner + np.diag(raised * corner.diagonal() + (corner.diagonal() == 0))  # An unused scalar stays 0.
        factors = []
        for batch in self._rounds:
            require_seconds()
            count, width = batch.neighbours.shape
            root = np.linalg.cholesky(blocks[batch.pivots])
            panel = blocks[batch.panels].swapaxes(1, 2).reshape(count, size, -1)
            given = np.concatenate([panel, border[batch.nodes], np.broadcast_to(np.eye(size), root.shape)], axis=2)
            panel, side, inverse = np.split(np.linalg.solve(root, given), [width * size, width * size + scalars], 2)
            batch.update.subtract((panel.mT @ panel).reshape(count, width, size, width, size).swapaxes(2, 3), blocks)
            batch.spread.subtract(panel.mT @ side, border)
            corner = corner - np.tensordot(side, side, ((0, 1), (0, 1)))
            factors.append((batch, inverse, panel, side))
        entries = len(self._rest) * size
        require_seconds(entries**3 / 3 * FLOP_SECONDS)
        dense = cho_factor(self._dense(blocks, border, corner).T, overwrite_a=True, check_finite=False)

        def solve(right: Array) -> Array:
            x = np.pad(right[: self.count * size].reshape(-1, size, 1), ((0, 1), (0, 0), (0, 0)))
            y = right[self.count * size :]
            for batch, inverse, panel, side in factors:
                x[batch.nodes] = reduced = inverse @ x[batch.nodes]
                batch.spread.subtract(panel.mT @ reduced, x)
                y = y - (side * reduced).sum(axis=(0, 1))
            last = cho_solve(dense, np.append(x[self._rest], y), check_finite=False)
            x[self._rest], y = last[:entries].reshape(-1, size, 1), last[entries:]
            for batch, inverse, panel, side in reversed(factors):
                known = panel @ x[batch.neighbours].reshape(len(panel), -1, 1) + side @ y[:, None]
                x[batch.nodes] = inverse.mT @ (x[batch.nodes] - known)
            return np.append(x[:-1], y)

        return solve

    def _dense(self, blocks: Array, border: Array, corner: Array) -> Array:
        """The lower triangle of what the rounds have left."""
        count, size, positions = len(self._rest), self.size, np.full(self.count + 1, -1)
        positions[self._rest] = np.arange(count)
        rows, columns = positions[np.array(np.divmod(self._keys, self.count + 1))]
        kept, entries = (rows >= columns) & (columns >= 0), count * size
        matrix = np.zeros((entries + len(corner),) * 2)
        # Splitting the axes of a slice gives a view, so this writes into the matrix.
        matrix[:entries, :entries].reshape(count, size, count, size)[rows[kept], :, columns[kept]] = blocks[kept]
        matrix[entries:] = np.hstack([border[self._rest].reshape(entries, len(corner)).T, corner])
        return matrix

    def _independent(self, linked: csr_array) -> Mask | None:
        """The nodes of the next round, or ``None`` if they would cost less as a part of the dense rest."""
        degrees, count = np.diff(linked.indptr), linked.shape[0]
        per_entry = ENTRY_SECONDS / (self.size * FLOP_SECONDS) + 2
        highest = min(DEGREE_RATIO * degrees.min() + 2, count / per_entry**0.5 - 1)
        if degrees.min() > highest:
            return None
        ranks = degrees + np.random.default_rng(count).permutation(count) / count
        rivals = np.full(count, np.inf)
        rivals[degrees > 0] = np.minimum.reduceat(ranks[linked.indices], linked.indptr[:-1][degrees > 0])
        chosen = (ranks < rivals) & (degrees <= highest)
        chosen[-1] &= not chosen.all()  # The dense rest is never empty.
        return np.asarray(chosen)

    def _keys_of(self, rows: Indices, columns: Indices) -> Indices:
        return np.asarray(rows, dtype=np.int64) * (self.count + 1) + columns

    @staticmethod
    def _require_room(numbers: int) -> None:
        if numbers > MOST_NUMBERS:
            raise TooDense


def _pattern(rows: Indices, columns: Indices, count: int) -> csr_array:
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count, count))
