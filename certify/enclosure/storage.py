"""A storage function for its own sake, whatever its gap: the upper end of a gain."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from certify.enclosure.clock import Clock, OutOfTime, running_for
from certify.enclosure.setting import Setting
from certify.enclosure.slack import slack_shape
from certify.enclosure.stage import SWEEPS, run_stage
from certify.enclosure.strategies import BlowUp, Strategies
from certify.enclosure.upper import Stalled
from certify.problem.model import Problem
from certify.problem.system import Array

# Value iteration on the design has settled when no probe gains this much.
SETTLED = 1e-4
# The gap aimed at lies in this range. It is halved after each failure, this many times at most.
AIMS = (1e-2, 2.0)
ATTEMPTS = 6


@dataclass(frozen=True, eq=False)
class Outcome:
    """The upper part of a certificate, not yet checked, or the times in each mode along which a payoff blew up."""

    upper: dict[str, Any] | None = None
    hint: Array | None = None


def find_storage(problem: Problem, design: Problem, deadline: float, seed: int = 0) -> Outcome:
    """A maximum of quadratics with ``H(x, ∇W) ≤ 0`` for `problem`, by `deadline`, a value of `time.monotonic`.

    `design` is the same problem at a smaller γ. How much higher its value is tells how much slack `problem` can
    bear, and the hint is given if its value is infinite.
    """
    setting = Setting.of(problem.system(), seed)
    with running_for(deadline - time.monotonic()) as clock, threadpool_limits(1), np.errstate(all="ignore"):
        try:
            return _search(setting, design, clock)
        except BlowUp as blow_up:
            return Outcome(hint=setting.moves.times(blow_up.moves))
        except (OutOfTime, MemoryError, np.linalg.LinAlgError):
            return Outcome()


def _search(setting: Setting, design: Problem, clock: Clock) -> Outcome:
    strategies, settled = Strategies(), False
    while not settled:
        clock.require_time()
        flows = setting.moves.flows(setting.scaling.applied_to(design.system()), setting.scaling.rate)
        strategies, settled = setting.warmed(strategies, flows, SETTLED, SWEEPS, clock)
        room = setting.sampled_gap(setting.payoffs(strategies, flows), setting.payoffs(strategies))
        setting = setting.fitted_to(strategies)
    shape, aim = slack_shape(setting, strategies, clock), float(np.clip(room, *AIMS))
    for attempt in range(ATTEMPTS):
        try:
            _, upper = run_stage(setting, strategies, shape, aim / 2**attempt, clock, lambda count: None)
        except (BlowUp, Stalled):
            continue
        return Outcome(upper=upper.to_dict(setting.scaling))
    return Outcome()
