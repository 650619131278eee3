"""Problems from the models of python-control and scipy."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

import certify
from certify import InputError, Problem
from certify.errors import InputWarning
from certify.problem.load import as_problem

A, B, C = [[-1.0, 0.5], [0.0, -2.0]], [[1.0], [2.0]], [[3.0, 4.0]]


@pytest.fixture(params=["scipy", "control"])
def library(request):
    """The makers of a state-space model and of a transfer function."""
    module = signal if request.param == "scipy" else pytest.importorskip("control")
    return module.StateSpace, module.TransferFunction


def test_models_become_modes(library):
    model, _ = library
    problem = Problem.from_state_space([model(A, B, C, 0), model(A, [[0], [1]], C, 0)], gamma=2)
    assert problem.to_dict()["modes"] == [{"A": A, "C": C, "sigma": B}, {"A": A, "C": C, "sigma": [[0], [1]]}]
    assert_array_equal(Problem.from_state_space(model(A, B, C, 0)).A, [A])


def test_a_feedthrough_is_never_ambiguous_in_a_model(library):
    problem = as_problem(library[0](-1, 1, 1, 1))  # D = C'C
    assert problem.modes[0].feedthrough.tolist() == [[1]]
    assert Problem.from_dict(problem.to_dict()).to_dict() == problem.to_dict()


def test_sample_times_are_taken_from_the_models(library):
    model, _ = library
    assert as_problem([model(A, B, C, 0, dt=True), model(A, B, C, 0, dt=0.1)]).dt == 0.1
    assert Problem.from_state_space(model(A, B, C, 0, dt=1), edges=[[1, 1, 1]]).features == ("dt", "edges")
    with pytest.warns(InputWarning, match="counted in steps"):
        assert as_problem(model(A, B, C, 0, dt=True)).dt == 1
    with pytest.raises(InputError, match="mode 1 is in continuous time and the problem has dt"):
        Problem(model(A, B, C, 0), dt=0.1)


@pytest.mark.parametrize("times", [{}, {"dt": 0.5}])
def test_a_single_transfer_function_keeps_its_response(library, times):
    zpk = signal.ZerosPolesGain if library[0] is signal.StateSpace else pytest.importorskip("control").zpk
    for model in (library[1]([6, 3, -9], [2, 1.5, 0.25], **times), zpk([1, -1.5], [-0.5, -0.25], 3, **times)):
        with pytest.warns(InputWarning, match="put in state space"):
            problem = as_problem(model)
        mode, s = problem.modes[0], 0.3 + 2j
        response = mode.C @ np.linalg.solve(s * np.eye(2) - mode.A, mode.sigma) + mode.feedthrough
        assert response.item() == pytest.approx(3 * (s - 1) * (s + 1.5) / (s + 0.5) / (s + 0.25))
        assert problem.dt == times.get("dt")


def test_what_is_no_switched_system_is_refused_with_the_reason(library):
    model, transfer_function = library
    for models, reason in [
        ([model(A, B, C, 0), model(A, B, C, 0, dt=0.1)], "mode 1 is in continuous time and mode 2 has dt = 0.1"),
        ([model(A, B, C, 0), model(A, B, C, 0, dt=True)], "mode 2 is in discrete time"),
        ([model(A, B, C, 0, dt=0.2), model(A, B, C, 0, dt=0.1)], "sample times are mixed"),
        ([model(A, B, C, 0), transfer_function([1], [1, 1])], "mode 2: .*modes share one state"),
        ([model(A, B, C, 0), "planar"], "mode 2: a str is not a state-space model"),
        ([model(A, B, C, 0), model(-1, 1, 1, 0)], "mode 2: A must be 2×2"),
        (transfer_function([1, 0, 0], [1, 1]), "could not be put in state space"),
        ([], "not a state-space model"),
    ]:
        with pytest.raises(InputError, match=reason):
            Problem.from_state_space(models)


def test_labels_that_the_user_chose_become_names():
    control = pytest.importorskip("control")
    plain, named = control.ss(A, B, C, 0), control.ss(A, B, C, 0, states=["x", "v"], name="soft")
    assert (as_problem(plain).state_names, as_problem(plain).mode_names) == (None, None)
    problem = as_problem([plain.sample(0.1), named.sample(0.1)])
    assert (problem.state_names, problem.mode_names) == (("x", "v"), ("mode 1", "soft"))
    with pytest.raises(InputError, match="same states in another order"):
        as_problem([named, control.ss(A, B, C, 0, states=["v", "x"])])
    with pytest.warns(InputWarning, match="matched in order"):
        as_problem([named, control.ss(A, B, C, 0, states=["p", "q"])])


def test_labels_of_inputs_and_outputs_become_names_where_the_modes_agree():
    control = pytest.importorskip("control")
    plain, named = control.ss(A, B, C, 0), control.ss(A, B, C, 0, inputs="gust", outputs="load")
    assert (as_problem(plain).input_names, as_problem(plain).output_names) == (None, None)
    problem = as_problem([plain, named])
    assert (problem.input_names, problem.output_names) == (("gust",), ("load",))
    assert Problem(named, input_names=["wind"]).input_names == ("wind",)
    with pytest.warns(InputWarning, match="inputs differ in their labels"):
        assert as_problem([named, control.ss(A, B, C, 0, inputs="wave")]).input_names is None


def test_only_python_control_leaves_the_kind_of_time_open():
    control = pytest.importorskip("control")
    open_ended = control.ss(A, B, C, 0, dt=None)
    assert as_problem(signal.StateSpace(A, B, C, 0)).notices == as_problem(control.ss(A, B, C, 0)).notices == ()
    assert "time was taken as continuous" in as_problem(open_ended).notices[0]
    assert (Problem(open_ended, dt=0.1).dt, Problem(open_ended, dt=0.1).notices) == (0.1, ())
    with pytest.warns(InputWarning, match="Mode 1 has dt=None, so its time was taken as discrete"):
        assert as_problem([open_ended, control.ss(A, B, C, 0, dt=0.5)]).dt == 0.5


def test_a_static_model_gets_a_state_that_takes_no_part():
    control = pytest.importorskip("control")
    for given in (
        {"modes": control.ss([], [], [], 2)},
        {"modes": control.tf(4, 2)},
        {"A": [], "D": 2},
        {"feedthrough": 2},
    ):
        with pytest.warns(InputWarning, match="no states"):
            mode = Problem(**given).modes[0]
        assert [each.tolist() for each in (mode.sigma, mode.C, mode.feedthrough)] == [[[0]], [[0]], [[2]]]


def test_a_verb_takes_models(library):
    bracket = certify.gain([library[0](-2, 1, 3, 0), library[0](-4, 1, 3, 0)])
    assert bracket.lower <= 1.5 <= bracket.upper <= 1.52


def test_loading_a_problem_needs_neither_library():
    script = "import sys, certify; certify.load('planar'); print({'control', 'scipy', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
