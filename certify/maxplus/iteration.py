"""The max-plus iteration ``V_{k+1} = prune(max_m S_τ^m V_k)`` (McEneaney 2007; Qu 2014).

V_k is a maximum of quadratic forms. A step takes the Riccati flow of each of its matrices in each mode for the time τ,
which gives the *candidates*, and then drops those that are proved to lie under the others within a tolerance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

import numpy as np

from certify.numerics.riccati.factored import FactoredFlows, apply_all, factored
from certify.numerics.riccati.flow import Flow, flow_of
from certify.numerics.riccati.long_products import long_congruence
from certify.problem.limits import MAX_JSON_VALUES
from certify.problem.system import Array, Indices, System, symmetric
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import select
from certify.quadratics.whitening import congruent
from certify.runs.maxplus_certificates import Selection

# Coordinates count as skewed once rounding to doubles moves a form by this fraction of its size.
SKEWED = 1e-12
# Updating the ancestry copies it, so it waits until this many matrices, and as many as it has nodes, are new.
LEAST_BACKLOG = 100_000
# A flow with an entry above this is taken to have escaped to infinity.
OVERFLOW = 1e250
# The most numbers in the pruning proofs of one run. With their lists and digits, they then still fit a certificate.
MOST_PROOF_NUMBERS = MAX_JSON_VALUES // 4
# The seconds that a step takes on an ordinary core, however few its matrices.
STEP_OVERHEAD = 3e-4


class Stop(StrEnum):
    """Why a run ended."""

    FINISHED = "finished"
    MATRIX_CAP = "matrix_cap"
    PROOF_CAP = "proof_cap"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    ESCAPED = "escaped"


class Halt(Exception):
    """Ends a run from anywhere inside a step. That step is discarded."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


@dataclass(frozen=True, eq=False)
class Settings:
    """All that determines the iterates. The pruning `tolerance` is ``prune_L · tau ** prune_r``."""

    tau: float
    steps: int
    prune_L: float
    prune_r: float
    tolerance: Tolerance
    initial: Array


@dataclass(frozen=True)
class Limits:
    """How a run prunes, and what may end it early.

    `seconds_left` is the time that remains for steps, given the count of numbers that must be saved afterwards.
    """

    pruner: str
    max_matrices: int
    seconds_left: Callable[[int], float]
    keep_proofs: bool = False

    def watch(self, seconds: float, kept: int) -> None:
        """End a pruning that has `kept` too many, or has not the `seconds` for one more candidate."""
        if kept > self.max_matrices:
            raise Halt(Stop.MATRIX_CAP)
        if self.seconds_left(0) <= seconds:
            raise Halt(Stop.TIME_LIMIT)


