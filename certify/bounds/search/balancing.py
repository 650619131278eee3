"""Coordinates for the searches: balanced, and without the states that never reach the cost."""

from dataclasses import replace

import numpy as np

from certify.bounds.search.lifted_state import with_constant_state
from certify.numerics.riccati.scaling import balanced
from certify.problem.system import Array, Coordinates, Mask, System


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
