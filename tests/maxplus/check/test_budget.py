import math

import numpy as np
import pytest
from maxplus.check.instances import EXPECTED, checked, flowed, loaded, random_planar, restated, values

import certify
from certify import InputError
from certify.maxplus.check.budget import Budget, best_budget, plan, starts_of

UNIT = np.eye(2)[None]


def starts(name="planar"):
    return starts_of(checked(name))


def best(constants, tau, steps, prune_L=1.0, initial=None):
    return best_budget(starts_of(constants, initial), tau, steps, prune_L, 2.0)


def budget_of(found, tau, steps, prune_L=1.0, prune_r=2.0):
    return Budget(found, found.start[None], True, tau, steps, prune_L, prune_r)


@pytest.mark.parametrize(("prune_L", "target"), [(1.0, 0.008), (0.1, 0.0025)])
def test_the_bound_on_planar(prune_L, target):
    run = {"tau": 0.01, "steps": 1000, "prune_L": prune_L}
    assert best(checked("planar"), **run).total <= budget_of(checked("planar").sharp, **run).total < target


def test_the_papers_own_constants_take_no_part_in_the_sharper_loss():
    paper = checked("planar").paper
    assert (paper.L, paper.tau0, paper.a, paper.F) == pytest.approx((3.7209, 0.3596, 1.5174, 0.8040), abs=1e-4)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.slow
def test_one_mode_has_no_time_step_error(copies):
    constants = certify.check(restated(loaded("planar"), order=[1] * copies))
    assert constants.sharp.step_loss == best(constants, tau=0.3, steps=10).time_step == 0
    assert certify.verify(constants).valid


@pytest.mark.usefixtures("no_storage_search")
@pytest.mark.slow
def test_the_bound_is_never_under_the_error_that_a_tight_enclosure_shows():
    """Little is pruned and the horizon is long, so the time step's share stands alone."""
    problem, angles = random_planar(0), np.linspace(0, np.pi, 500)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    V = certify.enclose(problem, gap=2e-3).lower(points)
    for tau in 0.4, 0.15:
        solution = certify.solve(problem, tau=tau, steps=round(10 / tau), prune_L=1e-2)
        assert 0 < (V / solution.lower(points)).max() - 1 <= solution.budget.time_step


def test_the_parts_follow_the_formula_and_multiply_to_the_total():
    paper, tau, steps = checked("planar").paper, 0.01, 200
    budget = budget_of(paper.constants, tau=tau, steps=steps, prune_L=3, prune_r=1.5)
    factors = 1 + 2 * paper.a * paper.F * tau**2 / paper.epsilon, 1 + 3 * tau**1.5
    inflated = paper.lam * math.sqrt(math.prod(factors))
    memory = 1 / (1 - math.exp(-tau * (paper.m_D / inflated - paper.c_sigma**2 / 4 * inflated)))
    horizon = (paper.lam / paper.epsilon) ** math.exp(-paper.alpha * tau * steps)
    expected = np.array([horizon, factors[0] ** memory, factors[1] ** memory])
    assert [budget.horizon, budget.time_step, budget.pruning] == pytest.approx(expected - 1, rel=1e-5)
    assert budget.total >= expected.prod() - 1
    assert budget.total == pytest.approx(expected.prod() - 1, rel=1e-5)


@pytest.mark.parametrize("share", [1.0, 0.3, 1e-3])
def test_L_covers_the_budget_up_to_tau0(share):
    for found in checked("planar").sets():
        budget = budget_of(found, tau=share * found.tau0, steps=1)
        exponent = math.log1p(budget.time_step) + math.log1p(budget.pruning)
        assert found.size / 2 * exponent <= found.L * budget.tau


@pytest.mark.parametrize("scale", [None, 0.1, 0.6, 1.2])
@pytest.mark.slow
def test_an_unpruned_run_from_any_start_brackets_the_reference_values(scale):
    tau, steps, system = 0.1, 6, loaded("planar").system()
    initial = None if scale is None else scale * UNIT
    budget = best(checked("planar"), tau=tau, steps=steps, prune_L=0, initial=initial)
    matrices = list(budget.initial)
    for _ in range(steps):
        matrices = [flowed(system, m, tau, P) for P in matrices for m in range(3)]
    assert budget.stays_below == (scale in (None, 0.1))
    for value in EXPECTED["planar"]["values"]:
        V_N = values(matrices, np.array([value["x"]]))[0]
        assert value["upper"] <= (1 + budget.total) * V_N
        assert (1 + budget.excess) * value["lower"] >= V_N
        assert (value["upper"] < V_N) == (scale == 1.2) or scale == 0.6


def test_a_budget_wider_than_the_interval_says_so():
    assert "interval alone" in best(checked("planar"), tau=0.7, steps=10).table().note
    assert "interval alone" not in best(checked("planar"), tau=0.01, steps=600).table().note


@pytest.mark.parametrize("accuracy", [0.3, 0.03, 1e-8])
@pytest.mark.parametrize("pruning", [{}, {"prune_L": 1.0}, {"prune_L": 0.0}, {"prune_r": 1.5}])
def test_a_plan_reaches_its_accuracy_with_no_step_to_spare(accuracy, pruning):
    budget = plan(starts(), accuracy, **pruning)
    assert 0.8 * accuracy < budget.total <= accuracy
    assert budget.after(int(0.95 * budget.steps)).total > accuracy


def test_planned_steps_grow_as_corollary_7_1_says():
    ratios = [plan(starts(), e).steps * e / -math.log(e) for e in (1e-3, 1e-6, 1e-9)]
    assert max(ratios) < 1.5 * min(ratios)


def test_a_plan_does_not_depend_on_the_unit_of_time():
    slow, fast = starts(), starts_of(certify.check(restated(loaded("planar"), time=1e6)))
    assert plan(fast, 0.01).steps == pytest.approx(plan(slow, 0.01).steps, rel=0.01)
    assert plan(fast, 0.01).tolerance == pytest.approx(plan(slow, 0.01).tolerance, rel=0.05)


def test_there_is_no_plan_without_a_theorem():
    assert plan(starts("scalar"), 0.1) is None


@pytest.mark.parametrize(
    ("accuracy", "options", "words"),
    [
        (1e-13, {}, "at least 1e-12"),
        (0.1, {"prune_r": 1}, "must exceed 1"),
        (1e-6, {"prune_r": 500}, "No time step"),
        (1e-6, {"prune_L": 1, "prune_r": 1.0001}, "No time step"),
    ],
)
def test_an_impossible_plan_is_refused(accuracy, options, words):
    with pytest.raises(InputError, match=words):
        plan(starts(), accuracy, **options)
