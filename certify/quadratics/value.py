"""A maximum of quadratics, and the feedback that it implies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import InputError
from certify.numerics.riccati.flow import flow_of
from certify.problem.limits import MAX_STATES
from certify.problem.model import Problem
from certify.problem.system import Array, Indices, System, square_root
from certify.quadratics.arrays import real_array, symmetric_stack
from certify.quadratics.maximum import Maximum, Side
from certify.runs.certificate import Payoffs
from certify.runs.results import Plottable


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ValueFunction(Plottable):
    """A maximum of quadratics, ``V(x) = max_i ½ z'P_i z``: a result's `lower` or `upper`.

    Here ``z = x``, or ``z = (x, 1)`` if the problem has linear terms. Every method takes one point of shape (n,) or
    an array of points of shape (..., n). Where several matrices tie, V has a kink, and the gradient is that of the
    first of them.

    Parameters
    ----------
    problem : Problem
    matrices : array_like, shape (count, size, size)
    side : {"lower", "upper"}, optional
        Values are rounded to this side of the exact ones, at every scale. By default they are merely close.
    further : sequence of array_like, optional
        More stacks of matrices. The function is then the least of the maxima of all stacks.

    Examples
    --------
    >>> import certify
    >>> V = ValueFunction(certify.load("planar"), [[2, 0], [0, 1]], "lower")
    >>> bool(2.999999 < V([1, 2]) <= 3)
    True
    """

    problem: Problem
    matrices: Array
    side: Side
    further: tuple[Array, ...]
    _first_modes: Indices | None = None

    def __init__(
        self, problem: Problem, matrices: ArrayLike, side: Side = None, *, further: Iterable[ArrayLike] = ()
    ) -> None:
        size = problem.n + problem.has_linear_terms
        object.__setattr__(self, "problem", problem)
        object.__setattr__(self, "matrices", symmetric_stack("matrices", matrices, size))
        object.__setattr__(self, "side", side)
        object.__setattr__(self, "further", tuple(symmetric_stack("further", stack, size) for stack in further))

    @classmethod
    def below(cls, problem: Problem, payoffs: Payoffs) -> "ValueFunction":
        """The lower bound of these strategies. Where switching is not arbitrary, they also give the worst mode."""
        function = cls(problem, payoffs.matrices, "lower")
        if not problem.switching.is_arbitrary:
            object.__setattr__(function, "_first_modes", payoffs.first_modes(problem))
        return function

    @classmethod
    def above(cls, problem: Problem, stacks: Sequence[ArrayLike]) -> "ValueFunction | None":
        """The least of the storage functions with these matrices, if there are any."""
        return cls(problem, stacks[0], "upper", further=stacks[1:]) if stacks else None

    def __len__(self) -> int:
        return len(self.matrices)

    def __repr__(self) -> str:
        others = f", or the least of it and {len(self.further)} more" if self.further else ""
        return f"<ValueFunction: the maximum of {len(self)} quadratics in {self.problem.n} variables{others}>"

    def value(self, points: ArrayLike) -> Array:
        """``V(x)``, rounded to `side`."""
        z = self._states(points)
        return np.asarray(np.min([maximum(z, self.side)[0] for maximum in self._maxima], axis=0))[()]

    __call__ = value

    def gradient(self, points: ArrayLike) -> Array:
        """``∇V(x)``."""
        return self._costates(self._states(points))[..., : self.problem.n]

    def mode(self, points: ArrayLike) -> Indices:
        """The worst mode, counted from 0: the one that maximises ``H_m(x, ∇V(x))``, or one more step's total."""
        z = self._states(points)
        best = self._gains(z).argmax(axis=-1)
        if self._first_modes is None:
            return best
        first = self._first_modes[self._maxima[0](z)[1]]
        return np.where(first < 0, best, first)[()]

    def residual(self, points: ArrayLike) -> Array:
        """``H(x, ∇V(x))``, or what one more step adds. Under arbitrary switching the true V makes it zero."""
        return self._gains(self._states(points)).max(axis=-1)

    def disturbance(self, points: ArrayLike) -> Array:
        """The worst disturbance in the worst mode: ``w = sigma'∇V/γ²``, with `inputs` for sigma.

        In discrete time the gradient is taken at the next state. A feedthrough makes it
        ``(γ²I − D'D)⁻¹(sigma'∇V + D'Cx)``.
        """
        z, modes, system = self._states(points), self.mode(points), self._system
        p = self._costates(z)
        for m in np.unique(modes) if system.time.discrete else ():
            p = np.where((modes == m)[..., None], self._next_costates(z, m), p)
        push = np.einsum("...ij,...i->...j", system.inputs[modes], p)
        if system.N is None or system.M is None:
            return push / system.gamma**2
        push += np.einsum("...ij,...i->...j", system.N[modes], z)
        price = system.gamma**2 * np.eye(push.shape[-1]) - system.M[modes]
        return np.asarray(np.linalg.solve(price, push[..., None])[..., 0], dtype=float)

    @cached_property
    def inputs(self) -> Array:
        """Every mode's ``E⁻¹ sigma``, padded with zero columns to the largest number of inputs.

        A mode given by ``Sigma`` has ``sigma = γ √Sigma``, with γ = 1 if the problem names none.
        """
        inputs = self._system.inputs[:, : self.problem.n]
        inputs.flags.writeable = False
        return inputs

    @cached_property
    def _system(self) -> System:
        return driven_system(self.problem)

    def _states(self, points: ArrayLike) -> Array:
        x, n = real_array("points", points), self.problem.n
        if n == 1 and x.shape[-1:] != (1,) and x.ndim <= 1:
            x = x[..., None]
        if x.shape[-1:] != (n,):
            raise InputError(f"points: expected shape ({n},) or (..., {n}), one point a row; found {x.shape}.")
        if self.problem.has_linear_terms:
            return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
        return x

    @cached_property
    def _maxima(self) -> list[Maximum]:
        return [Maximum(stack) for stack in (self.matrices, *self.further)]

    def _costates(self, z: Array) -> Array:
        """``P z`` for the matrix that wins at each z."""
        values, winners = zip(*(maximum(z) for maximum in self._maxima), strict=True)
        costates = [maximum.products(z, won) for maximum, won in zip(self._maxima, winners, strict=True)]
        return np.take_along_axis(np.array(costates), np.argmin(values, axis=0)[None, ..., None], axis=0)[0]

    def _gains(self, z: Array) -> Array:
        """Each mode's Hamiltonian, or what a step in it adds to V, on the last axis. A mode on no edge has −∞."""
        system = self._system
        if system.time.discrete:
            here = self._maxima[0](z)[0]
            terms = [images(z)[0] - here if images else np.full(here.shape, np.inf) for images in self._images]
        else:
            p, modes = self._costates(z), zip(system.A, system.D, system.Sigma, strict=True)
            terms = [np.vecdot(p, z @ A.T + p @ Sigma / 2) + np.vecdot(z, z @ D) / 2 for A, D, Sigma in modes]
        return np.where(
            np.isin(np.arange(system.mode_count), system.graph.used_modes), np.stack(terms, axis=-1), -np.inf
        )

    @cached_property
    def _images(self) -> list[Maximum | None]:
        """V after one more step in each mode, or ``None`` where that is infinite."""
        images, exist = flow_of(self._system, 1).try_apply(self.matrices[:, None])
        return [Maximum(images[:, m]) if exist[:, m].all() else None for m in range(self._system.mode_count)]

    def _next_costates(self, z: Array, mode: int) -> Array:
        """``P x⁺`` after the worst step in `mode`, where ``x⁺ = Ax + ΣPx⁺``."""
        if (images := self._images[mode]) is None:
            return np.full(z.shape, np.nan)
        P, A, Sigma = self.matrices[images(z)[1]], self._system.A[mode], self._system.Sigma[mode]
        return (P @ np.linalg.solve(np.eye(len(A)) - Sigma @ P, (z @ A.T)[..., None]))[..., 0]


def driven_system(problem: Problem, gamma: float | None = None) -> System:
    """``problem.system(gamma)`` with the disturbance that users see: ``sigma = γ √Sigma`` where Sigma is given."""
    system = problem.system(gamma)
    n, width = problem.n, system.inputs.shape[-1]
    widths = [mode.inputs for mode in problem.exact.modes]
    extra = (0, max(*widths, width) - width)
    B = np.pad(system.inputs, ((0, 0), (0, 0), extra))
    if system.N is not None and system.M is not None:
        N, M = np.pad(system.N, ((0, 0), (0, 0), extra)), np.pad(system.M, ((0, 0), extra, extra))
        system = replace(system, N=N, M=M)
    for m, mode in enumerate(problem.modes):
        if mode.Sigma is not None or widths[m] > MAX_STATES:  # A `System` has other inputs for these, and fewer.
            sigma = mode.sigma if mode.Sigma is None else (problem.gamma or 1.0) * square_root(mode.Sigma)
            assert sigma is not None
            B[m, :n, : widths[m]] = sigma if mode.E is None else np.linalg.solve(mode.E, sigma)
    return replace(system, B=B)
