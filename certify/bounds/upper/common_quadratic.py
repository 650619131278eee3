"""One common quadratic for many states: for the gain, for V, and for the rate of growth.

`numerics/riccati/dominating.py` has the method, which reaches the optimum of the usual LMI through Riccati equations.
This file poses the three questions to it, each as a *level* to be lowered, and gives its answers their margins.
A common quadratic holds under arbitrary switching, and so also with a dwell time or on a graph.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from scipy.linalg import eigh

from certify.bounds.search.combinations import fitted_gap
from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Search, Task
from certify.bounds.upper.riccati import above, one_quadratic
from certify.numerics.clock import Clock
from certify.numerics.riccati.dominating import Ceiling, DominatingMode, Domination, forms_of
from certify.numerics.riccati.stationary import USUAL_MARGIN, graded, is_definite, stabilising
from certify.problem.system import Array, System, symmetric, thin_factor
from certify.proof.deadline import require_seconds

# The first levels to try: the logarithm of γ over the lower end.
FIRST_LEVELS = (0.15, 0.5, 1.5, 4.0, 10.0)
# The level is minimised to about this fraction of the gap asked.
ACCURACY = 0.005
# It is minimised to no less than this.
LEAST_WEIGHT = 1e-7
# For V the level is the logarithm of the gap, and is minimised to about this.
VALUE_ACCURACY = 1e-3
# The checker gets a storage function after each run of this many steps.
STEPS_BETWEEN_OFFERS = 16
# Until one has been timed, making and checking a storage function is taken to cost this many steps.
OFFER_IN_STEPS = 6.0
# Eigenvalues of the dominating mode's Σ under this fraction of the largest are rounding.
RANK_TOLERANCE = 1e-15
# The claimed gain exceeds the level by this fraction. A feedthrough near the gain magnifies the rounding of γ².
GAIN_MARGIN = 1e-9

Result = TypeVar("Result")


def common_gain(task: Task) -> Search:
    """Storage matrices for ever lower gains."""
    best, system = task.best, _graded(task.given)
    if system is None:
        return None
    yield "one common quadratic"
    least = max(best.lower_gain, task.given.direct_gain)
    unit = least or float(np.abs(system.inputs).max() * np.sqrt(np.abs(system.D).max()))

    def forms(level: float) -> Array | None:
        return forms_of(system.at(gain)) if least < (gain := unit * np.exp(level)) < math.inf else None

    def finding(point: DominatingMode, Q: Array) -> Any:
        best.riccati_pair = _pair(system, point)
        return one_quadratic(task.given, Q, unit * math.exp(point.level) * (1 + GAIN_MARGIN))

    def is_enough(level: float) -> bool:
        return unit * math.exp(level + 2 * GAIN_MARGIN) < best.lower_gain * (1 + task.gap)

    search = Domination.of(forms, FIRST_LEVELS, system.time)
    if first := (yield from search.start(FIRST_LEVELS)):
        points = search.descend(first.level, first.factors)
        yield from _offers(
            system, points, lambda: max(ACCURACY * min(task.gap, 1), LEAST_WEIGHT), task.clock, finding, is_enough
        )
    return None


def common_value(task: Task) -> Search:
    """Storage matrices ever nearer to the lower bound. Only the positive part of a cost is used."""
    lower = task.best.lower
    if lower is None or task.given.lifted or task.best.gap < _spread(task, lower) / 2:
        return None
    if (system := _graded(task.given)) is None:
        return None
    yield "one common quadratic"
    plain = system.at(math.inf)
    if not is_definite(plain.D + USUAL_MARGIN * np.abs(plain.D).max() * np.eye(plain.n)):
        values, axes = np.linalg.eigh(plain.D)
        system = replace(system, D=system.D - axes * values.clip(max=0)[:, None] @ axes.mT)
    H = forms_of(system)
    search = Domination.of(lambda _: H, [0.0], system.time)
    first = yield from search.start([0.0])
    if first and (aim := (_everywhere if task.points is None else _at_points)(task, system, lower, first.Q)):
        points = replace(search, ceiling=aim[0]).descend(math.log(2 * max(aim[1], LEAST_WEIGHT)), first.factors)
        yield from _offers(
            system,
            points,
            lambda: VALUE_ACCURACY,
            task.clock,
            lambda _, Q: one_quadratic(task.given, Q, None),
            lambda level: level + 10 * VALUE_ACCURACY < math.log(min(task.gap, 1.0)),
        )
    return None


def common_growth(task: GrowthTask, clock: Clock) -> GrowthSearch:
    """Lyapunov matrices for ever lower rates."""
    system, time, pace = task.system, task.system.time, task.pace
    modes = system.only(system.graph.used_modes)
    if task.least_dwell or modes.mode_count == 1:
        return None
    yield "one common quadratic"
    # No common quadratic proves less than the rate of a single mode, even of one that may not last.
    least = max(task.lower, (float(modes.growth_rates.max()) + time.rest) * pace)
    unit = abs(least - time.rest) + task.least_excess

    def forms(level: float) -> Array | None:
        A = time.slowed(modes.A, time.exponent(least + unit * level) / pace)
        return forms_of(replace(modes, A=A)) if level > 0 else None

    def finding(point: DominatingMode, Q: Array) -> Any:
        task.riccati_pair = _pair(system, point)
        return Decay(
            least + unit * point.level, one_quadratic(replace(system, origin=None), Q, None), system.coordinates
        )

    # Beyond the norm of the modes, the identity is a Lyapunov matrix.
    farthest = 2 * float(np.linalg.norm(modes.A, axis=(1, 2)).max()) * pace / unit
    levels = np.geomspace(FIRST_LEVELS[0], max(farthest, 1.0), 2 * len(FIRST_LEVELS)).tolist()
    search = Domination.of(forms, levels, time)
    if first := (yield from search.start(levels)):
        yield from _offers(
            replace(modes, origin=None),
            search.descend(first.level, first.factors),
            lambda: max(ACCURACY * task.least_excess / unit, LEAST_WEIGHT),
            clock,
            finding,
            lambda level: least + unit * level < task.lower + task.least_excess,
        )
    return None


def _offers(
    system: System,
    points: Iterator[DominatingMode],
    accuracy: Callable[[], float],
    clock: Clock,
    finding: Callable[[DominatingMode, Array], Any],
    is_enough: Callable[[float], bool],
) -> Generator[Any, bool, None]:
    """Follow `points` until their weight is under `accuracy`, and now and then offer the one with the least level.

    An offer also comes when the level `is_enough` for the gap asked, and while there is just time for it.
    """
    best, offered, offer_seconds, steps = None, math.inf, 0.0, 0
    while True:
        began = clock.elapsed
        point, steps = next(points, None), steps + 1
        step_seconds = clock.elapsed - began
        best = min(filter(None, [best, point]), key=lambda each: each.level, default=None)
        is_last = point is None or point.weight < accuracy()
        is_late = clock.left < 2 * (offer_seconds or OFFER_IN_STEPS * step_seconds) + step_seconds
        if best and best.level < offered:
            is_due = steps % STEPS_BETWEEN_OFFERS == 0 or (is_enough(best.level) and not is_enough(offered))
            if is_last or is_late or is_due:
                began, offered = clock.elapsed, best.level
                if (Q := _with_margin(system, best)) is not None:
                    yield finding(best, Q)
                offer_seconds = clock.elapsed - began
        if is_last:
            return
        yield None


def _with_margin(system: System, point: DominatingMode) -> Array | None:
    """The solution for the dominating mode with a margin added to its cost, in the user's coordinates."""
    H, n = point.H[None], system.n
    B = thin_factor(H[:, n:, n:], RANK_TOLERANCE)
    mode = System(H[:, n:, :n], H[:, :n, :n], H[:, n:, n:], B, switching=system.switching.arbitrary())
    try:
        mode = graded(mode)
        rough = _finished(stabilising(mode, 1.0, mode.coordinates.from_user(point.Q)))
        solved = rough and _finished(above(rough, USUAL_MARGIN))
    except np.linalg.LinAlgError:
        return None
    return system.coordinates.to_user(mode.coordinates.to_user(solved[0].Q)) if solved else None


