"""The motion while the parameter rests or changes at a constant rate, enclosed by Taylor series.

Each segment is cut into short steps. Over one, in a time u from 0 to 1, the transition matrix of v = (x, w) obeys
``Z' = (X_0 + u X_1) Z``, so its Taylor coefficients obey ``(k + 1) Z_{k+1} = X_0 Z_k + X_1 Z_{k−1}``.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from flint import acb_mat, arb, arb_mat, fmpq, fmpq_mat

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction, identity, is_invertible, precision, rational, rounded
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.arithmetic.prover import ARB, DOUBLES, LONG, Arithmetic, Prover
from certify.proof.arithmetic.stacks import Stack, block, objects
from certify.proof.array_types import Array, Indices
from certify.proof.deadline import require_seconds
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.instance import Instance
from certify.proof.reader.parameter import intervals
from certify.proof.rules.cycles import Segment, read_cycle, signal_keys

# None of these constants decides a proof. They set its speed, and how narrow the balls are.
STEP_LENGTH = 5.0  # The largest product of a step's duration and the spectral radius of |A|.
MOST_RESTATED = 24  # With more states than this, an exact change of basis takes longer than it saves.
BITS = 256  # The precision of python-flint's balls.
BATCH = 2**14  # The number of matrix entries, over all steps, that are worked on together.
MOST_WORK = 2 * 10**8  # Bounds the number of steps times the cube of their size, which keeps a check to minutes.
# Each arithmetic, the bits to which its series are summed, and how many times slower it is than doubles.
ARITHMETICS = ((DOUBLES, 56, 1), (LONG, 80, 10), (ARB, 128, 300))

Motion = tuple[arb_mat, arb_mat]


def holds_along_ramps(
    prover: Prover, instance: Instance, segments: Sequence[Segment], place: str, test: Callable[..., bool]
) -> bool:
    """Whether `test` holds for some balls around F and W: z = (x, α, β) goes to Fz, with the output energy z'Wz."""
    for F, W in _motions(prover, instance, segments, place, energy=True):
        if test(F, W):
            return True
        if not test(F.mid(), W.mid()):  # Narrower balls would hardly help.
            break
    return False


def ramps_attain(prover: Prover, instance: Instance, cycle: Field, rate: float) -> bool:
    """Whether some motion under the cycle is proved to grow at this rate or faster."""
    for proved, guess in ramp_rates(prover, instance, cycle):
        if not proved < rate <= guess:
            return rate <= proved
    return False


def ramp_rates(prover: Prover, instance: Instance, cycle: Field) -> Iterator[tuple[float, float]]:
    """From ever narrower balls: an exponent that the cycle is proved to attain, and a guess at the best one."""
    power = cycle.only(*signal_keys(instance), "power")["power"].whole(least=1)
    instance = instance.unforced(0.0)  # The inputs play no part, and must not count towards the size of a step.
    segments, n = read_cycle(instance, cycle, ramps=True), instance.n
    cycle.require(period := sum(segment.duration for segment in segments), "has no usable period")
    for whole, _ in _motions(prover, instance, segments, cycle.place, energy=False):
        with precision(BITS):
            F = arb_mat(objects(whole)[:n, :n].tolist())
            rates = [(_exponent(each, power) / period).lower() for each in (F, F.mid())]
        proved, guess = (math.nextafter(float(each), -math.inf) if each.is_finite() else -math.inf for each in rates)
        yield proved, guess


def _exponent(F: arb_mat, power: int) -> arb:
    """At most ``log ρ(F)``, since ``|trace F^k| ≤ n ρ(F)^k`` for each of k = 1, 2, 4, … up to `power`.

    Squaring widens the balls far less in the basis of an untrusted guess at the eigenvectors.
    """
    forms, best = [acb_mat(F)], arb("-inf")
    with suppress(np.linalg.LinAlgError):
        V = acb_mat(np.linalg.eig(rounded(F / max(abs(entry).upper() for entry in F.entries())))[1].tolist())
        forms.append(V.solve(forms[0] * V, nonstop=True))
    for G in forms:
        for doublings in range(power.bit_length()):
            require_seconds()
            if (size := abs(G.trace()).lower()) > 0 and size.is_finite():
                best = max(best, ((size / F.nrows()).log() / 2**doublings).lower())
            G = G * G
    return best


def _motions(
    prover: Prover, instance: Instance, segments: Sequence[Segment], place: str, *, energy: bool
) -> Iterator[Motion]:
    """Ever narrower balls around F and W. Unless the `energy` is asked for, W is meaningless."""
    basis = _quiet_basis(instance)
    inverse, side = basis.inv(), fmpq_mat(instance.n, 2)
    into, back = (arb_mat(block([M, side], [side.transpose(), identity(2)])) for M in (inverse, basis))
    steps = _Subdivision(instance.restated(inverse, basis), segments, place, energy)
    for a, bits, slowness in ARITHMETICS:
        if a in prover.arithmetics and (a is prover.arithmetics[0] or steps.work * slowness <= MOST_WORK):
            with precision(BITS), np.errstate(all="ignore"):
                F, W = _Series(steps, a, bits).play(0, steps.count)
                motion = back * F * into, into.transpose() * W * into
            yield motion


