"""What each search earns: the gap that a job proves within a time limit, with the search and without it.

Usage: python benchmarks/ablation.py [--seconds S] [SEARCH[,SEARCH...][=VERB/PROBLEM/GAP] ...]

A problem is named as in models.py. The verb `states` is `enclose` at the problem's states in problems/expected.json,
or else at the first axis, and `dwell` is `stability` for the least dwell time.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from commands import show
from models import problem_of

import certify
import certify.bounds.enclose.methods
import certify.bounds.gain.methods
import certify.bounds.stability.methods
from certify.runs.results import up

EXPECTED = json.loads((Path(__file__).parents[1] / "problems" / "expected.json").read_text())
# For each search, a job in which it matters.
JOBS = [
    "frozen_peaks=gain/sensitivity/1e-6",
    "riccati_gain=gain/damped100:modes=1/1e-4",
    "poles=gain/undamped/0.01",
    "mixtures,quadratic=gain/random40/0.02",
    "cycles,curve=gain/two_masses/0.01",
    "path_complete=gain/random20/0.001",
    "split_nodes=gain/furuta/0.03",
    "relaxed_curve=gain/three_masses:dt=0.02/0.02",
    "riccati_value=enclose/damped100:modes=1/1e-4",
    "value_iteration,closure=enclose/four_state/0.001",
    "horizons=enclose/distillation/1e-6",
    "step_closure=enclose/four_state:dt=0.1:gamma=3/0.001",
    "mean_payoff=enclose/planar:c=0.05/0.01",
    "policy_iteration=states/three_masses/0.1",
    "rollouts=states/two_masses:dwell=2/0.05",
    "products=stability/gripenberg/1e-5",
    "worst_cycles,fans=stability/dayawansa_martin/0.001",
    "quadratic_growth=stability/ten_masses/0.1",
    "invariant_set=stability/long_product_41/1e-5",
    "polynomials=stability/two_masses/0.01",
]


def states_of(row: str) -> list:
    known = EXPECTED.get(row.split(":")[0], {}).get("at_least")
    return [each["x"] for each in known] if known else np.eye(1, problem_of(row).n).tolist()


def name_of(method: Callable) -> str:
    return getattr(method, "func", method).__name__


@cache
def outcome(job: str, seconds: float, without: str | None = None) -> str:
    verb, row, gap = job.split("/")
    function, module, options = {
        "gain": (certify.gain, certify.bounds.gain.methods, {}),
        "enclose": (certify.enclose, certify.bounds.enclose.methods, {}),
        "states": (certify.enclose, certify.bounds.enclose.methods, {"at": states_of(row)}),
        "stability": (certify.stability, certify.bounds.stability.methods, {}),
        "dwell": (certify.stability, certify.bounds.stability.methods, {"least_dwell": True}),
    }[verb]
    whole = module._table

    def table(*arguments: object) -> dict:
        methods = whole(*arguments)
        if without and without not in map(name_of, methods):
            raise SystemExit(f"{job} does not use {without}")
        return {method: share for method, share in methods.items() if name_of(method) != without}

    with patch.object(module, "_table", table):
        result = function(problem_of(row), gap=float(gap), time_limit=seconds, **options)
    return f"{result.verdict if result.gap is None else up(result.gap, 2)} ({result.seconds:.1f})"


def rows(words: list[str], seconds: float) -> Iterator[tuple]:
    for word in words or JOBS:
        for searches, job in (each.split("=", 1) for each in ([word] if "=" in word else JOBS)):
            for search in searches.split(","):
                if "=" in word or search == word:
                    verb, row, gap = job.split("/")
                    yield f"`{search}`", f"{verb} `{row}`", gap, outcome(job, seconds), outcome(job, seconds, search)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("searches", nargs="*")
    parser.add_argument("--seconds", type=float, default=10.0)
    options = parser.parse_args()
    show(("search", "job", "gap asked", "with: gap (seconds)", "without"), rows(options.searches, options.seconds))
