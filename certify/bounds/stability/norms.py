"""The Lyapunov function of a certificate as a norm, in floating point: for plots, and not for proofs."""

import numpy as np

from certify.problem.system import Array, Indices
from certify.proof.arithmetic.monomials import monomials
from certify.runs.certificate import Fan, Polynomials, StorageFunction


def nodes_of(function: StorageFunction | Polynomials | Fan) -> Indices:
    """The node of each of the function's quadratics or polynomials."""
    if isinstance(function, Fan):
        return np.zeros(len(function.values), np.int64)
    if isinstance(function, Polynomials):
        return np.arange(len(function.matrices))
    return np.zeros(len(function), np.int64) if function.nodes is None else function.nodes


def norm_at(function: StorageFunction | Polynomials | Fan, x: Array, node: int | None) -> Array:
    """The root of the function that grows in proportion to x: at one node, or the largest over all."""
    if isinstance(function, Fan):
        return np.sqrt(_on_sectors(function, x))
    degree = function.degree if isinstance(function, Polynomials) else 1
    Q = function.matrices if node is None else function.matrices[nodes_of(function) == node]
    z = x[..., list(monomials(x.shape[-1], degree))].prod(axis=-1)
    squares = (z[..., :, None] * z[..., None, :]).reshape(*z.shape[:-1], -1)
    return np.asarray((squares @ Q.reshape(len(Q), -1).T).max(axis=-1) ** (0.5 / degree))


def _on_sectors(fan: Fan, x: Array) -> Array:
    rays = np.concatenate([fan.directions, -fan.directions[:1]])
    turns, angles = (np.angle((each @ (1, 1j)) / (rays[0] @ (1, 1j))) % np.pi for each in (rays[1:-1], x))
    i = np.searchsorted(turns, angles)
    s, t = np.moveaxis(np.linalg.solve(np.stack([rays[i], rays[i + 1]], axis=-1), x[..., None])[..., 0], -1, 0)
    return np.asarray(fan.values[i] * s * s + 2 * fan.crosses[i] * s * t + np.roll(fan.values, -1)[i] * t * t)
