"""The certificates of `check`, `prune` and `solve`. ``docs/certificates.md`` gives the meaning of each field."""

from collections.abc import Sequence
from operator import itemgetter
from typing import ClassVar

from certify.problem.model import Problem
from certify.problem.system import Array, Indices
from certify.proof.rules.lemmas import RateLine
from certify.proof.rules.theorem_constants import Contraction
from certify.proof.rules.tubes import Tube
from certify.runs.certificate import EnclosureCertificate, Gap, Payoffs, Proofs, StorageFunction, Witness
from certify.runs.format import certificate
from certify.runs.record import INLINE, Data, Record, present
from certify.runs.results import strict


class ModeBounds(Record):
    """The paper's four bounds on all modes. `lambda1` and `lambda2` need Assumption 1."""

    c_A: float
    c_sigma: float
    c_D: float
    m_D: float
    lambda1: float | None
    lambda2: float | None


class AdmissibleRange(Record):
    """Each λI in this range is the upper end of an interval. `lines` prove the rate at the last finite end."""

    lambda_min: float
    lambda_max: float
    lines: Sequence[RateLine]


class ConstantSet(Contraction, Record):
    """The interval [`epsilon` W, `lam` W] is invariant, and the flow contracts there at the rate `alpha`.

    W is `shape`, and ``lam W ≤ size I``. From any V⁰ in the interval, ``V − S_T V⁰ ≤ K e^(−αT) |x|²``. For
    ``τ ≤ tau0`` and pruning within τ², ``S_T V⁰ − V_N ≤ L τ |x|²``. `a` and `F` bound ``A + ΣP`` and ``Φ(P)`` in the
    norm of W. One step loses at most ``aFτ² |x|_W²``, and ``½ step_loss τ² |x|_W²`` where that is not None.

    The last four fields are not saved. `start` is a matrix at the lower end, from which the iteration stays below V.
    The sharp set has the range in which its λ may be chosen.
    """

    KEYS: ClassVar = {"lam": "lambda"}

    shape: Array
    size: float
    K: float
    L: float
    tau0: float
    multipliers: Sequence[Sequence[float]]
    pair_multipliers: Sequence[float] | None
    name: str
    start: Array
    lambda_min: float | None = None
    lambda_max: float | None = None

    def to_dict(self) -> Data:
        return present(**super().to_dict() | dict.fromkeys(("name", "start", "lambda_min", "lambda_max")))


class ConstantsCertificate(Record):
    """Theorems 4.1 and 5.1 hold with each of the `sets`."""

    problem: Problem
    paper: ModeBounds | None
    range: AdmissibleRange | None
    sets: Sequence[ConstantSet]

    def to_dict(self) -> Data:
        constants = super().to_dict() | {"sets": {found.name: found.to_dict() for found in self.sets}}
        del constants["problem"]
        return certificate("constants", self.problem, constants=strict(constants))


class Selection(Record):
    """Which of the `matrices` are kept. Each part lists some of the others, and has a cover for each."""

    matrices: Array
    kept: Indices
    parts: Sequence[tuple[Indices, Proofs]]

    @property
    def size(self) -> int:
        """How many numbers a certificate needs for this."""
        return self.matrices.size + len(self.matrices) + sum(p.indices.size + p.numbers.size for _, p in self.parts)

    def proofs(self) -> list[Data]:
        """The covers as a file holds them, in the order of the dropped matrices."""
        pairs = (pair for dropped, part in self.parts for pair in zip(dropped.tolist(), part.to_list(), strict=True))
        return sorted(({"dropped": k, **proof} for k, proof in pairs), key=itemgetter("dropped"))

    def to_dict(self) -> Data:
        return present(matrices=self.matrices, kept=self.kept) | {"proofs": self.proofs()}


class PruningCertificate(Record):
    """The kept matrices of `selection` cover all within the two tolerances."""

    KEYS: ClassVar = {"selection": INLINE}

    tolerance: float
    absolute_tolerance: float
    selection: Selection

    def to_dict(self) -> Data:
        return certificate("pruning", None, **super().to_dict())


class FiniteHorizonCertificate(Record):
    """For exact flows, which stay in `tube`, the error over the horizon is at most ``total (1 + |x|²)``."""

    KEYS: ClassVar = {"tube": INLINE}

    L: float
    total: float
    tube: Tube


class SolutionCertificate(Record):
    """A run of `solve`. Its result `matrices` ends the `strategies`, and covers the `storage` function within `gap`.

    A `witness` shows instead that V is infinite. If the matrices may lie above V, `against` compares them with bounds
    of their own. The fields from `constants` on are about exact flows.
    """

    KEYS: ClassVar = {"storage": "upper", "gap": INLINE}

    problem: Problem
    tau: float
    steps: int
    prune_L: float
    prune_r: float
    tolerance: float
    absolute_tolerance: float
    initial: Array
    matrices: Array
    strategies: Payoffs | None = None
    storage: StorageFunction | None = None
    gap: Gap | None = None
    witness: Witness | None = None
    against: EnclosureCertificate | None = None
    constants: ConstantSet | None = None
    relative_error_bound: float | None = None
    finite_horizon: FiniteHorizonCertificate | None = None
    prunings: Sequence[Selection] | None = None

    @property
    def proved_error_bound(self) -> float | None:
        return None if self.gap is None or self.gap.absolute else self.gap.relative

    def to_dict(self) -> Data:
        data = dict.fromkeys(("constants", "relative_error_bound", "prunings")) | super().to_dict()
        data["lower"] = {"matrices": data.pop("matrices")}
        del data["problem"]
        if enclosure := data.get("against"):
            sides = {key: side for key, side in enclosure["against"].items() if key != "matrices"}
            data["against"] = {"lower": enclosure["lower"], "upper": enclosure["upper"], **sides}
        if self.gap is not None:
            data["proved_error_bound"] = self.proved_error_bound
        return certificate("solution", self.problem, **data)
