"""Witnesses in discrete time and with a dwell time: an evolutionary search among the closed walks of the graph."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
from scipy.linalg import eigvals

from certify.lower.ascent import coarse
from certify.lower.cycle import Cycle, Scored, best_first
from certify.lower.forced import forced_gain
from certify.lower.mutations import Breeder, Walk
from certify.lower.walk_gains import exceed, flow_along, least_gain, strongest
from certify.lower.witnesses import forced_witness, growth_witnesses
from certify.problem.system import System
from certify.riccati.graph import FlowGraph
from certify.search.task import Attained, Search, Task, Turn
from certify.settings import WALKS


def walks(task: Task) -> Search:
    """Witnesses from the closed walks with the largest gain, or under which the state grows."""
    system, best, idle = task.system, task.best, 0
    graph = FlowGraph.of(
        replace(system, dwell=system.dwell * WALKS.dwell_margin), WALKS.resolution * min(system.dwell, 1.0)
    )
    breeder = Breeder(system, graph, np.random.default_rng(task.seed))
    priced = system.at(2 * system.direct_gain + (float(np.abs(system.inputs).max()) or 1.0))
    while idle < WALKS.patience:
        yield "closed walks"
        before = best.lower_gain
        yield from _population(task, priced, breeder)
        idle = 0 if best.lower_gain > before * (1 + WALKS.progress * task.gap) else idle + 1
    return None


def _population(task: Task, system: System, breeder: Breeder) -> Search:
    """Breed a new population until it is stale, and offer its best walk whenever that beats the lower end."""
    graph, size = breeder.graph, max(2 * WALKS.parents, min(WALKS.generation, WALKS.most_entries // system.n**2))
    tolerance = float(np.clip(WALKS.accuracy * task.gap, *WALKS.accuracies))
    parents, top, seen = breeder.loops(), list[Walk](), set[Walk]([()])
    floor = gain = least_gain(system)
    children, stale = [breeder.random() for _ in range(2 * size)], 0
    while stale < WALKS.stale and gain < math.inf:
        seen.update(parents)
        walks = parents + [walk for walk in dict.fromkeys(children) if walk not in seen]
        seen.update(walks)
        guess, before = gain if top else task.best.lower_gain or system.gamma, gain
        parents, floor = yield from strongest(system, graph, walks, WALKS.parents, floor, guess, tolerance)
        if better := list(compress(parents, exceed(system, graph, parents, np.array([gain * (1 + tolerance)]))[0])):
            top, gain = yield from strongest(system, graph, better, 0, max(gain, floor), 0.0, tolerance)
            if gain > task.best.lower_gain * (1 + 2 * tolerance):
                yield from _findings(task, breeder, top, gain, tolerance)
        stale = 0 if gain > before * (1 + WALKS.progress * task.gap) else stale + 1
        if stale == WALKS.stale or (gain < before * (1 + task.gap) and task.best.upper_gain == math.inf):
            yield Turn.PASS
        mothers = [breeder.pick(top if top and k % 3 == 0 else parents) for k in range(size)]
        children = [breeder.varied(mother, breeder.pick(parents)) for mother in mothers]
    return None


def _findings(
    task: Task, breeder: Breeder, top: list[Walk], gain: float, tolerance: float
) -> Generator[Attained, bool, None]:
    """Witnesses for walks that were found to exceed `gain`, the shortest first."""
    system, graph, top = task.system, breeder.graph, sorted(top, key=len)
    for walk in top[: WALKS.parents if gain == math.inf else 0]:
        cycle = _cycle(system, graph, walk)
        # The cost may need a step for each state to see a growing motion, and a short period hardly shows it.
        for periods in sorted({1, system.n, 8 * system.n, round(1 / min(cycle.period, 1.0))}):
            if periods * len(cycle) <= WALKS.most_steps:
                repeated = cycle.take(np.tile(np.arange(len(cycle)), periods))
                for witness in growth_witnesses(task, repeated, partial(_toured, breeder)):
                    yield Attained(math.inf, witness)
    if forced := _forced(system, graph, top[0], gain, tolerance):
        yield Attained(math.exp(forced.value), forced_witness(task, forced.cycle))


def _cycle(system: System, graph: FlowGraph, walk: Walk) -> Cycle:
    edges, counts = np.array(walk).T
    if system.dt:
        return Cycle(graph.modes[edges].repeat(counts), np.ones(counts.sum()), edges=edges.repeat(counts))
    return Cycle(graph.modes[edges], graph.times[edges] * counts).merged()


def _toured(breeder: Breeder, system: System, cycle: Cycle, share: float, rounds: int) -> Cycle:
    """Random closed walks and then `cycle`. A walk cannot be made short, so a large `share` stands for none."""
    graph = breeder.graph
    if share > 1 / 8:
        return cycle
    node = cycle.modes[-1] if cycle.edges is None else graph.ends[cycle.edges[-1]]
    runs = [run for _ in range(rounds) for run in breeder.detour(node, node, share * cycle.period)]
    tour = _cycle(system, graph, tuple(runs))
    edges = None if tour.edges is None or cycle.edges is None else np.append(tour.edges, cycle.edges)
    return Cycle(np.append(tour.modes, cycle.modes), np.append(tour.durations, cycle.durations), edges=edges)


def _forced(system: System, graph: FlowGraph, walk: Walk, gain: float, tolerance: float) -> Scored | None:
    """The walk with the phase and the inputs that attain about `gain`."""
    # Just above the gain, two multipliers of the Hamiltonian system nearly meet on the unit circle, at the best phase.
    flow = flow_along([system.at(gain * (1 + 2 * tolerance))], graph, [walk])[0]
    identity = np.eye(system.n)
    poles = eigvals(
        np.block([[flow.F, 0 * identity], [-flow.W, identity]]),
        np.block([[identity, -flow.G], [0 * identity, flow.F.T]]),
    )
    phase = abs(float(np.angle(poles[np.nan_to_num(np.abs(np.abs(poles) - 1), nan=np.inf).argmin()])))
    cycle = _cycle(system, graph, walk) if system.dt else _meshed(system, _cycle(system, graph, walk))
    found = best_first([forced_gain(system, replace(cycle, phase=each)) for each in (0.0, math.pi, phase)])
    for _ in range(WALKS.most_rounds):
        if not found or found[0].value > math.log(gain) - tolerance:
            break
        halved = coarse(found[0], tolerance) & (not system.dt and len(found[0].cycle) < WALKS.most_segments)
        found = best_first([found[0], forced_gain(system, found[0].cycle.split(1 + halved))])
    return found[0] if found else None


def _meshed(system: System, cycle: Cycle) -> Cycle:
    """Segments of about a radian. A worst case that beats the frozen modes fades away from the switches.

    So a long arc gets them only near its ends.
    """
    radian = 1 / max(np.abs(system.poles.imag).max(), np.abs(system.poles).min(), 1 / cycle.period)
    most, meshes = max(WALKS.first_segments // len(cycle) // 2, 1), []
    for duration in cycle.durations:
        count = min(math.ceil(duration / radian / 2), most)
        end = np.full(count, min(duration / count / 2, radian))
        meshes.append(np.concatenate([end, [duration - 2 * end.sum()] * bool(duration > 2 * count * radian), end]))
    return Cycle(cycle.modes.repeat(list(map(len, meshes))), np.concatenate(meshes))
