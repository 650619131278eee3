"""The paper's iteration: flow every matrix in every mode for the time τ, then prune."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from certify.maxplus.ancestry import Ancestry
from certify.maxplus.skewed import congruent_accurately
from certify.numerics.riccati.factored import apply_all, factored
from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.limits import MAX_JSON_VALUES
from certify.problem.system import Array, Indices, System, symmetric
from certify.quadratics.coordinates import congruent
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import select
from certify.runs.maxplus_certificates import Selection

# Coordinates count as skewed once doubles would move a form by this much of its size.
SKEWED = 1e-12
# The ancestry is brought up to date after about as many new matrices as it has nodes, but no fewer than this.
LEAST_BACKLOG = 100_000

# A flow whose entries pass this has escaped, for all practical purposes.
OVERFLOW = 1e250
# Kept proofs may hold this many numbers. With their lists and digits, they then still fit a certificate.
MOST_PROOF_NUMBERS = MAX_JSON_VALUES // 4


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
    """How a run prunes, and what may end it early. `is_late` is told how many numbers there are to save."""

    pruner: str
    max_matrices: int
    is_late: Callable[[int], bool]
    keep_proofs: bool = False

    def watch(self, kept: int) -> None:
        if kept > self.max_matrices:
            raise Halt(Stop.MATRIX_CAP)
        if self.is_late(0):
            raise Halt(Stop.TIME_LIMIT)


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
        tree = self.ancestry and self.ancestry.after(self.backlog, count, system.mode_count, merge=not system.dt)
        vars(self).update(ancestry=tree, backlog=[])
        return tree


def iterate(run: MaxPlusRun, system: System, limits: Limits) -> Iterator[None]:
    """Advance `run` to its last step on the balanced `system`, and pause after each. Raises `Halt`.

    However that ends, it ends on a whole step.
    """
    flows, T = factored(flow_over(system, run.settings.tau)), system.coordinates.T
    restated = congruent_accurately if system.coordinates.rounding > SKEWED else congruent
    proof_numbers, backlog, work = sum(pruning.size for pruning in run.prunings), 0, np.empty((4, *T.shape))
    while run.done < run.settings.steps:
        images = np.empty((len(run.matrices) * system.mode_count, *T.shape))  # Number i · modes + m is of matrix i.
        finite = apply_all(flows, restated(run.matrices, T), images, work)
        candidates = symmetric(restated(images, system.coordinates.T_inverse))
        if not (finite and np.abs(candidates).max() < OVERFLOW):
            raise Halt(Stop.ESCAPED)
        pruning = select(candidates, run.settings.tolerance, limits.pruner, limits.watch)
        limits.watch(len(pruning.kept))
        proof_numbers += pruning.size if limits.keep_proofs else 0
        if proof_numbers > MOST_PROOF_NUMBERS:
            raise Halt(Stop.PROOF_CAP)
        _record(run, pruning, limits.keep_proofs)
        backlog += len(pruning.kept)
        if backlog > max(LEAST_BACKLOG, len(run.ancestry or ())):
            run.whole_ancestry(system)
            backlog = 0
        yield
        if run.done < run.settings.steps and limits.is_late(proof_numbers + run.matrices.size):
            raise Halt(Stop.TIME_LIMIT)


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
    """Each mode's flow over so many steps of the user's time `tau`, or of discrete time."""
    return flow_of(system, steps if system.dt else steps * tau * system.coordinates.rate)
