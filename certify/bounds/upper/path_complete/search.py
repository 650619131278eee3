"""The usual LMI on the graph, and then ever more members: a cover that shares the one it leans on gets its own copy.

The old solution still holds, with each copy equal to its original, so the bound can only fall.
"""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.search.probes import leaders, probes_at
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.path_complete.path import CentralPath, PathPoint
from certify.bounds.upper.path_complete.template import INSTANT, Filling, Template, shortfalls, storage_of
from certify.bounds.upper.quadratic import halfway
from certify.problem.system import Array, System

# A refinement adds this part of the members, and at least two.
COPY_GROWTH = 0.5
# This part of the weight that a cover has on other members starts out spread over all that it may lean on.
COPY_SPREAD = 1e-3
# A refinement starts where the level of the barrier is this part of the logarithmic gap, or at the second number.
LEVEL_SHARE = 0.08
HIGHEST_LEVEL = 0.1
# That part is smaller in proportion where the usual LMI's value falls more than this much faster than the level.
STEEP = 2.0
# The level falls by this factor at a time. The usual LMI is solved to this part of the gap asked, or to this level.
LEVEL_FALL = 4.0
USUAL_SHARE = 0.01
USUAL_LEVEL = 1e-5
# A costly template that may give the best bound is offered at a level that is lower by this factor.
LAST_FALL = 10.0
# If the checker refuses a point, it is offered the one that came so many levels before.
RETREAT = 3
# The first members are the identity times the largest of these under which no flow escapes.
FIRST_SIZES = 0.1 ** np.arange(1, 30)
# Limits on the unknowns of a Newton system, and on the numbers that state it. They keep a step to about a second.
MOST_UNKNOWNS = 2500
MOST_NUMBERS = 30_000_000
# A gap at every state is made least at this many probes.
PROBES = 512
# Copies are cheap while they have no more than this many entries together. They are then offered only if
# they leave this part of the gap.
FEW_ENTRIES = 200
USEFUL = 0.8
# Under arbitrary switching a closed curve gets a turn after each template with more covers than this.
FEW_COVERS = 12


def path_complete(task: Task) -> Search:
    """Storage functions with ever smaller gains, or at a given γ ever nearer to the lower bound."""
    if not task.on_graph and (task.best.frozen_gain is None or task.system.mode_count == 1):
        return None
    while task.gamma is not None and task.best.strategies is None:
        yield Turn.IDLE
    system, probes = _goal(task)
    graph = system.graph.with_instant(INSTANT)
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
            yield from path.centre(max(level / LEVEL_FALL, wanted))
            points.append(path.point)
            if is_usual and points[-2].filling.is_feasible:
                slope = (points[-2].value - path.point.value) / (level - path.level)
        point = path.point
        is_cheap, last = point.filling.members.size <= FEW_ENTRIES, path.level
        if is_usual and task.on_graph:
            last = _least_level(task)
        elif not (is_usual or is_cheap) and _may_lead(task, path, slope):
            last = max(_least_level(task), path.level / LAST_FALL)
        while point.filling.is_feasible and path.level > last:
            yield from path.centre(path.level / LEVEL_FALL)
            points.append(path.point)
        # A small improvement would end the turn, though the next few copies cost little.
        gap = _gap(task, path)
        if not is_cheap or is_usual or gap <= max(USEFUL * offered, task.gap):
            offered = gap
            for each in points[::-RETREAT]:  # Earlier points have wider margins against rounding.
                storage = storage_of(system, template, each.filling) if each.filling.is_feasible else None
                if storage and (yield storage if task.gamma is None else replace(storage, gain=None)):
                    break
        if (task.resonates and not is_cheap) or (not task.on_graph and len(template) > FEW_COVERS):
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
    more = min(max(2, int(COPY_GROWTH * count)), int(np.count_nonzero(traffic)))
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
    weights += COPY_SPREAD * motion[before, None] / weights.shape[1]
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
        (task.probes(PROBES), lower + task.offset) if task.points is None else (probes_at(task.states), lower)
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
    return bool(asked < _gap(task, path) < known + STEEP * slope * path.level)


def _level(task: Task, path: CentralPath, slope: float) -> float:
    """With many states the value lies many levels above its least, by the `slope`, and could hide what copies gain."""
    share = LEVEL_SHARE * STEEP / max(slope, STEEP)
    return float(np.clip(share * _gap(task, path), _least_level(task), HIGHEST_LEVEL))


def _least_level(task: Task) -> float:
    return min(USUAL_SHARE * task.gap, USUAL_LEVEL)


def _fits(template: Template, n: int) -> bool:
    entries, size = n * (n + 1) // 2, len(template.nodes)
    numbers = len(template) * (4 * size**2 + entries * (8 * entries + 2 * template.targets.shape[1]))
    return size * entries <= MOST_UNKNOWNS and numbers <= MOST_NUMBERS


def _usual(system: System, template: Template, probes: Array | None) -> Filling | None:
    """A start for the usual LMI, with debts that leave each cover room in proportion to its edge's motion."""
    for size in FIRST_SIZES:
        members = np.tile(size * np.eye(system.n), (len(template.nodes), 1, 1))
        filling = Filling(members, np.ones((len(template), 1)), size if probes is None else 1.0, np.zeros(0))
        try:
            needed = shortfalls(system, template, filling)
        except np.linalg.LinAlgError:
            continue
        # Continuous time is balanced to the speed one. A step of fast sampling moves the state far less.
        speed = min(np.abs(system.exponents).max(), 1.0) if system.time.discrete else 1.0
        times = (template.graph.times[template.edges] * (speed or 1.0)).clip(max=1.0)
        return replace(filling, debts=np.maximum(2 * needed, 0) + FIRST_SIZES[0] * times)
    return None  # Some edge has a gain above γ.
