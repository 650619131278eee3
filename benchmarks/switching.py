"""`certify.gain` in discrete time, on graphs and with dwell times, beside the usual LMI through cvxpy.

Usage: python benchmarks/switching.py [ROW ...]

A row names a problem as in models.py.
"""

import math
import sys
import time
import warnings

import cvxpy as cp
import numpy as np
from commands import show
from models import problem_of
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

import certify
from certify.runs.results import down, up

ROWS = {
    "two_masses:dwell=2": 0.05,
    "two_masses:dwell=30": 0.05,
    "quarter_car:dt=0.01": 0.01,
    "two_masses:dwell=5": 0.01,
    "two_masses:dt=0.1": 0.01,
    "two_masses:dt=1:rest=4": 0.01,
    "three_masses:dt=0.02": 0.01,
    "five_masses:dwell=3": 0.01,
    "quarter_car:dwell=0.1": 0.01,
    "lane_keeping:dt=0.01": 0.01,
}
TIME_LIMIT = 40.0
COLUMNS = ("problem", "asked", "lower", "upper", "gap", "quadratics", "seconds", "usual LMI, not proved", "its seconds")
# With a dwell time the usual LMI is bisected to this accuracy, up to this many times the lower end.
ACCURACY, REACH = 1e-4, 100.0


def solved(problem: cp.Problem) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, accept_unknown=True)
        except cp.SolverError:
            return False
    return problem.status == cp.OPTIMAL


def below(M: cp.Expression) -> cp.Constraint:
    return M + M.T << 0


def usual_gain(problem: certify.Problem, unit: float) -> float:
    """One quadratic at each node, for states scaled by a Gramian's diagonal and inputs by the gain `unit`."""
    system, n = problem.system(math.inf), problem.n
    A, D = system.A[0], system.D.mean(axis=0)
    sizes = np.diag(solve_discrete_lyapunov(A.T, D) if problem.dt else solve_continuous_lyapunov(A.T, -D)) ** 0.5
    A, B, D = (
        sizes[:, None] * system.A / sizes,
        sizes[:, None] * system.inputs / unit,
        system.D / np.outer(sizes, sizes),
    )
    nodes = system.graph.node_count if problem.dt else len(A)
    Q, inputs = [cp.Variable((n, n), PSD=True) for _ in range(nodes)], np.eye(B.shape[2])

    def step(F: np.ndarray, R: np.ndarray, W: np.ndarray, price: cp.Expression, start: int, end: int) -> cp.Constraint:
        S = Q[end]
        return below(cp.bmat([[F.T @ S @ F + W - Q[start], F.T @ S @ R], [R.T @ S @ F, R.T @ S @ R - price]]))

    if problem.dt:
        square = cp.Variable()
        edges = zip(system.graph.starts, system.graph.ends, system.graph.modes, strict=True)
        steps = [step(A[m], B[m], D[m], square * inputs, start, end) for start, end, m in edges]
        return unit * square.value**0.5 if solved(cp.Problem(cp.Minimize(square), steps)) else math.inf

    def holds(gamma: float) -> bool:
        constraints = []
        for m, (F, G) in enumerate(zip(A, B / gamma, strict=True)):
            constraints.append(below(cp.bmat([[F.T @ Q[m] + Q[m] @ F + D[m], Q[m] @ G], [G.T @ Q[m], -inputs]])))
            E = expm(problem.dwell * np.block([[-F, -G @ G.T], [D[m], F.T]]))
            F = np.linalg.inv(E[:n, :n])
            values, axes = np.linalg.eigh(-F @ E[:n, n:])
            R, W = axes * np.sqrt(values.clip(min=0)), E[n:, :n] @ F
            constraints += [step(F, R, W, np.eye(n), other, m) for other in range(nodes) if other != m]
        return solved(cp.Problem(cp.Minimize(0), constraints))

    low, high = 1.0, REACH
    while high > low * (1 + ACCURACY):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return unit * high if high < REACH else math.inf


def cells(row: str) -> tuple:
    problem, gap, began = problem_of(row), ROWS.get(row, 0.01), time.perf_counter()
    result = certify.gain(problem, gap=gap, time_limit=TIME_LIMIT)
    if not certify.verify(result).valid:
        raise SystemExit(f"{row}: the certificate is not valid")
    ours = time.perf_counter()
    usual = usual_gain(problem, result.lower)
    upper = ("none", "none") if result.gap is None else (up(result.upper, 6), up(result.gap, 2))
    peer = "none" if usual == math.inf else f"{usual:.6g}", f"{time.perf_counter() - ours:.2f}"
    return f"`{row}`", gap, down(result.lower, 6), *upper, result.count, f"{ours - began:.2f}", *peer


if __name__ == "__main__":
    show(COLUMNS, map(cells, sys.argv[1:] or ROWS))
