"""The two bounds on the value function. A bound moves only when the checker has accepted its proof."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from certify.checkpoints import State
from certify.enclosure.checkpoint import restored, state_of
from certify.enclosure.gaps import prove_gap
from certify.enclosure.methods import value_searches
from certify.enclosure.points import at_points, gap_at
from certify.enclosure.result import Milestone
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.proof.certificate import (
    EnclosureCertificate,
    GainCertificate,
    Gap,
    GrowthWitness,
    Payoffs,
    Proofs,
    StorageFunction,
    UnboundedCertificate,
)
from certify.proof.rules.minimal import observable_part
from certify.results import up
from certify.search.checks import SAVING, refusal
from certify.search.clock import Clock
from certify.search.driver import Question
from certify.search.exact import instance_of
from certify.search.probes import leaders, probes_at
from certify.search.strategies import BlowUp, Strategies
from certify.search.task import Attained, Enclosed, Findings, Paired, Search, Stage, Task
from certify.settings import BOUNDS


class Bounds(Question):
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
        self.best = Findings()
        self._gains = Findings(hints=self.best.hints)
        self._widening = 0

    def searches(self, clock: Clock) -> Sequence[tuple[Search, float]]:
        whole, gamma = instance_of(self.problem), self.problem.gamma or 1.0
        if (points := self.points) is not None and whole.has_linear_terms:
            points = np.insert(points, self.problem.n, 1.0, axis=1)
        self.task = Task(whole, gamma, self.requested_gap, self.seed, clock, self.best, points)

        @cache
        def gain_task() -> Task:
            part = observable_part(whole.quadratic_part())
            self._is_whole = part.n == self.problem.n
            return Task(part, None, BOUNDS.gain_gap, self.seed, clock, self._gains, from_rest=False)

        self._is_whole = not (self.gain and self.gain.minimal)
        return [(self._known_witness(), 1.0), *value_searches(self.task, gain_task, self._known_storage())]

    def _known_witness(self) -> Search:
        """What needs no search: V = 0 without a cost, and V = ∞ under a known lower end of the gain."""
        if not self.task.given.D.any():
            zero, first = Payoffs.zero(self.problem), np.zeros(1, dtype=np.int64)
            storage = StorageFunction.quadratic(zero.matrices[0], self.problem.mode_count)
            if self.problem.dt:
                own = np.zeros((self.problem.mode_count, 1), dtype=np.int64)
                storage = StorageFunction(zero.matrices, Proofs.from_rows(own, np.ones(own.shape)), "covers")
            gap = Gap(0.0, 0.0, [(first, Proofs.from_rows(first[None], np.ones((1, 1))))])
            yield Enclosed(zero, storage, gap)
        if self.gain and self.gain.witness:
            yield Attained(self.gain.lower, self.gain.witness)
        return None

    def _known_storage(self) -> Search:
        if self.gain and self.gain.storage:
            yield self.gain.storage
        return None

    def offer(self, finding: Any) -> bool:
        match finding:
            case Attained():
                return self._offer_witness(finding)
            case StorageFunction(gain=float(gain)):
                self._gains.storage, self._gains.upper_gain = finding, gain
                fits = gain <= (self.task.gamma or 0.0) and finding.matrices.shape[-1] == self.task.instance.n
                return self._offer_bounds(self.best.strategies, replace(finding, gain=None)) if fits else True
            case StorageFunction():
                return self._offer_bounds(self.best.strategies, finding)
            case Strategies():
                self.best.strategies = finding
                return self._offer_bounds(finding, None)
            case Paired():
                return self._offer_pair(finding)
            case Payoffs():
                return self._offer_payoffs(finding, None, None) is None
            case Enclosed(lower, storage, gap):
                finding = EnclosureCertificate(self.problem, lower, (storage,), gap)
        return self._take_if_valid(finding) is None

    def _offer_witness(self, attained: Attained) -> bool:
        gain, witness = attained
        if gain > (self.task.gamma or 0.0):
            hidden = isinstance(witness, GrowthWitness) and witness.start is not None and not self._is_whole
            claim = UnboundedCertificate(self.problem, replace(witness, observable=True) if hidden else witness)  # type: ignore[call-arg]
            self.unbounded = claim if refusal(claim) is None else None
            return self.unbounded is not None
        if gain > self._gains.lower_gain:  # It proves nothing here, but it guides the other searches.
            self._gains.lower_gain = self.best.lower_gain = gain
            self.best.cycle = getattr(witness, "cycle", None)
        return False

    def _offer_pair(self, pair: Paired) -> bool:
        """Old strategies stay where they beat those of the closure, at the probes or at the states of interest."""
        task, old, new = self.task, self.best.strategies, pair.strategies
        began = task.clock.elapsed
        if old is not None:
            probes = np.concatenate([probes_at(task.states), task.probes()])
            flows = max(old.moves, new.moves, key=len).flows(task.system)
            (heads, theirs), (_, ours) = (leaders(each.matrices(flows), probes) for each in (old, new))
            new = new.joined(old.only(np.union1d(0, heads[theirs > ours * (1 + self.requested_gap / 10)])))
        if not self._offer_bounds(new, pair.storage, paired=True):
            return False
        self.best.strategies = new
        self.best.stages.append(Stage(self.gap, len(pair.storage), pair.seconds + task.clock.elapsed - began))
        return True

    def _offer_bounds(
        self, strategies: Strategies | None, storage: StorageFunction | None, paired: bool = False
    ) -> bool:
        task = self.task
        if strategies is None or (self.points is not None and storage and not paired):
            return self._offer_payoffs(self.certificate.lower, storage, None) is None
        partners = strategies.heads[1 : len(storage) + 1] if paired and storage else None
        try:
            if self.points is not None:
                matrices = strategies.matrices(strategies.moves.flows(task.system))
                strategies = strategies.only(np.union1d(0, leaders(matrices, task.probes())[0]))
            for widening in range(self._widening, len(BOUNDS.widenings)):
                margin = BOUNDS.widenings[widening] * max(task.guard, BOUNDS.link_share * min(self.requested_gap, 1.0))
                reason = self._offer_payoffs(strategies.payoffs(task.system, margin), storage, partners)
                if reason is None or not reason.startswith("lower"):
                    self._widening = widening if reason is None else self._widening
                    return reason is None
        except BlowUp as blow_up:
            self.best.hints.append(blow_up.times)
        return False

    def _offer_payoffs(self, lower: Payoffs, storage: StorageFunction | None, partners: Any) -> str | None:
        """Take a lower bound with this storage function, or else with the old. Otherwise say why not."""
        held, gap = self.certificate, None
        if self.points is not None:
            claim = at_points(
                replace(held, lower=lower, upper=(*held.upper, storage) if storage else held.upper), self.points
            )
            new = EnclosureCertificate(
                self.problem,
                Payoffs.zero(self.problem) if lower is held.lower else lower,
                (storage,) if storage else (),
            )
            return self._take_if_valid(claim, new)
        upper = (storage,) if storage else held.upper
        if upper and (gap := prove_gap(self.task, upper[0].matrices, lower.matrices, partners, self.gap)) is None:
            return "no smaller gap"
        return self._take_if_valid(EnclosureCertificate(self.problem, lower, upper, gap))

    def _take_if_valid(self, claim: EnclosureCertificate, new: EnclosureCertificate | None = None) -> str | None:
        """`new` has the parts of `claim` that the checker has not yet seen, if there are others."""
        held, claim = self.certificate, claim if new else at_points(claim, self.points)
        gains = (
            ours[1] > old[1] or (ours[2] or math.inf) < (old[2] or math.inf)
            for ours, old in zip(claim.points, held.points, strict=True)
        )
        if gap_at(claim) > self.gap or (claim.points and not any(gains) and gap_at(claim) == self.gap):
            return "no better"
        if reason := refusal(new or claim):
            return reason
        self.certificate, self.best.gap = claim, gap_at(claim)
        if claim.upper:
            fresh = [storage for storage in claim.upper if storage not in held.upper]
            self.best.storage = fresh[0] if fresh else self.best.storage
            self._compare_quadratic(fresh)
        if self.gap < math.inf:
            count = sum(map(len, claim.upper))
            self.history.append(Milestone(self.earlier_seconds + self.task.clock.elapsed, self.gap, count))
        return None

    def _compare_quadratic(self, fresh: list[StorageFunction]) -> None:
        """A better lower bound narrows the quadratic's gap too."""
        lower = self.certificate.lower
        if fresh and len(fresh[0]) == 1 and len(self.certificate.upper) == 1:
            self.quadratic, self.quadratic_gap = fresh[0].matrices[0], self.gap
        elif self.quadratic is not None and self.points is not None:
            alone = EnclosureCertificate(self.problem, lower, (StorageFunction.quadratic(self.quadratic, 0),))
            self.quadratic_gap = gap_at(at_points(alone, self.points))
        elif self.quadratic is not None and len(lower) <= BOUNDS.compared:
            gap = prove_gap(self.task, self.quadratic[None], lower.matrices, None, self.quadratic_gap)
            self.quadratic_gap = max(gap.relative, self.gap) if gap else self.quadratic_gap

    @property
    def gap(self) -> float:
        return 0.0 if self.unbounded else gap_at(self.certificate)

    @property
    def summary(self) -> str:
        return f"gap {up(self.gap, 3)} proved" if self.gap < math.inf else "no gap proved yet"

    @property
    def reserve(self) -> float:
        return SAVING * (self.certificate.lower.matrices.size + sum(each.size for each in self.certificate.upper))

    def state(self) -> State:
        return state_of(self)

    def resume(self, state: State) -> None:
        restored(self, state)
