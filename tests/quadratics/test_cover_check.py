"""The check on proofs that miss by one rounding, against Python's own fractions."""

from fractions import Fraction

import numpy as np
import pytest

from certify.quadratics import selection
from certify.quadratics.covers import CoverCheck, Covers, Tolerance

exact = np.vectorize(Fraction, otypes=[object])
QUADRANTS = [[1, 0], [0, 1]]


def passes(matrices, indices, numbers, tolerance=0.0):
    """Whether the check accepts one proof, about the last matrix."""
    matrices, last = np.array(matrices, dtype=float), len(matrices) - 1
    cover = Covers(np.array([0, len(indices)]), np.array(indices), np.array(numbers, float), np.array([last]))
    return bool(CoverCheck(matrices, Tolerance(tolerance)).holds(cover)[0])


def is_definite(R):
    while len(R) and R[0, 0] > 0:
        R = R[1:, 1:] - np.outer(R[1:, 0], R[0, 1:]) / R[0, 0]
    return not len(R)


@pytest.mark.parametrize("scale", [1e-310, 1e-150, 1.0, 1e300])
def test_weights_pass_exactly_when_they_hold(scale):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        factors, weights, slack = rng.standard_normal((3, 3, 3)), rng.random(3), rng.standard_normal((3, 2))
        K = factors @ factors.mT
        K = scale * (K + K.mT)
        T = 1.1 * np.tensordot(weights, K, 1) / weights.sum() - scale * slack @ slack.T
        T = np.triu(T) + np.triu(T, 1).T
        R = (1 + Fraction(0.1)) * np.tensordot(exact(weights), exact(K), 1) - exact(weights).sum() * exact(T)
        verdicts.append(is_definite(R))
        assert passes([*K, T], [0, 1, 2], weights, 0.1) == verdicts[-1]
    assert 20 < sum(verdicts) < 130


def test_sectors_never_pass_a_form_that_pokes_through():
    rng = np.random.default_rng(1)
    for _ in range(300):
        v = rng.standard_normal(2)
        T = np.eye(2) - np.outer(v, v)  # touches I in one direction, up to rounding
        if passes([np.eye(2), T], [0, 0], QUADRANTS):
            assert is_definite(exact(np.eye(2)) - exact(T))
        assert passes([np.eye(2), T], [0, 0], QUADRANTS, 1e-12)


def test_a_sector_needs_its_own_matrix_and_a_left_turn():
    rising, falling, T = [[1, 1], [1, 1]], [[1, -1], [-1, 1]], 0.9 * np.eye(2)
    assert passes([rising, falling, T], [0, 1], QUADRANTS)
    assert not passes([rising, falling, T], [1, 0], QUADRANTS)
    assert not passes([rising, T], [0, 0], [[1, 0], [-1, 0]])
    assert not passes([rising, T], [0, 0, 0], [[1, 0], [0, 1], [-1, -1]])
    assert not passes([np.eye(2), T], [0], [[1, 0]])
    assert not passes([np.eye(2), T], [0, 0], [[1, 0], [np.nan, 1]])


@pytest.mark.parametrize("weights", [[2, -1], [0, 0], [np.nan, 1], [np.inf, 1]])
def test_weights_must_be_a_convex_combination(weights):
    assert not passes([2 * np.eye(3), np.eye(3), 2.5 * np.eye(3)], [0, 1], weights)


def test_a_lying_finder_drops_nothing(monkeypatch):
    lies = Covers.of(np.array([1, 2]), np.array([[0], [1]]), np.ones((2, 1)))
    monkeypatch.setattr(selection, "sweep", lambda *_: [lies])
    matrices = np.array([np.eye(3), np.diag([1, 1, 1.2]), np.diag([1, 1, 1.2])])
    assert selection.select(matrices, Tolerance(0.1)).kept.tolist() == [0, 1, 2]


def test_a_proof_through_a_dropped_matrix_is_refused(monkeypatch):
    chain = Covers.of(np.array([1, 2]), np.array([[0], [1]]), np.ones((2, 1)))
    monkeypatch.setattr(selection, "sweep", lambda *_: [chain])
    matrices = np.array([1.0, 1.09, 1.18])[:, None, None] * np.eye(3)
    assert selection.select(matrices, Tolerance(0.1)).kept.tolist() == [0, 2]


def test_a_matrix_that_a_sector_leans_on_is_not_dropped_afterwards(monkeypatch):
    late = Covers.of(np.array([0]), np.array([[1]]), np.ones((1, 1)))
    monkeypatch.setattr(selection, "choose_by_arcs", lambda *_: np.array([True, False, False]))
    monkeypatch.setattr(selection, "sweep", lambda *_: [late])
    matrices = np.array([1.0, 2.0, 0.5])[:, None, None] * np.eye(2)
    assert selection.select(matrices, Tolerance(0.1)).kept.tolist() == [0, 1]


@pytest.mark.parametrize(("order", "kept"), [((1, 2), [0, 2]), ((2, 1), [0, 1])])
def test_a_chain_across_two_batches_is_refused(monkeypatch, order, kept):
    batches = [Covers.of(np.array([k]), np.array([[k - 1]]), np.ones((1, 1))) for k in order]
    monkeypatch.setattr(selection, "sweep", lambda *_: batches)
    matrices = np.array([1.0, 1.09, 1.18])[:, None, None] * np.eye(3)
    assert selection.select(matrices, Tolerance(0.1)).kept.tolist() == kept
