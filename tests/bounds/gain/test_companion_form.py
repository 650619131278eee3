"""Single modes at the edges: no states that count, and coordinates that are too ill-conditioned for doubles."""

import copy

import numpy as np
import pytest
from scipy import signal

import certify
from certify import Problem

pytestmark = pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")


def companion(numerator, denominator, dt):
    A, B, C, D = signal.tf2ss(numerator, denominator)
    return Problem(A=A, B=B, C=C, feedthrough=D, dt=dt)


@pytest.fixture(scope="module")
def band_pass():
    return certify.gain(companion(*signal.butter(3, [0.01, 0.02], "band"), 1))


@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        ({"A": -1, "B": 0, "C": 1, "D": 2}, 2),
        ({"A": 1, "B": 1, "C": 0, "D": -2, "dt": 0.1}, 2),
        ({"A": [], "D": 2}, 2),
        ({"A": [], "D": [[1, 1], [0, 1]], "dt": 1}, (1 + 5**0.5) / 2),
        ({"A": [[[-1]], [[1]]], "B": 0, "C": 1, "D": [[[2]], [[3]]], "dwell": 1}, 3),
    ],
)
def test_a_pure_feedthrough_has_its_norm_for_a_gain(keys, gain):
    result = certify.gain(Problem(**keys))
    assert (result.lower, result.upper) == pytest.approx((gain, gain), rel=1e-12)
    assert certify.verify(result.certificate()).valid


@pytest.mark.parametrize(
    "problem",
    [companion(*signal.butter(12, 200, analog=True), 0), companion(*signal.butter(8, 0.05), 1)],
    ids=["analog", "digital"],
)
def test_a_butterworth_filter_in_companion_form_has_the_gain_one(problem):
    result = certify.gain(problem)
    assert (result.lower, result.upper) == pytest.approx((1, 1), abs=1e-4)


def test_a_narrow_band_is_proved_in_other_coordinates(band_pass, tmp_path):
    assert (band_pass.lower, band_pass.upper) == pytest.approx((1, 1), abs=1e-4)
    assert ("basis" in band_pass.certificate()["upper"], band_pass.certificate()["version"]) == (True, 3)
    assert certify.load_result(band_pass.save(tmp_path / "gain.json")).upper is None


@pytest.mark.parametrize(
    ("key", "change", "reason"),
    [
        ("gain", lambda gain: 0.999 * gain, "upper"),
        ("basis", lambda basis: [np.eye(6).tolist()], "upper"),
        ("basis", lambda basis: [*basis[:1], (1e-3 * np.eye(6)).tolist()], "upper"),
        ("basis", lambda basis: [np.zeros((6, 6)).tolist()], "must have invertible matrices"),
        ("basis", lambda basis: [], "from 1 to 4 matrices"),
        ("basis", lambda basis: [np.eye(5).tolist()], "basis"),
    ],
)
def test_a_falsified_proof_in_other_coordinates_is_rejected(band_pass, key, change, reason):
    data = copy.deepcopy(band_pass.certificate())
    data["upper"][key] = change(data["upper"][key])
    assert reason in certify.verify(data).reason
    assert "must be 3" in certify.verify(band_pass.certificate() | {"version": 2}).reason
