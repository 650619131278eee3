"""The bounds on the error of `solve`, beside the true error, and what the proof after the run costs.

Run as ``python benchmarks/solve.py [ROW ...]``. The true error is measured from below, against a tight
enclosure at sampled states. It takes about three minutes.
"""

import sys
import time

import numpy as np

import certify
from certify.runs.results import up

# Each row has the problem, the settings, and the gap and the seconds of its reference enclosure.
ROWS = {
    "planar": ("planar", {"tau": 0.01, "steps": 1000, "prune_L": 1.0}, 5e-6, 40),
    "planar-finer": ("planar", {"tau": 0.01, "steps": 1000, "prune_L": 0.1}, 2e-6, 60),
    "four_state": ("four_state", {"tau": 0.1, "steps": 80, "prune_L": 1.0}, 2e-3, 40),
}
SAMPLES = 20_000


def row(name: str) -> str:
    problem, settings, gap, seconds = ROWS[name]
    steps_ended = [0.0]

    def observe(*_: object) -> None:
        steps_ended[0] = time.perf_counter()

    solution = certify.solve(problem, **settings, observe=observe)
    proof_seconds = time.perf_counter() - steps_ended[0]
    assert certify.verify(solution).proviso is None
    reference = certify.enclose(problem, gap=gap, time_limit=seconds)
    x = np.random.default_rng(0).normal(size=(SAMPLES, solution.problem.n))
    error, g = (reference.lower(x) / solution.lower(x)).max() - 1, solution.proved_error_bound
    bounds = f"{up(solution.relative_error_bound, 3)} | {up(g, 3)} | {error:.3g} | {up(reference.gap, 2)}"
    return f"| {name} | {bounds} | {up(g / error, 3)} | {proof_seconds:.1f} |"


def main() -> None:
    for problem in "planar", "four_state":  # so that no compilation is timed
        certify.solve(problem, tau=0.2, steps=20)
    print("| run | in advance | proved g | true error, at least | gap of the reference | g / error | proof, s |")
    print("| --- " * 7 + "|")
    for name in sys.argv[1:] or ROWS:
        print(row(name), flush=True)


if __name__ == "__main__":
    main()
