"""The verb `prune`: fewer quadratics, with a proof that their maximum has hardly changed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.numerics.compiled import announcing_compilation
from certify.problem.arguments import non_negative, one_of
from certify.problem.system import Array, Indices
from certify.quadratics.arrays import symmetric_stack
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import PRUNERS, is_never_negative, select
from certify.runs.maxplus_certificates import PruningCertificate, Selection
from certify.runs.results import OnProgress, ProvedResult, Status, Table, up


@dataclass(frozen=True, eq=False, repr=False)
class Pruning(ProvedResult):
    """The result of `prune`.

    Attributes
    ----------
    matrices : ndarray
        All the matrices, dropped or not.
    kept : ndarray
        The indices of the `count` kept matrices, in increasing order.
    proofs : tuple of dict
        For each ``dropped`` index, the ``indices`` of kept matrices, and ``weights`` or ``directions``.
    tolerance, absolute_tolerance : float

    Examples
    --------
    >>> prune([[[2.0]], [[1.0]]], tolerance=0.01).count
    1
    """

    tolerance: float
    absolute_tolerance: float
    _selection: Selection

    @property
    def matrices(self) -> Array:
        return self._selection.matrices

    @property
    def kept(self) -> Indices:
        return self._selection.kept

    @property
    def count(self) -> int:
        return len(self.kept)

    @cached_property
    def proofs(self) -> tuple[dict[str, Any], ...]:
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
        tolerances = {"tolerance": self.tolerance, "absolute_tolerance": self.absolute_tolerance}
        return {"count": self.count, "kept": self.kept.tolist(), **tolerances}

    def tables(self) -> list[Table]:
        total = len(self.matrices)
        row = (total, self.count, total - self.count, up(self.tolerance), up(self.absolute_tolerance))
        return [Table("Pruning", ("matrices", "kept", "dropped", "tolerance", "absolute tolerance"), [row])]

    def certificate(self) -> dict[str, Any]:
        return PruningCertificate(self.tolerance, self.absolute_tolerance, self._selection).to_dict()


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

    Parameters
    ----------
    matrices : array_like of shape (count, n, n)
    tolerance, absolute_tolerance : float
    pruner : {"fast", "cvxpy"}
        The compiled finder of proofs, or the reference, which solves an SDP for each matrix.
    progress : callable, optional
        Told when the finder is being compiled.

    Returns
    -------
    Pruning

    Examples
    --------
    >>> prune([[[2, 0], [0, 1]], [[1, 0], [0, 2]], [[1.4, 0], [0, 1.4]]], tolerance=0.01).kept.tolist()
    [0, 1]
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
