"""Running jobs on this machine, one process a core."""

import os
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from certify.sweeps.jobs import Job, Outcome
from certify.sweeps.worker import Worker


def usable_cores() -> int:
    """The cores that this process may run on, which under a batch system are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Iterator[Job], count: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish on at most `count` processes. Closing it ends them all."""
    workers: list[Worker] = []
    idle: list[Worker] = []
    running: dict[Future[Outcome], tuple[Job, Worker]] = {}
    threads = ThreadPoolExecutor(count)
    try:
        while True:
            for job in islice(jobs, count - len(running)):
                if not idle:
                    workers.append(Worker())
                    idle.append(workers[-1])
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
        for worker in workers:
            worker.release()
