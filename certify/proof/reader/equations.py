"""One mode of a problem in exact rationals, each matrix formed when a rule first asks for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from flint import fmpq, fmpq_mat

import certify.proof.arithmetic.signs as signs
from certify.proof.arithmetic.balls import Ball
from certify.proof.arithmetic.exact import (
    SOLVING_SECONDS,
    fraction,
    identity,
    is_definite,
    is_invertible,
    rational,
    require_time_for,
)
from certify.proof.arithmetic.lazy import FEW_ROWS, Lazy
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.sizes import MAX_STATES


class OnDemand:
    """A field of `Equations`. It may be given as a formula, which is kept in `lazy`, and it reads as rationals."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __set__(self, mode: "Equations", value: fmpq_mat | Lazy) -> None:
        mode.lazy[self.name] = Lazy.of(value)

    def __get__(self, mode: "Equations | None", _: type) -> fmpq_mat:
        if mode is None:
            raise AttributeError(self.name)  # This tells the dataclass that the field has no default.
        return mode.lazy[self.name].exact


@dataclass(frozen=True, eq=False)
class Equations:
    """``E x' = Ax + Bu`` with the output energy ``x'Dx + 2x'Nu + u'Mu`` and the input energy ``|w|² = u'Ru``.

    A mode given by ``sigma`` has ``B = sigma``, ``u = w`` and ``S = BB'``. A mode given by ``Sigma`` has
    ``S = γ²Sigma``, with γ = 1 if the problem has none. Its input is a costate: ``w = sigma'u``, so ``B = R = S``.
    """

    E: fmpq_mat | None
    A: OnDemand = OnDemand()
    B: OnDemand = OnDemand()
    S: OnDemand = OnDemand()
    D: OnDemand = OnDemand()
    N: OnDemand = OnDemand()
    direct: Lazy | None = None  # The feedthrough, or None if that is zero.
    costate_energy: fmpq_mat | Lazy | None = None  # None if u is w.
    output: Lazy | None = None  # C, if D was given as C'C.

    @cached_property
    def lazy(self) -> dict[str, Lazy]:
        return {}

    @property
    def n(self) -> int:
        return self.lazy["A"].nrows()

    @property
    def inputs(self) -> int:
        return self.lazy["B"].ncols()

    @property
    def feedthrough(self) -> fmpq_mat | None:
        return None if self.direct is None else self.direct.exact

    @cached_property
    def lazy_M(self) -> Lazy:
        direct = Lazy.of(np.zeros((1, self.inputs))) if self.direct is None else self.direct
        return direct.transpose() * direct

    @property
    def M(self) -> fmpq_mat:
        return self.lazy_M.exact

    @cached_property
    def R(self) -> fmpq_mat:
        return identity(self.inputs) if self.costate_energy is None else Lazy.of(self.costate_energy).exact

    @cached_property
    def cost_is_semidefinite(self) -> bool:
        return self.output is not None or signs.is_semidefinite(self.lazy["D"])

    @cached_property
    def explicit(self) -> Self:
        """The same mode with E divided out, which is slow for hundreds of states."""
        if self.E is None:
            return self
        require_time_for(_solving_seconds(self.E) if self.n > FEW_ROWS else 0.0)
        A, B = self.E.solve(self.A), self.E.solve(self.B)
        S = B * B.transpose() if self.costate_energy is None else self.E.solve(self.E.solve(self.S).transpose())
        return replace(self, E=None, A=A, B=B, S=S)

    def net_price(self, square: fmpq) -> fmpq_mat:
        """``γ²R − M`` for ``γ² = square``."""
        return self.R * square - self.M

    def equivalent(self, square: fmpq) -> tuple[Lazy, Lazy, Lazy]:
        """A, D and Σ of the mode with no feedthrough that has the same payoffs at ``γ² = square``."""
        A, B, S, D, N = (self.lazy[name] for name in "ABSDN")
        if self.direct is None:
            return A, D, S / square
        require_time_for(_inverting_seconds(self.direct) if max(self.direct.shape) > FEW_ROWS else 0.0)
        if not is_definite(self.net_price(square)):
            raise Invalid("problem: this claim needs a γ above the norm of every feedthrough")
        inverse = Lazy.of(self.net_price(square).inv())
        feedback = inverse * N.transpose()
        return A + B * feedback, D + N * feedback, B * inverse * B.transpose()

    def restated(self, project: fmpq_mat, embed: fmpq_mat) -> Self:
        """The mode for the state ``z = project x``, where ``x = embed z``."""
        old, pull = self.explicit, embed.transpose()
        A, B, S = project * old.A * embed, project * old.B, project * old.S * project.transpose()
        C = None if old.output is None else old.output * Lazy.of(embed)
        return replace(old, A=A, B=B, S=S, D=pull * old.D * embed, N=pull * old.N, output=C)


