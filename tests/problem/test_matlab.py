"""MATLAB files. Most tests call the reader directly, since each `load` starts a process."""

import struct
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from problem.matlab_files import cell, classic, structs, version_73

from certify import InputError, Problem, load
from certify.problem import limits
from certify.problem.candidates import from_matlab
from certify.problem.matlab import process
from certify.problem.matlab.process import read_here

# As many modes as states, so that only the format can tell which axis counts the modes.
A1, A2 = np.array([[-1.0, 5], [0, -2]]), np.array([[-3.0, 0], [7, -4]])
B, C = np.array([[1.0], [2]]), np.array([[200.0, 100]])
CLEAN = Problem(A=[A1, A2], B=B, C=C, gamma=2, name="plant").to_dict()
REST = {"gamma": 2, "name": "plant"}
PAGES = {"A": np.dstack([A1, A2]), "B": B, "C": C, **REST}


def read(data):
    return Problem.from_dict(read_here(data, from_matlab, {})[0])


both_formats = pytest.mark.parametrize("saved", [classic, version_73])


@both_formats
@pytest.mark.parametrize(
    "variables",
    [
        PAGES,
        PAGES | {"B": np.dstack([B, B]), "C": np.uint8(np.dstack([C, C])), "D": np.zeros((1, 1, 2))},
        PAGES | {"A": cell(A1, np.int8(A2)), "B": cell(B), "C": cell(C, C).T, "D": np.zeros((0, 0))},
        PAGES | {"A": cell(scipy.sparse.csc_array(A1), "[-3 0; 7 -4]")},
        {"A2": A2, "A1": A1, "B": B, "C1": C, "C2": C, **REST},
        {"modes": structs(*({"A": A, "B": B, "C": C, "l1": np.zeros((0, 0))} for A in (A1, A2))), **REST},
        {"modes": cell({"A": A1, "B": B}, {"A": A2, "sigma": B}), "C": C, **REST},
        {"problem": PAGES},
    ],
)
def test_every_layout_gives_the_same_problem(saved, variables):
    assert read(saved(variables)).to_dict() == CLEAN


@both_formats
def test_linear_terms_and_scalars_stack_on_the_last_axis_too(saved):
    problem = read(saved(PAGES | {"l1": np.array([[1.0, 2], [3, 4]]), "l2": B, "c": np.array([[5.0, 6]])}))
    assert [(m.l1.tolist(), m.l2.tolist(), m.c) for m in problem.modes] == [
        ([1, 3], [1, 2], 5),
        ([2, 4], [1, 2], 6),
    ]
    assert read(saved({"A": np.dstack([-1, -2, -3]), "B": 1, "C": 1})).A.ravel().tolist() == [-1, -2, -3]
    assert read(saved({"modes": {"A": A1, "B": B, "C": C}})).mode_count == 1


@both_formats
def test_load_reads_through_a_process_that_imports_nothing_from_here(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h5py.py").write_text("raise SystemExit(9)")
    (tmp_path / "p.MAT").write_bytes(saved(PAGES))
    assert load("p.MAT").to_dict() == CLEAN


@both_formats
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": A1 * 1j}, "A has complex entries"),
        ({"A": A1 * np.nan}, "A has NaN"),
        ({"A": np.ones((2, 2, 2, 2))}, "A is 2×2×2×2"),
        ({"A": cell(A1, A1, A2, A2).reshape(2, 2)}, "A is a 2×2 array"),
        ({"A": scipy.sparse.csc_array((10**5, 10**5))}, "too many matrix entries"),
        ({"A": np.zeros((3000, 3000))}, "unpacks to more than"),
    ],
)
def test_a_faulty_variable_is_refused(saved, changes, message):
    with pytest.raises(InputError, match=message):
        read(saved(PAGES | changes))


def test_version_4_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {"A1": A1, "A2": A2, "B": B, "C": C, **REST}, format="4")
    assert read((tmp_path / "p.mat").read_bytes()).to_dict() == CLEAN


def test_a_cell_must_hold_references():
    with pytest.raises(InputError, match="A is stored in a way that MATLAB does not use"):
        read(version_73({"B": B}, lambda file: file.create_dataset("A", data=["text"], dtype=h5py.string_dtype())))


def test_an_object_is_refused_with_what_to_save_instead():
    model = scipy.io.matlab.MatlabObject(structs({"a": A1}), "ss")
    marked = version_73({"sys": 1}, lambda file: file["sys"].attrs.create("MATLAB_object_decode", 3))
    for data in (classic({"sys": model}), marked):
        with pytest.raises(InputError, match=r"sys is a MATLAB object.*ssdata"):
            read(data)


def test_other_files_are_never_opened(tmp_path):
    (tmp_path / "raw").write_bytes(A1.tobytes())
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["A"] = A1
    layout = h5py.VirtualLayout((2, 2), float)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "A", (2, 2))
    for add in (
        lambda file: file.update(A=h5py.ExternalLink(tmp_path / "other.h5", "A")),
        lambda file: file.create_dataset("A", (2, 2), float, external=[(tmp_path / "raw", 0, 32)]),
        lambda file: file.create_virtual_dataset("A", layout),
    ):
        with pytest.raises(InputError, match=r"A is a link|A keeps its data in another file"):
            read(version_73({"B": B, "C": C}, add))


def test_a_cell_that_holds_itself_is_refused():
    def close_the_loop(file):
        file["A"][0, 0] = file["A"].ref

    with pytest.raises(InputError, match="too many levels"):
        read(version_73({"A": cell(A1)}, close_the_loop))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"# Created by Octave 9\n", "Octave's text format"),
        (b"gamma = 2\n" * 30, "damaged .mat file, or none"),
        (classic(PAGES)[:-9], "damaged"),
        (classic(PAGES) + classic({"B": B})[128:], "Duplicate"),
        (classic({}) + struct.pack("<II", 14, 0) * (limits.MAX_VARIABLES + 1), "too many arrays"),
    ],
    ids=range(6),
)
def test_a_damaged_file_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's memory")
def test_a_cell_array_that_claims_to_be_huge_takes_no_memory():
    data = bytearray(classic({"A": cell(A1, A2)}, compressed=False))
    struct.pack_into("<ii", data, 160, 1, 2**28)  # the dimensions
    with pytest.raises(InputError, match="more than the limit of 1024 MiB"):
        process.read_matlab(bytes(data), from_matlab, {})


def test_a_type_code_that_crashes_scipy_is_survived():
    data = bytearray(classic({"A": A1}, compressed=False))
    data[176] = 0  # the type of the matrix's data
    with pytest.raises(InputError, match="damaged"):
        process.read_matlab(bytes(data), from_matlab, {})


def test_a_reader_that_cannot_start_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(process, "_COMMAND", [tmp_path / "missing"])
    with pytest.raises(InputError, match="could not start"):
        process.read_matlab(b"", from_matlab, {})


def test_a_reader_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setattr(process, "_COMMAND", [sys.executable, "-c", "import time; time.sleep(60)"])
    monkeypatch.setattr(process, "MAX_MATLAB_SECONDS", 0.1)
    with pytest.raises(InputError, match="took more than the limit"):
        process.read_matlab(b"", from_matlab, {})
