"""The searches for many states. Most tests give them a small system, and call it large."""

import math

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are
from searching import findings, task_of

import certify
from certify.bounds.search import growth, task
from certify.bounds.search.combinations import fitted_gap
from certify.bounds.upper import joins, polytope
from certify.proof.deadline import OutOfTime, deadline

UNLIMITED = 1e4


@pytest.fixture
def large(monkeypatch):
    for module in task, growth:
        monkeypatch.setattr(module, "MANY_STATES", 2)
    monkeypatch.setattr(polytope, "MOST_VERTICES", 20)
    monkeypatch.setattr(joins, "MOST_WORDS", 16)


def damped(n=5, modes=2, dt=None, **more):
    rng = np.random.default_rng(n)
    A, C = 0.3 * rng.normal(size=(2, modes, n, n)) / n**0.5
    A, C = A - np.eye(n), C + np.eye(n)
    return certify.Problem(**{"A": expm(A * dt) if dt else A, "C": C, "B": np.eye(n), "gamma": 6.0, "dt": dt} | more)


def chain(count, dt=None, **more):
    """Masses in a row, the first of whose springs switches."""
    K = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1) - np.diag(np.eye(count)[-1])
    first, n = np.diag(np.eye(count)[0]), 2 * count
    A = np.array([np.block([[0 * K, np.eye(count)], [-K - k * first, -3 * K]]) for k in (-0.25, 0.3)])
    A, ends = expm(A * dt) if dt else A, {"B": np.eye(n)[:, -1:], "C": np.eye(n)[[count - 1]]}
    return certify.Problem(A=A, dt=dt, **ends | more)


def dropouts():
    """A miss is unstable, and is always followed by a hit. Both modes are singular."""
    miss = np.array([[1.2, 0.3, 0, 0], [0, 0.5, 0.2, 0], [0.1, 0, 0.3, 0], [0, 0, 0, 0]])
    hit = miss + np.outer([-1, 0, 0, 1], [0.9, 0.1, 0, 0])
    ends = {"B": np.ones((4, 1)), "C": np.eye(4)}
    return certify.Problem(A=[hit, miss], dt=1.0, edges=[[1, 1, 1], [1, 2, 2], [2, 1, 1]], gamma=30.0, **ends)


def best_payoffs(problem, x, depth):
    """The most that any sequence of this many steps earns, by the Riccati recursion."""
    system, reached = problem.system(), [(node, np.zeros((problem.n,) * 2)) for node in range(problem.graph.node_count)]
    for _ in range(depth):
        reached = [
            (
                start,
                system.D[m] + system.A[m].T @ np.linalg.solve(np.eye(len(P)) - P @ system.Sigma[m], P) @ system.A[m],
            )
            for node, P in reached
            for start, end, m in zip(problem.graph.starts, problem.graph.ends, problem.graph.modes, strict=True)
            if end == node
        ]
    return np.max([(x @ P * x).sum(axis=1) / 2 for _, P in reached], axis=0)


def checked(verb, problem, **options):
    result = verb(problem, time_limit=UNLIMITED, **options)
    assert certify.verify(result).valid
    return result


@pytest.mark.parametrize("more", [{}, {"modes": 3}, {"dwell": 0.7}, {"feedthrough": 0.5 * np.eye(5)}], ids=str)
def test_a_polytope_encloses_v_more_tightly_than_one_quadratic(large, more):
    problem = damped(**more)
    result = checked(certify.enclose, problem, gap=0.1)
    assert result.gap <= 0.1
    assert result.to_dict()["upper_count"] > 1
    system, x = problem.system(), np.random.default_rng(0).normal(size=(20, 5))
    for A, D, Sigma in zip(system.A, system.D, system.Sigma, strict=True):
        held = (x @ solve_continuous_are(A, np.linalg.cholesky(Sigma), D, -np.eye(5)) * x).sum(axis=1) / 2
        assert (held <= result.upper(x)).all()
        assert (held <= result.lower(x) * 1.001).all()


def test_other_units_and_another_time_leave_the_gap(large):
    problem, T = damped(), np.diag([1e-3, 1, 1e2, 1e4, 5])
    system = problem.system(math.inf).restated(T, np.linalg.inv(T), 1e-3)
    restated = certify.Problem(A=system.A, D=system.D, B=system.inputs, gamma=6.0)
    assert checked(certify.enclose, restated, gap=0.06).gap <= 0.06


