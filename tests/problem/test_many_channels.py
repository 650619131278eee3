"""Problems with very many inputs or outputs, and other exact arithmetic that would pass a time limit."""

import numpy as np
import pytest

import certify
from certify import InputError, Problem
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import rational
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.deadline import OutOfTime, deadline

A = np.array([[0.0, 1.0], [-4.0, -0.4]])
WIDE = np.random.default_rng(0).normal(size=(2, 600)) / 25


@pytest.mark.parametrize("E", [None, np.array([[1.0, 0.0], [0.5, 2.0]])])
def test_the_searches_see_no_more_inputs_than_states_and_the_user_sees_all(E):
    problem, B = Problem(A=A, B=WIDE, C=[1, 0], E=E, gamma=30), WIDE if E is None else np.linalg.solve(E, WIDE)
    assert problem.system().inputs.shape == (1, 2, 2)
    assert np.allclose(problem.Sigma[0], B @ B.T / 900, rtol=1e-13, atol=1e-18)
    V = certify.enclose(problem).lower
    assert np.allclose(V.disturbance([1.0, 2.0]), B.T @ V.gradient([1.0, 2.0]) / 900, rtol=1e-10, atol=0)


def test_many_inputs_that_reach_nothing_have_the_gain_zero():
    assert certify.gain(Problem(A=A, B=0 * WIDE, C=[1, 0])).upper == 0


def test_many_outputs_are_rounded_without_rationals():
    problem = Problem(A=A, B=[0, 1], C=WIDE.T, D=WIDE[0], gamma=30)
    system, mode = problem.system(np.inf), problem.exact.modes[0]
    assert not any("exact" in vars(M) for M in (mode.output, mode.direct))
    for found, exact in (system.D, mode.D), (system.N, mode.N), (system.M, mode.M):
        assert found.ravel() == pytest.approx([*map(float, exact.entries())], rel=1e-15)


def test_a_feedthrough_with_more_inputs_than_the_checker_reads_is_refused():
    with pytest.raises(InputError, match="too many inputs beside a feedthrough: 600, and the limit is 500"):
        Problem(A=A, B=WIDE, C=[1, 0], D=WIDE[0])


def test_long_rational_arithmetic_is_not_begun_near_a_deadline():
    square = Lazy.of(rational(np.eye(150)))
    dense, diagonal = (
        Problem(A=-1, B=np.ones(40), C=np.ones((40, 1)), D=D, gamma=100).exact for D in (np.ones((40, 40)), np.eye(40))
    )
    with deadline(lambda: 0.06):
        assert diagonal.formulas
        for work in lambda: rational(np.ones((200, 200))), lambda: (square * square).exact, lambda: dense.formulas:
            with pytest.raises(OutOfTime):
                work()


def test_a_dense_mass_matrix_is_not_divided_out_near_a_deadline():
    dense, diagonal = (Problem(A=-np.eye(40), E=np.pi * np.eye(40) + coupling).exact for coupling in (0.01, 0.0))
    with deadline(lambda: 0.06):
        assert diagonal.drifts
        with pytest.raises(OutOfTime):
            assert dense.drifts


@pytest.mark.parametrize("dt", [0, 1])
def test_linear_terms_are_added_to_a_large_mode_and_removed_from_it_exactly(dt):
    random, n = np.random.default_rng(1), 33
    plain = {key: random.integers(-9, 9, shape) / 7 for key, shape in {"A": (n, n), "B": (n, 2), "C": (1, n)}.items()}
    plain |= {"D": [0.5, 0.25], "E": np.diag(np.arange(1, n + 1)), "dt": dt, "gamma": 2}
    lifted, wanted = Problem(**plain, l1=np.ones(n), l2=np.arange(n), c=3).exact, Problem(**plain).exact.modes[0]
    whole, part = lifted.modes[0], lifted.quadratic_part().modes[0]
    assert (whole.A[5, n], whole.A[n, n], whole.D[n, 5], whole.D[n, n], whole.S[n, n]) == (5, dt, 1, 6, 0)
    assert all(getattr(part, name) == getattr(wanted, name) for name in "EABSDNM")
    for name in "ABSDN":
        assert np.array_equal(part.lazy[name].enclosure(Ball).middle, wanted.lazy[name].enclosure(Ball).middle)


def test_a_solution_is_returned_when_there_is_no_time_even_for_the_poles(monkeypatch):
    def late(_):
        raise OutOfTime

    monkeypatch.setattr("certify.problem.system.System.poles", property(late))
    monkeypatch.setattr("certify.maxplus.solve.solve.GRACE_SECONDS", -1.0)
    solution = certify.solve(Problem(A=A, B=[0, 1], C=[1, 0], gamma=30), time_limit=1e-9)
    assert (solution.status, solution.steps) == (3, 0)
