"""Both bounds on V for many well damped states, from a polytope of matrices that no mode's Riccati flow can leave.

The maximum of the Q_i is a storage function if each of them has, in each mode, multipliers μ ≥ 0 with

    Φ_m(Q_i) ≤ Σ_j μ_j (Q_j − Q_i)

So at each vertex the flow points into the polytope, or under it. Nothing here costs more than n³ for each vertex:

1. The first vertices solve the modes' Riccati equations. Multipliers come from least squares, and the worst fit adds
   the vertex ``Q_i + hΦ_m(Q_i)``. The exact flows along the same tree are the lower bound.
2. With the multipliers fixed, ADMM moves the vertices toward these inequalities and toward a smaller gap. Each of its
   steps takes the positive part of every residual, as the join of Gaubert and Stott does (arXiv:1706.04471).
3. What is still violated is removed by adding one Lyapunov function to all the vertices.

The step h is explicit, so stiff and lightly damped modes are left to `common_quadratic`.
"""

import heapq
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import eigh

from certify.bounds.search.combinations import fitted_gap, fitted_weights, nonnegative_fit, whitened
from certify.bounds.search.task import Enclosed, Obstacle, Search, Task
from certify.numerics.riccati.dominating import cayley_shift, forms_of, riccati_pair
from certify.numerics.riccati.flow import flow_of
from certify.numerics.riccati.lyapunov import Lyapunov
from certify.numerics.riccati.scaling import equilibrated
from certify.numerics.riccati.stationary import is_definite
from certify.problem.system import Array, Indices, System, symmetric
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Payoffs, Proofs, StorageFunction

# The method is not tried if the flows turn or decay this many times faster than the slowest of them decays.
STIFF = 12.0
# With one vertex for each pair of modes, h is this over the rate at which the flows change.
FIRST_STEP = 0.6
# With k times as many vertices, h is shorter by k to this power.
STEP_EXPONENT = 0.2
# An explicit step goes about as far as the exact flow does in this many times h.
LONGER = 1.2
# Each stage has up to this many times the vertices of the last.
GROWTH = 3.0
# A stage that has time for less than this many times those vertices is not started.
LEAST_GROWTH = 1.3
# A stage is planned to take at most this fraction of the time that is left.
TIME_SHARE = 0.85
# The most vertices of any stage.
MOST_VERTICES = 256
# The most numbers in the vertices and their residuals together. This bounds the memory of the search.
MOST_NUMBERS = 1.6e7
# The most numbers in the vertices alone. This bounds the certificate, and the memory of its check.
MOST_IN_VERTICES = 2.6e6
# The number of ADMM steps in a stage.
ADMM_STEPS = 8
# ADMM aims for this fraction of the gap that the tree proves without it.
AMBITION = 0.4
# It aims for no less than this fraction of the gap asked.
GAP_SHARE = 0.8
# The margin of each inequality, where the matrices are about the identity. It lets the checker decide in doubles.
MARGIN = 1e-7
# The flow from zero counts as stationary once its transition is this small. It is short by about the square.
DECAYED = 0.02
# The most corrections of the Lyapunov function's weight for one inequality.
MOST_CORRECTIONS = 6
# Each correction is a Newton step from below, and is made larger by this fraction so that few are needed.
OVERSHOOT = 0.02


def polytope(task: Task) -> Search:
    """Enclosures with ever more vertices, while they improve and the next stage fits in the time and the memory."""
    given, clock, modes = task.given, task.clock, task.given.mode_count
    most = min(MOST_VERTICES, int(min(MOST_NUMBERS / (modes + 1), MOST_IN_VERTICES) / given.n**2))
    if modes == 1 or given.lifted or task.best.lower is None or most <= modes:
        return None
    yield "a polytope of matrices"
    if (start := _Start.of(task)) is None:
        return None
    count, gap = min(modes**2, most), math.inf
    while True:
        began, before = clock.elapsed, gap
        found = yield from start.stage(task, count)
        if found is None or (gap := found.gap.relative) >= before:
            return None
        if gap < task.best.gap or task.points is not None:
            yield found
        elif gap > GROWTH * task.best.gap:  # Another search is far ahead.
            return None
        affordable = count * TIME_SHARE * clock.left / max(clock.elapsed - began, 1e-9)
        if most < LEAST_GROWTH * count:
            return Obstacle.SIZE
        if affordable < LEAST_GROWTH * count:
            return Obstacle.TIME
        # If only one more stage would fit after the next, it is better to go at once as far as possible.
        last = min(affordable, most)
        count = int(GROWTH * count if last > (GROWTH + 1) * GROWTH * count / 2 else last)


