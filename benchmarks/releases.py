"""Whole commands on random and planar problems, alone or beside another checkout, such as the last release.

Usage: python benchmarks/releases.py [--beside CHECKOUT] [--runs N] [VERB | PROBLEM ...]

A problem is named as in models.py. The seconds are CPU time, which leaves out waiting for other jobs. Each command runs
twice, unless it uses up its time, and the quicker run counts. So compilation is left out.
"""

import argparse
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


def cells(checkout: Path | None, runs: int, *words: object) -> tuple[str, ...]:
    answers = [run(*words, checkout=checkout)]
    while len(answers) < runs and answers[0]["cpu"] < TIME_LIMIT:
        answers.append(run(*words, checkout=checkout))
    answer = min(answers, key=lambda each: each["cpu"])
    gap = answer["verdict"] if answer["gap"] is None else up(answer["gap"], 2)
    return gap, f"{answer['cpu']:.1f}", f"{answer['MiB']:.0f}"


def rows(other: Path | None, runs: int, chosen: list[str], folder: str) -> Iterator[tuple]:
    for verb, gaps in JOBS.items():
        for name, gap in gaps.items():
            if chosen and verb not in chosen and name not in chosen:
                continue
            path = Path(folder, "problem.json")
            problem_of(name).save(path)
            words = verb, path, "--gap", gap, "--time-limit", TIME_LIMIT
            theirs = cells(other.absolute(), runs, *words) if other else ()
            yield f"{verb} `{name}`", gap, *cells(None, runs, *words), *theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chosen", nargs="*")
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--runs", type=int, default=2)
    options = parser.parse_args()
    columns = ["job", "gap asked", "gap proved", "seconds", "MiB"]
    columns += ["other: gap", "seconds", "MiB"] if options.beside else []
    with tempfile.TemporaryDirectory() as scratch:
        show(columns, rows(options.beside, options.runs, options.chosen, scratch))
