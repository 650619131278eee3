"""The certificates of `enclose` and `gain`, and their parts, as immutable records that become JSON only at the file.

Everything here is in the user's coordinates and time, and claims nothing until `verify` has accepted it.
``docs/certificates.md`` gives the meaning of each field.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np

from certify.errors import InputError
from certify.problem.model import Problem
from certify.problem.system import Array, Complex, Coordinates, Indices, System
from certify.problem.time_base import TimeBase
from certify.runs.format import certificate
from certify.runs.record import INLINE, Data, Record, present

Rule = Literal["multipliers", "sectors", "covers", "dwell", "horizons", "arcs", "cells"]


@dataclass(frozen=True, eq=False)
class Proofs:
    """Many short proofs side by side: proof k owns ``starts[k]:starts[k + 1]`` of `indices` and `numbers`.

    With one number for each index these are weights or multipliers. With two they are the directions at which
    sectors of the plane begin.
    """

    starts: Indices
    indices: Indices
    numbers: Array

    @classmethod
    def from_rows(cls, indices: Indices, numbers: Array) -> "Proofs":
        """One proof from each row along the last axis. Terms whose number is not positive are left out."""
        used = numbers > 0
        return Proofs(np.append(0, np.cumsum(used.sum(axis=-1))), indices[used], numbers[used])

    @classmethod
    def empty(cls, count: int) -> "Proofs":
        """`count` proofs with no terms."""
        return cls.from_rows(np.zeros((count, 0), dtype=np.int64), np.zeros((count, 0)))

    @classmethod
    def from_list(cls, proofs: Sequence[Data]) -> "Proofs":
        if len({"directions" in proof for proof in proofs}) > 1:
            raise InputError("Proofs by sectors beside proofs by weights or multipliers can be verified, but not read.")
        starts = np.cumsum([0, *(len(proof["indices"]) for proof in proofs)])
        indices = [index for proof in proofs for index in proof["indices"]]
        numbers = [
            each for proof in proofs for key in ("multipliers", "weights", "directions") for each in proof.get(key, ())
        ]
        return Proofs(starts, np.array(indices, dtype=np.int64), np.array(numbers, dtype=float))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def by_sectors(self) -> bool:
        return self.numbers.ndim == 2

    def to_list(self, key: str = "weights") -> list[Data]:
        key = "directions" if self.by_sectors else key
        indices, numbers = self.indices.tolist(), self.numbers.tolist()
        return [{"indices": indices[a:b], key: numbers[a:b]} for a, b in pairwise(self.starts.tolist())]


class StorageFunction(Record):
    """The maximum of `matrices`, with the proofs that it is a storage function at the price `gain`, or else γ.

    The proofs are in the order of the matrices, and `counts` says how many each has if they differ in that.

    - ``multipliers``: one for each mode.
    - ``sectors``: one, for a system in the plane.
    - ``covers``: in discrete time, one for each edge that enters the matrix's node.
    - ``dwell``: one for each mode, multipliers for the node's own and covers for the others.
    - ``horizons``: none. The matrices are the control points of arcs that last `spans`.
    - ``arcs``: none. The one matrix bounds V, and is no storage function. It ends the `arcs` that start above `tail`.
    - ``cells``: none. The matrices are the control points of a polynomial in the parameter between each two `knots`.

    With a `basis`, which only a gain may have, the matrices are for the state z in ``x = basis[0] ⋯ basis[-1] z``.
    """

    matrices: Array
    proofs: Proofs
    rule: Rule = "multipliers"
    gain: float | None = None
    nodes: Indices | None = None
    counts: Indices | None = None
    spans: Array | None = None
    basis: Array | None = None
    arcs: Array | None = None
    tail: "StorageFunction | None" = None
    knots: Array | None = None

    @classmethod
    def on_cells(cls, P: Array, knots: Array, gain: float | None = None) -> "StorageFunction":
        """A quadratic that depends on the parameter."""
        return cls(P, Proofs.empty(0), "cells", gain, knots=knots)

    @classmethod
    def quadratic(cls, Q: Array, mode_count: int, gain: float | None = None) -> "StorageFunction":
        """One quadratic in continuous time, which needs no multipliers."""
        return cls(Q[None], Proofs.empty(mode_count), gain=gain)

    def __len__(self) -> int:
        return len(self.matrices)

    @property
    def size(self) -> int:
        """How many numbers a certificate needs for this."""
        parts = self.matrices, self.proofs.indices, self.proofs.numbers, self.arcs, self.tail
        return sum(part.size for part in parts if part is not None)

    @property
    def degree(self) -> int:
        """The degree in the parameter, on each cell."""
        return 0 if self.knots is None else (len(self) - 1) // (len(self.knots) - 1)

    def to_user(self, coordinates: Coordinates) -> Self:
        """A storage function that was found in `coordinates`, as the user's."""
        numbers = self.proofs.numbers
        if self.proofs.by_sectors:
            numbers = numbers @ coordinates.T.T
            numbers /= np.abs(numbers).max(axis=1, keepdims=True)
        else:
            numbers = numbers * coordinates.rate  # A cover is the same at any multiple of its weights.
        return replace(self, matrices=coordinates.to_user(self.matrices), proofs=replace(self.proofs, numbers=numbers))

    def to_dict(self) -> Data:
        data = present(gain=self.gain, matrices=self.matrices, nodes=self.nodes, spans=self.spans, basis=self.basis)
        if self.rule in ("horizons", "arcs", "cells"):
            return data | present(arcs=self.arcs, tail=self.tail, knots=self.knots, degree=self.degree or None)
        proofs = self.proofs.to_list("multipliers" if self.rule == "multipliers" else "weights")
        if self.rule == "sectors":
            return data | {"sectors": proofs}
        counts = np.full(len(self), len(proofs) // len(self)) if self.counts is None else self.counts
        rows = [proofs[a:b] for a, b in pairwise([0, *np.cumsum(counts).tolist()])]
        if self.rule == "dwell":
            for row, node in zip(rows, data["nodes"], strict=True):
                row[node]["multipliers"] = row[node].pop("weights")
        return data | {"proofs": rows}

    @classmethod
    def from_dict(cls, data: Data) -> "StorageFunction":
        """As a search wrote it: proofs by sectors do not stand beside others."""
        if "proofs" not in data:
            rule = next((key for key in ("sectors", "arcs") if key in data), "cells" if "knots" in data else "horizons")
            parts = {"proofs": Proofs.from_list(data.get("sectors", ())), "rule": rule}
            return super().from_dict(data | parts | {"tail": cls.from_dict(data["tail"]) if "tail" in data else None})
        proofs, counts = [proof for row in data["proofs"] for proof in row], list(map(len, data["proofs"]))
        plain = {"multipliers" in proof for proof in proofs}
        rule = "dwell" if len(plain) == 2 else "multipliers" if True in plain else "covers"
        return super().from_dict(data | {"proofs": Proofs.from_list(proofs), "rule": rule, "counts": counts})


def storage_on(system: System, matrices: Array, nodes: Indices, proofs: Proofs) -> StorageFunction:
    """A storage function from a proof for each edge of the system's graph that enters the node of each matrix."""
    graph = system.graph
    rule: Rule = "multipliers" if graph.drifts.all() else "dwell" if graph.drifts.any() else "covers"
    counts = np.bincount(graph.ends, minlength=graph.node_count)[nodes]
    return StorageFunction(
        matrices, proofs, rule, nodes=None if system.switching.is_arbitrary else nodes, counts=counts
    )


class Payoffs(Record):
    """Matrix k lies under the flow of ``matrices[parents[k]]``, or of zero for −1, over ``times[steps[k]]``.

    In discrete time there are no `times`, and a step is an edge, taken once or ``counts[k]`` times. With `lyapunov`
    each matrix is its own parent.
    """

    matrices: Array
    parents: Indices
    steps: Indices
    times: Array | None = None
    lyapunov: Array | None = None
    counts: Indices | None = None

    def __len__(self) -> int:
        return len(self.matrices)

    @classmethod
    def zero(cls, problem: Problem) -> "Payoffs":
        """The payoff of stopping at once."""
        size, root = problem.n + problem.has_linear_terms, np.array([-1])
        if problem.switching.time.discrete:
            return cls(np.zeros((1, size, size)), root, root)
        return cls(np.zeros((1, size, size)), root, np.array([0]), np.zeros((1, problem.mode_count)))

    def first_modes(self, problem: Problem) -> Indices:
        """The mode that each strategy starts in, or spends most of its first step in. −1 is for no step."""
        if self.times is not None:
            return np.where(self.times.any(axis=1), self.times.argmax(axis=1), -1)[self.steps]
        return np.append(problem.graph.label_modes, -1)[self.steps]


class Signal(Record):
    """Segment j spends ``durations[j]`` in mode ``modes[j]``. In discrete time it takes that edge instead,
    once or ``counts[j]`` times. With a parameter, that goes linearly from ``values[j]`` to ``values[j + 1]``, between
    the row ``modes[j]`` of its table and the next.
    """

    modes: Indices
    durations: Array | None = None
    counts: Indices | None = None
    values: Array | None = None

    @classmethod
    def lasting(cls, labels: Indices, lengths: Array, time: TimeBase) -> "Signal":
        """The signal with these `lengths`."""
        if not time.discrete:
            return cls(labels, lengths)
        return cls(labels, None, lengths.astype(np.int64) if (lengths > 1).any() else None)

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def lengths(self) -> Array:
        """How long each segment lasts, in steps if time is discrete."""
        if self.durations is not None:
            return self.durations
        return np.ones(len(self)) if self.counts is None else self.counts.astype(float)

    def legs(self) -> tuple[Array, Array]:
        """The `values` at which the parameter's rate changes, and the times between them."""
        assert self.values is not None
        slopes = np.diff(self.values) / np.maximum(self.lengths, np.finfo(float).tiny)
        firsts = np.flatnonzero(np.append(True, ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-4, atol=0)))
        return np.append(self.values[firsts], self.values[-1]), np.add.reduceat(self.lengths, firsts)

    def to_dict(self) -> Data:
        return present(steps=self.modes, counts=self.counts) if self.durations is None else super().to_dict()

    @classmethod
    def from_dict(cls, data: Data) -> Self:
        return super().from_dict(data | {"modes": data["steps"]} if "steps" in data else data)


