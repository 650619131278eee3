"""The rules of a Problem, whatever it was read from."""

import dataclasses
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from certify import InputError, Problem
from certify.errors import InputWarning
from certify.problem import limits
from certify.problem.entries import CONTINUOUS_BY_DEFAULT
from certify.proof.arithmetic.exact import is_semidefinite, rational

A1, A2 = [[-1.0, 0.5], [0.0, -2.0]], [[-3.0, 0.0], [0.25, -1.0]]
EYE = [[1.0, 0.0], [0.0, 1.0]]
B, C = [[1.0], [2.0]], [[3.0, 4.0]]
CLEAN = {"gamma": 2.0, "modes": [{"A": A1, "C": C, "sigma": B}, {"A": A2, "C": C, "sigma": B}]}

pytestmark = pytest.mark.filterwarnings("ignore::certify.errors.InputWarning")


def second_mode(**changes):
    """A problem whose second mode has `changes`; None removes a key."""
    mode = {"A": A1, "D": EYE, "sigma": B}
    return Problem([mode, mode | changes], gamma=2)


def test_the_stacks_follow_the_formulas():
    problem = Problem.from_dict(CLEAN)
    assert_array_equal(problem.A, [A1, A2])
    assert_array_equal(problem.D[1], [[9, 12], [12, 16]])
    assert_array_equal(problem.Sigma[1], [[0.25, 0.5], [0.5, 1]])
    assert problem.to_dict() == {"name": "problem", "description": "", **CLEAN}


@pytest.mark.parametrize(
    "layout",
    [
        {"A": [A1, A2], "C": C, "B": B},
        {"A": np.array([A1, A2]), "C": [C, C], "sigma": np.array([B])},
        {"A": [np.array(A1), scipy.sparse.csr_array(A2)], "C": np.int8([3, 4]), "B": (Fraction(1), 2 + 0j)},
        {"A": np.array([A1, "[-3 0; .25 -1]"], dtype=object), "C": np.array(["3", "4"]), "B": B},
        {"A1": A1, "A2": A2, "C": C, "B_1": B, "B_2": B},
        {"a1": A2, "a0": A1, "C": C, "B": B},
        {"A": ["[-1 .5; 0 -2]", "[-3, 0\n 2.5e-1, −1];"], "C": "[3 ... wide\n 4]", "B": "[1 2]'"},
        {"modes": [{"A": A1}, {" a ": A2}], "C": C, "B": B, "D": 0},
        {"MODES": [{"a": A, "b": B, "c": C, "d": [[0]]} for A in (A1, A2)]},
        {"a": [A1, A2], "b": [1, 2], "c": [3, 4], "d": 0},
        {"a": [A1, A2], "b": [1, 2], "c": [3, 4]},
        {"A": [A1, A2], "C": C, "B": B, "E": EYE, "feedthrough": 0, "dt": 0, "dwell": 0, "mode_names": ["", ""]},
        {"A": [A1, A2], "C": C, "B": B, "D": [], "Sigma": None, "l1": []},
    ],
)
def test_every_layout_gives_the_same_problem(layout):
    assert Problem.from_dict({"Gamma": "2", **layout}).to_dict() == Problem.from_dict(CLEAN).to_dict()


def test_numbered_matrices_go_in_numeric_order():
    problem = Problem(C=1, B=1, **{f"A{k}": -k for k in sorted(range(1, 13), key=str)})
    assert_array_equal(problem.A.ravel(), -np.arange(1, 13))


def test_with_one_state_a_flat_list_is_several_channels():
    mode = Problem(A=-1, C=[1, 2], B=[3, 4, 5]).modes[0]
    assert (mode.C.shape, mode.sigma.shape) == ((2, 1), (1, 3))


