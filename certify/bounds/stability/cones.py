"""The proof that a cycle of a large system attains a rate: a cone ``x'Zx > 0`` that the cycle's map F expands.

After the modes are slowed by a rate just under the cycle's, F has a multiplier outside the unit circle and none on it.
The Stein inequality ``F'ZF > Z`` then has a solution, which is positive on the growing subspace. It is checked by a
few products in doubles, where the trace of a high power of F needs dozens in high precision.
"""

import math
from collections.abc import Iterator

import numpy as np

from certify.bounds.lower.cycle_witnesses import split_forms
from certify.bounds.search.growth import RESOLUTION, GrowthTask, slowed
from certify.problem.system import Array, System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Signal
from certify.runs.growth_certificates import Cone

# The rate that is claimed lies under the cycle's by these fractions of the width that is wanted, tried in turn.
LOSSES = (1e-3, 3e-2, 1.0, 30.0, 1e3)
# A single mode in continuous time is made a map by a Cayley transform. Its shift is the geometric mean of the fastest
# rate and of this many times the loss.
SLOWEST_IN_LOSSES = 1e3


def cones(task: GrowthTask, cycle: Signal) -> Iterator[tuple[float, Cone]]:
    """Ever lower rates for a cycle in the time of the task's system, each with its cone in the user's coordinates.

    For a least dwell time the only rate is the border of stability.
    """
    system, time = task.system, task.system.time
    modes = system.graph.label_modes[cycle.modes]
    is_one_flow = not time.discrete and (modes == modes[0]).all()
    if is_one_flow:
        F, exponent = system.A[modes[0]], float(system.poles[modes[0]].real.max())
    else:
        F, exponent = _unit_map(system, cycle)
    rate = time.rate(exponent * task.pace)
    if not exponent > -math.inf or rate <= (task.border if task.least_dwell else task.lower):
        return
    # The rate must stay on its side of the border, and near it where that is what decides the verdict.
    width = max(min(task.gap * abs(rate), abs(rate - task.border) / 2), RESOLUTION * task.pace)
    for level in [task.border] if task.least_dwell else [rate - loss * width for loss in LOSSES]:
        if not (task.least_dwell or level > task.lower):
            return
        loss, identity = exponent - task.exponent(level), np.eye(system.n)
        if is_one_flow:
            A = F - task.exponent(level) * identity
            shift = math.sqrt(SLOWEST_IN_LOSSES * loss * max(np.abs(system.poles[modes[0]] - exponent).max(), loss))
            growing = np.linalg.solve(shift * identity - A, shift * identity + A)
        else:
            growing = F * np.exp(loss * cycle.lengths.sum())
        try:
            outer, inner, start = split_forms(growing)
        except (np.linalg.LinAlgError, ValueError):
            continue
        yield level, Cone(system.coordinates.to_user(outer - inner), system.coordinates.T @ start)


def _unit_map(system: System, cycle: Signal) -> tuple[Array, float]:
    """The cycle's map over its spectral radius, and the cycle's exponent."""
    modes, F = system.graph.label_modes[cycle.modes], np.eye(system.n)
    # Decay that all the modes share is taken out first, so that no long segment underflows.
    shared = 0.0 if system.time.discrete else float(system.poles.real.max())
    A, logarithm = slowed(system, shared).A, 0.0
    for mode, length in zip(modes, cycle.lengths, strict=True):
        require_seconds()
        F = system.time.transitions(A[mode, None], np.array([length]))[0] @ F
        if not 0 < (size := float(np.abs(F).max())) < math.inf:
            return F, -math.inf
        F, logarithm = F / size, logarithm + math.log(size)
    radius = np.abs(np.linalg.eigvals(F)).max()
    return F / radius, shared + float((logarithm + np.log(radius)) / cycle.lengths.sum())
