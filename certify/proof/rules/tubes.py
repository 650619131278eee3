"""The finite-horizon bound for Hamiltonians with linear terms (Theorem 8 of docs/theorems.md), rechecked.

A lifted matrix is ``[[P, p], [p', corner]]``. The flow keeps P and p in a tube, the tube bounds the error of one
step, and the closed loop carries each error to the horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from itertools import pairwise

from flint import arb, fmpq_mat

from certify.proof.arithmetic.exact import fraction, rational
from certify.proof.arithmetic.lazy import Lazy
from certify.proof.arithmetic.signs import identity, is_definite, is_semidefinite, symmetric_matrix
from certify.proof.array_types import Array
from certify.proof.reader.fields import Field
from certify.proof.reader.instance import Instance
from certify.proof.rules.lemmas import RiccatiForm, exact_modes, is_within
from certify.proof.rules.theorem_constants import check_speeds

# The steps are summed in at most this many blocks, each at its worst step.
MOST_BLOCKS = 500


@dataclass(frozen=True, eq=False)
class Tube:
    """Bounds on every flow over the horizon, in the norm of `shape`, whose eigenvalues lie within `spectrum`.

    `rising` and `falling` have rows of a level and the speed there, for P and for −P. Their last levels end the
    interval on which each mode's row of `bounds` gives a, F, β and ‖Σ‖.
    """

    shape: Array
    spectrum: Array
    rising: Array
    falling: Array
    bounds: Array
    multipliers: Array

    def to_dict(self) -> dict[str, list]:
        return {name: array.tolist() for name, array in vars(self).items()}

    def error(self, instance: Instance, initial: Array, tau: float, steps: int, tolerance: float) -> arb:
        """The multiple of 1 + |x|² that the errors of all steps add up to. It is NaN if they may blow up."""
        a, F, beta, Sigma = (arb(float(column.max())) for column in self.bounds.T)
        horizon, (least, greatest) = arb(tau) * steps, self.spectrum.tolist()
        f, state = self._drives(instance, initial, horizon)
        switching, lost, b = arb(tau) ** 2 * int(instance.mode_count > 1), arb(tolerance) / 2, _greatest(state)
        q2, q1, q0 = switching * a * F + lost / least, switching * (a * f + b * F), switching * b * f + lost
        gramian = Sigma * exponential_integral(2 * beta, horizon)
        room = 1 - 2 * q2 * gramian
        if not room > 0:
            return arb("nan")
        q2, q1, q0 = q2 / room, q1 / room, q0 + q1 * q1 * gramian / (2 * room)
        square = cross = constant = arb(0)
        blocks = max(1, min(steps, MOST_BLOCKS))
        for first, end in pairwise(sorted({steps * k // blocks for k in range(blocks + 1)})):
            gain = arb(greatest).sqrt() * (beta * tau * (first if beta < 0 else end - 1)).exp()
            drift = self._reach(state, arb(0), arb(tau) * (end - 1))
            square += (end - first) * q2 * gain * gain
            cross += (end - first) * (q2 * drift + q1 / 2) * gain
            constant += (end - first) * ((q2 * drift + q1) * drift + q0)
        spread, cross = ((square - constant) / 2).abs_upper(), cross.abs_upper()
        return (square + constant) / 2 + (spread * spread + cross * cross).sqrt()

    def _drives(self, instance: Instance, initial: Array, horizon: arb) -> tuple[arb, list[arb]]:
        """Bounds f on ``|p'|``, and for each mode b on ``|l2 + Σp|``."""
        W, high, low = rational(self.shape), fraction(self.rising[-1, 0]), -fraction(self.falling[-1, 0])

        def dual_norm(v: fmpq_mat) -> arb:
            return arb((v.transpose() * W.solve(v))[0, 0]).sqrt()

        A, D, _ = instance.matrices
        l1, Wl2 = list(map(_border, D)), [W * _border(M) for M in A]
        l2 = list(map(dual_norm, Wl2))
        drives = [dual_norm(Wl2[m] * (high + low) / 2 + l1[m]) + l2[m] * (high - low) / 2 for m in range(len(l1))]
        p = self._reach(drives, _greatest([dual_norm(_border(rational(P))) for P in initial]), horizon)
        a, _, _, Sigma = self.bounds.T.tolist()
        return _greatest([p * a[m] + drives[m] for m in range(len(a))]), [l2[m] + p * Sigma[m] for m in range(len(a))]

    def _reach(self, drives: Sequence[arb], start: arb, time: arb) -> arb:
        """A bound up to `time` on any r ≥ 0 with ``r' ≤ max_m (β_m r + drive_m)``."""
        rates = self.bounds[:, 2].tolist()
        beta = arb(max(rates))
        growing = start * (beta.max(0) * time).exp() + _greatest(drives) * exponential_integral(beta, time)
        if not beta < 0:
            return growing
        return growing.min(_greatest([start, *(drive / -rate for rate, drive in zip(rates, drives, strict=True))]))


