"""A closed curve of quadratics ``Q(θ)``, sampled at N angles, and the rule that makes it a storage function.

Q is a trigonometric polynomial. With ``h = 2π/N``, each sample and mode needs multipliers λ ≥ 0 with

    Φ_m(Q(θ)) ≤ λ_0 (Q(θ+h) − Q(θ))/h² + λ_1 (Q(θ−h) − Q(θ))/h² + Σ_j λ_j (Q(θ+θ_j) − Q(θ))

So the angle drifts at the speed ``(λ_0 − λ_1)/h``, diffuses at the rate ``(λ_0 + λ_1)/2``, and jumps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certify.numerics.lmi.bilinear import Inequalities, Unknowns, log_determinants
from certify.numerics.lmi.quadratic import schur_form
from certify.problem.system import Array, Indices, System
from certify.runs.certificate import Proofs, StorageFunction

# A proof does without a term if that lowers the log-determinant of its slack by less than this.
SPARE_VOLUME = 3.0
# A change of the diffusion is damped this many times as much as one of the speed or of a jump's rate.
DIFFUSION_WEIGHT = 30.0


@dataclass(frozen=True, eq=False)
class SampledCurve:
    """The inequalities of a curve with so many `harmonics` and `samples`, with the price in units of ``system.gamma²``.

    Inequality ``m·samples + i`` is that of mode m at sample i. Tables of multipliers are (modes, samples, terms).
    """

    system: System
    harmonics: int
    samples: int
    jumps: int  # The angle may jump to so many others, evenly spaced.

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
        """The samples with their proofs, in the user's coordinates."""
        multipliers = self._thinned(point, table).swapaxes(0, 1) * self.scales
        proofs = Proofs.from_rows(np.broadcast_to(self.neighbours[:, None], multipliers.shape), multipliers)
        return StorageFunction(np.tensordot(self.basis, point.Q, 1), proofs).to_user(self.system.coordinates)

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
