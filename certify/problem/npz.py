"""Reading numpy's ``.npz`` archives, with every size checked before anything is unpacked."""

import io
import math
import warnings
import zipfile
from typing import Any

from numpy.lib import format as npy

from certify.errors import InputError
from certify.problem.arguments import shown
from certify.problem.limits import MAX_ENTRIES, MAX_VARIABLES, require_unpacked_size, require_within
from certify.problem.variables import attempted

NPY_MARK = b"\x93NUMPY"  # how a .npy file begins


def read_npz(data: bytes, lone_name: str | None = None) -> dict[str, Any]:
    """The arrays of an archive by name. Modes stay on the first axis, where numpy stacks them.

    With a `lone_name`, one array that has no name gets that one, and may also be a ``.npy`` file.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            if lone_name and data.startswith(NPY_MARK):
                return {lone_name: _array(lone_name, io.BytesIO(data))}
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                arrays = _arrays(archive)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy's header parser share no narrower base.
        ending = ".npy" if data.startswith(NPY_MARK) else ".npz"
        raise InputError(f"this {ending} file is damaged ({shown(str(error))}). Save it again.") from error
    if lone_name and list(arrays) == ["arr_0"]:
        return {lone_name: arrays["arr_0"]}
    if arrays and all(name.startswith("arr_") for name in arrays):
        names = "P=P, p=p, c=c" if lone_name else "A=A, B=B, C=C"
        raise InputError(f"the arrays have no names. Save them as numpy.savez(path, {names}).")
    return arrays


def _arrays(archive: zipfile.ZipFile) -> dict[str, Any]:
    members = archive.infolist()
    require_within(len(members), MAX_VARIABLES, "arrays")
    require_unpacked_size(sum(member.file_size for member in members))
    arrays: dict[str, Any] = {}
    for member in members:
        name = _name(member)
        if name in arrays:
            raise InputError(f"the array {shown(name)} appears twice.")
        with archive.open(member) as packed:
            stream = io.BytesIO(packed.read(member.file_size))  # Bounded, whatever the data unpacks to.
        arrays[name] = attempted(_array, name, stream)
    return arrays


def _name(member: zipfile.ZipInfo) -> str:
    if not member.filename.endswith(".npy"):
        raise InputError(f"this zip archive holds {shown(member.filename)}, so it is not from numpy.savez.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("this archive's compression is not numpy's. Save it with numpy.savez_compressed.")
    return member.filename.removesuffix(".npy")


def _array(name: str, stream: io.BytesIO) -> Any:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{shown(name)} is an array of Python objects, which is never read, since its pickle could run "
            "code. Save numeric arrays: a stack with modes on the first axis, or A1, A2, …"
        )
    require_unpacked_size(math.prod(shape) * dtype.itemsize)
    require_within(math.prod(shape), MAX_ENTRIES, "matrix entries")
    require_within(max(shape, default=0), MAX_ENTRIES, f"entries in {shown(name)}")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if array.dtype.kind not in "SU":
        return array
    return array.astype(str).item() if array.size == 1 else array.astype(str)
