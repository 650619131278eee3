"""How long the command line takes to answer, as whole processes.

Usage: python benchmarks/startup.py [--runs N]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

SMALL_RUN = "enclose planar --gap 0.1 --out planar.json"
COMMANDS = ["--help", "--version", "problems", "check planar", SMALL_RUN, "verify planar.json"]


def seconds(command: str, folder: str) -> float:
    """The wall time of one command, run in `folder` with its compilation cache there too."""
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "certify", *command.split()],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": folder},
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7, help="runs of each command")
    runs = parser.parse_args().runs
    print("| command | median seconds | slowest |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        cold = seconds(SMALL_RUN, folder)
        print(f"| `certify {SMALL_RUN}`, once, with nothing compiled | {cold:.2f} | {cold:.2f} |", flush=True)
        for command in COMMANDS:
            times = [seconds(command, folder) for _ in range(runs)]
            print(f"| `certify {command}` | {statistics.median(times):.2f} | {max(times):.2f} |", flush=True)


if __name__ == "__main__":
    main()
