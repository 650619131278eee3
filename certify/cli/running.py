"""Running a verb: its files are tried first, its progress is shown, and its result is saved and then printed."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import certify
from certify.cli.output import complain, show
from certify.cli.progress import watching
from certify.errors import CertifyError, InputError, OutputError
from certify.problem.files import FOLDER, check_destinations, checked_ending, free_name, safe_stem
from certify.runs.results import OnProgress, Progress, ProvedResult, Status

if TYPE_CHECKING:
    from certify.problem.model import Problem

# Loading the libraries and reading the problem count against a time limit once they have taken these seconds.
FREE_SECONDS = 0.3
# They use up at most this fraction of the limit.
LOADING_SHARE = 0.5


def run_and_save(verb: str, name: str, out: Path | None, as_json: bool, quiet: bool, **options: Any) -> Status:
    """Run `verb`, save its result, and only then show it, since a reader may leave."""
    notices, began = [], time.monotonic()
    checkpoint = options.get("checkpoint")
    with watching(quiet) as progress:
        problem, options = _prepared(name, progress, **options)
        inputs = [problem.source, _stack_file(options["against"]) if "against" in options else None]
        check_destinations({"--out": out, "--checkpoint": checkpoint}, inputs)
        if out is not None:
            checked_ending(out, ProvedResult.ENDINGS)
        if checkpoint is not None and not os.path.lexists(checkpoint):
            checked_ending(checkpoint, [".npz"])
            notices.append(f"There is no checkpoint {checkpoint} to resume from, so this run starts afresh.")
            complain(notices[-1])
        run = getattr(certify, verb)
        result = run(problem, **_less_time_since(began, options), progress=progress)
        saved, failure = _save(result, verb, problem.name, out, notices)
    return show(result, as_json, {"result": saved}, failure, notices)


def run_prune(file: str, out: Path | None, as_json: bool, quiet: bool, **options: Any) -> Status:
    """As `run_and_save`, for the verb that takes matrices in place of a problem."""
    notices: list[str] = []
    began = time.monotonic()
    with watching(quiet) as progress:
        source = _stack_file(file)
        check_destinations({"--out": out}, [source])
        if out is not None:
            checked_ending(out, ProvedResult.ENDINGS)
        run = certify.prune
        result = run(source, progress=progress, **_less_time_since(began, given(options)))
        saved, failure = _save(result, "prune", source.stem, out, notices)
    return show(result, as_json, {"result": saved}, failure, notices)


def _less_time_since(began: float, options: dict[str, Any]) -> dict[str, Any]:
    """`options` with what is left of the time limit. One that is not valid stays, for the verb to refuse."""
    if not (limit := options.get("time_limit", 0)) > 0:
        return options
    spent = max(time.monotonic() - began - FREE_SECONDS, 0.0)
    return options | {"time_limit": limit - min(spent, LOADING_SHARE * limit)}


def _stack_file(name: str) -> Path:
    from certify.quadratics.sources import stack_path

    return stack_path(name)


def _save(
    result: ProvedResult, verb: str, name: str, out: Path | None, notices: list[str]
) -> tuple[Path | None, str | None]:
    """Where `result` is saved, and why not if `out` cannot be written. It may add to `notices`.

    A run that is cut short is saved even without ``--out``, and never in place of a better result.
    """
    from certify.runs.replacement import destination

    interrupted, undecided = getattr(result, "interrupted", False), result.status == Status.UNDECIDED
    if out is None and getattr(result, "is_empty", False):
        return None, None
    if out is None:
        try:
            return result.save(free_name(FOLDER / f"{safe_stem(name)}.json", verb)) if undecided else None, None
        except CertifyError as error:
            complain(f"The result is not saved. {error}")
            return None, None
    try:
        contested = (interrupted or undecided) and out.is_file()
        saved = result.save(destination(out, result.certificate(), interrupted) if contested else out)
    except OutputError as error:
        return None, str(error)
    if saved != out:
        notices.append(f"This run was cut short, so the earlier result in {out} is kept. This one is in {saved}.")
    return saved, None


def run_and_write(verb: str, name: str, out: Path | None, as_json: bool, quiet: bool, **options: Any) -> Status:
    """Run `verb`, which writes a document."""
    with watching(quiet) as progress:
        problem, options = _prepared(name, progress, **options)
        check_destinations({"--out": out, "--checkpoint": (checkpoint := options.get("checkpoint"))}, [problem.source])
        if checkpoint is not None and not os.path.lexists(checkpoint):
            checked_ending(checkpoint, [".npz"])
        document = getattr(certify, verb)(problem, out=out, progress=progress, **options)
    return show(document, as_json)


def run_report(name: str, out: Path | None, as_json: bool, quiet: bool, **options: Any) -> Status:
    """As `run_and_write`, for the verb that also takes a saved result."""
    from certify.reporting.saved_results import is_saved_result

    if not is_saved_result(name):
        return run_and_write("report", name, out, as_json, quiet, **options)
    if options.pop("use"):
        raise InputError(f"--use picks the variables of a model, and {name} is a saved result. Leave it out.")
    check_destinations({"--out": out}, [name])
    with watching(quiet) as progress:
        document = certify.report(name, out=out, progress=progress, **given(options))
    return show(document, as_json)


def run_sweep(as_json: bool, quiet: bool, use: list[str] | None, **options: Any) -> Status:
    with watching(quiet) as progress:
        result = certify.sweep(progress=progress, use=parsed_use(use), **given(options))
    return show(result, as_json, {"report": result.report, "table": result.table})


def parsed_use(words: list[str] | None) -> dict[str, str]:
    """The values of ``--use`` by their keys."""
    use: dict[str, str] = {}
    for word in words or ():
        key, equals, source = word.partition("=")
        if not equals:
            raise InputError(f"--use {word}: write KEY=NAME, as in --use A=Af, --use system=sys or --use dt=0.04.")
        if key in use:
            raise InputError(f"--use: {key} is given twice. Remove one.")
        use[key] = source
    return use


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that have been set. The library has the defaults of the others."""
    return {name: value for name, value in options.items() if value not in (None, [])}


def _prepared(
    name: str, progress: OnProgress | None, gamma: float | None = None, use: list[str] | None = None, **options: Any
) -> tuple["Problem", dict[str, Any]]:
    """The problem at the γ asked for, and the verb's keywords, with the text of ``--at`` as states."""
    from certify.problem.points import parse_point

    problem = certify.load(name, use=parsed_use(use))
    if problem.notices and progress is not None:  # They are worth knowing before a long run.
        progress(Progress("\n".join(f"note: {notice}" for notice in problem.notices), lasting=True))
    options["at"] = [parse_point(text, problem.n) for text in options.get("at") or ()]
    return problem if gamma is None else problem.with_gamma(gamma), given(options)
