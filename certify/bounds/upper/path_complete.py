"""A storage function with several quadratics at each node of the switching graph, for the gain or for V.

The maximum of such quadratics is a path-complete function in the sense of Ahmadi, Jungers, Parrilo and Roozbehani
(Joint spectral radius and path-complete graph Lyapunov functions, 2014). The search starts from the usual LMI, with one
matrix at each node, and refines it in rounds. The dual solution shows along which covers the worst case sends its
energy. Where several such covers lean on one matrix, some get a copy of their own. The old solution still holds, with
each copy equal to its original, so the bound can only fall. `cover_templates.py` solves each round.
"""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.search.sample_points import leaders, samples_at
from certify.bounds.search.task import Obstacle, Search, Task, Turn
from certify.bounds.upper.cover_templates import INSTANT, Filling, PathPoint, Template, TemplatePath, violations
from certify.bounds.upper.node_splitting import busiest_rivals
from certify.bounds.upper.quadratic import ROUGH_EXCESS, halfway, rough_gains, shape_of, solution_seconds, values
from certify.numerics.lmi.block_cholesky import TooDense
from certify.problem.system import Array, System
from certify.runs.certificate import Proofs, StorageFunction, storage_on

# This fraction of the weight that a cover has on other members starts out spread over all that it may lean on.
COPY_SPREAD = 1e-3
# Where that would break a cover, it is cut to a quarter, at most this often.
SPREAD_TRIALS = 10
# A round starts where the barrier parameter is this fraction of the logarithmic gap.
MU_SHARE = 0.08
# That parameter is at most this.
HIGHEST_MU = 0.1
# The fraction is smaller in proportion where the usual LMI's value falls more than this much faster than the parameter.
STEEP = 2.0
# The barrier parameter falls by this factor at a time.
MU_FALL = 4.0
# It falls no lower than this fraction of the gap asked.
LEAST_MU_SHARE = 0.01
# It may in any case fall as low as this.
LEAST_MU = 1e-5
# A costly template that may give the best bound is solved further, to a parameter that is lower by this factor.
LAST_FALL = 10.0
# If the checker refuses a point, it is offered the central point that came this many before.
RETREAT = 3
# The start is the point on the path of the usual LMI that exceeds its optimum by about this factor.
START_EXCESS = 1.2
# If the usual LMI has no solution, the first members are the identity times the largest of these with no escape.
FIRST_SIZES = 0.1 ** np.arange(1, 30)
# The covers' own Newton systems hold at most this many numbers together.
MOST_NUMBERS = 30_000_000
# One factorisation may take about this many seconds.
MOST_SECONDS = 0.5
# A gap at every state is made least at this many sample points.
SAMPLES = 512
# A template is cheap while its members have no more than this many entries together.
FEW_ENTRIES = 200
# A cheap one is offered only if it leaves at most this fraction of the gap.
USEFUL = 0.8
# Under arbitrary switching a closed curve gets a turn after each template with more covers than this.
FEW_COVERS = 12


