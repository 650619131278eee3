"""Rules about maxima of quadratic forms: one form lies under them, or they make a storage function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from certify.problem.system import Array, Indices
from certify.proof.arithmetic import Arithmetic, Prover, Stack
from certify.proof.balls import Mask
from certify.proof.fields import Column, Field
from certify.proof.instance import Instance

Phi = Callable[[Arithmetic, Indices, Indices], Any]  # Φ_m(Q_i), for arrays of i and m.


class Combinations:
    """For each proof, some non-negative numbers and the indices of the matrices that they multiply."""

    def __init__(self, indices: Column, numbers: Column, matrix_count: int) -> None:
        self.counts = indices.lengths()
        indices.require(self.counts <= matrix_count, "has more entries than there are matrices")
        self.starts = np.cumsum(self.counts) - self.counts
        # A last term, zero times matrix 0, pads the shorter proofs of a batch.
        self.indices = np.append(indices.entries().wholes(0, matrix_count), 0)
        self.numbers = np.append(numbers.entries(self.counts).numbers(least=0), 0.0)

    def padded(self, k: Indices) -> tuple[Indices, Array]:
        """Indices of shape (proofs, terms) and numbers of shape (proofs, 1, terms)."""
        terms = np.arange(max(1, self.counts[k].max()))
        positions = np.where(terms < self.counts[k, None], self.starts[k, None] + terms, -1)
        return self.indices[positions], self.numbers[positions][:, None, :]


class Sectors:
    """For each proof, sectors that cover the plane up to sign, each with an index; kept end to end."""

    def __init__(self, prover: Prover, indices: Column, directions: Column, least: int, below: int) -> None:
        counts = indices.lengths()
        indices.require(counts >= 2, "must have at least two sectors")
        flat = indices.entries()
        self.indices, self.name = flat.wholes(least, below), flat.name
        self.owners = np.repeat(np.arange(len(counts)), counts)
        rays = directions.entries(counts)
        first = rays.entries(2).numbers().reshape(-1, 2)
        second, ends = np.roll(first, -1, axis=0), np.cumsum(counts)
        second[ends - 1] = -first[ends - counts]
        self.edges = np.stack([first, second], axis=1)

        def turns_left(a: Arithmetic, k: Indices) -> Mask:
            U = a.of(self.edges[k])
            return a.positive(U[:, 0, 0] * U[:, 1, 1] - U[:, 0, 1] * U[:, 1, 0])

        prover.prove(turns_left, np.full(len(first), 4), rays.name, "the next direction must lie to its left")

    def hold(self, a: Arithmetic, k: Indices, M: Any, *, strictly: bool = False) -> Mask:
        """Is ``x'Mx ≥ 0``, or ``> 0``, for x = su + tv with s, t ≥ 0 and u, v the edges of sector k?"""
        U = a.of(self.edges[k])
        N = U @ M @ U.mT
        uu, uv, vv = N[:, 0, 0], N[:, 0, 1], N[:, 1, 1]
        good = a.positive if strictly else a.nonnegative
        return good(uu) & good(vv) & (a.nonnegative(uv) | good(uu * vv - uv * uv))


def check_covers(
    prover: Prover, proofs: Column, T: Array, K: Array, tolerances: tuple[float, float], *other_keys: str
) -> None:
    """``T[k] ≤ (1 + relative) max_j K[j] + absolute · I`` as functions, by proof k."""
    n, (relative, absolute) = T.shape[-1], tolerances
    complaint = "does not prove that its matrix is covered within the tolerance"

    def room(a: Arithmetic, above: Any, weight: Any, below: Array) -> Any:
        return above + a.of(relative) * above + weight * (a.of(absolute * np.eye(n)) - a.of(below))

    def by_weights(chosen: Indices) -> None:
        part = proofs.select(chosen)
        indices, weights, *_ = part.members("indices", "weights", *other_keys)
        terms = Combinations(indices, weights, len(K))

        def rule(a: Arithmetic, k: Indices) -> Mask:
            j, w = terms.padded(k)
            mixture = (a.of(w) @ a.of(K[j].reshape(*j.shape, -1))).reshape(-1, n, n)
            total = a.of(w) @ a.of(np.ones((j.shape[1], 1)))
            return a.positive(total[:, 0, 0]) & a.semidefinite(room(a, mixture, total, T[chosen[k]]))

        prover.prove(rule, (terms.counts + 1) * n * n, part.name, complaint)

    def by_sectors(chosen: Indices) -> None:
        indices, directions, *_ = proofs.select(chosen).members("indices", "directions", *other_keys)
        directions.require(np.full(len(chosen), n == 2), "sectors need matrices of size 2")
        sectors = Sectors(prover, indices, directions, 0, len(K))

        def rule(a: Arithmetic, k: Indices) -> Mask:
            above, below = K[sectors.indices[k]], T[chosen[sectors.owners[k]]]
            return sectors.hold(a, k, room(a, a.of(above), a.of(1), below))

        prover.prove(rule, np.full(len(sectors.indices), 4), sectors.name, complaint)

    planar = proofs.having("directions")
    for check, chosen in (by_weights, ~planar), (by_sectors, planar):
        if chosen.any():
            check(np.flatnonzero(chosen))


