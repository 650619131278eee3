"""A form x'Zx that never falls: the lower end of a rate, and a pole of a large mode. Against known eigenvalues."""

import math

import numpy as np
import pytest

import certify
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import read_instance
from certify.proof.rules.poles import _clearly_grows

# Alternating these two takes x₀ to 6 x₀, and x₁ to x₁/64.
SWAPS = [[[0, 0.125], [2, 0]], [[0, 3], [0.125, 0]]]
# Each is a problem's keys, the leading blocks of its modes, a cycle, and the rate of that cycle.
CASES = {
    "one flow": ({}, [[[0.5, 0], [0, -1]]], {"modes": [0], "durations": [1]}, 0.5),
    "two flows": ({"dwell": 1}, [[[1, 0], [0, -2]], [[-1, 0], [0, -2]]], {"modes": [0, 1], "durations": [3, 1]}, 0.5),
    "steps": ({"dt": 1}, SWAPS, {"steps": [0, 1]}, math.sqrt(6)),
    "runs": ({"dt": 1, "dwell": 3}, SWAPS, {"steps": [0, 1], "counts": [3, 3]}, (6 * 0.25 * 0.375) ** (1 / 6)),
}


def certificate(name, n, factor=1 - 1e-9, **changes):
    """The further states decay quickly. Above 16 states the cycle's map is enclosed in doubles."""
    keys, blocks, cycle, rate = CASES[name]
    A = np.zeros((len(blocks), n, n)) - 5 * np.eye(n) * ("dt" not in keys)
    A[:, :2, :2] = blocks
    cone = {"Z": np.diag([1.0] + [-1.0] * (n - 1)).tolist(), "start": np.eye(n)[0].tolist()}
    header = {"format": "certify-certificate", "version": 3, "kind": "stability"}
    lower = {"rate": rate * factor, "cycle": cycle | cone | changes}
    return header | {"problem": keys | {"modes": [{"A": M} for M in A.tolist()]}, "lower": lower, "upper": None}


@pytest.mark.parametrize(("n", "exact"), [(2, False), (2, True), (17, False)])
@pytest.mark.parametrize("name", CASES)
def test_the_rate_of_the_cycle_is_proved_and_no_more(name, n, exact):
    assert certify.verify(certificate(name, n), exact=exact).reason is None
    assert "more than the cycle proves" in certify.verify(certificate(name, n, 1 + 1e-9), exact=exact).reason


@pytest.mark.parametrize(
    ("name", "changes", "complaint"),
    [
        ("steps", {"start": [0, 1]}, "more than the cycle proves"),
        ("steps", {"Z": [[0, 0], [0, 0]]}, "more than the cycle proves"),
        ("steps", {"Z": [[1, 1], [0, -1]]}, "symmetry"),
        ("steps", {"power": 1}, "unknown key"),
        ("runs", {"counts": [3, 1]}, "shorter than the dwell time"),
        ("one flow", {"durations": [0]}, "no usable period"),
    ],
)
def test_a_falsified_form_or_cycle_is_refused(name, changes, complaint):
    assert complaint in certify.verify(certificate(name, 2, **changes)).reason


def test_the_form_needs_version_3():
    assert "must be 3" in certify.verify(certificate("one flow", 2) | {"version": 2}).reason


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("growth", [1e-3, -1e-3, -1e-15, -1e-300])
def test_doubles_find_a_growing_pole_only_where_there_is_one(discrete, growth):
    """The poles are on the diagonal. The rest of the triangle only skews the eigenvectors."""
    A = np.triu(np.random.default_rng(0).normal(size=(6, 6)), 1) + np.diag(-np.arange(6) / 8)
    A[0, 0] = growth
    if discrete:
        A[0, 0] = math.nextafter(1 + growth, 0)
    mode = read_instance(Field({"modes": [{"A": A.tolist()}]})).modes[0]
    assert _clearly_grows(mode, discrete) == (growth > 0)