@pytest.mark.parametrize("problem", [damped(dt=0.8), dropouts()], ids=["arbitrary", "graph"])
def test_joins_enclose_v_in_discrete_time(large, problem):
    result, x = checked(certify.enclose, problem, gap=0.05), np.random.default_rng(0).normal(size=(20, problem.n))
    assert result.gap <= 0.05
    values = best_payoffs(problem, x, 8)
    assert (values <= result.upper(x)).all()
    assert (result.lower(x) <= 1.05 * values).all()


def test_joins_bound_the_gain_and_the_radius_where_a_mode_is_unstable(large):
    problem = dropouts()
    assert checked(certify.gain, problem, gap=0.05).gap <= 0.05
    result, (hit, miss) = checked(certify.stability, problem, gap=0.02), problem.system().A
    assert result.gap <= 0.02
    assert result.lower == pytest.approx(np.abs(np.linalg.eigvals(hit @ miss)).max() ** 0.5, rel=1e-4)


def test_joins_follow_a_graph_with_a_node_that_is_never_reached_again(large):
    problem = damped(dt=0.8, edges=[[1, 1, 1], [1, 2, 2], [2, 1, 2], [3, 2, 1]])
    assert checked(certify.enclose, problem, gap=0.1).gap <= 0.1


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.slow
def test_a_cycle_of_the_reduced_model_beats_the_frozen_gain_of_a_lightly_damped_chain(large, dt):
    result = checked(certify.gain, chain(8, dt), gap=0.1)
    assert result.gap <= 0.1 < result.upper / result.frozen_gain - 1
    assert result.quadratic_bound == result.upper


@pytest.mark.parametrize("at", [None, np.eye(16)[-1]], ids=["everywhere", "named"])
def test_one_quadratic_bounds_v_of_a_lightly_damped_chain(large, at):
    result = checked(certify.enclose, chain(8, gamma=100.0), gap=0.5, at=at)
    assert result.gap <= 0.5


def test_the_exponent_of_triangular_modes_is_their_largest_diagonal_entry(large):
    A = np.triu(np.random.default_rng(0).normal(size=(3, 4, 4)), 1) - np.diag([1.0, 2, 3, 4])
    A[1, 0, 0] = -0.5
    result = checked(certify.stability, certify.Problem(A=A))
    assert -0.5001 < result.lower <= -0.5 <= result.upper <= -0.495


@pytest.mark.slow
def test_a_least_dwell_time_is_bracketed_as_for_a_small_system(large):
    A = [np.pad(mode.A, (0, 1)) - np.diag([0, 0, 1]) for mode in certify.load("geromel_colaneri").modes]
    result = checked(certify.stability, certify.Problem(A=A), least_dwell=True, gap=30.0)
    assert 0 < result.lower <= 2.7078 <= result.upper


def test_too_small_a_gamma_is_unbounded(large):
    assert checked(certify.enclose, damped(gamma=0.5)).verdict == "unbounded"


@pytest.mark.slow
def test_a_gap_that_size_leaves_open_says_so_and_not_to_try_another_seed(large):
    A, ends = -np.eye(66) + np.eye(66, k=1) / 4, {"B": np.eye(66)[:, -1:], "C": np.eye(66)[-1:]}
    B = np.array([ends.pop("B")] * 2)
    turned = A.copy()
    turned[-2:, -2:] = [[-1, 3], [-3, -1]]
    result = checked(certify.enclose, certify.Problem(A=[A, turned], B=B, gamma=3.0, **ends), at=np.ones(66))
    assert result.gap > 0.01
    assert "size of the model" in result.headline
    assert "seed" not in result.headline


def test_a_stage_that_cannot_finish_is_not_started(large):
    class Clock:
        """Each look at it takes a second, and one is left."""

        limit, left, looks = 100.0, 1.0, 0

        @property
        def elapsed(self):
            self.looks += 1
            return float(self.looks)

    for search, problem in (polytope.polytope, damped()), (joins.joined_value, damped(dt=0.8)):
        asked = task_of(problem, 6.0, 1e-6)
        asked.clock, asked.best.lower = Clock(), np.eye(5)[None]
        assert len(findings(search(asked))) <= 1
        with deadline(lambda: -1.0), pytest.raises(OutOfTime):
            findings(search(asked))


def test_cutting_planes_find_the_weights_that_least_squares_misses():
    lower = np.array([np.diag([2.0] + [1.0] * 9), np.diag([1.0] + [2.0] * 9)])
    upper = np.diag([2.0, 2.0] + [1.0] * 8)[None]
    gap = fitted_gap(upper, lower, 0.0)
    assert gap.relative == pytest.approx(1 / 3, rel=5e-3)
    assert fitted_gap(upper, 0 * lower, 0.0) is None
