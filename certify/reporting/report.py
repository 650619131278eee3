"""The verb `report`: all that can be proved about a problem, as one page."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.stability.result import Stability
from certify.errors import InputError
from certify.maxplus.check.constants import Constants
from certify.maxplus.solve.result import Solution
from certify.numerics.compiled import announcing_compilation
from certify.problem.arguments import positive, shown, whole
from certify.problem.entries import missing_parts
from certify.problem.files import free_name
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.points import named_states
from certify.reporting.contents import PARTS, Contents, Options, Reportable
from certify.reporting.document import Document, Figure
from certify.reporting.figures import figures_of
from certify.reporting.formats import write_document
from certify.reporting.pages import files_table, page_path
from certify.reporting.report_page import report_document
from certify.reporting.schedule import gather, has_value_function
from certify.reporting.sections import values_table
from certify.runs.replacement import destination
from certify.runs.results import OnProgress, Progress, Result, Status, Table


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
    _values: list[Table]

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
        return [*self._values, files_table({"report": self.path, **files})]


@figures_of.register
def _figures(result: Report) -> list[Figure]:
    return result._document.figures()


def report(
    problem: Problem | Reportable | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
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
        found = Contents(problem.problem, given=problem)
        found.add(problem)
    else:
        found = Contents(_checked_problem(problem, gamma, gain, at is not None))
    found.options = Options(
        None if gap is None else positive("gap", gap),
        None if time_limit is None else positive("time_limit", time_limit),
        bool(gain),
        whole("seed", seed),
        None if at is None else named_states(at, found.problem.n),
    )
    path = page_path(found.problem, out)
    with announcing_compilation(progress):
        gather(found, progress)
    if progress:
        progress(Progress("Writing the report"))
    path = _sparing_a_better_page(found, path)
    certificates = {
        name: result.save(path.with_suffix(".certificate.json" if result is found.lead else f".{name}.json"))
        for name, result in found.parts().items()
        if result and (name != "constants" or found.theorems_apply)
    }
    document, values = report_document(found, path, certificates), [*values_table(found)]
    write_document(document, path)
    return Report(
        found.problem, path, MappingProxyType(certificates), **found.parts(), _document=document, _values=values
    )


def _checked_problem(source: Any, gamma: float | None, gain: bool, at: bool) -> Problem:
    problem = as_problem(source, needs_payoff=False)
    problem = problem if gamma is None else problem.with_gamma(gamma)
    parts = (part for mode in problem.modes for part in (mode.C, mode.D, mode.sigma, mode.Sigma))
    if gain or at or (missing_parts(problem.modes) and (problem.gamma or any(map(np.any, parts)))):
        problem.require_payoff()  # Half a payoff is more likely a slip than a question about stability.
    if at and not has_value_function(problem):
        raise InputError(f"{problem.label}: at names states for V, which depends on γ. Give a gamma too.")
    return problem


def _sparing_a_better_page(found: Contents, page: Path) -> Path:
    """A run that was cut short goes beside an earlier page that may be better."""
    old = page.with_suffix(".certificate.json")
    if found.status is not Status.UNDECIDED or not os.path.lexists(old):
        return page
    if found.interrupted or destination(old, found.lead.certificate(), interrupted=False) != old:
        return free_name(page)
    return page
