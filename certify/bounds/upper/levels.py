"""Upper ends of a rate of growth, or of a least dwell time, by bisection.

Problem. A *level* is proved by a Lyapunov function of the system slowed by that rate, or held for that dwell time.
Within one class of functions that is a convex feasibility problem, so the least level is a quasiconvex one.

Method. Try the level that the driver aims at. If that fails, bisect on the logarithm of the excess over the lower end.
The classes are the modes' own quadratics, sums of squares of rising degree, and in the plane quadratics on sectors.

Source. Parrilo and Jadbabaie, "Approximation of the joint spectral radius using sum of squares" (2008); Johansson and
Rantzer, "Computation of piecewise quadratic Lyapunov functions for hybrid systems" (1998).
"""

import math
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Turn
from certify.bounds.upper.fan import falling_fan
from certify.bounds.upper.polynomials import (
    Attempt,
    by_lyapunov_equations,
    by_sums_of_squares,
    step_cost,
)
from certify.bounds.upper.quadratic import node_storage
from certify.problem.system import System
from certify.runs.certificate import Fan

# A bisection ends when the excess over the lower end is known within this factor.
FINE = 1.2
# The same for a class of functions that is only a start for the others.
ROUGH = 2.0
# While there is no upper end, the excess grows by this factor.
STRIDE = 8.0
# The most levels that one bisection tries.
STRIDES = 24
# Half the degrees of the polynomials, in turn.
DEGREES = (2, 3, 4, 6, 8, 12, 16, 20)
# The most floating-point operations in one step of their semidefinite program.
MOST_COST = 4e10
# The numbers of sectors in the plane, in turn.
SECTORS = (64, 512, 4096, 32768)
# The most pairs of modes on all the sectors together.
MOST_PAIRS = 2e6


def own_quadratics(task: GrowthTask) -> GrowthSearch:
    """The solutions of the modes' own Lyapunov equations. They suit one mode or a dwell time, and are cheap."""
    system = task.system
    suits = task.least_dwell or system.graph.nodes_are_modes or len(system.graph.used_modes) == 1
    if (suits or not task.is_large) and not (task.least_dwell and task.decay >= 0):
        yield from _bisect(task, by_lyapunov_equations, FINE if suits else ROUGH, "Lyapunov equations")
    return None


def polynomials(task: GrowthTask) -> GrowthSearch:
    """Sums of squares of rising degree."""
    for degree in DEGREES if task.system.n > 1 else ():
        while task.upper == math.inf:
            yield Turn.IDLE
        if step_cost(task.trial(task.upper), degree) > MOST_COST:
            break
        attempt = partial(by_sums_of_squares, degree=degree)
        yield from _bisect(task, attempt, FINE, f"polynomials of degree {2 * degree}")
        yield Turn.PASS
    return None


def fans(task: GrowthTask) -> GrowthSearch:
    """Ever more sectors, in the plane. They allow any switching, so with a dwell time they stop once they fail."""

    def attempt(count: int, trial: System) -> Attempt:
        yield None
        return None if task.least_dwell and not trial.switching.is_arbitrary else falling_fan(trial, count)

    for count in SECTORS:
        upper = task.upper
        if count * task.system.mode_count**2 > MOST_PAIRS or (task.least_dwell and task.lower):
            break
        yield from _bisect(task, partial(attempt, count), FINE, f"{count:,} sectors")
        if not task.system.switching.is_arbitrary and task.upper == upper:
            break
    return None


def _bisect(
    task: GrowthTask, attempt: Callable[[System], Attempt], ratio: float, name: str
) -> Generator[Decay | str | None, bool, None]:
    """Follow the aim down while it is met, and then bisect on the logarithm of the excess over the lower end."""
    while True:
        lower, low = task.lower, task.least_excess
        goal = 0.0 if task.least_dwell and not lower else task.provable(lower + low)
        if not (yield from _try(task, attempt, goal, name)):
            break
        if task.least_excess >= low:
            return
    low = task.provable(low) + task.grain
    low = max(low, task.unit * 1e-3 if task.least_dwell and not lower else 0.0)
    for _ in range(STRIDES):
        high = task.upper - lower
        if high <= ratio * low and not (task.grain and low < high):
            return
        excess = max(math.sqrt(low * high), high / STRIDE) if high < math.inf else max(STRIDE * low, task.unit)
        excess = task.provable(excess)
        if not (yield from _try(task, attempt, lower + excess, name)):
            low = excess + task.grain


def _try(
    task: GrowthTask, attempt: Callable[[System], Attempt], level: float, name: str
) -> Generator[Decay | str | None, bool, bool]:
    yield name
    trial = task.trial(level)
    try:
        found = yield from attempt(trial)
    except (np.linalg.LinAlgError, ValueError):  # A level at which the data overflow, or an equation is singular.
        return False
    if found is None:
        return False
    if isinstance(found, Fan) or found.degree > 1:
        return (yield Decay(level, found, trial.coordinates))
    if not (yield Decay(level, node_storage(trial, found.matrices), trial.coordinates)):
        return False
    root = np.linalg.cholesky(found.matrices.mean(axis=0)).T
    root /= np.abs(root.diagonal()).max()
    task.system = task.system.restated(np.linalg.inv(root), root)
    return True
