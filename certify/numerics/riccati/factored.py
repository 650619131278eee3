"""The Riccati flow in the form that kernels apply: one Cholesky factorisation solves, and detects escape."""

import math
from typing import NamedTuple

import numpy as np

from certify.numerics.compiled import kernel
from certify.numerics.cone.dense import cholesky, multiply
from certify.numerics.riccati.flow import Flow, Mask
from certify.problem.system import Array


class FactoredFlows(NamedTuple):
    """The flow of each move, as ``M[P] = W + F'(P + PR (I − R'PR)⁻¹ R'P) F``."""

    F: Array
    R: Array
    W: Array
    exists: Mask


def factored(flow: Flow) -> FactoredFlows:
    """A stack of flows with ``G = RR'``. Each is one move."""
    values, vectors = np.linalg.eigh(flow.G)
    return FactoredFlows(flow.F, vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :], flow.W, flow.exists)


@kernel
def apply_all(flows: FactoredFlows, matrices: Array, images: Array, work: Array) -> bool:
    """Set ``images[i · moves + m]`` to the flow of matrix i by move m, or return False if any escapes."""
    moves = len(flows.F)
    for k in range(len(images)):  # noqa: SIM110 (a kernel cannot take a generator)
        if not apply_move(flows, k % moves, matrices[k // moves], images[k], work):
            return False
    return True


@kernel
def apply_move(flows: FactoredFlows, move: int, P: Array, image: Array, work: Array) -> bool:
    """Set ``image`` to the move's flow of `P`, or return False if it escapes. `work` has shape (4, n, n).

    Afterwards ``work[0]`` is the closed-loop transition of the state over the move.
    """
    n, F, R, W = len(P), flows.F[move], flows.R[move], flows.W[move]
    transition, factor, gain, spare = work[0], work[1], work[2], work[3]
    multiply(P, R, spare)
    for a in range(n):
        for b in range(n):
            factor[a, b], gain[a, b] = 1.0 if a == b else 0.0, 0.0
        for k in range(n):
            left, right = R[k, a], spare[k, a]
            for b in range(n):
                factor[a, b] -= left * spare[k, b]
                gain[a, b] += right * F[k, b]
    if not (flows.exists[move] and cholesky(factor)):
        return False
    _solve_factored(factor, gain)
    multiply(R, gain, transition)
    for a in range(n):
        for b in range(n):
            transition[a, b] += F[a, b]
    multiply(P, transition, spare)
    for a in range(n):
        for b in range(a + 1):
            total = W[a, b]
            for k in range(n):
                total += F[k, a] * spare[k, b]
            image[a, b] = image[b, a] = total
    return math.isfinite(image[n - 1, n - 1])


@kernel
def _solve_factored(factor: Array, B: Array) -> None:
    """Overwrite `B` with ``(LL')⁻¹ B``."""
    n = len(B)
    for a in range(n):
        for k in range(a):
            for b in range(n):
                B[a, b] -= factor[a, k] * B[k, b]
        for b in range(n):
            B[a, b] /= factor[a, a]
    for a in range(n - 1, -1, -1):
        for k in range(a + 1, n):
            for b in range(n):
                B[a, b] -= factor[k, a] * B[k, b]
        for b in range(n):
            B[a, b] /= factor[a, a]
