"""The slack S of a closure: the extra cost with which its matrices are made.

A larger slack closes the set with fewer matrices, and widens the gap. Its shape is chosen first, by `slack_shape` for a
gap at every x or by `Occupation` for a gap at named states. `size_for` then scales it to the gap that is wanted.
"""

import math
from bisect import bisect
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from certify.bounds.lower.sequences import occupation
from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.lifted_state import is_homogeneous, lifted_slack
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.sample_points import leaders, sampled_gaps, samples_at
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Task
from certify.numerics.clock import Clock
from certify.problem.system import Array, System, symmetric
from certify.runs.certificate import StorageFunction

# The slack is scaled until the gap that it opens is within this fraction of the target.
SIZE_PRECISION = 0.005
# The most secant steps for that.
MOST_TRIALS = 24
# The terms of the slack are weighed against each other at this gap, which is still proportional to the slack.
LINEAR_GAP = 1e-3
# The precision that is enough for choosing a shape.
ROUGH_PRECISION = 0.3
# A balanced problem is well damped if the least eigenvalue of its costs exceeds this multiple of its fastest rate.
WELL_DAMPED = 0.3
# The fractions of the slack with which new matrices are made, as a closure becomes slow.
SLACK_FRACTIONS = (0.98, 0.75, 0.4)
# The numbers of slow rounds after which the second and the third fraction apply.
SLOW_ROUNDS = (4, 24)

# A closure yields its number of matrices as it goes. It returns their strategies, and the storage function.
Closed = Generator[int, None, tuple[Strategies, StorageFunction]]

# Before it is inverted, each mode's occupation Gramian gets this multiple of the sum over all modes.
OTHER_MODES_WEIGHT = 0.02
# It also gets this fraction of its mean eigenvalue in every direction, which bounds the slack where no trajectory goes.
UNVISITED_WEIGHT = 3e-3
# The first Gramian is the mean over the trajectories from this number of states.
FIRST_TRAJECTORIES = 8
# Before each closure, the slack and the worst trajectory are updated in turn this number of times.
OCCUPATION_ROUNDS = 4
# The slack comes from the mean of this number of the latest Gramians.
GRAMIANS_AVERAGED = 12
# The tolerance of the value iteration in each update, as a fraction of the gap.
OCCUPATION_TOLERANCE = 1e-2
# The most sweeps of that value iteration.
OCCUPATION_SWEEPS = 12


class Stalled(ArithmeticError):
    """Rounding stops a closure: the slack is too small for double precision on this problem."""


@dataclass(frozen=True, eq=False)
class Slack:
    """What a closure needs: the `system` to be proved, the flows of that system with a raised cost, and its limits.

    The raised Φ exceeds the true one by a positive definite slack, so wherever the true inequality fails, the raised
    flow gains. The inequalities are to hold with ``margin · I`` to spare, which is a small fraction of the slack.
    """

    system: System
    flows_with: Callable[[float], MoveFlows]  # the flows with a given fraction of the slack
    margin: float
    most_matrices: int
    clock: Clock
    patience: float  # the fraction of the time after which a closure that is far behind gives up

    @property
    def rounding(self) -> float:
        return self.system.coordinates.rounding

    @property
    def may_stop(self) -> bool:
        """Whether some cost is negative, so that the zero matrix is needed to keep the maximum at least zero."""
        return bool(np.linalg.eigvalsh(self.system.D).min() < -self.margin)

    def flows(self, slow_rounds: int) -> MoveFlows:
        """The flows for new matrices, after this number of slow rounds.

        A matrix that stands out above its neighbours makes their inequalities fail, and their replacements do the same
        to the next. With the full slack this need never end. With less it dies out, but the matrices lie closer
        together.
        """
        return self.flows_with(SLACK_FRACTIONS[bisect(SLOW_ROUNDS, slow_rounds)])

    def drifts(self, matrices: Array) -> Array:
        """``Φ_m(Q) + margin · I`` for each matrix and mode.

        With linear terms, a homogeneous matrix has no margin at x = 0 in a quadratic mode. Its proof may use only
        homogeneous matrices, so its last row is exactly zero, and the corner is set to −1 for the finder to ignore.
        """
        drifts = np.ascontiguousarray(self.system.phi(matrices) + self.margin * np.eye(self.system.n))
        drifts[np.outer(is_homogeneous(matrices), self.system.quadratic_modes), -1, -1] = -1.0
        return drifts

    def require_room(self, count: int) -> None:
        """Raise `OutOfTime` if the time is up, or `MemoryError` if `count` matrices are too many."""
        self.clock.require_time()
        if count > self.most_matrices:
            raise MemoryError


