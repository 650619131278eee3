"""The usual LMI: the best storage function that is one quadratic Q_v at each node of the switching graph.

With ``z = (x, w)`` and the payoff ``z'Sz``, ``S = [[D, N], [N', M − γ²I]]``, an edge from u to v asks for

    z'Sz + 2 x'Q_v (Ax + Bw) < 0                       along a drift, where u = v
    z'Sz + (Ax + Bw)'Q_v (Ax + Bw) < x'Q_u x           in a step

Both are linear in Q and γ² (Boyd, El Ghaoui, Feron and Balakrishnan, Linear Matrix Inequalities in System and Control
Theory). An edge that holds its mode for a dwell time is a step with the matrices of its Riccati flow. Those are not
linear in γ², so the least gain needs a few solutions, each at the γ that the one before gave.

Everything here is floating point and expects a balanced system. A proof rechecks the answer.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from certify.numerics.lmi.block_cholesky import BlockCholesky, TooDense
from certify.numerics.lmi.interior import Iterate
from certify.numerics.lmi.on_graph import AtNodes, node_iterates, plan_for
from certify.numerics.riccati.flow import flow_of
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices, Mask, System, thin_factor

# By default the search stops this close to the least factor. What it gives up is the margin against rounding.
FACTOR_TOLERANCE = 1e-5
# A factor below this counts as zero, where the largest lower matrix has norm 1.
NEGLIGIBLE_FACTOR = 1e-4
# Φ_m(Q) must be negative by this fraction of the terms that were summed to form it.
ROUNDING_MARGIN = 1e-14
# Eigenvalues of Σ_m below this fraction of its largest are rounding.
RANK_TOLERANCE = 1e-15
# The price of trace(Q) beside γ². It keeps Q finite along directions that no disturbance reaches.
TRACE_PRICE = 1e-10
# The Gramian of a flow over a dwell time is raised by this fraction of its trace, so that it can be inverted.
GRAMIAN_FLOOR = 1e-9
# The change in log γ² with which that flow is differentiated.
GAMMA_DIFFERENCE = 1e-5
# The change in the exponent with which a margin of decay is differentiated.
EXPONENT_DIFFERENCE = 1e-10
# A step's inequality is divided by how far the step moves the state, but by no less than this.
LEAST_MOTION = 1e-12


class CommonQuadratic(NamedTuple):
    """A storage function Q > 0 at `gain` times the system's γ, and each mode's share of the dual solution."""

    gain: float
    Q: Array
    weights: Array


class NodeMatrices(NamedTuple):
    """A matrix for each node. The objective, a gain or a factor on V, is the sum of the `scalars`.

    `traffic` is the dual solution: for each edge, the storage ``x'Qx`` that the worst case takes along it.
    """

    scalars: Array
    Q: Array
    traffic: Array

    @property
    def level(self) -> float:
        return float(self.scalars.sum())


class Margin(NamedTuple):
    """Matrices ``0 < Q_v < I`` that fall by `margin` along each edge, if that is positive."""

    Q: Array
    margin: float
    excess: float  # about how much wider the widest margin is
    spare_decay: float  # by how much the exponent could rise before the widest margin is lost, to first order


@lru_cache(maxsize=2)
def _plan(n: int, starts: bytes, ends: bytes) -> BlockCholesky | None:
    rows, columns = np.frombuffer(starts, np.int64), np.frombuffer(ends, np.int64)
    try:
        return plan_for(int(max(rows.max(), columns.max())) + 1, n, rows, columns)
    except TooDense:
        return None


def plan_of(system: System) -> BlockCholesky:
    """How the Newton matrix is factored, with the `seconds` of a step. Raises `TooDense`."""
    graph = system.graph
    if (
        plan := _plan(system.n, graph.starts.astype(np.int64).tobytes(), graph.ends.astype(np.int64).tobytes())
    ) is None:
        raise TooDense
    return plan


def gain_path(system: System, tolerance: float, deadline: float) -> Iterator[NodeMatrices]:
    """Storage functions whose gains, as multiples of the system's γ, approach the least.

    The sequence ends within the relative `tolerance` of that value, and is empty if there seems to be no solution.
    Earlier members have wider margins, for a caller whose exact check rejects the last. With a dwell time they are
    sure to hold only at γ itself, if their multiple is under 1.
    """
    stacks, edges = _dissipation(system, with_gain=True)
    for point in _solved(system, [*stacks, _positive(system.graph, system.n)], TRACE_PRICE, np.ones(1), deadline):
        if point.y[0] > 0:
            yield NodeMatrices(np.sqrt(point.y), point.Q, _traffic(system, point, len(stacks), edges))
        if point.is_within(tolerance * point.y[0]):
            return


def quadratic_path(system: System, tolerance: float, deadline: float) -> Iterator[CommonQuadratic]:
    """The same under arbitrary switching, where Q is one matrix and each edge a mode."""
    path = gain_path(system, tolerance, deadline)
    return (CommonQuadratic(each.level, each.Q[0], each.traffic / each.traffic.sum()) for each in path)


def value_path(
    system: System, tolerance: float, deadline: float, *, lower: Array | None = None, states: Array | None = None
) -> Iterator[NodeMatrices]:
    """Storage functions at the system's γ, for ever smaller ``t = Σ y_j``, down to the relative `tolerance`.

    Either ``Q_v ≤ Σ_j y_j lower[j]`` at every node, or ``x'Q_v x ≤ t`` at every node for each of the `states`.
    """
    n, graph = system.n, system.graph
    if states is not None:
        nodes, x = np.arange(graph.node_count).repeat(len(states)), np.tile(states, (graph.node_count, 1))[..., None]
        bounds = [_at(graph, nodes, np.zeros((len(x), 1, 1)), x, -x / 2, np.ones((1, len(x), 1, 1)))]
    else:
        assert lower is not None
        bounds = [_under(graph, np.zeros((n, n)), lower), _nonnegative(graph, len(lower), n)]
    stacks, edges = _dissipation(system, with_gain=False)
    price, cost = 0.0 if states is None else TRACE_PRICE, np.ones(len(bounds[0].terms))
    for point in _solved(system, [*stacks, _positive(graph, n), *bounds], price, cost, deadline):
        if point.y.min() >= 0:
            yield NodeMatrices(point.y, point.Q, _traffic(system, point, len(stacks), edges))
        if point.is_within(tolerance * max(point.y.sum(), NEGLIGIBLE_FACTOR)):
            return


def _traffic(system: System, point: Iterate, stacks: int, edges: Indices) -> Array:
    """From the multipliers of the first `stacks`, which are those of these `edges`."""
    moments = np.concatenate([Z[:, : system.n, : system.n] for Z in point.multipliers[:stacks]])
    return np.bincount(edges, (moments * point.Q[system.graph.starts[edges]]).sum(axis=(1, 2))).astype(float)


def least_quadratic(
    system: System, lower: Sequence[Array] | Array, deadline: float, tolerance: float = FACTOR_TOLERANCE
) -> tuple[Array, Array] | None:
    """The Q > 0 with ``Φ_m(Q) < 0`` in every mode and ``Q ≤ t Σ_j weights_j lower_j`` for the least t.

    Returns Q and the weights, which sum to 1, or ``None`` if no such Q was found by `deadline`, a value of
    `time.monotonic`. The mean of `lower` must be positive definite. The factor t is within the relative
    `tolerance` of least, and a larger tolerance leaves wider margins.
    """
    matrices = np.asarray(lower, dtype=float)
    path = value_path(system, tolerance, deadline, lower=matrices / np.linalg.norm(matrices, 2, axis=(1, 2)).max())
    strict = (point for point in reversed(list(path)) if is_strict_storage(system, point.Q[0]))
    return next(((point.Q[0], point.scalars / point.level) for point in strict), None)


def margin_path(system: System) -> Iterator[Margin]:
    """For a system with no input and no cost, Lyapunov matrices on the way to the widest margin."""
    n, graph = system.n, system.graph
    stacks = _decay(system)
    faster = _decay(replace(system, A=system.time.slowed(system.A, EXPONENT_DIFFERENCE)))
    bounds = [_positive(graph, n), _under(graph, np.eye(n), np.zeros((0, n, n)))]
    for point in _solved(system, [*stacks, *bounds], 0.0, -np.ones(1), math.inf):
        rises = (
            new.linear(point.Q, point.y) - old.linear(point.Q, point.y) for new, old in zip(faster, stacks, strict=True)
        )
        slope = sum(float(np.vdot(Z, rise)) for Z, rise in zip(point.multipliers, rises, strict=False))
        margin = float(point.y[0])
        yield Margin(point.Q, margin, point.excess, margin * EXPONENT_DIFFERENCE / slope if slope > 0 else 0.0)


def is_strict_storage(system: System, Q: Array) -> bool:
    """Whether Q > 0 and ``Φ_m(Q) < 0`` in every mode, by more than the rounding in Φ_m."""
    sizes = System(abs(system.A), abs(system.D), abs(system.Sigma)).phi(abs(Q))
    margins = ROUNDING_MARGIN * sizes.sum(axis=-1)[:, :, None] * np.eye(system.n)
    try:
        np.linalg.cholesky(np.concatenate([Q[None], -system.phi(Q) - margins]))
    except np.linalg.LinAlgError:
        return False
    return True


def schur_form(system: System) -> tuple[Array, Array]:
    """For each mode ``−[[D, N], [N', M]]`` and ``[A B]``, with the plain A and D, and inputs whose price is 1."""
    plain, gamma = system.at(math.inf), system.gamma
    if plain.N is not None and plain.M is not None:
        N, M = plain.N / gamma, plain.M / gamma**2
        return -np.block([[plain.D, N], [N.mT, M]]), np.concatenate([plain.A, plain.inputs / gamma], axis=2)
    B = thin_factor(system.Sigma, RANK_TOLERANCE)
    rank = B.shape[2]
    return -np.pad(system.D, ((0, 0), (0, rank), (0, rank))), np.concatenate([system.A, B], axis=2)


def _solved(system: System, stacks: list[AtNodes], price: float, cost: Array, deadline: float) -> Iterator[Iterate]:
    trace = price / system.graph.node_count * np.eye(system.n)
    return node_iterates(stacks, plan_of(system), trace, cost, deadline)


def _dissipation(system: System, *, with_gain: bool) -> tuple[list[AtNodes], Indices]:
    """The inequalities of all the edges, and the edge of each. `with_gain`, the first scalar multiplies γ²."""
    graph, n = system.graph, system.n
    constant, AB = schur_form(system)
    price = np.broadcast_to(np.diag(1.0 * (np.arange(AB.shape[2]) >= n)), constant.shape)
    parts = [(~graph.holds, constant, AB, price)]
    if graph.holds.any():
        parts.append((graph.holds, *_held(system, with_gain)))
    stacks, edges = [], []
    for chosen, constant, AB, price in parts:
        for kind in (chosen & graph.loops, chosen & ~graph.loops):
            if kind.any():
                stack = _along(graph, kind, AB, constant if with_gain else constant + price, price[None][:with_gain])
                stacks.append(stack)
                edges.append(np.flatnonzero(kind))
    return stacks, np.concatenate(edges)


def _held(system: System, with_gain: bool) -> tuple[Array, Array, Array]:
    """Each mode's flow over the dwell time as a step: the payoff with its sign changed, ``[F R]``, and the price.

    The inputs that are best for some final cost are a family with n parameters v. They end at ``Fx + Rv`` with
    ``RR' = G``, and pay ``x'Wx − |v|²``. Their energy is the derivative of ``[[W, F'], [F, G]]`` in ``−log γ²``.
    Pricing only these inputs is exact at the system's γ, and too low to second order in the change of γ.
    """
    n, identity = system.n, np.eye(system.n)
    flow = flow_of(system, system.switching.least_run)
    if not flow.exists.all():
        raise np.linalg.LinAlgError("a flow escapes within the dwell time")
    values, axes = np.linalg.eigh(flow.G)
    floors = GRAMIAN_FLOOR * values.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny ** 0.5)
    roots = np.sqrt(values.clip(min=0) + floors)[:, None]
    zero = np.zeros_like(flow.W)
    constant = np.block([[-flow.W, zero], [zero, zero + identity]])
    energy = np.zeros_like(constant)
    if with_gain:
        less = flow_of(system.at(system.gamma * math.exp(GAMMA_DIFFERENCE / 2)), system.switching.least_run)
        F, G, W = ((getattr(flow, part) - getattr(less, part)) / GAMMA_DIFFERENCE for part in "FGW")
        costate = axes / roots
        F, G = costate.mT @ F, costate.mT @ (G + floors[..., None] * identity) @ costate
        factor = thin_factor(np.block([[W, F.mT], [F, G]]), 0.0)
        energy = factor @ factor.mT
    return constant - energy, np.concatenate([flow.F, axes * roots], axis=2).reshape(-1, n, 2 * n), energy


def _decay(system: System) -> list[AtNodes]:
    """Along each edge, ``x'Qx`` falls by at least the first scalar times ``|x|²``, for each unit of motion."""
    graph, zero, stacks = system.graph, np.zeros_like(system.A), []
    for kind in graph.loops, ~graph.loops:
        if kind.any():
            times = np.full(system.mode_count, system.switching.least_run)
            F = system.time.transitions(system.A, times) if graph.holds[kind].any() else system.A
            stack = _along(graph, kind, F, zero, zero[None])
            stacks.append(replace(stack, terms=stack.terms - np.eye(system.n)))
    return stacks


def _along(graph: Graph, chosen: Mask, AB: Array, constant: Array, terms: Array) -> AtNodes:
    """The inequalities of the `chosen` edges, from each mode's matrices. All are drifts, other loops, or no loops."""
    modes, starts, (n, size) = graph.modes[chosen], graph.starts[chosen], AB.shape[1:]
    state = np.broadcast_to(np.eye(n, size), (len(modes), n, size))
    if graph.drifts[chosen].any():
        return _at(graph, starts, constant[modes], state, -AB[modes], terms[:, modes])
    motion = np.linalg.norm(AB[:, :, :n] - np.eye(n), 2, axis=(1, 2)).clip(LEAST_MOTION, 1.0)[modes, None]
    AB = AB[modes]
    if graph.loops[chosen].any():  # Q − A'QA is written so that nothing cancels in a short step.
        stack = _at(graph, starts, constant[modes], state + AB, (state - AB) / 2, terms[:, modes])
    else:
        L, nodes = np.stack([state, AB], axis=1), np.column_stack([starts, graph.ends[chosen]])
        R = L * np.array([0.5, -0.5])[:, None, None]
        stack = AtNodes(constant[modes], L, R, terms[:, modes], nodes=nodes, node_count=graph.node_count)
    return stack.congruent(np.where(np.arange(size) < n, motion**-0.5, 1.0)[:, None] * np.eye(size))


def _at(graph: Graph, nodes: Indices, constant: Array, L: Array, R: Array, terms: Array) -> AtNodes:
    """Inequalities that each involve one node."""
    return AtNodes(constant, L[:, None], R[:, None], terms, nodes=nodes[:, None], node_count=graph.node_count)


def _positive(graph: Graph, n: int) -> AtNodes:
    """``Q_v ≥ 0``."""
    ones = np.tile(np.eye(n), (graph.node_count, 1, 1))
    return _at(graph, np.arange(len(ones)), 0 * ones, ones, ones / 2, ones[None][:0])


def _under(graph: Graph, constant: Array, matrices: Array) -> AtNodes:
    """``Q_v ≤ constant + Σ_j y_j matrices[j]``."""
    ones = np.tile(np.eye(len(constant)), (graph.node_count, 1, 1))
    return _at(graph, np.arange(len(ones)), 0 * ones + constant, ones, -ones / 2, 0 * ones + matrices[:, None])


def _nonnegative(graph: Graph, count: int, n: int) -> AtNodes:
    """``y ≥ 0``."""
    absent = np.zeros((count, n, 1))
    stack = _at(graph, np.zeros(count, np.int64), np.zeros((count, 1, 1)), absent, absent, np.ones((1, count, 1, 1)))
    return replace(stack, sparse=np.arange(count)[:, None])
