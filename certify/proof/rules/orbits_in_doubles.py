"""The output energy of a periodic orbit, as `witnesses` defines it, on balls of doubles for a large system."""

from functools import cache
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq

from certify.proof.arithmetic.lazy import BallType, Lazy, enclosed
from certify.proof.deadline import require_seconds
from certify.proof.reader.instance import Instance
from certify.proof.rules.cycles import Segment
from certify.proof.rules.flows import FlowsInDoubles

Motion = tuple[Any, Any]  # F and W: the state z goes to Fz, with the output energy z'Wz.


def orbit_energy(instance: Instance, cycle: list[Segment], phase: float, kind: BallType) -> Any:
    """A 1×1 ball around the output energy in one period of the complex orbit with ``x(T) = e^{iφ} x(0)``.

    The cycle acts on ``(x, α, β)`` with ``(α, β) = (1, i)``. A complex vector is kept as two real columns.
    """
    n, (F, W) = instance.n - instance.has_linear_terms, _motion(instance, cycle, kind)
    fixed = kind.of([[1.0, 0.0]] * (1 + instance.has_linear_terms) + [[0.0, 1.0]])
    sine, cosine = (enclosed([arb_mat([[each]])], kind)[0] * kind.of(np.eye(n)) for each in arb(phase).sin_cos())
    rows = [cosine - F[:n, :n], -sine], [sine, cosine - F[:n, :n]]
    turn = kind.joined(np.vstack, [kind.joined(np.hstack, row) for row in rows])
    start = turn.solve((F[:n, n:] @ fixed).mT.reshape(2 * n, 1)).reshape(2, n)
    z = kind.joined(np.hstack, [start, fixed.mT])
    return (z @ W).reshape(1, -1) @ z.reshape(-1, 1)


def _motion(instance: Instance, cycle: list[Segment], kind: BallType) -> Motion:
    """As `Integrator.play`. Each mode acts on the state and an input that stays constant."""
    n, A, D = instance.n, [], []
    for mode in instance.modes:
        given, N, unit = mode.explicit.lazy, mode.lazy["N"], Lazy.of(np.eye(mode.inputs))
        A.append(Lazy.block([given["A"], given["B"]], [N.transpose() * 0, unit * int(instance.discrete)]))
        D.append(Lazy.block([mode.lazy["D"], N], [N.transpose(), Lazy.of(mode.M)]))
    flows = [FlowsInDoubles([A], [D], [D * 0]) for A, D in zip(A, D, strict=True)]

    @cache
    def steps(mode: int, count: fmpq) -> Motion:
        if count == 1:
            return A[mode].enclosure(kind), D[mode].enclosure(kind)
        return _one_after_the_other(steps(mode, half := fmpq((count / 2).floor())), steps(mode, count - half))

    def play(segments: list[Segment]) -> Motion:
        if half := len(segments) // 2:
            return _one_after_the_other(play(segments[:half]), play(segments[half:]))
        mode, time, U = segments[0].mode, segments[0].duration, Lazy.of(segments[0].U)
        F, W = steps(mode, time) if instance.discrete else flows[mode].triple(((0, time),), kind)[::2]
        states, inputs = Lazy.of(np.eye(n, n + 2)), Lazy.of(np.eye(2, n + 2, n))
        T = Lazy.block([states], [U * inputs]).enclosure(kind)
        return kind.joined(np.vstack, [F[:n] @ T, inputs.enclosure(kind)]), T.mT @ W @ T

    return play(cycle)


def _one_after_the_other(first: Motion, second: Motion) -> Motion:
    require_seconds()
    (F1, W1), (F2, W2) = first, second
    return F2 @ F1, W1 + F1.mT @ W2 @ F1