def test_modes_may_differ_in_their_number_of_inputs():
    problem = Problem(A=A1, C=C, B=[B, EYE], gamma=1)
    assert_array_equal(problem.Sigma, [[[1, 2], [2, 4]], EYE])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": None}, "A is missing"),
        ({"D": None}, "D is missing"),
        ({"sigma": None}, "sigma .* is missing"),
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A must be a square matrix, but it is 2×3"),
        ({"A": -1}, "A must be 2×2, as in mode 1"),
        ({"A": [[1, 2], [3]]}, "A has rows of unequal length"),
        ({"A": "[1 2; 3]"}, "A has rows of unequal length"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A has NaN at \(1, 2\)"),
        ({"A": "[1 0; -Inf 1]"}, r"A has an infinite entry at \(2, 1\)"),
        ({"A": [[10**400, 0], [0, 1]]}, "A has an infinite entry"),
        ({"A": [[1e200, 0], [0, 1]]}, "A has 1e\\+200.*Change the units"),
        ({"A": np.eye(2) * 1j}, "A has complex entries"),
        ({"A": "[1+2i 0; 0 1]"}, "A has the entry '1\\+2i', which is complex"),
        ({"A": "[1 - 2; 3 - 4]"}, "expressions are not evaluated"),
        ({"A": "__import__('os')"}, "expressions are not evaluated"),
        ({"A": "[1,,2; 3,,4]"}, "two commas"),
        ({"A": [[True, 0], [0, 1]]}, "A holds True, which is not a number"),
        ({"A": np.eye(2, dtype=bool)}, "A holds values of type bool"),
        ({"A": np.ma.masked_equal(EYE, 0)}, "A has masked entries"),
        ({"A": [[[[1]]]]}, "A is nested too deeply"),
        ({"D": 1}, "D must be 2×2, as A is, but it is a single number"),
        ({"D": [[1, 0.5], [0.4, 1]]}, r"D is not symmetric: entry \(1, 2\) is 0.5"),
        ({"D": [[1e-20, 5e-21], [0, 1e-20]]}, "D is not symmetric"),
        ({"C": C}, "feedthrough"),
        ({"C": [[3], [4]], "D": None}, "C must have 2 columns.*transposed"),
        ({"C": [1e60, 0], "D": None}, "C'C has 1e\\+120"),
        ({"sigma": [1, 2, 3]}, "sigma must have 2 rows, as A has, but it is a list of 3"),
        ({"B": B}, "sigma and B each describe"),
        ({"Sigma": [[1, 2], [2, 1]], "sigma": None}, "Sigma is not positive semidefinite.*-1"),
        ({"Sigma": [[1, 0], [0, -1e-9]], "sigma": None}, "Sigma is not positive semidefinite"),
        ({"SIGMA": B}, "'SIGMA' is ambiguous"),
        ({"sigam": B}, "unknown key 'sigam'. Did you mean 'sigma'"),
        ({"Q": EYE}, "Did you mean 'D'"),
        ({"a": A1}, "A is given twice"),
        ({"gamma": 2}, "move it above"),
        ({"l1": [1, 2, 3]}, "l1 must be a list of 2"),
        ({"c": [1, 2]}, "c must be a single number"),
        ({"c": 1, "D": None}, "constant term, not C"),
    ],
)
def test_a_faulty_mode_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"^mode 2: .*{message}"):
        second_mode(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gamma": 0}, "gamma must be positive"),
        ({"gamma": np.nan}, "gamma has NaN"),
        ({"gamma": True}, "gamma holds True"),
        ({"gamma": "1,5"}, "Write a number as 1.5"),
        ({"gamma": [1, 2]}, "gamma must be a single number"),
        ({"gamma": 1e-200}, "lower limit"),
        ({"gama": 1}, "Did you mean 'gamma'"),
        ({"name": 7}, "name must be text"),
        ({"description": "x" * (limits.MAX_TEXT_LENGTH + 1)}, "too many characters"),
        ({"modes": []}, "at least one mode"),
        ({"modes": None}, "there are no modes"),
        ({"modes": [{"A": [[1], [2, 3]]}]}, "mode 1: A has rows of unequal length"),
        ({"modes": [3]}, "mode 1 must be a table"),
        ({"modes": CLEAN["modes"] * limits.MAX_MODES}, "too many modes"),
        ({"C": C}, "C is given for all modes and again in mode 1"),
        ({"A1": A1}, "both modes and numbered"),
        ({"modes": None, "A1": A1, "A3": A2}, "there is A3, but no matrix such as A2"),
        ({"modes": None, "A1": A1, "A_1": A2}, "given twice"),
        ({"modes": None, "A": [A1, A2], "B": [B] * 3, "C": C}, "A is given for 2 modes, but there are 3"),
        ({"modes": [{"a": -1, "b": 1, "c": 1, "d": 0}]}, "c beside d = 0 is ambiguous"),
        ({"modes": [{"A": np.eye(limits.MAX_STATES + 1)}]}, "too many states"),
        (
            {"modes": [{}] * 999, "A": np.eye(400), "B": np.ones(400), "C": np.ones(400)},
            "too many matrix entries",
        ),
    ],
)
def test_a_faulty_problem_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Problem.from_dict(CLEAN | changes)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_asymmetry_from_rounding_is_mended_in_any_units(scale):
    D = second_mode(D=scale * np.array([[2, 0.1 + 0.2], [0.3, 1]])).D[1]
    assert D[0, 1] == D[1, 0]
    assert_allclose(D, scale * np.array([[2, 0.3], [0.3, 1]]), rtol=1e-15)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3, 6, 33]))
def test_a_rounded_singular_Sigma_becomes_exactly_semidefinite_once(seed, n):
    random = np.random.default_rng(seed)
    sigma = random.normal(size=(n, 1)) * 10.0 ** random.integers(-2, 3, (n, 1)) * (random.random((n, 1)) < 0.9)
    problem = Problem(A=-np.eye(n), D=np.eye(n), Sigma=sigma @ sigma.T)
    assert is_semidefinite(rational(problem.Sigma[0]))
    assert_allclose(problem.Sigma[0], sigma @ sigma.T, rtol=1e-10)
    assert Problem.from_dict(problem.to_dict()).to_dict() == problem.to_dict()


