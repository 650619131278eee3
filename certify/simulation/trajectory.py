"""A worst-case trajectory as arrays, a summary, a file and a plot."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from certify.problem.mode import Mode
from certify.problem.model import Problem
from certify.problem.system import Array, Indices, square_root
from certify.runs.drawing import draw
from certify.runs.labels import input_names, mode_cell, mode_names, output_names, state_names, vector_text
from certify.runs.results import Cell, Column, SampledResult, Status, Table, down, up
from certify.simulation.evaluation import DIGITS, named_modes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ending(StrEnum):
    """Why a trajectory ends where it does."""

    SETTLED = "settled"
    HORIZON = "horizon"
    GROWTH = "growth"
    STEP_LIMIT = "step limit"


ENDINGS = {
    Ending.SETTLED: "where it has settled",
    Ending.HORIZON: "the horizon",
    Ending.GROWTH: "where the run was stopped because the state keeps growing",
    Ending.STEP_LIMIT: "where the run was stopped at the limit on its steps",
}


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(SampledResult):
    """Switching and disturbance, and the exact response to them, with one row for each entry of `time`.

    It is computed in floating point and proves nothing.

    Attributes
    ----------
    time, states : ndarray
    modes, disturbances : ndarray
        They hold from ``time[k]`` to ``time[k + 1]``, and the last row repeats them. Modes count from 0.
    parameter : ndarray or None
        For a scheduled system, p at each time. It is linear in between, and `modes` are the rows nearest to it.
    outputs : ndarray or None
        ``z = Cx + Dw``. A cost matrix D stands for ``C = √D``, and an indefinite or scheduled one has no output.
    payoff : ndarray
        The integral or the sum up to ``time[k]``, at the γ of `problem`.
    lower, upper : float or None
        The result's bounds on V at the first state. `basis` says whether they are proved.
    energy_ratio : float or None
        ``‖z‖/‖w‖``, for a witness that is played from rest.
    growth : float or None
        The last state's norm over the first's, for the worst cycle of `stability`.
    horizon, switches
        The last time, and the number of changes of mode.
    ending : str
        Why the run ended.
    state_names, mode_names, input_names, output_names : list of str
    problem : Problem

    Examples
    --------
    >>> import certify
    >>> run = certify.simulate(certify.enclose("scalar"), [1])
    >>> run.states[0].tolist(), len(run.time) == len(run.modes)
    ([1.0], True)
    """

    problem: Problem
    time: Array
    states: Array
    modes: Indices
    disturbances: Array
    payoff: Array
    ending: Ending
    basis: str
    lower: float | None = None
    upper: float | None = None
    energy_ratio: float | None = None
    growth: float | None = None
    parameter: Array | None = None

    def __post_init__(self) -> None:
        for array in (self.time, self.states, self.modes, self.disturbances, self.payoff, self.parameter):
            if array is not None:
                array.flags.writeable = False

    @cached_property
    def outputs(self) -> Array | None:
        matrices = [C for C in map(_output_matrix, self.problem.modes) if C is not None]
        is_scheduled_cost = self.parameter is not None and self.problem.modes[0].C is None
        if len(matrices) < self.problem.mode_count or is_scheduled_cost:
            return None
        z, signals = np.zeros((len(self.time), max(map(len, matrices)))), np.hstack([self.states, self.disturbances])
        for m, C in enumerate(matrices):
            share = self.modes == m
            if self.parameter is not None:
                share = np.interp(self.parameter, np.array(self.problem.parameter), np.arange(len(matrices)) == m)
            z[share > 0, : len(C)] += share[share > 0, None] * (signals[share > 0, : C.shape[1]] @ C.T)
        z.flags.writeable = False
        return z

    @property
    def state_names(self) -> list[str]:
        return state_names(self.problem)

    @property
    def mode_names(self) -> list[str]:
        return mode_names(self.problem)

    @property
    def input_names(self) -> list[str]:
        return input_names(self.problem, self.disturbances.shape[1])

    @property
    def output_names(self) -> list[str]:
        return [] if self.outputs is None else output_names(self.problem, self.outputs.shape[1])

    @property
    def total(self) -> float:
        """The payoff at the end."""
        return float(self.payoff[-1])

    @property
    def horizon(self) -> float:
        return float(self.time[-1])

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.modes)))

    @property
    def status(self) -> Status:
        return Status.DONE if self.ending in (Ending.SETTLED, Ending.HORIZON) else Status.UNDECIDED

    @property
    def headline(self) -> str:
        end = f"by t = {self.horizon:.4g}, {ENDINGS[self.ending]}"
        if self.growth is not None:
            return f"Under the worst cycle, the state's norm is {self.growth:.6g} times the first {end}."
        if self.energy_ratio is not None:
            return f"From rest, the output's L2 norm is {self.energy_ratio:.6g} times the disturbance's {end}."
        return f"The worst case earns a payoff of {self.total:.{DIGITS}g} {end}."

    def to_dict(self) -> dict[str, Any]:
        return self._attributes(
            "total lower upper basis energy_ratio growth horizon ending switches state_names mode_names time states "
            "modes input_names disturbances output_names outputs payoff" + " parameter" * (self.parameter is not None),
            modes=self.modes + 1,
        )

    def tables(self) -> list[Table]:
        rows: list[list[Cell]] = [
            ["first state", vector_text(self.states[0])],
            ["last state", vector_text(self.states[-1])],
        ]
        if self.growth is None:
            rows.append([f"payoff at γ = {self.problem.gamma or 1:g}", f"{self.total:.{DIGITS}g}"])
        note = "The trajectory is computed in floating point."
        if self.lower is not None:
            rows.append(["lower bound on V at the first state", down(self.lower, DIGITS)])
            if self.upper is not None:
                rows.append(["upper bound on V at the first state", up(self.upper, DIGITS)])
            note += f" The bounds: {self.basis[0].lower()}{self.basis[1:]}"
            if self.ending is Ending.SETTLED and self.total < self.lower:
                note += f" Finite steps and a finite horizon lose {self.lower - self.total:.2g} of the payoff."
        rows.append(["steps", len(self.time) - 1])
        if (p := self.parameter) is not None:
            rows.append(["parameter", f"from {p.min():.6g} to {p.max():.6g}"])
            return [Table("Trajectory", ["quantity", "value"], rows, note)]
        rows.append(["switches", self.switches])
        spent = np.bincount(self.modes[:-1], np.diff(self.time))
        shares = [(mode_cell(self.problem, m), f"{time / self.horizon:.1%}") for m, time in enumerate(spent) if time]
        return [
            Table("Trajectory", ["quantity", "value"], rows, note),
            Table("Switching", ["mode", "share of the time"], shares),
        ]

    def columns(self) -> list[Column]:
        headings = Counter(
            ["time", "mode", *["parameter"] * (self.parameter is not None), "payoff", "mode_name", *self.state_names]
        )
        headings.update(self.input_names + self.output_names)

        def signals(letter: str, names: list[str], values: Array) -> list[Column]:
            """An output often has the name of a state, and is then headed as in ``z1 (speed)``."""
            return [
                (name if headings[name] == 1 or name == f"{letter}{k}" else f"{letter}{k} ({name})", entries)
                for k, (name, entries) in enumerate(zip(names, values.T.tolist(), strict=True), 1)
            ]

        return [
            ("time", self.time.tolist()),
            *zip(self.state_names, self.states.T.tolist(), strict=True),
            ("mode", (self.modes + 1).tolist()),
            *(() if self.parameter is None else [("parameter", self.parameter.tolist())]),
            *signals("w", self.input_names, self.disturbances),
            ("payoff", self.payoff.tolist()),
            *(() if self.outputs is None else signals("z", self.output_names, self.outputs)),
            *named_modes(self.problem, self.modes),
        ]

    def plot(self, ax: "Axes | None" = None, *, show: str = "states") -> "Axes":  # type: ignore[override]
        """Draw one signal against time, with the modes below.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, a new figure.
        show : {"states", "disturbances", "outputs", "payoff"}

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw("signal", self, ax, show)


def _output_matrix(mode: Mode) -> Array | None:
    """``[C, D]``, or the root of a cost that is not indefinite."""
    if mode.D is None:
        return mode.C if mode.C is None or mode.feedthrough is None else np.hstack([mode.C, mode.feedthrough])
    least, largest = np.linalg.eigvalsh(mode.D)[[0, -1]]
    return square_root(mode.D) if least >= -len(mode.D) * np.finfo(float).eps * largest else None
