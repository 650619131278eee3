"""Solving to an accuracy: one ladder of ever finer runs and ever tighter storage functions.

The proved error g has two parts: the gap of the storage function that bounds V from above, and the error of the
iterate. Each rung of the ladder refines the larger part, at a few times the cost of its last refinement, and then
proves g. The accuracy that was asked for only says on which rung to stop, so asking for more never gives less.

Costs are predicted as powers of the error, from the rungs so far. Near a time limit the last rungs are shortened or
stretched to fill the time, and a rung that would not fit is not begun.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from certify.bounds.search.checks import SAVING
from certify.maxplus.check.budget import DIGITS
from certify.maxplus.iteration import Halt, MaxPlusRun, Settings, Stop, candidates, flow_over, step_work
from certify.maxplus.solve.course import Course, run_within_work
from certify.maxplus.solve.error_bound import (
    FINEST_GAP,
    TOO_HIGH,
    ErrorBound,
    StorageSearch,
    checking_seconds,
    from_above,
    from_below,
)
from certify.maxplus.solve.planner import Planner
from certify.numerics.riccati.factored import factored
from certify.problem.system import System
from certify.proof.deadline import require_seconds
from certify.proof.phrases import down
from certify.runs.certificate import Gap

# The gap of the first storage function, and the error that the first run is expected to have.
FIRST_ERROR = 0.25
# Where the first storage function is looser, the first run is coarser too, up to this expected error.
LARGEST_FIRST_ERROR = 4.0
# The first search for a storage function gets this fraction of the time left, so that a run can follow.
FIRST_SEARCH_SHARE = 0.5
# A search is given up after these seconds, or after `PATIENCE` times its predicted cost if that is longer.
SEARCH_SECONDS = 60.0
# The multiple of its predicted cost that a search may take.
PATIENCE = 4.0
# The storage function is refined next while its gap is above this multiple of the iterate's error.
BALANCE = 1.25
# One part of the error is not refined once it is under this fraction of the other.
NEGLIGIBLE = 0.15
# The factors by which a rung may aim to reduce its part of the error.
FACTORS = (1.08 ** np.arange(1, 37)).tolist()
# The usual rung takes the largest factor up to this, of those whose work is at most `WORK_GROWTH` times the last.
LARGEST_USUAL_FACTOR = 4.0
# The work of the usual rung over that of the last. All earlier rungs together then cost a quarter of the last.
WORK_GROWTH = 5.0
# A run of this much work, in seconds of an ordinary core, is cheap enough whatever the last one took.
CHEAP_RUN = 0.15
# If all the time left buys less than this power of the usual factor, the next run is the last and takes it all.
STRETCH = 1.4
# Rungs are planned to fill this fraction of the time left, since their costs are only predicted.
CAUTION = 0.85
# The time of a search grows as this power of the number of matrices that it finds.
SEARCH_TIME_EXPONENT = 1.2
# The work of a step grows as tolerance^(−p). The measured p is kept within these limits.
STEP_EXPONENTS = (0.5, 3.5)
# A run is fruitless if it removes less than this fraction of the iterate's error.
LEAST_GAIN = 0.05
# No finer run is made after this many fruitless ones in a row.
MOST_FRUITLESS = 3
# The first run lasts this fraction of the planner's horizon, and is then extended like any other.
FIRST_HORIZON = 1 / 3
# A run is extended by this fraction of its steps at a time.
EXTENSION = 0.15
# It is extended while the last such stretch removed this fraction of the iterate's error.
STILL_FALLING = 0.1
# From a start above V, a run is lengthened by this factor at a time, until its iterate has come down to V.
DESCENT_FACTOR = 1.5
# It is lengthened at most this many times.
MOST_DESCENTS = 8
# The loss from the time step is measured with at most this many modes.
SAMPLED_MODES = 8


class Accuracy(NamedTuple):
    """The request ``V ≤ (1 + relative) V_N + absolute · ½|x|²``, with 1 + |x|² for linear terms."""

    relative: float
    absolute: float

    def is_met_by(self, gap: Gap | None) -> bool:
        return gap is not None and gap.relative <= self.relative and gap.absolute <= self.absolute


class _Resolution(NamedTuple):
    """The settings of a run, with its pruning tolerance as a relative one."""

    tau: float
    steps: int
    tolerance: float


class _Rung(NamedTuple):
    """A finished run, with what predicts the next."""

    plan: _Resolution
    time_step_loss: float  # of one step, comparable with the tolerance
    work: float  # by `step_work`, in all
    seconds: float


@dataclass(eq=False)
class Ladder:
    """The rungs so far. `bound` is the best that is proved, and it is about the best run of `course`."""

    course: Course
    search: StorageSearch
    bound: ErrorBound | None = None
    _rungs: list[_Rung] = field(default_factory=list)
    _search_seconds: float = 0.0  # of the last search
    _proof_seconds: float = 0.0  # of the last proof
    _reached_gap: bool = True  # whether the last search did
    _fruitless: int = 0  # runs in a row

    def climb(self, accuracy: Accuracy) -> None:
        """Go up until `accuracy` is proved, or nothing more can be. Raises `Halt` if a limit is in the way."""
        for gap in self._gaps():
            if accuracy.is_met_by(gap):
                return
            if accuracy.absolute and self._trade(gap, accuracy):
                return
            # Where V itself vanishes away from the origin, no finer run would remove the absolute part.
            is_lasting = self.search.problem.has_linear_terms or self.search.task.floor > 0
            if is_lasting and not accuracy.absolute and gap.relative <= accuracy.relative:
                return

    def _gaps(self) -> Iterator[Gap]:
        """The best proved gap after each rung. With no proof from above, the runs are those of a plain `solve`."""
        self._narrow(FIRST_ERROR, FIRST_SEARCH_SHARE, SEARCH_SECONDS)
        if self.search.unbounded or not self.search.found:
            run_within_work(self.course)
            return
        reserve, expected = self.course.reserve, min(max(self.search.gap, FIRST_ERROR), LARGEST_FIRST_ERROR)
        resumed = self.course.run if self.course.run.done else None
        self._run(resumed or MaxPlusRun.start(first_settings(self.course.planner, expected)), expected)
        if self.bound is None:  # The settings of a plain `solve` may still have a bound, if only in advance.
            self.course.reserve = reserve
            run_within_work(self.course)
            self._run(self.course.best or self.course.run, FIRST_ERROR)
        while self.bound and self.bound.claim.gap:
            yield self.bound.claim.gap
            if not self._next_rung():
                return

    def _trade(self, gap: Gap, accuracy: Accuracy) -> bool:
        """Whether the best run is accurate once the error is split between its two parts in the ratio asked for."""
        assert self.bound is not None
        assert self.bound.claim.storage is not None
        if gap.relative > accuracy.relative and gap.absolute > accuracy.absolute:
            return False
        claim, floor = self.bound.claim, accuracy.absolute / accuracy.relative
        traded = from_above(claim, self.bound.claim.storage, self.course.clock, floor, accuracy.relative)
        if is_met := traded is not None and accuracy.is_met_by(traded.claim.gap):
            self.bound = traded
        return is_met

    def _next_rung(self) -> bool:
        """Refine one part of the error. False if neither can be refined. Raises `Halt` if time is what they lack."""
        storage_gap, error = self._parts()
        can_narrow = self._reached_gap and self.search.gap > FINEST_GAP and storage_gap > NEGLIGIBLE * error
        can_run = self._fruitless < MOST_FRUITLESS and error > NEGLIGIBLE * storage_gap
        if not (can_narrow or can_run):
            if self.search.timed_out and self.course.clock.limit < math.inf:
                raise Halt(Stop.TIME_LIMIT)
            return False
        # The two factors that together would make the best use of all the time left.
        searches = [(1.0, 0.0)] + [(f, self._search_cost(f)) for f in FACTORS if can_narrow]
        runs = [(1.0, 0.0)] + [(f, self._run_cost(f)) for f in FACTORS if can_run]
        seconds = CAUTION * (self.course.clock.left - self._saving_seconds)
        within = [(a, b) for (a, first), (b, second) in product(searches, runs) if first + second <= seconds]
        narrower, finer = min(within, key=lambda pair: storage_gap / pair[0] + error / pair[1], default=(1.0, 1.0))
        if narrower == finer == 1:
            raise Halt(Stop.TIME_LIMIT)
        is_short = (can_narrow and narrower < FACTORS[-1]) or (can_run and finer < FACTORS[-1])
        # The search would split a longer stride than the usual one into two stages, and only the first might fit.
        narrower = min(narrower, _usual_factor(lambda f: f**self.search.size_exponent <= WORK_GROWTH))
        usual = _usual_factor(lambda f: self._run_work(f) <= max(WORK_GROWTH * self._rungs[-1].work, CHEAP_RUN))
        finer = finer if finer < usual**STRETCH else usual
        if is_short or 1 in (narrower, finer):  # The rung that gains more in a second goes first.
            gains = storage_gap * (1 - 1 / narrower), error * (1 - 1 / finer)
            narrows = finer == 1 or gains[0] * self._run_cost(finer) > gains[1] * self._search_cost(narrower)
        else:
            narrows = storage_gap > BALANCE * error
        if narrows:
            self._narrow(self.search.gap / narrower, 1.0, PATIENCE * self._search_cost(narrower))
            self._prove(self.course.run)
        else:
            before = self._gap
            self._run(MaxPlusRun.start(self.course.planner.with_tolerance(*self._finer(finer))), error / finer)
            self._fruitless = self._fruitless + 1 if before - self._gap < LEAST_GAIN * error else 0
        return True

    @property
    def _gap(self) -> float:
        return self.bound.claim.gap.relative if self.bound and self.bound.claim.gap else math.inf

    @property
    def _floor(self) -> float:
        """The absolute part of the best bound, for each unit of its relative part."""
        gap = self.bound and self.bound.claim.gap
        return gap.absolute / gap.relative if gap else 0.0

    @property
    def _saving_seconds(self) -> float:
        claim = self.bound and self.bound.claim
        return SAVING * (claim.storage.size + claim.strategies.matrices.size) if claim else 0.0  # type: ignore[union-attr]

    def _parts(self) -> tuple[float, float]:
        """The parts of the proved gap that are due to the storage function and to the iterate."""
        search, floor = self.search, self._floor
        upper, lower = search.certificate.upper[0].matrices, search.certificate.lower.matrices
        storage_gap = search.gap
        if floor and (its_own := search.sampled_gap(upper, lower)) > 0:  # The search allows for another absolute part.
            storage_gap *= search.sampled_gap(upper, lower, floor) / its_own
        error = max((1 + self._gap) / (1 + storage_gap) - 1, search.sampled_gap(lower, self.course.run.matrices, floor))
        return min(storage_gap, self._gap), min(max(error, 0.0), self._gap)

    def _narrow(self, gap: float, share: float, seconds: float) -> None:
        clock = self.course.clock
        began, spare = clock.elapsed, clock.left - 2 * self._proof_seconds - self._saving_seconds
        self.search.narrow(gap, min(share * spare, max(seconds, SEARCH_SECONDS)))
        self._search_seconds, self._reached_gap = clock.elapsed - began, self.search.gap <= gap

    def _search_cost(self, factor: float) -> float:
        """The predicted seconds for a storage function with a gap that is smaller by `factor`, and for its proof."""
        growth = factor**self.search.size_exponent
        return float(self._search_seconds * growth**SEARCH_TIME_EXPONENT + self._proof_seconds * growth)

    def _run(self, run: MaxPlusRun, expected_error: float) -> None:
        """Make `run` and prove its error. One that the time limit cuts short is still proved if it looks the best."""
        course, system, began = self.course, self.course.planner.system, self.course.clock.elapsed
        for descents_left in reversed(range(MOST_DESCENTS + 1)):
            try:
                self._until_level(run, expected_error)
            except Halt as halt:
                if halt.stop is Stop.TIME_LIMIT and course.best and self._sampled(run) < self._sampled(course.best):
                    self._prove(run)
                raise
            seconds = course.clock.elapsed - began
            if self._prove(run) != TOO_HIGH or not descents_left:
                break
            run.settings = replace(run.settings, steps=math.ceil(DESCENT_FACTOR * run.done))
        work = sum(step_work(system, count, course.pruner) for count in run.counts)
        plan = _Resolution(run.settings.tau, run.done, course.planner.relative_tolerance(run.settings))
        self._rungs.append(_Rung(plan, _time_step_loss(run, system), work, seconds))

    def _sampled(self, run: MaxPlusRun) -> float:
        """An estimate of the gap that the latest storage function would prove for `run`."""
        return self.search.sampled_gap(self.search.certificate.upper[0].matrices, run.matrices, self._floor or None)

    def _until_level(self, run: MaxPlusRun, expected_error: float) -> None:
        """Take `run` to its last step, and beyond that while its error still falls. Raises `Halt`."""
        course, system = self.course, self.course.planner.system
        look, before = int(run.settings.steps / (1 + EXTENSION)), math.inf
        for _ in chain([None], course.steps(run)):
            # Whenever the steps have doubled, the time for a proof after twice as many is estimated again.
            if run.done.bit_count() <= 1 and (tree := run.whole_ancestry(system)):
                proof = self._proof_seconds + self._saving_seconds + 2 * checking_seconds(tree, system)
                course.reserve = proof if self.bound else max(proof, course.reserve)
            if run.done < look:
                continue
            gap, look = self._sampled(run), run.settings.steps
            if run.done == look and before - gap > STILL_FALLING * max(expected_error, gap - self.search.gap):
                run.settings = replace(run.settings, steps=(look := math.ceil((1 + EXTENSION) * run.done)))
            before = gap

    def _prove(self, run: MaxPlusRun) -> str:
        """Prove the error of `run` against the latest storage function, and keep the better of the two bounds.

        Returns why `run` is not proved to lie under V, if it is not.
        """
        course, held, storage = self.course, self.bound, self.search.certificate.upper[0]
        began = course.clock.elapsed
        if held and run is course.best:
            claim, new = held.claim, None if storage is held.claim.storage else held
        else:
            new = from_below(run, course.planner.system, self.search.problem, course.clock)
            claim = new.claim
        obstacle = new.reason if new and not claim.strategies else ""
        if new and claim.strategies and (new := from_above(claim, storage, course.clock)):
            self._proof_seconds = course.clock.elapsed - began
            if held is None or _rank(new) < _rank(held):
                self.bound, course.best = new, run
        course.run = course.best or run
        return obstacle

    def _finer(self, factor: float) -> _Resolution:
        """The run whose error should be smaller than the last by `factor`.

        Over a unit of time, pruning at the tolerance η loses about η/τ, and the time step loses δ/τ, with δ ~ τ³. So
        η/τ falls by `factor`, and τ is chosen to make δ = η, which is about the cheapest way to a given sum.
        """
        (tau, steps, tolerance), loss = self._rungs[-1][:2]
        planner = self.course.planner
        # The error from the horizon T falls as e^(−2T/t), where t is the slowest time constant.
        horizon = tau * steps + math.log(factor) / 2 * planner.time_constant
        if planner.system.time.discrete:
            shrink = 1.0
        elif planner.prune_L is not None:  # The tolerance L τ^r then follows τ alone.
            shrink = 1 / factor
        else:
            shrink = min(max(math.sqrt(tolerance / factor / loss), 1 / factor), 1.0) if loss > 0 else 1.0
        shorter = tau if shrink == 1 else float(down(shrink * tau, DIGITS))
        tighter = shorter / tau / factor if planner.prune_L is None else (shorter / tau) ** planner.prune_r
        return _Resolution(shorter, math.ceil(horizon / shorter), tighter * tolerance)

    def _run_work(self, factor: float) -> float:
        """The predicted work of that run."""
        plan, last, exponent = self._finer(factor), self._rungs[-1], STEP_EXPONENTS[0]
        for earlier in self._rungs[-2:-1]:
            if earlier.plan.tolerance > last.plan.tolerance > 0:
                growth = (last.work / last.plan.steps) / (earlier.work / earlier.plan.steps)
                measured = math.log(growth, earlier.plan.tolerance / last.plan.tolerance)
                exponent = min(max(measured, STEP_EXPONENTS[0]), STEP_EXPONENTS[1])
        tighter = last.plan.tolerance / plan.tolerance if plan.tolerance else 1.0
        return float(last.work * plan.steps / last.plan.steps * tighter**exponent)

    def _run_cost(self, factor: float) -> float:
        """The predicted seconds for that run and its proof, which grows more slowly."""
        growth = self._run_work(factor) / self._rungs[-1].work
        return self._rungs[-1].seconds * growth + self._proof_seconds * math.sqrt(growth)


def first_settings(planner: Planner, error: float = FIRST_ERROR) -> Settings:
    """The settings of the first rung: τ near the fastest time constant, a short horizon, and pruning to `error`."""
    coarsest = planner.by_time_scales(1.0)
    tau = planner.system.time.least_time or float(down(coarsest.tau, DIGITS))
    steps = max(math.ceil(FIRST_HORIZON * coarsest.steps), planner.system.n if planner.system.time.discrete else 1)
    return planner.with_tolerance(tau, steps, error * min(tau / planner.time_constant, 1.0) / 2)


def _usual_factor(is_cheap: Callable[[float], bool]) -> float:
    """The largest factor that `is_cheap`, for a rung that is not the last."""
    return max((f for f in FACTORS if f <= LARGEST_USUAL_FACTOR and is_cheap(f)), default=FACTORS[0])


def _rank(bound: ErrorBound) -> tuple[bool, float]:
    """Smaller is better. A purely relative bound beats any that has an absolute part."""
    gap = bound.claim.gap
    return (gap.absolute > 0, gap.relative) if gap else (True, math.inf)


def _time_step_loss(run: MaxPlusRun, system: System) -> float:
    """About what a step loses on average by not switching within it, relative to the size of V.

    Half a step in each of two modes exceeds the mean of their whole steps by a term of order τ², as in Lemma 4b of
    docs/theorems.md. A trajectory gains that at each switch, which comes about once in the fastest time constant.
    """
    if system.time.discrete or system.mode_count == 1:
        return 0.0
    system = system.only(np.arange(0, system.mode_count, math.ceil(system.mode_count / SAMPLED_MODES)))
    tau, count = run.settings.tau, system.mode_count
    require_seconds(step_work(system, count, "fast") / 4)  # The flows are under a quarter of a step's work.
    half = factored(flow_over(system, tau / 2))
    pairs = system.coordinates.from_user(candidates(candidates(run.matrices[:1], half, system), half, system))
    whole = pairs[:: count + 1]
    gains = pairs.reshape(count, count, system.n, system.n) - (whole[:, None] + whole) / 2
    size = np.abs(np.linalg.eigvalsh(whole)).max() or 1.0
    return float(np.linalg.eigvalsh(gains).max() / size * min(tau * system.coordinates.rate, 1.0))
