"""Matrix products to about 75 bits, for residuals in which stiff terms cancel."""

import numpy as np

from certify.problem.system import Array


def long_product(X: Array, Y: Array) -> tuple[Array, Array]:
    """``XY`` as a leading part, which has no rounding error, and a remainder about a million times smaller.

    Each row of X and each column of Y is cut to so few bits that their product is exact: the splitting of Ozaki,
    Ogita, Oishi and Rump.
    """
    bits = (52 - X.shape[1].bit_length()) // 2
    X_leading, Y_leading = _leading(X, bits), _leading(Y.T, bits).T
    return X_leading @ Y_leading, X_leading @ (Y - Y_leading) + (X - X_leading) @ Y


def long_congruence(matrices: Array, T: Array) -> Array:
    """``T'PT`` for each symmetric P of a stack, by long products. Doubles alone would lose cond(T)² roundings."""
    # Powers of two take out the units of the states, so that no entry of a row is lost beside a larger one.
    units = np.ldexp(1.0, np.frexp(np.abs(T).max(axis=1, keepdims=True))[1])
    scaled, T, n = matrices * units * units.T, T / units, len(T)
    half, half_rest = (
        part.reshape(matrices.shape).mT.reshape(-1, n) for part in long_product(scaled.reshape(-1, n), T)
    )
    whole, rest = long_product(half, T)
    return np.asarray((whole + (rest + half_rest @ T)).reshape(matrices.shape))


def _leading(X: Array, bits: int) -> Array:
    exponents = np.frexp(np.abs(X).max(axis=1, keepdims=True))[1] - bits
    return np.asarray(np.ldexp(np.rint(np.ldexp(X, -exponents)), exponents))
