"""Runs that end early, fail inside, or resume."""

import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest

import certify
from certify import InputError
from certify.bounds.enclose import methods, obstacles
from certify.bounds.lower.value_iteration import value_iteration
from certify.bounds.search import checks
from certify.bounds.search.task import Obstacle, Stage
from certify.bounds.upper import quadratic
from certify.bounds.upper.closure.slack import Slack
from certify.bounds.upper.closure.stages import GOAL_FRACTION, PACE, Plan, closure
from certify.runs.checkpoints import Checkpoint


@pytest.fixture
def closure_alone(monkeypatch):
    searches = value_iteration, quadratic.quadratic, closure
    monkeypatch.setattr(methods, "_table", lambda _: dict.fromkeys(searches, 1.0))


def interrupt_below(gap):
    def progress(state):
        proved = re.match(r"gap (\S+) proved", state.message)
        if proved and float(proved[1]) < gap:
            raise KeyboardInterrupt

    return progress


def test_ctrl_c_returns_the_gap_last_shown():
    result = certify.enclose("planar", gap=1e-6, progress=interrupt_below(0.02))
    assert (result.verdict, result.status, result.interrupted) == ("certified", 3, True)
    assert 1e-6 < result.gap < 0.02
    assert result.gap == result.history[-1].gap
    assert certify.verify(result).valid


def test_with_no_time_only_a_lower_bound_is_claimed():
    result = certify.enclose("four_state", time_limit=1e-9)
    assert (result.verdict, result.gap, result.obstacle) == ("undecided", None, Obstacle.TIME)
    assert certify.verify(result).valid


def test_the_memory_limit_ends_a_run_with_what_it_has(monkeypatch, closure_alone):
    monkeypatch.setattr("certify.bounds.upper.closure.stages.MOST_BYTES", 3e6)
    result = certify.enclose("four_state", gap=1e-5)
    assert (result.verdict, result.obstacle) == ("certified", Obstacle.MEMORY)
    assert 1e-5 < result.gap < 0.05


@pytest.mark.parametrize("name", ["planar", "wide_weights"])
def test_a_search_that_errs_is_caught_by_the_checker(monkeypatch, name):
    # The closure is told that its inequalities may fail by a little.
    monkeypatch.setattr("certify.bounds.upper.closure.stages.MARGIN_FRACTION", 2.0)
    monkeypatch.setattr(Slack, "drifts", lambda task, Q: task.system.phi(Q) - task.margin * np.eye(Q.shape[-1]))
    result = certify.enclose(name, gap=1e-2)
    assert (result.gap, result.obstacle) == (result.quadratic_gap, Obstacle.ROUNDING)


def test_nothing_is_certified_if_the_checker_disagrees(monkeypatch):
    check = checks.check_certificate
    monkeypatch.setattr(checks, "check_certificate", lambda claim, named: check(claim | {"gap": -1.0}, named=named))
    assert certify.enclose("planar", time_limit=1).verdict == "undecided"


