import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_discrete_are

import certify
from certify.numerics.riccati.dominating import Domination, forms_of, riccati_pair

N = 4


def modes(count, dt=None, rank=N, spread=0.3, **more):
    rng = np.random.default_rng(count)
    changes = spread * rng.normal(size=(count, N, rank)) @ rng.normal(size=(rank, N)) / rank**0.5 / 2
    A = 0.3 * rng.normal(size=(N, N)) + changes
    A = 0.6 * A if dt else A - 1.2 * np.eye(N)
    return certify.Problem(A=A, B=rng.normal(size=(N, 1)), C=rng.normal(size=(1, N)), dt=dt, **more)


def search_for_gain(problem, levels):
    system = problem.system(np.inf)

    def forms(level):
        return forms_of(system.at(np.exp(level))) if np.exp(level) > system.direct_gain else None

    search = Domination.of(forms, levels, problem.switching.time)
    steps = search.start(levels)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return search, end.value


def usual_lmi(problem):
    Q, square, rules = cp.Variable((N, N), PSD=True), cp.Variable(), []
    for mode in problem.modes:
        AB, I0 = np.hstack([mode.A, mode.sigma]), np.eye(N, N + 1)
        CD = np.hstack([mode.C, np.zeros((1, 1)) if mode.feedthrough is None else mode.feedthrough])
        rise = AB.T @ Q @ AB - I0.T @ Q @ I0 if problem.dt else I0.T @ Q @ AB + AB.T @ Q @ I0
        rules.append(rise + CD.T @ CD << square * np.diag([0.0] * N + [1.0]))
    return cp.Problem(cp.Minimize(square), rules).solve(solver="CLARABEL") ** 0.5


@pytest.mark.parametrize("dt", [None, 1.0])
def test_doubling_solves_both_riccati_equations_above_the_gain_and_neither_under_it(dt):
    problem, shift = modes(1, dt), 0.0 if dt else 1.3
    (mode,), gain, solve = problem.modes, usual_lmi(problem), solve_discrete_are if dt else solve_continuous_are
    Q, P = riccati_pair(forms_of(problem.system(1.1 * gain))[0], shift)
    B = mode.sigma / (1.1 * gain)
    assert pytest.approx(solve(mode.A, B, mode.C.T @ mode.C, -np.eye(1)), rel=1e-7, abs=1e-10) == Q
    assert pytest.approx(solve(mode.A.T, mode.C.T, B @ B.T, -np.eye(1)), rel=1e-7, abs=1e-10) == P
    assert riccati_pair(forms_of(problem.system(0.95 * gain))[0], shift) is None


@pytest.mark.parametrize("dt", [None, 1.0])
def test_the_gradient_is_that_of_the_barrier(dt):
    search, point = search_for_gain(modes(3, dt, feedthrough=[[[0.1]], [[0.5]], [[-0.3]]]), [3.0])
    X = np.random.default_rng(0).normal(size=point.factors.shape)
    X, h = X + X.mT, 1e-5
    ahead, behind = (search._point(point.level + t, point.factors + t * point.factors @ X / 2) for t in (h, -h))
    assert (ahead.barrier - behind.barrier) / (2 * h) == pytest.approx(point.gradient @ np.append(1, X), rel=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        modes(2),
        modes(3),
        modes(2, 1.0),
        modes(4, rank=1),
        modes(2, feedthrough=[[[1.0]], [[-0.5]]]),
        modes(2, spread=0),
    ],
    ids=["two", "three", "discrete", "rank one", "feedthrough", "equal"],
)
@pytest.mark.slow
def test_the_level_reaches_the_optimum_of_the_usual_lmi(problem):
    search, first = search_for_gain(problem, [2.0, 4.0])
    *_, point = (each for each, _ in zip(search.descend(first.level, first.factors), range(150), strict=False))
    assert np.exp(point.level) == pytest.approx(usual_lmi(problem), rel=2e-3)
    assert np.linalg.eigvalsh(point.H - search.forms(point.level)).min() > -1e-9 * np.abs(point.H).max()


def test_the_scalings_live_where_the_modes_differ():
    A = np.array([np.diag([-1.0, -2, -3]) + np.eye(3, k=1)] * 2)
    A[1, 2, 0] = 0.5
    assert search_for_gain(certify.Problem(A=A, B=np.ones((3, 1)), C=np.ones((1, 3))), [3.0])[1].factors.shape == (
        1,
        2,
        2,
    )


def test_a_start_is_found_where_the_plain_scaling_has_none_and_only_if_there_is_a_common_quadratic():
    T = np.array([[1.0, 3], [0, 1]])
    turning = T @ np.array([[[-0.1, w], [-w, -0.1]] for w in (1.0, 3.0)]) @ np.linalg.inv(T)
    search, point = search_for_gain(certify.Problem(A=turning, B=[[0], [1]], C=[[1, 0]]), [6.0])
    assert point.level == 6.0
    assert search._point(6.0, search._first_factors(search.forms(6.0))) is None
    assert search_for_gain(certify.load("dayawansa_martin"), [6.0])[1] is None