@pytest.mark.parametrize("n", [2, 33, 100])
def test_an_exactly_semidefinite_Sigma_is_left_alone_at_every_size(n):
    differences, factor = np.diff(np.eye(n), axis=0), np.random.default_rng(0).integers(-9, 9, (n, n // 2))
    for Sigma in (np.ones((n, n)), differences.T @ differences, factor @ factor.T / 64):
        problem = Problem(A=-np.eye(n), D=np.eye(n), Sigma=Sigma)
        assert_array_equal(problem.Sigma[0], Sigma)
        assert problem.notices == (CONTINUOUS_BY_DEFAULT,)


def test_a_singular_matrix_is_judged_by_its_block_on_a_basis():
    factor = np.random.default_rng(0).integers(-9, 9, (12, 3)).repeat(2, axis=0)
    assert is_semidefinite(rational(factor @ factor.T))
    assert not is_semidefinite(rational(factor @ np.diag([1, 1, -1 / 1024]) @ factor.T))


def test_every_mend_is_announced_once_and_remembered():
    tilted, indefinite = [[2, 0.1 + 0.2], [0.3, 1]], [[1, 1], [1, 1 - 1e-12]]
    with pytest.warns(InputWarning) as caught:
        problem = Problem(A=[A1, A2], D=tilted, Sigma=[EYE, indefinite], name="plant")
    assert [str(each.message) for each in caught] == [f"plant: {notice}" for notice in problem.notices[:-1]]
    assert caught[0].filename == __file__
    assert problem.notices[0].startswith("In every mode, D is symmetric only up to rounding")
    assert problem.notices[1].startswith("In mode 2, Sigma is semidefinite only up to rounding")
    with warnings.catch_warnings(action="error"):
        assert problem.with_gamma(2).notices == pickle.loads(pickle.dumps(problem)).notices == problem.notices


def test_cancellation_in_place_of_a_zero_is_mended():
    Sigma = second_mode(Sigma=[[1, 1e-17], [1e-17, -1e-18]], sigma=None).Sigma[1]
    assert is_semidefinite(rational(Sigma))
    assert_allclose(Sigma, [[1, 0], [0, 0]], atol=1e-13)


def test_another_gamma_treats_sigma_and_Sigma_alike():
    Sigma = second_mode(Sigma=[[0.25, 0.5], [0.5, 1]], sigma=None).with_gamma(4).Sigma
    assert_array_equal(Sigma, np.array([[[1, 2], [2, 4]]] * 2) / 16)


def test_gamma_is_asked_for_only_where_it_matters():
    assert_array_equal(Problem(A=-1, D=1, Sigma=3).Sigma, [[[3]]])
    assert_array_equal(Problem(A=-1, D=1, sigma=0).Sigma, [[[0]]])
    with pytest.raises(InputError, match="plant: gamma is missing"):
        Problem(A=-1, D=1, sigma=1, name="plant").system()


def test_the_lifted_system_has_the_hamiltonian_with_linear_terms():
    l1, l2, c = np.array([[1, 2], [3, -4]]), np.array([0.5, -6]), [7, -8]
    problem = Problem(A=[A1, A2], C=C, B=B, l1=l1, l2=l2, c=c, gamma=2)
    lifted, x, p = problem.system(), np.array([0.3, -0.7]), np.array([1.1, 0.2])
    y, q = np.append(x, 1), np.append(p, 9)
    for m in range(2):
        plain = p @ problem.A[m] @ x + x @ problem.D[m] @ x / 2 + p @ problem.Sigma[m] @ p / 2
        found = q @ lifted.A[m] @ y + y @ lifted.D[m] @ y / 2 + q @ lifted.Sigma[m] @ q / 2
        assert found == pytest.approx(plain + l1[m] @ x + l2 @ p + c[m])


def test_zero_linear_terms_need_no_lift():
    assert second_mode(l1=[0, 0], c=0).system().n == 2


def test_a_problem_cannot_change_even_after_pickling():
    A = np.array(A1)
    original = Problem(A=A, C=C, B=B, gamma=2)
    A[0, 0] = original.system().A[0, 0, 0] = 99
    for problem in (original, pickle.loads(pickle.dumps(original))):
        assert_array_equal(problem.A[0], A1)
        for array in (problem.A, problem.D, problem.Sigma, problem.modes[0].A, problem.modes[0].sigma):
            assert not array.flags.writeable
        with pytest.raises(dataclasses.FrozenInstanceError):
            problem.gamma = 3


def test_a_name_loses_only_what_steers_a_terminal():
    assert Problem(A=-1, C=1, B=1, name="\x1b[32m<b>é\x00\ud800=1\x07").name == "<b>é=1"


def test_a_later_version_of_the_format_is_refused_before_its_new_keys():
    data = {"A": -1, "D": 1, "sigma": 0}
    assert Problem.from_dict(data | {"version": 1}).n == 1
    with pytest.raises(InputError, match=r"version is 2.*Upgrade"):
        Problem.from_dict({"delays": [1], **data, "version": 2})
