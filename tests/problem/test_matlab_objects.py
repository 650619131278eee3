"""MATLAB's ss objects and strings, and Dymola's packed model."""

import sys

import h5py
import numpy as np
import pytest
import scipy.io
from problem.matlab_files import cell, classic, ss, strings, version_73, with_models, with_objects

from certify import InputError, Problem, load
from certify.problem import limits
from certify.problem.candidates import checked_use, from_matlab
from certify.problem.matlab import classic as classic_reader
from certify.problem.matlab.process import read_here

pytest.importorskip("matio")

A, B, C = np.array([[-1.0, 5], [0, -2]]), np.array([[1.0], [2]]), np.array([[3.0, 4]])
PLANT, FASTER = {"A": A, "B": B, "C": C}, {"A": 2 * A, "B": B, "C": C}
NAMES = {"InputName_": strings("gust"), "OutputName_": cell("load"), "Name_": "wing"}

pytestmark = pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")
both_versions = pytest.mark.parametrize("version", ["v7", "v7.3"])


def read(data, **use):
    entries, notices = read_here(data, from_matlab, checked_use(use))
    return Problem.from_dict(entries, notices=notices)


def modes(*tables):
    return Problem(list(tables)).to_dict()["modes"]


@both_versions
def test_an_object_brings_its_matrices_names_and_sample_time(version):
    whole = PLANT | {"D": [[7.0]], "E": np.diag([2.0, 3])}
    model = ss(whole, Ts=0.1, states=strings("θ", "rate"), **NAMES)
    problem = read(with_models(version, {"sys": model, "Ts": 0.5, "Ad": A, "gamma": 9.0}))
    assert (problem.to_dict()["modes"], problem.dt, problem.gamma) == (modes(whole), 0.1, 9)
    names = problem.state_names, problem.input_names, problem.output_names, problem.mode_names
    assert names == (("θ", "rate"), ("gust",), ("load",), ("wing",))
    assert [set(notice.rstrip(".").split(": ")[1].split(", ")) for notice in problem.notices] == [{"Ad", "Ts"}]


def test_load_reads_an_object_in_its_child_process(tmp_path):
    (tmp_path / "p.mat").write_bytes(with_models("v7", {"a": 1.0, "one": ss(PLANT), "two": ss(FASTER, **NAMES)}))
    problem = load(tmp_path / "p.mat", use={"system": "two"})
    assert (problem.to_dict()["modes"], problem.input_names, problem.dt) == (modes(FASTER), ("gust",), None)
    assert not any("taken as continuous" in notice for notice in problem.notices)


@both_versions
@pytest.mark.parametrize(
    ("variables", "use"),
    [
        ({"sys": ss(PLANT, FASTER)}, {}),
        ({"models": cell(ss(PLANT), ss(FASTER))}, {}),
        ({"modes": cell(ss(PLANT), ss(FASTER)), "name": strings("pair")}, {}),
        ({"results": {"count": 2.0, "models": cell(ss(PLANT), ss(FASTER))}}, {}),
        ({"on": ss(PLANT), "off": ss(FASTER)}, {"system": "on,off"}),
        ({"all": cell(ss(FASTER), ss(PLANT))}, {"system": "all{2},all{1}"}),
    ],
)
def test_cells_and_arrays_of_objects_are_modes(version, variables, use):
    assert read(with_models(version, variables), **use).to_dict()["modes"] == modes(PLANT, FASTER)


@both_versions
def test_matrices_beside_an_object_keep_their_meaning(version):
    for beside in PLANT, {"plant": PLANT | {"model": ss(FASTER)}}:
        data = with_models(version, beside | {"sys": ss(FASTER, Ts=0.1)})
        assert (read(data).to_dict()["modes"], read(data).dt) == (modes(PLANT), None)
        assert (read(data, system="sys").to_dict()["modes"], read(data, system="sys").dt) == (modes(FASTER), 0.1)


