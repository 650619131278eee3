"""The reference finder: one semidefinite program for each candidate, through cvxpy."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from certify.numerics.lmi.solver import ACCURACY, Answer, optimise, semidefinite
from certify.problem.system import Array
from certify.proof.deadline import require_seconds
from certify.quadratics.by_weights import Watch, largest_first
from certify.quadratics.covers import Covers


def sweep_with_cvxpy(targets: Array, ceilings: Array, watch: Watch) -> Iterator[Covers]:
    """Propose a cover of each candidate, largest first, from the earlier ones that got none."""
    first, *others = largest_first(targets)
    kept = [first]
    for candidate in others:
        require_seconds()
        weights = widest_cover(ceilings[kept] - targets[candidate])
        if weights is None:
            kept.append(candidate)
        else:
            yield Covers.of(np.array([candidate]), np.array([kept]), weights[None])
        watch(len(kept))


def widest_cover(differences: Array) -> Array | None:
    """The weights that maximise the least eigenvalue of ``Σ w_j differences_j``, unless that is negative."""
    sizes = np.abs(differences).max(axis=(1, 2))
    if not sizes.all():
        return np.eye(1, len(sizes), sizes.argmin())[0]
    n = differences.shape[-1]
    weights, margin = cp.Variable(len(differences), nonneg=True), cp.Variable()
    mixture = cp.reshape((differences.reshape(-1, n * n) / sizes[:, None]).T @ weights, (n, n), order="C")
    constraints = [cp.sum(weights) == 1, semidefinite(mixture - margin * np.eye(n))]
    if optimise(cp.Problem(cp.Maximize(margin), constraints)) is not Answer.FOUND:
        return None
    # An interior-point method leaves a little weight everywhere, which would only lengthen the proof.
    values = np.asarray(weights.value)
    return None if margin.value < -ACCURACY else np.where(values > 100 * ACCURACY, values / sizes, 0.0)
