"""Running a whole command and measuring it, for the other benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path


def run(*words: object, check: bool = False, checkout: Path | None = None) -> dict:
    """The JSON answer of ``certify WORDS``, with its wall and CPU time, peak memory and the size of its saved file."""
    command, environment = (
        [sys.executable, "-m", "certify"],
        os.environ | ({"PYTHONPATH": checkout} if checkout else {}),
    )
    with tempfile.TemporaryDirectory() as folder:
        saved, start = Path(folder, "saved.json"), time.perf_counter()
        arguments = [*command, *map(str, words), "--out", saved, "--json", "--quiet"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, cwd=folder, env=environment) as process:
            answer = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        costs = {"wall": time.perf_counter() - start, "MiB": usage.ru_maxrss / 1024, "MB": saved.stat().st_size / 1e6}
        costs["cpu"] = usage.ru_utime + usage.ru_stime
        if check:
            subprocess.run([*command, "verify", saved], check=True, stdout=subprocess.DEVNULL, env=environment)
    return answer | costs


def show(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}", flush=True)
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
