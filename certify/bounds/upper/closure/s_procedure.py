"""Closing a set of matrices in any dimension, by the S-procedure, on two cores.

Each round gives both workers a batch of members to prove. A worker sees the matrices of earlier rounds and its own
new ones, so the result does not depend on how the threads are scheduled.
"""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from certify.bounds.lower.backup import slots_from
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.upper.closure.columns import BLOWN, EXTRA, FAR, STUCK, Workspace, new_workspace, prove_batch
from certify.bounds.upper.closure.slack import Closed, Slack, Stalled
from certify.problem.system import Array, Indices
from certify.proof.deadline import OutOfTime
from certify.runs.certificate import Proofs, StorageFunction

# A batch is at most this long, and at most this part of the members, so that the workers rarely repeat each other.
BATCH = 48
BATCH_SHARE = 1 / 64
# The margin must hold this many times the error that rounding leaves in one term of a proof.
ROUNDINGS = 8.0
# A closure drags while fewer than this part of its members wait.
DRAGGING = 0.25

WORKERS = 2


def close_by_multipliers(strategies: Strategies, matrices: Array, slack: Slack) -> Closed:
    """Grow a set of members from one of the `matrices` until each has multipliers for every mode.

    The heads returned are the one that stops, then one for each upper matrix.
    """
    closure = _Closure(slack, matrices)
    roots = {int(np.trace(matrices, axis1=1, axis2=2).argmax()), *([0] if slack.may_stop else [])}
    closure.enrol(np.array(sorted(roots)))
    allowed = slack.clock.left
    with ThreadPoolExecutor(WORKERS - 1) as helpers:
        while closure.waiting:
            slack.require_room(closure.count)
            # Each waiting member brings in others, so the square of the part proved is a kind guess at the part done.
            if 1 - slack.clock.left / allowed > max(slack.patience, (1 - len(closure.waiting) / closure.members) ** 2):
                raise OutOfTime
            closure.run_round(helpers)
            yield closure.members
    known, made = closure.workers[0].known, slice(len(matrices), closure.count)
    strategies = strategies.grown(known.origins[made], known.moves[made])
    slots, upper = _closed_part(known.matrices[: closure.count], closure.proofs, slack.may_stop)
    return strategies.only(np.append(0, slots)), upper


@dataclass(frozen=True, eq=False)
class _Batch:
    """The proofs of some slots, a row of `lengths` for each, with their terms end to end."""

    slots: Indices
    lengths: Indices
    indices: Indices
    multipliers: Array


@dataclass(eq=False)
class _Closure:
    slack: Slack
    start: Array
    workers: list[Workspace] = field(default_factory=list)
    waiting: deque[int] = field(default_factory=deque)
    proofs: list[_Batch] = field(default_factory=list)
    count: int = 0
    members: int = 0
    dragged: int = 0  # rounds

    def __post_init__(self) -> None:
        self.count, modes = len(self.start), self.slack.system.quadratic_modes
        nearest = self.slack.margin / (ROUNDINGS * self.slack.rounding)
        room = self.slack.most_matrices + WORKERS * EXTRA
        self.workers = [
            new_workspace(slots_from(self.start, room), modes, BATCH, EXTRA, nearest) for _ in range(WORKERS)
        ]

    def enrol(self, slots: Indices) -> None:
        """Make members of these slots, in every worker."""
        for worker in self.workers:
            worker.member[slots] = 1.0
            worker.far[self.members : self.members + len(slots)] = slots[: max(FAR - self.members, 0)]
        self.members += len(slots)
        self.waiting.extend(slots.tolist())

    def run_round(self, helpers: ThreadPoolExecutor) -> None:
        """Prove a batch in each worker, then give every worker what the others made."""
        size = int(np.clip(min(self.members * BATCH_SHARE, len(self.waiting) / WORKERS), 1, BATCH))
        batches = [
            np.array([self.waiting.popleft() for _ in range(min(size, len(self.waiting)))], dtype=np.int64)
            for _ in self.workers
        ]
        self.dragged += self.members * DRAGGING > len(self.waiting) + WORKERS * size
        flows = self.slack.flows(self.dragged)
        work = [(worker, batch) for worker, batch in zip(self.workers, batches, strict=True) if len(batch)]
        others = [helpers.submit(self._prove, *job, flows) for job in work[1:]]
        ends = [self._prove(*work[0], flows), *(other.result() for other in others)]

        shared, joined, made = self.count, [], []
        for (worker, batch), (status, done, count, enrolled) in zip(work, ends, strict=True):
            if status == BLOWN:
                raise BlowUp
            if status == STUCK or not (done or enrolled):
                raise Stalled
            shift = self.count - shared
            self.count += count - shared
            self.proofs.append(_collect(worker, batch[:done], shared, shift))
            self.waiting.extendleft(reversed(batch[done:].tolist()))
            joined.append(_shifted(worker.joined[:enrolled], shared, shift))
            known, new = worker.known, slice(shared, count)
            origins = _shifted(known.origins[new], shared, shift)
            made.append((known.matrices[new], known.library[:, new].T, origins, known.moves[new]))
        self._share(slice(shared, self.count), *(np.concatenate(part) for part in zip(*made, strict=True)))
        self.enrol(np.unique(np.concatenate(joined)))

    def _prove(self, worker: Workspace, batch: Indices, flows: MoveFlows) -> tuple[int, int, int, int]:
        drifts = self.slack.drifts(worker.known.matrices[batch])
        return prove_batch(batch, drifts, self.slack.margin, flows, self.count, worker)

    def _share(self, new: slice, matrices: Array, packed: Array, origins: Indices, moves: Indices) -> None:
        for worker in self.workers:
            known = worker.known
            known.matrices[new], known.library[:, new] = matrices, packed.T
            known.origins[new], known.moves[new] = origins, moves


def _shifted(slots: Indices, shared: int, shift: int) -> Indices:
    """A worker's slots in the common numbering, where its new ones come after those of earlier workers."""
    return slots + shift * (slots >= shared)


def _collect(worker: Workspace, slots: Indices, shared: int, shift: int) -> _Batch:
    lengths = worker.lengths[: len(slots)].copy()
    terms = np.arange(worker.indices.shape[-1]) < lengths[..., None]
    indices = _shifted(worker.indices[: len(slots)][terms], shared, shift)
    return _Batch(slots, lengths, indices, worker.multipliers[: len(slots)][terms])


def _closed_part(matrices: Array, parts: list[_Batch], with_zero: bool) -> tuple[Indices, StorageFunction]:
    """Members whose proofs refer only to each other. They are a storage function, and the rest can go."""
    slots, lengths, indices, multipliers = (
        np.concatenate(column) for column in zip(*(vars(part).values() for part in parts), strict=True)
    )
    position = np.zeros(len(matrices), dtype=np.int64)
    position[slots] = np.arange(len(slots))
    sources, targets = np.repeat(np.arange(len(slots)), lengths.sum(axis=1)), position[indices]
    references = csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(slots),) * 2)
    groups, group = connected_components(references, connection="strong")
    leaking = group[sources[group[sources] != group[targets]]]
    kept = group == np.setdiff1d(np.arange(groups), leaking)[0]
    if with_zero:
        kept[breadth_first_order(references, position[0], return_predecessors=False)] = True
    starts, terms = np.append(0, np.cumsum(lengths[kept])), kept[sources]
    renumbered = np.cumsum(kept) - 1
    return slots[kept], StorageFunction(
        matrices[slots[kept]], Proofs(starts, renumbered[targets[terms]], multipliers[terms])
    )
