"""Riccati forms with exact coefficients, and the inequalities on them over an interval of matrices.

The lemmas are those of docs/theorems.md. `certify.check` tests its own answers with these same functions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq, fmpq_mat

from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.signs import is_semidefinite
from certify.proof.arithmetic.stacks import Quotients, Stack
from certify.proof.reader.fields import Invalid
from certify.proof.reader.instance import Instance

# A pair (κ, k) stands for the rate 2κ − kλ of one mode on (0, λW], for every λ.
RateLine = tuple[float, float]


@dataclass(frozen=True)
class RiccatiForm:
    """``P ↦ A'P + PA + PΣP + D``: a mode's Φ, or another form of that shape. D and Σ are symmetric."""

    A: Lazy
    D: Lazy
    Sigma: Lazy

    def __call__(self, P: Lazy) -> Lazy:
        return self.A.transpose() * P + P * self.A + P * self.Sigma * P + self.D

    def __sub__(self, other: "RiccatiForm") -> "RiccatiForm":
        return RiccatiForm(self.A - other.A, self.D - other.D, self.Sigma - other.Sigma)

    def __mul__(self, factor: fmpq | int) -> "RiccatiForm":
        return RiccatiForm(self.A * factor, self.D * factor, self.Sigma * factor)

    def is_below(self, ceiling: fmpq, W: Lazy, low: float, high: float, multiplier: float) -> bool:
        """Whether `multiplier` proves that the form is at most ``ceiling W`` on [low W, high W] (Lemma 1)."""
        k, ends = fraction(multiplier), (fraction(low), fraction(high))
        if low == high:
            return is_semidefinite(W * ceiling - self(W * ends[0]))
        corner = W * (ceiling + k * ends[0] * ends[1]) - self.D
        side = W * self.A + W * (k * (ends[0] + ends[1]) / 2)
        return k >= 0 and is_semidefinite(Lazy.block([corner, side.transpose()], [side, W * k - W * self.Sigma * W]))

    def contracts(self, W: Lazy, line: RateLine) -> bool:
        """Whether ``D − PΣP ≥ (2κ − kλ) P`` on (0, λW] for every λ (Lemma 2)."""
        kappa, k = map(fraction, line)
        return is_semidefinite(Lazy.block([self.D, W * kappa], [W * kappa, W * k - W * self.Sigma * W]))

    def loop_square(self, W: Lazy) -> "RiccatiForm":
        """``B'WB`` for the closed loop ``B = A + ΣP``."""
        A, Sigma = self.A, self.Sigma
        return RiccatiForm(Sigma * W * A, A.transpose() * W * A, Sigma * W * Sigma)

    def loop_growth(self, W: Lazy) -> "RiccatiForm":
        """``B'W + WB``."""
        return RiccatiForm(self.Sigma * W, _plus_transpose(W * self.A), W * 0)

    def after(self, other: "RiccatiForm") -> "RiccatiForm":
        """``B'G + G'B``, for this closed loop B and ``G = A'P + D`` of `other`."""
        A = other.A * self.A + self.Sigma * other.D
        return RiccatiForm(A, _plus_transpose(other.D * self.A), _plus_transpose(other.A * self.Sigma))


def switching_form(k: RiccatiForm, m: RiccatiForm, floor: Lazy) -> RiccatiForm:
    """The form of Lemma 4b. It bounds what mode k gains by following mode m, for all P ≥ `floor`."""
    difference = k - m
    return difference.after(m) - k.after(difference) - difference.loop_square(floor) * 2


def exact_modes(instance: Instance) -> list[RiccatiForm]:
    """The modes without their linear terms. Every rule that rests on the paper's theorems starts here."""
    if not instance.switching.is_instantaneous:
        raise Invalid("problem: the paper's theorems need continuous time and arbitrary switching")
    return forms_of(instance.quadratic_part())


def forms_of(instance: Instance) -> list[RiccatiForm]:
    """Each mode's A, D and Σ, with no mass matrix and no feedthrough."""

    def member(stack: Stack, m: int) -> Lazy:
        if not isinstance(stack, Quotients):
            return Lazy.of(stack.matrices[m])
        return Lazy(
            (instance.n, instance.n),
            lambda: fmpq_mat(stack.exact[m].tolist()),
            lambda kind: (stack.ball if kind is Ball else stack.long)[m],
        )

    return [RiccatiForm(*(member(stack, m) for stack in instance.stacks)) for m in range(instance.mode_count)]


def rate_at(lines: Sequence[RateLine], lam: float) -> fmpq:
    return min(2 * fraction(kappa) - fraction(k) * fraction(lam) for kappa, k in lines)


def is_upper_end(modes: Sequence[RiccatiForm], P: Lazy) -> bool:
    return all(is_semidefinite(-phi(P)) for phi in modes)


def is_lower_end(modes: Sequence[RiccatiForm], P: Lazy) -> bool:
    return all(is_semidefinite(phi(P)) for phi in modes)


def is_within(P: Lazy, W: Lazy, low: float, high: float) -> bool:
    return is_semidefinite(P - W * fraction(low)) and is_semidefinite(W * fraction(high) - P)


def _plus_transpose(M: Lazy) -> Lazy:
    return M + M.transpose()
