"""Upper ends of a rate of growth, or of a least dwell time, by bisection.

Problem. A *level* is proved by a Lyapunov function of the system slowed by that rate, or held for that dwell time.
Within one class of functions that is a convex feasibility problem, so the least level is a quasiconvex one.

Method. Try the level that the driver aims at. If that fails, bisect on the logarithm of the excess over the lower end.
The classes are the modes' own quadratics, sums of squares of rising degree, and in the plane quadratics on sectors.

Source. Parrilo and Jadbabaie, "Approximation of the joint spectral radius using sum of squares" (2008); Johansson and
Rantzer, "Computation of piecewise quadratic Lyapunov functions for hybrid systems" (1998).
"""

import math
from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from certify.bounds.search.growth import Decay, GrowthSearch, GrowthTask
from certify.bounds.search.task import Turn
from certify.bounds.upper.quadratic import node_storage
from certify.numerics.lmi.interior import Constraints, iterates
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, System, symmetric
from certify.proof.arithmetic.monomials import lifted_field, lifted_map, monomials, products
from certify.proof.deadline import require_seconds
from certify.runs.growth_certificates import Fan, Polynomials

# Testing a Lyapunov function takes about this many seconds for each entry of the matrix of each edge.
EDGE_ENTRY_SECONDS = 3e-7
# A bisection ends when the excess over the lower end is known within this factor.
FINE = 1.2
# The same for a class of functions that is only a start for the others.
ROUGH = 2.0
# While there is no upper end, the excess grows by this factor.
STRIDE = 8.0
# The most levels that one bisection tries.
STRIDES = 24
# Half the degrees of the polynomials, in turn.
DEGREES = (2, 3, 4, 6, 8, 12, 16, 20)
# The most floating-point operations in one step of their semidefinite program.
MOST_COST = 4e10
# The numbers of sectors in the plane, in turn.
SECTORS = (64, 512, 4096, 32768)
# The most pairs of modes on all the sectors together.
MOST_PAIRS = 2e6

# An inequality must hold by this much, where the matrices have a trace of one.
LEAST_MARGIN = 1e-14
# A sum of squares is taken once its margin is this fraction of the widest possible.
ENOUGH = 0.3
# Its program has converged once the duality gap is this fraction of the value. Rounding then hides any solution.
CONVERGED = 0.01
# A mode's own quadratic is its Gramian over this many time constants.
TIME_CONSTANTS = 1e3
# A mode for which that takes longer than this time has none.
LONGEST = 1e18
# Over one sector the function changes by at most this factor.
LARGEST_RATIO = 4.0
# The inequalities on sectors hold with this fraction of their largest coefficient to spare.
SECTOR_MARGIN = 1e-13

# An attempt yields between its steps. It returns a function that falls along every motion of a system, or ``None``.
Attempt = Generator[None, Any, Polynomials | Fan | None]


def own_quadratics(task: GrowthTask) -> GrowthSearch:
    """The solutions of the modes' own Lyapunov equations. They suit one mode or a dwell time, and are cheap."""
    system = task.system
    suits = task.least_dwell or system.graph.nodes_are_modes or len(system.graph.used_modes) == 1
    if (suits or not task.is_large) and not (task.least_dwell and task.decay >= 0):
        yield from _bisect(task, by_lyapunov_equations, FINE if suits else ROUGH, "Lyapunov equations")
    return None


def polynomials(task: GrowthTask) -> GrowthSearch:
    """Sums of squares of rising degree."""
    for degree in DEGREES if task.system.n > 1 else ():
        while task.upper == math.inf:
            yield Turn.IDLE
        if step_cost(task.trial(task.upper), degree) > MOST_COST:
            break
        attempt = partial(by_sums_of_squares, degree=degree)
        yield from _bisect(task, attempt, FINE, f"polynomials of degree {2 * degree}")
        yield Turn.PASS
    return None


