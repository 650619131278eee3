"""The switching signals that a problem admits, read exactly. Every rule learns of them here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from flint import fmpq

from certify.proof.arithmetic.exact import fraction
from certify.proof.array_types import Indices, Mask
from certify.proof.phrases import counted
from certify.proof.reader.fields import Field
from certify.proof.reader.sizes import MAX_EDGES

KEYS = ("dt", "dwell", "edges")  # The keys of a problem that state its switching.


@dataclass(frozen=True, eq=False)
class Admissible:
    """A signal is admissible if it is a path in `graph`, and each run between two switches lasts at least `dwell`.

    A proof of an upper bound has a function at each node of `links`. `edges` and those two have rows of from, to and
    mode, counted from 0. `stated` has the problem's `KEYS` as they were given.
    """

    mode_count: int
    stated: dict[str, Any]
    dwell: fmpq
    edges: Indices | None = None

    @property
    def discrete(self) -> bool:
        return "dt" in self.stated

    @property
    def is_arbitrary(self) -> bool:
        return self.edges is None and not self.dwell

    @cached_property
    def graph(self) -> Indices:
        """The rows of `edges`, or else one node with a loop for each mode."""
        return np.arange(self.mode_count)[:, None] * np.array([0, 0, 1]) if self.edges is None else self.edges

    @cached_property
    def links(self) -> Indices:
        """The rows of `graph`. With a dwell time, node m is mode m, and a link in mode k leads from each m to k."""
        if not self.dwell:
            return self.graph
        return np.indices([self.mode_count] * 2).reshape(2, -1)[[1, 0, 0]].T

    @cached_property
    def holds(self) -> Mask:
        """Which links hold their mode for the dwell time. Each other one is a step, or a flow for any time."""
        return np.asarray((self.links[:, 0] != self.links[:, 1]) & bool(self.dwell))

    @cached_property
    def node_count(self) -> int:
        return int(self.links[:, :2].max()) + 1

    @cached_property
    def used_modes(self) -> set[int]:
        return set(self.graph[:, 2].tolist())

    @cached_property
    def lasting_modes(self) -> set[int]:
        """The modes that may go on for ever at one node."""
        return {mode for start, end, mode in self.graph.tolist() if start == end}

    @property
    def phrase(self) -> str:
        """The signals that a claim is about, in words."""
        if self.dwell:
            return f"under switching with the dwell time {float(self.dwell)}"
        return "under arbitrary switching" if self.is_arbitrary else "under switching along the edges"

    def arbitrary(self, mode_count: int) -> "Admissible":
        """Arbitrary switching among so many modes, in the same time."""
        return Admissible(mode_count, {"dt": self.stated["dt"]} if self.discrete else {}, fmpq(0))

    def with_dwell(self, dwell: fmpq) -> "Admissible":
        """In place of this restriction, a dwell time that a claim names."""
        return Admissible(self.mode_count, self.arbitrary(self.mode_count).stated, dwell)

    def require(self, signal: Field, edges: Sequence[int], durations: Sequence[fmpq]) -> None:
        """The signal that follows these rows of `graph` for these times is admissible."""
        starts, ends, modes = self.graph[list(edges)].T
        signal.require(np.array_equal(ends[:-1], starts[1:]), "does not follow the edges")
        lasting = (pair for pair in zip(modes.tolist(), durations, strict=True) if pair[1])
        lengths = [sum(time for _, time in run) for _, run in groupby(lasting, lambda pair: pair[0])]
        signal.require(all(time >= self.dwell for time in lengths[1:-1]), "has a run shorter than the dwell time")


def read_admissible(problem: Field, mode_count: int) -> Admissible:
    """The signals that the `KEYS` of a problem state."""
    dt, dwell = (fraction(problem[key].number(least=0)) if problem.has(key) else None for key in ("dt", "dwell"))
    problem.require(dt != 0, '"dt" must be positive')
    edges = _read_edges(problem["edges"], mode_count) if problem.has("edges") else None
    problem.require(dt or edges is None, '"edges" need a "dt"')
    problem.require(not (dt and dwell), 'a "dwell" needs continuous time')
    return Admissible(
        mode_count, {key: problem[key].value for key in KEYS if problem.has(key)}, dwell or fmpq(0), edges
    )


def switching_facts(stated: dict[str, Any]) -> list[str]:
    """Each of the `KEYS` that a problem has, in a few words."""
    facts = [f"{key} = {stated[key]}" for key in ("dt", "dwell") if key in stated]
    return facts + ([counted(len(stated["edges"]), "edge")] if "edges" in stated else [])


def _read_edges(edges: Field, mode_count: int) -> Indices:
    """A problem counts nodes and modes from 1."""
    rows = edges.entries()
    edges.require(1 <= len(rows) <= MAX_EDGES, f"must have from 1 to {MAX_EDGES} edges")
    graph = rows.entries(3).wholes(1, MAX_EDGES + 1).reshape(-1, 3) - 1
    rows.require(graph[:, 2] < mode_count, f"must have a mode from 1 to {mode_count}")
    return graph
