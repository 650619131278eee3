from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import certify
from certify import Problem
from certify.bounds.enclose import methods
from certify.bounds.enclose.bounds import Bounds
from certify.bounds.lower import mixtures, worst_cycle
from certify.bounds.search.driver import drive

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def only_witnesses(monkeypatch):
    monkeypatch.setattr(methods, "_table", lambda _: {mixtures.mixtures: 1.0, worst_cycle.cycles: 1.0})
    monkeypatch.setattr("certify.bounds.lower.worst_cycle.PATIENCE", 2)


def found(problem, seed=0):
    bounds = Bounds(problem, 1e-2, seed)
    drive(bounds, 600)
    assert bounds.unbounded is None or certify.verify(bounds.unbounded.to_dict()).valid
    return bounds.unbounded and bounds.unbounded.witness.to_dict()


def oscillators(k, n=2, slowest=0.5):
    """Unstable under switching for k above 6.985, and hidden among n − 2 stable states."""
    rng = np.random.default_rng(n)
    rest = np.diag(-slowest * np.arange(1.0, n - 1))
    A = np.array([block_diag([[0, 1], [-stiffness, -1]], rest) for stiffness in (2, 2 + k)])
    S = rng.normal(size=(n, n))
    return Problem(A=S @ A @ np.linalg.inv(S), C=rng.normal(size=(1, n)), B=np.zeros(n), gamma=1)


@pytest.mark.parametrize(("k", "n", "slowest"), [(8, 2, 1), (6.986, 2, 1), (7, 3, 1e-3), (7, 10, 1e-3)])
@pytest.mark.slow
def test_a_destabilising_cycle_is_found(k, n, slowest):
    witness = found(oscillators(k, n, slowest))
    assert witness["type"] == "growth"
    assert set(witness["modes"]) == {0, 1}


@pytest.mark.parametrize("k", [3, 6.98])
@pytest.mark.slow
def test_nothing_is_found_under_the_limit(k):
    assert found(oscillators(k)) is None


GROWING = {
    "one mode": ([[[-1]], [[0.1]]], [[1]]),
    "seen only by another mode": ([[[1]], [[-1]]], [[[0]], [[1]]]),
    "slow spiral": ([[1e-6, 1], [-1, 1e-6]], [[1, 0]]),
    "fast switching": ([[[-1, 2.01], [0, -1]], [[-1, 0], [2.01, -1]]], [[1, 0]]),
    "Jordan block": ([[1, 1, 0], [0, 1, 1], [0, 0, 1]], [[1, 0, 0]]),
    "stiff": ([[1e-4, 1], [0, -1e5]], [[1, 0]]),
    "behind a faster unseen state": ([[2, 0], [0, 1]], [[0, 1]]),
}


@pytest.mark.parametrize(("A", "C"), GROWING.values(), ids=GROWING)
def test_growth_is_found(A, C):
    assert found(Problem(A=A, C=C, B=np.zeros(np.shape(A)[-1]), gamma=1))["type"] == "growth"


@pytest.mark.parametrize("C", [[[0, 1]], [[0, 0]]])
def test_growth_that_the_cost_cannot_see_is_no_witness(C):
    assert found(Problem(A=[[1, 0], [0, -1]], C=C, B=[1, 1], gamma=2)) is None


@pytest.mark.parametrize(
    ("name", "gain"),
    [("scalar", 1.25), ("peni_seiler", 1), ("boost_converter", 5 / 7), ("dayawansa_martin", 25.94)],
)
@pytest.mark.slow
def test_a_forced_cycle_is_found_just_under_the_gain_and_not_above(name, gain):
    problem = certify.load(name)
    assert found(problem.with_gamma(0.999 * gain))["type"] == "forced"
    assert found(problem.with_gamma(1.3 * gain)) is None


def test_fast_switching_through_three_modes_loses_almost_nothing():
    # One mode drives, one passes on and one shows. A mixture has the gain θ₂√(θ₁θ₃), which is at most 1/8.
    A = -np.eye(2) + np.array([0, 1, 0])[:, None, None] * np.array([[0, 0], [1, 0]])
    B, C = [[[1], [0]], [[0], [0]], [[0], [0]]], [[[0, 0]], [[0, 0]], [[0, 1]]]
    witness = found(Problem(A=A, B=B, C=C, gamma=(1 - 1e-7) / 8))
    assert witness["modes"] == [0, 1, 2, 1]
    assert np.divide(witness["durations"], sum(witness["durations"])) == pytest.approx([0.25] * 4, rel=1e-3)


def test_a_pole_on_the_axis_is_forced_beyond_an_ordinary_gamma():
    assert found(Problem(A=[[0, 1], [-1, 0]], B=[0, 1], C=[1, 0], gamma=100))["type"] == "forced"


@pytest.mark.parametrize("gamma", [None, 7.0])
def test_a_singular_sigma_matrix_is_forced_through_its_costate(gamma):
    def problem(size):
        return Problem(A=-np.eye(2), D=np.eye(2), Sigma=size * np.full((2, 2), 0.5), gamma=gamma)

    assert found(problem(1.01))["type"] == "forced"
    assert found(problem(0.99)) is None


def test_an_indefinite_cost_is_forced_where_it_is_positive():
    problem = Problem(A=-np.eye(2), D=np.diag([1.0, -5.0]), B=np.eye(2), gamma=0.99)
    assert found(problem)["type"] == "forced"
    assert found(problem.with_gamma(1.01)) is None


def test_a_seed_fixes_the_witness():
    problem = certify.load("dayawansa_martin").with_gamma(20)
    assert found(problem, seed=3) == found(problem, seed=3)


def test_a_witness_that_the_checker_rejects_is_not_returned(monkeypatch):
    honest = mixtures.forced_witness
    monkeypatch.setattr(mixtures, "forced_witness", lambda *given: replace(honest(*given), phase=3.0))
    assert found(Problem(A=-1, B=1, C=1, gamma=0.9)) is None
