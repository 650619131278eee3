"""Arcs, cells and ramps, on hand-made certificates. Against closed forms, an ODE solver and exact polynomials."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import certify
from certify.proof.arithmetic.exact import precision
from certify.proof.arithmetic.prover import DOUBLES, LONG, Prover
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import read_instance
from certify.proof.rules import ramps
from certify.proof.rules.cells import bernstein_weights
from certify.proof.rules.cycles import read_cycle

HEADER = {"format": "certify-certificate", "version": 3}
NO_LOWER_GAIN = {"gain": 0, "witness": None}
THERE_AND_BACK = {"modes": [0, 0], "durations": [1, 1], "values": [0, 1, 0]}
BOTH_WAYS = pytest.mark.parametrize("exact", [False, True])


def table(rate=1, parameter=(0, 1), **rows):
    """A scalar system. Each keyword gives one of its matrices at every row."""
    modes = [{key: [[column[m]]] for key, column in rows.items()} for m in range(len(parameter))]
    return {"parameter": list(parameter), "rate": rate, "modes": modes}


def cells(*P, knots=(0, 1), **more):
    return {"knots": list(knots), "degree": (len(P) - 1) // (len(knots) - 1), "matrices": [[[p]] for p in P]} | more


def fault(kind, problem, lower, upper, exact=False):
    data = HEADER | {"kind": kind, "problem": problem, "lower": lower, "upper": upper}
    return certify.verify(data, exact=exact).reason


# Cells


@pytest.mark.parametrize("d", [1, 2, 5, 16])
def test_the_weights_give_the_polynomials_exactly(d):
    """Two polynomials of degree d + 1 that agree at d + 2 points are equal."""

    def bernstein(degree, i, u):
        return math.comb(degree, i) * u**i * (1 - u) ** (degree - i) if 0 <= i <= degree else 0

    for u in (Fraction(j, d + 1) for j in range(d + 2)):
        powers = np.array([u**k * (1 - u) ** (d + 1 - k) for k in range(d + 2)])
        left, right, slope, quadratic = (list(powers @ M.astype(int).astype(object)) for M in bernstein_weights(d))
        assert left == [(1 - u) * bernstein(d, i, u) for i in range(d + 1)]
        assert right == [u * bernstein(d, i, u) for i in range(d + 1)]
        assert slope == [d * (bernstein(d - 1, i - 1, u) - bernstein(d - 1, i, u)) for i in range(d + 1)]
        assert quadratic == [bernstein(2, i, u) for i in range(3)]


@BOTH_WAYS
def test_an_inequality_that_holds_only_at_the_rows_is_refused(exact):
    """The frozen gain is p(1 − p): zero at both rows, and ¼ between them."""
    problem = table(0, A=(-1, -1), sigma=(0, 1), C=(1, 0))
    assert "not proved on the cell" in fault("gain", problem, NO_LOWER_GAIN, cells(1, 0, gain=0.24), exact)
    assert fault("gain", problem, NO_LOWER_GAIN, cells(1, 1, gain=1.01), exact) is None


@BOTH_WAYS
@pytest.mark.parametrize("P", [(1, 2), (2, 1)])
@pytest.mark.parametrize("width", [1, 4])
def test_a_lyapunov_function_on_cells_pays_for_its_slope_in_either_direction(P, width, exact):
    """For x' = −x, the inequality at the smaller end of P is 2(1 + r) ≥ ν/width."""
    problem = table(width, (0, width), A=(-1, -1))
    assert fault("stability", problem, None, cells(*P, knots=(0, width), rate=-0.5), exact) is None
    assert "on the cell" in fault("stability", problem, None, cells(*P, knots=(0, width), rate=-0.5 - 1e-15), exact)


@pytest.mark.parametrize(
    ("upper", "complaint"),
    [
        (cells(1, 1, knots=(0, 2)), "hold each of its values"),
        (cells(1, 1, knots=(0, 1)), "must span"),
        (cells(1, 1, 1, 1, knots=(0, 1, 2, 3)), "must span"),
        (cells(1, 1, 1, 1, knots=(0, 1, 1, 2)), "must increase"),
        (cells(1, 1, 1, 1, knots=(0, 1, 2)), "must have 3 entries"),
        (cells(0, 0, 0, knots=(0, 1, 2)), "not positive definite"),
        (cells(1, 1, 1, knots=(0, 1, 2)), "knots[0]: the inequality is not proved"),
    ],
)
def test_cells_cannot_skip_an_unstable_row(upper, complaint):
    assert complaint in fault("stability", table(1, (0, 1, 2), A=(-1, 1, -1)), None, upper | {"rate": -0.5})


def test_a_negative_function_proves_nothing_of_an_unstable_system():
    problem = table(A=(1, 1), sigma=(1, 1), C=(1, 1))
    assert "not positive semidefinite" in fault("gain", problem, NO_LOWER_GAIN, cells(-2, -2, gain=10))


