"""One run of the paper's iteration, watched until its residual has levelled off."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certify.maxplus.check.constants import Constants
from certify.maxplus.iteration import Halt, Limits, MaxPlusRun, Settings, Stop, iterate
from certify.maxplus.solve.planner import Planner, balanced_accurately
from certify.maxplus.study.fits import Plateau, plateau
from certify.maxplus.study.probes import Probes
from certify.numerics.clock import Clock
from certify.problem.system import Array, Indices
from certify.quadratics.value import ValueFunction
from certify.runs.results import OnProgress, Progress

# The coarsest step is the fastest time scale, unless the shortest horizon then takes more steps than this.
MOST_COARSE_STEPS = 100
# A run that has not levelled off ends at this multiple of the shortest horizon, or at so many matrices.
LONGEST = 8
MAX_MATRICES = 20_000
# Samples are this share of the shortest horizon apart, or of the time so far if that is more.
SPACING = 1 / 100
# A residual under this fraction of the zero function's is rounding noise.
NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Trace:
    """At each sampled step, from 0: the number of matrices, ``|H|∞``, and the iterate at every probe."""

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
    """What all runs of a study share: the start V⁰, the probes and the scales of time."""

    def __init__(self, constants: Constants, seed: int) -> None:
        self.constants, self.problem = constants, constants.problem
        self.probes, system = Probes.of(self.problem, seed), balanced_accurately(self.problem)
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
        self.noise = NOISE * self.probes.residual(ValueFunction(self.problem, 0 * system.A[0]))

    def trace(self, tau: float, r: float, clock: Clock, progress: OnProgress | None = None) -> Trace:
        """With linear terms V_N may grow for ever, so all runs end at one horizon and can be compared."""
        horizon = self.shortest_horizon * (1 if self.problem.has_linear_terms else LONGEST)
        steps, began, stop = max(1, round(min(horizon / tau, 2**53))), clock.elapsed, Stop.FINISHED
        run = MaxPlusRun.start(replace(self.planner, prune_r=r).settings(tau, steps, self.time_unit**-r))
        samples, due = {0: self._sample(run)}, SPACING * self.shortest_horizon
        try:
            for _ in iterate(run, self.planner.system, Limits("fast", MAX_MATRICES, lambda _: clock.left)):
                if (now := run.done * tau) + tau / 2 < due:
                    continue
                samples[run.done], due = self._sample(run), now + SPACING * max(self.shortest_horizon, now)
                residuals = np.array([residual for _, residual, _ in samples.values()])
                if progress is not None:
                    progress(Progress(f"τ = {tau:.3g}, r = {r:g}: step {run.done:,}, |H|∞ = {residuals[-1]:.2g}"))
                if now >= self.shortest_horizon and plateau(tau * np.array([*samples]), residuals, self.noise):
                    break
        except Halt as halt:
            stop = halt.stop
        samples[run.done] = self._sample(run)
        counts, residuals, values = map(np.array, zip(*samples.values(), strict=True))
        return Trace(run, np.array([*samples]), counts, residuals, values, stop, clock.elapsed - began, self.noise)

    def _sample(self, run: MaxPlusRun) -> tuple[int, float, Array]:
        function = ValueFunction(self.problem, run.matrices)
        return len(function), self.probes.residual(function), function(self.probes.points)
