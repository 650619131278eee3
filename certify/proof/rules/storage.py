"""Storage functions: a maximum of quadratic forms that bounds every payoff from above."""

from functools import partial
from typing import Any

import numpy as np
from flint import arb_mat

from certify.proof.arithmetic.exact import identity
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.stacks import Stack
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.reader.fields import Column, Combinations, Field, Invalid
from certify.proof.reader.instance import FEW_STATES, Instance
from certify.proof.rules.cells import check_cells
from certify.proof.rules.cover_proofs import Sectors, check_covers
from certify.proof.rules.flows import Flows, held_for, root_above, sharpened

TOO_SLOW = "the curve is not proved to rise as fast as Φ here"


def check_storage(prover: Prover, instance: Instance, upper: Field, *other_keys: str, definite: bool = False) -> Array:
    """Matrices Q with ``V ≤ max Q``. Each node has one that is semidefinite, or with `definite` definite."""
    if upper.has("knots"):
        return check_cells(prover, instance, upper.only("matrices", "knots", "degree", *other_keys), definite=definite)
    if not upper.has("nodes"):
        instance = instance.unconstrained()
    if upper.has("spans") and not (instance.discrete or definite):
        return _over_horizons(prover, instance, upper.only("matrices", "spans", *other_keys))
    key = "sectors" if upper.has("sectors") and not (instance.discrete or instance.switching.dwell) else "proofs"
    upper.only("matrices", key, *(() if instance.is_arbitrary else ("nodes",)), *other_keys)
    Q, nodes = read_nodes(instance, upper)
    if key == "sectors":
        upper[key].require(instance.n == 2, "sectors need matrices of size 2")
        _by_sectors(prover, instance, Q, upper[key].entries(len(Q)))
    else:
        _along_links(prover, instance, Q, nodes, upper[key].entries(len(Q)))
    require_positive(prover, instance, upper, Q, nodes, definite)
    return Q


def _along_links(prover: Prover, instance: Instance, Q: Array, nodes: Indices, rows: Column) -> None:
    """Q_i has a proof for each link into its node: multipliers for a loop in continuous time, or else a cover."""
    if instance.switching.dwell and not all(mode.cost_is_semidefinite for mode in instance.modes):
        raise Invalid("problem: an upper bound with a dwell time needs every D ≥ 0")
    order = np.argsort(instance.switching.links[:, 1], kind="stable")
    links, holds = instance.switching.links[order], instance.switching.holds[order]
    counts = np.bincount(links[:, 1], minlength=instance.switching.node_count)[nodes]
    proofs, i = rows.entries(counts), np.repeat(np.arange(len(Q)), counts)
    place_in_row = np.arange(len(i)) - np.searchsorted(i, i)
    taken = np.searchsorted(links[:, 1], nodes[i]) + place_in_row
    start, _, m = links[taken].T
    if not instance.is_arbitrary:
        require_at(proofs, nodes, start)
    stay, switch = np.flatnonzero(~holds[taken]), np.flatnonzero(holds[taken])
    if instance.discrete:
        _by_steps(prover, Q, proofs.select(stay), i[stay], m[stay], _one_step(instance))
    else:
        _by_multipliers(prover, instance, Q, proofs.select(stay), i[stay], m[stay])
    # The proofs on the loops have shown that no mode's flow from zero escapes, as the upper lemma needs.
    if instance.switching.dwell:
        _by_steps(prover, Q, proofs.select(switch), i[switch], m[switch], _dwell_step(instance))


def _phi(a: Arithmetic, instance: Instance, Q: Array, m: Indices) -> Any:
    """``Φ_m(Q) = A'Q + QA + QΣQ + D``."""
    A, D, Sigma = (a.take(stack, m) for stack in instance.stacks)
    P = a.of(Q)
    PA = P @ A
    mode, *others = instance.modes
    if not others and mode.costate_energy is None and max(FEW_STATES, mode.inputs) < instance.n:
        # Σ = BR⁻¹B' exactly. In a stiff mode QB cancels, and QΣQ would lose twice as many digits.
        push = a.take(instance.input_stack, m).mT @ P
        return PA + PA.mT + push.mT @ a.take(Stack([mode.net_price(instance.gamma_squared).inv()]), m) @ push + D
    return PA + PA.mT + P @ Sigma @ P + D


