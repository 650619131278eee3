"""The verb `solve`: the max-plus iteration, with bounds on its error in advance and afterwards."""

import hashlib
import math
import time
from contextlib import suppress
from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from certify.bounds.search.checks import SAVING
from certify.bounds.search.driver import checkpoint_of, supervised
from certify.errors import InputError
from certify.maxplus.check.budget import Start, plan, starts_of
from certify.maxplus.check.check import constants_of
from certify.maxplus.check.constants import Constants
from certify.maxplus.iteration import Halt, MaxPlusRun, Stop
from certify.maxplus.solve.accuracy import Accuracy, Ladder, first_settings
from certify.maxplus.solve.checkpoint import resumed, state_of
from certify.maxplus.solve.course import Course, Observer, run_within_work
from certify.maxplus.solve.error_bound import StorageSearch, best_bound
from certify.maxplus.solve.planner import Planner, balanced_accurately, bounds_in_advance
from certify.maxplus.solve.result import History, Solution
from certify.numerics.clock import running_for
from certify.numerics.lmi.solver import using_solver
from certify.problem.arguments import non_negative, one_of, positive, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.proof.deadline import OutOfTime, deadline
from certify.quadratics.arrays import real_array, symmetric_stack
from certify.quadratics.selection import PRUNERS
from certify.runs.results import OnProgress, Progress

# The default limit on the number of matrices that a step may keep.
MAX_MATRICES = 10_000
# That limit is lowered, if need be, so that the candidates of one step hold at most this many numbers.
CANDIDATE_NUMBERS = 10_000_000
# Under a time limit, the constants of the theorems get this fraction of the time left.
CONSTANTS_SHARE = 0.4
# They get this smaller fraction when an accuracy is asked for, which is proved without them.
CONSTANTS_SHARE_WITH_ACCURACY = 0.15
# With an accuracy, the weighted set of constants is sought only up to this many states times modes: it takes seconds.
MOST_WEIGHTED_SIZE = 40
# The constants get at least these seconds, less any by which the time limit has already been passed.
LEAST_CONSTANTS_SECONDS = 1.0
# Under a time limit, the steps leave this fraction of it for the proof.
PROOF_SHARE = 0.2
# They leave no more than these seconds.
MOST_PROOF_SECONDS = 9.0
# With linear terms, a search for a proof that V is infinite first gets at most this fraction of the time left.
WITNESS_SHARE = 0.25
# Saving a number of the problem takes this multiple of `SAVING`, as it is first copied into the certificate.
PLAIN_SAVING = 2.0
# It takes this smaller multiple where the matrices are large enough to be saved in binary.
PACKED_SAVING = 0.5
# They are above this many states.
PACKED_STATES = 64
# Work that is under way at the time limit may go on for these seconds.
GRACE_SECONDS = 0.5