def _pair(system: System, point: DominatingMode) -> tuple[Array, Array]:
    """The point's P and Q in the user's coordinates."""
    return system.coordinates.T @ point.P @ system.coordinates.T.T, system.coordinates.to_user(point.Q)


def _finished(steps: Generator[None, None, Result]) -> Result:
    """The result of a computation, with no turn for other searches between its steps."""
    while True:
        require_seconds()
        try:
            next(steps)
        except StopIteration as end:
            return cast(Result, end.value)


def _graded(system: System) -> System | None:
    """The modes that are used, with states scaled to suit their mean. ``None`` if there can be no common quadratic."""
    used = system.only(system.graph.used_modes)
    plain = used.at(math.inf)
    if used.mode_count == 1 or system.at(math.inf).growth_rates[system.graph.used_modes].max() >= 0:
        return None
    A, D = plain.A.mean(axis=0, keepdims=True), plain.D.mean(axis=0, keepdims=True)
    mean = System(A, D, 0 * A, np.hstack(list(plain.inputs))[None], math.inf, switching=system.switching.arbitrary())
    try:
        scaled = graded(mean).coordinates
    except np.linalg.LinAlgError:
        return None
    return used.restated(scaled.T, scaled.T_inverse)


def _spread(task: Task, lower: Array) -> float:
    """How far the last lower matrix exceeds the first. A quadratic above both is seldom much nearer to either."""
    gap = fitted_gap(lower[-1:], lower[:1], task.floor) if task.points is None else None
    return gap.relative if gap else 0.0


