"""The one way from a problem to a `System`: read it exactly, as the checker does, and round it once."""

import math
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from flint import arb_mat

from certify.problem.switching import switching_of
from certify.problem.system import Array, Coordinates, System, symmetric
from certify.proof.arithmetic.exact import precision, rounded
from certify.proof.arithmetic.lazy import FEW_ROWS, Lazy
from certify.proof.arithmetic.long_balls import LongBall
from certify.proof.deadline import require_seconds
from certify.proof.reader.equations import Equations
from certify.proof.reader.instance import FEW_STATES, Instance
from certify.proof.reader.sizes import MAX_STATES

# The change of coordinates is made at this precision. In doubles it would lose cond(T)² of D's accuracy.
BITS = 192
# About the time of a matrix product at that precision, over the cube of its size.
PRODUCT_SECONDS = 5e-8
# With its diagonal scaled to one, an input energy has no eigenvalue under this but by rounding.
RANK_TOLERANCE = 1e-14

# E⁻¹A and E⁻¹B of each large mode, which take seconds to form and are asked for by every search.
_QUOTIENTS: WeakKeyDictionary[Equations, tuple[Lazy, Lazy]] = WeakKeyDictionary()


def channels_of(instance: Instance) -> list[Array]:
    """For each mode, the map from an input of unit energy to the vector that a witness gives for it."""
    maps = list(map(_channels, instance.modes))
    width = max(U.shape[1] for U in maps)
    return [np.pad(U, ((0, 0), (0, width - U.shape[1]))) for U in maps]


def _channels(mode: Equations) -> Array:
    if mode.costate_energy is not None:
        return _whitening(rounded(mode.R))
    if mode.inputs > MAX_STATES:  # There is then no feedthrough, so only the span of the rows of B acts on anything.
        return np.linalg.qr(_in_doubles(mode.lazy["B"]).T).Q
    return np.eye(mode.inputs)


def _is_wide(mode: Equations) -> bool:
    """Whether a mode has so many outputs that C'C and D'D would be slow to form in rationals."""
    return mode.output is not None and mode.output.nrows() > MAX_STATES


def system_of(instance: Instance, channels: list[Array], coordinates: Coordinates | None = None) -> System:
    """The system at γ = ∞, with ``E`` divided out. It is rounded after it has been restated in any `coordinates`."""
    modes, rate = instance.modes, coordinates.rate if coordinates else 1.0
    # The feedthrough of a mode that is on no edge must not restrict γ.
    direct = np.array([m in instance.used_modes and mode.direct is not None for m, mode in enumerate(modes)])
    D, N = ([mode.lazy[name] for mode in modes] for name in "DN")

    def in_doubles(stack: list[Any]) -> list[Array]:
        return [_in_doubles(M, _is_wide(mode)) for M, mode in zip(stack, modes, strict=True)]

    def per_input(stack: list[Any]) -> Array:
        return np.stack([M @ U for M, U in zip(in_doubles(stack), channels, strict=True)]) / math.sqrt(rate)

    with precision(BITS):
        A, B = map(list, zip(*map(_without_mass_matrix, modes), strict=True))
        if coordinates is not None:
            require_seconds(PRODUCT_SECONDS * (4 * len(modes) + 3) * instance.n**3)
            left, right = arb_mat(coordinates.T_inverse.tolist()), arb_mat(coordinates.T.tolist())
            right = right * (left * right).inv()
            A, B = [left * _in_balls(M) * right for M in A], [left * _in_balls(M) for M in B]
            pull = right.transpose()
            D, N = [pull * _in_balls(M) * right for M in D], [pull * _in_balls(M) for M in N]
        drift, cost = (np.stack(in_doubles(stack)) / rate for stack in (A, D))
        system = System(
            *(drift, symmetric(cost), np.zeros_like(drift), per_input(B), math.inf),
            switching=switching_of(instance.switching.stated, len(modes)).rescaled(rate),
            origin=coordinates,
            lifted=instance.has_linear_terms,
        )
        if not direct.any():
            return system
        prices = np.stack([U.T @ M @ U for M, U in zip(in_doubles([m.lazy_M for m in modes]), channels, strict=True)])
        return replace(system, N=per_input(N) * direct[:, None, None], M=prices * direct[:, None, None])


def _without_mass_matrix(mode: Equations) -> tuple[Lazy, Lazy]:
    """``E⁻¹A`` and ``E⁻¹B``: exact for a small mode, and else right to the last bit of a double."""
    if mode.E is None or mode.n <= FEW_STATES:
        return mode.explicit.lazy["A"], mode.explicit.lazy["B"]
    if mode not in _QUOTIENTS:
        E = LongBall.of(rounded(mode.E))  # This is exact, since E was given in doubles.
        pair = E.solve(Lazy.block([mode.lazy["A"], mode.lazy["B"]]).enclosure(LongBall))
        both = pair.head + pair.rest.middle
        _QUOTIENTS[mode] = Lazy.of(both[:, : mode.n]), Lazy.of(both[:, mode.n :])
    return _QUOTIENTS[mode]


def _in_balls(M: Lazy) -> arb_mat:
    return arb_mat(M.exact)


def _in_doubles(M: Lazy | arb_mat, is_large: bool = False) -> Array:
    """A large formula is evaluated in pairs of doubles, which is as good as in rationals and far quicker."""
    if not isinstance(M, Lazy) or not (is_large or max(M.shape) > FEW_ROWS):
        return rounded(M.exact if isinstance(M, Lazy) else M)
    pair = M.enclosure(LongBall)
    return np.asarray(pair.head + pair.rest.middle)


def _whitening(R: Array) -> Array:
    """A matrix U with ``U'RU = I`` on the range of ``R ≥ 0``, or one column of zeros if R is zero."""
    if not R.any():
        return np.zeros((len(R), 1))
    units = np.sqrt(np.where(np.diag(R) > 0, np.diag(R), 1.0))
    values, vectors = np.linalg.eigh(R / np.outer(units, units))
    kept = values > RANK_TOLERANCE
    return vectors[:, kept] / np.sqrt(values[kept]) / units[:, None]