def solve(
    problem: Problem | str | PathLike[str],
    *,
    gamma: float | None = None,
    tau: float | None = None,
    steps: int | None = None,
    accuracy: float | None = None,
    prune_L: float | None = None,
    prune_r: float = 2.0,
    pruner: str = "fast",
    initial: ArrayLike | None = None,
    max_matrices: int | None = None,
    time_limit: float | None = None,
    keep_proofs: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    progress: OnProgress | None = None,
    observe: Observer | None = None,
    absolute_accuracy: float | None = None,
    solver: str | None = None,
) -> Solution:
    """Run the paper's max-plus iteration, and prove how far its result can be from the value function V.

    Each step is ``V_{k+1} = prune(max_m S_τ^m V_k)``: the Riccati flow of every matrix in every mode, and then a
    pruning. Afterwards a few seconds go into proving ``V_N ≤ V ≤ (1 + g) V_N``, which needs no assumption. Where the
    paper's theorems apply there is a bound in advance too. A limit, Ctrl-C or a finite escape ends the run with the
    result so far.

    Parameters
    ----------
    problem : Problem, path or name of a bundled problem
        Under arbitrary switching, in continuous or discrete time.
    gamma : float, optional
        Replaces the problem's γ.
    tau, steps : float and int, optional
        The time step and the number of steps. Either is chosen to suit the other. Discrete time needs no `tau`.
    accuracy : float, optional
        In place of both: make ever finer runs until this relative error is proved, and return the best. With none of
        the three, the settings are the finest that take a few seconds.
    absolute_accuracy : float, optional
        The a in ``V ≤ (1 + accuracy) V_N + a · ½(1 + |x|²)``. Linear terms need it, since V_N can then be zero away
        from the origin. Without linear terms the last term is ``a · ½|x|²``.
    prune_L, prune_r : float, optional
        Each step prunes at the tolerance ``L τ^r``, or L in discrete time. With `tau` or `steps`, L is 1 by default,
        or 0.001 in discrete time.
    pruner : {"fast", "cvxpy"}
        As in `prune`.
    solver : str, optional
        As in `check`, for the constants and the ``cvxpy`` pruner.
    initial : array_like, optional
        V⁰, as a matrix, several matrices, or a number c for cI. The default is the lower end of the invariant
        interval, or zero if there is none.
    max_matrices : int, optional
        Stop before a step that would keep more. No matrix is ever dropped without proof.
    time_limit : float, optional
        Seconds, compilation aside. Without one, the same call gives the same certificate, unless `reason` says not.
    keep_proofs : bool
        Put every pruning proof in the certificate. The proved bound does not need them.
    checkpoint : path, optional
        A file to save the run in as it goes, and to resume from if it exists.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.
    observe : callable, optional
        Called with the number of each step, from 1, and the matrices that it kept.

    Returns
    -------
    Solution

    Examples
    --------
    >>> solution = solve("planar", tau=0.1, steps=60)
    >>> solution.proved_error_bound < 0.03 < solution.relative_error_bound
    True
    """
    problem = as_problem(problem) if gamma is None else as_problem(problem).with_gamma(gamma)
    problem.require_modes("solve")
    if not problem.switching.is_arbitrary:
        raise InputError(
            f"solve runs the paper's iteration, which lets any mode follow any other at once, so it "
            f"cannot keep to {problem.switching.feature}. Use enclose.",
            place=problem.label,
        )
    if accuracy is not None and (tau is not None or steps is not None):
        raise InputError("accuracy plans tau and steps itself. Give either accuracy, or tau and steps.")
    tau = None if tau is None else positive("tau", tau)
    steps = None if steps is None else whole("steps", steps, 1)
    dt = problem.switching.time.least_time
    if dt and tau not in (None, dt):
        raise InputError(
            f"tau has no meaning in discrete time, where a step is one sample of "
            f"dt = {dt:g} and makes no time-step error. Leave it out.",
            place=problem.label,
        )
    tau = dt if dt and steps else tau
    accuracy = None if accuracy is None else positive("accuracy", accuracy)
    absolute_accuracy = None if absolute_accuracy is None else non_negative("absolute_accuracy", absolute_accuracy)
    if absolute_accuracy is not None and accuracy is None:
        raise InputError("absolute_accuracy is the absolute part that accuracy may leave. Give accuracy too.")
    prune_L, prune_r = None if prune_L is None else non_negative("prune_L", prune_L), positive("prune_r", prune_r)
    start = None if initial is None else _initial(problem, initial)
    limit = math.inf if time_limit is None else positive("time_limit", time_limit)
    if accuracy:
        plan([], accuracy, prune_L, prune_r)  # It refuses an accuracy that no time step would reach.
    pruner, keep_proofs = one_of("pruner", pruner, PRUNERS), bool(keep_proofs)
    with running_for(limit) as clock, using_solver(solver), deadline(lambda: clock.left + GRACE_SECONDS):
        # The problem is saved with the result, so the time for that is set aside at once.
        with deadline(lambda: math.inf):  # Without the system there would be no result to return.
            clock = replace(clock, limit=limit - _saving_seconds(system := problem.system()))
        with suppress(OutOfTime):  # Then no step will be taken, and any coordinates will do.
            system = balanced_accurately(problem)
        cap = max(1, min(MAX_MATRICES, CANDIDATE_NUMBERS // system.A.size))
        cap = cap if max_matrices is None else whole("max_matrices", max_matrices, 1)
        file = checkpoint_of(
            checkpoint,
            "solve",
            problem,
            tau=tau,
            steps=None if tau else steps,  # With τ fixed, a run may be taken further.
            accuracy=accuracy,
            prune_L=1.0 if tau and prune_L is None else prune_L,
            prune_r=prune_r,
            initial=None if start is None else hashlib.sha256(start.tobytes()).hexdigest(),
            pruner=pruner,
            keep_proofs=keep_proofs,
        )
        run = None
        if file:
            stated = problem.to_dict(signal_names=False)
            file.run["problem"] = {k: v for k, v in stated.items() if k not in ("name", "description")}
            run = resumed(file, system, steps, keep_proofs)
        if progress is not None:
            progress(Progress("Finding the constants of the theorems"))
        share = CONSTANTS_SHARE_WITH_ACCURACY if accuracy else CONSTANTS_SHARE
        least = min(LEAST_CONSTANTS_SECONDS, clock.left + LEAST_CONSTANTS_SECONDS)
        weighted = not accuracy or problem.n * problem.mode_count <= MOST_WEIGHTED_SIZE
        constants, starts = _theorems(problem, start, weighted, max(share * clock.left, least))
        planner, search = Planner(system, starts, prune_L, prune_r, start), StorageSearch(problem, progress)
        is_settled, stop = run or tau or steps, Stop.TIME_LIMIT
        if accuracy:
            run = run or MaxPlusRun.start(first_settings(planner))
        run = run or MaxPlusRun.start(planner.completed(tau, steps or 0) if is_settled else planner.by_time_scales(1.0))
        if file and not run.done and (is_settled or accuracy):
            file.write(state_of(run, system))  # One that cannot be written fails now, with no work lost.
        with supervised(clock.left, progress, file) as driver:
            reserve = min(PROOF_SHARE * limit, MOST_PROOF_SECONDS)
            ladder = Ladder(course := Course(planner, driver, run, observe, pruner, cap, keep_proofs, reserve), search)
            try:
                if limit < math.inf:  # The search after the run may then be too short to find one.
                    search.seek_paying_cycle(WITNESS_SHARE * driver.clock.left)
                if accuracy:
                    ladder.climb(Accuracy(accuracy, absolute_accuracy or 0.0))
                elif is_settled:
                    course.finish(run)
                else:
                    run_within_work(course)
                stop = Stop.FINISHED
            except Halt as halt:
                stop = halt.stop
        stop = Stop.INTERRUPTED if driver.interrupted else stop
        run = course.conclude(is_latest=stop is Stop.ESCAPED and not ladder.bound)
        budget, finite_horizon, no_bound = bounds_in_advance(constants, planner, run)
        bound = ladder.bound or best_bound(run, stop, system, search, clock.left - SAVING * run.matrices.size)
    return Solution(
        constants=constants,
        budget=budget,
        finite_horizon=finite_horizon,
        history=History.of([len(run.settings.initial), *run.counts], problem.mode_count),
        stop=stop,
        planned_steps=run.settings.steps,
        accuracy=accuracy,
        absolute_accuracy=absolute_accuracy,
        pruner=pruner,
        seconds=clock.elapsed,
        warning=driver.warning or "",
        _no_bound_in_advance=no_bound,
        _error=bound,
        _prunings=run.prunings if keep_proofs else None,
    )


def _saving_seconds(system: System) -> float:
    """About the time that it takes to turn the problem and the start into a certificate, and then to write that."""
    factor = PACKED_SAVING if system.n > PACKED_STATES else PLAIN_SAVING
    return factor * SAVING * (3 * system.A.size + 2 * system.n**2)


def _theorems(problem: Problem, initial: Array | None, weighted: bool, seconds: float) -> tuple[Constants, list[Start]]:
    """The constants that can be found in `seconds`, and the starts for which they give a bound in advance."""
    until = time.monotonic() + seconds
    with deadline(lambda: until - time.monotonic() + GRACE_SECONDS):
        constants = constants_of(problem, weighted=weighted, deadline=until)
        try:
            return constants, starts_of(constants, initial)
        except OutOfTime:
            return constants, []


def _initial(problem: Problem, initial: ArrayLike) -> Array:
    """A number c stands for cI. With linear terms, a form in x alone is lifted to (x, 1)."""
    array = real_array("initial", initial)
    array = array * np.eye(problem.n) if array.ndim == 0 else array
    if problem.has_linear_terms and array.shape[-2:] == (problem.n, problem.n):
        array = np.pad(array, [(0, 0)] * (array.ndim - 2) + [(0, 1), (0, 1)])
    return symmetric_stack("initial", array, problem.n + problem.has_linear_terms)
