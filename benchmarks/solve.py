"""`solve`: the error that it proves in a minute, and its bounds beside the true error.

Run as ``python benchmarks/solve.py [ROW ...]``, where a row is a key of one of the two tables below. All of them
take about ten minutes. The first table times whole commands, with the check and the saving.
"""

import sys
import tempfile
import time

import numpy as np
from commands import run, show
from large_models import written

import certify
from certify.proof.phrases import up

# The problem, the accuracy that is asked for, and any absolute accuracy.
ACCURACIES = {
    "planar-1e-4": ("planar", 1e-4, None),
    "tangents-1e-2": ("tangents", 1e-2, 1e-2),
    "six_modes-3e-3": ("six_modes", 3e-3, None),
    "six_modes-1e-3": ("six_modes", 1e-3, None),
    "fifteen_state-2e-2": ("fifteen_state", 2e-2, None),
    "fifteen_state-1e-2": ("fifteen_state", 1e-2, None),
    "damped100-1e-1": ("damped100", 1e-1, None),
    "damped100-1e-2": ("damped100", 1e-2, None),
}
# Their time limit, which leaves two seconds of the minute for starting.
ACCURACY_SECONDS = 58
# Each has the problem, the settings, and the gap and the seconds of its reference enclosure.
BOUNDS = {
    "planar": ("planar", {"tau": 0.01, "steps": 1000, "prune_L": 1.0}, 5e-6, 40),
    "planar-finer": ("planar", {"tau": 0.01, "steps": 1000, "prune_L": 0.1}, 2e-6, 60),
    "four_state": ("four_state", {"tau": 0.1, "steps": 80, "prune_L": 1.0}, 2e-3, 40),
}
# The true error is measured from below, against that enclosure, at this many random states.
SAMPLES = 20_000


def accuracy_row(name: str, folder: str) -> tuple:
    problem, accuracy, absolute = ACCURACIES[name]
    file = written(problem, folder) if problem.startswith("damped") else problem
    more = ("--absolute-accuracy", absolute) if absolute else ()
    found, model = (
        run("solve", file, "--accuracy", accuracy, *more, "--time-limit", ACCURACY_SECONDS),
        certify.load(file),
    )
    proved = up(found["gap"], 3) + (f", absolute {up(found['absolute_gap'], 3)}" if absolute else "")
    costs = f"{found['seconds']:.0f}", f"{found['cpu']:.0f}", f"{found['MiB']:.0f}"
    return (
        f"`{problem}`",
        model.n,
        model.mode_count,
        accuracy,
        proved,
        found["tau"],
        found["steps"],
        found["count"],
        *costs,
    )


def bounds_row(name: str, _: str) -> tuple:
    problem, settings, gap, seconds = BOUNDS[name]
    steps_ended = [0.0]

    def observe(*_: object) -> None:
        steps_ended[0] = time.perf_counter()

    solution = certify.solve(problem, **settings, observe=observe)
    proof_seconds = time.perf_counter() - steps_ended[0]
    assert certify.verify(solution).proviso is None
    reference = certify.enclose(problem, gap=gap, time_limit=seconds)
    x = np.random.default_rng(0).normal(size=(SAMPLES, solution.problem.n))
    error, g = (reference.lower(x) / solution.lower(x)).max() - 1, solution.proved_error_bound
    bounds = up(solution.relative_error_bound, 3), up(g, 3), f"{error:.3g}", up(reference.gap, 2)
    return name, *bounds, up(g / error, 3), f"{proof_seconds:.1f}"


TABLES = [
    (ACCURACIES, accuracy_row, "problem|n|modes|asked|proved|τ|steps|matrices|call, s|command, s|MiB"),
    (BOUNDS, bounds_row, "run|in advance|proved g|true error, at least|gap of the reference|g / error|proof, s"),
]


def main() -> None:
    known = [name for rows, _, _ in TABLES for name in rows]
    if unknown := set(chosen := sys.argv[1:] or known) - set(known):
        sys.exit(f"No row is called {', '.join(sorted(unknown))}. The rows are {', '.join(known)}.")
    for problem in "planar", "four_state":  # so that no compilation is timed
        certify.solve(problem, tau=0.2, steps=20)
    with tempfile.TemporaryDirectory() as folder:
        for rows, row, columns in TABLES:
            if names := [name for name in rows if name in chosen]:
                show(columns.split("|"), (row(name, folder) for name in names))


if __name__ == "__main__":
    main()
