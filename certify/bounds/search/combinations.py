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
# The most rounds of cutting planes.
MOST_CUTTING_ROUNDS = 16
# Each round adds this many of the worst directions.
CUTS_A_ROUND = 6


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

    The weights come from least squares. Those of a single upper matrix are then improved by cutting planes.
    """
    offset = floor * np.eye(upper.shape[-1])
    if not is_definite(mean := lower.mean(axis=0) + offset):
        return None
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    upper, lower = (whiten @ (stack + offset) @ whiten.T for stack in (upper, lower))
    weights, factor = fitted_weights(upper, lower), 1.0
    if len(upper) == 1:
        weights[0] = _by_cutting_planes(upper[0], lower, weights[0])
    for Q, row in zip(upper, weights, strict=True):
        require_seconds()
        used = np.flatnonzero(row)
        mixture = np.tensordot(row[used], lower[used], 1)
        if not is_definite(factor * mixture - Q):
            if not is_definite(mixture):
                return None
            factor = max(factor, float(eigh(Q, mixture, eigvals_only=True)[-1]))
    gap = (factor - 1) * (1 + SAFETY) + ROUNDING
    covers = Proofs.from_rows(np.broadcast_to(np.arange(len(lower)), weights.shape), weights)
    return Gap(gap, gap * floor, [(np.arange(len(upper)), covers)])


def _by_cutting_planes(Q: Array, lower: Array, weights: Array) -> Array:
    """Convex weights that raise the least ``Σ w_j x'P_j x / x'Qx``, by linear programs on the worst x so far."""
    best, most, count = weights, -math.inf, len(lower)
    cuts = np.empty((0, count))
    for _ in range(MOST_CUTTING_ROUNDS if count > 1 and is_definite(Q) else 0):
        require_seconds()
        ratios, x = eigh(np.tensordot(weights, lower, 1), Q, subset_by_index=[0, min(CUTS_A_ROUND, len(Q)) - 1])
        best, most = (weights, ratios[0]) if ratios[0] > most else (best, most)
        cuts = np.vstack([cuts, (lower @ x * x).sum(axis=1).T])
        # The unknowns are the weights, and last the ratio.
        rows, total = np.column_stack([-cuts, np.ones(len(cuts))]), [[1.0] * count + [0.0]]
        solved = scipy.optimize.linprog([0.0] * count + [-1.0], rows, np.zeros(len(cuts)), total, [1.0])
        if not solved.success or solved.x[-1] - most < SAFETY * abs(1 - most):
            break
        weights = solved.x[:-1].clip(min=0) / solved.x[:-1].clip(min=0).sum()
    return best