@dataclass(frozen=True, eq=False)
class Ancestry:
    """The switching signal behind each matrix, as a tree in which consecutive steps in one mode are one node.

    Node k is the flow of node ``parents[k] < k`` for ``lengths[k]`` steps in mode ``modes[k]``. Initial matrix i is
    node i, with the parent and the mode −1. The last nodes are the present matrices.
    """

    parents: Indices
    modes: Indices
    lengths: Indices

    @classmethod
    def of_initial(cls, count: int) -> "Ancestry":
        return cls(np.full(count, -1), np.full(count, -1), np.zeros(count, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.parents)

    def after(self, steps: Sequence[Indices], count: int, mode_count: int, merge: bool) -> "Ancestry":
        """The tree after more `steps`, each given by the candidates that it kept, from the last `count` nodes.

        Nodes from which no present matrix descends are left out.
        """
        size, leaves = len(self), np.arange(len(self) - count, len(self))
        more = (0, sum(map(len, steps)))
        parents, modes, lengths = (np.pad(each, more) for each in (self.parents, self.modes, self.lengths))
        for kept in steps:
            origins, mode = leaves[kept // mode_count], kept % mode_count
            goes_on = (modes[origins] == mode) & merge
            leaves = np.arange(size, size := size + len(kept))
            parents[leaves] = np.where(goes_on, parents[origins], origins)
            modes[leaves], lengths[leaves] = mode, np.where(goes_on, lengths[origins], 0) + 1
        # Each pass doubles the number of generations that are marked. The last entry stands for the parent −1.
        needed, ancestors = np.append(modes < 0, True), np.append(parents, -1)
        needed[leaves] = True
        while (ancestors >= 0).any():
            needed[ancestors[needed]] = True
            ancestors = ancestors[ancestors]
        needed, numbers = needed[:-1], np.append(np.cumsum(needed[:-1]) - 1, -1)
        return Ancestry(numbers[parents[needed]], modes[needed], lengths[needed])

    def fits(self, initial: int, present: int, mode_count: int) -> bool:
        """Whether this is a well-formed tree with `initial` roots and at least `present` nodes."""
        nodes = np.arange(len(self))
        if not (self.parents.shape == self.modes.shape == self.lengths.shape == nodes.shape and present <= len(self)):
            return False
        root = nodes < initial
        ranges = (
            (self.parents, -1 * root, nodes * ~root),
            (self.modes, -1 * root, mode_count * ~root),
            (self.lengths, ~root, 2**53),
        )
        return root.sum() == initial and all(((least <= each) & (each < end)).all() for each, least, end in ranges)


@dataclass(eq=False)
class MaxPlusRun:
    """The matrices after `done` steps, and how they came about. A checkpoint of version 1 holds no `ancestry`."""

    settings: Settings
    matrices: Array
    ancestry: Ancestry | None
    counts: list[int] = field(default_factory=list)  # kept by each step
    prunings: list[Selection] = field(default_factory=list)  # if proofs are kept
    backlog: list[Indices] = field(default_factory=list)  # the candidates kept since `ancestry` was made
    unseen: list[tuple[int, Array]] = field(default_factory=list)  # the steps that an observer has yet to be told

    @classmethod
    def start(cls, settings: Settings) -> "MaxPlusRun":
        return cls(settings, settings.initial, Ancestry.of_initial(len(settings.initial)))

    @property
    def done(self) -> int:
        return len(self.counts)

    def whole_ancestry(self, system: System) -> Ancestry | None:
        """The ancestry up to the last step. In discrete time each step is a node, as a certificate needs."""
        count = [len(self.settings.initial), *self.counts][self.done - len(self.backlog)]
        tree = self.ancestry and self.ancestry.after(
            self.backlog, count, system.mode_count, merge=not system.graph.single_steps
        )
        vars(self).update(ancestry=tree, backlog=[])
        return tree


def iterate(run: MaxPlusRun, system: System, limits: Limits) -> Iterator[None]:
    """Advance `run` to its last step on the balanced `system`, and yield after each. Raises `Halt`.

    A step that is not expected to end in time is not begun, and one that is cut short leaves `run` as it was.
    """
    flows, slowness, backlog = None, 1.0, 0  # `slowness` is the last step's time over its estimate.
    proof_numbers = sum(pruning.size for pruning in run.prunings)
    while run.done < run.settings.steps:
        estimate = step_work(system, len(run.matrices), limits.pruner)
        if limits.seconds_left(proof_numbers + run.matrices.size) <= slowness * estimate:
            raise Halt(Stop.TIME_LIMIT)
        flows = flows or factored(flow_over(system, run.settings.tau))
        before, watch = limits.seconds_left(0), partial(limits.watch, estimate / len(run.matrices) / system.mode_count)
        pruning = select(candidates(run.matrices, flows, system), run.settings.tolerance, limits.pruner, watch)
        if len(pruning.kept) > limits.max_matrices:
            raise Halt(Stop.MATRIX_CAP)
        proof_numbers += pruning.size if limits.keep_proofs else 0
        if proof_numbers > MOST_PROOF_NUMBERS:
            raise Halt(Stop.PROOF_CAP)
        _record(run, pruning, limits.keep_proofs)
        slowness = (before - limits.seconds_left(0)) / estimate if before < math.inf else 1.0
        backlog += len(pruning.kept)
        if backlog > max(LEAST_BACKLOG, len(run.ancestry or ())):
            run.whole_ancestry(system)
            backlog = 0
        yield


def candidates(matrices: Array, flows: FactoredFlows, system: System) -> Array:
    """The flow of each of the user's `matrices` in each mode: number ``i · modes + m`` is of matrix i in mode m.

    The flows are those of the balanced `system`. Raises `Halt` if one escapes to infinity.
    """
    coordinates, shape = system.coordinates, (system.n, system.n)
    restated = long_congruence if coordinates.rounding > SKEWED else congruent
    images = np.empty((len(matrices) * len(flows.F), *shape))
    finite = apply_all(flows, restated(matrices, coordinates.T), images, np.empty((4, *shape)))
    images = symmetric(restated(images, coordinates.T_inverse))
    if not (finite and np.abs(images).max() < OVERFLOW):
        raise Halt(Stop.ESCAPED)
    return images


def step_work(system: System, count: int, pruner: str) -> float:
    """About the seconds that an ordinary core takes for a step from `count` matrices: a fit to measured times.

    Each candidate needs a few eigenvalue problems, and a few scans of the kept matrices.
    """
    n = system.n
    if pruner == "cvxpy":
        each = 6e-3 + 1e-6 * n * n * (n * n + count)
    else:
        each = 1.6e-6 if n <= 2 else 1e-6 * n * n * (min(0.5 + 0.03 * n, 1 + 0.018 * n) + 0.004 * count)
    return STEP_OVERHEAD + system.mode_count * count * each


def _record(run: MaxPlusRun, pruning: Selection, keep_proof: bool) -> None:
    """Add a step to the run, or on Ctrl-C leave it as it was."""
    before, done, behind = run.matrices, run.done, len(run.backlog)
    try:
        run.matrices = pruning.matrices[pruning.kept]
        run.matrices.flags.writeable = False
        run.prunings += [pruning] * keep_proof
        run.backlog.append(pruning.kept)
        run.counts.append(len(pruning.kept))
    except KeyboardInterrupt:
        run.matrices = before
        del run.counts[done:], run.prunings[done:], run.backlog[behind:]
        raise


def flow_over(system: System, tau: float, steps: Array | float = 1.0) -> Flow:
    """Each mode's flow over `steps` steps. A step lasts `tau` of the user's time, or one sample of discrete time."""
    return flow_of(system, steps * system.time.step_duration(tau) * system.coordinates.rate)
