"""The worst product in discrete time: a lower end of the joint spectral radius, from a closed walk of the graph.

A beam search keeps the products of the largest norm at each length, as Gripenberg's branch and bound does (Computing
the joint spectral radius, 1996), but only a fixed number of them. The stretches of a long walk are searched too, in
case it repeats one.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from certify.bounds.search.growth import GrowthSearch, GrowthTask
from certify.bounds.search.task import FEW_STATES, MANY_STATES, Obstacle, Turn
from certify.problem.switching import Graph
from certify.problem.system import Array, Indices
from certify.proof.deadline import require_seconds
from certify.runs.certificate import Signal

# The number of products that the first round's beam keeps at each length.
FIRST_WIDTH = 24
# The length of the longest products of the first round.
FIRST_DEPTH = 40
# Each round's beam is wider by this factor.
WIDENING = 2.0
# Each round's products are longer by this factor.
DEEPENING = 1.5
# The longest product of any round.
LONGEST = 2000
# The widest beam of any round.
WIDEST = 2000
# The most numbers in the products of one length.
MOST_NUMBERS = 5e5
# The first width and depth for a large system, where each spectral radius is costly and short products usually worst.
FIRST_IF_LARGE = 4
# Its rounds hold up to this many numbers at one length.
MOST_IF_LARGE = 2e6
# No search is made if the maps of all the edges hold more numbers than this.
MOST_IN_ALL = 2e7
# A longer walk replaces a shorter one only if the logarithm of its rate is more by this.
BETTER = 1e-13
# The most walks of one batch that go to the checker.
RIVALS = 3
# Products whose entries agree to this many digits are taken for one.
DIGITS = 11
# The number of places in a long walk at which its pieces start.
PLACES = 24


def products(task: GrowthTask) -> GrowthSearch:
    """Rounds of a widening beam, until it would take too much memory or there is only one cycle."""
    system, graph = task.system, task.system.graph
    width, depth = min(FIRST_WIDTH, _widest(1, system.n) // FIRST_WIDTH + 1), FIRST_DEPTH
    if system.n > FEW_STATES:
        width, depth = (FIRST_IF_LARGE, FIRST_IF_LARGE) if task.is_large else (width, depth)
        if len(loops := np.flatnonzero(graph.loops)):
            yield Signal(loops[[system.growth_rates[graph.modes[loops]].argmax()]])
    if graph.node_count > FIRST_DEPTH:  # The beam may need long to close a walk.
        yield Signal(_greedy_cycle(graph, system.growth_rates))
    if len(graph) * system.n**2 > (MOST_IF_LARGE if system.n > FEW_STATES else MOST_IN_ALL):
        return Obstacle.SIZE
    nodes, links = graph.node_count, np.column_stack([graph.starts, graph.ends])
    while True:
        maps, most = task.system.A[graph.modes], _widest(len(graph), task.system.n)
        length = min(depth, LONGEST) + nodes
        yield from _records(task, beam(maps, links, graph.times, min(width, most), length))
        if width >= most or len(graph) == nodes:
            return None
        width, depth = int(WIDENING * width), int(DEEPENING * depth)
        yield Turn.PASS


def _greedy_cycle(graph: Graph, rates: Array) -> Indices:
    """The cycle in which a walk ends that always takes the edge with the least stable mode."""
    order = np.argsort(-rates[graph.modes], kind="stable")
    chosen, ends = order[np.unique(graph.starts[order], return_index=True)[1]].tolist(), graph.ends.tolist()
    node, visits = int(graph.starts[order[0]]), dict[int, int]()
    while node not in visits:
        visits[node] = len(visits)
        node = ends[chosen[node]]
    return np.array([chosen[each] for each in visits][visits[node] :])


def products_within(task: GrowthTask, walk: Signal) -> GrowthSearch:
    """The closed stretches of a long walk, in case it repeats one."""
    graph = task.system.graph
    links = np.column_stack([graph.starts, graph.ends])
    return (yield from _records(task, stretches(task.system.A[graph.modes], links, walk.modes)))


def _records(task: GrowthTask, walks: Iterator[tuple[float, Indices]]) -> GrowthSearch:
    """Of each batch of walks, the best, if it beats the lower end. Rounding may flatter it, and then the next."""
    while True:
        batch = []
        for found in itertools.islice(walks, FIRST_DEPTH):
            batch.append(found)
            yield "searching for products"
        for rate, walk in sorted(batch, key=lambda pair: BETTER * len(pair[1]) - pair[0])[:RIVALS]:
            if rate > np.log(task.lower) + BETTER:
                yield Signal(_canonical(walk))
        if not batch:
            return None


def beam(maps: Array, edges: Indices, times: Array, width: int, depth: int) -> Iterator[tuple[float, Indices]]:
    """At each length, the closed walk that grows fastest among the `width` largest products, with its exponent.

    Edge e leads between the nodes ``edges[e]``, lasts ``times[e]``, and multiplies the state by ``maps[e]``.
    """
    steps = np.arange(len(maps))
    walks, parents, firsts, F, logarithms = np.empty((len(maps), 0), np.int64), steps, steps, maps, np.zeros(len(maps))
    for _ in range(depth):
        F, logarithms = _normalised(F, logarithms)
        marks = np.round(np.abs(F.reshape(len(F), -1) @ np.cos(np.arange(F[0].size) ** 2.0)) + logarithms, DIGITS)
        distinct = np.unique(marks + 1j * (edges[firsts, 0] * len(edges) + edges[steps, 1]), True)[1]
        kept = distinct[np.argsort(-logarithms[distinct], kind="stable")]
        kept = kept[np.isfinite(logarithms[kept])][: width if walks.shape[1] else None]
        if not len(kept):
            return
        walks, F, logarithms = np.column_stack([walks[parents[kept]], steps[kept]]), F[kept], logarithms[kept]
        closed = np.flatnonzero(edges[walks[:, 0], 0] == edges[walks[:, -1], 1])
        if len(closed):
            rates = (_log_radius(F[closed]) + logarithms[closed]) / times[walks[closed]].sum(axis=1)
            yield float(rates.max()), walks[closed[rates.argmax()]]
        else:
            yield -np.inf, walks[0]
        parents, steps = np.nonzero(edges[walks[:width, -1], 1, None] == edges[:, 0])
        firsts, F, logarithms = walks[parents, 0], maps[steps] @ F[parents], logarithms[parents]
    yield from stretches(maps, edges, walks[0], times)


def stretches(
    maps: Array, edges: Indices, walk: Indices, times: Array | None = None
) -> Iterator[tuple[float, Indices]]:
    """At each length, the closed stretch of a long walk that grows fastest, with its exponent."""
    starts = np.unique(np.linspace(0, len(walk) - 1, PLACES * bool(len(walk))).astype(np.int64))
    elapsed = np.append(0, np.cumsum(np.ones(len(walk)) if times is None else times[walk]))
    F, logarithms = np.tile(np.eye(maps.shape[-1]), (len(starts), 1, 1)), np.zeros(len(starts))
    for length in range(1, min(len(walk), LONGEST) + 1):
        starts = starts[starts + length <= len(walk)]
        last = walk[starts + length - 1]
        F, logarithms = _normalised(maps[last] @ F[: len(starts)], logarithms[: len(starts)])
        rates = (_log_radius(F) + logarithms) / (elapsed[starts + length] - elapsed[starts])
        rates[edges[walk[starts], 0] != edges[last, 1]] = -np.inf
        first = starts[rates.argmax()]
        yield float(rates.max()), walk[first : first + length]


def _widest(edges: int, n: int) -> int:
    return int(np.clip((MOST_IF_LARGE if n > MANY_STATES else MOST_NUMBERS) / edges / n**2, 1, WIDEST))


def _normalised(F: Array, logarithms: Array) -> tuple[Array, Array]:
    """Products of norm one, or zero, and the logarithms of their sizes."""
    largest = np.abs(F).max(axis=(1, 2))
    F = np.nan_to_num(F / largest[:, None, None])
    norms = np.maximum(np.linalg.norm(F, axis=(1, 2)), 1.0)
    return F / norms[:, None, None], logarithms + np.log(largest) + np.log(norms)


def _log_radius(F: Array) -> Array:
    if F.shape[-1] > MANY_STATES and len(F) > 1:
        return np.concatenate([_log_radius(each) for each in F[:, None]])
    require_seconds()
    return np.asarray(np.log(np.abs(np.linalg.eigvals(F)).max(axis=-1)))


def _canonical(walk: Indices) -> Indices:
    """One period of a closed walk, from the start that comes first in the dictionary."""
    steps = walk.tolist()
    period = next(k for k in range(1, len(steps) + 1) if len(steps) % k == 0 and steps[k:] + steps[:k] == steps)
    return np.array(min(steps[k:period] + steps[:k] for k in np.flatnonzero(walk[:period] == walk.min())))
