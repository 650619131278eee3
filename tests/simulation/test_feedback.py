"""Trajectories of enclosures and solutions, against closed forms and an independent integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are
from simulation.replaying import Handmade, integrate, one_strategy

import certify
from certify.errors import FiniteEscapeError
from certify.runs.results import Status

NEARLY = 1 - 2e-5  # what finite steps may lose


def riccati_solution(problem):
    mode = problem.modes[0]
    price = -(problem.gamma**2) * np.eye(mode.sigma.shape[1])
    return solve_continuous_are(mode.A, mode.sigma, problem.D[0], price)


def solution_with(problem, matrices, tau=0.01, steps=100):
    lower = {"matrices": np.asarray(matrices, float).tolist()}
    return Handmade("solution", problem, lower=lower, tau=tau, steps=steps, relative_error_bound=None)


def assert_is_real(trajectory, tolerance=1e-7):
    states, payoff = integrate(trajectory)
    scale = np.abs(states).max(axis=0)
    assert (np.abs(trajectory.states - states) <= tolerance * scale).all()
    assert trajectory.total == pytest.approx(payoff, rel=tolerance)
    return payoff


ONE_MODE = {
    "plain": {"A": [[-1, 2], [0, -3]], "B": [0, 1], "C": [1, 0], "gamma": 1.0},
    "stiff": {"A": [[-1, 1], [1e5, -1e6]], "B": [1, 1e5], "D": np.eye(2), "gamma": 2.0},
    "oscillating": {"A": [[0, 1], [-4, -0.4]], "B": [0, 1], "C": [1, 0], "gamma": 2.0},
    "no disturbance": {"A": [[-1, 5], [0, -2]], "B": [0, 0], "C": [1, 1], "gamma": 1.0},
    "physical units": {"A": [[-1e3, 2e9], [0, -3e3]], "B": [0, 1e-3], "C": [1, 0], "gamma": 1.0},
}

# `peni_seiler` seen through a very fast sensor.
STIFF_SLIDING = certify.Problem(
    A=[[[-1, 0, 0], [0, -1, 0], [1e5, -sign * 1e5, -1e5]] for sign in (1, -1)],
    B=[[[1], [sign], [0]] for sign in (1, -1)],
    C=[0, 0, 1],
    gamma=1.02,
)


@pytest.mark.parametrize("name", ONE_MODE)
@pytest.mark.slow
def test_one_mode_earns_the_riccati_solution(name):
    problem = certify.Problem(**ONE_MODE[name])
    P = riccati_solution(problem)
    x0 = np.array([1.0, -1.0]) / np.sqrt(np.diag(P))
    trajectory = certify.simulate(one_strategy(problem, P, [1e3]), x0)
    value = x0 @ P @ x0 / 2
    assert NEARLY * value <= assert_is_real(trajectory) <= (1 + 1e-8) * value
    assert trajectory.ending == "settled"
    assert len(trajectory.time) < 10_000


def test_the_disturbance_is_the_riccati_feedback():
    problem = certify.Problem(**ONE_MODE["plain"])
    P = riccati_solution(problem)
    trajectory = certify.simulate(one_strategy(problem, P, [1e3]), [1, 1], horizon=2)
    closed_loop = problem.A[0] + problem.Sigma[0] @ P
    middles = (trajectory.time[:-1] + trajectory.time[1:]) / 2
    wanted = expm(middles[:, None, None] * closed_loop) @ [1, 1] @ P @ problem.modes[0].sigma
    np.testing.assert_allclose(trajectory.disturbances[:-1], wanted, atol=1e-4)
    assert trajectory.horizon == pytest.approx(2, rel=1e-9)
    assert trajectory.ending == "horizon"


def test_a_mixture_is_played_as_fast_switching():
    problem, share = certify.load("scalar"), 0.3
    D, Sigma = 1 - 0.75 * share, (1 + 3 * share) / problem.gamma**2
    P = D / (1 + np.sqrt(1 - D * Sigma))
    trajectory = certify.simulate(one_strategy(problem, P, [500 * (1 - share), 500 * share]), 1.0)
    assert assert_is_real(trajectory) == pytest.approx(P / 2, rel=1 - NEARLY)
    assert trajectory.switches > 100
    duty = np.diff(trajectory.time) @ trajectory.modes[:-1] / trajectory.horizon
    assert duty == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "x0", "gap"),
    [
        ("planar", [1, -2], 1e-3),
        ("six_state", [1, -2, 0, 3, 1, 1], 0.1),
        ("peni_seiler", [1, 0.1], 0.05),
        ("boost_converter", [1, 7], 0.05),
        (STIFF_SLIDING, [1, 0, 0], 0.1),
    ],
    ids=["planar", "six states", "sliding", "physical units", "stiff"],
)
@pytest.mark.slow
def test_the_payoff_lies_inside_the_enclosure(problem, x0, gap):
    enclosure = certify.enclose(problem, gap=gap)
    trajectory = certify.simulate(enclosure, x0)
    assert NEARLY * enclosure.lower(x0) <= assert_is_real(trajectory) <= enclosure.upper(x0)
    assert trajectory.status == Status.DONE


@pytest.mark.slow
def test_sliding_is_followed_on_a_stiff_system(monkeypatch):
    monkeypatch.setattr("certify.simulation.feedback.STRICT_PIECES", 600)
    even = STIFF_SLIDING.system().mixed(np.array([[0.5, 0.5]]))
    P = solve_continuous_are(even.A[0], np.sqrt(even.Sigma[0]), even.D[0], -np.eye(3))
    trajectory = certify.simulate(one_strategy(STIFF_SLIDING, P, [500, 500]), [1, 0, 0])
    assert assert_is_real(trajectory) == pytest.approx(P[0, 0] / 2, rel=1e-4)
    assert trajectory.switches > 100


def test_an_ode_solver_and_the_trapezoid_rule_agree_with_the_payoff():
    problem = certify.load("planar")
    trajectory = certify.simulate(certify.enclose(problem, gap=0.01), [1, -2], horizon=1.5)
    steps = list(zip(np.diff(trajectory.time), trajectory.modes, trajectory.disturbances, strict=False))

    def rates(_, y, mode, w):
        return [*(mode.A @ y[:2] + mode.sigma @ w), y[:2] @ mode.D @ y[:2] / 2 - 2 * w @ w]

    y, trapezoids = np.array([1.0, -2.0, 0.0]), 0.0
    for k, (h, m, w) in enumerate(steps):
        y = solve_ivp(rates, (0, h), y, args=(problem.modes[m], w), rtol=1e-10, atol=1e-13).y[:, -1]
        trapezoids += h * np.mean([rates(0, x, problem.modes[m], w)[2] for x in trajectory.states[k : k + 2]])
    np.testing.assert_allclose(y, [*trajectory.states[-1], trajectory.total], rtol=1e-7)
    assert trapezoids == pytest.approx(trajectory.total, rel=1e-4)


@pytest.mark.slow
def test_a_solution_earns_its_iterate():
    solution = certify.solve("planar", tau=0.1, steps=60)
    trajectory = certify.simulate(solution, [-0.96, 0.89])
    assert NEARLY * solution.lower([-0.96, 0.89]) <= assert_is_real(trajectory) <= 0.55072084
    assert trajectory.basis == "Proved by the checker."


@pytest.mark.slow
def test_linear_terms_count_in_the_motion_and_the_payoff():
    solution = certify.solve("planar_affine", tau=0.1, steps=30)
    trajectory = certify.simulate(solution, [2, 1])
    assert assert_is_real(trajectory) == pytest.approx(solution.lower([2, 1]), rel=0.01)
    assert trajectory.horizon == pytest.approx(3)
    assert trajectory.modes.any()
    assert trajectory.lower <= trajectory.upper


def test_modes_may_differ_in_their_inputs_and_be_given_by_sigma_squared():
    A, D = [[-1, 1], [-1, -2]], np.eye(2)
    modes = [{"A": A, "D": D, "B": [1, 0]}, {"A": np.transpose(A), "D": D, "Sigma": [[0.2, 0.1], [0.1, 0.3]]}]
    enclosure = certify.enclose(certify.Problem(modes, 3.0))
    trajectory = certify.simulate(enclosure, [1, 2])
    assert set(trajectory.modes) == {0, 1}
    assert NEARLY * trajectory.lower <= assert_is_real(trajectory) <= trajectory.upper


def test_nothing_happens_from_rest_or_without_a_strategy():
    problem = certify.Problem(**ONE_MODE["plain"])
    at_rest = certify.simulate(one_strategy(problem, riccati_solution(problem), [10.0]), [0, 0])
    assert at_rest.total == at_rest.horizon == 0
    assert at_rest.states.tolist() == [[0, 0]]
    assert "payoff" in at_rest._repr_html_()
    assert not at_rest.plot().collections
    idle = certify.simulate(one_strategy(problem, np.zeros((2, 2)), [0.0]), [1, 1], horizon=1)
    assert assert_is_real(idle) > 0


def test_with_a_negative_cost_the_worst_case_stops_in_time():
    enclosure = certify.enclose(certify.Problem(A=np.diag([-2, -1]), D=np.diag([1, -1]), B=[0, 0], gamma=1))
    assert certify.simulate(enclosure, [0.5, 1]).total == 0
    trajectory = certify.simulate(enclosure, [2, 1])
    assert trajectory.horizon == pytest.approx(np.log(2), rel=0.3)  # where x'Dx changes its sign
    assert NEARLY * trajectory.lower <= trajectory.total <= 9 / 32


def test_a_growing_state_ends_the_run(monkeypatch):
    monkeypatch.setattr("certify.simulation.feedback.PIECE_LOSS", 1e-4)
    problem = certify.Problem(A=1, B=0, C=1, gamma=1)
    trajectory = certify.simulate(solution_with(problem, [[[1]]], tau=0.1), 1)
    assert (trajectory.ending, trajectory.status) == ("growth", Status.UNDECIDED)
    assert "keeps growing" in trajectory.headline


def test_the_limit_on_steps_ends_the_run(monkeypatch):
    monkeypatch.setattr("certify.simulation.steps.MOST_STEPS", 20)
    trajectory = certify.simulate(solution_with(certify.load("scalar"), [[[0.5]]]), 1)
    assert (trajectory.ending, trajectory.status) == ("step limit", Status.UNDECIDED)


def test_a_tiny_time_step_does_not_stall_the_run(monkeypatch):
    monkeypatch.setattr("certify.simulation.feedback.DECISIONS_PER_DOUBLING", 10)
    problem = certify.Problem(**ONE_MODE["plain"])
    trajectory = certify.simulate(solution_with(problem, [riccati_solution(problem)], tau=1e-9), [1, 0])
    assert trajectory.ending == "settled"
    assert len(trajectory.time) < 2_000


def test_a_solution_on_the_brink_of_escape_is_refused():
    with pytest.raises(FiniteEscapeError, match="Raise gamma"):
        certify.simulate(solution_with(certify.Problem(A=-1, B=1, C=1, gamma=1), [[[1e3]]], tau=0.1), 1)
