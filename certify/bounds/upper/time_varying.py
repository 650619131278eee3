"""V at a named state, by a quadratic that varies with time.

From one state the worst trajectory passes through different regimes in turn, such as a wheel's hop and then the
body's bounce, and a storage function must serve them all at once. A matrix Q(s) of the time to go s need not:

    Q'(s) ≥ Φ_m(Q(s)) in every mode,    Q(s) ≥ 0,    Q(0) at or above a storage function

gives ``V(x) ≤ ½ x'Q(S)x``. With Q a quadratic Bézier arc on each step, the inequality is needed only at the three
control points, and the least bound at x is one banded SDP. The arcs that lose most are split, and it is solved again.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from certify.bounds.search.task import Search, Task, Turn
from certify.numerics.lmi.banded import Band, ChainPoint, chain_iterates, most_cells, refined, tightest_first
from certify.numerics.lmi.usual_lmi import schur_form
from certify.problem.system import Array, System
from certify.runs.certificate import Proofs, StorageFunction

# The first arc lasts this many radians of the fastest oscillation.
FIRST_ANGLE = 0.5
# At first each later arc is longer than the one before it by this factor.
STRETCH = 1.35
# The arcs cover this many of the slowest time constant.
TIME_CONSTANTS = 2.0
# There are at most this many at first.
MOST_FIRST_ARCS = 30
# An arc of up to this many radians can follow that oscillation.
RESOLVED_ANGLE = 2.0
# Arcs are split while there are fewer than this many.
MOST_ARCS = 1000
# One round serves this many states, those with the widest gap.
STATES_A_ROUND = 8
# A round is in vain for a state if it gains less than this fraction of the gap that is left.
LEAST_GAIN = 0.02
# A state is given up after this many in a row.
PATIENCE = 2
# The SDP is solved to this fraction of the gap asked.
ACCURACY = 0.01
# The price of the mean trace of Q, against the bound. It keeps Q finite in the directions that the state never takes.
TRACE_PRICE = 1e-6
# Above a storage function of more matrices than this, the SDP is slow and seldom gains anything.
MANY_IN_TAIL = 64
# The search then passes its turn after this number of interior-point steps.
STEPS_A_TURN = 8
# ``Q'`` at the three control points of an arc of length 1, in terms of those points.
RISES = np.array([[-2.0, 2.0, 0.0], [-1.0, 0.0, 1.0], [0.0, -2.0, 2.0]])


@dataclass(eq=False)
class _State:
    """A named state, scaled to length 1, with the `times` from the start at which its arcs meet."""

    x: Array
    times: Array
    bound: float = math.inf  # the least x'Qx so far
    idle: int = 0


def time_varying(task: Task) -> Search:
    """Rounds of ever finer arcs, for each named state at which the gap is not yet reached."""
    system, best = task.system, task.best
    if task.points is None or system.mode_count == 1 or system.lifted:
        return None
    times = _first_times(system)
    states = [_State(x / np.linalg.norm(x), times) for x in task.states if x.any()]
    has_quadratic = best.storage is not None  # The usual LMI has had its turn, and else found none.
    while states := [
        s for s in states if s.idle < PATIENCE and len(s.times) <= min(MOST_ARCS, most_cells(system.n, 2))
    ]:
        storage = best.storage
        while best.strategies is None or (not has_quadratic and storage is None):
            yield Turn.IDLE
            storage = best.storage
        x = np.array([state.x for state in states])
        lower = _largest(best.strategies.matrices(best.strategies.moves.flows(system)), x)
        upper = np.array([state.bound for state in states])
        if storage is not None:
            upper = np.minimum(upper, _largest(system.coordinates.from_user(storage.matrices), x))
        gaps = np.where(lower > 0, upper / lower - 1, 0.0)
        if not (widest := [k for k in np.argsort(-gaps)[:STATES_A_ROUND] if gaps[k] > task.gap]):
            yield Turn.IDLE
            continue
        found = []
        for k in widest:
            yield f"a quadratic that varies with time, on {len(states[k].times) - 1} arcs"
            candidates = yield from _improved(task, states[k], lower[k], None if has_quadratic else storage)
            if not candidates and has_quadratic and all(state.bound == math.inf for state in states):
                has_quadratic, states[k].idle, states[k].times = False, 0, times
                break
            found += [candidates] * bool(states[k].bound < upper[k])
        # The gap is the widest over the states, and the search keeps its turn only if its last finding narrows that.
        for candidates in reversed(found):
            for candidate in candidates:
                if (yield candidate):
                    break
        if not found:
            yield Turn.PASS
    return None


def _largest(matrices: Array, x: Array) -> Array:
    return np.asarray(np.einsum("pa,kab,pb->kp", x, matrices, x).max(axis=0))


def _fastest(system: System) -> float:
    """The highest frequency of a free motion, or the fastest rate if none oscillates."""
    poles = system.at(math.inf).poles
    return float(np.abs(poles.imag).max()) or float(np.abs(poles).max()) or 1.0


def _first_times(system: System) -> Array:
    poles = system.at(math.inf).poles
    horizon = TIME_CONSTANTS / max(float(np.abs(poles.real).min()), 1e-6 * float(np.abs(poles).max()))
    first = min(FIRST_ANGLE / _fastest(system), horizon / 10)
    count = min(math.ceil(math.log(horizon / first * (STRETCH - 1) + 1, STRETCH)), MOST_FIRST_ARCS)
    return np.append(0.0, np.cumsum(np.geomspace(first, max(horizon * (1 - 1 / STRETCH), first), count)))


def _improved(
    task: Task, state: _State, lower: float, tail: StorageFunction | None
) -> Generator[Turn | None, bool, list[StorageFunction]]:
    """Bounds from the state's arcs, the tightest first. They start at a common quadratic, or else above `tail`."""
    system, spans = task.system, np.diff(state.times)[::-1]
    coordinates, n, length = system.coordinates, system.n, 2 * len(spans) + 1
    rising = _rising(system, spans)
    if tail is None:
        resting, modes = _rising(system, np.array([math.inf])), np.arange(system.mode_count) * 3
        parts = resting.constant[modes], resting.L[modes], resting.R[modes], resting.terms[:, modes]
        start = Band(*parts, cells=0 * modes, length=length)
    else:
        start = Band.above(coordinates.from_user(tail.matrices), np.zeros(len(tail), int), 2, length)
    bands = [rising, start, Band.above(np.zeros((n, n)), np.arange(length), 2, length)]
    cost = np.tile(np.eye(n) * TRACE_PRICE / length, (length, 1, 1))
    cost[-1] += np.outer(state.x, state.x) / lower
    path: list[ChainPoint] = []
    is_slow = tail is not None and len(tail) > MANY_IN_TAIL
    for step, point in enumerate(chain_iterates(bands, cost, np.zeros(0))):
        yield Turn.PASS if is_slow and step % STEPS_A_TURN == 0 else None
        path += [point] * point.feasible
        if point.feasible and point.excess < ACCURACY * min(task.gap, 1.0):
            break
    if not path:  # With no common quadratic, the arcs escape to infinity after some time.
        state.times = state.times[: len(state.times) * 2 // 3]
        state.idle = PATIENCE * (len(state.times) < 3)
        return []
    bound = float(state.x @ path[-1].P[-1] @ state.x)
    state.idle = state.idle + 1 if state.bound - bound < LEAST_GAIN * (bound - lower) else 0
    # Splitting a long arc also lets Q follow an oscillation, which its loss does not show.
    losses = rising.losses(path[-1], 2) * np.minimum(spans * _fastest(system), RESOLVED_ANGLE)
    state.bound, state.times = min(state.bound, bound), refined(state.times, losses[::-1])
    found = []
    for point in tightest_first(path):
        Q = coordinates.to_user(point.P)
        last = tail or StorageFunction.quadratic(Q[0], system.mode_count)
        last, durations = replace(last, gain=None), spans / coordinates.rate
        found.append(StorageFunction(Q[-1:], Proofs.empty(0), "arcs", spans=durations, arcs=Q[:-1], tail=last))
    return found


def _rising(system: System, spans: Array) -> Band:
    """``Q' ≥ Φ_m(Q)`` in Schur form: by arc, by mode, and then at the three control points."""
    constant, AB = schur_form(system)
    modes, n, size = AB.shape
    L, count = np.eye(n, size), 3 * modes * len(spans)
    R = np.einsum("c,ki,ab->ckiab", 1 / spans, RISES / 2, L)[:, None] - np.einsum("ki,mab->mkiab", np.eye(3), AB)
    constant = np.tile((constant + np.eye(size) - L.T @ L).repeat(3, axis=0), (len(spans), 1, 1))
    return Band(
        *(constant, np.broadcast_to(L, (count, n, size)), R.reshape(count, 3, n, size), constant[None][:0]),
        cells=np.arange(len(spans)).repeat(3 * modes),
        length=2 * len(spans) + 1,
    )
