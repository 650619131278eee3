"""Lyapunov functions: positive, homogeneous, and never rising along a motion with no input."""

import math
from functools import cache
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction, identity, is_invertible, proved_sign, rational
from certify.proof.arithmetic.monomials import lifted_field, lifted_map, products
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.stacks import Objects, Stack, objects
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.cover_proofs import check_covers, sector_edges
from certify.proof.rules.flows import MOST_WORK, sharpened
from certify.proof.rules.storage import check_storage, read_nodes, require_at, require_positive

HIGHEST_DEGREE = 64
RANK_SECONDS = 2e-7  # About the time of an exact rank, over the cube of the size. It decides no proof.


def check_lyapunov(prover: Prover, instance: Instance, upper: Field, *other_keys: str) -> None:
    """A positive definite function of ``basis · x`` never grows along the motion of `instance`."""
    if upper.has("basis"):
        basis = rational(upper["basis"].array(instance.n, instance.n))
        upper["basis"].require(is_invertible(basis), "must be invertible")
        instance = instance.restated(basis, basis.inv())
    keys = "basis", *other_keys
    if upper.has("degree") and not upper.has("knots"):
        _polynomials(instance, upper.only("degree", "matrices", "squares", *keys))
    elif upper.has("crosses"):
        _fan(prover, instance, upper.only("directions", "values", "crosses", *keys))
    elif upper.has("steps"):
        _samples(prover, instance, upper.only("matrices", "nodes", "proofs", "steps", "curvatures", *keys))
    else:
        check_storage(prover, instance, upper, *keys, definite=True)


def _polynomials(instance: Instance, upper: Field) -> None:
    """Each node's polynomial is positive, and falls along each link: in a step, over a dwell time, or at once."""
    degree, switching, drifts = upper["degree"].whole(1, HIGHEST_DEGREE + 1), instance.switching, instance.drifts
    links, nodes, size = switching.links.tolist(), switching.node_count, math.comb(instance.n + degree - 1, degree)
    upper.require((len(links) + nodes) * size**3 <= MOST_WORK, "is too large to check")
    Q = [arb_mat(rational(each)) for each in upper["matrices"].symmetric(nodes, size, size)]
    upper["matrices"].require(all(proved_sign(each) > 0 for each in Q), "must be positive definite")
    squares, places = upper["squares"].symmetric(len(links), size, size), products(instance.n, degree, degree)

    @cache
    def jump(mode: int, holds: bool) -> arb_mat:
        A, dwell = drifts[mode], switching.dwell

        def held() -> list[arb_mat]:
            return [arb_mat(A) ** int(dwell) if instance.discrete else arb_mat(A * dwell).exp()]

        (F,) = sharpened(held, "problem.dwell") if holds else [A]
        return arb_mat(lifted_map(objects(F), degree).tolist())

    for k, ((start, end, mode), G) in enumerate(zip(links, squares, strict=True)):
        if instance.discrete or start != end:
            F = jump(mode, bool(switching.holds[k]))
            fall = Q[start] - F.transpose() * Q[end] * F
        else:
            half = Q[end] * arb_mat(lifted_field(objects(drifts[mode]), degree).tolist())
            fall = -half - half.transpose()
        positive = proved_sign(arb_mat(_matched(G, objects(fall), places).tolist())) > 0
        upper["squares"].require(positive, f"matrix {k} does not show that the polynomial falls")


def _matched(G: Array, S: Objects, places: Indices) -> Objects:
    """A matrix near G with the polynomial of S. Each coefficient's shortfall is shared by the entries that make it."""
    G_exact, sizes = objects(arb_mat(rational(G))), np.array([arb(abs(each)) for each in G.diagonal().tolist()])
    shares = np.outer(sizes, sizes)
    shortfalls, totals = np.zeros((2, places.max() + 1), dtype=object)
    np.add.at(shortfalls, places, S - G_exact)
    np.add.at(totals, places, shares)
    return np.asarray(G_exact + shares * (shortfalls / totals)[places])


