"""The slack for a closure that is to be tight at named states."""

import numpy as np

from certify.bounds.lower.sequences import occupation
from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.probes import leaders, probes_at, sampled_gaps
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Task
from certify.bounds.upper.closure.slack import ROUGH, size_for
from certify.problem.system import Array, symmetric

# An occupation Gramian gets this part of all modes' together, and this part of its mean eigenvalue.
OTHER_MODES = 0.02
UNVISITED = 3e-3
# The first is the mean over so many states. Each closure adds so many rounds, and the last so many count.
FIRST_TRAJECTORIES = 8
ROUNDS = 4
MEMORY = 12
# In a round, value iteration settles to this part of the gap, in at most this many sweeps.
SETTLED = 1e-2
SWEEPS = 12


class Occupation:
    """The slack that is small only where the worst trajectories go.

    A slack S_m opens the gap ``Σ trace(S_m X_m)``, for the occupation Gramians X_m of the worst trajectory, and
    the number of matrices falls with ``det S_m``. So the best slack is ``X_m⁻¹``. A slack draws the worst
    trajectory toward itself, so X is the mean over those of the slacks tried so far.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.gramians = task, list[Array]()

    def add(self, strategies: Strategies, slack: Array | None, count: int = 1) -> None:
        """Take in the trajectories of the `count` states at which this slack opens the widest gap."""
        task, system = self.task, self.task.system
        flows = strategies.moves.flows(system, slack)
        probes = probes_at(task.states)
        upper, lower = strategies.matrices(flows), strategies.matrices(strategies.moves.flows(system))
        probes = probes[np.argsort(-sampled_gaps(upper, lower, probes), kind="stable")[:count]]
        states = np.linalg.eigh(probes).eigenvectors[:, :, -1]
        nodes, values = leaders(upper, probes_at(states))
        trajectories = zip(strategies.heads[nodes[values > 0]], states[values > 0], strict=True)
        if found := [occupation(system, strategies, flows, node, x) for node, x in trajectories]:
            self.gramians.append(np.mean(found, axis=0))

    def shape(self, strategies: Strategies, target: float) -> Array:
        """The slack for a gap of about `target`, scaled so that g times it opens a gap of about g."""
        task, probes = self.task, self.task.probes()
        strategies = strategies.leading(strategies.moves.flows(task.system), probes)
        if not self.gramians:
            self.add(strategies, None, FIRST_TRAJECTORIES)
        for _ in range(ROUNDS):
            slack = size_for(task, strategies, probes, self._inverse(), target, ROUGH) * self._inverse()
            try:
                flows = strategies.moves.flows(task.system, slack)
                strategies, _ = iterated(strategies, flows, probes, SETTLED * min(target, 1.0), SWEEPS, task.clock)
                self.add(strategies, slack)
            except BlowUp:
                target /= 2
        return self._inverse()

    def _inverse(self) -> Array:
        n = self.task.system.n
        X = np.mean(self.gramians[-MEMORY:], axis=0) if self.gramians else np.eye(n)[None]
        padded = X + OTHER_MODES * X.sum(axis=0)
        S = np.linalg.inv(padded + UNVISITED / n * np.trace(padded, axis1=1, axis2=2)[:, None, None] * np.eye(n))
        return symmetric(S / (S * X).sum())
