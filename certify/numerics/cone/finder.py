"""Find ``μ ≥ 0`` with ``Σ μ_j (P_j − base) ≥ G``, or an ``X ≥ 0`` which shows that there is none.

Damped Newton steps minimise ``½ ‖R₊‖²``, the squared positive part of ``R = G − Σ μ_j (P_j − base)``. At a
positive minimum ``X = R₊`` separates: ``⟨P_j − base, X⟩ ≤ 0 < ⟨G, X⟩`` for every j. A step is cubic in n.
"""

import math

from certify.numerics.compiled import Matrix, kernel, shared_kernel
from certify.numerics.cone.dense import eigen
from certify.numerics.cone.model import load_column, minimise_model, steepest_column
from certify.numerics.cone.packing import pack
from certify.numerics.cone.search import Search
from certify.problem.system import Array

FOUND, SEPARATED, STALLED = 0, 1, 2

MOST_STEPS = 60
MOST_HALVINGS = 12
# X separates once no unit column scores more than this times ‖X‖²/‖G‖. A proof that is missed this way has
# multipliers whose sum is above ‖G‖ over it.
SEPARATION = 1e-5
# The damping never falls under this, so that the model has one minimiser.
LEAST_DAMPING = 1e-13
# After a step that had to be shortened, the damping is at least this times ‖R₊‖²/‖G‖².
RESTART_DAMPING = 1e-3


@shared_kernel
def find(
    G: Matrix, allowance: float, base: Array, library: Matrix, nearness: Array, count: int, used: int, s: Search
) -> tuple[int, int]:
    """Look for multipliers that leave a residual of at most ``allowance · I``.

    The search aims at a residual of 0, so `allowance` must be positive: add the margin that you need to `G`.
    `base` is packed. `nearness` comes from `measure_nearness`, and a zero in it rules a column out. The first
    `used` entries of ``s.support`` and ``s.multipliers`` are the starting point.

    Returns FOUND, SEPARATED or STALLED, and how many of those entries now hold the answer. Unless it is FOUND,
    ``s.X`` is the separating matrix, or the last guess at one.
    """
    for slot in range(used):
        load_column(slot, base, library, nearness, s)
        s.current[slot] = s.proposed[slot] = s.multipliers[slot] / nearness[s.support[slot]]
    size = 0.0
    for a in range(len(G)):
        for b in range(len(G)):
            size += G[a, b] ** 2
    flat = SEPARATION / math.sqrt(size)
    excess, damping, outcome = _excess(G, 0.0, used, s), LEAST_DAMPING, STALLED
    for _ in range(MOST_STEPS):
        if s.values[0] <= allowance:
            outcome = FOUND
            break
        stationary = _is_stationary(excess, flat, used, s)
        if stationary and steepest_column(s.X, base, library, nearness, count, s.scores)[1] <= flat * excess:
            outcome = SEPARATED
            break
        used = minimise_model(damping, flat / 4.0, base, library, nearness, count, used, s)
        fraction, before = 2.0, excess
        for _ in range(MOST_HALVINGS):
            fraction /= 2.0
            excess = _excess(G, fraction, used, s)
            if excess < before:
                break
        if fraction < 1.0:
            damping = max(10.0 * damping, RESTART_DAMPING * excess / size)
        else:
            damping = max(damping / 10.0, LEAST_DAMPING)
        used = _advance(fraction, used, s)
    for slot in range(used):
        s.multipliers[slot] = s.current[slot] * nearness[s.support[slot]]
    return outcome, used


@kernel
def _excess(G: Array, fraction: float, used: int, s: Search) -> float:
    """Decompose the residual at this fraction of the way to the proposal, and return ``‖R₊‖²``."""
    n = len(G)
    for a in range(n):
        for b in range(n):
            s.misfit[a * n + b] = G[a, b]
    for slot in range(used):
        weight = s.current[slot] + fraction * (s.proposed[slot] - s.current[slot])
        for k in range(n * n):
            s.misfit[k] -= weight * s.columns[slot, k]
    for a in range(n):
        for b in range(n):
            s.square[a, b] = s.misfit[a * n + b]
    eigen(s.square, s.values, s.vectors)
    total = 0.0
    for a in range(n):
        total += max(s.values[a], 0.0) ** 2
    return total


@kernel
def _advance(fraction: float, used: int, s: Search) -> int:
    """Move toward the proposal, and free the slots that are left with no weight."""
    kept = 0
    for slot in range(used):
        weight = s.current[slot] + fraction * (s.proposed[slot] - s.current[slot])
        if weight > 0.0:
            s.support[kept], s.current[kept], s.proposed[kept] = s.support[slot], weight, weight
            for k in range(s.columns.shape[1] if kept < slot else 0):
                s.columns[kept, k] = s.columns[slot, k]
            kept += 1
    return kept


@kernel
def _is_stationary(excess: float, flat: float, used: int, s: Search) -> bool:
    """Set ``s.X = R₊``, and say whether it separates G from the columns in use."""
    n, X = len(s.values), s.square
    for a in range(n):
        for b in range(n):
            X[a, b] = 0.0
    for k in range(n):
        for a in range(n if s.values[k] > 0.0 else 0):
            weight = s.values[k] * s.vectors[k, a]
            for b in range(n):
                X[a, b] += weight * s.vectors[k, b]
    pack(X, s.X)
    score = excess
    for slot in range(used):
        slope = 0.0
        for a in range(n):
            for b in range(n):
                slope += X[a, b] * s.columns[slot, a * n + b]
        if slope > flat * excess:
            return False
        score += s.current[slot] * slope
    return score > excess / 2.0