def _samples(prover: Prover, instance: Instance, upper: Field) -> None:
    """Node k does not rise over one step in mode k, and its jumps make up for the most that it rises in between."""
    upper["steps"].require(
        instance.switching.dwell > 0 and not instance.discrete, "need a dwell time in continuous time"
    )
    (Q, nodes), modes, drifts = read_nodes(instance, upper), instance.mode_count, instance.drifts
    covers = upper["proofs"].entries(len(Q)).entries(modes + 1)
    steps, curvatures = (list(map(fraction, upper[key].array(modes, least=0))) for key in ("steps", "curvatures"))
    kept = [1 - c * h * h / 8 for h, c in zip(steps, curvatures, strict=True)]
    upper["steps"].require(min(*steps, *curvatures, *kept) > 0, "must have 0 < curvature · step² < 8")
    require_positive(prover, instance, upper, Q, nodes, definite=True)

    def transitions(times: list[fmpq], divisors: list[fmpq]) -> list[arb_mat]:
        triples = list(zip(drifts, times, divisors, strict=True))
        return sharpened(lambda: [arb_mat(A * t).exp() / arb(d).sqrt() for A, t, d in triples], upper["steps"].place)

    maps = Stack(transitions(steps, [fmpq(1)] * modes) + transitions([instance.switching.dwell] * modes, kept))
    slowed = Stack([A / c for A, c in zip(drifts, curvatures, strict=True)])
    i, m = np.divmod(np.arange(len(covers)), modes + 1)
    require_at(covers, nodes, np.where(m < modes, m, nodes[i]))
    moves = np.flatnonzero(m < modes)

    def image(a: Arithmetic, k: Indices) -> Any:
        own = nodes[i[moves[k]]]
        F = a.take(maps, own + modes * (m[moves[k]] != own))
        return F.mT @ a.of(Q[i[moves[k]]]) @ F

    def bend(a: Arithmetic, k: Indices) -> Any:
        half = a.of(Q[k]) @ a.take(instance.stacks[0], nodes[k])
        half = (half + half.mT) @ a.take(slowed, nodes[k])
        return -(half + half.mT)

    check_covers(prover, covers.select(moves), image, Q, (0.0, 0.0))
    check_covers(prover, covers.select(np.flatnonzero(m == modes)), bend, Q, (0.0, 0.0))


def _fan(prover: Prover, instance: Instance, upper: Field) -> None:
    """On the sector of ``s u + t v``, the function is positive, and no coefficient of its derivative is."""
    upper.require(instance.n == 2 and not instance.discrete, "needs two states and continuous time")
    edges, modes = sector_edges(prover, upper["values"].column(), upper["directions"].column()), instance.mode_count
    values, crosses = (upper[key].array(len(edges), least=0) for key in ("values", "crosses"))
    upper["values"].require(values.min() > 0, "must be positive")
    adjugates = edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]  # of W, whose columns are u and v
    forms = np.stack([values, crosses, crosses, np.roll(values, -1)], axis=-1).reshape(-1, 2, 2)

    def rule(a: Arithmetic, k: Indices) -> Mask:
        i, m = np.divmod(k, modes)
        fall = -(a.of(forms[i]) @ (a.of(adjugates[i]) @ a.take(instance.stacks[0], m) @ a.of(edges[i].mT)))
        return np.all(a.nonnegative(fall + fall.mT), axis=(1, 2))

    sectors = upper["directions"].entries().select(np.arange(len(edges)).repeat(modes))
    prover.prove(rule, sectors, 4, "the function must fall on this sector")


def is_nilpotent(instance: Instance) -> bool:
    """Whether all long products vanish. At each node, the rows of the products that start there span ever less."""
    n, switching = instance.n, instance.switching
    require_seconds(RANK_SECONDS * len(switching.links) * n**3)
    A = instance.drifts
    # A mode with Aⁿ ≠ 0 fails on its own loop, so no higher power is needed for a dwell time.
    held = [M ** min(int(switching.dwell), n) for M in A] if switching.dwell else A
    spans = [identity(n).tolist()] * instance.switching.node_count
    while any(spans):
        require_seconds()
        rows: list[list[list[fmpq]]] = [[] for _ in spans]
        for (start, end, mode), holds in zip(switching.links.tolist(), switching.holds, strict=True):
            rows[start] += (fmpq_mat(spans[end]) * (held if holds else A)[mode]).tolist() if spans[end] else []
        reduced = [fmpq_mat(each or [[0] * n]).rref() for each in rows]
        if [rank for _, rank in reduced] == [len(span) for span in spans]:
            return False
        spans = [basis.tolist()[:rank] for basis, rank in reduced]
    return True
