import math

import numpy as np
import pytest
from scipy.stats import linregress

from certify.maxplus.study.fits import fit_line, plateau

TIMES = np.linspace(0, 20, 201)
FLOOR = 1e-11


def test_a_line_agrees_with_scipy_and_skips_what_is_missing():
    x, y = np.random.default_rng(1).normal(size=(2, 30))
    line, expected = fit_line([*x, 1, math.inf], [*y, math.nan, 1]), linregress(x, y)
    assert (line.slope, line.intercept) == pytest.approx((expected.slope, expected.intercept))
    assert line.r_squared == pytest.approx(expected.rvalue**2)
    assert (line.count, line.first, line.last) == (30, x.min(), x.max())


@pytest.mark.parametrize(("x", "y"), [([], []), ([1], [1]), ([1, 1], [1, 2]), ([1, 2], [1, math.nan])])
def test_no_line_through_too_few_points(x, y):
    assert fit_line(x, y) is None


@pytest.mark.parametrize(("rate", "level"), [(1, 1e-2), (2, 1e-4), (5, 1e-7)])
def test_a_planted_plateau_is_recovered(rate, level):
    found = plateau(TIMES, np.exp(-rate * TIMES) + level, FLOOR)
    assert found.level == pytest.approx(level, rel=1e-3)
    assert found.time == pytest.approx(-math.log(0.1 * level) / rate, abs=0.02)


def test_jitter_does_not_delay_the_plateau():
    jitter = 1e-3 * (1 + 0.3 * np.sin(7 * TIMES))
    assert plateau(TIMES, np.maximum(np.exp(-2 * TIMES), jitter), FLOOR).time == pytest.approx(3.4, abs=0.4)


@pytest.mark.parametrize("rate", [-0.3, 0, 0.001, 0.05, 1])
def test_a_curve_that_still_falls_or_never_fell_has_not_levelled_off(rate):
    assert plateau(TIMES, np.exp(-rate * TIMES), FLOOR) is None


def test_a_fall_to_rounding_levels_off_at_the_floor():
    assert plateau(TIMES, np.where(TIMES < 5, np.exp(-7 * TIMES), 0.0), FLOOR).level == FLOOR
    assert plateau(TIMES, np.zeros_like(TIMES), 0.0) is None
