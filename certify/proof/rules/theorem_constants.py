"""The constants of Theorems 4.1 and 5.1, and the error bound that follows from them, rechecked.

Matrix inequalities are decided exactly, and formulas are evaluated in balls. The proofs are in
docs/theorems.md, whose numbers are used here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from flint import arb, fmpq

from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.prover import Prover
from certify.proof.arithmetic.signs import identity, is_definite, is_semidefinite, is_zero, symmetric_matrix
from certify.proof.array_types import Array
from certify.proof.phrases import down, up
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.claims import Claim
from certify.proof.rules.lemmas import (
    RateLine,
    RiccatiForm,
    exact_modes,
    is_lower_end,
    is_upper_end,
    rate_at,
    switching_form,
)
from certify.proof.versions import HEADER

SET_NAMES = ("paper", "sharp", "weighted")
CONDITIONS = (
    "each K and L is for a start V⁰ in its set's interval [εW, λW], and L also needs τ ≤ τ_0 and a pruning "
    "tolerance η ≤ τ²"
)
Interval = tuple[Lazy, float, float]  # [low W, high W], as W, low and high.


@dataclass(frozen=True)
class Contraction:
    """The numbers of an invariant interval [εW, λW] that the error bounds are made of."""

    epsilon: float
    lam: float
    alpha: float
    a: float
    F: float
    lines: Sequence[RateLine]
    step_loss: float | None

    @property
    def diameter(self) -> arb:
        return (arb(self.lam) / self.epsilon).log()

    @property
    def curvature(self) -> arb:
        """One step without switching loses at most the factor 1 + curvature · τ² (Lemma 4)."""
        loss = 2 * arb(self.a) * self.F
        return (loss if self.step_loss is None else loss.min(self.step_loss)) / self.epsilon

    def step_rate(self, tau: float, tolerance: float | arb) -> arb:
        """α', the rate at ``λ' = λ √(1 + e)``. The bounds hold where it is positive."""
        inflated = self.lam * ((1 + self.curvature * tau * tau) * (1 + arb(tolerance))).sqrt()
        return min((2 * arb(kappa) - k * inflated).lower() for kappa, k in self.lines)

    def exponents(self, tau: float, steps: int, tolerance: float) -> tuple[arb, arb, arb] | None:
        """What horizon, time step and pruning each add to ``log(V / V_N)``, or None if τ is too long."""
        rate = self.step_rate(tau, tolerance)
        if not rate > 0:
            return None
        memory = -1 / (-rate * tau).expm1()
        horizon = (-arb(self.alpha) * tau * steps).exp() * self.diameter
        return horizon, (self.curvature * tau * tau).log1p() * memory, arb(tolerance).log1p() * memory

    def least_K(self, size: float) -> arb:
        """K of Theorem 4.1, where ``λW ≤ size · I``."""
        return self.diameter * size / 2

    def least_L(self, size: float, tau0: float) -> arb:
        """L of Theorem 5.1 for τ ≤ `tau0` and pruning within τ². It is NaN if `tau0` is too long."""
        rate = self.step_rate(tau0, arb(tau0) ** 2)
        return (self.curvature + 1) * size / 2 * tau0 / -(-rate * tau0).expm1() if rate > 0 else arb("nan")


def pair_ceiling(step_loss: float, mode_count: int) -> fmpq:
    """The bound on the form of each pair of modes from which Lemma 4b gives this loss."""
    return fraction(step_loss) * 4 * mode_count / max(mode_count - 1, 1)


def starts_below(modes: Sequence[RiccatiForm], initial: Array) -> bool:
    """Whether each of these matrices of the interval grows in some mode, which puts it below V."""
    return all(any(is_semidefinite(phi(symmetric_matrix(P))) for phi in modes) for P in initial)


def constants(_: Prover, instance: Instance, root: Field) -> Claim:
    given = root.only(*HEADER, "constants")["constants"].only("paper", "range", "sets")
    paper = given["paper"]
    claims = [] if paper.value is None else _check_paper(exact_modes(instance), instance.gamma_squared, paper)
    if given["range"].value is not None:
        claims.append(_check_range(exact_modes(instance), given["range"]))
    for name in given["sets"].only(*SET_NAMES).value:
        field = given["sets"][name]
        numbers, W = check_set(instance, field)
        field.require(
            name == "weighted" or np.array_equal(W, np.eye(instance.n)), "must have the identity as its shape"
        )
        K, L, tau0 = (field[key].number() for key in ("K", "L", "tau0"))
        claims.append(
            f"Theorems 4.1 and 5.1 hold for the {name} set with α = {down(numbers.alpha)}, K = {up(K)}, "
            f"L = {up(L)} and τ_0 = {down(tau0)}"
        )
    if given["sets"].value:
        claims.append(CONDITIONS)
    text = "; ".join(claims) or "nothing is claimed"
    return Claim("without the problem's linear terms, " * instance.has_linear_terms + text)


def check_set(instance: Instance, field: Field) -> tuple[Contraction, Array]:
    """Check every number of one set, and return them with its shape W."""
    keys = "epsilon", "lambda", "alpha", "a", "F", "size", "K", "L", "tau0"
    field.only(*keys, "shape", "lines", "multipliers", "step_loss", "pair_multipliers")
    field.require(not instance.has_linear_terms, "cannot hold for a problem with linear terms")
    epsilon, lam, alpha, a, F, size, K, L, tau0 = (field[key].number(least=0) for key in keys)
    modes, shape = exact_modes(instance), field["shape"].symmetric(instance.n, instance.n)
    W = symmetric_matrix(shape)
    field["shape"].require(is_definite(W), "must be positive definite")
    field["lambda"].require(is_upper_end(modes, W * fraction(lam)), "does not give Φ(λW) ≤ 0")
    field["epsilon"].require(0 < epsilon <= lam, "must lie in (0, λ]")
    field["epsilon"].require(is_lower_end(modes, W * fraction(epsilon)), "does not give Φ(εW) ≥ 0")
    lines = _checked_lines(modes, W, field["lines"])
    field["alpha"].require(0 < fraction(alpha) <= rate_at(lines, lam), "is not a proved positive rate")
    for mode, multipliers in zip(modes, field["multipliers"].array(len(modes), 3), strict=True):
        check_speeds(field["a"], field["F"], mode, a, F, (W, epsilon, lam), multipliers)
    room = identity(instance.n) * fraction(size) - W * fraction(lam)
    field["size"].require(is_semidefinite(room), "does not bound λW")
    numbers = Contraction(epsilon, lam, alpha, a, F, lines, _checked_step_loss(modes, W, epsilon, lam, field))
    field["K"].require(numbers.least_K(size) <= K, "is too small")
    field["L"].require(numbers.least_L(size, tau0) <= L, "is too small, or tau0 is too long")
    return numbers, shape


def check_speeds(
    a_place: Field, F_place: Field, mode: RiccatiForm, a: float, F: float, interval: Interval, k: Sequence[float]
) -> None:
    """``‖A + ΣP‖ ≤ a`` and ``‖Φ(P)‖ ≤ F`` on the interval, by the three multipliers `k`."""
    loop = mode.loop_square(interval[0])
    a_place.require(a >= 0 and loop.is_below(fraction(a) ** 2, *interval, k[0]), "does not bound A + ΣP")
    bounded = mode.is_below(fraction(F), *interval, k[1]) and (mode * -1).is_below(fraction(F), *interval, k[2])
    F_place.require(bounded, "does not bound Φ")


def _checked_step_loss(modes: Sequence[RiccatiForm], W: Lazy, low: float, high: float, field: Field) -> float | None:
    if not (field.has("step_loss") or field.has("pair_multipliers")):
        return None
    loss, count = field["step_loss"].number(least=0), len(modes)
    multipliers = field["pair_multipliers"].array(count * (count - 1))
    for (k, m), multiplier in zip(permutations(range(count), 2), multipliers, strict=True):
        form = switching_form(modes[k], modes[m], W * fraction(low))
        holds = form.is_below(pair_ceiling(loss, count), W, low, high, multiplier)
        field["step_loss"].require(holds, f"does not bound the gain of mode {k} after mode {m}")
    return loss


def _check_paper(modes: Sequence[RiccatiForm], gamma_squared: fmpq, field: Field) -> list[str]:
    field.only("c_A", "c_sigma", "c_D", "m_D", "lambda1", "lambda2")
    c_A, c_D, m_D = (fraction(field[key].number()) for key in ("c_A", "c_D", "m_D"))
    s, unit = fraction(field["c_sigma"].number(least=0)) ** 2 / gamma_squared, identity(modes[0].A.nrows())
    for mode in modes:
        rooms = -mode.A - mode.A.transpose() - unit * (2 * c_A), unit * s - mode.Sigma, unit * c_D - mode.D
        for key, room in zip(("c_A", "c_sigma", "c_D", "m_D"), (*rooms, mode.D - unit * m_D), strict=True):
            field[key].require(is_semidefinite(room), "is not a bound for every mode")
    claims = ["c_A, c_sigma, c_D and m_D bound every mode"]
    if field["lambda1"].value is None:
        field["lambda2"].require(field["lambda2"].value is None, "needs lambda1")
        return claims
    lambda1 = fraction(field["lambda1"].number())
    field["lambda1"].require(c_A > 0 and m_D > 0 and c_A**2 > c_D * s, "needs Assumption 1")
    field["lambda1"].require(s * lambda1**2 - 2 * c_A * lambda1 + c_D <= 0, "is not an upper end")
    lambda2 = None if field["lambda2"].value is None else fraction(field["lambda2"].number(least=0))
    field["lambda2"].require(s == 0 if lambda2 is None else s * lambda2**2 <= m_D, "is too large")
    both = lambda2 is None or lambda1 < lambda2
    return [*claims, "Assumptions 1 and 2 hold" if both else "Assumption 1 holds"]


def _check_range(modes: Sequence[RiccatiForm], field: Field) -> str:
    """Φ(λI) is convex in λ and the rate falls with λ, so the two ends decide the range."""
    least, greatest = field.only("lambda_min", "lambda_max", "lines")["lambda_min"], field["lambda_max"]
    unit, endless = identity(modes[0].A.nrows()), greatest.value is None
    greatest.require(not endless or all(is_zero(mode.Sigma) for mode in modes), "must be finite")
    ends = least.number(least=0), (least if endless else greatest).number(least=least.number())
    field.require(all(is_upper_end(modes, unit * fraction(end)) for end in ends), "does not give Φ(λI) ≤ 0")
    field.require(rate_at(_checked_lines(modes, unit, field["lines"]), ends[1]) > 0, "has no positive rate")
    return f"every λ from {up(ends[0])} {'on' if endless else 'to ' + down(ends[1])} is admissible"


def _checked_lines(modes: Sequence[RiccatiForm], W: Lazy, field: Field) -> list[RateLine]:
    lines = [(kappa, k) for kappa, k in field.array(len(modes), 2, least=0).tolist()]
    for m, mode in enumerate(modes):
        field.require(mode.contracts(W, lines[m]), f"entry {m} does not satisfy the rate inequality")
    return lines
