"""Observable and minimal parts: the states that the cost sees and the inputs reach, found in exact arithmetic.

From ``x = 0`` the state stays in the reachable subspace, and the cost depends on it only through its class
modulo the unobservable one. So both parts have the same output energy for the same switching and input.
"""

from collections.abc import Iterable
from math import isqrt, prod

import numpy as np
from flint import fmpq, fmpq_mat, nmod_mat

from certify.proof.arithmetic.exact import PRIME, identity, modular, rational
from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds
from certify.proof.reader.equations import Equations
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance

# A change of coordinates is a product of at most this many matrices of doubles.
MOST_FACTORS = 4
# It is inverted exactly, so it is allowed for at most this many states.
MOST_STATES_IN_A_BASIS = 64


def minimal_part(instance: Instance) -> Instance:
    """A system with the same gain and no hidden states. It has none at all if no input reaches the cost."""
    return observable_part(reachable_part(instance))


def reachable_part(instance: Instance) -> Instance:
    """The system on the states that some switching and input reach from zero."""
    span = _least_span(instance.modes, observable=False)
    return instance if span is None else instance.restated(span[1], span[0].transpose())


def observable_part(instance: Instance) -> Instance:
    """The system without the states that no switching ever shows to the cost. Its values are the same."""
    span = _least_span(instance.modes, observable=True)
    return instance if span is None else instance.restated(span[0], span[1].transpose())


def in_basis(instance: Instance, factors: Array) -> Instance:
    """The system for the state z in ``x = T z``, where T is the exact product of the invertible `factors`."""
    T = prod(map(rational, factors), start=identity(instance.n))
    return instance.restated(T.inv(), T)


def read_basis(basis: Field, n: int) -> Array:
    """The factors of a change of coordinates."""
    basis.require(n <= MOST_STATES_IN_A_BASIS, f"is allowed for at most {MOST_STATES_IN_A_BASIS} states")
    factors = basis.items()
    basis.require(1 <= len(factors) <= MOST_FACTORS, f"must have from 1 to {MOST_FACTORS} matrices")
    matrices = np.array([factor.array(n, n) for factor in factors])
    basis.require(all(rational(T).det() != 0 for T in matrices), "must have invertible matrices")
    return matrices


def lifted(instance: Instance, state: fmpq_mat) -> fmpq_mat:
    """A state of `instance`, as a row, that is the given one in its `observable_part`."""
    span = _least_span(instance.modes, observable=True)
    return state if span is None else state * span[1]


def part_with(instance: Instance, states: Iterable[int]) -> tuple[Instance, list[int]]:
    """The system on these states, those in the cost, and all that drive them. Its values are the same."""
    every, kept = range(instance.n), set(states)
    kept |= {j for j in every if j not in kept for mode in instance.modes if any(mode.D[i, j] for i in every)}
    while more := {j for j in every if j not in kept for mode in instance.modes for i in kept if mode.explicit.A[i, j]}:
        kept |= more
    if len(kept) in (0, instance.n):
        return instance, list(every)
    select = fmpq_mat([[int(j == i) for j in every] for i in sorted(kept)])
    return instance.restated(select, select.transpose()), sorted(kept)


def _least_span(modes: list[Equations], *, observable: bool) -> tuple[fmpq_mat, fmpq_mat] | None:
    """The reachable or the observable subspace, or None if that is the whole space.

    Returns its basis in reduced row echelon form, and the rows of I at that form's pivots.
    """
    n = modes[0].A.nrows()
    echelon, least_rank = _modular_span(modes, observable=observable).rref()
    if least_rank == n:
        return None
    # The subspace is the least set of rows that holds the seeds, and that each map keeps when it acts from the right.
    maps = [mode.explicit.A if observable else mode.explicit.A.transpose() for mode in modes]
    seeds = [mode.D if observable else mode.explicit.B.transpose() for mode in modes]
    basis = fmpq_mat(least_rank, n, [_simplest(int(entry)) for entry in echelon.entries()[: least_rank * n]])
    pivots = _pivot_rows(basis).transpose()
    if any(rows * pivots * basis != rows for rows in (*seeds, *(basis * A for A in maps))):
        basis = _closure(maps, seeds)
    return None if basis.nrows() == n else (basis, _pivot_rows(basis))


def _modular_span(modes: list[Equations], *, observable: bool) -> nmod_mat:
    """A matrix modulo a prime whose rank is at most that of the subspace, and whose rows nearly always span it.

    With denominators cleared, the rows of ``W = Σ_k Aᵏ S A'ᵏ`` lie in the subspace, for any combination A of the
    maps and S of the symmetric seeds.
    """
    n = modes[0].A.nrows()
    A = W = nmod_mat(n, n, PRIME)
    for m, mode in enumerate(modes):
        require_seconds()
        E = modular(identity(n) if mode.E is None else mode.E)
        if E.rank() == n:
            inverse = E.inv()
            drift, weight = inverse * modular(mode.A), (m + 1) ** 3
            A += (drift.transpose() if observable else drift) * weight
            W += (modular(mode.D) if observable else inverse * modular(mode.S) * inverse.transpose()) * weight
    for _ in range(n.bit_length()):
        require_seconds()
        A, W = A * A, W + A * W * A.transpose()
    return W


def _simplest(residue: int) -> fmpq:
    """A guess: the fraction with a small numerator and denominator that has this residue, by Euclid's algorithm."""
    (a, p), (b, q) = (PRIME, 0), (residue, 1)
    while b > isqrt(PRIME):
        (a, p), (b, q) = (b, q), (a % b, p - a // b * q)
    return fmpq(b, q)


def _closure(maps: list[fmpq_mat], seeds: list[fmpq_mat]) -> fmpq_mat:
    """The subspace's basis, by adding images until none is new."""
    n, images = maps[0].nrows(), seeds
    found: list[list] = []
    while len(found) < n:
        require_seconds()
        rows = found + [row for image in images for row in image.tolist()]
        echelon, _ = fmpq_mat(rows).transpose().rref()
        fresh = [rows[k] for k in _pivots(echelon)[len(found) :]]
        if not fresh:
            break
        found += fresh
        images = [fmpq_mat(fresh) * A for A in maps]
    return fmpq_mat(len(found), n, [entry for row in found for entry in row]).rref()[0]


def _pivots(echelon: fmpq_mat) -> list[int]:
    return [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist() if any(row)]


def _pivot_rows(basis: fmpq_mat) -> fmpq_mat:
    n = basis.ncols()
    return fmpq_mat(basis.nrows(), n, [int(j == pivot) for pivot in _pivots(basis) for j in range(n)])
