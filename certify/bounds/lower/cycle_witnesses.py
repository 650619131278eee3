"""Cycles written as the witnesses that the checker reads, in the user's coordinates and time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.linalg import schur, solve_sylvester

from certify.bounds.lower.cycle import Cycle
from certify.bounds.lower.forced import segment_maps
from certify.bounds.lower.walks import Breeder
from certify.bounds.search.task import Task
from certify.problem.system import Array, System, symmetric
from certify.proof.deadline import require_seconds
from certify.runs.certificate import ForcedWitness, GrowthWitness, Signal

# How much more negative Z is off the growing subspace than positive on it. A larger ratio narrows the cone
# ``x'Zx > 0``, which the cost must see all of.
NARROWINGS = (1.0, 1e3, 1e6, 1e9)
# Two Floquet multipliers are not told apart if their squared moduli differ by less than this fraction.
LEAST_SEPARATION = 1e-11
# If a period multiplies the state by more than this, rounding hides its other directions.
LARGEST_GROWTH = 1e8
# ``W − Z`` keeps this margin for rounding, as a fraction of the size of W.
GRAMIAN_MARGIN = 1e-14
# A tour of the other modes, in case only they show the growth, lasts these fractions of the period.
TOUR_SHARES = (1e-1, 1e-3, 1e-6)
# A *lead* is the input that takes the state from zero into the growing cone. It lasts one of these numbers of periods.
LEAD_PERIODS = (1, 4, 16, 64, 256)
# The most segments of a lead.
MOST_LEAD_SEGMENTS = 4096


def forced_witness(task: Task, cycle: Cycle) -> ForcedWitness:
    """The witness of a forced cycle. Its largest input entry is 1, so that a real orbit has real inputs."""
    given = [task.channels[m] @ w for m, w in zip(cycle.modes, cycle.inputs, strict=True)]
    entries = np.concatenate(given)
    largest = entries[np.abs(entries).argmax()] or 1.0
    return ForcedWitness(_signal(task.system, cycle), float(cycle.phase), [w / largest for w in given])


def growth_witnesses(task: Task, breeder: Breeder, cycle: Cycle) -> Iterator[GrowthWitness]:
    """Candidate proofs that the output grows without bound under `cycle`, for the checker to choose from.

    Each has a form Z with ``F'ZF ≥ ρZ`` and ``W ≥ Z``, for the map F and the output Gramian W of one period.
    The state starts where ``x'Zx > 0``. If the task is `from_rest`, a lead of inputs takes it there from zero.
    In case only another mode shows the growth, later candidates make a tour of the modes.
    """
    system, cycle = task.system, cycle if task.system.graph.single_steps else cycle.merged()
    tours = (breeder.toured(cycle, share, rounds) for share in TOUR_SHARES for rounds in sorted({1, system.n}))
    for variant in chain([cycle], tours):
        for rate, Z, x in growth_cones(*segment_maps(system, variant)):
            witness = GrowthWitness(_signal(system, variant), rate, system.coordinates.to_user(Z))
            if not task.from_rest:
                yield replace(witness, start=system.coordinates.T @ x)
            elif lead := _lead(system, breeder, variant, Z):
                given = [task.channels[m] @ w.real for m, w in zip(lead.modes, lead.inputs, strict=True)]
                yield replace(witness, lead=_signal(system, lead), lead_disturbances=given)


def _signal(system: System, cycle: Cycle) -> Signal:
    if cycle.edges is not None:
        return Signal.lasting(cycle.edges, cycle.durations, system.time)
    return Signal.lasting(cycle.modes, cycle.durations / system.coordinates.rate, system.time)


def _period(maps: Array, energies: Array) -> tuple[Array, Array]:
    n = maps.shape[1]
    F, W = np.eye(n), np.zeros((n, n))
    with np.errstate(all="ignore"):
        for step, energy in zip(maps, energies, strict=True):
            F, W = step[:, :n] @ F, W + F.T @ energy[:n, :n] @ F
    return F, symmetric(W)


def growth_cones(maps: Array, energies: Array) -> Iterator[tuple[float, Array, Array]]:
    """Triples (ρ, Z, x), one for each way to split off the largest Floquet multipliers of these segments."""
    F, W = _period(maps, energies)
    if not (np.abs(F).max() < LARGEST_GROWTH and np.isfinite(W).all()):
        return
    squares = np.append(np.sort(np.abs(np.linalg.eigvals(F)))[::-1] ** 2, 0).clip(min=1)
    for k in np.flatnonzero(squares[:-1] > squares[1:] * (1 + LEAST_SEPARATION)):
        rate = float(squares[k] ** 0.5 * squares[k + 1] ** 0.5)
        try:
            outer, inner, x = split_forms(F / rate**0.5)
        except np.linalg.LinAlgError:
            continue
        for narrowing in NARROWINGS:
            Z = outer - narrowing * inner
            scales = np.linalg.norm(W, 2) * 0.25 ** np.arange(40)
            margins = np.linalg.eigvalsh(W - scales[:, None, None] * Z)[:, 0]
            if margins.max() > GRAMIAN_MARGIN * scales[0]:
                yield rate, scales[np.argmax(margins > margins.max() / 4)] * Z, x


def split_forms(F: Array) -> tuple[Array, Array, Array]:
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
        require_seconds()
        P, power = P + power.T @ P @ power, power @ power
        if not np.trace(P) < 1 / np.finfo(float).eps:
            raise np.linalg.LinAlgError("a multiplier is too near the unit circle")
    P = symmetric(coordinates.T @ P @ coordinates)
    return P / np.linalg.norm(P, 2)


def _lead(system: System, breeder: Breeder, cycle: Cycle, Z: Array) -> Cycle | None:
    """Inputs that take the state from zero into the cone ``x'Zx > 0``: a tour of the modes, then periods."""
    for periods in LEAD_PERIODS:
        signal = breeder.toured(cycle.repeated(periods), 1 / periods, min(periods, system.n))
        if len(signal) > MOST_LEAD_SEGMENTS:
            break
        if (inputs := steering_inputs(segment_maps(system, signal)[0], Z)) is not None:
            return replace(signal, inputs=inputs / np.abs(system.inputs).max())
    return None


def steering_inputs(maps: Array, Z: Array) -> Array | None:
    """An input for each of these segments, with which they take the state from zero to where ``x'Zx > 0``."""
    n = len(Z)
    F, columns = np.eye(n), []
    with np.errstate(all="ignore"):
        for step in maps[::-1]:
            columns.append(F @ step[:, n:])
            F = F @ step[:, :n]
    reach = np.hstack(columns[::-1])
    if not np.isfinite(reach).all() or not reach.any():
        return None
    U, sizes, Vh = np.linalg.svd(reach, full_matrices=False)
    U = U * sizes / sizes[0]
    values, vectors = np.linalg.eigh(U.T @ Z @ U)
    is_reached = values[-1] > GRAMIAN_MARGIN * np.linalg.norm(Z, 2)
    return np.asarray(vectors[:, -1] @ Vh).reshape(len(maps), -1) if is_reached else None
