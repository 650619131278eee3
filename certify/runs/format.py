"""Giving a certificate its header, and reading one from a file. ``docs/certificates.md`` describes the format."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from certify.errors import InputError
from certify.problem.arguments import inside, shown
from certify.problem.limits import MAX_CERTIFICATE_BYTES, MAX_JSON_VALUES
from certify.problem.text import decode, parse_json, read_bytes
from certify.proof.reader.fields import Invalid
from certify.proof.reader.packed_arrays import with_arrays_unpacked
from certify.proof.versions import FORMAT, VERSION, least_version
from certify.runs.workspace import certificate_in

if TYPE_CHECKING:
    from certify.problem.model import Problem


def certificate(kind: str, problem: "Problem | None", **fields: Any) -> dict[str, Any]:
    """A certificate about `problem`, which is ``None`` for a bare pruning, in the least version that can hold it."""
    about = {} if problem is None else {"problem": problem.to_dict(signal_names=False)}
    data = {"format": FORMAT, "version": 1, "kind": kind, **about, **fields}
    return data | {"version": least_version(data)[0]}


def read_certificate(path: str | PathLike[str]) -> dict[str, Any]:
    """The certificate in a JSON file, or in a result that was saved for MATLAB."""
    data = read_bytes(path, MAX_CERTIFICATE_BYTES)
    with inside(path):
        text = decode(certificate_in(data) if data.startswith(b"MATLAB ") else data)
        del data
        content = parse_json(text, MAX_JSON_VALUES)
    try:
        return with_arrays_unpacked(require_certificate(content, str(path)))
    except Invalid as error:
        raise InputError(f"this certificate is damaged at {error}. Get a new copy of the file.", place=path) from error


def require_certificate(data: Any, label: str) -> dict[str, Any]:
    """`data`, if it calls itself a certificate of a version that we can read."""
    if not isinstance(data, dict) or not isinstance(data.get("format"), str) or data["format"] != FORMAT:
        raise InputError(
            f'not a certificate, since it lacks "format": "{FORMAT}". '
            "Certificates are the files that a result's save() or a command's --out writes.",
            place=label,
        )
    version = data.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f'"version" must be a whole number from 1, not {shown(version)}.', place=label)
    if version > VERSION:
        raise InputError(
            f"written in version {shown(version)} of the format, and this program reads up to "
            f"version {VERSION}. Upgrade maxplus-certify.",
            place=label,
        )
    return data
