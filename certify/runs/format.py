"""The header that every certificate starts with. ``docs/certificates.md`` describes the rest."""

from collections.abc import Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.limits import MAX_CERTIFICATE_BYTES, MAX_JSON_VALUES
from certify.problem.text import decode, parse_json, read_bytes
from certify.runs.workspace import certificate_in

if TYPE_CHECKING:
    from certify.problem.model import Problem

FORMAT = "certify-certificate"
VERSION = 2
HEADER = ("format", "version", "kind", "problem", "notes")
# The kinds of version 1, each with its keys.
FIRST_KINDS = {
    "enclosure": "lower upper gap absolute_gap gap_proofs",
    "unbounded": "witness",
    "gain": "lower upper minimal",
    "pruning": "matrices tolerance absolute_tolerance kept proofs",
    "constants": "constants",
    "solution": "tau steps prune_L prune_r tolerance absolute_tolerance initial lower constants "
    "relative_error_bound prunings",
}


def certificate(kind: str, problem: "Problem | None", **fields: Any) -> dict[str, Any]:
    """A certificate about `problem`, which is ``None`` for a bare pruning, in the least version that can hold it."""
    about = {} if problem is None else {"problem": problem.to_dict()}
    data = {"format": FORMAT, "version": 1, "kind": kind, **about, **fields}
    return data | {"version": 2} if any(beyond_version_1(data)) else data


def beyond_version_1(data: dict[str, Any]) -> Iterator[str]:
    """What version 1 lacks of a well-formed certificate, in words."""
    kind, problem = data["kind"], data.get("problem", {})
    if kind not in FIRST_KINDS:
        yield f'the kind "{kind}"'
        return
    yield from (f'"{key}"' for key in data if key not in (*HEADER, *FIRST_KINDS[kind].split()))
    yield from (f'"{key}"' for key in problem if key not in ("name", "description", "gamma", "modes"))
    for mode in problem.get("modes", ()):
        if (
            {"E", "feedthrough"} & mode.keys()
            or ("C" in mode) == ("D" in mode)
            or ("sigma" in mode) == ("Sigma" in mode)
        ):
            yield "a mode with E or a feedthrough, or with no cost or no input"
        if kind in ("enclosure", "unbounded") and any([*mode.get("l1", ()), *mode.get("l2", ()), mode.get("c")]):
            yield "linear terms"
    if kind == "enclosure" and (upper := data.get("upper")) and ("gain" in upper or data.get("gap") is None):
        yield 'an upper bound with a "gain", or with no "gap"'
    if {"spans", "lyapunov"} & {*(data.get("upper") or ()), *data.get("lower", ())}:
        yield 'bounds with "spans" or "lyapunov"'
    constants = data.get("constants") or {}
    if any("step_loss" in each for each in (constants, *constants.get("sets", {}).values())):
        yield 'constants with a "step_loss"'
    witness = data.get("lower", {}).get("witness") if kind == "gain" else data.get("witness")
    if witness and witness["type"] not in ("forced", "growth"):
        yield f'a witness of the type "{witness["type"]}"'


def read_certificate(path: str | PathLike[str]) -> dict[str, Any]:
    """The certificate in a JSON file, or in a result that was saved for MATLAB."""
    data = read_bytes(path, MAX_CERTIFICATE_BYTES)
    with inside(path):
        text = decode(certificate_in(data) if data.startswith(b"MATLAB ") else data)
        del data
        content = parse_json(text, MAX_JSON_VALUES)
    return require_certificate(content, str(path))


def require_certificate(data: Any, label: str) -> dict[str, Any]:
    """`data`, if it calls itself a certificate of a version that we can read."""
    if not isinstance(data, dict) or not isinstance(data.get("format"), str) or data["format"] != FORMAT:
        raise InputError(
            f'{label}: not a certificate, since it lacks "format": "{FORMAT}". '
            "Certificates are the files that a result's save() or a command's --out writes."
        )
    version = data.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f'{label}: "version" must be a whole number from 1, not {shown(version)}.')
    if version > VERSION:
        raise InputError(
            f"{label}: written in version {shown(version)} of the format, and this program reads up to "
            f"version {VERSION}. Upgrade maxplus-certify."
        )
    return data
