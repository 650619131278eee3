import cvxpy as cp
import numpy as np
import pytest

from certify.numerics.cone.dense import eigen
from certify.numerics.cone.envelope import arc_at, envelope
from certify.numerics.cone.finder import FOUND, SEPARATED, find, new_search
from certify.numerics.cone.packing import library_of, measure_nearness, unpack


def symmetric_stack(rng, count, n):
    P = rng.normal(size=(count, n, n))
    return P + P.mT


@pytest.mark.parametrize("n", [1, 2, 3, 7, 30])
@pytest.mark.slow
def test_eigen_agrees_with_lapack(n):
    for P in [*symmetric_stack(np.random.default_rng(n), 5, n), np.zeros((n, n)), np.eye(n), np.ones((n, n))]:
        values, vectors = np.zeros(n), np.zeros((n, n))
        eigen(P.copy(), values, vectors)
        np.testing.assert_allclose(values[::-1], np.linalg.eigvalsh(P), atol=1e-12)
        np.testing.assert_allclose(vectors.T * values @ vectors, P, atol=1e-12)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_the_finder_changes_its_answer_where_an_sdp_does(n):
    matrices = np.eye(n) + 0.1 * symmetric_stack(np.random.default_rng(n), 30, n)
    target = np.eye(n) + 0.1 * symmetric_stack(np.random.default_rng(0), 1, n)[0]
    weights = cp.Variable(30, nonneg=True)
    cover = sum(weights[j] * matrices[j] for j in range(30))
    least = cp.Problem(cp.Minimize(cp.sum(weights)), [cover >> target]).solve(solver="CLARABEL", accept_unknown=True)
    library, search, nearness = library_of(matrices), new_search(n, 30), np.zeros(30)

    def ask(base):
        packed = library_of(base[None])[:, 0].copy()
        measure_nearness(library, 30, packed, nearness)
        return find(np.eye(n), 0.5, packed, library, nearness, 30, 0, search)

    base = target / (least * 1.0001)
    outcome, used = ask(base)
    assert outcome == FOUND
    assert (search.multipliers[:used] > 0).all()
    total = np.tensordot(search.multipliers[:used], matrices[search.support[:used]] - base, 1)
    assert np.linalg.eigvalsh(total)[0] > 0.49

    base, X = target / (least * 0.9999), np.zeros((n, n))
    assert ask(base)[0] == SEPARATED
    unpack(search.X, X)
    assert np.linalg.eigvalsh(X)[0] > -1e-12
    assert np.einsum("kab,ab->k", matrices - base, X).max() < 1e-5 * np.trace(X)


@pytest.mark.parametrize("count", [1, 2, 3, 50, 501])
def test_the_envelope_is_the_pointwise_maximum(count):
    rng = np.random.default_rng(count)
    units = rng.normal(size=(count, 2, 1))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    forms = np.concatenate([units @ units.mT] * 2 + [np.diag([1.0, 0.0])[None], np.zeros((1, 2, 2))])
    ends, owners = envelope(forms)
    assert (np.diff(ends) > 0).all()
    assert not np.isin(owners, np.arange(count, 2 * count)).any()
    for t in np.tan(rng.uniform(-np.pi / 2, np.pi / 2, 300)):
        values = forms @ [1, t] @ [1, t]
        assert values[owners[arc_at(ends, t)]] == pytest.approx(values.max(), rel=1e-12)
