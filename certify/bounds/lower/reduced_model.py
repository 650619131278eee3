"""Worst cycles of a large system, from the searches for a small one on a reduced model.

The common quadratic comes with the solutions P and Q of two Riccati equations. The square roots of the eigenvalues of
PQ say how much each direction takes part in the worst motions, with the switching counted as a further input and
output. Keeping the largest is bounded-real balanced truncation (Opdenacker and Jonckheere, 1988). The reduced model
only proposes cycles. The checker plays them on the whole system.
"""

import math
from dataclasses import replace

import numpy as np

from certify.bounds.lower.cycle import Cycle
from certify.bounds.lower.cycle_witnesses import forced_witness
from certify.bounds.lower.durations import worst_cycles
from certify.bounds.lower.forced import forced_gain
from certify.bounds.lower.mixtures import mixtures
from certify.bounds.lower.worst_cycle import cycles
from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.search.task import Attained, Search, Task, Turn
from certify.numerics.riccati.scaling import balanced
from certify.problem.system import Array, System, square_root
from certify.runs.certificate import ForcedWitness, Signal

# A reduced model has the fewest states for which the first value left out is under this fraction of the largest.
NEGLIGIBLE = 3e-4
# It has at most this many states.
MOST_STATES = 14
# It is not used if that first value is still over this fraction.
UNFAITHFUL = 0.2
# A cycle goes to the checker if it closes this fraction of the gap.
WORTHWHILE = 0.03
# The search ends after this many turns in a row with no cycle that the whole system bears out.
PATIENCE = 4
# A witness has about this many segments, with one duration for each run of a mode. Each duration costs a flow.
SEGMENTS = 96
# A cycle with more runs than this is not checked.
MOST_RUNS = 32


def reduced_cycles(task: Task) -> Search:
    """Witnesses for the gain."""
    while task.best.riccati_pair is None:
        yield Turn.IDLE
    if (reduced := _truncated(task.given, *task.best.riccati_pair)) is None:
        return None
    system, error = reduced
    small, misses = replace(task), 0
    small.system = balanced(system.at(task.best.upper_gain), np.eye(system.n)).at(math.inf)
    for method in [cycles] if task.on_graph else [mixtures, cycles]:
        for item in method(small):
            if not isinstance(item, Attained):
                misses += item is Turn.PASS
                yield item
            elif isinstance(item.witness, ForcedWitness) and _is_worthwhile(task, item.gain * (1 - error)):
                found = item if system.time.discrete else _on_even_segments(small, item.witness)
                accepted = found and (yield Attained(found.gain * (1 - error), found.witness))
                misses = 0 if accepted else misses + 1
            if misses == PATIENCE:
                return None
    return None


def reduced_growth(task: GrowthTask) -> GrowthSearch:
    """Cycles for a rate of growth."""
    while task.riccati_pair is None:
        yield Turn.IDLE
    user = task.system.coordinates
    P, Q = task.riccati_pair
    if (reduced := _truncated(task.system, user.T_inverse @ P @ user.T_inverse.T, user.from_user(Q))) is None:
        return None
    small, misses = replace(task, system=reduced[0]), 0
    for item in worst_cycles(small):
        if not isinstance(item, Signal):
            misses += item is Turn.PASS
            yield item
        elif len(item) > 1:
            misses = 0 if (yield item) else misses + 1
            small.lower, small.cycle = task.lower + WORTHWHILE * (task.upper - task.lower), task.cycle
        if misses == PATIENCE:
            break
    return None


def _truncated(system: System, P: Array, Q: Array) -> tuple[System, float] | None:
    """The reduced model, in which P and Q are equal, and the first value that it leaves out over the largest."""
    reach, sight = square_root(np.stack([P, Q]))
    left, values, right = np.linalg.svd(sight @ reach)
    values = np.append(values, 0.0)
    order = int(np.clip((values > NEGLIGIBLE * values[0]).sum(), 2, MOST_STATES))
    if not values[order] < UNFAITHFUL * values[0] or not values[order - 1] > 0:
        return None
    roots = np.sqrt(values[:order])
    T, T_inverse = reach @ right[:order].T / roots, (sight @ left[:, :order] / roots).T
    return system.restated(T, T_inverse), float(values[order] / values[0])


def _is_worthwhile(task: Task, gain: float) -> bool:
    return gain > task.best.lower_gain + WORTHWHILE * (task.best.upper_gain - task.best.lower_gain)


def _on_even_segments(task: Task, witness: ForcedWitness) -> Attained | None:
    """The same switching and phase, with each run cut into equal segments, and the best input on those."""
    runs = Cycle(witness.cycle.modes, witness.cycle.lengths * task.system.coordinates.rate).merged()
    pieces = np.ceil(SEGMENTS * runs.durations / runs.period).astype(np.int64)
    scored = len(runs) <= MOST_RUNS and forced_gain(task.system, replace(runs, phase=witness.phase).split(pieces))
    return Attained(math.exp(scored.value), forced_witness(task, scored.cycle)) if scored else None
