"""The central path of a template: Newton steps, with a line search on the barrier function."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.linalg import block_diag, cho_factor, cho_solve

from certify.bounds.upper.path_complete.newton import STEP_FRACTION, Duals, TemplateNewton, barrier
from certify.bounds.upper.path_complete.template import Filling, Slacks, Template, slacks
from certify.numerics.lmi.gram import packed, unpacked
from certify.numerics.riccati.flow import Flow
from certify.problem.system import Array, System

# A point is central when a step promises less than this part of the level. At most so many steps try to reach it,
# and twice as many if there are debts.
CENTRAL = 0.03
MOST_STEPS = 25
MOST_HALVINGS = 14
# The price of the debts grows by at most this factor in a step. Debts that stay at the highest price cannot be
# paid.
PRICE_RISE = 3.0
HIGHEST_PRICE = 10.0
# The damping of a cover's weights grows by a factor when the cover cuts a step short, and falls after a whole step.
DAMPING_RISE = 2.0
DAMPING_FALL = 0.6
DAMPINGS = (1e-4, 1e4)
# The relative step of a finite difference in the share, and the relative rise of the Newton matrix's diagonal.
DIFFERENCE = 1e-6
REGULARISATIONS = (1e-13, 1e-10, 1e-7, 1e-4)


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A filling whose covers hold strictly, with all that follows from it. `value` is the logarithm of its bound."""

    filling: Filling
    flows: Flow
    state: Slacks
    value: float
    barrier: float
    duals: Duals


