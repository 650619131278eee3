"""A maximum of quadratics on a graph with its matrices left open, and the solver that fills them in.

A *template* has some unknown matrices, its *members*, at each node. For each member S and each edge that enters its
node, a *cover* asks that the Riccati flow of the edge take S under a convex combination of the members at its start:

    M_edge[S] ≤ Σ_j weight_j Q_j

For fixed weights that is an LMI, by a Schur complement. The weights make it bilinear. The solver is a primal-dual
barrier method with Nesterov-Todd scaling, which moves members, weights and γ together, with a line search on the
barrier. Its Newton system leaves out the products of a change of weights and a change of members. The weights of a
cover occur in no other cover, so they are eliminated there, and what remains has the sparsity of the graph.

A start need not be feasible. A cover may fail by an *elastic* variable times its source, as in the elastic mode of
sequential quadratic programming, and a rising penalty drives those variables to zero.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse import csr_array

from certify.numerics.lmi.block_cholesky import BlockCholesky
from certify.numerics.lmi.gram import packed, triangle, unpacked
from certify.numerics.lmi.interior import nesterov_todd
from certify.numerics.riccati.flow import Flow, flow_of
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices, System, symmetric
from certify.proof.deadline import require_seconds

# A drift is taken as a flow that lasts this long, in balanced time. Its cover is then the rule with multipliers.
INSTANT = 1e-12
# The barrier on a cover's weights counts this much beside that on the cover.
WEIGHT_BARRIER = 0.5
# The barrier on a cover's source being positive counts this much.
SOURCE_BARRIER = 0.2
# The barrier also puts this price on the trace of a member, which bounds it where no input reaches.
TRACE_PRICE = 1e-3
# A step goes at most this fraction of the way to the boundary.
STEP_FRACTION = 0.9
# An edge's inputs do not reach a direction in which its Gramian is under this fraction of its trace.
NEGLIGIBLE = 1e-6
# A point is central when a step promises less than this fraction of the barrier parameter.
CENTRAL = 0.03
# The most steps toward one central point. An infeasible start gets twice as many.
MOST_STEPS = 25
# The line search halves a step at most this often.
MOST_HALVINGS = 14
# The penalty on the elastic variables grows by at most this factor in a step.
PENALTY_RISE = 3.0
# If they stay positive at about this penalty, the template is taken to have no solution.
HIGHEST_PENALTY = 10.0
# The damping of a cover's weights grows by this factor when that cover cuts a step short.
DAMPING_RISE = 2.0
# Every damping falls by this factor after a whole step.
DAMPING_FALL = 0.6
# The least and the largest damping.
DAMPINGS = (1e-4, 1e4)
# The relative step of the finite difference in γ².
DIFFERENCE = 1e-6
# A sum over the covers is a dense matrix product if at least this fraction of its coefficients are not zero.
DENSE = 0.1


class Template:
    """Member i is an unknown matrix at ``nodes[i]``. With one at each node this is the usual LMI.

    Cover c asks that the flow of edge ``edges[c]`` take member ``sources[c]`` under a convex combination of the
    members ``targets[c]``, which sit at the edge's start. `others` is 1 for a target that is not the source.
    """

    def __init__(self, graph: Graph, nodes: Indices, n: int) -> None:
        self.graph, self.nodes, self.n = graph, nodes, n
        self.sources, self.edges = graph.entering(nodes)
        self.targets = graph.by_node(nodes)[graph.starts[self.edges]]
        self.others = np.asarray(self.targets != self.sources[:, None], dtype=float)
        self.involved = np.column_stack([self.targets, self.sources])

    def __len__(self) -> int:
        return len(self.sources)

    @cached_property
    def plan(self) -> BlockCholesky:
        """The Newton matrix has a block for each two members of one cover. Raises `TooDense`."""
        rows, columns = np.broadcast_arrays(self.involved[:, :, None], self.involved[:, None, :])
        return BlockCholesky(len(self.nodes), self.n * (self.n + 1) // 2, rows.ravel(), columns.ravel())

    @cached_property
    def blocks(self) -> Indices:
        """For each cover, the places of its blocks in the Newton matrix."""
        return self.plan.places(self.involved[:, :, None], self.involved[:, None, :])

    def by_member(self, weights: Array) -> csr_array:
        """The weights with a column for each member."""
        covers = np.arange(len(self)).repeat(weights.shape[1])
        return csr_array((weights.ravel(), (covers, self.targets.ravel())), shape=(len(self), len(self.nodes)))

    def differences(self, weights: Array) -> Array:
        """For each cover, its convex combination less its source, as coefficients of the members `involved`."""
        moved = weights * self.others
        return np.column_stack([moved, -moved.sum(axis=1)])

    def combined(self, weights: Array, members: Array) -> Array:
        """That difference for these members, which may be packed."""
        moved = self.differences(weights)[:, None] @ members.reshape(len(members), -1)[self.involved]
        return np.asarray(moved.reshape(len(self), *members.shape[1:]))

    def flows(self, system: System, scale: float) -> Flow:
        """The flow of each cover, with ``F − I`` in place of F, for the cost times `scale` and Σ over it.

        An edge that barely moves the state would otherwise lose its motion to rounding.
        """
        graph, gamma = self.graph, system.gamma / math.sqrt(scale)
        priced = system.at(gamma)
        parts = np.stack([priced.A, priced.Sigma, priced.D])
        parts = parts - np.eye(system.n) * np.eye(3, 1)[..., None, None] if system.time.discrete else INSTANT * parts
        exists, kinds = np.full(system.mode_count, gamma > system.direct_gain), graph.modes
        if graph.holds.any():
            held = flow_of(priced, system.switching.least_run)
            parts = np.concatenate([parts, [held.F - np.eye(system.n), held.G, held.W]], axis=1)
            exists, kinds = np.append(exists, held.exists), kinds + system.mode_count * graph.holds
        return Flow(parts[0], parts[1] / scale, parts[2] * scale, exists)[kinds[self.edges]]


@dataclass(frozen=True, eq=False)
class Filling:
    """Values for a template's members and weights, for the cost multiplied by `scale` and Σ divided by it.

    Cover c may fail by ``elastic[c]`` times its source. If none does, the members over `scale` are a storage function
    at ``γ/√scale``.
    """

    members: Array
    weights: Array
    scale: float
    elastic: Array

    @property
    def is_feasible(self) -> bool:
        return not self.elastic.any()


class Slacks(NamedTuple):
    """The state of each cover, whose flow is the triple (F, G, W)."""

    sources: Array  # S
    margins: Array  # by how much the cover holds
    room: Array  # I − S^½ G S^½, which is singular where the flow escapes
    reach: Array  # (I − GS)⁻¹G
    motion: Array  # the transition matrix under the worst input, less I


class Duals(NamedTuple):
    """For each cover, the second moment of the worst case's states on it, and the multipliers of its weights."""

    moments: Array
    of_weights: Array


