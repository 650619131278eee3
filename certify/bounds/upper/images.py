"""A storage function in discrete time, as a set of quadratics that is invariant under the Riccati steps.

For each member Q and each edge that enters its node, the image of Q under that edge's step must be *covered*: it must
lie under a convex combination of the members at the edge's start. An image that is not covered becomes a member, with a
little slack, so that the process ends.

This is the invariant-polytope method of Guglielmi and Protasov (2013), with matrices for vertices.
"""

import heapq
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from certify.bounds.search.lifted_state import is_homogeneous
from certify.numerics.cone.finder import FOUND, MAX_TERMS, find, new_search
from certify.numerics.cone.packing import measure_nearness, pack
from certify.numerics.riccati.factored import FactoredFlows, apply_move, factored
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, Indices, System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Proofs, Signal, StorageFunction, storage_on

# The covers hold with this fraction of the slack to spare.
MARGIN_FRACTION = 0.25
# An image counts as unbounded if its trace exceeds that of every seed, and 1, by this factor.
ESCAPE_FACTOR = 1e8
# With linear terms, a mode that has none gets no slack at x = 0. Instead the constant term of its new matrices is
# raised by this fraction.
CONSTANT_TERM_SLACK = 1e-6
# The closure hands control back after about this number of floating-point operations.
OPERATIONS_PER_YIELD = 2e7
# It does so at the latest after this number of covers.
COVERS_PER_YIELD = 1000
# The workspaces of all the nodes hold at most about this many numbers.
MOST_WORKSPACE = 4e7


@dataclass(eq=False)
class Member:
    """A matrix at a node, the edge by which it came from its parent, and a cover for each edge that enters there."""

    Q: Array
    node: int
    parent: "Member | None" = None
    edge: int = -1
    position: int = -1  # its place in the storage function, once a cover has used it
    covers: dict[int, "Cover"] = field(default_factory=dict)


Cover = dict[Member, float]


