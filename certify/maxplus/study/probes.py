"""Points of the box [−2, 2]ⁿ at which functions are compared. What is seen there is measured, not proved."""

import itertools
from dataclasses import dataclass

import numpy as np

from certify.problem.model import Problem
from certify.problem.system import Array
from certify.quadratics.value import ValueFunction

HALF_WIDTH = 2.0
POINT_COUNT = 2048
GRID_SIDE = 45
# A function under this fraction of its largest value counts as zero, where an error relative to it is wanted.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Probes:
    """`points`, one a row. `sampled` says that they are random, and `weights` is |x|², or 1 + |x|²."""

    points: Array
    weights: Array
    sampled: bool
    description: str

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "Probes":
        """Without linear terms everything is homogeneous of degree 2, so half the box's surface suffices."""
        n, solid = problem.n, problem.has_linear_terms
        points = HALF_WIDTH * _unit_points(n, solid, seed)
        place = "" if solid else " on its surface, where the largest value lies"
        description = f"{'sampled at' if n > 2 else 'on a grid of'} {len(points):,} points{place}"
        if len(points) == 1:
            description = "at x = 2, where the largest value lies"
        return cls(points, np.vecdot(points, points) + solid, n > 2, description)

    def residual(self, function: ValueFunction) -> float:
        """The paper's back-substitution error ``|H|∞ = max |H(x, ∇V(x))|``."""
        return float(np.abs(function.residual(self.points)).max())


def shortfall(values: Array, reference: Array, weights: Array) -> Array:
    """The largest ``(reference − values) / weights`` over the last axis, and at least zero."""
    floor = NEGLIGIBLE * np.abs(weights).max() + np.finfo(float).tiny
    return np.asarray(((reference - values) / np.maximum(weights, floor)).max(axis=-1).clip(min=0))


def _unit_points(n: int, solid: bool, seed: int) -> Array:
    """Points of [−1, 1]ⁿ. Some random ones are pushed to corners and edges, where |x| is largest."""
    if n > 2:
        generator = np.random.default_rng(seed)
        points = generator.uniform(-1, 1, (POINT_COUNT, n))
        points /= 1 if solid else np.abs(points).max(axis=1, keepdims=True)
        return (points * generator.choice([1.0, 1.0, 2.0, 8.0], (POINT_COUNT, 1))).clip(-1, 1)
    if solid:
        return np.array(list(itertools.product(np.linspace(-1, 1, GRID_SIDE ** (2 // n)), repeat=n)))
    side = np.column_stack([np.ones(POINT_COUNT // 2), np.linspace(-1, 1, POINT_COUNT // 2, endpoint=False)])
    return np.ones((1, 1)) if n == 1 else np.concatenate([side, side[:, ::-1] * [-1, 1]])
