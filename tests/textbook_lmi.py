"""The textbook LMIs through cvxpy and Clarabel, and seeded systems to try them on. Nothing here uses `certify`.

A system is a dictionary of the keywords of a problem. The dwell-time conditions are those of Geromel and Colaneri.
"""

import math
import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

KINDS = ("arbitrary", "sampled", "graph", "dwell", "dwell_steps")
# A bisection stops at this relative width.
ACCURACY = 1e-4


def random_modes(rng, n):
    """Three modes around one stable matrix, with two inputs and a feedthrough."""
    centre = rng.normal(size=(n, n)) / n**0.5
    A = centre - (np.linalg.eigvals(centre).real.max() + 0.8) * np.eye(n) + 0.2 * rng.normal(size=(3, n, n)) / n**0.5
    B, C, J = (rng.normal(size=(3, *shape)) for shape in [(n, 2), (1, n), (1, 2)])
    return {"A": A, "B": B / n**0.5, "C": C, "feedthrough": 0.3 * J}


def masses(rng, n):
    """A lightly damped chain of n/2 masses. The first spring switches by 8%. It has one input and one output."""
    k, A = n // 2, []
    springs, inertia = rng.uniform(0.7, 1.4, (2, k))
    stretch = np.eye(k) - np.eye(k, k=-1)
    for factor in 1.0, 1.08:
        K = stretch.T * np.append(factor * springs[0], springs[1:]) @ stretch
        A.append(np.block([[0 * K, np.eye(k)], [-K / inertia[:, None], -0.1 * np.eye(k)]]))
    return {"A": np.array(A), "B": np.tile(np.eye(n)[:, -1:], (2, 1, 1)), "C": np.tile(np.eye(n)[:1], (2, 1, 1))}


def missed(rng, n):
    """A stable plant whose last state is its control input. When sampled, the second mode sets that input to zero."""
    keys = random_modes(rng, n)
    A = np.tile(keys["A"][0], (2, 1, 1))
    A[:, -1] = 0.3 * rng.normal(size=(2, n)) / n**0.5 - 3 * np.eye(n)[-1]
    A[:, :-1, :-1] -= 0.3 * np.eye(n - 1)
    return {"A": A, "B": np.tile(keys["B"][0, :, :1] * (1 - np.eye(n)[:, -1:]), (2, 1, 1)), "C": keys["C"][:2]}


def seeded(family, kind, n, seed):
    rng = np.random.default_rng(seed)
    keys = {"random": random_modes, "masses": masses, "missed": missed}[family](rng, n)
    count = len(keys["A"])
    if kind in ("arbitrary", "dwell"):
        return keys | ({"dwell": rng.uniform(0.5, 3)} if kind == "dwell" else {})
    dt = rng.choice([0.02, 0.1, 0.5])
    held = expm(dt * np.pad(np.dstack([keys["A"], keys["B"]]), ((0, 0), (0, keys["B"].shape[2]), (0, 0))))[:, :n]
    if family == "missed":
        held[1, -1] = 0.0
    keys |= {"A": held[:, :, :n], "B": held[:, :, n:], "dt": dt}
    if kind == "graph":  # A ring through four nodes, with a loop and two chords.
        pairs = [(1, 1), (1, 2), (2, 3), (3, 4), (4, 1), (2, int(rng.choice([1, 4]))), (3, int(rng.integers(1, 4)))]
        keys["edges"] = [[*pair, int(rng.integers(count)) + 1 if k > 1 else k + 1] for k, pair in enumerate(pairs)]
    return keys | ({"dwell": dt * rng.integers(2, 12)} if kind == "dwell_steps" else {})


def badly_scaled(keys, seed):
    """The same system with states in units from 1e-4 to 1e4, and those units. The gain and V do not change."""
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, keys["A"].shape[1])
    return keys | {
        "A": units[:, None] * keys["A"] / units,
        "B": units[:, None] * keys["B"],
        "C": keys["C"] / units,
    }, units


def gain(keys, guess=1.0):
    """The least gain of the LMI, or infinity. `guess` only sets the scale."""
    if "dwell" in keys:
        return _bisected(lambda gamma: _storage(keys, gamma, lambda Q: (0, [])) < math.inf, 0.99 * guess, 4 * guess)
    square = cp.Variable()
    return guess * _storage(keys, guess, lambda Q: (square, []), square) ** 0.5


def value(keys, gamma, x):
    """The least bound on V(x)."""
    bound = cp.Variable()
    return _storage(keys, gamma, lambda Q: (bound, [x @ P @ x / 2 <= bound for P in Q]))


