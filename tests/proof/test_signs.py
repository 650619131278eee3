from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

from certify.proof.arithmetic import exact, signs
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.deadline import OutOfTime, deadline

N = 20


def singular():
    """``GG'`` of rank N − 1, whose entries are no doubles."""
    G = Lazy.of(np.random.default_rng(0).normal(size=(N, N - 1)))
    return G * G.transpose()


@pytest.mark.parametrize("doubles", [True, False])
@pytest.mark.parametrize("shift", ["1e-3", "1e-16", "1e-40", "0", "-1e-40", "-1e-16", "-1e-3"])
def test_the_sign_is_exact_however_small_the_least_eigenvalue(shift, doubles):
    least = fmpq(*Fraction(shift).as_integer_ratio())
    M = singular() + signs.identity(N) * least
    with signs.using_doubles(doubles):
        assert (signs.is_semidefinite(M), signs.is_definite(M)) == (least >= 0, least > 0)


def test_a_zero_row_is_semidefinite_and_not_definite():
    M = signs.symmetric_matrix(np.diag(np.arange(N, dtype=float)))
    for each in M, M + signs.identity(N) - signs.identity(N):
        assert (signs.is_semidefinite(each), signs.is_definite(each)) == (True, False)


def test_a_clear_sign_needs_no_rationals_and_the_exact_check_no_doubles(monkeypatch):
    M = singular() + signs.identity(N)
    with monkeypatch.context() as patch:
        patch.setattr(exact, "without_zero_rows", None)
        assert (signs.is_definite(M), signs.is_semidefinite(-M)) == (True, False)
    monkeypatch.setattr(Ball, "definite", None)
    with signs.using_doubles(False):
        assert signs.is_definite(M)


def test_rationals_are_not_begun_without_the_time_for_them():
    with deadline(lambda: signs.ENTRY_SECONDS * N**2 / 2), pytest.raises(OutOfTime):
        signs.is_semidefinite(singular())


@pytest.mark.parametrize("M", [[[1.0, 1e-300], [0.0, 1.0]], [[np.inf]]])
def test_a_matrix_that_is_not_symmetric_or_not_finite_is_refused(M):
    with pytest.raises(ValueError, match="finite and symmetric"):
        signs.symmetric_matrix(np.array(M))
