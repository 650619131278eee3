"""A switched linear-quadratic problem, validated once and then immutable."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import announce, counted, inside, shown
from certify.problem.entries import CONTINUOUS_BY_DEFAULT, checked_contents, missing_parts
from certify.problem.keys import SIGNAL_NAMES
from certify.problem.linear_models import holds_models
from certify.problem.matrices import positive_number
from certify.problem.mode import Mode
from certify.problem.rounding import channels_of, system_of
from certify.problem.save import write_problem
from certify.problem.switching import SWITCHING_KEYS, Edges, Graph, Switching, switching_of
from certify.problem.switching_keys import unsupported_payoff
from certify.problem.system import Array, System
from certify.proof.reader.admissible import limit_in_words
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance, read_instance

_FEATURES = {
    **SWITCHING_KEYS,
    "E": "a mass matrix (E)",
    "feedthrough": "a feedthrough (D beside C)",
}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A switched linear system with a quadratic payoff.

    In mode m, ``E x' = A x + B w`` and ``z = C x + D w``, and the payoff is ``∫ ½|z|² − ½γ²|w|² dt``. With `dt`,
    ``x'`` is the next state and the integral is a sum over the steps.

    Parameters
    ----------
    modes : list of dict or of models, optional
        The matrices of each mode, or a python-control or scipy model for each.
    gamma : float, optional
        The price γ of the disturbance. The gain and stability need none.
    name, description : str, optional
    dt : float, optional
        The sample time, for discrete time, or 0. Without it time is continuous, and a notice says so.
    dwell : float, optional
        The least time between two switches. Beside `dt` it is rounded up to whole steps.
    edges : list of [from, to, mode], optional
        The graph that the modes must follow, in discrete time. All are counted from 1.
    at_most : list of [mode, m, k], optional
        In discrete time: that mode, counted from 1, comes at most m times in any k steps.
    parameter : list of float, optional
        Increasing values of a scheduling parameter p, one for each mode. ``A``, ``B``, ``C`` and ``D`` are then linear
        in p between the modes. It needs continuous time and `rate`, and is covered by `gain` and `stability`.
    rate : float, optional
        The bound on ``|dp/dt|``. At 0 the parameter is constant, at any value in its range.
    state_names, mode_names, input_names, output_names : list of str, optional
        One for each state, mode, column of ``B`` and row of ``C``.
    **matrices : array_like
        Each once for all modes, or once a mode along the first axis: ``A``; ``B`` (also ``sigma``), or
        ``Sigma = BB'/γ²``; ``C``, and beside it the feedthrough ``D``; or ``D`` alone, the cost ``x'Dx`` in place
        of ``|z|²``; an invertible ``E``; the linear terms ``l1``, ``l2`` and ``c``. Stability needs only ``A``.

    Attributes
    ----------
    modes : tuple of Mode
        The matrices as given. The other parameters are attributes too, and ``None`` if they were not given.
    source : Path or None
        The file that was read.
    notices : tuple of str
        What was mended, assumed or passed over in reading. Each is also issued as a warning, but for the one
        that time was taken as continuous.

    Examples
    --------
    >>> Problem(A=[[[-1, 0.5], [0, -2]], [[-2, 0], [0.5, -1]]], B=[0, 1], C=[1, 0], gamma=2, dwell=0.5)
    <Problem 'problem': 2 states, 2 modes, γ = 2, dwell = 0.5>
    """

    modes: tuple[Mode, ...]
    gamma: float | None
    name: str
    description: str
    source: Path | None
    dt: float | None
    dwell: float | None
    edges: Edges | None
    at_most: Edges | None
    parameter: tuple[float, ...] | None
    rate: float | None
    state_names: tuple[str, ...] | None
    mode_names: tuple[str, ...] | None
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    notices: tuple[str, ...]

    def __init__(
        self,
        modes: Any = None,
        gamma: float | None = None,
        *,
        name: str | None = None,
        description: str | None = None,
        dt: float | None = None,
        dwell: float | None = None,
        edges: Any = None,
        at_most: Any = None,
        parameter: Any = None,
        rate: float | None = None,
        state_names: Sequence[str] | None = None,
        mode_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        **matrices: Any,
    ) -> None:
        data = {
            "modes": modes,
            "gamma": gamma,
            "dt": dt,
            "dwell": dwell,
            "edges": edges,
            "at_most": at_most,
            "parameter": parameter,
            "rate": rate,
            "name": name,
        }
        words = {"description": description, "state_names": state_names, "mode_names": mode_names}
        words |= {"input_names": input_names, "output_names": output_names}
        self._fill(data | words | matrices, None, ())

    @classmethod
    def from_dict(cls, data: Any, source: Path | None = None, *, notices: Sequence[str] = ()) -> "Problem":
        """The problem in a file's parsed content. Without a name of its own it is named after `source`.

        Its notices start with `notices`, which the caller has issued or will issue.
        """
        if not isinstance(data, Mapping):
            raise InputError(f"a problem is a table with gamma and modes, not {shown(data)}.")
        problem = cls.__new__(cls)
        problem._fill(data, source, notices)
        return problem

    @classmethod
    def from_state_space(
        cls,
        models: Any,
        gamma: float | None = None,
        *,
        name: str | None = None,
        description: str | None = None,
        **keys: Any,
    ) -> "Problem":
        """One mode for each model from w to z, of python-control or scipy.

        Parameters
        ----------
        models : model or list of models
            State-space models with one state and one sample time, or a single transfer function.
        gamma, name, description, **keys
            As for `Problem`, such as ``dwell`` or ``edges``.

        Returns
        -------
        Problem

        Examples
        --------
        >>> from scipy.signal import StateSpace
        >>> Problem.from_state_space([StateSpace(a, 1, 1, 0, dt=0.1) for a in (0.5, -0.2)])
        <Problem 'problem': 1 state, 2 modes, no γ, dt = 0.1>
        """
        if not holds_models(models):
            raise InputError(
                f"{shown(models)} is not a state-space model of python-control or scipy, or a list of them."
            )
        return cls(models, gamma, name=name, description=description, **keys)

    def _fill(self, data: Mapping[Any, Any], source: Path | None, earlier: Sequence[str]) -> None:
        vars(self).update(checked_contents(data, source, list(earlier)))
        announce(self.label, [notice for notice in self.notices if notice not in (*earlier, CONTINUOUS_BY_DEFAULT)])

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.modes[0].A)

    @property
    def mode_count(self) -> int:
        """The number of modes."""
        return len(self.modes)

    @property
    def label(self) -> str:
        """What a message calls this problem: its file, or else its name."""
        return str(self.source or self.name)

    @cached_property
    def has_linear_terms(self) -> bool:
        """Whether some mode has a nonzero ``l1``, ``l2`` or ``c``."""
        return any(mode.has_linear_terms for mode in self.modes)

    @cached_property
    def features(self) -> tuple[str, ...]:
        """Which of the keys of its switching the problem has, such as ``dt``, and of ``E`` and ``feedthrough``."""
        holders = (self, *self.modes)
        return tuple(key for key in _FEATURES if any(getattr(each, key, None) is not None for each in holders))

    def refuse(self, verb: str, *features: str) -> None:
        """Raise an `InputError` if the problem has one of these `features`, which `verb` does not cover."""
        if found := [_FEATURES[key] for key in features if key in self.features]:
            raise InputError(f"{verb} does not cover a problem with {' or '.join(found)}.", place=self.label)

    def require_modes(self, verb: str) -> None:
        """Raise an `InputError` for a problem with a parameter, since `verb` covers only switching among modes."""
        if self.switching.parameter:
            raise InputError(
                f"{verb} does not cover a problem with {self.switching.feature}; gain and stability do. "
                "Without parameter and rate the modes switch arbitrarily, which bounds this system from above.",
                place=self.label,
            )

    def require_payoff(self) -> None:
        """Raise an `InputError` if only stability can be asked about, as with no cost or no input."""
        for message in missing_parts(self.modes):
            read = "".join(f" {notice}" for notice in self.notices if notice != CONTINUOUS_BY_DEFAULT)
            raise InputError(f"mode 1: {message} Only `certify stability` needs nothing but A.{read}", place=self.label)
        if self._unsupported_payoff:
            raise InputError(self._unsupported_payoff, place=self.label)

    @cached_property
    def _unsupported_payoff(self) -> str | None:
        return unsupported_payoff(self.modes, vars(self))

    @cached_property
    def switching(self) -> Switching:
        """The one description of the signals that the problem allows."""
        return switching_of({key: getattr(self, key) for key in SWITCHING_KEYS}, self.mode_count, self.mode_names)

    @cached_property
    def graph(self) -> Graph:
        """The graph of `switching`."""
        return self.switching.graph(self.mode_count)

    @cached_property
    def exact(self) -> Instance:
        """The problem as the checker reads it."""
        return read_instance(Field(self.to_dict(signal_names=False)), linear_terms=True)

    @cached_property
    def _plain(self) -> System:
        return system_of(self.exact, channels_of(self.exact))

    @cached_property
    def A(self) -> Array:
        """``A`` of every mode, or ``E⁻¹A`` in floating point, of shape (modes, n, n)."""
        return self._without_constant(self._plain.A)

    @cached_property
    def D(self) -> Array:
        """``D`` of every mode, or ``C'C`` in floating point. With a feedthrough, use `system` instead."""
        self.require_payoff()
        self.refuse("Problem.D, unlike Problem.system(),", "feedthrough")
        return self._without_constant(self._plain.D)

    @cached_property
    def Sigma(self) -> Array:
        """``Sigma`` of every mode, or ``BB'/γ²`` with ``B = E⁻¹ sigma``. With a feedthrough, use `system` instead."""
        self.refuse("Problem.Sigma, unlike Problem.system(),", "feedthrough")
        return self._without_constant(self.system().Sigma)

    def _without_constant(self, stack: Array) -> Array:
        stack = stack[:, : self.n, : self.n].copy()
        stack.flags.writeable = False
        return stack

    def _price(self) -> float:
        self.require_payoff()
        if self.gamma is None and any(np.any(mode.sigma) or np.any(mode.feedthrough) for mode in self.modes):
            raise InputError(
                "gamma is missing, and the value function depends on it. "
                "Add a gamma above the system's L2 gain, which `certify gain` finds.",
                place=self.label,
            )
        return self.gamma or 1.0

    def system(self, gamma: float | None = None) -> System:
        """Fresh stacks in floating point, with ``E`` divided out, at `gamma` or else at the problem's own.

        ``math.inf`` gives the plain ``A`` and ``D``, with zeros for a missing cost or input. Linear terms lift the
        state to ``(x, 1)``: ``[[A, l2], [0, 0]]``, with 1 in the corner in discrete time, and ``[[D, l1], [l1', 2c]]``.
        """
        gamma = self._price() if gamma is None else gamma
        with inside(self.label):
            gamma = gamma if gamma == math.inf else positive_number("gamma", gamma)
            _require_above_feedthrough(self._plain, gamma)
        with np.errstate(over="ignore", invalid="ignore"):
            system = self._plain.at(gamma)
        for m, mode in enumerate(self.modes):  # A given Sigma is kept to the last bit, which its factor would not.
            if mode.Sigma is not None and mode.E is None:
                ratio = (self.gamma or 1.0) / gamma
                system.Sigma[m, : self.n, : self.n] = mode.Sigma * ratio * ratio
        stacks = {name: getattr(system, name) for name in ("A", "D", "B", "N", "M")}
        return replace(system, **{name: stack.copy() for name, stack in stacks.items() if stack is not None})

    def with_gamma(self, gamma: float) -> "Problem":
        """The same system at another γ. A given ``Sigma`` is rescaled from the old γ, or from 1 if none."""
        with inside(self.label):
            gamma = positive_number("gamma", gamma)
            ratio = (self.gamma or 1.0) / gamma
            modes = [mode.given() for mode in self.modes]
            for mode in modes:
                if "Sigma" in mode:
                    with np.errstate(over="ignore"):
                        mode["Sigma"] = mode["Sigma"] * ratio * ratio
            return Problem.from_dict(
                {"dt": 0} | self._heading() | {"gamma": gamma, "modes": modes}, self.source, notices=self.notices
            )

    def to_dict(self, *, signal_names: bool = True) -> dict[str, Any]:
        """The problem as given, in plain JSON data that `from_dict` reads back exactly.

        Certificates and checkpoints leave out the `signal_names` of inputs and outputs, which older readers refuse.
        """
        heading = {key: value for key, value in self._heading().items() if signal_names or key not in SIGNAL_NAMES}
        return heading | {"modes": [mode.to_dict() for mode in self.modes]}

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a problem file, whole or not at all, from which `load` reads back exactly these numbers.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format: ``.toml``, ``.json``, ``.mat`` or ``.npz``.

        Returns
        -------
        Path

        Examples
        --------
        >>> import certify, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     certify.load(Problem(A=-1, B=1, C=1, name="lag").save(f"{folder}/lag.mat"))
        <Problem 'lag': 1 state, 1 mode, no γ>
        """
        stated = {} if CONTINUOUS_BY_DEFAULT in self.notices else {"dt": 0}
        return write_problem(self.to_dict() | ({} if self.dt else stated), path)

    def _heading(self) -> dict[str, Any]:
        numbers = {key: getattr(self, key) for key in ("gamma", *SWITCHING_KEYS, "state_names", "mode_names")}
        numbers |= {key: getattr(self, key) for key in SIGNAL_NAMES}
        given = {key: np.array(value, dtype=object).tolist() for key, value in numbers.items() if value is not None}
        return {"name": self.name, "description": self.description, **given}

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, ({"dt": 0} | self.to_dict(), self.source), {"notices": self.notices}

    def __repr__(self) -> str:
        facts = [
            counted(self.n, "state"),
            counted(self.mode_count, "mode"),
            f"γ = {self.gamma:g}" if self.gamma else "no γ",
        ]
        facts += [f"{key} = {value:g}" for key in ("dt", "dwell") if (value := getattr(self, key))]
        facts += [counted(len(self.edges), "edge")] if self.edges else []
        facts += [limit_in_words(f"mode {mode}", m, k) for mode, m, k in self.at_most or ()]
        facts += [f"p from {p[0]:g} to {p[-1]:g}, rate = {self.rate:g}"] if (p := self.parameter) else []
        return f"<Problem {self.name!r}: {', '.join(facts)}>"


def _require_above_feedthrough(plain: System, gamma: float) -> None:
    if plain.M is not None and gamma <= plain.direct_gain * (1 + len(plain.M[0]) * 4 * np.finfo(float).eps):
        raise InputError(
            f"gamma is {gamma:.9g}, and must be above the norm of the feedthrough D, which is {plain.direct_gain:.9g} "
            f"in mode {np.linalg.eigvalsh(plain.M)[:, -1].argmax() + 1}. The L2 gain is at least that norm, and below "
            "the gain V is infinite. `certify gain` finds the gain."
        )
