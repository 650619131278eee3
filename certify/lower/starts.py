"""Cycles to start a local search from."""

import numpy as np
from scipy.linalg import expm

from certify.lower.cycle import Cycle, hamiltonians, time_scales
from certify.lower.mixtures import Resonance
from certify.problem.system import Array, Indices, System
from certify.settings import STARTS, TASK


def random_cycles(
    system: System, among: Indices, arcs: int, count: int, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """The modes and durations of `count` cycles `among` these modes, a row each, on the time scales of the poles.

    Most have arcs of like length. A quarter draw each arc's scale afresh, as stiff systems need.
    """
    modes = rng.integers(1, len(among), (count, arcs))
    modes[:, 0] = rng.integers(len(among), size=count)
    scales = 1 / np.clip(np.abs(system.poles).ravel(), *(1 / np.array(time_scales(system)[::-1])))
    drawn = rng.choice(np.unique(np.log(scales).round()), (count, arcs))
    alike = rng.random((count, 1)) < 0.75
    logarithms = np.where(alike, drawn[:, :1], drawn) + rng.normal(0, STARTS.spread, (count, 1))
    logarithms += rng.normal(0, STARTS.spread, (count, arcs))
    durations = STARTS.duration_ratio ** np.round(logarithms / np.log(STARTS.duration_ratio))
    return among[modes.cumsum(axis=1) % len(among)], durations


def meshed(system: System, cycle: Cycle) -> Cycle:
    """The cycle with its arcs cut fine enough for a constant input to follow the oscillations."""
    cycle = cycle.merged()
    angles = cycle.durations * np.abs(system.poles.imag).max(axis=1)[cycle.modes]
    wanted = np.maximum(angles / STARTS.segment_angle, STARTS.least_pieces * len(cycle) ** -0.5)
    wanted *= min(1.0, STARTS.most_starting_segments / wanted.sum())
    return cycle.split(np.ceil(wanted).astype(np.int64))


def around(system: System, peak: Resonance) -> list[Cycle]:
    """Half a period of the mixture's sinusoid, with each stretch in the mode that suits it best."""
    if peak.frequency * time_scales(system)[1] < STARTS.steady or peak.square == 0:
        return []
    count, cycles = STARTS.stretches, []
    for offset in np.arange(2) / 2:
        turns = np.exp(1j * np.pi * (np.arange(count) + offset) / count)[:, None]
        x, p = (turns * peak.x).real + 0j, (turns * peak.p).real + 0j
        modes = hamiltonians(system, x, p, peak.square).argmax(axis=1)
        cycles.append(Cycle(modes, np.full(count, np.pi / peak.frequency / count), np.pi))
    return cycles


def varied(among: Indices, cycle: Cycle, rng: np.random.Generator) -> Cycle:
    """The cycle, once or twice over, with its durations shaken and one arc given to a random mode."""
    cycle = cycle.merged()
    repeats = rng.integers(1, 3) if 2 * len(cycle) <= max(STARTS.window_arcs) else 1
    cycle = cycle.take(np.tile(np.arange(len(cycle)), repeats))
    cycle.modes[rng.integers(len(cycle))] = rng.choice(among)
    return Cycle(cycle.modes, cycle.durations * np.exp(rng.normal(0, STARTS.spread / 2, len(cycle))))


def played(times: Array) -> Cycle:
    """The signal that spends ``times[k, m]`` in mode m during step k, taking a step's modes in turn."""
    mixed = np.count_nonzero(times, axis=1) > 1
    rounds = np.where(mixed, np.ceil(times.sum(axis=1) / STARTS.segment_angle).clip(1, STARTS.most_chatter), 1).astype(
        int
    )
    steps = np.repeat(times / rounds[:, None], rounds, axis=0)
    return Cycle(np.nonzero(steps)[1], steps[steps != 0])


def windows(signal: Cycle) -> list[Cycle]:
    """Stretches of whole arcs from a long signal, in case it repeats one, and all of it if it is short."""
    signal = signal.merged()
    spans = {
        (round(place * (len(signal) - arcs)), arcs)
        for arcs in (*STARTS.window_arcs, len(signal))
        for place in STARTS.window_places
        if arcs <= min(len(signal), STARTS.most_starting_segments)
    }
    return [signal.take(np.arange(first, first + arcs)) for first, arcs in sorted(spans)]


def simulated(system: System, matrices: Array, gain: float, rng: np.random.Generator) -> Cycle:
    """The switching that is worst for the storage function ``max ½ x'Qx`` at this gain, from a random state.

    The disturbance is ``B'Qx/gain²``, and each step takes the mode in which the storage falls least.
    """
    step = STARTS.simulated_step * np.exp(rng.uniform(*np.log(time_scales(system))))
    system = system.at(max(gain, TASK.above_direct * system.direct_gain))
    x, modes = rng.normal(size=system.n), []
    known: dict[int, tuple[Array, Array]] = {}
    with np.errstate(all="ignore"):
        for _ in range(STARTS.simulated_steps):
            k = int((matrices @ x @ x).argmax())
            if k not in known:
                known[k] = system.phi(matrices[k]), expm(step * (system.A + system.Sigma @ matrices[k]))
            rises, maps = known[k]
            modes.append((rises @ x @ x).argmax())
            x = maps[modes[-1]] @ x
            x /= np.linalg.norm(x)
    return Cycle(np.array(modes), np.full(STARTS.simulated_steps, step))
