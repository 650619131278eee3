"""The driver, on made-up searches and a made-up clock."""

import math
import time

import numpy as np
import pytest

import certify
from certify.bounds.search.driver import Question, drive
from certify.bounds.search.task import Obstacle, Turn
from certify.proof.deadline import OutOfTime, deadline, require_seconds


class Number(Question):
    """A finding is a gap, and any smaller one is accepted."""

    requested_gap, summary = 0.01, "a number"

    def __init__(self, *searches):
        self.given, self.best = searches, math.inf

    def searches(self, clock):
        return [(search, 0.1) for search in self.given]

    def offer(self, finding):
        accepted, self.best = finding < self.best, min(finding, self.best)
        return accepted

    @property
    def gap(self):
        return self.best


@pytest.fixture
def spend(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return lambda seconds: now.append(now.pop() + seconds)


def test_a_search_keeps_its_turn_only_while_it_is_useful():
    order = []

    def search(name, gaps):
        for gap in gaps:
            yield "working"
            order.append(name)
            yield gap

    question = Number(search("a", [1.0, 0.5, 0.49, 0.2]), search("b", [0.48, 0.005]))
    drive(question, 100)
    assert ("".join(order), question.gap) == ("aaabab", 0.005)


def test_a_slow_search_does_not_starve_the_next(spend):
    def slow():
        while True:
            spend(1)
            yield None

    run = drive(question := Number(slow(), (gap for gap in [0.001])), 100)
    assert (question.gap, run.seconds) == (0.001, 11)


def test_a_run_ends_when_every_search_is_idle():
    def idle():
        while True:
            yield Turn.IDLE

    assert drive(Number(idle(), idle()), 1e9).obstacle is None


@pytest.mark.parametrize(("improving", "obstacle"), [(True, Obstacle.TIME), (False, None)])
def test_more_time_is_advised_only_while_the_run_improves(spend, improving, obstacle):
    def search():
        for step in range(1000):
            spend(1)
            yield 0.8**step * 1e12 if improving or step < 3 else None

    assert drive(Number(search()), 100).obstacle is obstacle


def test_a_step_that_would_overrun_the_limit_is_not_begun(spend):
    def long():
        yield 0.5
        require_seconds(60)
        spend(60)

    run = drive(question := Number(long()), 10)
    assert (question.gap, run.seconds, run.obstacle) == (0.5, 0, Obstacle.TIME)


def test_the_checker_stops_at_a_deadline_and_has_none_of_its_own():
    claim = certify.gain("scalar").certificate()
    with deadline(lambda: -1.0), pytest.raises(OutOfTime):
        certify.verify(claim)
    assert certify.verify(claim).valid


def test_a_search_that_fails_leaves_the_others_to_go_on():
    def failing():
        yield 0.5
        raise np.linalg.LinAlgError

    assert drive(question := Number(failing(), (gap for gap in [0.2])), 100).obstacle is Obstacle.ROUNDING
    assert question.gap == 0.2
