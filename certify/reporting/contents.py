"""The results that go into a report, and what they prove together."""

import math
from dataclasses import dataclass, field
from typing import Any

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.stability.result import Stability
from certify.maxplus.check.budget import RunPlan
from certify.maxplus.check.constants import Constants
from certify.maxplus.solve.result import Solution
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.reporting.saved_results import Rechecked
from certify.runs.maxplus_certificates import ConstantSet
from certify.runs.results import Status

# A result that is about a problem.
Part = Enclosure | Gain | Solution | Stability | Constants
PARTS = ("enclosure", "gain", "solution", "constants", "stability")


@dataclass(frozen=True)
class Options:
    """As the caller gave them. None leaves the choice to the report. `run` has the keywords for `solve`."""

    gap: float | None = None
    time_limit: float | None = None
    gain: bool = False
    seed: int = 0
    at: Array | None = None
    solver: str | None = None
    run: dict[str, Any] = field(default_factory=dict)
    at_most: float | None = None


@dataclass(eq=False)
class Contents:
    """What is known of a problem. `given` is the caller's own result, and `notes` say what is left out.

    If that result was read from a certificate, `saved` has what the checker found.
    """

    problem: Problem
    options: Options = field(default_factory=Options)
    given: Part | None = None
    saved: Rechecked | None = None
    enclosure: Enclosure | None = None
    gain: Gain | None = None
    solution: Solution | None = None
    stability: Stability | None = None
    constants: Constants | None = None
    iterates: dict[int, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    seconds: float = 0.0

    def add(self, result: Part) -> None:
        constants = result.constants if isinstance(result, Solution) else result
        if isinstance(constants, Constants):  # A search under a time limit may have got less far than an earlier one.
            self.constants = max(constants, self.constants or constants, key=lambda c: (len(c.sets()), len(c.clauses)))
        if not isinstance(result, Constants):
            setattr(self, type(result).__name__.lower(), result)

    def parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARTS}

    @property
    def lead(self) -> Any:
        """The result that the report is mainly about."""
        return self.given or self.enclosure or self.gain or self.stability or self.solution

    @property
    def required(self) -> Gain | Stability | None:
        """The result on which there is a requirement. That then decides the status."""
        return next((each for each in (self.stability, self.gain) if each and each.requirement), None)

    @property
    def run(self) -> Solution | RunPlan | None:
        """The run of the max-plus iteration that was made, or else planned."""
        return self.solution or (self.constants.plan if self.constants else None)

    @property
    def constant_set(self) -> ConstantSet | None:
        """The constants with which the theorems are stated: those of the run, or else those with the best rate."""
        if self.run and self.run.budget:
            return self.run.budget.constants
        return max(self.constants.sets() if self.constants else (), key=lambda found: found.alpha, default=None)

    @property
    def is_error_report(self) -> bool:
        """Whether the page is first of all about the iteration and its theorems."""
        if self.given:
            return isinstance(self.given, Solution | Constants)
        return bool(self.options.run) or (self.theorems_apply and not self.gain)

    @property
    def named(self) -> bool:
        """Whether the enclosure's points, if it has any, are the user's own."""
        return bool(self.given) or self.options.at is not None

    @property
    def gamma(self) -> float:
        """A problem whose V needs no γ counts as being at γ = 1."""
        return self.problem.gamma or 1.0

    @property
    def theorems_apply(self) -> bool:
        return self.constant_set is not None

    @property
    def about_value(self) -> bool:
        return bool(self.enclosure or self.solution)

    @property
    def gain_over_gamma(self) -> bool:
        return bool(self.gain and self.gain.lower > self.gamma)

    @property
    def unbounded(self) -> bool:
        """Whether V is proved to be infinite, by its own witness or by the gain's."""
        own = (self.enclosure and not self.enclosure.lower) or (self.solution and self.solution.unbounded)
        return bool(own) or self.gain_over_gamma

    @property
    def bounded(self) -> bool:
        """Whether an upper bound on V is proved."""
        return bool(
            (self.enclosure and self.enclosure.upper) or (self.solution and _is_under_a_multiple(self.solution))
        )

    @property
    def gain_at_most(self) -> float:
        """The gain's upper end, or γ if that is less and V is proved to be finite."""
        own = self.gain._proof.upper if self.gain else math.inf
        return min(own, self.gamma) if self.bounded else own

    @property
    def status(self) -> Status:
        if self.required:
            return self.required.status
        asked = self.lead, self.gain, self.solution if self.options.run else None
        statuses = {self.status_of(result) for result in asked if result}
        if Status.NO in statuses or (self.unbounded and self.about_value):
            return Status.NO
        return Status.UNDECIDED if self.interrupted or Status.UNDECIDED in statuses else Status.DONE

    def status_of(self, result: Any) -> Status:
        """Unless a gap was named, any proved gap is what was asked for."""
        if (required := self.required) and result is required:
            return required.status
        if isinstance(result, Solution):
            has_both_sides = result.gap is not None or (result.against and None not in result.against.sides)
            return result.status if has_both_sides else Status.UNDECIDED
        was_asked = (result is self.given and not self.saved) or self.options.gap
        if isinstance(result, Constants) or was_asked or result.verdict not in ("certified", "stable"):
            return Status(result.status)
        return Status.DONE


def _is_under_a_multiple(solution: Solution) -> bool:
    """Whether V is proved to lie under a multiple of the iterate."""
    return solution.gap is not None or bool(solution.against and solution.against.sides[0])
