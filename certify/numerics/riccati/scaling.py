"""Coordinates and a unit of time in which a problem's numbers are of order one."""

import numpy as np
from scipy.linalg import matrix_balance

from certify.numerics.riccati.flow import flow_of, hamiltonian_size
from certify.problem.system import Array, System

# With its diagonal scaled to one, a matrix whose least eigenvalue is under this counts as singular.
SINGULAR = 1e-11
# In the guess at V, states that the cost does not see get this weight, relative to those that it sees.
UNSEEN_WEIGHT = 1e-2
# A mode that decays slower than this fraction of its spectral radius is damped before it is measured.
UNDAMPED = 1e-12
# A Gramian is integrated over this many time constants.
TIME_CONSTANTS = 10.0


def balanced(system: System, shape: Array | None = None) -> System:
    """Make the positive definite `shape` the identity, and the largest Hamiltonian of size one.

    The default shape is a guess at the value function, made from observability Gramians.
    """
    shape = _value_shape(system) if shape is None else shape
    units = np.sqrt(np.diag(shape))
    values, vectors = np.linalg.eigh(shape / np.outer(units, units))
    roots = np.sqrt(np.maximum(values, SINGULAR))
    T = (vectors / roots) @ vectors.T / units[:, None]
    T_inverse = (vectors * roots) @ vectors.T * units
    rate = system.time.unit(float(hamiltonian_size(system.restated(T, T_inverse)).max()))
    return system.restated(T, T_inverse, rate)


def equilibrated(system: System) -> System:
    """The same system with its states scaled by powers of two, which rounds nothing, so that A has even rows."""
    A = np.abs(system.A).sum(axis=0)
    ends = np.abs(system.inputs).sum(axis=(0, 2)), np.sqrt(np.abs(system.D).sum(axis=0).diagonal())
    B, C = (end / (end.max() or 1.0) * (np.median(A.max(axis=1)) or 1.0) for end in ends)
    units = matrix_balance(np.block([[A, B[:, None]], [C, 0.0]]), permute=False, separate=True)[1][0][:-1]
    return system.restated(np.diag(units), np.diag(1 / units))


def is_well_definite(P: Array) -> bool:
    """Whether `P` is positive definite with room for rounding, whatever the units of the states."""
    if not (np.isfinite(P).all() and (np.diag(P) > 0).all()):
        return False
    units = np.sqrt(np.diag(P))
    return bool(np.linalg.eigvalsh(P / np.outer(units, units))[0] > SINGULAR)


def _value_shape(system: System) -> Array:
    """A positive definite guess at V: the mean observability Gramian, with a floor if that is singular."""
    A, horizon = _damped(system)

    def gramian(weight: Array) -> Array:
        free = System(A, np.broadcast_to(weight, A.shape), np.zeros_like(A), switching=system.switching.arbitrary())
        return np.asarray(flow_of(free, horizon).W.mean(axis=0))

    shape = gramian(system.D.mean(axis=0))
    if is_well_definite(shape):
        return shape
    sizes = np.abs(np.diag(shape))
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
    extra = gramian(np.diag(sizes))
    if not is_well_definite(extra):
        return np.diag(sizes)
    extra /= (np.diag(extra) / sizes).min()
    floored = shape + UNSEEN_WEIGHT * extra
    return floored if is_well_definite(floored) else extra


def _damped(system: System) -> tuple[Array, Array]:
    """The modes and their mean, damped where they are not stable, and the times in which they then die out."""
    A = np.concatenate([system.A, system.A.mean(axis=0, keepdims=True)])
    poles = np.linalg.eigvals(A)
    if system.time.discrete:
        radii = np.abs(poles).max(axis=-1)
        shrink = np.where(radii < 1 - UNDAMPED, 1.0, 2 * radii)
        return A / shrink[:, None, None], np.ceil(system.n + TIME_CONSTANTS / (1 - radii / shrink))
    growth = poles.real.max(axis=-1)
    radius = float(np.abs(poles).max()) or 1.0
    decay = np.where(growth < -UNDAMPED * radius, -growth, radius / 2)
    return A - (growth + decay)[:, None, None] * np.eye(system.n), TIME_CONSTANTS / decay
