"""Storage functions in discrete time and with a dwell time: the usual LMI on the graph, and then refinements."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from certify.problem.system import Array, System
from certify.riccati.graph import FlowGraph
from certify.search.probes import leaders, probes_at
from certify.search.task import Obstacle, Search, Task, Turn
from certify.settings import TEMPLATE
from certify.upper.graphs.copies import with_copies
from certify.upper.graphs.curves import with_curves
from certify.upper.graphs.path import CentralPath, PathPoint
from certify.upper.graphs.template import Filling, Template, shortfalls, storage_of
from certify.upper.quadratic import halfway

Refinement = Callable[[PathPoint, int], tuple[Template, Filling]]


def node_copies(task: Task) -> Search:
    """The usual LMI, and then ever more free members."""
    return (yield from _refined(task, with_copies))


def node_curves(task: Task) -> Search:
    """Ever finer closed curves, for a system that resonates."""
    return (yield from _refined(task, with_curves)) if task.resonates and task.system.n > 1 else None


def _refined(task: Task, refine: Refinement) -> Search:
    while task.gamma is not None and task.best.strategies is None:
        yield Turn.IDLE
    system, probes = _goal(task)
    graph = FlowGraph.of(system, TEMPLATE.instant)
    template, done, offered = Template.free(graph, np.arange(graph.node_count)), 0, math.inf
    if not _fits(template, system.n):
        return Obstacle.MEMORY
    yield "the usual LMI"
    path = CentralPath(system, probes, template, _usual(system, template, probes), 1.0)
    while True:
        yield from path.centre(path.level)
        points = [path.point]
        while path.level > 2 * (wanted := _level(task, path)):
            yield from path.centre(max(path.level / TEMPLATE.level_fall, wanted))
            points.append(path.point)
        point, leads = path.point, False
        while done == 0 and refine is with_copies and point.filling.is_feasible and path.level > _least_level(task):
            yield from path.centre(path.level / TEMPLATE.level_fall)
            points.append(path.point)
        # A small improvement would end the turn, though the next few copies cost little.
        is_cheap, gap = refine is with_copies and point.filling.unknowns.size <= TEMPLATE.few_entries, _gap(task, path)
        if is_cheap and done and gap > max(TEMPLATE.useful * offered, task.gap):
            points = []
        offered = gap if points else offered
        for each in points[:: -TEMPLATE.retreat]:  # Earlier points have wider margins against rounding.
            if each.filling.is_feasible and not leads:
                storage = storage_of(system, each.template, each.filling)
                leads = yield storage if task.gamma is None else replace(storage, gain=None)
        # A resonance suits curves better, unless a few copies do.
        if task.resonates and not is_cheap if refine is with_copies else done and not leads:
            yield Turn.PASS
        template, filling = refine(point, done)
        if len(template) == len(path.template):
            return None
        if not _fits(template, system.n):
            return Obstacle.MEMORY
        yield f"a maximum of {len(template.nodes):,} quadratics"
        needed = shortfalls(system, template, filling)
        filling = replace(filling, debts=np.where(needed < filling.debts, filling.debts, 2 * needed))
        path = CentralPath(system, probes, template, filling, wanted)
        if done == 0 or refine is with_copies:  # Free weights would merge members that are still alike.
            yield from path.centre(wanted, free=False)
        done += 1


def _goal(task: Task) -> tuple[System, Array | None]:
    """The system to work on, and at a given γ the probes, scaled so that the lower bound is 1 at each."""
    system, strategies = task.system, task.best.strategies
    if task.gamma is None or strategies is None:
        unit = task.best.lower_gain + system.direct_gain or float(np.abs(system.inputs).max()) or 1.0
        return task.balanced_by(system.coordinates.to_user(halfway(system.at(unit)))).at(unit), None
    lower = strategies.opened().matrices(strategies.moves.flows(system))
    probes, lower = (
        (task.probes(TEMPLATE.probes), lower + task.offset) if task.points is None else (probes_at(task.states), lower)
    )
    return system, probes / leaders(lower, probes)[1].clip(min=task.guard)[:, None, None]


def _gap(task: Task, path: CentralPath) -> float:
    """The logarithm of the upper bound over the lower, for the squared gain or for V."""
    gap = path.point.value if path.point.filling.is_feasible else math.inf
    if task.gamma is None:
        gap -= 2 * math.log(task.best.lower_gain / path.system.gamma) if task.best.lower_gain else -math.inf
    return gap


def _level(task: Task, path: CentralPath) -> float:
    return float(np.clip(TEMPLATE.level_share * _gap(task, path), _least_level(task), TEMPLATE.highest_level))


def _least_level(task: Task) -> float:
    return min(TEMPLATE.usual_share * task.gap, TEMPLATE.usual_level)


def _fits(template: Template, n: int) -> bool:
    entries, size = n * (n + 1) // 2, template.basis.shape[1]
    numbers = len(template) * (4 * size**2 + entries * (8 * entries + 2 * template.targets.shape[1]))
    return size * entries <= TEMPLATE.most_unknowns and numbers <= TEMPLATE.most_numbers


def _usual(system: System, template: Template, probes: Array | None) -> Filling:
    """A start for the usual LMI, with debts that leave each cover room in proportion to its edge's motion."""
    for size in TEMPLATE.first_sizes:
        unknowns = np.tile(size * np.eye(system.n), (len(template.nodes), 1, 1))
        filling = Filling(unknowns, np.ones((len(template), 1)), size if probes is None else 1.0, np.zeros(0))
        try:
            needed = shortfalls(system, template, filling)
        except np.linalg.LinAlgError:
            continue
        times = template.graph.times[template.edges].clip(max=1.0)
        return replace(filling, debts=np.maximum(2 * needed, 0) + TEMPLATE.first_sizes[0] * times)
    raise np.linalg.LinAlgError("some edge has a gain above γ")
