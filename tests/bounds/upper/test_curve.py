import math

import numpy as np
import pytest
from searching import findings, task_of

import certify
from certify.bounds.lower.policy_iteration import policy_iteration
from certify.bounds.lower.value_iteration import value_iteration
from certify.bounds.search.checks import refusal
from certify.bounds.upper.curve.storage_curves import curve
from certify.runs.certificate import GainCertificate

# Proved lower ends of the gains, and payoffs of real strategies at the file's γ.
TWO_MASSES, LURE, LPV = 27.09933, 20.53406, 2.082916
STATES, PAYOFFS = np.array([[0.0, 0, 0, 1], [1, 1, 1, 1]]), np.array([8.58913, 37.3839])


def oscillator(stiffnesses=(0.8, 1.2), damping=0.3, **more):
    modes = [{"A": [[0, 1], [-k, -damping]], "sigma": [[0], [1]], "C": [[1, 0]]} | more for k in stiffnesses]
    return certify.Problem.from_dict({"modes": modes})


def gains(problem, lower, wanted):
    """The first storage function whose gain is within `wanted` of `lower`, once the checker has accepted it."""
    problem = certify.load(problem) if isinstance(problem, str) else problem
    task = task_of(problem, gap=wanted)
    task.best.lower_gain = lower
    search = curve(task)
    while (storage := findings(search, 1)[0]).gain > lower * (1 + wanted):
        pass
    assert refusal(GainCertificate(problem, upper=storage.gain, storage=storage)) is None
    return storage


def assert_dissipates(problem, gamma, storage):
    """Where a matrix is largest, its Hamiltonian is negative in every mode."""
    x = np.random.default_rng(0).normal(size=(200, problem.n))
    Q = storage.matrices[np.einsum("pa,iab,pb->pi", x, storage.matrices, x).argmax(axis=1)]
    assert np.einsum("pa,pmab,pb->pm", x, problem.system(gamma).phi(Q), x).max() < 0


@pytest.mark.parametrize(("name", "lower", "gap"), [("two_masses", TWO_MASSES, 0.02), ("lure", LURE, 0.2)])
@pytest.mark.slow
def test_the_gain_comes_near_its_lower_end_with_or_without_a_common_quadratic(name, lower, gap):
    storage = gains(name, lower, gap)
    assert storage.gain > lower
    assert_dissipates(certify.load(name), storage.gain, storage)


@pytest.mark.slow
def test_modes_without_knots_get_proofs_and_few_terms():
    storage = gains("lpv_grid", LPV, 0.05)
    assert len(storage.proofs.indices) < len(storage.proofs)


def test_units_of_state_time_and_output_and_a_repeated_mode_do_not_matter():
    given, units, rate = certify.load("two_masses"), np.array([1e-3, 10.0, 1.0, 1e3]), 500.0
    modes = [
        {"A": rate * m.A * units / units[:, None], "sigma": rate * m.sigma / units[:, None], "C": 1e-4 * m.C * units}
        for m in (*given.modes, given.modes[0])
    ]
    assert gains(certify.Problem.from_dict({"modes": modes}), 1e-4 * TWO_MASSES, 0.05).gain > 1e-4 * TWO_MASSES


def test_a_feedthrough_is_part_of_the_gain():
    problem = oscillator(D=[[2.0]])
    found = certify.gain(problem, gap=0.2)
    assert gains(problem, found.lower, found.gap / 2).gain < found.quadratic_bound


@pytest.mark.slow
def test_named_states_get_a_bound_near_their_payoffs():
    found = certify.enclose("two_masses", at=STATES, gap=0.1, time_limit=1e3)
    upper = np.array([point.upper for point in found.points])
    assert (upper > PAYOFFS).all()
    assert (upper < 1.11 * PAYOFFS).all()


def test_without_named_states_a_curve_is_made_low_where_the_gap_is_widest(monkeypatch):
    searches = value_iteration, policy_iteration, curve
    monkeypatch.setattr("certify.bounds.enclose.methods._table", lambda _: dict.fromkeys(searches, 1.0))
    found = certify.enclose(oscillator(), gamma=8, gap=0.1, time_limit=1e3)
    x = np.random.default_rng(0).normal(size=(200, 2))
    assert found.reached
    assert (found.upper(x) <= 1.1 * found.lower(x)).all()


@pytest.mark.parametrize("mode", [{"sigma": [[0], [0]], "D": [[1, 0], [0, 0]]}, {"D": [[1, 0], [0, -3]]}])
def test_no_disturbance_or_an_indefinite_cost_still_gives_a_nonnegative_matrix(mode):
    modes = [{"A": [[0, 1], [-k, -0.3]], "sigma": [[0], [1]]} | mode for k in (0.8, 1.2)]
    problem = certify.Problem.from_dict({"gamma": 20.0, "modes": modes})
    storage = findings(curve(task_of(problem, 20.0, points=np.eye(2))), 2)[-1]
    assert np.linalg.eigvalsh(storage.matrices)[:, 0].max() > 0
    assert_dissipates(problem, 20.0, storage)


@pytest.mark.parametrize("problem", [certify.load("scalar"), oscillator(damping=-0.1), oscillator((1.0,))])
def test_one_state_an_unstable_mode_or_one_mode_end_the_search_at_once(problem):
    task = task_of(problem)
    task.best.lower_gain = 1.0
    assert list(curve(task)) == []


def test_switching_that_destabilises_gives_no_storage_function(monkeypatch):
    monkeypatch.setattr("certify.bounds.upper.curve.descent.HOPELESS_PRICE", 5.0)
    task = task_of(oscillator((0.3, 3.0), 0.1))
    task.best.lower_gain = 10.0
    assert findings(curve(task), math.inf) == []
