"""With linear terms, V is infinite if some periodic orbit earns a positive payoff. A short cycle is a mixture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from certify.problem.system import Array, Indices, System
from certify.proof.certificate import PeriodicWitness, Signal
from certify.riccati.flow import flow_of
from certify.riccati.scaling import equilibrated
from certify.search.task import Attained, Search, Task, Turn
from certify.settings import ORBITS


@dataclass(frozen=True, eq=False)
class Orbit:
    """The best periodic motion for a switching cycle: its payoff, and the state and costate before each arc."""

    modes: Indices
    durations: Array
    payoff: float
    z: Array
    p: Array


def mean_payoff(task: Task) -> Search:
    """Witnesses from the cycles that earn the most for their time in the modes with linear terms."""
    system = equilibrated(task.given)
    starts = _starts(system, np.random.default_rng(task.seed))
    for _ in range(ORBITS.rounds if system.mode_count > 1 else 1):
        if task.best.storage is not None:
            break
        yield "cycles with a positive mean payoff"
        orbits: list[Orbit] = []
        for modes, durations in [*_hinted(task.best.hints), *islice(starts, ORBITS.starts)]:
            orbits += filter(None, [_orbit(system, modes, durations)])
            yield None
        orbits.sort(key=lambda orbit: -_rate(system, orbit))
        for orbit in orbits[: ORBITS.climbed]:
            orbit = orbit if orbit.payoff > 0 or system.dt else _climbed(system, orbit)
            yield None
            for witness in _witnesses(task, system, orbit) if orbit.payoff > 0 else ():
                yield Attained(math.inf, witness)
        yield Turn.PASS
    return None


def _orbit(system: System, modes: Indices, durations: Array) -> Orbit | None:
    """Solve ``z⁺ = Fz + Gp⁺`` and ``p = Wz + F'p⁺`` around the cycle, with the last entry of z held."""
    durations = np.ceil(durations) if system.dt else durations
    flow, n, count = flow_of(system.only(modes), durations), system.n - 1, len(modes)
    one = system.coordinates.T_inverse[-1, -1]
    # The unknowns are x before each arc, then p.
    arcs, unit = np.arange(count), np.tile(np.eye(n), (count, 1, 1))
    (F, G, W), after = (part[:, :n, :n] for part in (flow.F, flow.G, flow.W)), np.roll(arcs, -1)
    rows = np.concatenate(3 * [arcs] + 3 * [count + arcs])[:, None, None] * n + np.arange(n)[:, None]
    columns = np.concatenate([after, arcs, count + after, count + arcs, arcs, count + after])[:, None, None] * n
    places = (each.ravel() for each in np.broadcast_arrays(rows, columns + np.arange(n)))
    matrix = csc_array((np.concatenate([unit, -F, -G, unit, -W, -F.mT]).ravel(), tuple(places)))
    try:
        x, p = splu(matrix).solve(one * np.append(flow.F[:, :n, n], flow.W[:, :n, n])).reshape(2, count, n)
    except RuntimeError:  # The cycle has no periodic orbit.
        return None
    z, p = np.column_stack([x, np.full(count, one)]), np.column_stack([p, np.zeros(count)])
    payoff = (_forms(z, flow.W, z) - _forms(end := np.roll(p, -1, axis=0), flow.G, end)).sum() / 2
    return Orbit(modes, durations, float(payoff), z, p) if flow.exists.all() and np.isfinite(payoff) else None


