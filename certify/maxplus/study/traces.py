"""One run of the paper's iteration, watched until its residual ``|H|∞`` has levelled off, as in the paper's experiment.

The iterates are compared at sample points of the box [−2, 2]ⁿ. What is seen there is measured, not proved.
"""

import itertools
import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certify.maxplus.check.constants import Constants
from certify.maxplus.iteration import Halt, Limits, MaxPlusRun, Settings, Stop, iterate
from certify.maxplus.solve.planner import Planner, balanced_accurately
from certify.maxplus.study.fits import Plateau, plateau
from certify.numerics.clock import Clock
from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.proof.deadline import OutOfTime, deadline, require_seconds
from certify.quadratics.value import ValueFunction
from certify.runs.results import OnProgress, Progress

# Half the side of the box.
HALF_WIDTH = 2.0
# The number of sample points, unless they are a grid that fills the box.
POINT_COUNT = 2048
# Such a grid, for linear terms in at most two states, has this number squared of points.
GRID_SIDE = 45
# A large problem has fewer points, to keep points · (modes + `VALUE_WORK`) · n² under this: a tenth of a second or two.
MOST_RECORD_WORK = 3e8
# Evaluating V and its gradient at a point takes about as long as the Hamiltonians of this many modes.
VALUE_WORK = 30
# A function under this fraction of its largest value counts as zero, where an error relative to it is wanted.
NEGLIGIBLE = 1e-9
# The coarsest τ is the fastest time constant, unless the shortest horizon then takes more steps than this.
MOST_COARSE_STEPS = 100
# A run that has not levelled off ends at this multiple of the shortest horizon.
LONGEST = 8
# A run also ends before a step that would keep more matrices than this.
MAX_MATRICES = 20_000
# The iterate is recorded at times that are this fraction of the shortest horizon apart, or of the time so far if more.
SPACING = 1 / 100
# A residual under this fraction of the zero function's is rounding noise.
NOISE = 1e-11
# Balancing, and finding the time scales after it, take about this many seconds for each entry of each A.
BALANCING_SECONDS = 2.5e-6


@dataclass(frozen=True, eq=False)
class SamplePoints:
    """`points`, one a row. `sampled` says that they are random, and `weights` is |x|², or 1 + |x|²."""

    points: Array
    weights: Array
    sampled: bool
    description: str

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "SamplePoints":
        """Without linear terms everything is homogeneous of degree 2, so half the box's surface suffices."""
        n, solid = problem.n, problem.has_linear_terms
        affordable = math.ceil(MOST_RECORD_WORK / (problem.mode_count + VALUE_WORK) / n**2)
        points = HALF_WIDTH * _unit_points(n, solid, seed)[:affordable]
        place = "" if solid else " on its surface, where the largest value lies"
        description = f"{'sampled at' if n > 2 else 'on a grid of'} {len(points):,} points{place}"
        if len(points) == 1:
            description = "at x = 2, where the largest value lies"
        return cls(points, np.vecdot(points, points) + solid, n > 2, description)

    def residual(self, function: ValueFunction) -> float:
        """The paper's back-substitution error ``|H|∞ = max |H(x, ∇V(x))|``."""
        return float(np.abs(function.residual(self.points)).max())


def shortfall(values: Array, reference: Array, weights: Array) -> Array:
    """The largest ``(reference − values) / weights`` over the last axis, and at least zero."""
    floor = NEGLIGIBLE * np.abs(weights).max() + np.finfo(float).tiny
    return np.asarray(((reference - values) / np.maximum(weights, floor)).max(axis=-1).clip(min=0))


