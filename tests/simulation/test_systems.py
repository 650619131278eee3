"""Feedthrough, E, discrete time, edges, dwell times, linear terms and names, from handmade certificates."""

import csv
import json
from itertools import groupby, pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from proof.handmade_systems import VALID_SYSTEMS, step_back
from scipy.linalg import solve_continuous_are
from simulation.replaying import Handmade, integrate, one_strategy

import certify
from certify.quadratics.value import ValueFunction

DIRECT = {"A": [[-2.0, 2], [0, -3]], "B": [[0.0], [1]], "C": [[1.0, 0.5]], "D": [[0.5]], "E": [[2.0, 0], [1, 1]]}


@pytest.fixture(autouse=True)
def _fewer_steps(monkeypatch):
    monkeypatch.setattr("certify.simulation.simulate.USUAL_STEPS", 3_000)
    monkeypatch.setattr("certify.simulation.feedback.PIECE_LOSS", 2e-8)


@pytest.fixture
def saved(tmp_path):
    def write(name):
        path = tmp_path / f"{name}.json"
        path.write_text(json.dumps(VALID_SYSTEMS[name](), default=np.ndarray.tolist))
        return path

    return write


def played(*arguments, **options):
    """A trajectory that an independent integration confirms, and whose switching is allowed."""
    run = certify.simulate(*arguments, **options)
    states, payoff = integrate(run)
    np.testing.assert_allclose(run.states, states, atol=1e-7 * np.abs(states).max())
    assert run.total == pytest.approx(payoff, rel=1e-6, abs=1e-9)
    runs = groupby(zip(run.modes, np.diff(run.time), strict=False), key=lambda step: step[0])
    assert all(time >= (run.problem.dwell or 0) * (1 - 1e-9) for time in [sum(h for _, h in r) for _, r in runs][1:-1])
    if run.problem.edges:
        assert (1, 1) not in pairwise(run.modes[:-1])  # These graphs never allow mode 2 twice in a row.
    return run


def test_a_feedthrough_and_a_mass_matrix_earn_the_riccati_solution():
    problem, x = certify.Problem(**DIRECT, gamma=2), np.array([1.0, -1.0])
    A, B, C, D, E = (np.array(DIRECT[key]) for key in "ABCDE")
    A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    P = solve_continuous_are(A, B, C.T @ C, D.T @ D - 4, s=C.T @ D)
    P = (P + P.T) / 2
    run = played(one_strategy(problem, P, [100.0]), x)
    assert run.total == pytest.approx(x @ P @ x / 2, rel=2e-5)
    np.testing.assert_allclose(run.outputs, run.states @ C.T + run.disturbances @ D.T)
    V = ValueFunction(problem, P)
    assert V.disturbance(x) == pytest.approx((B.T @ P + D.T @ C) @ x / 3.75)
    assert V.residual(x) == pytest.approx(0, abs=1e-12)


def test_discrete_time_earns_the_fixed_point_and_counts_in_the_sample_time():
    mode = {"A": [[0.5, 0.4], [0, -0.6]], "sigma": DIRECT["B"], "C": DIRECT["C"], "D": DIRECT["D"], "E": DIRECT["E"]}
    problem, P, x = certify.Problem([mode], 3, dt=0.1), np.zeros((2, 2)), np.array([1.0, 2.0])
    for _ in range(200):
        P = step_back(mode, P, 3)
    result = Handmade("solution", problem, lower={"matrices": [P]}, tau=0.1, steps=200, relative_error_bound=None)
    run = played(result, x)
    assert run.total == pytest.approx(x @ P @ x / 2, rel=1e-6)
    assert played(result, x, horizon=0.3).time == pytest.approx([0, 0.1, 0.2, 0.3])
    V = ValueFunction(problem, P)
    np.testing.assert_allclose(V.disturbance(run.states[:3]), run.disturbances[:3])
    assert V.residual(x) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("name", "x"), [("graph", [1]), ("dwell", [1, -1]), ("points", [1, 0]), ("affine", [3])])
@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.slow
def test_the_payoff_lies_inside_the_enclosure(saved, name, x, horizon):
    run = played(saved(name), x, horizon=horizon)
    assert run.total <= run.upper
    assert horizon or run.total >= run.lower * (1 - 2e-5)


