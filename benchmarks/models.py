"""The problems that the benchmarks share, each named by a few words such as ``two_masses:dwell=2``.

The first word is a bundled problem or a family below, and its number is the family's size. The others change it:
``dwell=2``; ``dt=0.01`` for a zero-order hold; ``rest=3`` after a ``dt``, for 3 steps in each mode; ``gamma=40``;
``modes=16`` for the family `damped`; ``misses=2:window=5`` for ``at_most`` on the second mode, in place of a graph.
"""

import math

import numpy as np
from scipy.linalg import expm, solve_discrete_are

import certify


def stable(rng: np.random.Generator, n: int, decay: float) -> np.ndarray:
    A = rng.normal(size=(n, n)) / n**0.5
    return A - (np.linalg.eigvals(A).real.max() + decay) * np.eye(n)


def random(n: int) -> dict:
    """Two unrelated stable modes, with one input and one output."""
    rng = np.random.default_rng(0)
    A = [stable(rng, n, 0.6) for _ in range(2)]
    return {"A": A, "B": rng.normal(size=(2, n, 1)), "C": rng.normal(size=(2, 1, n))}


def damped(n: int, modes: int = 3) -> dict:
    """Random modes like those of `ten_state`: c_A = 1.03, D between 1 and 1.6, sigma near 1, γ = 2."""
    rng = np.random.default_rng(0)

    def with_spectrum(low: float, high: float) -> np.ndarray:
        axes = np.linalg.qr(rng.normal(size=(n, n))).Q
        S = axes * rng.uniform(low, high, n) @ axes.T
        return (S + S.T) / 2

    def mode() -> tuple[np.ndarray, ...]:
        spin = 0.3 * rng.normal(size=(n, n)) / np.sqrt(n)
        return with_spectrum(-1.6, -1.03) + spin - spin.T, with_spectrum(1.0, 1.6), with_spectrum(0.75, 1.08)

    return dict(zip(("A", "D", "sigma"), zip(*(mode() for _ in range(modes)), strict=True), strict=True), gamma=2.0)


def shaft(n: int) -> dict:
    """A motor turns n/2 discs of 0.02 kg m² on a shaft. The last one's inertia switches by 15%. Its angle is seen."""
    k = n // 2
    K = 180.0 * (2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1))
    K[-1, -1] /= 2
    A, B = [], []
    for load in 1.0, 1.15:
        J = 0.02 * np.append(np.ones(k - 1), load)[:, None]
        A.append(np.block([[0 * K, np.eye(k)], [-K / J, -(0.2 * np.eye(k) + 4e-4 * K) / J]]))
        B.append(np.eye(n)[:, [k]] / J[0])
    return {"A": A, "B": B, "C": np.eye(n)[[k - 1]]}


