"""The upper end of a rate of growth by closures that start from the worst cycle, with less slack at each stage.

With a dwell time the closure is that of a sampled system, and its jumps pay for what happens between the samples.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from certify.bounds.lower.ascent import fastest_growing
from certify.bounds.lower.cycle import Cycle
from certify.bounds.lower.durations import cycles_within
from certify.bounds.lower.products import products_within
from certify.bounds.search.growth import Decay, GrowthFinding, GrowthSearch, GrowthTask, slowed
from certify.bounds.search.task import Obstacle, Turn
from certify.bounds.upper.images import MARGIN, Hull, ImageClosure
from certify.numerics.riccati.flow import flow_of
from certify.problem.switching import Automaton
from certify.problem.system import Array, Indices, System
from certify.problem.time_base import Steps
from certify.runs.certificate import Samples, Signal, StorageFunction

# A stage tries for this part of the present excess, or for the second after a stage with under so many matrices.
STEP = 0.35
LEAP = 0.02
FEW = 100
# New matrices decay at this part of the slack, and get this part of it as a cost on every state.
SHARE = 0.3
COST = 0.01
# Each node is seeded with this multiple of the identity, where the cycle's seeds have a trace of up to one. So
# round a seed saves most of the matrices that flat ones would need to span their space.
ROUND = 0.5
# What happens between two samples may use this part of the slack of one dwell time.
BETWEEN = 0.6
# A bound on the curvature that does not hold is raised by this factor. The next stage expects the second times it.
RISE = 1.15
CAUTION = 1.3
# A closure that has this many matrices, or has grown by this factor, looks for a better cycle behind its largest.
FIRST_PAUSE = 200
GROWTH = 2.0
# The matrices of one closure hold at most this many numbers, with their covers.
MOST_NUMBERS = 8e6


@dataclass(eq=False)
class _Effort:
    """One closure. `curvatures` are those that it allows for in each mode, and afterwards those that it found."""

    task: GrowthTask
    level: float
    curvatures: Array
    count: int = 0
    is_full: bool = False

    def run(
        self, cycle: Signal
    ) -> Generator[GrowthFinding | str | Turn | None, bool, StorageFunction | Samples | None]:
        task, lower, system = self.task, self.task.lower, self.task.trial(self.level)
        slack = task.exponent(self.level) - task.exponent(lower)
        if task.least_dwell:
            found = fastest_growing(system, Cycle(cycle.modes, cycle.lengths))
            if found is None or found.value >= 0:
                return None
            cycle = Signal.lasting(found.cycle.modes, found.cycle.durations, system.time)
            slack = -max(found.value, system.exponents.real.max())
        spare = (1 - SHARE) * slack
        generous = slowed(system, -spare)
        generous = replace(generous, D=system.D + COST * slack * np.eye(system.n))
        seeds, pair, graph = _seeds(generous, cycle, COST * slack), [system, generous], system.graph
        dwell, times, is_sampled = system.switching.least_run, graph.times, graph.drifts.any()
        if is_sampled:
            loss = -math.expm1(-min(2 * BETWEEN * spare * dwell, 1.0))
            times = np.where(graph.drifts, np.sqrt(8 * loss / self.curvatures)[graph.modes], dwell)
            pair = [_sampled(system, times, (1 - loss) ** -0.5), _sampled(generous, times, 1.0)]
        closure, pause = ImageClosure(pair[0], pair[1], *seeds), FIRST_PAUSE
        most = int(MOST_NUMBERS / (system.n * (system.n + 4 * np.bincount(graph.ends).max())))
        while not (yield from closure.run(min(pause, most))):
            walk, self.count = closure.walk(), len(closure.members)
            if not graph.single_steps:
                runs = Signal.lasting(graph.modes[walk.modes], times[walk.modes], system.time)
                yield from cycles_within(task, runs, dwell)
            else:
                yield from products_within(task, walk)
            yield f"closing a set of {self.count:,} quadratics"
            pause, self.is_full = int(GROWTH * self.count), self.count > most
            risen = task.lower - lower > SHARE * (self.level - lower)
            if closure.escape or self.is_full or risen or task.upper <= self.level:
                return None
        self.count, allowed = len(closure.members), self.curvatures
        if not is_sampled:
            return closure.storage()
        yield from self._bound_curvatures(system, closure, MARGIN * COST * slack * times.min())
        storage = replace(closure.storage(), counts=None)
        return Samples(storage, times[graph.drifts], allowed) if (self.curvatures <= allowed).all() else None

    def _bound_curvatures(self, system: System, closure: ImageClosure, margin: float) -> Generator[None, bool, None]:
        """Give each matrix one more cover, of minus its second derivative over the least constant that serves."""
        self.curvatures = self.curvatures / RISE**8
        for mode, A in enumerate(system.A):
            hull, members = Hull(system.n), [member for member in closure.members if member.node == mode]
            for member in members:
                hull.add(member)
            for done, member in enumerate(members, 1):
                rise = A.T @ member.Q + member.Q @ A
                while (cover := hull.cover(-(A.T @ rise + rise @ A) / self.curvatures[mode], margin)) is None:
                    self.curvatures[mode] *= RISE
                    if not math.isfinite(self.curvatures[mode]):
                        raise FloatingPointError
                member.covers[len(closure.system.graph)] = cover
                if done % FIRST_PAUSE == 0:
                    yield None


def invariant_set(task: GrowthTask) -> GrowthSearch:
    """Close sets of matrices at falling levels. A closure that does not end is a hint at a better cycle."""
    is_sampled = task.system.graph.drifts.any()
    count, failed, obstacle = FEW if is_sampled else 0, 0.0, None
    curvatures = (2 * np.abs(task.system.poles.imag).max(axis=1)) ** 2 + np.abs(task.system.poles).min(axis=1) ** 2
    while failed < math.inf:
        lower, cycle, width = task.lower, task.cycle, task.upper - task.lower
        excess = max(
            (LEAP if count < FEW else STEP) * width,
            math.sqrt(failed * width),
            task.least_excess,
        )
        if (
            cycle is None
            or not excess < width
            or failed > STEP * width
            or (lower == 0 and (task.least_dwell or not is_sampled))
        ):
            yield Turn.IDLE
        else:
            stage = _Effort(task, task.provable(lower + excess), curvatures.clip(min=COST**4))
            coordinates, found = task.system.coordinates, (yield from stage.run(cycle))
            if found is not None and (yield Decay(stage.level, found, coordinates)):
                count = stage.count
                yield Turn.PASS if is_sampled else None
            elif stage.level < task.upper and (stage.curvatures <= curvatures).all():
                failed, obstacle = excess, Obstacle.MEMORY if stage.is_full else Obstacle.ROUNDING
            curvatures = CAUTION * stage.curvatures if found or (stage.curvatures > curvatures).any() else curvatures
        failed *= task.lower == lower
    return obstacle


def _sampled(system: System, times: Array, jump_factor: float) -> System:
    """A system in discrete time whose edges hold their modes for these times."""
    graph = system.graph
    flows = flow_of(system.only(graph.modes), times)
    A = flows.F * np.where(graph.drifts, 1.0, jump_factor)[:, None, None]
    rows = np.column_stack([graph.starts, graph.ends, np.arange(len(graph))])
    return System(A, flows.W, flows.G, switching=Automaton(Steps(), rows=rows))


def _seeds(system: System, cycle: Signal, floor: float) -> tuple[Array, Indices]:
    """The square of the cycle's leading left eigenvector, carried back round it, and a ball at each node."""
    flows = flow_of(system.only(system.graph.label_modes[cycle.modes]), cycle.lengths)
    nodes = np.roll(system.graph.label_ends[cycle.modes], 1)
    F = identity = np.eye(system.n)
    for step in flows.F:
        F = step @ F
        F /= np.abs(F).max() or 1.0
    multipliers, vectors = np.linalg.eig(F.T)
    left = vectors[:, np.abs(multipliers).argmax()]
    seeds = [np.outer(left, left.conj()).real + floor * identity]
    for k in range(len(nodes) - 1, 0, -1):
        seeds.append(flows[k].apply(seeds[-1]))
    every, largest = np.arange(system.graph.node_count), np.trace(seeds, axis1=1, axis2=2).max()
    matrices = np.concatenate([seeds / largest, ROUND * np.tile(identity, (len(every), 1, 1))])
    return matrices, np.concatenate([np.roll(nodes[::-1], 1), every])