def _forms(left: Array, matrices: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ka,kab,kb->k", left, matrices, right))


def _rate(system: System, orbit: Orbit) -> float:
    """The payoff for each unit of time outside the quadratic modes, which can rest at the origin for nothing."""
    time = float(orbit.durations @ ~system.quadratic_modes[orbit.modes])
    return orbit.payoff / time if time else -math.inf


def _climbed(system: System, start: Orbit) -> Orbit:
    """Raise the rate by changing the durations. The derivative of the payoff in each is that arc's Hamiltonian."""
    met, modes, unit = [start], start.modes, abs(_rate(system, start))
    counted, arcs = ~system.quadratic_modes[modes], system.only(modes)

    def loss(logarithms: Array) -> tuple[float, Array]:
        if (orbit := _orbit(system, modes, np.exp(logarithms))) is None:
            return math.inf, np.zeros_like(logarithms)
        met.append(orbit)
        z, p, rate = orbit.z, orbit.p, _rate(system, orbit)
        hamiltonians = (_forms(z, arcs.D, z) + _forms(p, arcs.Sigma, p)) / 2 + _forms(p, arcs.A, z)
        return -rate / unit, (rate * counted - hamiltonians) * orbit.durations / (orbit.durations @ counted) / unit

    if 0 < unit < math.inf:
        fastest, slowest = _time_constants(system)
        bounds = len(modes) * [(math.log(ORBITS.shortest * fastest), math.log(ORBITS.longest * slowest))]
        minimize(loss, np.log(start.durations), jac=True, bounds=bounds, options={"maxfun": ORBITS.climb_steps})
    return max(met, key=lambda orbit: _rate(system, orbit))


def _poles(system: System) -> Array:
    """The poles that are not zero, and in discrete time their logarithms."""
    poles = system.poles.ravel()
    poles = np.log(poles[poles != 0]) if system.dt else poles
    return np.asarray(poles[poles != 0] if poles.any() else [-1.0])


def _time_constants(system: System) -> tuple[float, float]:
    poles = _poles(system)
    fastest = 1 / float(np.abs(poles).max())
    return fastest, min(1 / float(np.abs(poles.real).min() or ORBITS.shortest), fastest / math.sqrt(ORBITS.shortest))


def _starts(system: System, rng: np.random.Generator) -> Iterator[tuple[Indices, Array]]:
    """Each mode, their mixture, pairs that alternate fast, slowly or at a resonance, and then random cycles."""
    (fastest, slowest), poles, count = _time_constants(system), _poles(system), system.mode_count
    yield from ((np.array([mode]), np.array([fastest])) for mode in range(count))
    yield np.arange(count), np.full(count, ORBITS.fast * fastest / count)
    resonances = sorted(poles[poles.imag > np.abs(poles.real)], key=lambda pole: abs(pole.real))[: ORBITS.climbed]
    periods = [ORBITS.fast * fastest, *(2 * math.pi / pole.imag for pole in resonances), 4 * slowest]
    pairs = rng.permutation(list(permutations(range(count), 2)))[
        : ORBITS.rounds * ORBITS.starts // 2 // len(periods) // len(ORBITS.shares)
    ]
    yield from ((pair, period * np.array([1 - s, s])) for period in periods for pair in pairs for s in ORBITS.shares)
    while count > 1:
        arcs = rng.integers(2, ORBITS.random_arcs + 1)
        yield rng.integers(count, size=arcs), rng.choice(periods) * rng.dirichlet(np.ones(arcs)) * rng.uniform(0.5, 2)


def _hinted(hints: list[Array]) -> Iterator[tuple[Indices, Array]]:
    """Stretches from the middle of the latest signal along which a payoff kept growing."""
    for times in hints[-1:]:
        rows, modes = np.nonzero(times)
        starts = np.flatnonzero(np.diff(modes, prepend=-1))
        durations, middle = np.add.reduceat(times[rows, modes], starts), len(starts) // 3
        for end in range(middle + 2, min(middle + ORBITS.hinted_arcs, len(starts)) + 1):
            yield modes[starts[middle:end]], durations[middle:end]


def _witnesses(task: Task, system: System, orbit: Orbit) -> Iterator[PeriodicWitness]:
    """The orbit's input, held constant on ever shorter segments."""
    for parts in [orbit.durations.astype(int)] if system.dt else [np.full(len(orbit.modes), k) for k in ORBITS.parts]:
        if parts.sum() > ORBITS.most_segments:
            return
        modes, durations = np.repeat(orbit.modes, parts), np.repeat(orbit.durations / parts, parts)
        if (fine := _orbit(system, modes, durations)) is None:
            return
        z, p = fine.z, np.roll(fine.p, -1, axis=0)
        z, p = (z, p) if system.dt else ((z + np.roll(z, -1, axis=0)) / 2, (p + fine.p) / 2)
        pushes = p[:, None] @ system.inputs[modes] + (0 if system.N is None else z[:, None] @ system.N[modes])
        prices = system.gamma**2 * np.eye(pushes.shape[-1]) - (0 if system.M is None else system.M[modes])
        disturbances = [
            task.channels[m] @ w for m, w in zip(modes, np.linalg.solve(prices, pushes.mT)[..., 0], strict=True)
        ]
        yield PeriodicWitness(Signal(modes, None if system.dt else durations), disturbances)
