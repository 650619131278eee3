"""Long balls, against exact rationals."""

import operator

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from certify.proof.arithmetic.exact import is_definite, is_semidefinite, precision, rational
from certify.proof.arithmetic.long_balls import DEFINITE, NEGATIVE, OPEN, SEMIDEFINITE, LongBall
from certify.proof.arithmetic.prover import RATIONALS
from certify.proof.arithmetic.stacks import Quotients, Stack

exact = RATIONALS.of


@pytest.fixture(autouse=True)
def _overflow_is_quiet():
    with np.errstate(all="ignore"), precision(256):
        yield


def encloses(ball, values):
    finite = np.isfinite(ball.rest.radius)
    error = values[finite] - exact(ball.head[finite]) - exact(ball.rest.middle[finite])
    return np.all(abs(error) <= exact(ball.rest.radius[finite]))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
@pytest.mark.parametrize("decades", [(0, 0), (-20, 20), (-170, -150), (-323, -300), (150, 154), (-323, 307)])
def test_an_operation_encloses_its_exact_result(operation, decades):
    random, shape = np.random.default_rng(0), (2, 20, 4, 4)
    x, y = random.standard_normal(shape) * 10.0 ** random.uniform(*decades, shape) * (random.random(shape) < 0.6)
    result, truth = operation(LongBall.of(x), LongBall.of(y)), operation(exact(x), exact(y))
    assert np.isfinite(result.rest.radius).any()
    assert encloses(result, truth)
    assert encloses(operation(result, -result.mT), operation(truth, -truth.mT))


@pytest.mark.parametrize("terms", [1, 7, 8, 511, 512])
def test_the_largest_leading_parts_add_up_exactly(terms):
    row = 1 - np.random.default_rng(0).random((1, terms)) * 2.0**-15
    assert encloses(LongBall.of(row) @ LongBall.of(row.T), exact(row) @ exact(row.T))


def test_a_product_is_far_sharper_than_doubles_in_any_units_and_keeps_zeros():
    random = np.random.default_rng(0)
    (X, Y), units = random.standard_normal((2, 6, 6)), 10.0 ** random.uniform(-9, 9, 6)
    X[0] = 0
    product = LongBall.of(X * units * units[:, None]) @ LongBall.of(Y * units / units[:, None])
    assert np.all(product.rest.radius <= 1e-20 * units * units[:, None])
    assert not product.rest.radius[0].any()


@pytest.mark.parametrize("n", [2, 5, 12])
def test_signs_that_doubles_miss_are_decided_rightly(n):
    random = np.random.default_rng(n)
    V = np.linalg.qr(random.standard_normal((60, n, n))).Q * 10.0 ** random.uniform(-6, 6, (60, n, 1))
    values = np.tile(np.geomspace(1e-17, 1, n), (60, 1, 1))
    values[::2, 0, 0] *= -1  # Rounding alone gives both signs only on some processors.
    M = V * values @ V.mT
    M = (M + M.mT) / 2
    truth = np.array([is_definite(rational(P)) for P in M])
    assert 0 < truth.sum() < len(M)
    assert LongBall.of(M).signs().tolist() == np.where(truth, DEFINITE, NEGATIVE).tolist()


def test_zero_rows_are_semidefinite_and_other_singular_matrices_stay_open():
    M = [np.diag([2.0, 0.0]), np.zeros((2, 2)), np.ones((2, 2)), [[1, 1e-200], [1e-200, 0]], [[1, 2], [2, 1]]]
    assert LongBall.of(M).signs().tolist() == [SEMIDEFINITE, SEMIDEFINITE, OPEN, OPEN, NEGATIVE]
    assert [is_semidefinite(rational(P)) for P in M] == [True, True, True, False, False]


def test_overflow_decides_nothing():
    huge = LongBall.of([[[1e308]]])
    for ball in huge + huge, huge * huge, huge @ huge, huge * huge - huge * huge:
        assert not np.any(ball.positive() | ball.nonnegative())
        assert ball.signs().tolist() == [OPEN]


def test_rationals_and_their_quotients_are_enclosed():
    E, M = fmpq_mat([[3, 1], [1, fmpq(1000, 2999)]]), fmpq_mat([[fmpq(1, 3), 2], [2, fmpq(1, 10**400)]])
    for stack in Stack([M]), Quotients([E], [M]), Quotients([E], [M], both_sides=True):
        assert encloses(stack.long, stack.exact)
        assert stack.long.rest.radius.max() < 1e-17 * abs(stack.long.head).max()
    assert fmpq_mat(stack.exact[0].tolist()) == E.inv() * M * E.inv().transpose()
