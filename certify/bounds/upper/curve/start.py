"""Where a closed curve starts: at a common quadratic, with an angle that turns as a resonance does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from certify.bounds.upper.curve.path import CurvePath
from certify.bounds.upper.curve.samples import SampledCurve
from certify.bounds.upper.curve.schedule import FIRST_GAP
from certify.numerics.lmi.barrier import Objective
from certify.numerics.lmi.bilinear import Unknowns
from certify.numerics.lmi.quadratic import CommonQuadratic, quadratic_path
from certify.problem.system import Array, Complex, System, symmetric

# The common quadratic is of the system with the least of these discounts that brings its gain under the second.
DISCOUNTS = (0.0, *(0.02 * 2.0 ** np.arange(10)))
LARGEST_GAIN = 5.0
# The first harmonics for up to so many states, beyond which there is one for each winding.
FIRST_HARMONICS = (4, 8), (2, 12)
# The first samples, for each winding.
FIRST_SAMPLES = 256
# The first knots of a mode, for each winding.
FIRST_KNOTS = 16
# The first rates of diffusion and jumps, at a resonance of frequency one.
FIRST_RATE = 0.01
# The first charge for a discount.
FIRST_CHARGE = 100.0
# Of many modes, those start with knots that have this part of the largest dual weight, and at most so many.
FEW_MODES = 4
LEAST_WEIGHT = 0.2
# A state counts as reached by at least this part of the energy that reaches any.
LEAST_REACH = 1e-6


class Rotation(NamedTuple):
    """A pole of the mean mode, with eigenvectors such that ``left · right = 1``."""

    pole: complex
    left: Complex
    right: Complex


def resonances(system: System, states: Array | None = None) -> list[Rotation]:
    """The complex poles, in the order of what switching may add to the gain, or to the cost from `states`.

    If there are none, each two neighbouring real poles stand for one: switching can turn the state in their plane.
    """
    poles, right = np.linalg.eig(system.A.mean(axis=0))
    left = np.linalg.pinv(right)
    if not poles.imag.any():
        order = np.argsort(-poles.real)
        slow, fast = order[:-1], order[1:]
        left, right = left[slow] - 1j * left[fast], (right[:, slow] + 1j * right[:, fast]) / 2
        poles = poles[slow] + 1j * np.sqrt(np.abs(poles[slow] * poles[fast]))
    decay = np.abs(poles.real) + np.finfo(float).eps * np.abs(poles)
    seen = np.abs(np.einsum("ak,ab,bk->k", right.conj(), system.D.mean(axis=0), right))
    reached = np.einsum("ka,ab,kb->k", left.conj(), system.Sigma.mean(axis=0), left).real / decay
    excited = reached if states is None else (np.abs(left @ states.T) ** 2).max(axis=1)
    pumped = np.abs(np.einsum("ka,mab,bk->mk", left, system.A, right.conj())).max(axis=0)
    scores = seen * excited * np.minimum(pumped / decay, 1.0) / decay
    return [Rotation(poles[k], left[k], right[:, k]) for k in np.argsort(-scores) if poles[k].imag > 0]


def started(system: System, resonance: Rotation, windings: int, deadline: float) -> CurvePath | None:
    """A constant curve for a balanced system with stable modes, or ``None`` if no discount gives one.

    A quadratic repeats after half a period of the resonance. The curve closes after so many half periods, its
    `windings`. With two it can follow a switching whose half periods differ, as beside a slower resonance.
    """
    T, T_inverse = _halfway(system)
    system = system.restated(T, T_inverse, resonance.pole.imag)
    for discount in DISCOUNTS:
        if common := _common(replace(system, A=system.A - discount / 2 * np.eye(system.n)), deadline):
            break
    else:
        return None
    modes = np.sort(np.argsort(-common.weights)[:FEW_MODES])
    if system.mode_count > FEW_MODES:
        modes = modes[common.weights[modes] >= LEAST_WEIGHT * common.weights.max()]
    harmonics = max([windings, *(count for count, states in FIRST_HARMONICS if system.n <= states)])
    curve = SampledCurve(system, harmonics, FIRST_SAMPLES * windings, 2 * windings - 1)
    samples = np.arange(0, curve.samples, FIRST_SAMPLES // FIRST_KNOTS)

    # windings · θ is minus twice the phase of left · x, and the rule moves θ backward in time.
    pulled, right = resonance.left @ T @ system.A[modes], T_inverse @ resonance.right
    turns = np.exp(1j * windings * curve.spacing * samples)
    speeds = 2 / windings * ((pulled @ right)[:, None] + np.outer(pulled @ right.conj(), turns)).imag
    multipliers = np.full((speeds.size + 1, len(curve.scales)), FIRST_RATE)
    multipliers[:-1, :2] += np.outer(speeds, [curve.spacing, -curve.spacing]).clip(min=0)
    Q = np.pad(common.Q[None], ((0, 2 * harmonics), (0, 0), (0, 0)))
    point = Unknowns(Q, common.gain**2, discount, multipliers)
    knots = (modes[:, None] * curve.samples + samples).ravel()
    return CurvePath(curve, knots, point, Objective(charge=FIRST_CHARGE), FIRST_GAP * max(point.price, 1.0))


def _common(system: System, deadline: float) -> CommonQuadratic | None:
    """A common quadratic with wide margins. Its gain need not be under 1."""
    common = None
    for common in quadratic_path(system, FIRST_GAP, deadline):
        if common.gain < 1:
            break
    return common if common and common.gain < LARGEST_GAIN else None


def _halfway(system: System) -> tuple[Array, Array]:
    """Coordinates in which the geometric mean of I and the inverse of the reachability Gramian is I.

    A storage function lies between these two, if the observability Gramian is about I.
    """
    reach = np.mean([solve_continuous_lyapunov(A, -Sigma) for A, Sigma in zip(system.A, system.Sigma, strict=True)], 0)
    values, axes = np.linalg.eigh(symmetric(reach))
    roots = np.maximum(values / values[-1], LEAST_REACH) ** 0.25 if values[-1] > 0 else np.ones(system.n)
    return axes * roots, (axes / roots).T