def _quiet_basis(instance: Instance) -> fmpq_mat:
    """A hint: the real eigenvectors of the mean A, if in them ``|A|`` has a smaller spectral radius, and else I."""
    if instance.n > MOST_RESTATED:
        return identity(instance.n)
    A = np.array([_roughly(M) for M in instance.drifts])
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        values, vectors = np.linalg.eig(A.mean(axis=0))
        basis = np.where(values.imag < 0, vectors.imag, vectors.real)
        ours, theirs = (_radius(abs(each).max(axis=0)) for each in (np.linalg.solve(basis, A @ basis), A))
        if ours < theirs and is_invertible(rational(basis)):
            return rational(basis)
    return identity(instance.n)


def _roughly(M: fmpq_mat) -> Array:
    """The doubles for a hint. An entry that is too large for one is infinite."""
    return rounded(arb_mat(M))


def _radius(M: Array) -> float:
    return float(abs(np.linalg.eigvals(M)).max()) if np.isfinite(M).all() else math.inf


def _largest(matrices: Sequence[fmpq_mat]) -> fmpq_mat:
    """Entry by entry, the largest absolute value."""
    return fmpq_mat(np.max([abs(objects(M)) for M in matrices], axis=0).tolist())


class _Subdivision:
    """Step j is the part of segment ``owner[j]`` between the fractions ``begin[j]`` and ``end[j]`` of its duration.

    Entry by entry, every step has ``|X_0| ≤ first`` and ``|X_1| ≤ second``. Its duration times its form of the
    output energy is at most `energy_bound`.
    """

    def __init__(self, instance: Instance, segments: Sequence[Segment], place: str, energy: bool) -> None:
        parameter = instance.switching.parameter
        assert parameter is not None
        table, used = intervals(parameter, instance.modes), sorted({each.mode for each in segments})
        self.n, self.size, self.has_energy = instance.n, instance.n + instance.modes[0].inputs, energy
        still = fmpq_mat(self.size - self.n, self.size)  # The input is constant.
        drifts = [[block([M], [still]) for M in interval.drift] for interval in table]
        self.drifts = [Stack([pair[i] for pair in drifts]) for i in range(2)]
        self.energies = [Stack([interval.energy[i] for interval in table]) for i in range(3)]

        self.rows = np.array([each.mode for each in segments])
        self.durations = np.array([float(each.duration) for each in segments])
        self.values, self.starts = np.array([each.values for each in segments]), parameter.values[self.rows]
        self.inputs = np.array([rounded(each.U) for each in segments])
        speed = _largest([drifts[m][0] + drifts[m][1] * delta for m in used for delta in (0, table[m].width)])
        change = _largest([drifts[m][1] * table[m].width for m in used])
        shares = [abs(fraction(s.values[1]) - fraction(s.values[0])) / table[s.mode].width for s in segments]
        lengths = self.durations * _radius(_roughly(speed))
        counts = np.ceil(np.maximum(lengths / STEP_LENGTH, np.sqrt(lengths * np.array(shares, float)))).clip(min=1)
        self.work = float(counts.sum()) * max(self.size, 10) ** 3
        if not self.work <= MOST_WORK:
            raise Invalid(f"{place}: the ramps are too long or too many to check")
        self.owner, self.count = np.arange(len(segments)).repeat(counts.astype(int)), int(counts.sum())
        number = np.arange(self.count) - np.searchsorted(self.owner, self.owner)
        self.begin, self.end = number / counts[self.owner], (number + 1) / counts[self.owner]

        parts = [fmpq(1, int(count)) + fmpq(1, 2**52) for count in counts]  # At least each end less its begin.
        longest = max(each.duration * part for each, part in zip(segments, parts, strict=True))
        steepest = max(s.duration * share * part**2 for s, share, part in zip(segments, shares, parts, strict=True))
        self.first, self.second = speed * longest, change * steepest
        self.energy_bound = _largest([W for m in used for W in table[m].energies(fmpq(0), table[m].width)]) * longest


