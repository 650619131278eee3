import json
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from maxplus.check.instances import EXPECTED, checked, loaded, restated, rotation

import certify
from certify import InputError, Problem
from certify.maxplus.check.check import constants_of
from certify.maxplus.check.paper import Clause, gamma_clause
from certify.runs.results import Status

UPPER_BOUNDS = {"c_sigma", "c_D", "lambda1", "lambda_min", "K"}
WITH_REFERENCE = [name for name in EXPECTED if "paper" in EXPECTED[name]]


def failed(constants, group):
    return next(clause for clause in constants.clauses if clause.group == group and clause.holds is False)


@pytest.mark.parametrize("name", WITH_REFERENCE)
def test_constants_match_the_reference_from_the_safe_side(name):
    expected, constants = EXPECTED[name], certify.check(loaded(name), weighted=False)
    found = json.loads(json.dumps(constants.to_dict(), allow_nan=False))
    assert (found["assumption1"], found["assumption2"]) == (expected["assumption1"], expected["assumption2"])
    for group in "paper", "sharp":
        for key, value in expected.get(group, {}).items():
            slack = (found[group][key] - value) * (1 if key in UPPER_BOUNDS else -1)
            assert -1e-14 <= slack <= 1e-5, (group, key)
    for key in {"lambda1", "lambda2", "epsilon", "alpha", "K"} - set(expected["paper"]):
        assert found["paper"][key] is None
    assert (found["sharp"] is not None) == ("sharp" in expected)
    assert constants.status is (Status.DONE if "sharp" in expected else Status.NO)
    assert certify.verify(constants).valid


def test_one_scalar_mode_has_closed_forms():
    constants = certify.check(Problem(A=-2.0, D=3.0, sigma=1.0, gamma=1.0))  # Φ(p) = (p − 1)(p − 3)
    for found in constants.sets():
        assert found.lam * found.shape[0, 0] == pytest.approx(1, rel=1e-5)
        assert found.epsilon == pytest.approx(found.lam, rel=1e-5)
        assert 2 - 1e-5 < found.alpha <= 2
    assert constants.sharp.lambda_max == pytest.approx(3**0.5, rel=1e-6)


def test_without_a_disturbance_every_large_lambda_is_admissible():
    problem = Problem(A=loaded("planar").A, D=loaded("planar").D, sigma=np.zeros((2, 1)), gamma=1.0)
    constants = certify.check(problem, lam=1e6, weighted=False)
    assert constants.assumption2
    assert constants.paper.lambda2 == constants.sharp.lambda_max == math.inf
    assert constants.to_dict()["paper"]["lambda2"] is constants.to_dict()["sharp"]["lambda_max"] is None
    assert constants.sharp.alpha == pytest.approx(constants.paper.m_D / 1e6, rel=1e-6)
    assert certify.verify(constants).valid


@pytest.mark.parametrize(("time", "cost"), [(1e9, 1e-12), (1e-9, 1e15)])
@pytest.mark.slow
def test_units_rotations_and_repeated_modes_change_nothing(time, cost):
    T = rotation(np.random.default_rng(0), 2)
    constants = certify.check(restated(loaded("planar"), T, time, cost, order=[2, 0, 1, 0]))
    for new, old in zip(constants.sets(), checked("planar").sets(), strict=True):
        assert new.alpha == pytest.approx(time * old.alpha, rel=1e-4)
        assert pytest.approx(cost * old.K, rel=1e-3) == new.K


def test_a_stiff_problem_keeps_its_slow_rate():
    problem = Problem(A=np.diag([-1.0, -1e9]), D=np.eye(2), sigma=np.eye(2), gamma=3.0)
    constants = certify.check(restated(problem, rotation(np.random.default_rng(1), 2)))
    assert constants.paper.c_A == pytest.approx(1, rel=1e-6)
    assert constants.sharp.alpha == pytest.approx(2 * math.sqrt(1 - 1 / 9), rel=1e-6)
    assert constants.sharp.epsilon == pytest.approx(0.5e-9, rel=1e-6)


