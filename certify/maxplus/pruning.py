"""The verb `prune`: fewer quadratics, with a proof that their maximum has hardly changed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from certify.compiled import announcing_compilation
from certify.errors import InputError
from certify.maxplus.arrays import symmetric_stack
from certify.maxplus.covers import Tolerance
from certify.maxplus.selection import PRUNERS, Selection, is_never_negative, select
from certify.problem.arguments import non_negative, one_of
from certify.problem.system import Array, Indices
from certify.proof.format import certificate
from certify.results import OnProgress, ProvedResult, Status, Table, up


@dataclass(frozen=True, eq=False, repr=False)
class Pruning(ProvedResult):
    """The indices `kept` of the `matrices`, and a checked proof for each of the others."""

    tolerance: float
    absolute_tolerance: float
    _selection: Selection

    @property
    def matrices(self) -> Array:
        """All the matrices, dropped or not."""
        return self._selection.matrices

    @property
    def kept(self) -> Indices:
        """The indices of the kept matrices, in increasing order."""
        return self._selection.kept

    @property
    def count(self) -> int:
        return len(self.kept)

    @cached_property
    def proofs(self) -> tuple[dict[str, Any], ...]:
        """For each ``dropped`` index, the ``indices`` of kept matrices, and ``weights`` or ``directions``."""
        return tuple(self._selection.proofs())

    @property
    def status(self) -> Status:
        return Status.DONE

    @property
    def headline(self) -> str:
        offset = f" + {up(self.absolute_tolerance)} |x|²/2" if self.absolute_tolerance else ""
        return (
            f"Kept {self.count:,} of {len(self.matrices):,} matrices. "
            f"Proved for every x: kept ≤ all ≤ (1 + {up(self.tolerance)}) · kept{offset}."
        )

    def to_dict(self) -> dict[str, Any]:
        return {"count": self.count, "kept": self.kept.tolist(), **self._tolerances()}

    def tables(self) -> list[Table]:
        total = len(self.matrices)
        row = (total, self.count, total - self.count, up(self.tolerance), up(self.absolute_tolerance))
        return [Table("Pruning", ("matrices", "kept", "dropped", "tolerance", "absolute tolerance"), [row])]

    def certificate(self) -> dict[str, Any]:
        return certificate("pruning", None, **self._tolerances(), **self._selection.to_dict())

    def _tolerances(self) -> dict[str, float]:
        return {"tolerance": self.tolerance, "absolute_tolerance": self.absolute_tolerance}


def prune(
    matrices: ArrayLike,
    *,
    tolerance: float,
    absolute_tolerance: float = 0.0,
    pruner: str = "fast",
    progress: OnProgress | None = None,
) -> Pruning:
    """Drop matrices from ``f(x) = max_i ½ x'P_i x``, so that the maximum g of those kept has

        g ≤ f ≤ (1 + tolerance) g + absolute_tolerance · |x|²/2

    for every x. Each dropped matrix has a proof against those finally kept, checked without the finder.
    The matrices may be singular or indefinite, but a relative tolerance needs an f that is never negative.

    `matrices` has shape (count, n, n). `pruner` is ``"fast"`` (compiled) or ``"cvxpy"`` (the reference).
    """
    stack = symmetric_stack("matrices", matrices)
    limit = Tolerance(non_negative("tolerance", tolerance), non_negative("absolute_tolerance", absolute_tolerance))
    one_of("pruner", pruner, PRUNERS)
    with announcing_compilation(progress):
        if limit.relative and not is_never_negative(stack):
            raise InputError(
                "matrices: they are indefinite, if only by rounding, and their maximum may be negative "
                "somewhere. No relative tolerance holds there. Pass tolerance=0 and an absolute_tolerance."
            )
        return Pruning(limit.relative, limit.absolute, select(stack, limit, pruner))