def _unit_points(n: int, solid: bool, seed: int) -> Array:
    """Points of [−1, 1]ⁿ. Some random ones are pushed to corners and edges, where |x| is largest."""
    if n > 2:
        generator = np.random.default_rng(seed)
        points = generator.uniform(-1, 1, (POINT_COUNT, n))
        points /= 1 if solid else np.abs(points).max(axis=1, keepdims=True)
        return (points * generator.choice([1.0, 1.0, 2.0, 8.0], (POINT_COUNT, 1))).clip(-1, 1)
    if solid:
        return np.array(list(itertools.product(np.linspace(-1, 1, GRID_SIDE ** (2 // n)), repeat=n)))
    side = np.column_stack([np.ones(POINT_COUNT // 2), np.linspace(-1, 1, POINT_COUNT // 2, endpoint=False)])
    return np.ones((1, 1)) if n == 1 else np.concatenate([side, side[:, ::-1] * [-1, 1]])


@dataclass(frozen=True, eq=False)
class Trace:
    """At each recorded step, from 0: the number of matrices, ``|H|∞``, and the iterate at every sample point."""

    run: MaxPlusRun
    steps: Indices
    counts: Indices
    residuals: Array
    values: Array
    stop: Stop
    seconds: float
    noise: float
    proved_error_bound: float | None = None

    @property
    def settings(self) -> Settings:
        return self.run.settings

    @property
    def tau(self) -> float:
        return self.settings.tau

    @property
    def times(self) -> Array:
        return self.tau * self.steps.astype(np.float64)

    @cached_property
    def plateau(self) -> Plateau | None:
        """Where the time step and the pruning hold the residual up. One that falls to rounding has none."""
        found = plateau(self.times, self.residuals, self.noise)
        return found if found and found.level > self.noise else None

    @property
    def is_exact(self) -> bool:
        """Whether the residual fell to rounding, as it does when no switching is worth while."""
        return bool(self.residuals[-1] <= self.noise)


class Experiment:
    """What all runs of a study share: the start V⁰, the sample points and the scales of time."""

    def __init__(self, constants: Constants, seed: int, until: float = math.inf) -> None:
        self.constants, self.problem = constants, constants.problem
        self.sample, system = SamplePoints.of(self.problem, seed), self.problem.system()
        # With no time for balancing there is hardly any for a step, and any coordinates will do.
        with suppress(OutOfTime), deadline(lambda: until - time.monotonic()):
            require_seconds(BALANCING_SECONDS * system.A.size)
            system = balanced_accurately(self.problem)
        # Every run starts from the lower end of the set with the best rate, or else from zero.
        self.theorems = best = max(constants.sets(), key=lambda found: found.alpha, default=None)
        self.planner = Planner(system, [(best, best.start[None], True)] if best else [])
        # The coarsest step is the fastest time scale, rounded down to 1, 2 or 5 times a power of ten.
        scale = max(1 / system.coordinates.rate, self.planner.horizon / MOST_COARSE_STEPS)
        exponent = math.floor(math.log10(scale))
        self.coarsest_tau = tau = float(
            f"{max(m for m in (1, 2, 5) if m == 1 or m * 10.0**exponent <= scale)}e{exponent}"
        )
        # The power of ten u in the pruning tolerance (τ/u)^r is 1 for data of order one.
        self.time_unit = 10.0 ** math.ceil(math.log10(1.5 * tau))
        self.shortest_horizon = tau * math.ceil(self.planner.horizon / tau)
        self.noise = NOISE * self.sample.residual(ValueFunction(self.problem, 0 * system.A[0]))

    def trace(self, tau: float, r: float, clock: Clock, progress: OnProgress | None = None) -> Trace:
        """With linear terms V_N may grow for ever, so all runs end at one horizon and can be compared."""
        horizon = self.shortest_horizon * (1 if self.problem.has_linear_terms else LONGEST)
        steps, began, stop = max(1, round(min(horizon / tau, 2**53))), clock.elapsed, Stop.FINISHED
        run = MaxPlusRun.start(replace(self.planner, prune_r=r).settings(tau, steps, self.time_unit**-r))
        records, due = {0: self._record(run)}, SPACING * self.shortest_horizon
        try:
            for _ in iterate(run, self.planner.system, Limits("fast", MAX_MATRICES, lambda _: clock.left)):
                if (now := run.done * tau) + tau / 2 < due:
                    continue
                records[run.done], due = self._record(run), now + SPACING * max(self.shortest_horizon, now)
                residuals = np.array([residual for _, residual, _ in records.values()])
                if progress is not None:
                    progress(Progress(f"τ = {tau:.3g}, r = {r:g}: step {run.done:,}, |H|∞ = {residuals[-1]:.2g}"))
                if now >= self.shortest_horizon and plateau(tau * np.array([*records]), residuals, self.noise):
                    break
        except Halt as halt:
            stop = halt.stop
        if run.done not in records:
            records[run.done] = self._record(run)
        counts, residuals, values = map(np.array, zip(*records.values(), strict=True))
        return Trace(run, np.array([*records]), counts, residuals, values, stop, clock.elapsed - began, self.noise)

    def _record(self, run: MaxPlusRun) -> tuple[int, float, Array]:
        function = ValueFunction(self.problem, run.matrices)
        return len(function), self.sample.residual(function), function(self.sample.points)
