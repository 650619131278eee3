import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import eigh

from certify.numerics.lmi.pencils import NoAnswer, minimise


@pytest.mark.parametrize("n", [3, 60])
def test_a_generalised_eigenvalue_is_found_whole_or_on_subspaces(n):
    G, H = np.random.default_rng(0).normal(size=(2, n, n)) / n**0.5
    M, W, t = G + G.T, np.eye(n) + H @ H.T, cp.Variable()
    minimise(t, [[(t, W), (-1.0, M)]])
    assert t.value == pytest.approx(eigh(M, W, eigvals_only=True)[-1], rel=1e-6)


def test_a_program_without_an_optimum_gives_no_answer():
    t = cp.Variable()
    with pytest.raises(NoAnswer):
        minimise(t, [[(t, np.diag([1.0, -1.0])), (-1.0, np.eye(2))]])
