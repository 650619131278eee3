"""Global search, in rounds: score many starts cheaply, climb from a few, and polish the best."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import TypeVar

import numpy as np

import certify.lower.starts as starts
from certify.lower.ascent import climb, polish
from certify.lower.cycle import Cycle, Scored, best_first, time_scales
from certify.lower.floquet import growth_rate, screen
from certify.lower.forced import forced_gain
from certify.lower.mixtures import Resonance, mixture_starts, strongest_mixture
from certify.lower.witnesses import forced_witness, growth_witnesses
from certify.problem.system import Indices
from certify.search.task import Attained, Search, Task, Turn
from certify.settings import CYCLES

Item = TypeVar("Item")


def _until(deadline: float, items: Iterable[Item]) -> Iterator[Item]:
    """The items, for as long as there is time."""
    return takewhile(lambda _: time.monotonic() < deadline, items)


def cycles(task: Task) -> Search:
    """Witnesses from switching cycles: growth while no storage function rules it out, and the largest gain."""
    best, explorer, idle, guide = task.best, _Explorer(task), 0, None
    tolerance = float(np.clip(CYCLES.polish * task.gap, *CYCLES.polish_limits))
    while task.system.mode_count > 1:
        if best.hints or best.storage is not guide:
            idle, guide = min(idle, CYCLES.patience - CYCLES.news_rounds), best.storage
        if idle == CYCLES.patience:
            yield Turn.IDLE
            continue
        yield "switching cycles"
        before = best.lower_gain
        explorer.begin_round()
        for cycle in explorer.growing_cycles() if best.upper_gain == math.inf else ():
            for witness in growth_witnesses(task, cycle):
                yield Attained(math.inf, witness)
        peak = explorer.strongest_mixture()
        found = [Attained(peak.gain, forced_witness(task, peak.cycle(task.system)))]
        if strongest := explorer.strongest_cycle(tolerance, peak.gain):
            found.append(Attained(math.exp(strongest.value), forced_witness(task, strongest.cycle)))
        for finding in sorted(found, key=lambda each: -each.gain):
            if (yield finding):
                break
        idle = 0 if best.lower_gain > before * (1 + CYCLES.idle_share * task.gap) else idle + 1
        yield Turn.PASS
    return None


class _Explorer:
    """The searches of one round after another, each with fresh random starts.

    They feed each other: a cycle that nearly grows has a large gain, and the other way round. Of many modes they
    start from those that the LMI finds to matter. Polishing brings in any other that does better.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.system, self.rng = task, task.system, np.random.default_rng(task.seed)
        self.deadline, self.rounds, self.modes = math.inf, 0, np.arange(task.system.mode_count)
        self._strongest: Scored | None = None
        self._for_growth: list[Cycle] = []
        self._for_gain: list[Cycle] = []

    def begin_round(self) -> None:
        """Take in what the other searches have found."""
        best, self.deadline = self.task.best, self.task.clock.deadline
        self.rounds += 1
        if self.system.mode_count > CYCLES.few_modes:
            self.modes = self._few_modes()
        while best.hints:
            if (times := best.hints.pop()).any():
                self._suggest(starts.played(times * self.system.coordinates.rate))

    def _few_modes(self) -> Indices:
        """Those with dual weight, or else all. Later rounds take those, the best cycle's, and two at random."""
        count, weighty = self.system.mode_count, self.task.best.modes
        modes = np.arange(0) if weighty is None else weighty
        if self._strongest and self.rounds > 2:
            modes = np.union1d(modes, np.append(self._strongest.cycle.modes, self.rng.choice(count, 2, replace=False)))
        return modes if len(modes) > 1 else np.arange(count)

    def _suggest(self, signal: Cycle) -> None:
        """Have the next rounds start from a long switching signal, and from stretches of it."""
        windows = starts.windows(signal)
        self._for_growth += windows
        self._for_gain += windows

    def strongest_mixture(self) -> Resonance:
        """The mode or mixture with the largest peak gain that was found."""
        peak = strongest_mixture(self.system, mixture_starts(self.modes, self.system, self.rng), self.deadline)
        self._for_gain += starts.around(self.system, peak)
        return peak

    def growing_cycles(self) -> list[Cycle]:
        """Cycles under which the free motion grows."""
        plain, reversing = list(self._for_growth), list(self._for_growth)
        self._for_growth.clear()
        for arcs in _until(self.deadline, CYCLES.random_arcs):
            modes, durations = starts.random_cycles(self.system, self.modes, arcs, CYCLES.screened_for_growth, self.rng)
            for kind, exponents in zip((plain, reversing), screen(self.system, modes, durations), strict=True):
                kind.extend(Cycle(modes[k], durations[k]) for k in np.argsort(-exponents)[: CYCLES.polished])
        found = self._least_stable(plain, reversing=False)
        turning = self._least_stable(reversing, reversing=True)
        self._for_gain += [each.cycle for each in found[:1] + turning[:1]]
        return [each.cycle for each in turning + found if each.value > 0]

    def _least_stable(self, cycles: list[Cycle], reversing: bool) -> list[Scored]:
        score = partial(growth_rate, self.system, reversing=reversing)
        unit = 1.0 if reversing else 1 / time_scales(self.system)[1]
        rough, fine = CYCLES.rough_tolerance * unit, CYCLES.growth_tolerance * unit
        ranked = best_first([score(cycle.merged()) for cycle in _until(self.deadline, cycles)])
        climbed = best_first([climb(score, each, rough, self.deadline) for each in ranked[: CYCLES.climbed]])
        meshed = [score(starts.meshed(self.system, each.cycle)) or each for each in climbed[: CYCLES.polished]]
        return best_first([polish(score, each, fine, rough, 0, self.deadline) for each in meshed])

    def strongest_cycle(self, tolerance: float, peak: float) -> Scored | None:
        """A forced cycle whose gain is locally largest to a relative `tolerance`. The gain is at least `peak`."""
        if not self.system.inputs.any():
            return None
        cycles = self._forced_starts(peak)
        score = partial(forced_gain, self.system)
        segments = min(CYCLES.most_segments, CYCLES.most_entries // self.system.n**2)

        def polished(start: Scored, tolerance: float) -> Scored:
            return polish(score, start, tolerance, math.inf, segments, self.deadline)

        ranked = best_first([self._in_best_phase(cycle) for cycle in _until(self.deadline, cycles)])
        climbed = best_first(
            [climb(score, each, CYCLES.rough_tolerance, self.deadline) for each in ranked[: CYCLES.climbed]]
        )
        rough = best_first([polished(each, CYCLES.rough_tolerance) for each in climbed[: CYCLES.polished]])
        if not rough:
            return None
        best = polished(rough[0], tolerance)
        self._for_growth.append(best.cycle)
        self._strongest = best_first([self._strongest, best])[0]
        return best

    def _forced_starts(self, peak: float) -> list[Cycle]:
        system, rng = self.system, self.rng
        # The first round is quick if it has starts from a resonance, and on most systems these give the best cycle.
        if self.rounds > 1 or not self._for_gain:
            # The balanced coordinates make the identity a guess at a storage function.
            guide, gain = np.eye(system.n)[None], peak or 1.0
            if (storage := self.task.best.storage) is not None:
                guide, gain = system.coordinates.from_user(storage.matrices), self.task.best.upper_gain
            for _ in range(CYCLES.simulations):
                self._suggest(starts.simulated(system, guide, gain, rng))
            for arcs in CYCLES.random_arcs:
                self._for_gain += map(
                    Cycle, *starts.random_cycles(system, self.modes, arcs, CYCLES.screened_for_gain, rng)
                )
        cycles, self._for_gain = self._for_gain, []
        if self._strongest:
            cycles += [starts.varied(self.modes, self._strongest.cycle, rng) for _ in range(CYCLES.variations)]
        return cycles

    def _in_best_phase(self, cycle: Cycle) -> Scored | None:
        """The best of the two real orbits and the one that resonates with the free motion."""
        free = growth_rate(self.system, cycle.merged())
        phases = sorted({0.0, math.pi, abs(free.cycle.phase) if free else 0.0})
        cycle = starts.meshed(self.system, cycle)
        tried = best_first([forced_gain(self.system, replace(cycle, phase=phase)) for phase in phases])
        return tried[0] if tried else None
