"""Transfer functions in state space, against their responses as products and as quotients in high precision."""

import mpmath
import numpy as np
import pytest
from scipy import signal

import certify
from certify import InputError, Problem
from certify.problem import realisation

control = pytest.importorskip("control")
pytestmark = pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")

LAG = np.polynomial.polynomial.polypow([1, 5000], 5)[::-1]
FILTERS = {
    "narrow band": signal.dlti(*signal.butter(5, [0.01, 0.02], "band", output="zpk")),
    "wide stop band": signal.dlti(*signal.cheby1(8, 1, [0.02, 0.9], "bandstop", output="zpk")),
    "elliptic": signal.lti(*signal.ellip(11, 0.5, 80, 2e4, analog=True, output="zpk")),
    "high pass": signal.lti(*signal.butter(9, 1e-3, "high", analog=True, output="zpk")),
    "notch on real poles": signal.lti([1j, -1j, 0], [-1, -1, -1e3, -1e-3], 7),
}


def response(problem, s):
    mode = problem.modes[0]
    direct = 0 if mode.feedthrough is None else mode.feedthrough
    return mode.C @ np.linalg.solve(s * np.eye(problem.n) - mode.A, mode.sigma) + direct


def quotient(numerator, denominator, s):
    with mpmath.workdps(80):
        above, below = (
            sum(float(c) * mpmath.mpc(s) ** k for k, c in enumerate(p[::-1])) for p in (numerator, denominator)
        )
        return complex(above / below)


@pytest.mark.parametrize("name", FILTERS)
def test_zeros_and_poles_keep_their_response(name):
    model = FILTERS[name]
    points = np.exp(1j * np.geomspace(1e-2, 3, 40)) if model.dt else 1j * np.geomspace(1e-5, 1e6, 40)
    wanted = [model.gain * np.prod(s - model.zeros) / np.prod(s - model.poles) for s in points]
    problem = Problem(model)
    assert problem.n == len(model.poles)
    assert [response(problem, s).item() for s in points] == pytest.approx(wanted, abs=1e-10 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("numerator", "denominator", "dt"),
    [
        ([20000, 1], LAG, 0),
        ([1e-20, 1e-17, 1], [1, 3, 3, 1], 0),
        (*signal.butter(4, [0.02, 0.03], "band"), 0.1),
        (signal.firwin(41, 0.3), [2] + [0] * 40, True),
        ([1, 0, -1], [1, -1, 1], 1),
    ],
)
def test_polynomials_keep_every_coefficient(numerator, denominator, dt):
    problem = Problem(control.tf(numerator, denominator, dt))
    points = np.exp(1j * np.geomspace(1e-2, 3, 40)) if dt else 1j * np.geomspace(1e-5, 1e6, 40)
    wanted = [quotient(numerator, denominator, s) for s in points]
    assert [response(problem, s).item() for s in points] == pytest.approx(wanted, rel=1e-9, abs=1e-11)


def test_each_entry_of_a_matrix_keeps_its_place():
    matrix = control.tf([[[1], [2, 1], [0]], [[3], [1, 0], [4]]], [[[1, 1], [1, 1, 9], [1]], [[1], [1, 5], [1, 2]]])
    assert response(Problem(matrix), 2j) == pytest.approx(matrix(2j))
    column = signal.TransferFunction([[0, 1], [2, 3]], [1, 4, 5])
    assert response(Problem(column), 2j).ravel() == pytest.approx(np.array([1, 3 + 4j]) / (1 + 8j))


def test_the_gains_that_conversion_once_changed():
    lag = certify.gain(control.tf([20000, 1], LAG))
    assert lag.lower <= 1.30262
    assert 1.3025 <= lag.upper <= 1.32
    band = certify.gain(FILTERS["narrow band"])
    assert 0.99 <= band.lower <= 1 <= band.upper <= 1.02


def test_poles_on_the_boundary_stay_there_and_cancelled_ones_stay_hidden():
    assert np.linalg.det(Problem(control.tf([1], [1, -0.3, 1], 1)).A[0]) == 1
    assert np.trace(Problem(control.tf([1], [1, 0, 5, 0, 3])).A[0]) == 0
    for model in control.tf([1, -1], [1, 1, -2]), signal.lti([1], [1, -2], 1):
        assert sorted(np.linalg.eigvals(Problem(model).A[0])) == [-2, 1]
        assert certify.gain(model).upper == pytest.approx(0.5, rel=0.011)


def test_a_model_that_disagrees_with_the_function_is_refused(monkeypatch):
    dynamics = realisation._dynamics
    monkeypatch.setattr(realisation, "_dynamics", lambda *given: dynamics(*given) * (1 + 1e-5))
    with pytest.raises(InputError, match="its response is off by"):
        Problem(control.tf([1], [1, 0.1, 1]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (signal.lti([], [-1 + 1j, -1 - 2j], 1), "conjugate pairs"),
        (signal.lti([], [np.nan], 1), "poles has NaN"),
        (signal.dlti([1, 2], [0.5], 1), "improper.*future inputs"),
        (control.tf([1], np.ones(502)), "too many states"),
        (control.frd([1, 2], [1, 2]), "python-control or scipy|not .* a transfer function|modes must be"),
    ],
)
def test_what_has_no_real_realisation_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        Problem(model)
