"""Point-based value iteration: keep the best strategy found for each of a fixed set of probes."""

import math

import numpy as np

from certify.compiled import in_place
from certify.cone.packing import library_of
from certify.enclosure.backup import Known, back_up, best_at, inner, known_from, record
from certify.enclosure.clock import Clock
from certify.enclosure.moves import Ladders
from certify.enclosure.strategies import BlowUp, Strategies
from certify.problem.system import Array, Indices

# A payoff this large, in coordinates where it should be about one, is taken to grow without bound.
HUGE = 1e12
# Mixtures are tried in one sweep of this many, and before the iteration counts as settled.
MIXING_PERIOD = 4


def probes_for(n: int, seed: int, least: int = 0) -> Array:
    """At `least` so many matrices ``X ≥ 0`` of trace one, if n > 1. Above the plane, half of them have rank two."""
    rng = np.random.default_rng(seed)
    count = 1 if n == 1 else max(int(np.clip(512 // n, 12, 128)), least)
    roots = rng.normal(size=(count, n, 2))
    roots[:: 2 if n > 2 else 1, :, 1] = 0.0
    if n == 2:
        angles = np.pi * (rng.permutation(count) + rng.random()) / count
        roots[:, :, 0] = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(roots @ roots.mT / (roots**2).sum(axis=(1, 2), keepdims=True))


def leaders(matrices: Array, probes: Array) -> tuple[Indices, Array]:
    """For each probe, the matrix that scores highest, and its score."""
    library = library_of(matrices)
    best = np.array([(probe @ library).argmax() for probe in library_of(probes).T])
    return best, np.einsum("kab,kab->k", matrices[best], probes)


def warm_up(
    strategies: Strategies,
    flows: Ladders,
    probes: Array,
    modes: int,
    tolerance: float,
    sweeps: int,
    clock: Clock,
) -> tuple[Strategies, bool]:
    """Sweep until no probe gains the relative `tolerance`, at most `sweeps` times. Says whether that happened.

    The first tip and the leaders are kept. Raises `BlowUp`.
    """
    mixtures = len(flows.moves.F) // flows.rungs
    matrices, settled = strategies.payoffs(flows)[strategies.tips], False
    for sweep in range(sweeps):
        tried = mixtures if settled or sweep % MIXING_PERIOD == MIXING_PERIOD - 1 else modes
        known, old = known_from(matrices, len(probes)), len(matrices)
        count, finite = _sweep(probes, tried, tolerance, flows, old, known)
        strategies = strategies.grown(known.origins[old:count], known.moves[old:count])
        if not finite:
            raise BlowUp(strategies.played_from(strategies.tips[-1]))
        kept = np.union1d(0, leaders(known.matrices[:count], probes)[0])
        strategies, matrices, settled = strategies.only(kept), known.matrices[kept], count == old
        if (settled and tried == mixtures) or clock.left <= 0:
            break
    return strategies, settled


@in_place
def _sweep(
    probes: Array, mixtures: int, tolerance: float, flows: Ladders, count: int, known: Known
) -> tuple[int, bool]:
    """Back up at each probe in turn. Returns the new count, and False if the last slot blew up."""
    for X in probes:
        own = best_at(X, count, known)
        level = inner(known.matrices[own], X)
        best, parent, move = level + tolerance * abs(level), -1, -1
        for mixture in range(mixtures):
            score, origin, chosen = back_up(X, own, mixture, flows, count, known)
            if score > best:
                best, parent, move = score, origin, chosen
        if parent >= 0:
            count += 1
            if not record(parent, move, count - 1, flows, known) or math.fabs(best) > HUGE:
                return count, False
    return count, True
