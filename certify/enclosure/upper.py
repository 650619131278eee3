"""A storage function with its proofs, as the searches find it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from certify.problem.system import Array, Indices
from certify.riccati.scaling import Scaling


class Stalled(Exception):
    """Rounding stops the search: the slack is too small for double precision on this problem."""


@dataclass(frozen=True, eq=False)
class Upper:
    """Balanced matrices ``Q_i``, whose proof k owns ``starts[k]:starts[k + 1]`` of `indices` and `numbers`.

    With one number an index there is a proof for each matrix and mode, and the numbers are multipliers. With
    two there is one for each matrix, and they are the directions at which its sectors begin.
    """

    matrices: Array
    starts: Indices
    indices: Indices
    numbers: Array

    @classmethod
    def single(cls, Q: Array, modes: int) -> "Upper":
        """One quadratic, which needs no multipliers."""
        return cls(Q[None], np.zeros(modes + 1, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))

    def to_dict(self, scaling: Scaling) -> dict[str, Any]:
        """The upper part of a certificate, in the user's coordinates and time."""
        matrices = scaling.to_user(self.matrices).tolist()
        if self.numbers.ndim == 2:
            directions = self.numbers @ scaling.T.T
            directions /= np.abs(directions).max(axis=1, keepdims=True)
            return {"matrices": matrices, "sectors": self._proofs("directions", directions)}
        proofs = self._proofs("multipliers", self.numbers * scaling.rate)
        modes = len(proofs) // len(matrices)
        return {"matrices": matrices, "proofs": [proofs[k : k + modes] for k in range(0, len(proofs), modes)]}

    def _proofs(self, key: str, numbers: Array) -> list[dict[str, Any]]:
        indices, values = self.indices.tolist(), numbers.tolist()
        return [{"indices": indices[a:b], key: values[a:b]} for a, b in pairwise(self.starts.tolist())]
