"""The settings of a run of `solve`, from those that the caller gave, and the theorems' bounds for them.

Where Theorems 4.1 and 5.1 apply, the settings and the bounds come from ``check/budget.py``, as those of `check` do.
Elsewhere the settings follow the time constants of the modes.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certify.errors import InputError
from certify.maxplus.check.budget import (
    DIGITS,
    ENDLESS,
    Budget,
    Start,
    best_budget,
    completed,
    plan,
    starts_of,
    tolerance_at,
    too_coarse,
)
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.coordinates import restated
from certify.maxplus.check.linear_terms import FiniteHorizonBound, finite_horizon_bound
from certify.maxplus.iteration import SKEWED, MaxPlusRun, Settings, flow_over
from certify.numerics.riccati.scaling import balanced, equilibrated, is_well_definite
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.proof.deadline import OutOfTime
from certify.proof.phrases import down
from certify.proof.rules.lemmas import forms_of
from certify.quadratics.covers import Tolerance

# With no theorem, the horizon is this many time constants of the slowest mode.
TIME_CONSTANTS = 6.0
# With no theorem, τ at coarseness 1 is the fastest time constant, but short enough for this many steps.
FEWEST_STEPS = 10
# That τ is lengthened, if need be, so that the horizon takes no more steps than this.
MOST_STEPS = 200
# In discrete time, with no theorem, this is the pruning tolerance of a run with a given number of steps.
DISCRETE_TOLERANCE = 1e-3
# A pole that decays slower than this fraction of the fastest rate counts as undamped, and sets no horizon.
UNDAMPED = 1e-9
# Rounding makes singular iterates indefinite. An absolute tolerance of this fraction of their size absorbs that.
SINGULAR_ALLOWANCE = 1e-12
# A cost D is indefinite by more than rounding if λmin(D) < −`INDEFINITE` · ‖D‖.
INDEFINITE = 1e-6
# Above this many states the coordinates are only scaled. Balancing them by Gramians would take seconds.
MOST_BALANCED_STATES = 150

NO_INTERVAL = (
    "The initial matrices lie in no interval on which the flow is known to contract. "
    "They must be positive definite and below the greatest admissible λ."
)


@dataclass(frozen=True, eq=False)
class Planner:
    """Fills in the settings that are left open. `system` is the balanced one, and `starts` are the theorems'."""

    system: System
    starts: list[Start]
    prune_L: float | None = None
    prune_r: float = 2.0
    initial: Array | None = None

    def settings(self, tau: float, steps: int, prune_L: float) -> Settings:
        """These numbers, with the kind of tolerance that the problem takes and the start with the least bound."""
        amount = prune_L * self._power(tau)
        if not math.isfinite(amount):
            raise InputError(
                "The pruning tolerance prune_L · tau^prune_r overflows or underflows. Make one of them smaller."
            )
        budget = best_budget(self.starts, tau, steps, prune_L, self.prune_r)
        if self._is_additive:
            tolerance = Tolerance(0.0, amount)
        else:
            tolerance = Tolerance(amount, 0.0 if budget else self._singular_allowance(tau, amount))
        initial = budget.initial if budget else self.initial
        if initial is None:  # Each of these lies under V.
            initial = self.starts[0][1] if self.starts else np.zeros_like(self.system.A[:1])
        initial.flags.writeable = False
        return Settings(tau, steps, prune_L, self.prune_r, tolerance, initial)

    def completed(self, tau: float | None, steps: int) -> Settings:
        """The settings for a given τ, or a number of steps that is not 0, or both."""
        usual = DISCRETE_TOLERANCE * self._unit if self.system.time.discrete else 1.0
        prune_L = usual if self.prune_L is None else self.prune_L
        if budget := completed(self.starts, tau, steps, prune_L, self.prune_r):
            return self.settings(budget.tau, budget.steps, prune_L)
        tau = tau or self.horizon / steps
        return self.settings(tau, steps or math.ceil(min(self.horizon / tau, ENDLESS)), prune_L)

    def for_accuracy(self, accuracy: float) -> Settings | None:
        """Settings whose bound is at most `accuracy`, by Corollary 7.1. None if no theorem applies."""
        budget = plan(self.starts, accuracy, self.prune_L, self.prune_r)
        return self.settings(budget.tau, budget.steps, budget.prune_L) if budget else None

    def by_time_scales(self, coarseness: float) -> Settings:
        """Settings that need no theorem. Their error should be at most proportional to `coarseness`."""
        if dt := self.system.time.least_time:
            longer = 1 - math.log(min(coarseness, 1.0)) / TIME_CONSTANTS
            tau, steps, loss = dt, math.ceil(longer * self.horizon / dt), coarseness**2
        else:
            resolved = np.clip(self.horizon * self.system.coordinates.rate, FEWEST_STEPS, MOST_STEPS)
            steps = math.ceil(resolved / coarseness)
            tau, loss = self.horizon / steps, coarseness
        return self.with_tolerance(tau, steps, loss / steps)

    def with_tolerance(self, tau: float, steps: int, relative: float) -> Settings:
        """The settings that prune at about this `relative` tolerance, unless the caller has named `prune_L`."""
        prune_L = self._unit * relative / (self._power(tau) or math.nan) if self.prune_L is None else self.prune_L
        is_chosen = self.prune_L is None and math.isfinite(prune_L)
        return self.settings(tau, steps, float(down(prune_L, DIGITS)) if is_chosen else prune_L)

    def relative_tolerance(self, settings: Settings) -> float:
        """The tolerance of these settings as a fraction of the size of V: the inverse of `with_tolerance`."""
        return settings.prune_L * self._power(settings.tau) / self._unit

    @cached_property
    def time_constant(self) -> float:
        """The time in which the slowest motion of any mode decays by the factor e."""
        try:
            decays = -self.system.exponents.real
        except OutOfTime:  # Then no step will be taken, and any settings will do.
            decays = np.ones(1)
        return float(self.system.time.tick / self.system.coordinates.rate / decays[decays > UNDAMPED].min(initial=1.0))

    @cached_property
    def horizon(self) -> float:
        """The time in which the slowest mode dies out. In discrete time that is at least n steps."""
        return max(TIME_CONSTANTS * self.time_constant, self.system.n * self.system.time.least_time)

    def _singular_allowance(self, tau: float, relative: float) -> float:
        """Zero if the first iterates are definite. Otherwise too small to hide even the smallest state."""
        to_user = self.system.coordinates.to_user
        if all(map(is_well_definite, to_user(self.system.D))):
            return 0.0
        # With many states, a cost of low rank all but surely leaves them singular, and the flow would take seconds.
        if self.system.n <= MOST_BALANCED_STATES:
            with suppress(OutOfTime):
                if all(map(is_well_definite, to_user(flow_over(self.system, tau).W))):
                    return 0.0
        return float(min(SINGULAR_ALLOWANCE * self._sizes.max(), relative * min(self._sizes.min(), 1.0)))

    @cached_property
    def _is_additive(self) -> bool:
        """Whether iterates can be negative somewhere, which leaves a relative tolerance no meaning."""
        costs = np.linalg.eigvalsh(self.system.D)
        return self.system.lifted or costs.min() < -INDEFINITE * np.abs(costs).max()

    @cached_property
    def _sizes(self) -> Array:
        """A guess at the diagonal of the value function's matrices."""
        return np.diag(self.system.coordinates.to_user(np.eye(self.system.n)))

    @property
    def _unit(self) -> float:
        """What turns a relative tolerance into the kind that this problem takes."""
        return float(self._sizes.max()) if self._is_additive else 1.0

    def _power(self, tau: float) -> float:
        """τ^r, where a step of discrete time counts as 1."""
        return 1.0 if self.system.time.discrete else tolerance_at(tau, 1.0, self.prune_r)


