"""The rules for one mode: stationary strategies, storage over horizons, and poles that are not stable."""

import math
from fractions import Fraction

import numpy as np
import pytest
from proof.handmade import changed
from proof.handmade_systems import NO_GAP, NO_TERMS, bounded_below, cover, second

from certify import verify
from certify.proof.arithmetic.prover import Prover
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.instance import read_instance
from certify.proof.rules.storage import check_storage

POLE = {"type": "pole", "mode": 0}


def stationary(P, dt=None):
    """The two solutions of the Riccati equation are 1 and 3, and in discrete time ½ and ⅞."""
    mode = {"A": [[-2.0]], "D": [[3.0]], "sigma": [[1.0]]}
    problem = {"dt": dt, "modes": [{**mode, "A": [[0.25]], "D": [[0.4375]]}]} if dt else {"modes": [mode]}
    lower = {"matrices": [[[P]]], "parents": [0], "steps": [0], "lyapunov": [[[1.0]]]}
    lower |= {} if dt else {"times": [[1.0]]}
    return second("enclosure", {"gamma": 1.0, **problem}, lower=lower, upper=None, **NO_GAP)


def curve():
    """For x' = −x + w and the cost D = 1.5 at γ = 2, the flow from zero rises to 4 − √10 < 0.84."""
    mode = {"A": [[-1.0]], "D": [[1.5]], "sigma": [[1.0]]}
    lower = {"matrices": [[[0.0]]], "parents": [-1], "steps": [0], "times": [[0.0]]}
    upper = {"matrices": [[[0.0]], [[0.375]], [[0.5625]], [[0.75]], [[0.875]]], "spans": [0.5, 0.0]}
    gap = {"gap": 0.0, "absolute_gap": 0.875, "gap_proofs": 5 * [cover(0)]}
    return second("enclosure", {"gamma": 2.0, "modes": [mode]}, lower=lower, upper=upper, **gap)


def reason(data):
    quick, exact = (verify(data, exact=each).reason for each in (False, True))
    assert quick == exact
    return str(quick)


@pytest.mark.parametrize(("dt", "first", "second_root"), [(None, 1.0, 3.0), (0.5, 0.5, 0.875)])
def test_a_stationary_matrix_lies_under_the_stabilising_solution(dt, first, second_root):
    assert reason(stationary(first - 1e-9, dt)) == "None"
    assert reason(stationary(first + 1e-9, dt)).startswith("lower.matrices[0]: is not proved to lie under")
    beyond = stationary(second_root + 1e-3, dt)
    assert reason(beyond).startswith("lower.matrices[0]: is not proved")
    assert reason(changed(beyond, "lower.lyapunov.0", [[-1.0]])).startswith("lower.lyapunov[0]: is not semidefinite")
    assert reason(changed(beyond, "lower.lyapunov.0", [[0.0]])).startswith("lower.matrices[0]: is not proved")


def test_a_stationary_matrix_must_pay_under_the_same_feedback_that_is_stable():
    """Here V < 41 and 1 − 49Σ = 4e-32. The exact K for P = 49 pays but is unstable, and that of doubles is stable."""
    mode = {"A": [[3 * 2.0**-55]], "D": [[40.0]], "sigma": [[1 - 2.0**-53, 2.0**-26 * (1 - 2.0**-53)]]}
    data = changed(stationary(39.0, 1.0), "problem", {"gamma": 7.0, "dt": 1.0, "modes": [mode]})
    assert reason(data) == "None"
    assert reason(changed(data, "lower.matrices.0", [[49.0]])).startswith("lower.matrices[0]: is not proved")


def test_a_stationary_strategy_holds_one_mode_that_may_go_on():
    assert reason(changed(stationary(0.5), "lower.parents", [-1])).startswith("lower.parents")
    assert reason(changed(stationary(0.5), "lower.times", [[0.0]])).startswith("lower.times[0]: must have exactly")
    alternating = changed(stationary(0.25, 1.0), "problem.edges", [[1, 2, 1], [2, 1, 1]])
    assert reason(alternating).startswith("lower.steps[0]: must be an edge from a node to itself")
    assert reason(changed(stationary(0.5), "version", 1)).startswith("version: must be 2")


