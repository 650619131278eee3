"""Running one search alone, with no driver."""

import math
from contextlib import ExitStack

import certify
from certify.bounds.search.task import Findings, Task, Turn
from certify.numerics.clock import running_for


def task_of(problem, gamma=None, gap=1e-2, **more):
    problem = certify.load(problem) if isinstance(problem, str) else problem
    with ExitStack() as stack:
        clock = stack.enter_context(running_for(1e9))
    return Task(problem.exact, gamma, gap, 0, clock, Findings(), **more)


def findings(search, most=math.inf):
    """What a search finds before it ends or idles. It is told that each finding was accepted."""
    found, reply = [], None
    while len(found) < most:
        try:
            item = search.send(reply)
        except StopIteration:
            break
        if item is Turn.IDLE:
            break
        reply = not (item is None or isinstance(item, str | Turn))
        found += [item] * reply
    return found
