"""Gathering the results for a report: which verbs run, in which order, and for how long.

A run of `solve` that the caller has set comes first, then the gain, the enclosure, the assumptions and a short run of
the iteration. Each gets a share of the time that is left, so what one does not use goes to the next.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from certify.bounds.enclose.bounds import Bounds
from certify.bounds.enclose.enclose import enclosure_of
from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.gain import gain
from certify.bounds.gain.result import Gain
from certify.bounds.search.task import FEW_STATES
from certify.bounds.stability.result import Stability
from certify.bounds.stability.stability import stability
from certify.errors import CertifyError, InputError
from certify.maxplus.check.check import constants_of
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.paper import Clause
from certify.maxplus.check.weighted import CLAUSE as WEIGHTED_CLAUSE
from certify.maxplus.solve.result import Solution
from certify.maxplus.solve.solve import solve
from certify.numerics.clock import Clock, running_for
from certify.numerics.lmi.solver import using_solver
from certify.problem.entries import missing_parts
from certify.problem.model import Problem
from certify.problem.switching_keys import unsupported_payoff
from certify.problem.system import Array
from certify.reporting.contents import Contents
from certify.reporting.saved_results import with_clauses
from certify.runs.requirement import UNDECIDED
from certify.runs.results import OnProgress, Progress

# The seconds that a report may take if the caller sets no limit.
TIME_LIMIT = 60.0
# These seconds of the limit, or half of it if that is less, are kept for drawing and saving.
WRITING_SECONDS = 4.0
# The gap that a search tries for if the caller names none.
GAP = 1e-3
# With neither a gap nor a time limit, a bracket first tries for this gap.
ENOUGH_FOR_A_BRACKET = 1e-2
# With neither a gap nor a time limit, the enclosure first tries for this gap.
ENOUGH_FOR_V = 5e-2
# A search that reached that first gap within these seconds goes on toward `GAP`.
QUICK_SECONDS = 2.0
# It has these seconds for that.
FURTHER_SECONDS = 3.0
# The fraction of a time limit that a run of `solve` gets, if the caller has set its options.
OWN_RUN_SHARE = 0.7
# The fraction of the time left that the gain gets, if an enclosure follows.
GAIN_SHARE = 0.4
# The fraction of the time left that the enclosure gets, if the iteration may follow.
ENCLOSURE_SHARE = 0.6
# The fraction of the time left that the last search gets.
LAST_SHARE = 0.9
# The fraction of the time left that the constants get, and after them the iteration.
THEORY_SHARE = 0.5
# Without a time limit, each of those two gets at most these seconds.
THEORY_SECONDS = 5.0
# The assumptions are tested whatever the time if states² · modes is at most this.
SMALL_PROBLEM = 2000
# Every search gets at least these seconds, so that it returns something.
LEAST_SECONDS = 0.05
# At most this many iterates are kept, evenly spaced, for the plot of the error.
MOST_ITERATES = 80
# A cost, scaled to a unit diagonal, counts as singular if it has an eigenvalue under this.
SINGULAR = 1e-9
# It nearly misses a direction if it has an eigenvalue under this.
FAINT = 1e-3


def gather(found: Contents, progress: OnProgress | None) -> None:
    """Add what a report needs beside any given result. Ctrl-C keeps what is done."""
    options, limit = found.options, found.options.time_limit or TIME_LIMIT
    limit = max(limit - WRITING_SECONDS, limit / 2)
    with using_solver(options.solver):
        if options.run:  # Without a limit of the caller's it runs to its end, as `solve` does.
            solution = _add_run(found, progress, options.time_limit and OWN_RUN_SHARE * limit, **options.run)
            found.seconds = solution.seconds
            limit -= solution.seconds if options.time_limit else 0.0
        with running_for(max(limit, LEAST_SECONDS)) as clock:
            try:
                if not found.interrupted:
                    _search(found, clock, progress)
            except KeyboardInterrupt:
                if found.lead is None:
                    raise
                found.interrupted = True
            found.seconds += clock.elapsed


def _search(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    problem, seed, given = found.problem, found.options.seed, found.given
    unsupported = unsupported_payoff(problem.modes, vars(problem))
    if unsupported or missing_parts(problem.modes):
        if not given:
            lacking = "The problem lacks an input or an output, so it has no gain and no value function."
            found.notes.append(f"Only stability is reported. In {unsupported}" if unsupported else lacking)
            _bracket(found, partial(stability, problem, seed=seed, progress=progress), clock.share(LAST_SHARE))
        return
    only_gain = not given and (bool(problem.parameter) or not has_value_function(problem))
    if problem.parameter:
        found.notes += ["V is left out: only the gain and stability cover a parameter."] * bool(problem.gamma)
    elif only_gain:
        found.notes.append("The problem names no γ, so it has no value function.")
    if only_gain or (found.options.gain and not found.gain and not isinstance(given, Constants)):
        share = LAST_SHARE if only_gain or given else GAIN_SHARE
        try:
            _bracket(found, partial(gain, problem, seed=seed, progress=progress), clock.share(share))
        except InputError as error:
            if found.options.at_most is not None and not found.required:
                raise
            if problem.parameter and only_gain:
                raise
            if only_gain:
                raise InputError(f"{error} For a report on V instead, give the problem a gamma.") from error
            found.notes.append(f"The gain is left out. {error.reason}")
    if not (only_gain or given):
        _add_enclosure(found, clock, progress)
    if found.saved and isinstance(given, Constants):
        tested = _assumptions(problem, clock, weighted=not given.theorems_apply)
        found.given = found.constants = with_clauses(given, tested)
    elif found.about_value and has_value_function(problem):  # V may be infinite at every γ, with none named.
        _add_assumptions(found, clock, progress)
    if found.enclosure and not (found.solution or found.saved):
        _add_iteration(found, clock, progress)


def _bracket(found: Contents, run: Callable[..., Gain | Stability], clock: Clock) -> None:
    """Decide the requirement, if there is one. The time that is left then narrows the bracket."""
    at_most = None if found.required else found.options.at_most
    if at_most is None:
        _narrow(found, run, clock)
        return
    found.add(decided := run(at_most=at_most, time_limit=_seconds(clock.left)))
    if decided.interrupted:
        raise KeyboardInterrupt
    if decided.requirement != UNDECIDED and clock.left > 0:
        try:
            _narrow(found, run, clock)
        finally:
            latest = found.gain if isinstance(decided, Gain) else found.stability
            narrowed = replace(latest or decided, at_most=at_most)
            found.add(decided if narrowed.requirement == UNDECIDED else narrowed)


def _narrow(
    found: Contents,
    run: Callable[..., Enclosure | Gain | Stability],
    clock: Clock,
    enough: float = ENOUGH_FOR_A_BRACKET,
) -> None:
    """Add the result of ``run(gap=, time_limit=)``, for the gap and the time that the options leave to us."""
    gap = found.options.gap or (found.options.time_limit and GAP)
    last = best = run(gap=gap or enough, time_limit=_seconds(clock.left))
    if not (gap or best.interrupted) and best.seconds <= QUICK_SECONDS and GAP < (best.gap or 0) <= enough:
        last = run(gap=GAP, time_limit=_seconds(clock.left, FURTHER_SECONDS))
        best = min(last, best, key=lambda each: math.inf if each.gap is None else each.gap)
    found.add(replace(best, interrupted=last.interrupted))
    if last.interrupted:
        raise KeyboardInterrupt


def _seconds(left: float, most: float = math.inf) -> float:
    return max(min(left, most), LEAST_SECONDS)


def _add_enclosure(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    def run(gap: float, time_limit: float) -> Enclosure:
        bounds = Bounds(problem, gap, options.seed, points, gain=found.gain._proof if found.gain else None)
        return enclosure_of(bounds, time_limit, progress)

    problem, options = found.problem, found.options
    try:
        problem.system()
    except InputError:
        if found.gain is None:
            raise
        found.notes.append("V is left out, since γ does not exceed the norm of a feedthrough.")
        return
    points = states_to_ask(problem) if options.at is None else options.at
    share = ENCLOSURE_SHARE if _may_iterate(problem) else LAST_SHARE
    _narrow(found, run, clock.share(share), ENOUGH_FOR_V)


def _assumptions(problem: Problem, clock: Clock, weighted: bool) -> Constants:
    is_small = problem.n**2 * problem.mode_count <= SMALL_PROBLEM
    return constants_of(problem, weighted=weighted, deadline=math.inf if is_small else time.monotonic() + clock.left)


def _add_assumptions(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    """The paper's assumptions, and if they give no set of constants, the search for a weighted one."""
    if found.constants and found.constants.clauses:
        return
    if progress:
        progress(Progress("Testing the assumptions of the theorems"))
    problem = found.problem
    found.add(tested := _assumptions(problem, clock, weighted=False))
    if (found.saved or not tested.theorems_apply) and not found.unbounded and _may_iterate(problem):
        found.add(constants_of(problem, deadline=time.monotonic() + _theory_seconds(found, clock)))
    if found.constants and not found.constants.clauses and (checked := found.constants.weighted):
        # A saved solution holds its weighted set and no clauses, and the new search did not get as far as that set.
        clause = Clause(*WEIGHTED_CLAUSE, True, checked.alpha)
        found.constants = replace(tested, weighted=checked, clauses=(*tested.clauses, clause))


