"""Problems from the models of python-control and scipy."""

import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal
from scipy import signal

from certify import InputError, Problem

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


def test_what_the_method_cannot_take_is_refused_with_the_reason(library):
    model, transfer_function = library
    for faulty, reason in [
        (model(A, B, C, 0, dt=0.1), "discrete time"),
        (model(A, B, C, 0, dt=True), "discrete time"),
        (model(A, B, C, 1e-9), "nonzero feedthrough"),
        (transfer_function([1], [1, 1]), "not a state-space model"),
    ]:
        with pytest.raises(InputError, match=f"mode 2: .*{reason}"):
            Problem.from_state_space([model(A, B, C, 0), faulty])


def test_loading_a_problem_needs_neither_library():
    script = "import sys, certify; certify.load('planar'); print({'control', 'scipy', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
