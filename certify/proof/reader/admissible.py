"""The switching signals that a problem admits, read exactly. Every rule learns of them here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from flint import fmpq

from certify.proof.arithmetic.exact import fraction
from certify.proof.array_types import Indices, Mask
from certify.proof.phrases import counted
from certify.proof.reader.fields import Field, Invalid
from certify.proof.reader.parameter import Parameter, read_parameter
from certify.proof.reader.sizes import MAX_EDGES
from certify.proof.reader.windows import LONGEST_WINDOW, MOST_LIMITS, least_automaton

KEYS = ("dt", "dwell", "edges", "at_most", "parameter", "rate")  # The keys of a problem that state its switching.
MOST_STEPS = 10**9  # The longest dwell time in steps, and the longest run of a signal.
# A dwell time that exceeds a whole number of steps by at most this fraction does so by rounding, as 0.07/0.01 does.
STEP_ROUNDING = fmpq(1, 2**40)


@dataclass(frozen=True, eq=False)
class Admissible:
    """A signal is admissible if it is a path in `graph`, and each run between two switches lasts at least `dwell`.

    A proof of an upper bound has a function at each node of `links`. `edges` and those two have rows of from, to and
    mode, counted from 0. In discrete time `dwell` counts steps, and is 0 or at least 2. `stated` has the problem's
    `KEYS` as they were given.

    With a `parameter` the signals are its motions instead. The graph and the links are then those of arbitrary
    switching, whose upper bounds hold for them too.
    """

    mode_count: int
    stated: dict[str, Any]
    dwell: fmpq
    edges: Indices | None = None
    parameter: Parameter | None = None

    @property
    def discrete(self) -> bool:
        return "dt" in self.stated

    @property
    def is_arbitrary(self) -> bool:
        return self.edges is None and not self.dwell and not self.parameter

    @property
    def is_instantaneous(self) -> bool:
        """Whether any mode may follow any other at any instant of continuous time."""
        return self.is_arbitrary and not self.discrete

    @property
    def rate_name(self) -> str:
        """What a rate of growth is called in this time."""
        return "joint spectral radius" if self.discrete else "Lyapunov exponent"

    @property
    def beyond_stability(self) -> str:
        """Where a pole lies whose motion does not die out."""
        return "unit circle or outside it" if self.discrete else "imaginary axis or to its right"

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
        if self.parameter:
            return self.parameter.phrase
        if self.dwell:
            length = f"of {int(self.dwell):,} steps" if self.discrete else float(self.dwell)
            return f"under switching with the dwell time {length}"
        if "at_most" in self.stated:
            limits = " and ".join(limit_in_words(f"mode {mode}", m, k) for mode, m, k in self.stated["at_most"])
            return f"under switching {'along the edges ' * ('edges' in self.stated)}with {limits}"
        return "under arbitrary switching" if self.is_arbitrary else "under switching along the edges"

    def arbitrary(self, mode_count: int) -> "Admissible":
        """Arbitrary switching among `mode_count` modes, in the same time."""
        return Admissible(mode_count, {"dt": self.stated["dt"]} if self.discrete else {}, fmpq(0))

    def with_dwell(self, dwell: fmpq) -> "Admissible":
        """In place of this restriction, a dwell time that a claim names. One step restricts nothing."""
        dwell = fmpq(0) if self.discrete and dwell <= 1 else dwell
        return Admissible(self.mode_count, self.arbitrary(self.mode_count).stated, dwell)

    def duration(self, time: Field) -> fmpq:
        """A dwell time in the user's time, as a duration: exactly, or in discrete time in whole steps."""
        if not self.discrete:
            return fraction(time.number(least=0))
        steps = whole_steps(time.number(least=0), self.stated["dt"])
        time.require(steps <= MOST_STEPS, f"must be at most {MOST_STEPS:,} steps")
        return fmpq(steps)

    def require(self, signal: Field, edges: Sequence[int], durations: Sequence[fmpq]) -> None:
        """The signal that follows these rows of `graph` for these times is admissible."""
        starts, ends, modes = self.graph[list(edges)].T
        signal.require(np.array_equal(ends[:-1], starts[1:]), "does not follow the edges")
        once = (durations[j] == 1 for j in np.flatnonzero(starts != ends).tolist())
        signal.require(all(once), "repeats an edge that is no loop")
        lasting = (pair for pair in zip(modes.tolist(), durations, strict=True) if pair[1])
        lengths = [sum(time for _, time in run) for _, run in groupby(lasting, lambda pair: pair[0])]
        signal.require(all(time >= self.dwell for time in lengths[1:-1]), "has a run shorter than the dwell time")


