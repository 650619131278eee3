"""What a closure is asked to do, and the limits under which it works."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certify.enclosure.clock import Clock, OutOfTime
from certify.enclosure.moves import Ladders
from certify.problem.system import Array, System


@dataclass(frozen=True, eq=False)
class Task:
    """Build a storage function for `system` out of the `flows` of a more demanding one.

    That one's Φ exceeds ours by a positive definite slack, so wherever our inequality fails, its flow gains.
    The inequalities are to hold with ``margin · I`` to spare, a small part of the slack.
    """

    system: System
    flows: Ladders
    margin: float
    rounding: float  # the relative error of storing a matrix in the user's coordinates
    most_matrices: int
    clock: Clock
    progress: Callable[[int], None]

    @property
    def may_stop(self) -> bool:
        """Whether some cost is negative, so that the zero matrix is needed to keep the maximum from being so."""
        values = np.linalg.eigvalsh(self.system.D)
        return bool(values.min() < -self.margin)

    def drifts(self, matrices: Array) -> Array:
        """``Φ_m(Q) + margin · I`` for each matrix and mode."""
        return np.ascontiguousarray(self.system.phi(matrices) + self.margin * np.eye(self.system.n))

    def require_room(self, count: int) -> None:
        """Raise `OutOfTime` if the time is up, or `count` matrices are too many."""
        self.clock.require_time()
        if count > self.most_matrices:
            raise OutOfTime
