"""The part of a system that its inputs reach and its cost sees, found in exact arithmetic.

From ``x = 0`` the state stays in the reachable subspace, and the cost depends on it only through its class
modulo the unobservable one. So both parts have the same output energy for the same switching and input.
"""

from collections.abc import Iterable
from dataclasses import replace

from flint import fmpq_mat, nmod_mat

from certify.proof.instance import Instance, identity

PRIME = 2**61 - 1


def minimal_part(instance: Instance) -> Instance:
    """A system with the same gain and no hidden states. It has no states at all when the gain is zero."""
    basis, pivots = _invariant_span(instance.A, instance.S)
    return observable_part(_restated(instance, pivots, basis.transpose()))


def observable_part(instance: Instance) -> Instance:
    """The system without the states that no switching ever shows to the cost. Its values are the same."""
    basis, pivots = _invariant_span([A.transpose() for A in instance.A], instance.D)
    return _restated(instance, basis, pivots.transpose())


def lifted(instance: Instance, state: fmpq_mat) -> fmpq_mat:
    """A state of `instance`, as a row, that is the given one in its `observable_part`."""
    return state * _invariant_span([A.transpose() for A in instance.A], instance.D)[1]


def part_with(instance: Instance, states: Iterable[int]) -> tuple[Instance, list[int]]:
    """The system on these states, those in the cost, and all that drive them. Its values are the same."""
    every = range(instance.n)
    kept = {*states, *(j for D in instance.D for i in every for j in every if D[i, j])}
    while more := {j for A in instance.A for i in kept for j in every if j not in kept and A[i, j]}:
        kept |= more
    order = sorted(kept or every)
    select = fmpq_mat([[int(j == i) for j in every] for i in order])
    return _restated(instance, select, select.transpose()), order


def _restated(instance: Instance, project: fmpq_mat, embed: fmpq_mat) -> Instance:
    return replace(
        instance,
        A=[project * A * embed for A in instance.A],
        D=[embed.transpose() * D * embed for D in instance.D],
        S=[project * S * project.transpose() for S in instance.S],
        B=[project * B for B in instance.B],
    )


def _invariant_span(maps: list[fmpq_mat], seeds: list[fmpq_mat]) -> tuple[fmpq_mat, fmpq_mat]:
    """The least subspace that holds the rows of the seeds, and that every map takes into itself.

    Returns its basis in reduced row echelon form, and the rows of I at that form's pivots.
    """
    n = maps[0].nrows()
    if _spans_all(maps, seeds):
        return identity(n), identity(n)
    found: list[list] = []
    images = seeds
    while len(found) < n:
        rows = found + [row for image in images for row in image.tolist()]
        fresh = [rows[k] for k in _pivots(fmpq_mat(rows).transpose())[len(found) :]]
        if not fresh:
            break
        found += fresh
        images = [fmpq_mat(fresh) * A.transpose() for A in maps]
    basis, rank = fmpq_mat(len(found), n, [entry for row in found for entry in row]).rref()
    return basis, fmpq_mat(rank, n, [int(j == pivot) for pivot in _pivots(basis) for j in range(n)])


def _spans_all(maps: list[fmpq_mat], seeds: list[fmpq_mat]) -> bool:
    """A quick proof that the span is the whole space, which it nearly always is.

    With denominators cleared, the columns of the integer matrix ``W = Σ_k Aᵏ S A'ᵏ`` lie in the span, for any
    combination A of the maps and S of the symmetric seeds. A rank modulo a prime is at most the true rank.
    """

    def combined(stack: list[fmpq_mat]) -> nmod_mat:
        first, *others = (nmod_mat(M.numer_denom()[0], PRIME) * (m + 1) ** 3 for m, M in enumerate(stack))
        return sum(others, first)

    A, W = combined(maps), combined(seeds)
    for _ in range(A.nrows().bit_length()):
        A, W = A * A, W + A * W * A.transpose()
    return bool(W.rank() == A.nrows())


def _pivots(M: fmpq_mat) -> list[int]:
    """The columns that are independent of those before them."""
    echelon, rank = M.rref()
    return [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
