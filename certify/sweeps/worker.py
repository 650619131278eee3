"""A child process that performs jobs, so that a crash or a lack of memory costs one run and no more.

It is started as a module of its own, so a user's script needs no ``__main__`` guard.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from certify.problem.children import child_command, child_environment
from certify.sweeps.jobs import Job, Outcome, perform

WATCH_SECONDS = 0.2  # between looks at whether the parent is still there


class Worker:
    """The parent's end. The process is kept from job to job, since loading the solvers takes seconds."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.RLock()

    def run(self, job: Job) -> Outcome:
        """The outcome of `job`. If the process dies, the job is tried once more in a new one."""
        for _ in range(2):
            try:
                requests, answers = self._pipes()
                pickle.dump(job, requests)
                requests.flush()
                return pickle.load(answers)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):  # A closed pipe raises ValueError.
                self._end()
        if self._process is None:
            return Outcome.failed("No worker process could be started. Try fewer workers.")
        return Outcome.failed(
            f"The worker process died twice on this run (status {self._process.returncode}). "
            "If memory ran out, try fewer workers."
        )

    def close(self) -> None:
        """End the process for good, also in the middle of a job. Any thread may call this."""
        self._closed = True
        self._end()

    def _end(self) -> None:
        with self._lock:
            if self._process:
                with suppress(OSError), self._process:
                    self._process.kill()

    def _pipes(self) -> tuple[Any, Any]:
        with self._lock:
            if self._closed:
                raise EOFError
            if self._process is None or self._process.poll() is not None:
                self._end()
                self._process = subprocess.Popen(
                    [*child_command(__name__), str(os.getpid())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=child_environment(),
                    start_new_session=True,  # Ctrl-C is for the parent to handle.
                )
            return self._process.stdin, self._process.stdout


def serve() -> None:
    """The child's end: answer the jobs on standard input, and leave at once when the parent does."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a solver prints must not reach the answers.
    threading.Thread(target=_leave_with_parent, args=(int(sys.argv[1]),), daemon=True).start()
    with suppress(EOFError):
        while True:
            pickle.dump(perform(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _leave_with_parent(parent: int) -> None:
    """Watch the parent and not its pipe: on Windows a thread that waits on standard input can hang an import."""
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes

        windows = ctypes.WinDLL("kernel32")
        windows.OpenProcess.restype = wintypes.HANDLE
        synchronize, for_ever = 0x00100000, -1
        if not (handle := windows.OpenProcess(synchronize, False, parent)):
            return  # The pipe's end is still noticed between jobs.
        windows.WaitForSingleObject(wintypes.HANDLE(handle), for_ever)
    else:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    serve()
