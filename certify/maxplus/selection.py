"""One pruning: a finder proposes proofs, the check judges them, and whatever has no proof stays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from certify.maxplus.arcs import choose_by_arcs, cover_by_sectors
from certify.maxplus.checking import holds
from certify.maxplus.covers import Covers, Tolerance
from certify.maxplus.frame import Frame, frame_of
from certify.maxplus.sweep import Watch, sweep
from certify.problem.system import Array, Indices
from certify.riccati.flow import Mask

PRUNERS = ("fast", "cvxpy")


@dataclass(frozen=True, eq=False)
class Selection:
    """Which of the `matrices` are kept, and a checked proof for each of the others."""

    matrices: Array
    kept: Indices
    covers: tuple[Covers, ...]

    def __post_init__(self) -> None:
        self.matrices.flags.writeable = self.kept.flags.writeable = False

    @property
    def size(self) -> int:
        """How many numbers a certificate needs for this pruning."""
        terms = sum(covers.indices.size + covers.numbers.size for covers in self.covers)
        return self.matrices.size + len(self.matrices) + terms

    def proofs(self) -> list[dict[str, Any]]:
        """The proofs as a certificate holds them, in the order of the dropped matrices."""
        proofs = (proof for covers in self.covers for proof in covers.to_list())
        return sorted(proofs, key=lambda proof: proof["dropped"])

    def to_dict(self) -> dict[str, Any]:
        """The fields that a certificate holds for one pruning."""
        return {"matrices": self.matrices.tolist(), "kept": self.kept.tolist(), "proofs": self.proofs()}


def select(
    matrices: Array, tolerance: Tolerance, pruner: str = "fast", watch: Watch = lambda kept: None
) -> Selection:
    """Prune a stack of finite, exactly symmetric matrices."""
    frame = frame_of(matrices, tolerance)
    if pruner == "cvxpy":
        from certify.maxplus.reference import sweep_with_cvxpy  # cvxpy takes a second to import

        proposals = [sweep_with_cvxpy(frame, watch)]
    else:
        chosen = choose_by_arcs(frame) if frame.is_planar else np.zeros(len(matrices), dtype=bool)
        proposals = propose(frame, chosen, watch)
    safe = _not_dropped(len(matrices), proposals)
    proved = [covers.where(holds(matrices, safe, covers, tolerance)) for covers in proposals]
    return Selection(matrices, np.flatnonzero(_not_dropped(len(matrices), proved)), tuple(proved))


def propose(frame: Frame, chosen: Mask, watch: Watch) -> list[Covers]:
    """Covers of forms that are not `chosen`, by those that are and by any others that get no cover."""
    proposals = [cover_by_sectors(frame, chosen)] if frame.is_planar else []
    # In the plane this leaves only forms that touch the cover, or cross it: sectors need a margin.
    undecided = _not_dropped(len(chosen), proposals) & ~chosen
    if undecided.any():
        proposals.append(sweep(frame, np.flatnonzero(chosen), undecided, watch))
    return proposals


def _not_dropped(total: int, all_covers: list[Covers]) -> Mask:
    left = np.ones(total, dtype=bool)
    for covers in all_covers:
        left[covers.dropped] = False
    return left
