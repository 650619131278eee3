"""`planar` at the step size of the paper's experiment: τ = 0.0006, 10,000 steps, pruning at τ².

Run as ``python benchmarks/paper_step.py``. The targets are 60 s, 1 GiB and a bound under 0.0022.
"""

import resource
import sys
import time

import certify
from certify.runs.results import up

RUNS = [(0.01, 600), (0.0006, 10_000)]


def peak_mib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2**20 if sys.platform == "darwin" else peak / 2**10


def main() -> None:
    certify.solve("planar", tau=0.01, steps=20)  # compiles, or reads the cache
    print("| τ | steps | most matrices | bound | seconds | peak MiB |")
    print("| --- " * 6 + "|")
    for tau, steps in RUNS:
        began = time.perf_counter()
        solution = certify.solve("planar", tau=tau, steps=steps, prune_L=1, prune_r=2)
        cost = f"{time.perf_counter() - began:.1f} | {peak_mib():.0f}"
        quality = f"{solution.history.kept.max()} | {up(solution.relative_error_bound, 3)}"
        print(f"| {tau} | {solution.steps:,} | {quality} | {cost} |", flush=True)


if __name__ == "__main__":
    main()
