"""What the results of `enclose`, `gain` and `stability` share: a verdict, a gap, and how the run ended."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

from certify.problem.model import Problem
from certify.runs.requirement import MET, UNDECIDED, VIOLATED, decide
from certify.runs.results import ProvedResult, Status, Table


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(ProvedResult):
    """`_advice` says what to do if the question is still open, and `_warning` is repeated in any case."""

    problem: Problem
    requested_gap: float
    seed: int
    seconds: float
    interrupted: bool
    _advice: str | None
    _warning: str | None

    @property
    @abstractmethod
    def verdict(self) -> str:
        """The answer in one word."""

    @property
    @abstractmethod
    def gap(self) -> float | None:
        """The gap that is proved, where that is finite."""

    @abstractmethod
    def _claim(self) -> str:
        """What is proved, in words."""

    @property
    def _answered(self) -> bool:
        narrow = self.gap is not None and self.gap <= self.requested_gap
        return self.verdict == "unbounded" or (narrow and self.verdict != "undecided")

    @property
    def status(self) -> Status:
        if self.verdict in ("unbounded", "unstable"):
            return Status.NO
        return Status.DONE if self._answered else Status.UNDECIDED

    @property
    def _shortfall(self) -> str:
        """Why a result with a verdict does not yet answer the question."""
        return f"The gap of {self.requested_gap:g} was not reached."

    @property
    def headline(self) -> str:
        missed = None if self.verdict == "undecided" else self._shortfall
        rest = () if self._answered else (missed, self._advice)
        return " ".join(filter(None, [self._claim(), *rest, self._warning]))


@dataclass(frozen=True, eq=False, repr=False)
class BracketResult(SearchResult):
    """A bracket on one number, which a requirement may limit. The requirement then decides the status."""

    at_most: float | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def quantity(self) -> str:
        """The name of the number."""

    @property
    @abstractmethod
    def lower(self) -> float:
        """The proved lower end."""

    @property
    @abstractmethod
    def upper(self) -> float | None:
        """The proved upper end, if there is one."""

    @property
    def _step(self) -> float | None:
        """The time of one step, if both ends are whole multiples of it."""
        return None

    @property
    def requirement(self) -> str | None:
        return None if self.at_most is None else decide(self.at_most, self.lower, self.upper, self._step)

    @property
    def status(self) -> Status:
        statuses = {MET: Status.DONE, VIOLATED: Status.NO, UNDECIDED: Status.UNDECIDED}
        return super().status if self.requirement is None else statuses[self.requirement]

    @property
    def headline(self) -> str:
        if self.requirement is None:
            return super().headline
        required = f"the {self.quantity} is {{}} {self._limit}"
        verdict = {
            MET: f"Requirement met: {required.format('at most')}.",
            VIOLATED: f"Requirement violated: {required.format('above')}.",
            UNDECIDED: f"Requirement undecided: it is neither proved nor refuted that {required.format('at most')}.",
        }[self.requirement]
        advice = self._advice if self.requirement == UNDECIDED else None
        return " ".join(filter(None, [verdict, self._claim(), advice, self._warning]))

    @property
    def _limit(self) -> str:
        return repr(self.at_most).removesuffix(".0")

    @property
    def _gap_asked(self) -> str:
        return f"; {self.requested_gap:g} was asked" if self.at_most is None else ""

    def _requirement_tables(self) -> list[Table]:
        if self.requirement is None:
            return []
        reasons = {
            MET: "the upper end is at most the limit",
            VIOLATED: "the lower end is above the limit",
            UNDECIDED: "the limit lies in the bracket",
        }
        row = f"{self.quantity} ≤ {self._limit}", self.requirement, reasons[self.requirement]
        return [Table("Requirement", ("requirement", "verdict", "basis"), [row])]

    def _notes(self) -> dict[str, Any]:
        """What a certificate keeps of the question."""
        limit = {} if self.at_most is None else {"at_most": self.at_most}
        return {"requested_gap": self.requested_gap, "seed": self.seed} | limit
