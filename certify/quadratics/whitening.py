"""The coordinates in which proofs are searched for. They are checked in the caller's own."""

import numpy as np

from certify.problem.system import Array, Coordinates
from certify.quadratics.covers import Tolerance

# A direction is left out if every form is under this there, relative to its size along the axes: that is rounding.
NEGLIGIBLE = 4e-15
# The finders treat any larger relative tolerance as this one, so that its square does not overflow.
LARGEST_TOLERANCE = 1e100


def whitened(matrices: Array, tolerance: Tolerance) -> tuple[Coordinates, Array, Array]:
    """Coordinates in which the forms have size about one, the forms there, and the same raised by the tolerance.

    The axes are scaled, turned to the eigenvectors of the mean form, and scaled again. A subspace on which all the
    forms vanish is left out.
    """
    entries = matrices.transpose(1, 2, 0).copy()  # With the forms on the last axis, every loop is a long one.
    identity = np.eye(len(entries))
    units = _units(np.maximum(np.abs(entries).max(axis=2), tolerance.absolute * identity))
    units[units == 0] = 1.0
    entries /= units[:, None, None]
    entries /= units[:, None]
    offset = identity * (np.sqrt(tolerance.absolute) / units) ** 2

    axes = np.linalg.eigh(entries.mean(axis=2) + offset).eigenvectors
    axes[:, 0] *= np.sign(np.linalg.det(axes))  # so that both bases order directions the same way
    lengths = _units(np.abs(_congruent(entries, axes)).max(axis=2) + np.abs(axes.T @ offset @ axes))
    if (seen := lengths**2 > NEGLIGIBLE).any():
        axes, lengths = axes[:, seen], lengths[seen]
    else:
        lengths = np.ones(len(axes))

    stretch = axes / lengths
    targets = _congruent(entries, stretch)
    factor = 1 + min(tolerance.relative, LARGEST_TOLERANCE)
    ceilings = factor * targets + (stretch.T @ offset @ stretch)[:, :, None]
    return Coordinates(stretch / units[:, None], (axes * lengths).T * units), _stack(targets), _stack(ceilings)


def congruent(matrices: Array, T: Array) -> Array:
    """``T'PT`` for each P of a stack, by a few long products in place of many short ones."""
    return _stack(_congruent(matrices.transpose(1, 2, 0), T))


def _congruent(entries: Array, T: Array) -> Array:
    n, rank = T.shape
    return T.T @ (T.T @ entries.reshape(n, -1)).reshape(rank, n, -1)


def _stack(entries: Array) -> Array:
    return entries.transpose(2, 0, 1).copy()


def _units(size: Array) -> Array:
    """Lengths u with ``size_ij ≤ u_i u_j``. For semidefinite forms they are the roots of the diagonal."""
    across = np.maximum(size, np.diag(size))
    ratio = np.divide(size, across, out=np.zeros_like(size), where=across > 0)
    return np.asarray(np.sqrt((size * ratio).max(axis=1)))
