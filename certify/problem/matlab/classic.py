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
from certify.problem.variables import Tally, Variables, attempted, cells, in_a_row, numbers, unread_object

_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the tag of a variable packed with zlib
_NOT_VARIABLES = ("__header__", "__version__", "__globals__")


def read(data: bytes) -> Variables:
    """The file's variables. Each is loaded alone, since scipy before 1.18 gives all objects one name."""
    if matlab.matfile_version(io.BytesIO(data))[0] == 0:
        return {name: attempted(_plain, name, value, Tally(), 0) for name, value in _loaded(data).items()}
    elements = _elements(data)
    variables: Variables = {}
    for (name, stream), element in zip(matlab.varmats_from_mat(io.BytesIO(data)), elements, strict=True):
        if not name:  # What MATLAB keeps for its objects.
            continue
        value = attempted(_variable, name, stream.getvalue(), element)
        if isinstance(value, matlab.MatlabOpaque):
            name, kind = _identity(name, value)
            value = unread_object(name, kind)
        if name in variables:
            raise ValueError(f"Duplicate variable {name}")
        variables[name] = value
    return variables


def require_modest_objects(data: bytes, _names: list[str]) -> None:
    """Refuse a file whose store of objects, which has no name, unpacks to too much. `read` has checked the rest."""
    for (name, _), packed in zip(matlab.varmats_from_mat(io.BytesIO(data)), _elements(data), strict=True):
        if not name:
            _require_modest(packed)


def _identity(name: str, value: Any) -> tuple[str, str]:
    """The name and the class of an object. Before scipy 1.18 the name is among its fields, and nowhere else."""
    texts = [field.decode("latin-1") if isinstance(field, bytes) else field for field in value.flat[0].tolist()[:-1]]
    return texts[0] if len(texts) == 3 else name, texts[-1]


def _require_modest(packed: bytes) -> None:
    require_unpacked_size(len(zlib.decompressobj().decompress(packed, MAX_PROBLEM_BYTES + 1)))


def _elements(data: bytes) -> list[bytes]:
    """The packed data of each variable, or nothing for one that is not packed."""
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    position, elements = _HEADER_BYTES, []
    while position + _TAG_BYTES <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += _TAG_BYTES + size
        elements.append(data[position - size : position] if kind == _COMPRESSED else b"")
        require_within(len(elements), MAX_VARIABLES, "arrays")
    return elements


def _variable(name: str, file: bytes, packed: bytes) -> Any:
    _require_modest(packed)
    [value] = _loaded(file).values()
    return value if isinstance(value, matlab.MatlabOpaque) else _plain(name, value, Tally(), 0)


def _loaded(file: bytes) -> Variables:
    with warnings.catch_warnings(action="error"):  # scipy only warns of a repeated or unreadable variable.
        for news in DeprecationWarning, PendingDeprecationWarning, FutureWarning:  # These say nothing of the file.
            warnings.simplefilter("ignore", news)
        variables = matlab.loadmat(io.BytesIO(file), spmatrix=False)
    return {name: value for name, value in variables.items() if name not in _NOT_VARIABLES}


def _plain(name: str, value: Any, tally: Tally, depth: int) -> Any:
    if isinstance(value, matlab.MatlabOpaque):
        return unread_object(name, _identity(name, value)[1])
    if isinstance(value, matlab.MatlabFunction | matlab.MatlabObject):
        is_function = isinstance(value, matlab.MatlabFunction)
        return unread_object(name, "function" if is_function else getattr(value, "classname", ""))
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
        return cells([{key: attempted(_plain, key, item[key], tally, depth + 1) for key in fields} for item in structs])
    if value.dtype.hasobject:
        return cells([_plain(name, item, tally, depth + 1) for item in in_a_row(name, value)])
    return numbers(name, value)
