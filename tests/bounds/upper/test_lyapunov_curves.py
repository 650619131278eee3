"""The closed curve as a Lyapunov function, and the rate per second of a system that is sampled fast."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import certify
from certify.bounds.search.growth import rate_width

OSCILLATORS = np.array([[[0, 1], [-k, -1.0]] for k in (1, 2)])


def system(matrices, **keys):
    return certify.Problem([{"A": A} for A in matrices], **keys)


@pytest.mark.slow
def test_a_curve_finds_the_exponent_of_a_resonance_that_drives_a_fast_state_in_real_units():
    """The system is block triangular, so its exponent is that of the plane, which sectors bracket tightly."""
    plane = np.array([[[0, 1], [-k, -0.3]] for k in (0.8, 1.2)])
    exact = certify.stability(system(plane), gap=1e-4)
    A = np.pad(plane, ((0, 0), (0, 1), (0, 1)))
    A[:, 2] = 1, 0.5, -3
    units = np.array([1e-3, 20.0, 1e4])
    result = certify.stability(system(300 * A * units / units[:, None]), gap=0.05, time_limit=1e6)
    assert result.count >= 256
    assert result.lower <= 300 * exact.upper
    assert 300 * exact.lower <= result.upper <= 0.95 * result.lower
    assert certify.verify(result).valid


@pytest.mark.parametrize("dt", [1e-6, 1e-2])
@pytest.mark.slow
def test_fast_sampling_goes_on_until_the_rate_per_second_is_known(dt):
    flow = certify.stability(system(OSCILLATORS), gap=1e-4)
    result = certify.stability(system(expm(OSCILLATORS * dt), dt=dt), time_limit=1e6)
    assert (result.verdict, result.status) == ("stable", 0)
    assert result.rate_lower == pytest.approx(flow.lower, rel=1e-3)
    assert result.rate_lower < math.log(result.lower) / dt < math.log(result.upper) / dt < result.rate_upper
    assert result.rate_upper <= 0.9 * result.rate_lower
    assert "per second" in result.headline
    figures = certify.verify(result).figures
    assert all(figures[key] == result.to_dict()[key] for key in ("rate_lower", "rate_upper"))


def test_a_narrow_radius_that_hides_the_rate_is_not_an_answer(monkeypatch):
    monkeypatch.setattr("certify.bounds.stability.bracket.GrowthBracket.meets", lambda self, _: self.proof.most < 1)
    result = certify.stability(system(expm(OSCILLATORS * 1e-6), dt=1e-6))
    assert result.gap < 1e-6
    assert (result.verdict, result.status) == ("stable", 3)
    assert "too uncertain" in result.headline


def test_only_a_radius_just_under_one_needs_its_rate():
    assert rate_width(0.9, 0.01) == rate_width(1.0, 0.01) == rate_width(1.001, 0.01) == math.inf
    assert math.log(0.999 + rate_width(0.999, 0.01)) == pytest.approx(0.9 * math.log(0.999))
    assert certify.stability("guglielmi_protasov").rate_upper is None
