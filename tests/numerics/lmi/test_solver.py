import time

import cvxpy as cp
import numpy as np
import pytest

from certify.numerics.lmi.solver import Answer, optimise, semidefinite

MATRIX = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, -1.0], [0.0, -1.0, 1.0]])


def largest_eigenvalue(matrix):
    bound = cp.Variable()
    return bound, cp.Problem(cp.Minimize(bound), [semidefinite(bound * np.eye(3) - matrix)])


def raising(error):
    def solve(*args, **options):
        raise error

    return solve


def test_finds_the_largest_eigenvalue():
    bound, program = largest_eigenvalue(MATRIX)
    assert optimise(program) is Answer.FOUND
    assert bound.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_infeasible_and_unbounded_programs_give_no_values():
    t = cp.Variable()
    assert optimise(cp.Problem(cp.Minimize(t), [t >= 1, t <= 0])) is Answer.INFEASIBLE
    assert optimise(cp.Problem(cp.Minimize(t), [t <= 0])) is Answer.FAILED


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_data_that_is_not_finite_is_a_failure_and_not_infeasibility(entry):
    matrix = MATRIX.copy()
    matrix[0, 0] = entry
    assert optimise(largest_eigenvalue(matrix)[1]) is Answer.FAILED


def test_a_panic_is_a_failure(monkeypatch):
    class PanicException(BaseException):
        pass

    monkeypatch.setattr(cp.Problem, "solve", raising(PanicException()))
    assert optimise(largest_eigenvalue(MATRIX)[1]) is Answer.FAILED


def test_an_interrupt_passes_through(monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", raising(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        optimise(largest_eigenvalue(MATRIX)[1])


def test_a_missed_deadline_fails_and_does_not_outlive_its_call():
    _, program = largest_eigenvalue(MATRIX)
    assert optimise(program, deadline=time.monotonic() - 1) is Answer.FAILED
    assert optimise(program) is Answer.FOUND
