"""Ctrl-C and SIGTERM, which a batch system sends when a job's time is up. Both raise `KeyboardInterrupt`."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Seconds between two looks at whether an import has ended.
RETRY_SECONDS = 0.02
# Seconds after which an import is interrupted all the same, in case it hangs.
LONGEST_WAIT = 5.0


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` on either signal, but not in the middle of an import.

    There a library may turn it into an `ImportError`, or print it and go on. It also leaves a module half loaded,
    which saving the best result may need.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    retry: threading.Timer | None = None
    waiting_since: float | None = None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal retry, waiting_since
        if retry:
            retry.cancel()
        waiting_since = waiting_since or time.time()
        if not _is_importing(frame) or time.time() - waiting_since > LONGEST_WAIT:
            waiting_since = None
            raise KeyboardInterrupt
        retry = threading.Timer(RETRY_SECONDS, signal.raise_signal, [number])
        retry.start()

    # A shell starts a background job with SIGINT ignored, and so it stays.
    numbers = [signal.SIGTERM] + [signal.SIGINT] * (signal.getsignal(signal.SIGINT) != signal.SIG_IGN)
    usual = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        if retry:
            retry.cancel()
        for number, handler in usual.items():
            signal.signal(number, handler)


def _is_importing(frame: FrameType | None) -> bool:
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None
