"""The answer of `enclose`."""

import pickle
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from certify.maxplus.value import ValueFunction
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.results import Cell, ProvedResult, Status, Table, up


class Milestone(NamedTuple):
    """A gap that the checker accepted, when, and with how many upper matrices."""

    seconds: float
    gap: float
    matrices: int


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure(ProvedResult):
    """``lower ≤ V ≤ upper ≤ (1 + gap) · lower + absolute_gap · ½|x|²`` for every x, if `verdict` is certified.

    `absolute_gap` is zero unless the lower bound is not positive definite. An ``"unbounded"`` result has a
    `witness` and no bounds, and an ``"undecided"`` one a lower bound only. `quadratic` is the best single
    quadratic from the usual LMI, and `quadratic_gap` its gap over the same lower bound. `obstacle` says why the
    run ended short of `requested_gap`.
    """

    problem: Problem
    verdict: str
    gap: float | None
    absolute_gap: float | None
    requested_gap: float
    lower: ValueFunction | None
    upper: ValueFunction | None
    quadratic: Array | None
    quadratic_gap: float | None
    history: tuple[Milestone, ...]
    seconds: float
    seed: int
    interrupted: bool
    obstacle: str | None
    warning: str | None
    # The certificate, packed: a fifth of the memory, and no caller can change it.
    _packed: bytes = field(kw_only=True)

    @property
    def reached(self) -> bool:
        """Whether the gap asked for is proved."""
        return self.gap is not None and self.gap <= self.requested_gap

    @property
    def witness(self) -> dict[str, Any] | None:
        """The switching cycle that shows V to be infinite, as the certificate holds it."""
        return self.certificate()["witness"] if self.verdict == "unbounded" else None

    @property
    def status(self) -> Status:
        if self.verdict == "unbounded":
            return Status.NO
        return Status.DONE if self.reached else Status.UNDECIDED

    @property
    def headline(self) -> str:
        return " ".join(filter(None, [self._outcome(), self.warning]))

    def _outcome(self) -> str:
        if self.verdict == "unbounded":
            return f"Unbounded: V is infinite. {_cause(self.certificate()['witness'])}"
        if self.gap is None:
            return f"Undecided: only a lower bound is proved, and V may be infinite. {self.obstacle}"
        absolute = f" + {up(self.absolute_gap, 3)} · ½|x|²" if self.absolute_gap else ""
        claim = f"Certified: lower ≤ V ≤ upper ≤ (1 + {up(self.gap, 3)}) · lower{absolute} for every x."
        missed = f" The gap of {self.requested_gap:g} was not reached. {self.obstacle}"
        return claim if self.reached else claim + missed

    def certificate(self) -> dict[str, Any]:
        return dict(pickle.loads(self._packed))

    @property
    def lower_count(self) -> int | None:
        return None if self.lower is None else len(self.lower)

    @property
    def upper_count(self) -> int | None:
        return None if self.upper is None else len(self.upper)

    def to_dict(self) -> dict[str, Any]:
        names = (
            *("verdict", "gap", "absolute_gap", "requested_gap", "reached", "quadratic_gap", "lower_count"),
            *("upper_count", "witness", "seconds", "seed", "interrupted", "obstacle", "warning"),
        )
        history = [milestone._asdict() for milestone in self.history]
        return {name: getattr(self, name) for name in names} | {"history": history}

    def tables(self) -> list[Table]:
        if (witness := self.witness) is not None:
            cycle = zip(witness["modes"], witness["durations"], strict=True)
            return [Table("The switching cycle", ("mode", "duration"), [(m + 1, t) for m, t in cycle])]
        rows: list[tuple[str, Cell]] = [
            ("gap proved", None if self.gap is None else up(self.gap, 4)),
            *([("absolute gap, times ½|x|²", up(self.absolute_gap, 4))] if self.absolute_gap else []),
            ("gap asked for", self.requested_gap),
            (
                "gap of the best single quadratic",
                up(self.quadratic_gap, 4) if self.quadratic_gap else "none found",
            ),
            ("lower matrices", self.lower_count),
            ("upper matrices", self.upper_count),
            ("seconds, with the check", round(self.seconds, 2)),
        ]
        return [Table("Enclosure", ("item", "value"), rows)]


def _cause(witness: dict[str, Any]) -> str:
    if witness["type"] == "growth":
        return "A checked switching cycle makes the state grow with no disturbance, so no γ helps."
    return "Along a checked switching cycle, a disturbance earns more than it costs: γ is under the gain."
