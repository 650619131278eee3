"""The usual LMI for stability: the least rate of growth, or dwell time, that one quadratic at each node proves.

That is a generalised eigenvalue problem. At a trial level, an interior-point method finds the widest margin by which
the quadratics fall (`numerics/lmi/usual_lmi.py`). The dual solution gives the slope of that margin, so the next level
is a Newton step, kept inside a bracket. A dwell time is bisected. Each solution is made the identity for the next.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Obstacle
from certify.bounds.upper.quadratic import node_storage, solution_seconds
from certify.numerics.clock import Clock
from certify.numerics.lmi.usual_lmi import Margin, margin_path
from certify.problem.system import Array, System

# An inequality must hold by this much, where the matrices lie under the identity.
LEAST_MARGIN = 1e-14
# A solution is taken once the widest margin exceeds its own by no more than this fraction.
MARGIN_ACCURACY = 0.05
# Until a level holds, its excess over the lower end grows by this factor.
STRIDE = 16.0
# After the first failure that excess is at least this fraction of a typical level.
LEAST_STRIDE = 1e-3
# A Newton step stops short of its estimate by this fraction.
CAUTION = 0.05
# It also leaves this fraction of the bracket above a level that has failed.
BRACKET_SHARE = 0.25
# The most levels that are tried.
MOST_TRIALS = 40
# One solution may take this fraction of the time that is left.
AFFORDABLE = 0.3
# The LMI is cheap if one solution takes less than this fraction of the time limit.
CHEAP = 0.01
# A cheap one is solved to this fraction of the gap asked.
RESOLUTION = 1e-3
# It is solved to at least this relative accuracy.
COARSEST = 1e-5
# Any other is solved to this fraction of its excess over the lower end.
ROUGH_RESOLUTION = 0.1
# A solution becomes the norm of the other searches if it leaves at most this fraction of the excess.
NEW_NORM = 0.8


def quadratic_growth(task: GrowthTask, clock: Clock) -> GrowthSearch:
    """A cheap LMI is offered only at its optimum. An earlier offer could end the run with a worse bound."""
    if task.least_dwell and task.decay >= 0:
        return None
    seconds = solution_seconds(task.system.with_dwell(2.0) if task.least_dwell else task.system)
    # Where the graph is too large, one common quadratic is tried in its place.
    is_common = seconds > AFFORDABLE * clock.left and not task.least_dwell
    seconds = solution_seconds(_unrestricted(task.system)) if is_common else seconds
    if seconds > AFFORDABLE * clock.left:
        return Obstacle.SIZE
    system, is_cheap, found = task.system, seconds < CHEAP * clock.limit, list[Decay]()
    lower, high = task.lower, task.upper
    low, level, reach = lower, 0.0 if task.least_dwell and not lower else lower + task.least_excess, 1.0
    step, has_failed = math.inf, False
    for _ in range(MOST_TRIALS):
        yield "one quadratic" if system.switching.is_arbitrary and not task.least_dwell else "the usual LMI"
        trial = replace(task, system=system).trial(level := task.provable(level))
        trial = _unrestricted(trial) if is_common else trial
        if solution := (yield from _widest(trial)):
            found.append(Decay(level, node_storage(trial, solution.Q), trial.coordinates))
            system = _restated(system, solution.Q)
            task.system = system if level - lower <= NEW_NORM * (high - lower) else task.system
            before, step = step, _newton_step(task, level, solution)
            # Where the optimum is degenerate, Newton's steps shrink too slowly. They are then stretched.
            high, reach = level, 2 * reach if step > before / 3 else 1.0
            if not is_cheap and ((yield found.pop()) is False or high <= lower + task.least_excess):
                break
        else:
            low, reach, has_failed = level + task.grain, 1.0, True
        if high == math.inf:
            level = lower + max(STRIDE * (level - lower), LEAST_STRIDE * task.unit, task.grain)
            continue
        size = max(task.width / task.gap, abs(high - task.border * (not task.least_dwell)))
        fine = min(RESOLUTION * task.gap, COARSEST) * size
        resolution = fine if is_cheap else ROUGH_RESOLUTION * (high - lower)
        if high - low <= (0 if task.grain else resolution) or step < resolution / 4:
            break
        if task.least_dwell:
            level = (low + high) / 2
        elif step == math.inf:  # The upper end is another search's. The LMI must at least beat that.
            level = high - resolution
        else:
            level = max(
                high - (1 - CAUTION) * reach * step, low + (high - low) * (BRACKET_SHARE if has_failed else CAUTION)
            )
    for decay in reversed(found):
        if decay.level >= task.upper or (yield decay):
            break
    return Obstacle.SIZE if is_common else None


def _unrestricted(system: System) -> System:
    return replace(system, switching=system.switching.arbitrary())


def _widest(system: System) -> Generator[None, bool, Margin | None]:
    """Quadratics that fall along every edge by nearly the widest margin, if there are any."""
    best = None
    try:
        for point in margin_path(system):
            best = point if point.margin > LEAST_MARGIN else best
            if point.excess < MARGIN_ACCURACY * point.margin or point.margin + point.excess < LEAST_MARGIN:
                break
            yield None
    except (np.linalg.LinAlgError, ValueError):  # The data overflow at this level.
        return None
    return best


def _newton_step(task: GrowthTask, level: float, solution: Margin) -> float:
    """How far under `level` the margin is expected to vanish."""
    if task.least_dwell or not solution.spare_decay:
        return level - task.lower
    return level - task.system.time.rate((task.exponent(level) - solution.spare_decay) * task.pace)


def _restated(system: System, Q: Array) -> System:
    root = np.linalg.cholesky(Q.mean(axis=0)).T
    root /= np.abs(root.diagonal()).max()
    return system.restated(np.linalg.inv(root), root)
