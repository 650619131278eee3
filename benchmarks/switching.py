"""Sampled systems, graphs and dwell times: whole commands against their targets, beside the usual LMI through cvxpy.

Usage: python benchmarks/switching.py [ROW ...]

A row is VERB/PROBLEM/GAP/SECONDS, with a problem as in models.py, or only a problem of the table below. The seconds
reported are the processor time of the whole command.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from commands import run, show
from models import problem_of
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import certify
from certify.problem.system import square_root
from certify.runs.results import down, up

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import textbook_lmi as textbook

ROWS = [
    "gain/pendulum_held/0.01/20",
    "gain/pendulum_zeroed/0.01/20",
    "gain/pendulum_zeroed:misses=2:window=5/0.01/20",
    "gain/furuta/0.02/20",
    "gain/servo6/0.01/20",
    "gain/rates100/0.01/10",
    "gain/two_masses:dwell=2/0.05/40",
    "gain/two_masses:dwell=5/0.01/40",
    "gain/two_masses:dwell=30/0.05/40",
    "gain/two_masses:dt=0.1/0.01/40",
    "gain/two_masses:dt=1:rest=4/0.01/40",
    "gain/three_masses:dt=0.02/0.01/40",
    "gain/five_masses:dwell=3/0.01/40",
    "gain/quarter_car:dt=0.01/0.01/40",
    "gain/quarter_car:dwell=0.1/0.01/40",
    "gain/lane_keeping:dt=0.01/0.01/40",
    "enclose/fast_sampled/0.01/10",
    "gain/tangle10000/0.01/10",
]
COLUMNS = ("verb", "problem", "asked", "limit", "lower", "upper", "gap", "seconds", "MiB", "usual LMI", "its seconds")
# cvxpy is not given graphs with more edges than this.
MOST_EDGES = 1000


def usual_gain(problem: certify.Problem, guess: float) -> float:
    """The textbook LMI, with the states scaled by the diagonal of an observability Gramian, or else as they are."""
    system, graph = problem.system(math.inf), problem.graph
    A, D, C = system.A[0], system.D.mean(axis=0), square_root(system.D)
    gramian = np.diag(solve_discrete_lyapunov(A.T, D) if problem.dt else solve_continuous_lyapunov(A.T, -D))
    keys = {key: getattr(problem, key) for key in ("dt", "dwell") if getattr(problem, key)}
    if not graph.by_modes:
        keys["edges"] = (np.column_stack([graph.starts, graph.ends, graph.modes]) + 1).tolist()
    for sizes in np.sqrt(np.where(gramian > 0, gramian, 1.0)), np.ones(problem.n):
        keys |= {"A": sizes[:, None] * system.A / sizes, "B": sizes[:, None] * system.inputs, "C": C / sizes}
        if (found := textbook.gain(keys, guess)) < math.inf:
            break
    return found


def cells(row: str) -> tuple:
    verb, name, gap, limit = next((each for each in ROWS if each.split("/")[1] == row), row).split("/")
    problem = problem_of(name)
    with tempfile.TemporaryDirectory() as folder:
        problem.save(path := Path(folder, "problem.json"))
        answer = run(verb, path, "--gap", gap, "--time-limit", limit)
    costs = f"{answer['cpu']:.1f}", f"{answer['MiB']:.0f}"
    lower, upper, found = (answer.get(key) for key in ("lower", "upper", "gap"))
    ends = down(lower, 6) if lower else "", up(upper, 6) if upper else "", "none" if found is None else up(found, 2)
    peer, began = ("not run", ""), time.process_time()
    if verb == "gain" and len(problem.graph) <= MOST_EDGES:
        usual = usual_gain(problem, lower)
        peer = "none" if usual == math.inf else f"{usual:.6g}", f"{time.process_time() - began:.2f}"
    return verb, f"`{name}`", gap, limit, *ends, *costs, *peer


if __name__ == "__main__":
    show(COLUMNS, map(cells, sys.argv[1:] or ROWS))
