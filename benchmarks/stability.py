"""`certify.stability` with its checks, beside the usual LMI and a sum of squares through cvxpy.

Usage: python benchmarks/stability.py [ROW ...]

The peers' bounds are Clarabel's word after a bisection, and are not proved. Every gap is against our lower end.
Their polynomials have degree 4 in discrete time and 8 in continuous time, and are left out where they are too large.
"""

import math
import sys
import time
import warnings

import cvxpy as cp
import families
import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

import certify
from certify.proof.arithmetic.monomials import lifted_field, lifted_map, products
from certify.runs.results import down, up

TIME_LIMIT = 40.0
BISECTIONS = 9
MOST_MONOMIALS = 40
COLUMNS = "problem | source | asked | lower | upper | gap | cycle | seconds | LMI gap | seconds | SOS gap | seconds"


def bundled(name: str, gap: float, least_dwell: bool = False) -> tuple:
    problem = certify.load(name)
    return problem, problem.description.removeprefix("Matrices from ").rstrip("."), gap, least_dwell


def family(matrices: list[np.ndarray], source: str, gap: float = 1e-5) -> tuple:
    return certify.Problem([{"A": A} for A in matrices], dt=1), source, gap, False


RADII = "ahmadi_pair", "gripenberg", "long_product_41", "finiteness_counterexample", "philippe_automaton"
ROWS = {
    **{name: bundled(name, 1e-5) for name in RADII},
    "overlap_free_words": bundled("overlap_free_words", 1e-3),
    "guglielmi_protasov": bundled("guglielmi_protasov", 1e-3),
    "geromel_colaneri": bundled("geromel_colaneri", 1e-3, True),
    "chesi_3_state": bundled("chesi_3_state", 2e-3, True),
    **{f"{name}_tight": bundled(name, 1e-9) for name in ("long_product_41", "overlap_free_words")},
    "guglielmi_protasov_tight": bundled("guglielmi_protasov", 1e-7),
    "geromel_colaneri_tight": bundled("geromel_colaneri", 1e-5, True),
    "chesi_3_state_tight": bundled("chesi_3_state", 3e-4, True),
    "shear_and_reset_300": family(families.shear_and_reset(300), "a closed form"),
    "shears_0.502": family(families.shears(0.502), "Blondel, Theys, Vladimirov, 2003"),
    **{f"daubechies_{k}": family(families.daubechies(k), "Daubechies, Lagarias, 1992") for k in (10, 15, 20)},
    "capacity_0+-": family(families.capacity("0+-"), "Moision, Orlitsky, Siegel, 2001"),
    "capacity_00+-": family(families.capacity("00+-"), "Moision, Orlitsky, Siegel, 2001"),
    **{f"random_{n}": family(families.random_pair(n, 1), "Gaussian, seed 1") for n in (10, 20)},
}


def is_feasible(problem: certify.Problem, level: float, least_dwell: bool, degree: int) -> bool:
    """Whether polynomials of twice this degree, one at each node, fall with a positive margin at this level."""
    A, n, modes = np.array(problem.A), problem.n, problem.mode_count
    places = products(n, degree, degree)
    size = len(places)
    coefficients = csr_array((np.ones(size * size), (places.ravel(), np.arange(size * size))))
    if problem.dt:
        edges = np.array(problem.edges) - 1 if problem.edges else [(0, 0, m) for m in range(modes)]
        jumps, drifts = [(u, v, A[m] / level) for u, v, m in edges], []
    elif least_dwell:
        jumps = [(u, v, expm(A[v] * level)) for u in range(modes) for v in range(modes) if u != v]
        drifts = list(enumerate(A))
    else:
        jumps, drifts = [], [(0, each - level * np.eye(n)) for each in A]
    Q = [cp.Variable((size, size), PSD=True) for _ in range(max(each[0] for each in jumps + drifts) + 1)]
    falls = [Q[u] - lifted_map(F, degree).T @ Q[v] @ lifted_map(F, degree) for u, v, F in jumps]
    falls += [-2 * Q[u] @ lifted_field(each, degree) for u, each in drifts]
    margin, constraints = cp.Variable(), [sum(map(cp.trace, Q)) == 1]
    for fall in falls:
        rest = fall - margin * np.eye(size) - cp.Variable((size, size), PSD=True)
        constraints.append(coefficients @ cp.vec(rest, order="C") == 0)
    try:
        cp.Problem(cp.Maximize(margin), constraints).solve(cp.CLARABEL, accept_unknown=True)
    except cp.SolverError:
        return False
    return margin.value is not None and margin.value > 1e-8


def peer(problem: certify.Problem, lower: float, least_dwell: bool, degree: int) -> list[str]:
    """The gap that a bisection between 1e-7 and 1 reaches, and its seconds."""
    if math.comb(problem.n + degree - 1, degree) > MOST_MONOMIALS:
        return ["too large", "–"]
    low, high, start = 1e-7, 1.0, time.perf_counter()
    for _ in range(BISECTIONS):
        middle = math.sqrt(low * high)
        feasible = is_feasible(problem, lower + middle * abs(lower), least_dwell, degree)
        low, high = (low, middle) if feasible else (middle, high)
    return [up(high, 2) if high < 1 else "none", f"{time.perf_counter() - start:.1f}"]


def main(names: list[str]) -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    certify.stability("gripenberg")
    print(f"| {COLUMNS} |\n|{' --- |' * (COLUMNS.count('|') + 1)}")
    for name in names or ROWS:
        problem, source, gap, least_dwell = ROWS[name]
        result = certify.stability(problem, gap=gap, least_dwell=least_dwell, time_limit=TIME_LIMIT)
        cells = [name, source, f"{gap:g}", down(result.lower, 11), up(result.upper, 11), up(result.gap, 2)]
        cells += [str(len(result.cycle)), f"{result.seconds:.1f}"]
        for degree in 1, 2 if problem.dt else 4:
            cells += peer(problem, result.lower, least_dwell, degree)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