def slacks(template: Template, filling: Filling, flow: Flow) -> Slacks:
    """The state of the covers. Raises `LinAlgError` if a source is not positive definite, or its flow escapes."""
    moved, S = template.combined(filling.weights, filling.members), filling.members[template.sources]
    if not flow.exists.all():
        raise np.linalg.LinAlgError("a flow escapes")
    identity, root = np.eye(S.shape[-1]), np.linalg.cholesky(filling.members)[template.sources]
    room = identity - root.mT @ flow.G @ root
    np.linalg.cholesky(room)
    reach = symmetric(np.asarray(np.linalg.solve(identity - flow.G @ S, flow.G), dtype=float))
    motion = flow.F + reach @ S @ (identity + flow.F)
    rise = flow.W + flow.F.mT @ S + (identity + flow.F).mT @ S @ motion
    return Slacks(S, symmetric(moved - rise) + filling.elastic[:, None, None] * S, room, reach, motion)


def violations(system: System, template: Template, filling: Filling) -> Array:
    """For each cover, the least elastic variable with which it holds. That is negative if it holds with room."""
    state = slacks(template, replace(filling, elastic=np.zeros(len(template))), template.flows(system, filling.scale))
    whitening = np.linalg.inv(np.linalg.cholesky(state.sources))
    return np.asarray(-np.linalg.eigvalsh(whitening @ state.margins @ whitening.mT)[:, 0])


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A filling whose covers hold strictly, with all that follows from it. `value` is the logarithm of its bound."""

    filling: Filling
    flows: Flow
    state: Slacks
    value: float
    barrier: float
    duals: Duals


class TemplatePath:
    """The central path to the least squared gain, or given `samples` to the least ``max ⟨member, sample⟩`` at γ.

    The barrier parameter `mu` is the weight of all barriers together.
    """

    def __init__(self, system: System, samples: Array | None, template: Template, filling: Filling, mu: float):
        self.system, self.template, self.mu = system, template, mu
        self.samples = None if samples is None else packed(samples)
        # A linear term in the barrier keeps a weight from growing where it has no effect.
        moved = (template.others * filling.weights).sum(axis=1, keepdims=True)
        self.weight_prices = template.others / np.where(moved > 0, moved, 1.0)
        self.damping, self.penalty, self.length = np.ones(len(template)), 0.0, 1.0
        flows, weight = template.flows(system, filling.scale), mu / len(template)
        state = slacks(template, filling, flows)
        duals = Duals(weight * np.linalg.inv(state.margins), weight / filling.weights.shape[1] / filling.weights)
        self.point = self._point(filling, flows, state, duals)

    def centre(self, mu: float, free: bool = True) -> Iterator[None]:
        """Move to the central point at `mu`, and to a feasible one if that can be done. Yields at each step.

        Unless `free`, the weights stay as they are.
        """
        self.mu, highest = mu, HIGHEST_PENALTY + 2 * self.system.n * mu
        for _ in range(MOST_STEPS * (1 if self.point.filling.is_feasible else 2)):
            yield
            promised = self._step(free, highest)
            settled = self.point.filling.is_feasible or self.penalty > STEP_FRACTION * highest
            if promised == 0 or (promised < CENTRAL * mu and settled):
                return

    def _point(self, filling: Filling, flows: Flow, state: Slacks, duals: Duals) -> PathPoint:
        value = -math.log(filling.scale) if self.samples is None else float(self._logarithms(filling).max())
        sources, margins, room = (np.linalg.slogdet(each).logabsdet for each in state[:3])
        weights = (self.weight_prices * filling.weights - np.log(filling.weights)).mean()
        linear = TRACE_PRICE * np.trace(filling.members.mean(axis=0)) + WEIGHT_BARRIER * weights
        barrier = float(linear - (margins + room + SOURCE_BARRIER * sources).mean())
        return PathPoint(filling, flows, state, value, barrier, duals)

    def _logarithms(self, filling: Filling) -> Array:
        """``log ⟨member, sample⟩``."""
        assert self.samples is not None
        return np.log((packed(filling.members) @ self.samples.T).clip(min=np.finfo(float).tiny))

    def _merit(self, point: PathPoint) -> float:
        """The barrier function. A maximum is softened by as much as the barrier parameter."""
        if self.samples is None:
            return point.value + self.mu * point.barrier
        return self.mu * float(scipy.special.logsumexp(self._logarithms(point.filling) / self.mu) + point.barrier)

    def _with_objective(self, newton: "_Newton") -> tuple[Callable[[Array], Array], Array]:
        """The inverse of the whole Newton matrix, and the right side."""
        plan, blocks, members, scalars = self.template.plan, newton.blocks, newton.of_members, newton.of_scalars
        border, corner = members[:, :, :2], scalars[:, :2]
        if self.samples is None:
            solve = plan.solver(blocks, border, corner + np.diag([1.0, 0.0]))
            return solve, np.append(members[:, :, 2], scalars[:, 2] + [1.0, 0.0])
        logarithms, every = self._logarithms(self.point.filling), np.arange(len(members))
        slopes = scipy.special.softmax(logarithms / self.mu) * np.exp(-logarithms)
        gradient = slopes @ self.samples
        for own, curvatures in zip(plan.places(every, every), slopes * np.exp(-logarithms) / self.mu, strict=True):
            blocks[own] += self.samples.T * curvatures @ self.samples
        # The softened maximum's Hessian also has a negative term of rank one. It is the Schur complement of a scalar.
        rank_one = math.sqrt(max(1 - self.mu, 0.0) / self.mu) * gradient
        larger = plan.solver(blocks, np.dstack([border, rank_one]), scipy.linalg.block_diag(corner, 1.0))
        return lambda right: larger(np.append(right, 0.0))[:-1], np.append(members[:, :, 2] - gradient, scalars[:, 2])

    def _by_scale(self) -> Flow:
        """The flows' derivatives in the logarithm of the scale, which stays 1 if there are sample points."""
        now, scale = self.point.flows, self.point.filling.scale
        less = now if self.samples is not None else self.template.flows(self.system, scale * (1 - DIFFERENCE))
        F, G, W = ((getattr(now, part) - getattr(less, part)) / DIFFERENCE for part in "FGW")
        return Flow(F, G, W, now.exists)

    def _step(self, free: bool, highest: float) -> float:
        """One Newton step. Returns the decrease that it promised, or 0 if none could be made."""
        damping = self.damping if free else np.full_like(self.damping, np.inf)
        newton = _Newton(self.template, self.point, self.mu, self.weight_prices, damping, self._by_scale())
        solve, right = self._with_objective(newton)
        change = solve(right)
        if not self.point.filling.is_feasible:
            # The elastic variables never grow. After a whole step the penalty moves toward that which removes them.
            relief = solve(np.eye(1, len(right), len(right) - 1)[0])
            neutral, enough = change[-1] / relief[-1], (change[-1] + 1) / relief[-1]
            rising = min(enough, max(PENALTY_RISE * self.penalty, self.mu)) if self.length == 1 else 0.0
            self.penalty = max(min(max(self.penalty, rising), highest), neutral)
            change = change - self.penalty * relief
        growth, moments, gained = newton.completed(change)
        found = self._line_search(change, growth, newton.scaling, free)
        if found is None:
            return 0.0
        promised = float(change @ right - self.penalty * change[-1]) + gained
        self.point = replace(found, duals=newton.duals_after(self.length, growth, moments, found.filling.weights))
        self.penalty *= 0.0 if found.filling.is_feasible else 1 + self.length * change[-1]
        self.damping = np.clip(self.damping * (DAMPING_FALL if free and self.length == 1 else 1), *DAMPINGS)
        return promised

    def _line_search(self, change: Array, growth: Array, G: Array, free: bool) -> PathPoint | None:
        point, filling, merit = self.point, self.point.filling, self._merit(self.point)
        members = unpacked(change[:-2].reshape(len(filling.members), -1), self.system.n)
        longest = 1 / max(1.0, -change[-2] / STEP_FRACTION, -change[-1])
        for self.length in longest / 2.0 ** np.arange(MOST_HALVINGS):
            require_seconds()
            scale, left = 1 + self.length * change[-2:]
            weights = filling.weights * (1 + self.length * np.abs(growth)) ** np.sign(growth)
            trial = Filling(
                filling.members + self.length * members,
                weights / weights.sum(axis=1, keepdims=True),
                filling.scale * scale,
                filling.elastic * (left if left > DIFFERENCE else 0.0),
            )
            flows = point.flows if scale == 1 else self.template.flows(self.system, trial.scale)
            try:
                state = slacks(self.template, trial, flows)
                room = G.mT @ (state.margins - (1 - STEP_FRACTION) * point.state.margins) @ G
                if (blocked := ~(np.linalg.eigvalsh(room)[:, 0] > 0)).any():
                    self.damping[blocked] *= DAMPING_RISE if free else 1
                    continue
                found = self._point(trial, flows, state, point.duals)
            except np.linalg.LinAlgError:
                continue
            if self._merit(found) + self.penalty * (left - 1) < merit:
                return found
        return None