class Witness(Record):
    """A proof that a payoff is unbounded. Its ``type`` in a file is the first word of its class's name."""

    KEYS: ClassVar = {"cycle": INLINE}

    def to_dict(self) -> Data:
        data: Data = {"type": type(self).__name__.removesuffix("Witness").lower()} | super().to_dict()
        if "lead" in data:
            data["lead"]["disturbances"] = data.pop("lead_disturbances")
        return data

    @classmethod
    def from_dict(cls, data: Data) -> "Witness":
        (kind,) = (each for each in Witness.__subclasses__() if each.__name__.lower().startswith(data["type"]))
        lead = {"lead_disturbances": data["lead"]["disturbances"]} if "lead" in data else {}
        return super(Witness, kind).from_dict(data | lead)


class ForcedWitness(Witness):
    """Repetition k of `cycle` gets ``exp(i k phase) disturbances[j]`` on segment j."""

    cycle: Signal
    phase: float
    disturbances: Sequence[Complex]


class GrowthWitness(Witness):
    """Under `cycle`, ``x'Zx`` grows by the factor `rate`, from `start` or from where `lead` takes the state."""

    cycle: Signal
    rate: float
    Z: Array
    start: Array | None = None
    lead: Signal | None = None
    lead_disturbances: Sequence[Array] = ()
    observable: bool = False