def _everywhere(task: Task, system: System, lower: Array, Q: Array) -> tuple[Ceiling, float] | None:
    """The barrier of ``Q + floor · I < (1 + g)(P + floor · I)`` at the level log g, and the g that `Q` has.

    P is the combination of the lower matrices that covers `Q`.
    """
    coordinates = system.coordinates
    if (gap := fitted_gap(coordinates.to_user(Q)[None], lower, task.floor)) is None:
        return None
    cover = gap.parts[0][1]
    P = coordinates.from_user(np.tensordot(cover.numbers, lower[cover.indices], 1))
    raised = P + coordinates.from_user(task.floor * np.eye(system.n))

    def ceiling(level: float, Q: Array) -> tuple[float, float, Array] | None:
        if not is_definite(room := np.exp(level) * raised + P - Q):
            return None
        inverse = symmetric(np.linalg.inv(room))
        return -np.linalg.slogdet(room).logabsdet, -np.exp(level) * np.vdot(inverse, raised), inverse

    return ceiling, float(eigh(Q - P, raised, eigvals_only=True)[-1])


def _at_points(task: Task, system: System, lower: Array, Q: Array) -> tuple[Ceiling, float] | None:
    """The same for ``x'Qx < (1 + g) max x'Px`` at the named states, where that maximum is positive."""
    assert task.points is not None
    values = (task.points @ lower * task.points).sum(axis=2).max(axis=0)
    x = task.points[values > 0] @ system.coordinates.T_inverse.T / np.sqrt(values[values > 0, None])

    def ceiling(level: float, Q: Array) -> tuple[float, float, Array] | None:
        room = 1 + np.exp(level) - (x @ Q * x).sum(axis=1)
        if not room.min() > 0:
            return None
        return -np.log(room).sum(), -np.exp(level) * (1 / room).sum(), x.T / room @ x

    return (ceiling, float((x @ Q * x).sum(axis=1).max() - 1)) if len(x) else None
