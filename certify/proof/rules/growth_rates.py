"""The rate of growth with no input: a cycle bounds it from below, and a Lyapunov function from above."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import precision
from certify.proof.arithmetic.exponential import exponential
from certify.proof.arithmetic.lazy import BallType, Lazy
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.stacks import Stack
from certify.proof.array_types import Indices, Mask
from certify.proof.deadline import require_seconds
from certify.proof.phrases import counted, down, up
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.claims import WELL_FORMED, Claim
from certify.proof.rules.cycles import Segment, read_cycle, signal_keys
from certify.proof.rules.flows import EXPONENTIAL_SECONDS, LONGEST, MOST_WORK, PRECISIONS
from certify.proof.rules.lyapunov_functions import check_lyapunov, is_nilpotent
from certify.proof.rules.ramps import ramps_attain
from certify.proof.versions import HEADER

DIGITS = 12  # Enough to tell the ends of a tight bracket apart.
ACCURATE_BITS = 8  # A trace that is known this well needs no more precision.


def stability(prover: Prover, instance: Instance, root: Field) -> Claim:
    """Both ends of a bracket on the joint spectral radius or the Lyapunov exponent."""
    scope, instance, ends = _scope(instance), instance.quadratic_part(), []
    lower, upper = root.only(*HEADER, "lower", "upper")["lower"], root["upper"]
    if lower.value is not None:
        least = lower.only("rate", "cycle")["rate"].number()
        lower["rate"].require(_attains(prover, instance, lower["cycle"], least), "is more than the cycle proves")
        ends.append(f"at least {down(least, DIGITS)}")
    if upper.value is not None:
        most = upper["rate"].number()
        if instance.discrete and most == 0:
            upper.only("rate").require(is_nilpotent(instance), "some products of every length are not zero")
        else:
            check_lyapunov(prover, instance.unforced(most), upper, "rate")
        ends.append(f"at most {up(most, DIGITS)}")
    subject = instance.switching.rate_name
    return _bracket(f"{scope}the {subject} {instance.switching.phrase}", ends)


def least_dwell(prover: Prover, instance: Instance, root: Field) -> Claim:
    """A cycle that does not decay at one dwell time, and decay at another."""
    switching, border = instance.switching, int(instance.discrete)
    root.only(*HEADER, "lower", "upper")["problem"].require(switching.edges is None, 'may have no "edges" or "at_most"')

    def in_words(dwell: fmpq, rounding: Callable[[float, int], str]) -> str:
        return counted(int(dwell), "step") if instance.discrete else rounding(float(dwell), DIGITS)

    subject = f"{_scope(instance)}the least dwell time for exponential stability"
    instance, lower, upper, ends = instance.quadratic_part(), root["lower"], root["upper"], []
    if lower.value is not None:
        least = lower.only("dwell", "cycle")["dwell"].level()
        # No run between two switches is this long, so a cycle for an infinite dwell time has one mode.
        dwell = switching.duration(lower["dwell"]) if least < math.inf else fmpq(2) ** 2048
        # A whole number of steps that is more than N − 1 is at least N.
        grows = _attains(prover, instance.with_dwell(dwell - int(instance.discrete)), lower["cycle"], float(border))
        lower["cycle"].require(grows, "is not proved to keep the state from decaying")
        ends.append(f"at least {in_words(dwell, down)}" if least < math.inf else "infinite")
    if upper.value is not None:
        most, rate = max(switching.duration(upper["dwell"]), fmpq(border)), upper["rate"].number()
        upper["rate"].require(rate < border, "must be under 1" if border else "must be negative")
        check_lyapunov(prover, instance.with_dwell(most).unforced(rate), upper, "rate", "dwell")
        ends.append(f"at most {in_words(most, up)}")
    return _bracket(subject, ends)


def _scope(instance: Instance) -> str:
    """With a constant drive, a system whose exponent is negative need not come to rest."""
    return "without the problem's linear terms, " * instance.has_linear_terms


def _bracket(subject: str, ends: list[str]) -> Claim:
    return Claim(f"{subject} is {' and '.join(ends)}" if ends else WELL_FORMED)


def _attains(prover: Prover, instance: Instance, cycle: Field, rate: float) -> bool:
    """Whether some motion under the cycle is proved to grow at this rate or faster."""
    if instance.switching.parameter:
        return ramps_attain(prover, instance, cycle, rate)
    if not cycle.has("Z"):
        return rate <= cycle_rate(instance, cycle)
    n, slowed = instance.n, instance.unforced(rate)
    segments = read_cycle(instance, cycle.only(*signal_keys(instance), "Z", "start"))
    Z, start = cycle["Z"].symmetric(n, n)[None], cycle["start"].array(n)[None, None]
    modes = {segment.mode for segment in segments if segment.duration > 0}
    cycle.require(modes, "has no usable period")
    is_one_flow, A = len(modes) == 1 and not instance.discrete, slowed.formulas[0]
    maps = Stack([A[min(modes)] if is_one_flow else _cycle_map(slowed, segments, cycle)])

    def rule(a: Arithmetic, k: Indices) -> Mask:
        """With the modes slowed by the rate, ``x'Zx`` starts positive and never falls."""
        F, form, x = a.take(maps, k), a.of(Z), a.of(start)
        half = form @ F
        rise = half + half.mT if is_one_flow else F.mT @ half - form
        return a.positive((x @ form @ x.mT)[:, 0, 0]) & a.semidefinite(rise)

    return prover.proves_all(rule, np.array([n * n]))


