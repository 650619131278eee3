"""The arguments of a sweep, checked before any work: its problems, its values of γ, its options and its files."""

import inspect
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import certify
from certify.errors import InputError
from certify.problem.arguments import positive, shown, whole
from certify.problem.files import FOLDER
from certify.problem.limits import MAX_SWEEP_RUNS, require_within
from certify.problem.matrices import parse_number
from certify.problem.model import Problem
from certify.problem.state_space import holds_models
from certify.reporting.formats import checked_path

Source = Problem | str | PathLike[str]

# These name a file or a callback of one run, which many runs cannot share. The sweep sets γ itself.
_NOT_FOR_SWEEPS = {"out", "checkpoint", "progress", "observe", "gamma"}
_DIGITS = 12  # so that 1:2:11 has 1.7, and a finer range meets the runs of a coarser one exactly


def checked_sources(verb: str, problems: Any) -> list[Source]:
    sources = list(problems) if isinstance(problems, Iterable) and not isinstance(problems, str) else [problems]
    if not sources:
        raise InputError("there is nothing to sweep over. Give at least one file.")
    if verb != "verify":  # A list of models within the list is one switched system.
        sources = [Problem(source) if holds_models(source) else source for source in sources]
    for source in sources:
        if not isinstance(source, str | PathLike) and (verb == "verify" or not isinstance(source, Problem)):
            wanted = "paths of certificates" if verb == "verify" else "problems or their paths"
            raise InputError(f"a sweep of {verb} takes {wanted}, not {shown(source)}.")
    return sources


def checked_gammas(verb: str, gammas: Any) -> Sequence[float | None]:
    """Positive numbers, from numbers or from text. A γ of ``None`` leaves the problem's own."""
    if gammas is None:
        return [None]
    if verb in ("gain", "stability", "verify"):
        raise InputError(f"the answer of {verb} does not depend on gamma. Leave out the range.")
    if isinstance(gammas, str):
        gammas = _parsed(gammas)
    elif isinstance(gammas, int | float | np.number):
        gammas = [gammas]
    try:
        values = [positive("gamma", gamma) for gamma in islice(gammas, MAX_SWEEP_RUNS + 1)]
    except TypeError as error:
        raise InputError(f"gammas must be a list of numbers, not {shown(gammas)}.") from error
    if not values:
        raise InputError("gammas is empty. Give at least one.")
    return values


def _parsed(text: str) -> Sequence[float | None]:
    is_range = ":" in text
    numbers = [parse_number(word.strip()) for word in text.removesuffix(":log").split(":" if is_range else ",")]
    if None in numbers or (is_range and len(numbers) != 3):
        raise InputError(f"the gammas {shown(text)} are neither a list such as 1,2,5 nor FROM:TO:COUNT[:log].")
    if not is_range:
        return numbers
    count = whole("COUNT in FROM:TO:COUNT", numbers[2], 2)
    require_within(count, MAX_SWEEP_RUNS, "runs")
    spaced = np.geomspace if text.endswith(":log") else np.linspace
    values = spaced(positive("gamma", numbers[0]), positive("gamma", numbers[1]), count)
    return [float(f"{value:.{_DIGITS}g}") for value in values]


def checked_options(verb: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that differ from the verb's defaults, as plain data. Any that it lacks is refused."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(getattr(certify, verb)).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _NOT_FOR_SWEEPS
    }
    plain = {}
    for name, value in sorted(options.items()):
        if name not in defaults:
            raise InputError(f"{name} is no option of {verb} in a sweep. It takes {', '.join(defaults)}.")
        try:
            value = json.loads(json.dumps(value, allow_nan=False, default=lambda array: array.tolist()))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"{name} must be text or finite numbers, not {shown(value)}.") from error
        if value != defaults[name]:
            plain[name] = value
    return plain


def destinations(verb: str, out: str | PathLike[str] | None) -> tuple[Path, Path]:
    """The report and the CSV file of a sweep. `out` may name either, or a folder for both."""
    out = FOLDER if out is None else out
    if isinstance(out, str | PathLike):
        out = Path(out)
        if out.suffix.lower() == ".csv":
            return checked_path(out.with_suffix(".html")), out
        if not out.suffix or os.path.isdir(out):
            out /= f"sweep-{verb}.html"
    report = checked_path(out)
    return report, report.with_suffix(".csv")
