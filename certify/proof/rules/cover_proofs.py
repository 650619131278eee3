"""Sectors of the plane, and covers: one quadratic form lies under the maximum of others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.reader.fields import Column, Combinations, Field

Forms = Callable[[Arithmetic, Indices], Any]  # Matrices that are no doubles, computed for some of the proofs.


def sector_edges(prover: Prover, labels: Column, directions: Column) -> Array:
    """The two edges of each sector. Each list of `labels` has one for each of its sectors, which cover the plane."""
    counts = labels.lengths()
    labels.require(counts >= 2, "must have at least two sectors")
    rays = directions.entries(counts)
    first = rays.entries(2).numbers().reshape(-1, 2)
    second, ends = np.roll(first, -1, axis=0), np.cumsum(counts)
    second[ends - 1] = -first[ends - counts]

    def turns_left(a: Arithmetic, k: Indices) -> Mask:
        u, v = a.of(first[k]), a.of(second[k])
        return a.positive(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])

    prover.prove(turns_left, rays, 4, "the next direction must lie to its left")
    return np.stack([first, second], axis=1)


class Sectors:
    """The sectors of many proofs, end to end. Each has an index from `least` and under `below`."""

    def __init__(self, prover: Prover, indices: Column, directions: Column, least: int, below: int) -> None:
        self.edges, self.items = sector_edges(prover, indices, directions), indices.entries()
        self.indices = self.items.wholes(least, below)
        self.owners = np.repeat(np.arange(len(indices)), indices.lengths())

    def hold(self, a: Arithmetic, k: Indices, M: Any, *, strictly: bool = False) -> Mask:
        """Is ``x'Mx ≥ 0``, or ``> 0``, for x = su + tv with s, t ≥ 0 and u, v the edges of sector k?"""
        U = a.of(self.edges[k])
        N = U @ M @ U.mT
        uu, uv, vv = N[:, 0, 0], N[:, 0, 1], N[:, 1, 1]
        good = a.positive if strictly else a.nonnegative
        return good(uu) & good(vv) & (a.nonnegative(uv) | good(uu * vv - uv * uv))


def check_covers(
    prover: Prover, proofs: Column, T: Array | Forms, K: Array, tolerances: tuple[float, Any], *other_keys: str
) -> None:
    """``T[k] ≤ (1 + relative) max_j K[j] + absolute · I`` as functions, by proof k. `absolute` may be a diagonal."""
    n, (relative, absolute) = K.shape[-1], tolerances
    complaint = "does not prove that its matrix is covered" + " within the tolerance" * any(map(np.any, tolerances))

    def room(a: Arithmetic, above: Any, weight: Any, k: Indices) -> Any:
        below = T(a, k) if callable(T) else a.of(T[k])
        return above + a.of(relative) * above + weight * (a.of(absolute * np.eye(n)) - below)

    def by_weights(chosen: Indices) -> None:
        part = proofs.select(chosen)
        indices, weights, *_ = part.members("indices", "weights", *other_keys)
        terms = Combinations(indices, weights, len(K))

        def rule(a: Arithmetic, k: Indices) -> Mask:
            j, w = terms.padded(k)
            mixture = (a.of(w) @ a.of(K[j].reshape(*j.shape, -1))).reshape(-1, n, n)
            total = a.of(w) @ a.of(np.ones((j.shape[1], 1)))
            return a.positive(total[:, 0, 0]) & a.semidefinite(room(a, mixture, total, chosen[k]))

        prover.prove(rule, part, (terms.counts + 1) * n * n, complaint)

    def by_sectors(chosen: Indices) -> None:
        indices, directions, *_ = proofs.select(chosen).members("indices", "directions", *other_keys)
        directions.require(n == 2, "sectors need matrices of size 2")
        sectors = Sectors(prover, indices, directions, 0, len(K))

        def rule(a: Arithmetic, k: Indices) -> Mask:
            return sectors.hold(a, k, room(a, a.of(K[sectors.indices[k]]), a.of(1), chosen[sectors.owners[k]]))

        prover.prove(rule, sectors.items, 4, complaint)

    planar = proofs.having("directions")
    for check, chosen in (by_weights, ~planar), (by_sectors, planar):
        if chosen.any():
            check(np.flatnonzero(chosen))


def check_pruning(prover: Prover, step: Field, P: Array, tolerances: tuple[float, float]) -> Array:
    """Each matrix is kept, or has one proof that uses only kept ones. Returns the kept matrices."""
    kept, proofs = step["kept"].indices(len(P)), step["proofs"].entries()
    dropped = proofs.member("dropped").wholes(0, len(P))
    for k in np.flatnonzero(np.bincount(np.concatenate([kept, dropped]), minlength=len(P)) != 1)[:1]:
        step["proofs"].require(False, f"matrix {k} must be either kept or dropped with a proof, once")
    used = proofs.member("indices").entries()
    used.require(np.isin(used.wholes(0, len(P)), kept), "is not a kept matrix")
    check_covers(prover, proofs, P[dropped], P, tolerances, "dropped")
    return P[kept]


def read_tolerances(root: Field) -> tuple[float, float]:
    return root["tolerance"].number(least=0), root["absolute_tolerance"].number(least=0)
