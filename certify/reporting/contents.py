"""The results that go into a report, and what they prove together."""

import math
from dataclasses import dataclass, field
from typing import Any

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.stability.result import Stability
from certify.maxplus.check.constants import Constants
from certify.maxplus.solve.result import Solution
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.runs.results import Status

Reportable = Enclosure | Gain | Solution | Stability
PARTS = ("enclosure", "gain", "solution", "constants", "stability")


@dataclass(frozen=True)
class Options:
    """As the caller gave them. None leaves the choice to the report."""

    gap: float | None = None
    time_limit: float | None = None
    gain: bool = False
    seed: int = 0
    at: Array | None = None


@dataclass(eq=False)
class Contents:
    """What is known of a problem. `given` is the caller's own result, and `notes` say what is left out."""

    problem: Problem
    options: Options = Options()
    given: Reportable | None = None
    enclosure: Enclosure | None = None
    gain: Gain | None = None
    solution: Solution | None = None
    stability: Stability | None = None
    constants: Constants | None = None
    iterates: dict[int, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    seconds: float = 0.0

    def add(self, result: Reportable) -> None:
        setattr(self, type(result).__name__.lower(), result)
        if isinstance(result, Solution):
            self.constants = max(result.constants, self.constants or result.constants, key=lambda c: len(c.sets()))

    def parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARTS}

    @property
    def lead(self) -> Any:
        """The result that the report is mainly about."""
        return self.given or self.enclosure or self.gain or self.stability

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
        return bool(self.constants and self.constants.theorems_apply)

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
        return bool((self.enclosure and self.enclosure.upper) or (self.solution and self.solution.gap is not None))

    @property
    def gain_at_most(self) -> float:
        """The gain's upper end, or γ if that is less and V is proved to be finite."""
        own = self.gain._proof.upper if self.gain else math.inf
        return min(own, self.gamma) if self.bounded else own

    @property
    def status(self) -> Status:
        statuses = {self.status_of(result) for result in (self.lead, self.gain or self.lead)}
        if Status.NO in statuses or (self.unbounded and self.about_value):
            return Status.NO
        return Status.UNDECIDED if self.interrupted or Status.UNDECIDED in statuses else Status.DONE

    def status_of(self, result: Any) -> Status:
        """Unless a gap was named, any proved gap is what was asked for."""
        if isinstance(result, Solution) and result.gap is None:
            return Status.UNDECIDED
        if result is self.given or self.options.gap or result.verdict not in ("certified", "stable"):
            return Status(result.status)
        return Status.DONE
