"""The three stacks of matrices that the numerical code works on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


def symmetric(P: Array) -> Array:
    """The exactly symmetric part of a matrix, or of each matrix of a stack."""
    return (P + P.mT) / 2


def square_root(stack: Array) -> Array:
    """The symmetric square roots of matrices that are positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh(stack)
    return (vectors * np.sqrt(values.clip(min=0))[..., None, :]) @ vectors.mT


@dataclass(frozen=True, eq=False)
class System:
    """``A``, ``D`` and ``Sigma`` of every mode, each of shape (modes, n, n).

    These are rounded: ``D = C'C`` and ``Sigma = sigma sigma'/γ²`` in floating point. A proof starts from the
    problem as given instead.
    """

    A: Array
    D: Array
    Sigma: Array

    @property
    def n(self) -> int:
        return self.A.shape[-1]

    @property
    def mode_count(self) -> int:
        return len(self.A)

    def phi(self, P: Array) -> Array:
        """``Φ_m(P) = A'P + PA + PΣP + D`` for every mode: shape (..., n, n) becomes (..., modes, n, n)."""
        P = P[..., None, :, :]
        return symmetric(P @ (2 * self.A + self.Sigma @ P) + self.D)

    def mixed(self, weights: Array) -> "System":
        """The system whose k-th mode is the combination of ours with ``weights[k]``."""
        return System(*(np.tensordot(weights, stack, 1) for stack in (self.A, self.D, self.Sigma)))
