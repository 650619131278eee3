"""The gain of one mode whose coordinates are too ill-conditioned for floating point, as a companion form often is.

A storage matrix for a narrow band-pass filter in companion form has a condition number beyond 1e16, so no matrix of
doubles is one. The gain does not depend on the coordinates, so the proof is given in better ones: ``x = Tz`` with
``TT'`` the controllability Gramian (the input-normal form). The Gramian is summed by Smith's doubling in high
precision. The certificate states T, and the checker changes the coordinates exactly.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat

from certify.bounds.lower.frozen_modes import frozen_peaks
from certify.bounds.search.task import FEW_STATES, Findings, Search, Task
from certify.bounds.upper.riccati import riccati_gain
from certify.problem.system import Array
from certify.proof.arithmetic.exact import identity, rational
from certify.proof.reader.equations import Equations
from certify.proof.rules.minimal import MOST_FACTORS, in_basis
from certify.runs.certificate import StorageFunction

# Bits of precision for the Gramian.
BITS = 768
# Each doubling sums twice as many terms of the Gramian. A mode that has not died out after this many is not stable.
DOUBLINGS = 80
# The sum is complete when the entries of the transition matrix are below this.
DIED_OUT = 1e-150
# T is a product of matrices of doubles, each of which corrects the rounding of those before. It is complete when
# the next would differ from the identity by less than this.
CLOSE = 1e-3


def rebased_gain(task: Task) -> Search:
    """Both ends of the gain by the searches for one mode, run in the input-normal form."""
    if task.instance.mode_count > 1 or task.instance.n > FEW_STATES or task.best.gap <= task.gap:
        return None
    yield "better coordinates"
    basis = yield from _input_normal(task.instance.modes[0].explicit, task.given.time.discrete, _speed(task))
    if basis is None:
        return None
    restated = replace(task, instance=in_basis(task.instance, basis), best=Findings())
    for search in frozen_peaks(restated), riccati_gain(restated):
        accepted: Any = None
        while True:
            try:
                found = search.send(accepted)
            except StopIteration:
                break
            accepted = yield replace(found, basis=basis) if isinstance(found, StorageFunction) else found
        task.best.frozen_gain = restated.best.frozen_gain
    return None


def _speed(task: Task) -> float:
    """A typical size of the poles."""
    sizes = np.abs(task.given.poles[0])
    return float(np.median(sizes)) or 1.0


def _input_normal(mode: Equations, discrete: bool, speed: float) -> Generator[None, Any, Array | None]:
    """The factors of T, or None if the mode is not stable or the inputs do not reach every state."""
    with ctx.workprec(BITS):
        A, W, one = arb_mat(mode.A), arb_mat(mode.S), arb_mat(identity(mode.A.nrows()))
        if not discrete:  # The Cayley transform has the same Gramian.
            inverse = (one * speed - A).solve(one, nonstop=True).mid()
            A, W = (one * speed + A) * inverse, inverse * W * inverse.transpose() * (2 * speed)
    for _ in range(DOUBLINGS):
        with ctx.workprec(BITS):  # The precision is global, so it is never left set while another search runs.
            A, W = (A * A).mid(), (W + A * W * A.transpose()).mid()
        if all(abs(entry) < DIED_OUT for entry in A.entries()):
            with ctx.workprec(BITS):
                return _factors(W)
        yield None
    return None


def _factors(W: arb_mat) -> Array | None:
    """Lower triangular matrices of doubles, whose product is close to the Cholesky factor of W."""
    n = W.nrows()
    L = arb_mat(n, n)
    for i, j in zip(*(each.tolist() for each in np.tril_indices(n)), strict=True):
        rest = (W[i, j] - sum((L[i, k] * L[j, k] for k in range(j)), arb(0))).mid()
        if i == j and not rest > 0:
            return None
        L[i, j] = (rest.sqrt() if i == j else rest / L[j, j]).mid()
    factors: list[Array] = []
    while len(factors) < MOST_FACTORS:
        T = np.tril(np.array([float(entry) for entry in L.entries()]).reshape(n, n))
        if not (np.isfinite(T).all() and T.diagonal().all()):
            return None
        if factors and np.abs(T - np.eye(n)).max() < CLOSE:
            break
        factors.append(T)
        L = (arb_mat(fmpq_mat(rational(T)).inv()) * L).mid()
    return np.array(factors)
