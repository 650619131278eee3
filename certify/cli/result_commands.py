"""The commands that take a saved result: ``verify``, ``simulate`` and ``eval``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

import certify
from certify.cli.options import AsJson, Exact, Quiet, Saved, Spreadsheet, Use, Verify
from certify.cli.output import show
from certify.cli.progress import watching
from certify.cli.running import parsed_use
from certify.errors import InputError
from certify.problem.files import check_destinations, checked_ending
from certify.runs.results import SampledResult, Status


def verify(
    file: Annotated[str, Argument(metavar="FILE", help="A saved result or a report's certificate.")],
    problem: Annotated[
        str | None, Option(metavar="MODEL", help="Not valid unless it is about this problem file, number for number.")
    ] = None,
    use: Use = None,
    exact: Exact = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Recheck a saved result with no solver, and say what it proves."""
    if use and problem is None:
        raise InputError("--use picks the variables of a model, so it needs --problem MODEL.")
    with watching(quiet):
        model = certify.load(problem, use=parsed_use(use)) if use and problem else problem
        verification = certify.verify(file, exact=bool(exact), problem=model)
    return show(verification, as_json)


def simulate(
    result: Saved,
    start: Annotated[
        str | None, Option("--from", "--x0", metavar="X", help="The first state, such as 1,-2. A witness needs none.")
    ] = None,
    horizon: Annotated[
        float | None, Option(metavar="T", help="Stop at this time.  [default: when the payoff has settled]")
    ] = None,
    verify: Verify = True,
    out: Spreadsheet = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Play a result's worst-case switching and disturbance."""
    from certify.problem.points import parse_point

    check_destinations({"--out": out, "--plot": plot}, [result])
    if plot is not None:
        from certify.reporting.signals import picture_format, save_overview

        picture_format(plot)
    if out is not None:
        checked_ending(out, SampledResult.ENDINGS)
    with watching(quiet):
        saved = certify.load_result(result, verify=verify)
        x0 = None if start is None else parse_point(start, saved.problem.n)
        trajectory = certify.simulate(saved, x0, horizon=horizon)
        files = {"table": out and trajectory.save(out), "plot": plot and save_overview(trajectory, plot)}
    return show(trajectory, as_json, files)


def evaluate(
    result: Saved,
    typed: Annotated[list[str] | None, Argument(metavar="POINT", help="States, such as 1,0 or -0.5,2.")] = None,
    points: Annotated[
        Path | None, Option("--points", "--csv", metavar="FILE", help="A CSV file with one state a row.")
    ] = None,
    verify: Verify = True,
    out: Spreadsheet = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Give a result's bounds, gradient and worst mode at points."""
    import numpy as np

    from certify.problem.points import parse_point, read_points

    typed = typed or []
    for word in typed:
        if word.startswith("--"):
            raise BadParameter(f"there is no option {word}.")
    if not typed and points is None:
        raise InputError("there are no points. Give them after RESULT, as in 1,0 -0.5,2, or with --points FILE.")
    check_destinations({"--out": out}, [result, points])
    if out is not None:
        checked_ending(out, SampledResult.ENDINGS)
    with watching(quiet):
        saved = certify.load_result(result, verify=verify)
        n = saved.problem.n
        if len(typed) == n and not any(set(word) & set(",; ") for word in typed):
            typed = [" ".join(typed)]  # one point, typed with spaces
        rows = [parse_point(word, n) for word in typed]
        if points is not None:
            rows.append(read_points(points, n, saved.problem.state_names or ()))
        evaluation = saved.evaluate(np.vstack(rows))
        files = {"table": out and evaluation.save(out)}
    return show(evaluation, as_json, files)
