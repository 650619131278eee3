"""The worst periodic motion of a parameter with a bounded rate, for the gain or for growth.

There are many local maxima, so each round draws motions of three families, and climbs from the best of each:

- parametric resonance: a period that matches twice a frequency, or the sum or the difference of two;
- trips between two levels, in which energy that is cheap at one is spent at the other;
- variations of the best motion so far, with more levels or twice the period.

The best is reshaped stair by stair, which finds a resonance on top of a slow trip. It is then put on ever finer stairs,
and offered as a witness.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from certify.bounds.lower.cycle_witnesses import LEAD_PERIODS, growth_cones, steering_inputs
from certify.bounds.lower.forced import ForcedOrbit
from certify.bounds.lower.ramp_ascent import (
    Grows,
    Score,
    Trapezoids,
    best_inputs,
    climbed,
    gain_score,
    growth_score,
    middles,
    reshaped,
    scored,
    turning,
)
from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.search.task import Attained, Search, Task, Turn
from certify.numerics.interpolation import Interpolated, split_segments
from certify.numerics.riccati.response import Response
from certify.problem.system import Array, Complex
from certify.proof.rules.ramps import MOST_WORK, STEP_LENGTH
from certify.runs.certificate import ForcedWitness, GrowthWitness, Signal

# A round draws this many motions of each family.
DRAWS = 16
# While motions are compared, a stair lasts this many radians of the fastest oscillation that matters.
ROUGH_ANGLE = 0.5
# The best of a round climbs again on stairs of this many radians.
FINE_ANGLE = 0.15
# A motion that is drawn lasts at most this many radians of that oscillation. A variation may last twice as long.
LONGEST_ANGLE = 200.0
# An ascent evaluates at most this many motions.
ASCENT_STEPS = 30
# The poles and their responses are sampled at this many values of the parameter.
SAMPLES = 9
# A pole is drawn with odds that are one of these powers of its weight.
GREEDS = (0.5, 1.0, 16.0)
# The best motion is reshaped in this many linear programs.
RESHAPING_STEPS = 12
# Its stairs then last this many radians.
RESHAPING_ANGLE = 0.35
# A round is in vain if it gains less than this fraction of the gap asked.
LEAST_GAIN = 0.05
# The search ends after this many in a row.
PATIENCE = 10
# The constant inputs of a witness may lose this fraction of the gap asked.
INPUT_LOSS = 0.04
# A witness has at most about this many segments. That is for ten states and inputs, and falls as their square.
MOST_SEGMENTS = 8000
# The checker's series takes a step for every few radians of the fastest pole. This bounds those steps likewise.
MOST_STEPS = 8000


def ramp_gains(task: Task) -> Search:
    """Witnesses of ever larger gains. While there is no upper end, every other round looks for growth."""
    best, given = task.best, Interpolated.of(task.instance)
    if not given.rate:
        return None
    system, rng = given.restated(task.system.coordinates), np.random.default_rng(task.seed)
    gains, growth, idle = _Population(system, gain_score, rng, 1.0), _Population(system, growth_score, rng), 0
    for number in count():
        yield "motions of the parameter"
        before = best.lower_gain * (1 + LEAST_GAIN * task.gap)
        try:
            if number % 2 and best.upper_gain == math.inf:
                if (motion := (yield from growth.round(task.gap))) and motion.value > 0:
                    raise Grows(motion)
            elif (motion := (yield from gains.round(task.gap))) and motion.value + _loss(FINE_ANGLE) > np.log(before):
                with suppress(np.linalg.LinAlgError, RuntimeError):  # RuntimeError: SuperLU's "singular"
                    found = _forced(system, given.rate, motion, INPUT_LOSS * task.gap)
                    yield found if found.gain > before else None
        except Grows as unstable:
            motion = growth.climbed(replace(unstable.motion, inputs=None), FINE_ANGLE, task.gap)
            for witness in growth_along(system, given.rate, *_mesh(system, motion, ROUGH_ANGLE)):
                yield Attained(math.inf, witness)
        if (idle := 0 if best.lower_gain > before else idle + 1) == PATIENCE:
            break
        for _ in range(idle // 2):
            yield Turn.PASS
    return None


def ramp_growth(task: GrowthTask) -> GrowthSearch:
    """Cycles of ever faster growth."""
    system, idle = Interpolated.free(task.system), 0
    population = _Population(system, growth_score, np.random.default_rng(task.seed))
    while system.rate and idle < PATIENCE:
        yield "motions of the parameter"
        before = task.lower + LEAST_GAIN * task.width if task.lower > -math.inf else task.lower
        motion = yield from population.round(task.gap)
        if motion and motion.value * task.pace > before:
            yield ramp_signal(system, system.rate, *_mesh(system, motion, math.inf))
        idle = 0 if task.lower > before else idle + 1
        for _ in range(idle // 2):
            yield Turn.PASS
    return None


def _loss(angle: float) -> float:
    """The fraction of a gain that a sinusoid loses when it is held constant over this angle."""
    return angle**2 / 24


def _frequencies(poles: Complex) -> Array:
    """How fast each pole oscillates, or else how fast it decays."""
    return np.where(poles.imag != 0, np.abs(poles.imag), np.abs(poles))


@dataclass(eq=False)
class _Population:
    """The search for one score. Its differences count against `unit`, by default the slowest rate of decay."""

    system: Interpolated
    score: Score
    rng: np.random.Generator
    unit: float = 0.0
    champion: Trapezoids | None = None
    reshaped_from: Trapezoids | None = None

    def __post_init__(self) -> None:
        self.values = np.linspace(self.system.values[0], self.system.values[-1], SAMPLES)
        frozen = self.system.frozen(self.values)
        poles, fastest = frozen.poles, float(np.abs(frozen.poles).max()) or 1.0
        self.frequencies = np.maximum(_frequencies(poles), 1e-9 * fastest)
        self.decays = np.maximum(np.abs(poles.real), 1e-2 * self.frequencies)
        self.unit = self.unit or float(self.decays.min())
        # A pole matters if it is slow to decay, or for a gain if the response at its frequency is large.
        weights = (self.decays.min() / self.decays) ** 0.5
        if self.score is gain_score:
            modes = (frozen.only(np.array([k])) for k in range(SAMPLES))
            squares = np.array([Response(mode).gains(row) for mode, row in zip(modes, self.frequencies, strict=True)])
            weights = weights / 10 + (squares / (squares.max() or 1.0)) ** 2
        self.weights = weights / weights.sum()
        size = max(self.system.size, 10)
        self.longest = min(MOST_STEPS * (10 / size) ** 2, MOST_WORK / size**3 / 4) * STEP_LENGTH / (2 * fastest)

    def round(self, gap: float) -> Generator[None, bool, Trapezoids | None]:
        """The best motion of a round, if it is the best so far. Raises `Grows`."""
        before = self.champion
        for family in self._resonant, self._trip, self._varied:
            drawn = []
            for motion in (family() for _ in range(DRAWS)) if self.champion or family != self._varied else ():
                if 0 < motion.period(self.system.rate) < min(self.longest, 2 * LONGEST_ANGLE / motion.frequency):
                    with suppress(np.linalg.LinAlgError, RuntimeError):  # RuntimeError: SuperLU's "singular"
                        counts = motion.stairs(self.system.rate, ROUGH_ANGLE)
                        drawn.append(scored(self.system, self.score, motion, counts)[0])
                yield None
            # Variations that change little score best and gain least, so a random one climbs too.
            for motion in sorted(drawn, key=lambda each: -each.value)[:1] + drawn[:1] * (family == self._varied):
                yield from self._challenge(motion, gap)
        while self.champion and self.champion is not self.reshaped_from:
            self.reshaped_from = held = self.champion
            with suppress(np.linalg.LinAlgError, RuntimeError):
                motion = reshaped(self.system, self.score, held, RESHAPING_ANGLE, RESHAPING_STEPS)
                yield from self._challenge(motion, gap)
            if self.champion.value > held.value + self.unit * gap:  # Offer that before going on.
                break
        return None if self.champion is before else self.champion

    def _challenge(self, motion: Trapezoids, gap: float) -> Generator[None, bool, None]:
        """Climb from `motion`, and on finer stairs if it may then beat the champion."""
        found, held = self.climbed(motion, ROUGH_ANGLE, gap), self.champion
        yield None
        doubt = self.unit * (_loss(ROUGH_ANGLE) if self.score is gain_score else gap)
        if held is None or found.value + doubt > held.value:
            found = self.climbed(found, FINE_ANGLE, gap, ASCENT_STEPS // 3)
            least = -math.inf if held is None else held.value + self.unit * gap * LEAST_GAIN / 10
            if found.value > least and found.period(self.system.rate) < self.longest:
                self.champion = found
            yield None

    def climbed(self, motion: Trapezoids, angle: float, gap: float, steps: int = ASCENT_STEPS) -> Trapezoids:
        return climbed(self.system, self.score, motion, angle, self.unit, gap * LEAST_GAIN / 50, steps)

    def _pole(self) -> tuple[int, int]:
        """A sample of the parameter, and one of its poles."""
        odds = (self.weights.ravel() / self.weights.max()) ** self.rng.choice(GREEDS)
        return divmod(int(self.rng.choice(len(odds), p=odds / odds.sum())), self.system.n)

    def _resonant(self) -> Trapezoids:
        (k, j), rng, ends = self._pole(), self.rng, self.system.values[[0, -1]]
        other = rng.choice(self.system.n, p=self.weights[k] / self.weights[k].sum())
        pair, rate = self.frequencies[k, [j, other]], self.system.rate
        beats = np.array([[2, 0], [2, 0], [1, 1], [1, -1], [2 ** rng.uniform(-2, 2), 0]])[rng.integers(5)]
        swing = min(rate * math.pi / (abs(beats @ pair) or pair[0]), np.ptp(ends))
        centre = self.values[k] + np.ptp(ends) / SAMPLES * rng.uniform(-1, 1)
        levels = (np.clip(centre, ends[0] + swing / 2, ends[1] - swing / 2) + np.array([-0.5, 0.5]) * swing).clip(*ends)
        # A lightly damped resonance is narrow, so the period is matched to the poles at the very centre.
        there = _frequencies(self.system.frozen(levels.mean(keepdims=True)).poles[0])
        pair = there[np.abs(there[:, None] - pair).argmin(axis=0)].clip(min=pair / 2)
        period = math.tau / (abs(beats @ pair) or pair[0])
        levels[1] = min(levels[1], levels[0] + rate * period / 2)
        rests = max(period - 2 * np.ptp(levels) / rate, 0.0) * rng.dirichlet([4, 4])
        return self._excited(levels, rests, pair[0], pair[beats != 0].max())

    def _trip(self) -> Trapezoids:
        (k, j), rng, ends = self._pole(), self.rng, self.system.values[[0, -1]]
        own, far = self.frequencies[k, j], rng.choice([*ends, rng.uniform(*ends)])
        near = rng.choice([self.values[k], rng.choice(self.system.values), ends[np.argmax(np.abs(ends - far))]])
        longest = min(LONGEST_ANGLE / own, self.longest)
        reach = self.system.rate * longest / 3
        rests = np.minimum(rng.exponential(size=2) / self.decays[k, j] * 4 ** rng.uniform(-2, 1), longest / 4)
        return self._excited(np.array([near, np.clip(far, near - reach, near + reach)]), rests, own, own)

    def _excited(self, levels: Array, rests: Array, frequency: float, fastest: float) -> Trapezoids:
        """The motion with a sinusoid of this `frequency` as its input, and a little noise."""
        period = Trapezoids(levels, rests, fastest).period(self.system.rate) or 1 / fastest
        motion = Trapezoids(levels, rests, max(fastest, 2 * math.tau / period), frequency * period)
        if self.score is not gain_score:
            return motion
        times = np.linspace(0, 1, 8 + min(math.ceil(2 * motion.phase), 1000))
        noise = self.rng.normal(size=(len(times) + 1, self.system.size - self.system.n))
        return replace(
            motion, times=times, inputs=np.exp(1j * motion.phase * times)[:, None] * noise[0] + noise[1:] / 4
        )

    def _varied(self) -> Trapezoids:
        old, rng, rate, ends = self.champion, self.rng, self.system.rate, self.system.values[[0, -1]]
        assert old is not None
        period, kind = old.period(rate), rng.integers(4)
        wiggle = min(np.ptp(ends), rate * math.pi / 2 / old.frequency)
        if kind == 0:  # Two periods, which then differ.
            assert old.times is not None
            inputs = old.inputs if old.inputs is None else np.vstack([old.inputs, old.inputs * np.exp(1j * old.phase)])
            times = np.append(old.times, old.times + 1) / 2
            old = Trapezoids(np.tile(old.levels, 2), np.tile(old.rests, 2), old.frequency, 2 * old.phase, times, inputs)
        levels, rests, i = old.levels, old.rests, int(rng.integers(len(old.levels)))
        if kind in (0, 1):
            swing = np.ptp(levels) or wiggle
            levels = levels + swing / 6 * rng.normal(size=len(levels)) * (rng.random(len(levels)) < 0.5)
            rests = (rests + period / 10 * rng.normal(size=len(rests)) * (rng.random(len(rests)) < 0.5)).clip(min=0)
        else:  # A pause or a step back on a ramp, or an excursion from its start.
            ahead = np.roll(levels, -1)[i] - levels[i]
            turn = levels[i] + ahead * rng.choice([rng.random(), wiggle / max(abs(ahead), wiggle)])
            back = turn - np.sign(ahead) * wiggle * rng.uniform(0.5, 1.5) * (kind == 3)
            levels = np.insert(levels, i + 1, [turn, back])
            rests = np.insert(rests, i + 1, rng.exponential(size=2) / old.frequency * (kind == 2))
        new = replace(old, levels=levels.clip(*ends), rests=rests)
        return replace(new, phase=old.phase + turning(old, old.period(rate)) * (new.period(rate) - old.period(rate)))


def _mesh(system: Interpolated, motion: Trapezoids, angle: float) -> tuple[Array, Array]:
    """The parameter between segments of at most this `angle` that cross no row of the table, and their durations."""
    corners, lengths = motion.corners(system.rate)
    values, durations = [corners[0]], list[float]()
    for start, end, length in zip(corners[:-1], corners[1:], lengths, strict=True):
        crossed = system.values[(min(start, end) < system.values) & (system.values < max(start, end))]
        stops = np.array([start, *(crossed if start < end else crossed[::-1]), end])
        if length > 0:
            values += stops[1:].tolist()
            durations += [length] if start == end else (np.diff(stops) / (end - start) * length).tolist()
    counts = np.ceil(np.array(durations) * motion.frequency / angle).clip(min=1).astype(np.int64)
    return split_segments(np.array(values), np.array(durations), counts)


def ramp_signal(system: Interpolated, rate: float, values: Array, durations: Array) -> Signal:
    """The segments as the checker reads them, each lengthened by rounding if it would be faster than `rate`."""
    least = np.abs(np.diff(values)) / (rate or 1.0) * (1 + 4 * np.finfo(float).eps)
    return Signal(system.rows(np.minimum(values[:-1], values[1:])), np.maximum(durations, least), values=values)


def _forced(system: Interpolated, rate: float, motion: Trapezoids, loss: float) -> Attained:
    """The witness of a motion, on segments that are split until its constant inputs lose only `loss` of the gain."""
    (values, durations), most = _mesh(system, motion, FINE_ANGLE), MOST_SEGMENTS * (10 / max(system.size, 10)) ** 2
    while True:
        square, w = best_inputs(*system.along(values, durations), durations, motion.phase, motion.inputs_on(durations))
        motion, energy = replace(motion, times=middles(durations), inputs=w), durations @ np.vecdot(w, w).real
        jumps = (np.abs(np.diff(w, axis=0, append=w[:1] * np.exp(1j * motion.phase))) ** 2).sum(axis=1)
        losses = durations * _loss(1.0) * (jumps + np.roll(jumps, 1)) / 2 / energy
        if losses.sum() < loss or len(durations) > most / 2:
            break
        # A segment's loss falls as the square of its number of parts.
        wanted = np.cbrt(losses) * math.sqrt(np.cbrt(losses).sum() / loss)
        values, durations = split_segments(
            values, durations, np.ceil(wanted.clip(1, most // len(durations))).astype(np.int64)
        )
    # The staircase only approaches the ramps. Its error falls as the square of the stairs, and is given away.
    fine = np.vdot(w, ForcedOrbit(*system.along(values, durations, 3), motion.phase).respond(w)[2]).real / energy
    gain = math.sqrt(max(fine - abs(fine - square) / 2, 0.0))
    signal = ramp_signal(system, rate, values, durations / system.coordinates.rate)
    return Attained(gain, ForcedWitness(signal, float(motion.phase), list(w / w.flat[np.abs(w).argmax()])))


def growth_along(system: Interpolated, rate: float, values: Array, durations: Array) -> Iterator[GrowthWitness]:
    """Candidate proofs that an input of finite energy, and then this cycle, give an output of infinite energy."""
    maps, energies = system.along(values, durations, 8)

    def repeated(periods: int) -> Signal:
        tiled = np.append(np.tile(values[:-1], periods), values[-1])
        return ramp_signal(system, rate, tiled, np.tile(durations, periods) / system.coordinates.rate)

    # The cost may need many periods to see a growing motion.
    for periods in (each for each in LEAD_PERIODS if each == 1 or each * len(maps) <= MOST_SEGMENTS):
        for growth, Z, _ in growth_cones(*(np.tile(each, (periods, 1, 1)) for each in (maps, energies))):
            for lead in (each for each in LEAD_PERIODS if each == 1 or each * len(maps) <= MOST_SEGMENTS):
                if (inputs := steering_inputs(np.tile(maps, (lead, 1, 1)), Z)) is not None:
                    cone = system.coordinates.to_user(Z)
                    yield GrowthWitness(repeated(periods), growth, cone, None, repeated(lead), list(inputs))
                    break
