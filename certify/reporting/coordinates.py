"""Whether to ask for a gap at every state, or only along the coordinates."""

import math

import numpy as np

from certify.problem.model import Problem
from certify.problem.system import Array
from certify.settings import TASK

# With its diagonal scaled to one, a cost counts as singular if an eigenvalue is under this in size.
SINGULAR = 1e-9
# It nearly misses some direction if an eigenvalue is under this.
FAINT = 1e-3


def states_to_ask(problem: Problem) -> Array | None:
    """The axes that the output sees in time, if V is ill-conditioned. ``None`` asks for a gap at every state.

    With few outputs V nearly vanishes in some directions, and those would set a gap at every state.
    """
    n, system = problem.n, problem.system(math.inf)
    A, seen = system.A[:, :n, :n], system.D[:, :n, :n].sum(axis=0)
    if not 2 < n <= TASK.few_states or not -SINGULAR < _least_eigenvalue(seen) < FAINT:
        return None
    for _ in range(n):
        later = (A.mT @ seen @ A).sum(axis=0)
        seen = seen / (np.abs(seen).max() or 1.0) + later / (np.abs(later).max() or 1.0)
    axes = np.eye(n)[np.diag(seen) > 0]
    return axes if len(axes) else None


def has_definite_cost(problem: Problem) -> bool:
    """Whether every mode's cost is positive definite, as the paper's theorems need."""
    return all(_least_eigenvalue(D) > SINGULAR for D in problem.system().D)


def _least_eigenvalue(D: Array) -> float:
    sizes = np.abs(np.diag(D))
    units = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    return float(np.linalg.eigvalsh(D / units / units[:, None])[0])
