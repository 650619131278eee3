"""The bound that is proved after a run: against closed forms, reference values and falsified files."""

import copy
import json
import math
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import certify
from certify.bounds.search.task import Obstacle
from certify.maxplus.iteration import Ancestry
from certify.maxplus.solve import error_bound
from certify.numerics.clock import Clock
from certify.proof.deadline import require_seconds
from certify.runs.results import Status

ROOT = Path(__file__).parents[3]
EXPECTED = json.loads((ROOT / "problems" / "expected.json").read_text())
SCALAR = {"A": -2.0, "D": 3.0, "sigma": 1.0, "gamma": 1.0}  # Φ(p) = (p − 1)(p − 3), so V = ½x².


@cache
def planar():
    return certify.solve("planar", tau=0.1, steps=50)


def proved(solution):
    verification = certify.verify(json.loads(json.dumps(solution.certificate())))
    assert (verification.reason, verification.proviso) == (None, None)
    return verification.claim


@pytest.mark.slow
def test_the_bound_holds_the_reference_values_and_is_near_the_true_error():
    solution, angles = planar(), np.linspace(0, np.pi, 500)
    assert f"V(x) ≤ (1 + {solution.proved_error_bound}) lower(x)" in proved(solution)
    for point in EXPECTED["planar"]["values"]:
        assert point["lower"] / (1 + solution.proved_error_bound) <= solution.lower(point["x"]) <= point["upper"]
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    error = (certify.solve("planar", accuracy=3e-3).lower(x) / solution.lower(x)).max() - 1
    assert error < solution.proved_error_bound < 1.6 * error


def test_one_mode_has_the_error_of_its_closed_form():
    solution = certify.solve(certify.Problem(**SCALAR), tau=0.25, steps=4, initial=0)
    p = 3 * (1 - math.exp(-2)) / (3 - math.exp(-2))
    assert solution.lower.matrices.item() == pytest.approx(p, rel=1e-13)
    assert 1 / p - 1 <= solution.proved_error_bound <= 1.03 * (1 / p - 1)


def test_an_iterate_that_has_converged_is_lowered_to_lie_under_V():
    solution = certify.solve(certify.Problem(**SCALAR), tau=1, steps=40, initial=1 + 1e-9, keep_proofs=True)
    p = solution.lower.matrices.item()
    assert 1 - 1e-10 < p < 1 <= (1 + solution.proved_error_bound) * p
    proved(solution)


@pytest.mark.parametrize(("factor", "place"), [(1.01, "strategies"), (0.9, "gap_proofs")])
def test_scaled_matrices_are_invalid(factor, place):
    data = copy.deepcopy(planar().certificate())
    data["lower"]["matrices"] = (factor * planar().lower.matrices).tolist()
    assert "not the end of the strategies" in certify.verify(data).reason
    data["strategies"]["matrices"][-planar().count :] = data["lower"]["matrices"]
    assert certify.verify(data).reason.startswith(place)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"proved_error_bound": 1e-3}, "must equal the gap"),
        ({"absolute_gap": 1.0}, "no absolute gap"),
        ({"proved_error_bound": 1e-3, "gap": 1e-3}, "gap_proofs"),
        ({"strategies": None}, '"strategies" is missing'),
        ({"upper": None}, '"upper" is missing'),
        ({"gap_proofs": None}, '"gap_proofs" is missing'),
        ({"witness": {"type": "pole", "mode": 0}}, "witness"),
        ({"version": 1}, "version"),
    ],
)
def test_no_part_of_the_proof_can_be_changed_or_left_out(changes, words):
    data = {key: value for key, value in (planar().certificate() | changes).items() if changes.get(key, 0) is not None}
    assert words in certify.verify(data).reason


def test_a_storage_function_that_is_too_low_is_invalid():
    data = copy.deepcopy(planar().certificate())
    data["upper"]["matrices"] = (0.98 * np.array(data["upper"]["matrices"])).tolist()
    assert certify.verify(data).reason.startswith("upper")


@pytest.mark.usefixtures("no_storage_search")
def test_a_start_above_V_proves_nothing_without_bounds_on_V():
    solution = certify.solve(certify.Problem(**SCALAR), tau=0.1, steps=5, initial=1.5)
    assert (solution.proved_error_bound, solution.status) == (None, Status.DONE)
    assert "initial function may be too large" in solution.reason
    assert "not proved to bound V" in certify.verify(solution).proviso


@pytest.mark.usefixtures("no_storage_search")
def test_with_no_storage_function_only_the_lower_side_is_proved():
    solution = certify.solve("planar", tau=0.1, steps=5)
    assert solution.to_dict()["proved_error_bound"] is None
    assert "no upper bound on V was found in time" in solution.reason
    assert "only from below" in certify.verify(solution).proviso


@pytest.mark.parametrize(
    ("constant", "value", "words"), [("ENTRY_SECONDS", 1e3, "time left"), ("MOST_STRATEGY_NUMBERS", 10, "too large")]
)
def test_an_ancestry_that_is_too_much_to_check_is_left_out(monkeypatch, constant, value, words):
    monkeypatch.setattr(error_bound, constant, value)
    assert words in certify.solve("planar", tau=0.1, steps=5, time_limit=1e3).reason