def check_tube(instance: Instance, field: Field, initial: Array, horizon: arb, *other_keys: str) -> Tube:
    """The tube in `field`, proved to hold every flow from the lifted stack `initial`."""
    field.only(*(each.name for each in fields(Tube)), *other_keys)
    field.require(instance.has_linear_terms, "is only for a problem with linear terms")
    modes, n = exact_modes(instance), instance.n - 1
    tube = Tube(
        field["shape"].symmetric(n, n),
        field["spectrum"].array(2, least=0),
        *(field[key].array(None, 2) for key in ("rising", "falling")),
        *(field[key].array(len(modes), 4) for key in ("bounds", "multipliers")),
    )
    W, starts = symmetric_matrix(tube.shape), [symmetric_matrix(P[:-1, :-1]) for P in initial]
    field["shape"].require(is_definite(W), "must be positive definite")
    field["spectrum"].require(tube.spectrum[0] > 0 and is_within(W, identity(n), *tube.spectrum), "does not bound W")
    inside = all(is_within(P, W, -tube.falling[0, 0], tube.rising[0, 0]) for P in starts)
    field.require(inside, "needs initial matrices that lie between its first levels")
    _check_levels(field["rising"], modes, W, horizon)
    _check_levels(field["falling"], [RiccatiForm(mode.A, -mode.D, W * 0) for mode in modes], W, horizon)
    interval = W, -tube.falling[-1, 0], tube.rising[-1, 0]
    for mode, (a, F, beta, Sigma), multipliers in zip(modes, tube.bounds, tube.multipliers, strict=True):
        check_speeds(field["bounds"], field["bounds"], mode, a, F, interval, multipliers[:3])
        grows = mode.loop_growth(W).is_below(2 * fraction(beta), *interval, multipliers[3])
        field["bounds"].require(grows, "does not bound the growth of A + ΣP")
        field["bounds"].require(is_semidefinite(W * fraction(Sigma) - W * mode.Sigma * W), "does not bound Σ")
    return tube


def crossing_time(start: Sequence[float], end: Sequence[float]) -> arb:
    """How long h takes from one level to the next, along the chord between their positive speeds."""
    step, change = arb(end[0]) - start[0], arb(end[1]) - start[1]
    return step / start[1] if end[1] == start[1] else step * (change / start[1]).log1p() / change


def exponential_integral(rate: arb, time: arb) -> arb:
    """The integral of ``e^(rate t)`` from 0 to `time`."""
    return time if rate == 0 else (rate * time).expm1() / rate


def _check_levels(field: Field, modes: Sequence[RiccatiForm], W: Lazy, horizon: arb) -> None:
    """No flow from under the first level passes the last within the horizon."""
    rows = field.array(None, 2).tolist()
    field.require(all(h < following and s > 0 for (h, s), (following, _) in pairwise(rows)), "must rise")
    for h, s in rows:
        field.require(all(is_semidefinite(W * fraction(s) - phi(W * fraction(h))) for phi in modes), "has a low speed")
    if rows[-1][1] > 0:
        field.require(sum((crossing_time(*pair) for pair in pairwise(rows)), arb(0)) >= horizon, "ends too soon")


def _border(lifted: fmpq_mat) -> fmpq_mat:
    """The last column without its corner."""
    return fmpq_mat([row[-1:] for row in lifted.tolist()[:-1]])


def _greatest(balls: Sequence[arb]) -> arb:
    return reduce(arb.max, balls)
