"""Problems, restatements and oracles shared by the tests of the bounds."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import eigh, expm

import certify

PROBLEMS = Path(__file__).parents[3] / "problems"
EXPECTED = json.loads((PROBLEMS / "expected.json").read_text())


@cache
def loaded(name):
    return certify.load(PROBLEMS / f"{name}.toml")


def remembered(problem, weighted=True, deadline=None, found={}):  # noqa: B006
    """`check`, made once for each problem."""
    key = json.dumps(problem.to_dict())
    if key not in found:
        found[key] = certify.check(problem)
    return found[key]


def checked(name):
    return remembered(loaded(name))


def restated(problem, T=None, time=1.0, cost=1.0, order=None):
    """The problem in the state z with x = Tz, running `time` times as fast, with V multiplied by `cost`."""
    T = np.eye(problem.n) if T is None else T
    inverse, modes = np.linalg.inv(T), []
    for m in order or range(problem.mode_count):
        mode, D = problem.modes[m], time * cost * T.T @ problem.D[m] @ T
        new = {
            "A": time * inverse @ mode.A @ T,
            "D": (D + D.T) / 2,
            "sigma": time**0.5 * inverse @ mode.sigma,
        }
        if mode.l1 is not None:
            new |= {
                "l1": time * cost * T.T @ mode.l1,
                "l2": time * inverse @ mode.l2,
                "c": time * cost * mode.c,
            }
        modes.append(new)
    return certify.Problem(modes, problem.gamma * cost**0.5)


def random_planar(seed):
    """Three modes that turn at different speeds, so that the best one depends on the state."""
    rng = np.random.default_rng(seed)
    turns = rng.normal(size=(3, 1, 1)) * np.array([[0, 1], [-1, 0]])
    A, C, sigma = np.eye(2) * np.reshape([-1.2, 1, 1], (3, 1, 1, 1)) + 0.15 * rng.normal(size=(3, 3, 2, 2))
    return certify.Problem(A=A + turns, C=C, sigma=sigma, gamma=2.5)


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def skewing(n, condition, seed=0):
    rng = np.random.default_rng(seed)
    return rotation(rng, n) @ np.diag(np.geomspace(1, condition, n)) @ rotation(rng, n)


def inside(rng, found):
    """A random matrix of a set's interval. Each eigenvalue is at one of the ends two times out of three."""
    n = len(found.shape)
    values = found.epsilon + (found.lam - found.epsilon) * rng.uniform(-1, 2, n).clip(0, 1)
    root = np.linalg.cholesky(found.shape) @ rotation(rng, n)
    return root @ np.diag(values) @ root.T


def flowed(system, m, t, P):
    """The Riccati flow by the Hamiltonian's exponential, for times that are not long."""
    H = np.block([[-system.A[m], -system.Sigma[m]], [system.D[m], system.A[m].T]])
    X, Y = np.split(expm(t * H) @ np.vstack([np.eye(len(P)), P]), 2)
    image = Y @ np.linalg.inv(X)
    return (image + image.T) / 2


def switched(rng, system, t, P, pieces=8):
    """The flow under a random signal that switches within the time t."""
    for share in rng.dirichlet(np.ones(pieces)):
        P = flowed(system, rng.integers(system.mode_count), share * t, P)
    return P


def relative_eigenvalues(P, W):
    return eigh(P, W, eigvals_only=True)


def thompson(P, Q):
    return np.abs(np.log(relative_eigenvalues(P, Q))).max()


def values(matrices, points):
    return np.einsum("pi,kij,pj->pk", points, np.asarray(matrices), points).max(axis=1) / 2
