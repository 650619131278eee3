"""A requirement ``quantity ≤ at_most``, and what the two proved ends of a bracket say of it.

The verdict is never stored. A saved result keeps only `at_most`, among its notes, and each reader decides again.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from certify.errors import InputError
from certify.problem.arguments import shown

MET, VIOLATED, UNDECIDED = "met", "violated", "undecided"

# A time within this fraction of a whole number of steps is that number: 6 steps of 0.1 are at most 0.6.
STEP_ROUNDING = 1e-12


def checked_limit(at_most: object, quantity: str, *, signed: bool = False) -> float | None:
    """The argument `at_most` as a number. It may be negative only if the `quantity` is `signed`."""
    if at_most is None:
        return None
    if not _is_number(at_most):
        raise InputError(f"at_most must be a finite number, the largest {quantity} allowed, not {shown(at_most)}.")
    limit = float(at_most)  # type: ignore[arg-type]
    if limit < 0 and not signed:
        raise InputError(f"at_most is {limit:g}, but the {quantity} is never negative. Give a limit of 0 or more.")
    return limit


def decide(at_most: float, lower: float, upper: float | None, step: float | None = None) -> str:
    """Met if ``upper ≤ at_most``, violated if ``lower > at_most``, and else undecided.

    If the ends are whole multiples of a `step`, they are compared as numbers of steps.
    """
    limit = at_most if step is None else at_most + STEP_ROUNDING * min(at_most, 1e9 * step)
    return MET if upper is not None and upper <= limit else VIOLATED if lower > limit else UNDECIDED


def noted_limit(data: dict[str, Any]) -> float | None:
    """The limit in a certificate's notes. Nothing checks the notes, so a faulty one counts as absent."""
    notes = data.get("notes")
    limit: Any = notes.get("at_most") if isinstance(notes, dict) else None
    return float(limit) if _is_number(limit) and data.get("kind") in ("gain", "stability", "least_dwell") else None


def _is_number(value: object) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool | np.bool_):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False
