"""Time and memory of `certify.verify` on generated enclosures, from the usual size to ten times that.

Run as ``python benchmarks/checker.py``. The certificates are synthetic but valid, and have the shape that
`enclose` gives them: three modes, lower links with a relative margin of 1e-11, and a ladder of durations.
"""

import sys
import time
import tracemalloc
from typing import Any

import numpy as np
from scipy.linalg import expm

from certify import Problem, verify
from certify.problem.system import Array, System, symmetric
from certify.proof.format import certificate

MODES = 3
DURATIONS = 2.0 ** np.arange(-10, 2)
# States, matrices in each bound, and multipliers in each inequality.
CASES = [
    (2, 5_000, 3),
    (2, 50_000, 3),
    (4, 5_000, 10),
    (4, 50_000, 10),
    (10, 3_000, 20),
    (10, 3_000, 55),
    (30, 300, 40),
]


def lower_bound(system: System, count: int, random: np.random.Generator) -> dict[str, Any]:
    n, times = system.n, np.kron(DURATIONS[:, None], np.eye(MODES))
    mixed = system.mixed(times)
    E = expm(np.block([[-mixed.A, -mixed.Sigma], [mixed.D, mixed.A.mT]]))
    parents, steps = np.arange(count) // 8 - 1, random.integers(len(times), size=count)
    P = np.zeros((count + 1, n, n))
    for k in range(count):
        X, Y = np.split(E[steps[k]] @ np.vstack([np.eye(n), P[parents[k]]]), 2)
        P[k] = (1 - 1e-11) * symmetric(Y @ np.linalg.inv(X))
    return {
        "matrices": P[:-1].tolist(),
        "parents": parents.tolist(),
        "steps": steps.tolist(),
        "times": times.tolist(),
    }


def enclosure(n: int, count: int, terms: int) -> dict[str, Any]:
    random = np.random.default_rng(0)

    def noise(*shape: int) -> Array:
        return random.standard_normal((*shape, n, n)) / np.sqrt(n)

    def combination(key: str) -> dict[str, Any]:
        return {"indices": random.integers(count, size=terms).tolist(), key: random.random(terms).tolist()}

    unit = np.eye(n)
    A, C, sigma = (sign * unit + noise(MODES) / 10 for sign in (-1, 1, 1))
    problem = Problem(A=list(A), C=list(C), sigma=list(sigma), gamma=4.0)
    upper = {
        "matrices": (2 * unit + symmetric(noise(count)) / 1000).tolist(),
        "proofs": [[combination("multipliers") for _ in range(MODES)] for _ in range(count)],
    }
    gaps = {"gap": 0.5, "absolute_gap": 2.5, "gap_proofs": [combination("weights") for _ in range(count)]}
    return certificate("enclosure", problem, lower=lower_bound(problem.system(), count, random), upper=upper, **gaps)


def seconds(data: dict[str, Any], *, exact: bool = False) -> tuple[float, int]:
    start = time.process_time()
    result = verify(data, exact=exact)
    if not result.valid:
        sys.exit(result.headline)
    return time.process_time() - start, result.inequalities


def peak_mib(data: dict[str, Any]) -> float:
    tracemalloc.start()
    verify(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    print("| n | matrices | multipliers | seconds | µs an inequality | the same, `exact=True` | MiB of arrays |")
    print("| --- " * 7 + "|")
    for n, count, terms in CASES:
        data = enclosure(n, count, terms)
        total, inequalities = seconds(data)
        slow, few = seconds(enclosure(n, max(terms, 1_000 // n), terms), exact=True)
        cells = (
            n,
            f"{count:,}",
            terms,
            f"{total:.2f}",
            f"{total / inequalities * 1e6:,.1f}",
            f"{slow / few * 1e6:,.0f}",
            f"{peak_mib(data):.0f}",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
