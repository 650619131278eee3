"""Time and memory of the readers at the usual size, at ten times that, and past the limits.

Run ``python benchmarks/limits.py``. Each file is read in a new process. The time is CPU time without
Python's start, and the memory is the peak of the largest process, libraries included.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from certify.problem import limits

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


def main() -> None:
    print("| input | MiB on disk | seconds | peak MiB | answer |\n| --- | ---: | ---: | ---: | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for files in (usable_files, refused_files):
            for name, path in files(Path(folder)):
                seconds, peak, answer = json.loads(subprocess.check_output([sys.executable, "-c", READ, path]))
                print(f"| {name} | {path.stat().st_size / 2**20:.2f} | {seconds:.2f} | {peak:.0f} | {answer} |")


if __name__ == "__main__":
    main()
