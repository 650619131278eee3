"""`enclose` beside the grid solver hj-reachability: its time to an observed error, ours to a proved gap.

Usage: pip install -e '.[benchmark]'; python benchmarks/grid_solver.py [--budget SECONDS] [PROBLEM ...]

The grid solver integrates ``∂V/∂t = H(x, ∇V)`` from zero on [−1, 1]ⁿ, at its highest accuracy (WENO of order
five and Runge–Kutta of order three) in double precision. Wherever there is a choice, it gets the better side:

- Its compilation is left out, and it has the least dissipation that the library offers.
- Its error is measured on a shell of nodes, away from the boundary and from the origin, where V vanishes.
  Only the distance from a tight enclosure counts as error. Our gap holds at every x.
- It is stopped in hindsight, at the first horizon where its error is nearly the least that it ever reaches.

All times are CPU time. Ours are warm and include the check: the Python call, and the whole command with
start-up and saving.
"""

import argparse
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from enclosure import enclose as enclose_command

import certify
from certify.runs.results import up

REFERENCE_GAPS = {"planar": 3e-6, "wide_weights": 1e-4, "four_state": 3e-4}
SHELL = 0.6, 0.85
MOST_SAMPLES = 20_000
FEWEST_NODES = 9
REFINEMENT_COST = 4.0  # each grid takes about this many times as long as the one before
TIME_BETWEEN_LOOKS = 0.25
NEARLY_LEAST = 1.05
STEADY = 0.01  # a run ends once the values move by under this fraction of their error between looks
LONGEST_HORIZON = 20.0


class Hamiltonian:
    """``H(x, p) = max_m (A_m x)'p + ½ x'D_m x + ½ p'Σ_m p``, as hj-reachability wants its dynamics."""

    def __init__(self, problem: certify.Problem) -> None:
        self.modes = list(zip(problem.A, problem.D, problem.Sigma, strict=True))

    def hamiltonian(self, x, _time, _value, p):
        terms = [p @ (A @ x + Sigma @ p / 2) + x @ D @ x / 2 for A, D, Sigma in self.modes]
        return jnp.max(jnp.stack(terms))

    def partial_max_magnitudes(self, x, _time, _value, box):
        """The largest ``|∂H/∂p|`` over a box of gradients, entry by entry."""
        middle, radius = (box.hi + box.lo) / 2, (box.hi - box.lo) / 2
        speeds = [
            jnp.abs(A @ x + (Sigma * middle).sum(-1)) + (np.abs(Sigma) * radius).sum(-1) for A, _, Sigma in self.modes
        ]
        return jnp.max(jnp.stack(speeds), axis=0)


def extend_parabola(values, width):
    """Ghost nodes that are exact for a quadratic. The library's own are exact only for a straight line."""
    k = jnp.arange(1, width + 1)

    def beyond(edge, second, third):
        return edge + k * (edge - second) + k * (k + 1) / 2 * (edge - 2 * second + third)

    return jnp.concatenate([beyond(*values[:3])[::-1], values, beyond(*values[:-4:-1])])


@dataclass(frozen=True)
class GridRun:
    nodes: int
    horizon: float
    error: float
    seconds: float


def march(problem: certify.Problem, grid: hj.Grid) -> Iterator[tuple[float, np.ndarray, float]]:
    """The horizon, the values and the seconds spent so far, at regular horizons."""
    settings = hj.SolverSettings.with_accuracy(
        "very_high", artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs
    )
    dynamics, values = Hamiltonian(problem), jnp.zeros(grid.shape, float)
    step = hj.step.lower(settings, dynamics, grid, 0.0, values, 0.0, progress_bar=False).compile()
    seconds = 0.0
    for look in itertools.count(1):
        start = time.process_time()
        values = step(settings, grid, 0.0, values, -TIME_BETWEEN_LOOKS).block_until_ready()
        seconds += time.process_time() - start
        yield look * TIME_BETWEEN_LOOKS, np.asarray(values), seconds


