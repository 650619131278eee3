"""Every kind of switching in one form: a graph with a Riccati flow on each edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certify.problem.system import Array, Indices, Mask, System
from certify.runs.certificate import Proofs, Rule, StorageFunction


@dataclass(frozen=True, eq=False)
class FlowGraph:
    """Edge e leads from node ``starts[e]`` to ``ends[e]``, and holds mode ``modes[e]`` for ``times[e]``.

    A storage function has a proof for each edge. Along one of the `drifts`, the loops of continuous time, it must not
    rise. Along any other edge, its image must be covered.
    """

    starts: Indices
    ends: Indices
    modes: Indices
    times: Array
    drifts: Mask

    @classmethod
    def of(cls, system: System, instant: float = 0.0) -> "FlowGraph":
        """A system's graph, in which a drift lasts an `instant`.

        With a dwell time, node m means that mode m has lasted long enough. An edge from another node holds that mode
        for the dwell time.
        """
        if not system.dwell:
            starts, ends, modes = system.graph.T
            times = np.full(len(modes), 1.0 if system.dt else instant)
            return cls(starts, ends, modes, times, np.full(len(modes), not system.dt))
        ends, starts = np.divmod(np.arange(system.mode_count**2), system.mode_count)
        return cls(starts, ends, ends, np.where(starts == ends, instant, system.dwell), starts == ends)

    def __len__(self) -> int:
        return len(self.modes)

    @cached_property
    def node_count(self) -> int:
        return int(max(self.starts.max(), self.ends.max())) + 1

    @cached_property
    def loops(self) -> Mask:
        return np.asarray(self.starts == self.ends)

    def entering(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Each pair of a position in `nodes` and an edge that ends there, in the order of a certificate's proofs."""
        positions, edges = np.nonzero(nodes[:, None] == self.ends)
        return positions, edges

    def by_node(self, nodes: Indices) -> Indices:
        """Row u lists the positions in `nodes` that hold u, repeated to fill the longest row."""
        width = np.bincount(nodes).max()
        return np.stack([np.resize(np.flatnonzero(nodes == node), width) for node in range(self.node_count)])


def storage_on(system: System, matrices: Array, nodes: Indices, proofs: Proofs) -> StorageFunction:
    """A storage function from a proof for each edge that enters the node of each matrix."""
    graph = FlowGraph.of(system)
    rule: Rule = "covers" if system.dt else "dwell" if system.dwell else "multipliers"
    counts = np.bincount(graph.ends, minlength=graph.node_count)[nodes]
    has_nodes = system.dwell or system.edges is not None
    return StorageFunction(matrices, proofs, rule, nodes=nodes if has_nodes else None, counts=counts)
