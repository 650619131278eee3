"""Whatever a result hands out as proved is something that the checker has checked, and its sentences say no more."""

from dataclasses import replace

import numpy as np
import pytest
from proof.handmade import RELEASED

import certify
from certify import Problem
from certify.bounds.search.checks import gap_refusal, points_refusal
from certify.reporting.contents import Contents
from certify.reporting.verdict import the_answer, the_question
from certify.runs.certificate import Gap, Proofs

FILES = [path for path in sorted(RELEASED.rglob("*.json")) if not path.stem.startswith(("constants", "pruning"))]
# V(1, 0) = 2 − √3, and V is infinite wherever the second state is not zero.
SADDLE = Problem(A=np.diag([-1.0, 1.0]), B=[[1.0], [0.0]], C=np.eye(2), gamma=2)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(RELEASED)))
def test_a_loaded_bound_is_proved_only_if_the_checker_claims_it(path):
    saved, found = certify.load_result(path), certify.verify(path)
    if saved.lower is not None:
        assert saved.proved == ("lower(x) ≤ V(x)" in found.claim)
    if saved.proved and saved.upper is not None:
        assert found.figures.get("verdict") == "certified" or found.figures["gap"] is not None
    assert saved.proved == saved.basis.startswith("Proved")
    assert not certify.load_result(path, verify=False).proved


def test_an_iterate_beside_a_witness_is_no_proved_lower_bound(tmp_path):
    solution = certify.solve(SADDLE, tau=0.1, steps=30, initial=[[[10, 0], [0, 0]]])
    for source in solution, solution.save(tmp_path / "run.json"), RELEASED / "71d1969" / "solution-unbounded.json":
        saved = certify.load_result(source)
        assert not saved.proved or saved.lower([1, 0]) <= 2 - 3**0.5
    assert "The stored matrices are not proved to lie under V." in certify.verify(source).unchecked


def test_the_bounds_at_named_states_and_the_gap_of_one_quadratic_go_through_the_checker():
    claim = certify.enclose("scalar", at=[1])._proof
    ((x, lower, upper),) = claim.points
    assert points_refusal(claim) is None
    assert points_refusal(replace(claim, points=[(x, upper, upper)])).startswith("points[0].lower: ")
    assert points_refusal(replace(claim, points=[(x, lower, lower)])).startswith("points[0].upper: ")
    cover, one = [(np.array([0]), Proofs.from_list([{"indices": [0], "weights": [1.0]}]))], np.ones((1, 1, 1))
    assert gap_refusal(claim.problem, Gap(1.0, 0.0, cover), 2 * one, one) is None
    assert "covered" in gap_refusal(claim.problem, Gap(0.99, 0.0, cover), 2 * one, one)


def test_an_infinite_value_is_not_claimed_at_the_named_state():
    result = certify.enclose(SADDLE, at=[1, 0])
    assert result.headline.startswith("Unbounded: V is infinite at some state.")
    assert the_answer(Contents(SADDLE, enclosure=result)).endswith("V is infinite at some state.")


def test_stability_is_not_claimed_for_a_constant_drive():
    driven = Problem(A=-1, l2=[5.0], D=1)
    result = certify.stability(driven)
    assert "leaves out the constant drive" in result.headline
    assert certify.verify(result).claim.startswith("without the problem's linear terms, the Lyapunov exponent")
    found = Contents(driven, stability=result)
    assert the_question(found).endswith("If its constant drive l2 is left out, does every motion die out?")
    assert the_answer(found).startswith("Stable without its constant drive: ")


def test_the_constants_are_claimed_with_their_conditions():
    claim = certify.verify(RELEASED / "constants.json").claim
    assert "η ≤ τ²" in claim
    assert "for a start V⁰ in its set's interval" in claim