class _Newton:
    """The Newton system of the barrier, without the objective.

    Its unknowns are the members and two scalars: the relative changes of the scale and of the elastic variables.
    `blocks` couple the members. `of_members` and `of_scalars` have a column for each scalar, and the right side.
    A cover's `damping` holds back its weights, and an infinite one fixes them.
    """

    def __init__(
        self, template: Template, point: PathPoint, mu: float, weight_prices: Array, damping: Array, by_scale: Flow
    ) -> None:
        filling, state, duals = point.filling, point.state, point.duals
        S, weights, elastic, weight = state.sources, filling.weights, filling.elastic[:, None, None], mu / len(template)
        identity = np.eye(S.shape[-1])
        self.template, self.weights, self.duals = template, weights, duals
        self.scaling, self.diagonal = G, diagonal = nesterov_todd(state.margins, duals.moments)

        # The scaled margin's derivatives in the combination less the source, in the source, and in the two scalars.
        same = _product(G, G)
        moved = elastic * same - _product((state.motion + 2 * identity) @ G, state.motion @ G)
        loop = state.motion + identity
        rise = symmetric(by_scale.W + (2 * by_scale.F + by_scale.G @ S @ loop).mT @ S @ loop)
        jacobian = np.concatenate([same, moved, same @ packed(np.stack([-rise, elastic * S], axis=1)).mT], axis=2)
        members = packed(filling.members)
        offsets = members[template.targets] - members[template.sources, None]

        # A weight is as easy to change as its barrier and the damping allow. The changes sum to zero.
        distances = ((offsets - weights[:, None] @ offsets) ** 2).sum(axis=2) / (S**2).sum(axis=(1, 2))[:, None]
        free = np.isfinite(damping)[:, None]
        resistance = np.where(free, damping[:, None], 0) * np.einsum("kab,kab->k", duals.moments, S)[:, None]
        ease = weights / (duals.of_weights + resistance * distances)
        self.ease, self.shares = free * ease, ease / ease.sum(axis=1, keepdims=True)
        self.by_weight = (offsets - self.shares[:, None] @ offsets) @ same.mT
        self.pull = weight * WEIGHT_BARRIER / weights.shape[1] / weights
        self.net_pull = self.pull * (1 - weight_prices * weights)

        require_seconds()
        self.axes, lengths, _ = np.linalg.svd(self.by_weight.mT * np.sqrt(self.ease[:, None]), full_matrices=False)
        self.losses = 1 - 1 / np.hypot(1, lengths[..., None])
        central = packed(weight / diagonal[:, :, None] * identity)[..., None]
        self.jacobian = self._softened(jacobian)
        self.wanted = self._softened(central - self.by_weight.mT @ (self.ease * self.net_pull)[..., None])
        local: Array = self.jacobian.mT @ self.jacobian
        force = (self.jacobian.mT @ self.wanted)[..., 0]

        # The curvature of the flow, and the barrier on the source.
        inverse, source = np.asarray(np.linalg.inv(S), dtype=float), slice(same.shape[-1], -2)
        local[:, source, source] += _product(2 * state.reach, loop @ duals.moments @ loop.mT)
        local[:, source, source] += _product(weight * SOURCE_BARRIER * inverse, inverse)
        force[:, source] += weight * SOURCE_BARRIER * packed(inverse)
        _add_escape(local, force, state, by_scale.G, weight)
        self._assemble(local, force)
        self.of_members[:, :, 2] -= mu * TRACE_PRICE * packed(identity) / len(members)

    def _assemble(self, local: Array, force: Array) -> None:
        """Sum the covers' own systems, each of which is in its difference, its source and the two scalars."""
        template, count, d = self.template, len(self.template), force.shape[1] // 2 - 1
        f, places, ones = template.differences(self.weights), template.blocks, np.ones((count, 1))
        difference, source = slice(d), slice(d, -2)
        self.blocks = template.plan.zeros()
        for where, coefficients, rows, columns in (
            (places, f[:, :, None] * f[:, None, :], difference, difference),
            (places[:, :, -1], f, difference, source),
            (places[:, -1], f, source, difference),
            (places[:, -1, -1], ones, source, source),
        ):
            self.blocks += _summed(where, coefficients, local[:, rows, columns], len(self.blocks))
        sides = np.concatenate([local[:, :, -2:], force[:, :, None]], axis=2)
        self.of_members = _summed(template.involved, f, sides[:, difference], len(template.nodes))
        self.of_members += _summed(template.sources, ones, sides[:, source], len(template.nodes))
        self.of_scalars = sides[:, -2:].sum(axis=0)

    def _softened(self, columns: Array) -> Array:
        """``(I + UU')^(−1/2)`` times them, where U holds the easy changes of a margin by its weights."""
        return columns - self.axes @ (self.losses * (self.axes.mT @ columns))

    def completed(self, change: Array) -> tuple[Array, Array, float]:
        """What goes with a solution: the weights' relative changes, the new moments, and the weights' own decrease."""
        template, members = self.template, change[:-2].reshape(len(self.template.nodes), -1)
        scalars = np.tile(change[-2:], (len(template), 1))
        moves = np.concatenate([template.combined(self.weights, members), members[template.sources], scalars], axis=1)
        moments = self._softened(self.wanted - self.jacobian @ moves[..., None])
        push = (self.by_weight @ moments)[..., 0] + self.net_pull
        push -= (self.shares * push).sum(axis=1, keepdims=True)
        scaled = unpacked(moments[..., 0], self.diagonal.shape[1])
        return self.ease * push / self.weights, scaled, float((self.ease * push**2).sum())

    def duals_after(self, length: float, growth: Array, moments: Array, weights: Array) -> Duals:
        """The duals after a step of this `length` to these `weights`. Each cover keeps its own inside the cone."""
        G, roots = self.scaling, np.sqrt(self.diagonal)
        now = self.diagonal[:, :, None] * np.eye(G.shape[-1])
        fall = -np.linalg.eigvalsh((moments - now) / roots[:, :, None] / roots[:, None, :])[:, 0]
        lengths = np.minimum(length, STEP_FRACTION / np.maximum(fall, STEP_FRACTION))[:, None, None]
        least = (1 - STEP_FRACTION) * self.pull * self.weights / weights
        of_weights = np.maximum(self.pull - self.duals.of_weights * length * growth, least)
        return Duals(symmetric(G @ (now + lengths * (moments - now)) @ G.mT), of_weights)


