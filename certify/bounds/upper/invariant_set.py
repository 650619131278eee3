"""An upper bound on the rate of growth, from an invariant set of quadratics that starts at the worst cycle.

The system is slowed by a trial rate a little above that of the worst known cycle. The cycle's leading eigenvector seeds
a set, which `upper.images` closes under the modes. Its maximum is then a Lyapunov function, and proves the trial rate.
A set that does not close points to a worse cycle. This follows Guglielmi and Protasov (2013).

In continuous time with a dwell time, the set is closed for a sampled system. Between samples h apart, a function whose
second derivative is at least −κ times the maximum exceeds its samples by a fraction of at most κh²/8. The steps that
switch modes are made to contract by that much more. κ is called the *curvature*.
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
from certify.bounds.upper.images import MARGIN_FRACTION, Hull, ImageClosure
from certify.numerics.riccati.flow import flow_of
from certify.problem.switching import Automaton
from certify.problem.system import Array, Indices, System
from certify.problem.time_base import Steps
from certify.runs.certificate import Signal, StorageFunction
from certify.runs.growth_certificates import Samples

# A stage tries the rate that lies this fraction of the bracket's width above its lower end.
EXCESS_FRACTION = 0.35
# It uses this smaller fraction if the last stage closed with few matrices.
BOLD_EXCESS_FRACTION = 0.02
# The number of matrices under which a stage counts as having few.
FEW_MATRICES = 100
# The slack is the trial rate less the cycle's. New matrices are made with this fraction of it left as decay.
DECAY_FRACTION = 0.3
# They also get this fraction of the slack as a cost on every state.
COST_FRACTION = 0.01
# Each node is seeded with this multiple of the identity, beside the cycle's seeds of trace up to 1. Those have low
# rank, and many matrices would be needed to span the space from them alone.
BALL_SIZE = 0.5
# Growth between two samples may use this fraction of the slack of one dwell time.
INTERSAMPLE_FRACTION = 0.6
# A bound on the curvature that does not hold is raised by this factor.
CURVATURE_STEP = 1.15
# The next stage allows for this multiple of the curvatures that were found.
CURVATURE_SAFETY = 1.3
# At this number of matrices a closure pauses, to look for a worse cycle in the signal behind its largest matrix.
FIRST_PAUSE = 200
# It pauses again whenever it has grown by this factor.
PAUSE_FACTOR = 2.0
# The most numbers in the matrices and covers of one closure.
MOST_NUMBERS = 8e6
# While bounding curvatures, the search hands control back after this number of covers.
COVERS_PER_YIELD = 200


@dataclass(eq=False)
class _Attempt:
    """One closure at the trial rate `level`. `curvatures` has κ for each mode: as assumed, and afterwards as found."""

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
        spare = (1 - DECAY_FRACTION) * slack
        raised = slowed(system, -spare)
        raised = replace(raised, D=system.D + COST_FRACTION * slack * np.eye(system.n))
        seeds, pair, graph = _seeds(raised, cycle, COST_FRACTION * slack), [system, raised], system.graph
        dwell, times, is_sampled = system.switching.least_run, graph.times, graph.drifts.any()
        if is_sampled:
            loss = -math.expm1(-min(2 * INTERSAMPLE_FRACTION * spare * dwell, 1.0))
            times = np.where(graph.drifts, np.sqrt(8 * loss / self.curvatures)[graph.modes], dwell)
            pair = [_sampled(system, times, (1 - loss) ** -0.5), _sampled(raised, times, 1.0)]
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
            pause, self.is_full = int(PAUSE_FACTOR * self.count), self.count > most
            risen = task.lower - lower > DECAY_FRACTION * (self.level - lower)
            if closure.escape or self.is_full or risen or task.upper <= self.level:
                return None
        self.count, allowed = len(closure.members), self.curvatures
        if not is_sampled:
            return closure.storage()
        yield from self._bound_curvatures(system, closure, MARGIN_FRACTION * COST_FRACTION * slack * times.min())
        storage = replace(closure.storage(), counts=None)
        return Samples(storage, times[graph.drifts], allowed) if (self.curvatures <= allowed).all() else None

    def _bound_curvatures(self, system: System, closure: ImageClosure, margin: float) -> Generator[None, bool, None]:
        """Give each matrix one more cover, of minus its second derivative over the least constant that serves."""
        self.curvatures = self.curvatures / CURVATURE_STEP**8
        for mode, A in enumerate(system.A):
            hull, members = Hull(system.n), [member for member in closure.members if member.node == mode]
            for member in members:
                hull.add(member)
            for done, member in enumerate(members, 1):
                rise = A.T @ member.Q + member.Q @ A
                while (cover := hull.cover(-(A.T @ rise + rise @ A) / self.curvatures[mode], margin)) is None:
                    self.curvatures[mode] *= CURVATURE_STEP
                    if not math.isfinite(self.curvatures[mode]):
                        raise FloatingPointError
                member.covers[len(closure.system.graph)] = cover
                if done % COVERS_PER_YIELD == 0:
                    yield None


def invariant_set(task: GrowthTask) -> GrowthSearch:
    """Close sets at trial rates that fall toward the worst cycle's."""
    is_sampled = task.system.graph.drifts.any()
    count, failed, obstacle = FEW_MATRICES if is_sampled else 0, 0.0, None
    curvatures = (2 * np.abs(task.system.poles.imag).max(axis=1)) ** 2 + np.abs(task.system.poles).min(axis=1) ** 2
    while failed < math.inf:
        lower, cycle, width = task.lower, task.cycle, task.upper - task.lower
        excess = max(
            (BOLD_EXCESS_FRACTION if count < FEW_MATRICES else EXCESS_FRACTION) * width,
            math.sqrt(failed * width),
            task.least_excess,
        )
        if (
            cycle is None
            or not excess < width
            or failed > EXCESS_FRACTION * width
            or (lower == 0 and (task.least_dwell or not is_sampled))
        ):
            yield Turn.IDLE
        else:
            stage = _Attempt(task, task.provable(lower + excess), curvatures.clip(min=COST_FRACTION**4))
            coordinates, found = task.system.coordinates, (yield from stage.run(cycle))
            if found is not None and (yield Decay(stage.level, found, coordinates)):
                count = stage.count
                yield Turn.PASS if is_sampled else None
            elif stage.level < task.upper and (stage.curvatures <= curvatures).all():
                failed, obstacle = excess, Obstacle.MEMORY if stage.is_full else Obstacle.ROUNDING
            curvatures = (
                CURVATURE_SAFETY * stage.curvatures if found or (stage.curvatures > curvatures).any() else curvatures
            )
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
    matrices = np.concatenate([seeds / largest, BALL_SIZE * np.tile(identity, (len(every), 1, 1))])
    return matrices, np.concatenate([np.roll(nodes[::-1], 1), every])
