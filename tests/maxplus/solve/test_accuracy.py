"""Solving to an accuracy: one ladder of runs, whose best proved bound is the result."""

import json
import math
from functools import cache

import numpy as np
import pytest

import certify
from certify.maxplus.solve import accuracy, error_bound
from certify.numerics.clock import Clock
from certify.runs.results import Status

SCALAR = {"A": -2.0, "D": 3.0, "sigma": 1.0, "gamma": 1.0}


def proved(solution):
    verification = certify.verify(json.loads(json.dumps(solution.certificate())))
    assert (verification.reason, verification.proviso) == (None, None)
    return verification.claim


@cache
def climbed(name, wanted):
    """The result, the steps that its observer saw, and all the steps that were made."""
    seen, messages = [], []
    solution = certify.solve(
        name, accuracy=wanted, observe=lambda step, _: seen.append(step), progress=lambda p: messages.append(p.message)
    )
    return solution, seen, [message for message in messages if message.startswith("τ")]


@pytest.mark.parametrize(("name", "wanted"), [("planar", 0.01), ("four_state", 0.2)])
@pytest.mark.slow
def test_it_ends_on_the_first_rung_that_is_accurate(name, wanted):
    solution, seen, _ = climbed(name, wanted)
    assert (solution.status, seen) == (Status.DONE, list(range(1, solution.planned_steps + 1)))
    assert wanted / 20 < solution.proved_error_bound <= wanted
    proved(solution)


def test_a_finer_accuracy_makes_the_same_runs_and_then_more():
    (coarse, _, first), (fine, _, second) = climbed("planar", 0.05), climbed("planar", 0.01)
    assert first == second[: len(first)] != second
    assert fine.proved_error_bound < coarse.proved_error_bound


def test_a_run_that_is_cut_short_leaves_the_best_bound_so_far():
    earlier = climbed("planar", 0.01)[0]
    capped = certify.solve("planar", accuracy=1e-6, max_matrices=int(earlier.history.kept.max()))
    assert (capped.stop, capped.status, capped.steps) == ("matrix_cap", Status.UNDECIDED, capped.planned_steps)
    assert capped.proved_error_bound <= earlier.proved_error_bound
    proved(capped)


def test_ctrl_c_leaves_the_best_bound_so_far():
    earlier, _, steps = climbed("planar", 0.05)
    count = iter(range(10**6))

    def progress(state):
        if state.message.startswith("τ") and next(count) > len(steps):
            raise KeyboardInterrupt

    solution = certify.solve("planar", accuracy=1e-6, progress=progress)
    assert (solution.interrupted, solution.status) == (True, Status.UNDECIDED)
    assert solution.proved_error_bound <= earlier.proved_error_bound


def test_no_run_is_begun_that_would_not_fit_in_the_time(monkeypatch):
    """On this clock each step takes a second, and nothing else takes any time."""
    steps = []
    monkeypatch.setattr(Clock, "elapsed", property(lambda _: float(len(steps))))
    monkeypatch.setattr(accuracy.Ladder, "_search_cost", lambda _, factor: 10 * factor)

    def progress(state):
        steps.extend([state.fraction] * state.message.startswith("τ"))

    solution = certify.solve("planar", accuracy=1e-9, time_limit=60, progress=progress)
    assert (solution.stop, steps[-1], solution.steps) == ("time_limit", 1, solution.planned_steps)
    assert 20 < len(steps) <= 60
    assert solution.proved_error_bound < 0.05
    assert "not proved within the time limit" in solution.headline


def test_it_resumes_from_its_checkpoint(tmp_path):
    first = certify.solve("planar", accuracy=0.01, max_matrices=3, checkpoint=tmp_path / "run")
    assert (first.stop, first.status) == ("matrix_cap", Status.UNDECIDED)
    resumed = certify.solve("planar", accuracy=0.01, checkpoint=tmp_path / "run")
    assert (resumed.proved_error_bound <= 0.01, resumed.tau < first.tau) == (True, True)


@pytest.mark.slow
def test_tangents_reaches_both_parts_of_an_accuracy():
    solution = certify.solve("tangents", accuracy=0.01, absolute_accuracy=0.01)
    assert (solution.status, solution.gap <= 0.01, 0 < solution.absolute_gap <= 0.01) == (Status.DONE, True, True)
    assert "½(1 + |x|²)" in proved(solution)


# For x' = −x the first mode has V = ½x², and the second pays less in every state.
AFFINE = [{"A": -1, "D": 2, "sigma": 0}, {"A": -1, "D": 1, "sigma": 0, "l1": 0.5, "c": -1}]


@pytest.mark.parametrize(("relative", "absolute"), [(0.1, 1e-3), (1e-3, 0.1)])
def test_the_two_parts_may_differ(relative, absolute):
    solution = certify.solve(certify.Problem(AFFINE, gamma=1), accuracy=relative, absolute_accuracy=absolute)
    x = np.linspace(-30, 30, 121)
    assert solution.status is Status.DONE
    assert (x * x / 2 <= (1 + relative) * solution.lower(x[:, None]) + absolute * (1 + x * x) / 2).all()
    proved(solution)


def test_linear_terms_without_an_absolute_accuracy_say_what_is_missing():
    solution = certify.solve(certify.Problem(AFFINE, gamma=1), accuracy=0.1)
    assert (solution.status, solution.gap <= 0.1) == (Status.UNDECIDED, True)
    assert "absolute_accuracy" in solution.headline


@pytest.mark.parametrize(("name", "status"), [("planar", Status.DONE), ("scalar", Status.UNDECIDED)])
def test_with_no_storage_function_only_the_theorems_can_prove_it(name, status, monkeypatch):
    monkeypatch.setattr(error_bound.StorageSearch, "narrow", lambda *_: None)
    monkeypatch.setattr("certify.maxplus.solve.course.WORK", 0.15)
    solution = certify.solve(name, accuracy=0.5)
    assert (solution.status, solution.proved_error_bound) == (status, None)


def test_an_accuracy_that_the_pruning_forbids_ends_with_the_best_run():
    modes = [{"A": mode.A, "D": mode.D, "sigma": mode.sigma} for mode in certify.load("planar").modes]
    sampled = certify.Problem([mode | {"A": np.eye(2) + 0.3 * mode["A"]} for mode in modes], gamma=4, dt=1)
    solution = certify.solve(sampled, accuracy=0.01, prune_L=10)
    assert (solution.stop, solution.status) == ("finished", Status.UNDECIDED)
    assert 0.01 < solution.proved_error_bound < math.inf


def test_ctrl_c_before_the_first_step_keeps_the_start():
    def progress(state):
        if "proved" in state.message:
            raise KeyboardInterrupt

    solution = certify.solve("planar", accuracy=0.01, progress=progress)
    assert (solution.stop, solution.steps, solution.interrupted) == ("interrupted", 0, True)


def test_a_start_above_V_is_run_until_it_has_come_down(monkeypatch):
    monkeypatch.setattr("certify.maxplus.solve.course.WORK", 0.1)
    solution = certify.solve("planar", accuracy=0.05, initial=0.65)
    assert solution.status is Status.DONE
    assert solution.gap is not None or solution.against is not None
    proved(solution)


def test_an_infinite_V_is_a_no():
    assert certify.solve(certify.Problem(A=-1, D=1, sigma=1, gamma=0.5), accuracy=0.1).status is Status.NO


def test_one_mode_is_solved_by_a_longer_horizon_alone():
    solution = certify.solve(certify.Problem(**SCALAR), accuracy=1e-5)
    assert solution.status is Status.DONE
    assert 1 - 1e-5 <= solution.lower.matrices.item() <= 1
