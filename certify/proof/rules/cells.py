"""A quadratic that depends on the parameter: a polynomial P(p) on each cell, checked by Bernstein coefficients."""

from itertools import pairwise
from math import comb
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from certify.proof.arithmetic.exact import fraction
from certify.proof.arithmetic.prover import Arithmetic, Prover
from certify.proof.arithmetic.stacks import Stack, block
from certify.proof.array_types import Array, Indices, Mask
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.reader.parameter import intervals
from certify.proof.rules.flows import MOST_WORK

HIGHEST_DEGREE = 16  # Up to this degree the weights below are whole numbers far under 2⁵³, and so exact.


class BernsteinWeights(NamedTuple):
    """Row k gives the coefficient of ``u^k (1 − u)^(d+1−k)``, for a P(u) of degree d with control points P_0, …, P_d.

    Of ``(1 − u) P`` it is ``Σ_i left[k, i] P_i``, and likewise of ``u P`` with `right` and of ``dP/du`` with `slope`.
    Of a quadratic in u with the three Bernstein coefficients W_i, it is ``Σ_i quadratic[k, i] W_i``.
    """

    left: Array
    right: Array
    slope: Array
    quadratic: Array


def bernstein_weights(d: int) -> BernsteinWeights:
    def times_one(degree: int) -> Array:
        """The Bernstein basis of this degree, multiplied by ``((1 − u) + u)^(d + 1 − degree)``."""
        rest, columns = d + 1 - degree, range(degree + 1)
        return np.array(
            [[k >= i and comb(degree, i) * comb(rest, k - i) for i in columns] for k in range(d + 2)], float
        )

    own = np.array([comb(d, i) for i in range(d + 1)], float)
    slope = d * times_one(d - 1) @ np.diff(np.eye(d + 1), axis=0)
    return BernsteinWeights(np.eye(d + 2, d + 1) * own, np.eye(d + 2, d + 1, -1) * own, slope, times_one(2))


def check_cells(prover: Prover, instance: Instance, upper: Field, *, definite: bool) -> Array:
    """``½ x'P(p)x`` is a storage function at every p, whichever way p moves. Returns the control points."""
    parameter, n = instance.switching.parameter, instance.n
    upper["knots"].require(parameter is not None, 'need a problem with a "parameter"')
    assert parameter is not None
    knots, d = upper["knots"].array(None), upper["degree"].whole(1, HIGHEST_DEGREE + 1)
    upper["knots"].require((knots[:-1] < knots[1:]).all(), "must increase")
    is_split = np.isin(parameter.values, knots).all() and np.array_equal(knots[[0, -1]], parameter.values[[0, -1]])
    upper["knots"].require(is_split, "must span the parameter's range, and hold each of its values")
    cells, size = len(knots) - 1, n + instance.modes[0].inputs
    upper.require(cells * d * size**3 <= MOST_WORK, "is too large to check")
    P, weights = upper["matrices"].symmetric(cells * d + 1, n, n), bernstein_weights(d)
    drifts, costs = _on_cells(instance, knots)
    own = np.stack([weights.left, weights.right, weights.slope], axis=1)

    def rule(a: Arithmetic, items: Indices) -> Mask:
        cell, k, sign = np.unravel_index(items, (cells, d + 2, 2))
        points = a.of(P[d * cell[:, None] + np.arange(d + 1)].reshape(len(items), d + 1, n * n))
        sums, states = (a.of(own[k]) @ points).reshape(-1, 3, n, n), a.of(np.eye(n, size))
        rise = sums[:, 2] * a.of(np.where(sign, parameter.rate, -parameter.rate)[:, None, None])
        half = states.mT @ (sums[:, 0] @ a.take(drifts, 2 * cell) + sums[:, 1] @ a.take(drifts, 2 * cell + 1))
        slack = -(half + half.mT + states.mT @ rise @ states)
        for i in range(3):
            slack = slack + a.take(costs, 3 * cell + i) * a.of(weights.quadratic[k, i, None, None])
        return a.semidefinite(slack)

    places = upper["knots"].entries().select(np.arange(cells).repeat(2 * (d + 2)))
    prover.prove(rule, places, (d + 4) * size**2, "the inequality is not proved on the cell that starts here")
    prover.prove(
        lambda a, i: (a.definite if definite else a.semidefinite)(a.of(P[i])),
        upper["matrices"].entries(),
        n * n,
        f"is not positive {'definite' if definite else 'semidefinite'}",
    )
    return P


def _on_cells(instance: Instance, knots: Array) -> tuple[Stack, Stack]:
    """For each cell, times its width: ``[A B]`` at its two ends, and the three coefficients of ``γ²|w|² − |z|²``."""
    parameter, n, mode = instance.switching.parameter, instance.n, instance.modes[0]
    assert parameter is not None
    table, zero = intervals(parameter, instance.modes), fmpq_mat(n, mode.inputs)
    price = block([fmpq_mat(n, n), zero], [zero.transpose(), mode.R * instance.gamma_squared])
    drifts, costs = [], []
    for start, end in pairwise(knots):
        interval = table[np.searchsorted(parameter.values, start, side="right") - 1]
        a, b = fraction(start) - interval.start, fraction(end) - interval.start
        drifts += [interval.drift_at(each) * (b - a) for each in (a, b)]
        costs += [(price - W) * (b - a) for W in interval.energies(a, b)]
    return Stack(drifts), Stack(costs)
