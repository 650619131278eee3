"""A switched linear-quadratic problem, validated once and then immutable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import positive, shown
from certify.problem.keys import MODE_KEYS, problem_fields
from certify.problem.layouts import checked_modes
from certify.problem.limits import MAX_MAGNITUDE, MAX_TEXT_LENGTH, require_within
from certify.problem.matrices import finite_array, shape_in_words
from certify.problem.mode import Mode
from certify.problem.places import inside
from certify.problem.state_space import state_space_modes
from certify.problem.system import Array, System, symmetric

# Colour codes, control characters other than tab and newline, and halves of surrogate pairs.
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*+m|[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """The system ``x' = A_m x + sigma_m w`` with the payoff ``∫ ½ x'D_m x − ½ γ²|w|² dt``.

    Give `modes`, a list of dictionaries, or give the matrices as keywords, each once for all modes or once a
    mode along the first axis. A mode has ``A``; ``D`` or ``C`` (``D = C'C``); ``sigma`` (also spelt ``B``) or
    ``Sigma`` (``sigma sigma'/γ²``); and optionally the linear terms ``l1``, ``l2`` and ``c``. `gamma` may be
    left out where only the gain is wanted, or where every mode gives ``Sigma``.

    >>> Problem(A=[[[-1, 0.5], [0, -2]], [[-2, 0], [0.5, -1]]], C=[1, 0], B=[0, 1], gamma=2)
    <Problem 'problem': 2 states, 2 modes, γ = 2>
    """

    modes: tuple[Mode, ...]
    gamma: float | None
    name: str
    description: str
    source: Path | None

    def __init__(
        self,
        modes: Sequence[Mapping[str, Any] | Mode] | None = None,
        gamma: float | None = None,
        *,
        name: str | None = None,
        description: str | None = None,
        **matrices: Any,
    ) -> None:
        self._fill({"modes": modes, "gamma": gamma, "name": name, "description": description, **matrices}, None)

    @classmethod
    def from_dict(cls, data: Any, source: Path | None = None) -> "Problem":
        """The problem in a file's parsed content. Without a name of its own it is named after `source`."""
        if not isinstance(data, Mapping):
            raise InputError(f"a problem is a table with gamma and modes, not {shown(data)}.")
        problem = cls.__new__(cls)
        problem._fill(data, source)
        return problem

    @classmethod
    def from_state_space(
        cls,
        models: Any,
        gamma: float | None = None,
        *,
        name: str | None = None,
        description: str | None = None,
    ) -> "Problem":
        """One mode for each continuous-time state-space model from w to z, of python-control or scipy."""
        return cls(state_space_modes(models), gamma, name=name, description=description)

    def _fill(self, data: Mapping[Any, Any], source: Path | None) -> None:
        given, numbered = problem_fields(data)
        outside = {key: given[key] for key in MODE_KEYS if key in given}
        name = _checked_text("name", given.get("name", ""))
        vars(self).update(
            name=name or _checked_text("name", source.stem if source else "") or "problem",
            description=_checked_text("description", given.get("description", "")),
            gamma=_checked_gamma(given["gamma"]) if "gamma" in given else None,
            modes=checked_modes(given.get("modes"), numbered, outside),
            source=source,
        )
        for number, mode in enumerate(self.modes, 1):
            with inside(f"mode {number}"):
                finite_array("C'C", _cost(mode))
                finite_array("sigma sigma'/γ²", _spread(mode, self.gamma or 1.0))

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.modes[0].A)

    @property
    def mode_count(self) -> int:
        return len(self.modes)

    @property
    def label(self) -> str:
        """What a message calls this problem: its file, or else its name."""
        return str(self.source or self.name)

    @cached_property
    def has_linear_terms(self) -> bool:
        """Whether some mode has a nonzero ``l1``, ``l2`` or ``c``."""
        return any(np.any(term) for mode in self.modes for term in (mode.l1, mode.l2, mode.c))

    @cached_property
    def A(self) -> Array:
        """``A`` of every mode, of shape (modes, n, n)."""
        return _stacked([mode.A for mode in self.modes])

    @cached_property
    def D(self) -> Array:
        """``D`` of every mode, or ``C'C`` in floating point."""
        return _stacked([_cost(mode) for mode in self.modes])

    @cached_property
    def Sigma(self) -> Array:
        """``Sigma`` of every mode, or ``sigma sigma'/γ²`` in floating point."""
        if self.gamma is None and any(np.any(mode.sigma) for mode in self.modes):
            raise InputError(
                f"{self.label}: gamma is missing, and the value function depends on it. "
                "Add a gamma above the system's L2 gain, which `certify gain` finds."
            )
        return _stacked([_spread(mode, self.gamma or 1.0) for mode in self.modes])

    def system(self) -> System:
        """Fresh copies of the stacks, lifted to the state ``(x, 1)`` if there are linear terms.

        The lifted matrices are ``[[A, l2], [0, 0]]``, ``[[D, l1], [l1', 2c]]`` and ``[[Sigma, 0], [0, 0]]``.
        """
        border = (0, int(self.has_linear_terms))
        A, D, Sigma = (np.pad(stack, ((0, 0), border, border)) for stack in (self.A, self.D, self.Sigma))
        if self.has_linear_terms:
            for m, mode in enumerate(self.modes):
                given = mode.given()
                A[m, :-1, -1] = given.get("l2", 0)
                D[m, :-1, -1] = D[m, -1, :-1] = given.get("l1", 0)
                D[m, -1, -1] = 2 * given.get("c", 0)
        return System(A, D, Sigma)

    def with_gamma(self, gamma: float) -> "Problem":
        """The same system at another γ. A given ``Sigma`` is rescaled from the old γ, or from 1 if none."""
        with inside(self.label):
            gamma = _checked_gamma(gamma)
            ratio = (self.gamma or 1.0) / gamma
            modes = [mode.given() for mode in self.modes]
            for mode in modes:
                if "Sigma" in mode:
                    with np.errstate(over="ignore"):
                        mode["Sigma"] = mode["Sigma"] * ratio * ratio
            data = {"name": self.name, "description": self.description, "gamma": gamma, "modes": modes}
            return Problem.from_dict(data, self.source)

    def to_dict(self) -> dict[str, Any]:
        """The problem as given, in plain JSON data that `from_dict` reads back exactly."""
        modes = [{key: np.asarray(value).tolist() for key, value in m.given().items()} for m in self.modes]
        gamma = {} if self.gamma is None else {"gamma": self.gamma}
        return {"name": self.name, "description": self.description, **gamma, "modes": modes}

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(), self.source)

    def __repr__(self) -> str:
        states = f"{self.n} state{'s' * (self.n > 1)}"
        modes = f"{self.mode_count} mode{'s' * (self.mode_count > 1)}"
        gamma = "no γ" if self.gamma is None else f"γ = {self.gamma:g}"
        return f"<Problem {self.name!r}: {states}, {modes}, {gamma}>"


