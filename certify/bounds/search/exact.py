"""From the checker's exact problem to the floating-point systems that the searches work on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb_mat

from certify.bounds.search.linear_terms import with_constant_state
from certify.numerics.riccati.scaling import balanced
from certify.problem.model import Problem
from certify.problem.system import Array, Coordinates, Mask, System, symmetric
from certify.proof.arithmetic.exact import precision, rounded
from certify.proof.arithmetic.stacks import Quotients
from certify.proof.reader.equations import Equations
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import FEW_STATES, Instance, read_instance

# The change of coordinates is made at this precision. In doubles it would lose cond(T)² of D's accuracy.
BITS = 192
# With its diagonal scaled to one, an input energy has no eigenvalue under this but by rounding.
RANK_TOLERANCE = 1e-14


def instance_of(problem: Problem) -> Instance:
    """The problem as the checker reads it."""
    return read_instance(Field(problem.to_dict()), linear_terms=True)


def channels_of(instance: Instance) -> list[Array]:
    """For each mode, the map from an input of unit energy to the vector that a witness gives for it."""
    maps = [_whitening(rounded(mode.R)) for mode in instance.modes]
    width = max(U.shape[1] for U in maps)
    return [np.pad(U, ((0, 0), (0, width - U.shape[1]))) for U in maps]


def system_of(instance: Instance, channels: list[Array], coordinates: Coordinates | None = None) -> System:
    """The system at γ = ∞, rounded once: after it has been restated in `coordinates`, if there are any.

    Discrete time is counted in steps.
    """
    plain, rate = instance.with_gamma(math.inf), coordinates.rate if coordinates else 1.0
    direct = any(any(mode.M.entries()) for mode in plain.modes)
    D, N = [mode.D for mode in plain.modes], [mode.N for mode in plain.modes]

    def per_input(stack: list[Any]) -> Array:
        return np.stack([rounded(M) @ U for M, U in zip(stack, channels, strict=True)]) / math.sqrt(rate)

    with precision(BITS):
        A, B = map(list, zip(*map(_without_mass_matrix, plain.modes), strict=True))
        if coordinates is not None:
            left, right = arb_mat(coordinates.T_inverse.tolist()), arb_mat(coordinates.T.tolist())
            right = right * (left * right).inv()
            A, B = [left * arb_mat(M) * right for M in A], [left * arb_mat(M) for M in B]
            D, N = [right.transpose() * arb_mat(M) * right for M in D], [right.transpose() * arb_mat(M) for M in N]
        drift, cost = (np.stack([rounded(M) for M in stack]) / rate for stack in (A, D))
        prices = [U.T @ rounded(mode.M) @ U for mode, U in zip(plain.modes, channels, strict=True)]
        return System(
            *(drift, symmetric(cost), np.zeros_like(drift), per_input(B), math.inf),
            N=per_input(N) if direct else None,
            M=np.stack(prices) if direct else None,
            dt=1.0 if instance.discrete else None,
            dwell=float(instance.dwell) * rate,
            edges=instance.edges,
            origin=coordinates,
            lifted=instance.has_linear_terms,
        )


def _without_mass_matrix(mode: Equations) -> tuple[Any, Any]:
    """``E⁻¹A`` and ``E⁻¹B``: exact for a small mode, and else right to the last bit of a double."""
    if mode.E is None or mode.A.nrows() <= FEW_STATES:
        return mode.explicit.A, mode.explicit.B
    A, B = (arb_mat(Quotients([mode.E], [M]).long.head[0].tolist()) for M in (mode.A, mode.B))
    return A, B


def balanced_coordinates(system: System, shape: Array | None = None) -> Coordinates:
    """Coordinates in which the form `shape` is the identity, for the states that `seen_states` keeps."""
    seen = seen_states(system)
    embed = np.eye(system.n)[:, seen]
    part = replace(system.restated(embed, embed.T), origin=None, lifted=False)
    found = balanced(part, None if shape is None else shape[seen][:, seen]).coordinates
    found = Coordinates(embed @ found.T, found.T_inverse @ embed.T, found.rate)
    return with_constant_state(system, found) if system.lifted else found


def seen_states(system: System) -> Mask:
    """The states that enter the cost or drive one that does. One stands in if there are none. A constant is none."""
    seen, drives = np.asarray(system.D.any(axis=(0, 1))), np.asarray(system.A.any(axis=0))
    for _ in range(system.n):
        seen = seen | drives[seen].any(axis=0)
    seen[-1] &= not system.lifted
    return np.asarray(seen if seen.any() else np.arange(system.n) == 0)


def _whitening(R: Array) -> Array:
    """A matrix U with ``U'RU = I`` on the range of ``R ≥ 0``, or one column of zeros if R is zero."""
    if not R.any():
        return np.zeros((len(R), 1))
    units = np.sqrt(np.where(np.diag(R) > 0, np.diag(R), 1.0))
    values, vectors = np.linalg.eigh(R / np.outer(units, units))
    kept = values > RANK_TOLERANCE
    return vectors[:, kept] / np.sqrt(values[kept]) / units[:, None]
