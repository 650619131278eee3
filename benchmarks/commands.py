"""Running a whole command and measuring it, for the other benchmarks."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

# A command is ended once it asks for this many bytes of address space, so that a fault cannot take the machine down.
MOST_BYTES = 5 * 2**30


def run(
    *words: object, check: bool = False, checkout: Path | None = None, ending: str = ".json", most_seconds: int = 3600
) -> dict:
    """The JSON answer of ``certify WORDS``, with its exit status, wall and CPU time, peak memory and saved megabytes.

    The command is killed after `most_seconds` of CPU time, and then has no answer but those.
    """

    def confine() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (most_seconds, most_seconds))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))

    command, environment = (
        [sys.executable, "-m", "certify"],
        os.environ | ({"PYTHONPATH": checkout} if checkout else {}),
    )
    with tempfile.TemporaryDirectory() as folder:
        saved, start = Path(folder, f"saved{ending}"), time.perf_counter()
        arguments = [*command, *map(str, words), "--out", saved, "--json", "--quiet"]
        with subprocess.Popen(
            arguments, stdout=subprocess.PIPE, cwd=folder, env=environment, preexec_fn=confine
        ) as process:
            answer = json.loads(process.stdout.read() or "{}")
            _, ended, usage = os.wait4(process.pid, 0)
        costs = {"wall": time.perf_counter() - start, "cpu": usage.ru_utime + usage.ru_stime}
        costs |= {"MiB": usage.ru_maxrss / 1024, "MB": saved.stat().st_size / 1e6 if saved.exists() else 0.0}
        if check:
            subprocess.run([*command, "verify", saved], check=True, stdout=subprocess.DEVNULL, env=environment)
    return answer | costs | {"exit": os.waitstatus_to_exitcode(ended)}


def show(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}", flush=True)
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
