"""How fast the free motion grows under a cycle."""

import numpy as np

from certify.bounds.lower.cycle import Cycle, Scored
from certify.problem.system import Array, Indices, System


def growth_rate(system: System, cycle: Cycle) -> Scored | None:
    """Score a cycle by its Floquet exponent ``log ρ(F) / period``, where F is the map over one period.

    With x and p the right and left solutions of the largest multiplier λ, time added in mode m changes ``log |λ|`` at
    the rate ``Re(p'A_m x / p'x)``. In discrete time only the value has a meaning.
    """
    with np.errstate(all="ignore"):
        maps, shifts = _shifted_maps(system, cycle)
        before, after = [maps[0]], [np.eye(system.n)]
        for forward, backward in zip(maps[1:], maps[:0:-1], strict=True):
            before.append(forward @ before[-1])
            after.append(after[-1] @ backward)
        if not np.isfinite(before[-1]).all():
            return None
        multipliers, vectors = np.linalg.eig(before[-1])
        k = np.abs(multipliers).argmax()
        x, p = np.array(before) @ vectors[:, k], np.linalg.pinv(vectors)[k] @ np.array(after[::-1])
        value = (np.log(np.abs(multipliers[k])) + shifts.sum()) / cycle.period
        rates = np.einsum("ka,kab,kb->k", p, system.A[cycle.modes], x) / (p * x).sum(axis=-1)
        slopes = (rates.real - value) / cycle.period
    return Scored(cycle, float(value), slopes) if np.isfinite(slopes).all() else None


def screen(system: System, modes: Indices, durations: Array) -> Array:
    """The exponents of many cycles of one length, a row each. Overflow scores −∞."""
    with np.errstate(all="ignore"):
        maps, shifts = _shifted_maps(system, Cycle(modes.ravel(), durations.ravel()))
        product = np.eye(system.n)
        for step in maps.reshape(*modes.shape, system.n, system.n).swapaxes(0, 1):
            product = step @ product
        product[~np.isfinite(product).all(axis=(1, 2))] = 0
        logarithms = np.log(np.abs(np.linalg.eigvals(product)).max(axis=1)) + shifts.reshape(modes.shape).sum(axis=1)
    return np.asarray(logarithms / durations.sum(axis=1))


def _shifted_maps(system: System, cycle: Cycle) -> tuple[Array, Array]:
    """Each segment's transition matrix over its spectral radius, and the logarithms of those radii."""
    first, place = cycle.distinct()
    abscissae = system.exponents.real.max(axis=1)
    shifted = system.time.slowed(system.A, abscissae[:, None, None])
    maps = system.time.transitions(shifted[cycle.modes[first]], cycle.durations[first])
    return maps[place], abscissae[cycle.modes] * cycle.durations