@dataclass(frozen=True, eq=False)
class _Start:
    """What the stages share, in coordinates in which the mean of the modes' own solutions is about the identity."""

    system: System
    roots: Array  # the solution of each mode's Riccati equation
    offset: Array  # the task's floor
    rate: float  # at which Φ changes along the flows between the roots
    lyapunov: Array  # of the mean closed loop

    @classmethod
    def of(cls, task: Task) -> "_Start | None":
        """``None`` if some mode has no solution, or the modes are too stiff."""
        even, floor = equilibrated(task.given), task.floor * np.eye(task.given.n)
        shift = cayley_shift(task.given.poles, task.given.time)
        solved = [even.coordinates.to_user(pair[0]) for H in forms_of(even) if (pair := riccati_pair(H, shift))]
        if len(solved) < even.mode_count or not is_definite(shape := np.mean(solved, axis=0) + floor):
            return None
        system = whitened(task.given, shape)
        roots, speeds, changes = system.coordinates.from_user(np.array(solved)), 0.0, 0.0
        for Q in roots:
            require_seconds()
            phi = system.phi(Q)
            speeds += float(np.sum(phi**2))
            changes += float(np.sum((2 * symmetric(phi @ (system.A + system.Sigma @ Q))) ** 2))
        loop = Lyapunov((system.A + system.Sigma @ roots).mean(axis=0), discrete=False)
        if not (speeds > 0 and (rate := math.sqrt(changes / speeds)) < STIFF * 2 * loop.decay):
            return None
        lyapunov = loop.solve(rate * np.eye(system.n))
        return cls(system, roots, system.coordinates.from_user(floor), rate, lyapunov)

    def stage(self, task: Task, count: int) -> Generator[None, None, Enclosed | None]:
        """An enclosure by `count` matrices on each side."""
        step = FIRST_STEP / self.rate * min(len(self.roots) ** 2 / count, 1.0) ** STEP_EXPONENT
        Q, parents, modes, multipliers = yield from self._tree(step, count)
        lower = self._payoffs(max(LONGER * step, self.system.switching.least_run), parents, modes)
        yield None
        first = self._enclosed(task, Q, multipliers, lower)
        if first is None or first.gap.relative <= task.gap:
            return first
        target = max(AMBITION * first.gap.relative, GAP_SHARE * task.gap)
        weights = fitted_weights(Q + self.offset, lower.matrices + self.offset)
        ceilings = (1 + target) * np.tensordot(weights, lower.matrices, 1) + target * self.offset
        Q = yield from self._admm(Q + target / 2 * np.eye(self.system.n), multipliers, ceilings)
        second = self._enclosed(task, Q, multipliers, lower)
        return second if second and second.gap.relative < first.gap.relative else first

    def _tree(self, step: float, count: int) -> Generator[None, None, tuple[Array, Indices, Indices, Array]]:
        """The vertices, the parent and the mode that made each, and the multipliers for each vertex and mode.

        A row of multipliers has minus their sum at the vertex's own place, so that it gives ``Σ μ_j (Q_j − Q_i)``.
        """
        n, modes = self.system.n, self.system.mode_count
        centre, size = self.roots.mean(axis=0), 0
        vertices, phis = np.empty((count, n * n)), np.empty((count, modes, n * n))
        gram, products = np.empty((count, count)), np.empty((count, modes, count))
        origins: list[tuple[int, int]] = []
        # A misfit only falls as vertices are added, so it is computed again only when it comes to the top.
        misfits: list[tuple[float, int, int]] = []

        def fit(i: int, m: int) -> tuple[Array, float]:
            G, b = gram[:size, :size], products[i, m, :size] - products[i, m, i]
            mu = nonnegative_fit(G - G[i] - G[i, :, None] + G[i, i], b)
            mu[i] = 0.0
            return mu, float(phis[i, m] @ phis[i, m] - mu @ b)

        while size < count:
            require_seconds()
            if size < modes:
                i, m, Q = -1, size, self.roots[size]
            else:
                _, i, m = heapq.heappop(misfits)
                misfit = fit(i, m)[1]
                if misfit < -misfits[0][0]:
                    heapq.heappush(misfits, (-misfit, i, m))
                    continue
                Q = centre + (vertices[i] + step * phis[i, m]).reshape(n, n)
            new, size = size, size + 1
            origins.append((i, m))
            vertices[new], phis[new] = (Q - centre).ravel(), self.system.phi(Q).reshape(modes, -1)
            gram[new, :size] = gram[:size, new] = vertices[:size] @ vertices[new]
            products[new, :, :size], products[:size, :, new] = (
                phis[new] @ vertices[:size].T,
                phis[:size] @ vertices[new],
            )
            for m in range(modes):
                heapq.heappush(misfits, (-math.inf, new, m))
            yield None
        multipliers = np.array([fit(i, m)[0] for i, m in product(range(count), range(modes))]).reshape(count, modes, -1)
        multipliers -= multipliers.sum(axis=2, keepdims=True) * np.eye(count)[:, None]
        parents, made_by = np.transpose(origins)
        return vertices.reshape(count, n, n) + centre, parents, made_by, multipliers

    def _payoffs(self, time: float, parents: Indices, modes: Indices) -> Payoffs:
        """The flows over `time` along the tree. Its roots flow from zero, for that time doubled until they rest."""
        short = long = flow_of(self.system, time)
        rest, matrices = time, np.empty((len(parents), self.system.n, self.system.n))
        while np.abs(long.F).sum(axis=-1).max() > DECAYED and long.exists.all():
            long, rest = long.after(long), 2 * rest
        for k, (parent, mode) in enumerate(zip(parents, modes, strict=True)):
            require_seconds()
            flowed = long.W[mode] if parent < 0 else short[mode].apply(matrices[parent])
            matrices[k] = flowed - MARGIN * np.eye(self.system.n)
        pure = np.eye(self.system.mode_count)
        return Payoffs(matrices, parents, modes + len(pure) * (parents < 0), np.vstack([time * pure, rest * pure]))

    def _admm(self, Q: Array, multipliers: Array, ceilings: Array) -> Generator[None, None, Array]:
        """Vertices that come nearer to ``Φ_m(Q_i) ≤ Σ μ_j (Q_j − Q_i)`` and ``Q_i ≤ ceilings[i]``.

        The least-squares part of a step is one descent step, preconditioned as if Φ'(Q) were ``−rate``.
        """
        system, count, weight = self.system, len(Q), self.rate**2
        model = (multipliers + self.rate * np.eye(count)[:, None]).reshape(-1, count)
        preconditioner = np.linalg.inv(model.T @ model + weight * np.eye(count))
        duals, ceiling_duals = np.zeros((*multipliers.shape[:2], *Q.shape[1:])), np.zeros_like(Q)
        used = [np.flatnonzero(rows.any(axis=0)) for rows in multipliers]
        for _ in range(ADMM_STEPS):
            gradient = np.zeros_like(Q)
            for i, j in enumerate(used):
                mu, loops = multipliers[i][:, j], system.A + system.Sigma @ Q[i]
                residuals = symmetric(Q[i] @ (system.A + loops)) + system.D - np.tensordot(mu, Q[j], 1)
                pushes = _reflected(residuals, duals[i])
                gradient[i] += 2 * symmetric((loops @ pushes).sum(axis=0))
                gradient[i] += weight * _reflected(Q[i] - ceilings[i], ceiling_duals[i])
                gradient[j] -= np.tensordot(mu.T, pushes, 1)
                yield None
            move = np.tensordot(preconditioner, gradient, 1)
            curvature = weight * np.vdot(move, move)
            for i, j in enumerate(used):
                require_seconds()
                changes = 2 * symmetric(move[i] @ system.A + move[i] @ system.Sigma @ Q[i])
                curvature += np.sum((changes - np.tensordot(multipliers[i][:, j], move[j], 1)) ** 2)
            if not curvature > 0:
                break
            Q = Q - np.vdot(gradient, move) / curvature * move
        return Q

    def _enclosed(self, task: Task, Q: Array, multipliers: Array, lower: Payoffs) -> Enclosed | None:
        """Both bounds in the user's coordinates, after adding enough of the Lyapunov function to the vertices."""
        system, lift = self.system, 0.0
        margin = MARGIN * self.rate * np.eye(system.n)
        for i, m in product(range(len(Q)), range(system.mode_count)):
            require_seconds()
            j, mode = np.flatnonzero(multipliers[i, m]), system.only(np.array([m]))
            allowed = np.tensordot(multipliers[i, m, j], Q[j], 1) - margin
            for _ in range(MOST_CORRECTIONS):
                lifted = Q[i] + lift * self.lyapunov
                if is_definite(room := allowed - mode.phi(lifted)[0]):
                    break
                if not is_definite(slope := -2 * symmetric(self.lyapunov @ (mode.A[0] + mode.Sigma[0] @ lifted))):
                    return None
                lift += (1 + OVERSHOOT) * eigh(margin - room, slope, eigvals_only=True)[-1]
            else:
                return None
        to_user = system.coordinates.to_user
        upper, lower = to_user(Q + lift * self.lyapunov), replace(lower, matrices=to_user(lower.matrices))
        proofs = Proofs.from_rows(np.broadcast_to(np.arange(len(Q)), multipliers.shape), multipliers)
        gap = fitted_gap(upper, lower.matrices, task.floor)
        return None if gap is None else Enclosed(lower, StorageFunction(upper, proofs), gap)


def _reflected(residual: Array, dual: Array) -> Array:
    """ADMM for ``residual ≤ 0``: update the scaled `dual` in place, and give what least squares must remove."""
    values, axes = np.linalg.eigh(residual + dual)
    positive = axes * values.clip(min=0)[..., None, :] @ axes.mT
    push = 2 * positive - dual
    dual[:] = positive
    return np.asarray(push)