def test_cells_need_a_parameter():
    problem = {"modes": table(A=(-1, -1))["modes"]}
    assert 'need a problem with a "parameter"' in fault("stability", problem, None, cells(1, 1, rate=-0.5))


# Ramps


@pytest.mark.parametrize(("arithmetic", "bits"), [(DOUBLES, 2), (DOUBLES, 56), (LONG, 80)])
def test_the_balls_of_ramps_hold_the_motion_of_an_ode_solver(monkeypatch, arithmetic, bits):
    """With 2 bits the series is cut so early that only its remainder keeps the motion inside."""
    rng, E, p = np.random.default_rng(1), np.array([[2.0, 1.0], [0.0, 1.0]]), [-1.0, 0.5, 1.0]
    rows, inputs = rng.normal(size=(3, 3, 3)), rng.normal(size=4)  # A row is [[A, B], [C, J]].
    values, durations = [0.0, 0.5, 0.9, 0.5, 0.0], [0.7, 0.2, 3.0, 0.4]

    def slope(t, y, j):
        now = values[j] + (values[j + 1] - values[j]) * t / durations[j]
        G = sum(np.interp(now, p, unit) * row for unit, row in zip(np.eye(3), rows, strict=True))
        moved = G @ np.vstack([y[:6].reshape(2, 3), [0, 0, inputs[j]]])
        return np.append(np.linalg.solve(E, moved[:2]), np.outer(moved[2], moved[2]))

    y = np.append(np.eye(2, 3), np.zeros(9))
    for j, duration in enumerate(durations):
        y = solve_ivp(slope, (0, duration), y, "DOP853", args=(j,), rtol=1e-12, atol=1e-14).y[:, -1]

    parts = [{"A": G[:2, :2], "sigma": G[:2, 2:], "C": G[2:, :2], "D": G[2:, 2:], "E": E} for G in rows]
    modes = [{key: M.tolist() for key, M in mode.items()} for mode in parts]
    instance = read_instance(Field({"parameter": p, "rate": 3, "modes": modes}))
    signal = {"modes": [0, 1, 1, 0], "durations": durations, "values": values, "disturbances": inputs[:, None].tolist()}
    cycle = read_cycle(instance, Field(signal), (), ramps=True)
    monkeypatch.setattr(ramps, "ARITHMETICS", [(arithmetic, bits, 1)])
    with precision(256):
        ((F, W),) = ramps._motions(Prover(exact=False), instance, cycle, "cycle", energy=True)
    for balls, truth in (F, y[:6].reshape(2, 3)), (W, y[6:].reshape(3, 3)):
        for place, entry in np.ndenumerate(truth):
            assert abs(float(balls[place].mid()) - entry) <= float(balls[place].rad()) + 1e-9 * abs(truth).max()
            assert bits == 2 or balls[place].rad() < 1e-6 * abs(truth).max()


@BOTH_WAYS
def test_a_cycle_attains_the_mean_of_a_scalar_and_no_more(exact):
    problem, cycle = table(A=(-1, 3)), THERE_AND_BACK | {"power": 1}
    assert fault("stability", problem, {"rate": 1 - 1e-14, "cycle": cycle}, None, exact) is None
    assert "more than the cycle" in fault("stability", problem, {"rate": 1 + 1e-15, "cycle": cycle}, None, exact)


@BOTH_WAYS
@pytest.mark.parametrize("kind", [{"type": "periodic"}, {"type": "forced", "phase": 0}])
def test_a_rest_between_the_rows_attains_its_frozen_gain_at_the_rate_0(kind, exact):
    problem, w = table(0, A=(-1, -1), sigma=(0, 1), C=(1, 0)), {"real": [1], "imag": [2]} if "phase" in kind else [1]
    witness = kind | {"modes": [0], "durations": [1], "values": [0.5, 0.5], "disturbances": [w]}
    assert fault("gain", problem, {"gain": 0.25 - 1e-15, "witness": witness}, None, exact) is None
    assert "does not exceed" in fault("gain", problem, {"gain": 0.25, "witness": witness}, None, exact)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"durations": [1, 1 - 2**-53]}, "too short for this ramp"),
        ({"durations": [0, 1]}, "too short for this ramp"),
        ({"values": [0, 1, 0.5]}, "makes the parameter jump"),
        ({"values": [0.5, 1.5, 0.5]}, "leave the interval"),
        ({"modes": [0, 1]}, "must be from 0 to 0"),
        ({"values": [0, 0, 0], "durations": [0, 0]}, "no usable period"),
        ({"durations": [1e300, 1]}, "too long or too many"),
        ({"Z": [[1]], "start": [1]}, "unknown key"),
    ],
)
def test_a_motion_that_the_parameter_cannot_make_is_refused(changes, complaint):
    lower = {"rate": -9, "cycle": THERE_AND_BACK | {"power": 1} | changes}
    assert complaint in fault("stability", table(A=(-1, 3)), lower, None)


