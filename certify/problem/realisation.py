"""A state-space model ``(A, B, C, D)`` for a matrix of transfer functions, checked against their frequency response.

A companion matrix is a poor realisation: rounding its coefficients moves clustered poles, often across the boundary
of stability. So each entry becomes a cascade of sections of first and second order, the usual remedy in digital
filters. Each section has one or two poles and the zeros nearest to them, and is scaled so that the signal after it
has a peak of about 1.

Polynomials are taken exactly as given, with every coefficient, and their roots are found in ball arithmetic. The
model is then compared with the user's own function, evaluated in that arithmetic, and is refused if they disagree.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, ctx, fmpq, fmpq_poly

from certify.errors import InputError
from certify.problem.limits import MAX_STATES, require_within
from certify.problem.matrices import finite_array
from certify.problem.system import Array, Complex

# Bits of precision for roots and for the user's own response.
BITS = 512
# The largest error in the frequency response that is accepted, relative to its peak.
TOLERANCE = 1e-6
# The response is compared at this many frequencies on a logarithmic scale, and at those of the poles.
FREQUENCIES = 60
# A pole with a smaller damping ratio counts as undamped. The response is compared beside its frequency, not at it.
UNDAMPED = 1e-9
# How far beside, as a fraction of that frequency.
DETUNING = 1e-4
# A root whose imaginary part is a smaller fraction of its modulus is real.
REAL = 1e-14


class Realisation(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class Root:
    """A real root, or a conjugate pair by its upper member. `on_circle` says that a pair's modulus is exactly 1."""

    value: complex
    on_circle: bool = False

    @property
    def order(self) -> int:
        return 2 if self.value.imag else 1

    @property
    def factor(self) -> fmpq_poly:
        """The monic real polynomial with this root."""
        real, imag = _exact(self.value.real), _exact(self.value.imag)
        return fmpq_poly([1 if self.on_circle else real**2 + imag**2, -2 * real, 1] if imag else [-real, 1])


