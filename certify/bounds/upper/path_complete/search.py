"""The usual LMI on the graph, and then ever more members: a cover that shares the one it leans on gets its own copy.

The old solution still holds, with each copy equal to its original, so the bound can only fall.
"""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.search.probes import leaders, probes_at
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.path_complete.path import CentralPath, PathPoint
from certify.bounds.upper.path_complete.template import Filling, Template, shortfalls, storage_of
from certify.bounds.upper.quadratic import halfway
from certify.numerics.riccati.graph import FlowGraph
from certify.problem.system import Array, System
from certify.settings import TEMPLATE


def path_complete(task: Task) -> Search:
    """Storage functions with ever smaller gains, or at a given γ ever nearer to the lower bound."""
    if not task.on_graph and (task.best.frozen_gain is None or task.system.mode_count == 1):
        return None
    while task.gamma is not None and task.best.strategies is None:
        yield Turn.IDLE
    system, probes = _goal(task)
    graph = FlowGraph.of(system, TEMPLATE.instant)
    template, offered = Template(graph, np.arange(graph.node_count)), math.inf
    if not _fits(template, system.n):
        return Obstacle.MEMORY if task.on_graph else None
    yield "the usual LMI"
    if (filling := _usual(system, template, probes)) is None:
        return None
    path, slope = CentralPath(system, probes, template, filling, 1.0), 0.0
    while True:
        yield from path.centre(path.level)
        points, is_usual = [path.point], len(template.nodes) == graph.node_count
        while path.level > 2 * (wanted := _level(task, path, slope)):
            level = path.level
            yield from path.centre(max(level / TEMPLATE.level_fall, wanted))
            points.append(path.point)
            if is_usual and points[-2].filling.is_feasible:
                slope = (points[-2].value - path.point.value) / (level - path.level)
        point = path.point
        is_cheap, last = point.filling.members.size <= TEMPLATE.few_entries, path.level
        if is_usual and task.on_graph:
            last = _least_level(task)
        elif not (is_usual or is_cheap) and _may_lead(task, path, slope):
            last = max(_least_level(task), path.level / TEMPLATE.last_fall)
        while point.filling.is_feasible and path.level > last:
            yield from path.centre(path.level / TEMPLATE.level_fall)
            points.append(path.point)
        # A small improvement would end the turn, though the next few copies cost little.
        gap = _gap(task, path)
        if not is_cheap or is_usual or gap <= max(TEMPLATE.useful * offered, task.gap):
            offered = gap
            for each in points[:: -TEMPLATE.retreat]:  # Earlier points have wider margins against rounding.
                storage = storage_of(system, template, each.filling) if each.filling.is_feasible else None
                if storage and (yield storage if task.gamma is None else replace(storage, gain=None)):
                    break
        if (task.resonates and not is_cheap) or (not task.on_graph and len(template) > TEMPLATE.few_covers):
            yield Turn.PASS  # A closed curve may suit better.
        template, filling = _with_copies(template, point)
        if len(template) == len(path.template):
            return None
        if not _fits(template, system.n):
            return Obstacle.MEMORY if task.on_graph else None
        yield f"a maximum of {len(template.nodes):,} quadratics"
        needed = shortfalls(system, template, filling)
        filling = replace(filling, debts=np.where(needed < filling.debts, filling.debts, 2 * needed))
        path = CentralPath(system, probes, template, filling, wanted)
        yield from path.centre(wanted, free=False)  # Free weights would merge members that are still alike.


def _with_copies(template: Template, point: PathPoint) -> tuple[Template, Filling]:
    """Copies for the covers along which the worst case sends most energy."""
    filling, count, covers = point.filling, len(template.nodes), np.arange(len(template))
    weights = template.by_member(filling.weights).toarray()
    # Weight on a cover's own source can move to a copy too, about as fast as the edge moves the state.
    motion = np.linalg.norm(point.flows.F, 2, axis=(1, 2)).clip(np.finfo(float).tiny, 1.0)[template.edges]
    staying = weights[covers, template.sources] * (1 - motion)
    weights[covers, template.sources] *= motion
    traffic = weights * np.einsum("kab,kab->k", point.duals.moments, point.state.sources)[:, None]
    traffic[traffic.argmax(axis=0), np.arange(count)] = 0
    more = min(max(2, int(TEMPLATE.copy_growth * count)), int(np.count_nonzero(traffic)))
    movers, originals = np.unravel_index(np.argsort(-traffic, axis=None)[:more], traffic.shape)

    weights = np.c_[weights, np.zeros((len(covers), more))]
    weights[movers, count + np.arange(more)], weights[movers, originals] = weights[movers, originals], 0
    members, edges = np.append(np.arange(count), originals), len(template.graph)
    grown = Template(template.graph, template.nodes[members])
    before = np.searchsorted(template.sources * edges + template.edges, members[grown.sources] * edges + grown.edges)
    weights = weights[before]
    weights[np.arange(len(grown)), grown.sources] += staying[before]
    repeats = grown.by_member(np.ones(grown.targets.shape)).toarray()
    weights = np.take_along_axis(weights / np.maximum(repeats, 1), grown.targets, axis=1)
    weights += TEMPLATE.copy_spread * motion[before, None] / weights.shape[1]
    weights /= weights.sum(axis=1, keepdims=True)
    return grown, Filling(filling.members[members], weights, filling.share, filling.debts[before])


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


def _may_lead(task: Task, path: CentralPath, slope: float) -> bool:
    """Whether the gap is still too wide, and the end of this path may improve on the best bound that is known."""
    asked, known = np.log1p([task.gap, task.best.gap]) * (2 if task.gamma is None else 1)
    return bool(asked < _gap(task, path) < known + TEMPLATE.steep * slope * path.level)


def _level(task: Task, path: CentralPath, slope: float) -> float:
    """With many states the value lies many levels above its least, by the `slope`, and could hide what copies gain."""
    share = TEMPLATE.level_share * TEMPLATE.steep / max(slope, TEMPLATE.steep)
    return float(np.clip(share * _gap(task, path), _least_level(task), TEMPLATE.highest_level))


def _least_level(task: Task) -> float:
    return min(TEMPLATE.usual_share * task.gap, TEMPLATE.usual_level)


def _fits(template: Template, n: int) -> bool:
    entries, size = n * (n + 1) // 2, len(template.nodes)
    numbers = len(template) * (4 * size**2 + entries * (8 * entries + 2 * template.targets.shape[1]))
    return size * entries <= TEMPLATE.most_unknowns and numbers <= TEMPLATE.most_numbers


def _usual(system: System, template: Template, probes: Array | None) -> Filling | None:
    """A start for the usual LMI, with debts that leave each cover room in proportion to its edge's motion."""
    for size in TEMPLATE.first_sizes:
        members = np.tile(size * np.eye(system.n), (len(template.nodes), 1, 1))
        filling = Filling(members, np.ones((len(template), 1)), size if probes is None else 1.0, np.zeros(0))
        try:
            needed = shortfalls(system, template, filling)
        except np.linalg.LinAlgError:
            continue
        times = template.graph.times[template.edges].clip(max=1.0)
        return replace(filling, debts=np.maximum(2 * needed, 0) + TEMPLATE.first_sizes[0] * times)
    return None  # Some edge has a gain above γ.
