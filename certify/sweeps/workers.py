"""Running a sweep's jobs side by side, on the local cores or on a Dask cluster.

Either way a job runs in a child process, a `Worker`, so that a crash or a lack of memory costs one run and no more.
The child starts as this module, so a user's script needs no ``__main__`` guard.

A pool built on `multiprocessing`, such as loky's, does not do this job. It cannot start inside a Dask worker, which
is a daemon. One crash fails the other jobs in progress. Its processes outlive a parent that is killed, and its
resource tracker imports any ``signal.py`` in the working folder.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from certify.errors import CertifyError, InputError
from certify.problem.children import child_command, child_environment
from certify.sweeps.jobs import Job, Outcome, perform

# Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10
# Seconds to wait while a cluster has no worker. A batch system may take a while to start or replace one.
SECONDS_WITHOUT_WORKERS = 600
# Seconds between two looks at the cluster's jobs.
POLL_SECONDS = 0.1
# Jobs sent for each thread of the cluster: one runs and one waits, so a large sweep is never all in memory.
JOBS_PER_THREAD = 2
# Seconds between a child's looks at whether its parent is still alive.
WATCH_SECONDS = 0.2

# Each thread of a Dask worker keeps its `Worker` here.
_thread = threading.local()


class ClusterLostError(CertifyError):
    """The scheduler, or every worker, has gone."""


def usable_cores() -> int:
    """The cores that this process may run on, which under a batch system are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Iterator[Job], count: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish on at most `count` processes. Closing it ends them all."""
    workers = [Worker() for _ in range(count)]
    idle, running, threads = list(workers), {}, ThreadPoolExecutor(count)
    try:
        while True:
            for job in islice(jobs, len(idle)):
                worker = idle.pop()
                running[threads.submit(worker.run, job)] = job, worker
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                idle.append(worker)
                yield job, future.result()
    finally:
        for worker in workers:
            worker.close()
        threads.shutdown()


def run_on_cluster(jobs: Iterator[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish. Dask gives the jobs of a lost worker to the others."""
    with _connected(address) as client:
        running: dict[Any, Job] = {}
        last_had_workers = time.monotonic()
        while True:
            for future in [future for future in running if future.done()]:
                with _asking(address):
                    outcome = _outcome(future)
                yield running.pop(future), outcome
            with _asking(address):
                threads = sum(client.nthreads().values())
            for job in islice(jobs, max(0, JOBS_PER_THREAD * max(threads, 1) - len(running))):
                with _asking(address):
                    running[client.submit(_run_in_child, job, pure=False)] = job
            if not running:
                return
            if threads:
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > SECONDS_WITHOUT_WORKERS:
                raise ClusterLostError(f"The cluster had no workers for {SECONDS_WITHOUT_WORKERS} s.")
            time.sleep(POLL_SECONDS)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask. Install it: pip install 'dask[distributed]'.") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "prints, or none to use the local cores."
        ) from error


@contextmanager
def _asking(address: str) -> Iterator[None]:
    """Dask reports a lost scheduler by many kinds of error, depending on what it was doing at the time."""
    try:
        yield
    except Exception as error:
        raise ClusterLostError(f"The scheduler at {address} has gone ({type(error).__name__}).") from error


def _outcome(future: Any) -> Outcome:
    """Only a job that itself went wrong has failed. One that was cancelled, or cannot be fetched, raises."""
    if future.status != "error":
        return future.result()
    error = future.exception()
    return Outcome.failed(f"The cluster could not finish this run ({type(error).__name__}: {error}).")


def _run_in_child(job: Job) -> Outcome:
    """What a Dask worker runs. If a job crashed the worker itself, Dask would pass it on to crash the next one."""
    if not hasattr(_thread, "worker"):
        _thread.worker = Worker()
    return _thread.worker.run(job)


class Worker:
    """A child process, as its parent sees it. It is kept from job to job, since loading the solvers takes seconds."""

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
    """The child's loop: answer the jobs on standard input, and leave at once when the parent does."""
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
