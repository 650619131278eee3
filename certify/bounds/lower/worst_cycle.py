"""The worst cycle: the closed walk of the switching graph with the largest gain, or one along which the state grows.

The search is evolutionary. `walks.py` breeds the walks, and this file selects among them. A periodic system has a gain
under γ exactly when its Riccati flow at γ can be repeated for ever without escape (the periodic bounded real lemma),
and repeated doubling decides that. So bisection on γ finds the strongest of many walks at once, with no frequency
sweep. `forced.py` then gives the best walk its disturbance, which makes it a witness.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import chain, compress, count

import numpy as np
from scipy.linalg import eigvals

from certify.bounds.lower.ascent import fastest_growing
from certify.bounds.lower.cycle import ABOVE_DIRECT
from certify.bounds.lower.cycle_witnesses import forced_witness, growth_witnesses
from certify.bounds.lower.forced import best_input
from certify.bounds.lower.walks import MOST_SEGMENTS, Breeder, Walk
from certify.bounds.search.task import Attained, Obstacle, Search, Task, Turn
from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.switching import Switching
from certify.problem.system import Array, Indices, Mask, System
from certify.problem.time_base import Steps

# A generation has at most this many walks.
GENERATION = 240
# It has fewer if that number times n² would exceed this.
MOST_ENTRIES = 20_000
# About this many of them are the parents of the next.
PARENTS = 16
# A generation brings nothing if it raises the gain by less than this fraction of the gap asked.
PROGRESS = 0.01
# A population is given up after this many such generations in a row.
STALE = 3
# The search ends after this many populations in a row have brought nothing.
PATIENCE = 6
# A walk is offered at once if it leaves at most this fraction of the gap.
USEFUL = 0.85
# Every better walk is offered at once when less than this fraction of the time is left.
LATE = 0.5
# A flow has settled once the entries of its transition matrix are under this.
SETTLED = 1e-6
# One that has not settled after this many doublings counts as escaping.
MOST_DOUBLINGS = 70
# Gains this many times the system's γ count as infinite, and those this many times under it as zero.
GAIN_RANGE = 1e12
# A few walks are tried at several γ at once, up to this many.
MOST_TRIALS = 15
# All their flows together then have about this many entries.
BATCH = 1000
# The distance from the guess grows by this factor until the gain is between two trials.
GROWTH = 4.0
# The flows that are composed in one batch hold at most this many entries.
MOST_NUMBERS = 1e7
# A graph with more edges than this is not searched.
MOST_EDGES = 200_000


def cycles(task: Task) -> Search:
    """Witnesses from one population after another. After each that brings nothing, the search waits twice as long.

    Every other population differs. Of many modes, it is kept to those that matter to the usual LMI. On a graph it may
    repeat whole circuits. While there is no upper end, it looks for growth that the inputs hardly reach.
    """
    system, best, rng, idle = task.system, task.best, np.random.default_rng(task.seed), 0
    if system.mode_count == 1 and system.graph.can_mix:
        return None
    if len(system.graph) > MOST_EDGES:
        return Obstacle.SIZE
    for number in count():
        yield "switching cycles"
        before, is_odd = best.lower_gain, number % 2 == 1
        few = None if is_odd or task.on_graph or best.modes is None or len(best.modes) < 2 else best.modes
        is_blind = not system.inputs.any() or (is_odd and best.upper_gain == math.inf)
        breeder = Breeder(_exposed(system) if is_blind else system, rng, few, circuits=number % 4 in (1, 2))
        if not breeder.routes:  # The graph has no closed walk.
            break
        yield from _population(task, breeder)
        idle = 0 if best.lower_gain > before * (1 + PROGRESS * task.gap) else idle + 1
        if idle == PATIENCE:
            break
        for _ in range(2**idle - 1):
            yield Turn.PASS
    return None


def _exposed(system: System) -> System:
    """The system with an input and an output on every state, weighted so that each steady gain is one.

    Only a motion that is about to grow then has a large gain. A slow state, which would hide it, has none.
    """
    left, rates, right = np.linalg.svd(system.A - system.time.rest * np.eye(system.n))
    return replace(system, B=left * np.sqrt(rates)[:, None], D=right.mT * rates[:, None] @ right, N=None, M=None)


def _population(task: Task, breeder: Breeder) -> Search:
    """Breed a new population until it is stale, and offer its best walk whenever that beats the lower end."""
    system, tolerance = breeder.system, task.tolerance
    system = system.at(2 * system.direct_gain + (float(np.abs(system.inputs).max()) or 1.0))
    size = max(2 * PARENTS, min(GENERATION, MOST_ENTRIES // system.n**2))
    parents, top, seen = breeder.loops()[: 8 * size], list[Walk](), set[Walk]([()])
    floor = gain = offered = max(system.gamma / GAIN_RANGE, ABOVE_DIRECT * system.direct_gain)
    children, stale = [breeder.random() for _ in range(2 * size)], 0
    while stale < STALE and gain < math.inf:
        seen.update(parents)
        if not (walks := parents + [walk for walk in dict.fromkeys(children) if walk not in seen]):
            break
        seen.update(walks)
        guess, before = gain if top else task.best.lower_gain or system.gamma, gain
        parents, floor = yield from strongest(system, breeder, walks, PARENTS, floor, guess, tolerance)
        if better := list(compress(parents, exceed(system, breeder, parents, np.array([gain * (1 + tolerance)]))[0])):
            top, gain = yield from strongest(system, breeder, better, 0, max(gain, floor), 0.0, tolerance)
            if gain == math.inf:
                yield from _growth(task, breeder, sorted(top, key=len))
        stale = 0 if gain > before * (1 + PROGRESS * task.gap) else stale + 1
        is_record = task.best.lower_gain * (1 + 2 * tolerance) < gain < math.inf and breeder.system is task.system
        if is_record and gain > offered and (stale == STALE or _is_urgent(task, gain)):
            walk, offered = min(top, key=len), gain
            phase = _phase(system.at(gain * (1 + 2 * tolerance)), breeder, walk)
            if forced := best_input(task, breeder.cycle(walk), phase, gain):
                yield Attained(math.exp(forced.value), forced_witness(task, forced.cycle))
        if stale == STALE or (gain < before * (1 + task.gap) and task.best.upper_gain == math.inf):
            yield Turn.PASS
        mothers = [breeder.pick(top if top and k % 3 == 0 else parents) for k in range(size)]
        children = [breeder.varied(mother, breeder.pick(parents)) for mother in mothers]
    return None


def _is_urgent(task: Task, gain: float) -> bool:
    """A small rise of the lower end would end the turn. On a graph it waits for the end of its population."""
    best = task.best
    if not task.on_graph or best.upper_gain == math.inf or task.clock.left < LATE * task.clock.limit:
        return True
    return best.upper_gain / gain - 1 <= max(USEFUL * best.gap, task.gap)


def _growth(task: Task, breeder: Breeder, walks: list[Walk]) -> Generator[Attained, bool, None]:
    """Witnesses for walks under which the state grows."""
    system = task.system
    for walk in walks[:PARENTS]:
        cycle = breeder.cycle(walk)
        if not system.time.discrete and (climbed := fastest_growing(system, cycle)):
            cycle = climbed.cycle
        # The cost may need a step for each state to see a growing motion, and a short period hardly shows it.
        for periods in sorted({1, system.n, 8 * system.n, round(1 / min(cycle.period, 1.0))}):
            if periods == 1 or periods * len(cycle) <= MOST_SEGMENTS:
                for witness in growth_witnesses(task, breeder, cycle.repeated(periods)):
                    yield Attained(math.inf, witness)


def _phase(system: System, breeder: Breeder, walk: Walk) -> float:
    """Just above the gain, two multipliers of the Hamiltonian system nearly meet on the unit circle, at this angle."""
    flow, identity = _flows_along([system], breeder, [walk])[0, 0], np.eye(system.n)
    poles = eigvals(
        np.block([[flow.F, 0 * identity], [-flow.W, identity]]),
        np.block([[identity, -flow.G], [0 * identity, flow.F.T]]),
    )
    return abs(float(np.angle(poles[np.nan_to_num(np.abs(np.abs(poles) - 1), nan=np.inf).argmin()])))


def strongest(
    system: System, breeder: Breeder, walks: list[Walk], count: int, least: float, guess: float, tolerance: float
) -> Generator[None, None, tuple[list[Walk], float]]:
    """About `count` walks with the largest gains, and a gain above `least` that they exceed, which may be infinite.

    The search starts at `guess`. With a `count` of 0 it goes on to the relative `tolerance`.
    """
    most, guess = math.inf, max(guess, least * (1 + tolerance))
    reach = math.log(min(guess / least, 2.0))  # It looks this far, in logarithms, beyond the end that it knows.
    while most > least * (1 + tolerance) and (count == 0 or len(walks) > count):
        trials = int(np.clip(BATCH // (len(walks) * system.n**2), 1, MOST_TRIALS))
        spans = np.minimum(reach * GROWTH ** np.arange(trials + 1), math.log(GAIN_RANGE))
        if most == math.inf:
            gammas = max(guess, least * math.exp(reach)) * np.exp(spans[:-1] - reach)
        else:
            gammas = np.geomspace(max(least, most / math.exp(spans[-1])), most, trials + 2)[1:-1]
        above, reach = exceed(system, breeder, walks, gammas), spans[-1]
        yield None
        passed = int(np.cumprod(above.sum(axis=1) >= max(count // 2, 1)).sum())
        most = gammas[passed] if passed < trials else most
        if passed:
            walks, least = list(compress(walks, above[passed - 1])), gammas[passed - 1]
        if least > GAIN_RANGE * system.gamma:
            return walks, math.inf
    return walks, float(least)


def exceed(system: System, breeder: Breeder, walks: list[Walk], gammas: Array) -> Mask:
    """For each of the `gammas`, which walks have a gain above it, or grow."""
    flow = _flows_along([system.at(gamma) for gamma in gammas], breeder, walks)
    escapes = np.ones(flow.exists.size, dtype=bool)
    flow, undecided = flow[flow.exists], np.flatnonzero(flow.exists)
    for _ in range(MOST_DOUBLINGS):
        settled = flow.exists & (np.abs(flow.F).max(axis=(1, 2)) < SETTLED)
        escapes[undecided[settled]] = False
        flow, undecided = flow[flow.exists & ~settled], undecided[flow.exists & ~settled]
        if not len(undecided):
            break
        flow = flow.after(flow)
    return escapes.reshape(len(walks), -1).T


def _flows_along(systems: list[System], breeder: Breeder, walks: list[Walk]) -> Flow:
    """The flow over one period, in a stack with an axis for the walks and one for the systems."""
    given, everything = breeder.given, list(chain.from_iterable(walks))
    numbers = {run: k for k, run in enumerate(dict.fromkeys(everything))}
    # A run of one edge is one flow in its mode. Any other is the product along its route, raised to a power.
    paths = [breeder.routes[route] for route, _ in numbers]
    sizes, counts = np.array([len(path) for path in paths]), np.array([count for _, count in numbers])
    edges = np.fromiter(chain.from_iterable(paths), np.int64)
    times = given.times[edges] * np.where(sizes == 1, counts, 1).repeat(sizes)
    held, places = np.unique(given.modes[edges] + 1j * times, return_inverse=True)
    stacks = (np.stack([getattr(each, name) for each in systems], axis=1) for name in ("A", "Sigma", "D"))
    flow = _lasting(
        [stack[held.real.astype(np.int64)] for stack in stacks], held.imag, systems[0].switching.arbitrary()
    )
    flow = _products(flow, places, sizes)
    if (again := (sizes > 1) & (counts > 1)).any():
        once = flow[again]
        powers = _lasting([once.F, once.G, once.W], counts[again], Switching(Steps()))
        _put(flow, again, replace(powers, exists=powers.exists & once.exists))
    return _products(flow, np.array([numbers[run] for run in everything]), np.array([len(walk) for walk in walks]))


def _lasting(triple: Sequence[Array], times: Array | Indices, switching: Switching) -> Flow:
    """The flows of A, Σ and D over these times, which go with the first of their two leading axes."""
    shape = triple[0].shape
    A, Sigma, D = (part.reshape(-1, *shape[2:]) for part in triple)
    flow = flow_of(System(A, D, Sigma, switching=switching), times.repeat(shape[1]))
    return Flow(flow.F.reshape(shape), flow.G.reshape(shape), flow.W.reshape(shape), flow.exists.reshape(shape[:2]))


def _products(flow: Flow, factors: Indices, lengths: Indices) -> Flow:
    """The flows along lists of `factors` with these `lengths`. Neighbours are joined in pairs, and each pair once."""
    while lengths.max() > 1:
        positions = np.arange(len(factors)) - (np.cumsum(lengths) - lengths).repeat(lengths)
        firsts = np.flatnonzero(positions % 2 == 0)
        is_last = positions[firsts] + 1 == lengths.repeat(lengths)[firsts]
        seconds, base = np.where(is_last, -1, np.append(factors, 0)[firsts + 1]), len(flow.F) + 1
        pairs, factors = np.unique(factors[firsts] * base + seconds + 1, return_inverse=True)
        if len(pairs) * flow.F[0].size > MOST_NUMBERS:
            raise MemoryError
        left, right = np.divmod(pairs, base)
        flow, joined, lengths = flow[left], flow[left[right > 0]].after(flow[right[right > 0] - 1]), (lengths + 1) // 2
        _put(flow, right > 0, joined)
    return flow[factors]


def _put(flow: Flow, where: Mask, new: Flow) -> None:
    flow.F[where], flow.G[where], flow.W[where], flow.exists[where] = new.F, new.G, new.W, new.exists
