"""The one description of switching: which signals a problem allows, as a graph and in words.

An allowed signal is a path in a `Graph`, from any node. Each kind of switching is a subclass of `Switching` that
builds its graph and supplies its words. The searches, the simulator and the reports ask those, and never the kind.
The checker does not trust this file: it has its own exact description in ``proof/reader/admissible.py``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from certify.problem.arguments import counted
from certify.problem.time_base import Steps, TimeBase
from certify.proof.reader.admissible import limit_in_words, whole_steps
from certify.proof.reader.parameter import Parameter
from certify.proof.reader.windows import least_automaton

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Edges = tuple[tuple[int, int, int], ...]

# The keys of a problem that state its switching, each with its name in a message.
SWITCHING_KEYS = {
    "dt": "discrete time (dt)",
    "dwell": "a dwell time (dwell)",
    "edges": "a switching graph (edges)",
    "at_most": "a limit on how often a mode comes (at_most)",
    "parameter": "a scheduling parameter (parameter)",
    "rate": "a bound on its rate (rate)",
}


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge e leads from node ``starts[e]`` to ``ends[e]``, and holds mode ``modes[e]`` for ``times[e]``.

    In discrete time `times` count steps. The modes that may flow at a node, for any length of time, are its loops
    among the `drifts`. Their time is 0. A storage function must not rise along a drift, and its image along any
    other edge must be covered at that edge's start.

    A signal in a certificate is a list of *labels*. They are modes if the graph is `by_modes`, and otherwise edges.
    """

    starts: Indices
    ends: Indices
    modes: Indices
    times: Array
    drifts: Mask
    by_modes: bool

    def __len__(self) -> int:
        return len(self.modes)

    @cached_property
    def node_count(self) -> int:
        return int(max(self.starts.max(), self.ends.max())) + 1

    @cached_property
    def loops(self) -> Mask:
        return np.asarray(self.starts == self.ends)

    @cached_property
    def holds(self) -> Mask:
        """The edges that hold a new mode for the dwell time."""
        return np.asarray(~self.loops & self.by_modes)

    @cached_property
    def can_mix(self) -> bool:
        """Whether any mode may follow any other at any instant, so that mixtures of the modes are limits of signals."""
        return bool(self.drifts.all())

    @cached_property
    def single_steps(self) -> bool:
        """Whether each edge is one step. Signals are then lists of steps, and otherwise runs with their lengths."""
        return bool(((self.times == 1) & ~self.drifts).all())

    @property
    def nodes_are_modes(self) -> bool:
        """Whether node m stands for being in mode m."""
        return self.by_modes and self.node_count > 1

    @cached_property
    def used_modes(self) -> Indices:
        return np.unique(self.modes)

    @cached_property
    def lasting_modes(self) -> list[int]:
        """The modes that may go on for ever at one node."""
        return sorted(set(self.modes[self.loops].tolist()))

    @cached_property
    def labels(self) -> Indices:
        """The label of each edge."""
        return self.modes if self.by_modes else np.arange(len(self))

    @cached_property
    def label_modes(self) -> Indices:
        """The mode of each label."""
        return self.used_modes if self.by_modes else self.modes

    @cached_property
    def label_ends(self) -> Indices:
        """The node that each label leads to."""
        return self.ends[np.unique(self.labels, return_index=True)[1]]

    def with_instant(self, instant: float) -> "Graph":
        """The graph in which a drift lasts an `instant`, for the searches that walk along it."""
        return replace(self, times=np.where(self.drifts, instant, self.times))

    def entering(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Each pair of a position in `nodes` and an edge that ends there, in the order of a certificate's proofs."""
        degrees = np.bincount(self.ends, minlength=self.node_count)
        counts, firsts = degrees[nodes], (np.cumsum(degrees) - degrees)[nodes]
        places = np.arange(counts.sum()) + (firsts - np.cumsum(counts) + counts).repeat(counts)
        return np.arange(len(nodes)).repeat(counts), np.argsort(self.ends, kind="stable")[places]

    def by_node(self, nodes: Indices) -> Indices:
        """Row u lists the positions in `nodes` that hold u, repeated to fill the longest row. If none does, it is 0."""
        counts = np.bincount(nodes, minlength=self.node_count)[:, None]
        places = np.cumsum(counts)[:, None] - counts + np.arange(counts.max()) % counts.clip(min=1)
        return np.append(np.argsort(nodes, kind="stable"), 0)[np.where(counts > 0, places, -1)]


@dataclass(frozen=True, eq=False)
class Switching:
    """Arbitrary switching: one node, with a loop for each mode. The subclasses restrict it."""

    key: ClassVar[str | None] = None  # the key of a problem that states the restriction

    time: TimeBase = field(default_factory=TimeBase)

    def graph(self, mode_count: int) -> Graph:
        node, times = np.zeros(mode_count, np.int64), np.full(mode_count, self.time.least_duration)
        return Graph(node, node, np.arange(mode_count), times, times == 0, by_modes=True)

    @property
    def is_arbitrary(self) -> bool:
        return self.key is None

    @property
    def is_instantaneous(self) -> bool:
        """Whether any mode may follow any other at any instant of continuous time, as the paper's theorems assume."""
        return self.is_arbitrary and not self.time.discrete

    @property
    def hindrance(self) -> str:
        """Why it is not instantaneous, for a message."""
        return "discrete time" if self.time.discrete else self.feature

    @property
    def least_run(self) -> float:
        """How long a mode must last between two switches, where signals are written by their modes."""
        return self.time.least_duration

    @property
    def parameter(self) -> Parameter | None:
        """Its values and its rate, if the modes are the rows of a table between which a parameter moves."""
        return None

    def rescaled(self, rate: float) -> "Switching":
        """The same signals in the time ``rate · t``. Steps stay as they are."""
        return self

    def arbitrary(self) -> "Switching":
        """Arbitrary switching in the same time. It allows every signal that this does."""
        return Switching(self.time)

    def with_dwell(self, run: float) -> "Switching":
        """In place of this restriction, a least `run` in each mode."""
        run = float(self.time.whole(np.array(run)))
        return Dwell(self.time, run) if run > self.time.least_duration else self.arbitrary()

    def given_edges(self, labels: Indices) -> Indices | None:
        """The rows of the problem's own ``edges`` that a signal follows, if the problem has any."""
        return None

    @property
    def feature(self) -> str:
        """The restriction, for a message that refuses it."""
        return SWITCHING_KEYS[self.key] if self.key else "arbitrary switching"

    @property
    def phrase(self) -> str:
        """What follows the name of a quantity, as in "the gain under arbitrary switching"."""
        return "under arbitrary switching"

    @property
    def manner(self) -> str:
        """What follows "the system switches between 2 modes"."""
        return " at will"

    def sentence(self, typeset: Callable[[float], str]) -> str:
        """The rule in full, for a report."""
        return f"The mode may change at any {self.time.instant_name}, to any other."


@dataclass(frozen=True, eq=False)
class Dwell(Switching):
    """Each run between two switches lasts at least `run`.

    At node m, mode m has lasted long enough and may go on. An edge from another node holds that mode for `run`.
    """

    key: ClassVar[str] = "dwell"

    run: float = 0.0

    def graph(self, mode_count: int) -> Graph:
        ends, starts = np.divmod(np.arange(mode_count**2), mode_count)
        times = np.where(starts == ends, self.time.least_duration, self.run)
        return Graph(starts, ends, ends, times, times == 0, by_modes=True)

    @property
    def least_run(self) -> float:
        return self.run

    def rescaled(self, rate: float) -> Switching:
        return replace(self, run=self.run * self.time.unit(rate))

    @property
    def phrase(self) -> str:
        return f"with a dwell time of {self._length(lambda run: f'{run:.15g}')}"

    @property
    def manner(self) -> str:
        return f", {self.phrase}"

    def sentence(self, typeset: Callable[[float], str]) -> str:
        return f"Two switches are at least {self._length(typeset)} apart. The first may come at once."

    def _length(self, typeset: Callable[[float], str]) -> str:
        return counted(int(self.run), "step") if self.time.discrete else typeset(self.run)


@dataclass(frozen=True, eq=False)
class Automaton(Switching):
    """Each step takes one of the `rows` of from, to and mode, which are counted from 0."""

    key: ClassVar[str] = "edges"

    rows: Indices = field(kw_only=True)

    def graph(self, mode_count: int) -> Graph:
        starts, ends, modes = self.rows.T
        return Graph(starts, ends, modes, np.ones(len(modes)), np.zeros(len(modes), bool), by_modes=False)

    def given_edges(self, labels: Indices) -> Indices | None:
        return labels.copy()

    @property
    def phrase(self) -> str:
        return "along the edges"

    @property
    def manner(self) -> str:
        return " along a graph"

    def sentence(self, typeset: Callable[[float], str]) -> str:
        return "The modes follow a path in a graph, from any of its nodes. Each step takes one edge."


@dataclass(frozen=True, eq=False)
class AtMost(Automaton):
    """For each of the `limits` (mode, m, k), that mode comes at most m times in any k steps.

    The `rows` are the least automaton of those limits, and of the problem's own edges if it `has_edges`.
    """

    key: ClassVar[str] = "at_most"

    limits: Edges = field(kw_only=True)
    has_edges: bool = field(kw_only=True)
    mode_names: Sequence[str] | None = None

    def given_edges(self, labels: Indices) -> Indices | None:
        return None

    @property
    def phrase(self) -> str:
        return f"{'along the edges ' * self.has_edges}with {self._limits(self.mode_names)}"

    @property
    def manner(self) -> str:
        return f"{' along a graph' * self.has_edges}, with {self._limits(self.mode_names)}"

    def sentence(self, typeset: Callable[[float], str]) -> str:
        order = "follow a path in a graph, from any of its nodes" if self.has_edges else "may come in any order"
        return f"The modes {order}, with {self._limits(None)}."

    def _limits(self, names: Sequence[str] | None) -> str:
        return " and ".join(
            limit_in_words(f"mode {mode + 1}" + (f" ({names[mode]})" if names else ""), m, k)
            for mode, m, k in self.limits
        )


@dataclass(frozen=True, eq=False)
class BoundedRate(Switching):
    """Mode m is the system at ``p = values[m]``, linear in p between the modes, and ``|dp/dt| ≤ rate``.

    Its signals are motions of p, and not paths. Its graph is that of arbitrary switching, which bounds it from above.
    """

    key: ClassVar[str] = "parameter"

    values: Array = field(kw_only=True)
    rate: float = field(kw_only=True)

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.values, self.rate)

    def rescaled(self, rate: float) -> Switching:
        return replace(self, rate=self.rate / rate)

    @property
    def phrase(self) -> str:
        return f"with a parameter whose rate is at most {self.rate:.15g}"

    @property
    def manner(self) -> str:
        return f", interpolated in a parameter whose rate is at most {self.rate:.15g}"

    def sentence(self, typeset: Callable[[float], str]) -> str:
        return (
            f"The modes are the rows of a table over a parameter p, from {typeset(self.values[0])} to "
            f"{typeset(self.values[-1])}. Between two rows each matrix is linear in p, and p changes by at most "
            f"{typeset(self.rate)} in a unit of time. Every claim is about this interpolated system, at every p."
        )


def switching_of(stated: Mapping[str, Any], mode_count: int, mode_names: Sequence[str] | None = None) -> Switching:
    """The switching that the `SWITCHING_KEYS` of a problem state. They must have been checked."""
    time, dwell = Steps(stated["dt"]) if stated.get("dt") else TimeBase(), stated.get("dwell") or 0.0
    if stated.get("parameter"):
        return BoundedRate(time, values=np.array(stated["parameter"], float), rate=float(stated["rate"]))
    edges = tuple((start - 1, end - 1, mode - 1) for start, end, mode in stated.get("edges") or ())
    if limits := tuple((mode - 1, m, k) for mode, m, k in stated.get("at_most") or ()):
        rows = np.array(least_automaton(limits, edges or None, mode_count), dtype=np.int64)
        return AtMost(time, mode_names, rows=rows, limits=limits, has_edges=bool(edges))
    if edges:
        return Automaton(time, rows=np.array(edges, dtype=np.int64))
    return Switching(time).with_dwell(float(whole_steps(dwell, time.tick)) if time.discrete else dwell)
