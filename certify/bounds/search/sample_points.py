"""Sample points: matrices ``X ≥ 0`` at which maxima of quadratics are compared, by ``trace(PX)``.

A state x is the point ``xx'``. A point of higher rank is the second moment of a distribution of states. Those matter
too, because the S-procedure proves an inequality only if it holds at every X ≥ 0.
"""

import numpy as np

from certify.problem.system import Array, Indices

# The scores of this many pairs of a sample point and a matrix are held at a time.
BLOCK = 1 << 22


def random_samples(n: int, seed: int, least: int = 0) -> Array:
    """Points of trace one, at least `least` of them if n > 1. Above the plane, half of them have rank two."""
    rng = np.random.default_rng(seed)
    count = 1 if n == 1 else max(int(np.clip(512 // n, 12, 128)), least)
    roots = rng.normal(size=(count, n, 2))
    roots[:: 2 if n > 2 else 1, :, 1] = 0.0
    if n == 2:
        angles = np.pi * (rng.permutation(count) + rng.random()) / count
        roots[:, :, 0] = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(roots @ roots.mT / (roots**2).sum(axis=(1, 2), keepdims=True))


def samples_at(states: Array) -> Array:
    """The sample points of trace one along these states. A state of zero has none."""
    states = states[states.any(axis=1)]
    units = states / np.abs(states).max(axis=1, keepdims=True)
    return np.asarray(units[:, :, None] * units[:, None, :] / (units**2).sum(axis=1)[:, None, None])


def leaders(matrices: Array, samples: Array) -> tuple[Indices, Array]:
    """For each sample point, the matrix that scores highest, and its score ``trace(PX)``."""
    flat = matrices.reshape(len(matrices), -1)
    blocks = np.array_split(samples.reshape(len(samples), flat.shape[1]), 1 + len(samples) * len(flat) // BLOCK)
    best = np.concatenate([(block @ flat.T).argmax(axis=1) for block in blocks])
    return best, np.einsum("kab,kab->k", matrices[best], samples)


def sampled_gaps(upper: Array, lower: Array, samples: Array) -> Array:
    """``max upper / max lower − 1`` at each sample point."""
    high, low = leaders(upper, samples)[1], leaders(lower, samples)[1]
    return np.asarray(
        np.divide(high, np.maximum(low, np.finfo(float).eps * high), np.ones(len(high)), where=high > 0) - 1
    )