def _theory_seconds(found: Contents, clock: Clock) -> float:
    return _seconds(THEORY_SHARE * clock.left, found.options.time_limit or THEORY_SECONDS)


def _add_iteration(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    """A short run, where a theorem bounds its error."""
    if not (found.theorems_apply or (found.problem.has_linear_terms and _may_iterate(found.problem))):
        return
    if clock.left <= 0:
        found.notes.append("The max-plus iteration is left out, for lack of time.")
        return
    try:
        _add_run(found, progress, _theory_seconds(found, clock))
    except CertifyError as error:
        found.notes.append(f"The max-plus iteration could not be run: {error}")


def _add_run(found: Contents, progress: OnProgress | None, time_limit: float | None, **options: Any) -> Solution:
    iterates = found.iterates
    observe = partial(_keep_evenly, iterates)
    solution = solve(found.problem, time_limit=time_limit, progress=progress, observe=observe, **options)
    found.add(solution)
    found.interrupted = solution.interrupted
    if iterates:
        for stale in [step for step in iterates if step > solution.steps]:  # They belong to a run that was given up.
            del iterates[stale]
        iterates |= {0: solution.initial, solution.steps: solution.lower.matrices}
    return solution


def _keep_evenly(iterates: dict[int, Array], step: int, matrices: Array) -> None:
    """At step 1 a finer run begins, and the later steps that are kept are an earlier run's."""
    stride = 1 << (step // MOST_ITERATES).bit_length()
    iterates[step] = matrices
    for stale in [kept for kept in iterates if kept % stride or kept > step]:
        del iterates[stale]


def has_value_function(problem: Problem) -> bool:
    """V depends on γ, unless every mode gives Sigma or has no disturbance."""
    return bool(problem.gamma) or not any(np.any(mode.sigma) or np.any(mode.feedthrough) for mode in problem.modes)


def _may_iterate(problem: Problem) -> bool:
    """Whether a theorem can bound the iteration in advance: a definite cost, or linear terms and a horizon."""
    definite = min(map(_least_eigenvalue, problem.system().D)) > SINGULAR
    return problem.graph.can_mix and problem.switching.is_arbitrary and (problem.has_linear_terms or definite)


def states_to_ask(problem: Problem) -> Array | None:
    """The axes that the output sees in time, if V is ill-conditioned. ``None`` asks for a gap at every state.

    With few outputs V nearly vanishes in some directions, and those would set a gap at every state.
    """
    n, system = problem.n, problem.system(math.inf)
    A, seen = system.A[:, :n, :n], system.D[:, :n, :n].sum(axis=0)
    if not (2 < n <= FEW_STATES and -SINGULAR < _least_eigenvalue(seen) < FAINT and seen.any()):
        return None
    for _ in range(n):
        later = (A.mT @ seen @ A).sum(axis=0)
        seen = seen / np.abs(seen).max() + later / (np.abs(later).max() or 1.0)
    return np.eye(n)[np.diag(seen) > 0]


def _least_eigenvalue(D: Array) -> float:
    """With the diagonal scaled to one."""
    units = np.sqrt(np.abs(np.diag(D))) + (np.diag(D) == 0)
    return float(np.linalg.eigvalsh(D / units / units[:, None])[0])
