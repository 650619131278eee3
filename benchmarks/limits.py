"""Time and memory on the largest inputs that the readers accept.

Usage: python benchmarks/limits.py [readers] [commands] [--time-limit S] [INPUT[:VERB] ...]

readers: each file is read in a new process, at the usual size, at ten times that, and past the limits. The time is
CPU time without Python's start, and the memory is the peak of the largest process, libraries included.

commands: the largest input of each kind, under each verb that covers it. A row is a whole command, with Python's start,
the reading and the saving, in CPU time. It should end within 10% plus 2 s of its time limit, and under 2 GiB.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.linalg
from commands import run, show
from large_models import damped, masses, widest

import certify
from certify.problem import limits
from certify.problem.points import MAX_NAMED_STATES
from certify.proof.reader.admissible import MOST_STEPS
from certify.runs.results import up

SIZES = [(10, 4), (100, 4), (10, 40), (100, 40)]  # states and modes

READ = """
import sys, time
from certify import InputError, load
from certify.problem.points import read_points
start = time.process_time()
try:
    read_points(sys.argv[1], 4) if sys.argv[1].endswith(".csv") else load(sys.argv[1])
    answer = "read"
except InputError as error:
    answer = str(error).split(": ", 1)[1].split(". ")[0]
import json, resource
children = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
seconds = time.process_time() - start + children.ru_utime + children.ru_stime
print(json.dumps([seconds, max(peak, children.ru_maxrss) / 1024, answer]))
"""


def write_problem(path: Path, stacks: dict[str, np.ndarray], version_73: bool = False) -> Path:
    if path.suffix == ".npz":
        np.savez_compressed(path, **stacks)
    elif version_73:
        with h5py.File(path, "w", userblock_size=512) as file:
            for key, stack in stacks.items():
                file.create_dataset(key, data=stack.mT, compression="gzip")
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {key: np.moveaxis(s, 0, -1) for key, s in stacks.items()}, do_compression=True)
    elif path.suffix == ".json":
        path.write_text(json.dumps({key: stack.tolist() for key, stack in stacks.items()}))
    else:
        path.write_text("".join(f"{key} = {stack.tolist()}\n" for key, stack in stacks.items()))
    return path


def usable_files(folder: Path) -> Iterator[tuple[str, Path]]:
    random = np.random.default_rng(0)
    for kind in (".toml", ".json", ".npz", ".mat", ".mat 7.3"):
        for n, modes in SIZES:
            stacks = {key: random.normal(size=(modes, n, n)) for key in ("A", "B", "C")}
            path = write_problem(folder / f"p{kind.split()[0]}", stacks, kind.endswith("7.3"))
            yield f"{kind}, {n} states, {modes} modes", path
    for count in (10_000, 100_000):
        np.savetxt(folder / "x.csv", random.normal(size=(count, 4)), delimiter=",")
        yield f".csv, {count:,} points", folder / "x.csv"


def refused_files(folder: Path) -> Iterator[tuple[str, Path]]:
    zeros = {"A": np.zeros((1, 8192, 8192))}
    for kind in (".npz", ".mat", ".mat 7.3"):
        yield (
            f"{kind} that unpacks to 512 MiB",
            write_problem(folder / f"p{kind.split()[0]}", zeros, " " in kind),
        )
    path = folder / "p.toml"
    yield "one state too many", write_problem(path, {"A": np.zeros((1,) + (limits.MAX_STATES + 1,) * 2)})
    yield "one mode too many", write_problem(path, {"A": np.zeros((limits.MAX_MODES + 1, 2, 2))})
    yield "2,000 states", write_problem(path, {"A": np.zeros((1, 2000, 2000))})
    path.write_text("A = " + "[" * 10**6)
    yield "a million levels of nesting", path
    with path.open("wb") as stream:
        stream.truncate(2**33)
    yield "a file of 8 GiB", path


def readers(folder: Path) -> Iterator[tuple]:
    for files in (usable_files, refused_files):
        for name, path in files(folder):
            seconds, peak, answer = json.loads(subprocess.check_output([sys.executable, "-c", READ, path]))
            yield name, f"{path.stat().st_size / 2**20:.2f}", f"{seconds:.2f}", f"{peak:.0f}", answer


def springs(modes: int, n: int = 4, dt: float = 0.0) -> dict:
    """Lightly damped masses with one input and one output, whose first spring takes `modes` values."""
    chain = masses(n, spread=0.05, damping=0.3)
    weights = np.linspace(0, 1, modes)[:, None, None]
    A = (1 - weights) * chain["A"][0] + weights * chain["A"][1]
    sampled = {"A": scipy.linalg.expm(dt * A), "B": dt * chain["B"]} if dt else {"A": A}
    return chain | sampled | {"dt": dt, "gamma": 200.0}


def with_channels(inputs: int, outputs: int, n: int = 4, feedthrough: bool = False) -> dict:
    random = np.random.default_rng(0)
    B, C = random.normal(size=(n, inputs)) / inputs**0.5, random.normal(size=(outputs, n)) / outputs**0.5
    direct = {"D": random.normal(size=(outputs, inputs)) / (inputs + outputs)} if feedthrough else {}
    return springs(2, n) | {"B": B, "C": C} | direct


def on_graph(nodes: int, n: int = 4) -> dict:
    """A ring of nodes, and edges at random up to the limit."""
    random, ring, more = np.random.default_rng(0), np.arange(nodes), limits.MAX_EDGES - nodes
    ends = np.vstack([np.column_stack([ring, (ring + 1) % nodes]), random.integers(nodes, size=(more, 2))])
    return springs(2, n, dt=0.5) | {"edges": 1 + np.column_stack([ends, random.integers(2, size=len(ends))])}


def stack(n: int) -> dict:
    """As many positive definite matrices as a file may hold."""
    count = limits.MAX_ENTRIES // n**2
    factors = np.eye(n) + 0.2 / n**0.5 * np.random.default_rng(0).normal(size=(count, n, n))
    products = factors @ factors.mT
    return {"P": (products + products.mT) / 2}


class Largest(NamedTuple):
    """An input in words, its variables, the verbs that cover it, and further words of their command lines."""

    words: str
    variables: Callable[[], dict]
    verbs: str
    options: tuple[str, ...] = ()


PAPER, BOUNDS = "check solve", "gain enclose stability"
N, M = limits.MAX_STATES, limits.MAX_MODES
# A mode of 4 states with this many inputs, or outputs, has half of the entries that a problem may have.
CHANNELS = limits.MAX_ENTRIES // 8 - 5
# The longest window whose automaton for two misses is within the limit on edges.
WINDOW = max(k for k in range(2, 1000) if math.comb(k, 2) + k <= limits.MAX_EDGES)
STATES = tuple(f"--at={','.join(map(str, x))}" for x in np.random.default_rng(0).normal(size=(MAX_NAMED_STATES, 4)))
LARGEST = {
    "states": Largest("500 states, 7 modes", lambda: widest(N), f"{PAPER} {BOUNDS} study report"),
    "full-cost": Largest("500 states, a full cost", lambda: damped(N, 2), f"{PAPER} enclose"),
    "linear-terms": Largest(
        "500 states, linear terms",
        lambda: damped(N, 2) | {"l1": np.full((2, N), 0.05), "c": [0.0, -0.1]},
        "check solve enclose stability",
    ),
    "mass-matrix": Largest(
        "500 states, a mass matrix",
        lambda: springs(2, N) | {"E": np.eye(N) + 0.1 * np.random.default_rng(0).normal(size=(N, N)) / N**0.5},
        "check solve gain enclose stability",
    ),
    "modes": Largest("1,000 modes, 44 states", lambda: widest(44), f"{PAPER} {BOUNDS} study report"),
    "plane": Largest("1,000 modes, 2 states", lambda: damped(2, M), f"{PAPER} {BOUNDS}"),
    "sampled": Largest("1,000 sampled modes", lambda: springs(M, dt=0.5), f"solve {BOUNDS}"),
    "dwell-modes": Largest("1,000 modes with a dwell time", lambda: springs(M) | {"dwell": 2.0}, BOUNDS),
    "inputs": Largest(f"{CHANNELS:,} inputs", lambda: with_channels(CHANNELS, 1), f"check solve {BOUNDS}"),
    "outputs": Largest(f"{CHANNELS:,} outputs", lambda: with_channels(1, CHANNELS), f"check solve {BOUNDS}"),
    "feedthrough": Largest(
        "a feedthrough of 1,900 × 500", lambda: with_channels(N, 1900, feedthrough=True), "check solve gain enclose"
    ),
    "nodes": Largest("100,000 nodes", lambda: on_graph(limits.MAX_EDGES), f"{BOUNDS} report"),
    "edges": Largest("100,000 edges on 300 nodes", lambda: on_graph(300), BOUNDS),
    "wide-graph": Largest("100,000 edges, 100 states", lambda: on_graph(10_000, 100), "gain enclose stability"),
    "dwell": Largest("a dwell time of 10⁹ steps", lambda: springs(2, dt=4 / MOST_STEPS) | {"dwell": 4.0}, BOUNDS),
    "at_most": Largest(
        f"at most 2 in {WINDOW} steps",
        lambda: springs(2, dt=0.5) | {"at_most": [[2, 2, WINDOW]]},
        BOUNDS,
        ("--use", "at_most=at_most"),
    ),
    "parameter": Largest(
        "a parameter with 1,000 rows",
        lambda: springs(M) | {"parameter": np.arange(M), "rate": 20.0},
        "gain stability report",
        ("--use", "parameter=parameter", "--use", "rate=rate"),
    ),
    "named-states": Largest("1,000 named states", lambda: springs(2), "enclose report", STATES),
    **{
        f"stack{n}": Largest(
            f"{limits.MAX_ENTRIES // n**2:,} matrices of {n} × {n}", partial(stack, n), "prune", ("--tolerance", "0.01")
        )
        for n in (2, 4, 30, N)
    },
}
# The whole command may take this multiple of its time limit,
SLACK_FACTOR = 1.1
# and these seconds more.
SLACK_SECONDS = 2.0
MOST_MIB = 2048


def outcome(answer: dict) -> str:
    if answer["exit"] < 0 or "error" in answer:
        return answer.get("error", "killed")[:200]
    if gap := answer.get("gap"):
        return f"gap {up(gap, 2)}"
    if "kept" in answer:
        return f"{answer['count']:,} kept"
    return answer.get("verdict") or answer.get("stop") or f"status {answer['exit']}"


def commands(jobs: list[str], limit: float, folder: Path) -> Iterator[tuple]:
    allowed = SLACK_FACTOR * limit + SLACK_SECONDS
    for name in "planar", "four_state", "two_masses":  # so that no compilation is timed
        certify.solve(name, accuracy=0.5, time_limit=2)
    for job in jobs:
        name, _, verbs = job.partition(":")
        words, variables, all_verbs, options = LARGEST[name]
        if not (path := folder / f"{name}.npz").exists():
            np.savez(path, **variables())
        for verb in verbs.split(",") if verbs else all_verbs.split():
            ending = ".html" if verb in ("report", "study") else ".json"
            answer = run(verb, path, *options, "--time-limit", limit, ending=ending, most_seconds=int(2 * allowed))
            is_within = answer["cpu"] <= allowed and answer["MiB"] <= MOST_MIB and answer["MB"] > 0
            costs = f"{answer['cpu']:.1f}", f"{answer['MiB']:.0f}", f"{answer['MB']:.1f}"
            yield words, f"`{verb}`", *costs, outcome(answer), "yes" if is_within else "**no**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"readers, commands, or any of {', '.join(LARGEST)}")
    parser.add_argument("--time-limit", type=float, default=5.0)
    arguments = parser.parse_args()
    parts = arguments.parts or ["readers", "commands"]
    jobs = [*LARGEST] if "commands" in parts else [part for part in parts if part != "readers"]
    with tempfile.TemporaryDirectory() as folder:
        if "readers" in parts:
            show(("input", "MiB on disk", "seconds", "peak MiB", "answer"), readers(Path(folder)))
        if jobs:
            columns = "input", "command", "seconds", "MiB", "saved, MB", "outcome", "within the limits"
            show(columns, commands(jobs, arguments.time_limit, Path(folder)))


if __name__ == "__main__":
    main()
