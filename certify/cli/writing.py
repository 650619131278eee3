"""The commands that write a document: report and study."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import certify
from certify.cli.destinations import check_destinations
from certify.cli.options import AsJson, Gamma, ProblemName, Quiet, Seed, given, load_problem
from certify.cli.progress import watching
from certify.cli.showing import show
from certify.results import Status

Page = Annotated[
    Path | None,
    Option("--out", "-o", metavar="FILE", help="A .html, .md, .json or .tex file.  [default: in reports/]"),
]


def report(
    name: ProblemName,
    out: Page = None,
    gap: Annotated[float | None, Option(metavar="G", help="The gap to aim for.")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds for the whole run.  [default: about 20]")
    ] = None,
    gain: Annotated[bool, Option("--gain", help="Also bracket the L2 gain.")] = False,
    seed: Seed = 0,
    gamma: Gamma = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Enclose, check and solve a problem, and write it up as one page."""
    options = given(out=out, gap=gap, time_limit=time_limit, gain=gain, seed=seed)
    return _write("report", name, gamma, options, as_json, quiet)


def study(
    name: ProblemName,
    out: Page = None,
    taus: Annotated[
        list[float] | None, Option("--tau", metavar="T", help="A time step to try. Repeat it for each one.")
    ] = None,
    time_limit: Annotated[float, Option(metavar="S", help="Seconds for the whole study.")] = 60,
    seed: Seed = 0,
    gamma: Gamma = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Measure the iteration's convergence against the theorems."""
    options = given(out=out, taus=taus or None, time_limit=time_limit, seed=seed)
    return _write("study", name, gamma, options, as_json, quiet)


def _write(verb: str, name: str, gamma: float | None, options: dict[str, Any], as_json: bool, quiet: bool) -> Status:
    problem = load_problem(name, gamma)
    check_destinations({"--out": options.get("out")}, [problem.source])
    with watching(quiet) as progress:
        document = getattr(certify, verb)(problem, progress=progress, **options)
    return show(document, as_json)
