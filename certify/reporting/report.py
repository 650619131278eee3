"""The verb `report`: all that is proved about a problem or a saved result, as one page."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from certify.problem.files import free_name, write_json
from certify.problem.load import as_problem
from certify.problem.model import Problem
from certify.problem.points import named_states
from certify.problem.time_base import TimeBase
from certify.quadratics.prune import Pruning
from certify.reporting.contents import PARTS, Contents, Options
from certify.reporting.document import Document, Figure
from certify.reporting.figures import figures_of
from certify.reporting.formats import write_document
from certify.reporting.gathering import gather, has_value_function
from certify.reporting.pages import files_table, is_same_file, page_path, path_for
from certify.reporting.pruning_page import pruning_document
from certify.reporting.report_page import report_document, values_table
from certify.reporting.saved_results import Rechecked, Reportable, is_saved_result, rechecked
from certify.runs.array_packing import with_arrays_packed
from certify.runs.replacement import destination
from certify.runs.requirement import checked_limit
from certify.runs.results import OnProgress, Progress, ProvedResult, Result, Status, Table
from certify.simulation.saved import SavedResult


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """A page that `report` has written, with the results on it.

    Attributes
    ----------
    path : pathlib.Path
        The page.
    certificates : mapping
        The file that each result was saved in, by the name of its attribute.
    enclosure, gain, solution, constants, stability, pruning : result or None
        The results of `enclose`, `gain`, `solve`, `check`, `stability` and `prune`, where the report has them.
    headline : str
        The page's answer, in one sentence.
    requirement : str or None
        ``"met"``, ``"violated"`` or ``"undecided"``, if the gain or the stability has one.
    problem : Problem or None
        A pruning has none.

    Examples
    --------
    >>> import certify, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = certify.report(certify.gain("scalar"), out=f"{folder}/scalar.tex")
    >>> list(page.certificates), page.enclosure
    (['gain'], None)
    """

    problem: Problem | None
    path: Path
    certificates: Mapping[str, Path]
    enclosure: Enclosure | None
    gain: Gain | None
    solution: Solution | None
    constants: Constants | None
    stability: Stability | None
    _document: Document
    _values: list[Table]
    pruning: Pruning | None = None

    @property
    def status(self) -> Status:
        return self._document.status

    @property
    def requirement(self) -> str | None:
        return next((each.requirement for each in (self.stability, self.gain) if each and each.requirement), None)

    @property
    def headline(self) -> str:
        return self._document.verdict

    def to_dict(self) -> dict[str, Any]:
        results = {name: self._document.data[name] for name in (*PARTS, "pruning")}
        certificates = {name: str(path) for name, path in self.certificates.items()}
        return {"path": str(self.path), "certificates": certificates, "headline": self.headline, **results} | {
            "requirement": self.requirement
        }

    def tables(self) -> list[Table]:
        files = {f"certificate of the {name}": path for name, path in self.certificates.items()}
        return [*self._values, files_table({"report": self.path, **files})]


@figures_of.register
def _figures(result: Report) -> list[Figure]:
    return result._document.figures()


def report(
    problem: Problem | Reportable | SavedResult | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    gap: float | None = None,
    at_most: float | None = None,
    at: ArrayLike | None = None,
    gamma: float | None = None,
    time_limit: float | None = None,
    gain: bool = False,
    seed: int = 0,
    progress: OnProgress | None = None,
    tau: float | None = None,
    steps: int | None = None,
    accuracy: float | None = None,
    absolute_accuracy: float | None = None,
    prune_L: float | None = None,
    prune_r: float | None = None,
    pruner: str | None = None,
    solver: str | None = None,
    initial: ArrayLike | None = None,
    max_matrices: int | None = None,
    keep_proofs: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Report:
    """Write an error-bound report on a problem or a result, for a reader who doubts it.

    The page states the Hamilton-Jacobi-Bellman equation, tests the paper's assumptions, gives its theorems with this
    instance's constants, and bounds the error of a run of the iteration. It also encloses the value function, which
    needs no assumption. A problem with no γ gets a page on its gain, and one with nothing but ``A`` a page on its
    stability. The certificates are saved beside the page.

    Parameters
    ----------
    problem : Problem, path, name of a bundled problem, linear models, or a result
        A result of `check`, `solve`, `prune`, `enclose`, `gain` or `stability` is reported as it is. So is the file
        that one was saved in, once the checker has accepted it.
    out : path, optional
        A ``.html``, ``.md``, ``.json`` or ``.tex`` file. The default is ``reports/NAME.html``, with the name of the
        problem, or of a saved result's file.
    gap : float, optional
        The gap to reach. By default that is 1% for a bracket and 5% for V, and 0.1% where it comes quickly or
        there is a `time_limit`.
    at_most : float, optional
        A requirement on the gain, or on the quantity of a page on stability. The page opens with its verdict, which
        also decides the status. A result keeps its own requirement unless this replaces it.
    at : array_like, optional
        One state, or several as rows, at which to reach the gap on V. By default it is reached at every state, or
        along the coordinates if the output sees few directions.
    gamma : float, optional
        A γ in place of the problem's own.
    time_limit : float, optional
        Seconds for the whole report, compilation aside. The default is at most 60, beside a run that you set.
    gain : bool
        Also bracket the L2 gain, and start the enclosure from it.
    seed : int
        The seed of the searches.
    progress : callable, optional
        Called now and then with an object that has a `message` and a `fraction`.
    tau, steps, accuracy, absolute_accuracy, prune_L, prune_r, pruner, initial, max_matrices, keep_proofs, checkpoint
        As in `solve`. With any of them the iteration is run, whether or not its theorems apply.
    solver : str, optional
        As in `check`.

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
    run: dict[str, Any] = {"tau": tau, "steps": steps, "accuracy": accuracy, "absolute_accuracy": absolute_accuracy}
    run |= {"prune_L": prune_L, "prune_r": prune_r, "pruner": pruner, "max_matrices": max_matrices}
    settings = run | {"initial": initial, "keep_proofs": keep_proofs or None, "checkpoint": checkpoint}
    settings = {name: value for name, value in settings.items() if value is not None}
    saved = _saved_result(problem, progress)
    given = saved.result if saved else problem
    if isinstance(given, Reportable):
        unusable = {"at": at, "gamma": gamma, "gain": (isinstance(given, Pruning | Constants) and gain) or None}
        unusable["at_most"] = at_most if isinstance(given, Pruning | Constants) else None
        if names := [name for name, value in (unusable | settings).items() if value is not None]:
            raise InputError(
                f"a result is reported as it is, so {' and '.join(names)} cannot be given. Report its problem instead, "
                "or give that to the verb that computes the result."
            )
        if isinstance(given, Pruning):
            return _pruning_report(given, saved, out)
        if at_most is not None and isinstance(given, Gain | Stability):
            is_exponent = given.quantity == TimeBase.rate_name
            given = replace(given, at_most=checked_limit(at_most, given.quantity, signed=is_exponent))
        found = Contents(given.problem, given=given, saved=saved)
        found.add(given)
    else:
        found = Contents(_checked_problem(problem, gamma, gain or bool(settings), at is not None))
    found.options = Options(
        None if gap is None else positive("gap", gap),
        None if time_limit is None else positive("time_limit", time_limit),
        bool(gain) or (at_most is not None and not found.required and not missing_parts(found.problem.modes)),
        whole("seed", seed),
        None if at is None else named_states(at, found.problem.n),
        solver,
        settings,
        checked_limit(at_most, "gain or rate of growth", signed=True),
    )
    path = path_for(saved.path.stem, saved.path, out) if saved and saved.path else page_path(found.problem, out)
    with announcing_compilation(progress):
        gather(found, progress)
    if progress:
        progress(Progress("Writing the report"))
    path = _sparing_a_better_page(found, path)
    certificates = {}
    for name, result in found.parts().items():
        if result and (result is found.lead or name != "constants" or result.paper.bounds):
            beside = path.with_suffix(".certificate.json" if result is found.lead else f".{name}.json")
            certificates[name] = _save(result, beside, saved, is_the_saved=result is found.given)
    document, values = report_document(found, path, certificates), [*values_table(found)]
    if found.is_error_report and found.run and found.run.budget:
        values.insert(0, found.run.budget.table())
    write_document(document, path)
    return Report(
        found.problem, path, MappingProxyType(certificates), **found.parts(), _document=document, _values=values
    )


