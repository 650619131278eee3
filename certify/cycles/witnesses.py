"""Cycles written as the witnesses that the checker reads, in the user's coordinates and time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import schur, solve_sylvester

from certify.cycles.cycle import Cycle, irregular
from certify.cycles.forced import segment_maps
from certify.cycles.plant import Plant
from certify.problem.system import Array, symmetric

Witness = dict[str, Any]

# How much more negative Z is off the growing subspace than positive on it. A larger ratio narrows the cone
# ``x'Zx > 0``, which the cost must see all of.
NARROWINGS = (1.0, 1e3, 1e6, 1e9)
# Two multipliers whose squared sizes differ by less than this ratio are not told apart.
LEAST_SEPARATION = 1e-11
# A period that multiplies the state by more than this leaves nothing of its other directions.
LARGEST_GROWTH = 1e8
# ``W − Z`` keeps this margin against the size of W, which is for rounding.
GRAMIAN_MARGIN = 1e-14
# A visit to the other modes, in case only they show the growth, lasts these fractions of the period.
TOUR_SHARES = (1e-1, 1e-3, 1e-6)
# The numbers of periods that a lead may spend turning the state toward the growing direction.
LEAD_PERIODS = (1, 4, 16, 64, 256)
MOST_LEAD_SEGMENTS = 4096


def forced_witness(plant: Plant, cycle: Cycle) -> Witness:
    """The witness of a forced cycle. Its largest input entry is 1, so that a real orbit has real inputs."""
    given = [plant.inputs[m] @ w for m, w in zip(cycle.modes, cycle.inputs, strict=True)]
    entries = np.concatenate(given)
    largest = entries[np.abs(entries).argmax()] or 1.0
    disturbances = [{"real": (w / largest).real.tolist(), "imag": (w / largest).imag.tolist()} for w in given]
    return {
        "type": "forced",
        **_switching(plant, cycle),
        "phase": float(cycle.phase),
        "disturbances": disturbances,
    }


def growth_witnesses(plant: Plant, cycle: Cycle, from_rest: bool) -> Iterator[Witness]:
    """Candidate proofs that the output grows without bound under `cycle`, for the checker to choose from.

    Each has a form Z with ``F'ZF ≥ ρZ`` and ``W ≥ Z``, for the map F and the output Gramian W of one period.
    The state starts where ``x'Zx > 0``. If `from_rest`, a lead of inputs takes it there from zero.
    """
    for variant in _variants(plant, cycle.merged()):
        F, W = _period(plant, variant)
        for rate, Z, x in _cones(F, W):
            witness = {"type": "growth", **_switching(plant, variant), "rate": rate}
            witness["Z"] = plant.scaling.to_user(Z).tolist()
            if not from_rest:
                yield {**witness, "start": (plant.scaling.T @ x).tolist()}
            elif lead := _lead(plant, variant, Z):
                yield {**witness, "lead": lead}


def _switching(plant: Plant, cycle: Cycle) -> Witness:
    return {"modes": cycle.modes.tolist(), "durations": (cycle.durations / plant.scaling.rate).tolist()}


def _tour(plant: Plant, cycle: Cycle, share: float, rounds: int = 1) -> Cycle:
    """Every mode in turn, for unequal times, and then `cycle`."""
    modes = np.tile(np.arange(plant.mode_count), rounds)
    durations = share * cycle.period * (1.5 + irregular(len(modes))) / len(modes)
    return Cycle(np.append(modes, cycle.modes), np.append(durations, cycle.durations))


def _variants(plant: Plant, cycle: Cycle) -> Iterator[Cycle]:
    yield cycle
    for share in TOUR_SHARES:
        for rounds in sorted({1, plant.n}):
            yield _tour(plant, cycle, share, rounds)


def _period(plant: Plant, cycle: Cycle) -> tuple[Array, Array]:
    F, W = np.eye(plant.n), np.zeros((plant.n, plant.n))
    with np.errstate(all="ignore"):
        for step, energy in zip(*segment_maps(plant, cycle), strict=True):
            F, W = step[:, : plant.n] @ F, W + F.T @ energy[: plant.n, : plant.n] @ F
    return F, symmetric(W)


def _cones(F: Array, W: Array) -> Iterator[tuple[float, Array, Array]]:
    """Triples (ρ, Z, x), one for each way to part the largest multipliers of F from the rest."""
    if not (np.abs(F).max() < LARGEST_GROWTH and np.isfinite(W).all()):
        return
    squares = np.append(np.sort(np.abs(np.linalg.eigvals(F)))[::-1] ** 2, 0).clip(min=1)
    for k in np.flatnonzero(squares[:-1] > squares[1:] * (1 + LEAST_SEPARATION)):
        rate = float(squares[k] ** 0.5 * squares[k + 1] ** 0.5)
        try:
            outer, inner, x = _split(F / rate**0.5)
        except np.linalg.LinAlgError:
            continue
        for narrowing in NARROWINGS:
            Z = outer - narrowing * inner
            scales = np.linalg.norm(W, 2) * 0.25 ** np.arange(40)
            margins = np.linalg.eigvalsh(W - scales[:, None, None] * Z)[:, 0]
            if margins.max() > GRAMIAN_MARGIN * scales[0]:
                yield rate, scales[np.argmax(margins > margins.max() / 4)] * Z, x


def _split(F: Array) -> tuple[Array, Array, Array]:
    """Semidefinite forms of norm 1 that F expands and contracts, and a state that only the first one sees."""
    T, U, k = schur(F, sort="ouc")
    if k == 0:
        raise np.linalg.LinAlgError("rounding has moved the multipliers inside the unit circle")
    n = len(F)
    coupling = solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) if k < n else np.zeros((k, 0))

    outer = _lyapunov_form(np.linalg.inv(T[:k, :k]), U[:, :k].T + coupling @ U[:, k:].T)
    return outer, _lyapunov_form(T[k:, k:], U[:, k:].T) if k < n else 0 * outer, U[:, 0]


def _lyapunov_form(contraction: Array, coordinates: Array) -> Array:
    """The sum of ``|Fᵏy|²`` over k ≥ 0, as a form of norm 1 in x, where y is `coordinates` times x."""
    P, power = np.eye(len(contraction)), contraction
    while np.abs(power).max() > np.finfo(float).eps:
        P, power = P + power.T @ P @ power, power @ power
        if not np.trace(P) < 1 / np.finfo(float).eps:
            raise np.linalg.LinAlgError("a multiplier is too near the unit circle")
    P = symmetric(coordinates.T @ P @ coordinates)
    return P / np.linalg.norm(P, 2)


def _lead(plant: Plant, cycle: Cycle, Z: Array) -> Witness | None:
    """Inputs that take the state from zero into the cone ``x'Zx > 0``: a tour of the modes, then periods."""
    for periods in LEAD_PERIODS:
        repeated = cycle.take(np.tile(np.arange(len(cycle)), periods))
        signal = _tour(plant, repeated, 1 / periods, min(periods, plant.n))
        if len(signal) > MOST_LEAD_SEGMENTS:
            break
        F, columns = np.eye(plant.n), []
        with np.errstate(all="ignore"):
            for step in segment_maps(plant, signal)[0][::-1]:
                columns.append(F @ step[:, plant.n :])
                F = F @ step[:, : plant.n]
        reach = np.hstack(columns[::-1])
        if not np.isfinite(reach).all() or not reach.any():
            continue
        U, sizes, Vh = np.linalg.svd(reach, full_matrices=False)
        U = U * sizes / sizes[0]
        values, vectors = np.linalg.eigh(U.T @ Z @ U)
        if values[-1] > GRAMIAN_MARGIN * np.linalg.norm(Z, 2):
            inputs = (vectors[:, -1] @ Vh).reshape(len(signal), -1)
            given = [(plant.inputs[m] @ w).tolist() for m, w in zip(signal.modes, inputs, strict=True)]
            return {**_switching(plant, signal), "disturbances": given}
    return None