def slack_shape(task: Task, strategies: Strategies) -> Array:
    """A positive definite matrix for each mode, scaled so that g times it opens a gap of about g.

    In a well damped problem that is the cost itself, which widens every strategy's payoff about equally.
    Otherwise half of it is ``|A_m|``, which gives fast states the large slack that they need and can afford,
    and half is the identity, which suits oscillation.
    """
    system, samples = task.system, task.sample_points()
    n = system.n - system.lifted
    _, speeds, axes = np.linalg.svd(system.A[:, :n, :n])
    parts = [(axes.mT * speeds[:, None, :]) @ axes, np.eye(n)[None]]
    if np.linalg.eigvalsh(system.D[:, :n, :n]).min() > WELL_DAMPED * speeds.max():
        parts = [system.D[:, :n, :n]]
    parts = [lifted_slack(system, part) for part in parts] if system.lifted else parts
    sized = [
        size_for(task, strategies, samples, part, LINEAR_GAP, ROUGH_PRECISION) * part for part in parts if part.any()
    ]
    return np.asarray(sum(sized) / (len(sized) * LINEAR_GAP))


def size_for(
    task: Task, strategies: Strategies, samples: Array, shape: Array, target: float, precision: float = SIZE_PRECISION
) -> float:
    """The multiple of `shape` at which these strategies show the gap `target`, by secants in logarithms."""
    lower, size, low, high = strategies.matrices(strategies.moves.flows(task.system)), target, 0.0, math.inf
    for _ in range(MOST_TRIALS):
        task.clock.require_time()
        try:
            upper = strategies.matrices(strategies.moves.flows(task.system, size * shape))
            gap = task.sampled_gap(upper, lower, samples)
        except BlowUp:
            gap = math.inf
        if abs(gap - target) <= precision * target or high < low * (1 + precision):
            break
        low, high = (size, high) if gap < target else (low, size)
        size *= min(max(target / gap, 1e-3), 1e3) if gap > 0 else 1e3
        if low > 0 and high < math.inf and not 0.1 < math.log(size / low) / math.log(high / low) < 0.9:
            size = math.sqrt(low * high)
    return size if gap <= target * (1 + precision) else low or size


class Occupation:
    """The slack that is small only where the worst trajectories go.

    A slack S_m opens the gap ``Σ trace(S_m X_m)``, for the occupation Gramians X_m of the worst trajectory, and
    the number of matrices falls with ``det S_m``. So the best slack is ``X_m⁻¹``. A slack draws the worst
    trajectory toward itself, so X is the mean over those of the slacks tried so far.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.gramians = task, list[Array]()

    def add(self, strategies: Strategies, slack: Array | None, count: int = 1) -> None:
        """Take in the trajectories of the `count` states at which this slack opens the widest gap."""
        task, system = self.task, self.task.system
        flows = strategies.moves.flows(system, slack)
        samples = samples_at(task.states)
        upper, lower = strategies.matrices(flows), strategies.matrices(strategies.moves.flows(system))
        samples = samples[np.argsort(-sampled_gaps(upper, lower, samples), kind="stable")[:count]]
        states = np.linalg.eigh(samples).eigenvectors[:, :, -1]
        nodes, values = leaders(upper, samples_at(states))
        trajectories = zip(strategies.heads[nodes[values > 0]], states[values > 0], strict=True)
        if found := [occupation(system, strategies, flows, node, x) for node, x in trajectories]:
            self.gramians.append(np.mean(found, axis=0))

    def shape(self, strategies: Strategies, target: float) -> Array:
        """The slack for a gap of about `target`, scaled so that g times it opens a gap of about g."""
        task, samples = self.task, self.task.sample_points()
        strategies = strategies.leading(strategies.moves.flows(task.system), samples)
        if not self.gramians:
            self.add(strategies, None, FIRST_TRAJECTORIES)
        for _ in range(OCCUPATION_ROUNDS):
            slack = size_for(task, strategies, samples, self._inverse(), target, ROUGH_PRECISION) * self._inverse()
            try:
                flows = strategies.moves.flows(task.system, slack)
                strategies, _ = iterated(
                    strategies, flows, samples, OCCUPATION_TOLERANCE * min(target, 1.0), OCCUPATION_SWEEPS, task.clock
                )
                self.add(strategies, slack)
            except BlowUp:
                target /= 2
        return self._inverse()

    def _inverse(self) -> Array:
        n = self.task.system.n
        X = np.mean(self.gramians[-GRAMIANS_AVERAGED:], axis=0) if self.gramians else np.eye(n)[None]
        padded = X + OTHER_MODES_WEIGHT * X.sum(axis=0)
        S = np.linalg.inv(padded + UNVISITED_WEIGHT / n * np.trace(padded, axis1=1, axis2=2)[:, None, None] * np.eye(n))
        return symmetric(S / (S * X).sum())
