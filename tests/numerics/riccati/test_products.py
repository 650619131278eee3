"""Long products against rational arithmetic."""

import numpy as np
import pytest

from certify.numerics.riccati.long_products import long_congruence
from certify.proof.arithmetic.exact import rational, rounded


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e7]])
def test_a_congruence_with_nearly_parallel_axes_keeps_ten_digits(units):
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 3))).Q
    root = np.geomspace(1, 1e6, 3)[:, None] * turn * units
    stack, T = np.array([root.T @ root, root[1:].T @ root[1:]]), np.linalg.inv(root)
    exact = np.array([rounded(rational(T).transpose() * rational(P) * rational(T)) for P in stack])
    assert np.abs(long_congruence(stack, T) - exact).max() < 1e-10
    assert np.abs(T.T @ stack @ T - exact).max() > 1e-7
