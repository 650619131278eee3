"""Bounds that are sharp by a calculation of their own are valid just on their true side, in each arithmetic."""

import numpy as np
import pytest
from proof.handmade import flow, symmetric
from proof.handmade_systems import NO_GAP, NO_TERMS, affine, cover, second, step_back
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import certify

# Out of order, with parallel edges, a loop, a node that none enters and a node that none leaves.
EDGES = np.array([[2, 0, 1], [0, 1, 0], [3, 2, 2], [1, 2, 2], [1, 0, 0], [0, 1, 1], [2, 2, 0], [1, 4, 1]])
NODES = [2, 4, 0, 3, 1]
NOTHING = {"gain": 0, "witness": None}


def valid(data):
    verdicts = {certify.verify(data, exact=exact).valid for exact in (False, True)}
    assert len(verdicts) == 1
    return verdicts.pop()


def scalar(value):
    return np.array([[float(value)]])


def least_storage(links, image):
    """Value iteration over scalars, with a small margin."""
    Q = np.zeros(np.max(links) + 1)
    for _ in range(60):
        images = [(u, image(m, scalar(Q[v])).item()) for u, v, m in links]
        Q = np.array([max([0, *(q for u, q in images if u == node)]) for node in range(len(Q))]) + 1e-9
    return Q


@pytest.mark.parametrize("lowered", [None, 0, 1, 2, 3])
def test_each_edge_of_a_graph_is_checked_in_its_own_mode(lowered):
    rows = (2, 1, 1, 0.5), (1, -0.6, 2, -0.25), (-4, 1, 0.5, 1)
    modes = [{"E": [[e]], "A": [[a]], "sigma": [[1]], "C": [[c]], "D": [[d]]} for e, a, c, d in rows]
    Q = least_storage(EDGES, lambda m, P: step_back(modes[m], P, 9)) * [1 - 1e-6 * (v == lowered) for v in range(5)]
    proofs = [[cover(NODES.index(u)) for u, v, _ in EDGES if v == node] for node in NODES]
    upper = {"gain": 9, "matrices": Q[NODES, None, None], "nodes": NODES, "proofs": proofs}
    data = second("gain", {"dt": 1, "edges": EDGES + 1, "modes": modes}, lower=NOTHING, upper=upper)
    assert valid(data) == (lowered is None)


@pytest.mark.parametrize("short", [0, 1e-6])
def test_a_switch_is_checked_in_the_mode_that_it_enters(short):
    """Node 2 has the largest flow, which the other two must cover. Each node alone needs less."""
    A, D, nodes = [-1, -2, -1], [0.25, 1, 4], [2, 0, 1]
    top = 2.2
    below = flow(scalar(A[2]), scalar(D[2]), scalar(1 / 16), scalar(top)).item() * (1 + 1e-9 - short)
    proofs = [[NO_TERMS if m == k else cover(nodes.index(m)) for m in range(3)] for k in nodes]
    upper = {"gain": 4, "matrices": [[[top]], [[below]], [[below]]], "nodes": nodes, "proofs": proofs}
    problem = {"dwell": 1, "modes": [{"A": [[a]], "D": [[d]], "sigma": [[1]]} for a, d in zip(A, D, strict=True)]}
    assert valid(second("gain", problem, lower=NOTHING, upper=upper)) == (not short)


def squared(F):
    """The matrix that takes (x², xy, y²) to the same of F (x, y)."""
    (a, b), (c, d) = F
    return np.array([[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]])


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize(("factor", "holds"), [(1.001, True), (0.999, False)])
def test_a_polynomial_round_a_cycle_proves_its_rate_and_no_less(discrete, factor, holds):
    """The cycle is the worst signal, and its reverse has another rate. In continuous time one mode stands for it."""
    A = np.array([[[1, 2], [0, 0.5]], [[0.25, 0], [-1, 1]], [[0, 1], [3, 1]]])
    if discrete:
        radius = abs(np.linalg.eigvals(A[2] @ A[1] @ A[0])).max() ** (1 / 3)
        problem = {"dt": 1, "edges": [[2, 3, 2], [3, 1, 3], [1, 2, 1]], "modes": [{"A": each} for each in A]}
        L, Q = [squared(each / (1.001 * radius)) for each in A], np.zeros((3, 3, 3))
        for node in [2, 1, 0] * 1500:
            Q[node] = symmetric(np.eye(3) + L[node].T @ Q[(node + 1) % 3] @ L[node])
    else:
        radius, problem = np.linalg.eigvals(A[2]).max(), {"modes": [{"A": A[2]}]}
        field = squared(np.eye(2) + 1e-20j * (A[2] - 1.001 * radius * np.eye(2))).imag / 1e-20
        Q = symmetric(solve_continuous_lyapunov(field.T, -np.eye(3)))[None]
    upper = {"rate": factor * radius, "degree": 2, "matrices": Q, "squares": [np.eye(3)] * len(Q)}
    assert valid(second("stability", problem, lower=None, upper=upper)) == holds


@pytest.mark.parametrize(("gain", "holds"), [(3.0, True), (2.999, False)])
def test_a_large_mode_is_checked_at_the_gain_of_its_storage_function(gain, holds):
    n, rng = 33, np.random.default_rng(0)
    E, A = np.diag(rng.choice([1.0, 2.0], n)) + np.eye(n, k=1) / 4, -4 * np.eye(n) + np.eye(n, k=-1)
    B, C, J = rng.integers(-2, 3, (n, 2)) / 4, rng.integers(-2, 3, (1, n)) / 4, np.array([[1.0, -0.5]])
    plain = np.linalg.solve(E, A), np.linalg.solve(E, B)
    Q = solve_continuous_are(*plain, C.T @ C + 1e-8 * np.eye(n), J.T @ J - 9 * np.eye(2), s=C.T @ J)
    problem = {"gamma": 5, "modes": [{"E": E, "A": A, "sigma": B, "C": C, "D": J}]}
    lower = {"matrices": [0 * Q], "parents": [-1], "steps": [0], "times": [[0]]}
    upper = {"gain": gain, "matrices": [symmetric(Q)], "proofs": [[NO_TERMS]]}
    assert certify.verify(second("enclosure", problem, lower=lower, upper=upper, **NO_GAP)).valid == holds


@pytest.mark.parametrize(("absolute", "constant", "holds"), [(2, 0.5001, True), (2, 0.4999, False), (1.9, 9, False)])
def test_the_constant_gap_pays_only_for_the_constant(absolute, constant, holds):
    data = affine() | {"absolute_gap": absolute, "constant_gap": constant, "points": []}
    data["upper"]["matrices"] = [[[2, 0], [0, 3]]]
    assert valid(data) == holds