def _cycle_map(instance: Instance, segments: list[Segment], cycle: Field) -> Lazy:
    """The map of the state over one period, for any arithmetic."""
    A, n = instance.formulas[0], instance.n
    longest = max(segment.duration for segment in segments)
    sizes = [float(A[mode].enclosure(Ball).magnitude.max()) for mode in {segment.mode for segment in segments}]
    cycle.require(all(float(longest) * n * size < LONGEST for size in sizes), "has no usable period")

    def in_doubles(kind: BallType, part: list[Segment] = segments) -> Any:
        require_seconds()
        if half := len(part) // 2:
            return in_doubles(kind, part[half:]) @ in_doubles(kind, part[:half])
        if not instance.discrete:
            return exponential((A[part[0].mode] * part[0].duration).enclosure(kind))
        F = step = A[part[0].mode].enclosure(kind)
        for bit in f"{int(part[0].duration):b}"[1:]:
            F = F @ F @ step if bit == "1" else F @ F
        return F

    def in_flint() -> Any:
        require_seconds(EXPONENTIAL_SECONDS * len(segments) * n**3)
        return _transition(instance, instance.drifts, segments, {})

    return Lazy((n, n), in_flint, in_doubles)


def cycle_rate(instance: Instance, cycle: Field) -> float:
    """A rate that the cycle attains. Its map F has ``|trace F^k| ≤ n ρ(F)^k``, for its `power` k."""
    power = cycle.only(*signal_keys(instance), "power")["power"].whole(least=1)
    segments, A = read_cycle(instance, cycle), instance.drifts
    period = sum(segment.duration for segment in segments)
    cycle.require(0 < period * max(1, *(abs(a) for M in A for a in M.entries())) < LONGEST**8, "has no usable period")
    work = instance.n**3 * (len(segments) + 2 * power.bit_length())
    for bits in (bits for bits in PRECISIONS if work * bits <= MOST_WORK * PRECISIONS[0]):
        with precision(bits):
            size = abs((_transition(instance, A, segments, {}) ** power).trace())
            if size > 0 and size.rel_accuracy_bits() > ACCURATE_BITS:
                exponent = (size.lower() / instance.n).log() / (period * power)
                rate = (exponent.exp() if instance.discrete else exponent).lower()
                return float(rate) if rate >= float(rate) else math.nextafter(float(rate), -math.inf)
    return 0.0 if instance.discrete else -math.inf


def _transition(
    instance: Instance, A: list[fmpq_mat], segments: list[Segment], known: dict[tuple[int, fmpq], arb_mat]
) -> arb_mat:
    """Joining halves keeps the balls narrow."""
    if half := len(segments) // 2:
        return _transition(instance, A, segments[half:], known) * _transition(instance, A, segments[:half], known)
    mode, time = key = segments[0].mode, segments[0].duration
    if key not in known:
        known[key] = arb_mat(A[mode]) ** int(time) if instance.discrete else arb_mat(A[mode] * time).exp()
    return known[key]
