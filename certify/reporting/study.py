"""The verb `study`: how the iteration converges on a problem, as a page with its data in CSV."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.maxplus.study.measurements import Measurements, measure
from certify.numerics.compiled import announcing_compilation
from certify.problem.arguments import positive, shown, whole
from certify.problem.files import write_csv
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.switching import SWITCHING_KEYS
from certify.reporting.document import Block, Code, Figure
from certify.reporting.figures import figures_of
from certify.reporting.formats import write_document
from certify.reporting.gathering import WRITING_SECONDS
from certify.reporting.pages import command, files_table, page_path, problem_argument, versions, versions_paragraph
from certify.reporting.study_page import (
    RUN_COLUMNS,
    SAMPLE_COLUMNS,
    fit_data,
    fits_table,
    run_rows,
    sample_rows,
    study_document,
    study_status,
    study_verdict,
)
from certify.runs.results import OnProgress, Progress, Result, Status, Table


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The result of `study`. A fit is ``None`` where too few points were resolved.

    Attributes
    ----------
    path, data : Path, and a pair of them
        The page, and the CSV files of the runs and of their samples.
    fitted_rate, certified_rate : float or None
        The rate at which the error falls with the horizon, and the theorems' α.
    levelling_slope : float or None
        The slope against −log τ of the time at which the residual levels off.
    orders : list of dict
        For each pruning exponent `r`, the `fitted` and the `certified` order of the error in τ.
    closest_to_bound : float or None
        The largest measured error, as a fraction of its bound in advance.
    measurements : Measurements
        What the functions of `certify.reporting.study_plots` draw.
    problem : Problem

    Examples
    --------
    >>> study("scalar", out="steps.json", taus=[0.5], time_limit=1).path.name
    'steps.json'
    """

    problem: Problem
    path: Path
    data: tuple[Path, Path]
    measurements: Measurements
    fitted_rate: float | None
    certified_rate: float | None
    levelling_slope: float | None
    orders: list[dict[str, float | None]]
    closest_to_bound: float | None

    @property
    def status(self) -> Status:
        return study_status(self.measurements)

    @property
    def headline(self) -> str:
        return study_verdict(self.measurements)

    def to_dict(self) -> dict[str, Any]:
        return {"path": str(self.path), "data": [*map(str, self.data)], **fit_data(self.measurements)}

    def tables(self) -> list[Table]:
        files = files_table({"study": self.path, "runs": self.data[0], "samples": self.data[1]})
        return [fits_table(self.measurements), files] if self.measurements.traces else [files]


@figures_of.register
def _figures(result: Study) -> list[Figure]:
    return study_document(result.measurements, [], {}).figures()


def study(
    problem: Problem | str | PathLike[str],
    *,
    gamma: float | None = None,
    out: str | PathLike[str] | None = None,
    taus: Iterable[float] | None = None,
    time_limit: float = 60.0,
    seed: int = 0,
    progress: OnProgress | None = None,
) -> Study:
    """Measure the iteration's residual and error against T, τ and the pruning exponent, beside the theorems.

    The iteration runs at ever finer time steps, and an enclosure of V brackets its true error. One plot sets that
    error beside the bound in advance and the bound proved afterwards.

    Parameters
    ----------
    problem : Problem, path or name of a bundled problem
        In continuous time, under arbitrary switching.
    gamma : float, optional
        Replaces the problem's γ.
    out : path, optional
        A ``.html``, ``.md``, ``.json`` or ``.tex`` file, by default ``reports/NAME-study.html``.
    taus : list of float, optional
        The time steps. By default the fastest time scale is halved for as long as time allows.
    time_limit : float
        Seconds for the whole study, compilation aside.
    seed : int
        For the enclosure, and for the sample points when n > 2.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.

    Returns
    -------
    Study

    Examples
    --------
    >>> result = study("scalar", out="scalar-study.json", taus=[0.5], time_limit=1)
    >>> [file.name for file in result.data]
    ['scalar-study.runs.csv', 'scalar-study.samples.csv']
    """
    problem = as_problem(problem) if gamma is None else as_problem(problem).with_gamma(gamma)
    problem.refuse("study, which varies the time step of the paper's iteration,", *SWITCHING_KEYS)
    path = page_path(problem, out, "-study.html")
    taus, time_limit, seed = _checked_steps(taus), positive("time_limit", time_limit), whole("seed", seed)
    with announcing_compilation(progress):
        measured = measure(problem, taus, max(time_limit - WRITING_SECONDS, time_limit / 2), seed, progress)
    if progress:
        progress(Progress("Writing the study"))
    runs, fits = run_rows(measured), fit_data(measured)
    data = (
        write_csv(path.with_suffix(".runs.csv"), RUN_COLUMNS, map(dict.values, runs)),
        write_csv(path.with_suffix(".samples.csv"), SAMPLE_COLUMNS, sample_rows(measured)),
    )
    options = [("gamma", problem.gamma), *(("tau", tau) for tau in taus or ()), ("time-limit", time_limit)]
    line = command("study", problem_argument(problem, path), [*options, ("seed", seed), ("out", path)])
    reproduction: list[Block] = [
        Code(line),
        "Each run is deterministic. How many of them fit in the time, and how tight the enclosure gets, "
        f"depends on the machine. The data are in {data[0].name} and {data[1].name}.",
        versions_paragraph(),
    ]
    enclosure = measured.enclosure and measured.enclosure.to_dict()
    summary = {**fits, "runs": runs, "enclosure": enclosure, "command": line, "versions": versions()}
    write_document(study_document(measured, reproduction, summary), path)
    return Study(problem, path, data, measured, **fits)


def _checked_steps(taus: object) -> list[float] | None:
    if taus is None:
        return None
    if isinstance(taus, str) or not isinstance(taus, Iterable) or not (steps := list(taus)):
        raise InputError(f"taus must be a list of time steps, not {shown(taus)}.")
    return [positive("tau", tau) for tau in steps]
