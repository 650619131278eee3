"""The last moment of a run. Long computations ask here whether to go on, so that none overruns a time limit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS_LEFT: ContextVar[Callable[[], float] | None] = ContextVar("seconds_left", default=None)


class OutOfTime(Exception):
    """The work in hand cannot be finished within its time."""


@contextmanager
def deadline(seconds_left: Callable[[], float]) -> Iterator[None]:
    """Inside the block, and in this thread, `require_seconds` holds work to this clock."""
    token = _SECONDS_LEFT.set(seconds_left)
    try:
        yield
    finally:
        _SECONDS_LEFT.reset(token)


def require_seconds(expected: float = 0.0) -> None:
    """Raise `OutOfTime` if there is a deadline, and a step of the `expected` length would pass it."""
    if (seconds_left := _SECONDS_LEFT.get()) is not None and seconds_left() < expected:
        raise OutOfTime
