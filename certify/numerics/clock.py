"""A time limit that does not count compilation."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from numba.core import event

from certify.proof.deadline import OutOfTime


@dataclass(frozen=True)
class Clock:
    """Seconds of work since `start`, a value of `time.monotonic`, and the `limit` on them."""

    start: float
    limit: float
    compilation: event.TimingListener

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start - (self.compilation.duration if self.compilation.done else 0.0)

    @property
    def left(self) -> float:
        return self.limit - self.elapsed

    @property
    def deadline(self) -> float:
        """The value of `time.monotonic` at which the time is up."""
        return time.monotonic() + self.left

    def share(self, fraction: float) -> "Clock":
        """A clock that runs out after this fraction of the time left."""
        return Clock(self.start, self.elapsed + fraction * self.left, self.compilation)

    def require_time(self) -> None:
        """Raise `OutOfTime` once the limit is reached."""
        if self.left <= 0:
            raise OutOfTime


@contextmanager
def running_for(seconds: float) -> Iterator[Clock]:
    """A clock that starts now."""
    with event.install_listener("numba:compiler_lock", event.TimingListener()) as compilation:
        yield Clock(time.monotonic(), seconds, compilation)
