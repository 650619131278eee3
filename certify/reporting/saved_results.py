"""Rebuilding a result from the file that it was saved in, for a report.

The checker runs first. It refuses any key that it does not check, so all that is read here has been proved, apart
from the file's notes. Those give only names, settings and remarks, which the page marks as unchecked. What a file
does not hold, such as the run's history, is left empty.
"""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from flint import arb

import certify.maxplus.check.paper as paper
from certify.bounds.enclose.result import Enclosure
from certify.bounds.gain.result import Gain
from certify.bounds.stability.result import Stability
from certify.errors import InputError
from certify.maxplus.check.budget import Budget, RunPlan, best_budget, starts_of, tolerance_at, too_coarse
from certify.maxplus.check.constants import Constants
from certify.maxplus.check.linear_terms import FiniteHorizonBound, finite_horizon_bound
from certify.maxplus.check.safe_side import BITS, above
from certify.maxplus.check.sharp import SHARP
from certify.maxplus.check.weighted import CLAUSE as WEIGHTED_CLAUSE
from certify.maxplus.iteration import Stop
from certify.maxplus.solve.error_bound import ErrorBound
from certify.maxplus.solve.result import History, Solution
from certify.problem.arguments import non_negative, positive, whole
from certify.problem.limits import MAX_CERTIFICATE_BYTES
from certify.problem.model import Problem
from certify.problem.text import read_bytes
from certify.proof.arithmetic.exact import precision
from certify.proof.rules.lemmas import exact_modes
from certify.proof.rules.theorem_constants import SET_NAMES, starts_below
from certify.proof.rules.tubes import Tube
from certify.proof.versions import FORMAT
from certify.quadratics.prune import Pruning
from certify.quadratics.sources import Quadratics
from certify.runs.certificate import (
    Comparison,
    EnclosureCertificate,
    GainCertificate,
    Gap,
    Payoffs,
    Proofs,
    Signal,
    StorageFunction,
    UnboundedCertificate,
    Witness,
)
from certify.runs.format import read_certificate
from certify.runs.growth_certificates import (
    Attainment,
    Cone,
    Fan,
    GrowthCertificate,
    LyapunovFunction,
    Polynomials,
    Samples,
)
from certify.runs.maxplus_certificates import AdmissibleRange, ConstantSet, ModeBounds, Selection, SolutionCertificate
from certify.runs.record import Data
from certify.runs.requirement import noted_limit
from certify.runs.verify import Verification, verify
from certify.runs.workspace import certificate_in
from certify.simulation.saved import noted_problem

Reportable = Enclosure | Gain | Solution | Stability | Constants | Pruning

# The member by which a JSON file calls itself a certificate.
_HEADER = re.compile(rb'"format"\s*:\s*"%s"' % FORMAT.encode())
# A saved search has no record of its run. An infinite gap is one that any bracket meets.
_NO_RUN: dict[str, Any] = {
    "requested_gap": math.inf,
    "seed": 0,
    "seconds": 0.0,
    "interrupted": False,
    "_advice": None,
    "_warning": None,
}


@dataclass(frozen=True, eq=False)
class Rechecked:
    """A certificate's `data`, what the checker found, and the `result` that it holds. `path` is its file, if any."""

    path: Path | None
    data: Data
    verification: Verification
    result: Reportable


