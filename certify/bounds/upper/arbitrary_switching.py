"""Upper ends for a scheduled system from the searches for arbitrary switching, which allows every motion and more.

At a high rate no quadratic in x is tight, however it depends on the parameter, and a maximum of quadratics takes over.
The searches run as they would without the parameter, with a lower end of their own that only guides them. They end
once that is above the scheduled system's upper end, since they cannot beat it then.
"""

from dataclasses import replace

from certify.bounds.search.task import Attained, Findings, Method, Search, Task
from certify.runs.certificate import StorageFunction
from certify.runs.results import relative_gap


def without_parameter(task: Task) -> Task:
    """The same task under arbitrary switching, with findings of its own."""
    return replace(task, instance=task.instance.unconstrained(), best=Findings())


def as_if_arbitrary(method: Method, task: Task, relaxed: Task) -> Search:
    """The storage functions that `method` finds for the task `without_parameter`."""
    search, theirs, reply = method(relaxed), relaxed.best, None
    while theirs.lower_gain < task.best.upper_gain:
        relaxed.gap = task.gap
        try:
            item = next(search) if reply is None else search.send(reply)
        except StopIteration:
            break
        if isinstance(item, Attained):
            if reply := item.gain > theirs.lower_gain:
                theirs.lower_gain, theirs.cycle = item.gain, getattr(item.witness, "cycle", None)
        elif isinstance(item, StorageFunction) and item.gain is not None:
            if reply := item.gain < theirs.upper_gain and (item.gain >= task.best.upper_gain or (yield item)):
                theirs.upper_gain, theirs.storage = item.gain, item
        else:
            reply = yield item
        theirs.gap = relative_gap(theirs.lower_gain, theirs.upper_gain)
    return None
