"""Ball arithmetic on doubles, against exact rationals."""

import operator

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import FLOOR, Ball
from certify.proof.arithmetic.exact import is_semidefinite, rational
from certify.proof.arithmetic.prover import RATIONALS
from certify.proof.arithmetic.stacks import Stack

exact = RATIONALS.of


@pytest.fixture(autouse=True)
def _overflow_is_quiet():
    with np.errstate(all="ignore"):
        yield


def encloses(ball, values):
    finite = np.isfinite(ball.radius)
    assert np.isfinite(ball.middle[finite]).all()
    return np.all(abs(values[finite] - exact(ball.middle[finite])) <= exact(ball.radius[finite]))


def random_ball(random, decades, width):
    """A ball, and an exact point at one of its corners."""
    shape = 30, 4, 4
    middle = random.standard_normal(shape) * 10.0 ** random.uniform(*decades, shape) * (random.random(shape) < 0.8)
    radius = width * abs(middle) + Ball.of(middle).radius
    return Ball(middle, radius), exact(middle) + exact(radius * random.choice([-1, 1], shape))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
@pytest.mark.parametrize("decades", [(0, 0), (-20, 20), (-170, -150), (-323, -300), (150, 157), (-323, 307)])
@pytest.mark.parametrize("width", [0, 1e-15, 3])
def test_an_operation_encloses_its_exact_result(operation, decades, width):
    random = np.random.default_rng(0)
    (a, x), (b, y) = random_ball(random, decades, width), random_ball(random, decades, width)
    result = operation(a, b)
    assert np.isfinite(result.radius).any()
    assert encloses(result, operation(x, y))
    assert encloses(operation(result, -a.mT), operation(operation(x, y), -x.mT))
    assert not np.any((result.radius > 0) & (result.radius < FLOOR))


def test_cancellation_in_a_long_product_is_enclosed():
    row, ones = np.array([[1.0, *[2.0**-54] * 1000, -1.0]]), np.ones((1002, 1))
    assert encloses(Ball.of(row) @ Ball.of(ones), exact(row) @ exact(ones))


def test_overflow_proves_nothing():
    huge = Ball.of([[[1e308]]])
    for ball in huge + huge, huge * huge, huge @ huge, huge * huge - huge * huge:
        assert not np.any(ball.positive() | ball.nonnegative() | ball.semidefinite())


def test_underflow_does_not_hide_a_sign():
    product = Ball.of([-1e-200]) * Ball.of([1e-200])
    assert product.middle[0] == 0
    assert not product.nonnegative()[0]


def test_zero_is_nonnegative_and_not_positive():
    zero = Ball.of([0.0]) * Ball.of([3.0])
    assert zero.nonnegative()[0]
    assert not zero.positive()[0]


def nearly_singular(random, n, least):
    """Matrices with a planted least eigenvalue, before rounding, in units up to twelve decades apart."""
    V = np.linalg.qr(random.standard_normal((len(least), n, n))).Q
    values = np.column_stack([least, random.uniform(0.5, 1, (len(least), n - 1))])
    units = 10.0 ** random.uniform(-6, 6, (len(least), n, 1))
    M = units * (V * values[:, None, :] @ V.mT) * units.mT
    return (M + M.mT) / 2


@pytest.mark.parametrize("n", [2, 3, 6, 12])
def test_no_nearly_singular_matrix_is_wrongly_proved(n):
    random = np.random.default_rng(n)
    M = nearly_singular(random, n, random.choice([-1, 1], 400) * 10.0 ** random.uniform(-19, -11, 400))
    proved, truth = Ball.of(M).semidefinite(), np.array([is_semidefinite(rational(P)) for P in M])
    assert 0 < proved.sum() < truth.sum()
    assert not np.any(proved & ~truth)


@pytest.mark.parametrize("n", [1, 2, 10, 30])
def test_a_small_margin_is_enough_in_any_units(n):
    assert Ball.of(nearly_singular(np.random.default_rng(n), n, np.full(20, 1e-11))).semidefinite().all()


def test_a_wrong_hint_proves_nothing(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", lambda M: np.sqrt(abs(M) * np.eye(2)))
    assert not Ball.of([[[1.0, 2.0], [2.0, 1.0]]]).semidefinite()[0]


def test_the_radius_counts():
    middle, off_diagonal = np.eye(2)[None], np.array([[[FLOOR, 1], [1, FLOOR]]])
    assert Ball(middle, 0.5 * off_diagonal + FLOOR).semidefinite()[0]
    assert not Ball(middle, 1.001 * off_diagonal).semidefinite()[0]


def test_zero_rows_are_decided_and_one_failure_spoils_no_neighbour():
    M = [
        np.diag([2.0, 0.0]),
        np.zeros((2, 2)),
        np.diag([1.0, -1e-300]),
        [[1, 1e-200], [1e-200, 0]],
        np.eye(2),
    ]
    assert Ball.of(M).semidefinite().tolist() == [True, True, False, False, True]


@pytest.mark.parametrize("least", [1, 1e-8, 1e-14, 1e-17])
def test_a_solution_is_enclosed(least):
    random = np.random.default_rng(0)
    X, B = np.linalg.qr(random.standard_normal((2, 20, 3, 3))).Q
    X = X * [1, 1, least] @ B
    truth = np.array([rational(left).solve(rational(right)).tolist() for left, right in zip(X, B, strict=True)])
    solution = Ball.of(X).solve(Ball.of(B))
    assert np.isfinite(solution.radius).all() == (least > 1e-15)
    assert least < 1e-15 or encloses(solution, truth)


@pytest.mark.parametrize("radius", [0.4, 0.9])
def test_a_solution_encloses_those_of_all_members(radius):
    solution = Ball(np.ones((1, 1, 1)), np.full((1, 1, 1), radius)).solve(Ball.of([[[1.0]]]))
    assert encloses(solution, np.array([[[1 / (1 - exact(radius))]]]))


def test_a_singular_system_has_no_enclosure():
    ones = Ball.of(np.ones((1, 2, 2)))
    assert not np.isfinite(ones.solve(ones).radius).any()


def test_numbers_that_are_no_doubles_are_enclosed():
    stack = Stack([fmpq_mat([[fmpq(1, 3), fmpq(1, 10**400), 0, 10**400]])])
    assert encloses(stack.ball, stack.exact)
    assert stack.ball.radius[0, 0, 2:].tolist() == [0, np.inf]
    assert Stack([arb_mat([[arb(0, 0.25)]])]).ball.radius[0, 0, 0] >= 0.25
