"""The slack for a closure that is to be tight at named states."""

import numpy as np

from certify.bounds.lower.sequences import occupation
from certify.bounds.lower.value_iteration import iterated
from certify.bounds.search.probes import leaders, probes_at, sampled_gaps
from certify.bounds.search.strategies import BlowUp, Strategies
from certify.bounds.search.task import Task
from certify.bounds.upper.closure.slack import size_for
from certify.problem.system import Array, symmetric
from certify.settings import OCCUPATION, SLACK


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
            self.add(strategies, None, OCCUPATION.first_trajectories)
        for _ in range(OCCUPATION.rounds):
            slack = size_for(task, strategies, probes, self._inverse(), target, SLACK.rough) * self._inverse()
            try:
                flows = strategies.moves.flows(task.system, slack)
                strategies, _ = iterated(
                    strategies, flows, probes, OCCUPATION.settled * min(target, 1.0), OCCUPATION.sweeps, task.clock
                )
                self.add(strategies, slack)
            except BlowUp:
                target /= 2
        return self._inverse()

    def _inverse(self) -> Array:
        n = self.task.system.n
        X = np.mean(self.gramians[-OCCUPATION.memory :], axis=0) if self.gramians else np.eye(n)[None]
        padded = X + OCCUPATION.other_modes * X.sum(axis=0)
        S = np.linalg.inv(
            padded + OCCUPATION.unvisited / n * np.trace(padded, axis1=1, axis2=2)[:, None, None] * np.eye(n)
        )
        return symmetric(S / (S * X).sum())
