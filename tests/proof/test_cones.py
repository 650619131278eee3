"""A cycle attains a rate if it expands a cone, and a large mode is unstable if its flow does."""

import copy
import math

import numpy as np
import pytest

import certify
from certify.proof.deadline import OutOfTime, deadline
from certify.proof.rules.poles import has_lasting_pole


def certificate(n, rate, cycle, dt=None, **more):
    """The first state grows at the rates 1 and 3, or by the factors 2 and 8, and the others decay."""
    firsts, rest = ((2.0, 8.0), 0.5) if dt else ((1.0, 3.0), -1.0)
    problem = {"modes": [{"A": np.diag([a] + [rest] * (n - 1)).tolist()} for a in firsts]} | more
    cone = {"Z": np.diag([1.0] + [-1.0] * (n - 1)).tolist(), "start": np.eye(n)[0].tolist()}
    data = {"format": "certify-certificate", "version": 3, "kind": "stability", "upper": None}
    return data | {"problem": problem | ({"dt": dt} if dt else {}), "lower": {"rate": rate, "cycle": cycle | cone}}


CYCLES = {
    "one flow": (3.0, {"modes": [1], "durations": [1.0]}, None),
    "two flows": (2.5, {"modes": [0, 1], "durations": [0.25, 0.75]}, None),
    "steps": (4.0, {"steps": [0, 1]}, 1.0),
    "counts": (2**1.5, {"steps": [0, 1], "counts": [3, 1]}, 1.0),
}


@pytest.mark.parametrize(("n", "exact"), [(3, False), (3, True), (18, False)])
@pytest.mark.parametrize("name", CYCLES)
def test_a_cone_proves_the_rate_of_its_cycle_and_no_more(name, n, exact):
    rate, *rest = CYCLES[name]
    assert certify.verify(certificate(n, rate - 1e-9, *rest), exact=exact).reason is None
    assert "more than the cycle proves" in certify.verify(certificate(n, rate + 1e-9, *rest), exact=exact).reason


@pytest.mark.parametrize("name", CYCLES)
@pytest.mark.parametrize(
    "change",
    [{"Z": (-np.eye(3)).tolist()}, {"Z": np.zeros((3, 3)).tolist()}, {"start": [0.0, 0, 0]}, {"start": [1.0, 1, 0]}],
)
def test_a_form_that_is_not_positive_at_the_start_proves_nothing(name, change):
    rate, *rest = CYCLES[name]
    for claimed in rate - 0.5, rate + 50:
        data = certificate(3, claimed, *rest)
        data["lower"]["cycle"] |= change
        assert not certify.verify(data).valid


def test_the_cycle_must_take_time_and_be_allowed_and_the_file_must_be_of_version_3():
    still = certificate(3, 100.0, {"modes": [0, 1], "durations": [0.0, 0.0]})
    assert "no usable period" in certify.verify(still).reason
    endless = certificate(3, 2.0, {"modes": [0, 1], "durations": [1e300, 1e300]})
    assert "no usable period" in certify.verify(endless).reason
    assert "dwell" in certify.verify(certificate(3, 2.0, CYCLES["two flows"][1], dwell=0.5)).reason
    assert "must be 3" in certify.verify(certificate(3, 2.0, CYCLES["two flows"][1]) | {"version": 2}).reason


def test_a_cone_shows_that_a_dwell_time_is_not_enough():
    data = certificate(3, 0.0, CYCLES["two flows"][1]) | {"kind": "least_dwell"}
    data["lower"] = {"dwell": 0.25, "cycle": data["lower"]["cycle"]}
    assert certify.verify(data).valid
    decaying = copy.deepcopy(data)
    decaying["problem"]["modes"][0]["A"][0][0] = -9.1
    assert "not proved" in certify.verify(decaying).reason


@pytest.mark.parametrize("dt", [None, 1.0])
def test_doubles_show_an_unstable_pole_of_a_large_mode_and_leave_a_stable_one_to_the_polynomial(dt):
    A = np.random.default_rng(0).normal(size=(66, 66))

    def lasts(beyond):
        poles = np.linalg.eigvals(A)
        moved = A * math.exp(beyond) / np.abs(poles).max() if dt else A + (beyond - poles.real.max()) * np.eye(66)
        (mode,) = certify.Problem(A=moved, B=np.ones((66, 1)), C=np.ones((1, 66)), dt=dt).exact.modes
        with deadline(lambda: 1e-6):  # too short for a polynomial
            return has_lasting_pole(mode, discrete=bool(dt), in_doubles=True)

    assert lasts(1e-6)
    with pytest.raises(OutOfTime):
        lasts(-1e-6)
