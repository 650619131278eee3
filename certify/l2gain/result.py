"""The answer of `gain`."""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from certify.problem.model import Problem
from certify.proof.format import certificate
from certify.results import Cell, ProvedResult, Status, Table, down, up

# Gains are shown to this many digits, enough to tell the ends of the tightest bracket apart.
DIGITS = 8


def relative_gap(lower: float, upper: float) -> float:
    """``upper/lower − 1``, rounded up. It is 0 for a gain of exactly 0, and infinite if an end is missing."""
    if upper == 0:
        return 0.0
    return math.nextafter(upper / lower, math.inf) - 1 if lower > 0 and upper < math.inf else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Gain(ProvedResult):
    """A proved bracket ``lower ≤ gain ≤ upper`` on the L2 gain from w to z under arbitrary switching.

    `lower` is infinite if the gain is, and `upper` is ``None`` where none was proved. `quadratic_bound` is
    the upper end that one common quadratic proves, if any does. `frozen_gain` is the largest gain of a mode
    on its own, in floating point, or ``None`` if a mode is not stable. ``certify.simulate(result)`` plays
    the signal that attains `lower`, and `witness` holds its numbers. `history` lists ``(seconds, lower,
    upper)`` after each improvement.
    """

    problem: Problem
    lower: float
    upper: float | None
    quadratic_bound: float | None
    frozen_gain: float | None
    requested_gap: float
    history: tuple[tuple[float, float, float | None], ...]
    seconds: float
    interrupted: bool
    seed: int
    _proof: dict[str, Any]

    @property
    def name(self) -> str:
        return self.problem.name

    @property
    def verdict(self) -> str:
        """``certified`` with both ends proved, ``unbounded`` for an infinite gain, else ``undecided``."""
        if self.lower == math.inf:
            return "unbounded"
        return "undecided" if self.upper is None else "certified"

    @property
    def gap(self) -> float | None:
        """``upper/lower − 1``, where that is finite."""
        gap = relative_gap(self.lower, math.inf if self.upper is None else self.upper)
        return gap if gap < math.inf else None

    @property
    def witness(self) -> dict[str, Any] | None:
        """The switching signal and disturbance behind `lower`, as the certificate has them."""
        return deepcopy(self._proof["lower"]["witness"])

    @property
    def count(self) -> int:
        """The number of quadratics in the storage function behind `upper`."""
        return len((self._proof["upper"] or {}).get("matrices", ()))

    @property
    def status(self) -> Status:
        if self.verdict == "unbounded":
            return Status.NO
        return Status.DONE if self.gap is not None and self.gap <= self.requested_gap else Status.UNDECIDED

    @property
    def headline(self) -> str:
        if self.verdict == "unbounded":
            return "Unbounded: after a finite disturbance, switching makes the output grow without end."
        if self.upper == 0:
            return "Certified: the L2 gain is exactly 0, since no disturbance reaches the output."
        lower = down(self.lower, DIGITS)
        if self.upper is None:
            return f"Undecided: the L2 gain is at least {lower}, and no upper bound was proved. {self._advice()}"
        text = f"Certified: the L2 gain is between {lower} and {up(self.upper, DIGITS)}"
        text += "." if self.gap is None else f", a gap of {up(self.gap, 2)}."
        if self.status is Status.DONE:
            return text
        return f"{text} The gap of {self.requested_gap:g} was not reached. {self._advice()}"

    def _advice(self) -> str:
        if self.interrupted:
            return "The search was interrupted."
        if self.frozen_gain is None:
            return "A mode has a pole on or near the imaginary axis, so the gain may be infinite."
        if self.problem.mode_count == 1:
            return "Either time ran out, or rounding allows no more."
        return "A longer time limit or another seed may do better."

    def to_dict(self) -> dict[str, Any]:
        keys = "name", "verdict", "lower", "upper", "gap", "requested_gap", "quadratic_bound", "frozen_gain"
        summary = {key: getattr(self, key) for key in (*keys, "count", "seconds", "interrupted")}
        return {key: None if value == math.inf else value for key, value in summary.items()}

    def tables(self) -> list[Table]:
        frozen = "not finite: a mode is not stable" if self.frozen_gain is None else "computed, not proved"
        quadratic = "none was found" if self.quadratic_bound is None else "proved; the usual LMI"
        rows: list[tuple[Cell, Cell, Cell]] = [
            ("upper end", _above(self.upper), self._storage_in_words()),
            (
                "lower end",
                "∞" if self.lower == math.inf else down(self.lower, DIGITS),
                self._signal_in_words(),
            ),
            (
                "gap",
                None if self.gap is None else up(self.gap, 2),
                f"upper/lower − 1; {self.requested_gap:g} was asked",
            ),
            ("common quadratic bound", _above(self.quadratic_bound), quadratic),
            ("largest frozen gain", self.frozen_gain, frozen),
        ]
        note = "The gain is the largest ‖z‖/‖w‖ from x = 0, over all disturbances and switching signals."
        if self._proof.get("minimal"):
            note += " States that w cannot reach, or z cannot see, were removed exactly."
        return [Table("L2 gain under arbitrary switching", ("quantity", "value", "basis"), rows, note)]

    def _storage_in_words(self) -> str:
        if self.upper is None:
            return "none exists" if self.verdict == "unbounded" else "none was proved"
        if self.count > 1:
            return f"proved by a maximum of {self.count:,} quadratics"
        return "proved by one quadratic" if self.count else "proved in exact arithmetic"

    def _signal_in_words(self) -> str:
        witness = self._proof["lower"]["witness"]
        if witness is None:
            return "no gain is negative"
        modes, period = witness["modes"], sum(witness["durations"])
        numbers = [str(m + 1) for m in sorted(set(modes))]
        switching = f"a cycle of modes {', '.join(numbers)} with period {period:.4g}"
        if len(numbers) == 1:
            switching = f"mode {numbers[0]}"
        if witness["type"] == "growth":
            return f"proved by growth under {switching}"
        if len(modes) > max(2 * len(numbers) - 2, 1):  # More than fast switching through the modes and back.
            return f"proved by a disturbance in {len(modes)} steps under {switching}"
        frequency = abs(witness["phase"]) / period
        disturbance = f"a disturbance of angular frequency {frequency:.4g}" if frequency else "a steady disturbance"
        return f"proved by {disturbance} under {switching}"

    def certificate(self) -> dict[str, Any]:
        notes = {"requested_gap": self.requested_gap, "seed": self.seed}
        return certificate("gain", self.problem, **deepcopy(self._proof), notes=notes)


def _above(bound: float | None) -> str | None:
    return None if bound is None else up(bound, DIGITS)
