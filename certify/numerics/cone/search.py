"""The finder's answer and its scratch space."""

from typing import NamedTuple

import numpy as np

from certify.numerics.compiled import Matrix
from certify.problem.system import Array, Indices

# No proof uses more columns than this.
WIDEST_SUPPORT = 240


class Search(NamedTuple):
    """The first three fields are the answer of `find`. Each thread needs its own, from `new_search`."""

    support: Indices  # the library columns in use, one a slot
    multipliers: Array  # their μ
    X: Array  # the separating matrix, packed
    scores: Array  # one a library column
    columns: Matrix  # P_j − base at unit length, flattened, one a slot
    current: Array  # the multipliers of those unit columns
    proposed: Array  # the same at the minimum of the Newton model
    values: Array  # the residual's eigenvalues
    vectors: Matrix  # and its eigenvectors
    stretch: Array  # the square roots of the model's weights
    features: Matrix  # the columns as the model sees them
    misfit: Array  # the model's residual
    free: Indices  # the slots whose multipliers the model may move
    gram: Matrix  # inner products of the features
    factor: Matrix  # the Cholesky factor of their free part
    step: Array
    packed: Array
    square: Matrix
    product: Matrix


def new_search(n: int, capacity: int) -> Search:
    """Space for matrices of size `n` and libraries of up to `capacity` columns."""
    size = n * (n + 1) // 2
    width = min(size + 6, WIDEST_SUPPORT)
    return Search(
        support=np.zeros(width, dtype=np.int64),
        multipliers=np.zeros(width),
        X=np.zeros(size),
        scores=np.zeros(capacity),
        columns=np.zeros((width, n * n)),
        current=np.zeros(width),
        proposed=np.zeros(width),
        values=np.zeros(n),
        vectors=np.zeros((n, n)),
        stretch=np.zeros(n * n),
        features=np.zeros((width, n * n)),
        misfit=np.zeros(n * n),
        free=np.zeros(width, dtype=np.int64),
        gram=np.zeros((width, width)),
        factor=np.zeros((width, width)),
        step=np.zeros(width),
        packed=np.zeros(size),
        square=np.zeros((n, n)),
        product=np.zeros((n, n)),
    )
