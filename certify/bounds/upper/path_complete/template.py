"""A storage function on a graph with its matrices left open, and the covers that it needs."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices, System, symmetric
from certify.runs.certificate import Proofs, StorageFunction, storage_on

# With a dwell time a loop lasts this long, in balanced time. Its cover is then the rule with multipliers.
INSTANT = 1e-12


class Template:
    """Member i is an unknown matrix at ``nodes[i]``. With one at each node this is the usual LMI.

    Cover c asks that the flow of edge ``edges[c]`` take member ``sources[c]`` under a convex combination of the
    members ``targets[c]``, which sit at the edge's start. `others` is 1 for a target that is not the source.
    """

    def __init__(self, graph: Graph, nodes: Indices) -> None:
        self.graph, self.nodes = graph, nodes
        self.sources, self.edges = graph.entering(nodes)
        self.targets = graph.by_node(nodes)[graph.starts[self.edges]]
        self.others = np.asarray(self.targets != self.sources[:, None], dtype=float)

    def __len__(self) -> int:
        return len(self.sources)

    def by_member(self, weights: Array) -> csr_array:
        """The weights with a column for each member."""
        covers = np.arange(len(self)).repeat(weights.shape[1])
        return csr_array((weights.ravel(), (covers, self.targets.ravel())), shape=(len(self), len(self.nodes)))

    def rows(self, weights: Array) -> Array:
        """For each cover, its convex combination less its source, and its source, as combinations of the members."""
        moved, source = weights * self.others, np.eye(len(self.nodes))[self.sources]
        return np.stack([self.by_member(moved).toarray() - moved.sum(axis=1)[:, None] * source, source], axis=1)

    def flows(self, system: System, share: float) -> Flow:
        """The edges' flows, with ``F − I`` in place of F, for the cost multiplied by `share` and Σ divided by it.

        An edge that barely moves the state would otherwise lose its motion to rounding.
        """
        graph, gamma = self.graph, system.gamma / math.sqrt(share)
        priced = system.at(gamma)
        flow = flow_of(priced.only(graph.modes), graph.times)
        parts = [flow.F - np.eye(system.n), flow.G, flow.W]
        for part, rates in zip(parts, (priced.A, priced.Sigma, priced.D), strict=True):
            part[graph.drifts] = INSTANT * rates[graph.modes[graph.drifts]]
        return Flow(parts[0], parts[1] / share, parts[2] * share, flow.exists & (gamma > system.direct_gain))


@dataclass(frozen=True, eq=False)
class Filling:
    """Values for a template's members and weights, for the cost multiplied by `share` and Σ divided by it.

    Cover c may fail by ``debts[c]`` times its source. Without debts the members, divided by `share`, are a storage
    function at ``γ/√share``.
    """

    members: Array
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
    moved, S = np.tensordot(template.rows(filling.weights), filling.members, 1).swapaxes(0, 1)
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
    weights, drifts = filling.weights, template.graph.drifts[template.edges, None]
    table = template.by_member(np.where(drifts, weights * template.others / INSTANT, weights))
    table.eliminate_zeros()
    proofs = Proofs(table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data)
    storage = storage_on(system, filling.members / filling.share, template.nodes, proofs)
    return replace(storage, gain=system.gamma / math.sqrt(filling.share)).to_user(system.coordinates)