@pytest.mark.slow
def test_a_larger_problem_agrees_with_eigenvalues():
    rng, n = np.random.default_rng(2), 16
    A, C, sigma = np.eye(n) * np.reshape([-2, 1, 1], (3, 1, 1, 1)) + 0.04 * rng.normal(size=(3, 2, n, n))
    problem = Problem(A=A, C=C, sigma=sigma, gamma=2.0)
    constants = certify.check(problem, weighted=False)
    assert constants.paper.c_A == pytest.approx(-np.linalg.eigvalsh(A + A.mT).max() / 2, rel=1e-7)
    assert constants.paper.m_D == pytest.approx(np.linalg.eigvalsh(problem.D).min(), rel=1e-7)
    assert -1e-6 < np.linalg.eigvalsh(problem.system().phi(constants.sharp.lam * np.eye(n))).max() <= 0
    kappas = np.linspace(1, 3, 401)[:, None, None, None]
    slopes = np.linalg.eigvalsh(problem.Sigma + kappas**2 * np.linalg.inv(problem.D))[..., -1]
    searched = (2 * kappas[..., 0, 0] - constants.sharp.lam * slopes).max(axis=0).min()
    assert searched - 1e-6 <= constants.sharp.alpha <= searched + 1e-3


def test_a_named_lambda_is_used_by_both_sets():
    constants = certify.check(loaded("planar"), lam=1.0, weighted=False)
    paper, sharp = constants.paper, constants.sharp
    assert paper.lam == sharp.lam == 1
    assert paper.alpha == pytest.approx(paper.m_D - paper.c_sigma**2 / 4)
    assert paper.alpha < sharp.alpha < checked("planar").sharp.alpha
    assert pytest.approx(math.log(1 / sharp.epsilon) / 2) == sharp.K


def test_a_lambda_that_only_the_sharp_set_admits():
    least = EXPECTED["planar"]["sharp"]["lambda_min"]
    constants = certify.check(loaded("planar"), lam=least, weighted=False)
    assert [found.name for found in constants.sets()] == ["sharp"]
    assert "from 0.715136 to 2.08506" in constants.remedies[0]


@pytest.mark.parametrize("lam", [0.6, 2.2])
def test_an_inadmissible_lambda_is_refused_with_the_range(lam):
    with pytest.raises(InputError, match=r"from 0\.651796 to 2\.17482"):
        certify.check(loaded("planar"), lam=lam)


def test_a_lambda_that_no_set_can_use_is_mentioned():
    assert "not used" in certify.check(loaded("scalar"), lam=1.0, weighted=False).remedies[-1]


@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0},
        {"lam": math.nan},
        {"lam": "1"},
        {"weighted": "no"},
        {"solver": "none"},
        {"progress": 1},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        certify.check(loaded("planar"), **options)


@pytest.mark.parametrize(("more", "words"), [({"dt": 0.1}, "discrete time"), ({"dwell": 2}, "a dwell time")])
def test_a_system_that_the_theorems_do_not_cover_is_named(more, words):
    constants = certify.check(Problem(A=-0.5, D=1, sigma=1, **more), gamma=9)
    assert (constants.status, constants.sets(), constants.assumption1) == (Status.NO, [], None)
    assert "Run `certify enclose`" in constants.headline
    assert f"do not cover {words}" in constants.reason
    data = constants.certificate()
    assert certify.verify(data).claim == "nothing is claimed"
    data["constants"] = certify.check(Problem(A=-0.5, D=1, sigma=1), gamma=9, weighted=False).certificate()["constants"]
    assert "need continuous time and arbitrary switching" in certify.verify(data).reason


def test_with_a_feedthrough_no_least_gamma_is_promised():
    constants = certify.check(Problem(A=-1, B=1, C=1, D=0.5, gamma=1.2))
    assert constants.status is Status.NO
    assert all(clause.least_gamma is None for clause in constants.clauses)
    assert "equivalent system" in constants.tables()[0].note


def test_advice_neither_repeats_a_failed_search_nor_hides_a_change_of_the_question():
    shear = np.array([[-1, 3], [0, -1]])
    constants = certify.check(Problem(A=[shear, shear.T], D=np.eye(2), sigma=np.eye(2), gamma=9))
    assert constants.weighted is None
    assert "weighted set searches" not in " ".join(constants.remedies)
    assert "changes the cost, and so the question" in " ".join(certify.check("two_masses").remedies)


