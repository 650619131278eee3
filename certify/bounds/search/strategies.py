"""Strategies as a tree of moves. A strategy's payoff matrix is its move's flow of its parent's."""

from dataclasses import dataclass, field, replace

import numpy as np

from certify.bounds.search.lifted_state import is_homogeneous
from certify.bounds.search.moves import MoveFlows, Moves
from certify.bounds.search.sample_points import leaders
from certify.numerics.compiled import kernel
from certify.numerics.riccati.factored import apply_move
from certify.problem.system import Array, Indices, Mask, System
from certify.runs.certificate import Payoffs
from certify.runs.checkpoints import State


class BlowUp(Exception):
    """A strategy's payoff is infinite, or has grown past belief."""


@dataclass(frozen=True, eq=False)
class Strategies:
    """Node k plays move ``steps[k]`` and goes on as ``parents[k] < k``, or stops at −1.

    The `heads` are the nodes of interest, and the others their ancestors. The first head stops at once.
    """

    moves: Moves
    parents: Indices = field(default_factory=lambda: np.array([-1]))
    steps: Indices = field(default_factory=lambda: np.array([0]))
    heads: Indices = field(default_factory=lambda: np.array([0]))

    def state(self) -> State:
        """As a checkpoint holds them."""
        moves = {"mixtures": self.moves.mixtures, "durations": self.moves.durations}
        return moves | {"parents": self.parents, "moves": self.steps, "tips": self.heads}

    @classmethod
    def restored(cls, state: State, pure: Array, dwell_steps: float = 0.0) -> "Strategies":
        """Raises `ValueError` unless this is a tree whose first mixtures are `pure`: the kernels check no index."""
        moves = Moves(state["mixtures"].astype(float), state["durations"].astype(float))
        parents, steps, heads = (state[name].astype(np.int64) for name in ("parents", "moves", "tips"))
        nodes = np.arange(len(parents))
        if (
            moves.fit(pure, dwell_steps)
            and parents.shape == steps.shape == nodes.shape
            and heads.ndim == 1
            and len(heads)
        ):
            ranges = (parents, -1, nodes), (steps, 0, len(moves)), (heads, 0, len(nodes))
            if all(((least <= each) & (each < limit)).all() for each, least, limit in ranges):
                return cls(moves, parents, steps, heads)
        raise ValueError("its strategies make no sense")

    def grown(self, origins: Indices, steps: Indices) -> "Strategies":
        """With new heads after the old. Each of the `origins` is the position of a parent among all heads."""
        heads = np.append(self.heads, len(self.parents) + np.arange(len(steps)))
        return Strategies(self.moves, np.append(self.parents, heads[origins]), np.append(self.steps, steps), heads)

    def joined(self, other: "Strategies") -> "Strategies":
        """With the other's heads after ours. Both must have the same moves."""
        shift = len(self.parents)
        parents = np.append(self.parents, np.where(other.parents < 0, -1, other.parents + shift))
        heads = np.append(self.heads, other.heads[1:] + shift)
        return Strategies(self.moves, parents, np.append(self.steps, other.steps), heads)

    def only(self, positions: Indices) -> "Strategies":
        """With just these heads, and only the nodes that they need."""
        needed = np.zeros(len(self.parents), dtype=bool)
        needed[self.heads[positions]] = True
        _mark_ancestors(self.parents, needed)
        renumbered = np.append(np.cumsum(needed) - 1, -1)
        parents, heads = renumbered[self.parents[needed]], renumbered[self.heads[positions]]
        return Strategies(self.moves, parents, self.steps[needed], heads)

    def leading(self, flows: MoveFlows, samples: Array) -> "Strategies":
        """With the first head, and those that are best at some sample point."""
        return self.only(np.union1d(0, leaders(self.matrices(flows), samples)[0]))

    def opened(self) -> "Strategies":
        """With every node a head."""
        return replace(self, heads=np.arange(len(self.parents)))

    def matrices(self, flows: MoveFlows) -> Array:
        """The payoff matrices of the heads. Raises `BlowUp`."""
        return self._replayed(flows, 0.0)[self.heads]

    def payoffs(self, system: System, margin: float) -> Payoffs:
        """The lower part of a certificate. Each move gives up `margin` times the larger of its size and one."""
        used, steps = np.unique(self.steps, return_inverse=True)
        flows = self.moves.flows(system)
        matrices = self._replayed(flows, margin)
        if system.quadratic_modes.any():  # A strategy that earns exactly nothing from x = 0 needs no margin there.
            matrices[is_homogeneous(self._replayed(flows, 0.0)), -1, -1] = 0.0
        matrices = system.coordinates.to_user(matrices)
        if system.time.discrete:
            edges, levels = np.divmod(self.steps, len(self.moves.durations))
            counts = self.moves.durations[levels].clip(min=1).astype(np.int64)
            return Payoffs(
                matrices, self.parents, np.where(levels > 0, edges, -1), counts=counts if counts.max() > 1 else None
            )
        return Payoffs(matrices, self.parents, steps, self.moves.times(used))

    def played(self, node: int) -> Indices:
        """A node's moves, in the order in which a trajectory meets them."""
        played = []
        while node >= 0:
            played.append(self.steps[node])
            node = self.parents[node]
        return np.array(played)

    def _replayed(self, flows: MoveFlows, margin: float) -> Array:
        n = flows.moves.F.shape[-1]
        matrices = np.zeros((len(self.parents) + 1, n, n))  # The last one is the parent −1.
        if replay(flows, self.parents, self.steps, margin, matrices, np.empty((4, n, n))) >= 0:
            raise BlowUp
        return matrices[:-1]


@kernel
def _mark_ancestors(parents: Indices, needed: Mask) -> None:
    for node in range(len(parents) - 1, -1, -1):
        if needed[node] and parents[node] >= 0:
            needed[parents[node]] = True


@kernel
def replay(flows: MoveFlows, parents: Indices, steps: Indices, margin: float, matrices: Array, work: Array) -> int:
    """Fill in the matrices. Returns the first node that escapes, or −1."""
    for node in range(len(parents)):
        P, size = matrices[node], 1.0
        if not apply_move(flows.moves, steps[node], matrices[parents[node]], P, work):
            return node
        for a in range(len(P)):
            size = max(size, abs(P[a, a]))
        for a in range(len(P)):
            P[a, a] -= margin * size
    return -1