def test_a_failure_of_linear_algebra_ends_one_search_only(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(quadratic, "value_path", fail)
    result = certify.enclose("planar")
    assert (result.reached, result.quadratic) == (True, None)


@pytest.fixture
def checkpoint(tmp_path):
    path = tmp_path / "run.npz"
    certify.enclose("planar", gap=1e-4, checkpoint=path, progress=interrupt_below(0.02))
    return path


def test_a_run_resumes_from_its_checkpoint(checkpoint):
    messages = []
    result = certify.enclose("planar", gap=2e-4, checkpoint=checkpoint, progress=messages.append)
    assert result.gap <= 2e-4
    assert result.quadratic_gap == pytest.approx(0.11, abs=0.01)
    assert not any("no gap" in state.message for state in messages)
    assert certify.enclose("planar", gap=1e-2, checkpoint=checkpoint).certificate() == result.certificate()


def test_a_full_disk_costs_the_checkpoint_and_not_the_run(checkpoint, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = checkpoint.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    result = certify.enclose("planar", gap=2e-4, checkpoint=checkpoint)
    assert result.reached
    assert "No space left" in result.headline
    assert checkpoint.read_bytes() == before


def test_a_checkpoint_of_version_1_still_opens(tmp_path):
    path = tmp_path / "old.npz"
    path.write_bytes((Path(__file__).parents[2] / "released/files/enclose.npz").read_bytes())
    result = certify.enclose("planar", gap=0.02, checkpoint=path)
    assert result.gap <= 0.02 < result.history[1].gap


@pytest.mark.parametrize(("name", "seed", "reason"), [("peni_seiler", 0, "problem"), ("planar", 1, "seed")])
def test_the_checkpoint_of_another_run_is_refused_and_kept(checkpoint, name, seed, reason):
    before = checkpoint.read_bytes()
    with pytest.raises(InputError, match=f"differs in: {reason}"):
        certify.enclose(name, seed=seed, checkpoint=checkpoint)
    assert checkpoint.read_bytes() == before


@pytest.mark.parametrize(
    ("field", "change"),
    [
        (
            "certificate",
            lambda text: np.frombuffer(text.tobytes().replace(b'"gap":0.', b'"gap":0.0'), np.uint8),
        ),
        ("parents", lambda parents: parents + 1),
        ("moves", lambda moves: moves + 10**6),
        ("tips", lambda tips: tips[:0]),
        ("durations", lambda durations: durations[::-1]),
        ("mixtures", lambda mixtures: mixtures[:, :1]),
        ("stages", lambda stages: stages * 0),
        ("quadratic", lambda Q: Q[0]),
    ],
)
def test_a_damaged_checkpoint_is_refused(checkpoint, field, change):
    file = Checkpoint(checkpoint, {"verb": "enclose", "problem": certify.load("planar").to_dict(), "seed": 0})
    state = file.read()
    file.write(state | {field: change(state[field])})
    with pytest.raises(InputError, match="is damaged"):
        certify.enclose("planar", checkpoint=checkpoint)


def test_the_schedule_ends_on_the_gap_asked_and_stays_within_its_time():
    stages = [Stage(0.04, 100, 0.1), Stage(0.02, 400, 0.4)]
    assert Plan(0.012, 10**6, PACE).next_target(stages, 0.02, 1e6) == pytest.approx(GOAL_FRACTION * 0.012)
    plan = Plan(1e-4, 10**9, PACE)
    assert 0.005 < plan.next_target(stages, 0.02, 1e6) < 0.012
    assert 0.014 < plan.next_target(stages, 0.02, 1.0) < 0.02
    assert plan.next_target(stages, 0.02, 0.4) is None


def test_after_a_target_that_was_too_much_the_schedule_stays_above_it():
    plan = Plan(1e-4, 10**9, PACE)
    assert plan.after_abandoning(0.01, 0.04, memory=False) == pytest.approx(0.02)
    assert 0.01 < plan.next_target([Stage(0.02, 400, 0.4)], 0.02, 1e6) < 0.02
    assert plan.after_abandoning(0.0199, 0.02, memory=False) is None


@pytest.mark.slow
def test_skewed_coordinates_are_named_as_the_obstacle(closure_alone):
    T, A = np.array([[1, 1], [1, 1 + 1e-5]]), np.array([[[-1, 2], [0, -1]], [[-1, 0], [-2, -2]]])
    problem = certify.Problem(A=np.linalg.solve(T, A @ T), C=T, sigma=np.linalg.inv(T), gamma=5)
    assert certify.enclose(problem, gap=1e-4).obstacle == obstacles.SKEWED


def test_a_stage_that_took_no_time_on_a_coarse_clock_is_planned_from():
    assert 0.012 * GOAL_FRACTION <= Plan(0.012, 10**6, PACE).next_target([Stage(0.02, 400, 0.0)], 0.02, 60.0) < 0.02
