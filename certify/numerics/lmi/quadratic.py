"""The best single quadratic storage function: the usual LMI.

By a Schur complement, the inequality ``Φ_m(Q) < 0`` is linear in Q and γ², also with a feedthrough:

    [[A'Q + QA + D, QB + N], [B'Q + N', M − γ²I]] < 0

Everything here is floating point and expects a balanced system. A proof rechecks the answer.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from certify.numerics.lmi.interior import Constraints, iterates
from certify.problem.system import Array, System, thin_factor

# By default the search stops this close to the least factor. What it gives up is the margin against rounding.
FACTOR_TOLERANCE = 1e-5
# A factor below this counts as zero, where the largest lower matrix has norm 1.
NEGLIGIBLE_FACTOR = 1e-4
# Φ_m(Q) must be negative by this fraction of the terms that were summed to form it.
ROUNDING_MARGIN = 1e-14
# Eigenvalues of Σ_m below this fraction of its largest are rounding.
RANK_TOLERANCE = 1e-15
# The price of trace(Q) beside γ². It keeps Q finite along directions that no disturbance reaches.
TRACE_PRICE = 1e-10


def least_quadratic(
    system: System, lower: Sequence[Array] | Array, deadline: float, tolerance: float = FACTOR_TOLERANCE
) -> tuple[Array, Array] | None:
    """The Q > 0 with ``Φ_m(Q) < 0`` in every mode and ``Q ≤ t Σ_j weights_j lower_j`` for the least t.

    Returns Q and the weights, which sum to 1, or ``None`` if no such Q was found by `deadline`, a value of
    `time.monotonic`. The mean of `lower` must be positive definite. The factor t is within the relative
    `tolerance` of least, and a larger tolerance leaves wider margins.
    """
    matrices = np.asarray(lower, dtype=float)
    matrices = matrices / np.linalg.norm(matrices, 2, axis=(1, 2)).max()
    count, n = len(matrices), system.n
    constraints = [_dissipation(system), _between(matrices), _nonnegative(count, n)]
    best = None
    for point in iterates(constraints, np.zeros((n, n)), np.ones(count), deadline):
        factor = point.y.sum()
        if point.y.min() >= 0 and is_strict_storage(system, point.Q):
            best = point.Q, point.y / factor
        if point.is_within(tolerance * max(factor, NEGLIGIBLE_FACTOR)):
            break
    return best


class CommonQuadratic(NamedTuple):
    """A Q > 0 with ``Φ_m(Q) < 0`` at `gain` times the system's γ, and each mode's share of the dual solution."""

    gain: float
    Q: Array
    weights: Array


def quadratic_path(system: System, tolerance: float, deadline: float) -> Iterator[CommonQuadratic]:
    """Common quadratics whose gain approaches its least value.

    The sequence ends within the relative `tolerance` of that value, and is empty if no common quadratic was
    found. Earlier members have wider margins, for a caller whose exact check rejects the last.
    """
    n = system.n
    identity, zero = np.eye(n)[None], np.zeros((1, n, n))
    positive = Constraints(zero, identity, identity / 2, zero[None])
    for point in iterates([gain_dissipation(system), positive], TRACE_PRICE * np.eye(n), np.ones(1), deadline):
        square = float(point.y[0])
        if square > 0:
            weights = (point.multipliers[0][:, :n, :n] * point.Q).sum(axis=(1, 2))
            yield CommonQuadratic(square**0.5, point.Q, weights / weights.sum())
        if point.is_within(tolerance * square):
            return


def is_strict_storage(system: System, Q: Array) -> bool:
    """Whether Q > 0 and ``Φ_m(Q) < 0`` in every mode, by more than the rounding in Φ_m."""
    sizes = System(abs(system.A), abs(system.D), abs(system.Sigma)).phi(abs(Q))
    margins = ROUNDING_MARGIN * sizes.sum(axis=-1)[:, :, None] * np.eye(system.n)
    try:
        np.linalg.cholesky(np.concatenate([Q[None], -system.phi(Q) - margins]))
    except np.linalg.LinAlgError:
        return False
    return True


def schur_form(system: System) -> tuple[Array, Array]:
    """For each mode ``−[[D, N], [N', M]]`` and ``[A B]``, with the plain A and D, and inputs whose price is 1."""
    plain, gamma = system.at(math.inf), system.gamma
    if plain.N is not None and plain.M is not None:
        N, M = plain.N / gamma, plain.M / gamma**2
        return -np.block([[plain.D, N], [N.mT, M]]), np.concatenate([plain.A, plain.inputs / gamma], axis=2)
    B = thin_factor(system.Sigma, RANK_TOLERANCE)
    rank = B.shape[2]
    return -np.pad(system.D, ((0, 0), (0, rank), (0, rank))), np.concatenate([system.A, B], axis=2)


def gain_dissipation(system: System) -> Constraints:
    """``Φ_m(Q) ≤ 0`` for every mode, once γ² is multiplied by the one scalar."""
    constant, AB = schur_form(system)
    n, size = AB.shape[1:]
    inputs = np.broadcast_to(np.diag(1.0 * (np.arange(size) >= n)), constant.shape)
    return Constraints(constant, np.broadcast_to(np.eye(n, size), AB.shape), -AB, inputs[None])


def _dissipation(system: System) -> Constraints:
    """``Φ_m(Q) ≤ 0`` for every mode."""
    stack = gain_dissipation(system)
    return Constraints(stack.constant + stack.terms[0], stack.L, stack.R, stack.terms[:0])


def _between(matrices: Array) -> Constraints:
    """``0 ≤ Q ≤ Σ_j y_j matrices[j]``."""
    identity = np.eye(matrices.shape[-1])
    L, R = np.stack([identity, identity]), np.stack([identity, -identity]) / 2
    return Constraints(0 * L, L, R, np.stack([0 * matrices, matrices], axis=1))


def _nonnegative(count: int, n: int) -> Constraints:
    """``y ≥ 0``."""
    absent = np.zeros((count, n, 1))
    return Constraints(np.zeros((count, 1, 1)), absent, absent, np.ones((1, count, 1, 1)), np.arange(count)[:, None])
