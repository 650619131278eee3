"""Lyapunov functions that are one quadratic, or one sum of squares, at each node.

Each function takes a system with no input and no cost, yields between its steps, and returns a function that falls
along every motion, or ``None``.
"""

import math
from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from certify.numerics.lmi.interior import Constraints, iterates
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, System, symmetric
from certify.proof.arithmetic.monomials import lifted_field, lifted_map, monomials, products
from certify.runs.certificate import Fan, Polynomials

# An inequality must hold by this much, where the matrices have a trace of one.
LEAST_MARGIN = 1e-14
# A solution is taken once it has this part of the widest margin possible.
ENOUGH = 0.3
# A mode's own quadratic is its Gramian over so many time constants, if that is no longer than the second.
TIME_CONSTANTS = 1e3
LONGEST = 1e18
# A program whose duality gap is this part of its value has converged. If it has no solution by then, rounding hid
# it.
SPENT = 0.01

Attempt = Generator[None, Any, Polynomials | Fan | None]


def by_lyapunov_equations(system: System) -> Attempt:
    """The sum of the modes' own quadratics, or with a dwell time each mode's own. It is best for one mode."""
    yield None
    modes = system.only(system.graph.used_modes)
    decays = -modes.growth_rates
    if decays.min() * LONGEST < TIME_CONSTANTS:
        return None
    Q = flow_of(replace(modes, D=modes.D + np.eye(system.n)), TIME_CONSTANTS / decays).W
    Q = Q if system.graph.nodes_are_modes else np.tile(Q.sum(axis=0), (system.graph.node_count, 1, 1))
    return _quadratics(system, Q / np.trace(Q, axis1=1, axis2=2).sum())


def by_sums_of_squares(system: System, degree: int) -> Attempt:
    """Polynomials of twice this `degree`, as the multipliers of a program in moments.

    Each edge has a moment matrix X ≥ 0. The least s with ``s·I ≥`` their net outflow at each node is the
    widest margin. The monomials are scaled so that ``|z(x)| = |x|^degree``.
    """
    graph, n = system.graph, system.n
    repeats = [math.prod(map(math.factorial, Counter(factors).values())) for factors in monomials(n, degree)]
    scales = np.sqrt([math.factorial(degree) / each for each in repeats])
    places, size, nodes = products(n, degree, degree), len(scales), graph.node_count
    basis = (places == np.arange(places.max() + 1)[:, None, None]) * np.outer(scales, scales)
    basis /= np.linalg.norm(basis, axis=(1, 2))[:, None, None]
    maps = scales[:, None] * _lifts(system, degree) / scales
    slots = np.arange(len(graph) * len(basis)).reshape(len(graph), -1)
    inflows = np.zeros((slots.size + 1, nodes, size, size))
    inflows[-1] = np.eye(size)
    for start, end, drift, L, own in zip(graph.starts, graph.ends, graph.drifts, maps, slots, strict=True):
        inflows[own, end] += L @ basis + basis @ L.T if drift else L @ basis @ L.T
        inflows[own, start] -= 0 if drift else basis
    traces = np.append(np.tile(np.trace(basis, axis1=1, axis2=2), len(graph)), 0)[:, None] / size
    constraints = [
        _in_scalars(0 * inflows[0], inflows),
        _in_scalars(0 * maps, np.broadcast_to(basis[:, None], (len(basis), *maps.shape)), slots),
        _in_scalars(np.reshape([2.0, -1.0], (2, 1, 1)), (traces * (-1, 1))[..., None, None]),
    ]
    for point in iterates(constraints, np.zeros((0, 0)), np.eye(1, len(inflows), slots.size)[0], math.inf):
        if (widest := point.y[-1] / size) < LEAST_MARGIN:
            break
        Q, G = map(symmetric, point.multipliers[:2])
        G += np.tensordot(np.tensordot(_falls(system, maps, Q) - G, basis, ((1, 2), (1, 2))), basis, 1)
        if np.linalg.eigvalsh(G).min() > ENOUGH * widest:
            return Polynomials(degree, *(symmetric(each * np.outer(scales, scales)) for each in (Q, G)))
        if point.gap < SPENT * point.y[-1]:
            break
        yield None
    return None


def step_cost(system: System, degree: int) -> float:
    """About how many floating-point operations one step of `by_sums_of_squares` takes."""
    graph = system.graph
    size, moments = (math.comb(system.n + d - 1, d) for d in (degree, 2 * degree))
    unknowns, nodes = len(graph) * moments, graph.node_count
    return unknowns**3 / 3 + nodes * unknowns * size**2 * (2 * unknowns + 40 * size)


def _in_scalars(constant: Array, terms: Array, sparse: np.ndarray | None = None) -> Constraints:
    absent = np.zeros((len(constant), 0, constant.shape[-1]))
    return Constraints(constant, absent, absent, terms, sparse)


def _lifts(system: System, degree: int) -> Array:
    """For each edge, the action on the monomials of its drift or its jump."""
    graph = system.graph
    A = system.A[graph.modes]
    edges = zip(A, system.time.transitions(A, graph.times), graph.drifts, strict=True)
    return np.array([lifted_field(A, degree) if drift else lifted_map(jump, degree) for A, jump, drift in edges])


def _falls(system: System, maps: Array, Q: Array) -> Array:
    graph = system.graph
    halves = Q[graph.ends] @ maps
    return symmetric(np.where(graph.drifts[:, None, None], -2 * halves, Q[graph.starts] - maps.mT @ halves))


def _quadratics(system: System, Q: Array) -> Polynomials | None:
    falls = _falls(system, _lifts(system, 1), Q)
    least = np.linalg.eigvalsh(np.concatenate([Q, falls])).min() if np.isfinite(falls).all() else 0.0
    return Polynomials(1, Q, falls) if least > 0 else None
