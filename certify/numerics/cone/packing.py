"""Symmetric matrices as vectors whose dot product is the trace inner product.

A *library* holds many of them as the columns of one array, so that a scan over all of them vectorises.
"""

import math

import numpy as np

from certify.numerics.compiled import kernel
from certify.problem.system import Array

ROOT_TWO = math.sqrt(2.0)
# The number of columns that a scan treats at once. Their sums fit in the processor's first-level cache.
SCAN_BLOCK = 1024


def library_of(matrices: Array) -> Array:
    """The library of a stack of matrices."""
    rows, columns = np.tril_indices(matrices.shape[-1])
    return np.ascontiguousarray((matrices[:, rows, columns] * np.where(rows == columns, 1.0, ROOT_TWO)).T)


@kernel
def pack(P: Array, packed: Array) -> None:
    """Write the lower triangle of `P`, row by row, with √2 on the entries off the diagonal."""
    entry = 0
    for a in range(len(P)):
        for b in range(a + 1):
            packed[entry] = P[a, b] if a == b else ROOT_TWO * P[a, b]
            entry += 1


@kernel
def unpack(packed: Array, P: Array) -> None:
    """The inverse of `pack`."""
    entry = 0
    for a in range(len(P)):
        for b in range(a + 1):
            P[a, b] = P[b, a] = packed[entry] if a == b else packed[entry] / ROOT_TWO
            entry += 1


@kernel
def score_all(library: Array, count: int, packed: Array, scores: Array) -> None:
    """The inner product of `packed` with each of the first `count` columns."""
    for start in range(0, count, SCAN_BLOCK):
        # Unsigned indices spare the test for a negative one, which would stop the loop vectorising.
        block = range(np.uint64(start), np.uint64(min(start + SCAN_BLOCK, count)))
        for j in block:
            scores[j] = 0.0
        for entry in range(len(packed)):
            weight = packed[entry]
            for j in block:
                scores[j] += weight * library[entry, j]


@kernel
def measure_nearness(library: Array, count: int, base: Array, nearness: Array) -> None:
    """Set ``nearness[j] = 1/‖P_j − base‖`` for the first `count` columns, or 0 where ``P_j = base``."""
    for start in range(0, count, SCAN_BLOCK):
        block = range(np.uint64(start), np.uint64(min(start + SCAN_BLOCK, count)))
        for j in block:
            nearness[j] = 0.0
        for entry in range(len(base)):
            centre = base[entry]
            for j in block:
                nearness[j] += (library[entry, j] - centre) ** 2
        for j in block:
            nearness[j] = 1.0 / math.sqrt(nearness[j]) if nearness[j] > 0.0 else 0.0
