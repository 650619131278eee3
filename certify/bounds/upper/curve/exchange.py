"""The inequalities of a closed curve of quadratics, and one step of their optimisation.

Problem. ``Q(θ)`` is a trigonometric polynomial, sampled at N angles with the spacing ``h = 2π/N``. The maximum of the
samples is a storage function if each sample and mode has multipliers λ ≥ 0 with

    Φ_m(Q(θ)) ≤ λ_0 (Q(θ+h) − Q(θ))/h² + λ_1 (Q(θ−h) − Q(θ))/h² + Σ_j λ_j (Q(θ+θ_j) − Q(θ)) + s Q(θ)

and the discount s is 0. The right side is the generator of a Markov chain in θ, which drifts at the speed
``(λ_0 − λ_1)/h``, diffuses at the rate ``(λ_0 + λ_1)/2``, and jumps. The price of the disturbance is γ².

Method. An exchange method for semi-infinite programs. The barrier method sees only some inequalities, the *knots*.
Between them the multipliers are interpolated, and a mode without knots borrows those of the nearest mixture of modes
that have some. A step must keep every inequality, seen or not. Those that get in the way become knots.

Source. The inequalities are the S-procedure conditions for a maximum of quadratics, in Goebel, Teel, Hu and Lin,
"Conjugate convex Lyapunov functions for dual linear differential inclusions" (2006). For exchange methods see
Hettich and Kortanek, "Semi-infinite programming: theory, methods, and applications" (1993).
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from certify.numerics.lmi.barrier import Barrier, Objective
from certify.numerics.lmi.bilinear import Epigraph, Inequalities, Unknowns, log_determinants
from certify.numerics.lmi.usual_lmi import schur_form
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import Proofs, StorageFunction

# A proof does without a term if that lowers the log-determinant of its slack by less than this.
SPARE_VOLUME = 3.0
# A change of the diffusion is damped this many times as much as one of the speed or of a jump's rate.
DIFFUSION_WEIGHT = 30.0
# A mode with knots has at least this many for each harmonic.
KNOTS_PER_HARMONIC = 4
# The largest value at a state is sought among this many angles for each harmonic.
PEAK_ANGLES = 24
# An inequality becomes a knot once its log-determinant lies this far under those of the knots beside it.
DIP = 1.0
# One that lies this far under them blocks a step that lowers it by more than `DIP`.
BLOCKING_DIP = 2.5
# At most this many modes get their first knots after one step.
NEW_MODES = 2
# In the fit of a mixture, the weights' sum counts this many times as much as the largest entry of a mode.
SUM_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class SampledCurve:
    """The inequalities of a curve, with the price in units of ``system.gamma²``.

    Inequality ``m·samples + i`` is that of mode m at sample i. Tables of multipliers are (modes, samples, terms).
    """

    system: System
    harmonics: int
    samples: int
    jumps: int  # the number of evenly spaced angles to which each may jump

    @property
    def spacing(self) -> float:
        return 2 * np.pi / self.samples

    @cached_property
    def basis(self) -> Array:
        """1, cos θ, sin θ, cos 2θ, … at each sample."""
        turns = np.outer(np.arange(self.samples), np.arange(1, self.harmonics + 1)) % self.samples
        waves = np.exp(1j * self.spacing * turns).view(float)
        return np.column_stack([np.ones(self.samples), waves])

    @cached_property
    def neighbours(self) -> Indices:
        offsets = np.array([1, -1, *(np.arange(1, self.jumps + 1) * self.samples // (self.jumps + 1))])
        return np.asarray((np.arange(self.samples)[:, None] + offsets) % self.samples)

    @cached_property
    def scales(self) -> Array:
        """The checker's multipliers are ours times these."""
        return np.append(np.full(2, self.spacing**-2), np.ones(self.jumps))

    @cached_property
    def stencil(self) -> Array:
        return np.asarray((self.basis[self.neighbours] - self.basis[:, None]) * self.scales[:, None])

    @property
    def metric(self) -> Array:
        """The square of the size of a change in the multipliers, as a quadratic form."""
        metric = np.eye(len(self.scales))
        metric[:2, :2] = np.array([[1, -1], [-1, 1]]) / self.spacing**2 + DIFFUSION_WEIGHT / 4
        return metric

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        return schur_form(self.system)

    def inequalities(self, chosen: Indices) -> Inequalities:
        """The chosen ones, and a last that says ``Q(0) > 0``."""
        (constant, AB), (m, i) = self.modes, np.divmod(chosen, self.samples)
        rows = Inequalities(constant[[*m, 0]], AB[[*m, 0]], self.basis[[*i, 0]], self.stencil[[*i, 0]])
        rows.constant[-1], rows.stencil[-1], rows.AB[-1] = 0.0, 0.0, -np.eye(*AB.shape[1:])
        return rows

    def volumes(self, point: Unknowns, table: Array) -> Array:
        """The log-determinant of the slack of every inequality, or −∞ where it fails."""
        constant, AB = self.modes
        n, size = AB.shape[1:]
        padded = np.pad(point.Q, ((0, 0), (0, size - n), (0, size - n)))
        flows = np.pad(point.Q @ AB[:, None], ((0, 0), (0, 0), (0, size - n), (0, 0)))
        terms = point.discount * padded - flows - flows.mT
        terms[:, 0] += constant + np.diag(point.price * (np.arange(size) >= n))
        slack = terms.transpose(2, 3, 0, 1).reshape(-1, len(padded)) @ self.basis.T
        slack = slack.reshape(size, size, -1)
        combinations = (table.swapaxes(0, 1) @ self.stencil).swapaxes(0, 1).reshape(-1, len(padded))
        slack[:n, :n] += (point.Q.reshape(len(padded), -1).T @ combinations.T).reshape(n, n, -1)
        return log_determinants(slack)

    def storage(self, point: Unknowns, table: Array) -> StorageFunction:
        """The samples with their proofs, in the coordinates of `system`."""
        multipliers = self._thinned(point, table).swapaxes(0, 1) * self.scales
        proofs = Proofs.from_rows(np.broadcast_to(self.neighbours[:, None], multipliers.shape), multipliers)
        return StorageFunction(np.tensordot(self.basis, point.Q, 1), proofs)

    def _thinned(self, point: Unknowns, table: Array) -> Array:
        """The table without the terms that a proof can spare: all, or each jump, or diffusion beyond the drift's."""
        least = self.volumes(point, table) - SPARE_VOLUME

        def chosen(fewer: Array) -> Array:
            return np.where((self.volumes(point, fewer) > least).reshape(*table.shape[:2], 1), fewer, table)

        terms = np.arange(table.shape[-1])
        table = chosen(0 * table)
        for jump in terms[2:]:
            table = chosen(table * (terms != jump))
        return chosen(table - table[..., :2].min(axis=-1, keepdims=True) * (terms < 2))


