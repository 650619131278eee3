"""numpy archives, honest and otherwise."""

import io
import os
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy
from numpy.testing import assert_array_equal

from certify import InputError, load
from certify.problem import limits

# As many modes as states, so that only the format can tell which axis counts the modes.
A = np.arange(-8, 0).reshape(2, 2, 2)


def header(shape, dtype="<f8"):
    stream = io.BytesIO()
    npy.write_array_header_1_0(stream, {"descr": dtype, "fortran_order": False, "shape": shape})
    return stream.getvalue()


def archive(path, name, content, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as file:
        file.writestr(name, content)
    return path


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_modes_lie_on_the_first_axis(tmp_path, save):
    save(tmp_path / "p.npz", A=np.asfortranarray(A), C=np.uint8([200, 100]), B=[1, 2], gamma=2, name="é")
    problem = load(tmp_path / "p.npz")
    assert_array_equal(problem.A, A)
    assert_array_equal(problem.D[1], [[40000, 20000], [20000, 10000]])
    assert (problem.name, problem.gamma) == ("é", 2)


def test_a_pickle_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.savez(tmp_path / "p.npz", A=np.array([Trap()]))
    with pytest.raises(InputError, match="'A' is an array of Python objects"):
        load(tmp_path / "p.npz")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("A.npy", header((10**6, 10**6)), "unpacks to more than"),
        ("A.npy", header((10**6, 10**6), "|S0"), "too many matrix entries"),
        ("A.npy", header((10**12, 0, 2)), "too many entries"),
        ("A.npy", header((2, 2)) + bytes(8), "damaged"),
        ("arr_0.npy", header((1,)) + bytes(8), "have no names"),
        ("sheet.xml", b"<a/>", "not from numpy.savez"),
    ],
    ids=range(6),
)
def test_a_faulty_archive_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load(archive(tmp_path / "p.npz", name, content))


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_repeated_array_is_refused(tmp_path):
    with zipfile.ZipFile(archive(tmp_path / "p.npz", "A.npy", header((1,)) + bytes(8)), "a") as file:
        file.writestr("A.npy", header((1,)) + bytes(8))
    with pytest.raises(InputError, match="'A' appears twice"):
        load(tmp_path / "p.npz")


def test_a_compression_that_cannot_be_bounded_is_refused(tmp_path):
    with pytest.raises(InputError, match="compression"):
        load(archive(tmp_path / "p.npz", "A.npy", header((1,)) + bytes(8), zipfile.ZIP_BZIP2))


@pytest.mark.parametrize(("lying", "message"), [(False, "unpacks to more than"), (True, "damaged")])
def test_a_bomb_is_never_unpacked(tmp_path, lying, message):
    path = archive(tmp_path / "p.npz", "A.npy", header((2, 2)) + bytes(limits.MAX_PROBLEM_BYTES))
    if lying:
        data = bytearray(path.read_bytes())
        struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 160)  # the declared size
        path.write_bytes(data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < limits.MAX_PROBLEM_BYTES / 8
    finally:
        tracemalloc.stop()
