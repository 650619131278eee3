"""The gain of a cycle: the most output energy that inputs constant on each segment get for their own."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from certify.bounds.lower.cycle import Cycle, Scored, hamiltonians, irregular, time_scales
from certify.numerics.riccati.flow import flow_of
from certify.problem.system import Array, Complex, Indices, System

# The search for the best input stops at this relative residual. The gain's error is about its square.
RESIDUAL_TOLERANCE = 1e-4
MOST_LANCZOS_STEPS = 24
# A cycle shorter than this, in units of the slowest time scale, is too near the identity for floats.
SHORTEST_PERIOD = 1e-9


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
    if cycle.period < SHORTEST_PERIOD * time_scales(system)[1]:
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
