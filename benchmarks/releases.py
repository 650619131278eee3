"""This checkout beside another, such as the last release, on the same whole commands in one run.

Usage: python benchmarks/releases.py OTHER_CHECKOUT [VERB ...]

A problem is named as in models.py. Each command runs twice in each checkout, unless it uses up its time, and the
quicker run counts. So compilation is left out.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from commands import run, show
from models import problem_of

from certify.runs.results import up

TIME_LIMIT = 60
# For each verb, the problems with the gap asked.
JOBS = {
    "enclose": {
        "planar": 1e-4,
        "four_state": 1e-3,
        "six_state": 1e-2,
        "ten_state": 1e-2,
        "dayawansa_martin": 0.1,
        "zelentsovsky_4": 0.02,
        "zelentsovsky_8": 0.1,
        "boost_converter": 0.05,
        "peni_seiler": 0.05,
        "damped20": 0.02,
        "damped50": 0.02,
        "damped4:modes=16": 0.02,
        "damped4:modes=64": 0.02,
    },
    "gain": {
        "boost_converter": 1e-2,
        "dayawansa_martin": 0.15,
        "planar": 1e-4,
        "four_state": 1e-4,
        "ten_state": 1e-4,
        "random6": 1e-2,
        "random10": 1e-2,
        "random30": 1e-2,
    },
}


def cells(checkout: Path, *words: object) -> tuple[str, ...]:
    answer = run(*words, checkout=checkout)
    if answer["wall"] < TIME_LIMIT:
        answer = min(answer, run(*words, checkout=checkout), key=lambda each: each["wall"])
    gap = answer["verdict"] if answer["gap"] is None else up(answer["gap"], 2)
    return gap, f"{answer['wall']:.1f}", f"{answer['MiB']:.0f}"


def rows(other: Path, verbs: list[str], folder: str) -> Iterator[tuple]:
    for verb in verbs:
        for name, gap in JOBS[verb].items():
            path = Path(folder, "problem.json")
            problem_of(name).save(path)
            words = verb, path, "--gap", gap, "--time-limit", TIME_LIMIT
            yield f"{verb} `{name}`", gap, *cells(other, *words), *cells(Path(__file__).absolute().parents[1], *words)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        columns = "job", "gap asked", "other: gap", "seconds", "MiB", "ours: gap", "seconds", "MiB"
        show(columns, rows(Path(sys.argv[1]).absolute(), sys.argv[2:] or list(JOBS), scratch))
