"""A lower bound on V at one state, by policy iteration on a switching sequence.

A pass has two halves. Backward, each step's payoff matrix is the Riccati flow of the next one's. Forward from the
state, each step takes the mode that pays most, given the matrix that follows it. A pass can only raise the payoff. The
sequence is then lengthened, and its steps are halved beside each switch. It ends in a known strategy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from certify.bounds.lower.backup import UNBOUNDED_PAYOFF
from certify.bounds.lower.sequences import MOST_STEPS, STEP_ANGLE, backward, forward, grid_level
from certify.bounds.search.sample_points import sampled_gaps
from certify.bounds.search.strategies import Strategies
from certify.bounds.search.task import Search, Task, Turn
from certify.problem.system import Array, Indices

# A sequence starts at the fastest time scale. Its steps double in length after this number, up to that of the grid.
STEPS_PER_DOUBLING = 24
# The most passes at one resolution.
MOST_PASSES = 40
# The most times that the steps beside a switch are halved.
MOST_HALVINGS = 6
# Along a trajectory, the best known strategy is looked up once in this number of steps.
LOOKUP_INTERVAL = 8
# If no states are named, a round also starts from this number of states at which the gap is widest.
WORST_STATES = 4


def policy_iteration(task: Task) -> Search:
    """Better strategies from the named states, or else from the coordinate axes and where the gap is widest."""
    guides: tuple[object, ...] = ()
    while True:
        best = task.best
        if best.strategies is None or guides == (best.storage is None, best.cycle):
            yield Turn.IDLE
            continue
        strategies, guides = best.strategies, (best.storage is None, best.cycle)
        for x in _states(task, strategies):
            yield "improving the switching from single states"
            strategies = _PolicyIteration(task, strategies, x / np.linalg.norm(x)).result()
            if task.clock.left < task.clock.limit / 4:
                break
        yield strategies
        yield Turn.PASS


def _states(task: Task, strategies: Strategies) -> Iterator[Array]:
    yield from task.states[task.states.any(axis=1)]
    if task.points is None and task.best.storage is not None:
        system, samples = task.system, task.sample_points()
        upper = system.coordinates.from_user(task.best.storage.matrices)
        gaps = sampled_gaps(upper, strategies.matrices(strategies.moves.flows(system)), samples)
        yield from np.linalg.eigh(samples[np.argsort(-gaps)[:WORST_STATES]]).eigenvectors[:, :, -1]


@dataclass(frozen=True, eq=False)
class _Sequence:
    """Moves in the order played, the node that follows them, and the matrices before each move and at the end."""

    steps: Indices
    end: int
    matrices: Array
    value: float


class _PolicyIteration:
    """The work for one state. `library` has the matrices of all nodes of the known strategies."""

    def __init__(self, task: Task, strategies: Strategies, x: Array) -> None:
        self.task, self.strategies, self.x, system = task, strategies, x, task.system
        self.flows = strategies.moves.flows(system)
        self.library = strategies.opened().matrices(self.flows)
        self.tolerance = task.tolerance
        self.level = grid_level(system, strategies.moves)

    def result(self) -> Strategies:
        """The strategies, with the best sequence found if it pays more than they do."""
        task, known = self.task, float((self.library @ self.x @ self.x).max())
        if known <= 0 and task.system.lifted:  # It is best to stop at once.
            return self.strategies
        starts = [self._rollout(self.library, self.x)]
        if task.best.storage is not None:
            starts.append(self._rollout(task.system.coordinates.from_user(task.best.storage.matrices), self.x))
        sequences = [self._evaluated(steps) for steps in starts] + list(self._along_cycle())
        best = self._converged(
            max((self._after_pass(self._after_pass(each)) for each in sequences), key=lambda s: s.value)
        )
        while len(best.steps) < MOST_STEPS and task.clock.left > 0:
            end = self._states(best)[-1]
            if end @ best.matrices[-1] @ end <= self.tolerance * best.value:
                break
            more = self._rollout(np.concatenate([best.matrices[::LOOKUP_INTERVAL], self.library]), end, best)
            longer = self._converged(self._evaluated(np.append(best.steps, more)))
            best, gained = max(best, longer, key=lambda s: s.value), longer.value - best.value
            if gained <= self.tolerance * best.value:
                break
        for _ in range(MOST_HALVINGS):
            before, best = best.value, self._converged(self._refined(best))
            if best.value - before <= self.tolerance * before:
                break
        return self._added_to_strategies(best) if best.value > known * (1 + self.tolerance) else self.strategies

    def _rollout(self, guide: Array, x: Array, before: _Sequence | None = None) -> Indices:
        """Steps from x that are greedy for the maximum of the quadratics `guide`, until that maximum is negligible."""
        flat, blocks = guide.reshape(len(guide), -1), list[Indices]()
        first, whole = (len(before.steps), before.value) if before else (0, float((guide @ x @ x).max()))
        for done in range(first, max(MOST_STEPS, first + 1), LOOKUP_INTERVAL):
            scores = flat @ np.outer(x, x).ravel()
            if blocks and not self.tolerance * whole < scores.max() < UNBOUNDED_PAYOFF:
                break
            blocks.append(
                np.full(LOOKUP_INTERVAL, max(min(self.level, self.flows.middle - 2 + done // STEPS_PER_DOUBLING), 1))
            )
            x = forward(
                self.flows,
                blocks[-1],
                np.tile(guide[scores.argmax()], (LOOKUP_INTERVAL + 1, 1, 1)),
                x,
                self.task.system.mode_count,
            )[-1]
        return np.concatenate(blocks)

    def _along_cycle(self) -> Iterator[_Sequence]:
        """The worst cycle of the gain, repeated from the phase that suits the state best."""
        cycle, step = self.task.best.cycle, self.strategies.moves.durations[self.level]
        if cycle is not None and cycle.durations is not None and (period := cycle.durations.sum()) > 2 * step:
            times = (np.arange(MOST_STEPS // 2) + 0.5) * step % period
            modes = cycle.modes[np.searchsorted(np.cumsum(cycle.durations), times).clip(max=len(cycle) - 1)]
            whole = self._evaluated(modes * self.flows.levels + self.level, 0)
            phases = whole.matrices[: min(math.ceil(period / step), MOST_STEPS // 4)]
            first = int((phases @ self.x @ self.x).argmax())
            yield _Sequence(whole.steps[first:], 0, whole.matrices[first:], self._value(whole.matrices[first]))

    def _value(self, P: Array) -> float:
        return float(self.x @ P @ self.x)

    def _evaluated(self, steps: Indices, end: int = 0) -> _Sequence:
        matrices = backward(self.flows, steps, self.library[end])
        return _Sequence(steps, end, matrices, self._value(matrices[0]))

    def _states(self, sequence: _Sequence) -> Array:
        return forward(self.flows, sequence.steps, sequence.matrices, self.x)

    def _after_pass(self, sequence: _Sequence) -> _Sequence:
        """The sequence after one forward and one backward pass."""
        steps = sequence.steps.copy()
        end = forward(self.flows, steps, sequence.matrices, self.x, self.task.system.mode_count)[-1]
        return max(sequence, self._evaluated(steps, int((self.library @ end @ end).argmax())), key=lambda s: s.value)

    def _converged(self, sequence: _Sequence) -> _Sequence:
        for _ in range(MOST_PASSES):
            before, sequence = sequence.value, self._after_pass(sequence)
            if sequence.value - before <= self.tolerance * abs(before) / 4 or self.task.clock.left <= 0:
                break
        return sequence

    def _refined(self, sequence: _Sequence) -> _Sequence:
        """The same switching, with the steps on either side of a switch halved, where that can gain the tolerance."""
        modes, levels = np.divmod(sequence.steps, self.flows.levels)
        states, switch = self._states(sequence)[:-1], modes[1:] != modes[:-1]
        left = np.einsum("ka,kab,kb->k", states, sequence.matrices[:-1], states) / sequence.value
        loss = left * (STEP_ANGLE * 2.0 ** (levels - self.level)) ** 2
        halved = (np.append(True, switch) | np.append(switch, False)) & (levels > 1) & (loss > self.tolerance)
        halved &= np.cumsum(halved) < 2 * MOST_STEPS - len(modes)
        return self._evaluated(np.repeat(sequence.steps - halved, 1 + halved), sequence.end)

    def _added_to_strategies(self, sequence: _Sequence) -> Strategies:
        """The strategies with the sequence, each stay in one mode written with as few moves as can be."""
        modes, levels = np.divmod(sequence.steps, self.flows.levels)
        starts, least = np.flatnonzero(np.append(True, modes[1:] != modes[:-1])), int(levels.min())
        lengths, steps = np.add.reduceat(1 << (levels - least), starts), []
        for mode, length in zip(modes[starts].tolist(), lengths.tolist(), strict=True):
            longest, rest = divmod(length, 1 << (self.flows.levels - 1 - least))
            digits = [least + bit for bit in range(rest.bit_length()) if rest >> bit & 1]
            steps += [mode * self.flows.levels + level for level in digits + longest * [self.flows.levels - 1]]
        old = self.strategies
        nodes = len(old.parents) + np.arange(len(steps))
        parents = np.concatenate([old.parents, [sequence.end], nodes[:-1]])
        return Strategies(old.moves, parents, np.append(old.steps, steps[::-1]), np.append(old.heads, nodes))
