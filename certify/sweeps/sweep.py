"""`sweep`: one verb over many problems or a range of γ, gathered in one table."""

import csv
from collections.abc import Iterable
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.problem.arguments import one_of, shown, whole
from certify.problem.files import check_destinations, free_name, write_csv
from certify.problem.limits import MAX_SWEEP_RUNS, require_within
from certify.problem.model import Problem
from certify.reporting.formats import write_document
from certify.runs.results import OnProgress
from certify.sweeps.arguments import Source, checked_gammas, checked_options, checked_sources, destinations
from certify.sweeps.columns import COLUMNS
from certify.sweeps.ledger import NOT_RUN, Ledger
from certify.sweeps.page import sweep_document
from certify.sweeps.pools import ClusterLostError, run_locally, run_on_cluster, usable_cores
from certify.sweeps.result import Sweep


def sweep(
    verb: str,
    problems: Source | Iterable[Source],
    *,
    gammas: str | Iterable[float] | None = None,
    gamma: float | str | Iterable[float] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: OnProgress | None = None,
    **options: Any,
) -> Sweep:
    """Run one verb over many problems or a range of γ, and gather one table.

    A bad file or a crash becomes a row and stops nothing else, and Ctrl-C returns the rows so far.

    Parameters
    ----------
    verb : {"check", "solve", "enclose", "gain", "stability", "report", "study", "verify"}
    problems : problem or iterable of problems
        Each is a `Problem`, a path, a bundled name or linear models. For ``verify``, paths of certificates.
    gammas, gamma : float, iterable of floats or str, optional
        Run each problem at each γ. Text is ``1,2,5`` or ``FROM:TO:COUNT[:log]``. The two names mean the same.
    out : str or path, optional
        The report. The table goes beside it as CSV, and each run's files to a ``.runs`` folder.
    workers : int, optional
        The number of local processes. By default, one a core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    fresh : bool
        Repeat the runs that the ``.runs`` folder already has.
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
    require_within(len(sources) * len(values), MAX_SWEEP_RUNS, "runs")
    if scheduler is not None and (not isinstance(scheduler, str) or not scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {shown(scheduler)}.")
    if scheduler and workers is not None:
        raise InputError("workers counts local processes, and a scheduler has its own. Give only one of them.")
    count = usable_cores() if workers is None else min(whole("workers", workers, 1), MAX_SWEEP_RUNS)
    report, table = destinations(verb, out)
    inputs = [source.source if isinstance(source, Problem) else source for source in sources]
    check_destinations({"the sweep's report": report, "the sweep's table": table}, inputs)
    options = checked_options(verb, options)

    ledger = Ledger(sources, values, report.with_suffix(".runs"), progress)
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
    try:
        rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines() if table.is_file() else [])
        return sum(row["verdict"] != NOT_RUN.verdict for row in rows)
    except (OSError, ValueError, KeyError, csv.Error):
        return 0
