"""Strategies as a tree of moves. A strategy's payoff matrix is its move's flow of its parent's."""

from dataclasses import dataclass, field

import numpy as np

from certify.compiled import in_place
from certify.enclosure.moves import Ladders
from certify.problem.system import Array, Indices
from certify.riccati.factored import apply_move
from certify.riccati.flow import Mask


class BlowUp(Exception):
    """A strategy's payoff is infinite, or has grown past belief. `moves` are its moves in the order played."""

    def __init__(self, moves: Indices) -> None:
        self.moves = moves


@dataclass(frozen=True, eq=False)
class Strategies:
    """Node k plays ``moves[k]`` and goes on as ``parents[k] < k``, or stops at −1.

    The `tips` are the nodes of interest, and the others their ancestors. The first tip stops at once.
    """

    parents: Indices = field(default_factory=lambda: np.array([-1]))
    moves: Indices = field(default_factory=lambda: np.array([0]))
    tips: Indices = field(default_factory=lambda: np.array([0]))

    def fit(self, move_count: int) -> bool:
        """Whether this is such a tree, over so many moves. The kernels check no index."""
        nodes = np.arange(len(self.parents))
        if not (self.parents.shape == self.moves.shape == nodes.shape and self.tips.ndim == 1 and len(self.tips)):
            return False
        ranges = (self.parents, -1, nodes), (self.moves, 0, move_count), (self.tips, 0, len(nodes))
        return all(((least <= values) & (values < limit)).all() for values, least, limit in ranges)

    def grown(self, origins: Indices, moves: Indices) -> "Strategies":
        """With new tips after the old. Each of the `origins` is the position of a parent among all tips."""
        tips = np.append(self.tips, len(self.parents) + np.arange(len(moves)))
        return Strategies(np.append(self.parents, tips[origins]), np.append(self.moves, moves), tips)

    def joined(self, other: "Strategies") -> "Strategies":
        """With the other's tips after ours."""
        shift = len(self.parents)
        parents = np.append(self.parents, np.where(other.parents < 0, -1, other.parents + shift))
        return Strategies(parents, np.append(self.moves, other.moves), np.append(self.tips, other.tips[1:] + shift))

    def only(self, positions: Indices) -> "Strategies":
        """With just these tips, and only the nodes that they need."""
        needed = np.zeros(len(self.parents), dtype=bool)
        needed[self.tips[positions]] = True
        _mark_ancestors(self.parents, needed)
        renumbered = np.append(np.cumsum(needed) - 1, -1)
        return Strategies(renumbered[self.parents[needed]], self.moves[needed], renumbered[self.tips[positions]])

    def payoffs(self, flows: Ladders, margin: float = 0.0) -> Array:
        """Every node's matrix. Each move gives up `margin` times the larger of its result's size and one."""
        n = flows.moves.F.shape[-1]
        matrices = np.zeros((len(self.parents) + 1, n, n))  # The last one is the parent −1.
        failed = _replay(flows, self.parents, self.moves, margin, matrices, np.empty((4, n, n)))
        if failed >= 0:
            raise BlowUp(self.played_from(failed))
        return matrices[:-1]

    def played_from(self, node: int) -> Indices:
        """A node's moves, in the order in which a trajectory meets them."""
        played = []
        while node >= 0:
            played.append(self.moves[node])
            node = self.parents[node]
        return np.array(played)


@in_place
def _mark_ancestors(parents: Indices, needed: Mask) -> None:
    for node in range(len(parents) - 1, -1, -1):
        if needed[node] and parents[node] >= 0:
            needed[parents[node]] = True


@in_place
def _replay(flows: Ladders, parents: Indices, moves: Indices, margin: float, matrices: Array, work: Array) -> int:
    """Fill in the matrices. Returns the first node that escapes, or −1."""
    for node in range(len(parents)):
        P, size = matrices[node], 1.0
        if not apply_move(flows.moves, moves[node], matrices[parents[node]], P, work):
            return node
        for a in range(len(P)):
            size = max(size, abs(P[a, a]))
        for a in range(len(P)):
            P[a, a] -= margin * size
    return -1
