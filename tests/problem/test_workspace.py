"""Files that hold a whole workspace: what is read, what is passed over, and what never is."""

import io

import numpy as np
import pytest
from problem.matlab_files import cell, classic, structs, version_73, with_objects

from certify import InputError, Problem, load
from certify.errors import InputWarning
from certify.problem.candidates import from_matlab, from_numpy
from certify.problem.matlab.process import read_here
from certify.problem.npz import read_npz

A, B, C = np.array([[-1.0, 5], [0, -2]]), np.array([[1.0], [2]]), np.array([[3.0, 4]])
PLANT = {"A": A, "B": B, "C": C}
MODES = Problem(**PLANT).to_dict()["modes"]


def archive(variables):
    stream = io.BytesIO()
    np.savez(stream, **variables)
    return stream.getvalue()


def read(data):
    variables, notices = from_numpy(read_npz(data), {}) if data.startswith(b"PK") else read_here(data, from_matlab, {})
    return Problem.from_dict(variables, notices=notices)


every_format = pytest.mark.parametrize("saved", [classic, version_73, archive])
both_matlab_formats = pytest.mark.parametrize("saved", [classic, version_73])


@every_format
def test_other_variables_are_named_in_one_line_whatever_they_hold(saved):
    others = {"R": A, "ans": "text", "hsv": np.ones((2, 2, 2, 2)), "mag": A * 1j, "t": np.zeros(2_000_001), "w": np.nan}
    problem = read(saved(PLANT | others))
    assert problem.to_dict()["modes"] == MODES
    assert problem.notices[0] == "Passed over as no part of the problem: R, ans, hsv, mag, t, w."


@every_format
@pytest.mark.parametrize(
    "name",
    ["Tsample", "T_s", "FS", "sampling_period", "InputDelay", "dwell_time", "adjacency", "Ad", "a_cl", "Bw", "M"],
)
def test_what_may_change_the_system_is_never_passed_over(saved, name):
    with pytest.raises(InputError, match=f"the variable {name} may be"):
        read(saved(PLANT | {name: A}))


@every_format
@pytest.mark.parametrize(("time", "mass"), [("Ts", "E"), ("ts", "e"), ("DT", "E1"), ("dt", "e_1")])
def test_a_sample_time_and_a_mass_matrix_are_read_in_any_case(saved, time, mass):
    problem = read(saved(PLANT | {time: 0.1, mass: 2 * np.eye(2), "w": 1}))
    assert (problem.dt, problem.A.tolist()) == (0.1, [(A / 2).tolist()])
    assert "dt was read as the sample time" in problem.notices[0]


@every_format
def test_sample_times_as_matlab_gives_them(saved):
    assert read(saved(PLANT | {"Ts": 0, "InputDelay": 0})).dt is None
    assert read(saved(PLANT | {"Ts": 0.5, "dt": 0.5})).dt == 0.5
    with pytest.warns(InputWarning, match="counted in steps"):
        assert read(saved(PLANT | {"Ts": -1})).dt == 1
    with pytest.raises(InputError, match="dt is given twice"):
        read(saved(PLANT | {"Ts": 0.5, "dt": 0.01}))


@every_format
def test_an_everyday_name_that_is_a_key_is_pointed_out(saved):
    assert "c was read as the constant term" in read(saved(PLANT | {"m": 1, "k": 2, "c": 0.3})).notices[0]


@every_format
def test_the_lower_case_matrices_of_ssdata(saved):
    mode = read(saved({"a": A, "b": B, "c": C, "d": 7})).modes[0]
    assert (mode.C.tolist(), mode.feedthrough.tolist(), mode.c) == (C.tolist(), [[7]], None)


@both_matlab_formats
def test_objects_are_passed_over_beside_matrices(saved):
    problem = read(with_objects(saved, PLANT, G="tf", sys="ss"))
    assert problem.to_dict()["modes"] == MODES
    assert "G (tf object), sys (ss object). To read an ss object instead" in problem.notices[0]
    assert "time was taken as continuous" in problem.notices[1]
    with pytest.raises(InputError, match=r"G is a MATLAB object.*ssdata"):
        read(with_objects(saved, {"w": 1}, G="tf"))
    with pytest.raises(InputError, match="Ts is a MATLAB object"):
        read(with_objects(saved, PLANT, Ts="duration"))


@both_matlab_formats
def test_structs_hold_the_problem_or_its_modes(saved):
    model = PLANT | {"Ts": 0.1, "InputDelay": 0, "Name": "soft", "Notes": "none"}
    assert read(saved({"sys": model, "gamma": 3, "w": 1})).to_dict()["gamma"] == 3
    for modes in (structs(model, model | {"Name": "hard"}), cell(model, model | {"Name": "hard"})):
        problem = read(saved({"sys": modes, "edges": np.uint8([[1, 2, 1], [2, 1, 2]]), "StateName": cell("x", "v")}))
        assert (problem.dt, problem.edges) == (0.1, ((1, 2, 1), (2, 1, 2)))
        assert (problem.state_names, problem.mode_names) == (("x", "v"), ("soft", "hard"))
    assert read(saved(PLANT | {"A": np.dstack([A, 2 * A]), "A1": A, "A2": 2 * A})).mode_count == 2


@both_matlab_formats
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (PLANT | {"other": PLANT}, "other may be a second system"),
        (PLANT | {"options": {"Ts": 0.1}}, r"options\.Ts may be a sample time"),
        ({"one": PLANT, "two": PLANT}, "one, two each hold a system"),
        ({"sys": PLANT | {"Ts": 0.1}, "Ts": 0.2}, "Ts stands both inside and outside sys"),
        ({"modes": structs(PLANT | {"Ts": 0.1}, PLANT | {"Ts": 0.2})}, "sample times are mixed"),
        ({"modes": structs(PLANT | {"delay": 1}, PLANT | {"delay": 0})}, r"modes\.delay may be a delay"),
        (PLANT | {"A": np.dstack([A, A]), "A1": A, "A2": 2 * A}, "A is given for all modes and again"),
        (PLANT | {"E": np.diag([1.0, 0])}, "E is singular"),
        ({"K": A, "w": 1}, "A is missing.*Its variables are K, w"),
    ],
)
def test_a_doubtful_workspace_is_refused(saved, variables, message):
    with pytest.raises(InputError, match=message):
        read(saved(variables))


@pytest.mark.parametrize(("name", "saved"), [("p.mat", classic), ("p.npz", archive)])
def test_load_warns_of_what_it_passed_over(tmp_path, name, saved):
    (tmp_path / name).write_bytes(saved(PLANT | {"w": 1}))
    with pytest.warns(InputWarning, match=f"{name}: Passed over .*: w") as caught:
        problem = load(tmp_path / name)
    assert len(caught) == len(problem.notices) - 1 == 1


@pytest.mark.parametrize("name", ["p.toml", "p.json", "p.mat", "p.npz"])
def test_a_file_that_was_never_downloaded_is_called_what_it_is(tmp_path, name):
    for content, message in [
        (f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 9\n", "Git LFS pointer.*lfs pull"),
        ("\n\n<!DOCTYPE html>\n<html>", "web page"),
    ]:
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