@pytest.mark.parametrize(
    ("path", "value", "start"),
    [
        ("notes", {}, "None"),
        ("version", 1, "version: must be 2"),
        ("upper.matrices.0", [[-1e-9]], "upper.matrices: the first is not"),
        ("upper.matrices.1", [[0.37]], "upper.matrices[0]: the curve"),
        ("upper.matrices.2", [[0.38]], "upper.matrices[1]: the curve"),
        ("upper.matrices.2", [[0.45]], "upper.matrices[2]: the curve"),
        ("upper.matrices.3", [[0.5]], "upper.matrices[2]: the curve"),
        ("upper.matrices.4", [[0.8]], "upper.matrices[4]: the curve"),
        ("upper.spans", [0.5], "upper.matrices: must have 3"),
        ("upper.spans.1", -1.0, "upper.spans[1]"),
        ("constant_gap", 1.0, 'the certificate: "constant_gap" needs linear terms'),
    ],
)
def test_a_curve_over_horizons_must_rise_as_fast_as_the_flow(path, value, start):
    assert reason(changed(curve(), path, value)).startswith(start)


def test_a_curve_shows_no_stability_and_needs_continuous_time():
    data = curve()
    for problem, definite in (data["problem"], True), (data["problem"] | {"dt": 1.0}, False):
        with pytest.raises(Invalid, match="spans"):
            check_storage(Prover(exact=False), read_instance(Field(problem)), Field(data["upper"]), definite=definite)


def test_the_constant_of_a_gap_is_in_units_of_payoff():
    mode = {"A": [[-1.0]], "c": -1.0, "D": [[0.0]], "sigma": [[0.0]]}
    lower = {"matrices": [np.zeros((2, 2))], "parents": [-1], "steps": [0], "times": [[0.0]]}
    upper = {"matrices": [np.diag([0.0, 2.0])], "proofs": [[NO_TERMS]]}
    gap = {"gap": 0.0, "absolute_gap": 0.0, "constant_gap": 1.0, "gap_proofs": [cover(0)]}
    data = second("enclosure", {"modes": [mode]}, lower=lower, upper=upper, **gap)
    assert verify(data).valid
    assert verify(changed(data, "constant_gap", 1e308)).valid
    assert not verify(changed(data, "constant_gap", math.nextafter(1, 0))).valid
    # This sum is under 2, and rounds to 2.
    assert not verify(changed(changed(data, "absolute_gap", math.nextafter(1, 0)), "constant_gap", 0.5)).valid


@pytest.mark.parametrize(("damping", "valid"), [(-5e-324, True), (-1e-17, True), (1e-17, False), (5e-324, False)])
def test_a_pole_just_beside_the_axis_is_decided(damping, valid):
    mode = {"A": [[0.0, 1.0], [-2.0, -damping]], "sigma": [[0.0], [1.0]], "C": [[1.0, 0.0]]}
    assert verify(bounded_below({"modes": [mode]}, None, POLE)).valid == valid


def test_a_rounded_rotation_is_unstable_exactly_if_its_determinant_is_at_least_one():
    outcomes = set()
    for angle in np.linspace(0.1, 3, 8):
        c, s = math.cos(angle), math.sin(angle)
        problem = {"dt": 1.0, "modes": [{"A": [[c, s], [-s, c]], "sigma": [[0.0], [1.0]], "C": [[1.0, 0.0]]}]}
        outcomes.add(unstable := Fraction(c) ** 2 + Fraction(s) ** 2 >= 1)
        assert verify(bounded_below(problem, None, POLE)).valid == unstable
    assert outcomes == {False, True}


def test_another_mode_may_reach_the_pole_unless_edges_forbid_it():
    modes = [{"A": [[1.0]], "sigma": [[0.0]], "C": [[1.0]]}, {"A": [[0.5]], "sigma": [[1.0]], "C": [[0.0]]}]
    assert verify(bounded_below({"dt": 1.0, "modes": modes}, None, POLE)).valid
    apart = {"dt": 1.0, "edges": [[1, 1, 1], [2, 2, 2]], "modes": modes}
    assert not verify(bounded_below(apart, None, POLE)).valid


@pytest.mark.parametrize(("weight", "valid"), [(-0.499, True), (-0.5, False), (-0.501, False)])
def test_an_indefinite_cost_must_be_positive_on_average(weight, valid):
    mode = {"A": [[0.0, 1.0], [-2.0, 0.0]], "sigma": [[0.0], [0.0]], "D": [[1.0, 0.0], [0.0, weight]]}
    assert verify(second("unbounded", {"modes": [mode]}, witness=POLE)).valid == valid
