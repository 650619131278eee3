import numpy as np
import pytest

from certify.maxplus.check import paper
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.rules.lemmas import RiccatiForm


def unstable_mode(stack):
    return paper.unstable_mode([RiccatiForm(Lazy.of(A), Lazy.of(0 * A), Lazy.of(0 * A)) for A in stack])


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 31])
def test_stability_agrees_with_eigenvalues_away_from_the_edge(n):
    for A in np.random.default_rng(n).normal(size=(5, n, n)):
        marginal = A - np.linalg.eigvals(A).real.max() * np.eye(n)
        stable, unstable = marginal - 1e-3 * np.eye(n), marginal + 1e-3 * np.eye(n)
        assert unstable_mode(np.array([stable])) is None
        assert unstable_mode(np.array([stable, unstable])) == 2


@pytest.mark.parametrize(
    ("A", "expected"),
    [
        ([[0, 1], [-1, -1e-300]], None),
        ([[0, 1], [-1, 0]], 1),
        ([[0, 1, 0], [0, 0, 1], [-6, -3, -2]], 1),  # (s + 2)(s² + 3)
        ([[1e9 - 1, 1e9], [-1e9, -1e9 - 1]], None),  # (s + 1)²
    ],
)
def test_stability_is_exact_where_eigenvalues_mislead(A, expected):
    assert unstable_mode(np.array([A], dtype=float)) == expected
