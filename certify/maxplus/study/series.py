"""Which runs a convergence study makes in the time that it has."""

import time
from collections.abc import Sequence
from dataclasses import replace

from certify.bounds.enclose.enclose import enclosure_of
from certify.bounds.search.driver import supervised
from certify.maxplus.check.check import constants_of
from certify.maxplus.iteration import Stop
from certify.maxplus.solve.error_bound import StorageSearch, bounds_afterwards
from certify.maxplus.study.measurements import EXPONENTS, Measurements
from certify.maxplus.study.traces import Experiment
from certify.problem.model import Problem
from certify.runs.results import OnProgress

# The enclosure gets as near to this gap as its time allows.
GAP = 1e-6
# Shares of the time then left: for the constants, the enclosure, and the runs at each pruning exponent in turn.
CONSTANTS_SHARE = 0.5
ENCLOSURE_SHARE = 0.3
SERIES_SHARES = (0.7, 0.45, 0.75)
# Unless the steps are named it is halved at most so often, while this many times the last run's seconds are left.
HALVINGS = 9
COST_GROWTH = 3.5


def measure(
    problem: Problem, taus: Sequence[float] | None, seconds: float, seed: int, progress: OnProgress | None
) -> Measurements:
    """Enclose V, then run the iteration at ever finer steps for each pruning exponent.

    With the paper's exponent, each run's error is proved as `solve` does it. Ctrl-C keeps the runs that are complete.
    """
    began = time.monotonic()
    experiment = Experiment(constants_of(problem, deadline=began + CONSTANTS_SHARE * seconds), seed)
    steps = sorted(set(taus or (experiment.coarsest_tau / 2**k for k in range(HALVINGS + 1))), reverse=True)
    search, enclosure, traces = StorageSearch(problem, progress, GAP, seed), None, []
    with supervised(began + seconds - time.monotonic(), progress) as driver:
        if not problem.has_linear_terms:
            enclosure = enclosure_of(search, max(ENCLOSURE_SHARE * driver.clock.left, seconds / 100), progress)
        is_over = search.unbounded or (enclosure and enclosure.interrupted)
        for r, share in () if is_over else zip(EXPONENTS, SERIES_SHARES, strict=True):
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
