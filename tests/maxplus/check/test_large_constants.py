"""At large sizes eigenvalues propose the constants, and doubles the coordinates. The answers are those of the SDPs."""

import cvxpy as cp
import numpy as np
import pytest
from maxplus.check.instances import loaded, restated, skewing

import certify
from certify import Problem
from certify.runs.results import Status


def damped(n, modes=2):
    noise = np.random.default_rng(n).normal(size=(3, modes, n, n)) * 0.1 / n**0.5
    A, C, sigma = np.eye(n) * np.reshape([-1.2, 1, 0.5], (3, 1, 1, 1)) + noise
    return Problem(A=A, C=C, sigma=sigma, gamma=1.3)


def oscillators():
    """Lightly damped, with one input that one mode lacks, and costs of different sizes."""
    A = [[[-0.05, w], [-w, -0.08]] for w in (1.0, 30.0)]
    return Problem(A=A, D=np.diag([1.0, 3.0]), sigma=[[[0.0], [1.0]], [[0.0], [0.0]]], gamma=80.0)


@pytest.fixture
def without_cvxpy(monkeypatch):
    return lambda: monkeypatch.setattr(cp.Problem, "solve", None)


@pytest.mark.parametrize("problem", [loaded("planar"), loaded("wide_weights"), oscillators(), damped(14)], ids=range(4))
@pytest.mark.slow
def test_eigenvalues_and_sdps_agree(problem, monkeypatch, without_cvxpy):
    by_sdps = certify.check(problem, weighted=False).to_dict()
    monkeypatch.setattr("certify.maxplus.check.interval.MOST_SDP_STATES", 0)
    monkeypatch.setattr("certify.maxplus.check.coordinates.MOST_PRECISE_STATES", 0)
    without_cvxpy()
    constants = certify.check(problem, weighted=False)
    assert constants.sharp is not None
    for name in "paper", "sharp":
        for key, value in by_sdps[name].items():
            assert constants.to_dict()[name][key] == (value and pytest.approx(value, rel=1e-4)), (name, key)
    for key in "c_A", "c_sigma", "c_D", "m_D", "lambda1", "epsilon":
        assert constants.to_dict()["paper"][key] == by_sdps["paper"][key]
    assert constants.sharp.alpha == pytest.approx(by_sdps["sharp"]["alpha"], rel=1e-6)
    assert certify.verify(constants).valid


def test_a_large_certificate_is_tight_so_that_a_falsified_one_fails(without_cvxpy):
    without_cvxpy()
    constants = certify.check(damped(32), weighted=False)
    assert certify.verify(constants).valid
    for key, sign in ("epsilon", 1), ("lambda", -1), ("a", -1), ("F", -1), ("step_loss", -1):
        data = constants.certificate()
        del data["constants"]["sets"]["paper"]
        data["constants"] |= {"paper": None, "range": None}
        data["constants"]["sets"]["sharp"][key] *= 1 + sign * 1e-6
        assert key in certify.verify(data).reason


def test_a_large_singular_cost_is_a_definite_no(without_cvxpy):
    without_cvxpy()
    constants = certify.check(Problem(A=damped(32).A, C=np.arange(32.0)[None], sigma=np.ones((32, 1)), gamma=1e3))
    assert (constants.status, constants.paper.m_D, constants.failures) == (Status.NO, 0, ())


def test_skewed_coordinates_are_changed_in_high_precision_at_any_size(monkeypatch):
    monkeypatch.setattr("certify.maxplus.check.coordinates.MOST_PRECISE_STATES", 0)
    constants = certify.check(restated(loaded("planar"), skewing(2, 1e6, seed=1)))
    assert constants.weighted.alpha == pytest.approx(1.6928, rel=1e-3)