class FrequencyWitness(Witness):
    """One mode with the input ``disturbance · exp(i frequency t)``. In discrete time t counts steps."""

    mode: int
    frequency: float
    disturbance: Complex


class FeedthroughWitness(Witness):
    """A short pulse of `disturbance`, which reaches the output through the mode's feedthrough."""

    mode: int
    disturbance: Array


class PoleWitness(Witness):
    """A motion of this mode never dies out, and the cost sees it."""

    mode: int


class PeriodicWitness(Witness):
    """With ``disturbances[j]`` on segment j, `cycle` has a periodic orbit whose payoff is positive."""

    cycle: Signal
    disturbances: Sequence[Array]


class Gap(Record):
    """``upper ≤ (1 + relative) · lower + absolute · ½|x|²``.

    Each part covers the upper matrices that it lists, in place of any earlier part.
    """

    relative: float
    absolute: float
    parts: Sequence[tuple[Indices, Proofs]]
    constant: float = 0.0  # with linear terms, a further allowance in units of payoff

    def to_dict(self) -> Data:
        covers = {
            i: cover for about, part in self.parts for i, cover in zip(about.tolist(), part.to_list(), strict=True)
        }
        proofs, constant = [covers[i] for i in range(len(covers))], present(constant_gap=self.constant or None)
        return {"gap": self.relative, "absolute_gap": self.absolute, "gap_proofs": proofs} | constant

    @classmethod
    def from_dict(cls, data: Data) -> "Gap":
        covers = data["gap_proofs"]
        by_sectors = np.array(["directions" in cover for cover in covers])
        groups = filter(len, (np.flatnonzero(by_sectors), np.flatnonzero(~by_sectors)))
        parts = [(about, Proofs.from_list([covers[i] for i in about])) for about in groups]
        return cls(data["gap"], data["absolute_gap"], parts, data.get("constant_gap", 0.0))


