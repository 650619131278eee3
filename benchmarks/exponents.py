"""`certify stability` on lightly damped physical models, as whole commands, beside the usual LMI through cvxpy.

Usage: python benchmarks/exponents.py [CASE ...]

Each command has the default gap and a limit of 15 s. The LMI's bound is Clarabel's word after a bisection, and is not
proved. Gaps are against our lower end, and for a sampled model they are those of the rate per second.
"""

import math
import sys
import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from commands import run, show
from scipy.linalg import expm, matrix_balance

import certify
from certify.runs.results import down, up

TIME_LIMIT = 15
BISECTIONS = 10
COLUMNS = "model", "states", "lower", "upper", "gap", "target", "seconds", "LMI gap"


def mechanical(M: np.ndarray, C: np.ndarray, stiffnesses: list[np.ndarray]) -> list[np.ndarray]:
    """``M q'' + C q' + K q = 0`` for each K."""
    n = len(M)
    return [np.block([[np.zeros((n, n)), np.eye(n)], [-np.linalg.solve(M, np.hstack([K, C]))]]) for K in stiffnesses]


def chain(links: list[float]) -> np.ndarray:
    """The matrix of springs or dampers in a row, the first of them at the ground."""
    stretch = np.eye(len(links)) - np.eye(len(links), k=-1)
    return stretch.T @ np.diag(links) @ stretch


def building() -> list[np.ndarray]:
    """Four storeys of 200 t with 2% damping. A brace in the lowest adds a fifth to its stiffness when it engages."""
    storeys = [3e8] * 4
    return mechanical(2e5 * np.eye(4), 3e-3 * chain(storeys), [chain(storeys), chain([3.6e8, *storeys[1:]])])


def gearbox() -> list[np.ndarray]:
    """A motor, a gear and a load. The mesh is stiffer while two pairs of teeth are in contact."""
    inertias, dampers = np.diag([0.02, 0.005, 0.3]), chain([3.0, 2.0, 4.0])
    return mechanical(inertias, dampers, [chain([4e4, mesh, 6e4]) for mesh in (5e4, 7e4)])


def lcl_filter() -> list[np.ndarray]:
    """An inverter's filter under current feedback, on a grid whose inductance changes."""
    L1, C, gain = 2e-3, 1e-5, 4.0
    return [
        np.array([[-(0.1 + gain) / L1, -1 / L1, 0], [1 / C, 0, -1 / C], [0, 1 / L2, -0.2 / L2]])
        for L2 in (1e-3, 1.3e-3)
    ]


def problem(modes: list[np.ndarray], dt: float = 0.0) -> certify.Problem:
    return certify.Problem([{"A": expm(A * dt) if dt else A} for A in modes], dt=dt)


# Each case is a bundled problem or its modes, the sample time, and the gap that it must reach.
CASES = {
    "ten_masses": ("ten_masses", 0.0, 0.03),
    "five_masses": ("five_masses", 0.0, 0.1),
    "lure": ("lure", 0.0, 0.1),
    "three_masses": ("three_masses", 0.0, 0.03),
    "building": (building(), 0.0, None),
    "gearbox": (gearbox(), 0.0, None),
    "lcl_filter": (lcl_filter(), 0.0, None),
    "three_masses_at_1kHz": ("three_masses", 1e-3, None),
}


def lmi_gap(modes: np.ndarray, lower: float) -> str:
    """The least excess over `lower` at which one quadratic falls in every mode, by bisection between 0.1% and 100."""
    scales = matrix_balance(np.abs(modes).max(axis=0), permute=False, separate=True)[1][0]
    modes, n = modes * scales / scales[:, None], len(scales)
    size, low, high = np.abs(modes).max(), 1e-3, 100.0
    Q, margin, rate = cp.Variable((n, n), PSD=True), cp.Variable(), cp.Parameter()
    falls = [(A.T @ Q + Q @ A) / size - 2 * rate * Q << -margin * np.eye(n) for A in modes]
    program = cp.Problem(cp.Maximize(margin), [*falls, cp.trace(Q) == n])
    for _ in range(BISECTIONS):
        middle = math.sqrt(low * high)
        rate.value = (lower + middle * abs(lower)) / size
        program.solve(cp.CLARABEL, accept_unknown=True)
        low, high = (low, middle) if margin.value > 1e-9 else (middle, high)
    return percent(high)


def percent(gap: float) -> str:
    return f"{float(up(100 * gap, 2)):g}%"


def row(name: str) -> list[object]:
    source, dt, target = CASES[name]
    modes = np.array(certify.load(source).A if isinstance(source, str) else source)
    with tempfile.TemporaryDirectory() as folder:
        path = problem(list(modes), dt).save(Path(folder, f"{name}.json"))
        found = run("stability", path, "--time-limit", TIME_LIMIT, "--gap", 1e-12 if dt else 1e-2, check=True)
    lower, upper = (found[f"rate_{end}" if dt else end] for end in ("lower", "upper"))
    gaps = percent((upper - lower) / abs(lower)), percent(target) if target else "–"
    return [name, modes.shape[1], down(lower, 5), up(upper, 5), *gaps, f"{found['seconds']:.0f}", lmi_gap(modes, lower)]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    show(COLUMNS, map(row, sys.argv[1:] or CASES))
