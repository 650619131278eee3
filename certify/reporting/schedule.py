"""Which searches a report runs, in which order, and for how long."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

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
from certify.maxplus.solve.solve import solve
from certify.numerics.clock import Clock, running_for
from certify.problem.entries import missing_parts
from certify.problem.model import Problem
from certify.problem.switching_keys import unsupported_payoff
from certify.problem.system import Array
from certify.reporting.contents import Contents
from certify.runs.results import OnProgress, Progress

# With no time limit a report takes at most these seconds. The second, or else half, are kept for the writing.
TIME_LIMIT = 60.0
WRITING_SECONDS = 4.0
# With no gap named, a search tries for this one.
GAP = 1e-3
# With no time limit either, it first tries for a gap that is enough.
ENOUGH_FOR_A_BRACKET = 1e-2
ENOUGH_FOR_V = 5e-2
# If that took under so many seconds, it has so many more to get near `gap`.
QUICK_SECONDS = 2.0
FURTHER_SECONDS = 3.0
# The shares of the time then left: for a gain before V, for V before the iteration, and for the last search.
GAIN_SHARE = 0.4
ENCLOSURE_SHARE = 0.6
LAST_SHARE = 0.9
# The constants and the iteration each get this share, and without a time limit at most these seconds.
THEORY_SHARE = 0.5
THEORY_SECONDS = 5.0
# A search always gets enough to return something.
LEAST_SECONDS = 0.05
# At most so many iterates are kept, evenly spaced, for the plot of the error.
MOST_ITERATES = 80
# With its diagonal scaled to one, a cost is singular, or nearly misses a direction, with an eigenvalue under these.
SINGULAR = 1e-9
FAINT = 1e-3


def gather(found: Contents, progress: OnProgress | None) -> None:
    """Add what a report needs beside any given result. Ctrl-C keeps what is done."""
    limit = found.options.time_limit or TIME_LIMIT
    with running_for(max(limit - WRITING_SECONDS, limit / 2)) as clock:
        try:
            _search(found, clock, progress)
        except KeyboardInterrupt:
            if found.lead is None:
                raise
            found.interrupted = True
        found.seconds = clock.elapsed


def _search(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    problem, seed, given = found.problem, found.options.seed, found.given
    unsupported = unsupported_payoff(problem.modes, vars(problem))
    if unsupported or missing_parts(problem.modes):
        if not given:
            lacking = "The problem lacks an input or an output, so it has no gain and no value function."
            found.notes.append(f"Only stability is reported. In {unsupported}" if unsupported else lacking)
            _narrow(found, partial(stability, problem, seed=seed, progress=progress), clock.share(LAST_SHARE))
        return
    only_gain = not (given or has_value_function(problem))
    if only_gain:
        found.notes.append("The problem names no γ, so it has no value function.")
    if only_gain or (found.options.gain and not found.gain):
        share = LAST_SHARE if only_gain or given else GAIN_SHARE
        try:
            _narrow(found, partial(gain, problem, seed=seed, progress=progress), clock.share(share))
        except InputError as error:
            if only_gain:
                raise InputError(f"{error} For a report on V instead, give the problem a gamma.") from error
            found.notes.append(f"The gain is left out. {str(error).removeprefix(f'{problem.label}: ')}")
    if not (only_gain or given):
        _add_enclosure(found, clock, progress)
    if found.enclosure:
        _add_iteration(found, clock, progress)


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


def _add_iteration(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    def seconds() -> float:
        return _seconds(THEORY_SHARE * clock.left, found.options.time_limit or THEORY_SECONDS)

    problem, iterates = found.problem, found.iterates
    if progress:
        progress(Progress("Testing the assumptions of the theorems"))
    found.constants = constants_of(problem, weighted=False)
    if not (found.theorems_apply or found.unbounded) and _may_iterate(problem):
        found.constants = constants_of(problem, deadline=time.monotonic() + seconds())
    if not (found.theorems_apply or (problem.has_linear_terms and _may_iterate(problem))):
        return
    if clock.left <= 0:
        found.notes.append("The max-plus iteration is left out, for lack of time.")
        return
    try:
        solution = solve(problem, time_limit=seconds(), progress=progress, observe=partial(_keep_evenly, iterates))
    except CertifyError as error:
        found.notes.append(f"The max-plus iteration could not be run: {error}")
        return
    found.add(solution)
    found.interrupted = solution.interrupted
    if iterates:
        iterates |= {0: solution.initial, solution.steps: solution.lower.matrices}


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
