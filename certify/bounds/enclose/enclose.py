"""`enclose`: two-sided bounds on the value function, with no assumption on the problem."""

import time
from dataclasses import replace
from os import PathLike

from numpy.typing import ArrayLike

from certify.bounds.enclose.against import comparisons, matrices_for
from certify.bounds.enclose.bounds import Bounds
from certify.bounds.enclose.obstacles import obstacle
from certify.bounds.enclose.result import Enclosure
from certify.bounds.search.checks import seconds_to_search
from certify.bounds.search.driver import checkpoint_of, drive, supervised
from certify.numerics.clock import running_for
from certify.problem.arguments import positive, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.points import named_states
from certify.problem.system import Array
from certify.quadratics.sources import Source, quadratics_of
from certify.runs.certificate import Comparison
from certify.runs.checkpoints import Checkpoint
from certify.runs.results import OnProgress, Progress, finite_or_none

# With matrices to compare, the search for the bounds may take this fraction of the time limit.
SEARCH_SHARE = 0.7


def enclose(
    problem: Problem | str | PathLike[str],
    *,
    gap: float = 1e-2,
    at: ArrayLike | None = None,
    against: Source | None = None,
    gamma: float | None = None,
    time_limit: float = 60.0,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    progress: OnProgress | None = None,
) -> Enclosure:
    """Prove a lower and an upper bound on the value function V, or that V is infinite.

    V(x) is the largest payoff ``∫ ½|z|² − ½γ²|w|² dt`` from the state x, over all switching, disturbances and
    horizons. The claim is ``lower(x) ≤ V(x) ≤ upper(x)`` for every x, with ``upper ≤ (1 + gap) · lower`` at the
    states `at`, or else at every state. Only what `certify.verify` has accepted is returned.

    Parameters
    ----------
    problem : Problem, path, name of a bundled problem, or python-control or scipy models
        The system, with a γ above its gain.
    gap : float
        The run stops once it has proved this relative gap.
    at : array_like, optional
        One state, or several as rows. With one output and many states, a gap at the states of interest is far
        easier to reach than one at every state.
    against : array_like of shape (count, n, n), dict, path or result, optional
        Matrices of your own, in any form that `prune` takes. For their maximum f, the result's `against` has the proved
        `shortfall` and `excess` in ``V ≤ (1 + shortfall) f`` and ``f ≤ (1 + excess) V``.
    gamma : float, optional
        A γ in place of the problem's own.
    time_limit : float
        Seconds, compilation aside. After these, or on Ctrl-C, the result is the best that was proved.
    seed : int
        Until the time limit matters, the result depends only on the problem, `gap`, `at` and `seed`.
    checkpoint : path, optional
        Each enclosure proved is written to this file. A run that finds the file goes on from it.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.

    Returns
    -------
    Enclosure
        The two bounds as functions, the gap, and the certificate.

    Examples
    --------
    >>> import certify
    >>> result = certify.enclose("planar", gap=0.01)
    >>> result.verdict, round(float(result.upper([1.0, 0.0])), 1)
    ('certified', 0.3)
    """
    began = time.monotonic()
    problem = as_problem(problem)
    problem.require_modes("enclose")
    problem = problem if gamma is None else problem.with_gamma(gamma)
    gap, time_limit, seed = positive("gap", gap), positive("time_limit", time_limit), whole("seed", seed)
    problem.system()  # It refuses a problem that lacks its γ.
    points = None if at is None else named_states(at, problem.n)
    settings = {"seed": seed} if points is None else {"seed": seed, "at": points.tolist()}
    file = checkpoint_of(checkpoint, "enclose", problem, **settings)
    bounds = Bounds(problem, gap, seed, points)
    seconds = seconds_to_search(problem, time_limit, began)
    if against is None:
        return enclosure_of(bounds, seconds, progress, file)
    with running_for(seconds) as clock:
        given = quadratics_of("against", against)
        f = matrices_for(problem, given)
        result = enclosure_of(bounds, SEARCH_SHARE * seconds, progress, file)
        return replace(_compared(result, bounds, f, max(clock.left, 0.0), progress), _notices=given.notices)


def _compared(result: Enclosure, bounds: Bounds, f: Array, seconds: float, progress: OnProgress | None) -> Enclosure:
    """`result` with what can be proved in these `seconds` about the maximum of the matrices `f`."""
    if bounds.unbounded:
        return result
    found = [Comparison(f)]
    with supervised(seconds, progress) as run:
        if progress is not None:
            progress(Progress(f"{bounds.summary}; comparing the matrices with V"))
        if not result.interrupted:
            found.extend(comparisons(f, bounds.certificate, run.clock))
    return replace(
        result,
        seconds=result.seconds + run.seconds,
        interrupted=result.interrupted or run.interrupted,
        _proof=replace(bounds.certificate, against=found[-1]),
    )


def enclosure_of(
    bounds: Bounds, time_limit: float, progress: OnProgress | None = None, checkpoint: Checkpoint | None = None
) -> Enclosure:
    """Narrow `bounds`, and give the result."""
    run = drive(bounds, time_limit, progress, checkpoint)
    if bounds.quadratic is not None:
        bounds.quadratic.flags.writeable = False
    return Enclosure(
        problem=bounds.problem,
        requested_gap=bounds.requested_gap,
        quadratic=bounds.quadratic,
        quadratic_gap=finite_or_none(bounds.quadratic_gap),
        history=tuple(bounds.history),
        seconds=bounds.earlier_seconds + run.seconds,
        seed=bounds.seed,
        interrupted=run.interrupted,
        _advice=obstacle(bounds, run),
        _warning=run.warning,
        _proof=bounds.unbounded or bounds.certificate,
    )
