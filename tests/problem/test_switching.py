"""The one description of switching, against the checker's own and against plain enumeration."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import certify
from certify import Problem
from certify.problem.time_base import Steps, TimeBase

A = [[[-0.5, 0.3], [0.0, -0.2]], [[-0.1, 0.0], [0.4, -0.6]], [[-0.3, 0.1], [0.1, -0.3]]]
KINDS = [{}, {"dt": 0.1}, {"dwell": 0.7}, {"dt": 0.1, "edges": [[1, 2, 1], [2, 1, 3], [2, 2, 3]]}]


@pytest.mark.parametrize("keys", KINDS)
def test_the_searches_and_the_checker_have_one_graph(keys):
    problem = Problem(A=A, **keys)
    graph, exact = problem.graph, problem.exact.switching
    assert_array_equal(np.column_stack([graph.starts, graph.ends, graph.modes]), exact.links)
    assert_array_equal(graph.times, np.where(exact.holds, float(exact.dwell), float(exact.discrete)))
    assert_array_equal(graph.label_modes, exact.graph[:, 2])
    assert_array_equal(graph.label_modes[graph.labels], graph.modes)
    assert_array_equal(graph.label_ends[graph.labels], graph.ends)
    assert set(graph.lasting_modes) == exact.lasting_modes
    assert graph.can_mix == (not keys)


def test_a_dwell_time_follows_the_unit_of_time():
    system = Problem(A=A, dwell=0.7).system(np.inf).restated(np.eye(2), np.eye(2), 4.0)
    assert set(system.graph.times) == {0.0, 2.8}


@pytest.mark.parametrize("time", [TimeBase(), Steps(0.1)])
def test_a_motion_grows_at_the_exponent_of_its_pole(time):
    poles, durations = np.array([0.5, 0.9, 1.25]), np.array([0.0, 5.0, 12.0])
    maps = time.transitions(time.slowed(poles[:, None, None], 0.3), durations)
    assert_allclose(maps.ravel(), np.exp((time.exponents(poles) - 0.3) * durations))
    assert_allclose(time.poles(time.exponents(poles)), poles)
    assert time.rate(0.0) == time.rest
    assert time.growth(np.array([time.rest])) == 0


def test_no_search_asks_for_a_key_of_the_switching():
    package = Path(certify.__file__).parent
    files = (path for folder in ("bounds", "simulation", "quadratics") for path in (package / folder).rglob("*.py"))
    asking = re.compile(r"\b(system|given|trial|problem|instance)\.(dwell|edges|at_most)\b")
    assert [path.name for path in files if asking.search(path.read_text("utf-8"))] == []
