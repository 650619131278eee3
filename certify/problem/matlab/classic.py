"""MATLAB files up to version 7, through scipy."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import matlab
from scipy.sparse import issparse

from certify.problem.limits import MAX_PROBLEM_BYTES, MAX_VARIABLES, require_unpacked_size, require_within
from certify.problem.matlab.values import Tally, cells, in_a_row, numbers, object_refused

_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the tag of a variable packed with zlib


def read(data: bytes) -> dict[str, Any]:
    """The file's variables as plain data."""
    if matlab.matfile_version(io.BytesIO(data))[0] == 1:
        _require_small_when_unpacked(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # scipy only warns of a repeated or unreadable variable.
        variables = matlab.loadmat(io.BytesIO(data))
    tally = Tally()
    return {name: _plain(name, value, tally, 0) for name, value in variables.items() if name[:2] != "__"}


def _require_small_when_unpacked(data: bytes) -> None:
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    position, unpacked, count = _HEADER_BYTES, 0, 0
    while position + _TAG_BYTES <= len(data):
        kind, size = tag.unpack_from(data, position)
        body = data[position + _TAG_BYTES : position + _TAG_BYTES + size]
        if kind == _COMPRESSED:
            body = zlib.decompressobj().decompress(body, MAX_PROBLEM_BYTES + 1)
        position, unpacked, count = position + _TAG_BYTES + size, unpacked + len(body), count + 1
        require_unpacked_size(unpacked)
        require_within(count, MAX_VARIABLES, "arrays")


def _plain(name: str, value: Any, tally: Tally, depth: int) -> Any:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction | matlab.MatlabObject):
        raise object_refused("a variable" if name == "None" else name)
    if value is None:
        return None
    tally.add(value.shape, depth)
    if issparse(value):
        value.tocsc().check_format(full_check=True)
        return numbers(name, value)
    if value.dtype.kind == "U":
        return "\n".join(np.ravel(value)) or None
    if value.dtype.names:
        fields = value.dtype.names
        structs = in_a_row(name, value)
        return cells([{key: _plain(key, item[key], tally, depth + 1) for key in fields} for item in structs])
    if value.dtype.hasobject:
        return cells([_plain(name, item, tally, depth + 1) for item in in_a_row(name, value)])
    return numbers(name, value)
