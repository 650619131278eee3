"""The proof after a run that ``V_N ≤ V ≤ (1 + g) V_N`` at every x, with all rounding included.

From below, each matrix of V_N lies under the payoff of the switching signal that made it. From above, the searches of
`enclose` find a storage function U ≥ V, and the S-procedure shows that ``U ≤ (1 + g) V_N``. Nothing here is trusted:
the checker judges each claim by the rules of an enclosure, in docs/certificates.md.

From a start above V, the iterate need not lie under V. It is then compared with V on both sides, as by
``enclose(against=…)``.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from certify.bounds.enclose.against import comparisons
from certify.bounds.enclose.bounds import Bounds
from certify.bounds.enclose.gaps import LARGEST_GAP, prove_gap
from certify.bounds.enclose.methods import MOST_WITH_LINEAR_TERMS
from certify.bounds.enclose.obstacles import is_skewed
from certify.bounds.lower.mean_payoff import mean_payoff
from certify.bounds.search.checks import gap_refusal, refusal
from certify.bounds.search.driver import drive, supervised
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.sample_points import sampled_gaps
from certify.bounds.search.strategies import replay
from certify.bounds.search.task import Findings, Obstacle, Search, Task
from certify.maxplus.iteration import Ancestry, MaxPlusRun, Stop, flow_over
from certify.numerics.clock import Clock
from certify.numerics.riccati.factored import factored
from certify.problem.model import Problem
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import EnclosureCertificate, Payoffs, StorageFunction
from certify.runs.maxplus_certificates import SolutionCertificate
from certify.runs.results import OnProgress

# The storage function is tight enough once its own gap is this fraction of the iterate's error.
STORAGE_SHARE = 0.2
# No storage function is sought with a smaller gap than this.
FINEST_GAP = 1e-7
# After a run, the storage function is refined only while matrices · modes · (n + 1)² stays under this: a few seconds
# of work. A count ends the search, and not the clock, so that the same run always gets the same proof.
MOST_STORAGE_WORK = 400_000
# Whatever the size of the problem, the storage function may have this many matrices.
LEAST_STORAGE_MATRICES = 30
# A storage function has about gap^(−p) matrices. The measured p is kept within these limits.
SIZE_EXPONENTS = (1.0, 4.0)
# Two storage functions give a measure of p if their gaps differ by this factor.
DISTINCT_GAPS = 1.2
# A search that has not reached its gap or its size after these seconds is given up.
SEARCH_SECONDS = 30.0
# Under a time limit the search gets this fraction of the time left. The rest is for the covers and the check.
SEARCH_SHARE = 0.6
# Errors are estimated at this many random states, or fewer where the states' matrices xx' would pass `SAMPLE_NUMBERS`.
SAMPLES = 1024
# The most numbers in the matrices xx' of those states.
SAMPLE_NUMBERS = 1_000_000

# Each flow of a strategy gives up a margin for rounding. While the checker refuses, it grows by these factors.
MARGIN_FACTORS = (1.0, 1e2, 1e4)
# Above this many states, `WIDE_MARGIN` is tried first.
WIDE_MARGIN_STATES = 16
# With this relative margin the checker decides a large flow in plain doubles, which is four times faster.
WIDE_MARGIN = 1e-8
# The most numbers in the matrices of the strategies. Checking and saving take about 150 bytes for each.
MOST_STRATEGY_NUMBERS = 6_000_000
# The seconds that replaying, checking and saving take for each of those numbers.
ENTRY_SECONDS = 4e-6
# The seconds that the checker takes for a flow of a new mode or duration, for each unit of (n + 30)³.
FLOW_SECONDS = 4e-8
# A flow from zero stands in for an initial matrix. Its duration is 4^k fastest time constants, with k under this.
LEAD_DURATIONS = 16
# Such a flow is on its way to an escape if it passes this size, in coordinates where V is of size about one.
LARGEST_LEAD = 1e3
# An iterate that would have to be lowered by more than this fraction of its size is not taken to lie under V.
MOST_LOWERING = 1e-6

UNBOUNDED = "V is proved to be infinite at some x, by a witness that `certify verify` rechecks."
INTERRUPTED = "No bound was proved afterwards: the run was interrupted."
NO_ANCESTRY = "No bound was proved afterwards: the checkpoint is of a release that kept no ancestry. Start afresh."
TOO_LONG = "No bound was proved afterwards: the time left would not do to check the ancestry of the matrices."
TOO_LARGE = "No bound was proved afterwards: the ancestry of the matrices is too large to check. Take fewer steps."
TOO_HIGH = "V_N is not proved to lie under V: the initial function may be too large. Leave it out, or take more steps."
COMPARED = "V_N may lie above V, because of its start. So it is compared with V on both sides, under `against`."
ROUNDING = "V_N is not proved to lie under V: rounding is in the way."
SKEWED = "In coordinates this skewed, rounding may have spoilt the matrices. Restate the problem in better ones."
NO_STORAGE = (
    "V_N ≤ V is proved, but no upper bound on V was found in time. `certify enclose` can search for longer, and "
    "`certify gain` tells whether γ is large enough."
)
NO_WITNESS = "The escape is seen in floating point only: no witness was found in time that V is infinite."
NO_COVER = "V_N ≤ V is proved, but no multiple of V_N was found above V in time."
ONLY_ABSOLUTE = "No purely relative bound was found: V_N is zero or less at some x, or nearly so."
TIMED = "The clock ended the search for an upper bound on V, so another run may prove a different bound."


class ErrorBound(NamedTuple):
    """A `claim` that the checker accepts, and if it has no proved error bound the `reason`."""

    claim: SolutionCertificate
    reason: str


class _CycleSearch(Bounds):
    """Only the first round of `enclose`'s search for a cycle with a positive mean payoff."""

    def searches(self, clock: Clock) -> Sequence[tuple[Search, float]]:
        self.task = _task(self.problem, clock)
        return [(mean_payoff(self.task, rounds=1), 1.0)]


