"""The best bounds on the value function so far. A bound moves only when the checker has accepted its proof.

The searches of `methods` offer their findings here. Each is combined with what is held into a certificate, which
replaces the old one if its gap is no wider and the checker accepts it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import cache

import numpy as np

from certify.bounds.enclose.gaps import prove_gap
from certify.bounds.enclose.methods import value_searches
from certify.bounds.enclose.named_states import at_points, gap_at
from certify.bounds.enclose.result import Milestone
from certify.bounds.search.checks import SAVING, gap_refusal, packed, points_refusal, refusal, unpacked
from certify.bounds.search.driver import Question
from certify.bounds.search.sample_points import leaders, samples_at
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import FEW_STATES, Attained, Enclosed, Finding, Findings, Paired, Search, Stage, Task
from certify.numerics.clock import Clock
from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.proof.rules.minimal import observable_part
from certify.runs.certificate import (
    EnclosureCertificate,
    GainCertificate,
    GrowthWitness,
    Payoffs,
    StorageFunction,
    UnboundedCertificate,
    Witness,
)
from certify.runs.checkpoints import State
from certify.runs.results import up

# Each move of a strategy gives up a margin, so that its rounded matrix lies under the exact flow. The margin is at
# least this fraction of the gap asked.
LEAST_MOVE_MARGIN = 1e-8
# Stiffness magnifies rounding. If the checker refuses a lower bound, that margin grows by these factors in turn.
WIDENINGS = (1.0, 3e1, 1e3, 1e5)
# The gap of the common quadratic is proved again for each new lower bound of up to this number of matrices.
MOST_COMPARED = 1000
# Whether V is finite is decided by searches on the gain, which aim at this gap.
GAIN_GAP = 1e-3


class _Offer(Enum):
    """What became of bounds that were offered."""

    TAKEN = auto()
    NO_BETTER = auto()
    REFUSED = auto()  # by the checker


class Bounds(Question[Finding]):
    """V at the problem's γ: at `points`, or else at every state. A proved `gain` of the same system is a start."""

    def __init__(
        self, problem: Problem, gap: float, seed: int, points: Array | None = None, gain: GainCertificate | None = None
    ) -> None:
        self.problem, self.requested_gap, self.seed, self.points, self.gain = problem, gap, seed, points, gain
        self.certificate = at_points(EnclosureCertificate(problem, Payoffs.zero(problem)), points)
        self.unbounded: UnboundedCertificate | None = None
        self.quadratic: Array | None = None
        self.quadratic_gap = math.inf
        self.history: list[Milestone] = []
        self.earlier_seconds = 0.0
        self.best, self._gains = Findings(), Findings()
        self._is_whole = not (gain and gain.minimal)  # whether the witnesses are about all the states
        self._widening = 0
        self._clock: Clock | None = None

    def searches(self, clock: Clock) -> Sequence[tuple[Search, float]]:
        whole, gamma = self.problem.exact, self.problem.gamma or 1.0
        if (points := self.points) is not None and whole.has_linear_terms:
            points = np.insert(points, self.problem.n, 1.0, axis=1)
        if self._clock is not clock:
            self._clock, self.task = clock, Task(whole, gamma, self.aim, self.seed, clock, self.best, points)
        task = self.task

        @cache
        def gain_task() -> Task:
            part = observable_part(whole.quadratic_part())
            self._is_whole = part.n == self.problem.n
            return Task(part, None, GAIN_GAP, self.seed, clock, self._gains, from_rest=False)

        return value_searches(task, gain_task, Payoffs.zero(self.problem), self.gain or GainCertificate(self.problem))

    def pass_on_aim(self) -> None:
        self.task.gap = self.aim

    def offer(self, finding: Finding) -> bool:
        match finding:
            case Attained(gain, witness):
                return self._offer_witness(gain, witness)
            case Enclosed(lower, storage, gap):
                claim = EnclosureCertificate(self.problem, lower, (storage,), gap)
                return self._take(at_points(claim, self.points)) is _Offer.TAKEN
            case Payoffs():
                return self._offer_bounds(finding, None) is _Offer.TAKEN
            case Paired():
                return self._offer_pair(finding)
            case Strategies():
                self.best.strategies = finding
                return self._offer_strategies(finding)
        if self.points is None and self.best.strategies is not None:
            return self._offer_strategies(self.best.strategies, finding)
        return self._offer_bounds(self.certificate.lower, finding) is _Offer.TAKEN

    def _offer_witness(self, gain: float, witness: Witness) -> bool:
        if gain > (self.task.gamma or 0.0):
            if isinstance(witness, GrowthWitness) and witness.start is not None and not self._is_whole:
                witness = replace(witness, observable=True)
            claim = UnboundedCertificate(self.problem, witness)
            self.unbounded = claim if refusal(claim) is None else None
            return self.unbounded is not None
        if gain > self._gains.lower_gain:  # It proves nothing here, but it guides the other searches.
            self._gains.lower_gain = self.best.lower_gain = gain
            self.best.cycle = getattr(witness, "cycle", None)
        return False

    def _offer_pair(self, pair: Paired) -> bool:
        """Take both bounds of a closure. Old strategies stay where they pay more, at a sample point or named state."""
        task, old, new = self.task, self.best.strategies, pair.strategies
        began = task.clock.elapsed
        if old is not None:
            samples = np.concatenate([samples_at(task.states), task.sample_points()])
            flows = new.moves.flows(task.system)
            (heads, theirs), (_, ours) = (leaders(each.matrices(flows), samples) for each in (old, new))
            new = new.joined(old.only(np.union1d(0, heads[theirs > ours * (1 + task.gap / 10)])))
        if not self._offer_strategies(new, pair.storage, new.heads[1 : len(pair.storage) + 1]):
            return False
        self.best.strategies = new
        self.best.stages.append(Stage(self.gap, len(pair.storage), pair.seconds + task.clock.elapsed - began))
        return True

    def _offer_strategies(
        self, strategies: Strategies, storage: StorageFunction | None = None, partners: Indices | None = None
    ) -> bool:
        """Take the payoffs of these strategies as the lower bound, with wider margins while the checker refuses."""
        task = self.task
        with suppress(BlowUp):
            if self.points is not None:
                strategies = strategies.leading(strategies.moves.flows(task.system), task.sample_points())
            least = max(task.guard, LEAST_MOVE_MARGIN * min(task.gap, 1.0))
            for widening in range(self._widening, len(WIDENINGS)):
                payoffs = strategies.payoffs(task.system, WIDENINGS[widening] * least)
                if (outcome := self._offer_bounds(payoffs, storage, partners)) is _Offer.TAKEN:
                    self._widening = widening
                # A wider margin helps only if the checker refuses the lower bound on its own.
                if outcome is not _Offer.REFUSED or not refusal(EnclosureCertificate(self.problem, payoffs)):
                    return outcome is _Offer.TAKEN
        return False

    def _offer_bounds(self, lower: Payoffs, storage: StorageFunction | None, partners: Indices | None = None) -> _Offer:
        """Take a lower bound with this storage function, or else with the old."""
        held, gap, new = self.certificate, None, (storage,) if storage else ()
        if self.points is not None:
            unseen = EnclosureCertificate(
                self.problem, Payoffs.zero(self.problem) if lower is held.lower else lower, new
            )
            return self._take(at_points(replace(held, lower=lower, upper=held.upper + new), self.points), unseen)
        upper = new or held.upper
        if upper and (gap := prove_gap(self.task, upper[0].matrices, lower.matrices, partners, self.gap)) is None:
            return _Offer.NO_BETTER
        return self._take(EnclosureCertificate(self.problem, lower, upper, gap))

    def _take(self, claim: EnclosureCertificate, unseen: EnclosureCertificate | None = None) -> _Offer:
        """Keep `claim` if it is better and is proved. `unseen`, if given, has the only parts of it that are new."""
        held = self.certificate
        gains = (
            ours[1] > old[1] or (ours[2] or math.inf) < (old[2] or math.inf)
            for ours, old in zip(claim.points, held.points, strict=True)
        )
        if gap_at(claim) > self.gap or (claim.points and not any(gains) and gap_at(claim) == self.gap):
            return _Offer.NO_BETTER
        if refusal(unseen or claim) or (unseen and points_refusal(claim)):
            return _Offer.REFUSED
        self.certificate, self.best.gap, self.best.lower = claim, gap_at(claim), claim.lower.matrices
        fresh = next((storage for storage in claim.upper if storage not in held.upper and not storage.tail), None)
        self.best.storage = fresh or self.best.storage
        if fresh and len(fresh) == len(claim.upper) == 1:
            self.quadratic, self.quadratic_gap = fresh.matrices[0], self.gap
        elif self.quadratic is not None:
            self._compare(self.quadratic, claim.lower)
        if self.gap < math.inf:
            count = sum(map(len, claim.upper))
            self.history.append(Milestone(self.earlier_seconds + self.task.clock.elapsed, self.gap, count))
        return _Offer.TAKEN

    def _compare(self, quadratic: Array, lower: Payoffs) -> None:
        """A better lower bound narrows the quadratic's gap too."""
        if self.points is not None:
            alone = EnclosureCertificate(self.problem, lower, (StorageFunction.quadratic(quadratic, 0),))
            if points_refusal(alone := at_points(alone, self.points)) is None:
                self.quadratic_gap = gap_at(alone)
        elif len(lower) <= MOST_COMPARED:
            gap = prove_gap(self.task, quadratic[None], lower.matrices, None, self.quadratic_gap)
            if gap and gap_refusal(self.problem, gap, quadratic[None], lower.matrices) is None:
                self.quadratic_gap = max(gap.relative, self.gap)

    @property
    def gap(self) -> float:
        return 0.0 if self.unbounded else gap_at(self.certificate)

    @property
    def summary(self) -> str:
        return f"gap {up(self.gap, 3)} proved" if self.gap < math.inf else "no gap proved yet"

    @property
    def reserve(self) -> float:
        return SAVING * (self.certificate.lower.matrices.size + sum(each.size for each in self.certificate.upper))

    @property
    def is_large(self) -> bool:
        return self.problem.n > FEW_STATES

    def state(self) -> State:
        state: State = {
            "certificate": packed(self.certificate),
            "quadratic": np.empty(0) if self.quadratic is None else self.quadratic,
            "quadratic_gap": np.array(self.quadratic_gap),
            "history": np.array(self.history).reshape(-1, 3),
            "stages": np.array(self.best.stages).reshape(-1, 3),
        }
        return state | (self.best.strategies.state() if self.best.strategies else {})

    def resume(self, state: State) -> None:
        problem, best = self.problem, self.best
        claim = EnclosureCertificate.from_dict(problem, unpacked(state["certificate"], problem, "enclosure"))
        if "parents" in state:
            pure, switching = np.eye(problem.mode_count)[problem.graph.label_modes], problem.switching
            best.strategies = Strategies.restored(state, pure, switching.time.steps_in(switching.least_run))
        if state["quadratic"].size:
            self.quadratic = state["quadratic"].astype(float).reshape(claim.lower.matrices.shape[1:])
        self.certificate, self.quadratic_gap = at_points(claim, self.points), float(state["quadratic_gap"])
        best.gap, best.storage = self.gap, next((each for each in claim.upper[::-1] if not each.tail), None)
        best.lower = claim.lower.matrices if claim.lower.matrices.any() else None
        self.history = [Milestone(seconds, gap, int(count)) for seconds, gap, count in state["history"].tolist()]
        best.stages = [Stage(gap, int(count), seconds) for gap, count, seconds in state["stages"].tolist()]
        numbers = (number for row in (*self.history, *best.stages) for number in row)
        if not all(0 <= number < math.inf for number in numbers) or not all(all(s[:2]) for s in best.stages):
            raise ValueError("its history makes no sense")
        self.earlier_seconds = self.history[-1].seconds if self.history else 0.0
