"""One pruning: a finder proposes proofs, the check judges them, and whatever has no proof stays."""

import numpy as np

from certify.problem.system import Array, Mask
from certify.proof.arithmetic.exact import is_semidefinite, rational
from certify.quadratics.arcs import cover_by_sectors
from certify.quadratics.coordinates import whitened
from certify.quadratics.cover_check import holds
from certify.quadratics.covers import Covers, Tolerance
from certify.quadratics.sweep import Watch, sweep
from certify.runs.maxplus_certificates import Selection

PRUNERS = ("fast", "cvxpy")


def select(matrices: Array, tolerance: Tolerance, pruner: str = "fast", watch: Watch = lambda kept: None) -> Selection:
    """Prune a stack of finite, exactly symmetric matrices."""
    if pruner == "cvxpy":
        from certify.quadratics.reference import sweep_with_cvxpy  # cvxpy takes a second to import

        proved = [_checked(matrices, tolerance, sweep_with_cvxpy(*whitened(matrices, tolerance)[1:], watch), [])]
    else:
        proved = _prove(matrices, tolerance, np.zeros(len(matrices), dtype=bool), watch)
    kept = np.flatnonzero(_not_dropped(len(matrices), proved))
    kept.flags.writeable = False
    return Selection(matrices, kept, [(covers.dropped, covers) for covers in proved])


def covers_under(above: Array, below: Array, tolerance: Tolerance) -> list[Covers]:
    """Checked covers by `above` of those of `below` that have one. Indices count through both in turn."""
    given = np.arange(len(above) + len(below)) < len(above)
    proved = _prove(np.concatenate([above, below]), tolerance, given, lambda kept: None)
    return [covers.where(covers.use_only(given)) for covers in proved]


def uncovered(below: Array, above: Array, tolerance: Tolerance) -> Array:
    """Those of `below` that are not proved to lie under the maximum of `above`, within the tolerance."""
    return below[_not_dropped(len(above) + len(below), covers_under(above, below, tolerance))[len(above) :]]


def is_never_negative(matrices: Array) -> bool:
    """Whether the maximum of the forms is proved to be at least zero everywhere."""
    if any(is_semidefinite(rational(P)) for P in matrices):
        return True
    return not len(uncovered(np.zeros_like(matrices[:1]), matrices, Tolerance(0.0)))


def _prove(matrices: Array, tolerance: Tolerance, chosen: Mask, watch: Watch) -> list[Covers]:
    """Checked covers of forms that are not `chosen`, by those that are and by any others that get none."""
    coordinates, targets, ceilings = whitened(matrices, tolerance)
    proved = []
    if coordinates.T.shape == (2, 2):
        chosen, proposed = cover_by_sectors(coordinates, targets, ceilings, chosen)
        proved.append(_checked(matrices, tolerance, proposed, []))
    # In the plane this leaves only forms that touch the chosen ones or cross them: sectors need a margin.
    undecided = _not_dropped(len(chosen), proved) & ~chosen
    if undecided.any():
        proved.append(_checked(matrices, tolerance, sweep(targets, ceilings, chosen, undecided, watch), proved))
    return proved


def _checked(matrices: Array, tolerance: Tolerance, proposed: Covers, earlier: list[Covers]) -> Covers:
    """The proposals that hold, and neither lean on a dropped matrix nor drop one that a proof leans on."""
    kept = _not_dropped(len(matrices), [*earlier, proposed])
    needed = np.zeros(len(matrices), dtype=bool)
    for covers in earlier:
        needed[covers.indices] = True
    independent = proposed.use_only(kept) & ~needed[proposed.dropped]
    return proposed.where(independent & holds(matrices, proposed, tolerance))


def _not_dropped(total: int, all_covers: list[Covers]) -> Mask:
    left = np.ones(total, dtype=bool)
    for covers in all_covers:
        left[covers.dropped] = False
    return left
