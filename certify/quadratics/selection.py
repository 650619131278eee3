"""One pruning: a finder proposes covers, the check judges them, and whatever has no checked cover stays.

Every cover refers only to matrices that are finally kept. One through a matrix that is dropped later would compound
the tolerance along a chain of nearly equal matrices.
"""

from collections.abc import Callable, Iterator

import numpy as np

from certify.problem.system import Array, Mask
from certify.proof.arithmetic.exact import is_semidefinite, rational
from certify.proof.deadline import require_seconds
from certify.quadratics.arcs import choose_by_arcs, cover_by_sectors
from certify.quadratics.by_weights import Watch, sweep
from certify.quadratics.covers import CoverCheck, Covers, Tolerance
from certify.quadratics.whitening import whitened
from certify.runs.maxplus_certificates import Selection

PRUNERS = ("fast", "cvxpy")
# A matrix is not tested for semidefiniteness if its least computed eigenvalue is under −(this) × its largest.
CLEARLY_NEGATIVE = 1e-10
# Eigenvalues are computed for about this many entries of a stack at a time.
EIGENVALUE_BATCH = 10_000


class Selector:
    """A pruning under way, of finite and exactly symmetric matrices. Its `selection` is valid at every moment.

    Once `hurry` returns true, the matrices that are easiest to drop go first.
    """

    def __init__(self, matrices: Array, tolerance: Tolerance, hurry: Callable[[], bool] = lambda: False) -> None:
        self.matrices, self.tolerance, self.hurry = matrices, tolerance, hurry
        self.accepted: list[Covers] = []
        self.dropped = np.zeros(len(matrices), dtype=bool)
        self.cover_numbers = 0  # the indices, weights and directions in the accepted covers
        self._needed = np.zeros(len(matrices), dtype=bool)  # by an accepted cover
        self._check = CoverCheck(matrices, tolerance)

    def run(self, pruner: str = "fast", watch: Watch = lambda kept: None, chosen: Mask | None = None) -> "Selector":
        """Decide every matrix. The fast finder keeps those that are `chosen`. It may raise `OutOfTime`."""
        for proposed in self._proposals(pruner, watch, chosen):
            self._offer(proposed)
        return self

    def covers(self) -> list[Covers]:
        """The accepted covers: those by sectors, and those by weights."""
        kinds = ([part for part in self.accepted if part.by_sectors == kind] for kind in (True, False))
        return [Covers.joined(parts) for parts in kinds if parts]

    def selection(self) -> Selection:
        """All that has no accepted cover is kept. Only `accepted` is read, which Ctrl-C cannot leave half changed."""
        covers = self.covers()
        kept = np.flatnonzero(_not_dropped(len(self.matrices), covers))
        kept.flags.writeable = False
        return Selection(self.matrices, kept, [(part.dropped, part) for part in covers])

    def _proposals(self, pruner: str, watch: Watch, chosen: Mask | None) -> Iterator[Covers]:
        require_seconds()
        coordinates, targets, ceilings = whitened(self.matrices, self.tolerance)
        if pruner == "cvxpy":
            from certify.quadratics.reference import sweep_with_cvxpy  # cvxpy takes a second to import

            yield from sweep_with_cvxpy(targets, ceilings, watch)
            return
        if coordinates.T.shape == (2, 2):
            chosen = choose_by_arcs(coordinates, targets, ceilings) if chosen is None else chosen
            for proposed in cover_by_sectors(coordinates, targets, ceilings, chosen):
                yield proposed
                watch(int(np.count_nonzero(chosen)))
        chosen = np.zeros(len(targets), dtype=bool) if chosen is None else chosen
        # In the plane this leaves only forms that touch the chosen ones or cross them: sectors need a margin.
        if (undecided := ~self.dropped & ~chosen).any():
            yield from sweep(targets, ceilings, chosen, undecided, watch, self.hurry)

    def _offer(self, proposed: Covers) -> None:
        """Accept the covers that hold, and neither use a dropped matrix nor drop one that a cover uses."""
        staying = ~self.dropped
        staying[proposed.dropped] = False
        independent = proposed.use_only(staying) & ~self._needed[proposed.dropped]
        if len(accepted := proposed.where(independent & self._check.holds(proposed))):
            self.dropped[accepted.dropped], self._needed[accepted.indices] = True, True
            self.accepted.append(accepted)
            self.cover_numbers += len(accepted) + accepted.indices.size + accepted.numbers.size


def select(matrices: Array, tolerance: Tolerance, pruner: str = "fast", watch: Watch = lambda kept: None) -> Selection:
    """Prune a stack of finite, exactly symmetric matrices."""
    return Selector(matrices, tolerance).run(pruner, watch).selection()


def covers_under(above: Array, below: Array, tolerance: Tolerance) -> list[Covers]:
    """Checked covers by `above` of those of `below` that have one. Indices count through both in turn."""
    given = np.arange(len(above) + len(below)) < len(above)
    proved = Selector(np.concatenate([above, below]), tolerance).run(chosen=given).covers()
    return [covers.where(covers.use_only(given)) for covers in proved]


def uncovered(below: Array, above: Array, tolerance: Tolerance) -> Array:
    """Those of `below` that are not proved to lie under the maximum of `above`, within the tolerance."""
    return below[_not_dropped(len(above) + len(below), covers_under(above, below, tolerance))[len(above) :]]


def is_never_negative(matrices: Array) -> bool:
    """Whether the maximum of the forms is proved to be at least zero everywhere."""
    length = max(1, EIGENVALUE_BATCH // matrices[0].size)
    for first in range(0, len(matrices), length):
        require_seconds()
        batch = matrices[first : first + length]
        values = np.linalg.eigvalsh(batch)
        for P in batch[~(values[:, 0] < -CLEARLY_NEGATIVE * values[:, -1])]:
            if is_semidefinite(rational(P)):
                return True
    return not len(uncovered(np.zeros_like(matrices[:1]), matrices, Tolerance(0.0)))


def _not_dropped(total: int, all_covers: list[Covers]) -> Mask:
    left = np.ones(total, dtype=bool)
    for covers in all_covers:
        left[covers.dropped] = False
    return left
