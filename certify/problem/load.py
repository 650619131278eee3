"""Reading a problem from a file of any supported format, or by the name of a bundled example."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import certify.problem.bundled as bundled
from certify.errors import InputError
from certify.problem.arguments import announce, inside, require_ieee_arithmetic, shown
from certify.problem.candidates import READ_WITH, as_flags, checked_use, from_matlab, from_numpy, with_numbers
from certify.problem.keys import nearest_word
from certify.problem.limits import MAX_ENTRIES, MAX_PROBLEM_BYTES
from certify.problem.linear_models import holds_models
from certify.problem.matlab.process import read_matlab
from certify.problem.model import Problem
from certify.problem.npz import read_npz
from certify.problem.text import decode, parse_json, parse_toml, read_bytes

# What pasting from a paper or a web page does to spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\u00a0\u2009\u202f\u3000−–“”", '    --""', "\u200b\ufeff")

_OTHER_FORMATS = {
    ".npz": "this is not a zip archive, as numpy.savez writes.",
    ".npy": "this holds one array with no name; use numpy.savez(path, A=A, ...).",
    ".m": "scripts are never run; run it in MATLAB and save its matrices.",
    ".py": "scripts are never run.",
    **dict.fromkeys((".pkl", ".pickle"), "pickles are never read, since they can run code."),
    **dict.fromkeys((".csv", ".xls", ".xlsx", ".ods"), "spreadsheets are not read."),
    **dict.fromkeys((".yaml", ".yml"), "YAML is not read."),
}


def load(path: str | PathLike[str], *, use: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem from a file. No format can make it run code.

    Parameters
    ----------
    path : str or Path
        A TOML, JSON, MATLAB ``.mat`` or numpy ``.npz`` file. Where no such file exists, the name of a bundled
        problem, such as ``"two_masses"``.
    use : dict, optional
        Where keys of the problem come from: a variable of a ``.mat`` or ``.npz`` file, a dotted path into a struct,
        or a number, as in ``{"A": "FOM.Af", "dt": 0.04}``. ``"system"`` names a struct or an ``ss`` object.

    Returns
    -------
    Problem
        Its `notices` say what was mended, assumed or passed over.

    Raises
    ------
    InputError
        If the file cannot be used. The message names the file, the mode and the matrix.

    Examples
    --------
    >>> load("two_masses")
    <Problem 'two_masses': 4 states, 2 modes, γ = 41>
    """
    if not isinstance(path, str | PathLike):
        raise InputError(
            "expected a Problem, a file's path, a bundled problem's name, or linear models of python-control or "
            f"scipy, not {shown(path)}."
        )
    source, use = _located(Path(path)), checked_use(use)
    data = read_bytes(source, MAX_PROBLEM_BYTES)
    with inside(source):
        entries, notices = _parsed(data, source.suffix.lower(), use)
        asked = [f"{READ_WITH} {as_flags(use)}."] if use else []
        try:
            problem = Problem.from_dict(entries, source, notices=notices + asked)
        except InputError as error:  # A variable that was passed over may be the one that is missed.
            raise InputError(" ".join([str(error), *notices])) from error.__cause__
    announce(source, notices)
    return problem


def as_problem(problem: Any, *, needs_payoff: bool = True) -> Problem:
    """What every verb makes of its first argument. Only stability can be asked about with no cost or no input."""
    require_ieee_arithmetic()
    found = problem if isinstance(problem, Problem) else Problem(problem) if holds_models(problem) else load(problem)
    if needs_payoff:
        found.require_payoff()
    return found


def _located(path: Path) -> Path:
    if str(path) in bundled.names() and not os.path.isfile(path):
        return bundled.folder() / f"{path}.toml"
    path = Path(os.path.expanduser(path)) if "\0" not in str(path) else path
    if not os.path.lexists(path):
        nearest = nearest_word(path.stem, bundled.names())
        hint = f" Did you mean the bundled problem {nearest!r}?" if nearest else ""
        raise InputError(f"no such file, and no bundled problem has that name.{hint}", place=path)
    return path


def _parsed(data: bytes, ending: str, use: Mapping[str, Any]) -> tuple[Any, list[str]]:
    if data.startswith(b"PK\x03\x04") and ending not in (".xlsx", ".ods"):
        return from_numpy(read_npz(data), use)
    if data[:100].lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise InputError("this is a web page. If it was downloaded, fetch the raw file that the page shows.")
    if ending == ".mat" or data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        entries, notices = read_matlab(data, from_matlab, use)
        return entries, notices
    if ending in _OTHER_FORMATS:
        raise InputError(f"{_OTHER_FORMATS[ending]} A problem is a .toml, .json, .mat or .npz file.")
    text = decode(data)
    lost = "Some words are in an unknown code page, and are shown as �. Save the file as UTF-8 to keep them."
    notices = [lost] if "�" in text and "�".encode() not in data else []
    try:
        entries = _parsed_text(text, ending)
    except InputError:
        if text.isascii():
            raise
        entries = _parsed_text(text.translate(_TYPOGRAPHY), ending)
    return with_numbers(entries, use), notices


def _parsed_text(text: str, ending: str) -> Any:
    if ending == ".json" or text.lstrip().startswith("{"):
        return parse_json(text, 2 * MAX_ENTRIES)
    return parse_toml(text)
