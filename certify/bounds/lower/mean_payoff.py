"""A proof that V is infinite, for a problem with linear terms: a periodic orbit whose payoff is positive.

For a given switching cycle, the best periodic state and costate solve the linear equations of Pontryagin's principle.
The search scores many cycles by their mean payoff, and optimises the durations of the best. It is local. Very short
cycles stand for mixtures of the modes.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice, permutations

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from certify.bounds.lower.ascent import climb
from certify.bounds.lower.cycle import Cycle, Scored, best_first, time_scales
from certify.bounds.lower.walks import Breeder
from certify.bounds.search.task import Attained, Search, Task, Turn
from certify.numerics.riccati.flow import flow_of
from certify.numerics.riccati.scaling import equilibrated
from certify.problem.system import Array, System
from certify.runs.certificate import PeriodicWitness, Signal

# A mixture is played as a cycle whose period is this fraction of the fastest time constant.
FAST_PERIOD = 1e-2
# The fractions of the period that a starting cycle of two modes spends in the second. A brief visit to a mode with c >
# 0 earns at about the rate c.
TIME_FRACTIONS = (0.5, 0.1, 1e-3, 1e-6)
# The number of cycles that a round scores.
STARTS_PER_ROUND = 120
# The number of climbs in a row that optimise the durations of a cycle.
CLIMBS = 2
# The number of a round's best cycles that are optimised.
CLIMBED_STARTS = 3
# The search ends after this number of rounds.
MOST_ROUNDS = 12
# A climb ends when a step gains less than this fraction of the mean payoff, which is still negative.
CLIMB_TOLERANCE = 1e-6
# A witness holds its input constant on each segment. These numbers of segments to an arc are tried in turn.
SEGMENTS_PER_ARC = (1, 8, 64)
# The most segments of a witness.
MOST_SEGMENTS = 2048


def mean_payoff(task: Task, rounds: int = MOST_ROUNDS) -> Search:
    """Witnesses from the cycles that earn the most for their time in the modes with linear terms."""
    system = equilibrated(task.given)
    starts, score = _starts(system, np.random.default_rng(task.seed)), partial(_rate, system)
    for _ in range(rounds if system.mode_count > 1 else 1):
        if task.best.storage is not None:
            break
        scored = []
        for cycle in islice(starts, STARTS_PER_ROUND):
            yield "cycles with a positive mean payoff"
            scored.append(score(cycle))
        for best in best_first(scored)[:CLIMBED_STARTS]:
            for _ in range(0 if system.time.discrete else CLIMBS):
                if best.value < 0:
                    best = climb(score, best, CLIMB_TOLERANCE * -best.value, task.clock.deadline)
                    yield None
            for witness in _witnesses(task, system, best.cycle) if best.value > 0 else ():
                yield Attained(math.inf, witness)
        yield Turn.PASS
    return None


def _starts(system: System, rng: np.random.Generator) -> Iterator[Cycle]:
    """Each mode, their mixture, pairs that alternate fast, and random cycles. Discrete time counts steps."""
    count, period, breeder = system.mode_count, FAST_PERIOD * time_scales(system)[0], Breeder(system, rng)
    yield from (Cycle(np.array([mode]), np.array([period / FAST_PERIOD])) for mode in range(count))
    yield Cycle(np.arange(count), np.full(count, period / count))
    for pair in rng.permutation(list(permutations(range(count), 2)))[:STARTS_PER_ROUND]:
        yield from (Cycle(pair, period * np.array([1 - share, share])) for share in TIME_FRACTIONS)
    while count > 1:
        if walk := breeder.random():
            modes, counts = np.array(walk).T
            yield Cycle(modes, counts * breeder.graph.times[modes])


def _orbit(system: System, cycle: Cycle) -> tuple[float, Array, Array] | None:
    """The payoff of the best periodic motion, and the state and costate before each segment.

    They solve ``z⁺ = Fz + Gp⁺`` and ``p = Wz + F'p⁺`` around the cycle, with the last entry of z held.
    """
    flow = flow_of(system.only(cycle.modes), np.ceil(cycle.durations) if system.time.discrete else cycle.durations)
    n, count, one = system.n - 1, len(cycle), system.coordinates.T_inverse[-1, -1]
    # The unknowns are x before each segment, then p.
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
    payoff = (_forms(z, flow.W, z) - _forms(p[after], flow.G, p[after])).sum() / 2
    return (float(payoff), z, p) if flow.exists.all() and np.isfinite(payoff) else None


def _forms(left: Array, matrices: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ka,kab,kb->k", left, matrices, right))


def _rate(system: System, cycle: Cycle) -> Scored | None:
    """Score a cycle by its payoff for each unit of time outside the quadratic modes, which can rest for nothing.

    The derivative of the payoff in a duration is that segment's Hamiltonian.
    """
    counted = ~system.quadratic_modes[cycle.modes]
    if not (time := float(cycle.durations @ counted)) or (orbit := _orbit(system, cycle)) is None:
        return None
    (payoff, z, p), own = orbit, system.only(cycle.modes)
    hamiltonians = (_forms(z, own.D, z) + _forms(p, own.Sigma, p)) / 2 + _forms(p, own.A, z)
    return Scored(cycle, payoff / time, (hamiltonians - payoff / time * counted) / time)


def _witnesses(task: Task, system: System, cycle: Cycle) -> Iterator[PeriodicWitness]:
    """The orbit's input, held constant on ever shorter segments."""
    for parts in (
        [np.ceil(cycle.durations)] if system.time.discrete else [np.full(len(cycle), k) for k in SEGMENTS_PER_ARC]
    ):
        if parts.sum() > MOST_SEGMENTS:
            return
        fine = cycle.split(parts.astype(np.int64))
        if (orbit := _orbit(system, fine)) is None:
            return
        modes, z, p = fine.modes, orbit[1], np.roll(orbit[2], -1, axis=0)
        z, p = (z, p) if system.time.discrete else ((z + np.roll(z, -1, axis=0)) / 2, (p + orbit[2]) / 2)
        pushes = p[:, None] @ system.inputs[modes] + (0 if system.N is None else z[:, None] @ system.N[modes])
        prices = system.gamma**2 * np.eye(pushes.shape[-1]) - (0 if system.M is None else system.M[modes])
        inputs = zip(modes, np.linalg.solve(prices, pushes.mT)[..., 0], strict=True)
        signal = Signal(modes, None if system.time.discrete else fine.durations)
        yield PeriodicWitness(signal, [task.channels[m] @ w for m, w in inputs])
