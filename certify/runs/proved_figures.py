"""The figures that a valid certificate proves, under the keys of the verb that made it.

The checker refuses any key that it does not check, so each number that is read here has been proved.
"""

import math
import sys
from fractions import Fraction
from typing import Any

from certify.proof.reader.admissible import whole_steps
from certify.proof.versions import Data
from certify.runs.requirement import decide, noted_limit
from certify.runs.results import finite_or_none, relative_gap

OF_A_SET = ("lambda", "epsilon", "alpha", "K", "L", "tau0", "a", "F", "step_loss")
# A bound on the relative error of a logarithm and a division in doubles, with much to spare.
LOGARITHM_ERROR = 1e-14


def proved_figures(data: Data) -> dict[str, Any]:
    """For a certificate that the checker has accepted. What is not proved, or is infinite, is ``None``."""
    figures = _OF_KIND[data["kind"]](data)
    if (at_most := noted_limit(data)) is None:
        return figures
    lower = figures["lower"]
    if lower is None:
        lower = -math.inf if data["kind"] == "stability" else math.inf
    step = data["problem"].get("dt") if data["kind"] == "least_dwell" else None
    return figures | {"at_most": at_most, "requirement": decide(at_most, lower, figures["upper"], step)}


def rates_per_second(lower: float, upper: float | None, dt: float) -> tuple[float | None, float | None]:
    """``log(radius)/dt`` for both ends of a joint spectral radius, rounded outward. An infinite one is ``None``."""

    def rate(radius: float | None, side: int) -> float | None:
        if radius is None or radius <= 0:  # The checker accepts a negative lower end, which is true of any system.
            return None
        value = math.log(radius) / dt
        return value + side * LOGARITHM_ERROR * abs(value) if math.isfinite(value) else None

    return rate(lower, -1), rate(upper, 1)


def width(lower: float, upper: float | None) -> float | None:
    """``(upper − lower)/|lower|``, rounded up, where that is finite."""
    if upper == lower:
        return 0.0
    if upper is None or not 0 < abs(lower) < math.inf:
        return None
    exact = (Fraction(upper) - Fraction(lower)) / abs(Fraction(lower))
    return math.nextafter(float(exact), math.inf) if exact < 1e300 else None


def _gain(data: Data) -> dict[str, Any]:
    lower, upper = data["lower"]["gain"], data["upper"] and data["upper"]["gain"]
    verdict = "unbounded" if lower is None else "undecided" if upper is None else "certified"
    gap = None if lower is None else finite_or_none(relative_gap(lower, upper))
    return {"verdict": verdict, "lower": lower, "upper": upper, "gap": gap}


def _growth(data: Data) -> dict[str, Any]:
    if data["kind"] == "least_dwell":
        quantity, key, floor, border = "least dwell time", "dwell", 0.0, math.inf
    elif "dt" in data["problem"]:
        quantity, key, floor, border = "joint spectral radius", "rate", 0.0, 1.0
    else:
        quantity, key, floor, border = "Lyapunov exponent", "rate", -math.inf, 0.0
    lower, upper = data["lower"][key] if data["lower"] else floor, data["upper"] and data["upper"][key]
    if key == "dwell" and (dt := data["problem"].get("dt")):
        lower, upper = (None if end is None else _in_whole_steps(end, dt) for end in (lower, upper))
    lower = math.inf if lower is None else lower
    verdict = "stable" if upper is not None and upper < border else "undecided"
    rates = rates_per_second(lower, upper, data["problem"]["dt"]) if border == 1 else (None, None)
    return dict(zip(("rate_lower", "rate_upper"), rates, strict=True)) | {
        "quantity": quantity,
        "verdict": "unstable" if lower > border or lower == math.inf else verdict,
        "lower": lower if math.isfinite(lower) else None,
        "upper": upper,
        "gap": width(lower, upper),
    }


def _in_whole_steps(dwell: float, dt: float) -> float:
    """The dwell time that the checker read: a whole number of steps, and at least one."""
    return min(max(whole_steps(dwell, dt), 1) * float(dt), sys.float_info.max)


def _enclosure(data: Data) -> dict[str, Any]:
    points = [
        point | {"gap": finite_or_none(relative_gap(point["lower"], point["upper"]))}
        for point in data.get("points", ())
    ]
    gaps = {key: data.get(key, 0.0) for key in ("gap", "absolute_gap", "constant_gap")}
    if data["gap"] is None:  # Then the gap is the largest at the points.
        proved = points and all(point["gap"] is not None for point in points)
        gaps = dict.fromkeys(gaps, 0.0) | {"gap": max(p["gap"] for p in points)} if proved else dict.fromkeys(gaps)
    uppers = filter(None, [data["upper"], *data.get("further", ())])
    return {
        "verdict": "certified" if data["upper"] else "undecided",
        **gaps,
        "gap_at_every_x": data["gap"] is not None,
        "lower_count": len(data["lower"]["matrices"]),
        "upper_count": sum(len(upper["matrices"]) for upper in uppers) or None,
        "points": points,
        "against": _against(data["against"], len(data["against"]["matrices"])) if "against" in data else None,
    }


def _against(given: Data, count: int) -> dict[str, Any]:
    """Each side holds either as a ratio, or only with an offset."""
    figures: dict[str, Any] = {"count": count}
    for side in "shortfall", "excess":
        gap, offset = (given.get(side, {}).get(key) for key in ("gap", "absolute_gap"))
        figures[side] = None if offset else gap
        figures[f"{side}_with_offset"] = {"relative": gap, "absolute": offset} if offset else None
    return figures


def _unbounded(_: Data) -> dict[str, Any]:
    missing = dict.fromkeys(("gap", "absolute_gap", "constant_gap", "lower_count", "upper_count"))
    return {"verdict": "unbounded", **missing, "gap_at_every_x": False, "points": []}


def _solution(data: Data) -> dict[str, Any]:
    """The settings of the run stand beside the bounds in advance, which are about those."""
    keys = "proved_error_bound gap absolute_gap relative_error_bound tau steps tolerance absolute_tolerance"
    return {key: data.get(key) for key in keys.split()} | {
        "finite_horizon_bound": data.get("finite_horizon", {}).get("total"),
        "unbounded": "witness" in data,
        "count": len(data["lower"]["matrices"]),
        "against": _against(data["against"], len(data["lower"]["matrices"])) if "against" in data else None,
    }


def _pruning(data: Data) -> dict[str, Any]:
    return {"count": len(data["kept"])} | {key: data[key] for key in ("kept", "tolerance", "absolute_tolerance")}


def _constants(data: Data) -> dict[str, Any]:
    given = data["constants"]
    sets = {name: {key: found.get(key) for key in OF_A_SET} for name, found in given["sets"].items()}
    ends = {key: given["range"][key] for key in ("lambda_min", "lambda_max")} if given["range"] else {}
    weighted = sets["weighted"] | {"shape": given["sets"]["weighted"]["shape"]} if "weighted" in sets else None
    return {
        "paper": (given["paper"] or {}) | sets.get("paper", {}) or None,
        "sharp": ends | sets.get("sharp", {}) or None,
        "weighted": weighted,
    }


_OF_KIND = {
    "gain": _gain,
    "stability": _growth,
    "least_dwell": _growth,
    "enclosure": _enclosure,
    "unbounded": _unbounded,
    "solution": _solution,
    "pruning": _pruning,
    "constants": _constants,
}
