"""What the runs of a study show: errors, the theorems' bounds on them, and fitted rates and orders.

An error is the largest ``(V − V_N)/|x|²`` at the probes, as in Theorems 4.1 and 5.1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certify.bounds.enclose.result import Enclosure
from certify.maxplus.check.budget import best_budget
from certify.maxplus.check.linear_terms import finite_horizon_bound
from certify.maxplus.iteration import Stop
from certify.maxplus.study.fits import Line, fit_line
from certify.maxplus.study.probes import shortfall
from certify.maxplus.study.traces import Experiment, Trace
from certify.problem.system import Array

# An error enters a fit if the ends of its bracket are within the first factor, or with no upper bound if it is
# the second times the least distance of a run from the best.
RESOLVED = 1.5
CLEAR_OF_BEST = 3.0
# An order is fitted to at most so many of the finest steps, since it is a statement about small τ.
FINEST = 5
# The rate is fitted from where the error is this share of its first value to this multiple of its last.
# That stretch can be short, so its brackets must be narrower.
PAST_START = 0.5
BEFORE_END = 10.0
RESOLVED_FOR_RATE = 1.1

# The paper's exponent comes first.
EXPONENTS = (2.0, 1.5, 3.0)


class Errors(NamedTuple):
    """The error at each sample of a run lies from `low` to `high`, which is infinite with no upper bound."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Measurements:
    """The runs of a study, coarsest first for each exponent, and the steps that the user named, if any."""

    experiment: Experiment
    enclosure: Enclosure | None
    traces: tuple[Trace, ...]
    named_taus: tuple[float, ...]

    def series(self, r: float = EXPONENTS[0]) -> list[Trace]:
        """The finished runs with the pruning exponent r."""
        return [t for t in self.traces if t.settings.prune_r == r and t.stop is Stop.FINISHED]

    @property
    def finest(self) -> Trace | None:
        """The finest finished run with the paper's exponent, or else what there is of the first."""
        return next(iter([*reversed(self.series()), *self.traces]), None)

    @property
    def missing_taus(self) -> list[float]:
        return [tau for tau in self.named_taus if all(trace.tau != tau for trace in self.series())]

    @property
    def is_bracketed(self) -> bool:
        return self.enclosure is not None and self.enclosure.upper is not None

    def _is_comparable(self, trace: Trace) -> bool:
        """With linear terms a run approaches the value over its own horizon, which must be the finest run's."""
        finest = self.finest or trace
        return not self.experiment.problem.has_linear_terms or math.isclose(trace.times[-1], finest.times[-1])

    @cached_property
    def errors(self) -> dict[Trace, Errors]:
        """Every run stays below V, so the best of them sharpens the enclosure's lower bound."""
        probes, enclosure = self.experiment.probes, self.enclosure
        below = [trace.values[-1] for trace in self.traces if self._is_comparable(trace)]
        upper = np.full(len(probes.points), math.inf)
        if enclosure is not None and enclosure.lower is not None:
            below.append(enclosure.lower(probes.points))
        if enclosure is not None and enclosure.upper is not None:
            upper = enclosure.upper(probes.points)
        return {
            trace: Errors(*(shortfall(trace.values, V, probes.weights) for V in (np.max(below, 0), upper)))
            for trace in self.traces
        }

    def resolved(self, trace: Trace) -> Array:
        """The error at each sample where it is known well enough for a fit, and NaN elsewhere."""
        low, high = self.errors[trace]
        if self.is_bracketed:
            return np.where((low > 0) & (high <= RESOLVED * low), np.sqrt(low * high), np.nan)
        least = min((e.low[-1] for e in self.errors.values() if e.low[-1] > 0), default=math.inf)
        return np.where(low >= CLEAR_OF_BEST * least, low, np.nan)

    def horizon_bound(self, times: Array) -> Array | None:
        """Theorem 4.1's ``K e^(−αT)``."""
        found = self.experiment.theorems
        return None if found is None else found.K * np.exp(-found.alpha * times)

    @cached_property
    def step_bounds(self) -> dict[Trace, float | None]:
        """Theorem 5.1's bound on ``S_T V⁰ − V_N``, or with linear terms the finite-horizon bound."""
        return {trace: self._step_bound(trace) for trace in self.traces}

    def _step_bound(self, trace: Trace) -> float | None:
        problem, s, steps = self.experiment.problem, trace.settings, trace.run.done
        if problem.has_linear_terms:
            bound = finite_horizon_bound(problem, s.tau, max(steps, 1), s.tolerance.absolute, s.initial)
            return bound.total if bound else None
        budget = best_budget(self.experiment.planner.starts, s.tau, steps, s.prune_L, s.prune_r)
        if budget is None or s.tolerance.absolute:
            return None
        return ((1 + budget.time_step) * (1 + budget.pruning) - 1) * budget.constants.size / 2

    def proved_bound(self, trace: Trace) -> float | None:
        """What the bound proved after the run says of its last error: ``V − V_N ≤ g V_N``."""
        g = trace.proved_error_bound
        return None if g is None else g * float((trace.values[-1] / self.experiment.probes.weights).max())

    def total_bound(self, trace: Trace) -> Array | None:
        """The bound on the error at each sample. With linear terms there is one at the last sample only."""
        step, horizon = self.step_bounds[trace], self.horizon_bound(trace.times)
        if step is None or not self._is_comparable(trace):
            return None
        return np.where(trace.steps < trace.steps[-1], math.inf, step) if horizon is None else horizon + step

    @property
    def closest_to_bound(self) -> float | None:
        """The largest measured error as a fraction of its bound. Above one, it would refute the bound."""
        bounds = [(trace, self.total_bound(trace)) for trace in self.traces]
        return max((float((self.errors[t].low / b).max()) for t, b in bounds if b is not None), default=None)

    @cached_property
    def rate(self) -> Line | None:
        """The log of the finest run's error against T. Its slope is minus the rate."""
        if self.finest is None or not self.is_bracketed:
            return None
        errors, resolved = self.errors[self.finest], self.resolved(self.finest)
        inside = (errors.low <= PAST_START * errors.low[0]) & (errors.low >= BEFORE_END * errors.low[-1])
        inside &= errors.high <= RESOLVED_FOR_RATE * errors.low
        return fit_line(self.finest.times[inside], np.log(resolved[inside]))

    @cached_property
    def levelling(self) -> Line | None:
        """The time at which ``|H|∞`` levels off against ``−log τ``: the paper's Figure 2."""
        times = {t.tau: t.plateau.time for t in self.series() if t.plateau}
        return fit_line(-np.log([*times]), [*times.values()])

    def error_order(self, r: float = EXPONENTS[0]) -> Line | None:
        """The log of the last error against ``log τ``, for the runs in which the horizon no longer counts."""
        same_horizon = self.experiment.problem.has_linear_terms
        runs = [t for t in self.series(r) if same_horizon or t.plateau]
        return _order([(t.tau, float(self.resolved(t)[-1])) for t in runs])

    def residual_order(self, r: float = EXPONENTS[0]) -> Line | None:
        """The log of the level of ``|H|∞`` against ``log τ``."""
        return _order([(t.tau, t.plateau.level) for t in self.series(r) if t.plateau])


def certified_order(r: float) -> float:
    """The order in τ of Theorem 5.1's bound."""
    return min(1.0, r - 1)


def _order(points: list[tuple[float, float]]) -> Line | None:
    finest = sorted(point for point in points if math.isfinite(point[1]))[:FINEST]
    return fit_line(*np.log(finest).reshape(-1, 2).T)
