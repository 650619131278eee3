"""The proofs that let a matrix be dropped, stored side by side so that thousands are cheap."""

from dataclasses import dataclass

import numpy as np

from certify.problem.system import Array, Indices, Mask
from certify.runs.certificate import Proofs


@dataclass(frozen=True)
class Tolerance:
    """A matrix may be dropped if it lies under ``(1 + relative) · max(kept) + absolute · I``."""

    relative: float
    absolute: float = 0.0


@dataclass(frozen=True, eq=False)
class Covers(Proofs):
    """Proof k shows that matrix ``dropped[k]`` lies under a convex combination, or on each sector under one matrix."""

    dropped: Indices

    @classmethod
    def of(cls, candidates: Indices, indices: Indices, weights: Array) -> "Covers":
        """Covers from one padded row for each candidate, scaled to sum to one. A row of zeros is no cover."""
        totals = weights.sum(axis=1, keepdims=True)
        found = ((totals > 0) & np.isfinite(totals))[:, 0]
        return cls(**vars(Proofs.from_rows(indices[found], weights[found] / totals[found])), dropped=candidates[found])

    def use_only(self, allowed: Mask) -> Mask:
        """Which proofs refer to no matrix but the `allowed`."""
        fine = np.ones(len(self), dtype=bool)
        fine[np.searchsorted(self.starts, np.flatnonzero(~allowed[self.indices]), side="right") - 1] = False
        return fine

    def where(self, chosen: Mask) -> "Covers":
        """The proofs at which `chosen` is true."""
        if chosen.all():
            return self
        lengths = np.diff(self.starts)
        terms = np.repeat(chosen, lengths)
        starts = np.append(0, np.cumsum(lengths[chosen]))
        return Covers(starts, self.indices[terms], self.numbers[terms], self.dropped[chosen])
