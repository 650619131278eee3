"""Results as MATLAB workspaces.

A certificate is the file's first variable, as uncompressed text. So it is found again without a MATLAB reader.

Outside that text every index counts from 1. A whole number is written only if its key is listed below, as an index to
shift or as a number to leave alone. So a new key that holds an index cannot reach a file counting from 0.
"""

import io
import re
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from certify.errors import InputError
from certify.problem.files import json_text, write_atomically
from certify.problem.workspace_keys import with_further_keys
from certify.runs.array_packing import with_arrays_packed

COPIES = 'Only the variable "certificate" is checked. The other variables of the file are copies for MATLAB.'
# The variable's name, padded, and the tag of UTF-8 text with its length.
_CERTIFICATE = re.compile(rb"certificate\0{5}(?:\x10\0\0\0(?P<little>.{4})|\0\0\0\x10(?P<big>.{4}))", re.DOTALL)
_NAME_PLACE = 176

# Keys of a result's JSON that hold indices from 0, each with the keys that lead to it.
FROM_ZERO = {"kept", "witness.mode", "witness.modes", "witness.steps", "witness.lead.modes", "witness.lead.steps"}
# Keys that hold other whole numbers: indices that count from 1 already, and then counts and settings.
UNCHANGED = {"mode", "modes", "cycle.modes", "cycle.edges", "clauses.modes"} | {
    "against.count",
    "count",
    "history.matrices",
    "lower_count",
    "plan.steps",
    "planned_steps",
    "seed",
    "steps",
    "switches",
    "upper_count",
}


def write_workspace(
    path: str | PathLike[str], variables: dict[str, Any], certificate: dict[str, Any] | None = None
) -> Path:
    """Write JSON data as a ``.mat`` file, with the `certificate`, its problem and its matrices if there is one."""
    from scipy.io import savemat

    unlisted: set[str] = set()
    variables = _from_one(variables, "", unlisted) | {"first_index": 1}
    if unlisted:
        notice = f"Left empty, since they may be indices that count from 0: {', '.join(sorted(unlisted))}."
        variables["notices"] = [*variables.get("notices", ()), notice]
    if certificate is not None:
        variables = {"certificate": json_text(with_arrays_packed(certificate)), **variables, **_matrices(certificate)}
    stream = io.BytesIO()
    savemat(stream, _converted(variables), oned_as="column", long_field_names=True)
    return write_atomically(path, stream.getvalue())


def certificate_in(workspace: bytes) -> bytes:
    """The certificate's JSON text, from the content of a file that `write_workspace` wrote."""
    found = _CERTIFICATE.match(workspace, _NAME_PLACE)
    if found is None:
        raise InputError(
            "this MATLAB file is no result as certify saved it. If MATLAB has saved it again, write its variable "
            "`certificate` to a .json file, and use that."
        )
    length = int.from_bytes(found["little"], "little") if found["little"] else int.from_bytes(found["big"], "big")
    return workspace[found.end() : found.end() + length]


def _from_one(value: Any, key: str, unlisted: set[str]) -> Any:
    """The JSON data under `key`, with its indices counted from 1. Whole numbers of `unlisted` keys become null."""
    if isinstance(value, dict):
        return {name: _from_one(each, f"{key}.{name}".lstrip("."), unlisted) for name, each in value.items()}
    if key in UNCHANGED:
        return value
    if isinstance(value, list | tuple):
        return [each if type(each) is float else _from_one(each, key, unlisted) for each in value]
    if isinstance(value, bool) or not isinstance(value, Integral):
        return value
    if key in FROM_ZERO:
        return value + 1
    unlisted.add(key)
    return None


def _matrices(certificate: dict[str, Any]) -> dict[str, Any]:
    parts = {f"{key}_matrices": part for key, part in certificate.items() if isinstance(part, dict)}
    found = {name: part["matrices"] for name, part in parts.items() if "matrices" in part}
    if "further" in certificate:
        found["further"] = [{"matrices": part["matrices"]} for part in certificate["further"]]
    if "problem" in certificate:  # The file also opens as a problem, which must be this one.
        found["problem"] = with_further_keys(certificate["problem"])
    return found | ({"matrices": certificate["matrices"]} if "matrices" in certificate else {})


def _converted(value: Any) -> Any:
    """Numbers become doubles, null ``[]``, objects structs, other lists cells. Matrices stack on the last axis."""
    import numpy as np

    if isinstance(value, dict):
        return {key: _converted(each) for key, each in value.items()}
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode()
    if isinstance(value, bool):
        return value
    if value is None:
        return np.zeros((0, 0))
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind in "iuf" and (array.size or not array.ndim):
        return np.moveaxis(array, 0, -1).astype(float) if array.ndim == 3 else array.astype(float)
    cells = np.empty(len(value), dtype=object)
    for k, each in enumerate(value):
        cells[k] = _converted(each)
    return cells
