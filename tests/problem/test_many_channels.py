"""Problems with far more inputs or outputs than states."""

import numpy as np
import pytest

import certify
from certify import InputError, Problem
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
