import math

import pytest
from flint import fmpq

from certify.maxplus.check.safe_side import Safe, above, below, edge, safe_side
from certify.numerics.lmi.pencils import NoAnswer
from certify.proof.arithmetic.exact import fraction


@pytest.mark.parametrize("guess", [-1e9, 0.0, 0.3333, 7.0])
@pytest.mark.parametrize("truth", [1 / 3, -2.0, 0.0, 1e-40])
def test_the_edge_is_found_from_any_guess_and_on_the_safe_side(guess, truth):
    assert 0 <= edge(guess, lambda t: t >= truth, Safe.UP) - truth <= 2e-8 * abs(truth)
    assert 0 <= truth - edge(guess, lambda t: t <= truth, Safe.DOWN) <= 2e-8 * abs(truth)


def test_a_good_guess_moves_little():
    assert 1.000001 <= safe_side(1.0, lambda t: t >= 1.000001, Safe.UP) <= 1.000003


@pytest.mark.parametrize("guess", [1.0, math.nan, math.inf])
def test_a_test_that_never_passes_gives_no_answer(guess):
    with pytest.raises(NoAnswer):
        safe_side(guess, lambda t: False, Safe.UP)


@pytest.mark.parametrize("number", [fmpq(1, 3), fmpq(-1, 10), fmpq(1, 10**400), fmpq(5, 4)])
def test_doubles_on_either_side(number):
    assert fraction(below(number)) <= number <= fraction(above(number))
    assert above(number) - below(number) < 1e-15


def test_a_guess_of_zero_is_mended_without_overshooting():
    assert safe_side(0.0, lambda t: t >= 1e-17, Safe.UP) == pytest.approx(1e-17, rel=1e-7, abs=0)
    assert safe_side(0.0, lambda t: t >= 0, Safe.UP) == 0
