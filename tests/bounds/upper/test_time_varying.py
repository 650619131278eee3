"""The quadratic that varies with time: its bound at a named state, its rule, and the banded SDP behind it."""

import copy
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import certify
from certify.numerics.lmi.banded import Band, chain_iterates

HOP = [0.0, 0.0, 0.0, 1.0]


@cache
def enclosure():
    return certify.enclose("quarter_car", at=HOP, gap=0.1)


def with_arcs():
    data = copy.deepcopy(enclosure().certificate())
    return data, next(each for each in [data["upper"], *data["further"]] if "arcs" in each)


def test_it_is_far_tighter_than_one_quadratic_and_a_saved_result_uses_it():
    result = enclosure()
    assert 0.322272 <= result.points[0].upper <= 1.1 * result.points[0].lower
    assert result.quadratic_gap > 1
    saved = certify.load_result(result.save("hop.json"))
    assert saved.certificate["version"] == 3
    assert saved.evaluate(HOP).upper[0] == pytest.approx(result.points[0].upper)
    elsewhere = np.array([1.0, 0.0, 0.0, 0.0])
    assert saved.upper(elsewhere) <= elsewhere @ result.quadratic @ elsewhere / 2 * (1 + 1e-9)


def scaled(matrices, factor):
    return (factor * np.array(matrices)).tolist()


@pytest.mark.parametrize(
    ("falsify", "complaint"),
    [
        (lambda bound: bound.update(matrices=scaled(bound["matrices"], 0.9)), "rise as fast"),
        (lambda bound: bound.update(spans=scaled(bound["spans"], 0.5)), "rise as fast"),
        (lambda bound: bound.update(arcs=bound["arcs"][20:], spans=bound["spans"][10:]), "is not under the arcs"),
        (lambda bound: bound["tail"].update(matrices=scaled(bound["tail"]["matrices"], 0.1)), "tail.proofs"),
        (lambda bound: bound.update(matrices=bound["matrices"] * 2), "must have 1 entries"),
    ],
)
def test_a_falsified_curve_is_rejected(falsify, complaint):
    data, bound = with_arcs()
    falsify(bound)
    assert complaint in certify.verify(data).reason


def test_an_older_version_cannot_hold_arcs():
    assert 'must be 3 for an upper bound with "arcs"' in certify.verify(with_arcs()[0] | {"version": 2}).reason


def test_the_banded_sdp_agrees_with_cvxpy():
    rng, (n, degree, count) = np.random.default_rng(0), (2, 2, 3)
    length, cells = degree * count + 1, np.arange(count).repeat(2)
    L, R = rng.normal(size=(len(cells), n, 3)), rng.normal(size=(len(cells), degree + 1, n, 3))
    unit = np.tile(np.eye(3), (len(cells), 1, 1))
    bands = [Band(0 * unit, L, R, unit[None], cells=cells, length=length)]
    bands.append(Band.above(np.eye(n), np.arange(length), degree, length))
    last = next(p for p in chain_iterates(bands, np.tile(np.eye(n), (length, 1, 1)), np.ones(1)) if p.excess < 1e-7)

    P, y = [cp.Variable((n, n), symmetric=True) for _ in range(length)], cp.Variable()
    halves = [sum(L[k].T @ P[degree * c + i] @ R[k, i] for i in range(degree + 1)) for k, c in enumerate(cells)]
    rules = [half + half.T + y * np.eye(3) >> 0 for half in halves] + [each >> np.eye(n) for each in P]
    least = cp.Problem(cp.Minimize(y + sum(map(cp.trace, P))), rules).solve(solver="CLARABEL")
    assert last.y[0] + np.trace(last.P.sum(axis=0)) == pytest.approx(least, rel=1e-6)
