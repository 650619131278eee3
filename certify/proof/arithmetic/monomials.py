"""The vector z(x) of all monomials of one degree, and how linear maps act on it.

The functions work on arrays of floats, of balls or of rationals alike.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certify.proof.array_types import Indices


@cache
def monomials(n: int, degree: int) -> dict[tuple[int, ...], int]:
    """The place in z of each monomial, which is the ascending list of its factors. The order is lexicographic."""
    return {factors: k for k, factors in enumerate(combinations_with_replacement(range(n), degree))}


@cache
def products(n: int, first: int, second: int) -> Indices:
    """The place of the product of each monomial of the `first` degree with each of the `second`."""
    places = monomials(n, first + second)
    return np.array([[places[tuple(sorted(a + b))] for b in monomials(n, second)] for a in monomials(n, first)])


def lifted_map(F: NDArray[Any], degree: int) -> NDArray[Any]:
    """The matrix that takes z(x) to z(Fx)."""
    n, lifted = len(F), F
    for d in range(2, degree + 1):
        heads = lifted[[monomials(n, d - 1)[factors[:-1]] for factors in monomials(n, d)]]
        tails = F[[factors[-1] for factors in monomials(n, d)]]
        lifted = np.zeros((len(heads), len(heads)), dtype=F.dtype)
        for j in range(n):
            lifted[:, products(n, d - 1, 1)[:, j]] += heads * tails[:, j, None]
    return lifted


def lifted_field(A: NDArray[Any], degree: int) -> NDArray[Any]:
    """The matrix that takes z(x) to its derivative along ``x' = Ax``."""
    n = len(A)
    lifted = np.zeros((len(monomials(n, degree)),) * 2, dtype=A.dtype)
    for factors, row in monomials(n, degree).items():
        for k, factor in enumerate(factors):
            others = monomials(n, degree - 1)[factors[:k] + factors[k + 1 :]]
            lifted[row, products(n, degree - 1, 1)[others]] += A[factor]
    return lifted