def read_admissible(problem: Field, mode_count: int) -> Admissible:
    """The signals that the `KEYS` of a problem state."""
    stated = {key: problem[key].value for key in KEYS if problem.has(key)}
    problem.require(problem.get("dt", 1).number(least=0) > 0, '"dt" must be positive')
    plain = Admissible(mode_count, stated, fmpq(0))
    if own := stated.keys() & {"parameter", "rate"}:
        problem.require(own == stated.keys(), 'a "parameter" needs continuous time, and no other rule on switching')
        return replace(plain, parameter=read_parameter(problem, mode_count))
    dwell = plain.duration(problem.get("dwell", 0))
    if not (keys := [key for key in ("edges", "at_most") if key in stated]):
        return replace(plain.with_dwell(dwell), stated=stated)
    problem.require(plain.discrete, f'"{keys[0]}" need a "dt"')
    problem.require(not dwell, f'a "dwell" may not stand beside "{keys[0]}"')
    edges = _read_edges(problem["edges"], mode_count) if "edges" in stated else None
    if "at_most" in stated:
        edges = _read_limits(problem["at_most"], edges, mode_count)
    return replace(plain, edges=edges)


def whole_steps(dwell: float, dt: float) -> int:
    """A dwell time, rounded up to whole steps."""
    return int((fraction(dwell) / fraction(dt) * (1 - STEP_ROUNDING)).ceil())


def limit_in_words(mode: str, m: int, k: int) -> str:
    """One row of ``at_most``."""
    return f"{mode} at most {'once' if m == 1 else f'{m} times'} in any {counted(k, 'step')}"


def switching_facts(stated: dict[str, Any]) -> list[str]:
    """Each of the `KEYS` that a problem has, in a few words."""
    facts = [f"{key} = {stated[key]}" for key in ("dt", "dwell") if key in stated]
    if "parameter" in stated:
        facts += [f"a parameter from {stated['parameter'][0]} to {stated['parameter'][-1]}", f"rate = {stated['rate']}"]
    facts += [counted(len(stated["edges"]), "edge")] if "edges" in stated else []
    return facts + [limit_in_words(f"mode {mode}", m, k) for mode, m, k in stated.get("at_most", ())]


def _read_limits(at_most: Field, edges: Indices | None, mode_count: int) -> Indices:
    """The automaton of the limits. It is built here, so a certificate cannot bring another."""
    limits = []
    for row in at_most.items():
        mode, m, k = row.items(3)
        limits.append((mode.whole(1, mode_count + 1) - 1, m.whole(), k.whole(1, LONGEST_WINDOW + 1)))
    at_most.require(1 <= len(limits) <= MOST_LIMITS, f"must have from 1 to {MOST_LIMITS} rows")
    given = None if edges is None else tuple(map(tuple, edges.tolist()))
    try:
        return np.array(least_automaton(tuple(limits), given, mode_count))
    except Invalid as error:
        raise Invalid(f"{at_most.place}: {error}") from error


def _read_edges(edges: Field, mode_count: int) -> Indices:
    """A problem counts nodes and modes from 1."""
    rows = edges.entries()
    edges.require(1 <= len(rows) <= MAX_EDGES, f"must have from 1 to {MAX_EDGES} edges")
    graph = rows.entries(3).wholes(1, MAX_EDGES + 1).reshape(-1, 3) - 1
    rows.require(graph[:, 2] < mode_count, f"must have a mode from 1 to {mode_count}")
    return graph
