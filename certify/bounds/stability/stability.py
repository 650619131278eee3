"""`stability`: a proved bracket on how fast the state can grow, or on the least dwell time that stops it."""

import time
from os import PathLike

import numpy as np

from certify.bounds.search.checks import seconds_to_search
from certify.bounds.search.driver import drive
from certify.bounds.stability.bracket import GrowthBracket
from certify.bounds.stability.result import Stability
from certify.errors import InputError
from certify.problem.arguments import positive, shown, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.runs.requirement import checked_limit
from certify.runs.results import OnProgress


def stability(
    problem: Problem | str | PathLike[str],
    *,
    gap: float = 1e-2,
    at_most: float | None = None,
    time_limit: float = 60.0,
    least_dwell: bool = False,
    seed: int = 0,
    progress: OnProgress | None = None,
) -> Stability:
    """Bracket the fastest growth of ``x' = A_m x``, or ``x⁺ = A_m x``, over all allowed switching.

    In discrete time that is the joint spectral radius ``lim sup max ‖A_mk ⋯ A_m1‖^(1/k)``, for each step, and the
    system is stable if it is under 1. In continuous time it is the Lyapunov exponent
    ``lim sup max log ‖x(t)‖ / t``, and the system is stable if it is under 0. The lower end is a cycle and the upper
    end a Lyapunov function, and `verify` has accepted both.

    Parameters
    ----------
    problem : Problem or path
        Only ``A``, ``E`` and the keys of the switching are used. With a ``parameter`` the lower end is a motion of it.
    gap : float
        Stop once ``(upper − lower)/|lower|`` is at most this, and the bracket gives a verdict. A radius between 0.98
        and 1 must also show the rate of decay to within 10%, or to `gap` if that is more.
    at_most : float, optional
        A requirement on the radius, the exponent or the least dwell time. The run then stops once that is proved or
        refuted, whatever the gap, and the result's `requirement` is ``"met"``, ``"violated"`` or ``"undecided"``.
    time_limit : float
        Stop after this number of seconds, or on Ctrl-C, with the best bracket proved.
    least_dwell : bool
        Bracket instead the least dwell time that makes the system stable. The problem's own ``dwell`` is not used.
        In discrete time both ends are whole multiples of ``dt``.
    seed : int
        Unless time cuts a step short, the result depends only on this.
    progress : callable, optional
        Called with a `Progress` as the search goes.

    Returns
    -------
    Stability
        With `lower`, `upper`, `gap`, `verdict` and the worst `cycle`.

    Examples
    --------
    >>> import certify
    >>> result = certify.stability("gripenberg", gap=1e-6)
    >>> result.verdict, round(result.lower, 7), len(result.cycle)
    ('stable', 0.6596789, 13)
    """
    began = time.monotonic()
    problem = as_problem(problem, needs_payoff=False)
    gap, time_limit, seed = positive("gap", gap), positive("time_limit", time_limit), whole("seed", seed)
    if not isinstance(least_dwell, bool | np.bool_):
        raise InputError(f"least_dwell must be True or False, not {shown(least_dwell)}.")
    if least_dwell:
        problem.require_modes("a least dwell time")
    if least_dwell and not problem.graph.by_modes:
        raise InputError(
            f"{problem.label}: a least dwell time does not cover a problem with {problem.switching.feature}. "
            "Remove that, to let the modes come in any order."
        )
    base = problem.switching.time
    quantity = "least dwell time" if least_dwell else base.rate_name
    at_most = checked_limit(at_most, quantity, signed=not (least_dwell or base.discrete))
    bracket = GrowthBracket(problem, bool(least_dwell), gap, seed, at_most)
    run = drive(bracket, seconds_to_search(problem, time_limit, began), progress)
    advice = "The search was interrupted." if run.interrupted else run.obstacle
    if bracket.task.is_marginal or (least_dwell and bracket.task.decay >= 0):
        advice = "Some motion neither grows nor decays, as far as rounding shows."
    return Stability(
        problem,
        gap,
        seed,
        run.seconds,
        run.interrupted,
        advice,
        None,
        bool(least_dwell),
        bracket.proof,
        at_most=at_most,
    )
