"""From a problem's exact modes to floating point, in coordinates where a positive definite shape W is the identity.

Searches run on that `System`, and tests on the exact modes. The change of coordinates is made in high precision, so
badly conditioned ones cost no accuracy. Large matrices that are well conditioned are transformed in doubles.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from flint import arb_mat

from certify.numerics.lmi.pencils import NoAnswer
from certify.problem.system import Array, Coordinates, System, symmetric
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import precision, rounded
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.arithmetic.signs import symmetric_matrix
from certify.proof.deadline import require_seconds
from certify.proof.rules.lemmas import RiccatiForm

Modes = Sequence[RiccatiForm]

# The precision of a change of coordinates.
BITS = 256
# A product at that precision takes about this many seconds times n³.
PRODUCT_SECONDS = 2e-7
# Above this many states, doubles are used wherever they are accurate enough.
MOST_PRECISE_STATES = 30
# They are if rounding errors grow by no more than this factor, to about 1e-10.
MOST_ERROR_GROWTH = 1e6


def whitened(forms: Modes, shape: Array) -> System:
    """The forms in coordinates where `shape` is the identity, and time is the user's. Raises `NoAnswer`."""
    T, W = np.eye(len(shape)), symmetric_matrix(shape)
    for _ in range(2):  # Each pass leaves an error of cond · 1e-16, where cond is what the pass before it left.
        try:
            T = T @ np.triu(np.linalg.inv(np.linalg.cholesky(congruent([W], T)[0]).T))
        except np.linalg.LinAlgError as error:
            raise NoAnswer("the coordinates are too badly conditioned for floating point") from error
    return restated(forms, T)


@precision(BITS)
def restated(forms: Modes, T: Array) -> System:
    """The forms for the state ``T⁻¹x``, with the way back."""
    D = congruent([form.D for form in forms], T)
    if _doubles_suffice(T):
        inverse = np.linalg.inv(T).astype(float)
        A, Sigma = floats(form.A for form in forms), floats(form.Sigma for form in forms)
        return System(inverse @ A @ T, D, symmetric(inverse @ Sigma @ inverse.T), origin=Coordinates(T, inverse))
    right = arb_mat(T.tolist())
    left = _inverse(right)
    return System(
        _rounded(_product(left, form.A, right) for form in forms),
        D,
        _rounded(_product(left, form.Sigma, left.transpose()) for form in forms),
        origin=Coordinates(T, rounded(left)),
    )


@precision(BITS)
def congruent(matrices: Sequence[Lazy], T: Array, *, inverted: bool = False) -> Array:
    """``T'MT`` for each symmetric M, or with `inverted` its inverse, for which M must be definite."""
    if _doubles_suffice(T):
        stack = symmetric(T.T @ floats(matrices) @ T)
        if not inverted:
            return stack
        if _is_well_conditioned(stack):
            return symmetric(np.linalg.inv(stack).astype(float))
    right = arb_mat(T.tolist())
    products = (_product(right.transpose(), M, right) for M in matrices)
    return _rounded(map(_inverse, products) if inverted else products)


def cost_inverses(modes: Modes, system: System) -> Array:
    """Each mode's D⁻¹ in the coordinates of `system`."""
    return congruent([mode.D for mode in modes], system.coordinates.T, inverted=True)


@precision(BITS)
def floats(matrices: Iterable[Lazy]) -> Array:
    """The matrices as a stack of doubles. Raises `NoAnswer`."""
    return _finite([_nearest(M) for M in matrices])


def top(stack: Array) -> Array:
    """The largest eigenvalue of each symmetric matrix."""
    require_seconds()
    return np.asarray(np.linalg.eigvalsh(stack)[..., -1], dtype=float)


def _nearest(M: Lazy) -> Array:
    require_seconds()
    if M.nrows() <= MOST_PRECISE_STATES:
        return rounded(arb_mat(M.exact))
    ball = M.enclosure(Ball)
    is_accurate = ball.radius.max() <= MOST_ERROR_GROWTH * np.finfo(float).eps * abs(ball.middle).max()
    return np.asarray((ball if is_accurate else M.enclosure(LongBall).ball).middle)


def _doubles_suffice(T: Array) -> bool:
    """Whether T is large and well conditioned. Skeel's condition number does not count the units of the states."""
    require_seconds()
    if len(T) <= MOST_PRECISE_STATES:
        return False
    return bool((abs(np.linalg.inv(T)) @ abs(T)).sum(axis=1).max() ** 2 <= MOST_ERROR_GROWTH)


def _is_well_conditioned(definite: Array) -> bool:
    roots = np.sqrt(definite.diagonal(axis1=1, axis2=2))[:, None]
    values = np.linalg.eigvalsh(np.nan_to_num(definite / roots / roots.mT))
    return bool((values[:, -1] < MOST_ERROR_GROWTH * values[:, 0]).all())


def _product(left: arb_mat, M: Lazy, right: arb_mat) -> arb_mat:
    require_seconds(2 * PRODUCT_SECONDS * M.nrows() ** 3)
    return left * arb_mat(M.exact) * right


def _inverse(M: arb_mat) -> arb_mat:
    require_seconds(2 * PRODUCT_SECONDS * M.nrows() ** 3)
    return M.solve(arb_mat(np.eye(M.nrows()).tolist()), nonstop=True, algorithm="approx")


def _rounded(matrices: Iterable[arb_mat]) -> Array:
    return _finite(list(map(rounded, matrices)))


def _finite(matrices: list[Array]) -> Array:
    if not np.isfinite(stack := np.array(matrices)).all():
        raise NoAnswer("a matrix is beyond the range of floating point")
    return stack
