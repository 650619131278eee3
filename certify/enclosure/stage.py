"""One attempt at a storage function: choose the slack for a gap, warm up on it, and close the set."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from certify.enclosure.clock import Clock
from certify.enclosure.hull import close_on_hull
from certify.enclosure.plane import close_on_arcs
from certify.enclosure.setting import Setting
from certify.enclosure.slack import size_for
from certify.enclosure.strategies import Strategies
from certify.enclosure.task import Task
from certify.enclosure.upper import Upper
from certify.enclosure.warming import leaders
from certify.problem.system import Array

# The inequalities hold with this part of the slack to spare.
MARGIN = 0.01
# Value iteration goes on until a probe gains less than this part of the gap, checked after so many sweeps.
SETTLED = 3e-3
SWEEPS = 24
# A finer stage needs better strategies to start from, so the probes grow with the matrices of the last.
TIPS_A_PROBE, MOST_PROBES = 16, 1500
# The slack is sized again if better strategies have widened the gap by more than this factor.
DRIFT = 1.01
# Memory for the matrices of one stage with their certificate, and an estimate of what each number takes.
MEMORY = 1.2e9
BYTES_PER_NUMBER = 75


def most_matrices(setting: Setting) -> int:
    """How many upper matrices fit in the memory that we allow ourselves."""
    n, modes = setting.whole.n, setting.system.mode_count
    proof = 20 if setting.is_planar else modes * (6 + 2 * min(n * (n + 1) // 2, 10))
    return int(MEMORY / (BYTES_PER_NUMBER * (2 * n * (n + 2) + proof + 10)))


def run_stage(
    setting: Setting,
    strategies: Strategies,
    shape: Array,
    aim: float,
    clock: Clock,
    progress: Callable[[int], None],
    patience: float = 1.0,
) -> tuple[Strategies, Upper]:
    """A storage function whose gap at the probes is about `aim`, and the strategies that it was made from.

    Their tips are the one that stops, then one for each upper matrix. Raises `BlowUp` if the problem with this
    much slack is unbounded, `Stalled`, `OutOfTime` and `MemoryError`.
    """
    if (probes := min(len(strategies.tips) // TIPS_A_PROBE, MOST_PROBES)) > len(setting.probes):
        setting = replace(setting, least_probes=probes)
    best = strategies.only(np.union1d(0, leaders(setting.payoffs(strategies), setting.probes)[0]))
    slack = size_for(setting, best, shape, aim, clock) * shape
    while True:
        flows = setting.flows_with(slack)
        best, settled = setting.warmed(best, flows, SETTLED * min(aim, 1.0), SWEEPS, clock)
        clock.require_time()
        if setting.sampled_gap(setting.payoffs(best, flows), setting.payoffs(best)) > DRIFT * aim:
            slack = size_for(setting, best, shape, aim, clock) * shape
        elif settled:
            break
    strategies = strategies.joined(best)
    close = close_on_arcs if setting.is_planar else close_on_hull
    task = Task(
        system=setting.system,
        flows_with=cache(lambda share: setting.flows_with(share * slack)),
        margin=MARGIN * float(np.linalg.eigvalsh(slack).min()),
        rounding=setting.scaling.rounding,
        most_matrices=most_matrices(setting),
        clock=clock,
        patience=patience,
        progress=progress,
    )
    progress(len(strategies.tips))
    return close(strategies, setting.payoffs(strategies, flows), task)
