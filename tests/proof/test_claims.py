"""The printed sentence says no more than the rules prove, above all about a solution's stored matrices."""

import re
import sys
from fractions import Fraction

import numpy as np
import pytest
from proof.handmade import VALID, changed, flow, header, released

import certify
from certify import verify
from certify.proof.rules import cycles
from certify.proof.rules.runs import ABOVE

NOT_PROVED = "Valid, but the stored matrices are not proved to bound V. "


def test_the_printed_factor_holds_where_the_kept_function_is_negative():
    kept, dropped = -1.0, -1.1234561
    proofs = [{"dropped": 1, "indices": [0], "weights": [1.0]}]
    fields = {"tolerance": 0.12345605, "absolute_tolerance": 0, "kept": [0], "proofs": proofs}
    claim = verify(header("pruning", matrices=[[[kept]], [[dropped]]], **fields)).claim
    printed = Fraction(re.search(r"\(1 \+ (\S+)\)", claim)[1])
    assert dropped <= (1 + printed) * Fraction(kept)


def test_a_solutions_headline_says_how_far_its_matrices_are_proved():
    bounded, unbounded = released("solution"), VALID["solution"]()
    assert verify(bounded).headline.startswith("Valid, but the stored matrices bound V only up to rounding. ")
    for solution in changed(bounded, "prunings", None), unbounded, changed(unbounded, "prunings", None):
        assert verify(solution).headline.startswith(NOT_PROVED)
        assert verify(solution).to_dict()["proviso"] == "the stored matrices are not proved to bound V"
    assert verify(VALID["enclosure"]()).proviso is None


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("factor", [-1, 0, 0.8, 1.5, 1e308])
def test_a_stored_matrix_outside_the_interval_is_refused_even_without_prunings(factor, exact):
    solution = changed(released("solution"), "prunings", None)
    altered = changed(solution, "lower.matrices.1", lambda P: factor * np.array(P))
    assert verify(altered, exact=exact).reason.startswith("lower.matrices[1]: lies outside the interval")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("stored", "valid"), [(1.0, True), (1.002, False), (0.998, False)])
def test_the_interval_holds_although_its_upper_end_is_the_largest_double(stored, valid, exact):
    lam, W = sys.float_info.max, 2.0**-1023
    V = np.array([[[lam * W]]])
    constants = {"shape": [[W]], "epsilon": lam, "lambda": lam, "lines": [[0.5, W / 8]], "multipliers": [[0, 0, 0]]}
    constants |= {"alpha": 0.01, "a": 1, "F": 0, "size": 2, "K": 0, "L": 1000, "tau0": 0.001}
    fields = dict.fromkeys(("prune_L", "prune_r", "tolerance", "absolute_tolerance"), 0) | {"tau": 0.01, "steps": 1}
    fields |= {"initial": V, "lower": {"matrices": stored * V}, "constants": constants, "relative_error_bound": 1}
    problem = {"gamma": 1, "modes": [{"A": [[-1]], "D": 2 * V[0], "sigma": [[0]]}]}
    found = verify(header("solution", problem, **fields, prunings=None), exact=exact)
    assert found.valid if valid else "lies outside the interval" in found.reason


def test_large_units_do_not_hide_an_error_in_small_ones():
    problem = certify.Problem(A=-np.eye(2), C=np.diag([1e6, 1]), sigma=np.diag([1e-6, 1]), gamma=4.0)
    solution = certify.solve(problem, tau=0.1, steps=1, keep_proofs=True).certificate()
    solution = {key: value for key, value in solution.items() if key not in ("strategies", *ABOVE)}
    assert verify(solution).proviso == "the stored matrices bound V only up to rounding"
    for place in "lower", "prunings.0":
        solution = changed(solution, f"{place}.matrices.0.1.1", lambda entry: entry * (1 + 1e-6))
    assert verify(solution).reason.startswith("prunings[0].matrices[0]: does not agree")


def test_a_step_through_finite_escape_is_not_called_a_flow():
    mode = {"A": [[0.0]], "D": [[1.0]], "Sigma": [[1.0]]}  # p = tan t escapes at π/2.
    matrices = [flow(*(2 * np.array(mode[key]) for key in mode), np.zeros((1, 1)))]
    step = {"matrices": matrices, "kept": [0], "proofs": []}
    run = {"steps": 1, "initial": [[[0.0]]], "lower": {"matrices": matrices}, "prunings": [step]}
    result = verify(changed({**VALID["solution"](), **run}, "problem", {"modes": [mode]}))
    assert result.headline.startswith(NOT_PROVED)
    assert "flow" not in result.claim
    assert "Finite escape inside a step is not excluded." in result.unchecked


def test_a_huge_pruning_tolerance_shows_in_the_claim():
    loose = {**VALID["solution"](), "prune_L": 250.0, "tolerance": 1000.0}
    assert "(1 + 1000.0) max(kept)" in verify(loose).claim


def test_constants_say_that_they_leave_out_linear_terms():
    plain = changed(released("constants"), "constants.sets", {})
    affine = changed(plain, "problem.modes.0.c", 1.0)
    assert verify(affine).claim == f"without the problem's linear terms, {verify(plain).claim}"


def test_the_work_on_a_witness_is_bounded_although_its_flows_repeat(monkeypatch):
    monkeypatch.setattr(cycles, "MOST_WORK", 1000)
    certificate = VALID["growth"]()
    assert verify(certificate).valid
    for key in "modes", "durations":
        certificate = changed(certificate, f"witness.{key}", lambda cycle: cycle * 10)
    assert verify(certificate).reason == "witness: has too many segments to check"
