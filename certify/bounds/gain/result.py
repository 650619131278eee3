"""The answer of `gain`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from certify.bounds.search.result import BracketResult
from certify.bounds.search.wording import cycle_table, signal_in_words
from certify.problem.arguments import counted
from certify.runs.certificate import GainCertificate
from certify.runs.results import Cell, Table, down, finite_or_none, relative_gap, up, up_or_none

# Gains are shown to this many digits, enough to tell the ends of the tightest bracket apart.
DIGITS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Gain(BracketResult):
    """A proved bracket ``lower ≤ gain ≤ upper`` on the L2 gain from w to z, from `gain`.

    Attributes
    ----------
    verdict : str
        ``"certified"`` with both ends, ``"unbounded"`` for an infinite gain, and else ``"undecided"``.
    lower, upper : float
        `lower` is infinite if the gain is, and `upper` is ``None`` where none was proved.
    quadratic_bound : float or None
        The upper end of the usual LMI, if it has one: one common quadratic, or one at each node of a graph.
    frozen_gain : float or None
        The largest gain of a mode on its own, in floating point, or ``None`` if a mode is not stable or the run ended
        first. With `edges` only the modes on loops count, and with a `parameter` every value in its range.
    witness : dict or None
        The numbers of the signal that attains `lower`. ``certify.simulate(result)`` plays it.
    history : tuple
        ``(seconds, lower, upper)`` after each improvement.
    at_most, requirement
        The limit that was asked, and ``"met"``, ``"violated"`` or ``"undecided"``. Both are ``None`` without one.
    problem, name, input_names, output_names
        The problem, its name, and those of w and z if it has any.
    requested_gap, seed
        As they were asked for.
    seconds, interrupted
        How long the run took, and whether Ctrl-C ended it.

    Examples
    --------
    >>> import certify
    >>> result = certify.gain("scalar")
    >>> result.verdict, round(result.frozen_gain, 3), round(result.upper, 3)
    ('certified', 1.0, 1.25)
    """

    quadratic_bound: float | None
    frozen_gain: float | None
    history: tuple[tuple[float, float, float | None], ...]
    _proof: GainCertificate

    @property
    def lower(self) -> float:
        return self._proof.lower

    @property
    def upper(self) -> float | None:
        return finite_or_none(self._proof.upper)

    @property
    def name(self) -> str:
        return self.problem.name

    @property
    def input_names(self) -> Sequence[str] | None:
        return self.problem.input_names

    @property
    def output_names(self) -> Sequence[str] | None:
        return self.problem.output_names

    @property
    def quantity(self) -> str:
        return "L2 gain"

    @property
    def verdict(self) -> str:
        if self.lower == math.inf:
            return "unbounded"
        return "undecided" if self.upper is None else "certified"

    @property
    def gap(self) -> float | None:
        """``upper/lower − 1``, where that is finite."""
        return finite_or_none(relative_gap(self.lower, self.upper))

    @property
    def witness(self) -> dict[str, Any] | None:
        """The switching signal and disturbance behind `lower`, as the certificate has them."""
        return self._proof.witness.to_dict() if self._proof.witness else None

    @property
    def count(self) -> int:
        """The number of quadratics in the storage function behind `upper`."""
        return len(self._proof.storage or ())

    def _claim(self) -> str:
        if self.verdict == "unbounded":
            return "Unbounded: a finite disturbance can give the output infinite energy."
        if self.upper == 0:
            return "Certified: the L2 gain is exactly 0, since no disturbance reaches the output."
        lower = down(self.lower, DIGITS)
        if self.upper is None:
            return f"Undecided: the L2 gain is at least {lower}, and no upper bound was proved."
        text = f"Certified: the L2 gain is between {lower} and {up(self.upper, DIGITS)}"
        return text + ("." if self.gap is None else f", a gap of {up(self.gap, 2)}.")

    def to_dict(self) -> dict[str, Any]:
        return self._attributes(
            "name verdict lower upper gap requested_gap quadratic_bound frozen_gain count seconds interrupted history",
            at_most=self.at_most,
            requirement=self.requirement,
            input_names=self.problem.input_names,
            output_names=self.problem.output_names,
        )

    def tables(self) -> list[Table]:
        missing = "a mode is not stable, or the run ended first"
        frozen = missing if self.frozen_gain is None else "computed, not proved"
        if not self.problem.graph.lasting_modes:
            frozen = "no mode may go on for ever"
        if parameter := self.problem.switching.parameter:
            frozen = frozen.replace("a mode", "a frozen system").replace("computed", "computed over the whole range")
        quadratic = "none was found" if self.quadratic_bound is None else "proved; the usual LMI"
        witness = self._proof.witness
        rows: list[tuple[Cell, Cell, Cell]] = [
            ("upper end", up_or_none(self.upper, DIGITS), self._storage_in_words()),
            (
                "lower end",
                "∞" if self.lower == math.inf else down(self.lower, DIGITS),
                f"proved by {signal_in_words(self.problem, witness)}" if witness else "no gain is negative",
            ),
            ("gap", up_or_none(self.gap, 2), f"upper/lower − 1{self._gap_asked}"),
            ("common quadratic bound", up_or_none(self.quadratic_bound, DIGITS), quadratic),
            ("largest frozen gain", self.frozen_gain, frozen),
        ]
        note = "The gain is the largest ‖z‖/‖w‖ from x = 0, over all disturbances and allowed switching signals."
        if parameter:
            note = note.replace("allowed switching signals", "allowed motions of the parameter p")
            note += f" {self.problem.switching.sentence('{:.15g}'.format)}"
        for letter, names in ("w", self.problem.input_names), ("z", self.problem.output_names):
            note += f" Here {letter} is {', '.join(names)}." if names else ""
        if self._proof.minimal:
            note += " States that w cannot reach, or z cannot see, were removed exactly."
        tables = [*self._requirement_tables(), Table("L2 gain", ("quantity", "value", "basis"), rows, note)]
        # On a graph the order of the modes is what a reader wants to know, and a sentence does not hold it.
        if (cycle := getattr(witness, "cycle", None)) and (parameter or not self.problem.graph.by_modes):
            tables.append(cycle_table(self.problem, cycle))
        return tables

    def _storage_in_words(self) -> str:
        if self.upper is None:
            return "none exists" if self.verdict == "unbounded" else "none was proved"
        if self._proof.storage and (knots := self._proof.storage.knots) is not None:
            return f"proved by a quadratic that depends on p, on {counted(len(knots) - 1, 'cell')}"
        if self.count > 1:
            return f"proved by a maximum of {self.count:,} quadratics"
        return "proved by one quadratic" if self.count else "proved in exact arithmetic"

    def certificate(self) -> dict[str, Any]:
        return self._proof.to_dict(self._notes())
