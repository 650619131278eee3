import json
import math

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import certify
from certify import InputError, Problem
from certify.runs.results import Status

pytestmark = pytest.mark.filterwarnings("error")


def checked(problem, **options):
    result = certify.gain(problem, **options)
    assert certify.verify(json.loads(json.dumps(result.certificate(), allow_nan=False))).valid
    return result


def restated(problem, S, speed=1.0, input_unit=1.0):
    """The same system in the state Sx. Its gain is `input_unit` times as large."""
    back = np.linalg.inv(S)
    return Problem(
        [
            {"A": speed * S @ mode.A @ back, "B": speed * input_unit * S @ mode.sigma, "C": mode.C @ back}
            for mode in problem.modes
        ]
    )


def one_mode(kind, seed):
    rng = np.random.default_rng(seed)
    n = (2, 6, 12)[seed]
    S = rng.normal(size=(n, n))
    if kind == "random":
        A = S - (np.linalg.eigvals(S).real.max() + 0.1) * np.eye(n)
    elif kind == "stiff":
        A = S @ np.diag(-np.geomspace(1e-3, 1e3, n)) @ np.linalg.inv(S)
    else:
        A = block_diag(*([[0, 1], [-(w**2), -2e-4 * w]] for w in np.geomspace(0.5, 50, n // 2)))
    return A, rng.normal(size=(n, 2)), rng.normal(size=(2, n))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["random", "stiff", "lightly damped"])
def test_one_mode_brackets_the_h_infinity_norm(kind, seed):
    A, B, C = one_mode(kind, seed)
    result = checked(Problem(A=A, B=B, C=C), gap=1e-4)
    norm = control.norm(control.ss(A, B, C, 0), "inf", tol=1e-8)
    assert result.gap < 1e-5
    # On the stiff systems python-control is itself off by up to 6e-6, against a sweep with 40 digits.
    assert result.lower * (1 - 2e-5) <= norm <= result.upper * (1 + 2e-5)
    assert result.frozen_gain == pytest.approx(norm, rel=2e-5)
    assert result.quadratic_bound == result.upper


@pytest.mark.parametrize(
    ("name", "true", "frozen"), [("scalar", 1.25, 1), ("peni_seiler", 1, 0), ("boost_converter", 5 / 7, None)]
)
def test_fast_switching_and_one_quadratic_meet_at_the_known_gain(name, true, frozen):
    result = checked(name, gap=1e-6)
    assert (result.verdict, result.status, result.count) == ("certified", Status.DONE, 1)
    assert result.lower <= true <= result.upper <= result.lower * (1 + 1e-6)
    assert result.frozen_gain < 0.2 if frozen is None else result.frozen_gain == pytest.approx(frozen, abs=0)


@pytest.mark.slow
def test_a_gain_is_bracketed_where_no_common_quadratic_exists():
    result = checked("dayawansa_martin", gap=0.5, time_limit=600)
    assert result.status is Status.DONE
    assert 25.9 < result.lower < result.upper <= 1.5 * result.lower
    assert result.quadratic_bound is None
    assert result.count > 1


@pytest.mark.slow
def test_a_maximum_of_quadratics_beats_the_common_one_and_a_cycle_beats_the_frozen_modes():
    result = checked("planar", time_limit=600)
    assert result.frozen_gain < result.lower < result.upper <= 1.01 * result.lower < result.quadratic_bound
    _, lowers, uppers = zip(*result.history, strict=True)
    assert list(lowers) == sorted(lowers)
    assert uppers[-1] == min(filter(None, uppers)) == result.upper
    again = certify.gain("planar", time_limit=600)
    assert again.certificate() == result.certificate()


def test_the_witness_attains_the_lower_end_when_it_is_played():
    result = certify.gain("boost_converter")
    assert certify.simulate(result).energy_ratio == pytest.approx(result.lower, rel=0.05)


def test_units_coordinates_and_the_order_of_modes_change_nothing():
    problem = certify.load("boost_converter")
    odd = restated(problem, np.array([[1e-5, 2e-5], [3e4, 1e3]]), speed=1e-7, input_unit=1e6)
    result = checked(Problem([odd.modes[m] for m in (1, 0, 1)]), gap=1e-5)
    assert (result.lower, result.upper) == pytest.approx((5e6 / 7, 5e6 / 7), rel=1e-5)


def test_a_filter_a_billion_times_faster_is_survived():
    modes = [{"A": [[-1, b], [0, -1e9]], "B": [0, 1e9], "C": [1 / b, 0]} for b in (1, 2)]
    result = checked(Problem(modes), time_limit=600)
    assert (result.lower, result.upper) == pytest.approx((1.25, 1.25), rel=0.05)


@pytest.mark.parametrize(("gamma", "true"), [(None, 2), (3, 6)])
def test_a_sigma_matrix_is_read_with_the_gamma_beside_it(gamma, true):
    result = checked(Problem(A=-np.eye(2), D=np.eye(2), Sigma=np.full((2, 2), 2.0), gamma=gamma))
    assert result.lower <= true <= result.upper <= true * (1 + 1e-6)


@pytest.mark.parametrize(("B", "C"), [([0, 0], [1, 1]), ([1, 1], [0, 0]), ([1, 1], [1, -1])])
def test_a_gain_of_zero_is_exact_even_if_the_state_grows(B, C):
    result = checked(Problem(A=np.eye(2), B=B, C=C))
    assert (result.lower, result.upper, result.gap, result.status) == (0, 0, 0, Status.DONE)
    assert "exactly 0" in result.headline


@pytest.mark.parametrize("hidden_pole", [-3, 0, 2])
def test_hidden_states_do_not_count(hidden_pole):
    A = [[-1, 0, 1], [1, hidden_pole, 0], [0, 0, hidden_pole]]
    problem = Problem([{"A": A, "B": [b, 1, 0], "C": [1 / b, 0, 1]} for b in (1, 2)])
    result = checked(restated(problem, np.array([[1.0, 1, 0], [0, 1, 1], [0, 0, 1]])), gap=1e-6)
    assert result.lower <= 1.25 <= result.upper <= 1.25 * (1 + 1e-6)
    assert "removed exactly" in result.tables()[0].note


@pytest.mark.parametrize(
    "A",
    [[[0, 1], [1, 0]], [[[-1, 3], [0, -1]], [[-1, 0], [3, -1]]], [[[0, 1], [-2, -1]], [[0, 1], [-9, -1]]]],
)
def test_an_infinite_gain_has_a_witness_that_starts_from_rest(A):
    result = checked(Problem(A=A, B=[0, 1], C=[1, 0]))
    assert (result.verdict, result.status, result.lower) == ("unbounded", Status.NO, math.inf)
    assert "lead" in result.witness
    assert [result.to_dict()[key] for key in ("lower", "upper", "gap", "quadratic_bound")] == [None] * 4
    assert "growth" in result.tables()[0].rows[1][2]


def test_a_gap_beyond_rounding_is_certified_but_not_reached():
    result = checked(Problem(A=-1, B=1, C=1), gap=1e-14)
    assert (result.verdict, result.status) == ("certified", Status.UNDECIDED)
    assert 1e-14 < result.gap < 1e-6
    assert "was not reached" in result.headline


def test_the_summary_is_strict_json_and_each_key_is_an_attribute():
    result = certify.gain("scalar")
    summary = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert summary.pop("history") == list(map(list, result.history))
    assert summary == {key: getattr(result, key) for key in summary}
    upper, lower = (float(row[1]) for row in result.tables()[0].rows[:2])
    assert lower <= result.lower < result.upper <= upper


def test_a_result_cannot_be_changed_through_what_it_hands_out():
    result = certify.gain("scalar")
    result.witness["durations"].clear()
    result.certificate()["upper"]["gain"] = 1.0
    assert certify.verify(result).valid


@pytest.mark.parametrize(("end", "false"), [("lower", 1.2500001), ("upper", 1.2499999)])
def test_neither_end_can_be_moved_past_the_true_gain(end, false):
    certificate = certify.gain("scalar").certificate()
    certificate[end]["gain"] = false
    assert not certify.verify(certificate).valid


def test_linear_terms_and_an_indefinite_cost_are_refused():
    with pytest.raises(InputError, match="linear terms"):
        certify.gain("planar_affine")
    with pytest.raises(InputError, match="mode 2: D has a negative eigenvalue"):
        certify.gain(Problem(A=-np.eye(2), B=[1, 1], D=[np.eye(2), np.diag([1, -1e-12])]))


def test_a_rounded_square_is_not_called_indefinite():
    C = np.array([[0.1, 0.7, 1e5 / 3]])
    result = checked(Problem(A=-np.eye(3), B=[1, 0, 0], D=C.T @ C))
    assert result.upper == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"gap": 0}, {"gap": math.nan}, {"time_limit": -1}, {"seed": 0.5}, {"progress": "bar"}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        certify.gain("scalar", **options)
