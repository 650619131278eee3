"""`gain` and `enclose` in discrete time, on graphs and with a dwell time."""

import itertools

import control
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

import certify
from certify import Problem

A = np.array([[[0.6, 0.5], [-0.4, 0.5]], [[0.3, -0.2], [0.7, -0.6]]])
B = np.array([[[1.0], [0.0]], [[0.3], [1.0]]])
C = np.array([[[1.0, 0.5]], [[0.0, 1.0]]])
SAMPLED = {"A": A, "B": B, "C": C, "dt": 0.1}
# Mode 2 never comes twice in a row.
RESTED = [[1, 1, 1], [1, 2, 2], [2, 1, 1]]
SPRING = {"A": [[[0, 1], [-1, -0.4]], [[0, 1], [-2, -0.4]]], "B": [[0], [1]], "C": [[1, 0]]}


def bracket(gap=0.01, **keys):
    result = certify.gain(Problem(**keys), gap=gap)
    assert certify.verify(result.certificate()).valid
    assert result.gap <= gap
    return result


def enclosure(gap=0.02, at=None, **keys):
    result = certify.enclose(Problem(**keys), gap=gap, at=at)
    assert certify.verify(result.certificate()).valid
    assert result.gap <= gap
    return result


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("direct", [0.0, 1.0])
def test_one_sampled_mode_has_the_norm_of_python_control(seed, direct):
    rng = np.random.default_rng(seed)
    F, G, H, J = (rng.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (2, 2)])
    model = control.ss(0.9 * F / np.abs(np.linalg.eigvals(F)).max(), G, H, direct * J, dt=0.5)
    norm = control.norm(model, "inf", tol=1e-9)
    result = certify.gain(model, gap=1e-5)
    assert result.lower <= norm * (1 + 1e-8) <= result.upper * (1 + 2e-8)
    assert result.gap <= 1e-5
    assert result.frozen_gain == pytest.approx(norm, rel=1e-6)


@pytest.mark.parametrize("keys", [{}, {"dwell": 3.0}])
def test_one_mode_with_a_feedthrough_has_the_norm_of_python_control(keys):
    model = control.ss(SPRING["A"][0], SPRING["B"], SPRING["C"], [[0.7]])
    result = bracket(1e-4, A=[model.A, model.A], B=model.B, C=model.C, feedthrough=model.D, **keys)
    assert result.lower <= control.norm(model, "inf", tol=1e-9) <= result.upper


def test_a_graph_with_one_node_is_arbitrary_switching():
    free, looped = bracket(**SAMPLED), bracket(**SAMPLED, edges=[[1, 1, 2], [1, 1, 1]])
    assert max(free.lower, looped.lower) <= min(free.upper, looped.upper)
    assert free.lower > 1.05 * free.frozen_gain


def test_a_cycle_of_edges_has_the_norm_of_its_lifted_system():
    zero = np.zeros((1, 1))
    lifted = control.ss(
        A[1] @ A[0],
        np.hstack([A[1] @ B[0], B[1]]),
        np.vstack([C[0], C[1] @ A[0]]),
        np.block([[zero, zero], [C[1] @ B[0], zero]]),
        dt=1,
    )
    result = bracket(1e-4, **SAMPLED, edges=[[1, 2, 1], [2, 1, 2]])
    assert result.lower <= control.norm(lifted, "inf", tol=1e-9) <= result.upper
    assert result.frozen_gain is None
    assert "no mode may go on" in str(result.tables())


def test_a_mode_on_no_edge_does_not_count():
    keys = {"A": [[[0.5]], [[3.0]]], "B": 1, "C": 1, "feedthrough": [[[0.0]], [[9.0]]], "dt": 1}
    result = bracket(1e-4, **keys, edges=[[1, 1, 1]])
    assert result.lower <= 2 <= result.upper


def test_a_mode_that_forgets_the_state_is_covered():
    result = bracket(1e-4, A=[[[0, 1], [0, 0]], [[0, 0], [0, 0]]], B=[[0], [1]], C=[[1, 1]], dt=1)
    assert result.lower <= 2 <= result.upper  # The first mode is 1/z + 1/z².


def test_one_switch_attains_the_gain_of_a_scalar_system_at_any_dwell_time():
    result = bracket(1e-3, A=-1, B=[[[1]], [[2]]], C=[[[1]], [[0.5]]], dwell=40.0)
    assert result.lower <= 1.25 <= result.upper


def test_without_a_cost_the_value_is_zero():
    assert enclosure(**SAMPLED | {"C": [[0, 0]]}, gamma=1).upper([1.0, 1.0]) == 0


@pytest.fixture(scope="module")
def by_dwell():
    return {dwell: bracket(0.1, **SPRING, dwell=dwell) for dwell in (0.05, 3.0, 60.0)}


@pytest.mark.slow
def test_a_shrinking_dwell_time_approaches_arbitrary_switching(by_dwell):
    free, short = bracket(0.1, **SPRING), by_dwell[0.05]
    assert by_dwell[3.0].upper < 0.99 * free.lower < short.lower <= free.upper


