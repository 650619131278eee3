"""The verb `report`: all that can be proved about a problem, as one page."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.compiled import announcing_compilation
from certify.enclosure.result import Enclosure
from certify.errors import InputError
from certify.files import free_name
from certify.growth.result import Stability
from certify.l2gain.result import Gain
from certify.problem.arguments import positive, shown, whole
from certify.problem.layouts import missing_parts
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.points import named_states
from certify.replacement import destination
from certify.reporting.claims import claim_blocks
from certify.reporting.destination import beside, files_table, page_path
from certify.reporting.document import Block, Code, Document, Figure, Section
from certify.reporting.equations import data_blocks
from certify.reporting.figures import figures_of
from certify.reporting.findings import Contents, Options, Reportable
from certify.reporting.formats import write_document
from certify.reporting.provenance import command, path_argument, problem_argument, versions, versions_paragraph
from certify.reporting.schedule import gather, has_value_function
from certify.reporting.sections import sections, values_table
from certify.reporting.verdict import the_answer, the_question, the_system
from certify.results import OnProgress, Progress, ProvedResult, Result, Status, Table
from certify.solution.result import Solution
from certify.theory.constants import Constants

PARTS = ("enclosure", "gain", "solution", "constants", "stability")


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """A page that `report` has written, with the results on it.

    Attributes
    ----------
    path : pathlib.Path
        The page.
    certificates : mapping
        The file that each result was saved in, by the name of its attribute.
    enclosure, gain, solution, constants, stability : result or None
        The results of `enclose`, `gain`, `solve`, `check` and `stability`, where the report has them.
    headline : str
        The page's answer, in one sentence.
    problem : Problem

    Examples
    --------
    >>> import certify, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = certify.report(certify.gain("scalar"), out=f"{folder}/scalar.tex")
    >>> list(page.certificates), page.enclosure
    (['gain'], None)
    """

    problem: Problem
    path: Path
    certificates: Mapping[str, Path]
    enclosure: Enclosure | None
    gain: Gain | None
    solution: Solution | None
    constants: Constants | None
    stability: Stability | None
    _document: Document
    _named: bool

    @property
    def status(self) -> Status:
        return self._document.status

    @property
    def headline(self) -> str:
        return self._document.verdict

    def to_dict(self) -> dict[str, Any]:
        results = {name: self._document.data[name] for name in PARTS}
        certificates = {name: str(path) for name, path in self.certificates.items()}
        return {"path": str(self.path), "certificates": certificates, "headline": self.headline, **results}

    def tables(self) -> list[Table]:
        files = {f"certificate of the {name}": path for name, path in self.certificates.items()}
        values = [values_table(self.enclosure, self._named)] if self.enclosure and self.enclosure.lower else []
        return [*values, files_table({"report": self.path, **files})]


@figures_of.register
def _figures(result: Report) -> list[Figure]:
    return result._document.figures()


def report(
    problem: Problem | Reportable | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    gap: float | None = None,
    at: ArrayLike | None = None,
    gamma: float | None = None,
    time_limit: float | None = None,
    gain: bool = False,
    seed: int = 0,
    progress: OnProgress | None = None,
) -> Report:
    """Prove what can be proved about a problem, and write it up for a reader who doubts it.

    The page encloses the value function, ``lower(x) ≤ V(x) ≤ upper(x)``, and runs the paper's iteration where its
    theorems apply. A problem with no γ gets a page on its gain, and one with nothing but ``A`` a page on its
    stability. The certificates are saved beside the page.

    Parameters
    ----------
    problem : Problem, path, name of a bundled problem, linear models, or a result
        A result of `enclose`, `gain`, `solve` or `stability` is reported as it is.
    out : path, optional
        A ``.html``, ``.md``, ``.json`` or ``.tex`` file. The default is ``reports/NAME.html``.
    gap : float, optional
        The gap to reach. By default that is 1% for a bracket and 5% for V, and 0.1% where it comes quickly or
        there is a `time_limit`.
    at : array_like, optional
        One state, or several as rows, at which to reach the gap on V. By default it is reached at every state, or
        along the coordinates if the output sees few directions.
    gamma : float, optional
        A γ in place of the problem's own.
    time_limit : float, optional
        Seconds for the whole report, compilation aside. The default is at most 60.
    gain : bool
        Also bracket the L2 gain, and start the enclosure from it.
    seed : int
        The seed of the searches.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.

    Returns
    -------
    Report

    Examples
    --------
    >>> import certify, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = certify.report(certify.Problem(A=-2, B=3, C=1), out=f"{folder}/lag.tex")
    ...     page.headline[:35], certify.verify(page.certificates["gain"]).valid
    ('Certified: the gain is between 1.49', True)
    """
    if not isinstance(gain, bool | np.bool_):
        raise InputError(f"gain must be True or False, not {shown(gain)}. To report a Gain, pass it first.")
    if isinstance(problem, Reportable):
        if at is not None or gamma is not None:
            raise InputError("a result is reported as it is. Give at and gamma to the verb that computes it.")
        subject: Problem | Reportable = problem
        problem = problem.problem
    else:
        problem = as_problem(problem, needs_payoff=False)
        subject = problem = problem if gamma is None else problem.with_gamma(gamma)
        parts = (part for mode in problem.modes for part in (mode.C, mode.D, mode.sigma, mode.Sigma))
        if missing_parts(problem.modes) and (gain or problem.gamma or at is not None or any(map(np.any, parts))):
            problem.require_payoff()  # Half a payoff is more likely a slip than a question about stability.
        if at is not None and not has_value_function(problem):
            raise InputError(f"{problem.label}: at names states for V, which depends on γ. Give a gamma too.")
    options = Options(
        None if gap is None else positive("gap", gap),
        None if time_limit is None else positive("time_limit", time_limit),
        bool(gain),
        whole("seed", seed),
        None if at is None else named_states(at, problem.n),
    )
    path = page_path(problem, out)
    with announcing_compilation(progress):
        found = gather(subject, options, progress)
    if progress is not None:
        progress(Progress("Writing the report"))
    path = _sparing_a_better_page(found, path)
    certificates = _save_certificates(found, path)
    document = _document(found, path, certificates)
    write_document(document, path)
    results = {name: getattr(found, name) for name in PARTS}
    return Report(problem, path, MappingProxyType(certificates), **results, _document=document, _named=found.named)


def _sparing_a_better_page(found: Contents, page: Path) -> Path:
    """A run that was cut short goes beside an earlier page that may be better."""
    if found.status is not Status.UNDECIDED or not os.path.lexists(old := beside(page, "certificate.json")):
        return page
    if found.interrupted or destination(old, found.lead.certificate(), interrupted=False) != old:
        return free_name(page)
    return page


def _save_certificates(found: Contents, page: Path) -> dict[str, Path]:
    results: dict[str, ProvedResult] = {**found.results()}
    if found.constants is not None and found.constants.theorems_apply:
        results["constants"] = found.constants
    return {
        name: result.save(beside(page, "certificate.json" if result is found.lead else f"{name}.json"))
        for name, result in results.items()
    }


def _document(found: Contents, page: Path, certificates: Mapping[str, Path]) -> Document:
    problem, line = found.problem, _command(found, page)
    origin = f"This command makes the report again. Its computations took {found.seconds:.1f} s."
    if found.given is not None:
        origin = "This report was made in Python, from a given result. This command computes one like it."
    origin += " A search that meets its time limit may get further or less far on another machine."
    reproduction: list[Block] = [*data_blocks(problem), origin, Code(line), versions_paragraph()]
    data = {
        **{name: (result := getattr(found, name)) and result.to_dict() for name in PARTS},
        "problem": problem.to_dict(),
        "notices": problem.notices,
        "certificates": {name: path.name for name, path in certificates.items()},
        "settings": vars(found.options),
        "command": line,
        "versions": versions(),
    }
    body = [
        *sections(found),
        Section("Rechecking the proof", claim_blocks(found, certificates)),
        Section("Reproducing this report", reproduction),
    ]
    system = the_system(problem, with_dwell=not (found.stability and found.stability.least_dwell))
    return Document(problem.name, the_answer(found), found.status, body, f"{system} {the_question(found)}", data=data)


def _command(found: Contents, page: Path) -> str:
    problem, options, given = found.problem, found.options, found.given
    argument, gamma = problem_argument(problem, page), ("gamma", problem.gamma)
    if isinstance(given, Solution):
        run = {"tau": given.tau, "steps": given.planned_steps, "prune-L": given.prune_L, "prune-r": given.prune_r}
        return command("solve", argument, [gamma, *run.items(), ("pruner", given.pruner)])
    if given is not None:
        options = replace(options, gap=given.requested_gap, seed=given.seed)
    if isinstance(given, Stability):
        return command("stability", argument, [("gap", options.gap), ("least-dwell", given.least_dwell)])
    states = [point.x for point in found.enclosure.points] if found.enclosure and found.named else []
    chosen = [
        ("gap", options.gap),
        *(("at", ",".join(repr(entry).removesuffix(".0") for entry in x)) for x in states),
        ("gain", found.gain is not None),
        ("time-limit", options.time_limit),
        ("seed", options.seed),
    ]
    return command("report", argument, [gamma, *chosen, ("out", path_argument(page))])
