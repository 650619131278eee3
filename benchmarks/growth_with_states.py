"""How the time grows from 25 to 400 states, beside the usual LMI through cvxpy and Clarabel.

Usage: python benchmarks/growth_with_states.py [FILE]   draws FILE, by default docs/images/growth-with-states.svg

Our times are Python calls to a fixed proved gap, with the check. The LMI proves nothing. After three sizes it
stops where the next would take more than `LMI_SECONDS`. Each exponent is fitted to the three largest sizes.
"""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import numpy as np
from commands import show
from large_models import damped, rod
from matplotlib.figure import Figure
from scipy.linalg import solve_continuous_are

import certify

SIZES = (25, 50, 100, 200, 400)
LMI_SIZES = (18, 25, 35, 50, 70, 100)
LMI_SECONDS = 25.0
# The gaps that are asked for V and for the gain.
VALUE_GAP, GAIN_GAP = 0.05, 0.01
TIME_LIMIT = 600.0
PLOT = Path(__file__).parents[1] / "docs/images/growth-with-states.svg"


def our_value(n: int) -> None:
    if not certify.enclose(certify.Problem(**damped(n)), gap=VALUE_GAP, time_limit=TIME_LIMIT).gap <= VALUE_GAP:
        raise SystemExit(f"damped{n}: the gap was not reached")


def our_gain(n: int) -> None:
    if not certify.gain(certify.Problem(**rod(n)), gap=GAIN_GAP, time_limit=TIME_LIMIT).gap <= GAIN_GAP:
        raise SystemExit(f"rod{n}: the gap was not reached")


def dissipation(A: np.ndarray, B: np.ndarray, D: np.ndarray, Q: cp.Variable, square: object) -> cp.Constraint:
    return cp.bmat([[A.T @ Q + Q @ A + D, Q @ B], [B.T @ Q, -square * np.eye(B.shape[1])]]) << 0


def lmi_value(n: int) -> None:
    """The common quadratic that is the least multiple of the mean mode's Riccati solution."""
    given, Q, factor = damped(n), cp.Variable((n, n), symmetric=True), cp.Variable()
    modes, square = [given[key] for key in ("A", "sigma", "D")], given["gamma"] ** 2
    mean = solve_continuous_are(*(stack.mean(axis=0) for stack in modes), -square * np.eye(n))
    rules = [dissipation(*mode, Q, square) for mode in zip(*modes, strict=True)]
    cp.Problem(cp.Minimize(factor), [*rules, Q << factor * mean]).solve(solver="CLARABEL")


def lmi_gain(n: int) -> None:
    given, Q, square = rod(n), cp.Variable((n, n), PSD=True), cp.Variable()
    rules = [dissipation(A, given["B"], given["C"].T @ given["C"], Q, square) for A in given["A"]]
    cp.Problem(cp.Minimize(square), rules).solve(solver="CLARABEL")


def timed(job: Callable[[int], None], sizes: tuple[int, ...], most: float = math.inf) -> dict[int, float]:
    """The seconds at each size, after a small run that loads the libraries."""
    job(14)
    seconds: dict[int, float] = {}
    for n in sizes:
        if len(seconds) >= 3 and seconds[max(seconds)] * (n / max(seconds)) ** exponent(seconds) > most:
            break
        began = time.perf_counter()
        job(n)
        seconds[n] = time.perf_counter() - began
    return seconds


def exponent(seconds: dict[int, float]) -> float:
    return float(np.polyfit(*np.log(list(seconds.items())[-3:]).T, 1)[0])


def draw(panels: dict[str, dict[str, dict[int, float]]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for (name, seconds), style in zip(curves.items(), ("o-C0", "s--C1"), strict=True):
            axes.loglog(list(seconds), list(seconds.values()), style, label=f"{name}: $n^{{{exponent(seconds):.1f}}}$")
        axes.set(title=title, xlabel="states, $n$", ylabel="seconds")
        axes.set_xticks(SIZES, list(map(str, SIZES)))
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        axes.margins(y=0.15)
        axes.legend(loc="upper right", frameon=False)
        axes.label_outer()
    figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    jobs = {
        f"V of three damped modes, to {VALUE_GAP:.0%}": (our_value, lmi_value),
        f"Gain of a switched heat rod, to {GAIN_GAP:.0%}": (our_gain, lmi_gain),
    }
    panels = {
        title: {"certify, proved": timed(ours, SIZES), "LMI by cvxpy, not proved": timed(lmi, LMI_SIZES, LMI_SECONDS)}
        for title, (ours, lmi) in jobs.items()
    }
    rows = (
        (title, name, ", ".join(f"{each:.3g} ({n})" for n, each in seconds.items()), f"{exponent(seconds):.1f}")
        for title, curves in panels.items()
        for name, seconds in curves.items()
    )
    show(("job", "method", "seconds (states)", "exponent"), rows)
    draw(panels, Path(sys.argv[1]) if sys.argv[1:] else PLOT)
