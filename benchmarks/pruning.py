"""The compiled finder against a loop of cvxpy and Clarabel solves, with the check included in both.

Run as ``python benchmarks/pruning.py [finders] [checks]``, by default both. It takes about a minute.
``checks`` times the pruner's compiled check beside `verify`.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from unittest import mock

import numpy as np

import certify
from certify.numerics.riccati.flow import flow_of
from certify.proof.arithmetic.prover import Prover
from certify.quadratics.covers import CoverCheck
from certify.quadratics.selection import Selector

CANDIDATES = 300
FIRST_CALLS = """
import time, numpy as np
from certify import prune
began = time.perf_counter()
for n in (2, 3):
    prune([np.eye(n), np.eye(n) / 2], tolerance=0.1)
print(time.perf_counter() - began)
"""


def iterates(name: str, tau: float, tolerance: float) -> np.ndarray:
    """The first few hundred candidates that one step of the iteration meets."""
    system = certify.load(name).system()
    flow, kept = flow_of(system, tau), 0.35 * np.eye(system.n)[None]
    for _ in range(1000):
        candidates = flow.apply(kept[:, None]).reshape(-1, system.n, system.n)
        if len(candidates) >= CANDIDATES:
            break
        kept = candidates[certify.prune(candidates, tolerance=tolerance).kept]
    return candidates


def scattered(n: int, spread: float, count: int = CANDIDATES) -> np.ndarray:
    """Random positive definite matrices around the identity."""
    factors = np.eye(n) + spread * np.random.default_rng(n).standard_normal((count, n, n))
    return factors @ factors.mT


def timed(matrices: np.ndarray, tolerance: float, pruner: str, repeats: int) -> tuple[float, int]:
    """The least time of several runs, and the number kept."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = certify.prune(matrices, tolerance=tolerance, pruner=pruner)
        seconds.append(time.perf_counter() - began)
    return min(seconds), result.count


def first_calls(cache: str) -> float:
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", FIRST_CALLS], env=environment))


def all_cases() -> list[tuple[str, np.ndarray, float]]:
    return [
        ("planar", iterates("planar", 0.004, 1.6e-5), 1.6e-5),
        ("four_state", iterates("four_state", 0.02, 4e-4), 4e-4),
        ("six_state", iterates("six_state", 0.05, 2.5e-3), 2.5e-3),
        *(("random", scattered(n, 0.05), 1e-2) for n in (2, 4, 6)),
    ]


def finders() -> None:
    cases = all_cases()
    timed(cases[0][1][:3], 0.1, "cvxpy", 1)
    print("| candidates from | n | candidates | η | cvxpy, s | fast, ms | speed-up | cvxpy keeps | fast keeps |")
    print("| --- " * 9 + "|")
    for name, matrices, tolerance in cases:
        slow, slow_count = timed(matrices, tolerance, "cvxpy", 1)
        fast, fast_count = timed(matrices, tolerance, "fast", 7)
        sizes = f"{matrices.shape[-1]} | {len(matrices)} | {tolerance:g}"
        times = f"{slow:.2f} | {1e3 * fast:.2f} | {slow / fast:.0f}"
        print(f"| {name} | {sizes} | {times} | {slow_count} | {fast_count} |", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        print(f"\nFirst compilation: {first_calls(cache):.1f} s. From the cache: {first_calls(cache):.1f} s.")


def seconds_in(owner: type, method: str, job) -> float:
    """The least time, of seven runs of `job`, that it spends in this method."""
    original, totals = getattr(owner, method), []

    def timing(*arguments):
        began = time.process_time()
        result = original(*arguments)
        totals[-1] += time.process_time() - began
        return result

    with mock.patch.object(owner, method, timing):
        for _ in range(7):
            totals.append(0.0)
            job()
    return min(totals)


def checks() -> None:
    print("| candidates from | n | whole pruning, ms | its check, ms | the checker's arithmetic, ms |")
    print("| --- " * 5 + "|")
    for name, matrices, tolerance in all_cases():
        job = partial(certify.prune, matrices, tolerance=tolerance)
        recheck = partial(certify.verify, job().certificate())
        times = seconds_in(Selector, "run", job), seconds_in(CoverCheck, "holds", job)
        cells = " | ".join(f"{1e3 * each:.2f}" for each in (*times, seconds_in(Prover, "prove", recheck)))
        print(f"| {name} | {matrices.shape[-1]} | {cells} |", flush=True)


if __name__ == "__main__":
    for table in finders, checks:
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
