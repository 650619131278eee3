"""A report's pictures of the worst case: where each mode is played, and one trajectory."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from certify.l2gain.result import Gain
from certify.reporting.canvas import legend_above
from certify.reporting.document import Block, Figure
from certify.reporting.findings import Findings
from certify.reporting.levels import level_sets
from certify.trajectories.trajectory import Trajectory

# A trajectory's opening is this multiple of the time in which the state makes this share of its moves.
OPENING_LENGTH, OPENING_MOVES = 4.0, 0.3
# It gets a plot of its own if it is under this share of the whole, as with stiff data.
TOO_BRIEF = 0.03


def worst_case_blocks(found: Findings) -> list[Block]:
    trajectory = found.trajectory
    if trajectory is None:
        return _shape(found)
    source = "the switching and the disturbance that the result implies"
    if found.unbounded or isinstance(found.lead, Gain):
        source = "the witness in the certificate"
    text = f"The trajectory plays {source}. {trajectory.headline}"
    figures = _figures(trajectory, not isinstance(found.lead, Gain)) if trajectory.horizon > 0 else []
    return [text, *_shape(found), *figures, *trajectory.tables()]


def _figures(trajectory: Trajectory, with_payoff: bool) -> list[Figure]:
    def figure(name: str, caption: str, shown: Trajectory, view: str) -> Figure:
        return Figure(name, caption, partial(_draw, shown, view))

    opening = _opening(trajectory)
    caption = "The worst-case trajectory. The strip gives each mode's share of the time."
    figures = [figure("states", caption, trajectory, "states")]
    if opening is not None:
        figures.append(figure("opening", "Its first moments, enlarged.", opening, "states"))
    if trajectory.disturbances.any():
        caption = "Its disturbance." if opening is None else "Its disturbance in those moments."
        figures.append(figure("disturbances", caption, opening or trajectory, "disturbances"))
    if with_payoff:
        figures.append(figure("payoff", "Its payoff so far.", trajectory, "payoff"))
    return figures


def _draw(trajectory: Trajectory, view: str, ax: Axes) -> None:
    legend_above(trajectory.plot(ax, show=view), columns=3 if view == "payoff" else 4)
    ax.locator_params(axis="x", nbins=5)


def _opening(trajectory: Trajectory) -> Trajectory | None:
    moves = np.cumsum(np.abs(np.diff(trajectory.states, axis=0)).sum(axis=1))
    end = OPENING_LENGTH * trajectory.time[1 + np.searchsorted(moves, OPENING_MOVES * moves[-1])]
    if not (moves[-1] > 0 and 0 < end < TOO_BRIEF * trajectory.horizon):
        return None
    count = np.searchsorted(trajectory.time, end) + 1
    arrays = "time", "states", "modes", "disturbances", "payoff"
    return replace(trajectory, **{name: getattr(trajectory, name)[:count] for name in arrays})


def _shape(found: Findings) -> list[Block]:
    function, n = found.function, found.problem.n
    if function is None:
        return []
    name = "the last iterate V_N" if found.enclosure is None else "the proved lower bound"
    caption = f"{'The graph' if n == 1 else 'Level sets'} of {name}"
    caption += ", on the slice where all states but x₁ and x₂ are zero" * (n > 2)
    caption += ". The colour gives the mode that maximises the Hamiltonian there."
    return [Figure("levels", caption, partial(level_sets, function))]
