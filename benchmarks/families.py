"""Families of matrices from the literature on the joint spectral radius, each built from its definition."""

import itertools
import math

import numpy as np


def daubechies(order: int) -> list[np.ndarray]:
    """The two transition matrices whose radius gives the smoothness of a wavelet (Daubechies and Lagarias, 1992)."""
    roots = np.roots([math.comb(order - 1 + k, k) for k in reversed(range(order))])
    zeros = [min(np.roots([1, 4 * y - 2, 1]), key=abs) for y in roots]
    mask = np.poly(zeros).real
    mask = dict(enumerate(2 * mask / mask.sum()))
    size = range(order - 1)
    return [np.array([[mask.get(2 * i - j + shift, 0.0) for j in size] for i in size]) for shift in (0, 1)]


def capacity(*patterns: str) -> list[np.ndarray]:
    """The matrices of codes whose words' differences avoid these patterns (Moision, Orlitsky and Siegel, 2001)."""
    length = len(patterns[0])
    forbidden = {tuple(sign * ("-0+".index(c) - 1) for c in each) for each in patterns for sign in (1, -1)}
    words = list(itertools.product((0, 1), repeat=length))
    clashes = [
        (a, b) for a, b in itertools.combinations(range(2**length), 2) if _minus(words[a], words[b]) in forbidden
    ]
    removals = {frozenset(choice) for choice in itertools.product(*clashes)}
    family = []
    for removed in sorted((each for each in removals if not any(other < each for other in removals)), key=sorted):
        A = np.zeros((2 ** (length - 1),) * 2)
        for word in set(range(2**length)) - removed:
            A[word >> 1, word % len(A)] = 1
        family.append(A)
    return family


def shears(alpha: float) -> list[np.ndarray]:
    """The pair whose worst product is a Sturmian word (Blondel, Theys and Vladimirov, 2003)."""
    return [np.array([[1.0, 1], [0, 1]]), alpha * np.array([[1.0, 0], [1, 1]])]


def shear_and_reset(k: int) -> list[np.ndarray]:
    """A pair with the radius exp(1/k), whose worst product has k + 1 factors."""
    return [np.array([[1.0, 1], [0, 1]]), np.array([[0, 0], [math.exp(1 + 1 / k) / k, 0]])]


def random_pair(n: int, seed: int = 0) -> list[np.ndarray]:
    """Two Gaussian matrices, each scaled to a spectral radius of one."""
    return [A / abs(np.linalg.eigvals(A)).max() for A in np.random.default_rng(seed).normal(size=(2, n, n))]


def _minus(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(x - y for x, y in zip(a, b, strict=True))
