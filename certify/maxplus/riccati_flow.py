"""The verb `flow`: the Riccati flow of one mode, for a user's own max-plus loop."""

import math
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import FiniteEscapeError, InputError
from certify.numerics.riccati.flow import flow_of
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.arguments import non_negative, whole
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.quadratics.arrays import real_array, symmetric_stack

# In discrete time, time/dt counts as a whole number if it is within this relative distance of one.
WHOLE_STEPS = 1e-9
# The most steps of discrete time: beyond this, doubles do not tell whole numbers apart.
MOST_STEPS = 2**53
# A flow that must be taken in pieces is given up after this many.
MOST_PIECES = 10_000


def flow(problem: Problem | str | PathLike[str], P: ArrayLike, time: float, mode: int) -> Array:
    """The Riccati flow ``M_t^m[P]``: the solution at the time t of

        P' = A_m'P + P A_m + P Σ_m P + D_m,    Σ_m = sigma_m sigma_m'/γ²

    So ``½ x'M_t^m[P]x`` is the largest payoff from x over the time t in mode m, with ``½ x'Px`` paid at the end. It is
    computed in floating point and proves nothing; ``enclose(problem, against=matrices)`` does that.

    Parameters
    ----------
    problem : Problem, path or name of a bundled problem
        With its γ. A dwell time or a graph plays no part in one mode's flow.
    P : array_like of shape (n, n) or (count, n, n)
        A symmetric matrix, or a stack. If the problem has linear terms, the flow acts on the matrices
        ``[[P, p], [p', 2c]]`` of size n + 1, and one of size n has p = 0 and c = 0.
    time : float
        At least 0. In discrete time it is a whole multiple of ``dt``, so one step is ``problem.dt``.
    mode : int
        Counted from 0.

    Returns
    -------
    ndarray
        A matrix for a matrix, and a stack for a stack.

    Raises
    ------
    certify.errors.FiniteEscapeError
        If the flow of some matrix blows up within the time. It is a `CertifyError`.

    Examples
    --------
    For ``P' = P² − 2P + 1`` and ``P(0) = 0``, the solution is ``t/(1 + t)``.

    >>> flow(Problem(A=-1, B=1, C=1, gamma=1), [[0]], 3, 0).round(12)
    array([[0.75]])
    """
    problem = as_problem(problem)
    time, mode = non_negative("time", time), whole("mode", mode)
    if mode >= problem.mode_count:
        raise InputError(f"mode counts from 0, so it must be at most {problem.mode_count - 1}, not {mode}.")
    system, given = equilibrated(problem.system().only(np.array([mode]))), real_array("P", P)
    if problem.has_linear_terms and np.atleast_2d(given).shape[-2:] == (problem.n, problem.n):
        given = np.atleast_2d(given)
        given = np.pad(given, [(0, 0)] * (given.ndim - 2) + [(0, 1), (0, 1)])
    stack = system.coordinates.from_user(symmetric_stack("P", given, system.n))
    left = piece = _steps(time, system.time.tick) if system.time.discrete else time
    for _ in range(MOST_PIECES):
        piece = min(piece, left)
        # A flow is stored by what it makes of zero. Where that escapes, a lower P may not, so go in shorter pieces.
        while not (step := flow_of(system, piece)).exists.all():
            piece = system.time.half(piece)
        stack, exists = step.try_apply(stack)
        if not exists.all():
            which = f"P[{exists.argmin()}]" if given.ndim == 3 else "P"
            raise FiniteEscapeError(
                f"The Riccati flow of {which} in mode {mode} escapes to infinity within the time {time:g}. "
                "Raise gamma, shorten the time, or start from a smaller matrix."
            )
        if (left := left - piece) <= 0:
            return system.coordinates.to_user(stack).reshape(given.shape)
    raise InputError(f"time is too long: this flow must be taken in pieces of {piece:g}. Ask for a shorter one.")


def _steps(time: float, dt: float) -> float:
    steps = time / dt
    if not (steps < MOST_STEPS and math.isclose(steps, round(steps), rel_tol=WHOLE_STEPS)):
        raise InputError(f"time must be a whole multiple of dt = {dt:g}, the length of one step; not {time:g}.")
    return float(round(steps))