def _add_escape(local: Array, force: Array, state: Slacks, dG: Array, weight: float) -> None:
    """Add the barrier on ``I − GS``. It alone guards an edge that forgets its start, as a long dwell time does.

    In the Hessian it is taken for that on ``G⁻¹ − S``, which is convex.
    """
    S, reach, d = state.sources, state.reach, force.shape[1] // 2 - 1
    force[:, d:-2] -= weight * packed(reach)
    force[:, -2] -= weight * np.einsum("kab,kab->k", S + S @ reach @ S, dG)
    least = NEGLIGIBLE * np.trace(reach, axis1=1, axis2=2).clip(min=np.finfo(float).tiny ** 0.25)
    inverse = S + np.linalg.inv(reach + least[:, None, None] * np.eye(S.shape[-1]))
    shift = inverse @ dG @ inverse
    across = weight * packed(reach @ shift @ reach)
    local[:, d:-2, d:-2] += _product(weight * reach, reach)
    local[:, d:-2, -2] += across
    local[:, -2, d:-1] += np.c_[across, (across * packed(shift)).sum(axis=1)]


def _summed(places: Indices, coefficients: Array, terms: Array, size: int) -> Array:
    """The sums that get ``coefficients[c, k] · terms[c]`` at ``places[c, k]``, for all c and k."""
    starts = places.size // len(terms) * np.arange(len(terms) + 1)
    table = csr_array((coefficients.ravel(), places.ravel(), starts), shape=(len(terms), size))
    matrix = table.toarray() if places.size >= DENSE * len(terms) * size else table
    return np.asarray(matrix.T @ terms.reshape(len(terms), -1)).reshape(size, *terms.shape[1:])


def _product(L: Array, R: Array) -> Array:
    """The matrices of the maps ``X ↦ (L'XR + R'XL)/2`` on packed vectors."""
    require_seconds()
    rows, columns, scale = triangle(L.shape[-1])
    left = np.stack([L.mT[:, rows], R.mT[:, rows], R.mT[:, columns], L.mT[:, columns]], axis=-1)
    outer = (left * scale[:, None, None]) @ np.ascontiguousarray(left[..., [2, 3, 0, 1]].mT)
    return np.asarray(outer.reshape(*outer.shape[:2], -1).take(rows * L.shape[-1] + columns, axis=-1) * scale)
