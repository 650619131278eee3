"""Running jobs side by side: on this machine, one process a core, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from certify.errors import CertifyError, InputError
from certify.sweeps.jobs import Job, Outcome
from certify.sweeps.worker import Worker

CONNECT_SECONDS = 10
SECONDS_WITHOUT_WORKERS = 600  # A batch system may take a while to start or replace them.
_POLL_SECONDS = 0.1
_JOBS_A_THREAD = 2  # One running and one waiting, so that a large sweep is not held in memory at once.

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
        last_staffed = time.monotonic()
        while True:
            for future in [future for future in running if future.done()]:
                yield running.pop(future), _outcome(future)
            try:
                threads = sum(client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise ClusterLostError(f"The scheduler at {address} has gone.") from error
            for job in islice(jobs, max(0, _JOBS_A_THREAD * max(threads, 1) - len(running))):
                running[client.submit(_run_in_child, job, pure=False)] = job
            if not running:
                return
            if threads:
                last_staffed = time.monotonic()
            elif time.monotonic() - last_staffed > SECONDS_WITHOUT_WORKERS:
                raise ClusterLostError(f"The cluster had no workers for {SECONDS_WITHOUT_WORKERS} s.")
            time.sleep(_POLL_SECONDS)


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


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # Dask raises here whatever went wrong on the scheduler or the worker.
        return Outcome.failed(f"The cluster could not finish this run ({type(error).__name__}: {error}).")


def _run_in_child(job: Job) -> Outcome:
    """Run on a Dask worker's thread. In the worker itself, a job that crashes would kill each in turn."""
    if not hasattr(_thread, "worker"):
        _thread.worker = Worker()
    return _thread.worker.run(job)
