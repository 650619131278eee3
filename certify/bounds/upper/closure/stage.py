"""One attempt at a closure: choose the slack for a gap, run value iteration with it, and close the set."""

from collections.abc import Generator
from functools import cache

import numpy as np

from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Paired, Task
from certify.bounds.upper.closure.s_procedure import close_by_multipliers
from certify.bounds.upper.closure.sectors import close_by_sectors
from certify.bounds.upper.closure.slack import Slack, size_for
from certify.numerics.clock import Clock
from certify.problem.system import Array

# The inequalities hold with this part of the slack to spare.
MARGIN = 0.01
# Value iteration goes on until a probe gains less than this part of the gap, checked after so many sweeps.
SETTLED = 3e-3
SWEEPS = 24
# A finer stage needs better strategies to start from, so the probes grow with the matrices of the last.
HEADS_A_PROBE = 16
MOST_PROBES = 1500
# The slack is sized again if better strategies have widened the gap by more than this factor.
DRIFT = 1.01
# Memory for the matrices of one stage with their certificate, and an estimate of what each number takes.
MEMORY = 1.2e9
BYTES_PER_NUMBER = 75


def is_planar(task: Task) -> bool:
    return task.instance.n == task.system.n == 2 and not task.system.lifted


def most_matrices(task: Task) -> int:
    """How many upper matrices fit in the memory that we allow ourselves."""
    n, modes = task.instance.n, task.system.mode_count
    proof = 20 if is_planar(task) else modes * (6 + 2 * min(n * (n + 1) // 2, 10))
    return int(MEMORY / (BYTES_PER_NUMBER * (2 * n * (n + 2) + proof + 10)))


def stage(
    task: Task, strategies: Strategies, shape: Array, target: float, clock: Clock, patience: float
) -> Generator[str | None, bool, Paired]:
    """A storage function whose gap at the probes is about `target`, and the strategies that it was made from.

    Raises `BlowUp` if the problem with this much slack is unbounded, `Stalled`, `OutOfTime` and `MemoryError`.
    """
    system, moves = task.system, strategies.moves
    probes, plain = (
        task.probes(min(len(strategies.heads) // HEADS_A_PROBE, MOST_PROBES)),
        moves.flows(system),
    )
    best = strategies.leading(plain, probes)
    extra = size_for(task, best, probes, shape, target) * shape
    while True:
        flows = moves.flows(system, extra)
        best, settled = iterated(best, flows, probes, SETTLED * min(target, 1.0), SWEEPS, clock)
        clock.require_time()
        if task.sampled_gap(best.matrices(flows), best.matrices(plain), probes) > DRIFT * target:
            extra = size_for(task, best, probes, shape, target) * shape
        elif settled:
            break
        yield None
    began = clock.elapsed
    n = system.n - system.lifted
    strategies, margin = strategies.joined(best), MARGIN * float(np.linalg.eigvalsh(extra[:, :n, :n]).min())
    flows_with = cache(lambda share: moves.flows(system, share * extra))
    slack = Slack(system, flows_with, margin, most_matrices(task), clock, patience)
    closure = (close_by_sectors if is_planar(task) else close_by_multipliers)(
        strategies, strategies.matrices(flows), slack
    )
    try:
        while True:
            yield f"a closure of {next(closure):,} matrices"
    except StopIteration as end:
        strategies, storage = end.value
    return Paired(strategies, storage.to_user(system.coordinates), clock.elapsed - began)
