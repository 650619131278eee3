"""Whether a certificate is about the user's own model: the same numbers, whatever their names."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from certify.errors import InputError
from certify.proof.arithmetic.exact import fraction, rational
from certify.proof.phrases import shown
from certify.proof.versions import Data

if TYPE_CHECKING:
    from certify.problem.model import Problem

LABELS = ("name", "description", "state_names", "mode_names", "input_names", "output_names")
# The kinds whose claim is the same at any γ, unless a mode is given by Sigma, which has γ in it.
WITHOUT_GAMMA = ("gain", "stability", "least_dwell")


def difference(data: Data, model: "Problem") -> str | None:
    """In words, the first place at which the problem of a valid certificate is not `model`.

    Where the model has no γ, the certificate may have its own, which its claim states.
    """
    if "problem" not in data:
        return "it is about no problem"
    theirs, ours, idle = data["problem"], model.to_dict(), set(LABELS)
    if not any("Sigma" in mode for mode in ours["modes"]) and (data["kind"] in WITHOUT_GAMMA or model.gamma is None):
        idle.add("gamma")
    elif model.gamma is None and "gamma" in theirs:
        gamma = theirs["gamma"]
        try:
            rescaled = model.with_gamma(gamma)
        except InputError:
            return f"the model cannot be restated at the certificate's gamma, {shown(gamma)}"
        if lost := _lost_in_rescaling(model, rescaled, data["kind"]):
            return f"at the certificate's gamma, {shown(gamma)}, {lost}"
        ours = rescaled.to_dict()
    if data["kind"] == "least_dwell":
        idle.add("dwell")
    theirs, ours = ({key: each[key] for key in each if key not in idle and each[key]} for each in (theirs, ours))
    return _first_difference(theirs, ours, "")


def _lost_in_rescaling(model: "Problem", rescaled: "Problem", kind: str) -> str | None:
    """A given Sigma is divided by γ² in doubles. That must keep every entry, and for a gain it must be exact."""
    for number, (old, new) in enumerate(zip(model.modes, rescaled.modes, strict=True), 1):
        if old.Sigma is None or new.Sigma is None or np.array_equal(old.Sigma, new.Sigma):
            continue
        if (abs(new.Sigma[old.Sigma != 0]) < sys.float_info.min).any():
            return f"mode {number}'s Sigma underflows"
        if kind == "gain" and rational(new.Sigma) * fraction(rescaled.gamma or 1.0) ** 2 != rational(old.Sigma):
            return f"mode {number}'s Sigma is rounded, which changes the gain"
    return None


def _first_difference(theirs: Any, ours: Any, place: str) -> str | None:
    """Modes, rows and columns count from 1, as in a problem file."""
    if theirs == ours:
        return None
    if isinstance(theirs, dict) and isinstance(ours, dict):
        for key in sorted(theirs.keys() ^ ours.keys()):
            return f"only the {'certificate' if key in theirs else 'model'} has {place}{key}"
        pairs = [(theirs[key], ours[key], place + key) for key in ours]
    elif isinstance(theirs, list | tuple) and isinstance(ours, list | tuple):
        if len(theirs) != len(ours):
            return f"{place} has the length {len(theirs)} in the certificate and {len(ours)} in the model"
        names = (f"mode {k}'s " if place == "modes" else _entry(place, k) for k in range(1, len(ours) + 1))
        pairs = list(zip(theirs, ours, names, strict=True))
    else:
        return f"{place} is {shown(theirs)} in the certificate and {shown(ours)} in the model"
    return next(filter(None, (_first_difference(*pair) for pair in pairs)), None)


def _entry(place: str, k: int) -> str:
    return f"{place[:-1]}, {k})" if place.endswith(")") else f"{place}({k})"
