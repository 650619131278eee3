"""Small dense linear algebra for use inside kernels, where a call to LAPACK costs more than the work."""

import math

from certify.numerics.compiled import inlined, kernel
from certify.problem.system import Array

# The distance from 1 to the next float.
ROUNDING = 2.0**-52
# The limit on QR sweeps for one eigenvalue. About two are needed, so only NaN reaches it.
MAX_SWEEPS = 40


@kernel
def dot(a: Array, b: Array) -> float:
    """The dot product of two vectors."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def multiply(A: Array, B: Array, product: Array) -> None:
    """``product = A B``, for square matrices."""
    n = len(A)
    for a in range(n):
        for b in range(n):
            product[a, b] = 0.0
        for k in range(n):
            factor = A[a, k]
            for b in range(n):
                product[a, b] += factor * B[k, b]


@kernel
def cholesky(P: Array) -> bool:
    """Overwrite the lower triangle of `P` with its Cholesky factor. False if a pivot is not positive."""
    for a in range(len(P)):
        for b in range(a + 1):
            rest = P[a, b]
            for k in range(b):
                rest -= P[a, k] * P[b, k]
            if a > b:
                P[a, b] = rest / P[b, b]
            elif rest > 0.0:
                P[a, a] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def eigen(P: Array, values: Array, vectors: Array) -> None:
    """The eigenvalues of the symmetric `P`, largest first, and its eigenvectors as rows. Destroys `P`."""
    n = len(P)
    _tridiagonalise(P, values, vectors)
    _diagonalise(values, P[0], vectors)
    for a in range(n - 1):
        largest = a
        for b in range(a + 1, n):
            if values[b] > values[largest]:
                largest = b
        values[a], values[largest] = values[largest], values[a]
        for k in range(n):
            vectors[a, k], vectors[largest, k] = vectors[largest, k], vectors[a, k]


@inlined
def _tridiagonalise(P: Array, diagonal: Array, basis: Array) -> None:
    """Householder's reduction: ``basis P basis'`` becomes tridiagonal, with its subdiagonal in ``P[0]``."""
    n = len(P)
    for a in range(n):
        for b in range(n):
            basis[a, b] = 1.0 if a == b else 0.0
    for row in range(n - 1, 1, -1):
        square = 0.0
        for k in range(row):
            square += P[row, k] ** 2
        length = -math.copysign(math.sqrt(square), P[row, row - 1])
        half = square - length * P[row, row - 1]
        P[row, row - 1] -= length
        if half > 0.0:
            _reflect(P, row, half, diagonal, basis)
        P[row, row - 1] = length
    for a in range(n):
        diagonal[a] = P[a, a]
        P[0, a] = P[a + 1, a] if a + 1 < n else 0.0


@kernel
def _reflect(P: Array, row: int, half: float, work: Array, basis: Array) -> None:
    """Apply ``I − uu'/half``, with u in ``P[row, :row]``, to the block above `row` and to the basis."""
    n = len(P)
    along = 0.0
    for a in range(row):
        total = 0.0
        for k in range(row):
            total += P[a, k] * P[row, k]
        work[a] = total / half
        along += work[a] * P[row, a]
    for a in range(row):
        work[a] -= along / (2.0 * half) * P[row, a]
    for a in range(row):
        for k in range(row):
            P[a, k] -= P[row, a] * work[k] + work[a] * P[row, k]
    for k in range(n):
        work[k] = 0.0
    for a in range(row):
        factor = P[row, a] / half
        for k in range(n):
            work[k] += factor * basis[a, k]
    for a in range(row):
        factor = P[row, a]
        for k in range(n):
            basis[a, k] -= factor * work[k]


@kernel
def _diagonalise(diagonal: Array, beside: Array, basis: Array) -> None:
    """Implicit QR steps with Wilkinson's shift on a tridiagonal matrix, applied to the rows of the basis."""
    n = len(diagonal)
    size = 0.0
    for a in range(n):
        size = max(size, abs(diagonal[a]) + abs(beside[a]))
    for last in range(n - 1, 0, -1):
        for _ in range(MAX_SWEEPS):
            first = last
            while first > 0 and abs(beside[first - 1]) > ROUNDING * size:
                first -= 1
            if first == last:
                break
            middle, corner = (diagonal[last - 1] - diagonal[last]) / 2.0, beside[last - 1] ** 2
            shift = diagonal[last] - corner / (middle + math.copysign(math.sqrt(middle**2 + corner), middle))
            lead, bulge = diagonal[first] - shift, beside[first]
            for a in range(first, last):
                radius = math.sqrt(lead**2 + bulge**2)
                cos, sin = (lead / radius, bulge / radius) if radius > 0.0 else (1.0, 0.0)
                if a > first:
                    beside[a - 1] = radius
                turn = sin * (diagonal[a + 1] - diagonal[a]) + 2.0 * cos * beside[a]
                diagonal[a] += sin * turn
                diagonal[a + 1] -= sin * turn
                lead = beside[a] = cos * turn - beside[a]
                if a + 1 < last:
                    bulge = sin * beside[a + 1]
                    beside[a + 1] *= cos
                for k in range(n):
                    upper, lower = basis[a, k], basis[a + 1, k]
                    basis[a, k], basis[a + 1, k] = cos * upper + sin * lower, cos * lower - sin * upper