class Hull:
    """The matrices that covers at one node may use."""

    def __init__(self, n: int) -> None:
        self.members: list[Member] = []
        self._packed, self._identity = np.empty(n * (n + 1) // 2), np.eye(n)
        self._library, self._search = np.empty((len(self._packed), 1)), new_search(n, 1)

    def add(self, member: Member) -> None:
        if len(self.members) == self._library.shape[1]:
            self._library = np.hstack([self._library, self._library])
            self._search = self._search._replace(scores=np.empty(self._library.shape[1]))
        pack(member.Q, self._packed)
        self._library[:, len(self.members)] = self._packed
        self.members.append(member)

    def cover(self, R: Array, margin: float) -> Cover | None:
        """Weights with ``Σ w_j (Q_j − R − margin · I) > 0``, if the finder sees any."""
        count, search, nearness = len(self.members), self._search, np.empty(len(self.members))
        pack(R + margin * self._identity, self._packed)
        measure_nearness(self._library, count, self._packed, nearness)
        outcome, used = find(
            self._identity, 1 - MARGIN_FRACTION, self._packed, self._library, nearness, count, 0, search
        )
        terms = zip(search.support[:used].tolist(), search.multipliers[:used].tolist(), strict=True)
        return {self.members[j]: weight for j, weight in terms} if outcome == FOUND else None


class ImageClosure:
    """Grows a storage function for `system` out of `seeds`, which lie at `nodes`, and their images under `raised`.

    That is the same system with slack: its D must be larger by a positive definite matrix, and its steps no less.
    The first seed at each node is kept, so it should be semidefinite. The others cost nothing until a cover uses them.
    """

    def __init__(self, system: System, raised: System, seeds: Array, nodes: Indices) -> None:
        self.system, self.members, n = system, list[Member](), system.n - system.lifted
        self._homogeneous = Hull(system.n)
        graph = system.graph
        if graph.node_count * system.n**2 * min(system.n**2, 2 * MAX_TERMS) > MOST_WORKSPACE:
            raise MemoryError
        # The edges with one mode and one length share a flow.
        _, firsts, self._flow_of = np.unique(graph.modes + 1j * graph.times, return_index=True, return_inverse=True)
        flows = (flow_of(each.only(graph.modes[firsts]), graph.times[firsts]) for each in (system, raised))
        self._exact, self._raised = map(factored, flows)
        self._margins = MARGIN_FRACTION * np.linalg.eigvalsh((raised.D - system.D)[:, :n, :n])[:, 0]
        self._ceiling = ESCAPE_FACTOR * max(float(np.trace(seeds, axis1=1, axis2=2).max()), 1.0)
        self._hulls, self._work = (
            [Hull(system.n) for _ in range(graph.node_count)],
            np.empty((4, *seeds[0].shape)),
        )
        limits = np.cumsum(np.bincount(graph.ends, minlength=graph.node_count))
        self._entering = [edges.tolist() for edges in np.split(np.argsort(graph.ends, kind="stable"), limits[:-1])]
        self._waiting: list[tuple[float, int, int, Array]] = []
        self.escape: Member | None = None
        for Q, node in zip(seeds, nodes.tolist(), strict=True):
            require_seconds()
            self._add(Member(np.ascontiguousarray(Q), node))
        for hull in self._hulls:
            self._admit(hull.members[0])

    def run(self, most: int) -> Generator[None, None, bool]:
        """Cover the waiting images, the largest first, and return whether the set has closed. Yields now and then.

        It stops at an `escape`, or with more than `most` members. Then it may be run again with a larger number.
        """
        work, size = 0.0, self.system.n**2
        while self._waiting and self.escape is None and len(self.members) <= most:
            _, position, edge, image = heapq.heappop(self._waiting)
            member, mode = self.members[position], self.system.graph.modes[edge]
            hull = self._hulls[self.system.graph.starts[edge]]
            if self.system.quadratic_modes[mode] and is_homogeneous(image):  # It needs no margin in its zero row.
                hull, image[-1, -1] = self._homogeneous, -1.0
            if (cover := hull.cover(image, self._margins[mode])) is None:
                cover = {(new := self._image(member, edge, self._raised)): 1.0}
                new.Q[-1, -1] += CONSTANT_TERM_SLACK * abs(new.Q[-1, -1]) * self.system.quadratic_modes[mode]
                self._add(new)
            member.covers[edge] = cover
            for used in cover:
                self._admit(used)
            if (
                work := work + size * (len(self.members) + 30 * size) + OPERATIONS_PER_YIELD / COVERS_PER_YIELD
            ) > OPERATIONS_PER_YIELD:
                work = 0.0
                yield None
        return not self._waiting and self.escape is None

    def storage(self) -> StorageFunction:
        """The closed set, in the system's own coordinates. A member's covers are in the order of their keys."""
        covers = [cover for member in self.members for _, cover in sorted(member.covers.items())]
        proofs = Proofs(
            np.cumsum([0, *map(len, covers)]),
            np.array([used.position for cover in covers for used in cover], dtype=np.int64),
            np.array([weight for cover in covers for weight in cover.values()]),
        )
        matrices, nodes = zip(*((member.Q, member.node) for member in self.members), strict=True)
        return storage_on(self.system, np.array(matrices), np.array(nodes), proofs)

    def walk(self) -> Signal:
        """The edges behind the matrix that escaped, or else behind the largest of the later ones."""
        path = [self.escape or max(self.members[len(self.members) // 2 :], key=lambda member: member.Q.trace())]
        while parent := path[-1].parent:
            path.append(parent)
        return Signal(np.array([member.edge for member in path[:-1]], dtype=np.int64))

    def _add(self, member: Member) -> None:
        self._hulls[member.node].add(member)
        if self.system.lifted and is_homogeneous(member.Q):
            self._homogeneous.add(member)

    def _admit(self, member: Member) -> None:
        """Put a matrix in the storage function, and queue its images to be covered."""
        if member.position < 0:
            member.position = len(self.members)
            self.members.append(member)
            for edge in self._entering[member.node]:
                require_seconds()
                image = self._image(member, edge, self._exact).Q
                heapq.heappush(self._waiting, (-image.trace(), member.position, edge, image))

    def _image(self, member: Member, edge: int, steps: FactoredFlows) -> Member:
        """The Riccati step of a member, back along an edge. An unbounded image is kept in `escape`, and set to zero."""
        start, move = int(self.system.graph.starts[edge]), int(self._flow_of[edge])
        image = Member(np.empty_like(member.Q), start, member, edge)
        if not apply_move(steps, move, member.Q, image.Q, self._work) or image.Q.trace() > self._ceiling:
            image.Q[:], self.escape = 0.0, image
        return image