def test_no_set_is_begun_after_the_deadline():
    constants = constants_of(loaded("planar"), deadline=0.0)
    assert (constants.status, "time limit" in constants.reason) == (Status.UNDECIDED, True)


def test_a_missing_gamma_is_refused():
    with pytest.raises(InputError, match="gamma is missing"):
        certify.check(Problem(A=-1, D=1, sigma=1))


@pytest.mark.parametrize(
    ("name", "group", "passes"),
    [
        ("scalar", "Assumption 1", lambda constants: constants.assumption1),
        ("scalar", "Sharp set", lambda constants: constants.sharp is not None),
        ("wide_weights", "Assumption 2", lambda constants: constants.assumption2),
    ],
)
@pytest.mark.slow
def test_the_gamma_of_a_remedy_is_the_least_that_passes(name, group, passes):
    least = failed(checked(name), group).least_gamma
    assert passes(certify.check(loaded(name).with_gamma(least), weighted=False))
    assert not passes(certify.check(loaded(name).with_gamma(least * (1 - 1e-4)), weighted=False))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": [[0.1, 0], [0, -1]]}, "A of mode 2 is not stable"),
        ({"A": [[-1, 5], [0, -1]]}, "A of mode 2 is stable, but"),
        ({"D": [[1, 0], [0, 0]]}, "D of mode 2 is not positive definite"),
        ({"D": [[1, 0], [0, -0.5]]}, "more than 0.5 I"),
        ({"Sigma": 4 * np.eye(2)}, "Sigma multiplied by 0.249999 or less"),
    ],
)
def test_a_failed_clause_names_its_mode_and_its_remedy(changes, words):
    good = {"A": -np.eye(2), "D": np.eye(2), "Sigma": 0.1 * np.eye(2)}
    constants = certify.check(Problem([good, good | changes]), weighted=False)
    clause = failed(constants, "Assumption 1")
    assert words in clause.remedy
    assert 2 in clause.modes
    assert clause.margin <= 0
    assert constants.status is Status.NO


def test_the_critical_gamma_is_a_definite_no():
    constants = certify.check(Problem(A=-1, D=1, sigma=1, gamma=1))
    assert (constants.status, constants.assumption1, constants.assumption2) == (Status.NO, False, False)


def test_an_assumption_that_holds_by_less_than_rounding_is_not_said_to_fail():
    """For one scalar mode, both assumptions say γ > |sigma| √D / |A|."""
    problem = Problem(A=-0.7, D=1.3, sigma=0.9, gamma=0.9 * 1.3**0.5 / 0.7 * (1 + 1e-10))
    constants = certify.check(problem, weighted=False)
    assert (constants.assumption1, constants.assumption2) == (None, None)
    assert "Assumption 1 is undecided" in constants.headline
    assert "too near the edge" in constants.remedies[0]


@pytest.mark.slow
def test_assumption_2_alone_can_be_undecided():
    """With D = diag(1, 3) it says γ > 2 |sigma| / c_A."""
    data = {"A": -0.7 * np.eye(2), "D": np.diag([1.0, 3.0]), "sigma": 0.9 * np.eye(2)}
    near, under = (certify.check(Problem(**data, gamma=1.8 / 0.7 * g)) for g in (1 + 1e-11, 1 - 1e-6))
    assert (near.assumption1, near.assumption2, under.assumption2) == (True, None, False)
    assert "Assumption 2 is undecided" in near.headline


def test_a_sharp_set_within_the_solvers_accuracy_of_its_edge_is_undecided():
    edge = 2 / 0.7  # λ is at most γ, where Φ(λI) ≤ 0 needs 4 ≤ 1.4 γ.
    data = {"A": -0.7 * np.eye(2), "D": np.diag([1.0, 3.0]), "sigma": np.eye(2)}
    near, under = (certify.check(Problem(**data, gamma=edge * g), weighted=False) for g in (1 + 1e-13, 0.9999))
    assert near.status is Status.UNDECIDED
    assert under.status is Status.NO


def test_the_remedy_for_an_indefinite_cost_is_rounded_up():
    constants = certify.check(Problem(A=-1, D=-0.1234561, sigma=0, gamma=1))
    assert "more than 0.123457 I" in constants.remedies[0]


