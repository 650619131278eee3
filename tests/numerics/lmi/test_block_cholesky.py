import numpy as np
import pytest

from certify.numerics.lmi.block_cholesky import BlockCholesky, TooDense


@pytest.mark.parametrize(("count", "chords", "scalars"), [(5, 3, 1), (150, 0, 2), (150, 60, 0)])
def test_a_planted_solution_is_recovered(count, chords, scalars):
    rng, size = np.random.default_rng(count + chords), 3
    rows = np.append(np.arange(count), rng.integers(count, size=chords))
    columns = np.append(np.roll(np.arange(count), 1), rng.integers(count, size=chords))
    factor = np.zeros((len(rows), size, count, size))
    for ends in rows, columns:
        factor[np.arange(len(rows)), :, ends] += rng.normal(size=(len(rows), size, size))
    factor = np.hstack([factor.reshape(-1, count * size), rng.normal(size=(len(rows) * size, scalars))])
    matrix, entries = factor.T @ factor + np.eye(count * size + scalars), count * size

    plan = BlockCholesky(count, size, rows, columns)
    blocks, dense = plan.zeros(), matrix[:entries, :entries].reshape(count, size, count, size)
    i, j = np.nonzero(dense.any(axis=(1, 3)))
    blocks[plan.places(i, j)] = dense[i, :, j]
    solve = plan.solver(blocks, matrix[:entries, entries:].reshape(count, size, scalars), matrix[entries:, entries:])
    planted = rng.normal(size=len(matrix))
    np.testing.assert_allclose(solve(matrix @ planted), planted, atol=1e-9)


def test_the_cost_of_a_ring_grows_with_its_length():
    short, long = (BlockCholesky(k, 6, np.arange(k), np.roll(np.arange(k), 1)).seconds for k in (1000, 10_000))
    assert 5 < long / short < 15


def test_a_factor_that_would_not_fit_is_refused_before_it_is_made():
    with pytest.raises(TooDense):
        BlockCholesky(60, 400, *np.triu_indices(60))


def test_a_matrix_that_is_not_semidefinite_is_refused():
    plan = BlockCholesky(1, 2, np.array([0]), np.array([0]))
    with pytest.raises(np.linalg.LinAlgError):
        plan.solver(np.array([[[1.0, 2.0], [2.0, 1.0]]]), np.zeros((1, 2, 0)), np.zeros((0, 0)))
