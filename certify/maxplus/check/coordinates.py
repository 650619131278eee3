"""A problem's exact modes, and the `System` in which a positive definite shape W is the identity.

Searches run on that system, and checks on the exact modes. The change of coordinates is made in high precision, so
badly conditioned ones cost no accuracy.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from flint import arb_mat, fmpq_mat

from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.system import Array, Coordinates, System
from certify.proof.arithmetic.exact import precision, rounded
from certify.proof.rules.lemmas import RiccatiForm

Modes = Sequence[RiccatiForm]

BITS = 256


def whitened(forms: Modes, shape: Array) -> System:
    """The forms in coordinates where `shape` is the identity, and time is the user's. Raises `NoAnswer`."""
    T = np.eye(len(shape))
    for _ in range(2):  # Each pass leaves an error of cond · 1e-16, where cond is what the pass before it left.
        try:
            T = T @ np.triu(np.linalg.inv(np.linalg.cholesky(congruent([shape.tolist()], T)[0]).T))
        except np.linalg.LinAlgError as error:
            raise NoAnswer("the coordinates are too badly conditioned for floating point") from error
    return restated(forms, T)


@precision(BITS)
def restated(forms: Modes, T: Array) -> System:
    """The forms for the state ``T⁻¹x``. They and the way back are right to the last bits."""
    right = arb_mat(T.tolist())
    left = _inverse(right)
    return System(
        floats(left * form.A * right for form in forms),
        congruent((form.D for form in forms), T),
        floats(left * form.Sigma * left.transpose() for form in forms),
        origin=Coordinates(T, rounded(left)),
    )


@precision(BITS)
def congruent(matrices: Iterable[fmpq_mat], T: Array, *, inverted: bool = False) -> Array:
    """``T'MT`` for each exact M, or its inverse, rounded once."""
    right = arb_mat(T.tolist())
    products = (right.transpose() * arb_mat(M) * right for M in matrices)
    return floats(map(_inverse, products) if inverted else products)


def cost_inverses(modes: Modes, system: System) -> Array:
    """Each mode's D⁻¹ in the coordinates of `system`."""
    return congruent((mode.D for mode in modes), system.coordinates.T, inverted=True)


def floats(matrices: Iterable[fmpq_mat | arb_mat]) -> Array:
    """The matrices as a stack of doubles. Raises `NoAnswer`."""
    stack = np.array([rounded(arb_mat(M)) for M in matrices])
    if not np.isfinite(stack).all():
        raise NoAnswer("a matrix is beyond the range of floating point")
    return stack


def top(stack: Array) -> Array:
    """The largest eigenvalue of each symmetric matrix."""
    return np.asarray(np.linalg.eigvalsh(stack)[..., -1], dtype=float)


def _inverse(M: arb_mat) -> arb_mat:
    return M.solve(arb_mat(np.eye(M.nrows()).tolist()), nonstop=True, algorithm="approx")
