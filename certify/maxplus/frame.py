"""The coordinates in which proofs are searched for. They are checked in the caller's own."""

from dataclasses import dataclass

import numpy as np

from certify.maxplus.covers import Tolerance
from certify.problem.system import Array, symmetric

# A direction in which every form is this small, against its size along the axes, holds only rounding.
NEGLIGIBLE = 4e-15
# A larger relative tolerance is searched for as this one, which keeps squares from overflow.
LARGEST_TOLERANCE = 1e100


@dataclass(frozen=True, eq=False)
class Frame:
    """The forms in the coordinates ``x = basis · y``, where they have size about one in every direction.

    `basis` has fewer columns than rows if all the forms vanish on a common subspace.
    """

    basis: Array
    targets: Array  # the forms
    ceilings: Array  # the same, raised by the tolerance
    rounding: Array  # the form by which their entries' relative errors can move them, for each unit of error

    @property
    def is_planar(self) -> bool:
        return self.basis.shape == (2, 2)


def frame_of(matrices: Array, tolerance: Tolerance) -> Frame:
    """Scale the axes, turn to the eigenvectors of the mean form, and scale again."""
    identity = np.eye(matrices.shape[-1])
    units = _units(np.maximum(_largest(matrices), tolerance.absolute * identity))
    units[units == 0] = 1.0
    scaled = matrices / units / units[:, None]
    offset = identity * (np.sqrt(tolerance.absolute) / units) ** 2
    axes = np.linalg.eigh(scaled.mean(axis=0) + offset).eigenvectors
    axes[:, 0] *= np.sign(np.linalg.det(axes))  # so that both bases order directions the same way
    turned = congruent(scaled, axes)
    lengths = _units(_largest(turned) + np.abs(axes.T @ offset @ axes))
    seen = lengths**2 > NEGLIGIBLE
    stretch = axes[:, seen] / lengths[seen] if seen.any() else axes
    targets = symmetric(congruent(scaled, stretch))
    ceilings = (1 + min(tolerance.relative, LARGEST_TOLERANCE)) * targets + stretch.T @ offset @ stretch
    return Frame(stretch / units[:, None], targets, ceilings, len(identity) * stretch.T @ stretch)


def congruent(matrices: Array, T: Array) -> Array:
    """``T'PT`` for each symmetric P of a stack, as two large products instead of many small ones."""
    n, rank = T.shape
    half = (matrices.reshape(-1, n) @ T).reshape(-1, n, rank)
    return (half.mT.reshape(-1, n) @ T).reshape(-1, rank, rank)


def _largest(matrices: Array) -> Array:
    entries = np.ascontiguousarray(matrices.reshape(len(matrices), -1).T)
    return np.asarray(np.abs(entries).max(axis=1).reshape(matrices.shape[1:]))


def _units(size: Array) -> Array:
    """Lengths u with ``size_ij ≤ u_i u_j``. For semidefinite forms they are the roots of the diagonal."""
    across = np.maximum(size, np.diag(size))
    ratio = np.divide(size, across, out=np.zeros_like(size), where=across > 0)
    return np.asarray(np.sqrt((size * ratio).max(axis=1)))
