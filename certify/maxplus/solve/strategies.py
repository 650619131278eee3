"""The iterate as payoffs of switching signals, which puts it under V with all rounding included.

The ancestry is played again from zero, each run of one mode as one flow that gives up a small margin. A long flow in
one mode stands in for each initial matrix. The iterate is then lowered, if need be, to lie under the results.
"""

from dataclasses import replace

import numpy as np

from certify.bounds.search.moves import MoveFlows
from certify.bounds.search.strategies import replay
from certify.maxplus.ancestry import Ancestry
from certify.maxplus.iteration import MaxPlusRun, flow_over
from certify.numerics.riccati.factored import factored
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import Payoffs

# The flows that may stand in for an initial matrix last these multiples of the fastest time constant.
LEAD_TIMES = 4.0 ** np.arange(16)
# One that grows past this, where V is of size about one, is on its way to an escape.
LARGEST_LEAD = 1e3
# An iterate that would have to move by more than this, relative to its size, is not taken to be under V.
MOST_LOWERING = 1e-6


def strategies_of(run: MaxPlusRun, tree: Ancestry, system: System, margin: float) -> Payoffs | None:
    """Payoffs that end with the matrices of `run`, at most slightly lowered. None if those lie too high."""
    coordinates, tau, roots = system.coordinates, run.settings.tau, len(run.settings.initial)
    modes, lengths = tree.modes.copy(), tree.lengths.astype(float)
    if not system.dt:
        modes[:roots], lead_times = _leads(system, coordinates.from_user(run.settings.initial))
        lengths[:roots] = lead_times / coordinates.rate / tau
    moves, steps = np.unique(np.column_stack([modes.clip(min=0), lengths]), axis=0, return_inverse=True)
    used = moves[:, 0].astype(np.int64)
    flows = MoveFlows(factored(flow_over(system.only(used), tau, moves[:, 1])), 0, 0)
    matrices = np.zeros((len(tree) + 1, system.n, system.n))  # The last one is the parent −1.
    if replay(flows, tree.parents, steps, margin, matrices, np.empty((4, system.n, system.n))) >= 0:
        return None
    ours, last = coordinates.from_user(run.matrices), slice(len(tree) - len(run.matrices), len(tree))
    excess = np.linalg.eigvalsh(ours - matrices[last])[:, -1:, None].clip(min=0)
    matrices = coordinates.to_user(matrices[:-1])
    lowered = coordinates.to_user(ours - excess * np.eye(system.n))
    matrices[last] = np.where((excess > 0) | (system.n < lowered.shape[-1]), lowered, run.matrices)
    allowed, unit = MOST_LOWERING * max(np.abs(ours).max(), 1.0), coordinates.to_user(np.eye(system.n))
    if excess.max() > allowed or np.abs(matrices[last] - run.matrices).max() > allowed * unit.max():
        return None
    matrices.flags.writeable = False
    payoffs = Payoffs(matrices, tree.parents, steps, np.eye(system.mode_count)[used] * (tau * moves[:, 1:]))
    return replace(payoffs, steps=modes, times=None) if system.dt else payoffs


def _leads(system: System, initial: Array) -> tuple[Indices, Array]:
    """For each initial matrix, a mode and a time whose flow from zero is well above it, or else nearest to that."""
    modes, times = (grid.ravel() for grid in np.meshgrid(np.arange(system.mode_count), np.append(0.0, LEAD_TIMES)))
    flows = flow_over(system.only(modes), 1 / system.coordinates.rate, times)
    tame = flows.exists & (np.abs(flows.W).max(axis=(1, 2)) < LARGEST_LEAD)
    rooms = np.array([np.where(tame, np.linalg.eigvalsh(flows.W - P)[:, 0], -np.inf) for P in initial])
    # The shortest flow that does about as well as the best is the cheapest to check.
    best = rooms.max(axis=1, keepdims=True)
    chosen = (rooms >= np.where(best > 0, best / 2, best)).argmax(axis=1)
    return modes[chosen], times[chosen]
