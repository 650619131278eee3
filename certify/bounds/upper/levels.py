"""The searches for the upper end of a rate of growth, or of a least dwell time: which levels to try, and how."""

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
ROUGH = 2.0
FINE = 1.2
# While there is no upper end, the excess grows by this factor, at most so often.
STRIDE = 8.0
STRIDES = 24
# Half the degrees of the polynomials, and the most operations that one step of their program may take.
DEGREES = (2, 3, 4, 6, 8, 12, 16, 20)
MOST_COST = 4e10
# The numbers of sectors in the plane, and the most pairs of modes on all of them.
SECTORS = (64, 512, 4096, 32768)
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
    """Try the goal, and then bisect on the logarithm of the excess over the lower end."""
    lower, low = task.lower, task.least_excess
    if (yield from _try(task, attempt, 0.0 if task.least_dwell and not lower else task.provable(lower + low), name)):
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