class _Series:
    """The steps in one arithmetic, each by `terms` terms of its series and a ball for all the others."""

    def __init__(self, steps: _Subdivision, a: Arithmetic, bits: int) -> None:
        self.steps, self.a = steps, a
        first, second = _roughly(steps.first), _roughly(steps.second)
        self.terms, r = min(
            (math.ceil((min(_radius(r * first + r * r * second), 1e3) + bits * math.log(2)) / math.log(r)), r)
            for r in (2**power for power in range(1, 12))
        )
        # Cauchy's estimate at the radius r bounds the terms that are left out, and `whole` bounds any sum of terms.
        rest = arb_mat(steps.first * r + steps.second * r**2).exp() / arb(r) ** self.terms
        whole = arb_mat(steps.first + steps.second).exp()
        lost = rest.transpose() * arb_mat(steps.energy_bound) * whole
        self.rest, self.lost = (self._constant(_around_zero(M)) for M in (rest, lost + lost.transpose()))
        self.inverses = self._constant(fmpq_mat([[fmpq(1, k) for k in range(1, 2 * self.terms + 4)]]))[0]

    def _constant(self, M: fmpq_mat | arb_mat) -> Any:
        return self.a.take(Stack([M]), np.array([0]))[0]

    def play(self, start: int, stop: int) -> Motion:
        """These steps, one after the other. Joining halves keeps the balls narrow."""
        count = stop - start
        if count & (count - 1) or (count > 1 and count * self.steps.size**2 > BATCH):
            middle = start + (1 << (count - 1).bit_length() - 1)
            (F1, W1), (F2, W2) = self.play(start, middle), self.play(middle, stop)
            return F2 * F1, W1 + F1.transpose() * W2 * F1
        F, W = self._each(np.arange(start, stop))
        for _ in range(count.bit_length() - 1):
            F, W = F[1::2] @ F[::2], W[::2] + F[::2].mT @ W[1::2] @ F[::2]
        return _in_flint(F[0]), _in_flint(W[0])

    def _each(self, which: Indices) -> tuple[Any, Any]:
        """F and W of each of these steps."""
        a, steps, j = self.a, self.steps, self.steps.owner[which]
        n, size, rows = steps.n, steps.size, steps.rows[j]

        def numbers(values: Array) -> Any:
            return a.of(values[:, None, None])

        begin, low = numbers(steps.begin[which]), numbers(steps.values[j, 0])
        part, rise = numbers(steps.end[which]) - begin, numbers(steps.values[j, 1]) - low
        # At the time u the parameter exceeds its row's value by δ + uε.
        h, delta, epsilon = (
            numbers(steps.durations[j]) * part,
            low - numbers(steps.starts[j]) + rise * begin,
            rise * part,
        )
        M, slope = (a.take(stack, rows) for stack in steps.drifts)
        X0, X1 = h * (M + delta * slope), h * epsilon * slope
        Z = [a.of(np.tile(np.eye(size), (len(which), 1, 1))), X0]
        end = Z[0] + Z[1] + self.rest
        for k in range(1, self.terms):
            require_seconds()
            Z.append((X0 @ Z[k] + X1 @ Z[k - 1]) * self.inverses[k : k + 1])
            end = end + Z[-1]

        T = np.zeros((len(which), size, n + 2))  # v = Tz
        T[:, :n, :n], T[:, n:, n:] = np.eye(n), steps.inputs[j]
        F = a.of(np.eye(n + 2, n)) @ end[:, :n] @ a.of(T) + a.of(np.diag(1.0 * (np.arange(n + 2) >= n)))
        if not steps.has_energy:
            return F, F
        W0, W1, W2 = (h * a.take(stack, rows) for stack in steps.energies)
        forms = W0 + delta * (W1 + delta * W2), epsilon * (W1 + (delta + delta) * W2), epsilon * epsilon * W2
        return F, a.of(T).mT @ (self._integral(Z, forms) + self.lost) @ a.of(T)

    def _integral(self, Z: list[Any], forms: Sequence[Any]) -> Any:
        """``∫ Z'(Σ_i uⁱ forms[i]) Z du``, which is the sum of ``Z_k' forms[i] Z_l / (k + l + i + 1)``."""
        size, count, powers = self.steps.size, len(Z), np.arange(len(Z))
        series = np.stack(Z, axis=1) if isinstance(Z[0], np.ndarray) else Z[0].joined(lambda M: np.stack(M, 1), Z)
        hilbert = self.inverses[np.arange(count + 2)[:, None] + powers]  # Its row l integrates Z against u^l.
        moments = (hilbert @ series.reshape(-1, count, size * size)).reshape(-1, count + 2, size, size)
        first, second, third = (form[:, None] @ moments[:, i : i + count] for i, form in enumerate(forms))
        return series.reshape(-1, count * size, size).mT @ (first + second + third).reshape(-1, count * size, size)


def _around_zero(bound: arb_mat) -> arb_mat:
    return arb_mat(bound.nrows(), bound.ncols(), [arb(0, abs(entry).upper()) for entry in bound.entries()])


def _in_flint(M: Any) -> arb_mat:
    if isinstance(M, LongBall):
        return arb_mat(M.head.tolist()) + _in_flint(M.rest)
    if isinstance(M, Ball):
        finite = np.isfinite(M.middle + M.radius)
        entries = zip(np.where(finite, M.middle, np.nan).flat, np.where(finite, M.radius, 0.0).flat, strict=True)
        return arb_mat(*M.middle.shape, [arb(float(middle), float(radius)) for middle, radius in entries])
    return arb_mat(M.tolist())