def _checked_text(key: str, text: Any) -> str:
    if not isinstance(text, str):
        raise InputError(f"{key} must be text in quotes, not {shown(text)}.")
    require_within(len(text), MAX_TEXT_LENGTH, f"characters in {key}")
    return _UNPRINTABLE.sub("", text).strip()


def _checked_gamma(value: Any) -> float:
    array = finite_array("gamma", value)
    if array.size != 1:
        raise InputError(f"gamma must be a single number, but it is {shape_in_words(array.shape)}.")
    gamma = positive("gamma", array.item())
    if gamma < 1 / MAX_MAGNITUDE:
        raise InputError(f"gamma is {gamma:g}, and the lower limit is {1 / MAX_MAGNITUDE:g}. Change the units.")
    return gamma


def _cost(mode: Mode) -> Array:
    return mode.given()["D"] if mode.C is None else symmetric(mode.C.T @ mode.C)


def _spread(mode: Mode, gamma: float) -> Array:
    if mode.sigma is None:
        return mode.given()["Sigma"]
    with np.errstate(over="ignore"):
        return symmetric(mode.sigma @ mode.sigma.T) / gamma**2


def _stacked(matrices: list[Array]) -> Array:
    stack = np.stack(matrices)
    stack.flags.writeable = False
    return stack
