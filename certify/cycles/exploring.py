"""Global search, in rounds: score many starts cheaply, climb from a few, and polish the best."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import TypeVar

import numpy as np

from certify.cycles import mixtures, starts
from certify.cycles.ascent import climb, polish
from certify.cycles.cycle import Cycle, Scored, best_first, fast_switching
from certify.cycles.forced import forced_gain
from certify.cycles.growth import growth_rate, screen
from certify.cycles.plant import Plant
from certify.problem.system import Array

# The numbers of arcs in random cycles, and how many of each a round screens for growth and for gain.
RANDOM_ARCS = (2, 3, 4, 6)
SCREENED_FOR_GROWTH = 300
SCREENED_FOR_GAIN = 4
# A round also starts from this many simulations of a worst case, and variations of the best cycle so far.
SIMULATIONS = 2
VARIATIONS = 3
# How many starts a round climbs from, and how many of those it then polishes.
CLIMBED = 6
POLISHED = 2
# Growth over the slowest time scale, and the logarithm of a gain, are first compared to this accuracy.
ROUGH_TOLERANCE = 1e-3
GROWTH_TOLERANCE = 1e-6
# A cycle that reverses the state and keeps more than this fraction of it is near to growing.
NEARLY_GROWING = 0.8
# A forced cycle has at most this many segments, and fewer as the state grows: segments × n² is bounded too.
MOST_SEGMENTS = 1024
MOST_ENTRIES = 100_000
# The periods at which an unstable mixture is played, in units of its time to grow by a factor e.
MIXTURE_PERIODS = 0.1 ** np.arange(10)

Item = TypeVar("Item")


def until(deadline: float, items: Iterable[Item]) -> Iterator[Item]:
    """The items, for as long as there is time."""
    return takewhile(lambda _: time.monotonic() < deadline, items)


class Explorer:
    """The searches on one plant. Each call is a new round, with fresh random starts.

    The searches feed each other: a cycle that nearly grows has a large gain, and the other way round.
    """

    def __init__(self, plant: Plant, seed: int, deadline: float) -> None:
        self.plant, self.deadline = plant, deadline
        self.rng = np.random.default_rng(seed)
        self.nearly_grows = False
        self._guide: tuple[Array, float] | None = None
        self._strongest: Scored | None = None
        self._for_growth: list[Cycle] = []
        self._for_gain: list[Cycle] = []

    def follow(self, storage: Array, gain: float) -> None:
        """Have later rounds simulate the worst case of the storage function ``max ½ x'Qx`` for this gain."""
        self._guide = storage, gain

    def _suggest(self, signal: Cycle) -> None:
        """Have the next rounds start from a long switching signal, and from stretches of it."""
        cycles = starts.windows(signal)
        self._for_growth += cycles
        self._for_gain += cycles

    def suggest_times(self, times: Array) -> None:
        """Suggest the signal that spends ``times[k, m]``, in the user's time, in mode m during step k."""
        if np.any(times):
            self._suggest(starts.played(np.asarray(times) * self.plant.scaling.rate))

    def growing_mixtures(self) -> Iterator[Cycle]:
        """Cycles that keep half the growth rate of an unstable mode, and then of an unstable mixture."""
        abscissae = self.plant.poles.real.max(axis=1)
        for mode in np.argsort(-abscissae):
            yield from self._played_fast(abscissae[mode], np.eye(len(abscissae))[mode])
        if self.plant.mode_count > 1:
            points = mixtures.mixture_starts(self.plant.mode_count, self.rng)
            yield from self._played_fast(*mixtures.least_stable_mixture(self.plant, points, self.deadline))

    def _played_fast(self, rate: float, weights: Array) -> Iterator[Cycle]:
        for period in MIXTURE_PERIODS / rate if rate > mixtures.LEAST_DECAY else ():
            scored = growth_rate(self.plant, fast_switching(weights, period))
            if scored is not None and scored.value > rate / 2:
                yield scored.cycle

    def strongest_mixture(self) -> mixtures.Resonance:
        """The mode or mixture with the largest peak gain that was found."""
        points = mixtures.mixture_starts(self.plant.mode_count, self.rng)
        peak = mixtures.strongest_mixture(self.plant, points, self.deadline)
        self._for_gain += starts.around(self.plant, peak)
        # The balanced coordinates make the identity a guess at a storage function.
        self._guide = self._guide or (np.eye(self.plant.n)[None], peak.gain or 1.0)
        return peak

    def growing_cycles(self) -> list[Cycle]:
        """Cycles under which the free motion grows."""
        plain, reversing = list(self._for_growth), list(self._for_growth)
        self._for_growth.clear()
        for arcs in until(self.deadline, RANDOM_ARCS):
            modes, durations = starts.random_cycles(self.plant, arcs, SCREENED_FOR_GROWTH, self.rng)
            for kind, exponents in zip((plain, reversing), screen(self.plant, modes, durations), strict=True):
                kind.extend(Cycle(modes[k], durations[k]) for k in np.argsort(-exponents)[:POLISHED])
        found = self._least_stable(plain, reversing=False)
        turning = self._least_stable(reversing, reversing=True)
        self.nearly_grows = any(each.value > math.log(NEARLY_GROWING) for each in turning)
        self._for_gain += [each.cycle for each in found[:1] + turning[:1]]
        return [each.cycle for each in turning + found if each.value > 0]

    def _least_stable(self, cycles: list[Cycle], reversing: bool) -> list[Scored]:
        score = partial(growth_rate, self.plant, reversing=reversing)
        unit = 1.0 if reversing else 1 / self.plant.time_scales[1]
        rough, fine = ROUGH_TOLERANCE * unit, GROWTH_TOLERANCE * unit
        ranked = best_first([score(cycle.merged()) for cycle in until(self.deadline, cycles)])
        climbed = best_first([climb(score, each, rough, self.deadline) for each in ranked[:CLIMBED]])
        meshed = [score(starts.meshed(self.plant, each.cycle)) or each for each in climbed[:POLISHED]]
        return best_first([polish(score, each, fine, rough, 0, self.deadline) for each in meshed])

    def strongest_cycle(self, tolerance: float, enough: float = math.inf) -> Scored | None:
        """A forced cycle whose gain is locally largest to a relative `tolerance`, or exceeds `enough`."""
        if not self.plant.B.any():
            return None
        cycles = self._forced_starts()
        score = partial(forced_gain, self.plant)
        segments = min(MOST_SEGMENTS, MOST_ENTRIES // self.plant.n**2)

        def polished(start: Scored, tolerance: float) -> Scored:
            return polish(score, start, tolerance, math.log(enough), segments, self.deadline)

        ranked = best_first([self._in_best_phase(cycle) for cycle in until(self.deadline, cycles)])
        climbed = best_first([climb(score, each, ROUGH_TOLERANCE, self.deadline) for each in ranked[:CLIMBED]])
        rough = best_first([polished(each, ROUGH_TOLERANCE) for each in climbed[:POLISHED]])
        if not rough:
            return None
        best = polished(rough[0], tolerance)
        self._for_growth.append(best.cycle)
        self._strongest = best_first([self._strongest, best])[0]
        return best

    def _forced_starts(self) -> list[Cycle]:
        plant, rng = self.plant, self.rng
        if self._guide:
            for _ in range(SIMULATIONS):
                self._suggest(starts.simulated(plant, *self._guide, rng))
        cycles, self._for_gain = self._for_gain, []
        if self._strongest:
            cycles += [starts.varied(plant, self._strongest.cycle, rng) for _ in range(VARIATIONS)]
        for arcs in RANDOM_ARCS:
            cycles += map(Cycle, *starts.random_cycles(plant, arcs, SCREENED_FOR_GAIN, rng))
        return cycles

    def _in_best_phase(self, cycle: Cycle) -> Scored | None:
        """The best of the two real orbits and the one that resonates with the free motion."""
        free = growth_rate(self.plant, cycle.merged())
        phases = sorted({0.0, math.pi, abs(free.cycle.phase) if free else 0.0})
        cycle = starts.meshed(self.plant, cycle)
        tried = best_first([forced_gain(self.plant, replace(cycle, phase=phase)) for phase in phases])
        return tried[0] if tried else None
