"""Witnesses: a cycle of modes and inputs whose payoff, repeated, grows without bound."""

from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb_mat, fmpq, fmpq_mat

from certify.problem.exact import fraction, rational
from certify.problem.limits import MAX_STATES
from certify.proof.arithmetic import Objects, objects, semidefinite
from certify.proof.fields import Field
from certify.proof.flows import MOST_WORK, Flows, sharpened
from certify.proof.instance import Instance, identity
from certify.proof.minimal import observable_part


@dataclass(frozen=True)
class Segment:
    """Some time in one mode with the constant input ``U (α, β)``. A complex input is ``U (1, i)``."""

    mode: int
    duration: fmpq
    U: fmpq_mat
    place: str


class Integrator:
    """Plays segments on the state ``z = (x, α, β)``.

    With Σ = 0 a flow's F is the transition matrix and its W the Gramian. It acts on the state and the input.
    """

    def __init__(self, instance: Instance) -> None:
        self.n = instance.n
        A, D, Sigma = [], [], []
        for m, k in enumerate(B.ncols() for B in instance.B):
            A.append(_padded(np.hstack([objects(instance.A[m]), objects(instance.B[m])]), self.n + k))
            D.append(_padded(objects(instance.D[m]), self.n + k))
            Sigma.append(fmpq_mat(self.n + k, self.n + k))
        self._flows = Flows(A, D, Sigma)

    def play(self, segments: list[Segment]) -> tuple[arb_mat, arb_mat]:
        """The segments take z to ``Fz``, with ``∫x'Dx = z'Wz``. Joining halves keeps the balls narrow."""
        if len(segments) == 1:
            return self._play_one(segments[0])
        half = len(segments) // 2
        (F1, W1), (F2, W2) = self.play(segments[:half]), self.play(segments[half:])
        return F2 * F1, W1 + F1.transpose() * W2 * F1

    def _play_one(self, segment: Segment) -> tuple[arb_mat, arb_mat]:
        F, _, W = self._flows.triple(((segment.mode, segment.duration),), segment.place)
        unit = identity(self.n + 2).tolist()
        T = arb_mat(unit[: self.n] + [[0] * self.n + row for row in segment.U.tolist()])
        return arb_mat((F * T).tolist()[: self.n] + unit[self.n :]), T.transpose() * W * T


def check_witness(instance: Instance, witness: Field, gain: float | None = None, *, from_rest: bool) -> None:
    """The payoff is unbounded from some state, or with `from_rest` from x = 0.

    The input's energy costs the square of `gain`. That is the problem's γ if None, and may be infinite.
    """
    witness.require(max(B.ncols() for B in instance.B) <= MAX_STATES, "the problem has too many inputs")
    kind = witness["type"]
    kind.require(kind.text() in ("forced", "growth"), 'must be "forced" or "growth"')
    if kind.value == "growth":
        witness.require(witness.has("lead") or not from_rest, 'needs a "lead" that starts from x = 0')
        _check_growth(observable_part(instance) if witness.flag("observable") else instance, witness)
    else:
        kind.require(gain != np.inf, 'must be "growth" to prove an infinite gain')
        _check_forced(instance, witness, instance.gamma_squared if gain is None else fraction(gain) ** 2)


def _check_forced(instance: Instance, witness: Field, price: fmpq) -> None:
    """On the complex orbit with ``x(T) = e^{iφ} x(0)``, each repetition has the same positive payoff."""
    n, integrator = instance.n, Integrator(instance)
    witness.only("type", "modes", "durations", "phase", "disturbances")
    segments, phase = _segments(instance, witness, ("real", "imag")), witness["phase"].number()
    energy = sum(s.duration * objects(s.U.transpose() * instance.R[s.mode] * s.U).trace() for s in segments)

    def payoff() -> list[arb_mat]:
        F, W = integrator.play(segments)
        rows, parts = objects(F)[:n], acb_mat([[1], [1j]])
        turn = acb_mat(identity(n)) * acb(0, phase).exp() - acb_mat(rows[:, :n].tolist())
        start = turn.solve(acb_mat(rows[:, n:].tolist()) * parts, nonstop=True)
        z = acb_mat(start.tolist() + parts.tolist())
        return [(z.conjugate().transpose() * acb_mat(W) * z).real - price * energy]

    (margin,) = sharpened(payoff, witness.place)
    witness.require(margin[0, 0] > 0, "its output energy does not exceed the cost of its input")


def _check_growth(instance: Instance, witness: Field) -> None:
    """With no input, ``x'Zx`` starts positive and never falls between cycles. Each cycle pays as much."""
    witness.require(instance.n > 0, "the cost sees no state")
    n, integrator = instance.n, Integrator(instance)
    origin = "lead" if witness.has("lead") else "start"
    witness.only("type", "modes", "durations", "Z", "rate", origin, "observable")
    segments = _segments(instance, witness, None)
    Z, rate = objects(rational(witness["Z"].symmetric(n, n))), fraction(witness["rate"].number(least=1))

    F, W = (objects(M)[:n, :n] for M in sharpened(lambda: integrator.play(segments), witness.place))
    witness.require(semidefinite(F.T @ Z @ F - rate * Z), "F'ZF ≥ rate · Z is not proved for the cycle map F")
    witness.require(semidefinite(W - Z), "W ≥ Z is not proved for the cycle's Gramian W")
    if origin == "start":
        x = objects(rational(witness["start"].array(n)))[0]
    else:
        lead = _segments(instance, witness["lead"].only("modes", "durations", "disturbances"), ())
        (reached,) = sharpened(lambda: integrator.play(lead)[:1], witness["lead"].place)
        x = objects(reached)[:n, n]
    witness[origin].require(x @ Z @ x > 0, "does not give x'Zx > 0")


def _segments(instance: Instance, signal: Field, parts: tuple[str, ...] | None) -> list[Segment]:
    """Each disturbance is an object with the keys `parts`, or a plain vector if there are none, or absent."""
    durations = signal["durations"].array(None, least=0)
    signal.require(len(durations) * (instance.n + 2) ** 3 <= MOST_WORK, "has too many segments to check")
    modes = signal["modes"].indices(instance.mode_count, count=len(durations)).tolist()
    inputs = [np.zeros((instance.B[m].ncols(), 2)) for m in modes]
    if parts is not None:
        for U, given in zip(inputs, signal["disturbances"].items(len(modes)), strict=True):
            for column, vector in enumerate([given.only(*parts)[key] for key in parts] or [given]):
                U[:, column] = vector.array(len(U))
    return [
        Segment(m, fraction(duration), rational(U), f"{signal.place}.durations[{j}]")
        for j, (m, duration, U) in enumerate(zip(modes, durations, inputs, strict=True))
    ]


def _padded(corner: Objects, size: int) -> fmpq_mat:
    M = np.zeros((size, size), dtype=object)
    M[: corner.shape[0], : corner.shape[1]] = corner
    return fmpq_mat(M.tolist())
