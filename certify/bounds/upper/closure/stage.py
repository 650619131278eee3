"""One attempt at a closure: choose the slack for a gap, run value iteration with it, and close the set."""

from collections.abc import Generator
from functools import cache

import numpy as np

from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.clock import Clock
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Paired, Task
from certify.bounds.upper.closure.s_procedure import close_by_multipliers
from certify.bounds.upper.closure.sectors import close_by_sectors
from certify.bounds.upper.closure.slack import Slack, size_for
from certify.problem.system import Array
from certify.settings import STAGES


def is_planar(task: Task) -> bool:
    return task.instance.n == task.system.n == 2 and not task.system.lifted


def most_matrices(task: Task) -> int:
    """How many upper matrices fit in the memory that we allow ourselves."""
    n, modes = task.instance.n, task.system.mode_count
    proof = 20 if is_planar(task) else modes * (6 + 2 * min(n * (n + 1) // 2, 10))
    return int(STAGES.memory / (STAGES.bytes_per_number * (2 * n * (n + 2) + proof + 10)))


def stage(
    task: Task, strategies: Strategies, shape: Array, target: float, clock: Clock, patience: float
) -> Generator[str | None, bool, Paired]:
    """A storage function whose gap at the probes is about `target`, and the strategies that it was made from.

    Raises `BlowUp` if the problem with this much slack is unbounded, `Stalled`, `OutOfTime` and `MemoryError`.
    """
    system, moves = task.system, strategies.moves
    probes, plain = (
        task.probes(min(len(strategies.heads) // STAGES.heads_a_probe, STAGES.most_probes)),
        moves.flows(system),
    )
    best = strategies.leading(plain, probes)
    extra = size_for(task, best, probes, shape, target) * shape
    while True:
        flows = moves.flows(system, extra)
        best, settled = iterated(best, flows, probes, STAGES.settled * min(target, 1.0), STAGES.sweeps, clock)
        clock.require_time()
        if task.sampled_gap(best.matrices(flows), best.matrices(plain), probes) > STAGES.drift * target:
            extra = size_for(task, best, probes, shape, target) * shape
        elif settled:
            break
        yield None
    began = clock.elapsed
    n = system.n - system.lifted
    strategies, margin = strategies.joined(best), STAGES.margin * float(np.linalg.eigvalsh(extra[:, :n, :n]).min())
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