def _saved_result(source: Any, progress: OnProgress | None) -> Rechecked | None:
    if not (isinstance(source, SavedResult) or is_saved_result(source)):
        return None
    if progress:
        progress(Progress("Rechecking the saved result"))
    return rechecked(source.certificate if isinstance(source, SavedResult) else source)


def _pruning_report(pruning: Pruning, saved: Rechecked | None, out: str | os.PathLike[str] | None) -> Report:
    source = saved.path if saved else None
    path = path_for(source.stem if source else "pruning", source, out)
    certificate = _save(pruning, path.with_suffix(".certificate.json"), saved, is_the_saved=True)
    write_document(document := pruning_document(pruning, source, path, certificate), path)
    files, parts = MappingProxyType({"pruning": certificate}), dict.fromkeys(PARTS)
    return Report(None, path, files, **parts, _document=document, _values=pruning.tables(), pruning=pruning)


def _save(result: ProvedResult, path: Path, saved: Rechecked | None, is_the_saved: bool) -> Path:
    """A saved result is copied as the checker saw it, and its own file is never written."""
    is_source = saved and is_same_file(path, saved.path)
    if saved and is_the_saved:
        return path if is_source else write_json(path, with_arrays_packed(saved.data))
    return result.save(free_name(path, "new") if is_source else path)


def _checked_problem(source: Any, gamma: float | None, needs_payoff: bool, at: bool) -> Problem:
    problem = as_problem(source, needs_payoff=False)
    problem = problem if gamma is None else problem.with_gamma(gamma)
    if at:
        problem.require_modes("a report on V at named states")
    parts = (part for mode in problem.modes for part in (mode.C, mode.D, mode.sigma, mode.Sigma))
    if needs_payoff or at or (missing_parts(problem.modes) and (problem.gamma or any(map(np.any, parts)))):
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
