"""From a start above V, which the paper allows, the iterate is compared with V on both sides."""

import copy
import math
from functools import cache

import pytest

import certify

ITERATE = 3 - 2 / (1 - math.exp(-1) * (1 - 4 / 3))  # P' = (P − 1)(P − 3) from 1.5, at t = 0.5. V is ½x².


@cache
def scalar():
    return certify.solve(certify.Problem(A=-2, D=3, sigma=1, gamma=1), tau=0.1, steps=5, initial=1.5)


def test_the_excess_is_that_of_the_closed_form():
    solution = scalar()
    assert solution.lower.matrices.item() == pytest.approx(ITERATE)
    assert ITERATE - 1 <= solution.against.excess <= 1.3 * (ITERATE - 1)
    assert solution.against.shortfall < 1e-9
    assert (solution.proved_error_bound, solution.status) == (None, 0)
    assert "V_N ≤ (1 + " in solution.headline


def test_the_file_proves_both_sides_and_never_calls_the_iterate_a_lower_bound(tmp_path):
    verdict = certify.verify(scalar().save(tmp_path / "high.mat"))
    assert (verdict.valid, verdict.proviso) == (True, None)
    assert verdict.figures["against"] == scalar().to_dict()["against"]
    saved = certify.load_result(tmp_path / "high.mat")
    assert saved.proved
    assert saved.lower(1.0) <= 0.5 <= saved.upper(1.0)


def test_a_start_in_the_interval_keeps_both_bounds():
    solution = certify.solve("planar", tau=0.05, steps=10, initial=0.65)
    assert 0 < solution.against.excess < solution.budget.excess
    assert solution.against.shortfall < solution.relative_error_bound
    assert certify.verify(solution).valid


@pytest.mark.parametrize("accuracy", [0.1, 0.003])
def test_for_an_accuracy_the_runs_go_on_until_they_have_come_down_to_v(accuracy):
    solution = certify.solve("planar", accuracy=accuracy, initial=0.65)
    assert accuracy / 30 < solution.proved_error_bound <= accuracy
    assert solution.initial.tolist() == [[[0.65, 0], [0, 0.65]]]


@pytest.mark.parametrize(
    ("falsify", "place"),
    [
        (lambda data: data["lower"].update(matrices=[[[1.1 * ITERATE]]]), "against.excess"),
        (lambda data: data["lower"].update(matrices=[[[0.99]]]), "against.shortfall"),
        (lambda data: data["against"]["lower"]["matrices"].__setitem__(-1, [[ITERATE]]), "against.lower"),
        (lambda data: data["against"]["upper"].update(matrices=[[[0.9]]]), "against.upper"),
        (lambda data: data["against"].update(upper=None), "needs an upper bound"),
        (lambda data: [data["against"].pop(side) for side in ("shortfall", "excess")], "needs a shortfall"),
        (lambda data: data.update(proved_error_bound=0.0), "cannot stand beside"),
        (lambda data: data.update(strategies=data["against"]["lower"]), "cannot stand beside"),
        (lambda data: data.update(version=2), "version"),
    ],
)
def test_a_falsified_comparison_is_rejected(falsify, place):
    data = copy.deepcopy(scalar().certificate())
    falsify(data)
    assert place in certify.verify(data).reason


def test_one_side_alone_has_a_proviso():
    data = copy.deepcopy(scalar().certificate())
    del data["against"]["excess"]
    assert "one side only" in certify.verify(data).proviso
