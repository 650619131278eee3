import copy
import math
from functools import cache, reduce
from operator import getitem

import numpy as np
import pytest
from maxplus.check.instances import checked, loaded
from proof.handmade_systems import second

import certify
from certify.maxplus.check.budget import best_budget, starts_of
from certify.proof.arithmetic.exact import rounded
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.rules.lemmas import RiccatiForm, switching_form

LESS, MORE = 1 - 1e-5, 1 + 1e-5
SET_CLAIMS = {"epsilon": MORE, "lambda": LESS, "alpha": MORE, "tau0": MORE}
SET_CLAIMS |= dict.fromkeys(("a", "F", "size", "K", "L", "step_loss"), LESS)
OVERSTATED = [
    *((("paper", key), MORE) for key in ("c_A", "m_D", "lambda2")),
    *((("paper", key), LESS) for key in ("c_sigma", "c_D", "lambda1")),
    (("range", "lambda_min"), LESS),
    (("range", "lambda_max"), MORE),
    (("range", "lines", 0, 1), LESS),
    *((("sets", name, key), factor) for name in ("sharp", "weighted") for key, factor in SET_CLAIMS.items()),
    (("sets", "paper", "alpha"), MORE),
    (("sets", "sharp", "lines", 1, 0), MORE),
    (("sets", "sharp", "lines", 2, 1), LESS),
    (("sets", "sharp", "tau0"), 10),
    (("sets", "weighted", "shape", 0, 0), 0.99),
    (("sets", "weighted", "shape", 0, 0), -1),
    (("sets", "weighted", "shape", 0, 1), MORE),
    *((("sets", "sharp", "pair_multipliers", k), -1) for k in range(6)),
    *((("sets", "sharp", "multipliers", 0, k), factor) for k in range(3) for factor in (-1, 1000)),
]


@cache
def genuine():
    return checked("planar").certificate()


def changed(path, change, certificate=None):
    certificate = copy.deepcopy(certificate or genuine())
    owner = reduce(getitem, path[:-1], certificate)
    owner[path[-1]] = change(owner[path[-1]])
    return certify.verify(certificate)


def recheck(name="planar", scale=None, **changes):
    initial = None if scale is None else scale * np.eye(2)[None]
    budget = best_budget(starts_of(checked("planar"), initial), 0.01, 300, 1.0, 2.0)
    run = {"tau": 0.01, "steps": 300, "tolerance": budget.tolerance, "initial": budget.initial, "bound": 1.0} | changes
    run["relative_error_bound"] = run.pop("bound") * budget.total
    problem, settings = loaded(name), {"prune_L": run["tolerance"], "prune_r": 0, "absolute_tolerance": 0}
    if problem.has_linear_terms:
        run["initial"] = np.pad(run["initial"], ((0, 0), (0, 1), (0, 1)))
    rest = {"lower": {"matrices": run["initial"]}, "constants": budget.constants.to_dict(), "prunings": None}
    return certify.verify(second("solution", problem.to_dict(), **run, **settings, **rest))


def test_the_claim_names_what_was_proved():
    claim = certify.verify(genuine()).claim
    assert "Assumptions 1 and 2 hold" in claim
    assert "sharp set with α = 1.65043" in claim
    assert "a start V⁰ in its set's interval [εW, λW], and L also needs τ ≤ τ_0 and a pruning tolerance η ≤ τ²" in claim
    assert "Assumption 1 holds" in certify.verify(checked("wide_weights")).claim
    assert "Assumption" not in certify.verify(checked("scalar")).claim


@pytest.mark.parametrize(("path", "factor"), OVERSTATED, ids=str)
def test_no_number_can_be_overstated(path, factor):
    assert not changed(("constants", *path), lambda value: value * factor).valid
    assert not changed(("constants", *path), lambda value: math.nan).valid


@pytest.mark.parametrize("path", [("paper", "lambda1"), ("paper", "lambda2"), ("range", "lambda_max")])
def test_an_end_cannot_be_left_out(path):
    assert path[0] in changed(("constants", *path), lambda value: None).reason


