import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb
from maxplus.check.instances import flowed, loaded, restated, skewing, switched, values
from scipy.integrate import solve_ivp

import certify
from certify import Problem
from certify.maxplus.check import interval, linear_terms
from certify.maxplus.check.linear_terms import finite_horizon_bound
from certify.proof.rules.lemmas import exact_modes

pytestmark = pytest.mark.usefixtures("no_storage_search")
POINTS = np.random.default_rng(0).normal(size=(300, 2)) * np.geomspace(0.01, 30, 300)[:, None]
ESCAPING = Problem(A=0, D=1, Sigma=1, l1=0.1)  # P(t) = tan t


def lifted(points):
    return np.column_stack([points, np.ones(len(points))])


def weights(points):
    return 1 + np.sum(points**2, axis=1)


def bound(problem, tau, steps, tolerance=None, initial=None):
    tolerance = tau**2 if tolerance is None else tolerance
    initial = np.zeros((1, problem.n + 1, problem.n + 1)) if initial is None else initial
    return finite_horizon_bound(problem, tau, steps, tolerance, initial)


def random_problem(rng):
    """Two modes that may be unstable, with an indefinite cost."""
    A, D, sigma = rng.normal(size=(3, 2, 2, 2))
    l1, l2 = rng.normal(size=(2, 2, 2))
    return Problem([{"A": A[m], "D": D[m] + D[m].T, "B": sigma[m], "l1": l1[m], "l2": l2[m]} for m in (0, 1)], 4)


@pytest.mark.parametrize(("tau", "steps"), [(0.01, 100), (0.01, 600), (0.1, 20), (0.0006, 10**6)])
def test_L_is_small_on_planar_affine_at_any_horizon(tau, steps):
    found = bound(loaded("planar_affine"), tau, steps)
    assert found.L < 2.8
    assert found.total == pytest.approx(found.L * tau * steps * tau)
    assert found.total == pytest.approx(found.time_step + found.pruning)


def test_no_simulated_strategy_beats_the_bound():
    """The strategy switches fast, and plays the mode and the disturbance that a finer run finds best."""
    problem, horizon, iterates = loaded("planar_affine"), 1.0, []
    coarse, system = certify.solve(problem, tau=0.1, steps=10), problem.system()
    certify.solve(problem, tau=0.025, steps=40, observe=lambda step, matrices: iterates.append(matrices))

    def motion(t, state, m, P):
        z = state[:3]
        push = system.Sigma[m] @ P @ z
        return [*(system.A[m] @ z + push), (z @ system.D[m] @ z - z @ P @ push) / 2]

    for x in POINTS[100:200:25]:
        state = np.array([*x, 1, 0])
        for matrices in reversed(iterates):
            z = state[:3]
            P = max(matrices, key=lambda P, z=z: z @ P @ z)
            m = np.argmax(system.phi(P) @ z @ z)
            state = solve_ivp(motion, (0, horizon / 40), state, args=(m, P), rtol=1e-9).y[:, -1]
        assert abs(state[3] - coarse.lower(x[None])[0]) <= coarse.finite_horizon.total * (1 + x @ x)


@pytest.mark.parametrize("seed", range(6))
def test_random_problems_with_the_largest_pruning_loss(seed):
    rng, tau, steps, tolerance = np.random.default_rng(seed), 0.1, 4, 0.01
    problem, start = random_problem(rng), np.diag(rng.normal(size=3))
    system, total = problem.system(), bound(problem, tau, steps, tolerance, start[None]).total
    matrices = [start]
    for _ in range(steps):
        matrices = [flowed(system, m, tau, P) - tolerance * np.eye(3) for P in matrices for m in (0, 1)]
    rivals = [switched(rng, system, tau * steps, start, rng.integers(1, 8)) for _ in range(40)]
    gap = (values(rivals, lifted(POINTS)) - values(matrices, lifted(POINTS))) / weights(POINTS)
    assert 0 < gap.max() <= total


def test_the_pruning_part_is_exact_where_nothing_moves():
    found = bound(Problem(A=0, D=0, Sigma=0, c=1), 0.1, 30, 0.02)
    assert (found.time_step, found.total) == (0, pytest.approx(30 * 0.02 / 2, rel=1e-5))


def test_the_tube_follows_the_tangent():
    tube = linear_terms.tube_of(exact_modes(ESCAPING.exact), np.eye(1), np.zeros((1, 2, 2)), arb(1))
    low, high = -tube.falling[-1, 0], tube.rising[-1, 0]
    assert low == 0
    assert math.tan(1) <= high < 1.002 * math.tan(1)


def test_there_is_no_bound_where_the_flow_may_escape():
    assert bound(ESCAPING, 0.001, 1000) is not None
    assert bound(ESCAPING, 0.001, 1571) is None
    assert bound(ESCAPING, 0.1, 10, tolerance=5.0) is None


def test_bad_coordinates_do_not_look_like_an_escape():
    found = bound(restated(loaded("planar_affine"), skewing(2, 100)), 0.01, 600, 0.0)
    assert found.L < 100**2 * bound(loaded("planar_affine"), 0.01, 600, 0.0).L


def test_no_steps_make_no_error():
    assert bound(loaded("planar_affine"), 0.1, 0).total == 0


def test_a_converter_with_a_source_keeps_its_L_over_a_long_horizon():
    modes = [mode.given() | {"l2": [500.0, 0.0]} for mode in loaded("boost_converter").modes]
    short, long = (bound(Problem(modes, 5.0), 1e-6, steps) for steps in (10**7, 10**9))
    assert long.L < 2 * short.L


def test_wrong_eigenvalues_cannot_lower_the_bound(monkeypatch):
    honest, top = bound(loaded("planar_affine"), 0.01, 100), linear_terms.top
    for module in linear_terms, interval:
        monkeypatch.setattr(module, "top", lambda stack: top(stack) - 0.2 * np.abs(top(stack)))
    assert honest is not None
    assert bound(loaded("planar_affine"), 0.01, 100) is None


def test_a_cost_that_is_only_linear_has_a_bound():
    """P stays zero, so the tube is a point."""
    found = bound(Problem([{"A": -1, "D": 0, "Sigma": 0, "l1": 1, "l2": s} for s in (1, -1)]), 0.1, 10)
    assert 0 < found.L < 10


def test_the_parts_of_the_bound_are_rounded_up():
    found = bound(loaded("planar_affine"), 0.07, 13)
    L, tau, time_step, pruning = map(Fraction, (found.L, found.tau, found.time_step, found.pruning))
    assert min(L * 13 * tau * tau, time_step + pruning) >= found.total