class CurvePath:
    """A curve on its way to the least objective. `knots` is sorted, and the first point satisfies all inequalities."""

    def __init__(self, curve: SampledCurve, knots: Indices, point: Unknowns, objective: Objective, gap: float) -> None:
        self.curve = curve
        self._place(knots)
        self.mixtures = _mixtures(curve.modes[1], self.active)
        self.barrier = Barrier(curve.inequalities(knots), point, objective, gap, curve.metric)
        self.volumes = self._volumes(point)

    @property
    def point(self) -> Unknowns:
        return self.barrier.point

    @property
    def value(self) -> float:
        return self.barrier.objective.value(self.point)

    @property
    def sampling_loss(self) -> float:
        """To first order, what the objective loses because a drift between samples brings diffusion with it."""
        multipliers, duals = self.point.multipliers[:-1, :2], self.barrier.bound_duals[:-1, :2]
        return float(np.abs(np.diff(multipliers) * np.diff(duals)).sum() / 2)

    @property
    def matrices(self) -> Array:
        return np.tensordot(self.curve.basis, self.point.Q, 1)

    @property
    def multipliers(self) -> Array:
        """Those of every mode and sample, as the checker scales them."""
        return np.asarray(self._table(self.point) * self.curve.scales)

    def storage(self) -> StorageFunction:
        """The samples with their proofs, in the coordinates of the curve's system."""
        return self.curve.storage(self.point, self._table(self.point))

    def step(self) -> bool:
        """Take one step and add the knots that it calls for. False if there is no step, even after a restart."""
        for _ in range(2):
            with suppress(np.linalg.LinAlgError):
                if self._stepped():
                    return True
            self.barrier.restart()
        return False

    def _stepped(self) -> bool:
        dips = None
        for trial in self.barrier.trials():
            volumes = self._volumes(trial.point)
            depths = self._depths(volumes)
            dips = depths if dips is None else dips
            if volumes.min() > -np.inf and not (volumes < self.volumes - DIP)[depths > BLOCKING_DIP].any():
                self.barrier.accept(trial)
                self.volumes = volumes
                self._add_knots(np.minimum(dips, 2 * BLOCKING_DIP + depths))
                return True
        return False

    def minimise_at(self, states: Array, share: float) -> None:
        """Lower the largest value at `states` toward 1 at the price 1. The duality gap is this `share` of the way."""
        barrier = self.barrier
        barrier.point = replace(self.point, price=1.0)
        self.volumes = self._volumes(self.point)
        self.look_at(states)
        barrier.gap = share * max(self.value - 1, share)
        barrier.restart()

    def look_at(self, states: Array) -> None:
        """Change the states of the objective."""
        angles = replace(self.curve, samples=PEAK_ANGLES * self.curve.harmonics)
        self.barrier.objective = Objective(Epigraph(states, angles.basis))

    def add_harmonics(self, harmonics: int) -> None:
        self.curve = replace(self.curve, harmonics=harmonics)
        Q = np.pad(self.point.Q, ((0, 2 * harmonics + 1 - len(self.point.Q)), (0, 0), (0, 0)))
        self.barrier.point, self.barrier.rows = replace(self.point, Q=Q), self.curve.inequalities(self.knots)
        if peak := self.barrier.objective.peak:
            self.look_at(peak.states)
        self._add_knots(np.zeros_like(self.volumes))

    def double_samples(self) -> bool:
        """Halve the spacing, at the same speeds and diffusion. False, with no change, if an inequality would fail."""
        curve, knots, multipliers = self.curve, self.knots, self.point.multipliers.copy()
        multipliers[:, :2] = multipliers[:, :2] @ np.array([[3, 1], [1, 3]]) / 4
        point = replace(self.point, multipliers=multipliers)
        self.curve = replace(curve, samples=2 * curve.samples)
        self._place(2 * knots)
        volumes = self._volumes(point)
        if (volumes < np.repeat(self.volumes, 2) - BLOCKING_DIP).any():
            self.curve = curve
            self._place(knots)
            return False
        self.barrier.rows, self.barrier.metric = self.curve.inequalities(self.knots), self.curve.metric
        self.barrier.point, self.volumes = point, volumes
        return True

    def _place(self, knots: Indices) -> None:
        """Find the knots on either side of each sample."""
        samples = self.curve.samples
        self.knots, owners = knots, knots // samples
        self.active, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
        following = np.arange(len(knots)) + 1
        following[firsts + counts - 1] = firsts
        self.widths = (knots[following] - knots - 1) % samples + 1
        self.left = np.repeat(np.arange(len(knots)), self.widths)
        self.right = following[self.left]
        self.covered = (self.active[:, None] * samples + np.arange(samples)).ravel()
        self.fractions = ((self.covered - knots[self.left]) / self.widths[self.left])[:, None]

    def _table(self, point: Unknowns) -> Array:
        known = point.multipliers[self.left] * (1 - self.fractions) + point.multipliers[self.right] * self.fractions
        return np.tensordot(self.mixtures, known.reshape(len(self.active), self.curve.samples, -1), 1)

    def _volumes(self, point: Unknowns) -> Array:
        return self.curve.volumes(point, self._table(point))

    def _depths(self, volumes: Array) -> Array:
        """How far each log-determinant lies under the lesser of the knots beside it, or of those it borrows from."""
        levels = np.minimum(volumes[self.knots][self.left], volumes[self.knots][self.right])
        return np.asarray((self.mixtures @ levels.reshape(len(self.active), -1)).ravel() - volumes)

    def _add_knots(self, dips: Array) -> None:
        """The deepest dip between each two knots, the middle of each wide interval, and the modes that dip most."""
        samples, starts = self.curve.samples, np.cumsum(self.widths) - self.widths
        ours = dips[self.covered]
        deep = np.flatnonzero((ours > DIP) & (ours == np.maximum.reduceat(ours, starts)[self.left]))
        new = self.covered[deep[np.unique(self.left[deep], return_index=True)[1]]]
        wide = self.widths * KNOTS_PER_HARMONIC * self.curve.harmonics > samples
        wide[self.left[deep]] = False
        new = np.append(new, (self.knots + self.widths // 2)[wide])
        worst = dips.reshape(-1, samples).max(axis=1)
        worst[self.active] = 0.0
        promoted = [m for m in np.argsort(-worst)[:NEW_MODES] if worst[m] > DIP]
        for m in promoted:
            lenders = np.isin(self.knots // samples, self.active[self.mixtures[m] > 0])
            new = np.append(new, m * samples + self.knots[lenders] % samples)
        knots = np.union1d(self.knots, new)
        if len(knots) > len(self.knots):
            self._exchange(knots)

    def _exchange(self, knots: Indices) -> None:
        barrier, kept = self.barrier, np.append(np.isin(knots, self.knots), True)
        table = self._table(self.point)
        multipliers = np.concatenate([table.reshape(-1, table.shape[-1])[knots], self.point.multipliers[-1:]])
        before, mixtures = self.active, self.mixtures
        self._place(knots)
        barrier.rows, barrier.point = self.curve.inequalities(knots), replace(self.point, multipliers=multipliers)
        if len(before) < len(self.active):
            # A mode takes its new mixture only if that leaves it more slack than the old.
            self.mixtures = _mixtures(self.curve.modes[1], self.active)
            old = np.zeros_like(self.mixtures)
            old[:, np.isin(self.active, before)] = mixtures
            gains = (self._volumes(self.point) - self.volumes).reshape(len(old), -1)
            better = (gains.min(axis=1) > -DIP) | np.isin(np.arange(len(old)), self.active)
            self.mixtures = np.where(better[:, None], self.mixtures, old)
            self.volumes = self._volumes(self.point)
        duals, bound_duals = barrier.central_duals()
        share = kept.mean()
        duals[kept], bound_duals[kept] = share * barrier.duals, share * barrier.bound_duals
        barrier.duals, barrier.bound_duals = duals, bound_duals


def _mixtures(AB: Array, active: Indices) -> Array:
    """For each mode, the weights of the mixture of the `active` ones that is nearest to it."""
    flat = AB.reshape(len(AB), -1)
    flat = np.column_stack([flat - flat.mean(axis=0), np.full(len(AB), SUM_WEIGHT * np.abs(flat).max())])
    weights = np.array([scipy.optimize.nnls(flat[active].T, mode)[0] for mode in flat])
    weights[active] = np.eye(len(active))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
