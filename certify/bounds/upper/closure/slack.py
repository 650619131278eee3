"""The extra cost that a closure's matrices are made with. It pays for their number, and the gap pays for it."""

import math
from bisect import bisect
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from certify.bounds.search.linear_terms import is_homogeneous, lifted_slack
from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Task
from certify.numerics.clock import Clock
from certify.problem.system import Array, System
from certify.runs.certificate import StorageFunction

# A slack is sized until its gap is within this fraction of the target, in at most this many trials.
PRECISION = 0.005
TRIALS = 24
# The parts of the slack are weighed against each other at this gap, where the response is still linear,
# and to this precision.
SMALL_GAP = 1e-3
ROUGH = 0.3
# A balanced problem is well damped if its least cost is above this times its fastest rate.
WELL_DAMPED = 0.3
# New matrices get these parts of the slack: the first at the start, the others after so many rounds of dragging.
SHARES = (0.98, 0.75, 0.4)
DRAGGED_ROUNDS = (4, 24)

# A closure yields its number of matrices as it goes. It returns them, and a head for each after the one that stops.
Closed = Generator[int, None, tuple[Strategies, StorageFunction]]


class Stalled(ArithmeticError):
    """Rounding stops a closure: the slack is too small for double precision on this problem."""


@dataclass(frozen=True, eq=False)
class Slack:
    """Build a storage function for `system` out of the `flows` of a more demanding one, within these limits.

    That one's Φ exceeds ours by a positive definite slack, so wherever our inequality fails, its flow gains.
    The inequalities are to hold with ``margin · I`` to spare, a small part of the slack.
    """

    system: System
    flows_with: Callable[[float], MoveFlows]  # for a part of the slack
    margin: float
    most_matrices: int
    clock: Clock
    patience: float  # the part of the time after which a closure that is far behind gives up

    @property
    def rounding(self) -> float:
        return self.system.coordinates.rounding

    @property
    def may_stop(self) -> bool:
        """Whether some cost is negative, so that the zero matrix is needed to keep the maximum from being so."""
        return bool(np.linalg.eigvalsh(self.system.D).min() < -self.margin)

    def flows(self, dragged: int) -> MoveFlows:
        """The flows for new matrices, in a closure that has dragged on for so many rounds.

        A matrix that sticks out above the others raises a wave of new ones behind it, which at the full slack
        never dies. With less slack it sinks back, but the matrices must lie closer together.
        """
        return self.flows_with(SHARES[bisect(DRAGGED_ROUNDS, dragged)])

    def drifts(self, matrices: Array) -> Array:
        """``Φ_m(Q) + margin · I`` for each matrix and mode.

        With linear terms, a homogeneous matrix has no margin at x = 0 in a quadratic mode. Its proof may use only
        homogeneous matrices, so its last row is exactly zero, and the finder is told that all is well there.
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
    system, probes = task.system, task.probes()
    n = system.n - system.lifted
    _, speeds, axes = np.linalg.svd(system.A[:, :n, :n])
    parts = [(axes.mT * speeds[:, None, :]) @ axes, np.eye(n)[None]]
    if np.linalg.eigvalsh(system.D[:, :n, :n]).min() > WELL_DAMPED * speeds.max():
        parts = [system.D[:, :n, :n]]
    parts = [lifted_slack(system, part) for part in parts] if system.lifted else parts
    sized = [size_for(task, strategies, probes, part, SMALL_GAP, ROUGH) * part for part in parts if part.any()]
    return np.asarray(sum(sized) / (len(sized) * SMALL_GAP))


def size_for(
    task: Task, strategies: Strategies, probes: Array, shape: Array, target: float, precision: float = PRECISION
) -> float:
    """The multiple of `shape` at which these strategies show the gap `target`, by secants in logarithms."""
    lower, size, low, high = strategies.matrices(strategies.moves.flows(task.system)), target, 0.0, math.inf
    for _ in range(TRIALS):
        task.clock.require_time()
        try:
            upper = strategies.matrices(strategies.moves.flows(task.system, size * shape))
            gap = task.sampled_gap(upper, lower, probes)
        except BlowUp:
            gap = math.inf
        if abs(gap - target) <= precision * target or high < low * (1 + precision):
            break
        low, high = (size, high) if gap < target else (low, size)
        size *= min(max(target / gap, 1e-3), 1e3) if gap > 0 else 1e3
        if low > 0 and high < math.inf and not 0.1 < math.log(size / low) / math.log(high / low) < 0.9:
            size = math.sqrt(low * high)
    return size if gap <= target * (1 + precision) else low or size
