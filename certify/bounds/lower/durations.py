"""The worst cycle of runs, in continuous time or with a dwell time in steps.

A beam search among runs whose durations lie on a grid finds starts, and a local climb in the durations improves them.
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

# A round tries so many durations, between these multiples of the shortest and the longest time scale.
GRID = 12
SHORTEST = 0.1
LONGEST = 4.0
# For cycles of two arcs it tries so many.
PAIR_GRID = 40
# Its beam keeps so many cycles of up to so many arcs, or fewer if they would hold more numbers than this.
WIDTH = 200
ARCS = 16
MOST_NUMBERS = 2e6
# It climbs from so many of them.
CLIMBED = 4
# A cycle is lengthened in at most so many steps.
MOST_STEPS = 60
# Fast switching has this part of the shortest time scale as its period, and arcs this near in length are equal.
BRIEF = 1e-5
# A cycle replaces another only if its exponent is more by this, in the system's time. One with more arcs needs the
# second, since it may only repeat the other.
BETTER = 1e-13
REPEATED = 1e-10
# A round brings nothing if it raises the lower end by less than this part of the width that is wanted.
MINOR = 0.01
# The search passes its turn after every so many rounds that bring nothing. After the second it ends.
ROUNDS = 3
PATIENCE = 30
# For a large system it ends after this many.
PATIENCE_IF_LARGE = 2
# A round takes up to about this many seconds, over the number of modes and the cube of the number of states.
ROUND_SECONDS = 8e-6
# Of the switching behind a closure that does not end, so many arcs are used.
CLOSURE_ARCS = 200


def worst_cycles(task: GrowthTask) -> GrowthSearch:
    """Cycles of ever higher exponent, or for a least dwell time cycles that grow with ever longer arcs.

    In the second case each success doubles the step to the next dwell time that is tried.
    """
    system, rng, idle, step, first = task.system, np.random.default_rng(task.seed), 0, 0.0, True
    least_stable = system.exponents.real.max(axis=1).argmax(keepdims=True)
    yield Signal.lasting(least_stable, np.array([max(system.switching.least_run, 1.0)]), system.time)
    patience = PATIENCE_IF_LARGE if task.is_large else PATIENCE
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
            max(min(WIDTH, int(MOST_NUMBERS / maps.size)), 1),
            ARCS,
        )
        starts = _pairs(system, rng, first) + _leaders(arcs, walks)
        if first and system.graph.can_mix:
            points = mixture_starts(np.arange(system.mode_count), system, rng)
            starts.append(
                fast_switching(least_stable_mixture(system, points, math.inf)[1], BRIEF * time_scales(system)[0])
            )
        yield from _records(task, system, starts)
        rise, first = task.lower - before, False
        if rise > MINOR * task.width:
            idle, step = 0, 2 * step + rise / 2
        elif task.least_dwell and step:
            step = step / 4 if step > task.width else 0.0
        elif (idle := idle + 1) % ROUNDS == 0:
            yield Turn.PASS
    return None


def cycles_within(task: GrowthTask, signal: Signal, dwell: float) -> GrowthSearch:
    """Climb from the stretches of a long signal, in case it repeats one."""
    if len(signal):
        arcs = Cycle(signal.modes, signal.lengths).merged()
        arcs = arcs.take(np.arange(len(arcs))[:CLOSURE_ARCS])
        walks = stretches(_maps(task, arcs), np.zeros((len(arcs), 2), np.int64), np.arange(len(arcs)), arcs.durations)
        yield from _records(task, task.system.with_dwell(dwell), _leaders(arcs, walks))
    return None


def _records(task: GrowthTask, system: System, starts: list[Cycle]) -> GrowthSearch:
    """Climb from each start, and yield the cycles that would raise the lower end."""
    for start in starts:
        require_seconds()
        found = fastest_growing(system, start)
        needed = REPEATED if found and task.cycle and len(found.cycle) > len(task.cycle) else BETTER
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


def _leaders(arcs: Cycle, walks: Iterator[tuple[float, Indices]]) -> list[Cycle]:
    """The best few walks with different numbers of switches, the shortest first."""
    cycles = [arcs.take(walk).merged() for _, walk in sorted(walks, key=lambda pair: -pair[0])]
    by_length = {len(cycle): cycle for cycle in reversed(cycles)}
    lengths = list(dict.fromkeys(len(cycle) for cycle in cycles if len(cycle) > 1))
    return [by_length[length] for length in sorted(lengths[:CLIMBED])]


def _pairs(system: System, rng: np.random.Generator, whole: bool) -> list[Cycle]:
    """The highest peaks, on a fine grid of durations, among the cycles of two random modes."""
    modes, count = (
        rng.permutation(system.mode_count)[:2],
        min(PAIR_GRID, int(math.sqrt(MOST_NUMBERS) / system.n)),
    )
    grid = _grid(system.only(modes).with_dwell(system.switching.least_run), rng, whole, count).durations.reshape(2, -1)
    durations = np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, 2)
    rates = screen(system, np.tile(modes, (len(durations), 1)), durations)
    peaks = np.flatnonzero(rates == scipy.ndimage.maximum_filter(rates.reshape(count, count), 3).ravel())
    return [Cycle(modes, durations[k]) for k in peaks[np.argsort(-rates[peaks])][:CLIMBED]]


def _grid(system: System, rng: np.random.Generator, whole: bool, count: int = GRID) -> Cycle:
    """Each mode for each of some durations: over the `whole` range of time scales, or else a random part of it."""
    low, high = np.log(np.array(time_scales(system)) * (SHORTEST, LONGEST))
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
    for _ in range(MOST_STEPS if len(cycle) > 1 else 0):
        found = fastest_growing(system.with_dwell(cycle.durations.min() + stride), cycle)
        if found is not None and found.value > BETTER:
            cycle, stride = found.cycle, 2 * stride
        elif not (stride := stride // 2):
            break
    return cycle


def _lengthened(system: System, cycle: Cycle) -> Cycle:
    """A growing cycle with its shortest arc as long as can be, by Newton steps on the dwell time."""
    low, high = float(cycle.durations.min()), math.inf
    found = growth_rate(system, cycle)
    for _ in range(MOST_STEPS if len(cycle) > 1 else 0):
        if found is None:
            break
        shortest = found.cycle.durations.min()
        slope = -float(found.slopes[found.cycle.durations <= shortest * (1 + BRIEF)].sum())
        dwell = shortest + (found.value - BETTER / 2) / slope if slope > 0 else math.inf
        if not low < dwell < min(high, 2 * low + 1):
            dwell = min((low + high) / 2, 2 * low + 1)
        found = fastest_growing(system.with_dwell(dwell), cycle)
        if found is not None and found.value > BETTER / 4:
            cycle, low = found.cycle, float(found.cycle.durations.min())
            high = high if high > low else math.inf
        else:
            high = dwell
        if high - low < BETTER**0.75 * low or (found is not None and BETTER / 4 < found.value < BETTER):
            break
    return cycle