def solve_on_grid(problem: certify.Problem, reference, nodes: int) -> GridRun:
    n = problem.n
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(-np.ones(n), np.ones(n)), (nodes,) * n, (extend_parabola,) * n
    )
    states = np.asarray(grid.states).reshape(-1, n)
    radii = np.linalg.norm(states, axis=1)
    shell = np.flatnonzero((radii >= SHELL[0]) & (radii <= SHELL[1]))
    shell = np.random.default_rng(0).permutation(shell)[:MOST_SAMPLES]
    lower, upper = reference.lower(states[shell]), reference.upper(states[shell])
    looks, before = [], np.zeros(len(shell))
    for horizon, values, seconds in march(problem, grid):
        sampled = values.ravel()[shell]
        error = float(np.max(np.maximum(lower - sampled, sampled - upper) / lower))
        if not math.isfinite(error):
            break
        # Under the reference's own gap, an error cannot be observed.
        looks.append(GridRun(nodes, horizon, max(error, reference.gap), seconds))
        if np.max(np.abs(sampled - before) / lower) < STEADY * looks[-1].error or horizon >= LONGEST_HORIZON:
            break
        before = sampled
    least = min(look.error for look in looks)
    return next(look for look in looks if look.error <= NEARLY_LEAST * least)


def refine(problem: certify.Problem, reference, budget: float) -> Iterator[GridRun]:
    """Runs on ever finer grids, the last of them sized to take about `budget` seconds."""
    nodes = FEWEST_NODES
    while True:
        run = solve_on_grid(problem, reference, nodes)
        yield run
        cost = min(REFINEMENT_COST, budget / run.seconds)
        finer = 2 * int(nodes * cost ** (1 / (problem.n + 1)) / 2) + 1  # odd, so that the origin is a node
        if cost < 1.5 or finer <= nodes:
            return
        nodes = finer


def compare(name: str, budget: float, reference_seconds: float) -> str:
    """Print a row for each grid, and return the problem's row of the summary."""
    problem = certify.load(name)
    reference = certify.enclose(problem, gap=REFERENCE_GAPS.get(name, 1e-4), time_limit=reference_seconds)
    runs = []
    for run in refine(problem, reference, budget):
        runs.append(run)
        cells = f"{run.nodes}^{problem.n} | {run.horizon:g} | {run.error:.2e} | {run.seconds:.3g}"
        print(f"| `{name}` | {cells} | {up(reference.gap, 2)} |", flush=True)
    best = min(runs, key=lambda run: run.error)
    start = time.process_time()
    ours = certify.enclose(problem, gap=best.error, time_limit=reference_seconds)
    seconds = time.process_time() - start
    command = enclose_command(name, best.error, reference_seconds)
    cells = f"{best.error:.2e} | {best.seconds:.3g} | {up(max(ours.gap, command['gap']), 3)}"
    for gap, taken in (ours.gap, seconds), (command["gap"], command["cpu"]):
        ratio = f"{best.seconds / taken:.3g}" if gap <= best.error else "gap not reached"
        cells += f" | {taken:.3g} | {ratio}"
    return f"| `{name}` | {problem.n} | {cells} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=list(REFERENCE_GAPS))
    parser.add_argument("--budget", type=float, default=60, help="CPU seconds for each problem's finest grid")
    parser.add_argument("--reference", type=float, default=30, help="seconds for each tight enclosure")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("| problem | grid | horizon | observed error | seconds | gap of the reference |")
    print("| --- " * 6 + "|")
    summary = [compare(name, options.budget, options.reference) for name in options.problems]
    print("\n| problem | n | grid: observed error | seconds | proved gap | call, s | ratio | command, s | ratio |")
    print("| --- " * 9 + "|")
    print("\n".join(summary))


if __name__ == "__main__":
    main()
