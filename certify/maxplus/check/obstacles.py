"""Exact reasons why no interval can have the three facts of docs/theorems.md."""

import numpy as np
from flint import fmpq_mat, fmpq_poly

from certify.maxplus.check.coordinates import Modes, floats
from certify.proof.arithmetic.exact import is_definite

# Exact elimination is slow above this size. Stability is then read from eigenvalues in floating point.
MOST_EXACT_STATES = 30


def unstable_mode(modes: Modes) -> int | None:
    """The number, from 1, of a mode that is not stable. None if all are."""
    growth = np.linalg.eigvals(floats(mode.A for mode in modes)).real.max(axis=-1)
    worst_first, exact = np.argsort(-growth, kind="stable").tolist(), modes[0].A.nrows() <= MOST_EXACT_STATES
    return next((m + 1 for m in worst_first if not (_is_stable(modes[m].A) if exact else growth[m] < 0)), None)


def is_too_disturbed(modes: Modes) -> bool:
    """Whether a constant disturbance is shown to have a gain of γ or more in a mode. Needs ``D > 0``."""
    return modes[0].A.nrows() <= MOST_EXACT_STATES and not all(
        is_definite(mode.A * mode.D.solve(mode.A.transpose()) - mode.Sigma) for mode in modes
    )


def _is_stable(A: fmpq_mat) -> bool:
    """Routh's test: Euclid's algorithm on the two halves of the characteristic polynomial stays positive."""
    n, coefficients = A.nrows(), A.charpoly().coeffs()
    upper, lower = (fmpq_poly([c if (n - k) % 2 == odd else 0 for k, c in enumerate(coefficients)]) for odd in (0, 1))
    for degree in reversed(range(n)):
        if not lower[degree] > 0:
            return False
        upper, lower = lower, upper % lower
    return True