class Comparison(Record):
    """The maximum f of `matrices` against V: `shortfall` covers the upper bound by f, and `excess` f by the lower."""

    matrices: Array
    shortfall: Gap | None = None
    excess: Gap | None = None


@dataclass(frozen=True, eq=False)
class EnclosureCertificate:
    """V lies above `lower` and under each of `upper`. The `gap` is about the first of those.

    `points` has rows of a state and the two bounds on V there.
    """

    problem: Problem
    lower: Payoffs
    upper: tuple[StorageFunction, ...] = ()
    gap: Gap | None = None
    points: Sequence[tuple[Array, float, float | None]] = ()
    against: Comparison | None = None

    def to_dict(self) -> Data:
        first, *further = [storage.to_dict() for storage in self.upper] or [{}]
        gap = self.gap.to_dict() if self.gap else dict.fromkeys(("gap", "absolute_gap", "gap_proofs"))
        points = [{"x": x.tolist(), "lower": lower, "upper": upper} for x, lower, upper in self.points]
        more = present(further=further or None, points=points or None, against=self.against)
        return certificate("enclosure", self.problem, lower=self.lower.to_dict(), upper=first or None, **gap, **more)

    @classmethod
    def from_dict(cls, problem: Problem, data: Data) -> "EnclosureCertificate":
        upper = tuple(map(StorageFunction.from_dict, filter(None, [data["upper"], *data.get("further", ())])))
        points = [(np.array(each["x"], dtype=float), each["lower"], each["upper"]) for each in data.get("points", ())]
        gap = None if data["gap"] is None else Gap.from_dict(data)
        return cls(problem, Payoffs.from_dict(data["lower"]), upper, gap, points)


@dataclass(frozen=True, eq=False)
class UnboundedCertificate:
    """V is infinite somewhere."""

    problem: Problem
    witness: Witness

    def to_dict(self) -> Data:
        return certificate("unbounded", self.problem, witness=self.witness.to_dict())


@dataclass(frozen=True, eq=False)
class GainCertificate:
    """``lower ≤ gain ≤ upper``, where either may be infinite. A gain of exactly 0 needs no `storage`."""

    problem: Problem
    minimal: bool = False
    lower: float = 0.0
    witness: Witness | None = None
    upper: float = np.inf
    storage: StorageFunction | None = None

    def to_dict(self, notes: Data | None = None) -> Data:
        lower = {"gain": null_if_infinite(self.lower), "witness": self.witness and self.witness.to_dict()}
        upper = (self.storage.to_dict() if self.storage else {}) | {"gain": self.upper} if self.upper < np.inf else None
        more = present(minimal=self.minimal or None, notes=notes)
        return certificate("gain", self.problem, lower=lower, upper=upper, **more)

    @classmethod
    def from_dict(cls, problem: Problem, data: Data) -> "GainCertificate":
        lower, upper = data["lower"], data["upper"] or {"gain": np.inf}
        witness = lower["witness"] and Witness.from_dict(lower["witness"])
        storage = StorageFunction.from_dict(upper) if "matrices" in upper else None
        ends = np.inf if lower["gain"] is None else lower["gain"], witness, upper["gain"], storage
        return cls(problem, data.get("minimal", False), *ends)


def null_if_infinite(level: float) -> float | None:
    """JSON has no infinity, so a file has null for it."""
    return level if level < np.inf else None
