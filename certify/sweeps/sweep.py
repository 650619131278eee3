"""`sweep`: one verb over many problems or a range of γ or of rates, in one table. Its arguments are checked first."""

import csv
import inspect
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import certify
from certify.errors import InputError
from certify.problem.arguments import non_negative, one_of, positive, shown, whole
from certify.problem.candidates import checked_use
from certify.problem.files import FOLDER, check_destinations, free_name, write_csv
from certify.problem.limits import MAX_SWEEP_RUNS, require_within
from certify.problem.linear_models import holds_models
from certify.problem.matrices import parse_number
from certify.problem.model import Problem
from certify.reporting.formats import checked_path, write_document
from certify.runs.results import OnProgress
from certify.sweeps.jobs import COLUMNS, Source
from certify.sweeps.ledger import NOT_RUN, Ledger
from certify.sweeps.page import sweep_document
from certify.sweeps.result import Sweep
from certify.sweeps.workers import ClusterLostError, run_locally, run_on_cluster, usable_cores

# Options that a sweep does not pass on. Runs cannot share a file or a callback, and the sweep sets γ itself.
NOT_FOR_SWEEPS = {"out", "checkpoint", "progress", "observe", "gamma"}
# Significant digits in a range. So 1:2:11 holds exactly 1.7, and a finer range reuses a coarser one's runs.
RANGE_DIGITS = 12


def sweep(
    verb: str,
    problems: Source | Iterable[Source],
    *,
    gammas: str | Iterable[float] | None = None,
    gamma: float | str | Iterable[float] | None = None,
    rate: float | str | Iterable[float] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    use: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    **options: Any,
) -> Sweep:
    """Run one verb over many problems, a range of γ or a range of rates, and gather one table.

    A bad file or a crash becomes a row and stops nothing else, and Ctrl-C returns the rows so far.

    Parameters
    ----------
    verb : {"check", "solve", "enclose", "gain", "stability", "report", "study", "verify"}
    problems : problem or iterable of problems
        Each is a `Problem`, a path, a bundled name or linear models. For ``verify``, paths of certificates.
    gammas, gamma : float, iterable of floats or str, optional
        Run each problem at each γ. Text is ``1,2,5`` or ``FROM:TO:COUNT[:log]``. The two names mean the same.
    rate : float, iterable of floats or str, optional
        Run each problem, which must have a ``parameter``, at each of these rates in place of its own.
    out : str or path, optional
        The report. The table goes beside it as CSV, and each run's files to a ``.runs`` folder.
    workers : int, optional
        The number of local processes. By default, one a core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    fresh : bool
        Repeat the runs that the ``.runs`` folder already has.
    use : dict, optional
        For each file, as for `certify.load`.
    progress : callable, optional
    **options
        The verb's own, for each run.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> [row["gamma"] for row in sweep("check", ["scalar"], gamma="2:3:2", out="sweep.json", workers=1).rows]
    [2.0, 3.0]
    """
    if gammas is not None and gamma is not None:
        raise InputError("gamma and gammas mean the same. Give only one of them.")
    one_of("verb", verb, COLUMNS)
    sources, values = checked_sources(verb, problems), checked_gammas(verb, gammas if gamma is None else gamma)
    rates = checked_rates(verb, rate)
    require_within(len(sources) * len(values) * len(rates), MAX_SWEEP_RUNS, "runs")
    if scheduler is not None and (not isinstance(scheduler, str) or not scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {shown(scheduler)}.")
    if scheduler and workers is not None:
        raise InputError("workers counts local processes, and a scheduler has its own. Give only one of them.")
    count = usable_cores() if workers is None else min(whole("workers", workers, 1), MAX_SWEEP_RUNS)
    report, table = destinations(verb, out)
    inputs = [source.source if isinstance(source, Problem) else source for source in sources]
    check_destinations({"the sweep's report": report, "the sweep's table": table}, inputs)
    options = checked_options(verb, options)

    if (use := checked_use(use)) and (verb == "verify" or any(isinstance(each, Problem) for each in sources)):
        raise InputError("use picks variables in problem files, and this sweep is over something else.")
    ledger = Ledger(sources, values, report.with_suffix(".runs"), progress, use, rates)
    jobs = ledger.jobs(verb, options, fresh)
    stopped = ""
    try:
        with closing(run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, count)) as finished:
            for job, outcome in finished:
                ledger.record(job, outcome)
    except KeyboardInterrupt:
        stopped = "Interrupted."
    except ClusterLostError as error:
        stopped = str(error)

    if stopped and _finished_rows(table) > ledger.settled:
        stopped += f" The fuller table in {table} is kept."
        table = free_name(table)
        report = table.with_suffix(report.suffix)
    result = Sweep(verb, options, tuple(ledger.runs), report, table, stopped)
    rows = result.rows
    write_csv(table, list(rows[0]), (row.values() for row in rows))
    write_document(sweep_document(result), report)
    return result


