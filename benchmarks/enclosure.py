"""`certify enclose` as whole commands: start-up, search, check and saving, with a warm compilation cache.

Usage: python benchmarks/enclosure.py [floors] [limits] [sizes] [modes]

floors: the time to a fixed gap.  limits: the gap within a fixed time, and the gaps proved on the way.
sizes, modes: the cost against n and the number of modes, on generated problems.
"""

import json
import sys
import tempfile
from pathlib import Path

from commands import run
from models import damped

from certify import Problem
from certify.runs.results import up

# A problem, a gap, and the seconds allowed for it.
FLOORS = [
    ("planar", 1e-4, 5),
    ("four_state", 1e-3, 15),
    ("six_state", 1e-2, 10),
    ("ten_state", 1e-2, 15),
    ("dayawansa_martin", 0.1, 15),
    ("zelentsovsky_4", 0.02, 20),
    ("zelentsovsky_8", 0.1, 10),
    ((30, 3), 0.1, 60),
    ("boost_converter", 0.05, 60),
    ("peni_seiler", 0.05, 60),
]
# The part of a time limit that is left for starting up and saving.
OVERHEAD = 2.5


def enclose(problem: str | tuple[int, int], gap: float, limit: float) -> dict:
    """The command's JSON answer, with its wall time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(problem, tuple):
            path = Path(folder, "generated.json")
            path.write_text(json.dumps(Problem(**damped(*problem)).to_dict()))
            problem = str(path)
        return run("enclose", problem, "--gap", gap, "--time-limit", limit)


def name(problem: str | tuple[int, int]) -> str:
    return f"`{problem}`" if isinstance(problem, str) else "generated, {} states, {} modes".format(*problem)


def table(*columns: str) -> None:
    print("\n| " + " | ".join((*columns, "gap proved", "upper matrices", "seconds", "MiB")) + " |")
    print("| --- " * (len(columns) + 4) + "|")


def row(answer: dict, *cells: object) -> None:
    gap = answer["verdict"] if answer["gap"] is None else up(answer["gap"], 3)
    figures = gap, answer["upper_count"] or "–", f"{answer['wall']:.1f}", f"{answer['MiB']:.0f}"
    print("| " + " | ".join(map(str, (*cells, *figures))) + " |", flush=True)


def floors() -> None:
    table("problem", "gap asked", "best single quadratic")
    for problem, gap, seconds in FLOORS:
        answer = enclose(problem, gap, seconds)
        row(
            answer,
            name(problem),
            gap,
            up(answer["quadratic_gap"], 3) if answer["quadratic_gap"] else "none",
        )


def limits() -> None:
    table("problem", "seconds allowed", "gaps on the way (seconds)")
    for problem, _, seconds in FLOORS[:8]:
        answer = enclose(problem, 1e-9, seconds - OVERHEAD)
        way = ", ".join(f"{up(step['gap'], 2)} ({step['seconds']:.1f})" for step in answer["history"][-4:-1])
        if way:
            row(answer, name(problem), seconds, way)


def sizes() -> None:
    table("states, with 3 modes")
    for n in 2, 3, 4, 6, 10, 20, 30, 50:
        row(enclose((n, 3), 0.02, 30), n)


def modes() -> None:
    table("modes, with 4 states")
    for count in 2, 4, 8, 16, 32, 64:
        row(enclose((4, count), 0.02, 30), count)


if __name__ == "__main__":
    for warming in "planar", "four_state", "peni_seiler":
        enclose(warming, 0.01, 60)
    for part in sys.argv[1:] or ["floors", "limits", "sizes", "modes"]:
        {"floors": floors, "limits": limits, "sizes": sizes, "modes": modes}[part]()