def test_a_lead_must_end_where_its_cycle_starts():
    problem, lead = table(A=(-1, 3), sigma=(1, 1), C=(1, 1)), {"modes": [0], "durations": [1], "disturbances": [[1]]}
    for end, complaint in (0, None), (1, "lower.witness.lead: makes the parameter jump"):
        witness = THERE_AND_BACK | {"type": "growth", "rate": 1, "Z": [[1]], "lead": lead | {"values": [0, end]}}
        assert fault("gain", problem, {"gain": None, "witness": witness}, None) == complaint


def test_a_pole_must_be_reached_at_its_own_row():
    """Switching would excite the state in the first mode, and then let it grow in the second."""
    problem, lower = table(0, A=(-1, 0), sigma=(1, 0), C=(1, 1)), {"gain": None, "witness": {"type": "pole", "mode": 1}}
    assert fault("gain", {"modes": problem["modes"]}, lower, None) is None
    assert "has no pole" in fault("gain", problem, lower, None)


@BOTH_WAYS
@pytest.mark.parametrize(
    ("rows", "duration"),
    [({"E": (1e-300,) * 2, "A": (-1e300,) * 2}, 1), ({"E": (1e-300,) * 2}, 1), ({"A": (0, 0)}, 1e300)],
)
def test_ramps_beyond_the_range_of_doubles_get_a_verdict(rows, duration, exact):
    problem = table(**{"A": (-1e-300, -1e-300), "sigma": (1e300, 1e300), "C": (0, 0)} | rows)
    witness = THERE_AND_BACK | {"type": "periodic", "durations": [duration] * 2, "disturbances": [[1], [1]]}
    assert fault("gain", problem, {"gain": 1, "witness": witness}, None, exact).startswith("lower.witness: ")


def test_the_inputs_do_not_count_against_a_cycle_of_stability():
    problem = table(A=(-1, 3))
    problem["modes"] = [mode | {"sigma": [[1] * 600]} for mode in problem["modes"]]
    assert fault("stability", problem, {"rate": 0.99, "cycle": THERE_AND_BACK | {"power": 1}}, None) is None


@pytest.mark.parametrize("kind", ["enclosure", "unbounded", "solution", "constants", "least_dwell"])
def test_no_other_kind_covers_a_parameter(kind):
    assert 'does not cover a problem with a "parameter"' in fault(kind, table(A=(-1, -1)), None, None)


# Arcs


def storage(q):
    return {"matrices": [[[q]]], "proofs": [[{"indices": [], "multipliers": []}] * 2]}


def arcs_fault(q, exact=False, **changes):
    """In the worse of two modes Φ(q) = 1 − 2q, so V has q = ½. From q = 1 the flow is ½ + ½ exp(−2s)."""
    upper = {"matrices": [[[q[2]]]], "arcs": [[[q[0]]], [[q[1]]]], "spans": [0.5], "tail": storage(1)} | changes
    zero = {"matrices": [[[0]]], "parents": [-1], "steps": [0], "times": [[0, 0]]}
    data = HEADER | {"kind": "enclosure", "problem": {"modes": table(A=(-2, -1), C=(1, 1))["modes"]}, "lower": zero}
    data |= {"upper": upper} | dict.fromkeys(("gap", "absolute_gap", "gap_proofs"))
    return certify.verify(data, exact=exact).reason


@BOTH_WAYS
def test_an_arc_is_proved_up_to_equality_and_no_further(exact):
    """The three inequalities are b ≥ ¾, c ≥ 3/2 − b and c ≥ (4b + 1)/6."""
    assert arcs_fault((1, 0.75, 0.75), exact) is None
    for q in (1, 0.75 - 2**-53, 0.8), (1, 0.75, 0.75 - 2**-53), (1, 1.25, 1 - 2**-53):
        assert "rise as fast as Φ" in arcs_fault(q, exact)


@pytest.mark.parametrize(
    ("q", "changes", "complaint"),
    [
        ((0, 0.25, 0.4), {}, "is not under the arcs"),
        ((0, 0.25, 0.4), {"tail": storage(0)}, "upper.tail.proofs"),
        ((1, 0.75, 0.75), {"spans": [0]}, "rise as fast as Φ"),
        ((1, 0.75, 0.75), {"spans": [-0.5]}, "must be at least 0"),
        ((1, 0.75, 0.75), {"spans": []}, "must not be empty"),
        ((1, -1, 3), {"spans": [8]}, "not positive semidefinite"),
        ((1, 0.75, 0.75), {"tail": storage(1) | {"gain": 9}}, "unknown key"),
    ],
)
def test_falsified_arcs_are_refused(q, changes, complaint):
    assert complaint in arcs_fault(q, **changes)
