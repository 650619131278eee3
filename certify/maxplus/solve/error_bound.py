"""The proof after a run: the iterate lies under V, and ``1 + g`` times it covers a storage function."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from certify.bounds.enclose.bounds import Bounds
from certify.bounds.enclose.gaps import LARGEST_GAP, prove_gap
from certify.bounds.enclose.obstacles import is_skewed
from certify.bounds.search.checks import refusal
from certify.bounds.search.driver import drive, supervised
from certify.bounds.search.exact import instance_of
from certify.bounds.search.task import Findings, Task
from certify.maxplus.iteration import MaxPlusRun, Stop
from certify.maxplus.solve.strategies import strategies_of
from certify.numerics.clock import Clock
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.runs.certificate import StorageFunction
from certify.runs.maxplus_certificates import SolutionCertificate
from certify.runs.results import OnProgress

# The proof after a run gets so many seconds. The iteration leaves it this share of a time limit, if that is less.
SECONDS = 9.0
# The storage function's own gap should be at most this share of the run's error. It need not be under the second.
EXCESS = 0.2
FINEST_GAP = 1e-7
# The search for it gets this share of the time. The rest is for the covers and the check.
SEARCH_SHARE = 0.75
# Errors are estimated at this many probes.
PROBES = 1024
# If the checker refuses a strategy, the margin of each flow grows by these factors in turn.
MARGINS = (1.0, 1e2, 1e4)
# Checking and saving take about these seconds for each entry of a node, and for each of n + 10 cubed in a flow.
ENTRY_SECONDS = 5e-6
FLOW_SECONDS = 6e-7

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


class ErrorBound(NamedTuple):
    """A `claim` that the checker accepts, and if it has no proved error bound the `reason`."""

    claim: SolutionCertificate
    reason: str


class StorageSearch(Bounds):
    """The searches of `enclose`, for only as small a gap as an iterate needs. Each storage function is kept."""

    def __init__(self, problem: Problem, progress: OnProgress | None, gap: float = math.inf, seed: int = 0) -> None:
        super().__init__(problem, gap, seed)
        self.progress = progress
        self.found: dict[StorageFunction, float] = {}  # with their gaps
        self._iterate: Array | None = None

    def narrow(self, gap: float, seconds: float, iterate: Array | None = None) -> None:
        """Search until `gap` is proved, or one that is well under the error of the matrices `iterate`."""
        self.requested_gap, self._iterate = gap, iterate
        self._relax()
        if seconds > 0 and self.gap > self.requested_gap and drive(self, seconds, self.progress).interrupted:
            raise KeyboardInterrupt

    def offer(self, finding: Any) -> bool:
        if accepted := super().offer(finding):
            self.found |= dict.fromkeys(self.certificate.upper[:1], self.gap)
            self._relax()
        return accepted

    def seen_gap(self, above: Array, iterate: Array) -> float:
        """How far the maximum of `above` exceeds that of `iterate` at the probes. Infinite if that is not positive."""
        upper, lower = map(self.task.system.coordinates.from_user, (above, iterate))
        gap = self.task.sampled_gap(upper, lower, self.task.probes(PROBES))
        return gap if math.isfinite(gap) else math.inf

    def storage_for(self, iterate: Array) -> StorageFunction:
        """The first storage function that is tight enough for these matrices, or else the last."""
        enough = self._enough(iterate)
        return next((each for each, gap in self.found.items() if gap <= enough), next(reversed(self.found)))

    def _enough(self, iterate: Array) -> float:
        return min(EXCESS * self.seen_gap(self.certificate.lower.matrices, iterate), LARGEST_GAP)

    def _relax(self) -> None:
        if self._iterate is not None and self.found:
            self.task.gap = self.requested_gap = max(self.requested_gap, self._enough(self._iterate))


def best_bound(run: MaxPlusRun, stop: Stop, system: System, search: StorageSearch, seconds: float) -> ErrorBound:
    """All that can be proved of `run` in so many seconds, or until Ctrl-C."""
    bounds = [ErrorBound(_bare_claim(search.problem, run), TOO_LONG)]
    with supervised(seconds, search.progress) as driver:
        clock = replace(driver.clock, limit=min(seconds, SECONDS))
        if stop is not Stop.INTERRUPTED:
            bounds.extend(bounds_afterwards(run, system, search, clock, SEARCH_SHARE, stop is Stop.ESCAPED))
    claim, reason = bounds[-1]
    if driver.interrupted or stop is Stop.INTERRUPTED:
        return ErrorBound(claim, INTERRUPTED)
    return ErrorBound(claim, f"{reason} {SKEWED}" if not (claim.gap or claim.witness) and is_skewed(system) else reason)


def bounds_afterwards(
    run: MaxPlusRun, system: System, search: StorageSearch, clock: Clock, share: float = 0.0, escaped: bool = False
) -> Iterator[ErrorBound]:
    """Ever more of what can be proved of `run`, so that a caller who is cut short has the best so far.

    The search gets this `share` of the time left. After an escape, it looks for a witness.
    """
    task = Task(instance_of(search.problem), search.problem.gamma or 1.0, FINEST_GAP, 0, clock, Findings())
    claim, reason = _from_below(_bare_claim(search.problem, run), run, system, task)
    yield ErrorBound(claim, reason)
    if escaped or claim.strategies:
        search.narrow(LARGEST_GAP if escaped else FINEST_GAP, share * clock.left, claim.matrices)
    if search.unbounded:
        yield ErrorBound(replace(claim, witness=search.unbounded.witness), UNBOUNDED)
    elif escaped and not search.found:
        yield ErrorBound(claim, NO_WITNESS)
    elif claim.strategies and search.found:
        yield ErrorBound(claim, NO_COVER)
        storage = search.storage_for(claim.matrices)
        # A relative gap if there is one, and otherwise one with an offset of the size of V.
        for task.floor in 0.0, float(np.linalg.eigvalsh(storage.matrices).max()) or 1.0:
            gap = prove_gap(task, storage.matrices, claim.matrices)
            if gap and refusal(whole := replace(claim, storage=storage, gap=gap)) is None:
                yield ErrorBound(whole, ONLY_ABSOLUTE if gap.absolute else "")
                return


def _bare_claim(problem: Problem, run: MaxPlusRun) -> SolutionCertificate:
    s, tolerances = run.settings, (run.settings.tolerance.relative, run.settings.tolerance.absolute)
    return SolutionCertificate(problem, s.tau, run.done, s.prune_L, s.prune_r, *tolerances, s.initial, run.matrices)


def _from_below(bare: SolutionCertificate, run: MaxPlusRun, system: System, task: Task) -> ErrorBound:
    if (tree := run.whole_ancestry(system)) is None:
        return ErrorBound(bare, NO_ANCESTRY)
    entries, flows = len(tree) * system.n**2, len(np.unique(tree.lengths * system.mode_count + tree.modes))
    if ENTRY_SECONDS * entries + FLOW_SECONDS * flows * (system.n + 10) ** 3 > task.clock.left:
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