def path_complete(task: Task) -> Search:
    """Storage functions with ever smaller gains, or at a given γ ever nearer to the lower bound."""
    if not task.on_graph and (task.best.frozen_gain is None or task.system.mode_count == 1):
        return None
    while task.gamma is not None and task.best.strategies is None:
        yield Turn.IDLE
    graph, too_large = task.system.graph.with_instant(INSTANT), Obstacle.SIZE if task.on_graph else None
    if solution_seconds(task.system) > task.clock.limit:
        return too_large
    template, offered = Template(graph, np.arange(graph.node_count), task.system.n), math.inf
    if not _fits(template):
        return too_large
    yield "copies of the usual LMI's matrices"
    system, samples, filling = _start(task, template)
    if filling is None:
        return None
    path, slope = TemplatePath(system, samples, template, filling, HIGHEST_MU if filling.is_feasible else 1.0), 0.0
    while True:
        yield from path.centre(path.mu)
        points, is_usual = [path.point], len(template.nodes) == graph.node_count
        while path.mu > 2 * (wanted := _wanted_mu(task, path, slope)) or (is_usual and len(points) == 1):
            mu = path.mu
            yield from path.centre(min(max(mu / MU_FALL, wanted), mu / 2))
            points.append(path.point)
            if is_usual and points[-2].filling.is_feasible:
                slope = (points[-2].value - path.point.value) / (mu - path.mu)
        point, last = path.point, path.mu
        is_cheap = point.filling.members.size <= FEW_ENTRIES
        if is_usual and task.best.storage is None:
            last = _least_mu(task)
        elif not (is_usual or is_cheap) and _may_lead(task, path, slope):
            last = max(_least_mu(task), path.mu / LAST_FALL)
        while point.filling.is_feasible and path.mu > last and _gap(task, path) > _logarithm(task, task.gap):
            yield from path.centre(path.mu / MU_FALL)
            points.append(path.point)
        # A small improvement would end the turn, though the next few copies cost little.
        gap = _gap(task, path)
        if not is_cheap or is_usual or gap <= max(USEFUL * offered, task.gap):
            offered = gap
            for each in points[::-RETREAT]:  # Earlier points have wider margins against rounding.
                storage = _storage(system, template, each.filling) if each.filling.is_feasible else None
                if storage and (yield storage if task.gamma is None else replace(storage, gain=None)):
                    break
        if (task.resonates and not is_cheap) or (not task.on_graph and len(template) > FEW_COVERS):
            yield Turn.PASS  # A closed curve may suit better.
        template, filling = _with_copies(template, point)
        if len(template) == len(path.template):
            return None
        if not _fits(template):
            return too_large
        yield f"a maximum of {len(template.nodes):,} quadratics"
        path = TemplatePath(system, samples, template, _spread(system, template, filling), wanted)
        yield from path.centre(wanted, free=False)  # Free weights would merge members that are still alike.


def _start(task: Task, template: Template) -> tuple[System, Array | None, Filling | None]:
    """The system to work on, the sample points at a given γ, and a filling with one member at each node."""
    system, samples, ones = task.system, None, np.ones((len(template), 1))
    if task.gamma is None:
        path = rough_gains(task, system, task.clock.deadline)
        unit = task.best.lower_gain + system.direct_gain or float(np.abs(system.inputs).max()) or 1.0
    else:
        path, samples = values(task, system, ROUGH_EXCESS), _samples(task)
    trials = [(size * np.tile(np.eye(system.n), (len(template.nodes), 1, 1)), size) for size in FIRST_SIZES]
    if usual := next((each for each in path if each.level <= START_EXCESS * path[-1].level), None):
        if task.gamma is None:
            system = task.balanced_by(system.coordinates.to_user(shape_of(system, usual.Q))).at(usual.level)
        trials.insert(0, (system.coordinates.from_user(usual.Q), 1.0))
    elif task.gamma is None:
        system = task.balanced_by(system.coordinates.to_user(halfway(system.at(unit)))).at(unit)
    for members, scale in trials:
        filling = Filling(members, ones, scale if samples is None else 1.0, np.zeros(len(template)))
        try:
            needed = violations(system, template, filling)
        except np.linalg.LinAlgError:
            continue
        # Each cover gets room in proportion to how far its edge moves the state.
        room = FIRST_SIZES[0] * template.graph.times[template.edges].clip(max=1.0)
        is_solution = scale == 1 and needed.max() < 0
        return system, samples, filling if is_solution else replace(filling, elastic=np.maximum(2 * needed, 0) + room)
    return system, samples, None  # Some edge has a gain above γ.


def _samples(task: Task) -> Array:
    """Where V is to be bounded, scaled so that the lower bound is 1 at each."""
    strategies = task.best.strategies
    assert strategies is not None
    lower = strategies.opened().matrices(strategies.moves.flows(task.system))
    samples, lower = (
        (task.sample_points(SAMPLES), lower + task.offset) if task.points is None else (samples_at(task.states), lower)
    )
    return np.asarray(samples / leaders(lower, samples)[1].clip(min=task.guard)[:, None, None])


