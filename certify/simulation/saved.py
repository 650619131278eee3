"""Reading a result back from its certificate."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from certify.errors import CertifyError, InputError
from certify.problem.arguments import inside, positive, shown
from certify.problem.keys import SIGNAL_NAMES
from certify.problem.model import Problem
from certify.quadratics.value import ValueFunction
from certify.runs.certificate import Payoffs, Signal, Witness
from certify.runs.format import read_certificate
from certify.runs.proved_figures import proved_figures
from certify.runs.requirement import UNDECIDED, noted_limit
from certify.runs.results import Plottable, ProvedResult, reading_notes, up
from certify.runs.verify import verify as verify_certificate
from certify.simulation.evaluation import Evaluation, state_rows

KINDS = ("enclosure", "solution", "unbounded", "gain", "stability", "least_dwell")
VERBS = "enclose, solve, gain or stability"
HOW_TO_GET_ONE = "Save one with `certify enclose PROBLEM --out FILE`, or likewise with the others."

PROVED = "Proved by the checker."
UNCHECKED = "Not proved: the file was read without the checker."
ONLY_BELOW = "Proved by the checker: lower is the last iterate of solve. The run found no proved upper bound."
COMPARED = (
    "Proved by the checker: the last iterate of solve may lie above V, so these are the bounds that it was compared "
    "with, and not the iterate."
)
OVER_A_HORIZON = "Not proved: lower is the last iterate of solve, the value over its horizon in floating point."
BESIDE_A_WITNESS = (
    "The checker proved only that V is infinite at some state. Not proved: lower is the last iterate of solve, "
    "and may lie above V."
)
FOR_EXACT_FLOWS = (
    "Not proved: lower is the last iterate of solve, and any upper bound is that of the theorems. Those speak of "
    "exact flows, and this file does not bound the rounding in its matrices, so it proves neither that they lie "
    "under V nor how near they are to it. A new run of solve tries to prove both, and so does enclose."
)


class Stride(NamedTuple):
    """The time step of a run of `solve`, and how many it took."""

    tau: float
    steps: int


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult(Plottable):
    """The functions in a saved result, and how far they can be trusted.

    Attributes
    ----------
    kind : str
        The kind of its certificate, such as ``"enclosure"``, ``"solution"`` or ``"gain"``.
    problem : Problem
        For a gain with a storage function, at the γ of the bracket's upper end.
    lower, upper : callable or None
        ``lower(x) ≤ V(x) ≤ upper(x)``, each rounded to its safe side. A gain has only `upper`.
    proved : bool
        Whether the checker has confirmed that the functions bound V. `basis` says so in words.
    at_most, requirement
        The limit that `gain` or `stability` was given, and its verdict as the checked ends decide it. Without the
        checker that is ``"undecided"``. Both are ``None`` if there was no limit.
    certificate : dict
        The file's content.

    Examples
    --------
    >>> import certify
    >>> saved = load_result(certify.gain("scalar"))
    >>> saved.kind, saved.lower
    ('gain', None)
    """

    kind: str
    problem: Problem
    lower: ValueFunction | None
    upper: ValueFunction | None
    proved: bool
    basis: str
    certificate: dict[str, Any]
    _worst: Witness | Signal | Payoffs | Stride | None
    _witnessed_gain: float | None

    @property
    def at_most(self) -> float | None:
        return noted_limit(self.certificate)

    @property
    def requirement(self) -> str | None:
        if self.at_most is None:
            return None
        return str(proved_figures(self.certificate)["requirement"]) if self.proved else UNDECIDED

    def evaluate(self, points: ArrayLike) -> Evaluation:
        """The bounds, the gradient and the worst mode at some states.

        Parameters
        ----------
        points : array_like
            One state, or one state a row.

        Returns
        -------
        Evaluation
        """
        if isinstance(self._worst, Witness) and self.kind != "gain":
            raise InputError(
                "V is unbounded at some state, so this result has no bounds to evaluate. Simulate it instead."
            )
        if (guide := self.lower or self.upper) is None:
            raise InputError("this result holds no bounds on V, so there is nothing to evaluate.")
        x, least = (
            state_rows("points", points, self.problem.n),
            0.0 if self.proved else -np.inf,
        )  # One may stop at once.
        with np.errstate(over="ignore", invalid="ignore"):
            bounds = np.maximum(self.lower(x), least) if self.lower else None, self.upper(x) if self.upper else None
            return Evaluation(x, *bounds, guide.gradient(x), guide.mode(x), self.proved, self.basis, self.problem)

    def __repr__(self) -> str:
        return f"<SavedResult: {self.kind} of {self.problem.name!r}. {self.basis}>"


def load_result(result: "str | PathLike[str] | ProvedResult | SavedResult", *, verify: bool = True) -> SavedResult:
    """Read back a result of `enclose`, `solve`, `gain` or `stability`.

    Parameters
    ----------
    result : str, path or result
        A ``.json`` or ``.mat`` file that a result has saved, or the result itself.
    verify : bool
        A file goes through the checker first, and is refused if it fails. Without that it is read at once, and
        nothing in it counts as proved.

    Returns
    -------
    SavedResult

    Examples
    --------
    >>> import certify
    >>> values = load_result(certify.enclose("scalar")).evaluate([1])
    >>> values.proved, bool(values.upper[0] <= 1.01 * values.lower[0])
    (True, True)
    """
    if isinstance(result, SavedResult):
        return result
    if isinstance(result, ProvedResult):
        return _read(_of_known_kind(result.certificate()), reading_notes(result), True)
    if not isinstance(result, str | PathLike):
        raise InputError(f"expected a result of {VERBS}, or its file; not {shown(result)}.")
    try:
        data = read_certificate(result)
    except InputError as error:
        raise InputError(f"{error} A result of {VERBS} is needed. {HOW_TO_GET_ONE}") from error
    with inside(result):
        _of_known_kind(data)
        if verify and not (verdict := verify_certificate(data)).valid:
            raise InputError(f"the checker rejects this result: {verdict.reason}")
        with naming_damage(not verify):
            return _read(data, data.get("notes", {}), verify)


@contextmanager
def naming_damage(unchecked: bool) -> Iterator[None]:
    """Turn a failure on a file that the checker has not seen into a refusal."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        if isinstance(error, CertifyError) or not unchecked:
            raise
        raise InputError(f"this result is damaged ({error!r}). `certify verify` says where.") from error