def test_the_worst_mode_on_a_graph_is_that_of_the_best_strategy(saved):
    assert certify.load_result(saved("graph")).evaluate([1]).mode.tolist() == [1]


def test_a_tempting_change_of_strategy_waits_for_the_dwell_time():
    """Each mode shows one state. Its strategy promises the most where that state is the larger."""
    A = [[-0.1, 3], [-3, -0.1]]
    problem = certify.Problem(A=[A, A], C=[[[1, 0]], [[0, 1]]], B=[0, 0], gamma=1, dwell=0.9)
    lower = {"matrices": [np.diag(row) for row in [(1, 0), (0, 1)] * 10], "times": [[0.1, 0], [0, 0.1]]}
    lower |= {"parents": [-1, -1, *range(18)], "steps": [0, 1] * 10}
    run = played(Handmade("enclosure", problem, lower=lower, upper=None), [1, 0], horizon=6)
    assert 3 < run.switches < 8


def test_the_least_storage_function_is_evaluated(saved):
    result = certify.load_result(saved("points"))
    point, found = result.certificate["points"][0], result.evaluate([1, 0])
    assert (found.lower[0], found.upper[0]) == pytest.approx((point["lower"], point["upper"]), rel=1e-13)


@pytest.mark.parametrize(
    ("name", "gain"), [("frequency", 2), ("feedthrough", 2), ("walk", 2.128), ("slow_cycle", 1.25)]
)
@pytest.mark.slow
def test_a_witness_shows_its_gain(saved, name, gain):
    assert played(saved(name)).energy_ratio == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize("name", ["pole", "sampled_growth"])
def test_an_infinite_gain_shows_as_a_large_ratio(saved, name):
    assert played(saved(name)).energy_ratio > 10


def test_a_periodic_orbit_earns_its_mean_payoff(saved):
    run = played(saved("periodic"), horizon=10)
    assert (run.states[-1, 0], run.total) == pytest.approx((2, 0.01))


def test_an_undamped_motion_is_played_from_its_own_state():
    problem = certify.Problem(A=[[-1, 0, 0], [0, 0, 1], [0, -1, 0]], B=[0, 0, 0], C=[1, 1, 0], gamma=1)
    run = played(Handmade("unbounded", problem, witness={"type": "pole", "mode": 0}))
    assert run.total == pytest.approx(run.horizon / 4, rel=0.01)


def test_a_witness_grows_until_it_beats_the_linear_terms():
    problem = certify.Problem(A=-1, B=1, C=1, c=-100, gamma=0.5)
    witness = {"type": "frequency", "mode": 0, "frequency": 0.0, "disturbance": {"real": [1.0], "imag": [0.0]}}
    assert played(Handmade("unbounded", problem, witness=witness)).total > 0


def test_the_worst_cycle_grows_at_its_rate():
    problem = certify.Problem(A=[[[1, 1], [0, 1]], [[1, 0], [1, 1]]], dt=1)
    run = certify.simulate(Handmade("stability", problem, lower={"cycle": {"steps": [0, 1]}}, upper=None), horizon=6)
    assert run.growth == pytest.approx(((1 + 5**0.5) / 2) ** 6)
    assert "worst cycle" in run.headline


@pytest.mark.slow
def test_names_reach_the_tables_the_files_and_the_plots(command, saved):
    outcome = command("simulate", saved("points"), "--from", "1,0", "--out", "run.csv", "--plot", "run.svg")
    assert "(on)" in outcome.out or "(off)" in outcome.out
    with open("run.csv", newline="") as stream:
        first = next(csv.DictReader(stream))
    assert (first["x"], first["v"], first["mode_name"]) == ("1.0", "0.0", ["on", "off"][int(first["mode"]) - 1])
    assert command("eval", saved("points"), "--points", "run.csv", "--json").json["points"][0] == [1, 0]
    problem = certify.Problem(A=-1, B=1, C=1, gamma=2, state_names=["_$\\bad$"])
    ax = certify.simulate(one_strategy(problem, 0.5, [9.0]), 1).plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert "bad" in ax.get_legend().get_texts()[0].get_text()


def test_an_indefinite_cost_has_no_output():
    run = certify.simulate(one_strategy(certify.Problem(A=-1, B=1, D=-1, gamma=1), 0.0, [1.0]), 1)
    assert run.outputs is None
    with pytest.raises(certify.InputError, match="no output"):
        run.plot(show="outputs")
