"""The worst cycle: an evolutionary search among the closed walks of the graph, for the largest gain or for growth."""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import compress, count

import numpy as np

from certify.bounds.lower.ascent import fastest_growing
from certify.bounds.lower.inputs import best_input
from certify.bounds.lower.walk_gains import exceed, least_gain, strongest
from certify.bounds.lower.walks import MOST_STEPS, Breeder, Walk
from certify.bounds.lower.witnesses import forced_witness, growth_witnesses
from certify.bounds.search.task import Attained, Search, Task, Turn
from certify.problem.system import System

# A generation has this many walks, or fewer so that walks × n² is at most the second number, and this many parents.
GENERATION = 240
MOST_ENTRIES = 20_000
PARENTS = 16
# A population is given up after this many generations that gain less than this fraction of the gap asked.
# The search ends after so many populations in a row have brought nothing.
STALE = 3
PROGRESS = 0.01
PATIENCE = 6


def cycles(task: Task) -> Search:
    """Witnesses from one population after another. After each that brings nothing, the search waits twice as long.

    Of many modes, every other population has only those that matter to the usual LMI. While there is no upper end,
    the rest look for growth that the inputs hardly reach.
    """
    system, best, rng, idle = task.system, task.best, np.random.default_rng(task.seed), 0
    if system.mode_count == 1 and system.graph.can_mix:
        return None
    for number in count():
        yield "switching cycles"
        before, is_odd = best.lower_gain, number % 2 == 1
        few = None if is_odd or task.on_graph or best.modes is None or len(best.modes) < 2 else best.modes
        is_blind = not system.inputs.any() or (is_odd and best.upper_gain == math.inf)
        yield from _population(task, Breeder(_exposed(system) if is_blind else system, rng, few))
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
    system, graph, tolerance = breeder.system, breeder.graph, task.tolerance
    system = system.at(2 * system.direct_gain + (float(np.abs(system.inputs).max()) or 1.0))
    size = max(2 * PARENTS, min(GENERATION, MOST_ENTRIES // system.n**2))
    parents, top, seen = breeder.loops(), list[Walk](), set[Walk]([()])
    floor = gain = least_gain(system)
    children, stale = [breeder.random() for _ in range(2 * size)], 0
    while stale < STALE and gain < math.inf:
        seen.update(parents)
        walks = parents + [walk for walk in dict.fromkeys(children) if walk not in seen]
        seen.update(walks)
        guess, before = gain if top else task.best.lower_gain or system.gamma, gain
        parents, floor = yield from strongest(system, graph, walks, PARENTS, floor, guess, tolerance)
        if better := list(compress(parents, exceed(system, graph, parents, np.array([gain * (1 + tolerance)]))[0])):
            top, gain = yield from strongest(system, graph, better, 0, max(gain, floor), 0.0, tolerance)
            if gain == math.inf:
                yield from _growth(task, breeder, sorted(top, key=len))
            is_record = gain > task.best.lower_gain * (1 + 2 * tolerance) and breeder.system is task.system
            if is_record and (forced := best_input(task, breeder, min(top, key=len), gain)):
                yield Attained(math.exp(forced.value), forced_witness(task, forced.cycle))
        stale = 0 if gain > before * (1 + PROGRESS * task.gap) else stale + 1
        if stale == STALE or (gain < before * (1 + task.gap) and task.best.upper_gain == math.inf):
            yield Turn.PASS
        mothers = [breeder.pick(top if top and k % 3 == 0 else parents) for k in range(size)]
        children = [breeder.varied(mother, breeder.pick(parents)) for mother in mothers]
    return None


def _growth(task: Task, breeder: Breeder, walks: list[Walk]) -> Generator[Attained, bool, None]:
    """Witnesses for walks under which the state grows."""
    system = task.system
    for walk in walks[:PARENTS]:
        cycle = breeder.cycle(walk)
        if not system.time.discrete and (climbed := fastest_growing(system, cycle)):
            cycle = climbed.cycle
        # The cost may need a step for each state to see a growing motion, and a short period hardly shows it.
        for periods in sorted({1, system.n, 8 * system.n, round(1 / min(cycle.period, 1.0))}):
            if periods * len(cycle) <= MOST_STEPS:
                for witness in growth_witnesses(task, breeder, cycle.repeated(periods)):
                    yield Attained(math.inf, witness)