def _solving_seconds(E: fmpq_mat) -> float:
    """About the time to form ``E⁻¹A``. It grows with the rows of E that mix states, and with the digits of E."""
    rows = [[entry for entry in row if entry] for row in E.numer_denom()[0].tolist()]
    bits = [max(map(abs, row)).bit_length() for row in rows if len(row) > 1]
    return float(SOLVING_SECONDS * E.nrows() * len(bits) ** 2 * sum(bits) / np.finfo(float).nmant)


def _inverting_seconds(feedthrough: Lazy) -> float:
    """About the time to invert ``γ²I − D'D``. Only rows of D that mix inputs count, and its entries are products."""
    entries = feedthrough.enclosure(Ball).middle != 0
    mixing = entries[entries.sum(axis=1) > 1]
    inputs = int(mixing.any(axis=0).sum())
    return 2 * SOLVING_SECONDS * inputs**3 * min(len(mixing), inputs)


def read_equations(mode: Field, n: int, gamma: fmpq) -> Equations:
    """A mode without its linear terms. A cost or an input that it lacks is zero."""
    mode.only("A", "E", "D", "C", "feedthrough", "sigma", "Sigma", "l1", "l2", "c")
    mode.require(not (mode.has("sigma") and mode.has("Sigma")), 'must have only one of "sigma" and "Sigma"')
    if mode.has("feedthrough"):
        mode.require(mode.has("C") and not mode.has("D"), 'needs "C", and no "D", beside "feedthrough"')
    A, E = Lazy.of(mode["A"].array(n, n)), None
    if mode.has("E"):
        E = rational(mode["E"].array(n, n))
        mode["E"].require(is_invertible(E), "must be invertible")
    if mode.has("Sigma"):
        Sigma = Lazy.of(mode["Sigma"].symmetric(n, n))
        mode["Sigma"].require(signs.is_semidefinite(Sigma), "must be positive semidefinite")
        B = S = Sigma * gamma**2
    else:
        B = Lazy.of(mode["sigma"].array(n, None) if mode.has("sigma") else np.zeros((n, 1)))
        S = B * B.transpose()
    N, direct, C = B * 0, None, None
    if mode.has("C"):
        C = Lazy.of(mode["C"].array(None, n))
        D = C.transpose() * C
        if mode.has(key := "feedthrough" if mode.has("feedthrough") else "D"):
            mode.require(mode.has("sigma"), f'needs "sigma" for the feedthrough "{key}" beside "C"')
            mode[key].require(B.ncols() <= MAX_STATES, "has too many inputs to check")
            if (given := mode[key].array(C.nrows(), B.ncols())).any():
                direct, N = Lazy.of(given), C.transpose() * Lazy.of(given)
    else:
        D = Lazy.of(mode["D"].symmetric(n, n) if mode.has("D") else np.zeros((n, n)))
    return Equations(E, A, B, S, D, N, direct, S if mode.has("Sigma") else None, C)


def read_linear_terms(mode: Field, n: int) -> tuple[list[fmpq], list[fmpq], fmpq]:
    l1, l2 = (rational(mode.get(key, [0] * n).array(n)).entries() for key in ("l1", "l2"))
    return l1, l2, fraction(mode.get("c", 0).number())


def with_constant(mode: Equations, l1: list[fmpq], l2: list[fmpq], c: fmpq, *, discrete: bool) -> Equations:
    """The mode with these linear terms, on the state ``(x, 1)``."""

    def bordered(M: Lazy, column: list[fmpq], row: list[fmpq], corner: fmpq) -> Lazy:
        side, foot = Lazy.of(fmpq_mat(len(column), 1, column)), Lazy.of(fmpq_mat([[*row, corner]]))
        return _formed_if_small(Lazy.block([M, side], [foot]))

    zero, given = [fmpq(0)] * len(l1), mode.lazy
    E = None if mode.E is None else bordered(Lazy.of(mode.E), zero, zero, 1).exact
    A, S = bordered(given["A"], l2, zero, int(discrete)), bordered(given["S"], zero, zero, 0)
    B, N = (_formed_if_small(Lazy.block([given[name]], [Lazy.of(np.zeros((1, mode.inputs)))])) for name in "BN")
    return replace(mode, E=E, A=A, B=B, S=S, D=bordered(given["D"], l1, l1, 2 * c), N=N, output=None)


def without_constant(mode: Equations) -> Equations:
    """A mode on the state ``(x, 1)`` without its linear terms, on the state x."""
    n = mode.n - 1
    A, S, D = (mode.lazy[name].corner(n, n) for name in "ASD")
    B, N = (mode.lazy[name].corner(n, mode.inputs) for name in "BN")
    E = None if mode.E is None else Lazy.of(mode.E).corner(n, n).exact
    return replace(mode, E=E, A=A, B=B, S=S, D=D, N=N)


def _formed_if_small(M: Lazy) -> Lazy:
    return Lazy.of(M.exact) if max(M.shape) <= FEW_ROWS else M
