"""The searches that `gain` runs, in order, and the fraction of the time limit that one turn of each may take."""

from certify.bounds.lower.frozen_modes import frozen_peaks, poles
from certify.bounds.lower.frozen_values import frozen_gains
from certify.bounds.lower.mixtures import mixtures
from certify.bounds.lower.ramp_cycles import ramp_gains
from certify.bounds.lower.reduced_model import reduced_cycles
from certify.bounds.lower.worst_cycle import cycles
from certify.bounds.search.task import Search, Shares, Task
from certify.bounds.upper.arbitrary_switching import arbitrary_gain_task, gain_as_if_arbitrary
from certify.bounds.upper.common_quadratic import common_gain
from certify.bounds.upper.curve.storage_curves import curve
from certify.bounds.upper.joins import joined_gain
from certify.bounds.upper.node_splitting import split_nodes
from certify.bounds.upper.parameter_cells import gain_on_cells
from certify.bounds.upper.path_complete import path_complete
from certify.bounds.upper.quadratic import quadratic
from certify.bounds.upper.rebased import rebased_gain
from certify.bounds.upper.relaxations import relaxed
from certify.bounds.upper.riccati import riccati_gain

# Up to this many states the usual LMI takes a second or two. Above, the searches that cost n³ come before it.
LMI_FIRST = 40

# With one mode these are the whole answer, at any size.
FROZEN: Shares = {frozen_peaks: 1.0, riccati_gain: 1.0, rebased_gain: 1.0, poles: 1.0}
# These cost n³ for each matrix. Each ends at once on a system that it does not suit.
CUBIC: Shares = {common_gain: 0.3, reduced_cycles: 0.1, joined_gain: 0.1}
FIRST = FROZEN | {mixtures: 0.3, quadratic: 0.5, cycles: 0.1}
RESONANT = FIRST | {curve: 0.5, path_complete: 0.1}
DAMPED = FIRST | {path_complete: 0.3, curve: 0.1}
ON_A_GRAPH = FROZEN | {quadratic: 0.5, cycles: 0.1, split_nodes: 0.2, path_complete: 0.1, relaxed(curve): 0.3}
# With a parameter, these come before the searches for arbitrary switching.
AT_REST: Shares = {poles: 1.0, frozen_gains: 1.0}
MOVING: Shares = {gain_on_cells: 0.3, ramp_gains: 0.1}


def gain_searches(task: Task) -> list[tuple[Search, float]]:
    """The searches for the two ends of the gain that suit this system."""
    if not task.given.switching.parameter:
        return [(method(task), share) for method, share in _table(task).items()]
    free = arbitrary_gain_task(task)
    table = {method: share for method, share in _table(free).items() if method is not poles}
    theirs = {method: (gain_as_if_arbitrary(method(free), task, free), share) for method, share in table.items()}
    # One common quadratic comes first. It is quick, and if it is tight it is as tight as anything.
    first = [theirs.pop(method) for method in (frozen_peaks, quadratic) if method in theirs]
    frozen, moving = ([(method(task), share) for method, share in each.items()] for each in (AT_REST, MOVING))
    if task.is_large:  # Then only the searches that cost n³ give an upper end soon.
        return [*frozen, *first, *theirs.values(), *moving]
    return [*frozen, *first, *moving, *theirs.values()]


def _table(task: Task) -> Shares:
    if task.is_large:
        return FROZEN | CUBIC | {common_gain: 1.0, joined_gain: 0.3}
    table = ON_A_GRAPH if task.on_graph else RESONANT if task.resonates else DAMPED
    return FROZEN | CUBIC | table if task.instance.n > LMI_FIRST else table