def _by_multipliers(prover: Prover, instance: Instance, Q: Array, proofs: Column, i: Indices, m: Indices) -> None:
    """Proof k shows ``Φ_m(Q_i) + Σ μ_j (Q_i − Q_j) ≤ 0`` for ``i[k]`` and ``m[k]``."""
    indices, multipliers = proofs.members("indices", "multipliers")
    terms, flat, n = Combinations(indices, multipliers, len(Q)), Q.reshape(len(Q), -1), instance.n

    def rule(a: Arithmetic, k: Indices) -> Mask:
        j, mu = terms.padded(k)
        others = (a.of(mu) @ (a.of(flat[j]) - a.of(flat[i[k], None]))).reshape(-1, n, n)
        return a.semidefinite(others - _phi(a, instance, Q[i[k]], m[k]))

    prover.prove(rule, proofs, (terms.counts + 1) * n * n, "does not prove Φ(Q_i) + Σ μ_j (Q_i − Q_j) ≤ 0")


def _by_sectors(prover: Prover, instance: Instance, Q: Array, proofs: Column) -> None:
    """On each sector another matrix is strictly larger than Q_i, or ``Φ_m(Q_i) ≤ 0`` in every mode."""
    indices, directions = proofs.members("indices", "directions")
    sectors, modes = Sectors(prover, indices, directions, -1, len(Q)), instance.mode_count
    lost, won = np.flatnonzero(sectors.indices >= 0), np.flatnonzero(sectors.indices < 0).repeat(modes)

    def loses(a: Arithmetic, k: Indices) -> Mask:
        i, j = sectors.owners[lost[k]], sectors.indices[lost[k]]
        return sectors.hold(a, lost[k], a.of(Q[j]) - a.of(Q[i]), strictly=True)

    def dissipates(a: Arithmetic, k: Indices) -> Mask:
        return sectors.hold(a, won[k], -_phi(a, instance, Q[sectors.owners[won[k]]], k % modes))

    prover.prove(loses, sectors.items.select(lost), 4, "that matrix is not strictly larger here")
    prover.prove(dissipates, sectors.items.select(won), 4, "Φ(Q_i) ≤ 0 fails on this sector")


def _over_horizons(prover: Prover, instance: Instance, upper: Field) -> Array:
    """Quadratic Bézier arcs from ``Q_0 ≥ 0`` along which ``Q' ≥ Φ_m(Q)``, up to a matrix with ``Φ_m(Q) ≤ 0``."""
    spans, n, modes = upper["spans"].array(None, least=0), instance.n, instance.mode_count
    Q = upper["matrices"].symmetric(2 * len(spans) + 1, n, n)
    upper["matrices"].require(_has_positive_member(prover, Q[:1], False), "the first is not positive semidefinite")
    _require_rise(prover, instance, Q, spans, upper["matrices"].entries())
    last = upper["matrices"].entries().select(np.full(modes, len(Q) - 1))
    prover.prove(lambda a, m: a.semidefinite(-_phi(a, instance, Q[0 * m - 1], m)), last, n * n, TOO_SLOW)
    return Q


def check_arcs(prover: Prover, instance: Instance, upper: Field, *other_keys: str) -> Array:
    """One matrix Q with ``V ≤ Q``: the end of arcs with ``Q' ≥ Φ_m(Q)``, which start above a storage function."""
    upper.only("matrices", "arcs", "spans", "tail", *other_keys).require(not instance.discrete, "needs continuous time")
    spans, n, tail = upper["spans"].array(None, least=0), instance.n, check_storage(prover, instance, upper["tail"])
    Q = np.concatenate([upper["arcs"].symmetric(2 * len(spans), n, n), upper["matrices"].symmetric(1, n, n)])
    places = upper["arcs"].entries().select(np.arange(len(Q)).clip(max=len(Q) - 2))
    members = upper["tail"]["matrices"].entries()
    prover.prove(lambda a, i: a.semidefinite(a.of(Q[:1]) - a.of(tail[i])), members, n * n, "is not under the arcs")
    prover.prove(lambda a, i: a.semidefinite(a.of(Q[i])), places, n * n, "the curve is not positive semidefinite here")
    _require_rise(prover, instance.unconstrained(), Q, spans, places)
    return Q[-1:]


def _require_rise(prover: Prover, instance: Instance, Q: Array, spans: Array, places: Column) -> None:
    """``Q' ≥ Φ_m(Q)`` at the three control points of each quadratic Bézier arc, and so all along it."""
    # Each row is a matrix, the two whose difference bounds its rise, and the time for that.
    i, ahead, behind = (
        (2 * np.arange(len(spans))[:, None] + offsets).ravel() for offsets in ([0, 1, 2], [1, 2, 2], [0, 0, 1])
    )
    times, factors, modes = spans.repeat(3), np.tile([2.0, 1.0, 2.0], len(spans)), instance.mode_count

    def rule(a: Arithmetic, k: Indices) -> Mask:
        j, m = np.divmod(k, modes)
        rise = a.of(factors[j, None, None]) * (a.of(Q[ahead[j]]) - a.of(Q[behind[j]]))
        return a.semidefinite(rise - a.of(times[j, None, None]) * _phi(a, instance, Q[i[j]], m))

    prover.prove(rule, places.select(i.repeat(modes)), Q[0].size, TOO_SLOW)


