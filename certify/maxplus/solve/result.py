"""The result of `solve`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from certify.bounds.enclose.against import Against
from certify.maxplus.check.budget import Budget
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.linear_terms import FiniteHorizonBound
from certify.maxplus.iteration import Stop
from certify.maxplus.solve.accuracy import Accuracy
from certify.maxplus.solve.error_bound import INTERRUPTED, ErrorBound
from certify.problem.arguments import counted
from certify.problem.system import Indices
from certify.quadratics.value import ValueFunction
from certify.runs.maxplus_certificates import FiniteHorizonCertificate, Selection
from certify.runs.results import Cell, ProvedResult, Status, Table, up

_CAUSES = {
    Stop.MATRIX_CAP: "the next step needs more matrices than the cap. Raise max_matrices or prune_L",
    Stop.PROOF_CAP: "more proofs would not fit in a certificate. Take fewer steps, or keep no proofs",
    Stop.TIME_LIMIT: "the time limit was reached",
    Stop.INTERRUPTED: "the run was interrupted",
}


@dataclass(frozen=True, eq=False)
class History:
    """For each step, counted from 1, how many matrices its flows made and how many its pruning kept."""

    step: Indices
    candidates: Indices
    kept: Indices

    @classmethod
    def of(cls, counts: list[int], modes: int) -> "History":
        """`counts` begins with the number of initial matrices."""
        table = np.array([range(1, len(counts)), counts[:-1], counts[1:]], dtype=np.int64)
        table[1] *= modes
        table.flags.writeable = False
        return cls(*table)

    def __len__(self) -> int:
        return len(self.step)


def _of_claim(name: str) -> Any:
    return property(lambda self: getattr(self._error.claim, name))


@dataclass(frozen=True, eq=False, repr=False)
class Solution(ProvedResult):
    """The result of `solve`: the last iterate, and how far V can lie above it.

    Attributes
    ----------
    lower : ValueFunction
        The iterate ``V_N``, a maximum of `count` quadratic forms.
    proved_error_bound : float or None
        A g with ``lower ≤ V ≤ (1 + g) · lower`` at every x, for the stored matrices and with all rounding.
    gap, absolute_gap : float or None
        The same in the form that `enclose` uses: ``V ≤ (1 + gap) · lower + absolute_gap · ½|x|²``, with 1 + |x|² for
        linear terms. Where `lower` can be zero away from the origin, only this form exists.
    against : object or None
        In place of those three, if the start was above V and `lower` may still be: the proved `shortfall` and `excess`
        in ``V ≤ (1 + shortfall) V_N`` and ``V_N ≤ (1 + excess) V``, as from `enclose`.
    relative_error_bound : float or None
        The theorems' bound in advance on ``V / V_N − 1``, for exact flows. `budget` has its parts.
    finite_horizon_bound : float or None
        With linear terms, the error over the `horizon` is at most this times ``1 + |x|²``, for exact flows.
    reason : str
        Why a bound is missing.
    unbounded : bool
        Whether V is proved to be infinite.
    tau, steps, planned_steps, prune_L, prune_r, tolerance, absolute_tolerance, initial
        The settings, and the steps that were done.
    stop : str
        ``finished``, ``escaped``, or the limit that ended the run.
    history : History
        The matrices made and kept in each step.
    constants : Constants
        The result of `check` behind the bound in advance.
    budget, finite_horizon
        The parts of `relative_error_bound` and of `finite_horizon_bound`, or ``None``.
    accuracy, absolute_accuracy, pruner
        As they were asked for.
    seconds, interrupted
        How long the run took, and whether Ctrl-C ended it.
    warning : str
        A caution that the headline repeats.
    problem : Problem

    Examples
    --------
    >>> import certify
    >>> solution = certify.solve("scalar", tau=0.1, steps=20)
    >>> solution.steps, solution.count
    (20, 1)
    """

    constants: Constants
    budget: Budget | None
    finite_horizon: FiniteHorizonBound | None
    history: History
    stop: Stop
    planned_steps: int
    accuracy: float | None
    absolute_accuracy: float | None
    pruner: str
    seconds: float
    warning: str
    _no_bound_in_advance: str
    _error: ErrorBound
    _prunings: list[Selection] | None

    problem, proved_error_bound, initial, tau, steps = map(
        _of_claim, ("problem", "proved_error_bound", "initial", "tau", "steps")
    )
    prune_L, prune_r, tolerance, absolute_tolerance = map(
        _of_claim, ("prune_L", "prune_r", "tolerance", "absolute_tolerance")
    )

    @cached_property
    def lower(self) -> ValueFunction:
        return ValueFunction(self.problem, self._error.claim.matrices, "lower")

    @property
    def gap(self) -> float | None:
        return None if (gap := self._error.claim.gap) is None else gap.relative

    @property
    def absolute_gap(self) -> float | None:
        return None if (gap := self._error.claim.gap) is None else gap.absolute

    @property
    def against(self) -> Against | None:
        bounds = self._error.claim.against
        return Against.of(bounds.against) if bounds and bounds.against else None

    @property
    def unbounded(self) -> bool:
        return self._error.claim.witness is not None

    @property
    def reason(self) -> str:
        return " ".join(filter(None, [self._error.reason, self._no_bound_in_advance]))

    @property
    def count(self) -> int:
        return len(self.lower)

    @property
    def relative_error_bound(self) -> float | None:
        return None if self.budget is None else self.budget.total

    @property
    def finite_horizon_bound(self) -> float | None:
        return None if self.finite_horizon is None else self.finite_horizon.total

    @property
    def horizon(self) -> float:
        return float(self.steps * self.tau)

    @property
    def interrupted(self) -> bool:
        return self.stop is Stop.INTERRUPTED or self._error.reason == INTERRUPTED

    @property
    def _is_accurate(self) -> bool:
        if self.accuracy is None or (self.budget is not None and self.budget.total <= self.accuracy):
            return True
        claim = self._error.claim
        comparison = claim.against.against if claim.against else None
        gaps = (comparison.shortfall, comparison.excess) if comparison else (claim.gap,)
        return all(map(Accuracy(self.accuracy, self.absolute_accuracy or 0.0).is_met_by, gaps))

    @property
    def status(self) -> Status:
        if self.stop is Stop.FINISHED and self._is_accurate:
            return Status.UNDECIDED if self.interrupted else Status.DONE
        return Status.NO if self.unbounded else Status.UNDECIDED

    @property
    def headline(self) -> str:
        return " ".join(filter(None, [self._outcome(), self._afterwards(), self._in_advance(), self.warning]))

    def _outcome(self) -> str:
        matrices = f"{self.count:,} matri{'x' if self.count == 1 else 'ces'}"
        done = f"{counted(self.steps, 'step')} of {self.problem.switching.time.step_symbol} = {self.tau:g}"
        so_far = f"The result so far, after {done}, has {matrices}."
        if self.stop is Stop.ESCAPED:
            return f"The Riccati flow escapes to infinity in step {self.steps + 1:,}. {so_far}"
        if self.stop is Stop.TIME_LIMIT and self.accuracy and self.gap is not None:
            best = f"The best run, of {done}, has {matrices}."
            return f"The accuracy {self.accuracy:g} is not proved within the time limit. {best}"
        if self.stop is not Stop.FINISHED:
            return f"Stopped early: {_CAUSES[self.stop]}. {so_far}"
        if self._is_accurate:
            return f"Solved in {done}, with {matrices}."
        lacking = self.absolute_gap and not self.absolute_accuracy
        cause = ": an absolute part remains. Allow for it with absolute_accuracy" if lacking else ""
        return f"The accuracy {self.accuracy:g} is not proved{cause}. {so_far}"

    def _afterwards(self) -> str:
        if self.against:
            return self.against.in_words("V_N", self.problem.has_linear_terms)
        if self.gap is None:
            return self._error.reason
        size = "(1 + |x|²)" if self.problem.has_linear_terms else "|x|²"
        # V_N may be negative, so the offset is raised by more than the factor is in rounding.
        offset = f" + {up(1.001 * self.absolute_gap, 4)} · ½{size}" if self.absolute_gap else ""
        return f"Proved at every x, rounding included: V_N ≤ V ≤ (1 + {up(self.gap, 4)}) V_N{offset}."

    def _in_advance(self) -> str:
        if self.budget is not None:
            below = f"V_N / (1 + {up(self.budget.excess, 4)}) ≤ " if self.budget.excess else ""
            return f"In advance, for exact flows, the theorems give {below}V ≤ (1 + {up(self.budget.total, 4)}) V_N."
        if self.finite_horizon is not None:
            return (
                f"For exact flows, the value over the horizon T = {self.horizon:g} exceeds V_N by at most "
                f"{up(self.finite_horizon.total, 4)} (1 + |x|²)."
            )
        is_settled = self.gap is not None or self.against or self.unbounded
        return "" if is_settled else f"There is no error bound. {self._no_bound_in_advance}"

    def to_dict(self) -> dict[str, Any]:
        plain = (
            "count proved_error_bound gap absolute_gap relative_error_bound finite_horizon_bound reason unbounded tau "
            "steps planned_steps horizon accuracy absolute_accuracy prune_L prune_r tolerance absolute_tolerance "
            "pruner seconds"
        )
        return {
            **{key: getattr(self, key) for key in plain.split()},
            "stop": self.stop.value,
            "against": self.against and self.against.to_dict(),
            "budget": self.budget and self.budget.to_dict(),
            "finite_horizon": self.finite_horizon and self.finite_horizon.to_dict(),
        }

    def tables(self) -> list[Table]:
        time = self.problem.switching.time
        run: list[tuple[Cell, Cell]] = [
            (f"{time.step_name} {time.step_symbol}", self.tau),
            ("steps N", self.steps),
            ("horizon T = Nτ", self.horizon),
            ("pruning factor", self.prune_L),
            ("pruning exponent r", self.prune_r),
            ("relative tolerance", self.tolerance),
            ("absolute tolerance", self.absolute_tolerance),
            ("pruner", self.pruner),
        ]
        made, kept = int(self.history.candidates.sum()), int(self.history.kept.sum())
        pruned = Table(
            "What was pruned",
            ("candidates", "dropped", "most kept", "kept at the end"),
            [(made, made - kept, int(self.history.kept.max(initial=self.count)), self.count)],
            "Each matrix was dropped on a checked proof against those that its step kept.",
        )
        bounds = [bound.table() for bound in (self.budget, self.finite_horizon) if bound is not None]
        compared = [self.against.table("V_N")] if self.against else []
        return [Table("The run", ("setting", "value"), run), *compared, *bounds, pruned]

    def certificate(self) -> dict[str, Any]:
        bound = self.finite_horizon
        claim = replace(
            self._error.claim,
            constants=None if self.budget is None else self.budget.constants,
            relative_error_bound=self.relative_error_bound,
            finite_horizon=None if bound is None else FiniteHorizonCertificate(bound.L, bound.total, bound.tube),
            prunings=self._prunings,
        )
        notes = {"stop": self.stop.value, "planned_steps": self.planned_steps, "pruner": self.pruner}
        return claim.to_dict() | {"notes": notes}
