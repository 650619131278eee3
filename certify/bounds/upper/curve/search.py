"""A closed curve of quadratics: the search for a storage function of a system that oscillates.

A resonance turns the state through a whole ring of matrices, and under light damping a proof needs thousands of
them. Here a few Fourier coefficients are optimised, and the result is sampled as finely as the gap requires.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from certify.bounds.search.task import Search, Task
from certify.bounds.upper.curve.goals import Goals
from certify.bounds.upper.curve.path import CurvePath
from certify.bounds.upper.curve.schedule import FIRST_GAP, descent, fits, undiscounted
from certify.bounds.upper.curve.start import resonances, started
from certify.problem.system import Array, System
from certify.runs.certificate import StorageFunction

# So many resonances are followed, one after the other.
MOST_RESONANCES = 3
# Named states share a curve until that needs more harmonics, and then have up to so many.
MOST_CURVES = 4
# A curve is worth a check once it leaves at most this part of the gap, or this part if it is the last.
USEFUL = 0.8
USEFUL_AT_LAST = 0.99
# The gap that is proved may exceed the one found by this part of it.
SPARE = 0.005
# A curve is the last once the time left is under that of so many checks, plus this part of the limit.
CHECKS_LEFT = 3.0
TIME_LEFT = 0.03
# At a given γ the price is brought down toward this part of γ², until it is under γ².
PRICE_SOUGHT = 0.9


def curve(task: Task) -> Search:
    """Storage functions with ever smaller gains, or at a given γ ever nearer to the lower bound.

    Named states that excite different resonances most get a curve for each, with steps in proportion to its gap.
    """
    unit, plain = task.gamma or task.best.lower_gain, task.system.at(math.inf)
    if plain.mode_count == 1 or not plain.direct_gain < unit or plain.poles.real.max() >= 0 or not fits(plain):
        return None
    system = task.system.at(unit)
    closure_suits = task.gamma and task.points is None and not task.resonates and task.best.gap < math.inf
    if closure_suits or not resonances(system):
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
        ranked = resonances(self.system, self.states)
        slowest = min(each.pole.imag for each in ranked)
        starts = [
            (each, windings)
            for each in ranked[:MOST_RESONANCES]
            for windings in ((1, 2) if each.pole.imag == slowest else (2, 1))
        ]
        if self.shared and not self._is_done:
            yield from self._least_values(self.shared)
            del starts[0]
        for resonance, windings in starts:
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
            yield replace(path.storage(), gain=gain)
            self.check_seconds = clock.elapsed - began
        yield f"a curve of {path.curve.samples} quadratics with {path.curve.harmonics} harmonics"
