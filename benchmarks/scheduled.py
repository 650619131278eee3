"""`gain` with a parameter of bounded rate, as whole commands, beside the usual gridded LMI through cvxpy.

Usage: python benchmarks/scheduled.py [--seconds S] [CASE ...]

Each command is asked for its target gap, and its certificate is saved and then checked by `verify`. The gridded LMI has
one P(p) of degree 4 over the whole range, and asks for the inequality only at a grid: the table's rows, or 21 values.
Its figure is Clarabel's word, and is no bound. A mark ! says that it is under the lower end that we prove.
"""

import argparse
import math
import tempfile
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from commands import run, show

import certify
from certify.numerics.interpolation import Interpolated
from certify.numerics.riccati.scaling import balanced
from certify.runs.results import down, up

DEGREE = 4
GRID = 21


def table(model, values: list[float], rate: float) -> certify.Problem:
    modes = [dict(zip("ABCD", model(p), strict=False)) for p in values]
    return certify.Problem(modes, parameter=values, rate=rate, dt=0, name=model.__name__)


def car(v: float) -> tuple:
    """A car's yaw and sideslip at the speed v, from the steering angle to the lateral acceleration."""
    m, inertia, a, b, front, rear = 1500.0, 2500.0, 1.2, 1.5, 8e4, 9e4
    force = [-(front + rear) / (m * v), (b * rear - a * front) / (m * v)]
    yaw = [(b * rear - a * front) / (inertia * v), -(a * a * front + b * b * rear) / (inertia * v)]
    return [[force[0], force[1] - v], yaw], [front / m, a * front / inertia], force, [[front / m]]


def hoist(length: float) -> tuple:
    """A load on a rope under a trolley with a position loop, from a force on the trolley to the load's position."""
    swing = 9.81 / length
    trolley = np.array([-4.0, -3.0, 2.0, 0.0])
    A = [[0, 1, 0, 0], trolley, [0, 0, 0, 1], -trolley / length - [0, 0, swing, 0.05]]
    return A, [0, 1e-3, 0, -1e-3 / length], [1, 0, length, 0]


def winder(inertia: float) -> tuple:
    """A motor with a fast current loop and a PI speed loop drives a reel through a shaft: load torque to its twist."""
    motor, k, c, lag = 0.02, 60.0, 0.02, 2e-4
    A = [
        [0, 1, -1, 0, 0],
        [-k / motor, -c / motor, c / motor, 1 / motor, 0],
        [k / inertia, c / inertia, -c / inertia, 0, 0],
        [0, -0.4 / lag, 0, -1 / lag, 1.0 / lag],
        [0, -1, 0, 0, 0],
    ]
    return A, [0, 0, -1 / inertia, 0, 0], [k, 0, 0, 0, 0]


def mast(tension: float) -> tuple:
    """Five masses in a chain whose first spring varies, with 2% of damping: a force at the top to its position."""
    K = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    K[-1, -1] = 1
    damping = 0.02 * K + 0.01 * np.eye(5)
    K[0, 0] = 1 + tension
    return np.block([[0 * K, np.eye(5)], [-K, -damping]]), np.eye(10)[9], np.eye(10)[4]


def at_rate(name: str, rate: float) -> certify.Problem:
    return certify.Problem.from_dict({"dt": 0} | certify.load(name).to_dict() | {"rate": rate})


# Each case, and the gap that is asked for.
CASES = {
    "missile": (lambda: certify.load("missile"), 0.005),
    "commutator": (lambda: certify.load("commutator"), 0.01),
    "slow_spring": (lambda: certify.load("slow_spring"), 0.04),
    "spring_0": (lambda: at_rate("slow_spring", 0.0), 0.001),
    "spring_0.05": (lambda: at_rate("slow_spring", 0.05), 0.04),
    "spring_1": (lambda: at_rate("slow_spring", 1.0), 0.04),
    "missile_10": (lambda: at_rate("missile", 10.0), 0.04),
    "car": (lambda: table(car, [5.0, 7.0, 10.0, 15.0, 25.0, 40.0], 8.0), 0.01),
    "hoist": (lambda: table(hoist, [2.0, 3.0, 5.0, 10.0], 0.5), 0.04),
    "winder": (lambda: table(winder, [0.02, 0.03, 0.05, 0.1], 0.5), 0.04),
    "mast": (lambda: table(mast, [0.7, 1.3], 0.01), 0.04),
}


def gridded(problem: certify.Problem, grid: np.ndarray, unit: float) -> float:
    """The least γ of the LMI at the `grid`, in balanced coordinates."""
    system = Interpolated.of(problem.exact).restated(balanced(problem.system(math.inf)).coordinates, unit)
    n, low, width = system.n, system.values[0], np.ptp(system.values)
    terms, square, rules = [cp.Variable((n, n), symmetric=True) for _ in range(DEGREE + 1)], cp.Variable(), []
    L = np.eye(n, system.size)
    for p, AB, W in zip(grid, system.between(system.drift, grid), system.energy(grid, grid), strict=True):
        u = 2 * (p - low) / width - 1
        P = sum(u**k * term for k, term in enumerate(terms))
        slope = sum(k * u ** (k - 1) * term for k, term in enumerate(terms) if k) * 2 / width
        frozen = L.T @ P @ AB + AB.T @ P @ L + W - square * (np.eye(system.size) - L.T @ L)
        rules += [P >> 0, *(frozen + sign * system.rate * L.T @ slope @ L << 0 for sign in (1, -1))]
    try:
        return unit * abs(cp.Problem(cp.Minimize(square), rules).solve(solver="CLARABEL", accept_unknown=True)) ** 0.5
    except cp.SolverError:
        return math.inf


def row(name: str, seconds: float) -> list:
    make, target = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        path = (problem := make()).save(Path(folder, "problem.toml"))
        answer = run("gain", path, "--gap", target, "--time-limit", seconds, check=True)
    lower, peers = answer["lower"], []
    for grid in np.array(problem.parameter), np.linspace(problem.parameter[0], problem.parameter[-1], GRID):
        start = time.monotonic()
        theirs = gridded(problem, grid, lower)
        figure = "none" if theirs == math.inf else f"{theirs:.5g}" + " !" * bool(theirs < lower * (1 - 1e-4))
        peers.append(f"{figure} ({time.monotonic() - start:.1f})")
    ends = down(lower), up(answer["upper"] or math.inf), up(answer["gap"] or math.inf, 2)
    costs = f"{answer['seconds']:.1f}", f"{answer['cpu']:.0f}", f"{answer['MiB']:.0f}", f"{answer['MB']:.2f}"
    return [f"`{name}`", *ends, target, *peers, *costs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--seconds", type=float, default=55.0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    peers = "LMI at the rows (seconds)", f"LMI at {GRID} values (seconds)"
    columns = (
        "case",
        "lower",
        "upper",
        "gap",
        "target",
        *peers,
        "seconds to search",
        "seconds in all",
        "MiB",
        "file, MB",
    )
    show(columns, (row(name, options.seconds) for name in options.cases or CASES))
