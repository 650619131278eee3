"""From a walk and its gain to a forced cycle that attains that gain, or a little more."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigvals

from certify.bounds.lower.ascent import climb
from certify.bounds.lower.cycle import Cycle, Scored, best_first
from certify.bounds.lower.forced import forced_gain
from certify.bounds.lower.walk_gains import flow_along
from certify.bounds.lower.walks import Breeder, Walk
from certify.bounds.search.task import Task
from certify.problem.system import System

# A forced cycle starts with up to about so many segments and ends with so many. Segments × n² is bounded too.
FIRST_SEGMENTS = 400
MOST_SEGMENTS = 1500
SEGMENT_ENTRIES = 150_000
# It is improved at most this often, by climbs to this part of the tolerance.
REFINEMENTS = 12
MINOR = 0.1


def best_input(task: Task, breeder: Breeder, walk: Walk, gain: float) -> Scored | None:
    """The walk with its best phase, and with inputs on ever shorter segments.

    Under arbitrary switching the modes of its arcs and their durations are improved too.
    """
    system, tolerance, score = task.system, task.tolerance, partial(forced_gain, task.system)
    cycle = breeder.cycle(walk) if system.graph.single_steps else _meshed(system, breeder.cycle(walk))
    phases = 0.0, math.pi, _phase(system.at(gain * (1 + 2 * tolerance)), breeder, walk)
    found = best_first([score(replace(cycle, phase=phase)) for phase in phases])
    most = min(MOST_SEGMENTS, SEGMENT_ENTRIES // system.n**2)
    for _ in range(REFINEMENTS if found else 0):
        best, cycle = found[0], found[0].cycle
        if task.clock.left <= 0 or (task.on_graph and best.value > math.log(gain) - tolerance):
            break
        shortfall = (best.rivals[np.arange(len(cycle)), cycle.modes] - best.slopes) * cycle.durations
        is_coarse = shortfall > max(shortfall.mean() / 2, tolerance / len(cycle))
        found = best_first([best, score(cycle.halved(is_coarse & (len(cycle) < most), system.time))])
        if not task.on_graph:
            start = best_first([found[0], _with_best_modes(system, found[0])])[0]
            found = [climb(score, start, MINOR * tolerance, task.clock.deadline)]
            if found[0].value < best.value + tolerance:
                break
    return found[0] if found else None


def _phase(system: System, breeder: Breeder, walk: Walk) -> float:
    """Just above the gain, two multipliers of the Hamiltonian system nearly meet on the unit circle, at this angle."""
    flow, identity = flow_along([system], breeder.graph, [walk])[0], np.eye(system.n)
    poles = eigvals(
        np.block([[flow.F, 0 * identity], [-flow.W, identity]]),
        np.block([[identity, -flow.G], [0 * identity, flow.F.T]]),
    )
    return abs(float(np.angle(poles[np.nan_to_num(np.abs(np.abs(poles) - 1), nan=np.inf).argmin()])))


def _with_best_modes(system: System, scored: Scored) -> Scored | None:
    """Each arc in the mode whose Hamiltonian is largest along it, if that changes any."""
    cycle, arcs = scored.cycle, scored.cycle.arcs
    modes = (np.eye(arcs[-1] + 1)[arcs].T * cycle.durations @ scored.rivals).argmax(axis=1)[arcs]
    return forced_gain(system, replace(cycle, modes=modes)) if (modes != cycle.modes).any() else None


def _meshed(system: System, cycle: Cycle) -> Cycle:
    """Segments of about a radian. A worst case that beats the frozen modes fades away from the switches.

    So a long arc gets them only near its ends.
    """
    radian = 1 / max(np.abs(system.exponents.imag).max(), np.abs(system.exponents).min(), 1 / cycle.period)
    most, meshes = max(FIRST_SEGMENTS // len(cycle) // 2, 1), []
    for duration in cycle.durations:
        count = min(math.ceil(duration / radian / 2), most)
        end = np.full(count, min(duration / count / 2, radian))
        mesh = np.concatenate([end, [duration - 2 * end.sum()] * bool(duration > 2 * count * radian), end])
        if system.time.discrete:
            mesh = np.diff(np.unique(np.append(0.0, np.cumsum(mesh).round())))
        meshes.append(mesh)
    return Cycle(cycle.modes.repeat(list(map(len, meshes))), np.concatenate(meshes))
