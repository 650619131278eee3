"""The proof after a run: the iterate lies under V, and ``1 + g`` times it covers a storage function."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from certify.deadline import OutOfTime, deadline
from certify.enclosure.bounds import Bounds
from certify.enclosure.gaps import prove_gap
from certify.enclosure.obstacles import is_skewed
from certify.maxplus.iteration import MaxPlusRun, Stop, is_interrupt
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.proof.certificate import SolutionCertificate, StorageFunction
from certify.results import OnProgress
from certify.search.checks import refusal
from certify.search.clock import Clock
from certify.search.driver import drive
from certify.search.exact import instance_of
from certify.search.probes import sampled_gaps
from certify.search.task import Findings, Task
from certify.settings import GAPS
from certify.solution.strategies import strategies_of

# The storage function's own gap should be at most this share of the run's error. It need not be under the second.
EXCESS, FINEST_GAP = 0.2, 1e-7
# The search for it gets this share of the time. The rest is for the covers and the check.
SEARCH_SHARE = 0.75
# Errors are estimated at this many probes.
PROBES = 1024
# If the checker refuses a strategy, the margin of each flow grows by these factors in turn.
MARGINS = (1.0, 1e2, 1e4)
# Checking and saving take about this many seconds for each entry of a node, and for each of n + 10 cubed in a flow.
ENTRY_SECONDS, FLOW_SECONDS = 5e-6, 6e-7

UNBOUNDED = "V is proved to be infinite at some x, by a witness that `certify verify` rechecks."
INTERRUPTED = "No bound was proved afterwards: the run was interrupted."
NO_ANCESTRY = "No bound was proved afterwards: the checkpoint is of a release that kept no ancestry. Start afresh."
TOO_LONG = "No bound was proved afterwards: the time left would not do to check the ancestry of the matrices."
TOO_HIGH = "V_N is not proved to lie under V: the initial function may be too large. Leave it out, or take more steps."
ROUNDING = "V_N is not proved to lie under V: rounding is in the way."
SKEWED = "In coordinates this skewed, rounding may have spoilt the matrices. Restate the problem in better ones."
NO_STORAGE = (
    "V_N ≤ V is proved, but no upper bound on V was found in time. `certify enclose` can search for longer, and "
    "`certify gain` tells whether γ is large enough."
)
NO_WITNESS = "The escape is seen in floating point only: no witness was found in time that V is infinite."
NO_COVER = "V_N ≤ V is proved, but no multiple of V_N was found above V in time."
ONLY_ABSOLUTE = "No purely relative bound was found: V_N is zero or less at some x, or nearly so."


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """A `claim` that the checker accepts, and if it has no proved error bound the `reason`."""

    claim: SolutionCertificate
    reason: str = ""
    interrupted: bool = False


class StorageSearch(Bounds):
    """The searches of `enclose`, for only as small a gap as an iterate needs. Each storage function is kept."""

    def __init__(self, problem: Problem, progress: OnProgress | None, gap: float = FINEST_GAP, seed: int = 0) -> None:
        super().__init__(problem, gap, seed)
        self.progress, self.interrupted = progress, False
        self.found: dict[StorageFunction, float] = {}  # with their gaps
        self._iterate: Array | None = None

    def narrow(self, gap: float, seconds: float, iterate: Array | None = None) -> None:
        """Search until `gap` is proved, or one that is well under the error of the matrices `iterate`."""
        self.requested_gap, self._iterate = gap, iterate
        self._relax()
        if seconds > 0 and self.gap > self.requested_gap:
            self.interrupted = drive(self, seconds, self.progress).interrupted

    def offer(self, finding: Any) -> bool:
        if accepted := super().offer(finding):
            self.found |= dict.fromkeys(self.certificate.upper[:1], self.gap)
            self._relax()
        return accepted

    def seen_gap(self, above: Array, iterate: Array) -> float:
        """How far the maximum of `above` exceeds that of `iterate` at the probes. Infinite if that is not positive."""
        task = self.task
        upper, lower = (task.system.coordinates.from_user(each) + task.offset for each in (above, iterate))
        gaps = sampled_gaps(upper, lower, task.probes(PROBES))
        return float(gaps.max()) if np.isfinite(gaps).all() else math.inf

    def storage_for(self, iterate: Array) -> StorageFunction | None:
        """The first storage function that is tight enough for these matrices, or else the last."""
        enough = self._enough(iterate) if len(self.found) > 1 else 0.0
        return next((each for each, gap in self.found.items() if gap <= enough), next(reversed(self.found), None))

    def _enough(self, iterate: Array) -> float:
        return min(EXCESS * self.seen_gap(self.certificate.lower.matrices, iterate), GAPS.largest_gap)

    def _relax(self) -> None:
        if self._iterate is not None and self.found:
            self.task.gap = self.requested_gap = max(self.requested_gap, self._enough(self._iterate))


def bound_afterwards(
    run: MaxPlusRun,
    stop: Stop,
    system: System,
    search: StorageSearch,
    clock: Clock,
    *,
    narrow: bool = True,
    spare: float = 1.0,
) -> ErrorBound:
    """All that can be proved of `run` in the time, or `spare` seconds more. Unless `narrow`, the search stands."""
    s, problem = run.settings, search.problem
    tolerances = s.tolerance.relative, s.tolerance.absolute
    bare = SolutionCertificate(problem, s.tau, run.done, s.prune_L, s.prune_r, *tolerances, s.initial, run.matrices)
    best = ErrorBound(bare, INTERRUPTED, interrupted=True)
    if stop is Stop.INTERRUPTED or search.interrupted:
        return best
    task = Task(instance_of(problem), problem.gamma or 1.0, FINEST_GAP, 0, clock, Findings())
    try:
        with np.errstate(all="ignore"), deadline(lambda: clock.left + spare):
            best = _from_below(bare, run, system, task)
            claim, escaped = best.claim, stop is Stop.ESCAPED
            if narrow and (escaped or claim.strategies):
                gap = GAPS.largest_gap if escaped else FINEST_GAP
                search.narrow(gap, SEARCH_SHARE * clock.left, claim.matrices)
            if search.unbounded:
                return ErrorBound(replace(claim, witness=search.unbounded.witness), UNBOUNDED)
            if escaped and not search.found:
                best = ErrorBound(claim, NO_WITNESS)
            elif claim.strategies and (storage := search.storage_for(claim.matrices)):
                best = _from_above(claim, storage, task)
    except OutOfTime:
        best = ErrorBound(best.claim, NO_COVER if best.claim.strategies else TOO_LONG)
    except (KeyboardInterrupt, SystemError) as error:
        if not is_interrupt(error):
            raise
        search.interrupted = True
    if search.interrupted and best.claim.gap is None:
        return ErrorBound(best.claim, INTERRUPTED, interrupted=True)
    advice = f" {SKEWED}" if best.claim.gap is None and is_skewed(system) else ""
    return ErrorBound(best.claim, best.reason + advice, search.interrupted)


def _from_below(bare: SolutionCertificate, run: MaxPlusRun, system: System, task: Task) -> ErrorBound:
    if (tree := run.whole_ancestry(system)) is None:
        return ErrorBound(bare, NO_ANCESTRY)
    flows = len(np.unique(tree.lengths * system.mode_count + tree.modes))
    if ENTRY_SECONDS * len(tree) * system.n**2 + FLOW_SECONDS * flows * (system.n + 10) ** 3 > task.clock.left:
        return ErrorBound(bare, TOO_LONG)
    for factor in MARGINS:
        if (strategies := strategies_of(run, tree, task.system, factor * task.guard)) is None:
            break
        claim = replace(bare, matrices=strategies.matrices[-len(run.matrices) :], strategies=strategies)
        if refusal(claim) is None:
            return ErrorBound(claim, NO_STORAGE)
        if task.clock.left < 0:
            break
    return ErrorBound(bare, TOO_HIGH if bare.initial.any() and not is_skewed(system) else ROUNDING)


def _from_above(claim: SolutionCertificate, storage: StorageFunction, task: Task) -> ErrorBound:
    """A relative gap if there is one, and otherwise one with an offset of the size of V."""
    size = float(np.linalg.eigvalsh(storage.matrices).max())
    for task.floor in 0.0, size or 1.0:
        if gap := prove_gap(task, storage.matrices, claim.matrices):
            whole = replace(claim, storage=storage, gap=gap)
            if refusal(whole) is None:
                return ErrorBound(whole, ONLY_ABSOLUTE if gap.absolute else "")
    return ErrorBound(claim, NO_COVER)
