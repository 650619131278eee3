"""`parameter` and `rate` in a problem: every format, clear errors, and workspaces that keep their meaning."""

import numpy as np
import pytest
from scipy.io import savemat

import certify
from certify.errors import InputError

TABLE = {"A": [[[-1.0]], [[-2.0]], [[-4.0]]], "B": 1.0, "C": 1.0, "parameter": [2.0, 3.0, 5.0], "rate": 0.5}


@pytest.mark.parametrize("ending", ["toml", "json", "mat", "npz"])
@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_each_format_keeps_the_parameter(ending, rate):
    problem = certify.load(certify.Problem(**TABLE | {"rate": rate}).save(f"table.{ending}"))
    assert (problem.parameter, problem.rate) == ((2.0, 3.0, 5.0), rate)


@pytest.mark.filterwarnings("ignore")
def test_stray_variables_of_a_workspace_are_passed_over_unless_asked_for():
    np.savez("stray.npz", **TABLE)
    savemat("stray.mat", TABLE | {"A": np.moveaxis(TABLE["A"], 0, -1)})
    for path in "stray.npz", "stray.mat":
        assert certify.load(path).switching.is_arbitrary
        assert certify.load(path, use={"parameter": "parameter", "rate": "rate"}).parameter == (2.0, 3.0, 5.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter": [2, 5, 3]}, "must increase, but it is 5 at mode 2 and 3 at mode 3"),
        ({"parameter": [2, 2, 3]}, "must increase"),
        ({"parameter": [2, 3]}, "a list of 3 values, one for each mode"),
        ({"parameter": [2], "A": -1}, "only one mode"),
        ({"parameter": None}, "parameter is missing"),
        ({"rate": None}, "parameter needs rate"),
        ({"rate": -1}, "at least 0"),
        ({"rate": np.inf}, "leave out parameter and rate"),
        ({"rate": [-1, 1]}, "one finite number"),
        ({"dt": 0.1}, "only in continuous time"),
        ({"dwell": 0.1}, "Remove dwell"),
        ({"B": None, "Sigma": 1.0}, "mode 1: .* Give B"),
        ({"E": [[[1.0]], [[2.0]], [[2.0]]]}, "mode 2: .* An E that varies"),
    ],
)
def test_a_bad_table_gets_a_clear_error(changes, message):
    with pytest.raises(InputError, match=message):
        certify.Problem(**TABLE | changes)


def test_the_modes_must_have_the_same_inputs():
    modes = [{"A": -1, "B": 1, "C": 1}, {"A": -1, "B": [[1, 2]], "C": 1}]
    with pytest.raises(InputError, match=r"mode 2: .* Give all modes the same inputs and outputs"):
        certify.Problem(modes, parameter=[0, 1], rate=1)
