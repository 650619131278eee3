"""`check` bounds the error of a run without running it."""

import math

import pytest
from maxplus.check.instances import loaded

import certify
from certify import InputError
from certify.runs.results import Status


@pytest.fixture
def no_storage_search(monkeypatch):
    monkeypatch.setattr("certify.maxplus.solve.error_bound.SEARCH_SHARE", 0.0)


@pytest.mark.parametrize("asked", [{"tau": 0.1, "steps": 7}, {"accuracy": 0.5, "prune_r": 2.5}])
def test_the_bound_is_exactly_that_of_solve(asked, no_storage_search):
    plan = certify.check(loaded("planar"), **asked).plan
    settings = {key: plan.to_dict()[key] for key in ("tau", "steps", "prune_L", "prune_r")}
    solution = certify.solve(loaded("planar"), **(asked if "tau" in asked else settings))
    assert plan.relative_error_bound == solution.relative_error_bound <= asked.get("accuracy", math.inf)


@pytest.mark.parametrize("asked", [{"tau": 0.3}, {"steps": 12}])
def test_given_one_setting_the_other_is_chosen_as_by_solve(asked, no_storage_search):
    plan, solution = certify.check(loaded("planar"), **asked).plan, certify.solve(loaded("planar"), **asked)
    assert plan.to_dict().items() >= asked.items()
    assert (plan.tau, plan.steps) == (solution.tau, solution.steps)
    assert plan.relative_error_bound == solution.relative_error_bound < 2


def test_one_setting_alone_may_leave_no_plan():
    assert "Any τ up to 0.823" in certify.check(loaded("planar"), weighted=False, tau=5.0).plan.reason
    assert certify.check("two_masses", steps=9).plan is None
    with pytest.raises(InputError, match="a plan needs both"):
        certify.check(loaded("planar_affine"), tau=0.1)


def test_with_linear_terms_the_bound_is_that_over_the_horizon(no_storage_search):
    constants = certify.check(loaded("planar_affine"), tau=0.1, steps=3)
    solution = certify.solve(loaded("planar_affine"), tau=0.1, steps=3)
    assert constants.plan.relative_error_bound is None
    assert 0 < constants.plan.finite_horizon_bound == solution.finite_horizon_bound


def test_the_command_plans_a_run_too_long_to_make_and_its_file_is_valid(command):
    outcome = command("check", "planar", "--accuracy", 1e-9, "--no-weighted", "--json", "--out", "constants.json")
    plan = outcome.json["plan"]
    assert (outcome.status, plan["accuracy"]) == (0, 1e-9)
    assert plan["steps"] > 10**9
    assert 0.9e-9 < plan["relative_error_bound"] == plan["budget"]["total"] <= 1e-9
    assert certify.verify("constants.json").valid


def test_a_step_that_is_too_long_has_no_bound_and_is_told_one_that_has():
    plan = certify.check(loaded("planar"), weighted=False, tau=5.0, steps=3).plan
    assert plan.relative_error_bound is None
    assert "Any τ up to 0.823" in plan.reason


def test_without_a_theorem_there_is_no_bound_and_no_plan_for_an_accuracy():
    named, wanted = (certify.check("two_masses", **asked) for asked in ({"tau": 0.1, "steps": 9}, {"accuracy": 0.1}))
    assert (named.status, named.plan.relative_error_bound, wanted.plan) == (Status.NO, None, None)
    assert "do not apply" in named.plan.reason
    assert [table.title for table in named.tables()] == ["Assumptions", "What would mend it", "Constants", "Plan"]


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"prune_L": 0.1}, "needs tau or steps"),
        ({"accuracy": 0.1, "steps": 3}, "either accuracy"),
        ({"accuracy": 1e-13}, "at least 1e-12"),
        ({"accuracy": 0.1, "prune_r": 1}, "must exceed 1"),
        ({"tau": 1e200, "steps": 1}, "overflows"),
        ({"tau": 0.1, "steps": 0}, "steps"),
    ],
)
def test_settings_that_make_no_plan_are_refused(asked, words):
    with pytest.raises(InputError, match=words):
        certify.check(loaded("planar"), **asked)
