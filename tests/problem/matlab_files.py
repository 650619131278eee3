"""MATLAB files of both formats, written as MATLAB lays them out."""

import io
import struct
import tempfile
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse


def cell(*items):
    array = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def structs(*items):
    return np.array([[tuple(item.values()) for item in items]], dtype=[(key, object) for key in items[0]])


def classic(variables, compressed=True):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, do_compression=compressed)
    return stream.getvalue()


def version_73(variables, afterwards=lambda file: None):
    """The layout of ``save -v7.3``: reversed axes, a class on each node, and cells as references."""

    def references(items, shape):
        pool = file.require_group("#refs#")
        nodes = [put(pool, f"{id(items)}-{len(pool)}-{k}", item) for k, item in enumerate(items)]
        return np.array([node.ref for node in nodes], dtype=h5py.ref_dtype).reshape(shape).T

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
        elif scipy.sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif (value := np.atleast_2d(value)).dtype.names:
            node, kind = group.create_group(name), "struct"
            node.update({key: references(list(value[key].flat), value.shape) for key in value.dtype.names})
        elif value.dtype == object:
            node, kind = group.create_dataset(name, data=references(list(value.flat), value.shape)), "cell"
        elif not value.size:
            node, kind = group.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            stored = value.view([("real", float), ("imag", float)]) if value.dtype == complex else value
            node, kind = group.create_dataset(name, data=stored.T, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
        afterwards(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def with_objects(saved, variables, **classes):
    """A file that also holds an object of each of `classes`, as MATLAB has saved them since 2008."""

    def mark(file):
        for name, kind in classes.items():
            file[name] = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
            file[name].attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_object_decode=3)
        file.create_group("#subsystem#")

    def element(tag, body):
        return struct.pack("<II", tag, len(body)) + body + bytes(-len(body) % 8)

    def unnamed(flags, tag, body):
        dimensions = struct.pack("<ii", 1, len(body) // (4 if tag == 6 else 1))
        parts = element(6, struct.pack("<II", flags, 0)), element(5, dimensions), element(1, b""), element(tag, body)
        return element(14, b"".join(parts))

    if saved is version_73:
        return version_73(variables, mark)
    data = classic(variables)
    for name, kind in classes.items():
        words = b"".join(element(1, word.encode()) for word in (name, "MCOS", kind))
        data += element(14, element(6, struct.pack("<II", 17, 0)) + words + unnamed(13, 6, bytes(24)))
    return data + unnamed(9, 2, bytes(16))


def strings(*texts):
    return np.array([[text] for text in texts], dtype=np.dtypes.StringDType())


def ss(*pages, Ts=0, delay=(), states=(), **properties):
    """An ``ss`` object with the properties that MATLAB saves. Several `pages` of matrices make a model array."""
    from matio.utils.matclass import MatlabOpaque

    none = np.zeros((0, 0))
    delays = {"Input": np.zeros((1, 1)), "Output": np.zeros((1, 1)), "Internal": np.zeros((0, 1))} | dict(delay)
    data = []
    for page in pages:
        fields = {"d": np.zeros((1, 1)), "e": none} | {key.lower(): np.float64(M) for key, M in page.items()}
        fields |= {"Ts": np.float64([[Ts]]), "Delay": structs(delays), "StateName": states if len(states) else none}
        data.append(MatlabOpaque(fields, "ltipack.ssdata"))
    held = data[0] if len(data) == 1 else cell(*data).T  # mat-io cannot write a nested array of objects.
    return MatlabOpaque({"Data_": held, "TimeUnit_": none} | properties, "ss")


def with_models(version, variables):
    """A file with real objects, whose store mat-io writes."""
    from matio import save_to_mat

    with tempfile.TemporaryDirectory() as folder:
        save_to_mat(f"{folder}/objects.mat", variables, version=version)
        return Path(folder, "objects.mat").read_bytes()
