"""Riccati flows in ball arithmetic.

A flow is a triple (F, G, W). Along ``x' = Ax + Σp``, ``p' = −Dx − A'p`` it ties the two ends together by
``x(T) = F x(0) + G p(T)`` and ``p(0) = W x(0) + F'p(T)``, and ``M[P] = W + F'(I − PG)⁻¹PF``. On stiff data
the exponential of the Hamiltonian grows without bound, and the triple does not.

python-flint encloses a flow to any precision. For a large system, balls of doubles are tried first.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction, identity, precision
from certify.proof.arithmetic.exponential import balanced_norm, exponential
from certify.proof.arithmetic.lazy import FEW_ROWS, BallType, Lazy
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.arithmetic.stacks import Stack, block, objects
from certify.proof.array_types import Array, Indices
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Invalid, Namer
from certify.proof.reader.instance import Instance

PRECISIONS = (128, 256, 512, 1024, 4096)  # Bits, tried in turn.
SHARP = 2.0**-80  # The radius, relative to a matrix's largest entry, at which more bits would not help.
RAISE = 2.0**-70  # The share by which a diagonal is raised to make a Cholesky factor exist.
LONGEST = 2**128  # The largest t‖H‖ of one flow.
EXPONENTIAL_SECONDS = 2e-7  # About the time of an exponential, over the cube of its size. It decides no proof.
MOST_WORK = 10**10  # Bounds the sum over flows of (size of H)³, which keeps a check to minutes.
WORK_IN_DOUBLES = 50 * MOST_WORK  # The same bound for balls of doubles, which are that much quicker.
LONGEST_EXPONENTIAL = 4.0  # In doubles, a flow with a larger t‖H‖ is two halves.
MOST_KEPT = 2**22  # Bounds the sum of n² over the halves that are kept for other flows to use.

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
                triple = _joined(halves, halves)
            else:
                require_seconds(EXPONENTIAL_SECONDS * size**3)
                first, *others = (self._hamiltonians[m] * time for m, time in step)
                triple = _from_exponential(arb_mat(sum(others, first)).exp())
            self._known[key] = triple
        return self._known[key]


class FlowsInDoubles:
    """The same flows on balls of doubles. One that is too long, or one too many, is NaN and so proves nothing."""

    def __init__(self, A: Sequence[Lazy], D: Sequence[Lazy], Sigma: Sequence[Lazy]) -> None:
        modes = zip(A, D, Sigma, strict=True)
        self._hamiltonians = [Lazy.block([-A, -Sigma], [D, A.transpose()]) for A, D, Sigma in modes]
        self._known: dict[tuple[Step, BallType], tuple[Any, Any, Any]] = {}
        self._n, self._work = A[0].nrows(), 0

    def triple(self, step: Step, kind: BallType) -> tuple[Any, Any, Any]:
        step = tuple((m, time) for m, time in step if time)
        if (step, kind) not in self._known:
            self._known[step, kind] = self._computed(step, kind)
        return self._known[step, kind]

    def _computed(self, step: Step, kind: BallType) -> tuple[Any, Any, Any]:
        n, unit = self._n, kind.of(np.eye(self._n))
        if not step:
            return unit, unit * kind.of(0), unit * kind.of(0)
        X = reduce(add, (self._hamiltonians[m] * time for m, time in step)).enclosure(kind)
        length = balanced_norm(X)[0]
        if not length <= LONGEST or self._work > WORK_IN_DOUBLES:
            return (kind.of(np.full((n, n), np.nan)),) * 3
        steps = [step]
        while (steps[-1], kind) not in self._known and length > LONGEST_EXPONENTIAL:
            steps.append(tuple((m, time / 2) for m, time in steps[-1]))
            length /= 2
        self._work += len(steps) * max(2 * n, 100) ** 3
        if (steps[-1], kind) in self._known:
            F, G, W = self._known[steps[-1], kind]
        else:
            E = exponential(X * kind.of(2.0 ** (1 - len(steps))))
            F = E[:n, :n].solve(unit)
            G, W = -(F @ E[:n, n:]), E[n:, :n] @ F
        for half in steps[:0:-1]:
            require_seconds()
            if len(self._known) * n * n < MOST_KEPT:
                self._known[half, kind] = F, G, W
            J = (unit - G @ W).solve(unit)
            JF = J @ F
            F, G, W = F @ JF, G + F @ J @ G @ F.mT, W + F.mT @ W @ JF
        return F, G, W


class FlowTable:
    """The flow of each row of `times`, computed in an arithmetic when a rule first asks for it there."""

    def __init__(self, instance: Instance, times: Array, name: Namer) -> None:
        self._instance, self._name = instance, name
        self._steps = [tuple(enumerate(map(fraction, row))) for row in times]
        self._stacks: dict[int, list[Stack]] = {}

    @cached_property
    def _flows(self) -> Flows:
        return Flows(*self._instance.matrices)

    @cached_property
    def _flows_in_doubles(self) -> FlowsInDoubles:
        return FlowsInDoubles(*self._instance.formulas)

    def in_flint(self, k: int) -> Triple:
        return sharpened(partial(self._flows.triple, self._steps[k], self._name(k)), self._name(k))

    def take(self, part: int, form: str, which: Indices) -> Any:
        """F, G or W of some rows, in a `form` as for `Stack.take`."""
        kind: BallType = Ball if form == "ball" else LongBall
        if form in ("ball", "long"):
            return kind.joined(np.stack, [self._flows_in_doubles.triple(self._steps[k], kind)[part] for k in which])
        for k in set(which.tolist()) - self._stacks.keys():
            self._stacks[k] = [Stack([M]) for M in self.in_flint(k)]
        parts = [getattr(self._stacks[k][part], form) for k in which]
        return np.concatenate(parts) if form == "exact" else kind.joined(np.concatenate, parts)


class FlowPart(Stack):
    """F, G or W of all the flows of a table. It offers only `take`."""

    def __init__(self, table: FlowTable, part: int) -> None:
        self._table, self._part = table, part

    def take(self, form: str, which: Indices) -> Any:
        return self._table.take(self._part, form, which)


def flow_triples(instance: Instance, times: Array, name: Namer) -> list[Stack]:
    """F, G and W for each row of `times`, which has one time for each mode. Short flows come first, as halves."""
    table = FlowTable(instance, times, name)
    if instance.n > FEW_ROWS:
        return [FlowPart(table, part) for part in range(3)]
    triples = {k: table.in_flint(k) for k in np.argsort(times.sum(axis=1)).tolist()}
    return [Stack([triples[k][part] for k in range(len(times))]) for part in range(3)]


def step_triples(instance: Instance) -> list[Stack]:
    """In discrete time a step in each mode has the triple (A, Σ, D). A last one, (I, 0, 0), is no step at all."""
    (A, D, Sigma), unit = instance.formulas, Lazy.of(np.eye(instance.n))
    return [Stack([*A, unit]), Stack([*Sigma, unit * 0]), Stack([*D, unit * 0])]


def _inverse(M: arb_mat) -> arb_mat:
    """NaN unless M is proved invertible. Plain elimination keeps exact zeros."""
    return M.solve(arb_mat(identity(M.nrows())), nonstop=True, algorithm="lu")


def _from_exponential(E: arb_mat) -> Triple:
    n, entries = E.nrows() // 2, objects(E)
    E11, E12, E21 = (arb_mat(part.tolist()) for part in (entries[:n, :n], entries[:n, n:], entries[n:, :n]))
    F = _inverse(E11)
    return F, -F * E12, E21 * F


def _joined(first: Triple, second: Triple) -> Triple:
    """The flow of a trajectory that meets these two in turn."""
    (F1, G1, W1), (F2, G2, W2) = first, second
    J = _inverse(arb_mat(identity(F1.nrows())) - G1 * W2)
    JF = J * F1
    return F2 * JF, G2 + F2 * J * G1 * F2.transpose(), W1 + F1.transpose() * W2 * JF


def held_for(count: int, A: fmpq_mat, D: fmpq_mat, Sigma: fmpq_mat) -> Triple:
    """The flow of `count` ≥ 1 steps in one mode, by doubling."""
    flow = step = arb_mat(A), arb_mat(Sigma), arb_mat(D)
    for bit in f"{count:b}"[1:]:
        require_seconds()
        flow = _joined(flow, flow)
        flow = _joined(flow, step) if bit == "1" else flow
    return flow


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
