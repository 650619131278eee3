"""A time limit or Ctrl-C ends `check` with the sets that it has finished. The tests move the clock themselves."""

import pytest
from maxplus.check.instances import loaded

import certify
import certify.maxplus.check.check as checking
from certify.maxplus.check import interval
from certify.runs.results import Status


@pytest.fixture
def now(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    return now


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_the_finished_sets_are_returned_with_their_plan(stop, now):
    seen = []

    def progress(state):
        seen.append(state.fraction)
        if "paper's set" in state.message:
            now[0] = interrupt() if stop == "interrupted" else 100.0

    constants = certify.check(loaded("planar"), accuracy=0.1, time_limit=10, progress=progress)
    assert (constants.stop, constants.status) == (stop, Status.UNDECIDED)
    assert [found.name for found in constants.sets()] == ["sharp"]
    assert constants.plan.relative_error_bound <= 0.1
    assert constants.headline.startswith("Stopped early")
    assert len(constants.failures) == 2
    assert seen == sorted(set(seen))
    assert certify.verify(constants).valid


def test_the_limit_is_kept_inside_a_set(monkeypatch, now):
    search = interval.minimize_scalar

    def slow(*arguments, **options):
        now[0] += 100
        return search(*arguments, **options)

    monkeypatch.setattr(interval, "minimize_scalar", slow)
    constants = certify.check(loaded("planar"), time_limit=10)
    assert (now[0], constants.assumption2, constants.sets()) == (100, True, [])
    assert "time limit" in constants.reason


def test_another_verb_hears_of_ctrl_c(monkeypatch):
    monkeypatch.setattr(checking, "assumptions", interrupt)
    with pytest.raises(KeyboardInterrupt):
        checking.constants_of(loaded("planar"))


def test_reading_is_not_begun_without_the_time_and_nothing_is_then_saved(command, monkeypatch, tmp_path):
    monkeypatch.setattr(checking, "READING_SECONDS", 1e9)
    outcome = command("check", "planar", "--time-limit", 1000, "--json")
    assert (outcome.status, outcome.json["stop"], outcome.json["assumption1"]) == (3, "time_limit", None)
    assert not list(tmp_path.iterdir())
