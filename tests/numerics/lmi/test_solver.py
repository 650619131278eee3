import time
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest

from certify import InputError
from certify.numerics.lmi.solver import Answer, optimise, semidefinite, using_solver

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


@pytest.mark.parametrize("status", ["InsufficientProgress", "MaxIterations"])
def test_the_last_point_of_a_solver_that_stalls_is_used(monkeypatch, status):
    real = clarabel.DefaultSolver

    def stalling(*data):
        found = real(*data).solve()
        kept = {name: getattr(found, name) for name in ("x", "z", "s", "obj_val", "solve_time", "iterations")}
        return SimpleNamespace(solve=lambda: SimpleNamespace(status=status, **kept))

    monkeypatch.setattr(clarabel, "DefaultSolver", stalling)
    bound, program = largest_eigenvalue(MATRIX)
    assert optimise(program) is Answer.FOUND
    assert program.status != cp.OPTIMAL
    assert bound.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_a_named_solver_is_used_inside_its_block_only():
    bound, program = largest_eigenvalue(MATRIX)
    with using_solver("scs"), using_solver(None):
        assert optimise(program) is Answer.FOUND
    assert program.solver_stats.solver_name == "SCS"
    assert bound.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)
    optimise(program)
    assert program.solver_stats.solver_name == "CLARABEL"


@pytest.mark.parametrize(("name", "fault"), [("sedumi", "not installed"), ("SCIPY", "cannot solve"), (3, "not inst")])
def test_an_unusable_solver_is_refused_with_those_that_would_do(name, fault):
    with pytest.raises(InputError, match=f"{fault}.* are CLARABEL.*SCS") as refusal, using_solver(name):
        pass
    assert "SCIPY" not in str(refusal.value).split(" are ")[1]
