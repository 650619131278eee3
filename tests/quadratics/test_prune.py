"""Pruning keeps its guarantee, by the checker and by sampling, and drops what it should."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certify
from certify.numerics import clock
from certify.numerics.lmi.solver import Answer
from certify.quadratics import arcs, by_weights, reference
from certify.quadratics.covers import Tolerance
from certify.quadratics.selection import Selector
from certify.quadratics.whitening import whitened

PRUNERS = ["fast", "cvxpy"]


def scattered(seed, count, n, spread=0.1):
    factors = np.eye(n) + spread * np.random.default_rng(seed).standard_normal((count, n, n))
    return factors @ factors.mT


def turning(count, n=2, turn=np.pi):
    """Forms of which each is the largest in a direction of its own."""
    angles = np.linspace(0, turn, count, endpoint=False)
    v = np.pad(np.stack([np.cos(angles), np.sin(angles)], axis=1), ((0, 0), (0, n - 2)))
    return np.eye(n) + v[:, :, None] * v[:, None, :]


def checked(matrices, tolerance, absolute_tolerance=0.0, **options):
    result = certify.prune(matrices, tolerance=tolerance, absolute_tolerance=absolute_tolerance, **options)
    verification = certify.verify(result)
    assert verification.valid, verification.reason
    x = np.random.default_rng(0).standard_normal((500, result.matrices.shape[-1]))
    values = np.einsum("pi,kij,pj->pk", x, result.matrices, x)
    ceiling = (1 + tolerance) * values[:, result.kept].max(axis=1) + absolute_tolerance * (x * x).sum(axis=1)
    assert (values.max(axis=1) <= ceiling + 1e-14 * np.abs(values).max()).all()
    return result


@pytest.mark.parametrize("pruner", PRUNERS)
@pytest.mark.parametrize("n", [2, 3])
def test_a_long_chain_of_near_twins_keeps_the_tolerance(n, pruner):
    """Each link is within the tolerance of the next: proofs through dropped matrices would drop them all."""
    chain = turning(2000 if pruner == "fast" else 45, n, turn=0.4)
    result = checked(chain, 1e-2, pruner=pruner)
    assert 2 <= result.count <= 40
    assert all(set(proof["indices"]) <= set(result.kept) for proof in result.proofs)


@pytest.mark.parametrize(("pruner", "tolerance"), [("fast", 1e-2), ("fast", 1e-10), ("cvxpy", 1e-5)])
def test_planted_combinations_are_dropped_and_their_corners_kept(pruner, tolerance):
    corners = np.eye(4) + np.array([np.diag(row) for row in np.eye(4)])
    inside = np.tensordot(np.random.default_rng(1).dirichlet(np.ones(4), 12), corners, 1)
    assert checked([*inside, *corners], tolerance, pruner=pruner).kept.tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize("pruner", PRUNERS)
def test_the_largest_trace_goes_if_the_others_cover_it(pruner):
    matrices = [np.diag([2, 1]), np.diag([1, 2]), 1.505 * np.eye(2)]
    assert checked(matrices, 0.01, pruner=pruner).kept.tolist() == [0, 1]


@pytest.mark.parametrize("n", [2, 4, 6])
def test_the_fast_finder_keeps_no_more_than_the_reference(n):
    matrices = scattered(n, 30, n, 0.02)
    assert checked(matrices, 0.02).count <= 1.1 * checked(matrices, 0.02, pruner="cvxpy").count < 30


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_the_plane_needs_only_the_square_root(tolerance):
    """A form stays within η of the envelope 2 for the angle √(2η) on either side."""
    fewest = np.pi / (2 * np.sqrt(2 * tolerance))
    assert fewest <= checked(turning(8000), tolerance).count <= 1.1 * fewest + 2


@pytest.mark.parametrize("pruner", PRUNERS)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_duplicates_go_even_at_no_tolerance(n, pruner):
    distinct = turning(4, n) if n > 1 else np.ones((1, 1, 1))
    assert checked(np.tile(distinct, (3, 1, 1)), 0, pruner=pruner).count == len(distinct)


@pytest.mark.parametrize("n", [2, 3])
def test_touching_from_below_is_dropped_and_one_rounding_above_is_not(n):
    below, above = np.diag([1.0] + [0.5] * (n - 1)), np.diag([np.nextafter(1, 2)] + [0.5] * (n - 1))
    assert checked([below, np.eye(n)], 0).kept.tolist() == [1]
    assert checked([above, np.eye(n)], 0).kept.tolist() == [0, 1]


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("units", [[1e-140] * 4, [1e150] * 4, [1e-60, 1e60, 1, 1e-9]])
def test_units_do_not_matter(n, units):
    matrices = scattered(2, 60, n)
    count = checked(matrices * np.outer(units[:n], units[:n]), 0.02).count
    assert abs(count - checked(matrices, 0.02).count) <= 1


@pytest.mark.parametrize("n", [2, 4])
def test_skewed_coordinates_cost_little(n):
    rng, matrices = np.random.default_rng(3), scattered(3, 80, n)
    T = np.geomspace(1, 1e4, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n))).Q
    assert checked(T.T @ matrices @ T, 0.02).count <= 1.1 * checked(matrices, 0.02).count + 1


@pytest.mark.parametrize("pruner", PRUNERS)
@pytest.mark.parametrize("P", [np.zeros((3, 3)), np.diag([1.0, 0, 2]), np.ones((2, 2)), np.ones((3, 3))])
def test_singular_matrices_are_pruned(P, pruner):
    assert checked([P / 2, P, P / 4], 0.01, pruner=pruner).count == 1


@pytest.mark.parametrize("n", [2, 3])
def test_a_negative_maximum_takes_only_an_absolute_tolerance(n):
    matrices = scattered(4, 60, n) - 3 * np.eye(n)
    with pytest.raises(certify.InputError, match="absolute_tolerance"):
        certify.prune(matrices, tolerance=0.1)
    assert checked(matrices, 0, 0.2).count < checked(matrices, 0).count < 60


def test_indefinite_matrices_with_a_positive_maximum_are_pruned():
    assert checked([np.diag([2, -1]), np.diag([-1, 2]), np.diag([0.2, -3])], 0.1).kept.tolist() == [0, 1]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 25), st.sampled_from([0, 1e-15, 1e-3, 5, 1e200]))
def test_small_whole_numbers_with_all_their_ties(seed, n, count, tolerance):
    factors = np.random.default_rng(seed).integers(-1, 2, (count, n, 2))
    result = checked(factors @ factors.mT, tolerance)
    assert len(np.unique(result.matrices[result.kept], axis=0)) == result.count


def test_a_failing_solver_drops_nothing(monkeypatch):
    monkeypatch.setattr(reference, "optimise", lambda program: Answer.FAILED)
    assert checked([np.eye(3), np.eye(3) / 2], 0.1, pruner="cvxpy").count == 2


def test_the_result_is_saved_and_the_input_left_alone(tmp_path):
    matrices = scattered(5, 20, 2)
    before, result = matrices.copy(), certify.prune(matrices, tolerance=0.01)
    assert certify.verify(result.save(tmp_path / "pruning.json")).valid
    assert np.array_equal(matrices, before)
    assert (matrices.flags.writeable, result.kept.flags.writeable) == (True, False)
    assert f"Kept {result.to_dict()['count']} of 20" in result._repr_html_()


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        ([], {}, "square matrices"),
        (np.ones((2, 2, 3)), {}, "square matrices"),
        ([np.eye(2), np.eye(3)], {}, "differ in shape"),
        ([np.eye(2), [[1, 1], [0, 1]]], {}, r"matrices\[1\] is not symmetric"),
        ([[[np.nan]]], {}, "NaN"),
        ([1j * np.eye(2)], {}, "complex"),
        ([np.eye(2)], {"tolerance": -1}, "tolerance"),
        ([np.eye(2)], {"absolute_tolerance": np.inf}, "absolute_tolerance"),
        ([np.eye(2)], {"time_limit": 0}, "time_limit"),
        ([np.eye(2)], {"progress": True}, "progress"),
        ([np.eye(2)], {"solver": "none"}, "CLARABEL"),
        ([np.eye(2)], {"pruner": "slow"}, "fast, cvxpy"),
    ],
)
def test_bad_input_is_refused(matrices, options, message):
    with pytest.raises(certify.InputError, match=message):
        certify.prune(matrices, **{"tolerance": 0.1, **options})


def cut_short(monkeypatch, matrices, how):
    """Prune in small batches, until Ctrl-C comes, or the clock jumps past the limit, once ten matrices are dropped."""
    now, states = [0.0], []
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(arcs, "BATCH", 20)
    monkeypatch.setattr(by_weights, "MOST_SEARCHES", 2)

    def progress(state):
        states.append(state)
        if re.search(r"\d\d dropped", state.message):
            if how == "interrupted":
                raise KeyboardInterrupt
            now[0] = 1e9

    return checked(matrices, 0.05, time_limit=1e6, progress=progress), states


@pytest.mark.parametrize("how", ["time_limit", "interrupted"])
@pytest.mark.parametrize("n", [2, 4])
def test_a_run_that_is_cut_short_keeps_a_valid_larger_set(monkeypatch, n, how):
    matrices = scattered(6, 200, n, 0.03)
    whole = checked(matrices, 0.05)
    part, states = cut_short(monkeypatch, matrices, how)
    assert set(whole.kept) < set(part.kept) < set(range(200))
    assert (part.status, part.to_dict()["stop"], whole.status) == (3, how, 0)
    assert 0 < states[-1].fraction < 1


def test_the_size_of_the_batches_and_a_hurry_hardly_matter(monkeypatch):
    matrices = scattered(7, 150, 4, 0.03)
    whole = checked(matrices, 0.03)
    monkeypatch.setattr(by_weights, "MOST_SEARCHES", 1)
    assert checked(matrices, 0.03).proofs == whole.proofs
    hurried = Selector(whole.matrices, Tolerance(0.03), lambda: True).run()
    assert len(hurried.selection().kept) <= 1.3 * whole.count
    first = hurried.accepted[0].dropped[0]
    assert first == by_weights.largest_first(whitened(whole.matrices, Tolerance(0.03))[1])[-1]


def test_with_no_time_at_all_nothing_is_claimed_of_a_negative_maximum(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    result = certify.prune([-np.eye(2), -2 * np.eye(2)], tolerance=0.1, time_limit=0.5)
    assert (result.count, result.status, "Proved" in result.headline) == (2, 3, False)


def test_beside_an_offset_the_headline_does_not_round_the_factor():
    """The kept maximum may be negative, and there a larger factor would claim more than was proved."""
    result = certify.prune([[[-0.75]], [[0.0]]], tolerance=1 / 3, absolute_tolerance=1.0)
    assert f"(1 + {1 / 3}) · kept" in result.headline