def rate(keys, low):
    """The least spectral radius or exponent, which is known to be at least `low`."""
    A, n = keys["A"], keys["A"].shape[1]

    def holds(level):
        slowed = A / level if "dt" in keys else A - level * np.eye(n)
        Q, margin = [cp.Variable((n, n), symmetric=True) for _ in _nodes(keys)], cp.Variable()
        constraints = [each for P in Q for each in (P >> 0, P << np.eye(n))]
        for start, end, mode, is_held in _edges(keys):
            F = slowed[mode]
            if is_held:
                F = np.linalg.matrix_power(F, _steps(keys)) if "dt" in keys else expm(keys["dwell"] * F)
            rise = F.T @ Q[end] @ F - Q[start] if is_held or "dt" in keys else F.T @ Q[end] + Q[end] @ F
            constraints.append(_negative(rise + margin * np.eye(n)))
        return _least(-margin, constraints) < -1e-8

    size = abs(low - ("dt" in keys))
    return low - size + _bisected(lambda shift: holds(low - size + shift), size, 4 * size)


def _nodes(keys):
    return range(max(start for start, *_ in _edges(keys)) + 1)


def _steps(keys):
    return round(keys["dwell"] / keys["dt"])


def _edges(keys):
    """Rows of from, to and mode, counted from 0, and whether the mode is held for the dwell time."""
    modes = range(len(keys["A"]))
    if "dwell" in keys:
        return [(start, end, end, start != end) for start in modes for end in modes]
    return [(*(k - 1 for k in row), False) for row in keys.get("edges", [(1, 1, mode + 1) for mode in modes])]


def _storage(keys, gamma, objective, price=1.0):
    """The least `objective` of matrices that are a storage function at ``γ² · price``."""
    A, B, C, n = keys["A"], keys["B"] / gamma, keys["C"], keys["A"].shape[1]
    J = keys.get("feedthrough", np.zeros((len(A), C.shape[1], B.shape[2]))) / gamma
    Q, constraints = [cp.Variable((n, n), PSD=True) for _ in _nodes(keys)], []
    for start, end, m, is_held in _edges(keys):
        maps, output = np.hstack([A[m], B[m]]), np.hstack([C[m], J[m]])
        cost = output.T @ output
        if is_held:
            if (flow := _flow(keys, A[m], B[m], C[m], J[m])) is None:
                return math.inf
            maps, cost = flow
        state = np.eye(*maps.shape)
        cost = cost - price * (np.eye(len(cost)) - state.T @ state)
        if is_held or "dt" in keys:
            rise = maps.T @ Q[end] @ maps - state.T @ Q[start] @ state
        else:
            rise = 2 * state.T @ Q[end] @ maps
        constraints.append(_negative(rise + cost))
    goal, more = objective(Q)
    return _least(goal, constraints + more)


def _flow(keys, A, B, C, J):
    """``[F R]`` and the cost of one step that has the effect of a mode held for the dwell time."""
    n, price = len(A), np.eye(B.shape[1]) - J.T @ J
    if np.linalg.eigvalsh(price)[0] <= 0:
        return None
    K = np.linalg.solve(price, J.T @ C)
    A, D, Sigma = A + B @ K, C.T @ (C + J @ K), B @ np.linalg.solve(price, B.T)
    F, G, W = A, Sigma, D
    if "dt" in keys:
        for _ in range(_steps(keys) - 1):
            if np.linalg.eigvals(Sigma @ W).real.max() >= 1:
                return None
            loop = np.linalg.inv(np.eye(n) - Sigma @ W)
            F, G, W = F @ loop @ A, G + F @ loop @ Sigma @ F.T, D + A.T @ W @ loop @ A
    else:
        E = expm(keys["dwell"] * np.block([[-A, -Sigma], [D, A.T]]))
        F = np.linalg.inv(E[:n, :n])
        G, W = -F @ E[:n, n:], E[n:, :n] @ F
    values, axes = np.linalg.eigh(G)
    return np.hstack([F, axes * np.sqrt(values.clip(min=0))]), np.pad(W, (0, n))


def _negative(M):
    return M + M.T << 0


def _least(goal, constraints):
    problem = cp.Problem(cp.Minimize(goal), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return math.inf
    return problem.value if problem.status == cp.OPTIMAL else math.inf


def _bisected(holds, low, high):
    if not holds(high):
        return math.inf
    while high > low * (1 + ACCURACY):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
