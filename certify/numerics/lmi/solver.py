"""The one place that calls the SDP solver."""

import math
import time
import warnings
from enum import Enum

import cvxpy as cp
import numpy as np

#: Clarabel's target for the duality gap and for feasibility, on data scaled to about one.
ACCURACY = 1e-9


class Answer(Enum):
    """What the solver said. None of these is a proof."""

    FOUND = "found"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


def optimise(program: cp.Problem, *, deadline: float = math.inf) -> Answer:
    """Solve `program` with Clarabel, by the `time.monotonic` value `deadline`.

    After ``FOUND`` the program's variables hold finite values, which may be inaccurate. An error, a panic,
    data that is not finite and a missed deadline all give ``FAILED``. Ctrl-C passes through.
    """
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Answer.FAILED
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Every option is named each time, because cvxpy keeps them between solves of one program.
            program.solve(
                solver=cp.CLARABEL,
                time_limit=seconds,
                tol_gap_abs=ACCURACY,
                tol_gap_rel=ACCURACY,
                tol_feas=ACCURACY,
                chordal_decomposition_enable=False,
                max_threads=1,
            )
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in Clarabel is not an Exception.
        return Answer.FAILED
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return Answer.INFEASIBLE
    solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    finite = all(v.value is not None and np.isfinite(v.value).all() for v in program.variables())
    return Answer.FOUND if solved and finite else Answer.FAILED


def semidefinite(matrix: cp.Expression) -> cp.Constraint:
    """The constraint that the symmetric part of `matrix` is positive semidefinite."""
    return (matrix + matrix.T) / 2 >> 0