def check_pruning(prover: Prover, step: Field, P: Array, tolerances: tuple[float, float]) -> Array:
    """Each matrix is kept, or has one proof that uses only kept ones. Returns the kept matrices."""
    kept, proofs = step["kept"].indices(len(P)), step["proofs"].column().entries()
    dropped = proofs.member("dropped").wholes(0, len(P))
    for k in np.flatnonzero(np.bincount(np.concatenate([kept, dropped]), minlength=len(P)) != 1)[:1]:
        step["proofs"].require(False, f"matrix {k} must be either kept or dropped with a proof, once")
    used = proofs.member("indices").entries()
    used.require(np.isin(used.wholes(0, len(P)), kept), "is not a kept matrix")
    check_covers(prover, proofs, P[dropped], P, tolerances, "dropped")
    return P[kept]


def read_tolerances(root: Field) -> tuple[float, float]:
    return root["tolerance"].number(least=0), root["absolute_tolerance"].number(least=0)


def check_storage(prover: Prover, instance: Instance, upper: Field, *other_keys: str) -> Array:
    """Matrices Q that make a storage function: ``max Q ≥ 0``, and ``Φ_m(Q_i) ≤ 0`` where Q_i is largest."""
    n, method = instance.n, "sectors" if upper.has("sectors") else "proofs"
    Q = upper.only("matrices", method, *other_keys)["matrices"].symmetric(None, n, n)
    upper[method].require(method == "proofs" or n == 2, "sectors need matrices of size 2")
    system = Stack(instance.A), Stack(instance.D), Stack(instance.Sigma)

    def phi(a: Arithmetic, i: Indices, m: Indices) -> Any:
        A, D, Sigma = (a.take(stack, m) for stack in system)
        Qi = a.of(Q[i])
        QA = Qi @ A
        return QA + QA.mT + Qi @ Sigma @ Qi + D

    check = _storage_by_sectors if method == "sectors" else _storage_by_multipliers
    check(prover, upper[method].column().entries(len(Q)), Q, phi, instance.mode_count)
    nonnegative = prover.proves_any(lambda a, i: a.semidefinite(a.of(Q[i])), np.full(len(Q), n * n))
    upper["matrices"].require(nonnegative, "none is positive semidefinite")
    return Q


def _storage_by_multipliers(prover: Prover, proofs: Column, Q: Array, phi: Phi, modes: int) -> None:
    pairs, flat, n = proofs.entries(modes), Q.reshape(len(Q), -1), Q.shape[-1]
    indices, multipliers = pairs.members("indices", "multipliers")
    terms = Combinations(indices, multipliers, len(Q))

    def rule(a: Arithmetic, k: Indices) -> Mask:
        (i, m), (j, mu) = np.divmod(k, modes), terms.padded(k)
        others = (a.of(mu) @ (a.of(flat[j]) - a.of(flat[i, None]))).reshape(-1, n, n)
        return a.semidefinite(others - phi(a, i, m))

    complaint = "does not prove Φ(Q_i) + Σ μ_j (Q_i − Q_j) ≤ 0"
    prover.prove(rule, (terms.counts + 1) * n * n, pairs.name, complaint)


def _storage_by_sectors(prover: Prover, proofs: Column, Q: Array, phi: Phi, modes: int) -> None:
    indices, directions = proofs.members("indices", "directions")
    sectors = Sectors(prover, indices, directions, -1, len(Q))
    lost, won = np.flatnonzero(sectors.indices >= 0), np.flatnonzero(sectors.indices < 0).repeat(modes)

    def loses(a: Arithmetic, k: Indices) -> Mask:
        i, j = sectors.owners[lost[k]], sectors.indices[lost[k]]
        return sectors.hold(a, lost[k], a.of(Q[j]) - a.of(Q[i]), strictly=True)

    def dissipates(a: Arithmetic, k: Indices) -> Mask:
        return sectors.hold(a, won[k], -phi(a, sectors.owners[won[k]], k % modes))

    complaint = "that matrix is not strictly larger here"
    prover.prove(loses, np.full(len(lost), 4), lambda k: sectors.name(lost[k]), complaint)
    complaint = "Φ(Q_i) ≤ 0 fails on this sector"
    prover.prove(dissipates, np.full(len(won), 4), lambda k: sectors.name(won[k]), complaint)
