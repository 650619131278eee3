"""Lyapunov equations of one matrix, in continuous or discrete time, from one Schur form (Bartels–Stewart)."""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from certify.problem.system import Array, symmetric

# A triangular Sylvester equation above this size is halved, which turns most of its work into products.
BLOCK = 48


class Lyapunov:
    """Solves ``A'X + XA + R = 0``, or ``A'XA − X + R = 0`` through the Cayley transform of A.

    `decay` is the distance of the poles from the axis, or from the unit circle. It is positive if A is stable.
    """

    def __init__(self, A: Array, *, discrete: bool) -> None:
        T, U = schur(A, check_finite=False)
        poles = _poles(T)
        self.decay = float(1 - np.abs(poles).max() if discrete else -poles.real.max())
        self._T, self._U, self._V, self._W = T, U, U, U
        if discrete and self.decay > 0:
            inverse = np.linalg.inv(T + np.eye(len(T)))
            self._T = np.where(np.tri(len(T), k=-1) * (T == 0), 0.0, inverse @ (T - np.eye(len(T))))
            self._V, self._W = 2**0.5 * U @ inverse, 2**0.5 * U @ inverse.T

    def solve(self, R: Array) -> Array:
        """The sum or integral of ``x'Rx`` along the free motion."""
        X = _sylvester(self._T, self._T, -self._V.T @ R @ self._V)
        return symmetric(self._U @ X @ self._U.T)

    def dual(self, R: Array) -> Array:
        """The same for A': the reachability Gramian if ``R = BB'``."""
        T = self._T.T[::-1, ::-1]
        X = _sylvester(T, T, -(self._W.T @ R @ self._W)[::-1, ::-1])[::-1, ::-1]
        return symmetric(self._U @ X @ self._U.T)


def _poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form, up to conjugation."""
    squares = np.abs(np.diag(T, 1) * np.diag(T, -1))
    return np.asarray(np.diag(T) + 1j * np.sqrt(np.append(squares, 0) + np.append(0, squares)))


def _sylvester(S: Array, T: Array, R: Array) -> Array:
    """``S'X + XT = R`` for real Schur forms S and T."""
    if max(R.shape) <= BLOCK:
        X, scale, _ = dtrsyl(S, T, R, trana="T")
        return np.asarray(X / scale)
    if len(S) < len(T):
        return _sylvester(T, S, R.T).T
    half = len(S) // 2
    half += S[half, half - 1] != 0
    top = _sylvester(S[:half, :half], T, R[:half])
    return np.vstack([top, _sylvester(S[half:, half:], T, R[half:] - S[:half, half:].T @ top)])
