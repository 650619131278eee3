"""Plots against time: a trajectory's signals and switching, and the telling part of a result's worst case."""

import math
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from certify.errors import CertifyError, InputError
from certify.problem.files import write_atomically
from certify.problem.model import Problem
from certify.problem.system import Array
from certify.reporting.canvas import (
    MOST_LABELS,
    MUTED,
    WIDE,
    default_style,
    draw_modes,
    draw_on,
    finish,
    name_label,
    state_label,
)
from certify.reporting.document import Figure
from certify.runs.results import ProvedResult
from certify.simulation.saved import load_result
from certify.simulation.simulate import play
from certify.simulation.trajectory import Trajectory

VIEWS = {"states": "state", "disturbances": "disturbance", "outputs": "output", "payoff": "payoff so far"}
FORMATS = (".png", ".svg", ".pdf")

# A worst case is simulated in about this many steps.
STEPS = 4000
# No run is played if modes · states³ passes this. Its flows alone would take seconds, after the time limit.
MOST_PLAYED_WORK = 50_000_000
# Of a periodic run, about this many of the last swings or switches are shown.
SWINGS = 8
# A run from a state lasts this many time constants of the slowest pole, or `SWINGS` of its swings if that is less.
TIME_CONSTANTS = 4.0
# The transient of a run is the time in which the state covers this fraction of its whole path.
TRANSIENT_PATH = 0.8
# A motion of a parameter is shown for at least this many periods.
PERIODS = 2
# A view of the transient alone lasts this multiple of it.
TRANSIENT_VIEW = 1.5
# That view is taken if it is under this fraction of the run, as with a stiff system.
BRIEF = 0.1


def draw_signal(run: Trajectory, view: str, ax: Axes, strip: float = 0.0) -> Axes:
    """One of the `VIEWS`, and the modes in this share of the height below it."""
    if view == "payoff":
        ax.plot(run.time, run.payoff, label="payoff")
        for name, bound, dashes in (("lower", run.lower, "--"), ("upper", run.upper, ":")):
            if bound is not None:
                ax.axhline(bound, color=MUTED, linewidth=1, linestyle=dashes, label=f"{name} bound")
    else:
        style = "steps-post" if view == "disturbances" or run.problem.switching.time.discrete else "default"
        lines = ax.plot(run.time, getattr(run, view), drawstyle=style)
        letter, names = ("z", run.problem.output_names) if view == "outputs" else ("w", run.problem.input_names)
        is_named = view != "states" and names
        for k, line in enumerate(lines if len(lines) <= MOST_LABELS and (strip or is_named or len(lines) > 1) else ()):
            if view == "states":
                line.set_label(state_label(run.problem, k))
            else:
                line.set_label(name_label(names[k]) if names else f"${letter}_{k + 1}$")
    if strip and run.horizon:
        low, high = ax.get_ylim()
        ax.set_ylim(high - (high - low) / (1 - strip), high)
        draw_modes(ax, run.problem, run.time, run.modes, strip)
    ax.set_xlim(run.time[0], run.horizon or 1)
    ax.locator_params(nbins=5)
    return finish(ax, "time", VIEWS[view])


def _draw_switching(run: Trajectory, ax: Axes) -> None:
    if run.parameter is not None and (rows := run.problem.parameter):
        ax.plot(run.time, run.parameter)
        margin = (rows[-1] - rows[0]) / 20
        ax.set(xlim=(run.time[0], run.horizon), ylim=(rows[0] - margin, rows[-1] + margin))
        finish(ax, "time", "parameter $p$")
        return
    draw_modes(ax, run.problem, run.time, run.modes)
    ax.set_yticks([])
    finish(ax, "time", "mode").grid(visible=False)


def _panels(run: Trajectory, name: str, caption: str, *views: str) -> Figure:
    """Any switching, above those of `views` that have something to show."""
    shown = [view for view in views if view == "states" or np.any(getattr(run, view))] or ["states"]
    draws = [partial(draw_signal, run, view) for view in shown]
    if run.problem.mode_count > 1 and run.horizon:
        return Figure(name, caption, partial(_draw_switching, run), below=draws)
    return Figure(name, caption, draws[0], below=draws[1:])


def picture_format(path: Path) -> str:
    """The format that the ending of `path` names."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the ending chooses the format of a plot. Use one of {', '.join(FORMATS)}.")
    return path.suffix.lower()[1:]


@default_style()
def save_overview(run: Trajectory, path: Path) -> Path:
    """Write every view of a trajectory as one picture."""
    figure, stream = _panels(run, "", "", *(VIEWS if run.growth is None else ())), BytesIO()
    area = matplotlib.figure.Figure((WIDE[0], WIDE[1] + 1.6 * len(figure.below)), layout="constrained")
    draw_on(area, figure)
    area.savefig(stream, format=picture_format(path), dpi=130)
    return write_atomically(path, stream.getvalue())


def worst_case(result: ProvedResult, name: str, caption: str, *views: str, x0: Array | None = None) -> list[Figure]:
    """The figure of the run from `x0`, or of a witness. There is none if nothing can be played."""
    problem: Problem = result.problem  # type: ignore[attr-defined]
    if problem.mode_count * problem.n**3 > MOST_PLAYED_WORK:
        return []
    saved = load_result(result)
    try:
        run = play(saved, x0, None if x0 is None else _horizon(saved.problem), STEPS)
    except CertifyError:
        return []
    if not run.horizon:
        return []
    rows = _last_swings(run) if x0 is None else _opening(run)
    if np.ptp(run.parameter if run.parameter is not None else 0) and x0 is None:
        period = getattr(saved._worst, "cycle", saved._worst).lengths.sum()  # type: ignore[union-attr]
        rows = slice(min(rows.start, np.searchsorted(run.time, run.horizon - PERIODS * period)), None)
    if rows.start:
        caption += " This is the end of a longer run."
    part = {key: getattr(run, key)[rows] for key in ("time", "states", "modes", "disturbances", "payoff")}
    part["parameter"] = None if run.parameter is None else run.parameter[rows]
    return [_panels(replace(run, **part), name, caption, *views)]


def _horizon(problem: Problem) -> float:
    """A few time constants or swings of the slowest pole, in steps if time is discrete."""
    poles = problem.system(math.inf).exponents
    rates = np.maximum(np.abs(poles.real) / TIME_CONSTANTS, np.abs(poles) / (np.pi * SWINGS))
    horizon = 1 / float(min(rates[rates > rates.max() * np.finfo(float).eps], default=1.0))
    return min(max(math.ceil(horizon), SWINGS), STEPS) if problem.switching.time.discrete else horizon


def _last_swings(run: Trajectory) -> slice:
    """Long enough to show several swings of the state, or if it does not swing, several switches."""
    x = run.states[:, np.abs(run.states[len(run.time) // 2 :]).max(axis=0).argmax()]
    swings, switches = (np.flatnonzero(np.diff(each)) for each in (np.signbit(x), run.modes))
    starts = [each[-SWINGS] for each in (swings, switches) if len(each) > 2 * SWINGS]
    return slice(0 if 2 < len(swings) <= 2 * SWINGS else min(starts, default=0), None)


def _opening(run: Trajectory) -> slice:
    moves = np.cumsum(np.abs(np.diff(run.states, axis=0)).sum(axis=1))
    end = TRANSIENT_VIEW * run.time[1 + np.searchsorted(moves, TRANSIENT_PATH * moves[-1])]
    return slice(np.searchsorted(run.time, end) + 1 if moves[-1] and 0 < end < BRIEF * run.horizon else None)
