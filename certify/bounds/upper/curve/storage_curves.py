"""The search for a storage function that is a closed curve of quadratics.

Problem. Bound the gain, or V, of a lightly damped system under arbitrary switching. A resonance turns the state
through a whole ring of matrices, and a proof needs thousands of them.

Method. Optimise a few Fourier coefficients of that ring, and sample it as finely as the gap requires. The curve starts
at a common quadratic of the discounted system, and the discount is driven to zero. Then the objective is γ², or at a
given γ the largest ratio to the lower bound, at the named states or at those where it is widest.

Source. See `exchange`, which has the inequalities.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Search, Task
from certify.bounds.upper.curve.descent import (
    FIRST_GAP,
    FIRST_MODES,
    Rotation,
    constant_curve,
    descent,
    fits,
    rotations,
    starts,
    undiscounted,
)
from certify.bounds.upper.curve.exchange import CurvePath
from certify.numerics.lmi.barrier import Objective
from certify.numerics.lmi.bilinear import Unknowns
from certify.numerics.lmi.usual_lmi import CommonQuadratic, quadratic_path
from certify.problem.system import Array, Coordinates, System, symmetric
from certify.runs.certificate import StorageFunction

# Named states share one curve until that needs more harmonics. Then they are split among at most this many.
MOST_CURVES = 4
# A curve is worth a check once it leaves at most this fraction of the gap.
USEFUL = 0.8
# The same for the last curve of a descent.
USEFUL_AT_LAST = 0.99
# The gap that is proved may exceed the one found by this fraction of it.
SPARE = 0.005
# A curve is the last once the time left is that of this many checks, plus `TIME_LEFT`.
CHECKS_LEFT = 3.0
# That spare time, as a fraction of the time limit.
TIME_LEFT = 0.03
# At a given γ the price is brought down toward this fraction of γ², until it is under γ².
PRICE_SOUGHT = 0.9

# The discounts that are tried in turn for the first common quadratic.
DISCOUNTS = (0.0, *(0.02 * 2.0 ** np.arange(10)))
# That quadratic will do if its gain is under this multiple of the system's γ.
LARGEST_GAIN = 5.0
# The first charge for a unit of discount, in duality gaps.
FIRST_CHARGE = 100.0
# Of many modes, those start with knots that have at least this fraction of the largest dual weight.
LEAST_WEIGHT = 0.2
# The eigenvalues of the reachability Gramian count as at least this fraction of the largest.
LEAST_REACH = 1e-6

# The number of states with the widest gap that are found in each round.
WORST_STATES = 48
# Each is climbed to by this many random moves, of falling length.
MOVES = 40
# The length of the first move, where the upper bound's level set has the radius one.
LONGEST_MOVE = 0.5
# The length of the last move.
SHORTEST_MOVE = 0.01
# The states of this many earlier rounds stay in the objective.
ROUNDS_KEPT = 4
# The gap is measured on about this many matrices of the upper bound.
UPPER_MATRICES = 64
# The same for the lower bound.
LOWER_MATRICES = 1500
# A lower bound counts as at least this fraction of the upper.
LEAST_RATIO = 1e-3


def curve(task: Task) -> Search:
    """Storage functions with ever smaller gains, or at a given γ ever nearer to the lower bound.

    Named states that excite different resonances most get a curve for each, with steps in proportion to its gap.
    """
    unit, plain = task.gamma or task.best.lower_gain, task.system.at(math.inf)
    if plain.mode_count == 1 or not plain.direct_gain < unit or plain.poles.real.max() >= 0 or not fits(plain):
        return None
    system = task.system.at(unit)
    closure_suits = task.gamma and task.points is None and not task.resonates and task.best.gap < math.inf
    if (closure_suits and not task.on_graph) or not resonances(system):
        return None
    groups = [_Curves(task, system, states) for states in _groups(task, system)]
    while groups:
        widest = max(groups, key=lambda group: min(group.offered, 1.0) / group.turns)
        widest.turns += 1
        for item in widest.search:
            yield item
            if not isinstance(item, StorageFunction):
                break
        else:
            groups.remove(widest)
            groups += widest.parts(MOST_CURVES - len(groups))
    return None


def _groups(task: Task, system: System) -> list[Array | None]:
    if task.points is None:
        return [None]
    groups = defaultdict(list)
    for state in task.states[task.states.any(axis=1)]:
        groups[resonances(system, state[None])[0].pole].append(state)
    return [np.array(group) for group in groups.values()]


class _Curves:
    """The curves for the gain, for these `states` of the system, or for all. One is checked when that is worth it."""

    def __init__(self, task: Task, system: System, states: Array | None, whole: "_Curves | None" = None) -> None:
        self.task, self.system, self.states = task, system, states
        self.offered: float = whole.offered if whole else math.inf
        self.shared: CurvePath | None = deepcopy(whole.shared) if whole else None  # the last central point, if shared
        self.is_shared = whole is None and states is not None and len(states) > 1
        self.search, self.turns, self.check_seconds = self._attempts(), 1, 0.0

    def parts(self, most: int) -> list["_Curves"]:
        """The searches that follow this one, each for some of its states."""
        if self.states is None or not (self.is_shared and self.shared):
            return []
        parts = np.array_split(self.states, min(max(most, 1), len(self.states)))
        return [_Curves(self.task, self.system, states, self) for states in parts]

    @property
    def _is_done(self) -> bool:
        return self.states is not None and self.offered <= self.task.gap

    def _attempts(self) -> Iterator[StorageFunction | str | None]:
        untried = starts(resonances(self.system, self.states))
        if self.shared and not self._is_done:
            yield from self._least_values(self.shared)
            del untried[0]
        for resonance, windings in untried:
            if self._is_done or (self.is_shared and self.shared):
                return
            yield "a closed curve of quadratics"
            if path := started(self.system, resonance, windings, self.task.clock.deadline):
                yield from undiscounted(path)
                if not path.point.discount:
                    yield from self._least_gain(path) if self.task.gamma is None else self._least_values(path)

    def _least_gain(self, path: CurvePath) -> Iterator[StorageFunction | str | None]:
        def lower() -> float:
            return (self.task.best.lower_gain / self.system.gamma) ** 2

        for central in descent(path, lower):
            yield from self._offer(path, math.sqrt(path.value / lower()) - 1, USEFUL * central)
        yield from self._offer(path, math.sqrt(path.value / lower()) - 1, USEFUL_AT_LAST)

    def _least_values(self, path: CurvePath) -> Iterator[StorageFunction | str | None]:
        steps = descent(path, lambda: PRICE_SOUGHT)
        while path.point.price > 1:
            if next(steps, None) is None:
                return
            yield None
        goals = Goals(self.task, path.curve.system.coordinates, self.states)
        if not len(states := goals.states(path.matrices)):
            return
        path.minimise_at(states, FIRST_GAP)
        harmonics = path.curve.harmonics
        for central in descent(path, lambda: 1.0):
            if self.is_shared and path.curve.harmonics > harmonics:
                break
            if central:
                path.look_at(goals.states(path.matrices))
                self.shared = deepcopy(path) if self.is_shared else None
            yield from self._offer(path, path.value - 1, USEFUL * central)
            if self._is_done:
                return
        yield from self._offer(path, path.value - 1, USEFUL_AT_LAST)

    def _offer(self, path: CurvePath, gap: float, part: float) -> Iterator[StorageFunction | str | None]:
        """The curve, if its gap is the one asked or under this `part` of the known one. Then a word of progress."""
        task, clock = self.task, self.task.clock
        if clock.left < CHECKS_LEFT * self.check_seconds + TIME_LEFT * clock.limit:
            part = USEFUL_AT_LAST
        if gap * (1 + SPARE) <= task.gap < self.offered or gap < part * min(task.best.gap, self.offered):
            gain = None if task.gamma else self.system.gamma * math.sqrt(path.value)
            self.offered, began = gap * (1 + SPARE), clock.elapsed
            yield replace(path.storage().to_user(path.curve.system.coordinates), gain=gain)
            self.check_seconds = clock.elapsed - began
        yield f"a curve of {path.curve.samples} quadratics with {path.curve.harmonics} harmonics"


def resonances(system: System, states: Array | None = None) -> list[Rotation]:
    """The rotations, in the order of what switching may add to the gain, or to the cost from `states`."""

    def score(each: Rotation) -> float:
        pole, left, right = each
        decay = abs(pole.real) + np.finfo(float).eps * abs(pole)
        seen = abs(right.conj() @ system.D.mean(axis=0) @ right)
        reached = (left.conj() @ system.Sigma.mean(axis=0) @ left).real / decay
        excited = reached if states is None else (np.abs(states @ left) ** 2).max()
        return float(seen * excited * min(each.pumping(system) / decay, 1.0) / decay)

    return sorted(rotations(system), key=score, reverse=True)


def started(system: System, resonance: Rotation, windings: int, deadline: float) -> CurvePath | None:
    """A constant curve for a balanced system with stable modes, or ``None`` if no discount gives one."""
    T, T_inverse = _halfway(system)
    system = system.restated(T, T_inverse, resonance.pole.imag)
    for discount in DISCOUNTS:
        if common := _common(replace(system, A=system.A - discount / 2 * np.eye(system.n)), deadline):
            break
    else:
        return None
    modes = np.sort(np.argsort(-common.weights)[:FIRST_MODES])
    if system.mode_count > FIRST_MODES:
        modes = modes[common.weights[modes] >= LEAST_WEIGHT * common.weights.max()]
    resonance = Rotation(resonance.pole, resonance.left @ T, T_inverse @ resonance.right)
    start = Unknowns(common.Q[None], common.gain**2, discount, np.zeros(0))
    return constant_curve(system, resonance, windings, modes, start, Objective(charge=FIRST_CHARGE))


def _common(system: System, deadline: float) -> CommonQuadratic | None:
    """A common quadratic with wide margins. Its gain need not be under 1."""
    common = None
    for common in quadratic_path(system, FIRST_GAP, deadline):
        if common.gain < 1:
            break
    return common if common and common.gain < LARGEST_GAIN else None


def _halfway(system: System) -> tuple[Array, Array]:
    """Coordinates in which the geometric mean of I and the inverse of the reachability Gramian is I.

    A storage function lies between these two, if the observability Gramian is about I.
    """
    reach = np.mean([solve_continuous_lyapunov(A, -Sigma) for A, Sigma in zip(system.A, system.Sigma, strict=True)], 0)
    values, axes = np.linalg.eigh(symmetric(reach))
    roots = np.maximum(values / values[-1], LEAST_REACH) ** 0.25 if values[-1] > 0 else np.ones(system.n)
    return axes * roots, (axes / roots).T


class Goals:
    """States in `coordinates`, scaled so that the task's lower bound is ½ at each.

    `named` are states of the task's system. Without any, all states count.
    """

    def __init__(self, task: Task, coordinates: Coordinates, named: Array | None) -> None:
        self.task, self.coordinates = task, coordinates
        self._named = None if named is None else named @ task.system.coordinates.T.T @ coordinates.T_inverse.T
        self._rng = np.random.default_rng(task.seed)
        self._strategies: Strategies | None = None
        self._lower = np.zeros((1, task.system.n, task.system.n))
        self._worst = np.zeros((0, task.system.n))

    def states(self, upper: Array) -> Array:
        """Those for the maximum of the matrices `upper`, and for the latest lower bound."""
        task = self.task
        if (strategies := task.best.strategies) is not None and strategies is not self._strategies:
            # The floor belongs to a gap at every state. At a named one the gap is purely relative.
            offset = task.offset if self._named is None else 0.0
            lower = strategies.matrices(strategies.moves.flows(task.system)) + offset
            self._strategies = strategies
            self._lower = self.coordinates.from_user(task.system.coordinates.to_user(lower))
        upper = upper[:: max(len(upper) // UPPER_MATRICES, 1)]
        if self._named is None:
            self._worst = np.concatenate([self._widest(upper), self._worst[: ROUNDS_KEPT * WORST_STATES]])
        states = self._worst if self._named is None else self._named
        states = states[_heights(upper, states) > 0]
        heights = np.maximum(_heights(self._lower, states), LEAST_RATIO * _heights(upper, states))
        return np.asarray(states / np.sqrt(heights)[:, None])

    def _widest(self, upper: Array) -> Array:
        """Local maxima of the gap, climbed to from the worst of the earlier states and some new ones."""
        values, axes = np.linalg.eigh(upper.mean(axis=0))
        root = axes / np.sqrt(np.abs(values))
        lower = self._lower[:: len(self._lower) // LOWER_MATRICES + 1]

        def ratios(states: Array) -> Array:
            return _heights(lower, states) / np.abs(_heights(upper, states))

        def directions() -> Array:
            return self._rng.normal(size=(WORST_STATES, len(root))) @ root.T / np.sqrt(len(root))

        states = directions()
        earlier = self._worst[np.argsort(ratios(self._worst))[: WORST_STATES // 2]]
        states[: len(earlier)] = earlier
        least = ratios(states)
        for size in np.geomspace(LONGEST_MOVE, SHORTEST_MOVE, MOVES):
            states /= np.sqrt(np.abs(_heights(upper, states)))[:, None]
            moved = states + size * directions()
            new = ratios(moved)
            states, least = np.where((new < least)[:, None], moved, states), np.minimum(new, least)
        return states


def _heights(matrices: Array, states: Array) -> Array:
    squares = (states[:, :, None] * states[:, None, :]).reshape(-1, matrices[0].size)
    return np.asarray((squares @ matrices.reshape(len(matrices), -1).T).max(axis=1))
