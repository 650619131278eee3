"""`gain` and `stability` with a dwell time in steps, beside the same dwell time written as a chain of nodes.

Usage: python benchmarks/digital_loops.py [CASE ...]

A case is ``job:problem``, with the job gain, stability or least_dwell, and a problem as in models.py. The seconds
include `verify`.
"""

import json
import sys
import time
from functools import partial

from commands import show
from models import problem_of

import certify
from certify.runs.results import down, up

CASES = {
    "gain:inverter": 0.05,
    "stability:inverter": 1e-3,
    "stability:dwell_in_steps": 1e-3,
    "least_dwell:dwell_in_steps": 1e-3,
    "gain:two_masses:dwell=5:dt=0.5": 0.05,
    "gain:two_masses:dwell=5:dt=0.005": 0.05,
    "gain:two_masses:dwell=5:dt=0.00005": 0.05,
}
JOBS = {
    "gain": certify.gain,
    "stability": certify.stability,
    "least_dwell": partial(certify.stability, least_dwell=True),
}
TIME_LIMIT = 20.0
# A chain is tried only if it has at most this many nodes for each mode.
LONGEST_CHAIN = 20
COLUMNS = ("case", "steps", "asked", "verdict", "lower", "upper", "gap", "seconds", "kB", "chain: gap, seconds, kB")


def as_chain(problem: certify.Problem, steps: int) -> certify.Problem:
    """Node ``m · steps + k`` has held mode m for k steps, or at the last k for more."""
    modes, data = range(problem.mode_count), problem.to_dict()
    edges = [(m * steps + k, m * steps + min(k + 1, steps), m + 1) for m in modes for k in range(1, steps + 1)]
    edges += [((m + 1) * steps, new * steps + 1, new + 1) for m in modes for new in modes if new != m]
    return certify.Problem.from_dict(data | {"dwell": None, "edges": edges})


def measured(job: str, problem: certify.Problem, gap: float) -> tuple:
    began = time.monotonic()
    result = JOBS[job](problem, gap=gap, time_limit=TIME_LIMIT)
    if not certify.verify(certificate := result.certificate()).valid:
        raise SystemExit(f"{problem.name}: the certificate is not valid")
    costs = f"{time.monotonic() - began:.1f}", f"{len(json.dumps(certificate)) / 1000:.1f}"
    return result, "none" if result.gap is None else up(result.gap, 2), *costs


def cells(case: str) -> tuple:
    job, _, row = case.partition(":")
    problem, gap = problem_of(row), CASES.get(case, 0.01)
    steps, (result, *figures) = int(problem.switching.least_run), measured(job, problem, gap)
    has_chain = job != "least_dwell" and steps <= LONGEST_CHAIN
    chain = ", ".join(measured(job, as_chain(problem, steps), gap)[1:]) if has_chain else "not run"
    ends = down(result.lower, 7), "none" if result.upper is None else up(result.upper, 7)
    return f"`{case}`", f"{steps:,}", gap, result.verdict, *ends, *figures, chain


if __name__ == "__main__":
    show(COLUMNS, map(cells, sys.argv[1:] or CASES))
