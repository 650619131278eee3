"""Dwell times in steps, and modes that come at most m times in any k steps."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy.linalg import expm

import certify
from certify import InputError, Problem
from certify.errors import InputWarning

SPRINGS = np.array([[[0, 1], [-1, -0.4]], [[0, 1], [-2, -0.4]]])
HIT_OR_MISS = {"A": [[[0.3, 0.4], [-0.2, 0.1]], [[1.1, 0.3], [0.0, 0.9]]], "B": [0, 1], "C": [1, 0], "dt": 0.1}


def springs(dt, **keys):
    """Two springs behind a zero-order hold."""
    held = [expm(np.block([[A, np.array([[0], [1]])], [np.zeros((1, 3))]]) * dt) for A in SPRINGS]
    return Problem(A=[E[:2, :2] for E in held], B=[E[:2, 2:] for E in held], C=[[1, 0]], dt=dt, **keys)


def chain(steps):
    """Node ``m · steps + j`` is for having spent j steps in mode m, or at least that many if j is the last."""
    edges = []
    for m in 0, 1:
        edges += [[m * steps + j, m * steps + min(j + 1, steps), m + 1] for j in range(1, steps + 1)]
        edges.append([(m + 1) * steps, (1 - m) * steps + 1, 2 - m])
    return edges


def overlap(*results):
    assert all(certify.verify(result.certificate()).valid for result in results)
    assert all(result.gap <= result.requested_gap for result in results)
    return max(result.lower for result in results) <= min(result.upper for result in results)


def words_of(problem, length):
    """The sequences of modes along the walks of the checker's graph."""
    rows = problem.exact.switching.graph.tolist()
    walks = {((), start) for start, _, _ in rows}
    for _ in range(length):
        walks = {((*word, mode), end) for word, node in walks for start, end, mode in rows if start == node}
    return {word for word, _ in walks}


def words_within(limits, mode_count, length):
    """The same by the definition: the starts of longer sequences that break no limit."""
    words = [()]
    for _ in range(length + 4):
        longer = ((*word, mode) for word in words for mode in range(mode_count))
        words = [word for word in longer if all(word[-k:].count(mode - 1) <= m for mode, m, k in limits)]
    return {word[:length] for word in words}


def scalars(count, **keys):
    return Problem(A=np.linspace(0.1, 0.9, count)[:, None, None], dt=1, **keys)


@pytest.mark.parametrize(("m", "k"), [(m, k) for k in range(1, 7) for m in range(k + 1)])
def test_one_limit_has_its_signals_and_the_least_number_of_nodes(m, k):
    problem = scalars(2, at_most=[[2, m, k]])
    assert problem.graph.node_count == math.comb(k, m)
    assert words_of(problem, 7) == words_within([[2, m, k]], 2, 7)


@pytest.mark.parametrize(
    ("count", "limits", "nodes"),
    [
        (2, [[2, 1, 2], [2, 2, 6]], None),
        (3, [[2, 1, 3], [3, 1, 2]], 5),
        (2, [[2, 1, 3], [2, 2, 5]], 3),  # The first limit implies the second.
        (2, [[1, 2, 3], [2, 2, 5]], None),  # Some starts break no limit, and yet cannot go on.
    ],
)
def test_several_limits_hold_together(count, limits, nodes):
    problem = scalars(count, at_most=limits)
    assert words_of(problem, 5) == words_within(limits, count, 5)
    assert nodes in (None, problem.graph.node_count)


def test_a_limit_beside_edges_keeps_to_both():
    both = scalars(2, edges=[[1, 1, 1], [1, 2, 2], [2, 1, 1]], at_most=[2, 2, 6])
    assert words_of(both, 7) == words_within([[2, 1, 2], [2, 2, 6]], 2, 7)


@pytest.mark.slow
def test_a_limit_agrees_with_edges_written_by_hand():
    stated = Problem(**HIT_OR_MISS, at_most=[[2, 1, 3]], mode_names=["hit", "miss"])
    by_hand = Problem(**HIT_OR_MISS, edges=[[1, 1, 1], [1, 2, 2], [2, 3, 1], [3, 1, 1]])
    assert overlap(certify.gain(stated), certify.gain(by_hand))
    result = certify.stability(stated, gap=1e-4)
    assert overlap(result, certify.stability(by_hand, gap=1e-4))
    assert {row[0] for row in result.tables()[-1].rows} == {"1 (hit)", "2 (miss)"}
    assert "mode 2 at most once in any 3 steps" in certify.verify(result).claim
    assert np.convolve(certify.simulate(result).modes[:-1], np.ones(3)).max() == 1


@pytest.mark.slow
def test_a_dwell_time_agrees_with_its_chain_of_nodes():
    stated, by_hand = springs(0.5, dwell=1.5), springs(0.5, edges=chain(3))
    result = certify.gain(stated, gap=0.1)
    assert overlap(result, certify.gain(by_hand, gap=0.1))
    assert result.lower > 1.1 * result.frozen_gain
    assert certify.simulate(result).energy_ratio == pytest.approx(result.lower, rel=0.1)
    assert overlap(certify.stability(stated, gap=1e-3), certify.stability(by_hand, gap=1e-3))


@pytest.mark.slow
def test_a_million_steps_need_a_small_certificate_and_give_the_continuous_gain():
    flowing = certify.gain(Problem(A=SPRINGS, B=[0, 1], C=[1, 0], dwell=3.0), gap=0.05)
    sampled = certify.gain(springs(3e-6, dwell=3.0), gap=0.05)
    assert overlap(flowing, sampled)
    assert sampled.lower > 1.05 * sampled.frozen_gain
    assert len(json.dumps(sampled.certificate())) < 100_000


