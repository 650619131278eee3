"""Non-negative combinations of large matrices by least squares, and the gap between two bounds that they prove.

The best weights for ``Q ≤ (1 + g) Σ w_j P_j`` solve an SDP. With many states the Frobenius norm of the difference is
a good stand-in for its largest eigenvalue, and costs one matrix product for all the Q together.
"""

import math

import numpy as np
import scipy
from scipy.linalg import eigh, solve_triangular

from certify.numerics.riccati.stationary import is_definite
from certify.problem.system import Array, System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Gap, Proofs

# This fraction of a Gram matrix's largest entry is added to its diagonal, since the matrices may be dependent.
RIDGE = 1e-10
# The weight of a difference's mean eigenvalue against its spread, whose ends lie several deviations from that mean.
MEAN_WEIGHT = 0.4
# The gap that is claimed exceeds the one that is computed by this fraction of itself.
SAFETY = 1e-3
# It also exceeds it by this much, which lets the checker decide in doubles.
ROUNDING = 1e-8


def whitened(system: System, shape: Array) -> System:
    """The system in coordinates in which the positive definite form `shape` is the identity."""
    root = np.linalg.cholesky(shape).T.astype(float)
    return system.restated(solve_triangular(root, np.eye(len(root))), root)


def nonnegative_fit(gram: Array, products: Array) -> Array:
    """The w ≥ 0 that minimise ``‖T − Σ w_j P_j‖``, from the inner products ``<P_i, P_j>`` and ``<P_j, T>``."""
    root = np.linalg.cholesky(gram + (RIDGE * gram.max() or 1.0) * np.eye(len(gram)))
    target = solve_triangular(root, products, lower=True, check_finite=False)
    return np.asarray(scipy.optimize.nnls(root.T, target, maxiter=30 * len(gram))[0])


def fitted_weights(upper: Array, lower: Array) -> Array:
    """For each upper matrix, the convex weights of the nearest combination of lower ones. All are about the identity.

    With G the Gram matrix of the differences, the least ``w'Gw + (Σw − 1)²`` over w ≥ 0 is at a multiple of them.
    """
    identity = np.eye(upper.shape[-1])

    def flattened(stack: Array) -> Array:
        means = stack.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None]
        return np.asarray((stack - (MEAN_WEIGHT + (1 - MEAN_WEIGHT) * means) * identity).reshape(len(stack), -1))

    P, Q = flattened(lower), flattened(upper)
    gram, weights = P @ P.T, []
    for products, square in zip(Q @ P.T, np.vecdot(Q, Q), strict=True):
        require_seconds()
        G = gram - products - products[:, None] + square
        scale = max(G.diagonal().min(), RIDGE * gram.max()) or 1.0
        weights.append(nonnegative_fit(G / scale + 1, np.ones(len(G))))
    return np.array(weights) / np.sum(weights, axis=1, keepdims=True)


def fitted_gap(upper: Array, lower: Array, floor: float) -> Gap | None:
    """A g with ``upper + floor · I ≤ (1 + g)(lower + floor · I)`` for the two maxima, and its covers.

    Each upper matrix gets the better of its least-squares weights and the heaviest of those lower matrices alone.
    """
    offset = floor * np.eye(upper.shape[-1])
    if not is_definite(mean := lower.mean(axis=0) + offset):
        return None
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    upper, lower = (whiten @ (stack + offset) @ whiten.T for stack in (upper, lower))
    weights, factor = fitted_weights(upper, lower), 1.0
    for Q, row in zip(upper, weights, strict=True):
        require_seconds()
        used = np.flatnonzero(row)
        mixture = np.tensordot(row[used], lower[used], 1)
        if not is_definite(factor * mixture - Q):
            mixed, alone = _least_factor(Q, mixture), _least_factor(Q, lower[row.argmax()])
            if alone < mixed:
                row[:] = np.arange(len(row)) == row.argmax()
            factor = max(factor, min(mixed, alone))
    if not factor < math.inf:
        return None
    gap = (factor - 1) * (1 + SAFETY) + ROUNDING
    covers = Proofs.from_rows(np.broadcast_to(np.arange(len(lower)), weights.shape), weights)
    return Gap(gap, gap * floor, [(np.arange(len(upper)), covers)])


def _least_factor(Q: Array, P: Array) -> float:
    """The least t with ``Q ≤ tP``."""
    return float(eigh(Q, P, eigvals_only=True)[-1]) if is_definite(P) else math.inf
