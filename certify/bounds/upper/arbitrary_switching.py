"""Upper ends for a scheduled system from the searches for arbitrary switching, which allows every motion and more.

At a high rate no quadratic in x is tight, however it depends on the parameter, and a maximum of quadratics takes over.
The searches run as they would without the parameter, on a task of their own. What they find is checked only if it
improves the scheduled system's upper end, and otherwise just guides them. They end once their own lower end is above
that upper end, since they cannot beat it then.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from certify.bounds.lower.ramp_ascent import floquet_exponent
from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Attained, Findings, Found, Search, SearchFor, Task
from certify.runs.certificate import Signal, StorageFunction
from certify.runs.results import relative_gap


def arbitrary_gain_task(task: Task) -> Task:
    """The same task without the parameter, and with findings of its own."""
    return replace(task, instance=task.instance.unconstrained(), best=Findings())


def arbitrary_growth_task(task: GrowthTask) -> GrowthTask:
    """The same task without the parameter."""
    return replace(task, system=replace(task.system, switching=task.system.switching.arbitrary()), lower=-np.inf)


def gain_as_if_arbitrary(search: Search, task: Task, relaxed: Task) -> Search:
    """What a `search` on the `relaxed` task finds of use to `task`."""
    theirs = relaxed.best

    def judge(item: Any) -> Generator[Any, bool, bool]:
        relaxed.gap = task.gap
        if isinstance(item, Attained):
            if taken := item.gain > theirs.lower_gain:
                theirs.lower_gain, theirs.cycle = item.gain, getattr(item.witness, "cycle", None)
        elif isinstance(item, StorageFunction) and item.gain is not None:
            if taken := item.gain < theirs.upper_gain and (item.gain >= task.best.upper_gain or (yield item)):
                theirs.upper_gain, theirs.storage = item.gain, item
        else:
            return (yield item)
        theirs.gap = relative_gap(theirs.lower_gain, theirs.upper_gain)
        return taken

    return _relayed(search, judge, lambda: theirs.lower_gain < task.best.upper_gain)


def growth_as_if_arbitrary(search: GrowthSearch, task: GrowthTask, relaxed: GrowthTask) -> GrowthSearch:
    """What a `search` on the `relaxed` task finds of use to `task`."""

    def judge(item: Any) -> Generator[Any, bool, bool]:
        relaxed.gap, system = task.gap, relaxed.system
        if isinstance(item, Signal):
            maps = system.time.transitions(system.A[item.modes], item.lengths)
            rate = floquet_exponent(maps) / item.lengths.sum() * relaxed.pace if np.isfinite(maps).all() else -np.inf
            if taken := bool(rate > relaxed.lower):
                relaxed.lower, relaxed.cycle = float(rate), item
        elif isinstance(item, Decay):
            if taken := item.level < relaxed.upper and (item.level >= task.upper or (yield item)):
                relaxed.upper = item.level
        else:
            return (yield item)
        return taken

    return _relayed(search, judge, lambda: relaxed.lower < task.upper)


def _relayed(
    search: SearchFor[Found], judge: Callable[[Any], Generator[Any, bool, bool]], can_help: Callable[[], bool]
) -> SearchFor[Found]:
    """Run `search` while it can help. Each of its items goes to `judge`, which passes it on or answers it itself."""
    reply: bool | None = None
    with closing(search):
        while can_help():
            try:
                item = next(search) if reply is None else search.send(reply)
            except StopIteration:
                break
            reply = yield from judge(item)
    return None
