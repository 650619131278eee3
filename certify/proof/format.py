"""The header that every certificate starts with. ``docs/certificates.md`` describes the rest."""

from typing import TYPE_CHECKING, Any

from certify.errors import InputError
from certify.problem.arguments import shown

if TYPE_CHECKING:
    from certify.problem.model import Problem

FORMAT = "certify-certificate"
VERSION = 1
HEADER = ("format", "version", "kind", "problem", "notes")


def certificate(kind: str, problem: "Problem | None", **fields: Any) -> dict[str, Any]:
    """A certificate about `problem`, which is ``None`` for a bare pruning. `fields` are plain JSON data."""
    about = {} if problem is None else {"problem": problem.to_dict()}
    return {"format": FORMAT, "version": VERSION, "kind": kind, **about, **fields}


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
