"""The system under a disturbance that is held constant, solved exactly over a step of any length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from certify.errors import FiniteEscapeError
from certify.numerics.riccati.flow import flow_of
from certify.numerics.riccati.scaling import balanced
from certify.problem.limits import MAX_MAGNITUDE
from certify.problem.model import Problem
from certify.problem.system import Array, System, symmetric
from certify.quadratics.value import driven_system
from certify.simulation.trajectory import Ending, Trajectory

# The largest number of steps in a run.
MOST_STEPS = 200_000
# A run that waits for its payoff to settle is given up once the state has grown by this factor.
RUNAWAY = 1e6
# Time left over that is under this fraction of the horizon is only rounding in a sum of durations.
TIME_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Step:
    """One mode for one duration with the input `u`: the state at its end, and half its output energy."""

    mode: int
    duration: float
    u: Array
    end: Array
    output: float

    @property
    def cost(self) -> float:
        return self.duration * float(self.u @ self.u) / 2


class Stepper:
    """A problem in balanced coordinates and the user's time, with the input ``u = γw``. Discrete time counts steps.

    `system` has the plain ``A`` and ``D``, and `speeds` say how fast each mode moves the state.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.gamma = problem, problem.gamma or 1.0
        self.plain = driven_system(problem, math.inf)
        self.coordinates = balanced(self.plain).coordinates
        self.system = system = self.restated(self.plain)
        radii = np.abs(system.poles).max(axis=-1)
        self.speeds = np.where((radii > 0) & (not system.time.discrete), radii, self.coordinates.rate)
        B = system.inputs / self.gamma
        self.width = B.shape[-1]
        # Append u to the state, with u' = 0. With Σ = 0 the Riccati flow then gives the transition and the Gramian.
        A, D = (np.pad(stack, ((0, 0), (0, self.width), (0, self.width))) for stack in (system.A, system.D))
        A[:, : system.n, system.n :], A[:, system.n :, system.n :] = B, system.time.rest * np.eye(self.width)
        if system.N is not None and system.M is not None:
            D = np.block([[system.D, system.N / self.gamma], [system.N.mT / self.gamma, system.M / self.gamma**2]])
        self.joined = System(A, D, np.zeros_like(A), switching=system.switching.arbitrary())
        self.hold = cache(self._hold)

    def restated(self, system: System) -> System:
        return system.restated(self.coordinates.T, self.coordinates.T_inverse)

    def from_user(self, x: Array) -> Array:
        """The user's state as ours, which is lifted to ``(x, 1)`` if there are linear terms."""
        return self.coordinates.T_inverse @ np.append(x, 1.0)[: self.system.n]

    def _hold(self, mode: int, duration: float) -> tuple[Array, Array]:
        """From ``z = (x, u)`` a step ends at ``E z``, and its output energy is ``z'Wz``."""
        flow = flow_of(self.joined.only(np.array([mode])), duration)[0]
        if not flow.exists:
            raise FiniteEscapeError(f"The state overflows in mode {mode + 1}. Shorten the horizon.")
        return flow.F[: self.system.n], flow.W

    def step(self, mode: int, duration: float, x: Array, u: Array) -> Step:
        (E, W), z = self.hold(mode, duration), np.concatenate([x, u])
        return Step(mode, duration, u, E @ z, float(z @ W @ z) / 2)

    def best_feedback(self, mode: int, duration: float, P: Array) -> tuple[Array, Array]:
        """The ``u = Kx`` that maximises a step's payoff plus ``½ x'Px`` at its end, and that maximum."""
        (E, W), n = self.hold(mode, duration), len(P)
        form = W + E.T @ P @ E
        K = np.linalg.solve(duration * np.eye(self.width) - form[n:, n:], form[n:, :n])
        return np.asarray(K, float), symmetric(form[:n, :n] + form[:n, n:] @ K)

    def record(self, x0: Array, run: Iterable[Step], basis: str, ending: Ending = Ending.HORIZON) -> Trajectory:
        """Follow `run` from the user's state `x0` to its `ending`, unless it grows too large or too long."""
        steps, x = [], self.from_user(x0)
        largest = RUNAWAY * np.abs(x).max() if ending is Ending.SETTLED else MAX_MAGNITUDE
        for step in run:
            steps.append(step)
            if (grown := np.abs(step.end).max() > largest) or len(steps) >= MOST_STEPS:
                ending = Ending.GROWTH if grown else Ending.STEP_LIMIT
                break
        held = steps + (steps[-1:] or [Step(self.system.graph.modes[0], 0.0, np.zeros(self.width), x, 0.0)])
        time, output, cost = np.cumsum([(0.0, 0.0, 0.0), *((s.duration, s.output, s.cost) for s in steps)], axis=0).T
        from_rest = cost[-1] > 0 and not x.any()
        return Trajectory(
            problem=self.problem,
            time=time * self.system.time.tick,
            states=np.vstack([x0, np.array([s.end for s in held])[:-1] @ self.coordinates.T[: len(x0)].T]),
            modes=np.array([s.mode for s in held]),
            disturbances=np.array([s.u for s in held]) / self.gamma,
            payoff=output - cost,
            ending=ending,
            basis=basis,
            energy_ratio=self.gamma * math.sqrt(max(output[-1], 0.0) / cost[-1]) if from_rest else None,
        )