@pytest.mark.parametrize(
    ("variables", "use", "message"),
    [
        ({"sys": ss(PLANT, delay={"Input": 0.3})}, {}, "sys cannot be used: it has an input delay.*pade"),
        ({"sys": ss(PLANT, delay={"Output": 2.0})}, {"A": "sys.A"}, "an output delay"),
        ({"sys": ss(PLANT, delay={"Internal": 0.0})}, {"system": "sys"}, "an internal delay"),
        ({"m": cell(ss(PLANT), ss(PLANT, delay={"Input": 1.0}))}, {}, r"m\{2\} cannot be used"),
        ({"m": cell(ss(PLANT), ss(PLANT, Ts=0.1))}, {}, "sample times are mixed"),
        ({"m": cell(ss(PLANT), ss(PLANT, TimeUnit_="hours"))}, {}, "time in hours and seconds"),
        ({"sys": ss(PLANT)}, {"dt": 0.1}, "sample times are mixed"),
        ({"sys": ss(PLANT), "dwell_time": 1.0}, {}, "may be a dwell time.*--use dwell=dwell_time"),
        ({"P": ss(PLANT), "Q": ss(FASTER)}, {}, r"P \(ss object, 2 states, 1 input, .*system=Q; or --use system=P,Q"),
        ({"A": ss(PLANT)}, {}, "holds a whole model.*would read it: --use system=A"),
        ({"sys": ss(PLANT | {"A": A * np.nan})}, {}, "A has NaN"),
    ],
)
def test_an_object_is_refused_with_its_reason(variables, use, message):
    with pytest.raises(InputError, match=message):
        read(with_models("v7", variables), **use)


def test_what_an_object_leaves_open_or_has_beside_its_matrices_is_said():
    open_ended = with_models("v7", {"sys": ss(PLANT | {"x0": B}, Ts=-1, TimeUnit_="days")})
    assert (read(open_ended).dt, read(open_ended, dt=0.2).dt) == (1, 0.2)
    assert all(word in " ".join(read(open_ended).notices) for word in ("days", "offsets", "counted in steps"))
    none = np.zeros((0, 0))
    static = {"A": none, "B": none, "C": none, "D": [[2.0]]}
    for data in with_models("v7", {"sys": ss(static)}), classic(static):
        assert read(data).modes[0].feedthrough.tolist() == [[2]]


@pytest.mark.parametrize("saved", [classic, version_73])
def test_an_object_whose_store_is_lost_is_refused(saved):
    with pytest.raises(InputError, match=r"sys (is a MATLAB object that cannot be read|cannot be used)"):
        read(with_objects(saved, {"w": 1}, sys="ss"))


@both_versions
def test_the_store_of_objects_has_the_limit_of_a_variable(version, monkeypatch):
    data = with_models(version, {"sys": ss(PLANT, UserData=np.zeros((200, 200))), "plant": PLANT})
    for module in limits, classic_reader:
        monkeypatch.setattr(module, "MAX_PROBLEM_BYTES", 100_000)
    assert read(data).n == 2
    with pytest.raises(InputError, match="sys cannot be used: too large"):
        read(data, system="sys")


def test_without_mat_io_an_object_is_refused_with_the_remedy(monkeypatch):
    data = with_models("v7", {"sys": ss(PLANT)})
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match="pip install mat-io"):
        read(data)


def test_a_link_in_the_store_is_not_followed(tmp_path):
    (path := tmp_path / "p.mat").write_bytes(with_models("v7.3", {"sys": ss(PLANT)}))
    with h5py.File(path, "r+") as file:
        file["#subsystem#/more"] = h5py.ExternalLink(tmp_path / "other.h5", "A")
    with pytest.raises(InputError, match="more is a link"):
        read(path.read_bytes())


def test_dymolas_packed_model(tmp_path):
    packed = {"Aclass": "AlinearSystem", "nx": 2, "ABCD": np.block([[A, B], [C, 7]]), "xuyName": ["x", "der", "u", "y"]}
    scipy.io.savemat(tmp_path / "dslin.mat", packed, format="4")
    problem = read((tmp_path / "dslin.mat").read_bytes())
    assert problem.to_dict()["modes"] == modes(PLANT | {"D": 7})
    assert (problem.state_names, problem.input_names, problem.output_names) == (("x", "der"), ("u",), ("y",))
    assert read(classic(packed | FASTER)).to_dict()["modes"] == modes(FASTER)
    with pytest.raises(InputError, match="nx must be the number of states"):
        read(classic(packed | {"nx": 4}))