def balanced_accurately(problem: Problem) -> System:
    """The system in coordinates in which V is of size about one, right to the last bits even if the axes are skewed."""
    if (given := problem.system()).n > MOST_BALANCED_STATES:
        return balanced(given, _diagonal_guess(given))
    system = balanced(given)
    if (ours := system.coordinates).rounding <= SKEWED:
        return system
    exact, unit = problem.exact, np.eye(system.n)
    accurate = restated(forms_of(exact), ours.T).restated(unit, unit, ours.rate)
    return replace(accurate, switching=system.switching, lifted=system.lifted)


def _diagonal_guess(system: System) -> Array:
    """A diagonal matrix of about the size of V: the cost over twice the slowest decay, in evenly scaled states."""
    even, decays = equilibrated(system), -system.exponents.real
    slowest = decays[decays > UNDAMPED * np.abs(decays).max()].min(initial=math.inf)
    cost = np.abs(even.D).sum(axis=2).max() or 1.0
    return even.coordinates.to_user(cost / (2 * slowest if slowest < math.inf else 1.0) * np.eye(system.n))


def bounds_in_advance(
    constants: Constants, planner: Planner, run: MaxPlusRun
) -> tuple[Budget | None, FiniteHorizonBound | None, str]:
    """The theorems' two kinds of bound for the steps that were done, and why the first is missing."""
    try:
        return _bounds_in_advance(constants, planner, run)
    except OutOfTime:
        return None, None, "The time limit left no time for a bound in advance."


def _bounds_in_advance(
    constants: Constants, planner: Planner, run: MaxPlusRun
) -> tuple[Budget | None, FiniteHorizonBound | None, str]:
    problem, s = constants.problem, run.settings
    if problem.has_linear_terms and problem.switching.is_instantaneous:
        bound = finite_horizon_bound(problem, s.tau, run.done, s.tolerance.absolute, s.initial)
        return None, bound, constants.reason + ("" if bound else " Nor is the flow proved to stay finite this long.")
    budget = best_budget(planner.starts, s.tau, s.steps, s.prune_L, s.prune_r)
    if budget and not np.array_equal(budget.initial, s.initial):  # The run was resumed, or extended.
        own = [start for start in planner.starts if np.array_equal(start[1], s.initial)]
        budget = best_budget(own or starts_of(constants, s.initial), s.tau, s.steps, s.prune_L, s.prune_r)
    if budget and not s.tolerance.absolute:
        return budget.after(run.done), None, ""
    if not planner.starts:
        return None, None, constants.reason or NO_INTERVAL
    return None, None, too_coarse(planner.starts, s.tau, tolerance_at(s.tau, s.prune_L, s.prune_r))
