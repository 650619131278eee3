"""The Newton matrix of inequalities in which symmetric unknowns enter as ``Σ_k L'Q_k R_k + R_k'Q_k L``.

A general solver treats each entry of each inequality as an unknown, at a cost of n⁶. Here an inequality adds n⁴
for each pair of unknown matrices, all of it in matrix products.
"""

from functools import cache

import numpy as np

from certify.problem.system import Array, Indices


@cache
def triangle(n: int) -> tuple[Indices, Indices, Array]:
    """The places of the upper triangle, and the scale s that makes ``s (E + E')`` a unit for each such entry E."""
    rows, columns = np.triu_indices(n)
    return rows, columns, np.where(rows == columns, 0.5, 0.5**0.5)


def packed(matrices: Array) -> Array:
    """The symmetric parts as vectors with the same inner products."""
    rows, columns, scale = triangle(matrices.shape[-1])
    return np.asarray((matrices[..., rows, columns] + matrices[..., columns, rows]) * scale)


def unpacked(entries: Array, n: int) -> Array:
    rows, columns, scale = triangle(n)
    half = np.zeros((*entries.shape[:-1], n, n))
    half[..., rows, columns] = entries * scale
    return half + half.mT


def gram_matrix(factors: list[tuple[Array, Array]], out: Array) -> None:
    """Write the Gram matrix of the map from the packed Q_k to the inequalities, on and below the diagonal of `out`.

    Each stack of inequalities gives L of shape (count, n, size), and R of shape (count, unknowns, n, size).
    """
    unknowns, n = factors[0][1].shape[1:3]
    rows, columns, scale = triangle(n)
    stacks = [(L, R, R.reshape(len(R), unknowns * n, -1)) for L, R in factors]
    LL = np.concatenate([L @ L.mT for L, _ in factors]).reshape(-1, n * n)
    RL = np.concatenate([tall @ L.mT for L, _, tall in stacks]).reshape(len(LL), -1)
    for k in range(unknowns):
        RR = np.concatenate([R[:, k] @ tall[:, : (k + 1) * n].mT for _, R, tall in stacks]).reshape(len(LL), -1)
        direct = (LL.T @ RR).reshape(n, n, n, k + 1, n).transpose(0, 2, 3, 1, 4)
        crossed = RL[:, k * n * n : (k + 1) * n * n].T @ RL[:, : (k + 1) * n * n]
        both = direct + crossed.reshape(n, n, k + 1, n, n).transpose(0, 4, 2, 1, 3)
        block = 2 * scale[:, None, None] * packed(both[rows, columns] + both[columns, rows])
        out[k * len(rows) : (k + 1) * len(rows), : (k + 1) * len(rows)] = block.reshape(len(rows), -1)