def _with_copies(template: Template, point: PathPoint) -> tuple[Template, Filling]:
    """Copies for the covers along which the worst case sends most energy. The busiest one keeps the original."""
    filling, count, covers = point.filling, len(template.nodes), np.arange(len(template))
    # Weight on a cover's own source can move to a copy too, about as fast as the edge moves the state.
    motion = np.linalg.norm(point.flows.F, 2, axis=(1, 2)).clip(np.finfo(float).tiny, 1.0)
    movable = filling.weights * np.where(template.others, 1.0, motion[:, None])
    staying = (filling.weights * (1 - template.others)).sum(axis=1) * (1 - motion)
    table = template.by_member(movable).tocoo()
    leaning, members, weights = table.row, table.col.astype(np.int64), table.data
    traffic = weights * np.einsum("kab,kab->k", point.duals.moments, point.state.sources)[leaning]
    movers = busiest_rivals(members, traffic, count)
    originals = np.append(np.arange(count), members[movers])
    members[movers] = count + np.arange(len(movers))

    grown, edges = Template(template.graph, template.nodes[originals], template.n), len(template.graph)
    before = np.searchsorted(template.sources * edges + template.edges, originals[grown.sources] * edges + grown.edges)
    table = type(table)((weights, (leaning, members)), shape=(len(covers), len(originals))).tocsr()
    weights = table[before.repeat(grown.targets.shape[1]), grown.targets.ravel()].reshape(grown.targets.shape)
    weights += staying[before, None] * (1 - grown.others)
    weights /= (grown.targets[:, :, None] == grown.targets[:, None, :]).sum(axis=2)  # Short rows repeat their members.
    return grown, Filling(filling.members[originals], weights, filling.scale, filling.elastic[before])


def _spread(system: System, template: Template, filling: Filling) -> Filling:
    """The filling with some weight on every member that a cover may lean on: as much as leaves it half its room."""
    motion = np.linalg.norm(template.flows(system, filling.scale).F, 2, axis=(1, 2)).clip(np.finfo(float).tiny, 1.0)
    spreads = COPY_SPREAD * motion[:, None] / filling.weights.shape[1]
    allowed = (violations(system, template, filling) + filling.elastic) / 2
    for _ in range(SPREAD_TRIALS):
        weights = filling.weights + spreads
        trial = replace(filling, weights=weights / weights.sum(axis=1, keepdims=True))
        needed = violations(system, template, trial)
        if (needed <= allowed).all():
            break
        spreads[needed > allowed] /= 4
    return replace(trial, elastic=np.where(needed < filling.elastic, filling.elastic, 2 * needed))


def _storage(system: System, template: Template, filling: Filling) -> StorageFunction:
    """A feasible filling as a storage function in the user's coordinates."""
    weights, drifts = filling.weights, template.graph.drifts[template.edges, None]
    table = template.by_member(np.where(drifts, weights * template.others / INSTANT, weights))
    table.eliminate_zeros()
    proofs = Proofs(table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data)
    storage = storage_on(system, filling.members / filling.scale, template.nodes, proofs)
    return replace(storage, gain=system.gamma / math.sqrt(filling.scale)).to_user(system.coordinates)


def _logarithm(task: Task, gap: float) -> float:
    """A relative gap as the logarithm of the upper bound over the lower, for the squared gain or for V."""
    return math.log1p(gap) * (2 if task.gamma is None else 1)


def _gap(task: Task, path: TemplatePath) -> float:
    """That logarithm at the path's point."""
    gap = path.point.value if path.point.filling.is_feasible else math.inf
    if task.gamma is None:
        gap -= 2 * math.log(task.best.lower_gain / path.system.gamma) if task.best.lower_gain else -math.inf
    return gap


def _may_lead(task: Task, path: TemplatePath, slope: float) -> bool:
    """Whether the end of this path may improve on the best bound that is known."""
    return _gap(task, path) < _logarithm(task, task.best.gap) + STEEP * slope * path.mu


def _wanted_mu(task: Task, path: TemplatePath, slope: float) -> float:
    """The value exceeds its least by about ``slope · mu``. With many states that could hide what copies gain."""
    share = MU_SHARE * STEEP / max(slope, STEEP)
    return float(np.clip(share * _gap(task, path), _least_mu(task), HIGHEST_MU))


def _least_mu(task: Task) -> float:
    return min(LEAST_MU_SHARE * task.gap, LEAST_MU)


def _fits(template: Template) -> bool:
    entries, width = template.n * (template.n + 1) // 2, template.involved.shape[1]
    if len(template) * (4 * width**2 + entries * (8 * entries + 2 * width)) > MOST_NUMBERS:
        return False
    try:
        return template.plan.seconds <= MOST_SECONDS
    except TooDense:
        return False
