"""The answer of `enclose`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from certify.bounds.enclose.against import Against
from certify.bounds.enclose.named_states import gap_at
from certify.bounds.search.result import SearchResult
from certify.bounds.search.wording import cause_in_words, cycle_table
from certify.problem.system import Array
from certify.quadratics.value import ValueFunction
from certify.runs.certificate import EnclosureCertificate, UnboundedCertificate
from certify.runs.labels import vector_text
from certify.runs.results import Cell, Status, Table, down, finite_or_none, relative_gap, up, up_or_none

# Rounding a gap up to three digits raises 1 + gap by at most this factor. Where the lower bound is negative that is
# the unsafe side, so the absolute terms beside it are raised as much.
SHORTENING = 1.0101


class Milestone(NamedTuple):
    """A gap that the checker accepted, when, and with how many upper matrices."""

    seconds: float
    gap: float
    matrices: int


class Point(NamedTuple):
    """``lower ≤ V(x) ≤ upper ≤ (1 + gap) · lower``. What is not proved is ``None``."""

    x: list[float]
    lower: float
    upper: float | None
    gap: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure(SearchResult):
    """Proved bounds ``lower(x) ≤ V(x) ≤ upper(x)`` for every x, from `enclose`.

    Attributes
    ----------
    verdict : str
        ``"certified"`` with both bounds, ``"undecided"`` with a lower bound only, and ``"unbounded"`` with a
        `witness` and no bounds.
    lower, upper : callable or None
        Maxima of quadratics, to call with a state or with states as rows. Each rounds to its safe side.
    gap, absolute_gap, constant_gap : float or None
        ``upper ≤ (1 + gap) · lower + absolute_gap · ½|x|² + constant_gap``, at the `points` if there are any, and
        else for every x. `absolute_gap` is zero unless the lower bound is not positive definite, and `constant_gap`
        unless linear terms can make V vanish away from x = 0. With those, 1 + |x|² takes the place of |x|².
    points : tuple
        For each state that was named: `x`, `lower`, `upper` and `gap`.
    against : object or None
        For the maximum f of the matrices that were given: `shortfall` and `excess`, with ``V ≤ (1 + shortfall) f`` and
        ``f ≤ (1 + excess) V`` for every x. One that holds only with a term ``absolute · ½|x|²`` is ``None``, and is in
        `shortfall_with_offset` or `excess_with_offset`.
    quadratic, quadratic_gap
        The best single quadratic from the usual LMI, and its gap over the same lower bound.
    obstacle : str or None
        Why the run ended short of `requested_gap`.
    warning : str or None
        A caution that the headline repeats.
    lower_count, upper_count : int
        The number of quadratics in each bound.
    history : tuple
        ``(seconds, gap, matrices)`` after each improvement.
    problem : Problem
    requested_gap, seed
        As they were asked for.
    seconds, interrupted
        How long the run took, and whether Ctrl-C ended it.

    Examples
    --------
    >>> import certify
    >>> point = certify.enclose("scalar", at=[1]).points[0]
    >>> point.lower <= point.upper <= 1.01 * point.lower
    True
    """

    quadratic: Array | None
    quadratic_gap: float | None
    history: tuple[Milestone, ...]
    _proof: EnclosureCertificate | UnboundedCertificate
    _notices: tuple[str, ...] = ()

    @property
    def _bounds(self) -> EnclosureCertificate | None:
        return self._proof if isinstance(self._proof, EnclosureCertificate) else None

    @property
    def verdict(self) -> str:
        return "unbounded" if self._bounds is None else "certified" if self._bounds.upper else "undecided"

    @cached_property
    def lower(self) -> ValueFunction | None:
        return ValueFunction.below(self.problem, self._bounds.lower) if self._bounds else None

    @cached_property
    def upper(self) -> ValueFunction | None:
        return ValueFunction.above(self.problem, [each.matrices for each in self._bounds.upper] if self._bounds else ())

    @property
    def gap(self) -> float | None:
        return finite_or_none(gap_at(self._bounds)) if self._bounds else None

    @property
    def absolute_gap(self) -> float | None:
        return self._allowance("absolute")

    @property
    def constant_gap(self) -> float | None:
        return self._allowance("constant")

    def _allowance(self, part: str) -> float | None:
        return getattr(self._bounds.gap, part, 0.0) if self._bounds and self.gap is not None else None

    @property
    def points(self) -> tuple[Point, ...]:
        rows = self._bounds.points if self._bounds else ()
        return tuple(Point(x.tolist(), low, high, finite_or_none(relative_gap(low, high))) for x, low, high in rows)

    @property
    def against(self) -> Against | None:
        comparison = self._bounds.against if self._bounds else None
        return None if comparison is None else Against.of(comparison)

    @property
    def notices(self) -> tuple[str, ...]:
        """What was mended or passed over when the problem, and any matrices to compare, were read."""
        return (*super().notices, *self._notices)

    @property
    def status(self) -> Status:
        return Status.UNDECIDED if self.against and None in self.against.sides else super().status

    @property
    def headline(self) -> str:
        if self.against is None:
            return super().headline
        words = self.against.in_words("f", self.problem.has_linear_terms)
        return f"{super().headline} Your matrices have the maximum f. {words}"

    @property
    def reached(self) -> bool:
        """Whether the gap asked for is proved."""
        return self.gap is not None and self.gap <= self.requested_gap

    @property
    def witness(self) -> dict[str, Any] | None:
        """The switching cycle that shows V to be infinite, as the certificate holds it."""
        return self._proof.witness.to_dict() if isinstance(self._proof, UnboundedCertificate) else None

    @property
    def obstacle(self) -> str | None:
        return self._advice

    @property
    def warning(self) -> str | None:
        return self._warning

    @property
    def _size(self) -> str:
        return "½(1 + |x|²)" if self.problem.has_linear_terms else "½|x|²"

    def _claim(self) -> str:
        if isinstance(self._proof, UnboundedCertificate):
            return f"Unbounded: V is infinite at some state. {cause_in_words(self.problem, self._proof.witness)}"
        if self.upper is None:
            return "Undecided: only a lower bound is proved, and V may be infinite."
        if len(points := self.points) == 1 and points[0].upper is not None:
            claim = f"Certified: V is between {down(points[0].lower)} and {up(points[0].upper)} at the named state"
            return claim + ("." if self.gap is None else f", a gap of {up(self.gap, 3)}.")
        if self.gap is None:
            return "Certified: lower ≤ V ≤ upper for every x, with no relative gap."
        absolute = f" + {up(SHORTENING * self.absolute_gap, 3)} · {self._size}" if self.absolute_gap else ""
        absolute += f" + {up(SHORTENING * self.constant_gap, 3)}" if self.constant_gap else ""
        where = f"at the {len(points)} named states" if points else "for every x"
        return f"Certified: lower ≤ V ≤ upper ≤ (1 + {up(self.gap, 3)}) · lower{absolute} {where}."

    def certificate(self) -> dict[str, Any]:
        return self._proof.to_dict()

    @property
    def lower_count(self) -> int | None:
        return len(self._bounds.lower) if self._bounds else None

    @property
    def upper_count(self) -> int | None:
        return (sum(map(len, self._bounds.upper)) or None) if self._bounds else None

    def to_dict(self) -> dict[str, Any]:
        return self._attributes(
            "verdict gap absolute_gap constant_gap requested_gap reached quadratic_gap lower_count upper_count "
            "witness seconds seed interrupted obstacle warning",
            against=self.against and self.against.to_dict(),
            **{name: [row._asdict() for row in getattr(self, name)] for name in ("points", "history")},
        )

    def tables(self) -> list[Table]:
        if isinstance(self._proof, UnboundedCertificate):
            cycle = getattr(self._proof.witness, "cycle", None)
            return [cycle_table(self.problem, cycle)] if cycle else []
        rows: list[tuple[str, Cell]] = [
            ("gap proved", up_or_none(self.gap, 4)),
            *([(f"absolute gap, times {self._size}", up(self.absolute_gap, 4))] if self.absolute_gap else []),
            *([("constant gap", up(self.constant_gap, 4))] if self.constant_gap else []),
            ("gap asked for", self.requested_gap),
            ("gap of the best single quadratic", up_or_none(self.quadratic_gap, 4) or "none found"),
            ("lower matrices", self.lower_count),
            ("upper matrices", self.upper_count),
            ("seconds, with the check", round(self.seconds, 2)),
        ]
        points = [
            (vector_text(x), down(lower), up_or_none(upper), up_or_none(gap, 3)) for x, lower, upper, gap in self.points
        ]
        at = [Table("V at the named states", ("x", "lower", "upper", "gap"), points)] if points else []
        against = [self.against.table("f")] if self.against else []
        return [*against, *at, Table("Enclosure", ("item", "value"), rows)]
