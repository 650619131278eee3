"""The rules for a parameter with a bounded rate, on certificates made by hand."""

import copy
import math

import pytest

from certify.proof.checker import check_certificate

# x' = −x + w and z = px, for p from 1 to 2. The gain is 2 at any rate.
LAG = {"parameter": [1, 2], "rate": 0.5, "modes": [{"A": [[-1]], "sigma": [[1]], "C": [[c]]} for c in (1, 2)]}
# The frozen gain is 1 at both rows, and 25/16 halfway between them.
BULGE = {"parameter": [0, 1], "rate": 0, "modes": [{"A": [[-1]], "sigma": [[b]], "C": [[1 / b]]} for b in (0.5, 2)]}
NO_LOWER_END = {"gain": 0, "witness": None}


def claim(problem, lower=NO_LOWER_END, upper=None, kind="gain"):
    data = {"format": "certify-certificate", "version": 3, "kind": kind, "problem": problem}
    return copy.deepcopy(data | {"lower": lower, "upper": upper})


def cells(gain, knots, points):
    degree = (len(points) - 1) // (len(knots) - 1)
    return {"gain": gain, "knots": knots, "degree": degree, "matrices": [[[each]] for each in points]}


def trip(gain, **changes):
    """Up, a long rest at the top with a steady input, and down."""
    inputs = [{"real": [w], "imag": [0]} for w in (0, 1, 0)]
    witness = {"type": "forced", "phase": 0, "disturbances": inputs}
    witness |= {"modes": [0, 0, 0], "durations": [2, 50, 2], "values": [1, 2, 2, 1]}
    return {"gain": gain, "witness": witness | changes}


def reason(data, **options):
    return check_certificate(data, **options).reason


@pytest.mark.parametrize("exact", [False, True])
def test_a_true_bracket_is_valid_and_names_the_interpolated_system(exact):
    verdict = check_certificate(claim(LAG, trip(1.9), cells(2.1, [1, 1.5, 2], [4.2, 4.25, 4.3])), exact=exact)
    assert verdict.reason is None
    assert "interpolated system" in verdict.claim


def test_an_inequality_that_holds_only_at_the_rows_is_rejected():
    for b, P in (0.5, 4.0), (2.0, 0.25):  # Each row's own storage function, at the gain 1.01.
        assert -2 * P + (P * b / 1.01) ** 2 + 1 / b**2 < 0
    for middle in 0.25, 1.0, 2.125, 4.0:
        assert "on the cell" in reason(claim(BULGE, upper=cells(1.01, [0, 1], [4.0, middle, 0.25])))


def test_a_function_that_is_too_steep_for_the_rate_is_rejected():
    steep = cells(2.5, [1, 2], [1.5, 6.0])
    assert reason(claim(LAG | {"rate": 0.1}, upper=steep)) is None
    assert "on the cell" in reason(claim(LAG | {"rate": 1}, upper=steep))


@pytest.mark.parametrize(
    ("knots", "complaint"),
    [([1, 1.9], "must span"), ([1.1, 2], "must span"), ([0, 1, 2], "must span"), ([2, 1], "must increase")],
)
def test_the_cells_must_fill_the_range(knots, complaint):
    assert complaint in reason(claim(LAG, upper=cells(3, knots, [5] * len(knots))))


def test_a_cell_may_not_skip_a_row():
    modes = [LAG["modes"][0], {"A": [[-1]], "sigma": [[1]], "C": [[9]]}, LAG["modes"][1]]
    spiked = LAG | {"parameter": [1, 1.5, 2], "modes": modes}
    assert "hold each of its values" in reason(claim(spiked, upper=cells(3, [1, 2], [5, 5])))


def test_a_negative_function_proves_nothing_of_an_unstable_system():
    unstable = LAG | {"modes": [mode | {"A": [[1]]} for mode in LAG["modes"]]}
    assert "not positive semidefinite" in reason(claim(unstable, upper=cells(3, [1, 2], [-5, -5])))


def test_cells_need_a_parameter():
    assert 'need a problem with a "parameter"' in reason(claim({"modes": LAG["modes"]}, upper=cells(3, [1, 2], [5, 5])))


@pytest.mark.parametrize(
    ("lower", "complaint"),
    [
        (trip(1.9, durations=[math.nextafter(2, 0), 50, 2]), "too short for this ramp"),
        (trip(1.9, values=[1, 2, 2, 1.5]), "makes the parameter jump"),
        (trip(1.9, values=[1.5, 2.5, 2.5, 1.5]), "leave the interval"),
        (trip(1.9, modes=[0, 1, 0]), "must be from 0 to 0"),
        (trip(1.99), "does not exceed"),
    ],
)
def test_a_false_motion_is_rejected(lower, complaint):
    assert complaint in reason(claim(LAG, lower))


def test_a_cycle_of_switches_is_no_witness():
    lower = trip(1.9, modes=[0, 1, 0])
    del lower["witness"]["values"]
    assert reason(claim({"modes": LAG["modes"]}, lower)) is None
    assert '"values" is missing' in reason(claim(LAG, lower))


def test_the_exponent_along_ramps_is_the_mean_of_a_scalar_system():
    problem = {"parameter": [0, 1], "rate": 1, "modes": [{"A": [[-3]]}, {"A": [[1]]}]}
    cycle = {"modes": [0, 0, 0], "durations": [1, 2, 1], "values": [0, 1, 1, 0], "power": 4}
    assert reason(claim(problem, {"rate": -1e-9, "cycle": cycle}, kind="stability")) is None
    assert "more than the cycle proves" in reason(claim(problem, {"rate": 1e-9, "cycle": cycle}, kind="stability"))


def test_a_pole_must_be_reached_in_its_own_row():
    """At the rate 0, the input of the first row never meets the unstable state of the last."""
    modes = [{"A": [[-1]], "sigma": [[1]], "C": [[0]]}, {"A": [[0]], "sigma": [[0]], "C": [[1]]}]
    lower = {"gain": None, "witness": {"type": "pole", "mode": 1}}
    assert reason(claim({"modes": modes}, lower)) is None
    assert "has no pole" in reason(claim({"modes": modes, "parameter": [0, 1], "rate": 0}, lower))


@pytest.mark.parametrize("kind", ["enclosure", "unbounded", "solution", "constants", "least_dwell"])
def test_the_other_kinds_are_refused(kind):
    assert 'does not cover a problem with a "parameter"' in reason(claim(LAG, kind=kind))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"parameter": [2, 1]}, "increase"),
        ({"rate": -1}, "at least 0"),
        ({"dwell": 1}, "no other rule"),
        ({"dt": 1}, "continuous time"),
        ({"modes": [LAG["modes"][0], LAG["modes"][1] | {"E": [[2]]}]}, 'the same "E"'),
        ({"modes": [LAG["modes"][0], {"A": [[-1]], "sigma": [[1]], "D": [[4]]}]}, "same inputs and outputs"),
        ({"modes": [{"A": [[-1]], "Sigma": [[1]], "C": [[1]]}] * 2}, 'not "Sigma"'),
    ],
)
def test_a_table_that_cannot_be_interpolated_is_refused(changes, complaint):
    assert complaint in reason(claim(LAG | changes))


def test_an_older_version_cannot_hold_a_parameter():
    assert 'must be 3 for a problem with a "parameter"' in reason(claim(LAG) | {"version": 2})
