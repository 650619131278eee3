"""The Newton system for a template's members and weights together.

For fixed weights the covers are an LMI, by a Schur complement; the weights make it bilinear. This is the
primal-dual system with Nesterov–Todd scaling, without the products of a change of weights and one of members. The
weights of a cover meet no other cover, so they are eliminated there, and the system is only as large as the members.
After those come two scalars: the relative changes of the share and of the debts.
"""

from typing import NamedTuple

import numpy as np

from certify.bounds.upper.path_complete.template import Filling, Slacks, Template
from certify.numerics.lmi.gram import packed, triangle, unpacked
from certify.numerics.lmi.interior import nesterov_todd
from certify.numerics.riccati.flow import Flow
from certify.problem.system import Array, symmetric

# The barriers on a cover's weights, and on its source being positive, count this much beside that on the cover.
WEIGHT_BARRIER = 0.5
SOURCE_BARRIER = 0.2
# The barrier also puts this price on the trace of a member, which bounds it where no input reaches.
TRACE_PRICE = 1e-3
# A step goes at most this part of the way to the boundary.
STEP_FRACTION = 0.9
# An edge's inputs do not reach a direction in which its Gramian is under this part of its trace.
NEGLIGIBLE = 1e-6


class Duals(NamedTuple):
    """For each cover, the second moment of the worst case's states on it, and the multipliers of its weights."""

    moments: Array
    of_weights: Array


def barrier(filling: Filling, state: Slacks, tolls: Array) -> float:
    """The mean barrier of a cover. The `tolls` on the weights keep them from growing where they have no effect."""
    sources, margins, room = (np.linalg.slogdet(each).logabsdet for each in state[:3])
    weights = (tolls * filling.weights - np.log(filling.weights)).mean()
    trace = np.trace(filling.members.mean(axis=0))
    return float(TRACE_PRICE * trace + WEIGHT_BARRIER * weights - (margins + room + SOURCE_BARRIER * sources).mean())


class TemplateNewton:
    """`matrix` and `right` for the barrier at this `level`, to which the caller adds the goal.

    `by_share` has the derivatives of the covers' flows in the logarithm of the share. A cover's `damping` holds back
    its weights, and an infinite one fixes them.
    """

    def __init__(
        self,
        template: Template,
        filling: Filling,
        state: Slacks,
        duals: Duals,
        level: float,
        tolls: Array,
        damping: Array,
        by_share: Flow,
    ) -> None:
        S, weights, debts, weight = state.sources, filling.weights, filling.debts[:, None, None], level / len(template)
        identity = np.eye(S.shape[-1])
        self.weights, self.duals, self.rows = weights, duals, template.rows(weights)
        self.scaling, self.diagonal = G, diagonal = nesterov_todd(state.margins, duals.moments)

        # The scaled margin's derivatives in the two rows, the two scalars and the weights.
        same = _product(G, G)
        moved = debts * same - _product((state.motion + 2 * identity) @ G, state.motion @ G)
        loop = state.motion + identity
        rise = symmetric(by_share.W + (2 * by_share.F + by_share.G @ S @ loop).mT @ S @ loop)
        jacobian = np.concatenate([same, moved, same @ packed(np.stack([-rise, debts * S], axis=1)).mT], axis=2)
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
        self.net_pull = self.pull * (1 - tolls * weights)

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
        _add_escape(local, force, state, by_share.G, weight)
        self.matrix, self.right = _assembled(self.rows, local, force)
        self.right[:-2] -= level * TRACE_PRICE * np.tile(packed(identity), len(members)) / len(members)

    def _softened(self, columns: Array) -> Array:
        """``(I + UU')^(−1/2)`` times them, where U holds the easy changes of a margin by its weights."""
        return columns - self.axes @ (self.losses * (self.axes.mT @ columns))

    def completed(self, change: Array) -> tuple[Array, Array, float]:
        """What goes with a solution: the weights' relative changes, the new moments, and the weights' own gain."""
        count = len(self.rows)
        moves = (self.rows @ change[:-2].reshape(self.rows.shape[2], -1)).reshape(count, -1)
        moves = np.concatenate([moves, np.tile(change[-2:], (count, 1))], axis=1)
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


def _assembled(rows: Array, local: Array, force: Array) -> tuple[Array, Array]:
    """The whole system from each cover's own, which is in its two `rows` of the members and the two scalars."""
    count, _, size = rows.shape
    d = force.shape[1] // 2 - 1
    blocks = local[:, :-2, :-2].reshape(count, 2, d, 2, d).swapaxes(2, 3).reshape(4 * count, -1)
    pairs = (rows[:, :, None, :, None] * rows[:, None, :, None, :]).reshape(4 * count, -1)
    main = (pairs.T @ blocks).reshape(size, size, d, d).swapaxes(1, 2).reshape(size * d, -1)
    columns = np.concatenate([local[:, :, -2:], force[:, :, None]], axis=2)
    tall = (rows.reshape(-1, size).T @ columns[:, :-2].reshape(2 * count, -1)).reshape(size * d, 3)
    side = np.concatenate([tall, columns[:, -2:].sum(axis=0)])
    return np.block([[main, tall[:, :2]], [side[:, :2].T]]), side[:, 2]


def _product(L: Array, R: Array) -> Array:
    """The matrices of the maps ``X ↦ (L'XR + R'XL)/2`` on packed vectors."""
    rows, columns, scale = triangle(L.shape[-1])
    left = np.stack([L.mT[:, rows], R.mT[:, rows], R.mT[:, columns], L.mT[:, columns]], axis=-1)
    outer = (left * scale[:, None, None]) @ np.ascontiguousarray(left[..., [2, 3, 0, 1]].mT)
    return np.asarray(outer.reshape(*outer.shape[:2], -1).take(rows * L.shape[-1] + columns, axis=-1) * scale)
