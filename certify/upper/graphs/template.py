"""A storage function on a graph with its matrices left open, and the covers that it needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from certify.problem.system import Array, Indices, System, symmetric
from certify.proof.certificate import Proofs, StorageFunction
from certify.riccati.flow import Flow
from certify.riccati.graph import FlowGraph
from certify.settings import TEMPLATE


@dataclass(frozen=True, eq=False)
class Template:
    """Member i sits at ``nodes[i]`` and is ``Σ_b basis[i, b] C_b``, for unknown matrices C_b.

    Cover c asks that the flow of edge ``edges[c]`` take member ``sources[c]`` under a convex combination of the
    members ``targets[c]``, which sit at the edge's start. The covers are in the order of `FlowGraph.entering`.
    """

    graph: FlowGraph
    basis: Array
    nodes: Indices
    sources: Indices
    edges: Indices
    targets: Indices

    @classmethod
    def free(cls, graph: FlowGraph, nodes: Indices) -> "Template":
        """Independent members. With one at each node this is the usual LMI."""
        sources, edges = graph.entering(nodes)
        width = np.bincount(nodes).max()
        at_node = np.stack([np.resize(np.flatnonzero(nodes == node), width) for node in range(graph.node_count)])
        return cls(graph, np.eye(len(nodes)), nodes, sources, edges, at_node[graph.starts[edges]])

    def __len__(self) -> int:
        return len(self.sources)

    @cached_property
    def others(self) -> Array:
        """1 for a target that is not its cover's source, and else 0."""
        return np.asarray(self.targets != self.sources[:, None], dtype=float)

    def place(self, sources: Indices, edges: Indices) -> Indices:
        """The covers of these sources and edges."""
        count = len(self.graph)
        return np.searchsorted(self.sources * count + self.edges, sources * count + edges)

    def by_member(self, weights: Array) -> csr_array:
        """The weights with a column for each member."""
        covers = np.arange(len(self)).repeat(weights.shape[1])
        return csr_array((weights.ravel(), (covers, self.targets.ravel())), shape=(len(self), len(self.nodes)))

    def rows(self, weights: Array) -> Array:
        """For each cover, its convex combination less its source, and its source, as combinations of the unknowns."""
        moved, source = weights * self.others, self.basis[self.sources]
        return np.stack([self.by_member(moved) @ self.basis - moved.sum(axis=1)[:, None] * source, source], axis=1)

    def flows(self, system: System, share: float) -> Flow:
        """The edges' flows, with ``F − I`` in place of F, for the cost multiplied by `share` and Σ divided by it.

        An edge that barely moves the state would otherwise lose its motion to rounding.
        """
        graph, gamma = self.graph, system.gamma / math.sqrt(share)
        priced = system.at(gamma)
        flow = graph.flows(priced)
        parts = [flow.F - np.eye(system.n), flow.G, flow.W]
        if not system.dt:
            for part, rates in zip(parts, (priced.A, priced.Sigma, priced.D), strict=True):
                part[graph.loops] = TEMPLATE.instant * rates
        return Flow(parts[0], parts[1] / share, parts[2] * share, flow.exists & (gamma > system.direct_gain))


@dataclass(frozen=True, eq=False)
class Filling:
    """Values for a template's unknowns and weights, for the cost multiplied by `share` and Σ divided by it.

    Cover c may fail by ``debts[c]`` times its source. Without debts the members, divided by `share`, are a storage
    function at ``γ/√share``.
    """

    unknowns: Array
    weights: Array
    share: float
    debts: Array

    @property
    def is_feasible(self) -> bool:
        return not self.debts.any()


class Slacks(NamedTuple):
    """For each cover: its source S, by how much it holds, how far its flow is from escape, ``(I − GS)⁻¹G``, and the
    closed loop's ``F − I``."""

    sources: Array
    margins: Array
    room: Array
    reach: Array
    motion: Array


def slacks(template: Template, filling: Filling, flows: Flow) -> Slacks:
    """The state of the covers. Raises `LinAlgError` if a source is not positive definite, or its flow escapes."""
    moved, S = np.tensordot(template.rows(filling.weights), filling.unknowns, 1).swapaxes(0, 1)
    if not flows.exists.all():
        raise np.linalg.LinAlgError("a flow escapes")
    flow, identity, root = flows[template.edges], np.eye(S.shape[-1]), np.linalg.cholesky(S)
    room = identity - root.mT @ flow.G @ root
    np.linalg.cholesky(room)
    reach = symmetric(np.linalg.solve(identity - flow.G @ S, flow.G))
    motion = flow.F + reach @ S @ (identity + flow.F)
    rise = flow.W + flow.F.mT @ S + (identity + flow.F).mT @ S @ motion
    return Slacks(S, symmetric(moved - rise) + filling.debts[:, None, None] * S, room, reach, motion)


def shortfalls(system: System, template: Template, filling: Filling) -> Array:
    """For each cover, the least debt with which it holds. That is negative if it holds with room."""
    state = slacks(template, replace(filling, debts=np.zeros(len(template))), template.flows(system, filling.share))
    whitening = np.linalg.inv(np.linalg.cholesky(state.sources))
    return np.asarray(-np.linalg.eigvalsh(whitening @ state.margins @ whitening.mT)[:, 0])


def storage_of(system: System, template: Template, filling: Filling) -> StorageFunction:
    """A filling without debts as a storage function in the user's coordinates."""
    weights, graph = filling.weights, template.graph
    if not system.dt:
        weights = np.where(graph.loops[template.edges, None], weights * template.others / TEMPLATE.instant, weights)
    table = template.by_member(weights)
    table.eliminate_zeros()
    return StorageFunction(
        np.tensordot(template.basis, filling.unknowns, 1) / filling.share,
        Proofs(table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data),
        "covers" if system.dt else "dwell",
        system.gamma / math.sqrt(filling.share),
        None if system.dt and system.edges is None else template.nodes,
        np.bincount(template.sources, minlength=len(template.nodes)),
    ).to_user(system.coordinates)
