"""Riccati flows in ball arithmetic.

A flow is a triple (F, G, W). Along ``x' = Ax + Σp``, ``p' = −Dx − A'p`` it ties the two ends together by
``x(T) = F x(0) + G p(T)`` and ``p(0) = W x(0) + F'p(T)``, and ``M[P] = W + F'(I − PG)⁻¹PF``. On stiff data
the exponential of the Hamiltonian grows without bound, and the triple does not.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction, identity, precision
from certify.proof.arithmetic.stacks import Stack, block, objects
from certify.proof.array_types import Array
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Invalid, Namer
from certify.proof.reader.instance import Instance

PRECISIONS = (128, 256, 512, 1024, 4096)  # Bits, tried in turn.
SHARP = 2.0**-80  # The radius, relative to a matrix's largest entry, at which more bits would not help.
RAISE = 2.0**-70  # The share by which a diagonal is raised to make a Cholesky factor exist.
LONGEST = 2**128  # The largest t‖H‖ of one flow.
EXPONENTIAL_SECONDS = 2e-7  # About the time of an exponential, over the cube of its size. It decides no proof.
MOST_WORK = 10**10  # Bounds the sum over flows of (size of H)³, which keeps a check to minutes.

Triple = tuple[arb_mat, arb_mat, arb_mat]
Step = tuple[tuple[int, fmpq], ...]  # Modes, each with the time spent in it.
Matrices = TypeVar("Matrices", bound=Sequence[arb_mat])


class Flows:
    """The flows of ``exp(Σ t_m H_m)`` with ``H = [[−A, −Σ], [D, A']]``, at the working precision."""

    def __init__(self, A: Sequence[fmpq_mat], D: Sequence[fmpq_mat], Sigma: Sequence[fmpq_mat]) -> None:
        modes = zip(A, D, Sigma, strict=True)
        self._hamiltonians = [block([-A, -Sigma], [D, A.transpose()]) for A, D, Sigma in modes]
        self._norms = [abs(objects(H)).sum(axis=1).max() for H in self._hamiltonians]
        self._known: dict[tuple[Step, int], Triple] = {}
        self._work = 0

    def triple(self, step: Step, place: str) -> Triple:
        """A long flow, or one whose half is known, is two halves. Others come from the exponential."""
        key = step, ctx.prec
        if key not in self._known:
            length, size = sum(time * self._norms[m] for m, time in step), self._hamiltonians[step[0][0]].nrows()
            self._work += max(size, 24) ** 3 * ctx.prec // PRECISIONS[0]
            if length > LONGEST or self._work > MOST_WORK:
                raise Invalid(f"{place}: the flows are too long or too many to check")
            half = tuple((m, time / 2) for m, time in step)
            if length > 1 or (half, ctx.prec) in self._known:
                halves = self.triple(half, place)
                require_seconds()
                triple = _doubled(*halves)
            else:
                require_seconds(EXPONENTIAL_SECONDS * size**3)
                first, *others = (self._hamiltonians[m] * time for m, time in step)
                triple = _from_exponential(arb_mat(sum(others, first)).exp())
            self._known[key] = triple
        return self._known[key]


def flow_triples(instance: Instance, times: Array, name: Namer) -> list[Stack]:
    """F, G and W for each row of `times`, which has one time for each mode. Short flows come first, as halves."""
    flows, triples = Flows(*instance.matrices), {}
    for k in np.argsort(times.sum(axis=1)).tolist():
        triples[k] = sharpened(partial(flows.triple, tuple(enumerate(map(fraction, times[k]))), name(k)), name(k))
    return [Stack([triples[k][part] for k in range(len(times))]) for part in range(3)]


def step_triples(instance: Instance) -> list[Stack]:
    """In discrete time a step in each mode has the triple (A, Σ, D). A last one, (I, 0, 0), is no step at all."""
    (A, D, Sigma), unit = instance.matrices, identity(instance.n)
    return [Stack([*A, unit]), Stack([*Sigma, unit * 0]), Stack([*D, unit * 0])]


def _inverse(M: arb_mat) -> arb_mat:
    """NaN unless M is proved invertible. Plain elimination keeps exact zeros."""
    return M.solve(arb_mat(identity(M.nrows())), nonstop=True, algorithm="lu")


def _from_exponential(E: arb_mat) -> Triple:
    n, entries = E.nrows() // 2, objects(E)
    E11, E12, E21 = (arb_mat(part.tolist()) for part in (entries[:n, :n], entries[:n, n:], entries[n:, :n]))
    F = _inverse(E11)
    return F, -F * E12, E21 * F


def _doubled(F: arb_mat, G: arb_mat, W: arb_mat) -> Triple:
    J = _inverse(arb_mat(identity(F.nrows())) - G * W)
    JF = J * F
    return F * JF, G + F * J * G * F.transpose(), W + F.transpose() * W * JF


def sharpened(compute: Callable[[], Matrices], place: str) -> Matrices:
    """The result of `compute` at the least precision that makes all its balls narrow."""
    for bits in PRECISIONS:
        with precision(bits):
            matrices = compute()
        if all(map(_is_sharp, matrices)):
            return matrices
    raise Invalid(f"{place}: cannot be enclosed with {PRECISIONS[-1]} bits")


def _is_sharp(M: arb_mat) -> bool:
    entries = M.entries()
    allowed = max(abs(entry.mid()) for entry in entries) * SHARP + arb(2) ** -1100  # Far under any double.
    return all(entry.rad() <= allowed for entry in entries)


def root_above(G: fmpq_mat | arb_mat) -> arb_mat:
    """A matrix L with ``LL' ≥ G``: the Cholesky factor of ``G ≥ 0`` with its diagonal raised a little."""
    rest = objects(arb_mat(G))
    L, sizes = np.zeros_like(rest), [abs(entry).upper() for entry in rest.diagonal()]
    for j in np.flatnonzero(~np.all(rest == 0, axis=1)):
        L[j, j] = (rest[j, j] + RAISE * (sizes[j] + RAISE**3 * max(sizes))).sqrt()
        L[j + 1 :, j] = rest[j + 1 :, j] / L[j, j]
        rest[j + 1 :, j + 1 :] -= np.outer(L[j + 1 :, j], L[j + 1 :, j])
    return arb_mat(L.tolist())
