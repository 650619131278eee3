"""The proofs that let a matrix be dropped, stored side by side so that thousands are cheap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from certify.problem.system import Array, Indices
from certify.riccati.flow import Mask


@dataclass(frozen=True)
class Tolerance:
    """A matrix may be dropped if it lies under ``(1 + relative) · max(kept) + absolute · I``."""

    relative: float
    absolute: float = 0.0


@dataclass(frozen=True, eq=False)
class Covers:
    """Proof k is about matrix ``dropped[k]`` and owns ``starts[k]:starts[k + 1]`` of `indices` and `numbers`.

    With one number for each index, these are the weights of a convex combination that lies above the matrix.
    With two, they are the directions at which sectors of the plane begin, and on each sector the indexed
    matrix lies above it. The last sector ends opposite the first direction.
    """

    dropped: Indices
    starts: Indices
    indices: Indices
    numbers: Array

    @classmethod
    def from_rows(cls, candidates: Indices, indices: Indices, weights: Array) -> "Covers":
        """Covers from one padded row for each candidate, scaled to sum to one. A row of zeros is no cover."""
        totals = weights.sum(axis=1, keepdims=True)
        present = (weights > 0) & np.isfinite(totals)
        lengths = present.sum(axis=1)
        numbers = weights[present] / np.repeat(totals, lengths)
        return cls(candidates[lengths > 0], _starts(lengths[lengths > 0]), indices[present], numbers)

    @classmethod
    def joined(cls, parts: Sequence["Covers"]) -> "Covers":
        """Covers of one kind, end to end."""
        if not parts:
            none = np.empty(0, dtype=np.int64)
            return cls(none, _starts(none), none, np.empty(0))
        return cls(
            np.concatenate([part.dropped for part in parts]),
            _starts(np.concatenate([np.diff(part.starts) for part in parts])),
            np.concatenate([part.indices for part in parts]),
            np.concatenate([part.numbers for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.dropped)

    @property
    def by_sectors(self) -> bool:
        return self.numbers.ndim == 2

    def terms(self, k: int) -> tuple[Indices, Array]:
        """The indices and numbers of proof k."""
        span = slice(self.starts[k], self.starts[k + 1])
        return self.indices[span], self.numbers[span]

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
        return Covers(self.dropped[chosen], _starts(lengths[chosen]), self.indices[terms], self.numbers[terms])

    def to_list(self) -> list[dict[str, Any]]:
        """The proofs as a certificate holds them."""
        key = "directions" if self.by_sectors else "weights"
        starts, indices, numbers = self.starts.tolist(), self.indices.tolist(), self.numbers.tolist()
        return [
            {"dropped": dropped, "indices": indices[start:end], key: numbers[start:end]}
            for dropped, start, end in zip(self.dropped.tolist(), starts, starts[1:], strict=False)
        ]


def _starts(lengths: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(lengths)], dtype=np.int64)