@pytest.mark.slow
def test_the_worst_case_of_an_enclosure_keeps_the_dwell_time_and_earns_the_bound(tmp_path):
    problem = springs(0.25, dwell=1.25, gamma=8)
    result = certify.enclose(problem, gap=0.02, at=[1, 0], checkpoint=tmp_path / "run.npz")
    assert certify.verify(result.certificate()).valid
    run = certify.simulate(result, [1, 0])
    assert run.lower * (1 - 1e-6) <= run.total <= run.upper <= 1.02 * run.lower
    assert set(np.diff(run.time).round(9)) == {0.25}
    lengths = [len(list(steps)) for _, steps in itertools.groupby(run.modes[:-1])]
    assert min(lengths[1:-1]) >= 5
    assert certify.enclose(problem, gap=0.02, at=[1, 0], checkpoint=tmp_path / "run.npz").gap == result.gap


@pytest.mark.slow
def test_the_least_dwell_time_is_a_whole_number_of_steps():
    problem = certify.load("dwell_in_steps")
    result = certify.stability(problem, least_dwell=True)
    assert (result.lower, result.upper, result.verdict) == (3.0, 3.0, "stable")
    assert "exactly 6 steps" in result.headline
    assert certify.verify(result.certificate()).claim.endswith("at least 6 steps and at most 6 steps")
    counts = (result.cycle.durations / problem.dt).astype(int)
    maps = [np.linalg.matrix_power(problem.A[m], k) for m, k in zip(result.cycle.modes, counts, strict=True)]
    assert counts.min() == 5
    assert np.abs(np.linalg.eigvals(np.linalg.multi_dot(maps[::-1]))).max() > 1


def test_one_step_is_enough_where_any_switching_is_stable():
    result = certify.stability(Problem(A=[[[0.5]], [[-0.8]]], dt=0.1), least_dwell=True)
    assert (result.lower, result.upper, result.verdict) == (0.1, 0.1, "stable")


def test_modes_that_die_out_within_the_dwell_time_have_the_radius_zero():
    shifts = [[[0, 1], [0, 0]], [[0, 0], [1, 0]]]
    assert certify.stability(Problem(A=shifts, dt=1, dwell=2)).upper == 0
    assert certify.stability(Problem(A=shifts, dt=1, dwell=1), time_limit=0.1).upper != 0


def test_a_dwell_time_is_rounded_up_and_says_so():
    assert Problem(A=0.5, dt=0.01, dwell=0.07).exact.switching.dwell == 7  # 0.07/0.01 is just over 7.
    with pytest.warns(InputWarning, match="rounded up to 8 whole steps"):
        problem = Problem(A=0.5, dt=0.01, dwell=0.0701)
    assert (problem.dwell, problem.switching.least_run, problem.exact.switching.dwell) == (0.0701, 8, 8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at_most": [[2, 20, 50]]}, "47,129,212,243,960 nodes.*the limit is 100,000 edges"),
        ({"at_most": [[2, 500, 1000]]}, r"2.7e\+299 nodes"),
        ({"at_most": [[1, 1, 3], [2, 1, 3]]}, "no signal can keep to these limits"),
        ({"at_most": [[3, 1, 2]]}, "a mode from 1 to 2"),
        ({"at_most": [[2, 1.5, 3]]}, "whole numbers"),
        ({"at_most": [[2, 5, 2]]}, "m must be from 0 to k"),
        ({"at_most": [[2, 1, 1001]]}, "k from 1 to 1,000"),
        ({"at_most": [1, 5]}, "rows of three numbers"),
        ({"at_most": [[2, 1, 2]] * 101}, "too many rows of at_most"),
        ({"at_most": [2, 1, 2], "dt": 0}, "at_most is supported only in discrete time"),
        ({"at_most": [2, 1, 2], "dwell": 1}, "dwell and at_most together"),
        ({"dwell": 1e12}, "too many steps of dt"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**HIT_OR_MISS | keys)


def test_linear_terms_beside_a_limit_have_no_value_function():
    with pytest.raises(InputError, match="linear terms are not supported with at_most"):
        certify.enclose(Problem(**HIT_OR_MISS | {"at_most": [2, 1, 2], "c": 1, "gamma": 10}))


def test_a_workspace_has_a_limit_only_if_it_says_so(tmp_path):
    np.savez(tmp_path / "stray.npz", A=[[[0.5]], [[2.0]]], dt=1, at_most=[[2, 1, 3]])
    with pytest.warns(InputWarning, match="--use at_most=at_most"):
        assert certify.load(tmp_path / "stray.npz").at_most is None
    problem = certify.load(tmp_path / "stray.npz", use={"at_most": "at_most"})
    assert certify.load(problem.save(tmp_path / "saved.npz")).at_most == ((2, 1, 3),)


def test_limits_that_are_too_large_only_together_are_refused():
    with pytest.raises(InputError, match="up to 1,000,000 nodes"):
        scalars(50, at_most=[[1, 1, 1000], [2, 1, 1000]])


@pytest.mark.parametrize("keys", [{"at_most": [2, 1, 3]}, {"dwell": 0.3}])
def test_the_papers_iteration_says_that_it_does_not_cover_them(keys):
    for verb in certify.solve, certify.study:
        with pytest.raises(InputError, match=next(iter(keys))):
            verb(Problem(**HIT_OR_MISS, gamma=20, **keys))
