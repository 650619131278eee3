"""MATLAB files of version 7.3, which are HDF5 with every array's axes reversed."""

import io
import math
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from certify.errors import InputError
from certify.problem.limits import MAX_VARIABLES, require_unpacked_size, require_within
from certify.problem.variables import Tally, attempted, cells, in_a_row, numbers, unread_object

# An ss object is stored as about 30 arrays, and there may be one for each mode.
MAX_OBJECT_PARTS = 4 * MAX_VARIABLES


def read(data: bytes) -> dict[str, Any]:
    """The file's variables as plain data. Nothing outside the file is opened."""
    with h5py.File(io.BytesIO(data), "r") as file:
        require_within(len(file), MAX_VARIABLES, "arrays")
        return {name: attempted(_Walk(file).member, file, name, 0) for name in file if name[:1] != "#"}


def require_modest_objects(data: bytes, names: list[str]) -> None:
    """Refuse a file if the store of its objects, or one of these variables, is too large or leads out of the file."""
    with h5py.File(io.BytesIO(data), "r") as file:
        waiting = [_member(file, name) for name in ("#subsystem#", *names) if name in file]
        seen, size = set(), 0
        while waiting:
            if (node := waiting.pop()).id in seen:
                continue
            seen.add(node.id)
            require_within(len(seen), MAX_OBJECT_PARTS, "arrays in objects")
            if isinstance(node, h5py.Group):
                waiting += [_member(node, name) for name in node]
            else:
                require_unpacked_size(size := size + _stored_size("an object", node))
                waiting += [file[item] for item in node[...].flat] if node.dtype.hasobject else []


def _stored_size(name: str, dataset: Any) -> int:
    """The bytes that reading a dataset takes, which must lie in this file."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} keeps its data in another file, which is not opened.")
    return int(max(math.prod(dataset.shape), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)


def _member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(f"{name} is a link, which is not followed. Save the matrix itself.")
    return group[name]


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


class _Walk:
    """One pass over a variable, counting what it reads."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.tally = Tally()

    def member(self, group: Any, name: str, depth: int) -> Any:
        return self.plain(name, _member(group, name), depth)

    def plain(self, name: str, node: Any, depth: int) -> Any:
        kind = _matlab_class(node)
        if "MATLAB_object_decode" in node.attrs or kind == "function_handle":
            return unread_object(name, kind.removesuffix("_handle"))
        if isinstance(node, h5py.Group):
            return self._sparse(name, node) if "MATLAB_sparse" in node.attrs else self._struct(node, depth)
        array = self._array(name, node, depth)
        if node.attrs.get("MATLAB_empty", 0):
            return None
        if array.dtype.hasobject:
            return cells(self._referenced(name, array, depth))
        if kind == "char":
            rows = array.astype("<u2").reshape(-1, array.shape[-1])
            return "\n".join(row.tobytes().decode("utf-16-le", "replace") for row in rows)
        return numbers(name, array)

    def _array(self, name: str, dataset: Any, depth: int) -> Any:
        require_unpacked_size(_stored_size(name, dataset))
        self.tally.add(dataset.shape, depth)
        array = dataset[...].T
        return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    def _referenced(self, name: str, references: Any, depth: int) -> list[Any]:
        items = in_a_row(name, references)
        if not all(isinstance(item, h5py.Reference) for item in items):
            raise InputError(f"{name} is stored in a way that MATLAB does not use.")
        return [self.plain(name, self.file[item], depth + 1) for item in items]

    def _struct(self, group: Any, depth: int) -> Any:
        """A single struct holds its fields. A struct array holds bare references for each field."""
        self.tally.add((), depth)
        fields = {name: _member(group, name) for name in group}
        if not all(_is_bare_references(node) for node in fields.values()):
            return {name: attempted(self.plain, name, node, depth + 1) for name, node in fields.items()}
        columns = [self._referenced(key, self._array(key, node, depth), depth) for key, node in fields.items()]
        return cells([dict(zip(fields, values, strict=True)) for values in zip(*columns, strict=True)])

    def _sparse(self, name: str, group: Any) -> Any:
        values, rows, starts = (
            self._array(name, _member(group, part), 0).ravel() if part in group else np.zeros(0, int)
            for part in ("data", "ir", "jc")
        )
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        self.tally.add(shape, 0)
        matrix = csc_array((values, rows, starts), shape=shape)
        matrix.check_format(full_check=True)
        return numbers(name, matrix)


def _is_bare_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.dtype.hasobject and not _matlab_class(node)