@dataclass(frozen=True)
class Rational:
    """One transfer function, as an exact quotient. `roots` has its zeros and its poles, if the user gave those."""

    numerator: fmpq_poly
    denominator: fmpq_poly
    roots: tuple[list[Root], list[Root]] | None = None

    @classmethod
    def from_coefficients(cls, numerator: Any, denominator: Any) -> "Rational":
        """From coefficients in descending powers of s or z."""
        polynomials = []
        for name, given in ("the numerator", numerator), ("the denominator", denominator):
            coefficients = finite_array(name, given).ravel()
            require_within(len(np.trim_zeros(coefficients, "f")) - 1, MAX_STATES, "states")
            polynomials.append(fmpq_poly([_exact(each) for each in coefficients[::-1]]))
        if polynomials[1] == 0:
            raise InputError("the denominator is zero.")
        return cls(*polynomials)

    @classmethod
    def from_roots(cls, zeros: Any, poles: Any, gain: Any) -> "Rational":
        """``gain · ∏(s − zero) / ∏(s − pole)``."""
        roots = _paired("zeros", zeros), _paired("poles", poles)
        return cls(_product(roots[0]) * _exact(finite_array("the gain", gain).item()), _product(roots[1]), roots)

    @cached_property
    def factored(self) -> tuple[list[Root], list[Root], list[Root]]:
        """The zeros, the poles, and apart from these the poles that a zero cancels exactly."""
        if self.roots is not None and self.numerator != 0:
            zeros, poles = map(Counter, self.roots)
            return [*(zeros - poles).elements()], [*(poles - zeros).elements()], [*(poles & zeros).elements()]
        if self.roots is not None:
            return [], [], self.roots[1]
        common = self.numerator.gcd(self.denominator)
        return _roots(self.numerator // common), _roots(self.denominator // common), _roots(common)

    def response(self, points: Complex) -> Complex:
        """The value at each point, rounded once."""
        with ctx.workprec(BITS + 32 * self.denominator.degree()):
            above, below = acb_poly(self.numerator), acb_poly(self.denominator)
            return np.array([complex(above(acb(point)) / below(acb(point))) for point in points.tolist()])


def realised(entries: list[list[Rational]], discrete: bool) -> tuple[Realisation, float]:
    """A model with states of its own for each entry, and the largest relative error found in its response."""
    n = sum(entry.denominator.degree() for row in entries for entry in row)
    require_within(n, MAX_STATES, "states")
    p, k = len(entries), len(entries[0])
    model = Realisation(np.zeros((n, n)), np.zeros((n, k)), np.zeros((p, n)), np.zeros((p, k)))
    start, worst = 0, 0.0
    for i, j in np.ndindex(p, k):
        with np.errstate(all="ignore"):  # An overflow fails the comparison.
            part, error = _checked(entries[i][j], discrete, f" from input {j + 1} to output {i + 1}" * (p * k > 1))
        states = slice(start, start + len(part.A))
        model.A[states, states], model.B[states, j], model.C[i, states] = part.A, part.B[:, 0], part.C[0]
        model.D[i, j] = part.D.item()
        start, worst = states.stop, max(worst, error)
    return model, worst


def _checked(function: Rational, discrete: bool, which: str) -> tuple[Realisation, float]:
    if function.numerator.degree() > function.denominator.degree():
        raise InputError(
            f"the transfer function{which} is improper, so it could not be put in state space. "
            + ("It needs future inputs: add a delay." if discrete else "Its gain is infinite: add a roll-off.")
        )
    order = function.denominator.degree()
    if order == 0 or (discrete and not any(function.denominator.coeffs()[:-1])):
        return _shift_register(function), 0.0
    zeros, poles, cancelled = function.factored
    points, has_peak = _test_points([*poles, *cancelled], zeros, discrete)
    model = _cascade(_sections(zeros, poles, discrete), _leading_ratio(function), points, discrete)
    wanted = function.response(points)
    scale = np.abs(wanted).max() if has_peak else np.maximum(np.abs(wanted), np.median(np.abs(wanted)))
    errors = np.nan_to_num(np.abs(_response(model, points) - wanted) / np.maximum(scale, 1e-300), nan=np.inf)
    if errors.max() > TOLERANCE:
        point = points[errors.argmax()]
        where = f"{np.angle(point):.6g} radians a step" if discrete else f"the angular frequency {point.imag:.6g}"
        raise InputError(
            f"the transfer function{which} could not be put in state space: in floating point its response is off "
            f"by {errors.max():.2g} of its size at {where}. Give a state-space model."
        )
    for root in cancelled:  # These count for stability. No input reaches them and no output sees them.
        A = _dynamics([root], discrete)
        model = _in_series(model, Realisation(A, np.zeros((len(A), 1)), np.zeros((1, len(A))), np.ones((1, 1))))
    return model, float(errors.max())


def _exact(number: float) -> fmpq:
    return fmpq(*float(number).as_integer_ratio())


def _product(roots: list[Root]) -> fmpq_poly:
    return math.prod((root.factor for root in roots), start=fmpq_poly([1]))


def _leading_ratio(function: Rational) -> fmpq:
    return function.numerator[max(function.numerator.degree(), 0)] / function.denominator.coeffs()[-1]


def _paired(name: str, given: Any) -> list[Root]:
    """The user's roots, which must be those of a real polynomial."""
    given = np.atleast_1d(np.asarray(given, complex))
    require_within(given.size, MAX_STATES, "states")
    finite_array(f"the list of {name}", np.abs(given))
    values = np.where(np.abs(given.imag) <= REAL * np.abs(given), given.real, given)
    unmatched = values[values.imag < 0].conj().tolist()
    for value in values[values.imag > 0].tolist():
        distances = np.abs(np.array(unmatched) - value)
        if unmatched and distances.min() <= REAL * abs(value):
            del unmatched[distances.argmin()]
        else:
            unmatched = [value]
            break
    if unmatched or given.ndim != 1:
        raise InputError(f"the {name} must be one list, of real numbers and conjugate pairs, as a real system has.")
    return [Root(value) for value in values[values.imag >= 0].tolist()]


def _roots(polynomial: fmpq_poly) -> list[Root]:
    """Each root to the nearest float. One on the imaginary axis or the unit circle stays exactly there."""
    found = []
    with ctx.workprec(BITS):
        for root, multiplicity in polynomial.complex_roots() if polynomial.degree() > 0 else ():
            if not root.imag < 0:
                real, imag = (0.0 if part.contains(0) else float(part) for part in (root.real, root.imag))
                found += [Root(complex(real, imag), bool(imag) and abs(root).contains(1))] * multiplicity
    finite_array("the list of zeros and poles", [abs(root.value) for root in found])
    return found


def _test_points(poles: list[Root], zeros: list[Root], discrete: bool) -> tuple[Complex, bool]:
    """Points ``iω`` or ``exp(iω)`` across the band and at each resonance, and whether every pole is damped."""

    def exponents(roots: list[Root]) -> Complex:
        values = np.array([root.value for root in roots], complex)
        return np.log(values[values != 0]) if discrete else values

    rates = exponents(poles)
    corners = np.abs(np.concatenate([rates, exponents(zeros)]))
    corners = corners[corners > 0] if corners.any() else np.ones(1)
    top = math.pi if discrete else 10 * corners.max()
    undamped = np.abs(rates.real) <= UNDAMPED * np.abs(rates)
    resonances = np.abs(rates.imag) * (1 + DETUNING * undamped)
    across = np.geomspace(min(corners.min(), top) / 100, top, FREQUENCIES) * (1 - math.e * DETUNING)
    frequencies = np.union1d(across, resonances[resonances > 0])
    return np.exp(1j * frequencies) if discrete else 1j * frequencies, not undamped.any()


def _sections(zeros: list[Root], poles: list[Root], discrete: bool) -> list[tuple[list[Root], list[Root]]]:
    """The zeros and the poles of each section. Each zero joins the nearest poles that have room for it."""

    def distance(zero: Root, group: list[Root]) -> float:
        z, p = zero.value, group[0].value
        if discrete:
            return abs(z - p)
        sizes = abs(z) + 1e-300, abs(p) + 1e-300
        return abs(z - p) / sum(sizes) + abs(math.log(sizes[0]) - math.log(sizes[1]))

    pairs = [zero for zero in zeros if zero.order == 2]
    groups = [[pole] for pole in poles if pole.order == 2]
    real = sorted((pole for pole in poles if pole.order == 1), key=lambda pole: pole.value.real)
    while len(groups) < len(pairs):  # A pair of zeros needs a section of second order: join the closest real poles.
        first = min(range(len(real) - 1), key=lambda k: distance(real[k], [real[k + 1]]))
        groups.append([real.pop(first), real.pop(first)])
    groups += [[pole] for pole in real]
    room, placed = [sum(pole.order for pole in group) for group in groups], [list[Root]() for _ in groups]
    for waiting in pairs, [zero for zero in zeros if zero.order == 1]:
        matches = sorted(
            (distance(zero, group), z, g) for z, zero in enumerate(waiting) for g, group in enumerate(groups)
        )
        done = set()
        for _, z, g in matches:
            if z not in done and room[g] >= waiting[z].order:
                done.add(z)
                room[g] -= waiting[z].order
                placed[g].append(waiting[z])
    return list(zip(placed, groups, strict=True))


def _dynamics(poles: list[Root], discrete: bool) -> Array:
    """A matrix with these poles, in which an input to the first state moves both states about equally."""
    first, last = poles[0].value, poles[-1].value
    if len(poles) == 1 and not first.imag:
        return np.array([[first.real]])
    if poles[0].on_circle and discrete:
        return np.array([[2 * first.real, -1], [1, 0]])
    coupling = max(last.imag, abs(1 - abs(last)) if discrete else abs(last.real)) or 1.0
    return np.array([[first.real, -first.imag * (first.imag / coupling)], [coupling, last.real]])


def _section(zeros: list[Root], poles: list[Root], discrete: bool) -> Realisation:
    """The quotient of two monic polynomials. With ``B = e₁`` the states are ``(s − A₂₂, A₂₁) / denominator``."""
    A = _dynamics(poles, discrete)
    direct, rest = divmod(_product(zeros), _product(poles))
    C = [rest[0]] if len(A) == 1 else [rest[1], (rest[0] + rest[1] * _exact(A[1, 1])) / _exact(A[1, 0])]
    return Realisation(A, np.eye(len(A), 1), np.array([[*map(_rounded, C)]]), np.array([[float(direct[0])]]))


def _rounded(number: fmpq) -> float:
    return float(number) if abs(number) < 2**1000 else math.inf


def _cascade(sections: list[tuple[list[Root], list[Root]]], gain: fmpq, points: Complex, discrete: bool) -> Realisation:
    """The sections in series. Each time the next is the one that leaves the flattest response so far.

    The rest of the cascade must make up for what the first sections attenuate, and amplifies rounding as it does so.
    """
    parts = [_section(zeros, poles, discrete) for zeros, poles in sections]
    levels = [np.log2(np.abs(_response(part, points)).clip(1e-300, 1e300)) for part in parts]
    model = Realisation(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    so_far, remaining = np.zeros(len(points)), np.sum(levels, axis=0)
    while parts:
        best = int(np.argmin([np.max(so_far + level) + np.max(remaining - level) for level in levels]))
        part, level = parts.pop(best), np.nan_to_num(levels.pop(best))
        peak = round(np.max(so_far + level))
        so_far, remaining, gain = so_far + level - peak, remaining - level, gain * fmpq(2) ** peak
        model = _in_series(model, _scaled(part, np.exp2(-peak)))
    return _scaled(model, _rounded(gain))


def _scaled(model: Realisation, factor: float) -> Realisation:
    """`factor` times the model, with states scaled by a power of two so that B and C are of one size."""
    C = model.C * factor
    ratio = np.linalg.norm(C) / np.linalg.norm(model.B)
    scale = np.exp2(np.round(np.log2(ratio) / 2)) if 0 < ratio < math.inf else 1.0
    return Realisation(model.A, model.B * scale, C / scale, model.D * factor)


def _in_series(first: Realisation, second: Realisation) -> Realisation:
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return Realisation(A, B, C, second.D @ first.D)


def _shift_register(function: Rational) -> Realisation:
    """A constant, or a finite impulse response, whose coefficients are the entries of D and C."""
    n, lead = function.denominator.degree(), function.denominator.coeffs()[-1]
    taps = np.array([[_rounded(function.numerator[n - k] / lead) for k in range(n + 1)]])
    return Realisation(np.eye(n, k=-1), np.eye(n, 1), taps[:, 1:], taps[:, :1])


def _response(model: Realisation, points: Complex) -> Complex:
    """``C (sI − A)⁻¹ B + D``, by forward substitution over the diagonal blocks of a cascade's A."""
    states, k = np.zeros((len(model.A), len(points)), complex), 0
    while k < len(model.A):
        size = 2 if k + 1 < len(model.A) and model.A[k, k + 1] else 1
        drive = model.B[k : k + size] + model.A[k : k + size, :k] @ states[:k]
        if size == 1:
            states[k] = drive[0] / (points - model.A[k, k])
        else:
            (a, b), (c, d) = model.A[k : k + 2, k : k + 2]
            determinant = (points - a) * (points - d) - b * c
            states[k] = ((points - d) * drive[0] + b * drive[1]) / determinant
            states[k + 1] = (c * drive[0] + (points - a) * drive[1]) / determinant
        k += size
    return np.asarray(model.C[0] @ states + model.D.item())
