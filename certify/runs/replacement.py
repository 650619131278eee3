"""Where a run that was cut short is saved: in place of an earlier result only if it is no worse in any way."""

import math
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.problem.files import free_name
from certify.runs.format import read_certificate

Flaws = dict[Any, float]
UNBOUNDED = "unbounded"  # a final answer, which nothing betters


def destination(path: Path, certificate: dict[str, Any], interrupted: bool) -> Path:
    """`path`, or a free name beside it if it holds a result that `certificate` must not replace.

    A result about something else is replaced, as asked, unless the run was `interrupted`.
    """
    if not path.is_file():
        return path
    try:
        old = read_certificate(path)
        if _subject(old) == _subject(certificate):
            ours = _flaws(certificate)
            keep = UNBOUNDED not in ours and any(flaw < ours.get(key, math.inf) for key, flaw in _flaws(old).items())
        else:
            keep = interrupted
    except (InputError, LookupError, TypeError, ValueError, AttributeError):  # no result, or a damaged one
        return path
    return free_name(path) if keep else path


def _subject(certificate: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    kind = certificate["kind"]
    if kind == "pruning":
        return kind, {key: certificate[key] for key in ("matrices", "tolerance", "absolute_tolerance")}
    idle: tuple[str, ...] = ("name", "description", "state_names", "mode_names")
    idle += () if kind in ("enclosure", "unbounded", "solution", "constants") else ("gamma",)
    problem = {key: value for key, value in certificate["problem"].items() if key not in idle}
    return "value" if kind in ("enclosure", "unbounded", "solution") else kind, problem


def _flaws(certificate: dict[str, Any]) -> Flaws:
    """Figures of a result, each the better the smaller. One that is left out is infinite."""
    lower, upper = certificate.get("lower") or {}, certificate.get("upper") or {}
    if certificate["kind"] == "unbounded":
        return {UNBOUNDED: 0}
    if certificate["kind"] == "pruning":
        return {"kept": len(certificate["kept"])}
    if certificate["kind"] == "enclosure":
        return _enclosure_flaws(certificate) | _comparison_flaws(certificate)
    if certificate["kind"] == "solution":
        bounds = [certificate.get(key) for key in ("proved_error_bound", "relative_error_bound")]
        least = min((bound for bound in bounds if bound is not None), default=None)
        return (
            {"horizon": -certificate["tau"] * certificate["steps"]}
            if least is None
            else {"gap": least, "horizon": -math.inf}
        ) | _comparison_flaws(certificate)
    # A bracket. Each end has its figure under a name of its own, and a lower gain of null is infinite.
    flaws = {("upper", key): value for key, value in upper.items() if isinstance(value, float)}
    flaws |= {("lower", key): -value for key, value in lower.items() if isinstance(value, float)}
    return flaws | ({UNBOUNDED: 0} if lower.get("gain", 0) is None else {})


def _comparison_flaws(certificate: dict[str, Any]) -> Flaws:
    against = certificate.get("against", {})
    sides = against.keys() & {"shortfall", "excess"}
    return {(side, key): against[side][key] for side in sides for key in ("gap", "absolute_gap")}


def _enclosure_flaws(certificate: dict[str, Any]) -> Flaws:
    if certificate["upper"] is None:
        traces = (sum(row[k] for k, row in enumerate(P)) for P in certificate["lower"]["matrices"])
        return {"trace": -max(traces)}
    flaws: Flaws = {"upper": 0, "trace": -math.inf, "horizon": -math.inf}
    for point in certificate.get("points", ()):
        if point["upper"] is not None:
            flaws[tuple(point["x"])] = point["upper"] - point["lower"]
    if certificate["gap"] is not None:
        flaws |= {key: certificate.get(key, 0.0) for key in ("gap", "absolute_gap", "constant_gap")}
    return flaws
