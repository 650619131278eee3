"""Covers and storage functions: false claims that only one rule stands against, and the two arithmetics."""

import numpy as np
import pytest
from proof.handmade import changed, header

from certify import verify

QUADRANTS = [[1.0, 0.0], [0.0, 1.0]]
NO_MULTIPLIERS = {"indices": [], "multipliers": []}


def storage(mode, matrices, gain=1.0, **proofs):
    proofs = proofs or {"proofs": [[NO_MULTIPLIERS]] * len(matrices)}
    upper = {"gain": gain, "matrices": matrices, **proofs}
    return header("gain", {"modes": [mode]}, lower={"gain": 0, "witness": None}, upper=upper)


def pruning(matrices, proofs):
    proofs = [{"dropped": len(matrices) - len(proofs) + k, **proof} for k, proof in enumerate(proofs)]
    kept = list(range(len(matrices) - len(proofs)))
    return header("pruning", matrices=matrices, tolerance=0, absolute_tolerance=0, kept=kept, proofs=proofs)


def test_a_negative_solution_does_not_bound_an_unstable_system():
    certificate = storage({"A": [[1.0]], "C": [[1.0]], "sigma": [[1.0]]}, [[[-1.0]]], gain=2.0)
    assert verify(certificate).reason == "upper.matrices: none is positive semidefinite"


def test_one_semidefinite_matrix_is_enough_even_if_it_is_singular():
    mode = {"A": -np.eye(2), "C": [[1.0, 1.0]], "sigma": [[0.0], [0.0]]}
    proofs = [[{"indices": [1], "multipliers": [10.0]}], [NO_MULTIPLIERS]]
    assert verify(storage(mode, [np.ones((2, 2)) - np.eye(2) * 2, np.ones((2, 2))], proofs=proofs)).valid


def test_twins_cannot_excuse_each_other():
    mode = {"A": np.eye(2), "D": np.eye(2), "sigma": np.eye(2)}
    sectors = [{"directions": QUADRANTS, "indices": [other] * 2} for other in (1, 0)]
    assert "not strictly larger" in verify(storage(mode, [np.eye(2)] * 2, sectors=sectors)).reason


def test_a_tie_inside_a_sector_is_not_strict():
    mode = {"A": -np.eye(2), "D": np.eye(2), "sigma": np.zeros((2, 1))}
    sectors = [{"directions": QUADRANTS, "indices": [index] * 2} for index in (1, -1)]
    for corner, valid in (-0.999, True), (-1.0, False):
        assert verify(storage(mode, [np.eye(2), [[2, corner], [corner, 2]]], sectors=sectors)).valid == valid


@pytest.mark.parametrize(
    ("room", "valid"),
    [
        ([[1, -1], [-1, 1]], True),
        ([[1, -1.001], [-1.001, 1]], False),
        ([[1, 1.001], [1.001, 1]], False),
        ([[-1, 0], [0, -1]], False),
        ([[-1e-9, 0], [0, 0]], False),
        ([[0, 0], [0, -1e-9]], False),
    ],
)
def test_a_sector_is_checked_inside_and_on_its_edges(room, valid):
    proof = {"indices": [0, 0], "directions": QUADRANTS}
    assert verify(pruning([room, np.zeros((2, 2))], [proof])).valid == valid


@pytest.mark.parametrize("room", [[[-1e-9, 1], [1, 1]], [[1, 1], [1, -1e-9]]])
def test_each_edge_counts_for_its_own_sector(room):
    proof = {"indices": [0, 1], "directions": QUADRANTS}
    assert verify(pruning([room, np.eye(2), np.zeros((2, 2))], [proof])).reason.startswith("proofs[0].indices[0]")


def test_sectors_cover_with_matrices_that_no_mixture_of_can():
    angles = np.pi * np.arange(3) / 3
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    matrices = [*(np.outer(ray, ray) for ray in rays), 0.749 * np.eye(2)]
    edges = np.column_stack([np.cos(angles - np.pi / 6), np.sin(angles - np.pi / 6)])
    certificate = pruning(matrices, [{"indices": [0, 1, 2], "directions": edges}])
    assert verify(certificate).valid
    assert not verify(changed(certificate, "matrices.3", 0.751 * np.eye(2))).valid


def test_sectors_are_only_for_the_plane():
    certificate = pruning([np.eye(3)] * 2, [{"indices": [0, 0], "directions": QUADRANTS}])
    assert verify(certificate).reason == "proofs[0].directions: sectors need matrices of size 2"


def test_weights_are_divided_by_their_exact_sum():
    proofs = [{"indices": [0, 1, 2], "weights": [0.1, 0.2, 0.7]}]
    assert verify(pruning([[[1.0]]] * 4, proofs)).valid
    assert not verify(pruning([[[1.0]]] * 3 + [[[np.nextafter(1, 2)]]], proofs)).valid


def test_c_is_squared_exactly():
    # Φ(Q) = c² − Q, and the double nearest to 0.7² lies below it.
    mode = {"A": [[-0.5]], "C": [[0.7]], "sigma": [[0.0]]}
    assert not verify(storage(mode, [[[0.7 * 0.7]]])).valid
    assert verify(storage(mode, [[[np.nextafter(0.7 * 0.7, 1)]]])).valid


def test_every_proof_of_a_long_ragged_list_is_checked():
    random = np.random.default_rng(0)
    kept = [np.diag(diagonal) for diagonal in random.uniform(1, 2, (12, 6))]
    terms = [random.integers(12, size=random.integers(1, 13)) for _ in range(600)]
    dropped = [np.mean([kept[j] for j in indices], axis=0) * (1 - 1e-9) for indices in terms]
    certificate = pruning(kept + dropped, [{"indices": j, "weights": np.ones(len(j))} for j in terms])
    result = verify(certificate)
    assert (result.valid, result.inequalities, result.in_exact_arithmetic) == (True, 600, 0)
    for k in 0, 1, 317, 599:
        false = changed(certificate, f"matrices.{12 + k}.5.5", lambda entry: entry + 1e-8)
        assert verify(false).reason.startswith(f"proofs[{k}]: ")


def test_the_two_arithmetics_agree_on_the_boundary():
    random, verdicts = np.random.default_rng(1), []
    for margin in [0, 1e-16, -1e-16, 1e-15, 1e-14, 1e-13] * 15:
        A, sigma, root = random.standard_normal((3, 3, 3))
        Q = root @ root.T
        half = Q @ A + Q @ sigma @ sigma.T @ Q / 2
        D = -(half + half.T) - margin * abs(half).max() * np.eye(3)
        certificate = storage({"A": A, "D": D, "sigma": sigma}, [Q])
        verdicts.append(verify(certificate, exact=True).valid)
        assert verify(certificate).valid == verdicts[-1]
    assert 20 < sum(verdicts) < 80
