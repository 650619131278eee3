"""The verb `prune`: fewer quadratics, with a proof that their maximum has hardly changed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from certify.errors import InputError
from certify.numerics.clock import running_for
from certify.numerics.compiled import announcing_compilation
from certify.numerics.lmi.solver import using_solver
from certify.problem.arguments import non_negative, one_of, positive, require_ieee_arithmetic, shown
from certify.problem.system import Array, Indices
from certify.proof.deadline import OutOfTime, deadline
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import PRUNERS, Selector, is_never_negative
from certify.quadratics.sources import Quadratics, Source, quadratics_of
from certify.runs.maxplus_certificates import PruningCertificate, Selection
from certify.runs.results import OnProgress, Progress, ProvedResult, Status, Table, up

# The table for people lists at most this many of the kept matrices.
SHOWN_KEPT = 20
# Saving takes about this long for each number in a certificate. A time limit leaves room for it.
SAVING_SECONDS = 1.5e-6
# The room for the matrices themselves is at most this fraction of the limit, so that some time is left to prune them.
SAVING_SHARE = 0.5
# Once the time left is under this multiple of the time spent, the matrices that are easiest to drop go first.
HURRY = 3.0

STOPS = {"time_limit": "The time limit was reached", "interrupted": "The run was interrupted"}


@dataclass(frozen=True, eq=False, repr=False)
class Pruning(ProvedResult):
    """The result of `prune`.

    Attributes
    ----------
    matrices : ndarray
        All the matrices, dropped or not. With `linear_terms` each is ``[[P, p], [p', 2c]]``, a form in ``(x, 1)``.
    kept : ndarray
        The indices of the `count` kept matrices, from 0 and in increasing order. A ``.mat`` file counts from 1.
    proofs : tuple of dict
        For each ``dropped`` index, the ``indices`` of kept matrices, and ``weights`` or ``directions``.
    tolerance, absolute_tolerance : float
    stop : str
        ``"finished"``, or ``"time_limit"`` or ``"interrupted"`` if matrices were kept because they were undecided.

    Examples
    --------
    >>> prune([[[2.0]], [[1.0]]], tolerance=0.01).count
    1
    """

    tolerance: float
    absolute_tolerance: float
    stop: str
    _selection: Selection
    _given: Quadratics

    @property
    def linear_terms(self) -> bool:
        return self._given.linear_terms

    @property
    def notices(self) -> tuple[str, ...]:
        """What was mended or passed over when the matrices were read."""
        return self._given.notices

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the run."""
        return self.stop == "interrupted"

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
        return Status.UNDECIDED if self.stop in STOPS else Status.DONE

    @property
    def headline(self) -> str:
        size = "(1 + |x|²)" if self.linear_terms else "|x|²"
        offset = f" + {up(self.absolute_tolerance)} {size}/2" if self.absolute_tolerance else ""
        factor = up(self.tolerance)
        if offset and float(factor) != self.tolerance:  # Kept may then be negative, where a larger factor claims more.
            factor = str(self.tolerance)
        claim = f"Proved for every x: kept ≤ all ≤ (1 + {factor}) · kept{offset}."
        kept = f"Kept {self.count:,} of {len(self.matrices):,} matrices."
        if self.stop not in STOPS:
            return f"{kept} {claim}"
        if self.count == len(self.matrices):  # The claim needs a maximum ≥ 0, which may not be proved yet.
            return f"{kept} {STOPS[self.stop]} before any was dropped."
        return f"{kept} {claim} {STOPS[self.stop]}, so the matrices that were undecided are kept."

    def to_dict(self) -> dict[str, Any]:
        tolerances = {"tolerance": self.tolerance, "absolute_tolerance": self.absolute_tolerance}
        early = {"stop": self.stop} if self.stop in STOPS else {}
        return {"count": self.count, "kept": self.kept.tolist(), **tolerances, **early}

    def tables(self) -> list[Table]:
        total = len(self.matrices)
        row = (total, self.count, total - self.count, up(self.tolerance), up(self.absolute_tolerance))
        more = f" and {self.count - SHOWN_KEPT:,} more" if self.count > SHOWN_KEPT else ""
        note = f"Kept, counted from 1: {', '.join(map(str, self.kept[:SHOWN_KEPT] + 1))}{more}."
        return [Table("Pruning", ("matrices", "kept", "dropped", "tolerance", "absolute tolerance"), [row], note)]

    def certificate(self) -> dict[str, Any]:
        data = PruningCertificate(self.tolerance, self.absolute_tolerance, self._selection).to_dict()
        notes = {"linear_terms": self.linear_terms, "stop": self.stop in STOPS and self.stop}
        return data | {"notes": {key: value for key, value in notes.items() if value}} if any(notes.values()) else data


def prune(
    matrices: Source,
    *,
    tolerance: float,
    absolute_tolerance: float = 0.0,
    pruner: str = "fast",
    solver: str | None = None,
    time_limit: float | None = None,
    progress: OnProgress | None = None,
) -> Pruning:
    """Drop matrices from ``f(x) = max_i ½ x'P_i x``, so that the maximum g of those kept has

        g ≤ f ≤ (1 + tolerance) g + absolute_tolerance · |x|²/2

    for every x. Each dropped matrix has a proof against those finally kept, checked without the finder.
    The matrices may be singular or indefinite, but a relative tolerance needs an f that is never negative.
    With linear terms the functions are ``½ x'P_i x + p_i'x + c_i``, and ``1 + |x|²`` takes the place of ``|x|²``.

    Parameters
    ----------
    matrices : array_like of shape (count, n, n), dict, path or result
        A dict or a ``.mat``, ``.npz`` or JSON file has the stack ``P``, and ``p`` and ``c`` for linear terms. A result
        of `solve` or `enclose`, or its file, stands for its `lower`. A bundled stack may be given by name.
    tolerance, absolute_tolerance : float
    pruner : {"fast", "cvxpy"}
        The compiled finder of proofs, or the reference, which solves an SDP for each matrix.
    solver : str, optional
        The SDP solver of the ``"cvxpy"`` pruner: any that cvxpy has installed. The default is Clarabel.
    time_limit : float, optional
        Seconds, compilation aside. After these, or on Ctrl-C, whatever is undecided is kept.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.

    Returns
    -------
    Pruning

    Examples
    --------
    >>> prune([[[2, 0], [0, 1]], [[1, 0], [0, 2]], [[1.4, 0], [0, 1.4]]], tolerance=0.01).kept.tolist()
    [0, 1]
    """
    require_ieee_arithmetic()
    allowed = Tolerance(non_negative("tolerance", tolerance), non_negative("absolute_tolerance", absolute_tolerance))
    one_of("pruner", pruner, PRUNERS)
    limit = math.inf if time_limit is None else positive("time_limit", time_limit)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {shown(progress)}.")
    with running_for(limit) as clock, announcing_compilation(progress), using_solver(solver):
        given = quadratics_of("matrices", matrices)
        selector = Selector(given.matrices, allowed, lambda: seconds_left() < HURRY * clock.elapsed)
        total, stop = len(given.matrices), "finished"

        def seconds_left() -> float:
            matrices_saving = min(SAVING_SECONDS * given.matrices.size, SAVING_SHARE * limit)
            return clock.left - matrices_saving - SAVING_SECONDS * selector.cover_numbers

        def watch(kept: int) -> None:
            if progress is not None:
                dropped = int(selector.dropped.sum())
                done = max((kept + dropped) / total, min(clock.elapsed / limit, 1.0))
                progress(Progress(f"{kept:,} kept and {dropped:,} dropped, of {total:,} matrices", done))

        try:
            with deadline(seconds_left):
                watch(0)
                if allowed.relative and not is_never_negative(given.matrices):
                    raise InputError(
                        f"{given.path or 'matrices'}: the matrices are indefinite, if only by rounding, and their "
                        "maximum may be negative somewhere. No relative tolerance holds there. Pass tolerance=0 and an "
                        "absolute_tolerance (--tolerance 0 --absolute-tolerance D)."
                    )
                selector.run(pruner, watch)
        except OutOfTime:
            stop = "time_limit"
        except KeyboardInterrupt:
            stop = "interrupted"
    return Pruning(allowed.relative, allowed.absolute, stop, selector.selection(), given)
