"""The two ends of the bracket on a gain. An end moves only when the checker has accepted its proof."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certify.bounds.gain.methods import gain_searches
from certify.bounds.search.checks import SAVING, packed, refusal, unpacked
from certify.bounds.search.driver import Question
from certify.bounds.search.task import FEW_STATES, Attained, Finding, Findings, Search, Task
from certify.numerics.clock import Clock
from certify.numerics.riccati.response import is_stable_and_responds
from certify.problem.model import Problem
from certify.problem.system import System
from certify.proof.rules.minimal import minimal_part
from certify.runs.certificate import FeedthroughWitness, GainCertificate, StorageFunction, Witness
from certify.runs.checkpoints import State
from certify.runs.requirement import decide
from certify.runs.results import down, relative_gap, up

# A witness is claimed at these fractions under its estimated gain, in turn, until the checker agrees.
ESTIMATE_ERRORS = (1e-7, 1e-5, 1e-3, 0.1, 0.999)
# The norm of a feedthrough is claimed with these relative errors, in turn, until the checker agrees.
ROUNDINGS = (0.0, 1e-15, 1e-13, 1e-10)
# A finding must move its end by this fraction to be worth checking.
LEAST_PROGRESS = 1e-6
# The searches aim at this fraction of the gap that would meet a requirement, since some overshoot a little.
REQUIREMENT_SHARE = 0.9
# They aim at no wider gap than this.
WIDEST_AIM = 0.5


class Bracket(Question[Finding]):
    """The L2 gain. The searches work on the reachable and observable part."""

    def __init__(self, problem: Problem, gap: float, seed: int, at_most: float | None = None) -> None:
        self.certificate, self.requested_gap, self.seed = GainCertificate(problem), gap, seed
        self.best, self.at_most = Findings(), at_most
        self._clock: Clock | None = None
        self._task: Task | None = None
        self.quadratic_bound: float | None = None
        self.history: list[tuple[float, float, float | None]] = []

    def searches(self, clock: Clock) -> Sequence[tuple[Search, float]]:
        if self._task and self._clock is clock:
            return gain_searches(self._task)
        self._clock, whole = clock, self.certificate.problem.exact
        task = Task(whole, None, self.aim, self.seed, clock, self.best)
        # Stable modes have proofs with their hidden states, and removing those would double the time of each check.
        part = whole if task.is_large and _is_plainly_stable(task.given) else minimal_part(whole)
        self.certificate = replace(self.certificate, minimal=part.n < whole.n)
        if part.n == 0:
            self._take_feedthrough(task)
            return []
        self._task = task if part is whole else replace(task, instance=part)
        return gain_searches(self._task)

    @property
    def requirement(self) -> str | None:
        return None if self.at_most is None else decide(self.at_most, self.certificate.lower, self.certificate.upper)

    @property
    def aim(self) -> float:
        """With a requirement, no less than the gap that would meet it."""
        lower = self.certificate.lower
        enough = self.at_most / lower - 1 if self.at_most and lower else 0.0
        return max(super().aim, min(REQUIREMENT_SHARE * enough, WIDEST_AIM))

    def pass_on_aim(self) -> None:
        if self._task:
            self._task.gap = self.aim

    def _take_feedthrough(self, task: Task) -> None:
        """No input reaches the output through a state, so the gain is the largest norm of a feedthrough."""
        system = task.given
        if system.M is not None and system.direct_gain:
            modes = system.graph.used_modes
            squares, directions = np.linalg.eigh(system.M[modes])
            best = int(squares[:, -1].argmax())
            disturbance = task.channels[modes[best]] @ directions[best, :, -1]
            self._offer_lower(system.direct_gain, FeedthroughWitness(int(modes[best]), disturbance), ROUNDINGS)
        for error in ROUNDINGS:
            if refusal(claim := replace(self.certificate, upper=system.direct_gain * (1 + error))) is None:
                self.best.frozen_gain, self.quadratic_bound = system.direct_gain, claim.upper
                self._take(claim)
                return

    def offer(self, finding: Finding) -> bool:
        if isinstance(finding, Attained):
            return self._offer_lower(*finding)
        return isinstance(finding, StorageFunction) and self._offer_upper(finding)

    def _offer_lower(self, estimate: float, witness: Witness, errors: Sequence[float] = ESTIMATE_ERRORS) -> bool:
        held = self.certificate
        for gain in dict.fromkeys(float(estimate) * (1 - error) for error in errors):
            claim = GainCertificate(held.problem, held.minimal, gain, witness)
            if gain > held.lower * (1 + LEAST_PROGRESS) and refusal(claim) is None:
                self.best.cycle = getattr(witness, "cycle", None)
                return self._take(replace(held, lower=gain, witness=witness))
        return False

    def _offer_upper(self, storage: StorageFunction) -> bool:
        held, gain = self.certificate, float(storage.gain or math.inf)
        if not gain < held.upper or refusal(GainCertificate(held.problem, held.minimal, upper=gain, storage=storage)):
            return False
        if len(storage) == (1 if storage.nodes is None else storage.nodes.max() + 1):
            self.quadratic_bound = gain
        return self._take(replace(held, upper=gain, storage=storage))

    def _take(self, certificate: GainCertificate) -> bool:
        self.certificate, best = certificate, self.best
        best.lower_gain, best.upper_gain = certificate.lower, certificate.upper
        best.gap = self.gap
        # The searches know only the user's states.
        if certificate.storage is None or certificate.storage.basis is None:
            best.storage = certificate.storage
        seconds = self._clock.elapsed if self._clock else 0.0
        self.history.append((seconds, certificate.lower, certificate.upper if certificate.upper < math.inf else None))
        return True

    @property
    def gap(self) -> float:
        lower, upper = self.certificate.lower, self.certificate.upper
        return 0.0 if lower == math.inf else relative_gap(lower, upper)

    @property
    def summary(self) -> str:
        lower, upper = self.certificate.lower, self.certificate.upper
        return f"{down(lower)} ≤ gain ≤ {up(upper) if upper < math.inf else '∞'}"

    @property
    def reserve(self) -> float:
        return SAVING * self.certificate.storage.size if self.certificate.storage else 0.0

    @property
    def is_large(self) -> bool:
        return self.certificate.problem.n > FEW_STATES and self.certificate.problem.mode_count > 1

    def state(self) -> State:
        return {"certificate": packed(self.certificate)}

    def resume(self, state: State) -> None:
        problem = self.certificate.problem
        self._take(GainCertificate.from_dict(problem, unpacked(state["certificate"], problem, "gain")))


def _is_plainly_stable(system: System) -> bool:
    """Whether the least stable of the modes that may go on for ever, if there is one, is stable and responds."""
    lasting = np.array(system.graph.lasting_modes)
    return not len(lasting) or is_stable_and_responds(system.only(lasting[system.growth_rates[lasting].argmax(), None]))
