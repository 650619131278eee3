"""The paper's iteration: flow every matrix in every mode for the time τ, then prune."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from certify.maxplus.covers import Tolerance
from certify.maxplus.frame import congruent
from certify.maxplus.selection import Selection, select
from certify.maxplus.skewed import congruent_accurately, is_skewed
from certify.problem.limits import MAX_JSON_VALUES
from certify.problem.system import Array, symmetric
from certify.riccati.factored import apply_all, factored
from certify.riccati.flow import flow_of
from certify.riccati.scaling import Scaling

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
    """How a run prunes, and what may end it early. `deadline` is a value of `time.monotonic`."""

    pruner: str
    max_matrices: int
    deadline: float = math.inf
    keep_proofs: bool = False

    def watch(self, kept: int) -> None:
        if kept > self.max_matrices:
            raise Halt(Stop.MATRIX_CAP)
        if time.monotonic() > self.deadline:
            raise Halt(Stop.TIME_LIMIT)


@dataclass(eq=False)
class Run:
    """The iterate after `done` steps, and how it came about."""

    settings: Settings
    matrices: Array
    counts: list[int] = field(default_factory=list)  # kept by each step
    prunings: list[Selection] = field(default_factory=list)  # if proofs are kept

    @classmethod
    def start(cls, settings: Settings) -> "Run":
        return cls(settings, settings.initial)

    @property
    def done(self) -> int:
        return len(self.counts)


def iterate(run: Run, scaling: Scaling, limits: Limits, after_step: Callable[[Run], None]) -> Stop:
    """Advance `run` to its last step. However that ends, `run` is left at the end of a whole step."""
    settings = run.settings
    candidates_of = _propagator(scaling, settings.tau)
    proof_numbers = sum(pruning.size for pruning in run.prunings)
    last = run.done, run.matrices
    try:
        while run.done < settings.steps:
            pruning = select(candidates_of(run.matrices), settings.tolerance, limits.pruner, limits.watch)
            limits.watch(len(pruning.kept))
            if limits.keep_proofs:
                proof_numbers += pruning.size
                if proof_numbers > MOST_PROOF_NUMBERS:
                    return Stop.PROOF_CAP
                run.prunings.append(pruning)
            run.matrices = pruning.matrices[pruning.kept]
            run.matrices.flags.writeable = False
            run.counts.append(len(run.matrices))
            last = run.done, run.matrices
            after_step(run)
    except Halt as halt:
        return halt.stop
    except (KeyboardInterrupt, SystemError) as error:
        if not _is_interrupt(error):
            raise
        done, run.matrices = last
        del run.counts[done:], run.prunings[done:]
        return Stop.INTERRUPTED
    return Stop.FINISHED


def _is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C inside a compiled call can surface as the cause of a SystemError."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__))


def _propagator(scaling: Scaling, tau: float) -> Callable[[Array], Array]:
    """The map from kept matrices to candidates. Number ``i · modes + m`` is matrix i, flowed in mode m."""
    flows = factored(flow_of(scaling.system, tau * scaling.rate))
    work = np.empty((4, *scaling.T.shape))
    restated = congruent_accurately if is_skewed(scaling) else congruent

    def candidates_of(matrices: Array) -> Array:
        images = np.empty((len(matrices) * len(flows.F), *scaling.T.shape))
        with np.errstate(all="ignore"):
            if apply_all(flows, restated(matrices, scaling.T), images, work):
                candidates = symmetric(restated(images, scaling.T_inverse))
                if np.abs(candidates).max() < OVERFLOW:
                    return candidates
        raise Halt(Stop.ESCAPED)

    return candidates_of
