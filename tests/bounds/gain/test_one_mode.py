"""One mode: at a size that needs proofs without flows, with a feedthrough, and with poles on the boundary."""

import math

import numpy as np
import pytest

import certify
from certify import Problem

N = 66
UNIT = np.eye(N)
ROD = np.eye(N, k=1) + np.eye(N, k=-1) - 2 * UNIT


def assert_brackets(problem, true, gap=1e-4):
    result = certify.gain(problem, gap=gap)
    assert result.lower <= true * (1 + 1e-10)
    assert true * (1 - 1e-10) <= result.upper <= (1 + gap) * result.lower
    return result


@pytest.mark.parametrize("model", [{"A": ROD}, {"A": UNIT + ROD / 4, "B": UNIT[:, [20]] / 4, "dt": 0.1}])
def test_a_heat_rod_has_the_gain_of_its_steady_state(model):
    result = assert_brackets(Problem(**{"B": UNIT[:, [20]], "C": UNIT[[43]]} | model), 21 * (N - 43) / (N + 1))
    assert result.witness["type"] == "frequency"
    false = result.certificate()
    false["upper"]["gain"] = result.lower
    assert certify.verify(false).reason.startswith("upper")


def test_a_lightly_damped_structure_with_a_mass_matrix_and_unseen_resonances():
    """The sensor sees only the first resonance, and the poles span eight decades."""
    squares, masses = np.geomspace(1, 1e16, N // 2), np.linspace(1, 3, N // 2)
    A = np.block([[0 * np.diag(masses), np.eye(N // 2)], [-np.diag(squares), -2e-3 * np.diag(squares**0.5)]])
    problem = Problem(A=A, E=np.diag([*np.ones(N // 2), *masses]), B=np.repeat([0.0, 1.0], N // 2), C=UNIT[[0]])
    assert_brackets(problem, 1 / (2e-3 * math.sqrt(1 - 1e-6)))


def test_a_large_mode_that_no_input_reaches_has_the_gain_zero():
    result = certify.gain(Problem(A=-UNIT, B=UNIT[:, [0]], C=UNIT[[1]]))
    assert (result.lower, result.upper) == (0, 0)


def test_a_large_unstable_mode_has_an_infinite_gain():
    result = certify.gain(Problem(A=ROD + UNIT / 100, B=UNIT[:, [20]], C=UNIT[[43]]))
    assert (result.verdict, result.witness["type"]) == ("unbounded", "pole")


@pytest.mark.parametrize(("name", "true"), [("plant_feedthrough", 1.4177273139), ("sensitivity", 1.3056105481)])
def test_the_bundled_feedthroughs(name, true):
    assert_brackets(name, true, 1e-5)


def test_a_peak_at_infinite_frequency():
    assert assert_brackets(Problem(A=-1, B=1, C=-1, D=2), 2, 1e-5).witness["type"] == "feedthrough"


SHEAR = np.tril(np.ones((4, 4)))
REPEATED = SHEAR @ (np.kron(np.eye(2), [[0, 1], [-2, 0]]) + np.eye(4, k=2)) @ np.linalg.inv(SHEAR)
ENDS = {"B": [0, 0, 0, 1], "C": [1, 0, 0, 0]}


@pytest.mark.parametrize(
    "problem",
    [
        certify.load("undamped"),
        Problem(A=0, B=1, C=1),
        Problem(A=np.eye(4, k=1), **ENDS),
        Problem(A=SHEAR @ np.eye(4, k=1) @ np.linalg.inv(SHEAR), **ENDS),
        Problem(A=REPEATED, **ENDS),
        Problem(A=[[0, 1], [-3, 1e-18]], B=[0, 1], C=[1, 0]),
        Problem(A=[[0, 1], [-1, 0.3]], B=[0, 1], C=[1, 0], dt=1),
        Problem(A=[[[0, 1], [-2, -1]], [[0, 1], [-2, 0]]], B=[[[0], [1]], [[0], [0]]], C=[1, 0]),
    ],
)
def test_a_pole_on_the_boundary_makes_the_gain_infinite(problem):
    assert certify.gain(problem).verdict == "unbounded"


def test_the_least_damping_is_not_taken_for_none():
    result = certify.gain(Problem(A=[[0, 1], [-1, -1e-18]], B=[0, 1], C=[1, 0]), time_limit=5)
    assert result.lower <= 1e18 * (1 + 1e-9)
