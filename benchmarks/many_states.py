"""`enclose`, `gain` and `stability` at hundreds of states, as whole commands with the check and the saving.

Usage: python benchmarks/many_states.py [VERB:PROBLEM ...]

A row has the gap proved when 1% is asked, beside the gap that was required.
A problem is a name of `large_models.py`, as in ``gain:rod200``. Seconds are the command's CPU time.
"""

import sys
import tempfile

from commands import run, show
from large_models import written

from certify.runs.results import up

# For each job, the gap that it must prove and the seconds that the command may take.
TARGETS = {
    "enclose:damped100": (0.04, 60),
    "enclose:damped200": (0.055, 60),
    "enclose:damped400": (0.1, 180),
    "gain:dense100": (0.02, 60),
    "gain:rod200": (0.02, 60),
    "gain:masses100": (0.15, 60),
    "gain:dense300": (0.15, 60),
    "stability:pair100": (0.05, 60),
}
# The time limit is this fraction of those seconds, which leaves room for starting and saving.
LIMIT_SHARE = 0.92


def answer_of(job: str, limit: float) -> dict:
    verb, name = job.split(":")
    with tempfile.TemporaryDirectory() as folder:
        return run(verb, written(name, folder), "--time-limit", limit)


def cells(job: str, answer: dict) -> list[str]:
    gap = answer["verdict"] if answer["gap"] is None else up(answer["gap"], 2)
    return [
        "`{}` `{}`".format(*job.split(":")),
        gap,
        *(f"{answer[key]:.0f}" for key in ("cpu", "MiB")),
        f"{answer['MB']:.1f}",
    ]


def target_row(job: str) -> list:
    target, seconds = TARGETS.get(job, ("–", 60))
    name, *rest = cells(job, answer_of(job, LIMIT_SHARE * seconds))
    return [name, target, *rest]


if __name__ == "__main__":
    show(("job", "target", "gap proved", "seconds", "MiB", "file, MB"), map(target_row, sys.argv[1:] or TARGETS))
