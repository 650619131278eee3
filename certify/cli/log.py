"""Progress as plain lines, written by a child process so that no busy library can hold them up.

The child runs this file alone, with the standard library only. It reads messages from standard input, one a line.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# A new message is written no sooner than these seconds after the line before.
SHORTEST_WAIT = 2.0
# A line is written after at most these seconds, even with no new message.
LONGEST_WAIT = 8.0
# Between those limits, the wait is this fraction of the time that the run has taken so far.
WAIT_PER_SECOND = 0.2
# The seconds between two looks at the clock.
TICK = 0.2
# The line that is written before any message has come.
NO_NEWS = b"Working"


@contextmanager
def logging_to(stream: TextIO) -> Iterator[Callable[[str], None]]:
    """A function that takes the latest message. A stream with no file behind it gets no lines."""
    try:
        command = [sys.executable, "-I", "-S", __file__]
        child = subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=stream.fileno(),
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the parent to handle.
        )
    except (OSError, ValueError, AttributeError):
        yield lambda _: None
        return

    def tell(message: str) -> None:
        assert child.stdin
        with suppress(OSError):
            child.stdin.write(message.replace("\n", " ").encode(stream.encoding) + b"\n")

    with child:
        try:
            yield tell
        finally:
            child.kill()


def is_due(elapsed: float, last_line: float, has_news: bool) -> bool:
    """Whether to write a line after `elapsed` seconds, if the one before was written after `last_line`."""
    wait = min(max(SHORTEST_WAIT, WAIT_PER_SECOND * last_line), LONGEST_WAIT) if has_news else LONGEST_WAIT
    return elapsed - last_line >= wait


def _serve() -> None:
    start, last_line, latest, written = time.monotonic(), 0.0, NO_NEWS, NO_NEWS

    def listen() -> None:
        nonlocal latest
        for line in sys.stdin.buffer:
            latest = line.rstrip()
        os._exit(0)  # The parent has gone.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        time.sleep(TICK)
        if is_due(elapsed := time.monotonic() - start, last_line, latest != written):
            last_line, written = elapsed, latest
            os.write(sys.stdout.fileno(), b"[%4.0f s] %s\n" % (elapsed, written))


if __name__ == "__main__":
    _serve()