def test_the_constants_belong_to_their_problem():
    assert not changed(("problem", "gamma"), lambda gamma: gamma * LESS).valid
    assert "linear terms" in changed(("problem",), lambda _: loaded("planar_affine").to_dict()).reason


def test_a_weighted_interval_cannot_pass_as_a_euclidean_one():
    assert "identity" in changed(("constants", "sets"), lambda sets: {"sharp": sets["weighted"]}).reason


def test_assumption_1_cannot_be_claimed_for_a_singular_cost():
    assert "Assumption 1" in changed(("constants", "paper", "m_D"), lambda value: 0.0).reason


def test_the_switching_form_is_the_second_order_term_where_P_is_at_its_floor():
    rng = np.random.default_rng(0)
    (A, D, Sigma), P = rng.normal(size=(3, 2, 3, 3)), np.cov(rng.normal(size=(3, 9)))
    D, Sigma = D + D.mT, Sigma + Sigma.mT
    phi, B = A.mT @ P + P @ A + P @ Sigma @ P + D, A + Sigma @ P
    half = (B[0] - B[1]).T @ phi[1] - B[0].T @ (phi[0] - phi[1])
    k, m = (RiccatiForm(*map(Lazy.of, mode)) for mode in zip(A, D, Sigma, strict=True))
    assert rounded(switching_form(k, m, Lazy.of(P))(Lazy.of(P)).exact) == pytest.approx(half + half.T)


@cache
def affine():
    return certify.solve(loaded("planar_affine"), tau=0.1, steps=4).certificate()


@pytest.mark.parametrize(
    ("path", "change"),
    [
        *(((key,), lambda x: x * LESS) for key in ("L", "total")),
        *((("bounds", 1, k), lambda x: x - 1e-3) for k in range(4)),
        *((("multipliers", 1, k), lambda x: -x) for k in range(4)),
        (("spectrum", 0), lambda x: x * MORE),
        (("spectrum", 1), lambda x: x * LESS),
        (("shape", 0, 0), lambda x: -x),
        (("rising", 3, 1), lambda x: x * LESS),
        (("rising",), lambda rows: rows[:-1]),
        (("rising",), lambda rows: rows[1:]),
        (("rising",), lambda rows: [*rows, rows[0], rows[-1]]),
        (("falling", 0, 0), lambda x: -0.01),
    ],
)
def test_no_number_of_a_finite_horizon_bound_can_be_overstated(path, change):
    assert "L T τ" in certify.verify(affine()).claim
    assert changed(("finite_horizon", *path), change, affine()).reason.startswith("finite_horizon")


def test_a_finite_horizon_bound_fits_only_its_run():
    assert "finite_horizon" in changed(("steps",), lambda steps: steps + 1, affine()).reason
    # The proof about the stored matrices would fail first, so it is left out.
    stored = "strategies", "upper", "proved_error_bound", "gap", "absolute_gap", "gap_proofs"
    alone = {key: value for key, value in affine().items() if key not in stored}
    assert certify.verify(alone).valid
    assert "finite_horizon" in changed(("problem", "modes", 1, "l2", 1), lambda x: 2 * x, alone).reason
    assert "finite_horizon" in changed(("initial", 0, 0, 0), lambda x: 0.1, affine()).reason
    assert "must be 0" in changed(("tolerance",), lambda x: 1e-9, affine()).reason


def test_the_lower_side_is_claimed_only_from_a_start_below_the_value():
    assert recheck().claim.startswith("V_N ≤ V ≤ (1 + 0.01")
    assert recheck(scale=0.62).claim.startswith("V ≤ (1 + 0.01")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bound": 1 - 1e-9}, "less than"),
        ({"steps": 299}, "less than"),
        ({"tolerance": 1.01e-4}, "less than"),
        ({"tau": 0.005}, "less than"),
        ({"tau": 9.0, "bound": 1e100}, "shorter time step"),
        ({"tau": 0.0}, "must be positive"),
        ({"initial": 0.4 * np.eye(2)[None]}, "invariant interval"),
        ({"initial": 0.7 * np.eye(2)[None]}, "invariant interval"),
        ({"name": "planar_affine"}, "linear terms"),
    ],
)
def test_an_error_bound_fits_only_its_run(changes, words):
    assert words in recheck(**changes).reason
