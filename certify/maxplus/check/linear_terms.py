"""The finite-horizon bound for Hamiltonians with linear terms (Theorem 8 of docs/theorems.md).

    0 ≤ S_T V⁰ − V_N ≤ L (1 + |x|²) T τ

Several norms are tried, and the least bound whose tube the checker accepts is kept. It is about exact flows.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from flint import arb

from certify.bounds.search.exact import instance_of
from certify.maxplus.check.paper import figures
from certify.maxplus.check.safe_side import BITS, above
from certify.maxplus.check.tubes import tube_of
from certify.numerics.lmi.pencils import NoAnswer
from certify.numerics.lmi.quadratic import least_quadratic
from certify.numerics.riccati.scaling import balanced
from certify.problem.model import Problem
from certify.problem.system import Array, System
from certify.proof.arithmetic.exact import precision
from certify.proof.reader.fields import Field, Invalid
from certify.proof.rules.lemmas import exact_modes
from certify.proof.rules.tubes import Tube, check_tube
from certify.runs.results import Table, up

# Common storage functions are tried as the norm up to this many states, and found to this tolerance.
MOST_STATES = 30
STORAGE_TOLERANCE = 1e-2
# One of them is asked to decay at this fraction of the slowest mode's rate.
DECAY_KEPT = 0.25


@dataclass(frozen=True)
class FiniteHorizonBound:
    """``0 ≤ S_T V⁰ − V_N ≤ total (1 + |x|²)``, where ``total = L T τ`` and T is `horizon`."""

    L: float
    horizon: float
    tau: float
    time_step: float
    pruning: float
    total: float
    tube: Tube = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return figures(self, "L", "horizon", "tau", "time_step", "pruning", "total")

    def table(self) -> Table:
        rows = [
            ["Time step", up(self.time_step, 4), f"τ = {self.tau:.6g}"],
            ["Pruning", up(self.pruning, 4), "additive, a multiple of 1 + |x|²"],
            ["Total, L T τ", up(self.total, 4), f"L = {up(self.L, 4)}, T = {self.horizon:.6g}"],
        ]
        note = (
            "0 ≤ S_T V⁰ − V_N ≤ total · (1 + |x|²) at every x, for exact flows. It compares with the value "
            "over the horizon T, and says nothing about an infinite one."
        )
        return Table("Error budget", ["Source", "Multiple of 1 + |x|², at most", "Setting"], rows, note)


@precision(BITS)
def finite_horizon_bound(
    problem: Problem, tau: float, steps: int, tolerance: float, initial: Array
) -> FiniteHorizonBound | None:
    """The bound for `steps` steps from the lifted stack `initial`, or None where the flow may escape.

    Each pruning may lose ``½ tolerance (1 + |x|²)``.
    """
    instance, horizon, drafts = instance_of(problem), arb(tau) * steps, []
    with np.errstate(all="ignore"):
        for shape in _shapes(problem):
            with suppress(NoAnswer, np.linalg.LinAlgError):
                if tube := tube_of(exact_modes(instance), shape, initial, horizon):
                    total, time_step = (above(tube.error(instance, initial, tau, steps, t)) for t in (tolerance, 0))
                    L, pruning = above(total / horizon / tau) if steps else 0.0, above(arb(total) - time_step)
                    if math.isfinite(L + total + tau * steps):
                        drafts.append(FiniteHorizonBound(L, tau * steps, tau, time_step, pruning, total, tube))
    for draft in sorted(drafts, key=lambda draft: draft.total):
        with suppress(Invalid):
            check_tube(instance, Field(draft.tube.to_dict()), initial, horizon)
            return draft
    return None


def _shapes(problem: Problem) -> Iterator[Array]:
    """The norms to try: the user's, a guess at the value function, and common storage functions."""
    lifted, unit = problem.system(), np.eye(problem.n)
    yield unit
    system = balanced(System(lifted.A[:, :-1, :-1], lifted.D[:, :-1, :-1], lifted.Sigma[:, :-1, :-1]))
    yield system.coordinates.to_user(unit)
    if problem.n > MOST_STATES:
        return
    shift = DECAY_KEPT * max(-system.poles.real.max(), 0.0)
    # In the norm of a storage function for a less stable A and a doubled Σ, the closed loop still decays.
    for design in system, System(system.A + shift * unit, system.D, 2 * system.Sigma):
        if storage := least_quadratic(design, [unit], math.inf, STORAGE_TOLERANCE):
            yield system.coordinates.to_user(storage[0])
