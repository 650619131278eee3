"""The problem that a certificate is about, read exactly as it is given there."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from certify.proof.arithmetic.exact import fraction, identity
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.stacks import Quotients, Stack
from certify.proof.reader.admissible import KEYS, Admissible, read_admissible
from certify.proof.reader.equations import Equations, read_equations, read_linear_terms, with_constant, without_constant
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.parameter import require_one_table
from certify.proof.reader.sizes import MAX_MODES, MAX_STATES

NUMBERS = ("gamma", *KEYS, "modes")  # The keys of a problem that a claim depends on.
FEW_STATES = 32  # Up to this size E is divided out exactly, which keeps zeros. It affects only speed.


@dataclass(frozen=True, eq=False)
class Instance:
    """A switched system in exact rationals. With linear terms its state is ``(x, 1)``, and `n` counts the 1.

    `matrices` lists A, D and Σ for each mode, of the equivalent system at γ with no E and no feedthrough.
    At an infinite γ they are the plain A and D, and zero.
    """

    modes: list[Equations]
    gamma: fmpq | float | None
    has_linear_terms: bool
    switching: Admissible

    @property
    def n(self) -> int:
        return self.modes[0].n

    @property
    def mode_count(self) -> int:
        return len(self.modes)

    @property
    def discrete(self) -> bool:
        return self.switching.discrete

    @property
    def is_arbitrary(self) -> bool:
        return self.switching.is_arbitrary

    @property
    def used_modes(self) -> set[int]:
        return self.switching.used_modes

    @property
    def gamma_squared(self) -> fmpq:
        if not isinstance(self.gamma, fmpq):
            raise Invalid('problem: this claim needs a "gamma"')
        return self.gamma**2

    @property
    def drifts(self) -> list[fmpq_mat]:
        """``E⁻¹A`` of each mode: its motion with no input."""
        return [mode.explicit.A for mode in self.modes]

    def _equivalent(self, modes: list[Equations]) -> list[list[Lazy]]:
        priced = () if isinstance(self.gamma, float) else self.used_modes
        triples = [
            mode.equivalent(self.gamma_squared) if m in priced else (mode.lazy["A"], mode.lazy["D"], mode.lazy["S"] * 0)
            for m, mode in enumerate(modes)
        ]
        return list(map(list, zip(*triples, strict=True)))

    @cached_property
    def formulas(self) -> list[list[Lazy]]:
        """`matrices`, not yet formed in rationals."""
        return self._equivalent([mode.explicit for mode in self.modes])

    @cached_property
    def matrices(self) -> list[list[fmpq_mat]]:
        return [[M.exact for M in part] for part in self.formulas]

    @cached_property
    def stacks(self) -> list[Stack]:
        """`matrices` for any arithmetic."""
        if not (E := self._large_mass_matrices):
            return list(map(Stack, self.formulas))
        A, D, Sigma = self._equivalent(self.modes)
        return [Quotients(E, A), Stack(D), Quotients(E, Sigma, both_sides=True)]

    @cached_property
    def input_stack(self) -> Stack:
        """``E⁻¹B`` for any arithmetic, if all modes have as many inputs."""
        if E := self._large_mass_matrices:
            return Quotients(E, [mode.lazy["B"] for mode in self.modes])
        return Stack([mode.explicit.lazy["B"] for mode in self.modes])

    @property
    def _large_mass_matrices(self) -> list[fmpq_mat]:
        large = self.n > FEW_STATES and any(mode.E is not None for mode in self.modes)
        return [identity(self.n) if mode.E is None else mode.E for mode in self.modes if large]

    def with_gamma(self, gamma: float) -> "Instance":
        return replace(self, gamma=gamma if gamma == math.inf else fraction(gamma))

    def unconstrained(self) -> "Instance":
        """The same modes under arbitrary switching."""
        return self if self.is_arbitrary else replace(self, switching=self.switching.arbitrary(self.mode_count))

    def with_dwell(self, dwell: fmpq) -> "Instance":
        return replace(self, switching=self.switching.with_dwell(dwell))

    def only(self, mode: int) -> "Instance":
        """One mode alone, for ever."""
        return replace(self, modes=[self.modes[mode]], switching=self.switching.arbitrary(1))

    def restated(self, project: fmpq_mat, embed: fmpq_mat) -> "Instance":
        """The system for the state ``z = project x``, where ``x = embed z``."""
        return replace(self, modes=[mode.restated(project, embed) for mode in self.modes])

    def quadratic_part(self) -> "Instance":
        """The system without its linear terms."""
        if not self.has_linear_terms:
            return self
        if self.n > FEW_STATES:
            return replace(self, modes=list(map(without_constant, self.modes)), has_linear_terms=False)
        states = fmpq_mat(identity(self.n).tolist()[:-1])
        return replace(self.restated(states, states.transpose()), has_linear_terms=False)

    def unforced(self, rate: float) -> "Instance":
        """The system with no input and no cost, and with ``A/rate`` in discrete time or else ``A − rate · I``."""
        plain = self.quadratic_part()
        n, rho = plain.n, fraction(rate)
        if self.discrete and rho <= 0:
            raise Invalid("a rate in discrete time must be positive")
        drifts, zero, column = (
            [mode.explicit.lazy["A"] for mode in plain.modes],
            Lazy.of(np.zeros((n, n))),
            fmpq_mat(n, 1),
        )
        slowed = [A / rho if self.discrete else A - Lazy.of(rate * np.eye(n)) for A in drifts]
        modes = [Equations(None, A, column, zero, zero, column, output=Lazy.of(np.zeros((1, n)))) for A in slowed]
        return replace(plain, modes=modes, gamma=fmpq(1))


def read_instance(problem: Field, *, linear_terms: bool = False) -> Instance:
    """The exact problem. Linear terms are lifted if `linear_terms` allows them, and refused otherwise."""
    given = problem.only("name", "description", "state_names", "mode_names", *NUMBERS)["modes"].items()
    problem.require(1 <= len(given) <= MAX_MODES, f"must have from 1 to {MAX_MODES} modes")
    n = len(given[0]["A"].items())
    problem.require(1 <= n <= MAX_STATES, f"must have from 1 to {MAX_STATES} states")
    gamma = fraction(problem["gamma"].number(least=0)) if problem.has("gamma") else None
    problem.require(gamma != 0, '"gamma" must be positive')
    switching = read_admissible(problem, len(given))
    modes = [read_equations(mode, n, gamma or fmpq(1)) for mode in given]
    if switching.parameter:
        require_one_table(problem, modes)
    if gamma is None and not any(map(_depends_on_gamma, given)):
        gamma = fmpq(1)

    terms = [read_linear_terms(mode, n) for mode in given]
    lifted = any(any(l1) or any(l2) or c for l1, l2, c in terms)
    problem.require(linear_terms or not lifted, "has linear terms, which this kind of claim does not allow")
    for key, count in ("state_names", n), ("mode_names", len(modes)):
        for name in problem.get(key, [""] * count).items(count):
            name.text()
    problem.get("description", "").text()
    if lifted:
        modes = [
            with_constant(mode, *more, discrete=switching.discrete) for mode, more in zip(modes, terms, strict=True)
        ]
    return Instance(modes, gamma, lifted, switching)


def _depends_on_gamma(mode: Field) -> bool:
    """Whether a mode that has been read has a ``sigma`` or a feedthrough that is not zero."""
    keys = ("sigma", "feedthrough", "D") if mode.has("C") else ("sigma",)
    return any(mode[key].array(None, None).any() for key in keys if mode.has(key))
