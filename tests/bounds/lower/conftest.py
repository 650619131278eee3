import numpy as np
import pytest

from certify.problem.model import Problem


@pytest.fixture
def random_problem():
    def make(seed, n=3, modes=2, channels=2):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(modes, n, n)) / n**0.5
        A -= (np.linalg.eigvals(A).real.max(axis=1) + 0.6)[:, None, None] * np.eye(n)
        return Problem(A=A, B=rng.normal(size=(modes, n, channels)), C=rng.normal(size=(modes, channels, n)))

    return make
