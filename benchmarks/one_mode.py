"""One large mode: `certify.gain` with its checks beside slycot's AB13DD, which proves nothing, and `certify.enclose`.

Usage: python benchmarks/one_mode.py [model:states ...] [problem ...]

The models are in structures.py. Needs the `benchmark` extra.
"""

import math
import sys
import time

import numpy as np
import structures
from commands import show
from slycot import ab13dd

import certify
from certify.runs.results import down, up

MODELS = ("heat_rod", "convection", "masses", "sampled_masses", "beam", "modal_beam", "stiff")
ROWS = ("plant_feedthrough", "sensitivity", *(f"{model}:{n}" for n in (200, 352) for model in MODELS))
COLUMNS = ("problem", "lower", "gap", "seconds", "slycot", "its seconds", "gap of V at 1.5 × gain", "seconds")


def problem_of(row: str) -> certify.Problem:
    model, _, n = row.partition(":")
    return certify.Problem(**getattr(structures, model)(int(n))) if n else certify.load(row)


def slycot_norm(problem: certify.Problem) -> float:
    """With E divided out: AB13DD takes a descriptor system too, but is much slower on one."""
    system, mode = problem.system(math.inf), problem.modes[0]
    A, B, C = system.A[0], system.inputs[0], mode.C
    D = np.zeros((len(C), B.shape[1])) if mode.feedthrough is None else mode.feedthrough
    time_domain, (n, inputs) = "D" if problem.dt else "C", B.shape
    return ab13dd(time_domain, "I", "S", "D", n, inputs, len(C), A, np.eye(n), B, C, D, tol=1e-8)[0]


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), f"{time.perf_counter() - started:.2f}"


def cells(row: str) -> tuple:
    problem = problem_of(row)
    gain, seconds = timed(certify.gain, problem, gap=1e-4 if ":" in row else 1e-5)
    norm, peer_seconds = timed(slycot_norm, problem)
    value, value_seconds = timed(certify.enclose, problem, gap=1e-6, gamma=1.5 * gain.lower)
    gaps = ["none" if each.gap is None else up(each.gap, 2) for each in (gain, value)]
    return f"`{row}`", down(gain.lower, 8), gaps[0], seconds, f"{norm:.8g}", peer_seconds, gaps[1], value_seconds


def main(rows: list[str]) -> None:
    certify.enclose("sensitivity", gamma=2 * certify.gain("sensitivity").lower)  # Imports are not timed.
    show(COLUMNS, map(cells, rows))


if __name__ == "__main__":
    main(sys.argv[1:] or list(ROWS))
