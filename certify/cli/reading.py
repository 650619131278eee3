"""The commands that read a saved result: verify, eval and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

import certify
from certify.cli.destinations import check_destinations
from certify.cli.options import AsJson
from certify.cli.showing import show
from certify.errors import InputError
from certify.results import Status

if TYPE_CHECKING:
    from certify.problem.system import Array

Saved = Annotated[str, Argument(metavar="RESULT", help="A file saved by enclose, solve or gain with --out.")]
Verify = Annotated[bool, Option(help="Run the checker on RESULT first. Without it, nothing counts as proved.")]
Spreadsheet = Annotated[Path | None, Option("--out", "-o", metavar="FILE", help="Write every row as CSV.")]


def verify(
    file: Annotated[str, Argument(metavar="FILE", help="A saved result or a report's certificate.")],
    exact: Annotated[
        bool, Option("--exact", help="Decide every matrix inequality in rational arithmetic. Slower.")
    ] = False,
    as_json: AsJson = False,
) -> Status:
    """Recheck a saved result with no solver, and say what it proves."""
    return show(certify.verify(file, exact=exact), as_json)


def evaluate(
    result: Saved,
    typed: Annotated[list[str] | None, Argument(metavar="POINT", help="States, such as 1,0 or -0.5,2.")] = None,
    points: Annotated[
        Path | None, Option("--points", "--csv", metavar="FILE", help="A CSV file with one state a row.")
    ] = None,
    verify: Verify = True,
    out: Spreadsheet = None,
    as_json: AsJson = False,
) -> Status:
    """Give a result's bounds, gradient and worst mode at points."""
    typed = typed or []
    for word in typed:
        if word.startswith("--"):
            raise BadParameter(f"there is no option {word}.")
    if not typed and points is None:
        raise InputError("there are no points. Give them after RESULT, as in 1,0 -0.5,2, or with --points FILE.")
    check_destinations({"--out": out}, [result, points])
    saved = certify.load_result(result, verify=verify)
    evaluation = saved.evaluate(_gathered(typed, points, saved.problem.n))
    return show(evaluation, as_json, {"table": out and evaluation.save(out)})


def _gathered(typed: list[str], file: Path | None, n: int) -> "Array":
    import numpy as np

    from certify.problem.points import parse_point, read_points

    if len(typed) == n and not any(set(word) & set(",; ") for word in typed):
        typed = [" ".join(typed)]  # one point, typed with spaces
    rows = [parse_point(word, n) for word in typed]
    return np.vstack(rows if file is None else [*rows, read_points(file, n)])


def simulate(
    result: Saved,
    start: Annotated[
        str | None,
        Option("--from", "--x0", metavar="X", help="The first state, such as 1,-2. A witness needs none."),
    ] = None,
    horizon: Annotated[
        float | None, Option(metavar="T", help="Stop at this time.  [default: when the payoff has settled]")
    ] = None,
    verify: Verify = True,
    out: Spreadsheet = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
    as_json: AsJson = False,
) -> Status:
    """Play a result's worst-case switching and disturbance."""
    from certify.problem.points import parse_point

    check_destinations({"--out": out, "--plot": plot}, [result])
    if plot is not None:
        from certify.trajectories.plotting import picture_format, save_overview

        picture_format(plot)
    saved = certify.load_result(result, verify=verify)
    x0 = None if start is None else parse_point(start, saved.problem.n)
    trajectory = certify.simulate(saved, x0, horizon=horizon)
    files = {"table": out and trajectory.save(out), "plot": plot and save_overview(trajectory, plot)}
    return show(trajectory, as_json, files)
