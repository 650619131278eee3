"""The one place that calls a general SDP solver, through cvxpy. Whoever asks for an answer rechecks it.

cvxpy takes a second to import, so it is imported only when a program is solved or a solver is named.
"""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown

if TYPE_CHECKING:
    import cvxpy as cp

# The solver's target for the duality gap and for feasibility, on data scaled to about one.
ACCURACY = 1e-9
# SCS is a first-order method. Where it converges slowly, its point after this many iterations is taken as it is.
SCS_ITERATIONS = 20_000

_SOLVER: ContextVar[str] = ContextVar("solver", default="CLARABEL")


class Answer(Enum):
    """What the solver said. None of these is a proof."""

    FOUND = "found"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@contextmanager
def using_solver(name: str | None) -> Iterator[None]:
    """Inside the block, and in this thread, `optimise` uses this solver of cvxpy's. None changes nothing."""
    token = _SOLVER.set(_SOLVER.get() if name is None else _checked_name(name))
    try:
        yield
    finally:
        _SOLVER.reset(token)


def optimise(program: "cp.Problem", *, deadline: float = math.inf) -> Answer:
    """Solve `program` by the `time.monotonic` value `deadline`, with Clarabel unless `using_solver` names another.

    After ``FOUND`` the program's variables hold finite values, which may be inaccurate: the last point of a solver
    that stalls or runs out of iterations counts too. An error, a panic, data that is not finite and a missed deadline
    all give ``FAILED``. Ctrl-C passes through.
    """
    import cvxpy as cp

    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Answer.FAILED
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=_SOLVER.get(), **_options(_SOLVER.get(), seconds))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in Clarabel is not an Exception.
        return Answer.FAILED
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return Answer.INFEASIBLE
    out_of_iterations = program.status == cp.USER_LIMIT and time.monotonic() < deadline
    has_point = out_of_iterations or program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    finite = all(v.value is not None and np.isfinite(v.value).all() for v in program.variables())
    return Answer.FOUND if has_point and finite else Answer.FAILED


def semidefinite(matrix: "cp.Expression") -> "cp.Constraint":
    """The constraint that the symmetric part of `matrix` is positive semidefinite."""
    return (matrix + matrix.T) / 2 >> 0


def _options(solver: str, seconds: float) -> dict[str, Any]:
    """Every option is named each time, because cvxpy keeps them between solves of one program.

    Without ``accept_unknown``, cvxpy discards the point of a solver that stalls, such as Clarabel's at
    ``InsufficientProgress``. Solvers that are not listed run with their own defaults.
    """
    known: dict[str, dict[str, Any]] = {
        "CLARABEL": {
            **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), ACCURACY),
            "time_limit": seconds,
            "chordal_decomposition_enable": False,
            "max_threads": 1,
            "accept_unknown": True,
        },
        "SCS": {
            **dict.fromkeys(("eps_abs", "eps_rel"), ACCURACY),
            "time_limit_secs": seconds if seconds < math.inf else 0.0,  # Zero means no limit.
            "max_iters": SCS_ITERATIONS,
        },
        "MOSEK": {"accept_unknown": True},
    }
    return known.get(solver, {})


def _checked_name(name: object) -> str:
    """cvxpy's spelling of `name`, if that is an installed solver of SDPs."""
    import cvxpy as cp

    installed, wanted = cp.installed_solvers(), name.upper() if isinstance(name, str) else ""
    if wanted in installed and _takes_sdps(wanted):
        return wanted
    fault = "cannot solve SDPs" if wanted in installed else "is not installed"
    choices = ", ".join(sorted(filter(_takes_sdps, installed)))
    raise InputError(f"solver {shown(name)} {fault}. The SDP solvers that cvxpy has here are {choices}.")


def _takes_sdps(solver: str) -> bool:
    import cvxpy as cp

    X = cp.Variable((3, 3), symmetric=True)
    try:
        cp.Problem(cp.Minimize(cp.trace(X)), [X >> 0]).get_problem_data(solver)
    except cp.SolverError:
        return False
    return True