def test_the_gain_falls_with_the_dwell_time_to_that_of_the_frozen_modes(by_dwell):
    assert all(longer.lower <= shorter.upper for shorter, longer in itertools.combinations(by_dwell.values(), 2))
    assert by_dwell[60.0].upper < 1.1 * by_dwell[60.0].frozen_gain


UNSTABLE = {"A": [[[0, 1], [-1, -0.1]], [[0, 1], [-3, -0.1]]], "B": [[0], [1]], "C": [[1, 0]], "gamma": 100}
GROWING = [
    UNSTABLE | {"dwell": 0.8},
    UNSTABLE | {"A": expm(0.05 * np.array(UNSTABLE["A"])), "dt": 0.05},
    UNSTABLE | {"A": [[[0, 1], [-1, 0.1]], [[0, 1], [-3, -0.1]]], "dwell": 500.0},
    UNSTABLE | {"A": [[[0.8, 0.8], [-0.8, 0.8]]], "dt": 1},
    UNSTABLE | {"A": [[[0, 1], [-1, 0]]], "dt": 1},
    # Only the mode that dies out has an input, and only the other grows.
    {"A": [[[1.5]], [[0.1]]], "B": [[[0]], [[1]]], "C": 1, "gamma": 9, "dt": 1, "edges": RESTED},
]


@pytest.mark.parametrize("keys", GROWING)
@pytest.mark.parametrize("verb", [certify.gain, certify.enclose])
@pytest.mark.slow
def test_growth_is_proved(verb, keys):
    result = verb(Problem(**keys))
    assert result.verdict == "unbounded"
    assert certify.verify(result.certificate()).valid


@pytest.mark.parametrize("keys", [SAMPLED | {"gamma": 2}, SPRING | {"dwell": 1.0, "gamma": 3}])
def test_a_price_under_the_gain_is_unbounded(keys):
    assert certify.enclose(Problem(**keys)).verdict == "unbounded"


def test_a_graph_can_stabilise():
    keys = {"A": [[[0.2]], [[2.0]]], "B": 1, "C": 1, "dt": 1}
    assert certify.gain(Problem(**keys)).verdict == "unbounded"
    assert bracket(**keys, edges=RESTED).upper < 10


def test_one_sampled_mode_has_the_value_of_the_riccati_equation():
    J, gamma, x = np.array([[0.5]]), 6.0, np.array([1.0, -2.0])
    P = solve_discrete_are(A[0], B[0], C[0].T @ C[0], J.T @ J - gamma**2, s=C[0].T @ J)
    result = enclosure(1e-4, A=A[0], B=B[0], C=C[0], feedthrough=J, dt=1, gamma=gamma)
    assert result.lower(x) <= x @ P @ x / 2 <= result.upper(x)


@pytest.mark.parametrize(("edges", "at"), [(None, None), (RESTED, [1.0, -2.0])])
@pytest.mark.slow
def test_the_value_agrees_with_all_walks_of_a_long_horizon(edges, at):
    gamma, x, graph = 8.0, np.array([1.0, -2.0]), edges or [[1, 1, 1], [1, 1, 2]]
    payoffs = {start: np.zeros((1, 2, 2)) for start, _, _ in graph}
    for _ in range(16):
        images = {start: [] for start in payoffs}
        for start, end, mode in graph:
            P, F, G, H = payoffs[end], A[mode - 1], B[mode - 1], C[mode - 1]
            images[start].append(H.T @ H + F.T @ (P + P @ G @ G.T @ P / (gamma**2 - G.T @ P @ G)) @ F)
        payoffs = {start: np.concatenate(parts) for start, parts in images.items()}
    value = max((P @ x @ x).max() for P in payoffs.values()) / 2
    result = enclosure(0.02, at, **SAMPLED, gamma=gamma, edges=edges)
    assert value <= result.upper(x)
    assert result.lower(x) <= value * 1.002


@pytest.mark.slow
def test_the_value_falls_with_the_dwell_time():
    x = [1.0, 0.0]
    short, long = (enclosure(0.1, x, **SPRING, gamma=12, dwell=dwell) for dwell in (1.5, 8.0))
    assert long.upper(x) < short.lower(x)


@pytest.mark.parametrize("keys", [SAMPLED | {"edges": RESTED, "gamma": 8}, SPRING | {"dwell": 4.0, "gamma": 12}])
@pytest.mark.slow
def test_a_checkpoint_is_resumed(keys, tmp_path):
    first = certify.enclose(Problem(**keys), gap=0.5, checkpoint=tmp_path / "run.npz")
    second = certify.enclose(Problem(**keys), gap=first.gap * 0.8, checkpoint=tmp_path / "run.npz")
    assert second.history[: len(first.history)] == first.history
    assert second.gap <= first.gap * 0.8


@pytest.mark.slow
def test_the_units_of_states_and_time_do_not_matter(by_dwell):
    T, rate = np.diag([1e4, 1e-3]), 250.0
    F, G, H = (np.array(SPRING[key], float) for key in "ABC")
    ours = bracket(
        0.1, A=rate * T @ F @ np.linalg.inv(T), B=rate * T @ G, C=1e-5 * H @ np.linalg.inv(T), dwell=3 / rate
    )
    plain = by_dwell[3.0]
    assert max(ours.lower * 1e5, plain.lower) <= min(ours.upper * 1e5, plain.upper)
