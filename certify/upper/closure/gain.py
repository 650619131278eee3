"""Closures for ever smaller gains.

Its cost grows like a power of ``1/(target − true gain)``. So the upper end comes down by stages, each costing
several times the last: little time goes on the early ones, and a time limit always leaves the latest.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certify.deadline import OutOfTime
from certify.lower.value_iteration import iterated, refit
from certify.proof.certificate import StorageFunction
from certify.search.moves import Moves
from certify.search.strategies import BlowUp, Strategies
from certify.search.task import Findings, Search, Task, Turn
from certify.settings import GAIN_CLOSURE, STAGES
from certify.upper.closure.slack import Stalled, slack_shape
from certify.upper.closure.stage import stage


def gain_closure(task: Task) -> Search:
    """Bring the upper end down by stages. Where one fails, the other searches get a turn.

    A stage proves the gain `target` from flows at the smaller γ `design`. The gain is thought to exceed `floor`, where
    flows blew up.
    """
    best, failures, floor, kept, share = task.best, 0, 0.0, GAIN_CLOSURE.kept, GAIN_CLOSURE.time_share
    while best.frozen_gain is not None and task.system.mode_count > 1 and failures < GAIN_CLOSURE.most_failures:
        lower, floor = best.lower_gain, max(floor, best.lower_gain)
        if lower == 0 or best.upper_gain < floor * (1 + GAIN_CLOSURE.least_room):
            break
        rise = min(kept * (best.upper_gain - floor), floor * GAIN_CLOSURE.first_gap * 2**failures)
        target = max(floor + rise, lower * (1 + task.gap * (1 - GAIN_CLOSURE.least_room)))
        design = floor + min(GAIN_CLOSURE.design_share * 2**failures, GAIN_CLOSURE.most_design_share) * (target - floor)
        yield f"a closure for {target:.6g}"
        stage_task = Task(task.instance, target, task.gap, task.seed, task.clock.share(share), Findings())
        try:
            storage = yield from _closure(stage_task, design)
            if not (yield replace(storage, gain=target)):
                raise Stalled
            share, failures = GAIN_CLOSURE.trusted_share, 0
            continue
        except BlowUp:
            floor = design
        except (OutOfTime, MemoryError, Stalled, np.linalg.LinAlgError):
            kept = min(math.sqrt(kept), GAIN_CLOSURE.most_kept)
        yield Turn.PASS
        failures = 0 if best.lower_gain > max(lower, design) else failures + 1
    return None


def _closure(task: Task, design: float) -> Generator[str | None, bool, StorageFunction]:
    """How much higher V is at the design than at the task's γ tells how much slack that can bear."""
    clock = task.clock
    strategies, settled = Strategies(Moves.suited_to(task.system)), False
    while not settled:
        clock.require_time()
        flows, plain = (strategies.moves.flows(each) for each in (task.system.at(design), task.system))
        strategies, settled = iterated(strategies, flows, task.probes(), GAIN_CLOSURE.settled, STAGES.sweeps, clock)
        room = task.sampled_gap(strategies.matrices(flows), strategies.matrices(plain), task.probes())
        refit(task, strategies)
        yield None
    shape, gap = slack_shape(task, strategies), float(np.clip(room, *GAIN_CLOSURE.value_gaps))
    for halvings in range(GAIN_CLOSURE.halvings):
        with suppress(BlowUp, Stalled):
            found = yield from stage(task, strategies, shape, gap / 2**halvings, clock)
            return found.storage
    raise Stalled