def fans(task: GrowthTask) -> GrowthSearch:
    """Ever more sectors, in the plane. They allow any switching, so with a dwell time they stop once they fail."""

    def attempt(count: int, trial: System) -> Attempt:
        yield None
        return None if task.least_dwell and not trial.switching.is_arbitrary else falling_fan(trial, count)

    for count in SECTORS:
        upper = task.upper
        if count * task.system.mode_count**2 > MOST_PAIRS or (task.least_dwell and task.lower):
            break
        yield from _bisect(task, partial(attempt, count), FINE, f"{count:,} sectors")
        if not task.system.switching.is_arbitrary and task.upper == upper:
            break
    return None


def _bisect(
    task: GrowthTask, attempt: Callable[[System], Attempt], ratio: float, name: str
) -> Generator[Decay | str | None, bool, None]:
    """Follow the aim down while it is met, and then bisect on the logarithm of the excess over the lower end."""
    while True:
        lower, low = task.lower, task.least_excess
        goal = 0.0 if task.least_dwell and not lower else task.provable(lower + low)
        if not (yield from _try(task, attempt, goal, name)):
            break
        if task.least_excess >= low:
            return
    low = task.provable(low) + task.grain
    low = max(low, task.unit * 1e-3 if task.least_dwell and not lower else 0.0)
    for _ in range(STRIDES):
        high = task.upper - lower
        if high <= ratio * low and not (task.grain and low < high):
            return
        excess = max(math.sqrt(low * high), high / STRIDE) if high < math.inf else max(STRIDE * low, task.unit)
        excess = task.provable(excess)
        if not (yield from _try(task, attempt, lower + excess, name)):
            low = excess + task.grain


def _try(
    task: GrowthTask, attempt: Callable[[System], Attempt], level: float, name: str
) -> Generator[Decay | str | None, bool, bool]:
    yield name
    trial = task.trial(level)
    try:
        found = yield from attempt(trial)
    except (np.linalg.LinAlgError, ValueError):  # A level at which the data overflow, or an equation is singular.
        return False
    if found is None:
        return False
    if isinstance(found, Fan) or found.degree > 1:
        return (yield Decay(level, found, trial.coordinates))
    if not (yield Decay(level, node_storage(trial, found.matrices), trial.coordinates)):
        return False
    root = np.linalg.cholesky(found.matrices.mean(axis=0)).T
    root /= np.abs(root.diagonal()).max()
    task.system = task.system.restated(np.linalg.inv(root), root)
    return True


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
    edge_unknowns = np.arange(len(graph) * len(basis)).reshape(len(graph), -1)
    inflows = np.zeros((edge_unknowns.size + 1, nodes, size, size))
    inflows[-1] = np.eye(size)
    for start, end, drift, L, own in zip(graph.starts, graph.ends, graph.drifts, maps, edge_unknowns, strict=True):
        inflows[own, end] += L @ basis + basis @ L.T if drift else L @ basis @ L.T
        inflows[own, start] -= 0 if drift else basis
    traces = np.append(np.tile(np.trace(basis, axis1=1, axis2=2), len(graph)), 0)[:, None] / size
    constraints = [
        _in_scalars(0 * inflows[0], inflows),
        _in_scalars(0 * maps, np.broadcast_to(basis[:, None], (len(basis), *maps.shape)), edge_unknowns),
        _in_scalars(np.reshape([2.0, -1.0], (2, 1, 1)), (traces * (-1, 1))[..., None, None]),
    ]
    for point in iterates(constraints, np.zeros((0, 0)), np.eye(1, len(inflows), edge_unknowns.size)[0], math.inf):
        if (widest := point.y[-1] / size) < LEAST_MARGIN:
            break
        Q, G = map(symmetric, point.multipliers[:2])
        G += np.tensordot(np.tensordot(_falls(system, maps, Q) - G, basis, ((1, 2), (1, 2))), basis, 1)
        if np.linalg.eigvalsh(G).min() > ENOUGH * widest:
            return Polynomials(degree, *(symmetric(each * np.outer(scales, scales)) for each in (Q, G)))
        if point.gap < CONVERGED * point.y[-1]:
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
    require_seconds(EDGE_ENTRY_SECONDS * len(graph) * system.n**2)
    # Edges with the same mode and the same time act alike, and a dwell time has one for each pair of modes.
    times = np.unique(graph.times, return_inverse=True)[1]
    _, first, alike = np.unique(times * system.mode_count + graph.modes, return_index=True, return_inverse=True)
    A = system.A[graph.modes[first]]
    edges = zip(A, system.time.transitions(A, graph.times[first]), graph.drifts[first], strict=True)
    return np.array([lifted_field(A, degree) if drift else lifted_map(jump, degree) for A, jump, drift in edges])[alike]


