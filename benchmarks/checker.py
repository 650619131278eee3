"""Time and memory of `certify.verify` on generated certificates.

Run as ``python benchmarks/checker.py [ROW ...]``. The certificates are synthetic but valid. An ``enclosure`` has the
shape that `enclose` gives it: three modes, and lower matrices with a relative margin of 1e-11. A ``curve`` is a
storage function with three multipliers and a margin of 1e-7, in units eight decades apart, and a ``skewed`` one has
nearly parallel axes too. ``words`` has the shape of an enclosure of ``damped100`` and its kin, with one upper matrix
for each word of two modes, and a margin of 1e-8. A row's name ends in its states, matrices, and multipliers or modes.
"""

import json
import sys
import time
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
from large_models import damped
from scipy.linalg import expm

from certify import Problem, verify
from certify.problem.system import Array, System, symmetric
from certify.runs.array_packing import with_arrays_packed
from certify.runs.format import certificate

MODES = 3
DURATIONS = 2.0 ** np.arange(-10, 2)
MARGIN = 1e-7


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


def curve(n: int, count: int, modes: int, condition: float = 10.0) -> dict[str, Any]:
    """In good coordinates each matrix is nearly I, and half of the eigenvalues of Φ are minus the margin."""
    random, unit = np.random.default_rng(0), np.eye(n)
    U, V = np.linalg.qr(random.standard_normal((2, n, n))).Q
    T = U * np.geomspace(1, condition, n) @ V * 10 ** random.uniform(-4, 4, n)
    turn, B = (random.standard_normal((modes, n, width)) / np.sqrt(n) for width in (n, 1))
    D = (2 - MARGIN) * unit - B @ B.mT - U[:, : n // 2] @ U[:, : n // 2].T
    A, B = np.linalg.solve(T, (turn - turn.mT - unit) @ T), np.linalg.solve(T, B)
    problem = Problem(A=list(A), D=list(symmetric(T.T @ D @ T)), sigma=list(B))
    Q = symmetric(T.T @ (unit + 1e-6 * MARGIN * random.standard_normal((count, n, n))) @ T)
    others = (np.arange(count)[:, None] + [1, -1, count // 2][: count - 1]).astype(int) % count
    proofs = [[{"indices": row, "multipliers": [1.0] * len(row)}] * modes for row in others.tolist()]
    upper = {"gain": 1.0, "matrices": Q.tolist(), "proofs": proofs}
    return certificate("gain", problem, lower={"gain": 0.0, "witness": None}, upper=upper)


def words(n: int, count: int, modes: int) -> dict[str, Any]:
    problem, unit, step = Problem(**damped(n, modes)), np.eye(n), 0.6
    s, P = problem.system(), [np.zeros((n, n))]
    E = expm(step * np.block([[-s.A, -s.Sigma], [s.D, s.A.mT]]))
    parents, steps = np.divmod(np.arange(count + modes), modes)
    for parent, mode in zip(parents, steps, strict=True):
        X, Y = np.split(E[mode] @ np.vstack([unit, P[parent]]), 2)
        P.append((1 - 1e-8) * symmetric(Y @ np.linalg.inv(X)))
    lower = {"matrices": np.array(P[1:]).tolist(), "parents": (parents - 1).tolist(), "steps": steps.tolist()}
    lower["times"] = (step * np.eye(modes)).tolist()
    proofs = [[{"indices": [0], "multipliers": [0.1]}] * modes] * count
    upper = {"matrices": (1.5 * unit + np.array(P[-count:]) / 100).tolist(), "proofs": proofs}
    gaps = {"gap": 9.0, "absolute_gap": 0.0, "gap_proofs": [{"indices": [count], "weights": [1.0]}] * count}
    return certificate("enclosure", problem, lower=lower, upper=upper, **gaps)


SHAPES = {"words": words, "enclosure": enclosure, "curve": curve, "skewed": partial(curve, condition=1e3)}
ROWS = [
    *("enclosure-2-5000-3", "enclosure-2-50000-3", "enclosure-4-5000-10", "enclosure-4-50000-10"),
    *("enclosure-10-3000-20", "enclosure-10-3000-55", "enclosure-30-300-40"),
    *("curve-4-16384-2", "curve-4-4096-30", "curve-10-16384-2", "curve-20-4096-2", "skewed-10-4096-2"),
    *("curve-200-1-1", "curve-350-1-1", "words-100-9-3", "words-200-9-3", "words-400-9-3"),
]
MOST_EXACT_STATES = 30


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
    print("| certificate | seconds | µs an inequality | with `exact=True` | MiB of arrays | MB saved | MB as lists |")
    print("| --- " * 7 + "|")
    for row in sys.argv[1:] or ROWS:
        shape, *sizes = row.split("-")
        build, (n, count, third) = SHAPES[shape], map(int, sizes)
        data, exactly = build(n, count, third), "–"
        total, inequalities = seconds(data)
        if n <= MOST_EXACT_STATES:
            slow, few = seconds(build(n, max(third, 4, 200 // n), third), exact=True)
            exactly = f"{slow / few * 1e6:,.0f}"
        files = [
            f"{len(json.dumps(each, separators=(',', ':'))) / 1e6:.1f}" for each in (with_arrays_packed(data), data)
        ]
        cells = row, f"{total:.2f}", f"{total / inequalities * 1e6:,.1f}", exactly, f"{peak_mib(data):.0f}", *files
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
