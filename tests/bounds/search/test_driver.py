"""The driver, on made-up searches and a made-up clock."""

import math
import time
from itertools import pairwise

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


def test_a_very_short_limit_is_always_the_obstacle(spend):
    def search():
        for step in range(1000):
            spend(0.01)
            yield 0.8**step * 1e12 if step < 3 else None

    assert drive(Number(search()), 1).obstacle is Obstacle.TIME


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


class Aimed(Number):
    """Its one search halves the gap down to its aim, and ends. It finds nothing if it aims far too high."""

    def __init__(self, requested_gap):
        self.requested_gap, self.best, self.course = requested_gap, 1.0, []

    def searches(self, clock):
        return [(self.search(), 0.1)]

    def search(self):
        aim = self.aim
        if aim >= self.best / 100:
            while self.best > aim:
                self.course.append((aim, self.best / 2))
                yield self.best / 2


def test_asking_for_more_repeats_the_course_and_goes_on():
    questions = [Aimed(gap) for gap in (0.3, 0.03, 0.01, 2e-3, 1e-6)]
    for question in reversed(questions):
        drive(question, 100)
        assert question.requested_gap / 2 < question.gap <= question.requested_gap
        assert question.course == questions[-1].course[: len(question.course)]


@pytest.mark.parametrize(
    ("verb", "name", "gaps"),
    [
        ("stability", "three_masses", (0.5, 0.2)),
        ("stability", "gripenberg", (0.05, 1e-3, 1e-5)),
        ("gain", "two_masses", (0.3, 0.1)),
        ("enclose", "planar", (0.1, 0.02, 5e-3)),
    ],
)
@pytest.mark.slow
def test_each_verb_proves_the_same_gaps_in_the_same_order_whatever_is_asked(verb, name, gaps):
    courses = []
    for gap in gaps:
        courses.append(said := [])
        getattr(certify, verb)(name, gap=gap, time_limit=1e6, progress=lambda news, said=said: said.append(news))
        said[:] = [news.message for news in said if not news.lasting and "ompil" not in news.message]
    for less, more in pairwise(courses):
        assert len(less) > 2
        assert less == more[: len(less)]
