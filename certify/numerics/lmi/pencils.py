"""SDPs in a few scalars, at a cost that is cubic in the size of the matrices.

A general solver spends n⁶ on a constraint of size n. With few unknowns only a few of its directions are
active, so a large constraint is imposed on a subspace, which grows by the directions that are violated.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from certify.errors import CertifyError
from certify.numerics.lmi.solver import Answer, optimise, semidefinite
from certify.problem.system import Array
from certify.proof.deadline import require_seconds

# Constraints up to this size are imposed whole.
WHOLE_SIZE = 12
# On data of size one, an eigenvalue above minus this is no violation.
VIOLATION = 1e-8
# The subspaces grow at most this number of times. The caller checks the answer in any case.
MOST_ROUNDS = 8

# The constraint Σ coefficient · matrix ≥ 0, with symmetric matrices and affine scalar coefficients.
Pencil = Sequence[tuple[cp.Expression | float, Array]]


class NoAnswer(CertifyError):
    """A solver gave nothing that passes the exact check. `certify.check` reports this as undecided."""


def minimise(cost: cp.Expression, pencils: Sequence[Pencil], others: Sequence[cp.Constraint] = ()) -> None:
    """Give the variables their optimal values, in a program known to have some. Raises `NoAnswer`."""
    bases = [_first_basis(pencil) for pencil in pencils]
    for _ in range(MOST_ROUNDS):
        require_seconds()
        restricted = [
            semidefinite(sum(coefficient * (basis.T @ matrix @ basis) for coefficient, matrix in pencil))
            for pencil, basis in zip(pencils, bases, strict=True)
        ]
        if optimise(cp.Problem(cp.Minimize(cost), [*restricted, *others])) is not Answer.FOUND:
            raise NoAnswer("the SDP solver failed")
        grown = [_grown(pencil, basis) for pencil, basis in zip(pencils, bases, strict=True)]
        if all(new is old for new, old in zip(grown, bases, strict=True)):
            return
        bases = grown


def _first_basis(pencil: Pencil) -> Array:
    """Everything, or else the extreme eigenvectors of each term, which keep the relaxation bounded."""
    n = len(pencil[0][1])
    if n <= WHOLE_SIZE:
        return np.eye(n)
    return np.linalg.qr(np.hstack([np.linalg.eigh(matrix)[1][:, [0, -1]] for _, matrix in pencil]))[0]


def _grown(pencil: Pencil, basis: Array) -> Array:
    values, vectors = np.linalg.eigh(sum(getattr(weight, "value", weight) * matrix for weight, matrix in pencil))
    if values[0] > -VIOLATION or basis.shape[1] == len(basis):
        return basis
    return np.linalg.qr(np.hstack([basis, vectors[:, :2]]))[0]