def is_saved_result(source: object) -> bool:
    """Whether `source` names a file that calls itself a certificate. It may still be damaged."""
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(source))):
        return False
    with suppress(InputError):
        content = read_bytes(path, MAX_CERTIFICATE_BYTES)
        if content.startswith(b"MATLAB "):
            return bool(certificate_in(content))
        text = content.replace(b"\0", b"")  # Windows' tools may have saved it again as UTF-16.
        return text.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{") and bool(_HEADER.search(text))
    return False


def rechecked(source: str | os.PathLike[str] | Data) -> Rechecked:
    """The result in a file, or in a certificate's data. One that the checker rejects is refused."""
    path = None if isinstance(source, dict) else Path(os.path.expanduser(source))
    data = source if isinstance(source, dict) else read_certificate(path or source)
    if not (verification := verify(data)).valid:
        raise InputError(
            f"{path or 'this result'}: the checker rejects it, so no report is written: {verification.reason}. "
            "Get a new copy of the file, or compute the result again."
        )
    notes = data.get("notes", {})
    if data["kind"] == "pruning":
        return Rechecked(path, data, verification, _pruning(data, notes))
    return Rechecked(path, data, verification, _READERS[data["kind"]](noted_problem(data["problem"], notes), data))


def _enclosure(problem: Problem, data: Data) -> Enclosure:
    proof: EnclosureCertificate | UnboundedCertificate
    if data["kind"] == "unbounded":
        proof = UnboundedCertificate(problem, Witness.from_dict(data["witness"]))
    else:
        against = Comparison.from_dict(data["against"]) if "against" in data else None
        proof = replace(EnclosureCertificate.from_dict(problem, data), against=against)
    return Enclosure(problem, **_NO_RUN, quadratic=None, quadratic_gap=None, history=(), _proof=proof)


def _gain(problem: Problem, data: Data) -> Gain:
    proof = GainCertificate.from_dict(problem, data)
    return Gain(
        problem, **_NO_RUN, quadratic_bound=None, frozen_gain=None, history=(), _proof=proof, at_most=noted_limit(data)
    )


def _stability(problem: Problem, data: Data) -> Stability:
    least_dwell, lower, upper = data["kind"] == "least_dwell", None, None
    if given := data["lower"]:
        level, cycle = given["dwell" if least_dwell else "rate"], given["cycle"]
        proof = cycle["power"] if "power" in cycle else Cone.from_dict(cycle)
        lower = Attainment(math.inf if level is None else level, Signal.from_dict(cycle), proof)
    if given := data["upper"]:
        forms: dict[str, Any] = {"squares": Polynomials, "crosses": Fan, "steps": Samples, "matrices": StorageFunction}
        own = {key: value for key, value in given.items() if key != "basis"}
        function = next((form.from_dict(own) for key, form in forms.items() if key in given), None)
        basis = np.array(given["basis"], dtype=float) if "basis" in given else None
        upper = LyapunovFunction(given["rate"], given.get("dwell"), function, basis)
    bracket = GrowthCertificate(problem, least_dwell, lower, upper)
    return Stability(problem, **_NO_RUN, least_dwell=least_dwell, _proof=bracket, at_most=noted_limit(data))


def _pruning(data: Data, notes: Data) -> Pruning:
    selection = _selection(data)
    given = Quadratics(selection.matrices, notes.get("linear_terms") is True and selection.matrices.shape[-1] > 1)
    return Pruning(data["tolerance"], data["absolute_tolerance"], "finished", selection, given)


def _selection(data: Data) -> Selection:
    groups = ([proof for proof in data["proofs"] if ("directions" in proof) == by_sectors] for by_sectors in (0, 1))
    parts = [(np.array([proof["dropped"] for proof in group]), Proofs.from_list(group)) for group in groups if group]
    return Selection(np.array(data["matrices"], dtype=float), np.array(data["kept"], dtype=np.int64), parts)


def _constant_set(data: Data, name: str) -> ConstantSet:
    start = data["epsilon"] * np.array(data["shape"], dtype=float)
    return ConstantSet.from_dict({"step_loss": None, "pair_multipliers": None, "name": name, "start": start} | data)


def _constants(problem: Problem, data: Data) -> Constants:
    """It has no clauses, since a certificate holds no verdict on them. `with_clauses` adds those."""
    given, bounds, admissible = data["constants"], None, None
    sets = {name: _constant_set(each, name) for name, each in given["sets"].items()}
    if numbers := given["paper"]:
        is_infinite = numbers["lambda1"] is not None and numbers["lambda2"] is None
        bounds = ModeBounds.from_dict(numbers | ({"lambda2": math.inf} if is_infinite else {}))
    if ends := given["range"]:
        admissible = AdmissibleRange.from_dict(ends | {"lambda_max": ends["lambda_max"] or math.inf})
        if "sharp" in sets:
            sets["sharp"] = replace(sets["sharp"], lambda_min=admissible.lambda_min, lambda_max=admissible.lambda_max)
    of_paper, sharp, weighted = map(sets.get, SET_NAMES)
    constants = Constants(problem, (), paper.PaperConstants(bounds, of_paper), sharp, weighted, (), admissible)
    return replace(constants, plan=_plan(constants, data.get("notes", {}).get("plan")))


def _plan(constants: Constants, noted: Any) -> RunPlan | None:
    """The notes give only the settings. Their bound is computed again, from the constants that were checked."""
    try:
        tau, steps = positive("tau", noted["tau"]), whole("steps", noted["steps"], 1)
        factor, exponent = non_negative("prune_L", noted["prune_L"]), positive("prune_r", noted["prune_r"])
        tolerance = tolerance_at(tau, factor, exponent)
        positive("horizon", tau * steps + tolerance)
    except (InputError, LookupError, TypeError, OverflowError):
        return None
    problem, starts, over_horizon = constants.problem, starts_of(constants), None
    budget = best_budget(starts, tau, steps, factor, exponent)
    if problem.has_linear_terms and constants.paper.bounds:
        zero = np.zeros((1, problem.n + 1, problem.n + 1))
        over_horizon = finite_horizon_bound(problem, tau, steps, tolerance, zero)
    reason = too_coarse(starts, tau, tolerance) if starts and not budget else ""
    return RunPlan(tau, steps, factor, exponent, None, budget, over_horizon, reason)


def with_clauses(saved: Constants, tested: Constants) -> Constants:
    """`saved`, with the clauses of a new check of its problem. One is said to hold only if the file proves that."""
    bounds, same_bounds = saved.paper.bounds, saved.paper.to_dict() == tested.paper.to_dict()
    proved = {}
    if bounds:
        c_A, c_sigma, c_D, gamma = map(Fraction, (bounds.c_A, bounds.c_sigma, bounds.c_D, saved.problem.gamma or 1))
        proved = {
            paper.DAMPING: c_A > 0,
            paper.BOUNDED_INPUT: True,
            paper.DEFINITE_COST: bounds.m_D > 0,
            paper.WEAK_DISTURBANCE: c_A > 0 and (c_A * gamma) ** 2 > c_D * c_sigma**2,
            paper.LEAST_COST: bounds.m_D > 0,
            paper.ORDERED_ENDS: (bounds.lambda1 or 0.0) < (bounds.lambda2 or 0.0),
        }
    clauses = []
    for clause in tested.clauses:
        if proved.get(clause.statement) or (clause.group == SHARP and (saved.sharp or saved._range)):
            margin = clause.margin if same_bounds and clause.holds else None
            clause = replace(clause, holds=True, margin=margin, remedy="", least_gamma=None)
        elif clause.holds:
            clause = replace(clause, holds=None, margin=None)
        clauses.append(clause)
    if saved.weighted:
        clauses.append(paper.Clause(*WEIGHTED_CLAUSE, True, saved.weighted.alpha))
    missing = "The file holds no set of constants, although a new run of check finds one."
    failures = () if saved.theorems_apply else (missing,) if tested.theorems_apply else tested.failures
    return replace(saved, clauses=tuple(clauses), failures=failures)


@precision(BITS)
def _solution(problem: Problem, data: Data) -> Solution:
    def optional(key: str, kind: Any) -> Any:
        return kind.from_dict(data[key]) if data.get(key) else None

    tau, steps, factor, exponent = data["tau"], int(data["steps"]), data["prune_L"], data["prune_r"]
    initial, final = (np.array(stack, dtype=float) for stack in (data["initial"], data["lower"]["matrices"]))
    against = used = budget = over_horizon = None
    if compared := data.get("against"):
        bounds = EnclosureCertificate.from_dict(problem, compared | {"gap": None})
        against = replace(bounds, against=Comparison.from_dict(compared | {"matrices": final}))
    if numbers := data["constants"]:
        used = _constant_set(numbers, "sharp" if np.array_equal(numbers["shape"], np.eye(problem.n)) else "weighted")
        stays_below = starts_below(exact_modes(problem.exact), initial)
        budget = Budget(used, initial, stays_below, tau, steps, factor, exponent)
    if bound := data.get("finite_horizon"):
        tube = Tube(**{key: np.array(value, dtype=float) for key, value in bound.items() if key not in ("L", "total")})
        time_step = above(tube.error(problem.exact, initial, tau, steps, 0))
        parts = time_step, above(arb(bound["total"]) - time_step), bound["total"]
        over_horizon = FiniteHorizonBound(bound["L"], tau * steps, tau, *parts, tube)
    claim = SolutionCertificate(
        *(problem, tau, steps, factor, exponent, data["tolerance"], data["absolute_tolerance"], initial, final),
        strategies=optional("strategies", Payoffs),
        storage=optional("upper", StorageFunction),
        gap=Gap.from_dict(data) if data.get("gap") is not None else None,
        witness=optional("witness", Witness),
        against=against,
    )
    prunings = None if data["prunings"] is None else [*map(_selection, data["prunings"])]
    sharp, weighted = (used if used and used.name == name else None for name in ("sharp", "weighted"))
    return Solution(
        constants=Constants(problem, (), paper.PaperConstants(None, None), sharp, weighted, (), None),
        budget=budget,
        finite_horizon=over_horizon,
        history=History.of([len(initial), *(len(step.kept) for step in prunings or ())], problem.mode_count),
        stop=Stop.FINISHED,
        planned_steps=steps,
        accuracy=None,
        absolute_accuracy=None,
        pruner="unknown",
        seconds=0.0,
        warning="",
        _no_bound_in_advance="" if budget else "The file holds no bound in advance on the relative error.",
        _error=ErrorBound(claim, ""),
        _prunings=prunings,
    )


_READERS: dict[str, Any] = {
    "enclosure": _enclosure,
    "unbounded": _enclosure,
    "gain": _gain,
    "stability": _stability,
    "least_dwell": _stability,
    "constants": _constants,
    "solution": _solution,
}
