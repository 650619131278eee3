"""Switching sequences on a time grid: their payoff matrices, worst trajectories and occupation Gramians.

Policy iteration and the closure's slack at named states both use them.
"""

import math

import numpy as np

from certify.bounds.lower.backup import UNBOUNDED_PAYOFF
from certify.bounds.search.moves import MoveFlows, Moves
from certify.bounds.search.strategies import BlowUp, Strategies, replay
from certify.numerics.compiled import kernel
from certify.problem.system import Array, Indices, System

# The number of fixed-point iterations that find the worst disturbance of a step.
DISTURBANCE_ITERATIONS = 3
# A step of the grid covers at most this angle of the fastest oscillation, in radians.
STEP_ANGLE = 0.5
# It covers at most this fraction of the slowest time constant.
STEP_DECAY = 0.05
# The most steps of a sequence. The steps are lengthened if this number would not span the horizon.
MOST_STEPS = 6000
# The horizon, in units of the slowest time constant.
HORIZON = 8.0


def grid_level(system: System, moves: Moves) -> int:
    """Which of the moves' durations is the step of the grid."""
    durations = moves.durations * system.coordinates.rate
    decay = max(-float(system.poles.real.max()), 1 / durations[-1])
    step = min(STEP_ANGLE / max(np.abs(system.poles.imag).max(), decay), STEP_DECAY / decay)
    step = max(step, HORIZON / decay / MOST_STEPS)
    return int(np.clip(np.searchsorted(durations, step) - 1, 1, len(durations) - 1))


def backward(flows: MoveFlows, steps: Indices, end: Array) -> Array:
    """The payoff matrix before each of `steps`, and then `end`, which follows them. Raises `BlowUp`."""
    matrices = np.empty((len(steps) + 1, *end.shape))
    matrices[-1] = end
    failed = replay(flows, np.arange(len(steps)) - 1, steps[::-1].copy(), 0.0, matrices, np.empty((4, *end.shape)))
    if failed >= 0 or not np.trace(matrices[-2]) < UNBOUNDED_PAYOFF:
        raise BlowUp
    matrices[:-1] = matrices[-2::-1].copy()
    return matrices


def forward(flows: MoveFlows, steps: Indices, matrices: Array, x: Array, choices: int = 0) -> Array:
    """The trajectory from `x` under the worst disturbance: the state before each step, and after the last.

    With `choices`, each of `steps` is changed in place to the best of that number of modes.
    """
    states = np.tile(x, (len(steps) + 1, 1))
    _follow(flows, choices, matrices, steps, states, np.empty((4, len(x))))
    return states


def occupation(system: System, strategies: Strategies, flows: MoveFlows, node: int, x: Array) -> Array:
    """For each mode, ``∫ xx' dt`` over the time that a node's strategy spends in it, over the payoff.

    That is the rate at which an extra cost in this mode raises the logarithm of the payoff.
    """
    played, moves = strategies.played(node), strategies.moves
    halvings = (played % flows.levels - grid_level(system, moves)).clip(min=0)
    counts = np.minimum(2.0**halvings, MOST_STEPS).astype(np.int64)
    kept = np.cumsum(counts) - counts < MOST_STEPS
    steps = np.repeat((played - halvings)[kept], counts[kept])
    matrices = backward(flows, steps, np.zeros((len(x), len(x))))
    states = forward(flows, steps, matrices, x)
    middles, times = (states[1:] + states[:-1]) / 2, moves.times(steps) * system.coordinates.rate
    return np.asarray((times.T[:, None] * middles.T) @ middles / (x @ matrices[0] @ x))


@kernel
def _follow(flows: MoveFlows, choices: int, matrices: Array, steps: Indices, states: Array, work: Array) -> None:
    """Follow ``states[0]``, and change each of `steps` to the best of `choices` modes for ``matrices[k + 1]``.

    The disturbance ``R'p`` of a step, for any final costate p, pays ``x'Wx − |R'p|²`` and ends at ``Fx + RR'p``.
    """
    n, free, end, costate, push = states.shape[1], work[0], work[1], work[2], work[3]
    for k in range(len(steps)):
        x, P, own, best = states[k], matrices[k + 1], steps[k], -math.inf
        for choice in range(choices + 1):
            move = own if choice == 0 else (choice - 1) * flows.levels + own % flows.levels
            if choice > 0 and move == own:
                continue
            F, R, W, score = flows.moves.F[move], flows.moves.R[move], flows.moves.W[move], 0.0
            _apply(F, x, free)
            _apply(P, free, costate)
            for _ in range(DISTURBANCE_ITERATIONS):
                _apply(R.T, costate, push)
                _apply(R, push, end)
                for a in range(n):
                    end[a] += free[a]
                _apply(P, end, costate)
            _apply(W, x, free)
            for a in range(n):
                score += x[a] * free[a] - push[a] ** 2 + end[a] * costate[a]
            if score > best:
                best, steps[k] = score, move
                for a in range(n):
                    states[k + 1, a] = end[a]


@kernel
def _apply(M: Array, x: Array, image: Array) -> None:
    for a in range(len(x)):
        total = 0.0
        for b in range(len(x)):
            total += M[a, b] * x[b]
        image[a] = total
