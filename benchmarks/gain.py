"""`certify.gain` with its checks, in one process with a warm compilation cache.

Usage: python benchmarks/gain.py [targets] [one-mode] [tight] [sizes]

targets: the bundled problems at a fixed gap.  one-mode: against python-control's H∞ norm.
tight: the gap within a time limit.  sizes: the same on random systems of growing size.
"""

import sys
from collections.abc import Iterator

import numpy as np
from commands import show
from models import problem_of, stable
from scipy.linalg import block_diag

import certify
from certify.bounds.gain.result import Gain
from certify.runs.results import down, up

TARGETS = {"scalar": 0.01, "peni_seiler": 0.002, "boost_converter": 0.01, "dayawansa_martin": 0.15}
TIGHT = ("dayawansa_martin", "planar", "four_state", "ten_state")
SIZES = (3, 4, 6, 10, 30)
ONE_MODE_SIZES = (2, 4, 8, 16, 30)
TIME_LIMIT = 60.0
COLUMNS = ("problem", "asked", "lower", "upper", "gap", "common quadratic", "frozen", "quadratics", "seconds")


def bracketed(problem: certify.Problem | str, gap: float) -> Gain:
    result = certify.gain(problem, gap=gap, time_limit=TIME_LIMIT)
    if not certify.verify(result).valid:
        raise SystemExit(f"{result.name}: the certificate is not valid")
    return result


def row(problem: certify.Problem | str, gap: float) -> tuple:
    result = bracketed(problem, gap)

    def above(value: float | None, digits: int = 7) -> str:
        return "none" if value is None else up(value, digits)

    ends = down(result.lower, 7), above(result.upper), above(result.gap, 2), above(result.quadratic_bound)
    return f"`{result.name}`", gap, *ends, f"{result.frozen_gain:.5g}", result.count, f"{result.seconds:.2f}"


def one_mode(kind: str, n: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "random":
        return stable(rng, n, 0.05)
    if kind == "stiff":
        S = rng.normal(size=(n, n))
        return S @ np.diag(-np.geomspace(1e-3, 1e3, n)) @ np.linalg.inv(S)
    return block_diag(*([[0, 1], [-(w**2), -2e-4 * w]] for w in 10 ** rng.uniform(-1, 2, n // 2)))


def one_mode_rows() -> Iterator[tuple]:
    import control

    rng = np.random.default_rng(0)
    for kind in "random", "stiff", "lightly damped":
        gaps, differences, seconds = [], [], []
        for n in ONE_MODE_SIZES:
            A, B, C = one_mode(kind, n, rng), rng.normal(size=(n, 2)), rng.normal(size=(2, n))
            result = bracketed(certify.Problem(A=A, B=B, C=C), 1e-4)
            gaps.append(np.inf if result.gap is None else result.gap)
            differences.append(abs(control.norm(control.ss(A, B, C, 0), "inf", tol=1e-8) / result.lower - 1))
            seconds.append(result.seconds)
        yield kind, up(max(gaps), 2), f"{max(differences):.1e}", f"{max(seconds):.2f}"


def main(parts: list[str]) -> None:
    certify.gain("dayawansa_martin", gap=0.5)
    if "targets" in parts:
        show(COLUMNS, (row(*target) for target in TARGETS.items()))
    if "one-mode" in parts:
        show(("one mode", "largest gap", "largest difference from python-control", "most seconds"), one_mode_rows())
    if "tight" in parts:
        show(COLUMNS, (row(name, 1e-4) for name in TIGHT))
    if "sizes" in parts:
        show(COLUMNS, (row(problem_of(f"random{n}"), 1e-2) for n in SIZES))


if __name__ == "__main__":
    main(sys.argv[1:] or ["targets", "one-mode", "tight", "sizes"])
