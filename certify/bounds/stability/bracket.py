"""The question that `stability` puts to the driver, and the best answer that the checker has accepted."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certify.bounds.search.checks import SAVING, refusal
from certify.bounds.search.driver import LADDER, Question
from certify.bounds.search.growth import GrowthFinding, GrowthSearch, GrowthTask, free_system
from certify.bounds.search.task import FEW_STATES
from certify.bounds.stability.cones import cones
from certify.bounds.stability.methods import growth_searches
from certify.numerics.clock import Clock
from certify.problem.model import Problem
from certify.problem.rounding import channels_of, system_of
from certify.problem.system import Coordinates
from certify.proof.arithmetic.prover import Prover
from certify.proof.deadline import OutOfTime
from certify.proof.reader.fields import Field, Invalid
from certify.proof.rules.growth_rates import cycle_rate, is_nilpotent
from certify.proof.rules.ramps import ramp_rates
from certify.runs.certificate import Signal, StorageFunction
from certify.runs.growth_certificates import Attainment, GrowthCertificate, LyapunovFunction, Polynomials
from certify.runs.requirement import decide
from certify.runs.results import down, up

# A cycle's map is raised to a multiple of this, at which the usual roots of unity do not cancel in its trace.
MULTIPLE = 840
# The enclosure of a parameter's motion may cost about this fraction of the gap.
LOSS = 1e-3
# A rate is claimed this much under what was computed, in case another version of python-flint computes less.
SHAVED = 1e-15
# Without a dwell time, a cycle of up to this many steps lists each one, as every version of the certificate can.
LISTED_STEPS = 500
# Along ramps the checker tries the powers of two up to this.
MOTION_POWER = 2**48
# It encloses ramps in doubles, whose rounding differs between machines. So their rate is shaved by this much.
MOTION_SHAVED = 1e-9


class GrowthBracket(Question[GrowthFinding]):
    """The two ends of the joint spectral radius, the Lyapunov exponent or the least dwell time."""

    def __init__(
        self, problem: Problem, least_dwell: bool, gap: float, seed: int, at_most: float | None = None
    ) -> None:
        instance = problem.exact.quadratic_part().with_gamma(math.inf)
        self.instance = instance.unconstrained() if least_dwell else instance
        self.requested_gap, self.proof = gap, GrowthCertificate(problem, least_dwell)
        A = system_of(instance, channels_of(instance)).A
        system = free_system(A, problem.switching.arbitrary() if least_dwell else problem.switching)
        self.task = GrowthTask(system, least_dwell, LADDER[0], seed, self._level(self.proof.least))
        self.at_most, time = at_most, problem.switching.time
        self._step = time.tick if least_dwell and time.discrete else None
        self.task.at_most = at_most if at_most is None or self._step is None else at_most / self._step

    def searches(self, clock: Clock) -> Sequence[tuple[GrowthSearch, float]]:
        system = self.task.system
        lasting = system.A[system.graph.lasting_modes]
        # The exact test is slow for a large system, and the square of a nilpotent mode has the trace 0.
        seems_zero = not (self.task.is_large and (lasting * lasting.mT).sum(axis=(1, 2)).any())
        with suppress(OutOfTime):
            may_be_zero = system.time.discrete and not self.task.least_dwell and self.proof.upper is None
            if may_be_zero and seems_zero and is_nilpotent(self.instance):
                self._take(replace(self.proof, upper=LyapunovFunction(0.0)))
        return growth_searches(self.task, clock)

    def offer(self, finding: GrowthFinding) -> bool:
        if isinstance(finding, Signal):
            return self._offer_cycle(finding) if finding.values is None else self._offer_motion(finding)
        level, function, coordinates = finding
        time = self.task.system.time
        slowest = min(time.rate(self.task.decay), math.nextafter(time.rest, -1.0))
        rate, dwell = (slowest, level * time.tick) if self.task.least_dwell else (level, None)
        # A function that does not survive rounding to the user's coordinates is stated in those that it was found in.
        same = np.eye(len(coordinates.T))
        forms = [(coordinates, None), (Coordinates(same, same, coordinates.rate), coordinates.T_inverse)]
        claims = (
            replace(self.proof, upper=LyapunovFunction(rate, dwell, function.to_user(way), basis))
            for way, basis in forms[isinstance(function, Polynomials) : 1 if self.task.is_large else 2]
        )
        return level < self.task.upper and any(map(self._take, claims))

    @property
    def gap(self) -> float:
        task = self.task
        if task.lower >= task.upper:
            return 0.0
        return (task.upper - task.lower) / task.scale if task.scale and task.upper - task.lower < math.inf else math.inf

    def meets(self, gap: float) -> bool:
        """A verdict, or the rate of decay of a system that is sampled fast, may need a narrower bracket."""
        task = self.task
        return self.gap == 0 or (self.gap < math.inf and task.upper - task.lower <= task.width_for(gap))

    @property
    def requirement(self) -> str | None:
        return None if self.at_most is None else decide(self.at_most, self.proof.least, self.proof.most, self._step)

    def pass_on_aim(self) -> None:
        self.task.gap = self.aim

    @property
    def summary(self) -> str:
        return f"between {down(self.proof.least)} and {up(self.proof.most)}"

    @property
    def reserve(self) -> float:
        function = self.proof.upper and self.proof.upper.function
        return SAVING * function.size if isinstance(function, StorageFunction) else 0.0

    @property
    def is_large(self) -> bool:
        return self.task.system.n > FEW_STATES

    def _level(self, end: float) -> float:
        """An end of the bracket as the searches have it: a dwell time in steps if time is discrete."""
        time = self.proof.problem.switching.time
        return float(time.whole(np.array(end / time.tick))) if self.proof.least_dwell else end

    def _offer_cycle(self, found: Signal) -> bool:
        task = self.task
        if found.counts is not None and task.system.graph.single_steps and not task.least_dwell:
            found = Signal(found.modes.repeat(found.counts)) if found.counts.sum() <= LISTED_STEPS else found
        cycle = found if found.durations is None else Signal(found.modes, found.durations / task.pace)
        by_cone = self.is_large and not task.system.switching.parameter
        for rate, proof in cones(task, found) if by_cone else [self._rate_of(cycle)]:
            level = rate if by_cone else rate - SHAVED * abs(rate)
            if task.least_dwell:
                if rate <= task.border and not by_cone:
                    return False
                shortest = float(cycle.lengths.min()) + task.grain
                level = shortest * task.system.time.tick if len(cycle) > 1 else math.inf
            if level > self.proof.least and self._take(replace(self.proof, lower=Attainment(level, cycle, proof))):
                task.cycle = found
                return True
        return False

    def _offer_motion(self, found: Signal) -> bool:
        """A periodic motion of the parameter, at the rate from the first enclosure that is narrow enough."""
        motion, level = replace(found, durations=found.lengths / self.task.pace), -math.inf
        with suppress(Invalid):
            cycle = Field(motion.to_dict() | {"power": MOTION_POWER})
            for level, guess in ramp_rates(Prover(exact=False), self.instance, cycle):
                if guess <= self.proof.least or guess - level <= LOSS * self.task.gap * abs(guess):
                    break
        level -= MOTION_SHAVED * abs(level)
        attained = Attainment(level, motion, MOTION_POWER)
        return level > self.proof.least and self._take(replace(self.proof, lower=attained))

    def _rate_of(self, cycle: Signal) -> tuple[float, int]:
        """The rate that the checker computes for a cycle, and a power at which its trace does not vanish."""
        n, most = self.instance.n, 2**53 // (2 * MULTIPLE * self.instance.n)
        for factor in range(1, n + 1):
            power = factor * MULTIPLE << most.bit_length() - 1
            with suppress(Invalid):
                rate = cycle_rate(self.instance, Field({**cycle.to_dict(), "power": power}))
                if rate > self.task.system.time.rate(-math.inf):
                    return rate, power
        return -math.inf, 1

    def _take(self, claim: GrowthCertificate) -> bool:
        """Check the end that is new."""
        alone = replace(claim, upper=None) if claim.upper is self.proof.upper else replace(claim, lower=None)
        if refusal(alone) is not None:
            return False
        self.proof = claim
        self.task.lower, self.task.upper = self._level(claim.least), self._level(claim.most)
        return True
