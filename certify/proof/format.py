"""The header that every certificate starts with. ``docs/certificates.md`` describes the rest."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from certify.problem.model import Problem

FORMAT = "certify-certificate"
VERSION = 1


def certificate(kind: str, problem: "Problem | None", **fields: Any) -> dict[str, Any]:
    """A certificate about `problem`, which is ``None`` for a bare pruning. `fields` are plain JSON data."""
    about = {} if problem is None else {"problem": problem.to_dict()}
    return {"format": FORMAT, "version": VERSION, "kind": kind, **about, **fields}