class StorageSearch(Bounds):
    """The searches of `enclose`, for only as small a gap as an iterate needs. Each storage function is kept."""

    def __init__(self, problem: Problem, progress: OnProgress | None, gap: float = math.inf, seed: int = 0) -> None:
        super().__init__(problem, gap, seed)
        self.progress = progress
        self.found: dict[StorageFunction, float] = {}  # with their gaps, in the order found
        self.timed_out = False  # whether the clock ended the last search
        self.two_sided = False  # whether the iterate may lie above V
        self._asked = gap
        self._iterate: Array | None = None

    def narrow(self, gap: float, seconds: float, iterate: Array | None = None) -> None:
        """Search until `gap` is proved. Given an `iterate`, stop once the gap suits its error, or work runs out."""
        self.requested_gap = self._asked = gap
        self._iterate, self.timed_out = iterate, False
        self._relax()
        if seconds > 0 and self.gap > self.requested_gap:
            run = drive(self, seconds, self.progress)
            if run.interrupted:
                raise KeyboardInterrupt
            self.timed_out = self.gap > self.requested_gap and Obstacle.TIME in run.obstacles

    def seek_paying_cycle(self, seconds: float) -> None:
        """With linear terms V can be infinite though no flow escapes. Look for a cycle that proves it."""
        if self.problem.has_linear_terms and self.problem.n <= MOST_WITH_LINEAR_TERMS and seconds > 0:
            if drive(search := _CycleSearch(self.problem, LARGEST_GAP, self.seed), seconds, self.progress).interrupted:
                raise KeyboardInterrupt
            self.unbounded = search.unbounded

    @property
    def aim(self) -> float:
        """The gap asked itself: `solve` has its own ladder, and a finer storage function only slows its covers."""
        return self.requested_gap

    def offer(self, finding: Any) -> bool:
        if accepted := super().offer(finding):
            self.found |= dict.fromkeys(self.certificate.upper[:1], self.gap)
            self._relax()
        return accepted

    @property
    def size_exponent(self) -> float:
        """The p with which the number of matrices has lately grown as gap^(−p)."""
        *earlier, (last, gap) = self.found.items()
        for storage, wider in reversed(earlier):
            if wider > DISTINCT_GAPS * gap > 0:
                return float(np.clip(math.log(len(last) / len(storage)) / math.log(wider / gap), *SIZE_EXPONENTS))
        return SIZE_EXPONENTS[0]

    def sampled_gap(self, above: Array, iterate: Array, floor: float | None = None) -> float:
        """An estimate from below of the largest ``max(above) / max(iterate) − 1``, from random states.

        Both sides are first raised by ``floor · ½|x|²``, or by default as the search raises them.
        """
        task, from_user = self.task, self.task.system.coordinates.from_user
        offset = task.offset if floor is None else from_user(floor * np.eye(above.shape[-1]))
        samples = task.sample_points(min(SAMPLES, SAMPLE_NUMBERS // offset.size))
        gap = float(sampled_gaps(from_user(above) + offset, from_user(iterate) + offset, samples).max())
        return gap if math.isfinite(gap) else math.inf

    def storage_for(self, iterate: Array) -> StorageFunction:
        """The first storage function that is tight enough for these matrices, or else the last."""
        enough = self._enough(iterate)
        return next((each for each, gap in self.found.items() if gap <= enough), next(reversed(self.found)))

    def _enough(self, iterate: Array) -> float:
        error = self.sampled_gap(self.certificate.lower.matrices, iterate)
        if self.two_sided:
            error = max(error, self.sampled_gap(iterate, self.certificate.upper[0].matrices))
        return min(STORAGE_SHARE * error, LARGEST_GAP)

    def _relax(self) -> None:
        """Ask for no smaller a gap than the iterate needs, or than a storage function of the largest size can prove."""
        if self._iterate is not None and self.found:
            most = MOST_STORAGE_WORK / self.problem.mode_count / (self._iterate.shape[-1] + 1) ** 2
            growth = max(most, LEAST_STORAGE_MATRICES) / len(self.certificate.upper[0])
            # Growth by less than a factor of two is not worth another round.
            reachable = self.gap / growth ** (1 / self.size_exponent) if growth > 2 else self.gap
            self.task.gap = self.requested_gap = max(self._asked, self._enough(self._iterate), reachable)


def best_bound(run: MaxPlusRun, stop: Stop, system: System, search: StorageSearch, seconds: float) -> ErrorBound:
    """All that can be proved of `run` within `seconds`, which may be infinite, or until Ctrl-C."""
    bounds = [_with_witness(ErrorBound(_bare_claim(search.problem, run), TOO_LONG), search)]
    with supervised(seconds, search.progress) as driver:
        if stop is not Stop.INTERRUPTED and seconds > 0:
            bounds.extend(bounds_afterwards(run, system, search, driver.clock, SEARCH_SHARE, stop is Stop.ESCAPED))
    claim, reason = bounds[-1]
    if driver.interrupted or stop is Stop.INTERRUPTED:
        return ErrorBound(claim, INTERRUPTED)
    if claim.gap or claim.against:
        return ErrorBound(claim, f"{reason} {TIMED}".strip() if search.timed_out else reason)
    is_explained = claim.witness or reason in (TOO_LONG, TOO_LARGE) or driver.clock.left <= 0
    return ErrorBound(claim, f"{reason} {SKEWED}" if not is_explained and is_skewed(system) else reason)


def bounds_afterwards(
    run: MaxPlusRun, system: System, search: StorageSearch, clock: Clock, share: float = 0.0, escaped: bool = False
) -> Iterator[ErrorBound]:
    """Ever more of what can be proved of `run`, so that a caller who is cut short has the best so far.

    The search gets this `share` of the time left. After an escape, it looks for a witness.
    """
    claim, reason = from_below(run, system, search.problem, clock)
    yield _with_witness(ErrorBound(claim, reason), search)
    search.two_sided = bool(share) and reason == TOO_HIGH and not escaped
    if share and (escaped or claim.strategies or search.two_sided):
        search.narrow(LARGEST_GAP if escaped else FINEST_GAP, min(share * clock.left, SEARCH_SECONDS), claim.matrices)
    if search.unbounded:
        yield _with_witness(ErrorBound(claim, reason), search)
    elif escaped and not search.found:
        yield ErrorBound(claim, NO_WITNESS)
    elif claim.strategies and search.found:
        yield ErrorBound(claim, NO_COVER)
        if bound := from_above(claim, search.storage_for(claim.matrices), clock):
            yield bound
    elif search.two_sided and search.found:
        bounds = search.certificate
        for comparison in comparisons(claim.matrices, bounds, clock):
            against = EnclosureCertificate(claim.problem, bounds.lower, bounds.upper[:1], against=comparison)
            yield ErrorBound(replace(claim, against=against), COMPARED)


def _with_witness(bound: ErrorBound, search: StorageSearch) -> ErrorBound:
    """`bound`, with the proof that V is infinite if the search has one."""
    return ErrorBound(replace(bound.claim, witness=search.unbounded.witness), UNBOUNDED) if search.unbounded else bound


def from_above(
    claim: SolutionCertificate,
    storage: StorageFunction,
    clock: Clock,
    floor: float | None = None,
    largest_gap: float = LARGEST_GAP,
) -> ErrorBound | None:
    """`claim` with the least g for which ``storage ≤ (1 + g) V_N + g · floor · ½|x|²``, unless g passes `largest_gap`.

    By default the floor is 0 if some g then exists, and otherwise of the size of V. With linear terms no g does.
    The checker must already have accepted both the strategies of `claim` and `storage`, so it judges only the gap.
    """
    task, size = _task(claim.problem, clock), float(np.linalg.eigvalsh(storage.matrices).max()) or 1.0
    floors = [size] if claim.problem.has_linear_terms else [0.0, size]
    for task.floor in floors if floor is None else [floor]:
        gap = prove_gap(task, storage.matrices, claim.matrices, ceiling=largest_gap)
        if gap and gap_refusal(claim.problem, gap, storage.matrices, claim.matrices) is None:
            return ErrorBound(replace(claim, storage=storage, gap=gap), ONLY_ABSOLUTE if gap.absolute else "")
    return None


def from_below(run: MaxPlusRun, system: System, problem: Problem, clock: Clock) -> ErrorBound:
    """The run's claim, with the strategies that put V_N under V if they can be checked in the time left."""
    bare = _bare_claim(problem, run)
    if (tree := run.whole_ancestry(system)) is None:
        return ErrorBound(bare, NO_ANCESTRY)
    if len(tree) * system.n**2 > MOST_STRATEGY_NUMBERS:
        return ErrorBound(bare, TOO_LARGE)
    if checking_seconds(tree, system) > clock.left:
        return ErrorBound(bare, TOO_LONG)
    task = _task(problem, clock)
    if task.is_large and not system.lifted:  # The task's own system would be only scaled, with V of any size.
        task.system = system
    margins = [WIDE_MARGIN] * (system.n > WIDE_MARGIN_STATES) + [factor * task.guard for factor in MARGIN_FACTORS]
    for strategies in _strategies(run, tree, task.system, margins):
        claim = replace(bare, matrices=strategies.matrices[-len(run.matrices) :], strategies=strategies)
        if refusal(claim) is None:
            return ErrorBound(claim, NO_STORAGE)
        if clock.left < 0:
            break
    return ErrorBound(bare, TOO_HIGH if bare.initial.any() and not is_skewed(system) else ROUNDING)


def checking_seconds(tree: Ancestry, system: System) -> float:
    """About the time that `from_below` takes on an ordinary core."""
    flows = len(np.unique(tree.lengths * system.mode_count + tree.modes))
    return ENTRY_SECONDS * len(tree) * system.n**2 + FLOW_SECONDS * flows * (system.n + 30) ** 3


def _task(problem: Problem, clock: Clock) -> Task:
    return Task(problem.exact, problem.gamma or 1.0, FINEST_GAP, 0, clock, Findings())


def _bare_claim(problem: Problem, run: MaxPlusRun) -> SolutionCertificate:
    s, tolerances = run.settings, (run.settings.tolerance.relative, run.settings.tolerance.absolute)
    return SolutionCertificate(problem, s.tau, run.done, s.prune_L, s.prune_r, *tolerances, s.initial, run.matrices)


def _strategies(run: MaxPlusRun, tree: Ancestry, system: System, margins: list[float]) -> Iterator[Payoffs]:
    """For each margin that allows it, payoffs that end with the matrices of `run`, at most slightly lowered.

    The ancestry is played again from zero, each node as one flow that gives up the margin. A long flow in one mode
    stands in for each initial matrix. The iterate is then lowered, if need be, to lie under the results.
    """
    coordinates, tau, roots = system.coordinates, run.settings.tau, len(run.settings.initial)
    modes, lengths = tree.modes.copy(), tree.lengths.astype(float)
    if not system.time.discrete:
        modes[:roots], lead_times = _leads(system, coordinates.from_user(run.settings.initial))
        lengths[:roots] = lead_times / coordinates.rate / tau
    moves, steps = np.unique(np.column_stack([modes.clip(min=0), lengths]), axis=0, return_inverse=True)
    used = moves[:, 0].astype(np.int64)
    flows = MoveFlows(factored(flow_over(system.only(used), tau, moves[:, 1])), 0, 0)
    ours, last = coordinates.from_user(run.matrices), slice(len(tree) - len(run.matrices), len(tree))
    allowed, unit = MOST_LOWERING * max(np.abs(ours).max(), 1.0), coordinates.to_user(np.eye(system.n))
    for margin in margins:
        matrices = np.zeros((len(tree) + 1, system.n, system.n))  # The last one is the parent −1.
        if replay(flows, tree.parents, steps, margin, matrices, np.empty((4, system.n, system.n))) >= 0:
            return
        excess = np.linalg.eigvalsh(ours - matrices[last])[:, -1:, None].clip(min=0)
        matrices = coordinates.to_user(matrices[:-1])
        lowered = coordinates.to_user(ours - excess * np.eye(system.n))
        matrices[last] = np.where((excess > 0) | (system.n < lowered.shape[-1]), lowered, run.matrices)
        if excess.max() <= allowed and np.abs(matrices[last] - run.matrices).max() <= allowed * unit.max():
            matrices.flags.writeable = False
            payoffs = Payoffs(matrices, tree.parents, steps, np.eye(system.mode_count)[used] * (tau * moves[:, 1:]))
            yield replace(payoffs, steps=modes, times=None) if system.time.discrete else payoffs


def _leads(system: System, initial: Array) -> tuple[Indices, Array]:
    """For each initial matrix, a mode and a time whose flow from zero is well above it, or else nearest to that."""
    flows, durations = flow_over(system, 1 / system.coordinates.rate), [0.0]
    rooms = [np.repeat(np.linalg.eigvalsh(-initial)[:, :1], system.mode_count, axis=1)]  # λmin(flow − initial)
    for k in range(LEAD_DURATIONS):
        tame = flows.exists & (np.abs(flows.W).max(axis=(1, 2)) < LARGEST_LEAD)
        rooms.append(np.array([np.where(tame, np.linalg.eigvalsh(flows.W - P)[:, 0], -np.inf) for P in initial]))
        durations.append(4.0**k)
        if np.abs(flows.F[tame]).max(initial=0.0) ** 2 < np.finfo(float).eps:  # Longer flows are the same.
            break
        twice = flows.after(flows)
        flows = twice.after(twice)
    # The shortest flow that does about as well as the best is the cheapest to check.
    table = np.concatenate(rooms, axis=1)
    best = table.max(axis=1, keepdims=True)
    duration, mode = np.divmod((table >= np.where(best > 0, best / 2, best)).argmax(axis=1), system.mode_count)
    return mode, np.array(durations)[duration]
