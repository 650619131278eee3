"""The LMI for a common quadratic, solved through Riccati equations at a cost of n³ a step.

Write a mode as the symmetric form ``H = [[D, A'], [A, Σ]]``. In continuous time ``Φ(Q) = [I Q] H [I Q]'``, and in
discrete time the Riccati step is ``x'R[Q]x = sup_p (x, p)'H(x, p) − p'Q⁻¹p``. Both rise with H. So if one mode
*dominates* all the others, ``H ≥ H_m``, the solution Q of its Riccati equation is a common storage function. By the
full-block S-procedure (Scherer, Automatica 37, 2001) every strict solution of the LMI is matched by such a mode.

The dominating mode is built pair by pair. For any S > 0, and with ``M = (H₁ − H₂)/2``,

    (H₁ + H₂)/2 + (S + M S⁻¹M)/2  ≥  H₁, H₂

The scalings S live only on the subspace in which the modes differ, so one switching spring needs a 2 × 2 matrix.
They are chosen, together with a *level* such as log γ, by a barrier method with limited-memory BFGS steps. The
barrier is ``−log det(I − PQ)``, where P solves the dual Riccati equation. It is the same in all coordinates and units
of time, and grows without bound as the two equations cease to have solutions.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from certify.numerics.riccati.lyapunov import Lyapunov
from certify.numerics.riccati.stationary import is_definite
from certify.problem.system import Array, Complex, System, symmetric
from certify.problem.time_base import TimeBase
from certify.proof.deadline import require_seconds

# Singular values of the modes' differences under this fraction of their entries are rounding.
RANK_TOLERANCE = 1e-13
# The first scaling is |M| plus this fraction of its norm, which makes it definite.
FIRST_FLOOR = 1e-3
# The step in the level by which the modes' derivative in it is taken.
DIFFERENCE_STEP = 1e-5
# The most doublings of the horizon in the solution of a Riccati equation.
MOST_DOUBLINGS = 48
# The horizon is long enough once the closed loop's transition is this small. The error is about its square.
DECAYED = 1e-6
# A solution counts as semidefinite if no eigenvalue is under minus this fraction of its trace.
ROUNDING = 1e-9
# BFGS remembers this many steps.
MEMORY = 8
# It remembers fewer if they would hold more numbers than this.
MOST_REMEMBERED = 2e7
# The scale that BFGS takes from its last step stays within this factor of the default.
SCALE_RANGE = 20.0
# A step is accepted if it gains this fraction of what its slope promises.
SUFFICIENT_DECREASE = 1e-3
# A rejected step is cut to a third, at most this many times.
MOST_CUTS = 8
# The barrier's weight is halved when the squared Newton decrement is under this, or after `MOST_STEPS` at one weight.
CENTRED = 1.0
# The most steps at one weight.
MOST_STEPS = 40
# If no first level has a solution, the modes' differences are shrunk by exp(−t) for these t, and then restored.
SHRINKINGS = (0.3, 1.0, 2.0, 4.0, 8.0)
# Restoring them is given up when the barrier's weight is this fraction of the t that remains.
HOPELESS = 1e-3

# The forms H_m at a level, or None where the level is known to be out of reach.
Forms = Callable[[float], Array | None]
# A further barrier in the level and Q: its value and its two derivatives, or None outside its domain.
Ceiling = Callable[[float, Array], tuple[float, float, Array] | None]


def forms_of(system: System) -> Array:
    """``[[D, A'], [A, Σ]]`` for each mode."""
    return np.block([[system.D, system.A.mT], [system.A, system.Sigma]])


class DominatingMode(NamedTuple):
    """At this `level`, the mode `H` dominates the others, `Q` solves its Riccati equation and `P` the dual."""

    level: float
    factors: Array  # F with S = FF', for each mode after the first
    H: Array
    Q: Array
    P: Array
    barrier: float
    gradient: Array  # in the level, and then in each symmetric X of the move F → F exp(X/2)
    curvature: float  # about the largest second derivative of the barrier in an entry of X
    weight: float = math.inf  # of the barrier; the level is within a few times this of the least


@dataclass(frozen=True, eq=False)
class Domination:
    """The search for the least level at which the modes `forms` have a common quadratic.

    The rows of `states` and of `costates` span the directions in which the modes differ. `shift` is that of the
    Cayley transform, and 0 in discrete time.
    """

    forms: Forms
    states: Array
    costates: Array
    shift: float
    ceiling: Ceiling | None = None

    @classmethod
    def of(cls, forms: Forms, levels: Sequence[float], time: TimeBase) -> "Domination":
        """The search for modes that exist at the first and the last of `levels`."""
        stacks = [H for level in {levels[0], levels[-1]} if (H := forms(level)) is not None]
        n = stacks[0].shape[-1] // 2
        D, A, Sigma = ([H[:, i : i + n, j : j + n] for H in stacks] for i, j in ((0, 0), (n, 0), (n, n)))
        shift = cayley_shift(np.linalg.eigvals(A[0].mean(axis=0)), time)
        return cls(forms, _row_space(A + D), _row_space([each.mT for each in A] + Sigma), shift)

    def start(self, levels: Sequence[float]) -> Generator[None, None, DominatingMode | None]:
        """A point at one of the rising `levels`, or ``None`` if even the last seems to have no common quadratic."""
        if (point := (yield from self._scan(levels))) or (H := self.forms(levels[-1])) is None:
            return point
        mean = H.mean(axis=0)
        shrunk = replace(self, forms=lambda t: mean + math.exp(-t) * (H - mean))
        first = yield from shrunk._scan(SHRINKINGS)
        for point in shrunk.descend(first.level, first.factors) if first else ():
            if point.level <= 0 and (restored := self._point(levels[-1], point.factors)):
                return restored
            if point.weight < HOPELESS * abs(point.level):
                break
            yield None
        return None

    def descend(self, level: float, factors: Array) -> Iterator[DominatingMode]:
        """Points that minimise ``level/weight + barrier`` for ever smaller weights, until no step succeeds."""
        if (point := self._point(level, factors)) is None:
            return
        weight, steps = 1 / max(-point.gradient[0], 1.0), 0
        remembered = int(np.clip(MOST_REMEMBERED / len(point.gradient) / 2, 1, MEMORY))
        history: deque[tuple[Array, Array]] = deque(maxlen=remembered)
        while True:
            yield point._replace(weight=weight)
            slope = point.gradient.copy()
            slope[0] += 1 / weight
            curvatures = np.full(len(slope), point.curvature)
            curvatures[0] = max(2 * point.gradient[0] ** 2, weight**-2)
            direction = _bfgs(-slope, history, 1 / curvatures)
            decrement = -float(direction @ slope)
            if found := self._line_search(point, direction, decrement, weight):
                change = found[0].gradient - point.gradient
                history.extend([(found[1], change)] * bool(change @ found[1] > 0))
                point, steps = found[0], steps + 1
            elif history:
                history.clear()
                continue
            else:
                return
            if decrement < CENTRED or steps == MOST_STEPS:
                weight, steps = weight / 2, 0

    def _line_search(
        self, old: DominatingMode, direction: Array, decrement: float, weight: float
    ) -> tuple[DominatingMode, Array] | None:
        """The next point and the step to it. The first try is a damped Newton step that scales no S by over e²."""
        halves = direction[1:].reshape(old.factors.shape) / 2
        size = 1 / max(1 + math.sqrt(2 * max(decrement, 0.0)), np.abs(np.linalg.eigvalsh(halves)).max(initial=0.0))
        for _ in range(MOST_CUTS if decrement > 0 else 0):
            X, rise = size * halves, size * direction[0]
            new = self._point(old.level + rise, old.factors + old.factors @ (X + X @ X / 2))
            if new and new.barrier + rise / weight < old.barrier - SUFFICIENT_DECREASE * size * decrement:
                return new, size * direction
            size /= 3
        return None

    def _scan(self, levels: Sequence[float]) -> Generator[None, None, DominatingMode | None]:
        """The first of `levels` at which the plain choice ``S = |M|`` has a solution."""
        for level in levels:
            H = self.forms(level)
            if H is not None and (point := self._point(level, self._first_factors(H))):
                return point
            yield None
        return None

    def _first_factors(self, H: Array) -> Array:
        """``S = |M|``, with the costate in a unit that makes it as large as the state along the mean mode's motions."""
        mean, counts = H.mean(axis=0), [len(self.states), len(self.costates)]
        units = np.ones(sum(counts))
        if all(counts) and (solved := self._barrier(0.0, mean)):
            sizes = np.array([part.mean() for part in np.split(self._restricted(solved[2]).diagonal(), counts[:1])])
            units = np.repeat(np.sqrt(sizes), counts) if sizes.min() > RANK_TOLERANCE**2 * sizes.max() else units
        above, *others = self._restricted(H - mean) * np.outer(units, units)
        factors, least = [], RANK_TOLERANCE * np.abs(others).max(initial=0.0)
        for other in others:
            require_seconds()
            values, axes = np.linalg.eigh((other - above) / 2)
            sizes = np.abs(values) + FIRST_FLOOR * np.abs(values).max(initial=0.0) + least
            above = (above + other) / 2 + axes * sizes @ axes.T
            factors.append(axes * np.sqrt(sizes) / units[:, None])
        return np.array(factors).reshape(len(others), len(units), len(units))

    def _point(self, level: float, factors: Array) -> DominatingMode | None:
        """The dominating mode and the barrier, and then the gradient by going back through the same steps."""
        if (H := self.forms(level)) is None:
            return None
        mean, steps = H.mean(axis=0), []
        above, *others = self._restricted(H - mean)
        for F, other in zip(factors, others, strict=True):
            require_seconds()
            inverse = np.linalg.inv(F)
            K = inverse @ (other - above) / 2
            above = (above + other + F @ F.T + K.T @ K) / 2
            steps.append((F, inverse, K))
        dominating = symmetric(mean + self._extended(above))
        if (solved := self._barrier(level, dominating)) is None or (
            moved := self.forms(level + DIFFERENCE_STEP)
        ) is None:
            return None
        barrier, level_slope, slope, Q, P = solved
        rates = (moved - H) / DIFFERENCE_STEP
        level_slope += float(np.vdot(slope, rates.mean(axis=0)))
        rates, slope = self._restricted(rates - rates.mean(axis=0)), self._restricted(slope)
        slopes, curvature = [], np.finfo(float).eps
        for (F, inverse, K), rate in zip(steps[::-1], rates[:0:-1], strict=True):
            require_seconds()
            pulled = K @ slope
            through_S, through_inverse = F.T @ slope @ F, pulled @ K.T
            slopes.append(symmetric(through_S - through_inverse) / 2)
            curvature = max(curvature, (through_S + through_inverse).diagonal().max(initial=0.0) / 2)
            through_M = symmetric(inverse.T @ pulled)
            level_slope += float(np.vdot(slope + through_M, rate)) / 2
            slope = (slope - through_M) / 2
        gradient = np.append(level_slope + np.vdot(slope, rates[0]), slopes[::-1])
        point = DominatingMode(level, factors, dominating, Q, P, barrier, gradient, curvature)
        return point if np.isfinite(gradient).all() else None

    def _barrier(self, level: float, H: Array) -> tuple[float, float, Array, Array, Array] | None:
        """The barrier, its derivatives in the level and in H, Q and P. ``None`` means that H has no solution."""
        if (solved := riccati_pair(H, self.shift)) is None:
            return None
        (Q, P), n = solved, len(H) // 2
        identity, A, Sigma = np.eye(n), H[n:, :n], H[n:, n:]
        T = identity - P @ Q
        sign, logarithm = np.linalg.slogdet(T)
        more = self.ceiling(level, Q) if self.ceiling else (0.0, 0.0, 0 * Q)
        if not sign > 0 or more is None:
            return None
        F: Array = A + Sigma @ Q if self.shift else np.linalg.solve(identity - Sigma @ Q, A).astype(float)
        if not (loop := Lyapunov(F, discrete=not self.shift)).decay > 0:
            return None
        # These are the pairs (x, p) of the two Riccati equations. The closed loop of the dual one is T F T⁻¹.
        inverse = np.linalg.inv(T)
        forward = np.vstack([identity, Q if self.shift else Q @ F])
        backward = np.vstack([P @ inverse.T if self.shift else P @ inverse.T @ F.T, inverse.T])
        slope = forward @ loop.dual(inverse @ P + more[2]) @ forward.T + backward @ loop.solve(Q @ T) @ backward.T
        return more[0] - logarithm, more[1], slope, Q, P

    def _restricted(self, H: Array) -> Array:
        """A form on the directions in which the modes differ."""
        basis = self._basis(H.shape[-1])
        return H if basis is None else basis @ H @ basis.T

    def _extended(self, H: Array) -> Array:
        basis = self._basis(2 * self.states.shape[1])
        return H if basis is None else basis.T @ H @ basis

    def _basis(self, size: int) -> Array | None:
        """``None`` stands for the identity."""
        return block_diag(self.states, self.costates) if len(self.states) + len(self.costates) < size else None


def cayley_shift(poles: Complex | Array, time: TimeBase) -> float:
    """The geometric mean of the fastest and the slowest rate, with which `riccati_pair` takes the fewest steps."""
    if time.discrete:  # No transform is needed.
        return 0.0
    sizes = np.abs(poles)
    return math.sqrt(sizes.max()) * math.sqrt(max(sizes.min(), RANK_TOLERANCE * sizes.max())) or 1.0


def riccati_pair(H: Array, shift: float) -> tuple[Array, Array] | None:
    """The stabilising solutions Q ≥ 0 of the mode's Riccati equation and P of its dual, if they exist.

    This is the doubling algorithm (Chu, Fan and Lin, 2005). In continuous time it follows a Cayley transform with the
    positive `shift`. In discrete time that is 0.
    """
    n = len(H) // 2
    identity = np.eye(n)
    try:
        if shift:
            K = -2 * shift * np.linalg.inv(H - shift * np.roll(np.eye(2 * n), n, axis=0))
            F, P, Q = identity - K[:n, n:], K[:n, :n], K[n:, n:]
        else:
            F, P, Q = H[n:, :n], H[n:, n:], H[:n, :n]
        for _ in range(MOST_DOUBLINGS):
            require_seconds()
            if np.abs(F).max() < DECAYED:
                return (Q, P) if is_definite(Q + (ROUNDING * np.trace(Q) or 1.0) * identity) else None
            loop = np.linalg.inv(identity - P @ Q)
            closed = loop @ F
            rise = F.T @ Q @ closed
            if not np.trace(rise) >= -ROUNDING * np.trace(Q):  # It has passed a finite escape.
                break
            F, P, Q = F @ closed, symmetric(P + F @ (loop @ P) @ F.T), symmetric(Q + rise)
    except np.linalg.LinAlgError:
        pass
    return None


def _row_space(stacks: list[Array]) -> Array:
    """An orthonormal basis of the rows by which the matrices of each stack differ from their mean."""
    n = stacks[0].shape[-1]
    rows = np.concatenate([(S - S.mean(axis=0)).reshape(-1, n) / (np.abs(S).max() or 1.0) for S in stacks])
    require_seconds()
    _, sizes, basis = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.eye(n) if sizes[-1] > RANK_TOLERANCE else basis[sizes > RANK_TOLERANCE]


def _bfgs(direction: Array, history: Sequence[tuple[Array, Array]], scales: Array) -> Array:
    """The inverse Hessian times `direction`, from its diagonal `scales`, and steps with their changes of gradient."""
    shares = []
    for step, change in reversed(history):
        shares.append(step @ direction / (step @ change))
        direction = direction - shares[-1] * change
    direction = direction * scales
    if history:
        step, change = history[-1]
        direction *= np.clip(step @ change / (change @ (scales * change)), 1 / SCALE_RANGE, SCALE_RANGE)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction
