"""The commands that prove something about a problem: check, solve, enclose and gain."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import certify
from certify.cli.destinations import check_destinations, spare_path
from certify.cli.options import (
    AsJson,
    Certificate,
    Checkpoint,
    Gamma,
    Gap,
    ProblemName,
    Quiet,
    Seed,
    TimeLimit,
    given,
    load_problem,
)
from certify.cli.progress import watching
from certify.cli.showing import show
from certify.cli.streams import complain
from certify.errors import CertifyError, OutputError
from certify.results import ProvedResult, Status

if TYPE_CHECKING:
    from certify.problem.model import Problem


def check(
    name: ProblemName,
    lam: Annotated[
        float | None, Option("--lambda", "--lam", metavar="X", help="Give the constants at this lambda.")
    ] = None,
    weighted: Annotated[bool, Option(help="Search for a weight matrix in place of lambda * I.")] = True,
    gamma: Gamma = None,
    out: Certificate = None,
    as_json: AsJson = False,
) -> Status:
    """Test the paper's assumptions and compute its constants."""
    problem = load_problem(name, gamma)
    check_destinations({"--out": out}, [problem.source])
    return _save_and_show(certify.check(problem, lam=lam, weighted=weighted), out, as_json)


def solve(
    name: ProblemName,
    tau: Annotated[float | None, Option(metavar="T", help="The time step.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The number of steps.")] = None,
    accuracy: Annotated[
        float | None, Option(metavar="E", help="Plan tau, the steps and the pruning for this relative error.")
    ] = None,
    prune_L: Annotated[float | None, Option("--prune-L", metavar="L", help="Prune at the tolerance L * tau^R.")] = None,
    prune_r: Annotated[float | None, Option(metavar="R", help="The exponent of that tolerance.")] = None,
    pruner: Annotated[
        Literal["fast", "cvxpy"] | None, Option(help="What finds the pruning proofs.  [default: fast]")
    ] = None,
    initial: Annotated[
        float | None, Option(metavar="C", help="Start from the matrix C * I.  [default: the interval's foot]")
    ] = None,
    max_matrices: Annotated[
        int | None, Option(metavar="K", help="Stop, with the result so far, before keeping more than K.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Stop, with the result so far, after S seconds.")
    ] = None,
    keep_proofs: Annotated[
        bool, Option("--keep-proofs", help="Save every pruning proof, for 'certify verify'.")
    ] = False,
    gamma: Gamma = None,
    checkpoint: Checkpoint = None,
    out: Certificate = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Run the paper's max-plus iteration, with its error bound."""
    options = given(
        tau=tau,
        steps=steps,
        accuracy=accuracy,
        prune_L=prune_L,
        prune_r=prune_r,
        pruner=pruner,
        initial=initial,
        max_matrices=max_matrices,
        time_limit=time_limit,
        keep_proofs=keep_proofs,
        checkpoint=checkpoint,
    )
    return _long_run("solve", load_problem(name, gamma), options, out, as_json, quiet)


def enclose(
    name: ProblemName,
    gap: Gap = 1e-2,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    gamma: Gamma = None,
    checkpoint: Checkpoint = None,
    out: Certificate = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Prove lower <= V <= upper everywhere, or that V is unbounded."""
    options = given(gap=gap, time_limit=time_limit, seed=seed, checkpoint=checkpoint)
    return _long_run("enclose", load_problem(name, gamma), options, out, as_json, quiet)


def gain(
    name: ProblemName,
    gap: Gap = 1e-2,
    time_limit: TimeLimit = 60,
    seed: Seed = 0,
    out: Certificate = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> Status:
    """Prove a bracket on the L2 gain under arbitrary switching."""
    options = given(gap=gap, time_limit=time_limit, seed=seed)
    return _long_run("gain", load_problem(name), options, out, as_json, quiet)


def _long_run(
    verb: str, problem: "Problem", options: dict[str, Any], out: Path | None, as_json: bool, quiet: bool
) -> Status:
    """Run `verb`. A run that is cut short is saved even without ``--out``, so that its work is not lost."""
    check_destinations({"--out": out, "--checkpoint": options.get("checkpoint")}, [problem.source])
    with watching(quiet) as progress:
        result = getattr(certify, verb)(problem, progress=progress, **options)
    if out is None and result.status == Status.UNDECIDED:
        return show(result, as_json, {"result": _rescue(result, spare_path(problem.name, verb))})
    return _save_and_show(result, out, as_json)


def _rescue(result: ProvedResult, path: Path) -> Path | None:
    try:
        return result.save(path)
    except CertifyError as error:
        complain(f"The result is not saved. {error}")
        return None


def _save_and_show(result: ProvedResult, out: Path | None, as_json: bool) -> Status:
    """Save first, since a reader may leave. If that fails, the result is still shown."""
    try:
        saved = None if out is None else result.save(out)
    except OutputError as error:
        return show(result, as_json, error=str(error))
    return show(result, as_json, {"result": saved})
