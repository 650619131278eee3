"""What a closure is asked to do, and the limits under which it works."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certify.enclosure.clock import Clock
from certify.enclosure.moves import Ladders
from certify.problem.system import Array, System

# New matrices get these parts of the slack: the first at the start, the others after so many rounds of dragging.
SHARES = (0.98, 0.75, 0.4)
DRAGGED_ROUNDS = (4, 24)


@dataclass(frozen=True, eq=False)
class Task:
    """Build a storage function for `system` out of the `flows` of a more demanding one.

    That one's Φ exceeds ours by a positive definite slack, so wherever our inequality fails, its flow gains.
    The inequalities are to hold with ``margin · I`` to spare, a small part of the slack.
    """

    system: System
    flows_with: Callable[[float], Ladders]  # for a part of the slack
    margin: float
    rounding: float  # the relative error of storing a matrix in the user's coordinates
    most_matrices: int
    clock: Clock
    patience: float  # the part of the time after which a closure that is far behind gives up
    progress: Callable[[int], None]

    @property
    def may_stop(self) -> bool:
        """Whether some cost is negative, so that the zero matrix is needed to keep the maximum from being so."""
        values = np.linalg.eigvalsh(self.system.D)
        return bool(values.min() < -self.margin)

    def flows(self, dragged: int) -> Ladders:
        """The flows for new matrices, in a closure that has dragged on for so many rounds.

        A matrix that sticks out above the others raises a wave of new ones behind it, which at the full slack
        never dies. With less slack it sinks back, but the matrices must lie closer together.
        """
        return self.flows_with(SHARES[bisect(DRAGGED_ROUNDS, dragged)])

    def drifts(self, matrices: Array) -> Array:
        """``Φ_m(Q) + margin · I`` for each matrix and mode."""
        return np.ascontiguousarray(self.system.phi(matrices) + self.margin * np.eye(self.system.n))

    def require_room(self, count: int) -> None:
        """Raise `OutOfTime` if the time is up, or `MemoryError` if `count` matrices are too many."""
        self.clock.require_time()
        if count > self.most_matrices:
            raise MemoryError
