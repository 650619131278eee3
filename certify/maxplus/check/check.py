"""The verb `check`: the assumptions of Theorems 4.1 and 5.1, their constants, and the plan of a run."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

import certify.proof.deadline as clock
from certify.bounds.search.checks import SAVING
from certify.errors import InputError
from certify.maxplus.check.budget import RunPlan, best_budget, completed, plan, starts_of, tolerance_at, too_coarse
from certify.maxplus.check.constants import CAUSES, FINISHED, INTERRUPTED, TIME_LIMIT, Constants
from certify.maxplus.check.coordinates import Modes
from certify.maxplus.check.linear_terms import finite_horizon_bound
from certify.maxplus.check.paper import Clause, PaperConstants, assumptions, paper_set, unstable_mode
from certify.maxplus.check.safe_side import BITS
from certify.maxplus.check.sharp import SHARP, admissible_range, sharp_set
from certify.maxplus.check.weighted import weighted_set
from certify.numerics.lmi.pencils import NoAnswer
from certify.numerics.lmi.solver import using_solver
from certify.problem.arguments import non_negative, positive, shown, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.proof.arithmetic.assumptions import broken_assumption
from certify.proof.arithmetic.exact import precision
from certify.proof.rules.lemmas import exact_modes
from certify.runs.maxplus_certificates import ConstantSet, ModeBounds
from certify.runs.results import OnProgress, Progress

Found = TypeVar("Found")

# The stages of the search in their order, each with about the fraction of the work that is done before it.
ASSUMPTIONS, RANGE, SHARP_SET = "The assumptions", "The range of λ", "The sharp set"
PAPER_SET, WEIGHTED_SET, HORIZON = "The paper's set", "The weighted set", "The bound over the horizon"
DONE_BEFORE = {ASSUMPTIONS: 0.0, RANGE: 0.1, SHARP_SET: 0.25, PAPER_SET: 0.5, WEIGHTED_SET: 0.7, HORIZON: 0.3}
# Reading a mode exactly cannot be interrupted. It takes about this many seconds times n².
READING_SECONDS = 1e-6
# With linear terms, a mass matrix or a feedthrough it takes about this many, since rationals are then formed.
RESTATING_SECONDS = 4e-5


def check(
    problem: Problem | str | PathLike[str],
    *,
    gamma: float | None = None,
    lam: float | None = None,
    weighted: bool = True,
    tau: float | None = None,
    steps: int | None = None,
    accuracy: float | None = None,
    prune_L: float | None = None,
    prune_r: float = 2.0,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: OnProgress | None = None,
) -> Constants:
    """Test the assumptions of Theorems 4.1 and 5.1, compute their constants, and bound a run's error before it starts.

    The theorems need an interval ``[εW, λW]`` that the Riccati flow of each mode keeps, and on which it contracts at
    a rate α > 0. They then bound the error of `solve` in advance: ``V − V_N ≤ (K e^(−αT) + Lτ) |x|²``. They are
    about continuous time, arbitrary switching and no linear terms; for another problem the result says so. Each
    constant is the optimum of an SDP, moved to its safe side until it passes an exact check. A time limit or Ctrl-C
    ends the search with the sets that are finished.

    Parameters
    ----------
    problem : Problem, path or name of a bundled problem
    gamma : float, optional
        Replaces the problem's γ.
    lam : float, optional
        The λ of the paper's set and the sharp set, which have W = I, in place of the least that each admits.
    weighted : bool
        Whether to search for the weighted set, whose W is chosen to make α large.
    tau, steps : float and int, optional
        The time step τ and the number of steps N of a run. The result's `plan` then has the bound that `solve` gives
        for them. No step is run. If only one is given, the other is chosen as `solve` would.
    accuracy : float, optional
        In place of both: plan the run with the fewest steps whose relative error is at most this.
    prune_L, prune_r : float, optional
        Each step of that run prunes at the tolerance ``η = prune_L · τ^prune_r``. With `tau` and `steps`, `prune_L`
        is 1 by default. With `accuracy` it is chosen.
    solver : str, optional
        Any SDP solver that cvxpy has installed. The default is Clarabel. The proof does not depend on it.
    time_limit : float, optional
        Seconds.
    progress : callable, optional
        Called at each stage with an object that has a `message` and a `fraction`.

    Returns
    -------
    Constants

    Examples
    --------
    >>> constants = check("planar", weighted=False, accuracy=0.01)
    >>> constants.theorems_apply, round(constants.sharp.alpha, 2)
    (True, 1.65)
    >>> constants.plan.relative_error_bound <= 0.01
    True
    """
    began = time.monotonic()
    problem = as_problem(problem) if gamma is None else as_problem(problem).with_gamma(gamma)
    problem.require_modes("check")
    lam = None if lam is None else positive("lam", lam)
    if not isinstance(weighted, bool | np.bool_):
        raise InputError(f"weighted must be True or False, not {shown(weighted)}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {shown(progress)}.")
    wanted = _WantedRun.checked(tau, steps, accuracy, prune_L, prune_r)
    if wanted and problem.has_linear_terms and (tau is None) != (steps is None):
        raise InputError("with linear terms the bound is over the horizon tau · steps, so a plan needs both.")
    limit = math.inf if time_limit is None else positive("time_limit", time_limit)
    saving = min(SAVING * 3 * problem.mode_count * problem.n**2, limit / 2)  # The certificate holds the problem.
    stages = _Stages(problem, began + limit - saving, progress)
    with using_solver(solver):
        constants = stages.constants(lam, bool(weighted))
        planned = wanted.plan(constants, stages) if wanted else None
    return replace(constants, plan=planned, stop=stages.stop, failures=tuple(stages.failures))


def constants_of(
    problem: Problem, lam: float | None = None, weighted: bool = True, deadline: float = math.inf
) -> Constants:
    """The sets that are finished by the `time.monotonic` `deadline`, for another verb. Ctrl-C passes through."""
    constants = _Stages(problem, deadline, None).constants(lam, weighted)
    if constants.interrupted:
        raise KeyboardInterrupt
    return constants


@dataclass(eq=False)
class _Stages:
    """The search for the constants. A stage that fails or runs out of time leaves the others standing."""

    problem: Problem
    deadline: float
    progress: OnProgress | None
    stop: str = FINISHED
    clauses: list[Clause] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @precision(BITS)
    def constants(self, lam: float | None, weighted: bool) -> Constants:
        problem, clauses = self.problem, self.clauses
        is_covered = problem.switching.is_instantaneous
        modes, bounds = (self.attempt(ASSUMPTIONS, self._assumptions) if is_covered else None) or ([], None)
        admissible = sharp = paper = fastest = None
        if bounds and bounds.m_D > 0 and not problem.has_linear_terms:
            if admissible := self.attempt(RANGE, admissible_range, problem, modes, clauses):
                sharp = self.attempt(SHARP_SET, sharp_set, problem, modes, admissible, lam)
            elif lam and not self.failures:
                remedy = "No multiple of I is an admissible upper end, so the λ that was named is not used."
                clauses.append(Clause(SHARP, f"λ = {lam:g} is admissible", False, remedy=remedy))
            if (bounds.lambda1 or 0.0) < (bounds.lambda2 or 0.0):
                paper = self.attempt(PAPER_SET, paper_set, problem, modes, clauses, bounds, lam)
            if weighted:
                fastest = self.attempt(WEIGHTED_SET, self._weighted_set, modes, bounds, sharp)
        if bounds and (fault := broken_assumption(2 * problem.n)):  # The exact tests rest on IEEE arithmetic.
            self.failures.insert(0, f"Nothing can be proved in this process, since {fault}.")
            bounds = admissible = sharp = paper = fastest = None
            clauses.clear()
        found = PaperConstants(bounds, paper), sharp, fastest
        return Constants(problem, tuple(clauses), *found, tuple(self.failures), admissible, self.stop)

    def attempt(self, stage: str, find: Callable[..., Found], *arguments: Any) -> Found | None:
        """What `find` returns, or None with the cause in `failures`. After Ctrl-C no stage is begun."""
        limited = nullcontext() if self.deadline == math.inf else clock.deadline(self._seconds_left)
        cause = CAUSES[INTERRUPTED]
        try:
            if self.stop != INTERRUPTED:
                with limited, np.errstate(all="ignore"):
                    clock.require_seconds()
                    if self.progress:
                        self.progress(Progress(f"Checking {stage[0].lower()}{stage[1:]}", DONE_BEFORE[stage]))
                    return find(*arguments)
        except (NoAnswer, np.linalg.LinAlgError) as error:
            cause = str(error)
        except clock.OutOfTime:
            self.stop, cause = TIME_LIMIT, CAUSES[TIME_LIMIT]
        except KeyboardInterrupt:
            self.stop = INTERRUPTED
        self.failures.append(f"{stage} could not be decided: {cause}.")
        return None

    def _seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def _assumptions(self) -> tuple[Modes, ModeBounds]:
        problem = self.problem
        is_plain = not (problem.has_linear_terms or problem.features)
        clock.require_seconds((READING_SECONDS if is_plain else RESTATING_SECONDS) * problem.mode_count * problem.n**2)
        problem.system()  # Refuses a problem that needs a γ and has none.
        modes = exact_modes(problem.exact)
        return modes, assumptions(problem, modes, self.clauses)

    def _weighted_set(self, modes: Modes, bounds: ModeBounds, sharp: ConstantSet | None) -> ConstantSet | None:
        if bounds.c_A <= 0 and unstable_mode(modes):
            return None
        return weighted_set(self.problem, modes, self.clauses, sharp, self.deadline)


@dataclass(frozen=True)
class _WantedRun:
    """The run that the caller asks about: by its `tau` and `steps`, either of which may be 0, or by its `accuracy`."""

    tau: float
    steps: int
    accuracy: float | None
    prune_L: float | None
    prune_r: float

    @classmethod
    def checked(cls, tau: Any, steps: Any, accuracy: Any, prune_L: Any, prune_r: Any) -> "_WantedRun | None":
        prune_L, prune_r = None if prune_L is None else non_negative("prune_L", prune_L), positive("prune_r", prune_r)
        if accuracy is not None:
            if tau is not None or steps is not None:
                raise InputError("accuracy plans tau and steps itself. Give either accuracy, or tau and steps.")
            accuracy = positive("accuracy", accuracy)
            plan([], accuracy, prune_L, prune_r)  # Refuses now what no constants could reach.
            return cls(0.0, 0, accuracy, prune_L, prune_r)
        if tau is None and steps is None and prune_L is None and prune_r == 2:
            return None
        if tau is None and steps is None:
            raise InputError("prune_L and prune_r belong to a plan, which needs tau or steps, or else an accuracy.")
        tau, steps = 0.0 if tau is None else positive("tau", tau), 0 if steps is None else whole("steps", steps, 1)
        named = cls(tau, steps, None, prune_L, prune_r)
        if not math.isfinite(named.tau * named.steps + tolerance_at(named.tau, prune_L or 1.0, prune_r)):
            raise InputError("tau · steps or the pruning tolerance prune_L · tau^prune_r overflows. Make it smaller.")
        return named

    def plan(self, constants: Constants, stages: _Stages) -> RunPlan | None:
        """The plan, with the bound that `solve` gives for it. None if no theorem can choose the settings."""
        problem, starts = constants.problem, starts_of(constants)
        tau, steps, prune_L = self.tau, self.steps, 1.0 if self.prune_L is None else self.prune_L
        if self.accuracy:
            if not (chosen := plan(starts, self.accuracy, self.prune_L, self.prune_r)):
                return None
            tau, steps, prune_L = chosen.tau, chosen.steps, chosen.prune_L
        elif not (tau and steps):
            if chosen := completed(starts, tau or None, steps, prune_L, self.prune_r):
                tau, steps = chosen.tau, chosen.steps
            elif tau and starts:
                steps = 1  # No number of steps has a bound, and the plan says why.
            else:
                return None
        budget, over_horizon = best_budget(starts, tau, steps, prune_L, self.prune_r), None
        tolerance = tolerance_at(tau, prune_L, self.prune_r)
        if problem.has_linear_terms and constants.paper.bounds:
            zero = np.zeros((1, problem.n + 1, problem.n + 1))
            over_horizon = stages.attempt(HORIZON, finite_horizon_bound, problem, tau, steps, tolerance, zero)
        reason = "" if budget else constants.reason or too_coarse(starts, tau, tolerance)
        return RunPlan(tau, steps, prune_L, self.prune_r, self.accuracy, budget, over_horizon, reason)
