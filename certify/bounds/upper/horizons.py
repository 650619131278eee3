"""Both bounds on V for one mode with an indefinite cost, where it may be best to stop early.

V is then the supremum over all horizons t of ``½ x'P(t)x``, where P is the Riccati flow from zero. The flow with a
slightly raised cost is approximated by quadratic Bézier arcs, and the maximum over their control points is a storage
function (docs/certificates.md, "Storage function"). The number of matrices grows as 1/√gap. A closure, which is of
first order, would need 1/gap.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import Strategies, replay
from certify.bounds.search.task import Obstacle, Paired, Search, Task
from certify.bounds.upper.closure.slack import Stalled, size_for, slack_shape
from certify.bounds.upper.closure.stages import most_matrices
from certify.problem.system import Array, Mask
from certify.runs.certificate import Proofs, StorageFunction

# The first curve is made for no less than this gap, to learn by how much the proved gap exceeds the target.
FIRST_GAP = 1e-3
# Each next curve is made for a gap that is smaller by this factor.
REFINEMENT = 1e3
# The last curve is made for this fraction of the gap asked.
GOAL_FRACTION = 0.9
# The limit of the flow is computed with a slack, an extra cost, that opens this fraction of the gap.
LIMIT_GAP_FRACTION = 0.9
# The curve is computed with this fraction of that slack, so that it ends up under the limit.
CURVE_SLACK_FRACTION = 0.7
# An arc's middle control point may lie above the curve by this fraction of the gap.
CONTROL_POINT_FRACTION = 0.35
# The inequalities hold with this fraction of the curve's slack to spare.
MARGIN_FRACTION = 0.02
# The number of arcs of one length that are tried at a time.
ARCS_PER_BATCH = 48
# The limit of the flow is taken to be reached after this number of the longest moves.
LONGEST_MOVES = 16


def horizons(task: Task) -> Search:
    """Ever finer curves from zero, each up to where the flow has stopped rising."""
    best = task.best
    if task.given.mode_count > 1 or task.on_graph or best.strategies is None:
        return None
    if np.linalg.eigvalsh(task.system.D).min() >= -task.guard:
        return None
    shape, overshoot = slack_shape(task, best.strategies), 1.0
    target = max(GOAL_FRACTION * task.gap, FIRST_GAP)
    while True:
        yield f"the flow over all horizons, for a gap of {target:.2g}"
        before = best.gap
        size = size_for(task, best.strategies, task.sample_points(), shape, LIMIT_GAP_FRACTION * target / overshoot)
        found = yield from _FlowCurve(task, best.strategies, size * shape, target / overshoot).traced()
        if not (yield found) or best.gap > GOAL_FRACTION * before:
            if target <= FIRST_GAP:
                return Obstacle.ROUNDING
            target = FIRST_GAP  # A coarse curve can miss its target by so much that it improves nothing.
            continue
        overshoot *= max(best.gap / target, 1.0)
        # The matrices grow as the root of the gap, and the next curve must fit in memory.
        least = best.gap * (2 * len(found.storage) / most_matrices(task)) ** 2
        if (target := max(GOAL_FRACTION * task.gap, best.gap / REFINEMENT, least)) > GOAL_FRACTION * best.gap:
            return Obstacle.MEMORY


@dataclass(eq=False)
class _FlowCurve:
    """The flow of the cost raised by `slack`, in the task's system. An arc is two equal moves."""

    task: Task
    known: Strategies
    slack: Array
    gap: float

    def __post_init__(self) -> None:
        self.system, self.moves = self.task.system, self.known.moves
        self.margin = MARGIN_FRACTION * CURVE_SLACK_FRACTION * self.slack[0]
        self.durations = self.moves.durations * self.system.coordinates.rate
        if self.task.points is not None:
            self.values = self._at_points(self.known.matrices(self.moves.flows(self.system))).max(axis=0)

    def traced(self) -> Generator[None, bool, Paired]:
        """The control points, each paired with the strategy that plays for its horizon."""
        flows, limit = self.moves.flows(self.system, CURVE_SLACK_FRACTION * self.slack), self._limit()
        points, levels, level, ended = [np.zeros_like(self.margin)], [], flows.middle, False
        while not ended:
            if level == 0:
                raise Stalled
            if len(points) > most_matrices(self.task):
                raise MemoryError
            middles, ends = self._arcs(flows, points[-1], level)
            last = self._is_at_rest(ends) | (limit is not None and _is_definite(limit - ends - self.margin))
            count = int(last.argmax()) + 1 if (ended := bool(last.any())) else len(ends)
            points += [point for arc in zip(middles[:count], ends[:count], strict=True) for point in arc]
            levels += count * [level]
            level = min(level + 1, flows.levels - 1) if count == ARCS_PER_BATCH else level - 1
            yield None
        steps, spans = np.repeat([0, *levels], 2)[1:], 2 * self.moves.durations[levels]
        heads = np.arange(len(steps))
        if limit is not None and not self._is_at_rest(points[-1]):
            points, spans = [*points, (points[-1] + limit) / 2, limit], np.append(spans, 0.0)
            steps = np.append(steps, LONGEST_MOVES * [flows.levels - 1])
            heads = np.append(heads, 2 * [len(steps) - 1])
        strategies = Strategies(self.moves, np.arange(len(steps)) - 1, steps, np.append(0, heads))
        matrices = self.system.coordinates.to_user(np.array(points))
        return Paired(strategies, StorageFunction(matrices, Proofs.empty(0), "horizons", spans=spans), 0.0)

    def _arcs(self, flows: MoveFlows, start: Array, level: int) -> tuple[Array, Array]:
        """The control points in the middle and at the end of arcs from `start`, for as long as they are good."""
        samples = _repeated(flows, start, level, 2 * ARCS_PER_BATCH)
        count = (len(samples) - 1) // 2
        a, halfway, c = (samples[k : 2 * count + k : 2] for k in range(3))
        b, span = 2 * halfway - (a + c) / 2, 2 * self.durations[level]
        rises = np.stack([2 * (b - a), c - a, 2 * (c - b)]) / span
        good = _is_definite(rises - self.system.phi(np.stack([a, b, c]))[..., 0, :, :] - self.margin).all(axis=0)
        if self.task.points is None:
            unit = self.task.offset if self.task.floor else np.eye(self.system.n)
            good &= _is_definite(halfway + CONTROL_POINT_FRACTION * self.gap * unit - b)
        else:
            allowed = (
                np.maximum(self._at_points(halfway), self.values) + CONTROL_POINT_FRACTION * self.gap * self.values
            )
            good &= (self._at_points(b) <= allowed).all(axis=1)
        count = int(np.append(good, False).argmin())
        return b[:count], c[:count]

    def _limit(self) -> Array | None:
        """The limit of the flow with the whole slack, if it has one."""
        flows = self.moves.flows(self.system, self.slack)
        samples = _repeated(flows, np.zeros_like(self.margin), flows.levels - 1, LONGEST_MOVES)
        is_limit = len(samples) > LONGEST_MOVES and not self.task.instance.has_linear_terms
        return samples[-1] if is_limit and self._is_at_rest(samples[-1]) else None

    def _is_at_rest(self, Q: Array) -> Mask:
        """Whether ``Φ(Q) < 0`` with the margin, so that the flow from Q no longer rises."""
        return _is_definite(-self.system.phi(Q)[..., 0, :, :] - self.margin)

    def _at_points(self, Q: Array) -> Array:
        return np.asarray(np.einsum("pa,kab,pb->kp", self.task.states, Q, self.task.states))


def _repeated(flows: MoveFlows, start: Array, move: int, count: int) -> Array:
    """`start` and its images under `count` repetitions of a move, up to any escape to infinity."""
    samples = np.tile(start, (count + 2, 1, 1))  # Parent −1 is the last.
    steps = np.append(0, np.full(count, move))
    escape = replay(flows, np.arange(count + 1) - 1, steps, 0.0, samples, np.empty((4, *start.shape)))
    return samples[: escape if escape >= 0 else count + 1]


def _is_definite(stack: Array) -> Mask:
    return np.asarray(np.linalg.eigvalsh(stack)[..., 0] > 0)
