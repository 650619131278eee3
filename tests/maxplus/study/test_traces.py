import numpy as np
import pytest

from certify import Problem
from certify.maxplus.study.traces import SamplePoints, shortfall
from certify.quadratics.value import ValueFunction


def one_mode(n, **terms):
    return Problem(A=-np.eye(n), D=np.eye(n), sigma=np.eye(n), gamma=2, **terms)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_the_residual_of_a_round_function_is_at_a_corner(n):
    problem, p = one_mode(n), 0.3
    sample = SamplePoints.of(problem, seed=0)
    phi = -2 * p + p * p / 4 + 1
    assert sample.residual(ValueFunction(problem, [p * np.eye(n)])) == pytest.approx(phi * 4 * n / 2)
    assert sample.sampled == ("sampled" in sample.description) == (n > 2)


def test_the_surface_gives_what_the_whole_square_does():
    problem = one_mode(2)
    function = ValueFunction(problem, [[[0.9, 0.3], [0.3, 0.2]], [[0.1, -0.2], [-0.2, 0.7]]])
    square = np.stack(np.meshgrid(*[np.linspace(-2, 2, 301)] * 2), axis=-1)
    expected = np.abs(function.residual(square)).max()
    assert SamplePoints.of(problem, seed=0).residual(function) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_linear_terms_need_the_inside_of_the_box(n):
    sample = SamplePoints.of(one_mode(n, c=1.0), seed=0)
    sizes = np.abs(sample.points).max(axis=1)
    assert sizes.min() < 0.5
    assert sizes.max() == 2
    assert sample.weights == pytest.approx(1 + (sample.points**2).sum(axis=1))


def test_a_shortfall_is_never_negative_and_survives_zero_weights():
    values = np.array([[0.0, 1.0], [0.0, 5.0]])
    assert shortfall(values, np.array([0.0, 4.0]), np.array([0.0, 2.0])).tolist() == [1.5, 0.0]


def test_a_large_problem_has_fewer_sample_points_and_says_how_many():
    small, large = (SamplePoints.of(one_mode(n), seed=0) for n in (20, 150))
    assert len(small.points) == 2048 > 4 * len(large.points) > 0
    assert f"sampled at {len(large.points)} points" in large.description