@pytest.mark.slow
def test_the_certificate_does_not_depend_on_the_speed_of_the_machine(monkeypatch):
    """The run's error asks for more matrices than a storage function may have, so their count ends the search."""
    monkeypatch.setattr(error_bound, "MOST_STORAGE_WORK", 20_000)
    certificates = []
    for tick in 0.0, 0.002:
        readings = count()
        monkeypatch.setattr(Clock, "elapsed", property(lambda _, r=readings, tick=tick: tick * next(r)))
        solution = certify.solve("planar", tau=0.02, steps=250, prune_L=0.01)
        certificates.append(solution.certificate())
    assert certificates[0] == certificates[1]
    assert (solution.reason, 200 < len(certificates[0]["upper"]["matrices"]) < 1500) == ("", True)


def test_a_bound_that_the_clock_has_shaped_says_so(monkeypatch):
    def drive(search, seconds, progress):
        search.requested_gap, wanted = 1.0, search.requested_gap
        run = whole_drive(search, seconds, progress)
        search.requested_gap = wanted
        return replace(run, obstacles=[Obstacle.TIME])

    whole_drive = error_bound.drive
    monkeypatch.setattr(error_bound, "drive", drive)
    monkeypatch.setattr(error_bound.StorageSearch, "_relax", lambda _: None)
    solution = certify.solve("planar", tau=0.1, steps=50)
    assert (solution.gap < 1, "another run may prove a different bound" in solution.reason) == (True, True)


def test_a_proof_that_would_overrun_the_time_limit_is_given_up(monkeypatch):
    monkeypatch.setattr(error_bound, "prove_gap", lambda *_, **__: require_seconds(1e4))
    solution = certify.solve(certify.Problem(**SCALAR), tau=0.1, steps=5, initial=0, time_limit=1e3)
    assert (solution.gap, "in time" in solution.reason) == (None, True)
    assert "only from below" in certify.verify(solution).proviso


def test_ctrl_c_during_the_proof_keeps_the_run():
    def progress(state):
        if "proved" in state.message:
            raise KeyboardInterrupt

    solution = certify.solve("planar", tau=0.1, steps=5, progress=progress)
    assert (solution.steps, solution.interrupted, solution.status) == (5, True, Status.UNDECIDED)
    assert certify.verify(solution).valid


def test_a_state_that_the_cost_never_sees_keeps_its_zeros():
    problem = certify.Problem(A=[[-1, 0], [1, -2]], C=[1, 0], B=[1, 1], gamma=2)
    solution = certify.solve(problem, tau=0.5, steps=8)
    assert not solution.lower.matrices[:, 1].any()
    assert solution.gap < 0.01
    proved(solution)


def test_an_iterate_that_is_singular_where_V_is_not_has_no_relative_bound():
    problem = certify.Problem(A=[[0, 1], [0, 0]], C=[1, 0], B=[0, 1], gamma=2, dt=1)
    solution = certify.solve(problem, steps=1)
    assert (solution.proved_error_bound, solution.absolute_gap > 0) == (None, True)
    assert "½|x|²" in proved(solution)


def test_with_linear_terms_the_gap_has_an_absolute_part():
    """For x' = −x, the quadratic mode has V = ½x², and the other pays less in every state."""
    modes = [{"A": -1, "D": 2, "sigma": 0}, {"A": -1, "D": 1, "sigma": 0, "l1": 0.5, "c": -1}]
    solution, x = certify.solve(certify.Problem(modes, gamma=1), tau=0.25, steps=6), np.linspace(-3, 3, 13)
    lower = solution.lower(x[:, None])
    assert (lower <= x * x / 2).all()
    assert (x * x / 2 <= (1 + solution.gap) * lower + solution.absolute_gap * (1 + x * x) / 2).all()
    assert (solution.proved_error_bound, solution.gap < 0.1) == (None, True)
    assert "½(1 + |x|²)" in proved(solution)


def test_finite_escape_comes_with_a_witness():
    solution = certify.solve(certify.Problem(A=-1, D=1, sigma=1, gamma=0.5), tau=0.1, steps=100)
    assert (solution.stop, solution.status, solution.unbounded) == ("escaped", Status.NO, True)
    assert "V(x) is infinite" in proved(solution)
    data = solution.certificate()
    data["problem"]["gamma"] = 1.5
    assert certify.verify(data).reason.startswith("witness")


@pytest.mark.usefixtures("no_storage_search")
def test_an_escape_with_no_witness_is_undecided():
    solution = certify.solve(certify.Problem(A=-1, D=1, sigma=1, gamma=0.5), tau=0.1, steps=100)
    assert (solution.stop, solution.status) == ("escaped", Status.UNDECIDED)
    assert "floating point only" in solution.headline


