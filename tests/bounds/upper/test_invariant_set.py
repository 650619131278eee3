"""Upper bounds on a joint spectral radius from invariant sets, with the search running alone."""

import numpy as np
import pytest

from certify import Problem
from certify.bounds.search.growth import Decay, GrowthTask, free_system
from certify.bounds.search.task import Turn
from certify.bounds.upper.invariant_set import invariant_set
from certify.runs.certificate import Signal

# The product of the two is the worst, and the joint spectral radius is the golden ratio.
SHEARS = np.array([[[1.0, 1], [0, 1]], [[1, 0], [1, 1]]])
GOLDEN = (1 + 5**0.5) / 2


def task_for(A, lower, cycle):
    system = free_system(A, Problem(A=A, dt=1).switching)
    return GrowthTask(system, False, 1e-3, 0, lower, 3.0, None if cycle is None else Signal(np.array(cycle)))


def findings(task):
    """The Lyapunov functions until the search idles, or the first cycle that it offers."""
    search, found, reply = invariant_set(task), [], None
    while (item := search.send(reply)) is not Turn.IDLE:
        if isinstance(item, Signal):
            return [*found, item]
        if reply := isinstance(item, Decay):
            task.upper = item.level
            found.append(item)
    return found


def radius_of(A, cycle):
    product = np.linalg.multi_dot([np.eye(2), *A[cycle[::-1]]])
    return np.abs(np.linalg.eigvals(product)).max() ** (1 / len(cycle))


def test_each_level_comes_with_a_function_that_grows_no_faster():
    found = findings(task_for(SHEARS, GOLDEN, [0, 1]))
    assert GOLDEN < found[-1].level <= 1.001 * GOLDEN
    angles = np.linspace(0, np.pi, 2000)
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    for level, function, coordinates in found:
        matrices = coordinates.to_user(function.matrices)
        before, *after = (np.einsum("pa,kab,pb->pk", y, matrices, y).max(axis=1) for y in (x, *(x @ SHEARS.mT)))
        assert before.min() > 0
        assert (np.array(after) <= level**2 * before).all()


def test_a_set_that_does_not_close_reveals_a_worse_cycle():
    *functions, cycle = findings(task_for(SHEARS, 1.0, [0]))
    assert all(each.level >= GOLDEN for each in functions)
    assert radius_of(SHEARS, cycle.modes) == pytest.approx(GOLDEN)


def test_it_waits_for_a_cycle_to_start_from():
    assert findings(task_for(SHEARS, 1.0, None)) == []
