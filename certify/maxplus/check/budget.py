"""The error of the pruned iteration, bounded before it runs (Theorem 6 of docs/theorems.md), and its inverse.

    log(V / V_N) ≤ e^(−αNτ) log(λ/ε) + (log(1 + ℓτ²/ε) + log(1 + η)) / (1 − e^(−α'τ))

The three terms are due to the horizon, the time step and the pruning at the tolerance η. The bound is about
exact flows. `check` and `solve` both take it from `best_budget`, and the settings for an accuracy from `plan`.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb

from certify.errors import InputError
from certify.maxplus.check.interval import holding
from certify.maxplus.check.linear_terms import FiniteHorizonBound
from certify.maxplus.check.paper import figures
from certify.maxplus.check.safe_side import BITS, Safe, above, edge
from certify.problem.system import Array
from certify.proof.arithmetic.exact import precision
from certify.proof.rules.lemmas import exact_modes
from certify.proof.rules.theorem_constants import starts_below
from certify.runs.maxplus_certificates import ConstantSet
from certify.runs.results import Cell, Table, down, up

if TYPE_CHECKING:
    from certify.maxplus.check.constants import Constants

# The fraction of a wanted accuracy that a plan leaves to the horizon. It is small, since N grows only with its log.
HORIZON_SHARE = 0.05
# A planned τ and pruning constant are rounded down to this many digits, so that they can be typed again.
DIGITS = 2
# Given τ alone, the run goes on until its bound is within this factor of that of an endless run.
NEAR_ENDLESS = 1.02
# The number of steps that stands for an endless run.
ENDLESS = 2**40
# Given the steps alone, the run's horizon is chosen among these multiples of 1/α.
HORIZONS = np.geomspace(1e-3, 1e3, 200)

# Below this accuracy, the rounding in the iteration would exceed the bound.
FINEST_ACCURACY = 1e-12

# A set, matrices of its interval to start from, and whether they lie below V.
Start = tuple[ConstantSet, Array, bool]


@dataclass(frozen=True, eq=False)
class Budget:
    """``V ≤ (1 + total) V_N`` and ``V_N ≤ (1 + excess) V``, for the run that starts from the stack `initial`.

    `horizon`, `time_step` and `pruning` are relative errors too, and ``1 + total`` is the product of their
    factors. All are rounded up, and infinite where τ is too long for the theorem.
    """

    constants: ConstantSet
    initial: Array = field(repr=False)
    stays_below: bool
    tau: float
    steps: int
    prune_L: float
    prune_r: float

    @property
    def tolerance(self) -> float:
        return tolerance_at(self.tau, self.prune_L, self.prune_r)

    @property
    def horizon(self) -> float:
        return self._error(0)

    @property
    def time_step(self) -> float:
        return self._error(1)

    @property
    def pruning(self) -> float:
        return self._error(2)

    @property
    def total(self) -> float:
        return self._error(0, 1, 2)

    @property
    def excess(self) -> float:
        return 0.0 if self.stays_below else self.horizon

    @precision(BITS)
    def _error(self, *terms: int) -> float:
        exponents = self.constants.exponents(self.tau, self.steps, self.tolerance)
        return above(sum((exponents[k] for k in terms), arb(0)).expm1()) if exponents else math.inf

    def after(self, steps: int) -> "Budget":
        """The budget of the same run after another number of steps."""
        return replace(self, steps=steps)

    def to_dict(self) -> dict[str, Any]:
        return {"set": self.constants.name} | figures(self, "horizon", "time_step", "pruning", "total", "excess")

    def table(self) -> Table:
        rows = [
            ["Horizon", up(self.horizon, 4), f"T = {self.tau * self.steps:.6g}"],
            ["Time step", up(self.time_step, 4), f"τ = {self.tau:.6g}"],
            ["Pruning", up(self.pruning, 4), f"η = {self.tolerance:.3g} a step"],
            ["Total", up(self.total, 4), f"{self.constants.name} set, α = {down(self.constants.alpha, 4)}"],
        ]
        other_side = "V" if self.stays_below else f"(1 + {up(self.excess, 4)}) V"
        note = f"V ≤ (1 + total) V_N and V_N ≤ {other_side} at every x, for exact flows. The factors multiply."
        if self.total > (width := above(self.constants.diameter.expm1())):
            note += f" At these settings the interval alone gives a smaller total, {up(width, 4)}."
        return Table("Error budget", ["Source", "Relative error, at most", "Setting"], rows, note)


@dataclass(frozen=True, eq=False)
class RunPlan:
    """The settings of a run of `solve`, and the bound that the theorems give for it. No step has been run.

    `budget` has the parts of `relative_error_bound`, and with linear terms `finite_horizon` has those of
    `finite_horizon_bound`. Where the first is None, `reason` says why.
    """

    tau: float
    steps: int
    prune_L: float
    prune_r: float
    accuracy: float | None
    budget: Budget | None
    finite_horizon: FiniteHorizonBound | None
    reason: str

    @property
    def horizon(self) -> float:
        return self.tau * self.steps

    @property
    def tolerance(self) -> float:
        return tolerance_at(self.tau, self.prune_L, self.prune_r)

    @property
    def relative_error_bound(self) -> float | None:
        return None if self.budget is None else self.budget.total

    @property
    def finite_horizon_bound(self) -> float | None:
        return None if self.finite_horizon is None else self.finite_horizon.total

    @property
    def sentence(self) -> str:
        run = f"N = {self.steps:,} steps of τ = {self.tau:g}, pruned at η = {self.tolerance:.3g},"
        if self.budget:
            return f"{run} give V_N ≤ V ≤ (1 + {up(self.budget.total, 4)}) V_N, for exact flows."
        if self.finite_horizon:
            bound = up(self.finite_horizon.total, 4)
            return f"{run} come within {bound} (1 + |x|²) of the value over the horizon T = Nτ, for exact flows."
        return f"{run} have no bound in advance."

    def to_dict(self) -> dict[str, Any]:
        settings = "tau", "steps", "prune_L", "prune_r", "horizon", "tolerance", "accuracy"
        return figures(self, *settings, "relative_error_bound", "finite_horizon_bound", "reason") | {
            "budget": self.budget and self.budget.to_dict(),
            "finite_horizon": self.finite_horizon and self.finite_horizon.to_dict(),
        }

    def tables(self) -> list[Table]:
        rows: list[list[Cell]] = [
            ["time step τ", self.tau, f"--tau {self.tau!r}"],
            ["steps N", self.steps, f"--steps {self.steps}"],
            ["horizon T = Nτ", self.horizon, None],
            ["pruning tolerance η", self.tolerance, f"--prune-L {self.prune_L!r} --prune-r {self.prune_r!r}"],
        ]
        note = " ".join(filter(None, ["No step has been run.", self.reason]))
        bounds = [bound.table() for bound in (self.budget, self.finite_horizon) if bound]
        return [Table("Plan", ["Setting", "Value", "For certify solve"], rows, note), *bounds]


def starts_of(constants: "Constants", initial: Array | None = None) -> list[Start]:
    """Each set with its own start, or else each that can be widened to hold `initial`."""
    if initial is None or not constants.sets():
        return [(found, found.start[None], True) for found in constants.sets()]
    modes = exact_modes(constants.problem.exact)
    widened = filter(None, (holding(found, modes, initial) for found in constants.sets()))
    return [(found, initial, starts_below(modes, initial)) for found in widened]


def best_budget(starts: list[Start], tau: float, steps: int, prune_L: float, prune_r: float) -> Budget | None:
    """The least budget from these starts, or None if τ is too long for all."""
    budgets = (Budget(*start, tau, steps, prune_L, prune_r) for start in starts)
    best = min(budgets, key=lambda budget: budget.total, default=None)
    return best if best and best.total < math.inf else None


def completed(starts: list[Start], tau: float | None, steps: int, prune_L: float, prune_r: float) -> Budget | None:
    """The budget for the given τ or number of steps, with the other chosen if it is None or 0. None if it has none."""

    def total(tau: float, steps: int) -> float:
        budget = best_budget(starts, tau, steps, prune_L, prune_r)
        return budget.total if budget else math.inf

    if not starts:
        return None
    if tau is None:
        unit = 1 / max(found.alpha for found, _, _ in starts) / steps
        tau = min((float(down(unit * T, DIGITS)) for T in HORIZONS.tolist()), key=lambda tau: total(tau, steps))
    elif not steps:
        enough = NEAR_ENDLESS * total(tau, ENDLESS)
        steps = bisect_left(range(ENDLESS), True, lo=1, key=lambda N: total(tau, N) <= enough)
    return best_budget(starts, tau, steps, prune_L, prune_r)


def too_coarse(starts: list[Start], tau: float, tolerance: float) -> str:
    """Why `best_budget` has none for these settings, and which settings would have one."""
    longest = down(max(found.tau0 for found, _, _ in starts), 3)
    return (
        f"τ = {tau:g} with the pruning tolerance {tolerance:.3g} is too coarse for Theorem 5.1. "
        f"Any τ up to {longest} has a bound, with a tolerance of at most τ²."
    )


def plan(starts: list[Start], accuracy: float, prune_L: float | None = None, prune_r: float = 2.0) -> Budget | None:
    """The run with the fewest steps whose total is at most `accuracy` (Corollary 7.1), or None with no start.

    Without `prune_L`, pruning gets as much of the budget as the time step, whatever the unit of time.
    """
    if accuracy < FINEST_ACCURACY:
        raise InputError(f"accuracy must be at least {FINEST_ACCURACY:g}, not {accuracy:g}.")
    if prune_r <= 1 and prune_L != 0:
        raise InputError(f"prune_r must exceed 1 for the error to fall with τ, and it is {prune_r:g}.")
    plans = (_planned(start, accuracy, prune_L, prune_r) for start in starts)
    return min(plans, key=lambda budget: budget.steps, default=None)


@precision(BITS)
def _planned(start: Start, accuracy: float, prune_L: float | None, prune_r: float) -> Budget:
    found, allowed = start[0], math.log1p(accuracy)

    def wanted(tau: float) -> float:
        if prune_L is not None:
            return tolerance_at(tau, prune_L, prune_r)
        return float((found.curvature * tau * tau).max(arb(found.alpha * tau) ** 2))

    def spent(tau: float, tolerance: float) -> float:
        exponents = found.exponents(tau, 0, tolerance)
        return above(exponents[1] + exponents[2]) if exponents else math.inf

    def affordable(tau: float) -> bool:
        return tau <= 0 or (tau * found.alpha <= 1 and spent(tau, wanted(tau)) <= (1 - HORIZON_SHARE) * allowed)

    tau = float(down(edge(found.tau0, affordable, Safe.DOWN), DIGITS))
    power = tolerance_at(tau, 1.0, prune_r)
    if not 0 < power < math.inf:
        raise InputError(f"No time step reaches the accuracy {accuracy:g} with prune_r = {prune_r:g}. Use 2.")
    factor = float(down(wanted(tau) / power, DIGITS)) if prune_L is None else prune_L
    horizon = math.log(max(float(found.diameter) / (allowed - spent(tau, factor * power)), 1.0)) / found.alpha
    budget = Budget(*start, tau, max(1, math.ceil(horizon / tau)), factor, prune_r)
    while budget.total > accuracy:
        budget = budget.after(budget.steps + 1 + budget.steps // 1000)
    return budget


def tolerance_at(tau: float, prune_L: float, prune_r: float) -> float:
    """``L τ^r``, which is infinite if it overflows."""
    try:
        return float(prune_L * tau**prune_r)
    except OverflowError:
        return math.inf
