"""Sampled systems: the usual LMI on a graph whose nodes are split where the worst case has a choice.

A quadratic that may depend on the next d modes gives a bound that tends to the gain as d grows (Lee and Dullerud,
Optimal disturbance attenuation for discrete-time switched and Markovian jump linear systems, 2006), but the number of
such words grows exponentially. Here the dual solution chooses which words to tell apart. Where the worst case leaves a
node along several edges, the less busy ones move to a copy of that node, and every edge into the node also enters the
copy. The maximum of the quadratics at a node and its copies is a storage function on the user's graph.

Each round is one sparse LMI. If the worst case has no choice left, it is a real cycle, and the bound is exact.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.quadratic import gains, rough_gains, shape_of, solution_seconds, thinned, values
from certify.bounds.upper.relaxations import is_sampled_fast
from certify.numerics.lmi.usual_lmi import NodeMatrices
from certify.numerics.riccati.scaling import is_well_definite
from certify.problem.arguments import counted
from certify.problem.switching import Automaton
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import Proofs, StorageFunction, storage_on

# A round adds at most this fraction of the nodes, or two.
COPY_GROWTH = 0.5
# An edge moves only if its traffic is at least this fraction of the most that any such edge has.
LEAST_TRAFFIC = 0.01
# A round is solved to this fraction of the gap that is left.
ACCURACY = 0.02
# It is solved to no worse a relative accuracy than this, or the traffic would say little.
ROUGHEST = 3e-3
# A round is worth a check if it leaves at most this fraction of the gap.
USEFUL = 0.8
# After this many rounds in a row that were not, the last is checked anyway and the turn is passed.
ROUNDS = 4
# The search ends after this number of stalled turns in a row.
PATIENCE = 3
# A turn has stalled if it leaves more than this fraction of the gap.
STALLED = 0.97
# While the LMI has no solution there is no traffic, and all nodes are split, until there are this many.
MOST_BLIND = 24
# One round may take this fraction of the time that is left.
TIME_SHARE = 0.3
# A step that turns no motion by this many radians is too short for words of a few steps to matter.
LEAST_ANGLE = 0.02


@dataclass(frozen=True, eq=False)
class _Split:
    """Copy i stands for ``nodes[i]``. For each copy, each edge that enters it starts at one of the `targets`."""

    system: System
    nodes: Indices
    targets: Indices

    @classmethod
    def whole(cls, system: System) -> "_Split":
        nodes = np.arange(system.graph.node_count)
        return cls(system, nodes, system.graph.starts[system.graph.entering(nodes)[1]])

    def lifted(self) -> System:
        """The system on the graph of the copies."""
        copies, edges = self.system.graph.entering(self.nodes)
        rows = np.column_stack([self.targets, copies, self.system.graph.modes[edges]])
        return replace(self.system, switching=Automaton(self.system.time, rows=rows))

    def refined(self, traffic: Array) -> "_Split":
        count, targets = len(self.nodes), self.targets.copy()
        movers = busiest_rivals(targets, traffic, count)
        movers = movers[traffic[movers] >= LEAST_TRAFFIC * traffic[movers].max(initial=0.0)]
        originals = np.append(np.arange(count), targets[movers])
        targets[movers] = count + np.arange(len(movers))
        return _Split(self.system, self.nodes[originals], targets[self.lifted().graph.entering(originals)[1]])

    def storage(self, found: NodeMatrices, gain: float | None) -> StorageFunction:
        proofs = Proofs.from_rows(self.targets[:, None], np.ones((len(self.targets), 1)))
        return replace(storage_on(self.system, found.Q, self.nodes, proofs), gain=gain)


def busiest_rivals(members: Indices, traffic: Array, count: int) -> Indices:
    """The users of `count` matrices that should get a copy: the busiest ones, but for the first user of each matrix."""
    busiest = np.argsort(-traffic, kind="stable")
    return np.delete(busiest, np.unique(members[busiest], return_index=True)[1])[: max(2, int(COPY_GROWTH * count))]


def split_nodes(task: Task) -> Search:
    """Storage functions with ever smaller gains. At a given γ the gain is first brought under γ, and then V lowered."""
    best, graph = task.best, task.system.graph
    if not graph.single_steps or task.system.lifted or np.abs(task.system.exponents).max() < LEAST_ANGLE:
        return None
    if best.frozen_gain is None and graph.lasting_modes and task.gamma is None:
        return None
    while task.gamma is not None and best.lower is None:
        yield Turn.IDLE
    split, known, rounds, idle = _Split.whole(task.system), None, 0, 0
    # Under arbitrary switching, a closed curve follows a finely sampled resonance with far less work.
    curve_suits = task.system.switching.is_arbitrary and is_sampled_fast(task.system)
    is_finite = False  # whether V has a bound on this graph
    while idle < PATIENCE and not (task.gamma and task.points is None and best.gap < math.inf):
        if curve_suits:
            yield Turn.PASS
        system = split.lifted()
        if solution_seconds(system) > TIME_SHARE * task.clock.left:
            return Obstacle.TIME if len(split.nodes) > graph.node_count else Obstacle.SIZE
        yield f"the LMI on {counted(len(split.nodes), 'node')}"
        tolerance = min(ACCURACY * best.gap, ROUGHEST)
        path = [] if is_finite else _gains(task, system, known, tolerance)
        known = path[-1] if path else known
        if task.gamma and (is_finite or (path and path[-1].level < task.gamma)):
            split = replace(split, system=task.system)  # The searches for strategies may have restated it.
            path, is_finite = values(task, split.lifted(), tolerance), True
        if not path and (known or len(split.nodes) >= MOST_BLIND):
            return None
        before, rounds = best.gap, rounds + 1
        gap = _gap(task, path[-1]) if path and (is_finite or not task.gamma) else math.inf
        if gap < before and (gap <= max(USEFUL * before, task.gap) or rounds >= ROUNDS):
            for each in thinned(path):
                if (yield split.storage(each, None if task.gamma else each.level)):
                    break
        if best.gap <= USEFUL * before < math.inf:
            rounds = idle = 0
        elif rounds >= ROUNDS:
            rounds, idle = 0, 0 if best.gap <= STALLED * before and known else idle + 1
            yield Turn.PASS
        refined = split.refined(path[-1].traffic if path else np.ones(len(split.targets)))
        if len(refined.nodes) == len(split.nodes):
            break
        split = refined
    return None


def _gains(task: Task, system: System, known: NodeMatrices | None, tolerance: float) -> list[NodeMatrices]:
    """The last round's solution gives the coordinates."""
    if known is None or not is_well_definite(shape := shape_of(system, known.Q)):
        return rough_gains(task, system, task.clock.deadline)
    return gains(task, system, max(known.level, 2 * system.direct_gain), shape, tolerance, task.clock.deadline)


def _gap(task: Task, found: NodeMatrices) -> float:
    """About the gap that a solution would leave. Without named states its level does not tell, and it is tried."""
    if task.gamma:
        return 0.0 if task.points is None else found.level - 1
    return found.level / task.best.lower_gain - 1 if task.best.lower_gain else 0.0
