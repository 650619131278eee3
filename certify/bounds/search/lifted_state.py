"""What the searches need to know of linear terms, beyond the lifted state ``(x, 1)``.

The constant state neither decays nor grows. In a quadratic mode it earns nothing either, so no inequality has a
margin at x = 0. *Homogeneous* matrices, whose last row is exactly zero, need none.
"""

import numpy as np

from certify.numerics.riccati.flow import hamiltonian_size
from certify.numerics.riccati.scaling import is_well_definite
from certify.problem.system import Array, Coordinates, Mask, System


def is_homogeneous(matrices: Array) -> Mask:
    return np.asarray(~matrices[..., -1, :].any(axis=-1))


def with_constant_state(system: System, plain: Coordinates) -> Coordinates:
    """Coordinates of x in which V grows about as ½|x|², completed by a centre and a unit for the constant.

    The centre is the origin if a mode can rest there, and else the equilibrium of the mean mode. Around it the
    running payoff is negative, up to an ellipsoid. The unit is the shortest radius of that.
    """
    resting = system.quadratic_modes
    A = plain.T_inverse @ (system.A.mean(axis=0) - system.time.rest * np.eye(system.n))
    shift = np.zeros(len(A)) if resting.any() else np.linalg.lstsq(A @ plain.T, -A[:, -1])[0]
    centre = plain.T @ shift + np.eye(system.n)[-1]
    loss = abs(centre @ system.D[~resting].mean(axis=0) @ centre)
    curvature = np.linalg.norm(plain.T.T @ system.D.mean(axis=0) @ plain.T, 2) or plain.rate
    unit = float(np.sqrt(loss / curvature)) or 1.0
    T, T_inverse = np.column_stack([plain.T, centre / unit]), np.vstack([plain.T_inverse, np.zeros(system.n)])
    T_inverse[:, -1] = np.append(-shift, unit)
    rate = system.time.unit(float(hamiltonian_size(system.restated(T, T_inverse)).max()))
    return Coordinates(T, T_inverse, rate)


def constant_of_gap(system: System, payoffs: Array) -> float:
    """The payoff that a gap allows for where V vanishes, in a system with the coordinates above.

    It is zero if quadratic modes earn something from every x but 0. Otherwise it is the least that the quadratic
    part of V reaches where the running payoff turns positive.
    """
    if system.quadratic_modes.any() and is_well_definite(payoffs[is_homogeneous(payoffs), :-1, :-1].mean(axis=0)):
        return 0.0
    return float(system.coordinates.T_inverse[-1, -1] ** 2 / 2)


def far_samples(system: System, samples: Array) -> Array:
    """The sample points moved so far out that linear terms play no part."""
    far = np.arange(system.n) < system.n - system.lifted
    return np.asarray(samples * np.outer(far, far))


def lifted_slack(system: System, slack: Array) -> Array:
    """A slack on x, with one as large for the constant in each mode that is not quadratic."""
    lifted = np.zeros_like(system.D)
    lifted[:, :-1, :-1] = slack
    lifted[:, -1, -1] = np.linalg.eigvalsh(slack)[:, 0] * ~system.quadratic_modes
    return lifted
