import numpy as np
import pytest

from certify.numerics.lmi.barrier import Barrier, Objective
from certify.numerics.lmi.bilinear import Epigraph, Inequalities, Unknowns, log_determinants
from certify.numerics.lmi.gram import gram_matrix, packed, unpacked


def test_the_gram_matrix_is_that_of_the_map_written_out():
    rng, n, unknowns = np.random.default_rng(0), 3, 4
    stacks = [
        (rng.normal(size=(count, n, k)), rng.normal(size=(count, unknowns, n, k))) for count, k in [(5, 4), (2, 1)]
    ]
    columns = []
    for unit in np.eye(unknowns * 6):
        Q = unpacked(unit.reshape(unknowns, -1), n)
        halves = [np.einsum("cai,kab,ckbj->cij", L, Q, R) for L, R in stacks]
        columns.append(np.concatenate([(half + half.mT).ravel() for half in halves]))
    found = np.zeros((len(columns), len(columns)))
    gram_matrix(stacks, found)
    np.testing.assert_allclose(np.tril(found), np.tril(np.array(columns) @ np.array(columns).T), atol=1e-10)


def test_log_determinants_tell_two_negative_eigenvalues_from_none():
    root = np.random.default_rng(1).normal(size=(3, 3))
    stack = [root @ np.diag(values) @ root.T for values in ([1, 2, 3], [1, -2, -3], [-1, 2, 3], [np.nan, 1, 1])]
    expected = [np.linalg.slogdet(stack[0])[1], -np.inf, -np.inf, -np.inf]
    np.testing.assert_allclose(log_determinants(np.stack(stack, axis=-1)), expected)


def test_the_derivatives_of_a_peak_agree_with_differences():
    rng = np.random.default_rng(2)
    peak, entries = Epigraph(rng.normal(size=(3, 2)), rng.normal(size=(7, 4))), rng.normal(size=(4, 3))
    direction = 1e-4 * rng.normal(size=entries.shape)
    before, here, after = (peak.smoothed(unpacked(entries + t * direction, 2), 5.0) for t in (-1, 0, 1))
    gradient, hessian = peak.derivatives(unpacked(entries, 2), 5.0)
    assert gradient @ direction.ravel() == pytest.approx((after - before) / 2, rel=1e-5)
    assert direction.ravel() @ hessian @ direction.ravel() == pytest.approx(after - 2 * here + before, rel=1e-4)
    assert np.vdot(packed(np.ones((2, 2))), entries[0]) == pytest.approx(unpacked(entries[0], 2).sum())


@pytest.mark.parametrize("discount", [0.0, 3.0])
def test_one_mode_is_solved_to_its_norm_through_feasible_points(discount):
    """2/(s + 4) has the norm 1/2. The multiplier is of a term that only takes away, so it must go to zero."""
    rows = Inequalities(np.diag([-4.0, 0.0])[None], np.array([[[-4.0, 1.0]]]), np.ones((1, 1)), -np.ones((1, 1, 1)))
    start = Unknowns(np.full((1, 1, 1), 2.0), 9.0, discount, np.ones((1, 1)))
    barrier = Barrier(rows, start, Objective(), 1.0, np.eye(1))
    while barrier.gap > 1e-7:
        barrier.objective = Objective(charge=1 / barrier.gap)
        for _ in range(4):
            if trial := next(barrier.trials(), None):
                assert np.linalg.eigvalsh(rows.slack(trial.point)).min() > 0
                barrier.accept(trial)
        barrier.gap /= 2
    assert barrier.point.discount == 0
    assert barrier.point.price == pytest.approx(0.25, rel=1e-4)
