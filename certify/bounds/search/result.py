"""What the results of `enclose`, `gain` and `stability` share: a verdict, a gap, and how the run ended."""

from abc import abstractmethod
from dataclasses import dataclass

from certify.problem.model import Problem
from certify.runs.results import ProvedResult, Status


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
    def headline(self) -> str:
        missed = None if self.verdict == "undecided" else f"The gap of {self.requested_gap:g} was not reached."
        rest = () if self._answered else (missed, self._advice)
        return " ".join(filter(None, [self._claim(), *rest, self._warning]))
