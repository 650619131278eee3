"""What the plots show of the state space: the plane of the first two states, in units that suit V."""

import math
from dataclasses import dataclass

import numpy as np

from certify.maxplus.value import ValueFunction
from certify.problem.system import Array

# States are shown in units of one if V is within this factor of one there, for every state.
ORDINARY = 12.0
# Rays are spread by the shape of V, as if it were at most this much flatter in one direction than another.
FLATTEST = 1e-9
RAYS = 360


@dataclass(frozen=True, eq=False)
class Plane:
    """`units` holds a round size for each state, at which V is of order one. `shape` is V's mean matrix."""

    units: Array
    shape: Array

    @classmethod
    def around(cls, function: ValueFunction) -> "Plane":
        n = function.problem.n
        sizes = np.abs(function.matrices.diagonal(axis1=1, axis2=2)[:, :n]).max(axis=0) / 2
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        ordinary = np.abs(np.log(sizes)).max() < math.log(ORDINARY)
        units = np.ones(n) if ordinary else np.array([float(f"{size**-0.5:.0e}") for size in sizes])
        return cls(units, function.matrices.mean(axis=0)[:n, :n] * np.outer(units, units))

    def points(self, coordinates: Array) -> Array:
        """The states with these coordinates, in `units`, on the last axis."""
        padding = [(0, 0)] * (coordinates.ndim - 1) + [(0, len(self.units) - coordinates.shape[-1])]
        return np.pad(coordinates, padding) * self.units

    def circle(self, angles: Array) -> Array:
        return self.points(np.column_stack([np.cos(angles), np.sin(angles)]))

    def angles(self) -> Array:
        """Angles from 0 to π: some evenly spread, and some that resolve a long and thin level set."""
        even = np.linspace(0, np.pi, RAYS // 2 + 1)
        values, vectors = np.linalg.eigh(self.shape[:2, :2])
        values = np.abs(values) / (np.abs(values).max() or 1.0)
        x, y = (vectors / np.sqrt(values.clip(min=FLATTEST))) @ np.array([np.cos(even), np.sin(even)])
        return np.unique(np.concatenate([even, np.arctan2(y, x) % np.pi]))

    @property
    def circle_in_words(self) -> str:
        x, y = ("" if unit == 1 else f"{unit:g} " for unit in self.units[:2])
        return f"x = ({x}cos θ, {y}sin θ{', 0' if len(self.units) > 2 else ''}{', …' * (len(self.units) > 3)})"
