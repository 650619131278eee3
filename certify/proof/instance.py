"""The problem that a certificate is about, read exactly as it is given there."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq, fmpq_mat

from certify.problem import limits
from certify.problem.exact import fraction, is_semidefinite, rational
from certify.proof.fields import Field, Invalid


@dataclass(frozen=True)
class Instance:
    """Exact matrices, one a mode, of ``x' = Ax + Bu`` with the output energy ``x'Dx``.

    ``S`` is ``sigma sigma'``. A mode given by ``sigma`` has ``B = sigma`` and ``u = w``. A mode given by
    ``Sigma`` has ``S = γ²Sigma``, with γ = 1 if the problem has none. Its input is a costate:
    ``w = sigma'u``, so ``B = S``, and its `costate_energy` is S too.

    With linear terms these are the matrices of the lifted state ``(x, 1)``, and `n` counts its entries.
    """

    A: list[fmpq_mat]
    D: list[fmpq_mat]
    S: list[fmpq_mat]
    B: list[fmpq_mat]
    costate_energy: list[fmpq_mat | None]
    gamma: fmpq | None
    has_linear_terms: bool
    title: str

    @property
    def n(self) -> int:
        return self.A[0].nrows()

    @property
    def mode_count(self) -> int:
        return len(self.A)

    @property
    def gamma_squared(self) -> fmpq:
        if self.gamma is None:
            raise Invalid('problem: this claim needs a "gamma"')
        return self.gamma**2

    @property
    def Sigma(self) -> list[fmpq_mat]:
        return [S / self.gamma_squared for S in self.S]

    @cached_property
    def R(self) -> list[fmpq_mat]:
        """The input's energy is ``|w|² = u'Ru``."""
        pairs = zip(self.B, self.costate_energy, strict=True)
        return [identity(B.ncols()) if given is None else given for B, given in pairs]

    def with_gamma(self, gamma: float) -> "Instance":
        return replace(self, gamma=fraction(gamma))


def read_instance(problem: Field, *, linear_terms: bool = False) -> Instance:
    """The exact problem. Linear terms are lifted if `linear_terms` allows them, and refused otherwise."""
    modes = problem.only("name", "description", "gamma", "modes")["modes"].items()
    problem.require(1 <= len(modes) <= limits.MAX_MODES, f"must have from 1 to {limits.MAX_MODES} modes")
    n = len(modes[0]["A"].items())
    problem.require(1 <= n <= limits.MAX_STATES, f"must have from 1 to {limits.MAX_STATES} states")
    gamma = fraction(problem["gamma"].number(least=0)) if problem.has("gamma") else None
    problem.require(gamma != 0, '"gamma" must be positive')
    A, D, S, B = map(list, zip(*(_read_mode(mode, n, gamma or fmpq(1)) for mode in modes), strict=True))
    energy = [S[m] if mode.has("Sigma") else None for m, mode in enumerate(modes)]
    if gamma is None and all(mode.has("Sigma") or not any(S[m].entries()) for m, mode in enumerate(modes)):
        gamma = fmpq(1)  # The value function does not depend on it.

    terms = [_read_linear_terms(mode, n) for mode in modes]
    lifted = any(any(l1) or any(l2) or c for l1, l2, c in terms)
    problem.require(linear_terms or not lifted, "has linear terms, which this kind of claim does not allow")
    if lifted:
        zero = [fmpq(0)] * n
        for m, (l1, l2, c) in enumerate(terms):
            A[m] = _bordered(A[m], l2, [*zero, 0])
            D[m] = _bordered(D[m], l1, [*l1, 2 * c])
            S[m] = _bordered(S[m], zero, [*zero, 0])
            B[m] = fmpq_mat([*B[m].tolist(), [0] * B[m].ncols()])
    return Instance(A, D, S, B, energy, gamma, lifted, _title(problem, n, len(modes)))


def identity(n: int) -> fmpq_mat:
    return fmpq_mat(n, n, [int(i == j) for i in range(n) for j in range(n)])


def _read_mode(mode: Field, n: int, gamma: fmpq) -> tuple[fmpq_mat, ...]:
    mode.only("A", "D", "C", "sigma", "Sigma", "l1", "l2", "c")
    for first, second in ("D", "C"), ("sigma", "Sigma"):
        mode.require(mode.has(first) != mode.has(second), f'must have exactly one of "{first}" and "{second}"')
    A = rational(mode["A"].array(n, n))
    if mode.has("C"):
        C = rational(mode["C"].array(None, n))
        D = C.transpose() * C
    else:
        D = rational(mode["D"].symmetric(n, n))
    if mode.has("sigma"):
        B = rational(mode["sigma"].array(n, None))
        return A, D, B * B.transpose(), B
    S = rational(mode["Sigma"].symmetric(n, n)) * gamma**2
    mode["Sigma"].require(is_semidefinite(S), "must be positive semidefinite")
    return A, D, S, S


def _read_linear_terms(mode: Field, n: int) -> tuple[list[fmpq], list[fmpq], fmpq]:
    l1, l2 = (rational(mode[key].array(n) if mode.has(key) else [0] * n).entries() for key in ("l1", "l2"))
    return l1, l2, fraction(mode["c"].number() if mode.has("c") else 0)


def _bordered(M: fmpq_mat, column: Sequence[fmpq], row: Sequence[fmpq]) -> fmpq_mat:
    return fmpq_mat([*([*old, new] for old, new in zip(M.tolist(), column, strict=True)), row])


def _title(problem: Field, n: int, mode_count: int) -> str:
    """The problem's name, which anyone may choose, with a fingerprint of its numbers, which nobody can."""
    name, _ = (problem[key].text() if problem.has(key) else "" for key in ("name", "description"))
    numbers = {key: problem[key].value for key in ("gamma", "modes") if problem.has(key)}
    digest = hashlib.sha256(json.dumps(numbers, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    gamma = f"γ = {numbers['gamma']}" if "gamma" in numbers else "no γ"
    modes = f"{mode_count} mode" + "s" * (mode_count > 1)
    return f"{name[:80] or 'unnamed'!r} (n = {n}, {modes}, {gamma}, SHA-256 {digest[:16]})"
