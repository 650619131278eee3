"""The least automaton of the signals in which a mode comes at most m times in any k steps.

For one such limit, a node says how soon the mode may come for the first, second, …, m-th time from now. Those waits
are m different numbers from 0 to k − 1, so there are C(k, m) nodes. A node is kept as an integer with those bits set.
Several limits, and a problem's own edges, are followed side by side. ``docs/certificates.md`` has the proof.
"""

import math
from collections import defaultdict
from decimal import Decimal
from functools import lru_cache

from certify.proof.reader.fields import Invalid
from certify.proof.reader.sizes import MAX_EDGES

LONGEST_WINDOW = 1000  # The largest k. Merging equal nodes may take a pass over the graph for each step of a window.
MOST_LIMITS = 100  # The most rows of at_most.

Rows = tuple[tuple[int, int, int], ...]


@lru_cache(maxsize=4)
def least_automaton(limits: Rows, edges: Rows | None, mode_count: int) -> Rows:
    """Rows of from, to and mode, whose walks are those along `edges` that can keep to each limit (mode, m, k) for ever.

    Everything is counted from 0. Raises `Invalid` if the graph is too large, or if there is no such walk.
    """
    limits = tuple((mode, m, k) for mode, m, k in limits if m < k)
    for mode, m, k in limits:
        nodes = math.comb(k, m)
        if (size := nodes * (mode_count - 1) + nodes * m // k) > MAX_EDGES:
            raise Invalid(
                f"mode {mode + 1} at most {m} times in any {k} steps needs an automaton of {_size(nodes)} nodes and "
                f"{_size(size)} edges, and the limit is {MAX_EDGES:,} edges"
            )
    rows = _without_dead_ends(_product(limits, edges or tuple((0, 0, mode) for mode in range(mode_count))))
    if not rows:
        raise Invalid("no signal can keep to these limits for ever")
    nodes_in_order = sorted({start for start, _, _ in rows})
    is_least = len(limits) == 1 and edges is None
    names = {node: name for name, node in enumerate(nodes_in_order)} if is_least else _classes(rows, nodes_in_order)
    merged = {(names[start], mode, names[end]) for start, end, mode in rows}
    return tuple((start, end, mode) for start, mode, end in sorted(merged))


def _product(limits: Rows, edges: Rows) -> Rows:
    """The graph of all that is reached with no past, from any node of `edges`. Nodes are numbered as they are met."""
    leaving = defaultdict(list)
    for start, end, mode in edges:
        leaving[start].append((end, mode))
    states = [(node, *(2**m - 1 for _, m, _ in limits)) for node in sorted(leaving)]
    numbers, rows = {state: number for number, state in enumerate(states)}, []
    for start, (node, *waits) in enumerate(states):  # The list grows as the loop goes.
        for end, mode in leaving[node]:
            after = [_after(bits, k, mode == limited) for bits, (limited, _, k) in zip(waits, limits, strict=True)]
            if min(after, default=0) >= 0:
                if (state := (end, *after)) not in numbers:
                    numbers[state] = len(states)
                    states.append(state)
                rows.append((start, numbers[state], mode))
        if len(rows) > MAX_EDGES:
            most = len(leaving) * math.prod(math.comb(k, m) for _, m, k in limits)
            raise Invalid(
                f"together they need an automaton of up to {_size(most)} nodes, with more than the limit of "
                f"{MAX_EDGES:,} edges"
            )
    return tuple(rows)


def _after(waits: int, k: int, is_limited: bool) -> int:
    """The waits one step later, or −1 if the limited mode may not come now."""
    if is_limited:
        return waits >> 1 | 1 << k - 1 if waits & 1 else -1
    ready = waits & ~(waits + 1)  # The waits 0, 1, …, j cannot get shorter.
    return ready | (waits ^ ready) >> 1


def _without_dead_ends(rows: Rows) -> Rows:
    """The rows that a walk can take and then go on for ever."""
    while True:
        starts = {start for start, _, _ in rows}
        if len(kept := tuple(row for row in rows if row[1] in starts)) == len(rows):
            return rows
        rows = kept


def _classes(rows: Rows, nodes: list[int]) -> dict[int, int]:
    """Moore's refinement: nodes share a class if each mode takes them to the same classes."""
    classes, count = dict.fromkeys(nodes, 0), 1
    while True:
        futures: dict[int, set[tuple[int, int]]] = {node: set() for node in nodes}
        for start, end, mode in rows:
            futures[start].add((mode, classes[end]))
        names: dict[tuple[int, frozenset[tuple[int, int]]], int] = {}
        classes = {node: names.setdefault((classes[node], frozenset(futures[node])), len(names)) for node in nodes}
        if len(names) == count:
            return classes
        count = len(names)


def _size(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.1e}"
