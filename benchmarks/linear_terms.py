"""`certify.enclose` with linear terms or an indefinite cost, its checks included.

Usage: python benchmarks/linear_terms.py [row ...]
"""

import sys

import numpy as np

import certify
from certify.runs.results import up

COLUMNS = ("row", "verdict", "gap asked", "gap", "constant gap", "upper matrices", "seconds")


def with_terms(name: str, terms: dict[int, dict]) -> certify.Problem:
    """A bundled problem in which some modes, counted from 0, have other linear terms."""
    data = certify.load(name).to_dict()
    return certify.Problem.from_dict(
        data | {"modes": [mode | terms.get(m, {}) for m, mode in enumerate(data["modes"])]}
    )


def four_state_affine() -> certify.Problem:
    """The first mode stays quadratic."""
    rng, modes = np.random.default_rng(0), range(1, certify.load("four_state").mode_count)
    terms = {m: {"l1": 0.2 * rng.normal(size=4), "l2": 0.2 * rng.normal(size=4), "c": -0.25} for m in modes}
    return with_terms("four_state", terms)


ROWS = {
    "planar_affine": ("planar_affine", 0.01, None),
    "no_quadratic_mode": (with_terms("planar_affine", {0: {"c": -0.1}}), 0.02, None),
    "positive_constant": (with_terms("planar_affine", {2: {"c": 0.05}}), 0.01, None),
    "four_state_at": (four_state_affine(), 0.05, [[1, 0, 0, 0], [1, 1, 1, 1], [0.3, -0.2, 0.1, 0.4]]),
    "buck_converter_at": ("buck_converter", 0.01, [[0, 0], [0, 12]]),
    "distillation": ("distillation", 1e-6, None),
}


def main(rows: list[str]) -> None:
    certify.enclose("planar_affine", gap=0.5, at=[1, 0])  # Compilation is not timed.
    print(f"| {' | '.join(COLUMNS)} |\n|{' --- |' * len(COLUMNS)}")
    for row in rows:
        problem, gap, at = ROWS[row]
        result = certify.enclose(problem, gap=gap, at=at)
        gaps = ["" if each is None else up(each, 3) for each in (result.gap, result.constant_gap)]
        cells = f"`{row}`", result.verdict, gap, *gaps, result.upper_count or "", f"{result.seconds:.1f}"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(ROWS))
