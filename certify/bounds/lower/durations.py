"""A lower bound on the rate of growth, or on the least dwell time, from the worst switching cycle.

A cycle holds each of some modes for a duration, and proves its Floquet exponent ``log ρ(F) / period``, where F is the
map over one period. A beam search among durations on a grid finds starts, and `ascent` then optimises their durations.
This serves continuous time, and a dwell time in steps.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from certify.bounds.lower.ascent import fastest_growing, growth_rate, screen
from certify.bounds.lower.cycle import Cycle, fast_switching, time_scales
from certify.bounds.lower.mixtures import least_stable_mixture, mixture_starts
from certify.bounds.lower.products import beam, stretches
from certify.bounds.search.growth import GrowthSearch, GrowthTask, slowed
from certify.bounds.search.task import FEW_STATES, Turn
from certify.problem.system import Array, Indices, System
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Signal

# The number of durations that a round tries for each mode.
GRID_SIZE = 12
# The shortest of them, as a multiple of the shortest time scale.
SHORTEST_MULTIPLE = 0.1
# The longest of them, as a multiple of the longest time scale.
LONGEST_MULTIPLE = 4.0
# The number of durations for each arc, in the cycles of two arcs.
PAIR_GRID_SIZE = 40
# The number of walks that the beam search keeps at each length.
BEAM_WIDTH = 200
# The most arcs of such a walk.
MOST_ARCS = 16
# The beam and the grid of pairs shrink so that their matrices hold at most this many numbers.
MOST_NUMBERS = 2e6
# The number of the best cycles from the beam, and from the pairs, whose durations are then optimised.
CLIMBED_STARTS = 4
# The most steps in which the shortest arc of a growing cycle is lengthened.
MOST_LENGTHENINGS = 60
# The period of the fast switching that stands for a mixture, as a fraction of the shortest time scale.
FAST_PERIOD = 1e-5
# Arcs whose durations differ by less than this fraction count as equally long.
SAME_LENGTH = 1e-5
# A cycle replaces another only if its exponent is larger by this, in the system's time.
LEAST_RISE = 1e-13
# A cycle with more arcs must be larger by this, since it may only repeat the other.
LEAST_RISE_IF_LONGER = 1e-10
# A round is idle if it raises the lower end by less than this fraction of the width that is wanted.
PROGRESS_FRACTION = 0.01
# The search passes its turn after this number of idle rounds.
IDLE_ROUNDS_PER_TURN = 3
# It ends after this number of idle rounds in a row.
MOST_IDLE_ROUNDS = 30
# The same for a large system.
MOST_IDLE_ROUNDS_IF_LARGE = 2
# A round takes up to about this time, in seconds, times the number of modes times n³.
ROUND_SECONDS = 8e-6
# The number of arcs that are searched, of the long signal behind an invariant set that did not close.
MOST_SIGNAL_ARCS = 200


def worst_cycles(task: GrowthTask) -> GrowthSearch:
    """Cycles of ever higher exponent, or for a least dwell time cycles that grow with ever longer arcs.

    In the second case each success doubles the step to the next dwell time that is tried.
    """
    system, rng, idle, step, first = task.system, np.random.default_rng(task.seed), 0, 0.0, True
    least_stable = system.exponents.real.max(axis=1).argmax(keepdims=True)
    yield Signal.lasting(least_stable, np.array([max(system.switching.least_run, 1.0)]), system.time)
    patience = MOST_IDLE_ROUNDS_IF_LARGE if task.is_large else MOST_IDLE_ROUNDS
    while idle < patience and system.mode_count > 1 and not (task.least_dwell and task.decay >= 0):
        if system.n > FEW_STATES:  # A round cannot be interrupted, so it waits for the other searches, and needs time.
            yield Turn.PASS if task.is_large or first else None
            require_seconds(ROUND_SECONDS * system.mode_count * system.n**3)
        before, system = task.lower, task.system
        if task.least_dwell:
            system = system.with_dwell((before + min(step, (task.upper - before) / 2)) * task.pace)
        arcs = _grid(system, rng, first)
        maps, loops = _maps(task, arcs), np.zeros((len(arcs), 2), np.int64)
        walks = beam(
            maps,
            loops,
            arcs.durations,
            max(min(BEAM_WIDTH, int(MOST_NUMBERS / maps.size)), 1),
            MOST_ARCS,
        )
        starts = _pairs(system, rng, first) + _best_cycles(arcs, walks)
        if first and system.graph.can_mix:
            points = mixture_starts(np.arange(system.mode_count), system, rng)
            starts.append(
                fast_switching(least_stable_mixture(system, points, math.inf)[1], FAST_PERIOD * time_scales(system)[0])
            )
        yield from _improvements(task, system, starts)
        rise, first = task.lower - before, False
        if rise > PROGRESS_FRACTION * task.width:
            idle, step = 0, 2 * step + rise / 2
        elif task.least_dwell and step:
            step = step / 4 if step > task.width else 0.0
        elif (idle := idle + 1) % IDLE_ROUNDS_PER_TURN == 0:
            yield Turn.PASS
    return None


def cycles_within(task: GrowthTask, signal: Signal, dwell: float) -> GrowthSearch:
    """Optimise the cycles that are pieces of a long signal, in case it repeats one."""
    if len(signal):
        arcs = Cycle(signal.modes, signal.lengths).merged()
        arcs = arcs.take(np.arange(len(arcs))[:MOST_SIGNAL_ARCS])
        walks = stretches(_maps(task, arcs), np.zeros((len(arcs), 2), np.int64), np.arange(len(arcs)), arcs.durations)
        yield from _improvements(task, task.system.with_dwell(dwell), _best_cycles(arcs, walks))
    return None


def _improvements(task: GrowthTask, system: System, starts: list[Cycle]) -> GrowthSearch:
    """Climb from each start, and yield the cycles that would raise the lower end."""
    for start in starts:
        require_seconds()
        found = fastest_growing(system, start)
        needed = LEAST_RISE_IF_LONGER if found and task.cycle and len(found.cycle) > len(task.cycle) else LEAST_RISE
        if found and found.value > (0.0 if task.least_dwell else task.exponent(task.lower)) + needed:
            lengthened = _lengthened_in_steps if system.time.discrete else _lengthened
            cycle = lengthened(system, found.cycle) if task.least_dwell else found.cycle
            yield Signal.lasting(cycle.modes, cycle.durations, system.time)
        yield "searching for cycles"
    return None


def _maps(task: GrowthTask, arcs: Cycle) -> Array:
    """The transitions of some arcs, after decay at the rate to beat, so that walks of different periods compare."""
    rate = 0.0 if task.least_dwell else max(task.exponent(task.lower), task.system.exponents.real.max())
    return task.system.time.transitions(slowed(task.system, rate).A[arcs.modes], arcs.durations)


def _best_cycles(arcs: Cycle, walks: Iterator[tuple[float, Indices]]) -> list[Cycle]:
    """The best few walks with different numbers of switches, the shortest first."""
    cycles = [arcs.take(walk).merged() for _, walk in sorted(walks, key=lambda pair: -pair[0])]
    by_length = {len(cycle): cycle for cycle in reversed(cycles)}
    lengths = list(dict.fromkeys(len(cycle) for cycle in cycles if len(cycle) > 1))
    return [by_length[length] for length in sorted(lengths[:CLIMBED_STARTS])]


def _pairs(system: System, rng: np.random.Generator, whole: bool) -> list[Cycle]:
    """The highest peaks, on a fine grid of durations, among the cycles of two random modes."""
    modes, count = (
        rng.permutation(system.mode_count)[:2],
        min(PAIR_GRID_SIZE, int(math.sqrt(MOST_NUMBERS) / system.n)),
    )
    grid = _grid(system.only(modes).with_dwell(system.switching.least_run), rng, whole, count).durations.reshape(2, -1)
    durations = np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, 2)
    rates = screen(system, np.tile(modes, (len(durations), 1)), durations)
    peaks = np.flatnonzero(rates == scipy.ndimage.maximum_filter(rates.reshape(count, count), 3).ravel())
    return [Cycle(modes, durations[k]) for k in peaks[np.argsort(-rates[peaks])][:CLIMBED_STARTS]]


def _grid(system: System, rng: np.random.Generator, whole: bool, count: int = GRID_SIZE) -> Cycle:
    """Each mode for each of some durations: over the `whole` range of time scales, or else a random part of it."""
    low, high = np.log(np.array(time_scales(system)) * (SHORTEST_MULTIPLE, LONGEST_MULTIPLE))
    if not whole:
        low, high = np.sort(rng.uniform(low, high, 2)) + np.array([-1.0, 1.0])
    extra = np.exp(low + (high - low) * (np.arange(count) + rng.random((system.mode_count, count))) / count)
    extra[:, 0] *= not system.switching.least_run
    return Cycle(
        np.repeat(np.arange(system.mode_count), count), system.switching.least_run + system.time.whole(extra.ravel())
    )


def _lengthened_in_steps(system: System, cycle: Cycle) -> Cycle:
    """A growing cycle with its shortest run as long as can be, by a stride that doubles or halves."""
    stride = 1.0
    for _ in range(MOST_LENGTHENINGS if len(cycle) > 1 else 0):
        found = fastest_growing(system.with_dwell(cycle.durations.min() + stride), cycle)
        if found is not None and found.value > LEAST_RISE:
            cycle, stride = found.cycle, 2 * stride
        elif not (stride := stride // 2):
            break
    return cycle


def _lengthened(system: System, cycle: Cycle) -> Cycle:
    """A growing cycle with its shortest arc as long as can be, by Newton steps on the dwell time."""
    low, high = float(cycle.durations.min()), math.inf
    found = growth_rate(system, cycle)
    for _ in range(MOST_LENGTHENINGS if len(cycle) > 1 else 0):
        if found is None:
            break
        shortest = found.cycle.durations.min()
        slope = -float(found.slopes[found.cycle.durations <= shortest * (1 + SAME_LENGTH)].sum())
        dwell = shortest + (found.value - LEAST_RISE / 2) / slope if slope > 0 else math.inf
        if not low < dwell < min(high, 2 * low + 1):
            dwell = min((low + high) / 2, 2 * low + 1)
        found = fastest_growing(system.with_dwell(dwell), cycle)
        if found is not None and found.value > LEAST_RISE / 4:
            cycle, low = found.cycle, float(found.cycle.durations.min())
            high = high if high > low else math.inf
        else:
            high = dwell
        if high - low < LEAST_RISE**0.75 * low or (found is not None and LEAST_RISE / 4 < found.value < LEAST_RISE):
            break
    return cycle
