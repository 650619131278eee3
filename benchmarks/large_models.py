"""Problems with hundreds of states, which are too large to keep as text.

Usage: python benchmarks/large_models.py FOLDER [NAME ...]   writes each as FOLDER/NAME.npz

A name is a family and a number of states, such as ``damped100``. In Python, ``Problem(**arrays("damped100"))``.
"""

import sys
from pathlib import Path

import numpy as np


def damped(n: int, modes: int = 3, seed: int | None = None) -> dict:
    """Unrelated, well damped modes with a full cost. Both of the paper's assumptions hold."""
    random, identity, found = np.random.default_rng(seed or n), np.eye(n), []

    def unit(M: np.ndarray) -> np.ndarray:
        return M / np.linalg.norm(M, 2)

    for _ in range(modes):
        A, S, noise = (random.normal(size=(n, n)) for _ in range(3))
        D, sigma = 1.25 * identity + 0.45 * unit(S + S.T), 0.35 * identity + 0.15 * unit(noise)
        found.append((0.5 * unit(A) - 1.2 * identity, D, sigma))
    A, D, sigma = map(np.array, zip(*found, strict=True))
    return {"A": A, "D": D, "sigma": sigma, "gamma": 1.3}


def dense(n: int) -> dict:
    """Two modes that differ in every entry, with two inputs and two outputs."""
    random = np.random.default_rng(n)
    A, E = random.normal(size=(n, n)) / n**0.5 - 1.6 * np.eye(n), 0.25 * random.normal(size=(n, n)) / n**0.5
    return {"A": np.array([A + E, A - E]), "B": random.normal(size=(n, 2)) / n**0.5, "C": random.normal(size=(2, n))}


def rod(n: int) -> dict:
    """A heat rod whose far end is cooled or nearly insulated."""
    rate, identity = 0.01 * (n + 1) ** 2, np.eye(n)
    A = rate * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * identity)
    insulated = A + 0.9 * rate * np.outer(identity[-1], identity[-1])
    return {"A": np.array([A, insulated]), "B": (n + 1) * identity[:, [n // 3]], "C": identity[[2 * n // 3]]}


def masses(n: int, spread: float = 0.3, damping: float = 3.0, link: int = 0) -> dict:
    """A chain of n/2 unit masses, one of whose springs switches. Force and position are at the free end."""
    count, modes = n // 2, []

    def coupling(k: np.ndarray) -> np.ndarray:
        return np.diag(k + np.append(k[1:], 0)) - np.diag(k[1:], 1) - np.diag(k[1:], -1)

    for stiffness in (1 / (1 + spread), 1 + spread):
        springs = np.ones(count)
        springs[link] = stiffness
        forces = [-coupling(springs), -coupling(damping * np.ones(count))]
        modes.append(np.block([[np.zeros((count, count)), np.eye(count)], forces]))
    return {"A": np.array(modes), "B": np.eye(n)[:, -1:], "C": np.eye(n)[[count - 1]]}


def pair(n: int) -> dict:
    """Two random matrices in discrete time."""
    return {"A": np.random.default_rng(n).normal(size=(2, n, n)) / n**0.5 * 0.8, "dt": 1.0}


def widest(n: int) -> dict:
    """As many dense modes as the readers accept, with one input and one output."""
    random, count = np.random.default_rng(n), min(2_000_000 // (n * n + 2 * n), 1000)
    A = (random.normal(size=(n, n)) + 0.25 * random.normal(size=(count, n, n))) / n**0.5 - 1.6 * np.eye(n)
    return {"A": A, "B": random.normal(size=(n, 1)) / n**0.5, "C": random.normal(size=(1, n)), "gamma": 50.0}


FAMILIES = {family.__name__: family for family in (damped, dense, rod, masses, pair, widest)}
# The problems that docs/benchmarks.md reports on.
LARGE = ("damped100", "damped200", "damped400", "dense100", "dense300", "rod200", "masses100", "pair100")


def arrays(name: str) -> dict:
    """The keywords of `certify.Problem` for a name such as ``rod200``."""
    family = name.rstrip("0123456789")
    return FAMILIES[family](int(name[len(family) :]))


def written(name: str, folder: str | Path) -> Path:
    """The path of a new problem file for this name."""
    path = Path(folder, f"{name}.npz")
    np.savez(path, **arrays(name))
    return path


if __name__ == "__main__":
    for each in sys.argv[2:] or LARGE:
        print(written(each, sys.argv[1]))
