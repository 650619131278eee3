"""`certify check` at hundreds of states, as a whole command, beside the plain SDP for one of its constants.

Run as ``python benchmarks/check_times.py [NAME ...]``, with names such as ``damped200``. Each command saves its
certificate, and `certify verify` is timed on that. The peer is c_A alone, through cvxpy, and proves nothing.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
from commands import show
from large_models import arrays, written

# The seconds that each command should stay within, with its check.
TARGETS = {"damped25": None, "damped50": None, "damped100": 10, "damped200": 30, "damped400": None}
# The peer's cost grows like n⁶, so it is run only up to this many states.
MOST_PEER_STATES = 50


def seconds(*words: object) -> float:
    """The CPU time that ``certify WORDS`` takes. It must succeed."""
    start = os.times()
    subprocess.run([sys.executable, "-m", "certify", *map(str, words)], check=True, stdout=subprocess.DEVNULL)
    end = os.times()
    return end.children_user + end.children_system - start.children_user - start.children_system


def peer(A: np.ndarray) -> str:
    if (n := A.shape[-1]) > MOST_PEER_STATES:
        return "not run"
    start, c = time.process_time(), cp.Variable()
    cp.Problem(cp.Maximize(c), [M + M.T << -2 * c * np.eye(n) for M in A]).solve(cp.CLARABEL, accept_unknown=True)
    return f"{time.process_time() - start:.1f}"


def row(name: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "constants.json")
        found = seconds("check", written(name, folder), "--no-weighted", "--accuracy", 0.1, "--quiet", "--out", saved)
        checked = seconds("verify", saved)
    return [name, f"{found:.1f}", f"{checked:.1f}", TARGETS.get(name) or "–", peer(arrays(name)["A"])]


if __name__ == "__main__":
    show(
        ["problem", "check, s", "verify, s", "target for both, s", "c_A by cvxpy, s"], map(row, sys.argv[1:] or TARGETS)
    )