def test_linear_terms_have_no_theorem():
    constants = checked("planar_affine")
    assert (constants.status, constants.sets(), constants.paper.alpha) == (Status.NO, [], None)
    assert "do not apply" in constants.headline
    assert constants.paper.c_A == checked("planar").paper.c_A
    assert certify.verify(constants).valid


@pytest.mark.parametrize(("successes", "assumption1"), [(0, None), (4, True)])
def test_a_solver_panic_leaves_the_question_open(monkeypatch, successes, assumption1):
    class PanicException(BaseException):
        pass

    solve, calls = cp.Problem.solve, iter(range(100))

    def panicking(program, **options):
        if next(calls) >= successes:
            raise PanicException
        return solve(program, **options)

    monkeypatch.setattr(cp.Problem, "solve", panicking)
    constants = certify.check(loaded("planar"))
    assert (constants.status, constants.assumption1) == (Status.UNDECIDED, assumption1)
    assert "undecided" in constants.headline
    assert "solver failed" in constants._repr_html_()


@pytest.mark.slow
def test_a_solver_that_lies_cannot_make_a_false_constant(monkeypatch):
    solve = cp.Problem.solve

    def lying(program, **options):
        solve(program, **options)
        for variable in program.variables():
            variable.value = 0.97 * variable.value

    monkeypatch.setattr(cp.Problem, "solve", lying)
    constants = certify.check(loaded("planar"), weighted=False)
    assert constants.paper.to_dict() == checked("planar").paper.to_dict()
    assert certify.verify(constants).valid


def test_tables_round_to_the_safe_side():
    constants = checked("planar")
    rows = {row[0]: row for row in constants.tables()[-1].rows}
    assert float(rows["α"][2]) <= constants.sharp.alpha < float(rows["α"][2]) + 1e-5
    assert float(rows["K"][2]) - 1e-6 < constants.sharp.K <= float(rows["K"][2])


def test_a_result_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(checked("planar"))).certificate() == checked("planar").certificate()


@pytest.mark.parametrize(
    "data",
    [
        {"A": -1.0, "D": 1.0, "sigma": 1e-200},
        {"A": -1e-300, "D": 1e99, "sigma": 0.0},
        {"A": np.diag([-1e-100, -1e99]), "D": np.eye(2), "sigma": np.zeros((2, 1))},
    ],
)
@pytest.mark.slow
def test_numbers_beyond_floating_point_are_reported_and_not_claimed(data):
    constants = certify.check(Problem(**data, gamma=1.0))
    assert "range of floating point" in constants.failures[0]
    assert certify.verify(json.loads(json.dumps(constants.certificate(), allow_nan=False))).valid


def test_the_constants_do_not_depend_on_the_solver(monkeypatch):
    solve, used = cp.Problem.solve, set()
    monkeypatch.setattr(cp.Problem, "solve", lambda self, **how: used.add(how["solver"]) or solve(self, **how))
    constants = certify.check(loaded("planar"), weighted=False, solver="scs")
    assert used == {"SCS"}
    monkeypatch.undo()
    assert constants.paper.to_dict() == checked("planar").paper.to_dict()
    assert constants.sharp.alpha == pytest.approx(checked("planar").sharp.alpha, rel=1e-6)
    assert certify.verify(constants).valid


def test_a_gamma_is_offered_only_once_it_passes_the_exact_test():
    clause = gamma_clause(loaded("planar"), Clause("Group", "claim", False, modes=(1,)), 1.5, lambda g: g > 3)
    assert 3 < clause.least_gamma / loaded("planar").gamma < 3 + 1e-6
    assert gamma_clause(loaded("planar"), clause, 1.5, lambda g: False).remedy.endswith("set by mode 1.")


def test_nothing_is_claimed_in_a_process_whose_arithmetic_is_broken(monkeypatch):
    monkeypatch.setattr("certify.maxplus.check.check.broken_assumption", lambda size: "rounding is off")
    constants = certify.check(loaded("planar"), weighted=False, accuracy=0.1)
    assert (constants.status, constants.assumption1, constants.plan) == (Status.UNDECIDED, None, None)
    assert "rounding is off" in constants.headline
