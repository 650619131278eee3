"""Semidefiniteness of rational matrices, on matrices whose inertia is planted."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction, is_definite, is_semidefinite, proved_sign, rational


@pytest.mark.parametrize("value", [0.1, -1e300, 5e-324, 0.0])
def test_a_float_is_read_as_its_exact_value(value):
    assert Fraction(int(fraction(value).p), int(fraction(value).q)) == Fraction(value)


@pytest.mark.parametrize("n", [1, 2, 5, 9, 20])
@pytest.mark.parametrize("least", [1, fmpq(1, 10**30), fmpq(1, 10**200), 0, fmpq(-1, 10**200), fmpq(-1, 10**30), -1])
def test_the_sign_of_a_planted_eigenvalue_is_found(n, least):
    T, middle = rational(np.random.default_rng(n).standard_normal((n, n))), rational(np.eye(n))
    middle[n // 2, n // 2] = least
    M = T * middle * T.transpose()
    assert (is_semidefinite(M), is_definite(M)) == (least >= 0, least > 0)


def test_leading_minors_do_not_mislead():
    assert not is_semidefinite(rational(np.diag([0.0, -1.0])))
    assert not is_semidefinite(rational([[0.0, 1e-300], [1e-300, 1.0]]))
    assert not is_semidefinite(rational(-np.eye(10)))


def test_zero_rows_are_semidefinite_but_not_definite():
    for M in fmpq_mat(3, 3), rational(np.diag([1.0, 0.0] * 6)):
        assert is_semidefinite(M)
        assert not is_definite(M)


def test_an_asymmetric_matrix_is_neither():
    M = rational([[1.0, 5.0], [0.0, 1.0]])
    assert not is_semidefinite(M)
    assert not is_definite(M)


@pytest.mark.parametrize(
    ("entry", "sign"), [(arb(0.5, 0.25), 1), (arb(1, 0.25), 0), (arb(2, 0.25), -1), (arb("nan"), 0)]
)
def test_balls_give_a_sign_only_if_all_their_members_have_it(entry, sign):
    assert proved_sign(arb_mat([[1, entry], [entry, 1]])) == sign
