"""Witnesses: switching and inputs whose payoff grows without bound."""

import math
from collections.abc import Callable

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction, identity, rational
from certify.proof.arithmetic.lazy import FEW_ROWS, Lazy
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.arithmetic.prover import DOUBLES, Arithmetic, Prover, semidefinite
from certify.proof.arithmetic.stacks import Objects, Stack, objects
from certify.proof.array_types import Indices, Mask
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.reader.sizes import MAX_STATES
from certify.proof.rules.cycles import (
    Integrator,
    Segment,
    read_cycle,
    read_input,
    read_signal,
    require_allowed,
    signal_keys,
)
from certify.proof.rules.flows import sharpened
from certify.proof.rules.minimal import observable_part, reachable_part
from certify.proof.rules.orbits_in_doubles import orbit_energy
from certify.proof.rules.poles import has_lasting_pole
from certify.proof.rules.ramps import holds_along_ramps

TYPES = ("forced", "periodic", "frequency", "feedthrough", "growth", "pole")
COMPLEX = ("real", "imag")
NO_PAYOFF = "its output energy does not exceed the cost of its input"


def check_witness(prover: Prover, instance: Instance, witness: Field, gain: float | None = None) -> None:
    """The L2 gain is at least `gain`, which may be infinite. With no `gain`, V is infinite somewhere."""
    witness.require(max(mode.inputs for mode in instance.modes) <= MAX_STATES, "the problem has too many inputs")
    kind, quadratic = witness["type"].text(), instance.quadratic_part()
    witness["type"].require(kind in TYPES, f"must be one of {', '.join(TYPES)}")
    witness.require(instance.n > 0 or kind == "feedthrough", "cannot hold, since no input reaches the cost")
    if kind == "growth":
        witness.require(witness.has("lead") or gain is None, 'needs a "lead" that starts from x = 0')
        return _growth(prover, quadratic, witness, needs_orbit=instance.has_linear_terms and not witness.has("lead"))
    if kind == "pole":
        return _pole(prover, quadratic, witness, from_rest=gain is not None or instance.has_linear_terms)
    witness["type"].require(gain != math.inf, 'must be "growth" or "pole" to prove an infinite gain')
    price = instance.gamma_squared if gain is None else fraction(gain) ** 2
    if kind == "forced":
        witness.only("type", *signal_keys(instance), "phase", "disturbances")
        return _orbit(prover, quadratic, witness, COMPLEX, witness["phase"].number(), price)
    if kind == "periodic":
        return _orbit(prover, instance, witness.only("type", *signal_keys(instance), "disturbances"), (), 0.0, price)
    if kind == "frequency":
        return _frequency(prover, quadratic, witness, price)
    return _feedthrough(quadratic, witness, price, strictly=gain is None)


def _orbit(
    prover: Prover, instance: Instance, witness: Field, parts: tuple[str, ...], phase: float, price: fmpq
) -> None:
    """On the complex orbit with ``x(T) = e^{iφ} x(0)``, each repetition has the same positive payoff."""
    cycle = read_cycle(instance, witness, parts, ramps=True)
    energy = sum(s.duration * objects(s.U.transpose() * instance.modes[s.mode].R * s.U).trace() for s in cycle)
    n = instance.n - instance.has_linear_terms
    fixed = acb_mat([[1]] * instance.has_linear_terms + [[1], [1j]])  # The constant state, if any, and (α, β).

    def payoff(F: arb_mat, W: arb_mat) -> arb_mat:
        rows = objects(F)[:n]
        turn = acb_mat(identity(n)) * acb(0, phase).exp() - acb_mat(rows[:, :n].tolist())
        start = turn.solve(acb_mat(rows[:, n:].tolist()) * fixed, nonstop=True)
        z = acb_mat(start.tolist() + fixed.tolist())
        return (z.conjugate().transpose() * acb_mat(W) * z).real - price * energy

    if instance.switching.parameter:
        pays = holds_along_ramps(prover, instance, cycle, witness.place, lambda F, W: payoff(F, W)[0, 0] > 0)
        return witness.require(pays, NO_PAYOFF)
    for kind in (Ball, LongBall) if instance.n > FEW_ROWS and DOUBLES in prover.arithmetics else ():
        surplus = orbit_energy(instance, cycle, phase, kind) - Lazy.of(fmpq_mat([[price * energy]])).enclosure(kind)
        if surplus.positive().all():
            return
        witness.require(not (-surplus).positive().all(), NO_PAYOFF)
    integrator = Integrator(instance)
    (margin,) = sharpened(lambda: [payoff(*integrator.play(cycle))], witness.place)
    witness.require(margin[0, 0] > 0, NO_PAYOFF)


