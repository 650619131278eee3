"""A convergence study: which runs it makes in its time, and their errors, bounds, and fitted rates and orders.

An error is the largest ``(V − V_N)/|x|²`` at the sample points, as in Theorems 4.1 and 5.1. V is known only between
the two bounds of an enclosure, so each error is a bracket, and only narrow brackets enter a fit.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certify.bounds.enclose.enclose import enclosure_of
from certify.bounds.enclose.result import Enclosure
from certify.bounds.search.driver import GRACE_SECONDS, supervised
from certify.maxplus.check.budget import best_budget
from certify.maxplus.check.check import constants_of
from certify.maxplus.check.linear_terms import finite_horizon_bound
from certify.maxplus.iteration import Stop
from certify.maxplus.solve.error_bound import StorageSearch, bounds_afterwards
from certify.maxplus.study.fits import Line, fit_line
from certify.maxplus.study.traces import Experiment, Trace, shortfall
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.runs.results import OnProgress

# The pruning exponents r that are tried. The paper's comes first.
EXPONENTS = (2.0, 1.5, 3.0)
# The enclosure gets as near to this gap as its time allows.
GAP = 1e-6
# The fraction of the time limit that the constants of the theorems may take.
CONSTANTS_SHARE = 0.5
# The fraction of the time then left that the enclosure may take.
ENCLOSURE_SHARE = 0.3
# For each of the `EXPONENTS` in turn, the fraction of the time then left that its runs may take.
SERIES_SHARES = (0.7, 0.45, 0.75)
# Unless the user names the time steps, τ is halved at most this many times.
HALVINGS = 9
# A run is expected to take this multiple of the time of the run with twice its τ.
COST_GROWTH = 3.5

# An error enters a fit if the ends of its bracket are within this factor.
RESOLVED = 1.5
# With no upper bound on V, an error enters a fit if it is this multiple of the least positive error of any run.
CLEAR_OF_BEST = 3.0
# An order is a statement about small τ, so it is fitted to at most this many of the finest runs.
FINEST = 5
# The rate is fitted from the time at which the error has fallen to this fraction of its first value.
PAST_START = 0.5
# It is fitted until the error has fallen to this multiple of its last value.
BEFORE_END = 10.0
# That stretch can be short, so the ends of each bracket in it must be within this smaller factor.
RESOLVED_FOR_RATE = 1.1


class Errors(NamedTuple):
    """The error at each recorded step of a run lies from `low` to `high`, which is infinite with no upper bound."""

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
        sample, enclosure = self.experiment.sample, self.enclosure
        below = [trace.values[-1] for trace in self.traces if self._is_comparable(trace)]
        upper = np.full(len(sample.points), math.inf)
        if enclosure is not None and enclosure.lower is not None:
            below.append(enclosure.lower(sample.points))
        if enclosure is not None and enclosure.upper is not None:
            upper = enclosure.upper(sample.points)
        return {
            trace: Errors(*(shortfall(trace.values, V, sample.weights) for V in (np.max(below, 0), upper)))
            for trace in self.traces
        }

    def resolved(self, trace: Trace) -> Array:
        """The error at each recorded step, or NaN where it is not known well enough for a fit."""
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
        return None if g is None else g * float((trace.values[-1] / self.experiment.sample.weights).max())

    def total_bound(self, trace: Trace) -> Array | None:
        """The bound on the error at each recorded step. With linear terms there is one at the last only."""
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


def measure(
    problem: Problem, taus: Sequence[float] | None, seconds: float, seed: int, progress: OnProgress | None
) -> Measurements:
    """Enclose V, then run the iteration at ever finer steps for each pruning exponent.

    With the paper's exponent, each run's error is proved as `solve` does it. Ctrl-C keeps the runs that are complete.
    """
    began = time.monotonic()
    constants = constants_of(problem, deadline=began + CONSTANTS_SHARE * seconds)
    experiment = Experiment(constants, seed, began + seconds + GRACE_SECONDS)
    steps = sorted(set(taus or (experiment.coarsest_tau / 2**k for k in range(HALVINGS + 1))), reverse=True)
    search, enclosure, traces = StorageSearch(problem, progress, GAP, seed), None, []
    with supervised(began + seconds - time.monotonic(), progress) as driver:
        if not problem.has_linear_terms:
            enclosure = enclosure_of(search, max(ENCLOSURE_SHARE * driver.clock.left, seconds / 100), progress)
        is_over = search.unbounded or (enclosure and enclosure.interrupted)
        for r, share in () if is_over else zip(EXPONENTS, SERIES_SHARES, strict=True):
            if driver.clock.left <= 0:
                break
            clock, is_first = driver.clock.share(share), r == EXPONENTS[0]
            for tau in steps:
                before = clock.left
                traces.append(trace := experiment.trace(tau, r, clock, progress))
                if trace.stop is not Stop.FINISHED:
                    break
                if is_first and search.found:
                    *_, bound = bounds_afterwards(trace.run, experiment.planner.system, search, clock)
                    traces[-1] = replace(trace, proved_error_bound=bound.claim.proved_error_bound)
                if clock.left < (0 if taus and is_first else COST_GROWTH * (before - clock.left)):
                    break
    return Measurements(experiment, enclosure, tuple(traces), tuple(steps if taus else ()))
