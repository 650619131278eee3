"""A maximum of quadratics, and the feedback that it implies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.maxplus.arrays import real_array, symmetric_stack
from certify.problem.model import Problem
from certify.problem.system import Array, Indices, System, square_root

BLOCK = 1 << 20  # numbers in the largest intermediate array, however many points and matrices there are


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ValueFunction:
    """``V(x) = max_i ½ z'P_i z``, where ``z = x``, or ``z = (x, 1)`` if the problem has linear terms.

    Every method takes one point of shape (n,) or an array of points of shape (..., n). Where several matrices
    tie, V has a kink, and the gradient is that of the first of them.
    """

    problem: Problem
    matrices: Array

    def __init__(self, problem: Problem, matrices: ArrayLike) -> None:
        object.__setattr__(self, "problem", problem)
        size = problem.n + problem.has_linear_terms
        object.__setattr__(self, "matrices", symmetric_stack("matrices", matrices, size))

    def __len__(self) -> int:
        return len(self.matrices)

    def __repr__(self) -> str:
        return f"<ValueFunction: the maximum of {len(self)} quadratics in {self.problem.n} variables>"

    def value(self, points: ArrayLike) -> Array:
        """``V(x)``."""
        z = self._states(points)
        return np.vecdot(z, self._costates(z)) / 2

    __call__ = value

    def gradient(self, points: ArrayLike) -> Array:
        """``∇V(x)``."""
        return self._costates(self._states(points))[..., : self.problem.n]

    def mode(self, points: ArrayLike) -> Indices:
        """The optimal mode, counted from 0: the one that maximises ``H_m(x, ∇V(x))``."""
        return self._hamiltonians(points).argmax(axis=-1)

    def residual(self, points: ArrayLike) -> Array:
        """``H(x, ∇V(x))``, which is zero for the true value function."""
        return self._hamiltonians(points).max(axis=-1)

    def disturbance(self, points: ArrayLike) -> Array:
        """The worst disturbance ``w = sigma_m'∇V(x)/γ²`` in the optimal mode, with `inputs` for sigma."""
        sigma = self.inputs[self.mode(points)]
        return np.einsum("...ij,...i->...j", sigma, self.gradient(points)) / self._gamma**2

    @cached_property
    def inputs(self) -> Array:
        """Every mode's sigma, padded with zero columns to the largest number of inputs.

        A mode given by ``Sigma`` has ``sigma = γ √Sigma``, with γ = 1 if the problem names none.
        """
        sigmas = [
            self._gamma * square_root(Sigma) if mode.sigma is None else mode.sigma
            for mode, Sigma in zip(self.problem.modes, self.problem.Sigma, strict=True)
        ]
        width = max(sigma.shape[1] for sigma in sigmas)
        inputs = np.array([np.pad(sigma, ((0, 0), (0, width - sigma.shape[1]))) for sigma in sigmas])
        inputs.flags.writeable = False
        return inputs

    @property
    def _gamma(self) -> float:
        return self.problem.gamma or 1.0

    @cached_property
    def _system(self) -> System:
        return self.problem.system()

    def _states(self, points: ArrayLike) -> Array:
        x, n = real_array("points", points), self.problem.n
        if n == 1 and x.shape[-1:] != (1,) and x.ndim <= 1:
            x = x[..., None]
        if x.shape[-1:] != (n,):
            raise InputError(f"points: expected shape ({n},) or (..., {n}), one point a row; found {x.shape}.")
        if self.problem.has_linear_terms:
            return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
        return x

    def _costates(self, z: Array) -> Array:
        """``P z`` for the matrix that wins at each z."""
        rows = z.reshape(-1, z.shape[-1])
        flat = self.matrices.reshape(len(self), -1)
        costates = np.empty_like(rows)
        length = max(1, BLOCK // max(flat.shape))
        for start in range(0, len(rows), length):
            block = rows[start : start + length]
            # Scaling a point changes no winner, and keeps its squares from overflow and underflow.
            unit = np.ldexp(block, -np.frexp(np.abs(block).max(axis=1, keepdims=True))[1])
            squares = (unit[:, :, None] * unit[:, None, :]).reshape(len(block), -1)
            winners = self.matrices[(squares @ flat.T).argmax(axis=1)]
            costates[start : start + length] = np.einsum("kij,kj->ki", winners, block)
        return costates.reshape(z.shape)

    def _hamiltonians(self, points: ArrayLike) -> Array:
        """``H_m(x, ∇V(x))`` with the modes on the last axis."""
        z = self._states(points)
        p = self._costates(z)
        modes = zip(self._system.A, self._system.D, self._system.Sigma, strict=True)
        terms = [np.vecdot(p, z @ A.T + p @ Sigma / 2) + np.vecdot(z, z @ D) / 2 for A, D, Sigma in modes]
        return np.stack(terms, axis=-1)
