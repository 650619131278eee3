"""Problems whose axes are nearly parallel, and higher precision for them.

In doubles, a change of coordinates with condition number κ moves a form by κ² roundings in every direction.
In higher precision a step loses only the last rounding of the entries that it stores.
"""

from dataclasses import replace

import numpy as np
from flint import arb_mat

from certify.problem.exact import precision, rounded
from certify.problem.model import Problem
from certify.problem.system import Array, System, symmetric
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import identity, read_instance
from certify.riccati.scaling import balanced

# Coordinates count as skewed once doubles would move a form by this much of its size.
SKEWED = 1e-12
# The precision in which a problem is restated.
BITS = 256
# Multiplying by this splits a double into two halves whose products are exact (Veltkamp).
SPLITTER = 2.0**27 + 1


def balanced_accurately(problem: Problem) -> System:
    """The balanced system, with it and its way back right to the last bits even in skewed coordinates."""
    system = balanced(problem.system())
    ours = system.coordinates
    if ours.rounding <= SKEWED:
        return system
    exact = read_instance(Field(problem.to_dict()), linear_terms=True)  # C'C and Sigma before any rounding
    with precision(BITS):
        T = arb_mat(ours.T.tolist())
        inverse = T.solve(arb_mat(identity(exact.n)), algorithm="approx")
        A = np.array([rounded(inverse * arb_mat(A) * T) for A in exact.matrices[0]])
        D = np.array([rounded(T.transpose() * arb_mat(D) * T) for D in exact.matrices[1]])
        Sigma = np.array([rounded(inverse * arb_mat(Sigma) * inverse.transpose()) for Sigma in exact.matrices[2]])
    A, D, Sigma = (stack / ours.rate for stack in (A, symmetric(D), symmetric(Sigma)))
    return System(A, D, Sigma, dt=system.dt, origin=replace(ours, T_inverse=rounded(inverse)))


def congruent_accurately(matrices: Array, T: Array) -> Array:
    """``T'PT`` for each symmetric P of a stack, as if computed in twice the precision."""
    half, half_error = _product(matrices, T)
    whole, error = _product(half.mT, T)
    return np.ascontiguousarray(whole + (error + half_error.mT @ T))


def _product(stack: Array, T: Array) -> tuple[Array, Array]:
    """``stack @ T`` and its rounding error, by Dekker's exact product and Knuth's exact sum."""
    total, error = np.zeros(stack.shape), np.zeros(stack.shape)
    for k, row in enumerate(T):
        column = stack[:, :, k, None]
        (a, a_rest), (b, b_rest), term = _halves(column), _halves(row), column * row
        error += a * b - term + a * b_rest + a_rest * b + a_rest * b_rest
        before, total = total, total + term
        added = total - before
        error += (before - (total - added)) + (term - added)
    return total, error


def _halves(values: Array) -> tuple[Array, Array]:
    spread = SPLITTER * values
    leading = spread - (spread - values)
    return leading, values - leading