def _falls(system: System, maps: Array, Q: Array) -> Array:
    graph = system.graph
    halves = Q[graph.ends] @ maps
    return symmetric(np.where(graph.drifts[:, None, None], -2 * halves, Q[graph.starts] - maps.mT @ halves))


def _quadratics(system: System, Q: Array) -> Polynomials | None:
    falls = _falls(system, _lifts(system, 1), Q)
    least = np.linalg.eigvalsh(np.concatenate([Q, falls])).min() if np.isfinite(falls).all() else 0.0
    return Polynomials(1, Q, falls) if least > 0 else None


def falling_fan(system: System, count: int) -> Fan | None:
    """A function on `count` equal sectors that falls in every mode, if there is one.

    On a sector it is a constant times ``s² + 2c st + r t²``, in the coordinates of the two edges. That it falls is
    linear in c and r, and eliminating c leaves an interval for r. The ratios r must multiply to one round the half
    circle. The error is of second order in the sectors' angle.
    """
    angles = np.pi * np.arange(count + 1) / count
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.stack([rays[:-1], rays[1:]], axis=-1)[:, None]
    (a, b), (e, d) = np.moveaxis(np.linalg.solve(edges, system.A @ edges), (2, 3), (0, 1))
    # Each column is on_c · c + on_r · r + constant ≤ 0: the derivative's three coefficients, then the range of c.
    ones = np.ones((count, 1))
    on_c = np.hstack([e, a + d, b, -ones, ones])
    on_r = np.hstack([0 * a, e, d, 0 * ones, 0 * ones])
    constant = np.hstack([a, b, 0 * a, 0 * ones, -LARGEST_RATIO * ones]) + SECTOR_MARGIN * np.abs(on_c).max()
    low, high = np.full(count, 1 / LARGEST_RATIO), np.full(count, LARGEST_RATIO)
    for k in range(on_c.shape[1]):
        slope, offset = (each * on_c[:, k, None] - each[:, k, None] * on_c for each in (on_r, constant))
        opposed = (on_c[:, k, None] >= 0) & (on_c < 0)
        least, most = _interval(slope * opposed, offset * opposed)
        low, high = np.maximum(low, least), np.minimum(high, most)
    if not (low <= high).all() or not np.log(low).sum() < 0 < np.log(high).sum():
        return None
    even = scipy.optimize.brentq(
        lambda r: np.log(np.clip(r, low, high)).sum(), 1 / LARGEST_RATIO, LARGEST_RATIO, xtol=1e-16
    )
    ratios = np.clip(even, low, high)
    steps = np.log(ratios) - np.log(ratios).mean()
    values = np.exp(np.cumsum(steps) - steps)
    least, most = _interval(on_c, on_r * ratios[:, None] + constant)
    crosses = np.clip(np.sqrt(ratios) * np.cos(angles[1]), least, most) * values
    return Fan(rays[:-1], values, crosses) if np.isfinite(crosses).all() else None


def _interval(slopes: Array, offsets: Array) -> tuple[Array, Array]:
    """For each row, the ends of the interval of x with ``slopes · x + offsets ≤ 0``."""
    roots = -offsets / np.where(slopes == 0, 1.0, slopes)
    unmet = np.where((slopes == 0) & (offsets > 0), np.inf, -np.inf)
    return np.where(slopes < 0, roots, unmet).max(axis=1), np.where(slopes > 0, roots, np.inf).min(axis=1)