def test_one_mode_in_discrete_time_reaches_the_algebraic_riccati_solution():
    A, B, C, D = np.array([[0.5, 0.4], [-0.3, 0.6]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]]), 0.3
    P = solve_discrete_are(A, B, C.T @ C, D * D - 9, s=C.T * D)
    solution = certify.solve(certify.Problem(A=A, B=B, C=C, D=D, dt=0.01), gamma=3, steps=60, keep_proofs=True)
    assert solution.lower.matrices == pytest.approx(P[None], abs=1e-9)
    assert (solution.horizon, solution.relative_error_bound) == (pytest.approx(0.6), None)
    assert solution.proved_error_bound < 1e-3
    assert "all 60 prunings" in proved(solution)


def test_discrete_time_is_the_best_of_all_sequences(monkeypatch):
    monkeypatch.setattr(error_bound, "MOST_STORAGE_WORK", 2_000)
    A, B, C = 0.3 * np.random.default_rng(3).normal(size=(3, 2, 2, 2))
    matrices, x = np.zeros((1, 1, 2, 2)), np.random.default_rng(0).normal(size=(20, 2))
    for _ in range(6):
        gain = np.linalg.solve(25 * np.eye(2) - B.mT @ matrices @ B, B.mT @ matrices @ A)
        matrices = (C.mT @ C + A.mT @ matrices @ (A + B @ gain)).reshape(-1, 1, 2, 2)
    solution = certify.solve(certify.Problem(A=A, B=B, C=C, gamma=5, dt=2), steps=6, prune_L=0)
    assert solution.lower(x) == pytest.approx(np.einsum("pi,kij,pj->kp", x, matrices[:, 0], x).max(axis=0) / 2)
    proved(solution)


def test_a_mass_matrix_and_a_feedthrough_give_the_equivalent_system():
    given = certify.Problem(E=2, A=-5, B=-2, C=1, D=-1, gamma=math.sqrt(2))  # equivalent to A = −1.5, D = 2, Σ = 1
    solution = certify.solve(given, tau=0.5, steps=60, initial=0)
    assert solution.lower.matrices.item() == pytest.approx(1)
    assert solution.constants.sharp.lam == pytest.approx(1, rel=1e-6)
    proved(solution)


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ({"dt": 0.1}, {"tau": 0.05}, "no meaning in discrete time"),
        ({"dwell": 1.0}, {}, "dwell time .* Use enclose"),
        ({"dt": 0.1, "edges": [[1, 1, 1]]}, {}, "switching graph .* Use enclose"),
    ],
)
def test_what_the_iteration_cannot_do_is_refused(more, options, words):
    with pytest.raises(certify.InputError, match=words):
        certify.solve(certify.Problem(**SCALAR, **more), **options)


@pytest.mark.usefixtures("no_storage_search")
def test_the_ancestry_does_not_depend_on_when_it_is_brought_up_to_date(monkeypatch):
    late = certify.solve("planar", tau=0.05, steps=40).certificate()["strategies"]
    monkeypatch.setattr("certify.maxplus.iteration.LEAST_BACKLOG", 0)
    assert certify.solve("planar", tau=0.05, steps=40).certificate()["strategies"] == late


def test_a_run_of_one_mode_is_one_node():
    steps = [np.array(kept) for kept in ([0, 1], [0, 3], [0, 1])]
    tree = Ancestry.of_initial(1).after(steps, 1, 2, merge=True)
    assert np.array([tree.parents, tree.modes, tree.lengths]).T.tolist() == [
        [-1, -1, 0],
        [0, 0, 2],
        [0, 0, 3],
        [1, 1, 1],
    ]


@pytest.mark.usefixtures("no_storage_search")
@pytest.mark.parametrize(("row", "value"), [(0, 10**6), (1, 3), (2, 0)])
def test_a_checkpoint_whose_ancestry_is_no_tree_is_refused(tmp_path, row, value):
    path = tmp_path / "run.npz"
    certify.solve("planar", tau=0.1, steps=5, checkpoint=path)
    arrays = dict(np.load(path))
    arrays["ancestry"][row, -1] = value
    np.savez(path, **arrays)
    with pytest.raises(certify.InputError, match="damaged"):
        certify.solve("planar", tau=0.1, steps=5, checkpoint=path)


def test_a_file_of_the_first_release_says_what_it_does_not_prove():
    verification = certify.verify(ROOT / "tests/released/files/solution.json")
    assert (verification.valid, verification.proviso is None) == (True, False)
    assert "does not prove that the stored matrices lie under V" in verification.unchecked[0]


@pytest.mark.usefixtures("no_storage_search")
@pytest.mark.parametrize("c", [0.1, -0.1])
def test_a_positive_mean_payoff_is_found_with_no_time_for_a_search_after_the_run(c):
    """Resting at x = 0 in the second mode earns c in each unit of time."""
    problem = certify.Problem(**SCALAR, c=[0.0, c])
    solution = certify.solve(problem, tau=0.1, steps=3, time_limit=1e4)
    assert solution.unbounded == (c > 0) == ("V(x) is infinite" in certify.verify(solution).claim)
