"""Thompson's metric against closed forms and dense sampling."""

import math

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import certify
from certify.maxplus.thompson import distance, distance_bound


def definite(seed, count, n):
    factors = np.eye(n) + 0.3 * np.random.default_rng(seed).standard_normal((count, n, n))
    return factors @ factors.mT


def sampled(f, g, points):
    values = [np.einsum("pi,kij,pj->pk", points, stack, points).max(axis=1) for stack in (f, g)]
    return np.abs(np.log(values[0] / values[1])).max()


def test_matrices_agree_with_generalised_eigenvalues():
    P, Q = definite(0, 6, 4), definite(1, 1, 4)[0]
    assert distance(P, Q) == pytest.approx([np.abs(np.log(eigvalsh(each, Q))).max() for each in P])
    assert distance(np.diag([1e-100, 1.0]), np.diag([3e-100, 0.5])) == pytest.approx(math.log(3))


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_bound_is_tight_for_single_matrices(n):
    P, Q = definite(2, 2, n)
    assert distance(P, Q) <= distance_bound(P, Q) <= distance(P, Q) + 1e-5


def test_the_bound_is_tight_in_the_plane():
    f, g, angles = definite(3, 9, 2), definite(4, 5, 2), np.linspace(0, np.pi, 200_000)
    seen = sampled(f, g, np.stack([np.cos(angles), np.sin(angles)], axis=1))
    assert seen <= distance_bound(f, g) <= seen + 1e-4


def test_the_bound_lies_between_samples_and_the_matched_pairs():
    f, g = definite(5, 6, 3), definite(6, 6, 3)
    points = np.random.default_rng(7).standard_normal((20_000, 3))
    assert sampled(f, g, points) <= distance_bound(f, g) <= distance(f, g).max() + 1e-5


def test_equal_scaled_and_incomparable_maxima():
    f = definite(8, 4, 3)
    assert distance_bound(f, f[::-1]) == 0
    assert distance_bound(f, 2.0**40 * f) == pytest.approx(40 * math.log(2))
    assert distance_bound(np.diag([1.0, 0.0]), np.eye(2)) == math.inf


def test_what_has_no_distance_is_refused():
    with pytest.raises(certify.InputError, match="Q is not positive definite"):
        distance(np.eye(2), np.diag([1.0, 0.0]))
    with pytest.raises(certify.InputError, match="differ"):
        distance(np.eye(2), np.eye(3))
    with pytest.raises(certify.InputError, match="never negative"):
        distance_bound(np.eye(2), np.diag([1.0, -1.0]))
