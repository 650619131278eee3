"""Poles that may lie exactly on the imaginary axis or the unit circle. Only the checker can tell."""

import math

import numpy as np
from scipy.linalg import eig

from certify.bounds.search.task import FEW_STATES, Attained, Search, Task, Turn
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import PoleWitness

# A computed pole is taken to be off by at most this fraction of the size of A, times its condition number.
POLE_ROUNDING = 1e-14
# For a pole that seems stable, the condition number counts as at most this.
MOST_CONDITION = 1e4


def poles(task: Task) -> Search:
    """A witness for each mode that can go on for ever and is not clearly stable.

    A small mode that seems clearly unstable waits a turn: a witness of growth says more about it.
    """
    system, unstable = task.given, []
    for mode in system.graph.lasting_modes:
        require_seconds()
        beyond = _beyond_the_boundary(system.only(np.array([mode])))
        if beyond > 1 and system.n <= FEW_STATES:
            unstable.append(mode)
        else:
            yield Attained(math.inf, PoleWitness(mode)) if beyond >= -1 else None
    for mode in unstable:
        yield Turn.PASS
        yield Attained(math.inf, PoleWitness(mode))
    return None


def _beyond_the_boundary(system: System) -> float:
    """How far the least stable pole lies beyond the boundary of stability, in units of its rounding error."""
    A = equilibrated(system.at(math.inf)).A[0]
    values, left, right = eig(A, left=True)
    distances = system.time.growth(values)
    conditions = 1 / np.abs((left.conj() * right).sum(axis=0)).clip(
        min=np.where(distances < 0, 1 / MOST_CONDITION, POLE_ROUNDING)
    )
    return float((distances / (POLE_ROUNDING * (np.abs(A).max() or 1.0) * conditions)).max())