def _of_known_kind(data: dict[str, Any]) -> dict[str, Any]:
    if data.get("kind") not in KINDS:
        raise InputError(f"this is no result of {VERBS}. {HOW_TO_GET_ONE}")
    return data


def noted_problem(stated: dict[str, Any], notes: dict[str, Any]) -> Problem:
    """A certificate's problem, with what its notes add. Nothing checks the notes, so a faulty one is left out."""
    notices = notes.get("notices")
    notices = [each for each in notices if isinstance(each, str)] if isinstance(notices, list) else []
    if names := {key: notes[key] for key in SIGNAL_NAMES if key in notes}:
        with suppress(InputError):
            return Problem.from_dict({"dt": 0} | names | stated, notices=notices)
    return Problem.from_dict({"dt": 0} | stated, notices=notices)


def _read(data: dict[str, Any], notes: dict[str, Any], checked: bool) -> SavedResult:
    """The one place where the parts of a certificate's data get their types."""
    kind, problem = data["kind"], noted_problem(data["problem"], notes)
    below, above, basis, lower, storage = data.get("lower") or {}, data.get("upper") or {}, PROVED, None, []
    in_other_states = data.get("minimal") or "basis" in above
    if kind in ("enclosure", "solution", "gain") and not in_other_states:
        storage = [part["matrices"] for part in (above, *data.get("further", ())) if "matrices" in part]
    if kind == "gain" and storage:
        # V falls as γ rises, so the bound holds at the γ that is printed, which is rounded up.
        problem = problem.with_gamma(above["gain"])
        basis = f"Proved by the checker, for V at γ = {up(above['gain'], 9)} and above."
    worst: Witness | Signal | Payoffs | Stride | None = Signal.from_dict(below["cycle"]) if "cycle" in below else None
    witness = (below if kind == "gain" else data).get("witness")
    if kind == "enclosure":
        worst = Payoffs.from_dict(data["lower"])
        lower = ValueFunction.below(problem, worst)
    if kind == "solution":
        worst, lower = (
            Stride(positive("tau", data["tau"]), data["steps"]),
            ValueFunction(problem, below["matrices"], "lower"),
        )
        if against := data.get("against"):
            basis, lower = COMPARED, ValueFunction(problem, against["lower"]["matrices"], "lower")
            storage = [against["upper"]["matrices"]] if against["upper"] else []
        elif witness and "strategies" not in data:
            basis = BESIDE_A_WITNESS
        elif "strategies" not in data:
            basis = OVER_A_HORIZON if problem.has_linear_terms else FOR_EXACT_FLOWS
            if (bound := data["relative_error_bound"]) is not None:
                storage = [(1 + bound) * lower.matrices]
        elif not (witness or storage):
            basis = ONLY_BELOW
    # Only its strategies prove that the iterate of a solution lies under V.
    proved = checked and (kind != "solution" or "strategies" in data or basis == COMPARED)
    upper = ValueFunction.above(problem, storage)
    worst = Witness.from_dict(witness) if witness else worst
    return SavedResult(
        kind, problem, lower, upper, proved, basis if checked else UNCHECKED, data, worst, below.get("gain")
    )
