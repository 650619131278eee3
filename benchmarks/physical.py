"""`gain` and `enclose --at` on physical models, as whole commands, beside the common-quadratic LMI through cvxpy.

Usage: python benchmarks/physical.py [--seconds S] [--part P] [gain | states] [PROBLEM ...]

Each command is asked for this part of its target gap, and its certificate is saved and then checked by `verify`. The
states are those under ``at_least`` in problems/expected.json. The LMI's bound is Clarabel's word, in balanced
coordinates, and its gap is against our lower bound. The seconds of the command and of the LMI are CPU time, which
leaves out waiting for other jobs. Those to the target are read from the run's own clock.
"""

import argparse
import json
import math
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from commands import run, show

import certify
from certify.numerics.riccati.scaling import balanced
from certify.runs.results import down, up

EXPECTED = json.loads((Path(__file__).parents[1] / "problems" / "expected.json").read_text())
# The target gaps of the gain and at the states.
TARGETS = {
    "two_masses": (0.01, 0.05),
    "three_masses": (0.01, 0.05),
    "quarter_car": (0.01, 0.025),
    "lane_keeping": (0.01, 0.05),
    "five_masses": (0.05, 0.25),
    "ten_masses": (0.03, 0.25),
    "lure": (0.1, 1.0),
    "lpv_pair": (0.01, None),
    "lpv_grid": (0.02, None),
}
COLUMNS = (
    "target",
    "gap proved",
    "seconds to the target",
    "LMI: gap (seconds)",
    "quadratics",
    "CPU seconds",
    "MiB",
    "file, MB",
)


def lmi(name: str, gamma: float, x: list[float] | None = None) -> float:
    """The least gain of a common quadratic, or at `gamma` its least value at `x`."""
    system = balanced(certify.load(name).system(math.inf))
    Q, square = cp.Variable((system.n, system.n), PSD=True), cp.Variable() if x is None else 1.0
    rules = [
        cp.bmat([[A.T @ Q + Q @ A + D, Q @ B], [B.T @ Q, -square * np.eye(B.shape[1])]]) << 0
        for A, B, D in zip(system.A, system.inputs / gamma, system.D, strict=True)
    ]
    z = system.coordinates.T_inverse @ (x or np.zeros(system.n))
    try:
        least = cp.Problem(cp.Minimize(square if x is None else z @ Q @ z / (z @ z)), rules).solve(
            solver="CLARABEL", accept_unknown=True
        )
    except cp.SolverError:
        return math.inf
    return gamma * least**0.5 if x is None else least * (z @ z) / 2


def row(name: str, target: float, answer: dict, reached: list[float], peer: list[float], seconds: float) -> list:
    gap = "none" if answer["gap"] is None else up(answer["gap"], 2)
    theirs = "none" if max(peer) == math.inf else f"{max(peer) - 1:.2g}"
    count = answer.get("count", answer.get("upper_count"))
    costs = f"{answer['cpu']:.1f}", f"{answer['MiB']:.0f}", f"{answer['MB']:.1f}"
    first = f"{min(reached):.1f}" if reached else "missed"
    return [f"`{name}`", target, gap, first, f"{theirs} ({seconds:.1f})", count, *costs]


def gain(name: str, target: float, seconds: float, part: float) -> list:
    answer = run("gain", name, "--gap", target * part, "--time-limit", seconds, check=True)
    reached = [when for when, lower, upper in answer["history"] if upper and upper <= (1 + target) * lower]
    start = time.process_time()
    peer = [lmi(name, answer["lower"]) / answer["lower"]]
    cells = row(name, target, answer, reached, peer, time.process_time() - start)
    return [cells[0], down(answer["lower"]), up(answer["upper"] or math.inf), *cells[1:]]


def states(name: str, target: float, seconds: float, part: float) -> list:
    named = [word for each in EXPECTED[name]["at_least"] for word in ("--at", ",".join(map(str, each["x"])))]
    answer = run("enclose", name, *named, "--gap", target * part, "--time-limit", seconds, check=True)
    reached = [step["seconds"] for step in answer["history"] if step["gap"] <= target]
    start, gamma = time.process_time(), certify.load(name).gamma
    peer = [lmi(name, gamma, point["x"]) / point["lower"] for point in answer["points"]]
    return row(name, target, answer, reached, peer, time.process_time() - start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seconds", type=float, default=55.0)
    parser.add_argument("--part", type=float, default=1.0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    names = [word for word in options.words if word in TARGETS] or list(TARGETS)
    if "states" not in options.words:
        show(
            ("problem", "lower", "upper", *COLUMNS),
            (gain(name, TARGETS[name][0], options.seconds, options.part) for name in names),
        )
    if "gain" not in options.words:
        rows = (states(name, target, options.seconds, options.part) for name in names if (target := TARGETS[name][1]))
        show(("problem", *COLUMNS), rows)
