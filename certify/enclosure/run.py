"""The course of one `enclose`: a lower bound, the single quadratic, then stages with ever smaller gaps."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from certify.enclosure.certifying import certified
from certify.enclosure.clock import Clock, OutOfTime
from certify.enclosure.gaps import prove_gap
from certify.enclosure.record import Record
from certify.enclosure.schedule import PACE, PLANE_PACE, SAFETY, Pace, Plan, Stage
from certify.enclosure.setting import Setting
from certify.enclosure.slack import slack_shape
from certify.enclosure.stage import most_matrices, run_stage
from certify.enclosure.strategies import BlowUp, Strategies
from certify.enclosure.upper import Stalled, Upper
from certify.enclosure.warming import leaders
from certify.lmi.quadratic import least_quadratic
from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.proof.format import certificate
from certify.results import OnProgress, Progress, up

OUT_OF_TIME = "Raise the time limit."
OUT_OF_MEMORY = "A smaller gap needs more matrices than fit in memory."
ROUNDING = "Rounding errors stop the search on this problem."
CRITICAL = "The problem is at the edge of boundedness or beyond: γ is near the gain, or some motion does not decay."
SKEWED = "The axes of the state are nearly parallel, and rounding stops the search. Choose better coordinates."

# The first lower bound settles to this part of the gap asked, in rounds of this many sweeps, and in at most
# this part of the time.
SETTLED, SWEEPS, LOWER_TIME = 1e-2, 40, 0.4
# It is made for a smaller gap than this only if the single quadratic comes that close.
USUAL_GAP = 1e-3
# It tries no mixtures in this many first sweeps. If they then bring nothing, the run does without them.
PURE_SWEEPS = 20
# The parts of the time left that the LMI may take, and a search for a witness.
QUADRATIC_TIME, WITNESS_TIME = 0.5, 0.5
# The quadratic is compared again with each new lower bound of up to this many matrices.
COMPARED = 1000
# While an easier aim remains, a stage that is far behind is given up after this part of its time.
PATIENCE = 0.3
# A run ends after this many blow-ups, or this many stalls in a row. With no upper bound yet, so many blow-ups
# start a search for a witness. After each, the aim shrinks by this factor.
MOST_BLOW_UPS, MOST_STALLS, SUSPICIOUS, RETREAT = 24, 3, 6, 1.6


@dataclass(eq=False)
class Run:
    """Whatever it proves goes into `record` at once, so it may be interrupted at any point."""

    problem: Problem
    wanted: float
    seed: int
    clock: Clock
    record: Record
    progress: OnProgress | None
    setting: Setting = field(init=False)
    strategies: Strategies = field(init=False, default_factory=Strategies)

    def go(self) -> str | None:
        """Work until the gap is reached or V is shown to be infinite. Otherwise say what stood in the way."""
        obstacle = self._work()
        return SKEWED if obstacle in (ROUNDING, CRITICAL) and self.setting.is_skewed else obstacle

    @property
    def _pace(self) -> Pace:
        return PLANE_PACE if self.setting.is_planar else PACE

    def _work(self) -> str | None:
        self._say("starting")
        self.setting = Setting.of(self.problem.system(), self.seed)
        try:
            if self.record.strategies is None:
                self._find_lower_bound(max(self.wanted, USUAL_GAP))
                self._try_quadratic()
                if self.wanted < self.record.gap < USUAL_GAP:
                    self._find_lower_bound(self.wanted)
                    self._try_quadratic()
            else:
                self.setting, self.strategies = self.record.resumed_in(self.setting)
            return self._narrow()
        except BlowUp as blow_up:
            return None if self._is_unbounded(blow_up.moves) else CRITICAL
        except OutOfTime:
            return OUT_OF_TIME
        except MemoryError:
            return OUT_OF_MEMORY

    def _find_lower_bound(self, gap: float) -> None:
        """Value iteration on the problem itself. If it does not settle soon, look for a reason."""
        clock, tolerance = self.clock.share(LOWER_TIME), SETTLED * min(gap, SETTLED)
        self._say("looking for good strategies")
        pure = self.setting.unmixed()
        self.strategies, _ = pure.warmed(self.strategies, pure.flows, tolerance, PURE_SWEEPS, clock)
        for attempt in itertools.count():
            self.strategies, settled = self.setting.warmed(
                self.strategies, self.setting.flows, tolerance, SWEEPS, clock
            )
            if (
                not settled
                and attempt == 0
                and self._is_unbounded(self.strategies.played_from(self.strategies.tips[-1]))
            ):
                return
            self.setting = self.setting.fitted_to(self.strategies)
            if settled or clock.left <= 0:
                break
        if self.strategies.moves.max() < len(pure.flows.moves.F):
            self.setting = self.setting.unmixed()
        with suppress(Stalled):
            self._offer(self.strategies, None, self.wanted)

    def _try_quadratic(self) -> None:
        if self.record.unbounded:
            return
        self._say("solving the usual LMI")
        setting, lower = self.setting, self.setting.payoffs(self.strategies)
        lower = lower[np.unique(leaders(lower, setting.probes)[0])] + setting.offset
        deadline = self.clock.share(QUADRATIC_TIME).deadline
        # The tighter answer may leave too little margin for the user's coordinates.
        for tolerance in min(self.wanted / 10, 1e-5), 1e-3:
            found = least_quadratic(setting.system, lower, deadline, tolerance)
            if found is None:
                return
            with suppress(Stalled):
                upper = Upper.single(found[0], setting.system.mode_count)
                self._offer(self.strategies, upper, self.wanted, quadratic=setting.scaling.to_user(found[0]))
                return

    def _narrow(self) -> str | None:
        record, blow_ups, stalls = self.record, 0, 0
        if record.unbounded or record.gap <= self.wanted:
            return None
        shape = slack_shape(self.setting, self.strategies, self.clock)
        plan = Plan(self.wanted, most_matrices(self.setting), self._pace)
        aim = plan.next_aim(record.stages, record.gap, self.clock.left)
        while aim is not None:
            try:
                gap = self._stage(shape, aim / plan.overshoot, 1.0 if blow_ups or plan.too_much else PATIENCE)
            except BlowUp as blow_up:
                blow_ups += 1
                if blow_ups == MOST_BLOW_UPS:
                    raise
                if blow_ups == SUSPICIOUS and math.isinf(record.gap) and self._is_unbounded(blow_up.moves):
                    return None
                aim /= RETREAT
                continue
            except (OutOfTime, MemoryError) as error:
                self.clock.require_time()
                aim = plan.after_too_much(aim, record.gap, memory=isinstance(error, MemoryError))
                continue
            except Stalled:
                gap = math.inf
            if record.gap <= self.wanted:
                return None
            stalls = stalls + 1 if gap > record.gap or math.isinf(gap) else 0
            if stalls == MOST_STALLS:
                return ROUNDING
            plan.learn(aim, gap)
            aim = aim * SAFETY if stalls else plan.next_aim(record.stages, record.gap, self.clock.left)
        return OUT_OF_MEMORY if plan.short_of_memory else OUT_OF_TIME

    def _stage(self, shape: Array, aim: float, patience: float) -> float:
        """Run one stage and return the gap that it proved."""
        began: list[float] = []

        def progress(count: int) -> None:
            if not began:
                began.append(self.clock.elapsed)
            self._say(f"{count:,} matrices toward {aim:.2g}")

        clock = self.clock.share(self._pace.time_share)
        strategies, upper = run_stage(self.setting, self.strategies, shape, aim, clock, progress, patience)
        self._say(f"checking {len(upper.matrices):,} matrices")
        gap = self._offer(strategies, upper, aim)
        self.strategies = strategies
        if gap <= self.record.gap:
            self.record.stages.append(Stage(gap, len(upper.matrices), self.clock.elapsed - began[0]))
            self._compare_quadratic()
        self.record.keep(self.setting, strategies)
        return gap

    def _offer(self, strategies: Strategies, upper: Upper | None, aim: float, quadratic: Array | None = None) -> float:
        claim = certified(
            self.problem, self.setting, strategies, upper, twinned=quadratic is None, aim=aim, clock=self.clock
        )
        gap = self.record.offer(claim, self.clock.elapsed, quadratic)
        if quadratic is not None or upper is None:
            self.record.keep(self.setting, strategies)
        return gap

    def _compare_quadratic(self) -> None:
        """A better lower bound narrows the quadratic's gap too."""
        record, setting = self.record, self.setting
        if record.quadratic is not None and len(self.strategies.tips) <= COMPARED:
            with suppress(Stalled):
                Q = setting.scaling.from_user(record.quadratic[None])
                gap = prove_gap(setting, Q, setting.payoffs(self.strategies), None, self.clock)[0]
                record.quadratic_gap = max(min(record.quadratic_gap, gap), record.gap)

    def _is_unbounded(self, played: Indices) -> bool:
        from certify.cycles.search import find_unbounded  # Few runs need it, and scipy.optimize is slow to import.

        self._say("looking for a switching cycle that makes V infinite")
        hints = [self.setting.moves.times(played)]
        witness = find_unbounded(self.problem, self.clock.share(WITNESS_TIME).deadline, hints, self.seed)
        if witness is not None:
            self.record.offer(certificate("unbounded", self.problem, witness=witness), self.clock.elapsed)
        return witness is not None

    def _say(self, activity: str) -> None:
        if self.progress is not None:
            gap, history = self.record.gap, self.record.history
            proved = f"gap {up(gap, 3)} proved" if math.isfinite(gap) else "no gap proved yet"
            first = history[0].gap if history else self.wanted
            fraction = min(math.log(first / gap) / math.log(first / self.wanted), 1.0) if first > self.wanted else None
            self.progress(Progress(f"{proved}; {activity}", fraction))
