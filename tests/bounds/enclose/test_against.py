"""The proved error of a user's own matrices, against closed forms, and falsified comparisons."""

import copy
import json
from functools import cache

import numpy as np
import pytest

import certify
from certify.bounds.enclose import enclose

LAG = {"A": -1, "B": 1, "C": 1, "gamma": 2}
EXACT = 4 - np.sqrt(12)  # the least root of P²/4 − 2P + 1


@pytest.mark.parametrize("factor", [1e-5, 0.8, 1.0, 1.25])
def test_a_multiple_of_the_value_function(factor):
    result = certify.enclose(certify.Problem(**LAG), gap=1e-4, against=[[factor * EXACT]])
    for proved, true in (result.against.shortfall, 1 / factor - 1), (result.against.excess, factor - 1):
        assert max(true, 0) <= proved <= 1.04 * (max(true, 0) + 2e-4)
    assert (result.status, result.certificate()["version"], certify.verify(result).valid) == (0, 3, True)


@cache
def skewed_guess():
    """A guess that is above V along one axis and below it along the other."""
    S = np.diag([1.1, 0.9])
    f = S @ certify.enclose("planar", gap=0.01).lower.matrices @ S
    return f, certify.enclose("planar", gap=0.01, against=f)


def test_both_sides_hold_against_a_finer_enclosure():
    (f, result), fine = skewed_guess(), certify.enclose("planar", gap=1e-3)
    angles = np.linspace(0, np.pi, 500)
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    values = np.einsum("pi,kij,pj->pk", x, f, x).max(axis=1) / 2
    shortfall, excess = (fine.lower(x) / values).max() - 1, (values / fine.upper(x)).max() - 1
    assert 0.1 < shortfall <= result.against.shortfall <= shortfall + 0.025
    assert 0.1 < excess <= result.against.excess <= excess + 0.025
    assert "V(x) ≤ (1 + " in certify.verify(result, exact=True).claim


def scaled(factor):
    return lambda data: data["against"].update(matrices=(factor * np.array(data["against"]["matrices"])).tolist())


@pytest.mark.parametrize(
    ("falsify", "place"),
    [
        (scaled(0.95), "against.shortfall"),
        (scaled(1.05), "against.excess"),
        (lambda data: data["against"]["shortfall"].update(gap=0.1), "against.shortfall"),
        (lambda data: data["against"]["excess"].update(gap=0.1), "against.excess"),
        (lambda data: data["against"]["excess"]["gap_proofs"].pop(), "against.excess"),
        (lambda data: data["against"]["matrices"].append([[9.0, 0.0], [0.0, 9.0]]), "against.excess"),
        (lambda data: data["against"]["excess"].update(constant_gap=1.0), "unknown key"),
        (lambda data: data["against"].update(error=0.0), "unknown key"),
        (lambda data: data.update(upper=None, gap=None, absolute_gap=None, gap_proofs=None), "needs an upper bound"),
        (lambda data: data.update(version=2), "version"),
    ],
)
def test_a_falsified_comparison_is_rejected(falsify, place):
    data = copy.deepcopy(skewed_guess()[1].certificate())
    falsify(data)
    assert place in certify.verify(data).reason


def test_a_singular_guess_has_a_shortfall_only_with_an_offset():
    result = certify.enclose("planar", gap=0.05, against=np.diag([0.3, 0.0]))
    relative, absolute = result.against.shortfall_with_offset
    assert (result.against.shortfall, result.against.excess_with_offset) == (None, None)
    assert result.lower([0, 1]) <= absolute / 2
    assert result.to_dict()["against"]["shortfall_with_offset"] == {"relative": relative, "absolute": absolute}
    assert certify.verify(result).valid


def test_a_plain_guess_is_lifted_for_linear_terms():
    problem = certify.Problem(A=[[[-1.0]], [[-1.0]]], B=1, C=1, gamma=2, l1=[[0.0], [0.2]], c=[0.0, -0.2])
    plain, lifted = (certify.enclose(problem, gap=0.05, against=f) for f in ([[0.5]], {"P": [[0.5]], "c": 0.01}))
    assert plain.certificate()["against"]["matrices"] == [[[0.5, 0], [0, 0]]]
    assert lifted.certificate()["against"]["matrices"] == [[[0.5, 0], [0, 0.02]]]
    assert (plain.status, lifted.status, certify.verify(lifted).valid) == (0, 0, True)


def test_ctrl_c_keeps_the_side_that_is_proved(monkeypatch):
    def first_only(*arguments):
        yield next(comparisons(*arguments))
        raise KeyboardInterrupt

    comparisons = enclose.comparisons
    monkeypatch.setattr(enclose, "comparisons", first_only)
    result = certify.enclose(certify.Problem(**LAG), against=0.5)
    assert (result.status, result.interrupted, result.against.excess) == (3, True, None)
    assert "No excess of f is proved" in result.headline
    assert certify.verify(result).valid


def test_an_infinite_value_has_no_comparison():
    result = certify.enclose(certify.Problem(**LAG | {"gamma": 0.5}), against=0.5)
    assert (result.verdict, result.against, result.status) == ("unbounded", None, 1)


def test_the_command_reads_a_file_and_never_writes_over_it(command, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps({"P": skewed_guess()[0].tolist(), "tau": 0.1}))
    found = command("enclose", "planar", "--against", "mine.json", "--out", "proof.mat", "--json").json
    assert found["against"] == skewed_guess()[1].against.to_dict()
    assert "Passed over: tau" in "".join(found["notices"])
    assert "f(x) ≤" in command("verify", "proof.mat").out
    assert "is an input" in command("enclose", "planar", "--against", "mine.json", "--out", "mine.json").err


@pytest.mark.parametrize(("f", "message"), [(np.eye(3), "3×3"), ({"P": np.eye(2), "c": 1}, "Leave out p and c")])
def test_matrices_of_another_problem_are_refused(f, message):
    with pytest.raises(certify.InputError, match=message):
        certify.enclose("planar", against=f)
