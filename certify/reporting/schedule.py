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
from certify.bounds.search.clock import Clock, running_for
from certify.bounds.stability.result import Stability
from certify.bounds.stability.stability import stability
from certify.errors import CertifyError, InputError
from certify.maxplus.check.check import constants_of
from certify.maxplus.solve.solve import solve
from certify.problem.layouts import missing_parts
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.reporting.contents import Contents
from certify.runs.results import OnProgress, Progress
from certify.settings import REPORT, TASK


def gather(found: Contents, progress: OnProgress | None) -> None:
    """Add what a report needs beside any given result. Ctrl-C keeps what is done."""
    limit = found.options.time_limit or REPORT.time_limit
    with running_for(max(limit - REPORT.writing_seconds, limit / 2)) as clock:
        try:
            _search(found, clock, progress)
        except KeyboardInterrupt:
            if found.lead is None:
                raise
            found.interrupted = True
        found.seconds = clock.elapsed


def _search(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    problem, seed, given = found.problem, found.options.seed, found.given
    if missing_parts(problem.modes):
        if not given:
            found.notes.append("The problem lacks an input or an output, so it has no gain and no value function.")
            _narrow(found, partial(stability, problem, seed=seed, progress=progress), clock.share(REPORT.last_share))
        return
    only_gain = not (given or has_value_function(problem))
    if only_gain:
        found.notes.append("The problem names no γ, so it has no value function.")
    if only_gain or (found.options.gain and not found.gain):
        share = REPORT.last_share if only_gain or given else REPORT.gain_share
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
    enough: float = REPORT.enough_for_a_bracket,
) -> None:
    """Add the result of ``run(gap=, time_limit=)``, for the gap and the time that the options leave to us."""
    gap = found.options.gap or (found.options.time_limit and REPORT.gap)
    last = best = run(gap=gap or enough, time_limit=_seconds(clock.left))
    if (
        not (gap or best.interrupted)
        and best.seconds <= REPORT.quick_seconds
        and REPORT.gap < (best.gap or 0) <= enough
    ):
        last = run(gap=REPORT.gap, time_limit=_seconds(clock.left, REPORT.further_seconds))
        best = min(last, best, key=lambda each: math.inf if each.gap is None else each.gap)
    found.add(replace(best, interrupted=last.interrupted))
    if last.interrupted:
        raise KeyboardInterrupt


def _seconds(left: float, most: float = math.inf) -> float:
    return max(min(left, most), REPORT.least_seconds)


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
    share = REPORT.enclosure_share if _may_iterate(problem) else REPORT.last_share
    _narrow(found, run, clock.share(share), REPORT.enough_for_V)


def _add_iteration(found: Contents, clock: Clock, progress: OnProgress | None) -> None:
    def seconds() -> float:
        return _seconds(REPORT.theory_share * clock.left, found.options.time_limit or REPORT.theory_seconds)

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
    stride = 1 << (step // REPORT.most_iterates).bit_length()
    iterates[step] = matrices
    for stale in [kept for kept in iterates if kept % stride or kept > step]:
        del iterates[stale]


def has_value_function(problem: Problem) -> bool:
    """V depends on γ, unless every mode gives Sigma or has no disturbance."""
    return bool(problem.gamma) or not any(np.any(mode.sigma) or np.any(mode.feedthrough) for mode in problem.modes)


def _may_iterate(problem: Problem) -> bool:
    """Whether a theorem can bound the iteration in advance: a definite cost, or linear terms and a horizon."""
    definite = min(map(_least_eigenvalue, problem.system().D)) > REPORT.singular
    return not (problem.dt or problem.dwell) and (problem.has_linear_terms or definite)


def states_to_ask(problem: Problem) -> Array | None:
    """The axes that the output sees in time, if V is ill-conditioned. ``None`` asks for a gap at every state.

    With few outputs V nearly vanishes in some directions, and those would set a gap at every state.
    """
    n, system = problem.n, problem.system(math.inf)
    A, seen = system.A[:, :n, :n], system.D[:, :n, :n].sum(axis=0)
    if not (2 < n <= TASK.few_states and -REPORT.singular < _least_eigenvalue(seen) < REPORT.faint and seen.any()):
        return None
    for _ in range(n):
        later = (A.mT @ seen @ A).sum(axis=0)
        seen = seen / np.abs(seen).max() + later / (np.abs(later).max() or 1.0)
    return np.eye(n)[np.diag(seen) > 0]


def _least_eigenvalue(D: Array) -> float:
    """With the diagonal scaled to one."""
    units = np.sqrt(np.abs(np.diag(D))) + (np.diag(D) == 0)
    return float(np.linalg.eigvalsh(D / units / units[:, None])[0])
