"""The proved error of a given maximum of quadratics f, from bounds ``lower ≤ V ≤ upper``.

Covers of the upper matrices by those of f give ``V ≤ upper ≤ (1 + shortfall) f``. Covers of the matrices of f by the
lower ones give ``f ≤ (1 + excess) lower ≤ (1 + excess) V``. So each figure exceeds the true one by up to the gap
between the bounds, and by what the S-procedure loses.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from certify.bounds.enclose.gaps import LARGEST_GAP, LEAST_GAP, prove_gap
from certify.bounds.search.checks import refusal
from certify.bounds.search.task import Findings, Task
from certify.errors import InputError
from certify.numerics.clock import Clock
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.quadratics.sources import Quadratics
from certify.runs.certificate import Comparison, EnclosureCertificate, Gap, Payoffs
from certify.runs.results import Table, up

# Where the bounds on V need an offset themselves, a larger relative figure says less than one with an offset.
LARGEST_USEFUL = 1e3
# Figures are printed with this many digits, rounded up.
DIGITS = 4
# That raises 1 + shortfall by less than this factor. As f may be negative, a printed offset is raised by it too.
SHORTENING = 1.0011


class OffsetBound(NamedTuple):
    """One function is at most ``1 + relative`` times another, plus ``absolute · ½|x|²``."""

    relative: float
    absolute: float


@dataclass(frozen=True)
class Against:
    """``V ≤ (1 + shortfall) f`` and ``f ≤ (1 + excess) V`` for every x, where f is a maximum of `count` quadratics.

    What is not proved is ``None``. Where f or V may vanish away from x = 0, a side can hold only with an offset. It is
    then in `shortfall_with_offset` or `excess_with_offset`, with 1 + |x|² in place of |x|² if there are linear terms.
    """

    count: int
    shortfall: float | None
    excess: float | None
    shortfall_with_offset: OffsetBound | None
    excess_with_offset: OffsetBound | None

    @classmethod
    def of(cls, comparison: Comparison) -> "Against":
        def relative(gap: Gap | None) -> float | None:
            return gap.relative if gap and not gap.absolute else None

        def with_offset(gap: Gap | None) -> OffsetBound | None:
            return OffsetBound(gap.relative, gap.absolute) if gap and gap.absolute else None

        under, over = comparison.shortfall, comparison.excess
        return cls(len(comparison.matrices), relative(under), relative(over), with_offset(under), with_offset(over))

    @property
    def sides(self) -> tuple[OffsetBound | None, OffsetBound | None]:
        """The shortfall and the excess, each in whichever form it is proved."""
        return (
            self.shortfall_with_offset if self.shortfall is None else OffsetBound(self.shortfall, 0.0),
            self.excess_with_offset if self.excess is None else OffsetBound(self.excess, 0.0),
        )

    def to_dict(self) -> dict[str, Any]:
        return {key: each._asdict() if isinstance(each, OffsetBound) else each for key, each in vars(self).items()}

    def in_words(self, f: str, linear_terms: bool) -> str:
        """The inequalities that are proved, for the function of this name, and then what is missing."""
        size, proved, missing = "½(1 + |x|²)" if linear_terms else "½|x|²", [], []
        for side, name, (left, right) in zip(self.sides, ("shortfall", "excess"), (("V", f), (f, "V")), strict=True):
            if side is None:
                missing.append(name)
            else:
                offset = f" + {up(SHORTENING * side.absolute, DIGITS)} · {size}" if side.absolute else ""
                proved.append(f"{left} ≤ (1 + {up(side.relative, DIGITS)}) {right}{offset}")
        sentences = [f"Proved at every x, rounding included: {' and '.join(proved)}."] if proved else []
        return " ".join(sentences + [f"No {' and no '.join(missing)} of {f} is proved."] * bool(missing))

    def table(self, f: str) -> Table:
        def cells(side: OffsetBound | None) -> tuple[str | None, str | None]:
            return (up(side.relative, DIGITS), up(SHORTENING * side.absolute, DIGITS)) if side else (None, None)

        shortfall, excess = map(cells, self.sides)
        rows = [("shortfall", *shortfall, f"how far {f} is under V"), ("excess", *excess, f"how far {f} is over V")]
        note = "Each includes the gap between the bounds on V."
        return Table(f"{f} against V", ("error", "relative, at most", "offset", "meaning"), rows, note)


def matrices_for(problem: Problem, given: Quadratics) -> Array:
    """The `given` matrices as forms in the problem's state, which is ``(x, 1)`` if that has linear terms."""
    size, place = given.matrices.shape[-1], given.path or "against"
    if given.linear_terms and not problem.has_linear_terms:
        raise InputError(
            f"{place}: these quadratics have linear terms, and {problem.label} has none, so its V has none either. "
            "Leave out p and c."
        )
    if problem.has_linear_terms and size == problem.n + 1:
        return given.matrices
    if (n := size - given.linear_terms) != problem.n:
        raise InputError(
            f"{place}: the matrices are {n}×{n}, and those of {problem.label} are {problem.n}×{problem.n}."
        )
    return np.pad(given.matrices, ((0, 0), (0, 1), (0, 1))) if problem.has_linear_terms else given.matrices


def comparisons(f: Array, bounds: EnclosureCertificate, clock: Clock) -> Iterator[Comparison]:
    """Ever more of the comparison of the matrices `f` with V, so that a caller who is cut short has the best so far.

    The checker has accepted each side, together with the bound on V that it rests on.
    """
    problem, lower, upper = bounds.problem, bounds.lower, bounds.upper[:1]
    task = Task(problem.exact, problem.gamma or 1.0, LEAST_GAP, 0, clock, Findings())
    needs_offset = bounds.gap is not None and (bounds.gap.absolute or bounds.gap.constant)
    size = float(np.linalg.eigvalsh(upper[0].matrices if upper else lower.matrices).max())
    attempts = (0.0, LARGEST_USEFUL if needs_offset else LARGEST_GAP), (size if size > 0 else 1.0, LARGEST_GAP)
    sides = [("excess", f, lower.matrices, EnclosureCertificate(problem, lower))]
    for storage in upper:
        sides.insert(0, ("shortfall", storage.matrices, f, EnclosureCertificate(problem, Payoffs.zero(problem), upper)))
    found = Comparison(f)
    for side, covered, covering, basis in sides:
        for task.floor, ceiling in attempts:
            proof: dict[str, Any] = {side: prove_gap(task, covered, covering, ceiling=ceiling)}
            if proof[side] and refusal(replace(basis, against=Comparison(f, **proof))) is None:
                found = replace(found, **proof)
                yield found
                break
