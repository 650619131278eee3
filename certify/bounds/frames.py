"""A problem in coordinates where a chosen norm is the Euclidean one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq_mat

from certify.lmi.pencils import NoAnswer
from certify.problem.exact import is_definite, rational
from certify.problem.system import Array, System
from certify.proof.constants import ExactMode
from certify.proof.instance import identity

# Each Cholesky pass leaves an error of cond · 1e-16, where cond is what the pass before it left.
WHITENING_PASSES = 2


@dataclass(frozen=True, eq=False)
class Frame:
    """The user's exact `modes` and a positive definite `shape` W.

    Searches run on `system`, where W is the identity and time is the user's. The change of coordinates is made
    exactly and rounded once, so badly conditioned coordinates cost no accuracy. Checks run on `modes` and `W`.
    """

    modes: Sequence[ExactMode]
    shape: Array

    @cached_property
    def W(self) -> fmpq_mat:
        return rational(self.shape)

    @cached_property
    def T(self) -> fmpq_mat:
        """The user's state is T times ours, and ``T'WT = I`` up to rounding."""
        T = identity(len(self.shape))
        for _ in range(WHITENING_PASSES):
            try:
                factor = np.linalg.cholesky(rounded([T.transpose() * self.W * T])[0])
            except np.linalg.LinAlgError as error:
                raise NoAnswer("the coordinates are too badly conditioned for floating point") from error
            T *= rational(np.triu(np.linalg.inv(factor.T)))
        return T

    @cached_property
    def T_inverse(self) -> fmpq_mat:
        return self.T.inv()

    @cached_property
    def restated(self) -> list[ExactMode]:
        T, inverse = self.T, self.T_inverse
        return [
            ExactMode(inverse * m.A * T, T.transpose() * m.D * T, inverse * m.Sigma * inverse.transpose())
            for m in self.modes
        ]

    @cached_property
    def system(self) -> System:
        return System(*(rounded(getattr(m, name) for m in self.restated) for name in ("A", "D", "Sigma")))

    @cached_property
    def D_inverse(self) -> Array:
        return rounded(mode.D.inv() for mode in self.restated)

    @cached_property
    def damping_inverse(self) -> Array | None:
        """The inverses of ``−(A + A')``, or None unless all of these are positive definite."""
        dampings = [-mode.A - mode.A.transpose() for mode in self.restated]
        return rounded(N.inv() for N in dampings) if all(map(is_definite, dampings)) else None

    def to_user(self, P: Array) -> Array:
        """A symmetric matrix of these coordinates in the user's."""
        return rounded([self.T_inverse.transpose() * rational(P) * self.T_inverse])[0]


def rounded(matrices: Iterable[fmpq_mat]) -> Array:
    """Exact matrices as a stack of the nearest doubles."""
    try:
        return np.array([[[int(x.p) / int(x.q) for x in row] for row in M.tolist()] for M in matrices])
    except OverflowError as error:
        raise NoAnswer("a matrix is beyond the range of floating point") from error


def square_root(stack: Array) -> Array:
    """The symmetric square roots of matrices that are positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh(stack)
    return (vectors * np.sqrt(values.clip(min=0))[..., None, :]) @ vectors.mT


def top(stack: Array) -> Array:
    """The largest eigenvalue of each symmetric matrix."""
    return np.linalg.eigvalsh(stack)[..., -1]