class CentralPath:
    """The least squared gain, or given `probes` the least ``max ⟨member, probe⟩`` at the system's γ.

    The *level* is the weight of all barriers together. It exceeds the distance from a locally least `value`.
    """

    def __init__(self, system: System, probes: Array | None, template: Template, filling: Filling, level: float):
        self.system, self.template, self.level = system, template, level
        self.probes = None if probes is None else packed(probes)
        moved = (template.others * filling.weights).sum(axis=1, keepdims=True)
        self.tolls = template.others / np.where(moved > 0, moved, 1.0)
        self.damping, self.price, self.length = np.ones(len(template)), 0.0, 1.0
        flows, weight = template.flows(system, filling.share), level / len(template)
        state = slacks(template, filling, flows)
        duals = Duals(weight * np.linalg.inv(state.margins), weight / filling.weights.shape[1] / filling.weights)
        self.point = self._point(filling, flows, state, duals)

    def centre(self, level: float, free: bool = True) -> Iterator[None]:
        """Move to the central point of this level, and pay off the debts if that can be done. Yields at each step.

        Unless `free`, the weights stay as they are.
        """
        self.level, highest = level, HIGHEST_PRICE + 2 * self.system.n * level
        for _ in range(MOST_STEPS * (1 if self.point.filling.is_feasible else 2)):
            yield
            promised = self._step(free, highest)
            settled = self.point.filling.is_feasible or self.price > STEP_FRACTION * highest
            if promised == 0 or (promised < CENTRAL * level and settled):
                return

    def _point(self, filling: Filling, flows: Flow, state: Slacks, duals: Duals) -> PathPoint:
        value = -math.log(filling.share) if self.probes is None else float(self._logarithms(filling).max())
        return PathPoint(filling, flows, state, value, barrier(filling, state, self.tolls), duals)

    def _logarithms(self, filling: Filling) -> Array:
        """``log ⟨member, probe⟩``."""
        assert self.probes is not None
        return np.log((packed(filling.members) @ self.probes.T).clip(min=np.finfo(float).tiny))

    def _merit(self, point: PathPoint) -> float:
        """The barrier function. A maximum is softened by as much as the level."""
        if self.probes is None:
            return point.value + self.level * point.barrier
        return self.level * float(scipy.special.logsumexp(self._logarithms(point.filling) / self.level) + point.barrier)

    def _add_goal(self, matrix: Array, right: Array) -> None:
        if self.probes is None:
            matrix[-2, -2] += 1
            right[-2] += 1
            return
        logarithms = self._logarithms(self.point.filling)
        slopes = scipy.special.softmax(logarithms / self.level) * np.exp(-logarithms)
        gradient = (slopes @ self.probes).ravel()
        squares = block_diag(*(self.probes.T * (slopes * np.exp(-logarithms))[:, None]) @ self.probes)
        matrix[:-2, :-2] += (squares - (1 - self.level) * np.outer(gradient, gradient)) / self.level
        right[:-2] -= gradient

    def _by_share(self) -> Flow:
        """The flows' derivatives in the logarithm of the share, which stays 1 if there are probes."""
        now, share = self.point.flows, self.point.filling.share
        less = now if self.probes is not None else self.template.flows(self.system, share * (1 - DIFFERENCE))
        F, G, W = ((getattr(now, part) - getattr(less, part)) / DIFFERENCE for part in "FGW")
        return Flow(F, G, W, now.exists)[self.template.edges]

    def _step(self, free: bool, highest: float) -> float:
        """One Newton step. Returns the decrease that it promised, or 0 if none could be made."""
        point, filling = self.point, self.point.filling
        damping = self.damping if free else np.full_like(self.damping, np.inf)
        newton = TemplateNewton(
            self.template, filling, point.state, point.duals, self.level, self.tolls, damping, self._by_share()
        )
        self._add_goal(newton.matrix, newton.right)
        unit = np.arange(len(newton.right)) == len(newton.right) - 1
        change, relief = _solved(newton.matrix, np.c_[newton.right, unit]).T
        if not filling.is_feasible:
            # The debts never grow. After a whole step their price moves toward that which pays them off.
            neutral, enough = change[-1] / relief[-1], (change[-1] + 1) / relief[-1]
            rising = min(enough, max(PRICE_RISE * self.price, self.level)) if self.length == 1 else 0.0
            self.price = max(min(max(self.price, rising), highest), neutral)
        change = change - self.price * relief
        growth, moments, gained = newton.completed(change)
        found = self._line_search(change, growth, newton.scaling, free)
        if found is None:
            return 0.0
        promised = float(change @ (newton.right - self.price * unit)) + gained
        self.point = replace(found, duals=newton.duals_after(self.length, growth, moments, found.filling.weights))
        self.price *= 0.0 if found.filling.is_feasible else 1 + self.length * change[-1]
        self.damping = np.clip(self.damping * (DAMPING_FALL if free and self.length == 1 else 1), *DAMPINGS)
        return promised

    def _line_search(self, change: Array, growth: Array, G: Array, free: bool) -> PathPoint | None:
        point, filling, merit = self.point, self.point.filling, self._merit(self.point)
        members = unpacked(change[:-2].reshape(len(filling.members), -1), self.system.n)
        longest = 1 / max(1.0, -change[-2] / STEP_FRACTION, -change[-1])
        for self.length in longest / 2.0 ** np.arange(MOST_HALVINGS):
            share, owed = 1 + self.length * change[-2:]
            weights = filling.weights * (1 + self.length * np.abs(growth)) ** np.sign(growth)
            trial = Filling(
                filling.members + self.length * members,
                weights / weights.sum(axis=1, keepdims=True),
                filling.share * share,
                filling.debts * (owed if owed > DIFFERENCE else 0.0),
            )
            flows = point.flows if share == 1 else self.template.flows(self.system, trial.share)
            try:
                state = slacks(self.template, trial, flows)
                room = G.mT @ (state.margins - (1 - STEP_FRACTION) * point.state.margins) @ G
                if (blocked := ~(np.linalg.eigvalsh(room)[:, 0] > 0)).any():
                    self.damping[blocked] *= DAMPING_RISE if free else 1
                    continue
                found = self._point(trial, flows, state, point.duals)
            except np.linalg.LinAlgError:
                continue
            if self._merit(found) + self.price * (owed - 1) < merit:
                return found
        return None


def _solved(matrix: Array, right: Array) -> Array:
    """The solution for a matrix that is semidefinite but for rounding. A scalar that does not occur stays 0."""
    diagonal = matrix.diagonal().copy()
    for regularisation in REGULARISATIONS:
        np.fill_diagonal(matrix, diagonal * (1 + regularisation) + (diagonal == 0))
        try:
            return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), right, check_finite=False))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("rounding has spoilt the Newton system")