def filter_(n: int) -> dict:
    """A supply drives n/2 stages of 1 mH and 20 µF. The load switches among 15, 40 and 200 Ω. Its voltage is seen."""
    storage = np.tile([1e-3, 20e-6], n // 2)[:, None]
    line = np.eye(n, k=-1) - np.eye(n, k=1) - np.diag(np.tile([0.5, 0.0], n // 2))
    A = [(line - np.diag(np.eye(n)[-1]) / load) / storage for load in (15.0, 40.0, 200.0)]
    return {"A": A, "B": np.eye(n)[:, :1] / storage, "C": np.eye(n)[-1:]}


def oscillator(n: int) -> dict:
    """One mass of 3 kg whose spring switches by 20%, pushed through n − 2 lags. Its position is seen."""
    A = [np.diag(np.append([0.0, -4.0], np.full(n - 2, -50.0))) + np.eye(n, k=1) for _ in range(2)]
    for each, spring in zip(A, (1200.0, 1440.0), strict=True):
        each[1, 0] = -spring / 3
    return {"A": A, "B": np.eye(n)[:, -1:] / 3, "C": np.eye(n)[:1]}


def rates(n: int) -> dict:
    """A spring under feedback that is sampled every 2 or every 5 steps, each with its own gain. It has 3 states.

    Its resonance has a period of about 4n steps, and the worst cycle stays with each sample period for a quarter of it.
    """
    step = expm(np.array([[0, 1, 0, 0], [-1, -0.25, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]]) / n)[:3]
    A = [step[:, :3] @ [[1, 0, 0], [0, 1, 0], [-gain, -0.1, 0]] for gain in (1.0, 1.8)] + [step[:, :3]]
    edges = [[1, 2, 1], [2, 1, 3], [1, 3, 2], [3, 4, 3], [4, 5, 3], [5, 6, 3], [6, 1, 3]]
    return {"A": A, "B": step[:, 3:], "C": [[1, 0, 0]], "dt": 1 / n, "edges": edges}


def servo(n: int) -> dict:
    """A motor turns n/2 discs on a shaft, under LQR with a delay of one step. A missed deadline zeroes the torque."""
    plant, dt = shaft(n), 0.004
    step = expm(dt * np.block([[plant["A"][0], plant["B"][0]], [np.zeros((1, n + 1))]]))
    step[-1] = 0.0
    push = np.eye(n + 1)[:, -1:]
    P = solve_discrete_are(step, push, np.diag([1e5] * (n // 2) + [1.0] * (n // 2) + [0.0]), 1.0)
    hit = step - push @ np.linalg.solve(1 + push.T @ P @ push, push.T @ P @ step)
    return {"A": [hit, step], "B": step[:, -1:], "C": np.eye(n + 1)[[n // 2 - 1]], "dt": dt, "at_most": [[2, 2, 5]]}


def tangle(nodes: int) -> dict:
    """Two sampled springs on a ring of nodes. From each node, the second mode leads to a random one."""
    ends = np.random.default_rng(0).integers(nodes, size=nodes).tolist()
    edges = [row for k in range(nodes) for row in ([k + 1, (k + 1) % nodes + 1, 1], [k + 1, ends[k] + 1, 2])]
    A = expm(0.3 * np.array([[[0, 1], [-1, -1.0]], [[0, 1], [-2, -1.0]]]))
    return {"A": A, "B": [[0], [0.3]], "C": [[1, 0]], "dt": 0.3, "gamma": 3.0, "edges": edges}


FAMILIES = {
    family.__name__.strip("_"): family for family in (random, damped, shaft, filter_, oscillator, rates, servo, tangle)
}


def problem_of(row: str) -> certify.Problem:
    name, *changes = row.split(":")
    keys = {key: float(value) for key, value in (change.split("=") for change in changes)}
    family = name.rstrip("0123456789")
    sizes = [int(keys.pop("modes"))] if "modes" in keys else []
    problem = (
        certify.Problem(**FAMILIES[family](int(name[len(family) :]), *sizes), name=name)
        if family in FAMILIES
        else certify.load(name)
    )
    data, system = problem.to_dict(), problem.system(math.inf)
    for mode, A, B in zip(data["modes"], system.A, system.inputs, strict=True) if "dt" in keys else ():
        held = expm(keys["dt"] * np.block([[A, B], [np.zeros((B.shape[1], sum(B.shape)))]]))[: len(A)]
        mode.update(A=held[:, : len(A)].tolist(), sigma=held[:, len(A) :].tolist())
    if rest := int(keys.pop("rest", 0)):
        # Node m · rest + k has held mode m for k + 1 steps, or at the last k for more.
        modes = range(problem.mode_count)
        edges = [(m * rest + k, m * rest + min(k + 1, rest - 1), m) for m in modes for k in range(rest)]
        edges += [(m * rest + rest - 1, new * rest, new) for m in modes for new in modes if new != m]
        data["edges"] = (np.array(edges) + 1).tolist()
    if "misses" in keys:
        data.pop("edges", None)
        data["at_most"] = [[2, int(keys.pop("misses")), int(keys.pop("window"))]]
    return certify.Problem.from_dict(data | keys)
