"""Candidates for the upper end that are one quadratic, in the plant's coordinates and units.

A proof needs a margin in ``Φ(Q) < 0`` that outlasts rounding, and a margin costs gain. So each function gives
a ladder of candidates, the tightest first, and the checker picks the first that holds.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from certify.cycles.mixtures import resonance
from certify.cycles.plant import Plant
from certify.lmi.quadratic import quadratic_gains
from certify.problem.system import Array, System, symmetric
from certify.riccati.flow import flow_of
from certify.riccati.scaling import balance, is_well_definite

# The rungs: a candidate exceeds the least gain that a quadratic proves by about one of these fractions.
EXCESSES = 10.0 ** np.arange(-7, 1)
# The solution at this excess shows the sizes of the entries of all the others.
ROUGH_EXCESS = 1e-2
# Storing Q moves it by at most this multiple of its diagonal, for each state.
STORAGE_ERROR = 1e-15
# The Riccati flow runs for this many time constants of its slowest closed loop.
TIME_CONSTANTS = 100.0


def riccati_candidates(plant: Plant, peak: float) -> Iterator[tuple[float, Array]]:
    """Pairs (gain, Q) for one stable mode whose H∞ norm is `peak`.

    Q solves ``Φ(Q) = −E``. It is the limit of the flow from zero, which stays accurate where the poles are
    far apart. The margin E is sized to raise the norm by at most half of the excess.
    """
    decay = -plant.poles.real.max()

    def solution(excess: float, margin: Array | float) -> Array | None:
        system = plant.system(peak * (1 + excess))
        flow = flow_of(replace(system, D=system.D + margin), TIME_CONSTANTS / (decay * excess**0.5))
        return flow.W[0] if flow.exists[0] else None

    def price(E: Array) -> float:
        """Adding E to D raises the squared norm by at most this fraction."""
        return resonance(replace(plant, D=E), np.ones(1)).square / peak**2

    rough = solution(ROUGH_EXCESS, 0.0)
    if rough is None:
        return
    # Storing Q in the user's coordinates changes it by a multiple of its diagonal M there. That changes Φ by
    # less than the same multiple of M/t + t A'MA, for any t > 0; the cheapest t gives both terms one price.
    T = plant.scaling.T
    M = (T.T * np.diag(plant.scaling.to_user(rough)) @ T)[None]
    shapes = [np.eye(plant.n)[None], M, symmetric(plant.A.mT @ M @ plant.A)]
    prices = [price(E) for E in shapes]
    general, slow, fast = (E / (len(shapes) * cost) for E, cost in zip(shapes, prices, strict=True))
    needed = STORAGE_ERROR * plant.n * len(shapes) * (prices[1] * prices[2]) ** 0.5
    for excess in EXCESSES:
        if (Q := solution(excess, excess * general + min(excess, needed) * (slow + fast))) is not None:
            yield peak * (1 + excess), Q


def lmi_candidates(plant: Plant, lower: float, deadline: float) -> Iterator[tuple[float, Array]]:
    """Pairs (gain, Q) from the path of the usual LMI. `lower` is a lower bound on the gain, or 0.

    A rough solution comes first, and the LMI is solved again in the coordinates that make it the identity.
    """

    def solved(unit: float, shape: Array, tolerance: float) -> list[tuple[float, Array]]:
        scaling = balance(plant.system(unit), shape)
        return [(g * unit, scaling.to_user(Q)) for g, Q in quadratic_gains(scaling.system, tolerance, deadline)]

    unit = lower or 1.0
    path = solved(unit, np.eye(plant.n), ROUGH_EXCESS) or solved(unit, _halfway(plant, unit), ROUGH_EXCESS)
    if path and is_well_definite(path[-1][1]):
        path += solved(*path[-1], EXCESSES[0])
    path = sorted((pair for pair in path if pair[0] > lower), key=lambda pair: pair[0])
    rungs = np.array([0.0, *EXCESSES]) + 1
    chosen = np.unique(np.searchsorted([gain / path[0][0] for gain, _ in path], rungs))
    yield from (path[k] for k in chosen if k < len(path))


def _halfway(plant: Plant, gain: float) -> Array:
    """A second guess at Q, for fast states that need far more storage than they give to the output.

    Q lies between the observability Gramian, which is about I, and the inverse of the reachability Gramian
    of ``B/gain``. This is their geometric mean.
    """
    system = plant.system(gain)
    axes, roots, _ = np.linalg.svd(balance(System(system.A.mT, system.Sigma, 0 * system.D)).T)
    return symmetric(axes * np.maximum(roots, 1.0) @ axes.T)