def _frequency(prover: Prover, instance: Instance, witness: Field, price: fmpq) -> None:
    """The steady response of one mode to a sinusoid has a positive payoff. It solves ``(sE − A) x = Bu``."""
    witness.only("type", "mode", "frequency", "disturbance")
    n, mode = instance.n, instance.modes[_lasting_mode(instance, witness)]
    U, frequency = read_input(mode.inputs, witness["disturbance"], COMPLEX), arb(witness["frequency"].number())
    sine, cosine = frequency.sin_cos() if instance.discrete else (frequency, arb(0))
    E, turn = Lazy.of(np.eye(n)) if mode.E is None else mode.E, arb_mat([[cosine, -sine], [sine, cosine]])
    cost = fmpq_mat([[objects(U.transpose() * mode.net_price(price) * U).trace()]])
    drive, cross = ((mode.lazy[name] * Lazy.of(U)).transpose() for name in "BN")
    given = E, mode.lazy["A"], mode.lazy["D"], turn, drive, cross * 2, cost
    stacks = [Stack([M]) for M in given]

    def rule(a: Arithmetic, _: Indices) -> Mask:
        """A complex vector is its real part followed by its imaginary part, and s is the real matrix `turn`."""
        E, A, D, s, drive, cross, cost = (a.take(stack, np.array(0)) for stack in stacks)
        pencil = s[:, None, :, None] * E[:, None] - a.of(np.eye(2))[:, None, :, None] * A[:, None]
        x = a.solve(pencil.reshape(1, 2 * n, 2 * n), drive.reshape(1, 2 * n, 1))
        return a.positive(((x.reshape(2, n) @ D + cross).reshape(1, 1, 2 * n) @ x - cost)[:, 0, 0])

    prover.prove(rule, witness.column(), 4 * n * n, NO_PAYOFF)


def _feedthrough(instance: Instance, witness: Field, price: fmpq, *, strictly: bool) -> None:
    """Over a short time from rest, or in one step, the output is the feedthrough's alone."""
    m = witness.only("type", "mode", "disturbance")["mode"].whole(below=instance.mode_count)
    witness["mode"].require(m in instance.used_modes, "is on no edge")
    mode = instance.modes[m]
    u = rational(witness["disturbance"].array(mode.inputs))
    output, energy = ((u * M * u.transpose())[0, 0] for M in (mode.M, mode.R))
    witness.require(output > price * energy or (not strictly and output == price * energy > 0), NO_PAYOFF)


def _growth(prover: Prover, instance: Instance, witness: Field, *, needs_orbit: bool) -> None:
    """With no input, ``x'Zx`` starts positive and never falls between cycles. Each cycle pays as much."""
    origin = "lead" if witness.has("lead") else "start"
    if witness.only("type", *signal_keys(instance), "Z", "rate", origin, "observable").flag("observable"):
        witness.require(not needs_orbit, 'with linear terms, a witness on the observable part needs a "lead"')
        instance = observable_part(instance)
    witness.require(instance.n > 0, "the cost sees no state")
    n, integrator, cycle = instance.n, Integrator(instance), read_cycle(instance, witness, ramps=True)
    Z, rate = objects(rational(witness["Z"].symmetric(n, n))), fraction(witness["rate"].number(least=1))

    def along(segments: list[Segment], place: str, test: Callable[[arb_mat, arb_mat], bool]) -> bool:
        if instance.switching.parameter:
            return holds_along_ramps(prover, instance, segments, place, test)
        return test(*sharpened(lambda: integrator.play(segments), place))

    def expands(*motion: arb_mat) -> bool:
        F, W = (objects(M)[:n, :n] for M in motion)
        if not semidefinite(F.T @ Z @ F - rate * Z):
            faults.append("F'ZF ≥ rate · Z is not proved for the cycle map F")
        elif not semidefinite(W - Z):
            faults.append("W ≥ Z is not proved for the cycle's Gramian W")
        elif not needs_orbit or (arb_mat(F.tolist()) - arb_mat(identity(n))).det() != 0:
            return True
        return False

    def is_in_cone(x: Objects) -> bool:
        return bool(x @ Z @ x > 0)

    faults: list[str] = []
    witness.require(along(cycle, witness.place, expands), next(iter(faults), "I − F is not proved invertible"))
    if origin == "start":
        is_positive = is_in_cone(objects(rational(witness["start"].array(n)))[0])
    else:
        lead = read_signal(instance, witness["lead"].only(*signal_keys(instance), "disturbances"), (), ramps=True)
        require_allowed(instance, witness["lead"], lead + cycle * 3)
        is_positive = along(lead, witness["lead"].place, lambda F, _: is_in_cone(objects(F)[:n, n]))
    witness[origin].require(is_positive, "does not give x'Zx > 0")


def _pole(prover: Prover, instance: Instance, witness: Field, *, from_rest: bool) -> None:
    """One mode has a pole that is not stable, and that the cost sees. From rest, the inputs must reach it too."""
    m = _lasting_mode(instance, witness.only("type", "mode"))
    # Where steps are restricted, or with a parameter, the allowed signals may reach less than the modes do together.
    is_confined = (instance.discrete and not instance.is_arbitrary) or instance.switching.parameter
    if from_rest and (is_confined or not instance.modes[m].cost_is_semidefinite):
        instance, m = instance.only(m), 0
    alone = observable_part((reachable_part(instance) if from_rest else instance).only(m))
    boundary = instance.switching.beyond_stability
    complaint = f"has no pole on the {boundary} but hidden ones, or ones whose cost is not proved positive"
    lasts = has_lasting_pole(alone.modes[0], discrete=instance.discrete, in_doubles=DOUBLES in prover.arithmetics)
    witness["mode"].require(lasts, complaint)


def _lasting_mode(instance: Instance, witness: Field) -> int:
    """A mode that may go on for ever."""
    m = witness["mode"].whole(below=instance.mode_count)
    witness["mode"].require(m in instance.switching.lasting_modes, "has no edge from a node to itself")
    return m
