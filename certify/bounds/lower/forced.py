"""The gain of a switching cycle, and the disturbance that attains it.

The disturbance is constant on each segment of the cycle, and turns by a phase from one period to the next. The squared
gain is then the largest eigenvalue of a Hermitian form in those inputs, which the Lanczos method finds. By Pontryagin's
principle the Hamiltonian along the orbit shows where a finer segment, a later switch or another mode would pay more.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from certify.bounds.lower.ascent import climb
from certify.bounds.lower.cycle import Cycle, Scored, best_first, hamiltonians, irregular, time_scales
from certify.bounds.search.task import Task
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, Complex, Indices, System
from certify.proof.deadline import require_seconds

# The search for the best input stops at this relative residual. The gain's error is about its square.
RESIDUAL_TOLERANCE = 1e-4
# The most steps of the Lanczos method.
MOST_LANCZOS_STEPS = 24
# If a period moves some direction of the state by less than this, its map is too near the identity for floats.
LEAST_MOTION = 1e-9
# A forced cycle starts with up to about this many segments.
FIRST_SEGMENTS = 400
# Its segments are halved only while there are fewer than this.
MOST_SEGMENTS = 1500
# They are also halved only while their number times n² is under this.
SEGMENT_ENTRIES = 150_000
# A cycle whose segments times n² exceed this is too large to be given an input.
MOST_ENTRIES = 4e6
# The most rounds of halving.
REFINEMENTS = 12
# The switching times are improved to this fraction of the task's tolerance.
CLIMB_TOLERANCE = 0.1


def best_input(task: Task, cycle: Cycle, phase: float, gain: float) -> Scored | None:
    """The cycle with inputs on ever shorter segments, until it attains `gain`. The best phase is about `phase`.

    Under arbitrary switching the modes of its arcs and their durations are improved too.
    """
    system, tolerance, score = task.system, task.tolerance, partial(forced_gain, task.system)
    if len(cycle) * system.n**2 > MOST_ENTRIES:
        raise MemoryError
    cycle = _meshed(system, cycle)
    found = best_first([score(replace(cycle, phase=each)) for each in dict.fromkeys((0.0, math.pi, phase))])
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
            found = [climb(score, start, CLIMB_TOLERANCE * tolerance, task.clock.deadline)]
            if found[0].value < best.value + tolerance:
                break
        elif found[0] is best:
            break
    return found[0] if found else None


def _with_best_modes(system: System, scored: Scored) -> Scored | None:
    """Each arc in the mode whose Hamiltonian is largest along it, if that changes any."""
    cycle, arcs = scored.cycle, scored.cycle.arcs
    modes = (np.eye(arcs[-1] + 1)[arcs].T * cycle.durations @ scored.rivals).argmax(axis=1)[arcs]
    return forced_gain(system, replace(cycle, modes=modes)) if (modes != cycle.modes).any() else None


def _meshed(system: System, cycle: Cycle) -> Cycle:
    """Segments of about a radian. A worst case that beats the frozen modes fades away from the switches.

    So a long arc gets them only near its ends.
    """
    if system.time.discrete and cycle.period <= max(FIRST_SEGMENTS, len(cycle)):
        return cycle.split(cycle.durations.astype(np.int64))
    radian = 1 / max(np.abs(system.exponents.imag).max(), np.abs(system.exponents).min(), 1 / cycle.period)
    radian, arcs = max(radian, system.time.least_duration), (cycle.durations > system.time.least_duration).sum()
    most, meshes = max(FIRST_SEGMENTS // arcs // 2, 1), []
    for duration in cycle.durations:
        count = min(math.ceil(duration / radian / 2), most)
        end = np.full(count, min(duration / count / 2, radian))
        mesh = np.concatenate([end, [duration - 2 * end.sum()] * bool(duration > 2 * count * radian), end])
        if system.time.discrete:
            mesh = np.diff(np.unique(np.append(0.0, np.cumsum(mesh).round())))
        meshes.append(mesh)
    return replace(cycle.split(np.array(list(map(len, meshes)))), durations=np.concatenate(meshes))


def segment_maps(system: System, cycle: Cycle) -> tuple[Array, Array]:
    """For each segment, the next state as a map of ``(x, w)``, and the output energy as a form in them."""
    first, place = cycle.distinct()
    modes, n, extra = cycle.modes[first], system.n, system.inputs.shape[2]
    A, D = np.zeros((2, len(first), n + extra, n + extra))
    A[:, :n] = np.concatenate([system.A, system.inputs], axis=2)[modes]
    D[:, :n, :n] = system.D[modes]
    if system.N is not None and system.M is not None:
        D[:, :, n:] = np.concatenate([system.N, system.M], axis=1)[modes]
        D[:, n:, :n] = system.N[modes].mT
    if system.time.discrete and (cycle.durations == 1).all():
        return A[place, :n], D[place]
    # The input is measured in units that make it as strong as the state.
    units = np.append(np.ones(n), np.full(extra, np.abs(system.inputs).max() or 1.0))
    A, D = A / units, D / units / units[:, None]
    A[:, n:, n:] = system.time.rest * np.eye(extra)
    flow = flow_of(System(A, D, np.zeros_like(A), switching=system.switching.arbitrary()), cycle.durations[first])
    maps = np.where(flow.exists[:, None, None], flow.F * units, np.nan)
    return maps[place, :n], (flow.W * units * units[:, None])[place]


def forced_gain(system: System, cycle: Cycle) -> Scored | None:
    """Score a cycle by the logarithm of its gain, and give it the inputs that attain that gain.

    The orbit satisfies ``x(period) = exp(i phase) x(0)``. The squared gain is the largest eigenvalue of the
    output energy, as a Hermitian form in the inputs; Lanczos finds it, starting from the cycle's own inputs.
    By Pontryagin's principle its derivative in a duration is the Hamiltonian at that segment's end.
    """
    require_seconds()
    if not system.time.discrete and cycle.period < LEAST_MOTION * time_scales(system)[1]:
        # A mode may have an integrator that the others make up for, so the mean of the modes decides.
        mean = np.tensordot(np.bincount(cycle.modes, cycle.durations, system.mode_count), system.A, 1)
        if np.abs(np.linalg.eigvals(mean)).min() < LEAST_MOTION:
            return None
    try:
        with np.errstate(all="raise", under="ignore"):
            return _score(system, cycle)
    except (FloatingPointError, RuntimeError, np.linalg.LinAlgError):  # RuntimeError: SuperLU's "singular"
        return None


def _score(system: System, cycle: Cycle) -> Scored | None:
    orbit = ForcedOrbit(*segment_maps(system, cycle), cycle.phase)
    roots = np.sqrt(cycle.durations)[:, None]
    shape = (len(cycle), system.inputs.shape[2])
    start = cycle.inputs if cycle.inputs.size else irregular(math.prod(shape)).reshape(shape)
    square, best = largest_eigenpair(lambda u: orbit.respond(u / roots)[2] / roots, start * roots)
    if not square > 0:
        return None
    w = best / roots
    x, p, _ = orbit.respond(w)
    rivals = hamiltonians(system, x, p, square)
    slopes = _own_hamiltonians(system, cycle.modes, x, p, w, square)
    phase_slope = 2 * float(np.vdot(p[-1], x[-1]).imag)
    scale = 2 * square
    return Scored(replace(cycle, inputs=w), np.log(square) / 2, slopes / scale, rivals / scale, phase_slope / scale)


def _own_hamiltonians(system: System, modes: Indices, x: Complex, p: Complex, w: Complex, square: float) -> Array:
    """The Hamiltonian with the constant input w, which falls short of that with the best input."""
    drift = _times(system.A[modes], x) + _times(system.inputs[modes], w)
    value = np.vecdot(x, _times(system.D[modes], x)) + 2 * np.vecdot(p, drift) - square * np.vecdot(w, w)
    if system.N is not None and system.M is not None:
        value += 2 * np.vecdot(x, _times(system.N[modes], w)) + np.vecdot(w, _times(system.M[modes], w))
    return np.asarray(value.real)


def _times(matrices: Array, vectors: Complex) -> Complex:
    return np.einsum("kab,kb->ka", matrices, vectors)


class ForcedOrbit:
    """The linear equations of a cycle's orbit, factorised once. `maps` and `energy` are as from `segment_maps`."""

    def __init__(self, maps: Array, energy: Array, phase: float) -> None:
        self.energy, self.n = energy, maps.shape[1]
        self.drive = maps[:, :, self.n :]
        self.turn = np.ones((len(maps), 1), dtype=complex)
        self.turn[-1] = np.exp(1j * phase)
        # Row j says: turn_j x_{j+1} − F_j x_j = drive_j w_j, with the index j + 1 taken around the cycle.
        index = np.arange(len(maps) * self.n).reshape(-1, self.n)
        F = maps[:, :, : self.n]
        rows = np.concatenate([index.repeat(self.n), index.ravel()])
        columns = np.concatenate([index.repeat(self.n, axis=0).ravel(), np.roll(index, -1, axis=0).ravel()])
        entries = np.concatenate([-F.ravel(), self.turn.repeat(self.n)])
        self.factors = splu(csc_array((entries, (rows, columns))))

    def respond(self, w: Complex) -> tuple[Complex, Complex, Complex]:
        """The state and costate at each segment's end, and half the output energy's gradient in w."""
        x = self.factors.solve((self.drive @ w[:, :, None]).ravel()).reshape(-1, self.n)
        gradient = (self.energy @ np.concatenate([x, w], axis=1)[:, :, None])[:, :, 0]
        p = self.factors.solve(gradient[:, : self.n].ravel(), "H").reshape(-1, self.n)
        ends = self.turn * np.concatenate([x[1:], x[:1]])
        return ends, p, gradient[:, self.n :] + (p[:, None, :] @ self.drive)[:, 0]


def largest_eigenpair(apply: Callable[[Complex], Complex], start: Array | Complex) -> tuple[float, Complex]:
    """Lanczos iteration with full reorthogonalisation. The value is the Rayleigh quotient of the vector."""
    basis = np.zeros((MOST_LANCZOS_STEPS + 1, start.size), dtype=complex)
    basis[0] = start.ravel() / np.linalg.norm(start)
    projected = np.zeros((MOST_LANCZOS_STEPS, MOST_LANCZOS_STEPS), dtype=complex)
    for size in range(1, MOST_LANCZOS_STEPS + 1):
        require_seconds()
        known = basis[:size]
        image = apply(known[-1].reshape(start.shape)).ravel()
        projected[:size, size - 1] = known.conj() @ image
        image = image - projected[:size, size - 1] @ known
        image -= (known.conj() @ image) @ known
        values, vectors = np.linalg.eigh(projected[:size, :size], "U")
        remainder = np.linalg.norm(image)
        if remainder * abs(vectors[-1, -1]) <= RESIDUAL_TOLERANCE * abs(values[-1]):
            break
        basis[size] = image / remainder
    return float(values[-1]), (vectors[:, -1] @ known).reshape(start.shape)