def _by_steps(prover: Prover, Q: Array, covers: Column, i: Indices, m: Indices, step: list[Stack]) -> None:
    """Cover k bounds the most that ``x'Wx − u'Ru + (Fx + Lu)'Q_i(Fx + Lu)`` can be, for ``i[k]`` and ``m[k]``."""
    width = step[2].matrices[0].nrows()

    def concavity(a: Arithmetic, k: Indices) -> Any:
        L, R = (a.take(stack, m[k]) for stack in step[1:3])
        return R - L.mT @ a.of(Q[i[k]]) @ L

    def best(a: Arithmetic, k: Indices) -> Any:
        F, L, _, W = (a.take(stack, m[k]) for stack in step)
        QF = a.of(Q[i[k]]) @ F
        slope = L.mT @ QF
        inverse = a.solve(concavity(a, k), a.of(np.tile(np.eye(width), (len(k), 1, 1))))
        return W + F.mT @ QF + slope.mT @ inverse @ slope

    complaint = "the input is not proved to have a finite payoff in this step"
    prover.prove(lambda a, k: a.definite(concavity(a, k)), covers, Q[0].size, complaint)
    check_covers(prover, covers, best, Q, (0.0, 0.0))


def _one_step(instance: Instance) -> list[Stack]:
    """F, L, R and W of a step, with ``Σ ≤ LR⁻¹L'``. Where they can be, L and R are B and its net price."""
    (A, D, _), modes = instance.stacks, instance.modes
    widths = {mode.inputs for mode in modes}
    if len(widths) == 1 and max(widths) <= instance.n and all(mode.costate_energy is None for mode in modes):
        return [A, instance.input_stack, Stack([mode.net_price(instance.gamma_squared) for mode in modes]), D]
    roots = sharpened(lambda: list(map(root_above, instance.matrices[2])), "problem")
    return [A, Stack(roots), Stack([identity(instance.n)] * len(modes)), D]


def _dwell_step(instance: Instance) -> list[Stack]:
    """The same for each mode's flow over the dwell time."""
    flows, dwell = Flows(*instance.matrices), instance.switching.dwell

    def step(mode: int) -> list[arb_mat]:
        if instance.discrete:
            F, G, W = held_for(int(dwell), *(part[mode] for part in instance.matrices))
        else:
            F, G, W = flows.triple(((mode, dwell),), "problem.dwell")
        return [F, root_above(G), arb_mat(identity(instance.n)), W]

    steps = [sharpened(partial(step, mode), "problem.dwell") for mode in range(instance.mode_count)]
    return list(map(Stack, zip(*steps, strict=True)))


def read_nodes(instance: Instance, upper: Field) -> tuple[Array, Indices]:
    """The matrices, and the node of each."""
    Q = upper["matrices"].symmetric(None, instance.n, instance.n)
    return Q, np.zeros(len(Q), int) if instance.is_arbitrary else upper["nodes"].indices(
        instance.switching.node_count, len(Q)
    )


def require_positive(
    prover: Prover, instance: Instance, upper: Field, Q: Array, nodes: Indices, definite: bool
) -> None:
    """Each node has a matrix that is semidefinite, or definite."""
    counts = np.bincount(nodes, minlength=instance.switching.node_count)
    ends = np.cumsum(counts)
    if len(counts) > 1 and counts.all():  # A large graph is quickest in one batch, with a likely matrix of each node.
        likely = Q[np.lexsort((Q.diagonal(axis1=1, axis2=2).min(axis=1), nodes))[ends - 1]]
        if prover.proves_all(partial(_is_positive, likely, definite), np.full(len(likely), Q[0].size)):
            return
    for node, members in enumerate(np.split(np.argsort(nodes, kind="stable"), ends[:-1])):
        where = "" if instance.is_arbitrary else f" at node {node}"
        complaint = f"none is positive {'definite' if definite else 'semidefinite'}{where}"
        upper["matrices"].require(_has_positive_member(prover, Q[members], definite), complaint)


def require_at(proofs: Column, nodes: Indices, wanted: Indices) -> None:
    """Proof k uses only matrices at the node ``wanted[k]``."""
    lists = proofs.member("indices")
    used = lists.entries()
    used.require(nodes[used.wholes(0, len(nodes))] == np.repeat(wanted, lists.lengths()), "is at the wrong node")


def _has_positive_member(prover: Prover, Q: Array, strictly: bool) -> bool:
    return prover.proves_any(partial(_is_positive, Q, strictly), np.full(len(Q), Q.shape[-1] ** 2))


def _is_positive(Q: Array, strictly: bool, a: Arithmetic, i: Indices) -> Mask:
    return (a.definite if strictly else a.semidefinite)(a.of(Q[i]))