def _finished_rows(table: Path) -> int:
    """How many runs an earlier sweep's table has results for."""
    try:
        rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines() if table.is_file() else [])
        return sum(row["verdict"] != NOT_RUN.verdict for row in rows)
    except (OSError, ValueError, KeyError, csv.Error):
        return 0


def checked_sources(verb: str, problems: Any) -> list[Source]:
    sources = list(problems) if isinstance(problems, Iterable) and not isinstance(problems, str) else [problems]
    if not sources:
        raise InputError("there is nothing to sweep over. Give at least one file.")
    if verb != "verify":  # A list of models within the list is one switched system.
        sources = [Problem(source) if holds_models(source) else source for source in sources]
    for source in sources:
        if not isinstance(source, str | PathLike) and (verb == "verify" or not isinstance(source, Problem)):
            wanted = "paths of certificates" if verb == "verify" else "problems or their paths"
            raise InputError(f"a sweep of {verb} takes {wanted}, not {shown(source)}.")
    return sources


def checked_gammas(verb: str, gammas: Any) -> Sequence[float | None]:
    """Positive numbers, from numbers or from text. A γ of ``None`` leaves the problem's own."""
    if gammas is None:
        return [None]
    if verb in ("gain", "stability", "verify"):
        raise InputError(f"the answer of {verb} does not depend on gamma. Leave out the range.")
    return _range("gamma", gammas, positive)


def checked_rates(verb: str, rates: Any) -> Sequence[float | None]:
    """Numbers that are not negative, from numbers or from text. A rate of ``None`` leaves the problem's own."""
    if rates is None:
        return [None]
    if verb not in ("gain", "stability", "report"):
        raise InputError(f"{verb} does not take a range of rates; gain, stability and report do.")
    return _range("rate", rates, non_negative)


def _range(name: str, given: Any, checked: Callable[[str, Any], float]) -> Sequence[float]:
    if isinstance(given, str):
        given = _parsed(name, given, checked)
    elif isinstance(given, int | float | np.number):
        given = [given]
    try:
        values = [checked(name, value) for value in islice(given, MAX_SWEEP_RUNS + 1)]
    except TypeError as error:
        raise InputError(f"{name}s must be a list of numbers, not {shown(given)}.") from error
    if not values:
        raise InputError(f"{name}s is empty. Give at least one.")
    return values


def _parsed(name: str, text: str, checked: Callable[[str, Any], float]) -> Sequence[float | None]:
    is_range, is_logarithmic = ":" in text, text.endswith(":log")
    numbers = [parse_number(word.strip()) for word in text.removesuffix(":log").split(":" if is_range else ",")]
    if None in numbers or (is_range and len(numbers) != 3):
        raise InputError(f"the {name}s {shown(text)} are neither a list such as 1,2,5 nor FROM:TO:COUNT[:log].")
    if not is_range:
        return numbers
    count = whole("COUNT in FROM:TO:COUNT", numbers[2], 2)
    require_within(count, MAX_SWEEP_RUNS, "runs")
    first, last = ((positive if is_logarithmic else checked)(name, end) for end in numbers[:2])
    values = (np.geomspace if is_logarithmic else np.linspace)(first, last, count)
    return [float(f"{value:.{RANGE_DIGITS}g}") for value in values]


def checked_options(verb: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that differ from the verb's defaults, as plain data. Any that it lacks is refused."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(getattr(certify, verb)).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in NOT_FOR_SWEEPS
    }
    plain = {}
    for name, value in sorted(options.items()):
        if name not in defaults:
            raise InputError(f"{name} is no option of {verb} in a sweep. It takes {', '.join(defaults)}.")
        try:
            value = json.loads(json.dumps(value, allow_nan=False, default=lambda array: array.tolist()))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"{name} must be text or finite numbers, not {shown(value)}.") from error
        if value != defaults[name]:
            plain[name] = value
    return plain


def destinations(verb: str, out: str | PathLike[str] | None) -> tuple[Path, Path]:
    """The report and the CSV file of a sweep. `out` may name either, or a folder for both."""
    out = FOLDER if out is None else out
    if isinstance(out, str | PathLike):
        out = Path(out)
        if out.suffix.lower() == ".csv":
            return checked_path(out.with_suffix(".html")), out
        if not out.suffix or os.path.isdir(out):
            out /= f"sweep-{verb}.html"
    report = checked_path(out)
    return report, report.with_suffix(".csv")
